"""Draws from distributions: stays with their ways out, people's traits, and the waits of arcs.

Each has its data here, and its draw for one node. `tensor.variates` has the same in torch.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.jit import child, helper, inline
from gpusw._support.quantiles import at_hazard, look_up
from gpusw.engines.cpu.shared.simd import Pointer, no_unroll
from gpusw.process.clocks import Floats

Integers = NDArray[np.int64]
GIVES, TAKES = range(2)  # Infectiousness and susceptibility.
LEAST_TRAIT, MOST_TRAIT = 1e-12, 1e12  # So that their products with hazards fit a float32.
# An arc's wait is exponential, or has a hazard that a profile bends; or it is a transmission time,
# whose hazard its arc's factors may multiply.
EXPONENTIAL, PROFILE, TIME, WEIGHTED_TIME = range(4)


class Distributions(NamedTuple):
    """Number i has, for node v, entry ``at[i] + stride[i] * v`` of `table` and of `mean`."""

    tables: NDArray[np.float32]  # Of quantiles, each with mean 1.
    at: Integers
    stride: Integers
    table: Integers
    mean: Floats


class Stays(NamedTuple):
    """The ways out of states that come after a duration. Sets of states are masks.

    Among branches, the low half of a stay's draw picks one, and the high half gives its time. Other
    ways each draw a time, and the shortest is taken.
    """

    timed: int  # The states with such ways.
    branching: int
    with_rest: int  # Those whose last way takes the rest.
    start: Integers  # State s has the ways ``start[s]:start[s + 1]``.
    target: Integers
    column: Integers  # In the replicates' scalings. That of a share is `columns` further.
    columns: int
    shares: Floats  # These three are a `BroadcastArray`.
    share_at: Integers
    share_stride: Integers
    times: Distributions


class Traits(NamedTuple):
    """Those that each replicate draws for each node. They multiply the hazards of infections."""

    gives: bool
    takes: bool
    draws: Distributions


class ArcWaits(NamedTuple):
    """By contact transition: how a sum of hazard turns into a time since the stay began."""

    kind: Integers
    table: Integers  # In `by_hazard`; or for a plain `TIME`, in the law's own tables.
    by_hazard: NDArray[np.float32]
    piece_start: Integers  # A profile has the pieces ``piece_start[i]:piece_start[i + 1]``.
    starts: Floats
    values: Floats
    sums: Floats  # Of the hazard before each piece.


@inline
def variate(draws: Distributions, number: int, node: int, draw: np.uint64) -> float:
    at = draws.at[number] + draws.stride[number] * node
    return look_up(draws.tables, draws.table[at], draw) * draws.mean[at]


@helper
def draw_stay(
    stays: Stays, scalings: Pointer, state: int, node: int, draw: np.uint64
) -> tuple[float, int]:
    """Its time, before any rounding, and its target."""
    first, stop = stays.start[state], stays.start[state + 1]
    taken = first
    if stays.branching >> state & 1:
        goal, total = ((np.int64(draw) & 0xFFFFFFFF) + 0.5) * 2.0**-32, 0.0
        for way in range(first, first if stays.with_rest >> state & 1 else stop):
            total += _share(stays, scalings, way, node)
        goal, total = goal * total if total else goal, 0.0
        for way in range(first, stop - 1):
            total += _share(stays, scalings, way, node)
            taken += total <= goal
        stop = first
    time = variate(stays.times, taken, node, draw) * scalings[stays.column[taken]]
    for way in range(first + 1, stop):
        own = (
            variate(stays.times, way, node, child(draw, way - first)) * scalings[stays.column[way]]
        )
        taken, time = way if own < time else taken, min(own, time)
    return time, stays.target[taken]


@inline
def _share(stays: Stays, scalings: Pointer, way: int, node: int) -> float:
    own = stays.shares[stays.share_at[way] + stays.share_stride[way] * node]
    return scalings[stays.columns + stays.column[way]] * own


@inline
def trait(traits: Traits, key: np.uint64, which: int, node: int) -> np.float32:
    """`key` is the replicate's."""
    if not (traits.takes if which == TAKES else traits.gives):
        return np.float32(1)
    value = variate(traits.draws, which, node, child(key, node + (which << 32)))
    return np.float32(min(max(value, LEAST_TRAIT), MOST_TRAIT))


@helper
def most_taken(
    traits: Traits, key: np.uint64, heads: Pointer, first: int, stop: int, offset: int
) -> np.float32:
    """The highest susceptibility among these of the heads."""
    most = np.float32(LEAST_TRAIT if traits.takes else 1)
    for arc in range(first, stop if traits.takes else first):
        no_unroll()
        most = max(most, trait(traits, key, TAKES, heads[arc] - offset))
    return most


@helper
def time_at(waits: ArcWaits, move: int, hazard: float) -> float:
    """For a `PROFILE` or a `WEIGHTED_TIME`."""
    if waits.kind[move] != PROFILE:
        return at_hazard(waits.by_hazard, waits.table[move], hazard)
    piece = waits.piece_start[move]
    while piece + 1 < waits.piece_start[move + 1] and waits.sums[piece + 1] <= hazard:
        piece += 1
    if not waits.values[piece]:
        return np.inf
    return waits.starts[piece] + (hazard - waits.sums[piece]) / waits.values[piece]
