"""Continuous SIS, event by event. With reinfection, no shortest path serves.

`when` and `who` are a binary heap with exactly one entry for each infectious node: its next event.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._support import durations, stream
from gpusw._support.jit import below, child, helper, kernel
from gpusw.engines.cpu.shared.simd import Pointer, is_raised, pointers
from gpusw.engines.cpu.shared.worker import Pace, Shift, Worker
from gpusw.engines.plan import FLOWS, INFECT, RECOVER, Detail, Need, Plan
from gpusw.engines.protocol import Outcome
from gpusw.engines.starts import Picked
from gpusw.network.topology import Indices

_SUSCEPTIBLE, _AGAIN, _TAKEN = range(3)  # Never infected; susceptible again; infectious or immune.


class _World(NamedTuple):
    gamma: Pointer  # For each node.
    rate: Pointer  # For each node: gamma, and the rates of its arcs.
    weighted: bool
    rising: Pointer  # If so, for each arc: the sum of its node's rates up to it.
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
def _uniform(draw: np.uint64) -> float:
    return np.int64(draw >> 11) * 2.0**-53


@helper
def _arc(world: _World, node: int, draw: np.uint64) -> np.int64:
    """One of the node's arcs, each in proportion to its rate."""
    low, high = np.int64(world.start[node]), np.int64(world.start[node + 1])
    if not world.weighted:
        return low + below(draw, high - low)
    goal = _uniform(draw) * world.rising[high - 1]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (low, middle) if goal < world.rising[middle - 1] else (middle, high)
    return low


@kernel
def _sum_rows(start: Indices, rising: NDArray[np.float64], totals: NDArray[np.float64]) -> None:
    """Row by row, as one long sum would lose small rates."""
    for node in range(len(totals)):
        for arc in range(start[node], start[node + 1]):
            totals[node] += rising[arc]
            rising[arc] = totals[node]


@kernel
def _run(
    arrays: _World,
    table: durations.Table,
    key: np.uint64,
    sources: Indices,
    flows: NDArray[np.int32],
) -> tuple[int, float, int, bool]:
    """A node's clock rings at its total rate; it then recovers, or tries a random neighbour."""
    world = pointers(arrays)
    size = 0
    row = 0
    now = 0.0
    for node in sources:
        world.state[node] = _TAKEN
        _place(
            world,
            size,
            size + 1,
            durations.look_up(table, child(key, size)) / world.rate[node],
            node,
        )
        size += 1
    cases = peak = draws = size
    while size > 0 and world.when[0] <= world.max_time and not is_raised(world.cancel):
        now, node, draws = world.when[0], world.who[0], draws + 4
        while row < world.rows and now > world.grid[row + 1]:
            row += 1
        if _uniform(child(key, draws)) * world.rate[node] < world.gamma[node]:
            world.state[node], size = _AGAIN, size - 1
            _place(world, 0, size, world.when[size], world.who[size])
            flows[row, RECOVER] += 1
            continue
        _place(
            world,
            0,
            size,
            now + durations.look_up(table, child(key, draws + 1)) / world.rate[node],
            node,
        )
        other = world.neighbour[_arc(world, node, child(key, draws + 2))]
        if world.state[other] != _TAKEN:
            cases += world.state[other] == _SUSCEPTIBLE
            world.state[other], size = _TAKEN, size + 1
            wait = durations.look_up(table, child(key, draws + 3)) / world.rate[other]
            _place(world, size - 1, size, now + wait, other)
            flows[row, INFECT] += 1
            peak = max(peak, size)
    return cases, world.max_time if size else now, peak, size == 0


class Events(Worker):
    name = "events"
    can = Need.RATES | Need.COURSE | Need.DIRECTIONS

    def __init__(self, shift: Shift) -> None:
        super().__init__(shift)
        plan = self.plan
        assert plan.grid is not None
        points = plan.grid.points(plan.grid.max_time)
        beta, start = plan.law.beta, plan.topology.outgoing.start
        gamma = np.broadcast_to(plan.law.gamma, plan.nodes).copy()
        if weighted := len(beta) != 1:
            rising = beta[plan.topology.outgoing_slot]
            _sum_rows(start, rising, tries := np.zeros(plan.nodes))
        else:
            rising, tries = beta, beta * np.diff(start)
        self.world = _World(
            gamma=gamma,
            rate=gamma + tries,
            weighted=weighted,
            rising=rising,
            max_time=plan.grid.max_time,
            start=start,
            neighbour=plan.topology.outgoing.neighbour,
            grid=points,
            rows=len(points) - 1,
            state=np.empty(plan.nodes, np.uint8),
            when=np.empty(plan.nodes),
            who=np.empty(plan.nodes, np.int32),
            cancel=shift.cancel,
        )

    @classmethod
    def footprint(cls, plan: Plan) -> int:
        return 29 * plan.nodes + 8 * len(plan.law.beta)

    @classmethod
    def pace(cls, plan: Plan) -> Pace:
        assert plan.grid is not None
        most = max(1, min(10**5 // (plan.nodes + len(plan.grid.points(plan.grid.max_time))), 256))
        return Pace(grain=1, first=most, most=most)

    def run(self, first: int, picked: Picked) -> Outcome:
        world = self.world
        root = stream.draw_root(self.plan.seed, rng.Purpose.EVENTS)
        # The last row is past the grid.
        flows = np.zeros((picked.replicates, world.rows + 1, FLOWS), np.int32)
        figures = []
        for i, key in enumerate(stream.child(root, first + np.arange(picked.replicates))):
            world.state.fill(_SUSCEPTIBLE)
            world.state[picked.immune.shared] = world.state[picked.immune.own[i]] = _TAKEN
            sources = np.append(picked.sources.shared, picked.sources.own[i])
            figures.append(_run(world, durations.exponential(1), key, sources, flows[i]))
        final_size, duration, peak, finished = map(np.array, zip(*figures, strict=True))
        flows = flows[:, :-1].transpose(1, 2, 0)
        self.shift.ran[self.name] += picked.replicates
        return Outcome(
            first=first,
            final_size=final_size,
            finished=finished,
            duration=duration,
            peak=peak,
            total_flows=flows.sum(2, np.int64),
            flows=flows if self.plan.detail >= Detail.CURVES else None,
        )
