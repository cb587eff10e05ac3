"""How the sparse routes go through the arcs of many cases with hardly a branch.

They copy the arcs into one flat list, work on that in full vectors, and list the places of the few
that pass.
"""

from typing import Any

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import advance, inline, mix
from gpusw.engines.cpu.shared.lanes import Lanes, bits, convert, count_bits, filled, read, write
from gpusw.engines.cpu.shared.simd import Pointer, no_unroll

EDGE_SHIFT = 34  # A try is a word with its edge from this bit on, and its lane in the lowest six.
_MOST_ZEROS = 5
_DIGITS = 4  # Of a coin, between looks at whether it is settled.

# For each byte, the places of its set bits, and then those of the others.
BIT_PLACES = np.argsort(~np.arange(256)[:, None] >> np.arange(8) & 1, kind="stable").astype(
    np.uint8
)


@inline
def list_bits(places: Pointer, chosen: int, first: int, into: Pointer, count: int) -> int:
    """Append `first` plus the place of each of up to 16 set bits. Returns the new count."""
    for half in (0, 8):
        byte = chosen >> half & 0xFF
        write(into, count, convert(read(places, 8 * byte, 8), into) + (first + half))
        count += count_bits(byte)
    return count


def leading_zeros(threshold: int) -> int:
    return min(max(stream.LEVELS - threshold.bit_length(), 0), _MOST_ZEROS)


@inline
def _digits(a: Lanes, b: Lanes, number: Lanes, lane: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Add some binary digits to each lane's uniform number."""
    for _ in range(_DIGITS):
        number = number + number + ((a + b) >> lane & 1)
        a, b = advance(a, b)
    return a, b, number


@inline
def may_be_set(keys: tuple[np.uint64, np.uint64], tries: Lanes, zeros: int) -> int:
    """A coin is not set if its number has a 1 among the leading `zeros` of the threshold."""
    shift = convert(tries >> EDGE_SHIFT, np.uint64) * stream.GAMMA
    a, b = mix(shift + keys[0]), mix(shift + keys[1])
    ones = a + b if zeros else filled(a, 0)
    for _ in range(1, zeros):
        no_unroll()
        a, b = advance(a, b)
        ones = ones | a + b
    return bits(ones >> convert(tries & 63, np.uint64) & 1 == 0)


@inline
def coins_of(keys: tuple[Any, Any], items: Lanes, cases: Lanes, thresholds: Lanes) -> int:
    shift, lane = convert(items, np.uint64) * stream.GAMMA, convert(cases & 63, np.uint64)
    a, b, number = _digits(mix(shift + keys[0]), mix(shift + keys[1]), filled(lane, 0), lane)
    left = stream.LEVELS - _DIGITS
    while True:
        a, b, number = _digits(a, b, number, lane)
        left -= _DIGITS
        theirs = convert(thresholds, np.uint64) >> left
        if left == 0 or not bits(number == theirs):
            return bits(number < theirs)
