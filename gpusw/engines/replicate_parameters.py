"""Replicates that each have parameters of their own, and may be held against data as they run."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

INCIDENCE = 0  # In place of a set of compartments.


class Observations(NamedTuple):
    """Observed counts. A run's distance is the sum of (sqrt(its count) - sqrt(observed))**2."""

    times: NDArray[np.float64]
    series: NDArray[np.int64]  # Each one's compartments, as a mask.
    # [times, series] in a row, and then the final size. NaN is a gap.
    observed: NDArray[np.float64]
    tolerance: float = np.inf  # A run may stop once its distance is above it.


class ReplicateParameters(NamedTuple):
    """Row i is for replicate ``first + i``."""

    first: int
    # [rows, moves]: multiplies a move's chance, rate or duration. For the routes that serve
    # them, as many columns follow, for shares and for the hazards of transmission times.
    scalings: NDArray[np.float64]
    # [rows], in a fit: the chance that a node is counted for the observations.
    reporting: NDArray[np.float64] | None = None
    observations: Observations | None = None
    leaks: NDArray[np.float64] | None = None  # [rows], in place of `Process.leak`.
    efficacies: NDArray[np.float64] | None = None  # [rows], for the campaigns with a vaccine.

    @property
    def is_fit(self) -> bool:
        return self.reporting is not None

    def rows(self, first: int, count: int) -> slice:
        return slice(first - self.first, first - self.first + count)


NO_OBSERVATIONS = Observations(
    times=np.empty(0), series=np.empty(0, np.int64), observed=np.empty(0)
)
