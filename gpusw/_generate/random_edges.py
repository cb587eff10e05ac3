"""The edges of the random models that have no lattice."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpusw._generate import samplers
from gpusw._generate.lattices import lattice, reserve, table_edges
from gpusw._generate.recipes import BATCHERS
from gpusw.errors import GpuswError
from gpusw.network.labels import Labels
from gpusw.network.simplify import edge_keys, simplify
from gpusw.network.topology import Indices, Topology, row_of_arcs

Ends = tuple[NDArray[Any], NDArray[Any]]


def independent(n: int, lam: float, keys: ArrayLike) -> Indices:
    """[2, edges]: each pair with chance lam / (n - 1), in a network for each key, side by side."""
    keys = np.array(keys, np.uint64, ndmin=1)
    reserve(n, expected := len(keys) * n * lam / 2)
    room, count = int(expected + 4 * math.sqrt(expected)) + 1, -1
    while count < 0:
        ends = np.empty((room, 2), np.int32)
        count = samplers.link_pairs(n, float(lam) / max(n - 1, 1), keys, ends, np.empty(62))
        room *= 2
    return ends[:count].T


def swapped(topology: Topology, attempts: int, key: np.uint64) -> Ends:
    arcs = topology.outgoing
    neighbour, owner = arcs.neighbour.copy(), row_of_arcs(arcs.start)
    down = np.flatnonzero(owner > neighbour)
    up = np.flatnonzero(owner < neighbour)[arcs.edge[down]]  # Upward arcs are in the edges' order.
    twin = np.empty_like(neighbour)
    twin[down], twin[up] = up, down
    for first in range(0, attempts if len(twin) else 0, 1 << 20):  # In pieces, for Ctrl-C.
        samplers.swap_edges(
            arcs.start, neighbour, twin, key, first, min(first + (1 << 20), attempts)
        )
    return owner[owner < neighbour], neighbour[owner < neighbour]


def halve(total: int) -> int:
    """The number of edges, from the sum of the degrees."""
    if total % 2:
        raise GpuswError(f"the degrees add up to {total}, which is odd; change one of them by 1")
    return total // 2


def with_degrees(degrees: NDArray[np.integer], key: np.uint64) -> Ends:
    n, total, degrees = len(degrees), int(degrees.sum()), degrees.astype(np.int32)
    reserve(n, total // 2)
    if total > n * (n - 1) // 2:  # Most swaps would be refused, so draw the missing edges.
        linked = np.triu(np.ones((n, n), bool), 1)
        linked[with_degrees(n - 1 - degrees, key)] = False
        tail, head = np.nonzero(linked)
        return tail, head
    order, ends = np.argsort(-degrees, kind="stable"), np.empty((total // 2, 2), np.int32)
    if not samplers.havel_hakimi(degrees[order], ends):
        raise GpuswError("no simple network has these degrees; make them less unequal")
    topology = simplify(Labels(range(n)), order[ends[:, 0]], order[ends[:, 1]]).topology
    return swapped(topology, 10 * len(ends) + 1000, key)


def small_worlds(
    keys: NDArray[np.uint64],
    n: int,
    d: int,
    lam: float,
    dim: int = 1,
    torus: bool = False,
    neighbourhood: str = "iontw",
) -> Topology:
    """One `graphs.small_world` for each key, side by side. The lattice is sorted only once."""
    heads = lattice(n, d, dim, torus, neighbourhood).heads
    n, own = len(heads), np.sort(edge_keys(*table_edges(heads)))
    bases = np.arange(len(keys)) * n
    near = np.add.outer(edge_keys(bases, bases), own).ravel()
    far = np.sort(edge_keys(*independent(n, lam, keys)))
    far = far[~np.isin(far - (far >> 32) // n * n * (2**32 + 1), own)]
    both = np.insert(near, np.searchsorted(near, far), far)
    return Topology(n * len(keys), (both >> 32).astype(np.int32), both.astype(np.int32))


BATCHERS["small-world"] = small_worlds
BATCHERS["erdos-renyi"] = lambda keys, n, lam: small_worlds(keys, n, 0, lam)
