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

# A table by hazard has the cells of the float32 numbers from the inverse of this up to it.
MOST_HAZARD = 2.0**40
FIRST_HAZARD_CELL, HAZARD_CELLS = 127 - 40 << 7, (80 << 7) + 1

Table = NDArray[np.float32]  # [2 * HALF, 2]: each cell's start and slope.


def _cell_starts(first: int, count: int) -> NDArray[np.float64]:
    bits = (np.arange(count + 1, dtype=np.int32) + first) << FRACTION_BITS
    return bits.view(np.float32).astype(np.float64)


def _with_slopes(exact: NDArray[np.float64]) -> Table:
    # Rounded to float32 first, which hides the last bits in which libraries differ.
    values = exact.astype(np.float32)
    values[values < 1e-25] = 0  # A GPU may flush subnormal numbers.
    slopes = np.diff(values) / np.float32(1 << FRACTION_BITS)
    return np.stack((values[..., :-1].ravel(), slopes.ravel()), axis=1)


def tabulate(lower: Callable[[Any], Any], upper: Callable[[Any], Any]) -> Table:
    """From the quantile functions of the lower and upper tail probabilities."""
    tail = _cell_starts(FIRST_CELL, HALF) / 2**32
    return _with_slopes(np.stack((lower(tail), upper(tail))))


def tabulate_by_hazard(time: Callable[[Any], Any]) -> Table:
    """From the time by which the hazard has summed to a number."""
    return _with_slopes(time(_cell_starts(FIRST_HAZARD_CELL, HAZARD_CELLS)).clip(0, 1e30))


@inline
def _interpolated(tables: Any, first: int, bits: int) -> float:
    at = 2 * (first + (bits >> FRACTION_BITS))
    fraction = np.float32(bits & ((1 << FRACTION_BITS) - 1))
    return np.float64(tables[at] + tables[at + 1] * fraction)


@inline
def at_hazard(tables: Any, table: int, hazard: float) -> float:
    if not hazard < MOST_HAZARD:
        return np.inf
    bits = np.float32(max(hazard, 1 / MOST_HAZARD)).view(np.int32)
    return _interpolated(tables, HAZARD_CELLS * table - FIRST_HAZARD_CELL, bits)


@inline
def look_up(tables: Any, table: int, draw: np.uint64) -> float:
    """A draw's time, by one of several tables that lie flat in a row."""
    bits = np.float32(np.int32(np.int64(draw >> 32) & 0x7FFFFFFF | 1)).view(np.int32)
    return _interpolated(tables, HALF * (2 * table + np.int64(draw >> 63)) - FIRST_CELL, bits)
