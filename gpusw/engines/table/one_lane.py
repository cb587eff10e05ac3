"""`DiscreteTime` for one replicate: its coins, and the choice among a node's successful tries."""

from typing import NamedTuple

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import advance, below, child, helper, inline
from gpusw.engines.cpu.shared.simd import Pointer, lowest_bit, no_unroll
from gpusw.engines.plan import CERTAIN, COINS, Lowered
from gpusw.engines.table.laws import Chances, TransitionTable
from gpusw.rng import Purpose

_FIRST_DIGITS = 6


class Inward(NamedTuple):
    """The incoming arcs, and the keys of what comes along them."""

    start: Pointer
    neighbour: Pointer
    slot: Pointer
    roots: Pointer  # Of coins: [purpose, branch].
    choice_root: np.uint64
    around: Pointer  # The caller puts the states of one node's neighbours here, in their order.
    tries: Pointer  # Room for the arcs of one node.


def inward_of(plan: Lowered) -> Inward:
    arcs = plan.topology.incoming
    return Inward(
        start=arcs.start,
        neighbour=arcs.neighbour,
        slot=plan.topology.incoming_slot,
        roots=stream.coin_roots(plan.seed)[:COINS],
        choice_root=stream.draw_root(plan.seed, Purpose.INFECTOR),
        around=np.empty(plan.nodes, np.int8),
        tries=np.empty(plan.nodes + 1, np.int32),
    )


@inline
def product(chances: Chances, table: Pointer, step: int, move: int, phase: int, item: int) -> float:
    """`table` is the chances, or the prospects."""
    at = 2 * ((min(step, chances.rows) - 1) * chances.moves + move) + phase
    return table[at] * chances.factors[chances.factor_at[move] + chances.stride[move] * item]


@inline
def threshold(total: float) -> int:
    return min(int(np.rint(total)), CERTAIN)


@inline
def coin_step(chances: Chances, step: int, channel: int) -> int:
    return (0 if chances.single_try else step) + (channel << 32)


@inline
def is_below(a: np.uint64, b: np.uint64, lane: int, bound: int) -> bool:
    """The coin of one lane, from the generator's first state."""
    first, second, digits = a, b, 0
    for _ in range(_FIRST_DIGITS):  # These nearly always settle it, and take no branch.
        digits = 2 * digits + int(np.int64((first + second) >> lane) & 1)
        first, second = advance(first, second)
    if digits != bound >> 32 - _FIRST_DIGITS:
        return bool(digits < bound >> 32 - _FIRST_DIGITS)
    for level in range(32):
        ours, theirs = np.int64((a + b) >> lane) & 1, bound >> (31 - level)
        if ours != theirs:
            return bool(ours < theirs)
        bound -= theirs << (31 - level)
        a, b = advance(a, b)
    return False


@inline
def coin(roots: Pointer, replicate: int, step: int, item: int, bound: int) -> bool:
    """The coin of one replicate, from the two roots of its purpose."""
    a = child(child(child(roots[0], replicate >> 6), step), item)
    b = child(child(child(roots[1], replicate >> 6), step), item)
    return is_below(a, b, replicate & 63, bound)


@inline
def takes_over(key: np.uint64, index: int, successes: int) -> bool:
    """Keeping the k-th success with chance 1 / k makes every success equally likely."""
    return bool(below(child(key, index), successes) == 0)


@inline
def winner(
    model: TransitionTable,
    chances: Chances,
    inward: Inward,
    replicate: int,
    step: int,
    node: int,
    state: int,
    phases: int,
    is_sure: bool,
) -> tuple[int, int]:
    """The infector and the transition that a node takes, or -1. `phases` has a bit a switch.

    If it `is_sure` that a try succeeded and only one neighbour tried, the transition is left at -1.
    """
    contacts = count = 0
    for move in range(model.contacts):
        no_unroll()
        contacts |= int(model.origin[move] == state) << model.contact[move]
    for arc in range(inward.start[node], inward.start[node + 1]):
        no_unroll()
        inward.tries[count] = arc
        count += contacts >> inward.around[arc - inward.start[node]] & 1
    if is_sure and count == 1:
        return int(inward.neighbour[inward.tries[0]]), -1
    first, second = child(inward.roots[0], replicate >> 6), child(inward.roots[1], replicate >> 6)
    key = child(inward.choice_root, replicate)
    key = child(key, step) if model.rekeys else key
    successes, by, taken = 0, -1, -1
    for i in range(count):
        arc = int(inward.tries[i])
        other, slot = inward.around[arc - inward.start[node]], inward.slot[arc]
        for move in range(model.contacts):
            no_unroll()
            if model.contact[move] != other or model.origin[move] != state:
                continue
            phase = phases >> chances.switch[move] & 1 if chances.switch[move] >= 0 else 0
            bound = threshold(product(chances, chances.chance, step, move, phase, slot))
            channel = chances.channel[move] + (chances.sided[move] & slot)
            keyed_by = coin_step(chances, step, channel)
            a = child(child(first, keyed_by), slot >> 1)
            b = child(child(second, keyed_by), slot >> 1)
            succeeds = is_below(a, b, replicate & 63, bound)
            successes += succeeds
            wins = -int(succeeds & takes_over(key, arc + (move << 32), successes))
            by, taken = by ^ (by ^ inward.neighbour[arc]) & wins, taken ^ (taken ^ move) & wins
    return by, taken


@inline
def phase_among(phases: int, switches: int) -> int:
    """The bits of these switches, moved together."""
    phase = place = 0
    while switches:
        phase, place = phase | (phases >> lowest_bit(switches) & 1) << place, place + 1
        switches &= switches - 1
    return phase


@helper
def switched(chances: Chances, phases: int, counts: Pointer, at: int, stride: int) -> int:
    """The phases of a step. At its start, compartment c has ``counts[at + c * stride]`` nodes."""
    for switch in range(chances.switches):
        for side in (0, 2):
            among, total = chances.triggers[4 * switch + side], 0
            while among:
                total += counts[at + lowest_bit(among) * stride]
                among &= among - 1
            level = chances.triggers[4 * switch + side + 1]
            if side == 0:
                phases |= int(total >= level) << switch
            else:
                phases &= ~(int(total <= level) << switch)
    return phases
