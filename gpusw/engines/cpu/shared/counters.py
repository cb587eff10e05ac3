"""Count set bits lane by lane.

A counter is COUNTER_BITS vectors: vector d holds binary digit d of every lane's count. Draining one
leaves it zero.
"""

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.shared.layout import COUNTER_BITS
from gpusw.engines.cpu.shared.simd import (
    LANES,
    WORDS,
    Pointer,
    Vector,
    any_set,
    bits_as_bytes,
    load,
    lowest_bit,
    pointer_to,
    splat,
    store,
    where_bits,
    widen,
)


@inline
def count_word(lanes: Pointer, row: int, word: int, bits: np.uint64) -> None:
    while any_set(bits):
        lanes[row * LANES + word * 64 + lowest_bit(bits)] += 1
        bits &= bits - np.uint64(1)


@inline
def _add(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector]:
    """A full adder in every lane: (carry, sum)."""
    return (a & b) | (c & (a | b)), a ^ b ^ c


@inline
def _add_four(ones: Vector, twos: Vector, source: Pointer, at: int) -> tuple[Vector, ...]:
    left, ones = _add(ones, load(source, at), load(source, at + WORDS))
    right, ones = _add(ones, load(source, at + 2 * WORDS), load(source, at + 3 * WORDS))
    carry, twos = _add(twos, left, right)
    return carry, twos, ones


@inline
def _ripple(counters: Pointer, at: int, carry: Vector) -> None:
    while any_set(carry):
        digit = load(counters, at)
        store(counters, at, digit ^ carry)
        carry &= digit
        at += WORDS


@helper
def count_vectors(counters: Pointer, row: int, source: Pointer, at: int, count: int) -> None:
    """Add `count` vectors to a counter that holds one binary digit of every lane in each vector."""
    base, stop = row * COUNTER_BITS * WORDS, at + count * WORDS
    ones, twos = load(counters, base), load(counters, base + WORDS)
    fours, eights = load(counters, base + 2 * WORDS), load(counters, base + 3 * WORDS)
    while at + 16 * WORDS <= stop:
        a, twos, ones = _add_four(ones, twos, source, at)
        b, twos, ones = _add_four(ones, twos, source, at + 4 * WORDS)
        left, fours = _add(fours, a, b)
        a, twos, ones = _add_four(ones, twos, source, at + 8 * WORDS)
        b, twos, ones = _add_four(ones, twos, source, at + 12 * WORDS)
        right, fours = _add(fours, a, b)
        carry, eights = _add(eights, left, right)
        for digit in range(4, 8):  # Almost every carry ends within these, with no branch.
            old = load(counters, base + digit * WORDS)
            store(counters, base + digit * WORDS, old ^ carry)
            carry &= old
        _ripple(counters, base + 8 * WORDS, carry)
        at += 16 * WORDS
    store(counters, base, ones)
    store(counters, base + WORDS, twos)
    store(counters, base + 2 * WORDS, fours)
    store(counters, base + 3 * WORDS, eights)
    while at < stop:
        _ripple(counters, base, load(source, at))
        at += WORDS


@helper
def drain(counters: Pointer, row: int, lanes: Pointer, into: int) -> None:
    """Add a counter to a row of `lanes`, and zero it."""
    for digit in range(COUNTER_BITS):
        at = (row * COUNTER_BITS + digit) * WORDS
        if any_set(load(counters, at)):
            value = splat(1 << digit)
            for byte in range(LANES // 8):
                to = into * LANES + byte * 8
                store(lanes, to, load(lanes, to) + where_bits(counters, at * 8 + byte, value))
            store(counters, at, splat(0))


@helper
def drain_word(counters: Pointer, most: int, totals: Pointer, spare: Pointer) -> None:
    """Add a counter whose eight words are the same 64 lanes to `totals`, and zero it.

    No lane of it is above `most`.
    """
    low = 0
    while most >> low:
        digits = splat(0)  # A byte holds five digits of eight words.
        for at in range((low + 4) * WORDS, (low - 1) * WORDS, -WORDS):
            digits += digits
            for word in range(WORDS):
                digits += bits_as_bytes(counters[at + word])
            store(counters, at, splat(0))
        store(spare, 0, digits)
        for lane in range(0, 64, WORDS):
            store(
                totals, lane, load(totals, lane) + (widen(pointer_to(spare, np.uint8), lane) << low)
            )
        low += 5
