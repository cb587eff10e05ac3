"""Distributions of expected degrees."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpusw._support import arrays, stream
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.spatial.kernels import Reals

_FORMS = "a number, a list of equally likely values, {value: weight}, or a SciPy distribution"


class Kappa(NamedTuple):
    """`values` and `chances` are exact, or a quadrature rule for a SciPy distribution."""

    values: Reals
    chances: Reals
    mean: float
    excess: float  # <kappa**2> / <kappa>
    quantile: Any = None

    def draw(self, key: np.uint64, count: int) -> Reals:
        chance = uniforms(key, count)
        if self.quantile is not None:
            return np.asarray(self.quantile(chance), np.float64)
        return self.values[np.searchsorted(np.cumsum(self.chances)[:-1], chance, "right")]


def uniforms(key: np.uint64, count: int) -> Reals:
    """Strictly between 0 and 1."""
    return ((stream.child(key, np.arange(count)) >> 12).astype(np.float64) + 0.5) * 2.0**-52


def _from_scipy(law: Any) -> Kappa:
    mean = float(law.mean())
    if not (law.support()[0] >= 0 and 0 < mean < math.inf):
        raise GpuswError("kappa's distribution must be at least 0 and have a finite mean above 0")
    if hasattr(law, "pmf"):
        values = np.arange(law.support()[0], min(law.isf(1e-12), 1e6) + 1)
        chances = law.pmf(values)
    else:  # Quantiles that crowd towards both ends.
        tail = 1 / (1 + np.exp(np.arange(0.01, 30, 0.02)))
        values = np.append(law.ppf(tail[::-1]), law.isf(tail))
        chances = np.append((tail * (1 - tail))[::-1], tail * (1 - tail))
    square = float(law.var()) + mean**2
    excess = square / mean if math.isfinite(square) else math.inf
    return Kappa(values.astype(np.float64), chances / chances.sum(), mean, excess, law.ppf)


def as_kappa(kappa: Any) -> Kappa:
    if hasattr(kappa, "ppf"):
        return _from_scipy(kappa)
    try:
        is_table = isinstance(kappa, Mapping)
        given = np.array(arrays.numbers("kappa", list(kappa) if is_table else kappa), ndmin=1)
        weights = arrays.numbers("kappa", kappa.values()) if is_table else np.ones(len(given))
    except GpuswError:
        raise GpuswError(f"kappa must be {_FORMS}, got {show(kappa)}") from None
    valid = given.ndim == 1 and all(((a >= 0) & (a < 1e12)).all() for a in (given, weights))
    if isinstance(kappa, str | bool) or not valid or not (given * weights).any():
        raise GpuswError(f"kappa must be {_FORMS}, at least 0 and not all 0, got {show(kappa)}")
    values, place = np.unique(given, return_inverse=True)
    chances = np.bincount(place, weights) / math.fsum(weights)
    mean = math.fsum(values * chances)
    return Kappa(values, chances, mean, math.fsum(values**2 * chances) / mean)
