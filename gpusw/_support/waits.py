"""Geometric waits: the failures before a first success, by operations that round alike everywhere.

A 32-bit number k stands for u = (k + 1/2) / 2**32. With a chance p in each step, the wait is
floor(log(1 - u) / log(1 - p)). So it is 0 exactly if k is below p's threshold, as for a coin.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpusw._support.jit import inline
from gpusw._support.stream import CERTAIN

ROOT_HALF = 0.7071067811865476
ROOT_HALF_BITS = int(np.float64(ROOT_HALF).view(np.int64))
LONGEST = 23  # No wait is more than so many times its scale.
# A node's draw has the numbers of two replicates. An edge's has 16 digits for each of four, and
# its number takes them from two draws.
NODE_SHARING = 2
SHARING = 4
LOG_2 = 0.6931471805599453


def minus_log(mantissa: Any, exponent: Any) -> Any:
    """Of mantissa * 2**exponent, for a mantissa from `ROOT_HALF` to twice that. Good to 2e-12.

    Libraries' logarithms differ in their last bits, and a series in float64 does not. Untyped, as
    it serves scalars, arrays, tensors and lanes.
    """
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    high = (z * (2 / 13) + 2 / 11) * z + 2 / 9
    low = ((z * (2 / 7) + 2 / 5) * z + 2 / 3) * z + 2.0
    return exponent * -LOG_2 - (high * (z * z) * (z * z) + low) * s


compiled_minus_log = inline(minus_log)


def scales(thresholds: ArrayLike) -> NDArray[np.float64]:
    """-1 / log(1 - p), as a flat array: 0 for a certain chance, and infinite for none."""
    chances = np.ravel(thresholds) / CERTAIN
    mantissa, exponent = np.frexp(1 - chances)
    small = mantissa < ROOT_HALF
    with np.errstate(divide="ignore"):
        means = 1 / np.abs(minus_log(mantissa * (1 + small), exponent - small))
    return np.where(chances == 1, 0, means)


@inline
def exponential(number: float) -> float:
    """-log(1 - u) for a 32-bit number. The float's own bits give its mantissa and exponent."""
    bits = np.float64(1 - (number + 0.5) * (1 / CERTAIN)).view(np.int64)
    exponent = (bits - ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    return compiled_minus_log(mantissa, float(exponent))


@inline
def wait(number: int, scale: float) -> float:
    return np.floor(exponential(number) * scale)
