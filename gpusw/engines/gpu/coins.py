"""The random stream in Triton. Tensors hold int64; only the hashing is unsigned.

A word holds one binary digit of the uniform numbers of 64 lanes. A lane is `tied` while its digits
equal the threshold's, and its bit of `heads` is final once it is not.
"""

import triton
import triton.language as tl

from gpusw._support import stream

_GAMMA = tl.constexpr(int(stream.GAMMA))
_MIX_1 = tl.constexpr(int(stream.MIX_1))
_MIX_2 = tl.constexpr(int(stream.MIX_2))


@triton.jit
def any_set(bits: tl.tensor) -> tl.tensor:
    return tl.max((bits != 0).to(tl.int32)) > 0


@triton.jit
def _child(key: tl.tensor, index: tl.tensor) -> tl.tensor:
    x = key + (index + 1).to(tl.uint64) * _GAMMA
    x = (x ^ (x >> 30)) * _MIX_1
    x = (x ^ (x >> 27)) * _MIX_2
    return x ^ (x >> 31)


@triton.jit
def step_keys(
    keys: tl.tensor, purpose: tl.constexpr, word: tl.tensor, words: tl.tensor, step: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """From `keys`, of shape [purpose, branch, word]."""
    first = tl.load(keys + 2 * purpose * words + word).to(tl.uint64, bitcast=True)
    second = tl.load(keys + (2 * purpose + 1) * words + word).to(tl.uint64, bitcast=True)
    return _child(first, step), _child(second, step)


@triton.jit
def toss(
    first: tl.tensor, second: tl.tensor, item: tl.tensor, threshold: tl.tensor, wanted: tl.tensor
) -> tl.tensor:
    """The coins of the wanted lanes. The whole tile stops once all its lanes are settled."""
    heads = wanted
    tied = tl.where(threshold >> 32 == 0, wanted, 0)
    if any_set(tied):
        a, b = _child(first, item), _child(second, item)
        digits = threshold.to(tl.int32)  # The next digit is in the sign bit.
        level = 0
        while (level < 32) & any_set(tied):
            for _ in tl.static_range(4):
                digit = (digits >> 31).to(tl.int64)
                heads = heads ^ (tied & (heads ^ digit))
                tied = tied & ~((a + b).to(tl.int64, bitcast=True) ^ digit)
                b = a ^ b
                a = ((a << 24) | (a >> 40)) ^ b ^ (b << 16)
                b = (b << 37) | (b >> 27)
                digits = digits << 1
            level += 4
        heads = heads & ~tied
    return heads
