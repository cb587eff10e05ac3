"""The hashes behind `gpusw.rng`, in NumPy. Every key is a child of the seed.

seed -> purpose -> branch, and then a draw's own coordinates. Coins take branches 0 and 1, as their
generator has two words of state; all other draws take branch 2.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

LEVELS = 32  # The binary digits of a coin's uniform number.
CERTAIN = 1 << LEVELS
GAMMA = np.uint64(0x9E3779B97F4A7C15)
TWO_DRAWS = np.uint64(2 * int(GAMMA) % 2**64)  # Added to a key, it moves on by two children.
MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
MIX_2 = np.uint64(0x94D049BB133111EB)
_MOST_PURPOSES = 33
_DRAW_BRANCH = 2


def mix(x: Any) -> Any:
    """SplitMix64's finaliser. Untyped, as it is also compiled for scalars and SIMD vectors."""
    x = (x ^ (x >> 30)) * MIX_1
    x = (x ^ (x >> 27)) * MIX_2
    return x ^ (x >> 31)


def advance(a: Any, b: Any) -> tuple[Any, Any]:
    """The next state of xoroshiro128+, whose output is a + b."""
    b = a ^ b
    return ((a << 24) | (a >> 40)) ^ b ^ (b << 16), (b << 37) | (b >> 27)


def child(key: ArrayLike, index: ArrayLike) -> NDArray[np.uint64]:
    """Output number `index` of SplitMix64 started at `key`."""
    with np.errstate(over="ignore"):
        offset = (np.asarray(index, np.uint64) + np.uint64(1)) * GAMMA
        return mix(np.asarray(key, np.uint64) + offset)


@functools.lru_cache(maxsize=4)
def _roots(seed: int) -> NDArray[np.uint64]:
    """[purpose, branch]. One call needs several, and a small call would feel their cost."""
    return child(child(child(seed, 0), np.arange(_MOST_PURPOSES)[:, None]), np.arange(3))


def coin_roots(seed: int) -> NDArray[np.uint64]:
    """[purpose, branch]: the keys from which all coins derive."""
    return _roots(int(seed))[:, :_DRAW_BRANCH].copy()


def draw_root(seed: int, purpose: int | Sequence[int]) -> Any:
    """The key from which the draws of a purpose derive; an array of them, for a list."""
    return _roots(int(seed))[purpose, _DRAW_BRANCH]
