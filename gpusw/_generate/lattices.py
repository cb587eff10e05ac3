"""Lattices as tables: row u lists the nodes that u's own edges lead to, and -1 for none."""

import numpy as np

from gpusw import _memory
from gpusw._simplify import check_size
from gpusw._topology import Indices


def reserve(nodes: int, edges: float) -> None:
    """Refuse a network that is too large, before any of it is made."""
    check_size(nodes, int(edges))
    _memory.require(int(40 * edges) + 16 * nodes, "this network", "make it smaller")


def ring(n: int, reach: int) -> Indices:
    reserve(n, n * reach)
    heads = np.add.outer(np.arange(n), np.arange(1, reach + 1)).astype(np.int32)
    heads[n - reach :] %= n
    return heads


def table_edges(heads: Indices) -> tuple[Indices, Indices]:
    """Every entry of the table as (tail, head), the empty ones included."""
    return np.repeat(np.arange(len(heads), dtype=np.int32), heads.shape[1]), heads.ravel()
