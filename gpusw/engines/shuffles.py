"""The kernels that draw each replicate's picks.

A shuffle is never written out: slot i holds entry ``i + moved[i]``, and `trail` lists the slots to
zero again. So between replicates the scratch is as it began, and a pick costs nothing per node.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.jit import below, child, helper, kernel
from gpusw.network.topology import Indices

ANY, TIERS, PAIRS, NEIGHBOURS, IN_TURN = range(5)
_NONE = np.empty(0, np.int32)
Flags = NDArray[np.bool_]


class Pool(NamedTuple):
    """`size` entries in random order, of which each replicate takes `count`.

    ANY: all nodes. TIERS: the nodes `first`, shuffled only up to the place `second[i]`. PAIRS: one
    of `first[i]` and `second[i]`. NEIGHBOURS: the rows `first` of the arcs `second`. IN_TURN:
    no draw; replicate i takes `first[i]`, as the searches for distances do.
    """

    kind: int
    count: int  # type: ignore[assignment]
    size: int
    first: Indices = _NONE
    second: Indices = _NONE


class Scratch(NamedTuple):
    taken: Flags
    moved: Indices
    trail: Indices


@helper
def _neighbours(pool: Pool, key: np.uint64, chosen: Indices, taken: Flags) -> int:
    found = draws = 0
    while found < len(chosen):
        node = below(child(key, draws), pool.size)
        degree = pool.first[node + 1] - pool.first[node]
        draws += 2
        if degree > 0:
            other = pool.second[pool.first[node] + below(child(key, draws - 1), degree)]
            if not taken[other]:
                taken[other], chosen[found, 0], chosen[found, -1] = True, other, other
                found += 1
        if draws % (2 * (pool.size + len(pool.second))) == 0:  # Is anyone left to find?
            left = False
            for other in pool.second:
                left |= not taken[other]
            if not left:
                break
    return found


@helper
def _choose(pool: Pool, key: np.uint64, chosen: Indices, scratch: Scratch) -> int:
    """Fill rows of `chosen` with the first free entries of a Fisher-Yates shuffle, and count them.

    With two columns, the rows are a queue of pairs, and whether one is free is for later.
    """
    taken, moved, trail = scratch
    if pool.kind == NEIGHBOURS:
        return _neighbours(pool, key, chosen, taken)
    found = draws = 0
    while found < len(chosen) and draws < pool.size:
        draw, stop = child(key, draws), pool.second[draws] if pool.kind == TIERS else pool.size
        slot = draws + below(draw, stop - draws)
        a = b = slot + moved[slot]
        moved[slot], trail[draws] = draws + moved[draws] - slot, slot
        draws += 1
        if pool.kind == TIERS:
            a = b = pool.first[a]
        elif pool.kind == PAIRS:
            a, b = pool.first[a], pool.second[a]
            a, b = (b, a) if draw & np.uint64(1) else (a, b)
        if chosen.shape[1] == 2:
            chosen[found, 0], chosen[found, 1] = a, b
            found += 1
        elif not (taken[a] or taken[b]):
            taken[a], chosen[found, 0] = True, a
            found += 1
    for i in range(draws):
        moved[trail[i]] = 0
    return found


@kernel
def draw_picks(
    pools: tuple[Pool, Pool],
    roots: NDArray[np.uint64],
    first: int,
    picks: tuple[Indices, Indices],
    scratch: Scratch,
) -> int:
    """Fill two arrays of shape [replicates, count, columns], the first one first in each replicate.

    What a pool cannot fill becomes -1. Returns the number of a pool that fell short, or -1.
    """
    short = -1
    for row in range(len(picks[0])):
        for i in range(2):
            found = _choose(pools[i], child(roots[i], first + row), picks[i][row], scratch)
            for place in range(found, picks[i].shape[1]):
                picks[i][row, place, 0], picks[i][row, place, -1], short = -1, -1, i
        for i in range(2):
            for node in picks[i][row, :, 0]:
                if node >= 0:
                    scratch.taken[node] = False
    return short


@kernel
def draw_one(root: np.uint64, first: int, size: int, picks: Indices) -> None:
    """The first entry of each shuffle, without its cache misses."""
    for row in range(len(picks)):
        picks[row, 0] = below(child(child(root, first + row), 0), size)


@kernel
def draw_after(
    pool: Pool, root: np.uint64, first: int, earlier: Indices, picks: Indices, scratch: Scratch
) -> bool:
    """The same for one pool, which passes over a row's `earlier` nodes. -1 is no node.

    Returns whether it fell short.
    """
    short = False
    for row in range(len(picks)):
        for node in earlier[row]:
            if node >= 0:
                scratch.taken[node] = True
        found = _choose(pool, child(root, first + row), picks[row], scratch)
        for place in range(found, picks.shape[1]):
            picks[row, place, 0], short = -1, True
        for node in earlier[row]:
            if node >= 0:
                scratch.taken[node] = False
        for place in range(found):
            scratch.taken[picks[row, place, 0]] = False
    return short
