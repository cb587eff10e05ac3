"""Lattices as tables: row u lists the nodes that u's own edges lead to, and -1 for none."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks, memory
from gpusw.errors import GpuswError
from gpusw.network.simplify import check_size
from gpusw.network.topology import MAX_NODES, Indices


def footprint(nodes: int, edges: float) -> int:
    """The bytes that a network takes, at most, while it is built and used."""
    return int(40 * edges) + 16 * nodes


def reserve(nodes: int, edges: float) -> None:
    """Refuse a network that is too large, before any of it is made."""
    check_size(nodes, int(edges))
    memory.require(footprint(nodes, edges), "this network", "make it smaller")


def ring(n: int, reach: int) -> Indices:
    reserve(n, n * reach)
    heads = np.add.outer(np.arange(n), np.arange(1, reach + 1)).astype(np.int32)
    heads[n - reach :] %= n
    return heads


class Lattice(NamedTuple):
    heads: Indices
    positions: NDArray[np.float64] | None = None
    space: dict[str, Any] | None = None


def _offsets(d: int, neighbourhood: str) -> tuple[int, list[tuple[int, int]]]:
    """The reach, and one of each opposite pair of (row, column) steps, nearest first."""
    manhattan = neighbourhood == "manhattan" or (neighbourhood == "iontw" and d < 2)
    reach = d - 1 if neighbourhood == "iontw" and d >= 2 else d
    steps = [(r, c) for r in range(reach + 1) for c in range(-reach, reach + 1) if (r, c) > (0, 0)]
    steps = [(r, c) for r, c in steps if not manhattan or r + abs(c) <= reach]
    return reach, sorted(steps, key=lambda step: (step[0] ** 2 + step[1] ** 2, step))


def _shape(n: int) -> tuple[int, int]:
    rows = next(r for r in range(math.isqrt(n), 0, -1) if n % r == 0)
    return rows, n // rows


def check(n: int, d: int, dim: int, torus: bool, neighbourhood: str) -> tuple[int, int]:
    """The rows and columns of the lattice's table."""
    n, d = checks.integer("n", n, 1, MAX_NODES), checks.integer("d", d, 0, 10**9)
    checks.choice("neighbourhood", neighbourhood, ("iontw", "manhattan", "chebyshev"))
    checks.boolean("torus", torus)
    if checks.integer("dim", dim, 1, 2) == 1:
        if 2 * d >= n:
            raise GpuswError(f"a ring of {n} has no room for d={d}; use at most {(n - 1) // 2}")
        return n, d
    check_size(n, max(n, 100) * d * d)  # Before listing the offsets, of which there are more.
    (rows, columns), (reach, offsets) = _shape(n), _offsets(d, neighbourhood)
    if torus and 2 * reach >= rows:
        raise GpuswError(
            f"a torus of {rows} by {columns} has no room for d={d}; lower d, or use a square n"
        )
    return n, len(offsets)


def lattice(n: int, d: int, dim: int, torus: bool, neighbourhood: str) -> Lattice:
    n, laps = check(n, d, dim, torus, neighbourhood)
    if dim == 1:
        return Lattice(ring(n, laps))
    reserve(n, n * laps)
    (rows, columns), (_, offsets) = _shape(n), _offsets(int(d), neighbourhood)
    row, column = np.divmod(np.arange(n), columns)
    heads = np.empty((n, len(offsets)), np.int32)
    for lap, (down, right) in enumerate(offsets):
        r, c = row + down, column + right
        inside = torus or (r < rows) & (c >= 0) & (c < columns)
        heads[:, lap] = np.where(inside, r % rows * columns + c % columns, -1)
    space = {"sides": [columns - (not torus), rows - (not torus)], "torus": bool(torus)}
    return Lattice(heads, np.stack((column, row), axis=1, dtype=np.float64), space)


def table_edges(heads: Indices) -> tuple[NDArray[Any], NDArray[Any]]:
    """(tail, head) of the entries that are not empty, row by row."""
    tail, head = np.repeat(np.arange(len(heads), dtype=np.int32), heads.shape[1]), heads.ravel()
    return (tail, head) if head.min(initial=0) >= 0 else (tail[head >= 0], head[head >= 0])
