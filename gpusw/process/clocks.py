"""The three kinds of time: steps, continuous time read on a grid, and timed contacts."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw.errors import GpuswError, option
from gpusw.network.topology import Indices

Floats = NDArray[np.float64]
# A step's number is kept in 32 bits.
MAX_STEPS = 2**31 - 2


@dataclass(frozen=True, eq=False)
class Grid:
    """When curves are read: at given times, or every `step` for as long as a run lasts."""

    max_time: float
    times: NDArray[np.float64] | None
    step: float
    # These two are for contacts. Times this close are one moment, as 0.7 + 0.1 and 0.8 are.
    rounding: float = 0.0
    moves_at_zero: bool = False  # Whether the first point shows the moves of the very start.

    def points(self, end: float) -> NDArray[np.float64]:
        if self.times is not None:
            return self.times
        count = math.ceil(end / self.step)
        count += 1 + (count * self.step < end)
        if count > 10**6:
            raise GpuswError(
                f"the curves would have {count:,} points; set {option('times')} or "
                f"{option('max_time')}"
            )
        return np.arange(count, dtype=np.float64) * self.step

    def describe(self) -> dict[str, Any]:
        grid: dict[str, Any]
        grid = {"time_step": self.step} if self.times is None else {"times": self.times.tolist()}
        grid |= {"time_rounding": self.rounding} if self.rounding else {}
        return {"max_time": None if math.isinf(self.max_time) else self.max_time, **grid}


class Record(NamedTuple):
    """Timed contacts in order, and when replicates start on them."""

    contacts: int
    most_at_once: int
    time: Floats
    edge: Indices
    ends: Indices  # [contacts, 2]
    loops: int
    shift: float  # From one pass to the next.
    start: float
    span: float  # If above 0, each replicate has its own start, up to so much later.
    first: int  # The first contact that may count.
