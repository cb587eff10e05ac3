"""Continuous SIS, event by event. With reinfection, no shortest path serves."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._durations import Table, exponential, look_up
from gpusw._jit import below, child, helper, kernel
from gpusw._topology import Indices
from gpusw.engines.cpu.pool import in_threads
from gpusw.engines.cpu.simd import Pointer, is_raised, pointers
from gpusw.engines.protocol import FLOWS, INFECT, RECOVER, Detail, Job, Outcome

_SUSCEPTIBLE, _AGAIN, _TAKEN = range(3)  # Never infected; susceptible again; infectious or immune.


class _World(NamedTuple):
    beta: float
    gamma: float
    max_time: float
    start: Pointer
    neighbour: Pointer
    grid: Pointer
    rows: int
    state: Pointer
    when: Pointer  # With `who`, a heap of each infectious node's next event.
    who: Pointer
    cancel: Pointer


@helper
def _place(world: _World, hole: int, size: int, time: float, node: int) -> None:
    """Fill a hole in the heap."""
    while hole > 0 and world.when[(hole - 1) >> 1] > time:
        world.when[hole], world.who[hole] = world.when[(hole - 1) >> 1], world.who[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    while 2 * hole + 1 < size:
        lower = 2 * hole + 1
        lower += lower + 1 < size and world.when[lower + 1] < world.when[lower]
        if world.when[lower] >= time:
            break
        world.when[hole], world.who[hole] = world.when[lower], world.who[lower]
        hole = lower
    world.when[hole], world.who[hole] = time, node


@helper
def _rate(world: _World, node: int) -> float:
    return world.gamma + world.beta * (world.start[node + 1] - world.start[node])


@kernel
def _run(
    arrays: _World, table: Table, key: np.uint64, sources: Indices, flows: NDArray[np.int32]
) -> tuple[int, float, int, bool]:
    """A node's clock rings at its total rate; it then recovers, or tries a random neighbour."""
    world, size, row, now = pointers(arrays), 0, 0, 0.0
    for node in sources:
        world.state[node] = _TAKEN
        _place(world, size, size + 1, look_up(table, child(key, size)) / _rate(world, node), node)
        size += 1
    cases = peak = draws = size
    while size > 0 and world.when[0] <= world.max_time and not is_raised(world.cancel):
        now, node, draws = world.when[0], world.who[0], draws + 4
        while row < world.rows and now > world.grid[row + 1]:
            row += 1
        if np.int64(child(key, draws) >> 11) * 2.0**-53 * _rate(world, node) < world.gamma:
            world.state[node], size = _AGAIN, size - 1
            _place(world, 0, size, world.when[size], world.who[size])
            flows[row, RECOVER] += 1
            continue
        _place(
            world, 0, size, now + look_up(table, child(key, draws + 1)) / _rate(world, node), node
        )
        degree = world.start[node + 1] - world.start[node]
        other = world.neighbour[world.start[node] + below(child(key, draws + 2), degree)]
        if world.state[other] != _TAKEN:
            cases += world.state[other] == _SUSCEPTIBLE
            world.state[other], size = _TAKEN, size + 1
            wait = look_up(table, child(key, draws + 3)) / _rate(world, other)
            _place(world, size - 1, size, now + wait, other)
            flows[row, INFECT] += 1
            peak = max(peak, size)
    return cases, world.max_time if size else now, peak, size == 0


def run_sis(
    job: Job, beta: float, gamma: float, max_time: float, grid: NDArray[np.float64], threads: int
) -> Generator[Outcome]:
    n, cancel, table = job.topology.num_nodes, np.zeros(1, np.int64), exponential(1)
    root, arcs = rng._draw_root(job.seed, rng.Purpose.EVENTS), job.topology.outgoing[:2]

    def run(first: int, count: int) -> Outcome:
        scratch = np.empty(n, np.uint8), np.empty(n), np.empty(n, np.int32)
        world = _World(beta, gamma, max_time, *arcs, grid, len(grid) - 1, *scratch, cancel)
        picked, figures = job.pick(first, count), []
        flows = np.zeros((count, len(grid), FLOWS), np.int32)  # The last row is past the grid.
        for i, key in enumerate(rng._child(root, first + np.arange(count))):
            world.state.fill(_SUSCEPTIBLE)
            world.state[job.immune] = world.state[picked.immune[i]] = _TAKEN
            figures.append(
                _run(world, table, key, np.append(job.sources, picked.sources[i]), flows[i])
            )
        size, duration, peak, finished = map(np.array, zip(*figures, strict=True))
        flows = flows[:, :-1].transpose(1, 2, 0)
        curves = flows if job.detail >= Detail.CURVES else None
        return Outcome(first, size, finished, duration, peak, None, flows.sum(2, np.int64), curves)

    size = min(job.batch_size or job.stop, max(1, min(10**5 // (n + len(grid)), 256)))
    return in_threads(job, threads, lambda _: size, run, cancel)
