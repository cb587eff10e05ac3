"""Lattices as tables: row u lists the nodes that u's own edges lead to, and -1 for none."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw import _checks, _memory
from gpusw._simplify import check_size
from gpusw._topology import MAX_NODES, Indices
from gpusw.errors import GpuswError


def reserve(nodes: int, edges: float) -> None:
    """Refuse a network that is too large, before any of it is made."""
    check_size(nodes, int(edges))
    _memory.require(int(40 * edges) + 16 * nodes, "this network", "make it smaller")


def ring(n: int, reach: int) -> Indices:
    reserve(n, n * reach)
    heads = np.add.outer(np.arange(n), np.arange(1, reach + 1)).astype(np.int32)
    heads[n - reach :] %= n
    return heads


class Lattice(NamedTuple):
    heads: Indices
    positions: NDArray[np.float64] | None = None


def _offsets(d: int, neighbourhood: str) -> tuple[int, list[tuple[int, int]]]:
    """The reach, and one of each opposite pair of (row, column) steps, nearest first."""
    manhattan = neighbourhood == "manhattan" or (neighbourhood == "iontw" and d < 2)
    reach = d - 1 if neighbourhood == "iontw" and d >= 2 else d
    steps = [(r, c) for r in range(reach + 1) for c in range(-reach, reach + 1) if (r, c) > (0, 0)]
    steps = [(r, c) for r, c in steps if not manhattan or r + abs(c) <= reach]
    return reach, sorted(steps, key=lambda step: (step[0] ** 2 + step[1] ** 2, step))


def lattice(n: int, d: int, dim: int, torus: bool, neighbourhood: str) -> Lattice:
    n, d = _checks.integer("n", n, 1, MAX_NODES), _checks.integer("d", d, 0, 10**9)
    _checks.choice("neighbourhood", neighbourhood, ("iontw", "manhattan", "chebyshev"))
    if torus not in (True, False):
        raise GpuswError(f"torus must be true or false, got {_checks.show(torus)}")
    if _checks.integer("dim", dim, 1, 2) == 1:
        if 2 * d >= n:
            raise GpuswError(f"a ring of {n} has no room for d={d}; use at most {(n - 1) // 2}")
        return Lattice(ring(n, d))
    rows = next(r for r in range(math.isqrt(n), 0, -1) if n % r == 0)
    columns = n // rows
    reserve(n, n * 2 * d * (d + 1))
    reach, offsets = _offsets(d, neighbourhood)
    if torus and 2 * reach >= rows:
        raise GpuswError(
            f"a torus of {rows} by {columns} has no room for d={d}; lower d, or use a square n"
        )
    row, column = np.divmod(np.arange(n), columns)
    heads = np.empty((n, len(offsets)), np.int32)
    for lap, (down, right) in enumerate(offsets):
        r, c = row + down, column + right
        inside = torus or (r < rows) & (c >= 0) & (c < columns)
        heads[:, lap] = np.where(inside, r % rows * columns + c % columns, -1)
    return Lattice(heads, np.stack((column, row), axis=1, dtype=np.float64))


def table_edges(heads: Indices) -> tuple[NDArray[Any], NDArray[Any]]:
    """(tail, head) of the entries that are not empty, row by row."""
    tail, head = np.repeat(np.arange(len(heads), dtype=np.int32), heads.shape[1]), heads.ravel()
    return (tail, head) if head.min(initial=0) >= 0 else (tail[head >= 0], head[head >= 0])
