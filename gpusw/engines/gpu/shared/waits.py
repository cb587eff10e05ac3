"""The draws of first passage, for any replicate in each thread. All durations are float32.

The law is in steps if its scales are float64. Many cards are 64 times slower in float64, so a
geometric wait is first bounded in float32, and worked out exactly only where that cannot tell.
Kernels pass replicates whose low bits are constants, and the compiler then shares their hashes.
"""

from typing import NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl
from numpy.typing import NDArray
from torch import Tensor

from gpusw._support import quantiles, stream, waits
from gpusw.engines.gpu.shared.coins import child, child_halves, load_key
from gpusw.engines.gpu.shared.warps import INFINITY, any_true
from gpusw.engines.plan import Lowered
from gpusw.engines.special import Clocks, Waits
from gpusw.rng import Purpose

WHOLE = 2**24  # float32 holds every whole number up to this.

_FRACTION_BITS = tl.constexpr(quantiles.FRACTION_BITS)
_FRACTION = tl.constexpr((1 << quantiles.FRACTION_BITS) - 1)
_FIRST_CELL = tl.constexpr(quantiles.FIRST_CELL)
_HALF = tl.constexpr(quantiles.HALF)
# Rows of `Law.tables`, and entries of `Law.roots`, where the edges' second draw follows.
WAIT, LATENT, PERIOD, _LOW_DIGITS = map(tl.constexpr, range(4))
TABLES_SIZE = tl.constexpr(3 * 2 * quantiles.HALF)  # Of one variant.
_ROOT_HALF_32 = tl.constexpr(int(np.float32(waits.ROOT_HALF).view(np.int32)))
_ROOT_HALF_64 = tl.constexpr(int(np.float64(waits.ROOT_HALF).view(np.int64)))
_ONE_32 = tl.constexpr(int(np.float32(1).view(np.int32)))
_ONE_64 = tl.constexpr(int(np.float64(1).view(np.int64)))
_LOG_2 = tl.constexpr(waits.LOG_2)
ROUGHNESS = tl.constexpr(3e-6)  # Bounds the error of `rough_wait`, over 1 plus its value.


class Law(NamedTuple):
    """`Waits` or `Clocks` on the device. Tables and scales have a row for each variant.

    A stride is 0 where one scale serves all.
    """

    roots: Tensor
    tables: Tensor | None  # A cell's slope in front of its start. None where edges have coins.
    wait_scale: Tensor
    period_scale: Tensor
    latent_scale: Tensor
    wait_stride: int
    period_stride: int
    latency: bool
    shortest_period: int


def law_of(plan: Lowered, device: torch.device) -> Law:
    law, laws = plan.law, [each.law for each in plan.each]
    if isinstance(law, Clocks):
        purposes = [Purpose.INFECT, Purpose.ONSET, Purpose.RECOVER, Purpose.INFECT]
        tables = np.array([(c.wait, c.latent if c.latency else c.wait, c.period) for c in laws])
        latent_scale = np.ones((len(laws), 1), np.float32)
    else:
        purposes = [Purpose.WAIT_HIGH, Purpose.LATENT, Purpose.PERIOD, Purpose.WAIT_LOW]
        tables = np.zeros(2, np.float32)
        latent_scale = np.array([[each.latent_scale or 0.0] for each in laws])
    return Law(
        roots=torch.tensor(stream.draw_root(plan.seed, purposes).view(np.int64), device=device),
        tables=torch.tensor(tables.view(np.int64), device=device),
        wait_scale=torch.tensor(np.array([each.wait_scale for each in laws]), device=device),
        period_scale=torch.tensor(np.array([each.period_scale for each in laws]), device=device),
        latent_scale=torch.tensor(latent_scale, device=device),
        wait_stride=int(len(law.wait_scale) != 1),
        period_stride=int(len(law.period_scale) != 1),
        latency=law.latency,
        shortest_period=law.shortest_period if isinstance(law, Waits) else 0,
    )


def longest(scales: np.ndarray) -> float:
    """No finite wait of these scales is longer."""
    return waits.LONGEST * float(scales.max(initial=0, where=np.isfinite(scales)))


def longest_hop(law: Waits) -> float:
    """No open arc takes more steps from its tail's infection to its head's."""
    period = longest(law.period_scale) + law.shortest_period
    if np.isinf(law.period_scale).any():
        period = np.inf
    return waits.LONGEST * (law.latent_scale or 0) + min(longest(law.wait_scale), period) + 2


def round_down(values: float | NDArray[np.float64]) -> NDArray[np.float32]:
    """A float32 is at most the value if, and only if, it is at most this."""
    with np.errstate(over="ignore"):
        nearest = np.asarray(values, np.float32)
    return np.where(
        nearest.astype(np.float64) > values, np.nextafter(nearest, np.float32(0)), nearest
    )


@triton.jit
def look_up(tables: tl.tensor, row: tl.tensor, number: tl.tensor) -> tl.tensor:
    """As `quantiles.look_up`, from the top 32 bits of a draw."""
    top = number.to(tl.int32, bitcast=True)
    bits = (top & 0x7FFFFFFF | 1).to(tl.float32).to(tl.int32, bitcast=True)
    first = tl.where(top < 0, (2 * row + 1) * _HALF - _FIRST_CELL, 2 * row * _HALF - _FIRST_CELL)
    cell = tl.load(tables + ((bits >> _FRACTION_BITS) + first))
    start = cell.to(tl.int32).to(tl.float32, bitcast=True)
    slope = (cell >> 32).to(tl.int32).to(tl.float32, bitcast=True)
    return start + slope * (bits & _FRACTION).to(tl.float32)


