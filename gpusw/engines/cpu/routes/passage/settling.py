"""Spread from the sources until nothing changes, over any of three semirings.

`Paths.state` has a vector for each node. It only ever improves, and always stems from a path from a
source, so any order of pushes ends alike. An immune node is reached like any other, but its `gate`
lets nothing through. `Paths.weights` has a vector for each slot, or each edge if that serves both.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import by_class, helper, inline
from gpusw.engines.cpu.shared.lanes import (
    Lanes,
    add_up_to_top,
    bits,
    minimum,
    read,
    view,
    where,
    write,
)
from gpusw.engines.cpu.shared.layout import Graph, once_per_network
from gpusw.engines.cpu.shared.simd import Pointer, is_raised, no_unroll, prefetch
from gpusw.engines.plan import Plan
from gpusw.network.topology import Indices, Topology

FLOOD_WORDS = 4
_AHEAD = 16  # Arcs.
_VISIT_COST = 6  # Beyond a node's arcs, in arcs.


class Paths(NamedTuple):
    state: Pointer
    sent: Pointer  # Each node's state when it last pushed.
    stirred: Pointer  # A byte for each node whose state may be newer than that, and 64 of padding.
    gate: Pointer
    gated: bool  # Whether anyone is immune.
    weights: Pointer
    slots: Pointer
    shift: int  # From an arc's slot to its weight.
    cancel: Pointer
    # For times, the weights are waits. Each node's periods say which are open, and what they add.
    period: Pointer
    latent: Pointer
    latency: bool  # If not, only the first vector of `latent` is read, and is zero.


class Reached(Paths):
    """A bit for each replicate, over (or, and)."""


class WholeSteps(Paths):
    """uint16 over (min, +). The largest number stands for never."""


class Times(Paths):
    """float32 over (min, +)."""


width = by_class(
    Reached=lambda paths: FLOOD_WORDS, WholeSteps=lambda paths: 32, Times=lambda paths: 16
)
vector = by_class(
    Reached=lambda paths, plane, item: read(plane, item * FLOOD_WORDS, FLOOD_WORDS),
    WholeSteps=lambda paths, plane, item: read(plane, item * 32, 32),
    Times=lambda paths, plane, item: read(plane, item * 16, 16),
)
along = by_class(
    Reached=lambda paths, state, weight: state & weight,
    WholeSteps=lambda paths, state, weight: add_up_to_top(state, weight),
    Times=lambda paths, state, weight: state + weight,
)
# A neighbour's state, after an offer from here over an arc.
_offered = by_class(
    Reached=lambda paths, there, here, latent, period, weight: there | here & weight,
    WholeSteps=lambda paths, there, here, latent, period, wait: where(
        wait < period, minimum(there, add_up_to_top(add_up_to_top(here, latent + 1), wait)), there
    ),
    Times=lambda paths, there, here, latent, period, wait: where(
        wait < period, minimum(there, here + (latent + wait)), there
    ),
)


@once_per_network
def padded_slots(net: Topology) -> Indices:
    return np.append(net.outgoing_slot, np.zeros(_AHEAD, np.int32))


@inline
def _differ(a: Lanes, b: Lanes) -> bool:
    return bits(view(a, np.uint32) != view(b, np.uint32)) != 0


@inline
def _push(graph: Graph, paths: Paths, node: int) -> int:
    """Returns its work, in arcs."""
    paths.stirred[node] = 0
    here = vector(paths, paths.state, node)
    if not _differ(here, vector(paths, paths.sent, node)):
        return 0
    write(paths.sent, node * width(paths), here)
    if paths.gated:
        here = along(paths, here, vector(paths, paths.gate, node))
    latent = vector(paths, paths.latent, node * paths.latency)
    period = vector(paths, paths.period, node)
    start, stop = np.int64(graph.start[node]), np.int64(graph.start[node + 1])
    for arc in range(start, stop):
        no_unroll()
        prefetch(paths.weights, (paths.slots[arc + _AHEAD] >> paths.shift) * width(paths))
        other = np.int64(graph.neighbour[arc])
        weight = vector(paths, paths.weights, paths.slots[arc] >> paths.shift)
        there = _offered(paths, vector(paths, paths.state, other), here, latent, period, weight)
        write(paths.state, other * width(paths), there)
        paths.stirred[other] = 1
    return int(stop - start) + _VISIT_COST


@helper
def settle(graph: Graph, paths: Paths) -> int:
    """Push from the stirred nodes, in sweeps up and down. Returns the work, in arcs."""
    work, before, step = 0, -1, 1
    while work > before and not is_raised(paths.cancel):
        before = work
        for i in range(0, graph.n, 64):
            first = i if step > 0 else (graph.n - 1 & -64) - i
            if bits(read(paths.stirred, first, 64) > 0):
                node = first if step > 0 else first + 63
                for _ in range(64):
                    no_unroll()
                    if paths.stirred[node]:
                        work += _push(graph, paths, node)
                    node += step
        step = -step
    for node in range(graph.n * paths.gated):
        no_unroll()
        gated = along(paths, vector(paths, paths.state, node), vector(paths, paths.gate, node))
        write(paths.state, node * width(paths), gated)
    return work


def usual_work(plan: Plan) -> int:
    return 7 * (len(plan.topology.outgoing.edge) + _VISIT_COST * plan.nodes)
