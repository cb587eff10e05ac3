"""Check a generator's parameters, and say how large its network is, without building it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._generate import lattices, random_edges
from gpusw._generate.recipes import Recipe, size_of
from gpusw._support import checks
from gpusw.convert import as_network
from gpusw.errors import GpuswError
from gpusw.network import values
from gpusw.network.attributes import Attributes
from gpusw.network.labels import Labels
from gpusw.network.topology import MAX_NODES


class Size(NamedTuple):
    """`edges` may be an expectation, or a little too high."""

    nodes: int
    edges: float
    # If all networks of the recipe have attributes or layers: gives those, and the layers' names.
    outline: Callable[[], tuple[Attributes, tuple[str, ...]]] | None = None


def _nodes(n: int, least: int = 1) -> int:
    return checks.integer("n", n, least, MAX_NODES)


def ring(n: int, k: int, p: float = 0) -> Size:
    n, k = _nodes(n), checks.integer("k", k)
    if k % 2:
        raise GpuswError(f"k must be even, got {k}; use {k - 1} or {k + 1}")
    if k >= n:
        raise GpuswError(f"k must be less than n={n}, got {k}; use at most {(n - 1) // 2 * 2}")
    checks.probability("p", p)
    return Size(n, n * k // 2)


def independent(n: int, lam: float) -> Size:
    n = _nodes(n)
    return Size(n, n * checks.real("lam", lam, 0, n - 1, "a mean degree") / 2)


def lattice(
    n: int, d: int, torus: bool, neighbourhood: str, dim: int = 2, p: float = 0, lam: float = 0
) -> Size:
    n, laps = lattices.check(n, d, dim, torus, neighbourhood)
    checks.probability("p", p)
    return Size(n, n * laps + independent(n, lam).edges)


def degrees_of(degrees: Any) -> NDArray[np.int64]:
    """Those with labels are matched to the nodes 0 to n - 1."""
    given = values.numbers("degrees", values.keyed(degrees), "in a list")
    if not len(given.values) or (given.values % 1).any():
        raise GpuswError(f"degrees must be a list of whole numbers, got {checks.show(degrees)}")
    return values.on_nodes("degrees", given, Labels(range(len(given.values)))).astype(np.int64)


def degree_sequence(degrees: Sequence[int]) -> Size:
    wanted = degrees_of(degrees)
    for extreme in (wanted.min(), wanted.max()):
        checks.integer("a degree", extreme, 0, len(wanted) - 1)
    return Size(len(wanted), random_edges.halve(int(wanted.sum())))


def regular(n: int, k: int) -> Size:
    n = _nodes(n)
    return Size(n, random_edges.halve(n * checks.integer("k", k, 0, n - 1)))


def attachment(n: int, m: int) -> Size:
    n = _nodes(n, 2)
    m = checks.integer("m", m, 1, n - 1)
    return Size(n, m * (n - m))


def complete(n: int) -> Size:
    n = _nodes(n)
    return Size(n, n * (n - 1) // 2)


def rewired(base: Any, swaps: float) -> Size:
    checks.real("swaps", swaps, 0, 1e6)
    if isinstance(base, Recipe):
        size = size_of(base)
        return size._replace(outline=size.outline and (lambda: (size.outline()[0], ())))
    net = as_network(base)
    return Size(net.num_nodes, net.num_edges)
