"""`NewmanZiff`: join a sample's edges in the order of their numbers, and read off each level.

Newman and Ziff, Phys. Rev. Lett. 85, 4104 (2000). As each edge has a number of its own, a level has
exactly the law of its chance, and needs no convolution.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stream
from gpusw._support.jit import child, inline, kernel
from gpusw.engines.answers import Clusters
from gpusw.engines.cpu.shared.simd import Pointer, no_unroll, pointers
from gpusw.engines.cpu.shared.worker import Batching, ThreadContext, Worker
from gpusw.engines.outcome import Outcome, outcome_of
from gpusw.engines.plan import Lowered, Need
from gpusw.engines.starts import Picked
from gpusw.process.definition import Stream
from gpusw.rng import Purpose

_LOOKUP_SHIFT = 18


class Sweep(NamedTuple):
    nodes: int
    edges: int
    ends: Pointer  # By edge: its tail in front of its head.
    levels: int
    thresholds: Pointer  # With one more, which no number reaches.
    lookup: Pointer  # By a number's first digits: a level that is not above its own.
    major: int
    level: Pointer  # By edge.
    stops: Pointer  # By level.
    ordered: Pointer
    parent: Pointer  # Of a root, minus its cluster's size.


@inline
def _sort(sweep: Sweep, key: np.uint64) -> None:
    for level in range(sweep.levels + 2):
        sweep.stops[level] = 0
    for edge in range(sweep.edges):
        no_unroll()
        number = np.int64(child(key, edge) >> 32)
        level = sweep.lookup[number >> _LOOKUP_SHIFT]
        while number >= sweep.thresholds[level]:
            level += 1
        sweep.level[edge] = level
        sweep.stops[level + 1] += 1
    for level in range(sweep.levels):
        sweep.stops[level + 1] += sweep.stops[level]
    for edge in range(sweep.edges):
        no_unroll()
        at = sweep.stops[sweep.level[edge]]
        sweep.ordered[at], sweep.stops[sweep.level[edge]] = sweep.ends[edge], at + 1


@inline
def _root(parent: Pointer, node: int) -> int:
    root = node
    while parent[root] >= 0:
        root = int(parent[root])
    while node != root:
        parent[node], node = root, int(parent[node])
    return root


@kernel
def _run_all(sweep_arrays: Sweep, keys: NDArray[np.uint64], found: Clusters) -> None:
    sweep = pointers(sweep_arrays)
    parent = sweep.parent
    for row in range(len(keys)):
        _sort(sweep, keys[row])
        for node in range(sweep.nodes):
            parent[node] = -1
        at, squares, largest, major = 0, sweep.nodes, 1, sweep.nodes * (sweep.major <= 1)
        for level in range(sweep.levels):
            while at < sweep.stops[level] and largest < sweep.nodes:
                u, v = (
                    _root(parent, sweep.ordered[at] >> 32),
                    _root(parent, sweep.ordered[at] & 0xFFFFFFFF),
                )
                at += 1
                if u != v:
                    u, v = (u, v) if parent[u] <= parent[v] else (v, u)
                    a, b = 0 - int(parent[u]), 0 - int(parent[v])  # The 0 widens them to 64 bits.
                    parent[u], parent[v] = -a - b, u
                    squares, largest = squares + 2 * a * b, max(largest, a + b)
                    if a + b >= sweep.major:
                        major += a * (a < sweep.major) + b * (b < sweep.major)
            found.squares[row, level], found.largest[row, level] = squares, largest
            found.major[row, level] = major


class NewmanZiffSweep(Worker):
    name = "newman-ziff"
    streams = Stream.LEVELS
    can = Need.LEVELS

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        law, net = self.plan.law, self.plan.topology
        firsts = np.arange(0, stream.CERTAIN, 1 << _LOOKUP_SHIFT)
        self.sweep = Sweep(
            nodes=net.num_nodes,
            edges=net.num_edges,
            ends=net.tail.astype(np.int64) << 32 | net.head,
            levels=len(law.thresholds),
            thresholds=np.append(law.thresholds, stream.CERTAIN),
            lookup=np.searchsorted(law.thresholds, firsts, "right").astype(np.int32),
            major=law.major,
            level=np.empty(net.num_edges, np.int32),
            stops=np.empty(len(law.thresholds) + 2, np.int64),
            ordered=np.empty(net.num_edges, np.int64),
            parent=np.empty(net.num_nodes, np.int32),
        )

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return 4 * plan.nodes + 28 * plan.topology.num_edges

    @classmethod
    def batching(cls, plan: Lowered) -> Batching:
        first = max(min(10**6 // (plan.nodes + plan.topology.num_edges), 256), 1)
        return Batching(grain=1, first=first, most=max((1 << 20) // len(plan.law.thresholds), 1))

    def run(self, first: int, picked: Picked) -> Outcome | None:
        count = picked.replicates
        found = Clusters._make(np.empty((3, count, self.sweep.levels), np.int64))
        root = stream.draw_root(self.plan.seed, Purpose.LEVELS)
        _run_all(self.sweep, stream.child(root, first + np.arange(count)), found)
        self.context.ran[self.name] += count
        sizes = found.largest[:, -1]
        return outcome_of(self.plan, first, final_size=sizes, finished=sizes >= 0, answer=found)
