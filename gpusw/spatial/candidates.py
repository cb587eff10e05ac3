"""Propose pairs of points, each with a known chance that is at least that of an edge.

Two cells are split for as long as that pays: while their pairs would give many proposals, and the
kernel falls between their nearest and farthest points. Then the pairs are proposed by skipping.
Points are sorted along a Z curve, so every cell is a range of them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.jit import child, helper, inline, kernel
from gpusw.spatial.kernels import Reals

DEPTH = 26  # Bits of each coordinate in a code.
# The bounds are by squared distance in the unit cube, in 16 steps to a doubling, from 2**-54 on.
STEP_SHIFT, FIRST_STEP, STEPS = 48, (1023 - 54) << 4, 56 << 4
_WORTH_SPLITTING = 24.0
# A row of the stack: the level; for each cell its x, y and range; and the next pair to look at.
LEVEL, A, B, NEXT, WIDTH = 0, 1, 5, 9, 10
STACK_ROWS = 16 * DEPTH + 2

Whole = NDArray[np.int64]


class Cloud(NamedTuple):
    codes: Whole
    points: Reals  # [nodes, 2] in the unit square; in 1D, y is 0.
    dim: int
    torus: bool
    bounds: Reals  # For each step: the most that the kernel is there or beyond.


class Proposals(NamedTuple):
    first: NDArray[np.int32]
    second: NDArray[np.int32]
    distance: Reals
    chance: Reals
    uniform: Reals


@inline
def _log_ratio(z: float) -> float:
    """log((1 + z) / (1 - z)) for |z| < 0.18. A library's log differs between machines."""
    total, square = 0.0, z * z
    for odd in range(21, 0, -2):
        total = total * square + 1 / odd
    return 2 * z * total


@helper
def _log(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # Leaves a number from sqrt(1/2) to sqrt(2).
    rest = np.int64(bits - (exponent << 52)).view(np.float64)
    return exponent * 0.6931471805599453 + _log_ratio((rest - 1) / (rest + 1))


@inline
def _uniform(key: np.uint64, index: int) -> float:
    return (np.int64(child(key, index) >> 12) + 0.5) * 2.0**-52


@inline
def _bound(cloud: Cloud, level: int, x: int, y: int) -> float:
    """At an offset of so many cells."""
    square = np.float64(x * x + y * y) / np.float64(1 << 2 * level)
    step = int(np.float64(square).view(np.int64) >> STEP_SHIFT) - FIRST_STEP
    return cloud.bounds[min(max(step, 0), STEPS - 1)]


@inline
def _apart(cloud: Cloud, level: int, a: int, b: int) -> int:
    return min(abs(a - b), (1 << level) - abs(a - b)) if cloud.torus else abs(a - b)


@helper
def _divide(cloud: Cloud, level: int, low: int, high: int, cuts: Whole) -> None:
    """The ranges of a cell's children."""
    shift, parts = cloud.dim * (DEPTH - 1 - level), 1 << cloud.dim
    cuts[0], cuts[parts] = low, high
    for part in range(1, parts):
        stop = high
        while low < stop:
            middle = (low + stop) >> 1
            if cloud.codes[middle] >> shift & (parts - 1) < part:
                low = middle + 1
            else:
                stop = middle
        cuts[part] = low


@helper
def _split(cloud: Cloud, stack: Whole, top: int, cuts: Whole) -> int:
    """Put the pairs of children in the place of row `top`. Returns the new height."""
    level = stack[top, LEVEL]
    ax = stack[top, A]
    ay = stack[top, A + 1]
    bx = stack[top, B]
    by = stack[top, B + 1]
    same = stack[top, A + 2] == stack[top, B + 2]
    _divide(cloud, level, stack[top, A + 2], stack[top, A + 3], cuts[0])
    _divide(cloud, level, stack[top, B + 2], stack[top, B + 3], cuts[1])
    for i in range(1 << cloud.dim):
        for j in range(i if same else 0, 1 << cloud.dim):
            if cuts[0, i] < cuts[0, i + 1] and cuts[1, j] < cuts[1, j + 1]:
                stack[top, LEVEL], stack[top, NEXT] = level + 1, 0
                stack[top, A], stack[top, A + 1] = 2 * ax + (i & 1), 2 * ay + (i >> 1)
                stack[top, B], stack[top, B + 1] = 2 * bx + (j & 1), 2 * by + (j >> 1)
                stack[top, A + 2], stack[top, A + 3] = cuts[0, i], cuts[0, i + 1]
                stack[top, B + 2], stack[top, B + 3] = cuts[1, j], cuts[1, j + 1]
                top += 1
    return top


@inline
def _gap(cloud: Cloud, u: int, v: int, axis: int) -> float:
    gap = abs(cloud.points[u, axis] - cloud.points[v, axis])
    return min(gap, 1 - gap) if cloud.torus else gap


@kernel
def propose(
    cloud: Cloud,
    weight: float,
    key: np.uint64,
    stack: Whole,
    state: Whole,
    cuts: Whole,
    out: Proposals,
) -> int:
    """Work on until `out` is full or the stack is empty; return the number of proposals.

    `weight` times the kernel bounds the chance of an edge. `state` holds the height of the stack
    and the number of draws made. The two cells of a row are the same range, or share no point.
    """
    height, draws, count = state[0], state[1], 0
    while height and count < len(out.first):
        top = height - 1
        level, a, b = stack[top, LEVEL], stack[top, A + 2], stack[top, B + 2]
        width = stack[top, B + 3] - b
        pairs = (stack[top, A + 3] - a) * width
        x = _apart(cloud, level, stack[top, A], stack[top, B])
        y = _apart(cloud, level, stack[top, A + 1], stack[top, B + 1])
        chance = min(weight * _bound(cloud, level, max(x - 1, 0), max(y - 1, 0)), 1.0)
        least = weight * _bound(cloud, level, x + 1, y + cloud.dim - 1)
        if level < DEPTH and chance * pairs > _WORTH_SPLITTING and 2 * least < chance:
            height = _split(cloud, stack, top, cuts)
            continue
        pair, miss = stack[top, NEXT] if chance > 0 else pairs, -np.inf
        if chance < 1:
            miss = _log_ratio(-chance / (2 - chance)) if chance < 0.25 else _log(1 - chance)
        while pair < pairs and count < len(out.first):
            if chance < 1:
                pair += np.int64(min(_log(_uniform(key, draws)) / miss, np.float64(2 * pairs)))
                draws += 1
            u, v = a + pair // width, b + pair % width
            if pair < pairs and (a != b or u < v):
                dx, dy = _gap(cloud, u, v, 0), _gap(cloud, u, v, 1)
                out.first[count], out.second[count] = u, v
                out.distance[count], out.chance[count] = np.sqrt(dx * dx + dy * dy), chance
                out.uniform[count] = _uniform(key, draws)
                draws, count = draws + 1, count + 1
            pair += 1
        stack[top, NEXT] = pair
        height -= pair >= pairs
    state[0], state[1] = height, draws
    return count
