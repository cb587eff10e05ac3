"""Waits and durations for many lanes at once, equal to those of `_support` for one."""

import numpy as np

from gpusw._support import stream, waits
from gpusw._support.jit import inline
from gpusw._support.quantiles import FIRST_CELL, FRACTION_BITS, HALF
from gpusw.engines.cpu.shared.lanes import Lanes, convert, filled, gather, view, where
from gpusw.engines.cpu.shared.simd import Pointer

_ONE_BITS = int(np.float64(1).view(np.int64))


@inline
def exponentials(number: Lanes) -> Lanes:
    """As `waits.exponential`, of the low 32 bits."""
    rest = stream.CERTAIN - 0.5 - convert(convert(number, np.uint32), np.float64)
    word = view(rest, np.uint64) + (_ONE_BITS - waits.ROOT_HALF_BITS)
    exponent = view(word >> 52 | 0x433 << 52, np.float64) - (2.0**52 + 1023 + 32)
    mantissa = view((word & 2**52 - 1) + waits.ROOT_HALF_BITS, np.float64)
    return waits.compiled_minus_log(mantissa, exponent)


@inline
def look_up(table: Pointer, tops: Lanes) -> Lanes:
    """As `quantiles.look_up`, from the top 32 bits of the draws."""
    return look_up_among(table, 0, tops)


@inline
def look_up_among(tables: Pointer, first_cell: Lanes | int, tops: Lanes) -> Lanes:
    top = convert(tops, np.int32)
    word = view(convert(top & 0x7FFFFFFF | 1, np.float32), np.uint32)
    upper = where(top < 0, filled(word, HALF), 0)
    cell = gather(tables, (word >> FRACTION_BITS) - FIRST_CELL + upper + first_cell)
    start = view(convert(cell, np.uint32), np.float32)
    slope = view(convert(cell >> 32, np.uint32), np.float32)
    return start + slope * convert(view(word & 2**FRACTION_BITS - 1, np.int32), np.float32)
