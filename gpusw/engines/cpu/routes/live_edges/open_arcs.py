"""Which arcs are open in a replicate of `FirstPassage`: those that its outbreak could cross.

The first 16 digits of an edge's number settle nearly every arc. The bounds on them have slack, so
the library's `expm1` decides only how much is left to `node_paths.crossing`, and never a result.
"""

import math
from typing import NamedTuple

import numpy as np

from gpusw._support import waits
from gpusw._support.jit import child, helper, inline
from gpusw.engines.cpu.shared.simd import Pointer, no_unroll
from gpusw.engines.plan import INFECT, Lowered
from gpusw.engines.table import node_paths
from gpusw.engines.table.laws import BroadcastArray, FirstPassage, Sojourns, TransitionTable
from gpusw.engines.table.node_paths import NodePath
from gpusw.rng import Purpose

_HIGH = int(Purpose.WAIT_HIGH)
_SLACK = 1.002
_GROUP, _PASSED = range(2)
IS_CASE, IS_TYPICAL = 1, 2  # Of a node's path. From a typical one on, it acts as a source would.


class OpenArcs(NamedTuple):
    source: int  # The state of sources.
    least_rate: Pointer  # As `Sojourns.top_rate`, for the slowest arc.
    state: Pointer  # By node: that in which it starts.
    near: Pointer  # Arcs or edges that may be open, with their digits in front.
    edges: int  # From here on, for `open_edges`.
    tail: Pointer
    head: Pointer
    passed: Pointer  # The edges that may be open in some replicate that shares their draws,
    draws: Pointer  # and those draws.
    status: Pointer  # The number of that group of replicates, and of those edges.


def _scales(plan: Lowered[FirstPassage], move: int) -> np.ndarray:
    sojourns, items = plan.law.sojourns, 2 * plan.topology.num_edges
    items = items if move < plan.law.model.contacts else plan.nodes
    return BroadcastArray(sojourns.scales, sojourns.scale_at, sojourns.stride).of(move, items)


def is_mutual(plan: Lowered[FirstPassage], source: int) -> bool:
    """Whether both directions of an edge are always open together, and all paths are alike."""
    model, sojourns, scales = plan.law.model, plan.law.sojourns, _scales(plan, 0)
    if plan.topology.directed or model.contacts > 1 or source != model.contact[0]:
        return False
    if sojourns.stays.timed or sojourns.num_apart or any(plan.process.drawn_traits):
        return False
    if len(scales) > 1 and (scales[::2] != scales[1::2]).any():
        return False
    state = model.target[0]
    while len(moves := range(*model.own_start[state : state + 2])) == 1:
        lengths = _scales(plan, moves[0])
        if state == source:
            table = sojourns.tables[sojourns.table[moves[0]]]
            is_fixed = (
                not lengths.any()
                if sojourns.stepped
                else np.ptp(table[:, 0]) == 0 == np.ptp(lengths)
            )
            return bool(is_fixed and model.cases >> source & 1)
        if np.isinf(lengths).any():
            return False
        state = model.target[moves[0]]
    return bool(state == source and not moves and model.cases >> source & 1)


def open_arcs_of(plan: Lowered[FirstPassage], source: int, mutual: bool) -> OpenArcs:
    model, net = plan.law.model, plan.topology
    least = np.zeros(model.states)
    # With these, an edge's own number cannot show that an arc is open.
    is_unsure = plan.law.sojourns.num_apart or any(plan.process.drawn_traits)
    with np.errstate(divide="ignore"):
        for move in range(0 if is_unsure else model.contacts):
            least[model.contact[move]] = 1 / _scales(plan, move).max()
    return OpenArcs(
        source=source,
        least_rate=least,
        state=np.zeros(plan.nodes, np.int8),
        near=np.empty((net.num_edges if mutual else plan.nodes) + 1, np.int64),
        edges=net.num_edges,
        tail=net.tail,
        head=net.head,
        passed=np.empty(net.num_edges * mutual + 1, np.int32),
        draws=np.empty(net.num_edges * mutual + 1, np.int64),
        status=np.array([-1, 0]),
    )


@inline
def _rising(sojourns: Sojourns, digits: int) -> int:
    """In continuous time, those of the upper half fall as the wait grows."""
    return digits if sojourns.stepped or digits < 32768 else 98303 - digits


