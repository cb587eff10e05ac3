"""Bit-sliced coins, for a word or a vector of replicates at once.

A word holds one binary digit of the uniform numbers of 64 lanes. A lane is `tied` while its digits
equal the threshold's, and its bit of `heads` is final once it is not.
"""

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import advance, helper, inline, mix
from gpusw.engines.cpu.shared.bits import all_if, digit_mask
from gpusw.engines.cpu.shared.simd import (
    WORDS,
    Bits,
    Pointer,
    Vector,
    aligned_words,
    any_set,
    load,
    no_unroll,
    splat,
    store,
    widen,
)
from gpusw.engines.plan import CERTAIN


@inline
def _digit(threshold: int, level: int) -> np.uint64:
    return digit_mask(threshold, 31 - level)


@inline
def _compare(a: Bits, b: Bits, heads: Bits, tied: Bits, digit: np.uint64) -> Bits:
    """Compare one more binary digit, and move the generator on."""
    # A lane leaves the tie at the first digit that differs, and is below the threshold exactly if
    # the threshold's digit is 1 there. So tied lanes can take that digit before they look.
    heads = heads ^ (tied & (heads ^ digit))
    tied = tied & ~((a + b) ^ digit)
    a, b = advance(a, b)
    return a, b, heads, tied


@inline
def toss(first: Bits, second: Bits, threshold: int, wanted: Bits, eager: int) -> Bits:
    """The coins of the wanted lanes, from the two keys with the item's offset added.

    Each digit settles half of the lanes. The first `eager` are drawn without asking whether they
    are needed, since a mispredicted branch costs as much as several digits. It must be even.
    """
    if threshold == CERTAIN:
        return wanted
    a, b = mix(first), mix(second)
    heads, tied = wanted ^ wanted, wanted
    for level in range(eager):
        a, b, heads, tied = _compare(a, b, heads, tied, _digit(threshold, level))
    level = eager
    while any_set(tied) and level < 32:
        a, b, heads, tied = _compare(a, b, heads, tied, _digit(threshold, level))
        a, b, heads, tied = _compare(a, b, heads, tied, _digit(threshold, level + 1))
        level += 2
    return heads & ~tied


@inline
def widened_offsets(items: Pointer, at: int) -> Vector:
    """`offset` of eight items."""
    return (widen(items, at) + 1) * stream.GAMMA


# A batch is one array. Each entry has four vectors; then come tables by entry, digit and purpose.
BATCH = 64
_A, _B, _HEADS, _TIED, _ENTRY = range(0, 5 * WORDS, WORDS)
_ITEMS, _CHANCES, _PENDING, _DIGITS, _EAGER, _END = range(
    (BATCH + 1) * _ENTRY, (BATCH + 1) * (_ENTRY + 6), BATCH + 1
)


def allocate_batch() -> Pointer:
    batch = aligned_words(_END)
    batch[_EAGER:] = 8
    return batch


@inline
def queue(batch: Pointer, count: int, item: int, lanes: Vector) -> int:
    """Add an entry, unless it has no lanes, and return the new count."""
    batch[_ITEMS + count] = item
    store(batch, count * _ENTRY + _TIED, lanes)
    return count + any_set(lanes)


@inline
def set_chance(batch: Pointer, i: int, threshold: int) -> None:
    batch[_CHANCES + i] = threshold


@inline
def item(batch: Pointer, i: int) -> np.int64:
    return np.int64(batch[_ITEMS + i])


@inline
def wanted(batch: Pointer, i: int) -> Vector:
    return load(batch, i * _ENTRY + _TIED)


@inline
def seed(batch: Pointer, i: int, first: Vector, second: Vector, lanes: Vector) -> None:
    """Start an entry, with the arguments of `toss`."""
    store(batch, i * _ENTRY + _A, mix(first))
    store(batch, i * _ENTRY + _B, mix(second))
    store(batch, i * _ENTRY + _HEADS, lanes)
    store(batch, i * _ENTRY + _TIED, lanes)
    batch[_PENDING + i] = i * _ENTRY


@inline
def heads(batch: Pointer, i: int) -> Vector:
    return load(batch, i * _ENTRY + _HEADS) & ~load(batch, i * _ENTRY + _TIED)


@helper
def toss_all(batch: Pointer, count: int, threshold: int, purpose: int) -> None:
    """`toss` for the seeded entries, in rounds over those still tied, with no branch to mispredict.

    The first round's length follows how many entries the last batches had left after it.
    """
    if threshold == CERTAIN:
        for i in range(count):
            store(batch, i * _ENTRY + _TIED, splat(0))
        return
    for level in range(32):
        batch[_DIGITS + level] = _digit(threshold, level)
    eager = int(np.int64(batch[_EAGER + purpose]))
    level, stop, left = 0, eager, count
    while left > 0 and level < 32:
        kept = 0
        for i in range(left):
            at = np.int64(batch[_PENDING + i])
            state = (
                load(batch, at + _A),
                load(batch, at + _B),
                load(batch, at + _HEADS),
                load(batch, at + _TIED),
            )
            for digit in range(_DIGITS + level, _DIGITS + stop, 2):
                no_unroll()
                state = _compare(*_compare(*state, batch[digit]), batch[digit + 1])
            store(batch, at + _A, state[0])
            store(batch, at + _B, state[1])
            store(batch, at + _HEADS, state[2])
            store(batch, at + _TIED, state[3])
            batch[_PENDING + kept] = at
            kept += any_set(state[3])
        if level == 0:
            eager += 2 * (3 * kept > 2 * left) - 2 * (8 * kept < left)
            batch[_EAGER + purpose] = min(max(eager, 2), 12)
        level, stop, left = stop, min(stop + 4, 32), kept


@helper
def toss_each(batch: Pointer, count: int) -> None:
    """The same for entries with chances of their own."""
    for i in range(count):
        at, threshold, level = i * _ENTRY, np.int64(batch[_CHANCES + i]), 0
        tied = load(batch, at + _TIED) & all_if(threshold < CERTAIN)
        state = load(batch, at + _A), load(batch, at + _B), load(batch, at + _HEADS), tied
        while level < 6 or (any_set(state[3]) and level < 32):
            state = _compare(
                *_compare(*state, _digit(threshold, level)), _digit(threshold, level + 1)
            )
            level += 2
        store(batch, at + _HEADS, state[2])
        store(batch, at + _TIED, state[3])
