"""The counter-based random stream: every draw is a pure function of its coordinates.

This module and `_support/stream.py` are the definition, in NumPy. The engines repeat it in their
own terms and are tested against it. docs/reproducibility.md gives the format and the reasons for
it. Any change to a value that it returns needs a new `STREAM_VERSION`.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpusw._support.parameter_docs import documented
from gpusw._support.stream import CERTAIN, LEVELS, advance, child, coin_roots, draw_root

__all__ = ["STREAM_VERSION", "Purpose", "coin_words", "draws", "threshold"]

STREAM_VERSION = 1


class Purpose(IntEnum):
    """What a draw decides. Each purpose has a stream of its own."""

    INFECT = 0
    ONSET = 1
    RECOVER = 2
    WANE = 3
    SOURCES = 4
    IMMUNE = 5
    NETWORK = 6
    REWIRE = 7
    SAMPLE = 8
    CAMPAIGN = 9
    INFECTOR = 10
    EVENTS = 11
    FALLBACK = 12
    START = 13
    TIES = 14
    WAIT_HIGH = 15
    WAIT_LOW = 16
    LATENT = 17
    PERIOD = 18
    BRANCH = 19
    INITIAL = 20
    VACCINE = 21
    RESTART = 22
    THINNING = 23
    OUTSET = 24
    TIMES = 25
    SKIPS = 26
    REPORTS = 27
    PROPOSALS = 28
    LEVELS = 29
    CLOCKS = 30
    REJECTION = 31
    TRAITS = 32


@documented
def threshold(probability: float) -> int:
    """The nearest integer to ``probability * 2**32``. A coin is set if its number is below it.

    >>> threshold(0.5), threshold(1e-12), threshold(1.0)
    (2147483648, 0, 4294967296)
    """
    return round(probability * CERTAIN)


@documented
def coin_words(
    seed: int, purpose: Purpose, *, word: ArrayLike, step: ArrayLike, item: ArrayLike
) -> NDArray[np.uint64]:
    """The 32 words that hold the uniform numbers of 64 replicates.

    Replicate ``64 * word + lane`` reads bit `lane` of each word, most significant digit first.
    `item` is a place in ``net.edges`` or ``net.labels``. The three coordinates broadcast, and the
    result has their shape plus a last axis of 32.

    >>> coin_words(1, Purpose.INFECT, word=0, step=0, item=[0, 1, 2]).shape
    (3, 32)
    """
    a, b = (child(child(child(root, word), step), item) for root in coin_roots(seed)[purpose])
    words = []
    with np.errstate(over="ignore"):
        for _ in range(LEVELS):
            words.append(a + b)
            a, b = advance(a, b)
    return np.stack(words, axis=-1)


@documented
def draws(
    seed: int, purpose: Purpose, *, stream: ArrayLike, index: ArrayLike
) -> NDArray[np.uint64]:
    """Uniform 64-bit numbers, for picks and generators. `stream` and `index` broadcast.

    >>> draws(1, Purpose.SOURCES, stream=[0, 1], index=0).dtype
    dtype('uint64')
    """
    return child(child(draw_root(seed, purpose), stream), index)
