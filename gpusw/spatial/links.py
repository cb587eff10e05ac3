"""Link given points: thin the proposals down to each pair's exact chance."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw.errors import GpuswError
from gpusw.spatial import candidates
from gpusw.spatial.candidates import DEPTH, Cloud, Proposals, Whole
from gpusw.spatial.kernels import Profile, Reals, rings

_BATCH = 1 << 15
_SPREAD = {
    16: 0x0000FFFF0000FFFF,
    8: 0x00FF00FF00FF00FF,
    4: 0x0F0F0F0F0F0F0F0F,
    2: 0x3333333333333333,
    1: 0x5555555555555555,
}


def z_codes(points: Reals) -> Whole:
    """For points in the unit cube: their coordinates' bits, interleaved."""
    cells = (points * 2**DEPTH).astype(np.int64)
    if points.shape[1] == 1:
        return cells[:, 0]
    for shift, mask in _SPREAD.items():
        cells = (cells | cells << shift) & mask
    return cells[:, 0] | cells[:, 1] << 1


def _round_up(values: Any) -> Any:
    """To 8 bits, so that the last bits of a machine's exp or pow change no proposal."""
    mantissa, exponent = np.frexp(np.minimum(values, 1e300) * (1 + 2.0**-20))
    return np.ldexp(np.ceil(mantissa * 256) / 256, exponent)


@functools.lru_cache(maxsize=16)
def _bounds(kernel: Profile, dim: int, side: float) -> Reals:
    steps = np.arange(16 * candidates.STEPS) + 16 * candidates.FIRST_STEP
    distance = np.sqrt((steps << candidates.STEP_SHIFT - 4).view(np.float64)) * side
    values = kernel.at(np.minimum(distance * (1 - 1e-12), side * dim**0.5), dim, side)
    bounds = np.maximum.accumulate(values[::-1])[::-1][::16].copy()
    if kernel.function is not None:  # It may peak between these distances, and be infinite at 0.
        bounds *= 1.05
        bounds[0] = np.inf
    else:
        bounds[0] = kernel.at(np.zeros(1), dim, side)[0]
    return _round_up(bounds)


def _proposals(
    cloud: Cloud, weight: float, key: np.uint64, state: Whole, *ranges: int
) -> Iterator[Proposals]:
    stack = np.zeros((candidates.STACK_ROWS, candidates.WIDTH), np.int64)
    stack[0, [candidates.A + 2, candidates.A + 3, candidates.B + 2, candidates.B + 3]] = ranges
    out = Proposals(*np.empty((2, _BATCH), np.int32), *np.empty((3, _BATCH)))
    state[0], cuts = 1, np.zeros((2, 5), np.int64)
    while state[0]:
        count = candidates.propose(cloud, weight, key, stack, state, cuts, out)
        yield Proposals(*(column[:count] for column in out))  # type: ignore[arg-type]


def link(
    points: Reals,
    kappa: Reals,
    mean: float,
    kernel: Profile,
    side: float,
    torus: bool,
    key: np.uint64,
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.bool_]]:
    """The ends of the edges among points of the unit cube, and which reach the kernel's radius."""
    n, dim = points.shape
    scale = side * (side if dim == 2 else 1) / (n * mean * rings(kernel, dim, side).total)
    # Within a layer kappa varies by 2 at most, so that one hub does not loosen every bound.
    layer, codes = np.frexp(np.maximum(kappa, mean / 64))[1], z_codes(points)
    order = np.argsort(layer.astype(np.int64) << 2 * DEPTH | codes, kind="stable").astype(np.int32)
    kappa, plane = kappa[order], np.zeros((n, 2))
    plane[:, :dim] = points[order]
    cloud = Cloud(codes[order], plane, dim, torus, _bounds(kernel, dim, side))
    cuts = [0, *(np.flatnonzero(np.diff(layer[order])) + 1).tolist(), n]
    layers = [(a, b, float(kappa[a:b].max())) for a, b in itertools.pairwise(cuts)]
    found, state = [], np.zeros(2, np.int64)
    for one, other in itertools.combinations_with_replacement(layers, 2):
        weight = float(_round_up(one[2] * other[2] * scale))
        for u, v, distance, bound, uniform in _proposals(
            cloud, weight, key, state, *one[:2], *other[:2]
        ):
            distance = distance * side
            chance = np.minimum(kappa[u] * kappa[v] * scale * kernel.at(distance, dim, side), 1)
            if len(over := np.flatnonzero(chance > bound)):
                raise GpuswError(
                    f"{kernel} has a spike near distance {distance[over[0]]:.6g} that is too "
                    "narrow to bound; widen it"
                )
            kept = np.flatnonzero(uniform * bound < chance)
            found.append((order[u[kept]], order[v[kept]], distance[kept] >= kernel.radius))
    tail, head, long = map(np.concatenate, zip(*found, strict=True))
    return tail, head, long
