"""Network generators, and recipes that name them as plain data.

Nodes are labelled 0 to n - 1. A seed gives the same network on every machine; without one, a seed
is drawn and ends up in the provenance of results.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusw import rng, spatial
from gpusw._generate import lattices, random_edges, recipes, samplers, sizes
from gpusw._generate import mixing as mixed
from gpusw._generate import town as towns
from gpusw._generate.edits import (
    add_edges,
    contract,
    largest_component,
    layers,
    remove_edges,
    union,
)
from gpusw._generate.recipes import Recipe, generator, stream_key
from gpusw._support.parameter_docs import documented
from gpusw.convert import as_network
from gpusw.errors import GpuswError
from gpusw.network.core import Network, build, parts_of, revised, topology_of
from gpusw.network.labels import Labels
from gpusw.network.layers import warn_of_merging, with_layers
from gpusw.spatial.networks import expected_size, named_kernel

__all__ = [
    "Recipe",
    "add_edges",
    "barabasi_albert",
    "complete",
    "contract",
    "degree_sequence",
    "erdos_renyi",
    "largest_component",
    "lattice",
    "layers",
    "mixing",
    "random_regular",
    "random_spatial",
    "recipe",
    "remove_edges",
    "rewired",
    "ring_lattice",
    "small_world",
    "town",
    "union",
    "watts_strogatz",
    "watts_strogatz_2d",
]


@documented
def recipe(text: str) -> Recipe:
    """Parse ``name:key=value,...``. The name is a generator's, with hyphens for underscores.

    >>> recipe("watts-strogatz:n=100,k=4,p=0.1").build(seed=1)
    Network(100 nodes, 200 edges)
    """
    return recipes.parse(text)


def _numbered(n: int, tail: Any, head: Any, **options: Any) -> Network:
    return revised(build(Labels(range(n)), tail, head, **options), notes=())


def _placed(base: lattices.Lattice, tail: Any, head: Any, **options: Any) -> Network:
    net = _numbered(len(base.heads), tail, head, positions=base.positions, **options)
    return revised(net, origin={"space": base.space} if base.space else {})


def _rewire(base: lattices.Lattice, p: float, seed: int | None) -> Network:
    threshold, n = round(float(p) * 2**53), len(base.heads)
    heads, present = base.heads.copy(), base.heads >= 0
    degree = np.bincount(heads[present], minlength=n) + present.sum(1)
    samplers.rewire_laps(heads, degree.astype(np.int32), threshold, stream_key(seed))
    long = (heads != base.heads)[present]
    return _placed(base, *lattices.table_edges(heads), long=long)


@generator("ring-lattice", sizes.ring)
def ring_lattice(n: int, k: int) -> Network:
    """A ring of `n` nodes, each joined to its `k` nearest neighbours, half on each side.

    >>> ring_lattice(10, 4)
    Network(10 nodes, 20 edges)
    """
    n, k = int(n), int(k)
    return _numbered(n, *lattices.table_edges(lattices.ring(n, k // 2)))


@generator("watts-strogatz", sizes.ring)
def watts_strogatz(n: int, k: int, p: float, *, seed: int | None = None) -> Network:
    """The rewired ring of Watts and Strogatz, Nature 393, 440 (1998).

    On lap j of k/2, node i's edge to i + j moves with probability `p` to a uniformly chosen node
    that is not yet its neighbour. The edges that moved are the network's `long_edges`.

    >>> watts_strogatz(1000, 10, 0.01, seed=1)
    Network(1,000 nodes, 5,000 edges)
    """
    n, k = int(n), int(k)
    return _rewire(lattices.Lattice(lattices.ring(n, k // 2)), p, seed)


@generator("lattice", sizes.lattice)
def lattice(
    n: int, d: int, *, dim: int = 1, torus: bool = False, neighbourhood: str = "iontw"
) -> Network:
    """The nearest-neighbour networks of the IONTW module.

    With ``dim=1``, a ring with `d` neighbours on each side. With ``dim=2``, a grid with
    `positions`, whose number of rows is the largest divisor of `n` up to its square root; `torus`
    wraps it round. Its `neighbourhood` is "manhattan" or "chebyshev" for all nodes within distance
    `d`, or "iontw": four neighbours if d is 1, and otherwise Chebyshev distance d - 1.

    >>> lattice(100, 2, dim=2)
    Network(100 nodes, 342 edges)
    """
    base = lattices.lattice(n, d, dim, torus, neighbourhood)
    return _placed(base, *lattices.table_edges(base.heads))


@generator("watts-strogatz-2d", sizes.lattice)
def watts_strogatz_2d(
    n: int,
    d: int,
    p: float,
    *,
    torus: bool = True,
    neighbourhood: str = "manhattan",
    seed: int | None = None,
) -> Network:
    """A 2D `lattice` rewired as in `watts_strogatz`, one lap for each offset, nearest first.

    >>> watts_strogatz_2d(100, 2, 0.1, seed=1)
    Network(100 nodes, 600 edges)
    """
    return _rewire(lattices.lattice(n, d, 2, torus, neighbourhood), p, seed)


@generator("small-world", sizes.lattice)
def small_world(
    n: int,
    d: int,
    lam: float,
    *,
    dim: int = 1,
    torus: bool = False,
    neighbourhood: str = "iontw",
    seed: int | None = None,
) -> Network:
    """The union of a `lattice` and `erdos_renyi`, whose edges are the `long_edges`.

    >>> small_world(120, 2, 0.0, seed=1)
    Network(120 nodes, 240 edges)
    """
    base = lattices.lattice(n, d, dim, torus, neighbourhood)
    near = np.stack(lattices.table_edges(base.heads))
    ends = np.hstack((near, random_edges.independent(len(base.heads), lam, stream_key(seed))))
    long = np.arange(ends.shape[1]) >= near.shape[1]
    return _placed(base, *ends, long=long)


@generator("erdos-renyi", sizes.independent)
def erdos_renyi(n: int, lam: float, *, seed: int | None = None) -> Network:
    """Each pair is linked independently with probability lam / (n - 1): `lam` is the mean degree.

    >>> erdos_renyi(5, 4, seed=1)
    Network(5 nodes, 10 edges)
    """
    n = int(n)
    return _numbered(n, *random_edges.independent(n, lam, stream_key(seed)))


@generator("degree-sequence", sizes.degree_sequence)
def degree_sequence(degrees: Sequence[int], *, seed: int | None = None) -> Network:
    """A simple network in which node i has exactly ``degrees[i]`` neighbours.

    It is built by Havel and Hakimi's rule and then `rewired`, so it is uniform in the limit of many
    swaps. In a recipe, write ``degrees=[3 2 2 1]``.

    >>> degree_sequence([3, 2, 2, 1], seed=1)
    Network(4 nodes, 4 edges)
    """
    wanted = sizes.degrees_of(degrees)
    return _numbered(len(wanted), *random_edges.with_degrees(wanted, stream_key(seed)))


@generator("random-regular", sizes.regular)
def random_regular(n: int, k: int, *, seed: int | None = None) -> Network:
    """`degree_sequence` with `k` neighbours for all `n` nodes.

    >>> random_regular(10, 3, seed=1)
    Network(10 nodes, 15 edges)
    """
    return _numbered(int(n), *random_edges.with_degrees(np.full(int(n), int(k)), stream_key(seed)))


@generator("barabasi-albert", sizes.attachment)
def barabasi_albert(n: int, m: int, *, seed: int | None = None) -> Network:
    """From a star of `m` edges, each new node links to `m` others in proportion to their degrees.

    >>> barabasi_albert(100, 3, seed=1)
    Network(100 nodes, 291 edges)
    """
    n, m = int(n), int(m)
    lattices.reserve(n, m * (n - m))
    ends = np.empty(2 * m * (n - m), np.int32)
    samplers.attach(m, stream_key(seed), ends, np.zeros(n, np.int32))
    return _numbered(n, ends[0::2], ends[1::2])


@generator("complete", sizes.complete)
def complete(n: int) -> Network:
    """Every pair is linked.

    >>> complete(5)
    Network(5 nodes, 10 edges)
    """
    n = int(n)
    lattices.reserve(n, n * (n - 1) // 2)
    return _numbered(n, *np.triu_indices(n, 1))


@generator("town", towns.size)
def town(
    n: int,
    *,
    children: float = 0.2,
    old: float = 0.2,
    homes: Sequence[float] = (0.28, 0.34, 0.16, 0.14, 0.06, 0.02),
    class_size: int = 25,
    employed: float = 0.75,
    workplace_size: int = 10,
    community: float = 6.0,
    seed: int | None = None,
) -> Network:
    """A stylised town, with the layers "home", "school", "work" and "community".

    Its attribute "age" is "child", "adult" or "old", in that order of the nodes. In a home, a class
    or a workplace, everyone is joined to everyone. The old live with each other, in homes of one or
    two as far as those suffice. Each other home has an adult, if there are enough.

    Parameters
    ----------
    n
        The number of people.
    children, old
        Their shares of all people. Every child is in a class.
    homes
        The shares of homes with 1, 2 and more members.
    class_size, workplace_size
        The most members. There are as few as hold everyone, and they are filled evenly.
    employed
        The share of adults who have a workplace.
    community
        The mean number of contacts with anyone at random.

    Examples
    --------
    >>> list(town(1000, seed=1).layers)
    ['community', 'home', 'school', 'work']
    """
    plan = towns.town_of(n, children, old, homes, class_size, employed, workplace_size, community)
    ends = towns.layers_of(plan, stream_key(seed))
    net = _numbered(int(n), *np.hstack(list(ends.values())), attributes=plan.attributes)
    return with_layers(net, {name: (tail, head) for name, (tail, head) in ends.items()})


@generator("mixing", mixed.size, mixed.plain_parameters)
def mixing(sizes: Any, contacts: Any, *, seed: int | None = None) -> Network:
    """Groups that meet at random, as a contact matrix says. Its attribute "group" names them.

    Each pair is linked independently. Where the totals of i with j and of j with i differ, they are
    averaged, and the network's `notes` say so.

    Parameters
    ----------
    sizes
        The members of each group, in a dict or a list. In a recipe, ``[young=600 old=400]``.
    contacts
        Row i, column j is the mean number of contacts that a member of group i has in group j. It
        may be a DataFrame or the path of a text file, whose names are matched to those of `sizes`.
        In a recipe, ``[[8 2] [3 5]]`` or a path.

    Examples
    --------
    >>> mixing({"young": 600, "old": 400}, [[8, 2], [3, 5]], seed=1).num_nodes
    1000
    """
    groups = mixed.groups_of(sizes, contacts)
    ends = mixed.edges_of(groups, stream_key(seed))
    net = _numbered(int(groups.sizes.sum()), *ends, attributes=groups.attributes)
    return revised(net, notes=groups.notes())


def _spatial_size(
    n: int, kappa: Any, radius: float, kernel: str, exponent: Any, eps: Any, **region: Any
) -> sizes.Size:
    return expected_size(
        n, kappa, named_kernel(kernel, radius, exponent=exponent, eps=eps), **region
    )


@generator("random-spatial", _spatial_size)
def random_spatial(
    n: int,
    kappa: float | Sequence[float],
    radius: float,
    *,
    kernel: str = "disc",
    exponent: float | None = None,
    eps: float | None = None,
    dim: int = 2,
    side: float = 1.0,
    torus: bool = True,
    seed: int | None = None,
) -> Network:
    """`spatial.network` in plain data, for recipes.

    `kernel` is "disc", "gaussian", "exponential", "power-law" with `exponent`, or "small-world"
    with `eps`.

    >>> recipe("random-spatial:n=1000,kappa=[3 15],radius=0.1").build(seed=1).num_nodes
    1000
    """
    shape = named_kernel(kernel, radius, exponent=exponent, eps=eps)
    return spatial.network(n, kappa, shape, dim=dim, side=side, torus=torus, seed=seed)


@generator("rewired", sizes.rewired)
def rewired(base: Network | Recipe, swaps: float = 10, *, seed: int | None = None) -> Network:
    """Shuffle the edges and keep every node's degree, by `swaps` attempted swaps for each edge.

    Labels, attributes and positions stay; weights do not. In a recipe, `base` is a recipe in
    parentheses.

    >>> recipe("rewired:base=(ring-lattice:n=20,k=4)").build(seed=1)
    Network(20 nodes, 40 edges)
    """
    net = recipes.build_nested(base, seed) if isinstance(base, Recipe) else as_network(base)
    if net.directed:
        raise GpuswError("only undirected networks can be rewired; read it without directed")
    warn_of_merging("rewiring", net)
    attempts = round(float(swaps) * net.num_edges)
    ends = random_edges.swapped(topology_of(net), attempts, stream_key(seed, rng.Purpose.REWIRE))
    parts = parts_of(net)
    return revised(
        build(parts.labels, *ends, positions=parts.positions, attributes=parts.attributes),
        origin=parts.space,
    )
