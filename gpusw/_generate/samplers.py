"""The sequential steps of the random generators. All draws are children of one key."""

import numpy as np
from numpy.typing import NDArray

from gpusw._support.jit import below, child, helper, inline, kernel
from gpusw.network.topology import Indices

Chances = NDArray[np.float64]


@inline
def _owns(heads: Indices, node: int, other: int) -> bool:
    found = False
    for lap in range(heads.shape[1]):
        found |= heads[node, lap] == other
    return found


@kernel
def rewire_laps(heads: Indices, degree: Indices, threshold: int, key: np.uint64) -> None:
    """Watts and Strogatz's procedure on a lattice table. `threshold` is out of 2**53."""
    n, draws = len(heads), 0
    for lap in range(heads.shape[1]):
        for node in range(n):
            moves = np.int64(child(key, draws) >> 11) < threshold
            draws += 1
            if not moves or heads[node, lap] < 0 or degree[node] == n - 1:
                continue
            while True:
                target = below(child(key, draws), n)
                draws += 1
                if not (target == node or _owns(heads, node, target) or _owns(heads, target, node)):
                    break
            degree[heads[node, lap]] -= 1
            degree[target] += 1
            heads[node, lap] = target


@inline
def _double_up(chance: float, within: Chances) -> int:
    """The chance of a link within 2**j pairs, up to the j that is returned."""
    within[0], top = chance, 0
    while top < 61 and within[top] < 1 - 2.0**-50:
        within[top + 1] = within[top] * (2 - within[top])
        top += 1
    return top


@inline
def _gap(within: Chances, top: int, draw: np.uint64) -> int:
    """The pairs up to and including the next that is linked.

    It comes from comparing a uniform number with exactly rounded sums and products. The usual
    logarithm would differ in its last bit between machines.
    """
    uniform, passed, gap = np.int64(draw >> 11) * 2.0**-53, 0.0, 1
    for j in range(top, -1, -1):
        further = passed + within[j] * (1 - passed)
        if further <= uniform:
            passed, gap = further, gap + (1 << j)
    return gap


@kernel
def link_across(
    rows: int, columns: int, chance: float, key: np.uint64, ends: Indices, within: Chances
) -> int:
    """As `_skip_pairs`, for the pairs of a row and a column."""
    top, pair = _double_up(chance, within), -1
    for count in range(len(ends) + 1):
        pair += _gap(within, top, child(key, count))
        if pair >= rows * columns:
            return count
        if count < len(ends):
            ends[count, 0], ends[count, 1] = pair // columns, pair % columns
    return -1


@helper
def _skip_pairs(n: int, chance: float, key: np.uint64, ends: Indices, within: Chances) -> int:
    """Link each pair with `chance` by jumping the gaps. Returns the count, or -1 if out of room."""
    top, high, low, count = _double_up(chance, within), 1, -1, 0
    while True:
        low += _gap(within, top, child(key, count))
        while low >= high and high < n:
            low, high = low - high, high + 1
        if high >= n:
            return count
        if count == len(ends):
            return -1
        ends[count, 0], ends[count, 1] = low, high
        count += 1


@kernel
def link_pairs(
    n: int, chance: float, keys: NDArray[np.uint64], ends: Indices, within: Chances
) -> int:
    """`_skip_pairs` for each key, with the nodes of each network following those of the last."""
    total = 0
    for i in range(len(keys)):
        count = _skip_pairs(n, chance, keys[i], ends[total:], within)
        if count < 0:
            return -1
        for edge in range(total, total + count):
            ends[edge, 0] += i * n
            ends[edge, 1] += i * n
        total += count
    return total


@kernel
def attach(m: int, key: np.uint64, ends: Indices, chosen_by: Indices) -> None:
    """Grow from a star. A uniform end of an earlier edge is a node in proportion to its degree."""
    for edge in range(m):
        ends[2 * edge], ends[2 * edge + 1] = 0, edge + 1
    filled, draws = 2 * m, 0
    for node in range(m + 1, len(chosen_by)):
        earlier = filled
        while filled < earlier + 2 * m:
            target = ends[below(child(key, draws), earlier)]
            draws += 1
            if chosen_by[target] != node:
                chosen_by[target] = node
                ends[filled], ends[filled + 1] = target, node
                filled += 2


@inline
def _first_below(values: Indices, low: int, bound: int) -> int:
    """In values that do not increase, from `low` on."""
    high = len(values)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if values[middle] < bound else (middle + 1, high)
    return low


@kernel
def havel_hakimi(left: Indices, ends: Indices) -> bool:
    """Realise degrees sorted from the highest down, if any simple network has them."""
    count = 0
    for node in range(len(left)):
        last = node + left[node]
        if last == node:
            break
        if last >= len(left) or left[last] == 0:
            return False
        # Among equal degrees take the last ones, which keeps the rest sorted.
        ties = _first_below(left, node + 1, left[last] + 1)
        shift = _first_below(left, last, left[last]) - last - 1
        for place in range(node + 1, last + 1):
            other = place if place < ties else place + shift
            left[other] -= 1
            ends[count, 0], ends[count, 1] = node, other
            count += 1
    return True


@inline
def _linked(start: Indices, neighbour: Indices, u: int, v: int) -> bool:
    if start[u + 1] - start[u] > start[v + 1] - start[v]:
        u, v = v, u
    found = u == v
    for arc in range(start[u], start[u + 1]):
        found |= neighbour[np.uint32(arc)] == v
    return found


@kernel
def swap_edges(
    start: Indices, neighbour: Indices, twin: Indices, key: np.uint64, first: int, stop: int
) -> None:
    """Try to turn u-v and x-y into u-y and x-v. `twin` gives each arc's reverse.

    A refused swap still counts as a step, which is what makes the chain's limit uniform.
    """
    for attempt in range(first, stop):
        a = below(child(key, 2 * attempt), len(twin))
        b = below(child(key, 2 * attempt + 1), len(twin))
        back_a, back_b = twin[a], twin[b]
        u, v, x, y = neighbour[back_a], neighbour[a], neighbour[back_b], neighbour[b]
        if not (_linked(start, neighbour, u, y) or _linked(start, neighbour, x, v)):
            neighbour[a], neighbour[back_b], neighbour[b], neighbour[back_a] = y, u, v, x
            twin[a], twin[back_b], twin[b], twin[back_a] = back_b, a, back_a, b
