"""Nodes and weights for means over durations, to about nine digits."""

import functools

import numpy as np

from gpusw.process.clocks import Floats
from gpusw.process.durations import Duration, Fixed

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Of the logarithm of the sum of hazard. Outside these lies a chance of 1e-14.
_PANELS = np.concatenate((np.arange(-32, -8, 4), np.arange(-8, 0), np.arange(0, 3.6, 0.5)))


def gauss(edges: Floats) -> tuple[Floats, Floats]:
    """The nodes and the weights of an integral, on the panels between these edges."""
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _POINTS)).ravel(), (half * _WEIGHTS).ravel()


def hazard_before(duration: Duration, times: Floats) -> Floats:
    """Its sum. The chance that the duration is at least so long is exp of minus that."""
    if isinstance(duration, Fixed):
        return np.where(times > duration.mean, 1e30, 0.0)
    return _by_bisection(duration, times.tobytes())


@functools.lru_cache(256)  # A calibration asks again for each of its trials.
def _by_bisection(duration: Duration, stored: bytes) -> Floats:
    times = np.frombuffer(stored)
    low, high = np.full(len(times), -80.0), np.full(len(times), 40.0)
    for _ in range(50):
        middle = (low + high) / 2
        is_shorter = duration.at_hazard(np.exp(middle)) < times
        low, high = np.where(is_shorter, middle, low), np.where(is_shorter, high, middle)
    return np.exp(low)


def landmarks(duration: Duration) -> Floats:
    """Times between which its distribution is smooth, and changes little."""
    return np.unique(duration.at_hazard(np.exp(_PANELS)))


def outcomes(duration: Duration, breaks: Floats) -> tuple[Floats, Floats]:
    """Times and their chances, for the mean of a function that is smooth but at the breaks."""
    if isinstance(duration, Fixed):
        return np.array([duration.mean]), np.ones(1)
    inside = np.log(hazard_before(duration, breaks)).clip(_PANELS[0], _PANELS[-1])
    logarithms, weights = gauss(np.union1d(_PANELS, inside))
    hazards = np.exp(logarithms)
    return duration.at_hazard(hazards), weights * hazards * np.exp(-hazards)


def few_outcomes(duration: Duration, count: int) -> tuple[Floats, Floats]:
    """The same for a smooth function, by Gauss and Hermite's rule over the normal score."""
    from scipy.special import log_ndtr

    scores, weights = np.polynomial.hermite_e.hermegauss(count)
    return duration.at_hazard(-log_ndtr(-scores)), weights / weights.sum()
