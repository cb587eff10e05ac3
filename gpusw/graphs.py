"""Network generators, and recipes that name them as plain data.

Nodes are labelled 0 to n - 1. A seed gives the same network on every machine; without one, a seed
is drawn and ends up in the provenance of results.
"""

import numpy as np

from gpusw import _checks
from gpusw._generate import lattices, recipes, sampling
from gpusw._generate.recipes import Recipe, generator, stream_key
from gpusw._labels import Labels
from gpusw._topology import MAX_NODES
from gpusw.errors import GpuswError
from gpusw.network import Network

__all__ = ["Recipe", "recipe", "ring_lattice", "watts_strogatz"]


def recipe(text: str) -> Recipe:
    """Parse ``name:key=value,...``. The name is a generator's, with hyphens for underscores.

    >>> recipe("watts-strogatz:n=100,k=4,p=0.1").build(seed=1)
    Network(100 nodes, 200 edges)
    """
    return recipes.parse(text)


def _ring_size(n: int, k: int) -> tuple[int, int]:
    n, k = _checks.integer("n", n, 1, MAX_NODES), _checks.integer("k", k)
    if k % 2:
        raise GpuswError(f"k must be even, got {k}; use {k - 1} or {k + 1}")
    if k >= n:
        raise GpuswError(f"k must be less than n={n}, got {k}; use at most {(n - 1) // 2 * 2}")
    return n, k


@generator("ring-lattice")
def ring_lattice(n: int, k: int) -> Network:
    """A ring of `n` nodes, each joined to its `k` nearest neighbours, half on each side.

    >>> ring_lattice(10, 4)
    Network(10 nodes, 20 edges)
    """
    n, k = _ring_size(n, k)
    return Network._build(Labels(range(n)), *lattices.table_edges(lattices.ring(n, k // 2)))


@generator("watts-strogatz")
def watts_strogatz(n: int, k: int, p: float, *, seed: int | None = None) -> Network:
    """The rewired ring of Watts and Strogatz, Nature 393, 440 (1998).

    On lap j of k/2, node i's edge to i + j moves with probability `p` to a uniformly chosen node
    that is not yet its neighbour. The edges that moved are the network's `long_edges`.

    >>> watts_strogatz(1000, 10, 0.01, seed=1)
    Network(1,000 nodes, 5,000 edges)
    """
    n, k = _ring_size(n, k)
    threshold = round(_checks.probability("p", p) * 2**53)
    lattice = lattices.ring(n, k // 2)
    heads = lattice.copy()
    sampling.rewire_laps(heads, np.full(n, k, np.int32), threshold, stream_key(seed))
    long = (heads != lattice).ravel()
    return Network._build(Labels(range(n)), *lattices.table_edges(heads), long=long)
