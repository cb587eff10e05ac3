"""From a replicate's open arcs to the graph of their strong components."""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.answers import Graphs
from gpusw.engines.cpu.routes.live_edges.open_arcs import (
    IS_CASE,
    IS_TYPICAL,
    OpenArcs,
    open_arcs,
    open_edges,
)
from gpusw.engines.cpu.shared.simd import Pointer, lazy_zeros, no_unroll
from gpusw.engines.table.laws import Sojourns, TransitionTable
from gpusw.engines.table.node_paths import NodePath

_DONE = 2**31 - 1


class Sample(NamedTuple):
    nodes: int
    start: Pointer  # The open arcs.
    heads: Pointer
    traits: Pointer
    low: Pointer  # From here on, Tarjan's search. This is 0 until a node is found.
    found: Pointer
    next_arc: Pointer
    path: Pointer
    waiting: Pointer  # The nodes that have no component yet.


def sample_of(nodes: int, arcs: int) -> Sample:
    start, low, found, next_arc, path, waiting = np.zeros((6, nodes + 1), np.int32)
    return Sample(
        nodes=nodes,
        start=start,
        heads=lazy_zeros(arcs + 1, np.int32),
        traits=np.zeros(nodes, np.uint8),
        low=low,
        found=found,
        next_arc=next_arc,
        path=path,
        waiting=waiting,
    )


@helper
def join_edges(
    model: TransitionTable,
    sojourns: Sojourns,
    path: NodePath,
    live: OpenArcs,
    sample: Sample,
    graphs: Graphs,
    row: int,
    replicate: int,
) -> None:
    """Where arcs are mutual, the components have none between them."""
    parent, first, count = sample.low, graphs.first[row], 0
    for node in range(sample.nodes):
        parent[node] = node
    for i in range(open_edges(model, sojourns, path, live, replicate)):
        u, v = live.tail[live.near[i]], live.head[live.near[i]]
        while parent[u] != parent[v]:  # By splicing, as in `Topology.component`.
            u, v = (v, u) if parent[u] < parent[v] else (u, v)
            parent[u], u = parent[v], parent[u]
    for node in range(sample.nodes):
        no_unroll()
        is_new, at = parent[node] == node, row * sample.nodes
        graphs.component[at + node] = count  # A root reads this back, which spares a branch.
        own = graphs.component[at + parent[node]]
        graphs.component[at + node], count = own, count + is_new
        graphs.weight[first + own] += live.state[node] == 0
        sample.traits[node] = (IS_CASE | IS_TYPICAL) * (live.state[node] == 0)
    graphs.first[row + 1] = first + count


@inline
def _close(sample: Sample, graphs: Graphs, row: int, root: int, waiting: int) -> int:
    """The waiting nodes from the root on are a component. Returns how many still wait."""
    at, place, bottom = row * sample.nodes, graphs.first[row + 1], waiting - 1
    own, end = place - graphs.first[row], graphs.start[place]
    while sample.waiting[bottom] != root:
        bottom -= 1
    for i in range(bottom, waiting):
        no_unroll()
        graphs.component[at + sample.waiting[i]], sample.low[sample.waiting[i]] = own, _DONE
        graphs.weight[place] += sample.traits[sample.waiting[i]] & IS_CASE
    for i in range(bottom, waiting):
        no_unroll()
        for arc in range(sample.start[sample.waiting[i]], sample.start[sample.waiting[i] + 1]):
            no_unroll()
            target = graphs.component[at + sample.heads[arc]]
            is_repeat = end > graphs.start[place] and graphs.target[end - 1] == target
            graphs.target[end] = target
            end += target != own and not is_repeat
    graphs.start[place + 1], graphs.first[row + 1] = end, place + 1
    return bottom


@helper
def condense(
    model: TransitionTable,
    sojourns: Sojourns,
    path: NodePath,
    live: OpenArcs,
    sample: Sample,
    graphs: Graphs,
    row: int,
    replicate: int,
) -> None:
    end = 0
    for node in range(sample.nodes):
        traits = 0
        if live.state[node] == 0:
            end, traits = open_arcs(
                model,
                sojourns,
                path,
                live,
                replicate,
                node,
                model.target[0],
                sample.heads,
                end,
            )
        sample.start[node + 1], sample.traits[node], sample.low[node] = end, traits, 0
    graphs.first[row + 1], found, waiting = graphs.first[row], 0, 0
    for root in range(sample.nodes):
        sample.path[0], depth = root, 0 if sample.low[root] == 0 else -1
        while depth >= 0:
            node = sample.path[depth]
            if sample.low[node] == 0:
                found += 1
                sample.low[node] = sample.found[node] = found
                sample.next_arc[node], sample.waiting[waiting] = sample.start[node], node
                waiting += 1
            arc, low = sample.next_arc[node], sample.low[node]
            while arc < sample.start[node + 1] and sample.low[sample.heads[arc]]:
                arc, low = arc + 1, min(low, sample.low[sample.heads[arc]])
            sample.next_arc[node], sample.low[node] = arc, low
            if arc < sample.start[node + 1]:
                depth += 1
                sample.path[depth] = sample.heads[arc]
                continue
            depth -= 1
            if low == sample.found[node]:
                waiting = _close(sample, graphs, row, node, waiting)
