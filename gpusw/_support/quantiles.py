"""Continuous durations from quantile tables, by operations that round alike on every device.

A draw's top bit picks the lower or the upper half of the distribution. Its next 31 bits, made odd,
over 2**32 are the probability in that tail. As a float32, that integer's exponent and first seven
digits name a cell, and the other digits interpolate within it. So cells narrow towards both tails.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support.jit import inline

FRACTION_BITS = 16
FIRST_CELL = 127 << 7  # That of the number 1.
HALF = (31 << 7) + 1  # Rounding can reach 2**31, which has a cell to itself.

Table = NDArray[np.float32]  # [2 * HALF, 2]: each cell's start and slope.


def tabulate(lower: Callable[[Any], Any], upper: Callable[[Any], Any]) -> Table:
    """From the quantile functions of the lower and upper tail probabilities."""
    bits = (np.arange(HALF + 1, dtype=np.int32) + FIRST_CELL) << FRACTION_BITS
    tail = bits.view(np.float32).astype(np.float64) / 2**32
    # Rounded to float32 first, which hides the last bits in which libraries differ.
    values = np.stack((lower(tail), upper(tail))).astype(np.float32)
    values[values < 1e-25] = 0  # A GPU may flush subnormal numbers.
    slopes = np.diff(values) / np.float32(1 << FRACTION_BITS)
    return np.stack((values[:, :-1].ravel(), slopes.ravel()), axis=1)


@inline
def look_up(tables: Any, table: int, draw: np.uint64) -> float:
    """A draw's time, by one of several tables that lie flat in a row."""
    bits = np.float32(np.int32(np.int64(draw >> 32) & 0x7FFFFFFF | 1)).view(np.int32)
    cell = (bits >> FRACTION_BITS) - FIRST_CELL + HALF * np.int64(draw >> 63)
    at = 2 * (2 * HALF * table + cell)
    fraction = np.float32(bits & ((1 << FRACTION_BITS) - 1))
    return np.float64(tables[at] + tables[at + 1] * fraction)
