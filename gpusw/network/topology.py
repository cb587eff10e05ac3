"""A network's structure as the plain arrays that compiled code reads."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.jit import kernel

# These keep node * 8 and every arc's index within int32.
MAX_NODES = 250_000_000
MAX_EDGES = 1_000_000_000

Indices = NDArray[np.int32]


class Arcs(NamedTuple):
    """Compressed rows: row u is ``start[u]:start[u + 1]``, sorted by neighbour."""

    start: Indices
    neighbour: Indices
    edge: Indices


@dataclass(frozen=True, eq=False)
class Topology:
    """Edges sorted by (tail, head), without loops or repeats; tail < head unless directed."""

    num_nodes: int
    tail: Indices
    head: Indices
    directed: bool = False

    @property
    def num_edges(self) -> int:
        return len(self.tail)

    @functools.cached_property
    def degrees(self) -> NDArray[np.int64]:
        """The number of edges at each node, in either direction."""
        return self._count(self.head) + np.diff(self.edge_start)

    def _count(self, ends: Indices) -> NDArray[np.int64]:
        counts = np.zeros(self.num_nodes, np.int64)
        _count_into(ends, counts)  # np.bincount would first copy them to 64 bits.
        return counts

    @functools.cached_property
    def edge_start(self) -> Indices:
        """The edges whose tail is u are ``edge_start[u]:edge_start[u + 1]``."""
        return row_starts(self._count(self.tail))

    @functools.cached_property
    def outgoing(self) -> Arcs:
        if self.directed:
            return Arcs(self.edge_start, self.head, np.arange(self.num_edges, dtype=np.int32))
        start = row_starts(self.degrees)
        arcs = Arcs(start, *np.empty((2, 2 * self.num_edges), np.int32))
        _fill_rows(self.tail, self.head, start.copy(), arcs.neighbour, arcs.edge)
        return arcs

    @functools.cached_property
    def incoming_slot(self) -> Indices:
        """For each incoming arc, twice its edge; plus 1 if it comes from that edge's head."""
        arcs = self.incoming
        return (2 * arcs.edge + (self.tail[arcs.edge] != arcs.neighbour)).astype(np.int32)

    @property
    def outgoing_slot(self) -> Indices:
        """The same for each outgoing arc."""
        return 2 * self.outgoing.edge if self.directed else self.incoming_slot ^ 1

    @functools.cached_property
    def component(self) -> Indices:
        """Each node's component, ignoring directions. They are numbered by their first nodes."""
        component = np.arange(self.num_nodes, dtype=np.int32)
        _join_components(self.tail, self.head, component)
        return component

    @functools.cached_property
    def incoming(self) -> Arcs:
        if not self.directed:
            return self.outgoing
        order = np.argsort(self.head, kind="stable").astype(np.int32)
        start = row_starts(self._count(self.head))
        return Arcs(start, self.tail[order], order)


def row_starts(lengths: NDArray[np.integer]) -> Indices:
    start = np.zeros(len(lengths) + 1, np.int32)
    np.cumsum(lengths, out=start[1:])
    return start


def row_of_arcs(start: Indices) -> Indices:
    return np.repeat(np.arange(len(start) - 1, dtype=np.int32), np.diff(start))


@kernel
def _count_into(ends: Indices, counts: NDArray[np.int64]) -> None:
    for e in range(len(ends)):
        counts[np.uint32(ends[e])] += 1


@kernel
def _fill_rows(
    tail: Indices, head: Indices, free: Indices, neighbour: Indices, edge: Indices
) -> None:
    # The edges are sorted, so each row fills in sorted order.
    for e in range(len(tail)):
        u, v = np.uint32(tail[e]), np.uint32(head[e])
        out, back = np.uint32(free[u]), np.uint32(free[v])
        neighbour[out], edge[out], free[u] = v, e, out + 1
        neighbour[back], edge[back], free[v] = u, e, back + 1


@kernel
def _join_components(tail: Indices, head: Indices, parent: Indices) -> None:
    # Union-find by splicing. A parent is always a lower node, so one last pass can number them.
    for e in range(len(tail)):
        u, v = tail[e], head[e]
        while parent[u] != parent[v]:
            if parent[u] < parent[v]:
                u, v = v, u
            above = parent[u]
            parent[u] = parent[v]
            u = above
    count = 0
    for node in range(len(parent)):
        if parent[node] == node:
            parent[node] = count
            count += 1
        else:
            parent[node] = parent[parent[node]]
