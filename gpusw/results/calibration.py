"""The result of `estimate.calibrate`."""

from dataclasses import dataclass
from typing import Any

from gpusw._support import pages
from gpusw._support.estimates import Interval, note_of


@dataclass(frozen=True, repr=False)
class Calibration:
    """What `calibrate` returns.

    Attributes
    ----------
    model
        The model, with the value that was found.
    parameter, target
        What was varied, and in words what it was to give.
    interval
        The value, and the range over which the target is met within sampling error.
    """

    model: Any
    parameter: str
    target: str
    interval: Interval
    confidence: float

    @property
    def value(self) -> float:
        return self.interval.value

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        value, low, high, seed = self.interval
        doubt = f" ({100 * self.confidence:g}% interval {low:.4g} to {high:.4g}, seed {seed})"
        found = f"{self.parameter} = {value:.5g}{doubt * (low < high)} gives {self.target}"
        return f"{found}; {note}" if (note := note_of(self.interval)) else found

    def _repr_html_(self) -> str:
        return pages.table(repr(self), [], [repr(self.model)])
