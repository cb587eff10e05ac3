"""A figure with its sampling error."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw.errors import PYTHON


class Estimate(NamedTuple):
    """A mean and its standard error. The error is NaN if there is only one observation."""

    mean: float
    stderr: float

    def __str__(self) -> str:
        if not self.stderr > 0:
            return f"{self.mean:,.10g}"
        digits = max(0, 1 - math.floor(math.log10(self.stderr)))
        return f"{self.mean:,.{digits}f} +- {self.stderr:,.{digits}f}"

    def __float__(self) -> float:
        return float(self.mean)

    def __format__(self, form: str) -> str:
        return f"{self.mean:{form}} +- {self.stderr:{form}}" if form else str(self)


class _NotedEstimate(Estimate):
    """One whose printout says what its two numbers cannot."""

    note: str

    def __str__(self) -> str:
        return f"{super().__str__()} ({self.note})"

    def __repr__(self) -> str:
        return f"{Estimate(*self)!r} ({self.note})"

    def __format__(self, form: str) -> str:
        return f"{self.mean:{form}} ({self.note})" if form else str(self)


def _two_digits_up(number: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return f"{math.ceil(number / unit - 1e-9) * unit:.2g}".replace("e-0", "e-")


def bound_after(trials: int) -> float:
    """An event that none of so many independent trials met is rarer, with 95% confidence."""
    return -math.expm1(math.log(0.05) / trials)


def chance_of(estimate: Estimate, trials: int) -> Estimate:
    """For a share of independent trials. Where none or all were hits, it prints a bound."""
    if estimate.mean not in (0, 1):
        return estimate
    noted, bound = _NotedEstimate(*estimate), _two_digits_up(bound_after(trials))
    side = f"under {bound}" if estimate.mean == 0 else f"within {bound} of 1"
    noted.note = f"{side}, with 95% confidence"
    return noted


def note_of(figure: object) -> str | None:
    return getattr(figure, "note", None)


def mean_of(values: NDArray[Any], groups: NDArray[np.int64] | None = None) -> Estimate:
    """For independent observations; or for independent groups, numbered from 0, of related ones."""
    count = units = len(values)
    if count == 0:
        return Estimate(math.nan, math.nan)
    mean = values.sum().item() / count
    if groups is None:
        # In pieces, so that a huge ensemble is never copied whole.
        pieces = (values[i : i + 65536] - mean for i in range(0, count, 65536))
        squares = math.fsum(float(np.square(piece).sum()) for piece in pieces)
    else:
        squares = float(np.square(np.bincount(groups, values - mean)).sum())
        units = int(np.count_nonzero(np.bincount(groups)))
    error = math.sqrt(squares * units / (units - 1)) / count if units > 1 else math.nan
    found = Estimate(mean, error)
    return chance_of(found, units) if values.dtype == bool else found


class Interval(NamedTuple):
    """An estimate and its confidence interval. `seed` repeats the runs behind it."""

    value: float
    low: float
    high: float
    seed: int

    def __float__(self) -> float:
        return float(self.value)


class _NotedInterval(Interval):
    note: str

    def __repr__(self) -> str:
        return f"{Interval(*self)!r} ({self.note})"


def with_notes(interval: Interval, notes: Sequence[str]) -> Interval:
    """The same, with a printout that says what the interval does not cover."""
    if not notes:
        return interval
    noted = _NotedInterval(*interval)
    noted.note = PYTHON.spell("; ".join(notes))
    return noted


def errors_within(confidence: float) -> float:
    """How many standard errors an interval reaches to either side."""
    return NormalDist().inv_cdf((1 + checks.real("confidence", confidence, 0.01, 0.9999)) / 2)


def interval_of(estimate: Estimate, confidence: float, seed: int) -> Interval:
    margin = errors_within(confidence) * estimate.stderr
    return Interval(estimate.mean, estimate.mean - margin, estimate.mean + margin, seed)
