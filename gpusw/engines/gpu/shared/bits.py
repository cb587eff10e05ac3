"""From planes of bits to a number for each lane.

A table of counts is int32 [bit, word], so that the threads of a warp add to neighbouring entries.
"""

import triton
import triton.language as tl

from gpusw.engines.gpu.shared.warps import any_true

ROUNDS = tl.constexpr(15)  # The most words that a nibble can count. A byte holds 17 such counts.
_NIBBLE_ONES = tl.constexpr(0x1111111111111111)
_LOW_NIBBLES = tl.constexpr(0x0F0F0F0F0F0F0F0F)


@triton.jit
def no_nibbles(words: tl.tensor) -> tl.tuple:
    zero = tl.zeros(words.shape, tl.int64)
    return zero, zero, zero, zero


@triton.jit
def no_bytes(words: tl.tensor) -> tl.tuple:
    zero = tl.zeros(words.shape, tl.int64)
    return zero, zero, zero, zero, zero, zero, zero, zero


@triton.jit
def add_bits(nibbles: tl.tuple, word: tl.tensor) -> tl.tuple:
    """Nibble j of entry k counts bit 4 * j + k."""
    return (
        nibbles[0] + (word & _NIBBLE_ONES),
        nibbles[1] + (word >> 1 & _NIBBLE_ONES),
        nibbles[2] + (word >> 2 & _NIBBLE_ONES),
        nibbles[3] + (word >> 3 & _NIBBLE_ONES),
    )


@triton.jit
def add_nibbles(sums: tl.tuple, nibbles: tl.tuple) -> tl.tuple:
    """Byte j of entry k counts bit 8 * j + k."""
    return (
        sums[0] + (nibbles[0] & _LOW_NIBBLES),
        sums[1] + (nibbles[1] & _LOW_NIBBLES),
        sums[2] + (nibbles[2] & _LOW_NIBBLES),
        sums[3] + (nibbles[3] & _LOW_NIBBLES),
        sums[4] + (nibbles[0] >> 4 & _LOW_NIBBLES),
        sums[5] + (nibbles[1] >> 4 & _LOW_NIBBLES),
        sums[6] + (nibbles[2] >> 4 & _LOW_NIBBLES),
        sums[7] + (nibbles[3] >> 4 & _LOW_NIBBLES),
    )


@triton.jit
def add_to_counts(entry: tl.tensor, words: tl.tensor, sums: tl.tensor) -> None:
    """Entry k of the bytes. `entry` points at each thread's count for bit k."""
    if any_true(sums != 0):
        for j in tl.static_range(8):
            count = (sums >> 32 * (j // 4)).to(tl.int32) >> 8 * (j % 4) & 255
            tl.atomic_add(entry + 8 * j * words, count, count != 0, sem="relaxed")


@triton.jit
def stamp_bits(times: tl.tensor, n: tl.tensor, word: tl.tensor, step: tl.tensor) -> None:
    """Write the step for each set bit. `times` is [lane, node], and points at the word's lane 0."""
    while any_true(word != 0):
        lowest = word & -word
        exponent = lowest.to(tl.float32).to(tl.int32, bitcast=True) >> 23 & 255
        tl.store(times + (exponent - 127).to(tl.int64) * n, step, word != 0)
        word ^= lowest
