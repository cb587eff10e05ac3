"""The random stream in Triton. Tensors hold int64; only the hashing is unsigned.

A word holds one binary digit of the uniform numbers of 64 lanes. A lane is `tied` while its digits
equal the threshold's, and its bit of `heads` is final once it is not.
"""

import triton
import triton.language as tl

from gpusw._support import stream
from gpusw.engines.gpu.shared.warps import any_true

GAMMA = tl.constexpr(int(stream.GAMMA))
_MIX_1 = tl.constexpr(int(stream.MIX_1))
_MIX_2 = tl.constexpr(int(stream.MIX_2))
_DIGITS = tl.constexpr(2)  # Between two looks whether all lanes are settled.


@triton.jit
def load_key(pointer: tl.tensor) -> tl.tensor:
    return tl.load(pointer).to(tl.uint64, bitcast=True)


@triton.jit
def _nearly_mixed(x: tl.tensor) -> tl.tensor:
    x = (x ^ (x >> 30)) * _MIX_1
    return (x ^ (x >> 27)) * _MIX_2


@triton.jit
def mix(x: tl.tensor) -> tl.tensor:
    x = _nearly_mixed(x)
    return x ^ (x >> 31)


@triton.jit
def child(key: tl.tensor, index: tl.tensor) -> tl.tensor:
    return mix(key + GAMMA + index.to(tl.uint64) * GAMMA)


@triton.jit
def child_halves(key: tl.tensor, index: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """The lower and upper 32 bits. Left to itself, the compiler would go on in 64."""
    x = _nearly_mixed(key + GAMMA + index.to(tl.uint64) * GAMMA)
    lower, upper = x.to(tl.uint32), (x >> 32).to(tl.uint32)
    return lower ^ (upper << 1 | lower >> 31), upper ^ upper >> 31


@triton.jit
def step_keys(
    roots: tl.tensor, purpose: tl.constexpr, word: tl.tensor, step: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """`roots` is [purpose, branch], and `word` counts from replicate 0."""
    first = child(load_key(roots + 2 * purpose), word)
    second = child(load_key(roots + 2 * purpose + 1), word)
    return child(first, step), child(second, step)


@triton.jit
def _advance(a: tl.tensor, b: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    b = a ^ b
    return ((a << 24) | (a >> 40)) ^ b ^ (b << 16), (b << 37) | (b >> 27)


@triton.jit
def toss(
    first: tl.tensor,
    second: tl.tensor,
    item: tl.tensor,
    threshold: tl.tensor,
    wanted: tl.tensor,
) -> tl.tensor:
    """The coins of the wanted lanes."""
    tails = tl.zeros_like(wanted)
    tied = tl.where(threshold >> 32 == 0, wanted, 0)
    going = any_true(tied != 0)
    if going:
        a = child(first, item.to(tl.uint32))
        b = child(second, item.to(tl.uint32))
        zeros = ~threshold.to(tl.int32)  # The sign bit is set if the next digit is 0.
        level = 0
        while going:
            for _ in tl.static_range(_DIGITS):
                zero = (zeros >> 31).to(tl.int64)
                tails = tails ^ (tied & (tails ^ zero))
                tied = tied & ((a + b).to(tl.int64, bitcast=True) ^ zero)
                a, b = _advance(a, b)
                zeros = zeros << 1
            level += _DIGITS
            going = (level < 32) & any_true(tied != 0)
    return wanted & ~(tails | tied)


@triton.jit
def toss_one(
    first: tl.tensor,
    second: tl.tensor,
    item: tl.tensor,
    lane: tl.tensor,
    threshold: tl.tensor,
    wanted: tl.tensor,
) -> tl.tensor:
    """The coin of one lane in each thread. Its digits so far make `drawn`."""
    a = child(first, item.to(tl.uint32))
    b = child(second, item.to(tl.uint32))
    bound = threshold.to(tl.uint32)
    drawn = tl.zeros((32,), tl.uint32)
    left = tl.full((), 32, tl.uint32)
    going = left > 0
    while going:
        for _ in tl.static_range(_DIGITS):
            drawn = 2 * drawn + (((a + b) >> lane.to(tl.uint32)).to(tl.uint32) & 1)
            a, b = _advance(a, b)
        left -= _DIGITS
        going = (left > 0) & any_true(wanted & (drawn == bound >> left))
    return wanted & ((drawn < bound >> left) | (threshold >> 32 != 0))
