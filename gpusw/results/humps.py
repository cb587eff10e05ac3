"""Tell minor outbreaks from major ones, where the sizes fall into two humps."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.estimates import Estimate
from gpusw.results.recorded import Recorded

USUAL = 0.1  # The share of nodes that makes an outbreak major.
_BINS = 20
_FEWEST = 5  # Runs in a hump.


class Humps(NamedTuple):
    share: float  # Of the nodes: it lies between the humps.
    least: int  # The same, as a size.
    chance: Estimate
    size: Estimate

    def __str__(self) -> str:
        return (
            f"the sizes have two humps: an outbreak is major ({100 * self.share:g}% of nodes or "
            f"more) with chance {self.chance}, and then has size {self.size}"
        )


def _valley(sizes: NDArray[Any]) -> tuple[int, int] | None:
    """The bottom of the first stretch of sizes that is clearly rarer than some on either side."""
    low = int(sizes.min())
    width = -(-(int(sizes.max()) - low + 1) // _BINS)
    counts = np.bincount((sizes - low) // width).astype(np.float64)
    before, after = np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1]
    rim = np.minimum(before, after)
    is_low = (2 * counts < rim) & (rim >= _FEWEST)
    is_clear = is_low & (rim - counts > 3 * np.sqrt(rim + counts))
    is_clear |= is_low & (np.convolve(counts, np.ones(5))[2:-2] == 0)  # A wide gap needs few runs.
    if not is_clear.any():
        return None
    first = last = int(is_clear.argmax())
    while is_low[first - 1]:
        first -= 1
    while is_low[last + 1]:
        last += 1
    floor = counts[first : last + 1].min()
    bottom = np.flatnonzero(counts[first : last + 1] <= 1.3 * floor + 2 * np.sqrt(floor + 1))
    return low + (first + int(bottom[0])) * width, low + (first + int(bottom[-1]) + 1) * width


def humps_of(held: Recorded, share: float | None = None) -> Humps | None:
    """At this share if one is given; otherwise at the usual one, or a round one in the valley."""
    sizes = held.fields.get("final_size")
    if sizes is None or "fields" in held.provenance or (valley := _valley(sizes)) is None:
        return None
    if share is None:
        middle = math.sqrt(valley[0] * valley[1]) / held.nodes
        rounded = (USUAL, *(float(f"{middle:.{digits}g}") for digits in (1, 2, 9)))
        fitting = (each for each in rounded if valley[0] <= held.nodes_in(each) <= valley[1])
        share = next(fitting)
        # A minor hump that ends within the first bin leaves room below the valley.
        usual, in_first = held.nodes_in(USUAL), sizes < valley[0]
        if usual < valley[0] and (in_first & (sizes >= usual)).sum() < 0.01 * in_first.sum():
            share = USUAL
    is_major = sizes >= held.nodes_in(share)
    if is_major.all() or not is_major.any():
        return None
    return Humps(share, held.nodes_in(share), held.mean(is_major), held.mean(sizes, is_major))