@helper
def _path_and_bounds(
    model: TransitionTable,
    sojourns: Sojourns,
    path: NodePath,
    live: OpenArcs,
    replicate: int,
    node: int,
    state: int,
) -> tuple[int, int, int, int]:
    """A path's stays and traits, and the digits below which an arc is surely open, or may be."""
    count, most = node_paths.draw_path(model, sojourns, path, replicate, node, state)
    least, traits, has_acted = 0.0, 0, False
    for stay in range(count):
        no_unroll()
        own = path.state[stay]
        traits |= IS_CASE * (model.cases >> own & 1)
        if own == live.source and not has_acted:
            traits |= IS_TYPICAL
        has_acted |= sojourns.top_rate[own] > 0 or traits & IS_CASE > model.cases >> live.source & 1
        if live.least_rate[own] > 0 and path.length[stay] > 0:
            least += path.length[stay] * live.least_rate[own]
    share = 1.0 if math.isnan(most) else -math.expm1(-most)
    sure = share if least * _SLACK >= most else -math.expm1(-least)
    return count, traits, int(sure / _SLACK**2 * 65536) - 2, int(share * _SLACK * 65536) + 2


@inline
def open_arcs(
    model: TransitionTable,
    sojourns: Sojourns,
    path: NodePath,
    live: OpenArcs,
    replicate: int,
    node: int,
    state: int,
    heads: Pointer,
    end: int,
) -> tuple[int, int]:
    """Append the heads of a node's open arcs. Returns the new end, and the traits of its path."""
    count, traits, sure, possible = _path_and_bounds(
        model, sojourns, path, live, replicate, node, state
    )
    near = 0
    for arc in range(np.int64(path.start[node]), path.start[node + 1]):
        no_unroll()
        digits = _rising(
            sojourns, node_paths.rough_number(sojourns, path, replicate, path.slot[arc] >> 1)
        )
        live.near[near] = digits << 32 | arc
        near += digits < possible
    for i in range(near):
        no_unroll()
        arc = live.near[i] & 0xFFFFFFFF
        heads[end] = head = path.neighbour[arc]
        if live.state[head] == 0 and (
            live.near[i] >> 32 < sure
            or node_paths.crossing(
                model, sojourns, path, count, replicate, np.int64(path.slot[arc]), 0
            )
            < np.inf
        ):
            end += 1
    return end, traits


@inline
def _prefilter(sojourns: Sojourns, path: NodePath, live: OpenArcs, possible: int) -> int:
    key, count = path.keys[_HIGH if sojourns.stepped else INFECT], 0
    for edge in range(live.edges):
        no_unroll()
        live.passed[count] = edge
        live.draws[count] = draw = np.int64(child(key, edge))
        least = _rising(sojourns, draw >> 48 & 0xFFFF)
        if sojourns.stepped:
            least = min(min(least, draw >> 32 & 0xFFFF), min(draw >> 16 & 0xFFFF, draw & 0xFFFF))
        count += least < possible
    return count


@helper
def open_edges(
    model: TransitionTable, sojourns: Sojourns, path: NodePath, live: OpenArcs, replicate: int
) -> int:
    """Where arcs are mutual: list the open edges in `OpenArcs.near`, and return their number."""
    count, _, sure, possible = _path_and_bounds(
        model, sojourns, path, live, replicate, 0, live.source
    )
    group = replicate // waits.SHARING if sojourns.stepped else replicate
    if live.status[_GROUP] != group:
        live.status[_GROUP], live.status[_PASSED] = (
            group,
            _prefilter(sojourns, path, live, possible),
        )
    shift, near, end = replicate % waits.SHARING * 16 if sojourns.stepped else 48, 0, 0
    for i in range(live.status[_PASSED]):
        digits = _rising(sojourns, live.draws[i] >> shift & 0xFFFF)
        live.near[near] = digits << 32 | live.passed[i]
        near += digits < possible
    for i in range(near):
        no_unroll()
        digits, edge = live.near[i] >> 32, live.near[i] & 0xFFFFFFFF
        live.near[end] = edge
        if (
            digits < sure
            or node_paths.crossing(model, sojourns, path, count, replicate, 2 * edge, 0) < np.inf
        ):
            end += live.state[live.tail[edge]] | live.state[live.head[edge]] == 0
    return end
