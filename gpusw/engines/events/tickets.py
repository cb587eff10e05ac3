"""The arcs of contact clocks, in the form in which an attempt draws one.

An attempt takes one of its tail's *tickets*, each with the same chance. An arc with no weight has
one ticket. An arc with a weight has one for each mean weight of its tail's arcs, rounded up. So
however uneven small chances are, at least half of the attempts pass the test of their level.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.caching import once_per_object
from gpusw.engines.events.law import ArcSet, StepEvents
from gpusw.engines.plan import Lowered
from gpusw.engines.table.laws import Floats
from gpusw.errors import GpuswError
from gpusw.network.topology import Indices, Topology, row_of_arcs, row_starts

_ROUNDING = 1e-9  # So that equal weights get one ticket each, whatever their sum rounds to.


class Tickets(NamedTuple):
    rows: int  # In each set: the nodes, and one more.
    start: Indices  # [set, row]: the tickets of node v are ``start[s, v]:start[s, v + 1]``.
    head: Indices
    weighted: int  # The sets with weights, for which the rest is.
    weight: Floats  # By ticket: that of its arc,
    copies: NDArray[np.float32]  # and the tickets of its arc.
    top: Floats  # [set, row]: the highest weight.
    share: NDArray[np.float32]  # [set, row]: the highest weight for a ticket, over `top`.


@once_per_object
def _layers_of(net: Topology) -> dict[int, tuple[Indices, Topology]]:
    return {}


def _arcs(net: Topology, edges: Indices | None) -> Topology:
    """A layer is kept with its network, as one replicate takes less time than sorting its arcs."""
    if edges is None:
        return net
    known = _layers_of(net)
    if id(edges) not in known:  # The edges are kept too, so that no others can take their id.
        layer = Topology(net.num_nodes, net.tail[edges], net.head[edges], net.directed)
        known[id(edges)] = edges, layer
    return known[id(edges)][1]


def _plain(start: Indices, head: Indices) -> Tickets:
    doubles, singles = np.empty(0), np.empty(0, np.float32)
    return Tickets(len(start), start, head, 0, doubles, singles, doubles, singles)


def _by_weight(start: Indices, head: Indices, weight: Floats) -> Tickets:
    rows, tail = len(start), row_of_arcs(start)
    mean = np.bincount(tail, weight, rows) / np.bincount(tail[weight > 0], minlength=rows).clip(1)
    shares = np.divide(weight, mean[tail], out=np.zeros_like(weight), where=weight > 0)
    copies = np.ceil(shares * (1 - _ROUNDING)).astype(np.int64)
    top, unit = np.zeros((2, rows))
    np.maximum.at(top, tail, weight)
    np.maximum.at(unit, tail, weight / copies.clip(1))
    return Tickets(
        rows=rows,
        start=row_starts(np.bincount(tail, copies, rows - 1).astype(np.int64)),
        head=head.repeat(copies),
        weighted=1,
        weight=weight.repeat(copies),
        copies=copies.astype(np.float32).repeat(copies),
        top=top,
        share=np.divide(unit, top, out=np.ones(rows), where=top > 0).astype(np.float32),
    )


def _of_set(net: Topology, nodes: int, arcs: ArcSet) -> Tickets:
    """The topology may be several networks of so many nodes, and each has its own world."""
    if arcs.from_world:
        start = -(-np.arange(net.num_nodes + 1, dtype=np.int32) // nodes) * nodes
        return _plain(start, np.arange(net.num_nodes, dtype=np.int32))
    layer = _arcs(net, arcs.edges)
    start, head, _ = layer.outgoing
    if arcs.weights is None:
        return _plain(start, head)
    weights = arcs.weights if arcs.edges is None else arcs.weights.reshape(-1, 2)[arcs.edges]
    return _by_weight(start, head, weights.ravel()[layer.outgoing_slot])


@once_per_object
def tickets_of(plan: Lowered[StepEvents]) -> Tickets:
    sets = [_of_set(plan.topology, plan.nodes, arcs) for arcs in plan.law.arc_sets]
    if len(sets) == 1:
        return sets[0]
    firsts = np.cumsum([0, *(len(each.head) for each in sets)]).tolist()
    if firsts[-1] >= 2**31:
        raise GpuswError("the events method cannot number so many arcs; use another method")
    by_ticket_or_row = ("head", "weight", "copies", "top", "share")
    return Tickets(
        rows=sets[0].rows,
        start=np.concatenate(
            [each.start + first for each, first in zip(sets, firsts, strict=False)]
        ),
        weighted=sum(each.weighted for each in sets),
        **{
            name: np.concatenate([getattr(each, name) for each in sets])
            for name in by_ticket_or_row
        },
    )
