"""A stylised town: everyone has a home, children a class, most adults a workplace."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._generate import random_edges
from gpusw._generate.lattices import reserve
from gpusw._generate.sizes import Size, independent
from gpusw._support import arrays, checks, stream
from gpusw.errors import GpuswError
from gpusw.network.attributes import Attributes
from gpusw.network.topology import Indices

AGES = ("child", "adult", "old")
LAYERS = ("community", "home", "school", "work")
_SMALL_HOME = 2  # The old live in these, as far as there is room.
Integers = NDArray[np.int64]


class Town(NamedTuple):
    counts: tuple[int, int, int]  # By age.
    homes: NDArray[np.float64]  # The shares of homes with 1, 2 and more members.
    class_size: int
    workers: int
    workplace_size: int
    community: float

    @property
    def attributes(self) -> Attributes:
        return {"age": tuple(itertools.chain(*map(itertools.repeat, AGES, self.counts)))}

    @property
    def edges(self) -> float:
        """Expected, or a little more."""
        n, members = sum(self.counts), np.arange(1, len(self.homes) + 1)
        at_home = self.homes @ (members * (members - 1)) / (self.homes @ members)
        at_school = self.counts[0] * min(self.class_size - 1, self.counts[0])
        at_work = self.workers * min(self.workplace_size - 1, self.workers)
        return float(n * (at_home + self.community) + at_school + at_work) / 2


def town_of(
    n: int,
    children: float,
    old: float,
    homes: Any,
    class_size: int,
    employed: float,
    workplace_size: int,
    community: float,
) -> Town:
    n = independent(n, 0).nodes
    children, old, employed = (
        checks.real(name, share, 0, 1, "a share")
        for name, share in (("children", children), ("old", old), ("employed", employed))
    )
    if children + old > 1 + checks.slack(1):
        raise GpuswError(f"children and old sum to {children + old:.6g}; lower them to at most 1")
    shares = arrays.finite("homes", homes, 1, None, "a share for each size from 1 on")
    if abs(shares.sum() - 1) > checks.slack(1) or shares.min() < 0:
        raise GpuswError(
            f"homes has the shares of homes with 1, 2 and more members, but {checks.show(homes)} "
            f"sums to {shares.sum():.6g}; give shares from 0 to 1 that sum to 1"
        )
    young, not_old = round(n * children), round(n * max(1 - old, children))
    return Town(
        counts=(young, not_old - young, n - not_old),
        homes=shares,
        class_size=checks.integer("class_size", class_size, 1),
        workers=round((not_old - young) * employed),
        workplace_size=checks.integer("workplace_size", workplace_size, 1),
        community=min(checks.real("community", community, 0, 1e9, "a mean degree"), n - 1),
    )


def size(**given: Any) -> Size:
    town = town_of(**given)
    return Size(sum(town.counts), town.edges, outline=lambda: (town.attributes, LAYERS))


def _shuffled(key: Any, items: Integers) -> Integers:
    return items[np.argsort(stream.child(key, np.arange(len(items))), kind="stable")]


def _cliques(members: Integers, sizes: Integers) -> Indices:
    """[2, edges], among the members in turn, so many at a time."""
    firsts, parts = sizes.cumsum() - sizes, [np.empty((2, 0), np.int32)]
    for count in np.unique(sizes).tolist():
        groups = members.astype(np.int32)[firsts[sizes == count, None] + np.arange(count)]
        parts.append(np.stack([groups[:, side].ravel() for side in np.triu_indices(count, 1)]))
    return np.hstack(parts)


def _even_cliques(members: Integers, most: int) -> Indices:
    """As few as hold them all, with sizes that differ by at most 1."""
    count = -(-len(members) // most)
    return _cliques(members, np.diff(np.arange(count + 1) * len(members) // max(count, 1)))


def _homes(town: Town, keys: NDArray[np.uint64]) -> Indices:
    """The old fill small homes. Each other home gets an adult first, and then anyone."""
    (children, adults, _), n = town.counts, sum(town.counts)
    bounds = np.rint(town.homes.cumsum()[:-1] * 2**32)
    sizes = 1 + np.searchsorted(bounds, stream.child(keys[0], np.arange(n)) >> 32, "right")
    sizes = np.diff(np.unique(sizes.cumsum().clip(0, n)), prepend=0)
    sizes = sizes[np.argsort(sizes > _SMALL_HOME, kind="stable")]
    members, is_head = np.full(n, -1), np.zeros(n, bool)
    is_head[sizes.cumsum() - sizes] = True
    old = _shuffled(keys[1], np.arange(children + adults, n))
    members[: len(old)] = old
    heads = np.flatnonzero(is_head & (members < 0))[:adults]
    grown = _shuffled(keys[2], np.arange(children, children + adults))
    members[heads] = grown[: len(heads)]
    members[members < 0] = _shuffled(keys[3], np.append(np.arange(children), grown[len(heads) :]))
    return _cliques(members, sizes)


def layers_of(town: Town, key: np.uint64) -> dict[str, Indices]:
    """Each has draws of its own, so that the options of one leave the others as they are."""
    (children, adults, _), n, keys = town.counts, sum(town.counts), stream.child(key, np.arange(7))
    reserve(n, town.edges)
    workers = _shuffled(keys[4], np.arange(children, children + adults))[: town.workers]
    return {
        "community": random_edges.independent(n, town.community, keys[5]),
        "home": _homes(town, keys),
        "school": _even_cliques(_shuffled(keys[6], np.arange(children)), town.class_size),
        "work": _even_cliques(workers, town.workplace_size),
    }
