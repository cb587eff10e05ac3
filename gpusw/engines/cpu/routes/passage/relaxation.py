"""Spread from the sources until nothing changes, over any of three semirings.

`Paths.state` has a vector for each node. It only ever improves, and always stems from a path from a
source, so any order of pushes ends alike. An immune node is reached like any other, but its `gate`
lets nothing through. `Paths.weights` has a vector for each slot, or each edge if that serves both.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.caching import once_per_object
from gpusw._support.jit import by_class, helper, inline
from gpusw.engines.cpu.shared.lanes import (
    Lanes,
    add_up_to_top,
    bits,
    filled,
    minimum,
    read,
    view,
    where,
    write,
)
from gpusw.engines.cpu.shared.layout import Graph
from gpusw.engines.cpu.shared.simd import Pointer, is_raised, no_unroll, prefetch
from gpusw.engines.plan import Lowered
from gpusw.network.topology import Indices, Topology

_AHEAD = 16  # Arcs.
_EDGE_COST = 1.5  # In a sweep of all edges, in arcs of a push.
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


class NarrowReached(Reached):
    """Half as many replicates, for networks on which memory matters."""


class WholeSteps(Paths):
    """uint16 over (min, +). The largest number stands for never."""


class Times(Paths):
    """float32 over (min, +)."""


width = by_class(
    Reached=lambda paths: 8,
    NarrowReached=lambda paths: 4,
    WholeSteps=lambda paths: 32,
    Times=lambda paths: 16,
)
vector = by_class(
    Reached=lambda paths, plane, item: read(plane, item * 8, 8),
    NarrowReached=lambda paths, plane, item: read(plane, item * 4, 4),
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


@once_per_object
def padded_slots(net: Topology) -> Indices:
    return np.append(net.outgoing_slot, np.zeros(_AHEAD, np.int32))


@inline
def _differ(a: Lanes, b: Lanes) -> bool:
    return bits(view(a, np.uint32) != view(b, np.uint32)) != 0


@inline
def _outgoing(paths: Paths, node: int) -> tuple[Lanes, Lanes, Lanes]:
    """What a node offers, and its periods."""
    here = vector(paths, paths.state, node)
    if paths.gated:
        here = along(paths, here, vector(paths, paths.gate, node))
    latent = vector(paths, paths.latent, node) if paths.latency else filled(here, 0)
    return here, latent, vector(paths, paths.period, node)


@inline
def _offer(paths: Paths, outgoing: tuple[Lanes, Lanes, Lanes], slot: int, node: int) -> None:
    here, latent, period = outgoing
    there, weight = (
        vector(paths, paths.state, node),
        vector(paths, paths.weights, slot >> paths.shift),
    )
    write(paths.state, node * width(paths), _offered(paths, there, here, latent, period, weight))


@inline
def _is_news(paths: Paths, node: int) -> bool:
    now, sent = vector(paths, paths.state, node), vector(paths, paths.sent, node)
    return bits(view(now, np.uint32) != view(sent, np.uint32)) != 0


@inline
def _push(graph: Graph, paths: Paths, node: int) -> int:
    """Returns its work, in arcs."""
    paths.stirred[node] = 0
    if not _is_news(paths, node):
        return 0
    write(paths.sent, node * width(paths), vector(paths, paths.state, node))
    outgoing = _outgoing(paths, node)
    start, stop = np.int64(graph.start[node]), np.int64(graph.start[node + 1])
    for arc in range(start, stop):
        no_unroll()
        prefetch(paths.weights, (paths.slots[arc + _AHEAD] >> paths.shift) * width(paths))
        other = np.int64(graph.neighbour[arc])
        _offer(paths, outgoing, np.int64(paths.slots[arc]), other)
        paths.stirred[other] = 1
    return int(stop - start) + _VISIT_COST


@inline
def _sweep_stirred(graph: Graph, paths: Paths, step: int) -> int:
    """Up or down. Returns the work, in arcs."""
    work = 0
    for i in range(0, graph.n, 64):
        first = i if step > 0 else (graph.n - 1 & -64) - i
        if bits(read(paths.stirred, first, 64) > 0):
            node = first if step > 0 else first + 63
            for _ in range(64):
                no_unroll()
                if paths.stirred[node]:
                    work += _push(graph, paths, node)
                node += step
    return work


@inline
def _sweep_edges(graph: Graph, paths: Paths, step: int) -> int:
    """Up or down all edges, so that the weights stream. Returns the work that is left."""
    for node in range(graph.n):
        no_unroll()
        write(paths.sent, node * width(paths), vector(paths, paths.state, node))
    tail = 0 if step > 0 else graph.n - 1
    for _ in range(graph.n):
        no_unroll()
        start, stop = np.int64(graph.edge_start[tail]), np.int64(graph.edge_start[tail + 1])
        state = vector(paths, paths.state, tail)
        for edge in range(start, start if graph.directed else stop):
            no_unroll()
            prefetch(paths.weights, (2 * (edge + step * 2 * _AHEAD) >> paths.shift) * width(paths))
            here, latent, period = _outgoing(paths, np.int64(graph.head[edge]))
            weight = vector(paths, paths.weights, 2 * edge + 1 >> paths.shift)
            state = _offered(paths, state, here, latent, period, weight)
        write(paths.state, tail * width(paths), state)
        outgoing = _outgoing(paths, tail)
        for edge in range(start, stop):
            no_unroll()
            _offer(paths, outgoing, 2 * edge, np.int64(graph.head[edge]))
        tail += step
    left = 0
    for node in range(graph.n):
        no_unroll()
        paths.stirred[node] = news = _is_news(paths, node)
        left += news * (graph.start[node + 1] - graph.start[node] + _VISIT_COST)
    return left


@helper
def settle(graph: Graph, paths: Paths) -> int:
    """Start from the stirred nodes. Returns the work, in arcs."""
    whole = int(_EDGE_COST * (graph.m + graph.n))
    work, busy, step = 0, 1, 1
    while busy and not is_raised(paths.cancel):
        if busy > whole:
            busy = _sweep_edges(graph, paths, step)
            work += whole
        else:
            busy = _sweep_stirred(graph, paths, step)
            work += busy
        step = -step
    for node in range(graph.n * paths.gated):
        no_unroll()
        gated = along(paths, vector(paths, paths.state, node), vector(paths, paths.gate, node))
        write(paths.state, node * width(paths), gated)
    return work


def usual_work(plan: Lowered) -> int:
    return 6 * (len(plan.topology.outgoing.edge) + _VISIT_COST * plan.nodes)
