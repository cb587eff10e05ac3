"""How the solo routes go through the arcs of many cases with hardly a branch.

They copy the arcs into one flat list, work on that in full vectors, and list the places of the few
that pass.
"""

import numpy as np

from gpusw._support.jit import inline
from gpusw.engines.cpu.shared.lanes import convert, count_bits, read, write
from gpusw.engines.cpu.shared.simd import Pointer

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
