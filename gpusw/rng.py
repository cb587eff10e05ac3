"""The counter-based random stream: every draw is a pure function of its coordinates.

This module is the definition, in NumPy. The engines repeat it in their own terms and are tested
against it. docs/reproducibility.md gives the format and the reasons for it. Any change to a value
that it returns needs a new `STREAM_VERSION`.
"""

import functools
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["STREAM_VERSION", "Purpose", "coin_words", "draws", "threshold"]

STREAM_VERSION = 1

_LEVELS = 32
_CERTAIN = 1 << _LEVELS
_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)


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


def _mix(x: Any) -> Any:
    """SplitMix64's finaliser. Untyped, as it is also compiled for scalars and SIMD vectors."""
    x = (x ^ (x >> 30)) * _MIX_1
    x = (x ^ (x >> 27)) * _MIX_2
    return x ^ (x >> 31)


def _advance(a: Any, b: Any) -> tuple[Any, Any]:
    """The next state of xoroshiro128+, whose output is a + b."""
    b = a ^ b
    return ((a << 24) | (a >> 40)) ^ b ^ (b << 16), (b << 37) | (b >> 27)


def _child(key: ArrayLike, index: ArrayLike) -> NDArray[np.uint64]:
    """Output number `index` of SplitMix64 started at `key`."""
    with np.errstate(over="ignore"):
        offset = (np.asarray(index, np.uint64) + np.uint64(1)) * _GAMMA
        return _mix(np.asarray(key, np.uint64) + offset)


@functools.lru_cache(maxsize=4)
def _roots(seed: int) -> NDArray[np.uint64]:
    """[purpose, branch]. One call needs several, and a small call would feel their cost."""
    return _child(_child(_child(seed, 0), np.arange(len(Purpose))[:, None]), np.arange(3))


def _root(seed: int, purpose: Any, branch: Any) -> NDArray[np.uint64]:
    return _roots(int(seed))[np.asarray(purpose), branch]


def _coin_roots(seed: int) -> NDArray[np.uint64]:
    """The keys, of shape [4 purposes, 2 branches], from which the engines derive all coins."""
    return _roots(seed)[: Purpose.WANE + 1, :2].copy()


def _draw_root(seed: int, purpose: Purpose) -> np.uint64:
    return np.uint64(_root(seed, purpose, 2))


def threshold(probability: float) -> int:
    """The nearest integer to ``probability * 2**32``. A coin is set if its number is below it.

    >>> threshold(0.5), threshold(1e-12), threshold(1.0)
    (2147483648, 0, 4294967296)
    """
    return round(probability * _CERTAIN)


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
    a, b = (_child(_child(_child(_root(seed, purpose, j), word), step), item) for j in (0, 1))
    words = []
    with np.errstate(over="ignore"):
        for _ in range(_LEVELS):
            words.append(a + b)
            a, b = _advance(a, b)
    return np.stack(words, axis=-1)


def draws(
    seed: int, purpose: Purpose, *, stream: ArrayLike, index: ArrayLike
) -> NDArray[np.uint64]:
    """Uniform 64-bit numbers, for picks and generators. `stream` and `index` broadcast.

    >>> draws(1, Purpose.SOURCES, stream=[0, 1], index=0).dtype
    dtype('uint64')
    """
    return _child(_child(_draw_root(seed, purpose), stream), index)