@triton.jit
def _exact_wait(number: tl.tensor) -> tl.tensor:
    """As `waits.minus_log`, in float64, with `frexp` done on the bits."""
    rest = (number ^ 0xFFFFFFFF).to(tl.float64) + 0.5
    word = rest.to(tl.int64, bitcast=True) + (_ONE_64 - _ROOT_HALF_64)
    exponent = ((word >> 52) - (1023 + 32)).to(tl.int32).to(tl.float64)
    mantissa = ((word & 2**52 - 1) + _ROOT_HALF_64).to(tl.float64, bitcast=True)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    high = (z * (2 / 13) + 2 / 11) * z + 2 / 9
    low = ((z * (2 / 7) + 2 / 5) * z + 2 / 3) * z + 2.0
    return exponent * -_LOG_2 - (high * (z * z) * (z * z) + low) * s


@triton.jit
def rough_wait(number: tl.tensor) -> tl.tensor:
    """The same in float32, by a polynomial that was fitted to -log(1 + x) / x."""
    rest = (number ^ 0xFFFFFFFF).to(tl.float32) + 0.5
    word = rest.to(tl.int32, bitcast=True) + (_ONE_32 - _ROOT_HALF_32)
    x = ((word & 2**23 - 1) + _ROOT_HALF_32).to(tl.float32, bitcast=True) - 1.0
    series = tl.fma(x, -0.11827478, 0.18901986)
    series = tl.fma(series, x, -0.20604676)
    series = tl.fma(series, x, 0.24881339)
    series = tl.fma(series, x, -0.33303298)
    series = tl.fma(series, x, 0.50001965)
    series = tl.fma(series, x, -1.00000325)
    return tl.fma(((word >> 23) - (127 + 32)).to(tl.float32), -_LOG_2, series * x)


@triton.jit
def guess_steps(number: tl.tensor, scale: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """The failures before the first success, and a doubt. They are right unless that is above 0."""
    size = scale.to(tl.float32)
    margin = size * ROUGHNESS
    # An infinite scale gives infinite steps, and a doubt that is not a number.
    finite = tl.where(size < INFINITY, size, 0)
    least = tl.where(size < INFINITY, -margin, INFINITY)
    unit = rough_wait(number)
    steps = tl.floor(tl.fma(unit, finite * (1 + ROUGHNESS), margin))
    return steps, steps - tl.fma(unit, finite * (1 - ROUGHNESS), least)


@triton.jit
def exact_steps(number: tl.tensor, scale: tl.tensor) -> tl.tensor:
    return tl.floor(_exact_wait(number) * scale).to(tl.float32)


@triton.jit
def duration(tables: tl.tensor, row: tl.tensor, number: tl.tensor, scale: tl.tensor) -> tl.tensor:
    """From a uint32 number."""
    if scale.dtype == tl.float64:
        value, doubt = guess_steps(number, scale)
        if any_true(doubt > 0):
            value = exact_steps(number, scale)
    else:
        value = look_up(tables, row, number) * scale
    return value


@triton.jit
def node_number(
    root: tl.tensor, replicate: tl.tensor, node: tl.tensor, STEPPED: tl.constexpr
) -> tl.tensor:
    if STEPPED:
        lower, upper = child_halves(child(root, replicate >> 1), node.to(tl.uint32))
        number = tl.where(replicate & 1 != 0, upper, lower)
    else:
        _, number = child_halves(child(root, replicate), node.to(tl.uint32))
    return number


@triton.jit
def _digits(root: tl.tensor, replicate: tl.tensor, edge: tl.tensor) -> tl.tensor:
    lower, upper = child_halves(child(root, replicate >> 2), edge.to(tl.uint32))
    half = tl.where(replicate & 2 != 0, upper, lower)
    return tl.where(replicate & 1 != 0, half >> 16, half & 0xFFFF)


@triton.jit
def edge_roots(roots: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    return load_key(roots + WAIT), load_key(roots + _LOW_DIGITS)


@triton.jit
def edge_number(
    high: tl.tensor, low: tl.tensor, replicate: tl.tensor, edge: tl.tensor, STEPPED: tl.constexpr
) -> tl.tensor:
    if STEPPED:
        number = _digits(high, replicate, edge) << 16 | _digits(low, replicate, edge)
    else:
        number = node_number(high, replicate, edge, STEPPED)
    return number


@triton.jit
def edge_rank(
    high: tl.tensor, replicate: tl.tensor, edge: tl.tensor, STEPPED: tl.constexpr
) -> tl.tensor:
    """The first 16 binary digits of the chance that a wait is shorter than this edge's."""
    if STEPPED:
        rank = _digits(high, replicate, edge).to(tl.int32)
    else:
        top = (node_number(high, replicate, edge, STEPPED) >> 16).to(tl.int32)
        rank = tl.where(top < 0x8000, top, top ^ 0x7FFF)  # The upper half of a table falls.
    return rank
