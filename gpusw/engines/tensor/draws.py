"""The random stream, and the picks drawn from it, in torch operations on any device."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpusw import rng
from gpusw._support import stream, waits
from gpusw._support.quantiles import FIRST_CELL, FRACTION_BITS, HALF
from gpusw.engines.plan import CERTAIN, COINS

_GAMMA, _MIX_1, _MIX_2 = (int(c.view(np.int64)) for c in (stream.GAMMA, stream.MIX_1, stream.MIX_2))


def _shift_right(x: Tensor, bits: int) -> Tensor:
    return (x >> bits) & ((1 << (64 - bits)) - 1)  # torch shifts the sign bit in.


def _rotate(x: Tensor, bits: int) -> Tensor:
    return (x << bits) | _shift_right(x, 64 - bits)


def child(key: Tensor, index: Tensor) -> Tensor:
    x = key + (index + 1) * _GAMMA
    x = (x ^ _shift_right(x, 30)) * _MIX_1
    x = (x ^ _shift_right(x, 27)) * _MIX_2
    return x ^ _shift_right(x, 31)


def below(draw: Tensor, bound: Tensor) -> Tensor:
    """floor(draw * bound / 2**64), for a bound under 2**31."""
    return (_shift_right(draw, 32) * bound + ((draw & 0xFFFFFFFF) * bound >> 32)) >> 32


class Coins:
    """The Bernoulli masks of replicates `first` to `first + count - 1`."""

    def __init__(self, seed: int, first: int, count: int, device: torch.device) -> None:
        self.device = device
        self.lanes = slice(first % 64, first % 64 + count)
        words = torch.arange(first // 64, (first + count + 63) // 64, device=device)
        roots = torch.tensor(stream.coin_roots(seed)[:COINS].view(np.int64), device=device)
        self.keys = child(roots[:, :, None], words)

    def toss(self, purpose: int, step: int, items: Tensor, threshold: int | Tensor) -> Tensor:
        """bool [items, replicates]: whether each uniform number is below the threshold.

        A tensor of thresholds has shape [items, 1].
        """
        if isinstance(threshold, int) and threshold in (0, CERTAIN):
            shape = (len(items), self.lanes.stop - self.lanes.start)
            return torch.full(shape, threshold > 0, device=self.device)
        keys = child(self.keys[purpose], torch.tensor(step, device=self.device))
        a, b = child(keys[:, None, :], items[:, None])
        less = torch.zeros_like(a) - (threshold >> 32)
        equal = ~less
        for level in reversed(range(32)):
            ours, theirs = a + b, -(threshold >> level & 1)
            less, equal = less | (equal & ~ours & theirs), equal & ~(ours ^ theirs)
            if level % 8 == 0 and not equal.any():
                break
            b = a ^ b
            a, b = _rotate(a, 24) ^ b ^ (b << 16), _rotate(b, 37)
        bits = less.view(torch.uint8)[:, :, None]
        bits = bits >> torch.arange(8, dtype=torch.uint8, device=self.device) & 1
        return bits.flatten(1)[:, self.lanes].bool()


def draws(seed: int, purpose: rng.Purpose, streams: Tensor, index: Tensor) -> Tensor:
    """`rng.draws`, as int64."""
    root = int(stream.draw_root(seed, purpose).view(np.int64))
    return child(child(torch.tensor(root, device=streams.device), streams), index)


def salted(items: int, salt: int, device: torch.device) -> Tensor:
    """A column of indices for `draws`. Each salt gives the items draws of their own."""
    return torch.arange(items, device=device)[:, None] + (salt << 32)


def interpolated(tables: NDArray[np.float32], first: Tensor | int, bits: Tensor) -> Tensor:
    """In the cells that the bits of float32 numbers name, counted from `first`."""
    cell = (bits >> FRACTION_BITS).long() + first
    start, slope = torch.tensor(tables, device=bits.device).view(-1, 2).unbind(1)
    return start[cell] + slope[cell] * (bits & ((1 << FRACTION_BITS) - 1)).to(torch.float32)


def durations(
    table: NDArray[np.float32],
    seed: int,
    purpose: int,
    replicates: Tensor,
    items: int,
    salt: int = 0,
) -> Tensor:
    """float32 [items, replicates], as `gpusw._support.quantiles.look_up` defines them."""
    device = replicates.device
    draw = draws(seed, rng.Purpose(purpose), replicates, salted(items, salt, device))
    bits = ((draw >> 32) & 0x7FFFFFFF | 1).to(torch.float32).view(torch.int32)
    return interpolated(table, HALF * (draw < 0) - FIRST_CELL, bits)


def exponentials(number: Tensor) -> Tensor:
    """Before it is scaled and rounded down, as `gpusw._support.waits` defines it."""
    mantissa, exponent = torch.frexp(1 - (number.double() + 0.5) * (1 / CERTAIN))
    small = (mantissa < waits.ROOT_HALF).double()
    return waits.minus_log(mantissa * (1 + small), exponent - small)


def node_waits(
    seed: int, purpose: rng.Purpose, replicates: Tensor, nodes: int, salt: int = 0
) -> Tensor:
    """float64 [nodes, replicates]"""
    items = salted(nodes, salt, replicates.device)
    drawn = draws(seed, purpose, replicates // waits.NODE_SHARING, items)
    return exponentials(drawn >> replicates % waits.NODE_SHARING * 32 & 0xFFFFFFFF)


def edge_waits(seed: int, replicates: Tensor, edges: int) -> Tensor:
    """float64 [edges, replicates]"""
    items = torch.arange(edges, device=replicates.device)[:, None]
    high, low = (
        draws(seed, purpose, replicates // waits.SHARING, items) >> replicates % waits.SHARING * 16
        for purpose in (rng.Purpose.WAIT_HIGH, rng.Purpose.WAIT_LOW)
    )
    return exponentials((high & 0xFFFF) << 16 | low & 0xFFFF)
