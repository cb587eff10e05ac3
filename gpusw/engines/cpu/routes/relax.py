"""Continuous SIR: in-place sweeps over (min, +), sixteen replicates to a vector.

`times`, `period` and `latent` have a vector for each node, and `weights` one for each direction of
each edge. A time only ever falls, and is always the length of some path from a source.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import durations, stream
from gpusw._support.jit import child, helper, kernel
from gpusw.engines.cpu.shared.simd import (
    WORDS,
    Pointer,
    add_floats,
    aligned_words,
    any_set,
    barrier_floats,
    is_raised,
    load,
    min_floats,
    multiply_floats,
    no_unroll,
    pointers,
    splat,
    store,
)
from gpusw.engines.cpu.shared.worker import Pace, Shift, Worker
from gpusw.engines.plan import ANY_CLOCKS, INFECT, ONSET, RECOVER, Clocks, Plan
from gpusw.engines.protocol import Arrivals
from gpusw.engines.starts import Picked

FLOATS = 2 * WORDS
_NEVER = np.float32(np.inf)
Floats = NDArray[np.float32]


class _Paths(NamedTuple):
    n: int
    start: Pointer  # Incoming arcs.
    neighbour: Pointer
    slot: Pointer
    out_start: Pointer
    out_neighbour: Pointer
    stale: Pointer  # Nodes with a neighbour whose time has fallen.
    times: Pointer  # [node, lane]
    weights: Pointer  # [slot, lane]
    cancel: Pointer
    m: int
    tail: Pointer
    head: Pointer
    mean_delay: Pointer  # The bits of float32.
    period: Pointer
    latent: Pointer


@helper
def _draw(table: durations.Table, keys: NDArray[np.uint64], item: int, into: Floats) -> None:
    for lane in range(FLOATS):
        into[lane] = durations.look_up(table, child(keys[lane], item))


@kernel
def _draw_all(
    clocks: Clocks,
    keys: NDArray[np.uint64],
    times: Floats,
    period: Floats,
    latent: Floats,
    weights: Floats,
) -> None:
    """`times` marks sources with 0 and immune nodes with NaN, which no comparison ever lowers."""
    for node in range(len(times)):
        _draw(clocks.period, keys[RECOVER], node, period[node])
        if len(clocks.latent):
            _draw(clocks.latent, keys[ONSET], node, latent[node])
            for lane in range(FLOATS):
                latent[node, lane] *= np.float32(times[node, lane] != 0)
    for edge in range(len(clocks.mean_delay)):
        _draw(clocks.delay, keys[INFECT], edge, weights[2 * edge])


@helper
def _weigh(paths: _Paths) -> None:
    """Turn each edge's draw into both arcs' weights: infinite if the source recovers first."""
    for edge in range(paths.m):
        draw = load(paths.weights, 2 * edge * WORDS)
        for side in range(2):
            node = (paths.head[edge] if side else paths.tail[edge]) * WORDS
            mean = splat(np.uint64(paths.mean_delay[2 * edge + side]) * np.uint64(2**32 + 1))
            delay = multiply_floats(draw, mean)
            total = add_floats(load(paths.latent, node), delay)
            barrier = barrier_floats(delay, load(paths.period, node))
            store(paths.weights, (2 * edge + side) * WORDS, add_floats(total, barrier))


@kernel
def _settle(arrays: _Paths) -> None:
    paths = pointers(arrays)
    _weigh(paths)
    first, stride, changed = 0, 1, True
    while changed and not is_raised(paths.cancel):
        changed = False
        for i in range(paths.n):
            node = first + i * stride
            if not paths.stale[node]:
                continue
            paths.stale[node] = 0
            before = best = load(paths.times, node * WORDS)
            for arc in range(np.int64(paths.start[node]), paths.start[node + 1]):
                no_unroll()
                there = load(paths.times, paths.neighbour[arc] * WORDS)
                best = min_floats(
                    add_floats(there, load(paths.weights, paths.slot[arc] * WORDS)), best
                )
            if any_set(before ^ best):
                store(paths.times, node * WORDS, best)
                changed = True
                for arc in range(np.int64(paths.out_start[node]), paths.out_start[node + 1]):
                    no_unroll()
                    paths.stale[paths.out_neighbour[arc]] = 1
        first, stride = paths.n - 1 - first, -stride


def _lanes(words: NDArray[np.uint64]) -> Floats:
    return words.view(np.float32).reshape(-1, FLOATS)


class Relax(Worker):
    name = "relax"
    can = ANY_CLOCKS

    def __init__(self, shift: Shift) -> None:
        super().__init__(shift)
        net = self.plan.topology
        self.paths = _Paths(
            n=net.num_nodes,
            start=net.incoming.start,
            neighbour=net.incoming.neighbour,
            slot=net.incoming_slot,
            out_start=net.outgoing.start,
            out_neighbour=net.outgoing.neighbour,
            stale=np.empty(net.num_nodes, np.uint8),
            times=aligned_words(net.num_nodes * WORDS),
            weights=aligned_words(2 * net.num_edges * WORDS),
            cancel=shift.cancel,
            m=net.num_edges,
            tail=net.tail,
            head=net.head,
            mean_delay=self.plan.law.mean_delay.view(np.uint32),
            period=aligned_words(net.num_nodes * WORDS),
            latent=aligned_words(net.num_nodes * WORDS),
        )

    @classmethod
    def footprint(cls, plan: Plan) -> int:
        return 128 * plan.topology.num_edges + 800 * plan.nodes

    @classmethod
    def pace(cls, plan: Plan) -> Pace:
        most = max(1, min(200_000 // (plan.nodes + plan.topology.num_edges), 256))
        return Pace(grain=FLOATS, first=most, most=most)

    def run(self, first: int, picked: Picked) -> Arrivals:
        paths = self.paths
        times, period, latent = map(_lanes, (paths.times, paths.period, paths.latent))
        roots = stream.draw_root(self.plan.seed, [INFECT, ONSET, RECOVER])
        keys = stream.child(roots[:, None], first + np.arange(picked.replicates + FLOATS))
        infected, onset, recovered = np.empty((3, picked.replicates, paths.n), np.float32)
        for row in range(0, picked.replicates, FLOATS):
            rows = slice(row, row + FLOATS)
            own = picked.rows(rows)
            used = slice(own.replicates)
            times.fill(np.inf)
            own.sources.stamp(times.T[used], 0)
            own.immune.stamp(times.T[used], np.nan)
            _draw_all(
                self.plan.law, keys[:, rows].copy(), times, period, latent, _lanes(paths.weights)
            )
            paths.stale.fill(1)
            _settle(paths)
            reached = np.fmin(times, _NEVER)
            infectious = reached + latent
            infected[rows] = reached.T[used]
            onset[rows] = infectious.T[used]
            recovered[rows] = (infectious + period).T[used]
        self.shift.ran[self.name] += picked.replicates
        return Arrivals(first=first, infected=infected, onset=onset, recovered=recovered)
