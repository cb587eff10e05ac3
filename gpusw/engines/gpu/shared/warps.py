"""How every kernel is built: a program is one warp, and a value is one number in each thread.

Tiles of two dimensions would make Triton shuffle values between layouts. A plane of bits is int64
[column, row, word], and a column has `1 << shift` words. If that is under 32, a warp takes several
rows at once. The shift is an argument, so one compiled form serves every size of batch.

Programs share memory only through integer atomics, or by storing the same value.
"""

from collections.abc import Callable
from typing import Any

import triton
import triton.language as tl

ENOUGH_WARPS = 2048  # A large card runs about so many at once.
INFINITY = tl.constexpr(float("inf"))


def kernel(function: Callable[..., None]) -> Any:
    """Triton would otherwise compile again whenever a number is 1 or a multiple of 16."""
    numbers = [name for name, kind in function.__annotations__.items() if kind is tl.int32]
    return triton.jit(function, do_not_specialize=numbers)


def program_size(work: int, least: int, most: int) -> int:
    """A program's share of the work: a power of 2 or a bound, and small until a card is full."""
    return min(max(1 << max(work // ENOUGH_WARPS, 1).bit_length() - 1, least), most)


def columns(record: Any, *names: str) -> list[tl.constexpr]:
    """Where these fields lie in a row of a table of named tuples."""
    return [tl.constexpr(record._fields.index(name)) for name in names]


@triton.jit
def threads() -> tl.tensor:
    return tl.arange(0, 32)


@triton.jit
def any_true(flags: tl.tensor) -> tl.tensor:
    return tl.max(flags.to(tl.int32)) > 0


@triton.jit
def mask_of(flags: tl.tensor) -> tl.tensor:
    """A bit for each thread."""
    return tl.sum(tl.where(flags, 1 << threads(), 0))


@triton.jit
def count_bits(mask: tl.tensor) -> tl.tensor:
    """Of 32. The compiler knows this for one instruction, and the interpreter can run it."""
    x = mask.to(tl.uint32)
    x = x - (x >> 1 & 0x55555555)
    x = (x & 0x33333333) + (x >> 2 & 0x33333333)
    return ((x + (x >> 4) & 0x0F0F0F0F) * 0x01010101 >> 24).to(tl.int32)


@triton.jit
def in_column(table: tl.tensor, size: tl.tensor) -> tl.tensor:
    """This program's column of a table that has `size` entries in each."""
    return table + tl.program_id(1).to(tl.int64) * size


@triton.jit
def own_words(plane: tl.tensor, rows: tl.tensor, shift: tl.tensor) -> tl.tensor:
    """Each thread's word of row 0. That of another row is ``row << shift`` further on."""
    return in_column(plane, rows << shift) + (threads() & (1 << shift) - 1)


@triton.jit
def word_number(shift: tl.tensor) -> tl.tensor:
    """Each thread's word, counted over all columns."""
    return (tl.program_id(1) << shift) + (threads() & (1 << shift) - 1)


@triton.jit
def stream_word(stream_words: tl.tensor, shift: tl.tensor) -> tl.tensor:
    """Each thread's word, counted from replicate 0."""
    return tl.load(stream_words + word_number(shift))


@triton.jit
def own_table(
    tables: tl.tensor, variants: tl.tensor, size: tl.tensor, shift: tl.tensor
) -> tl.tensor:
    """Of tables with so many entries each, that of the variant of each thread's word."""
    return tables + tl.load(variants + word_number(shift)) * size


@triton.jit
def any_since(stamps: tl.tensor, low: tl.tensor, high: tl.tensor, step: tl.tensor) -> tl.tensor:
    """Whether any of these rows has a stamp of this step or a later one."""
    found = low < low
    while (low < high) & ~found:
        row = low + threads()
        found = tl.max(tl.load(stamps + row, row < high, -1)) >= step
        low += 32
    return found


@triton.jit
def first_rows(shift: tl.tensor, rounds: tl.tensor) -> tl.tensor:
    """Each thread's first row, if a program takes ``32 >> shift`` rows in each of its rounds."""
    return tl.program_id(0) * rounds * (32 >> shift) + (threads() >> shift)
