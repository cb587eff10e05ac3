"""From times of infection and recovery to sizes, peaks and curves."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import _checks, _memory
from gpusw._jit import kernel
from gpusw.engines.protocol import FLOWS, INFECT, ONSET, RECOVER, Arrivals, Detail, Job, Outcome
from gpusw.errors import GpuswError
from gpusw.network import _finite


@dataclass(frozen=True)
class Grid:
    """When curves are read: at given times, or every `step` for as long as a run lasts."""

    max_time: float
    times: NDArray[np.float64] | None
    step: float

    @classmethod
    def of(cls, max_time: Any, times: Any, period: float) -> "Grid":
        limit = math.inf if max_time is None else _checks.real("max_time", max_time, 1e-12, 1e30)
        if times is None:
            return cls(limit, None if max_time is None else np.linspace(0, limit, 101), period / 10)
        times = _finite("times", times, 1, np.size(times), "one after another")
        if not len(times) or times[0] != 0 or (np.diff(times) <= 0).any() or times[-1] > limit:
            raise GpuswError(
                "times must rise from 0, and not pass max_time; write as in [0, 1, 2.5]"
            )
        return cls(limit, times, 0.0)

    def points(self, end: float) -> NDArray[np.float64]:
        if self.times is not None:
            return self.times
        count = math.ceil(end / self.step)
        count += 1 + (count * self.step < end)
        if count > 10**6:
            raise GpuswError(f"the curves would have {count:,} points; set times or max_time")
        return np.arange(count, dtype=np.float64) * self.step

    def describe(self) -> dict[str, Any]:
        grid = {"time_step": self.step} if self.times is None else {"times": self.times.tolist()}
        return {"max_time": None if math.isinf(self.max_time) else self.max_time, **grid}


@kernel
def _count(
    events: NDArray[np.float32], skip: int, grid: NDArray[np.float64], flows: NDArray[np.int32]
) -> None:
    """Add each replicate's sorted events, less the first `skip`, to the intervals of the grid."""
    for replicate in range(len(events)):
        i = skip
        for row in range(len(grid) - 1):
            before = i
            while i < events.shape[1] and events[replicate, i] <= grid[row + 1]:
                i += 1
            flows[row, replicate] = i - before


@kernel
def _peaks(
    onset: NDArray[np.float32],
    recovered: NDArray[np.float32],
    limit: float,
    peak: NDArray[np.int64],
) -> None:
    for replicate in range(len(peak)):
        up = down = most = 0
        while up < onset.shape[1] and onset[replicate, up] <= limit:
            # A node that recovers just as another turns infectious is not counted with it.
            rises = down >= up or onset[replicate, up] < recovered[replicate, down]
            up, down = up + rises, down + (not rises)
            most = max(most, up - down)
        peak[replicate] = most


def summarise(arrivals: Arrivals, grid: Grid, job: Job, latent: bool) -> Outcome:
    limit = min(grid.max_time, 1e38)
    cases = arrivals.infected <= np.float64(limit)
    end = np.max(arrivals.recovered, 1, initial=0, where=cases).astype(np.float64)
    size, finished, count = np.count_nonzero(cases, axis=1), end <= limit, len(end)
    if job.detail == Detail.SIZE:
        return Outcome(arrivals.first, size, finished)
    events = {INFECT: np.sort(arrivals.infected), RECOVER: np.sort(arrivals.recovered)}
    if latent:
        events[ONSET] = np.sort(arrivals.onset)
    peak, points = np.empty(count, np.int64), grid.points(end.max())
    _peaks(events.get(ONSET, events[INFECT]), events[RECOVER], limit, peak)
    _memory.require(4 * FLOWS * len(points) * count, "this grid of times", "set fewer times")
    flows = np.zeros((len(points) - 1, FLOWS, count), np.int32)
    sources = len(job.sources) + job.pick(arrivals.first, 1).sources.shape[1]
    for flow, times in events.items():
        _count(times, 0 if flow == RECOVER else sources, points, flows[:, flow])
    duration = np.minimum(end, limit)
    return Outcome(
        arrivals.first, size, finished, duration, peak, None, flows.sum(2, np.int64), flows
    )
