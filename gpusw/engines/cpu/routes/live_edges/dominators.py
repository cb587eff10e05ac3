"""The cases that each node's immunity would spare: its subtree among an outbreak's dominators.

The outbreak is searched depth first from a root above all who start infected, drawing arcs as it
goes. Everything is then by the order of finding, with the root as 0. The dominators come from the
semi-NCA method of Georgiadis, Tarjan and Werneck, J. Graph Algorithms Appl. 10, 69 (2006).
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.routes.live_edges.open_arcs import IS_CASE, OpenArcs, open_arcs
from gpusw.engines.cpu.shared.simd import Pointer, lazy_zeros, no_unroll
from gpusw.engines.table.laws import Sojourns, TransitionTable
from gpusw.engines.table.node_paths import NodePath


class Tree(NamedTuple):
    place: Pointer  # By node: 0 until it is found.
    node: Pointer
    parent: Pointer  # In the search; later, the immediate dominator.
    weight: Pointer
    next_arc: Pointer
    last_arc: Pointer
    heads: Pointer  # By arc: its head, and once it has been followed, its tail's place.
    other_arc: Pointer  # By arc: the one into the same head that came before it, or -1.
    arc_in: Pointer
    semi: Pointer
    least: Pointer  # The least `semi` on the way up to its `ancestor`.
    ancestor: Pointer
    path: Pointer


def tree_of(nodes: int, arcs: int) -> Tree:
    by_arc = ("heads", "other_arc")
    return Tree._make(
        lazy_zeros(nodes + arcs * (name in by_arc) + 1, np.int32) for name in Tree._fields
    )


@inline
def _search(
    model: TransitionTable,
    sojourns: Sojourns,
    path: NodePath,
    live: OpenArcs,
    tree: Tree,
    replicate: int,
    roots: int,
) -> int:
    """From the nodes at the front of `Tree.heads`. Returns the number of places."""
    at, count, end = 0, 1, roots
    tree.next_arc[0], tree.last_arc[0], tree.parent[0], tree.weight[0] = 0, roots, -1, 0
    while at >= 0:
        arc = tree.next_arc[at]
        if arc == tree.last_arc[at]:
            at = int(tree.parent[at])
            continue
        head, tree.next_arc[at] = np.int64(tree.heads[arc]), arc + 1
        tree.heads[arc] = at
        if tree.place[head]:
            tree.other_arc[arc], tree.arc_in[tree.place[head]] = tree.arc_in[tree.place[head]], arc
            continue
        tree.place[head], tree.node[count], tree.parent[count] = count, head, at
        tree.arc_in[count], tree.next_arc[count] = -1, end
        state = np.int64(live.state[head]) or model.target[0]
        end, traits = open_arcs(
            model, sojourns, path, live, replicate, head, state, tree.heads, end
        )
        tree.last_arc[count], tree.weight[count] = end, traits & IS_CASE
        at, count = count, count + 1
    return count


@inline
def _least_above(tree: Tree, at: int, done: int) -> int:
    """On the way up through the places above `done`, which it shortens."""
    depth = 0
    while tree.ancestor[at] > done:
        tree.path[depth], at, depth = at, int(tree.ancestor[at]), depth + 1
    for i in range(depth - 1, -1, -1):
        no_unroll()
        below = tree.path[i]
        tree.least[below] = min(tree.least[below], tree.least[at])
        tree.ancestor[below], at = tree.ancestor[at], int(below)
    return tree.least[at]


@helper
def shield(
    model: TransitionTable,
    sojourns: Sojourns,
    path: NodePath,
    live: OpenArcs,
    tree: Tree,
    replicate: int,
    roots: int,
    spared: Pointer,
) -> int:
    """Adds to `spared`, and returns the outbreak's size."""
    count = _search(model, sojourns, path, live, tree, replicate, roots)
    for at in range(count - 1, 0, -1):
        semi, arc = tree.parent[at], tree.arc_in[at]
        while arc >= 0:
            tail = np.int64(tree.heads[arc])
            semi = min(semi, tail if tail <= at else _least_above(tree, tail, at))
            arc = tree.other_arc[arc]
        tree.semi[at] = tree.least[at] = semi
        tree.ancestor[at] = tree.parent[at]
    for at in range(1, count):
        while tree.parent[at] > tree.semi[at]:
            tree.parent[at] = tree.parent[tree.parent[at]]
    for at in range(count - 1, 0, -1):
        no_unroll()
        node = tree.node[at]
        tree.weight[tree.parent[at]] += tree.weight[at]
        spared[node] += tree.weight[at] * (live.state[node] == 0)
        tree.place[node] = 0
    return tree.weight[0]
