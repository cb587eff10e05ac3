"""From times of infection and recovery to sizes, peaks and curves."""

import numpy as np
from numpy.typing import NDArray

from gpusw._support import memory
from gpusw._support.jit import kernel
from gpusw.engines.plan import FLOWS, INFECT, ONSET, RECOVER, Clocks, Detail, Plan
from gpusw.engines.protocol import Arrivals, Outcome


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


def summarise(plan: Plan[Clocks], arrivals: Arrivals) -> Outcome:
    grid = plan.grid
    assert grid is not None
    limit = min(grid.max_time, 1e38)
    cases = arrivals.infected <= np.float64(limit)
    end = np.max(arrivals.recovered, 1, initial=0, where=cases).astype(np.float64)
    size, finished, count = np.count_nonzero(cases, axis=1), end <= limit, len(end)
    if plan.detail == Detail.SIZE:
        return Outcome(first=arrivals.first, final_size=size, finished=finished)
    events = {INFECT: np.sort(arrivals.infected), RECOVER: np.sort(arrivals.recovered)}
    if len(plan.law.latent):
        events[ONSET] = np.sort(arrivals.onset)
    peak, points = np.empty(count, np.int64), grid.points(end.max())
    _peaks(events.get(ONSET, events[INFECT]), events[RECOVER], limit, peak)
    memory.require(4 * FLOWS * len(points) * count, "this grid of times", "set fewer times")
    flows = np.zeros((len(points) - 1, FLOWS, count), np.int32)
    for flow, times in events.items():
        _count(times, 0 if flow == RECOVER else plan.starts.sources.size, points, flows[:, flow])
    return Outcome(
        first=arrivals.first,
        final_size=size,
        finished=finished,
        duration=np.minimum(end, limit),
        peak=peak,
        total_flows=flows.sum(2, np.int64),
        flows=flows,
    )
