"""The kernel that ends a step at each node: infection, onset, recovery and waning.

The model's traits are arguments, so one compiled form serves all models. A node that is `due` gets
its word of every counted flow in `moves`, at the offset ``planes[flow]``; other rows are stale.
`began` has a plane for each low digit of the step at which a node turned infectious.
"""

import triton
import triton.language as tl

from gpusw.engines import plan
from gpusw.engines.gpu.shared.bits import stamp_bits
from gpusw.engines.gpu.shared.coins import step_keys, toss
from gpusw.engines.gpu.shared.warps import (
    any_since,
    any_true,
    first_rows,
    in_column,
    kernel,
    own_table,
    own_words,
    stream_word,
    word_number,
)

_INFECT = tl.constexpr(plan.INFECT)
_ONSET = tl.constexpr(plan.ONSET)
_RECOVER = tl.constexpr(plan.RECOVER)
_WANE = tl.constexpr(plan.WANE)


@triton.jit
def began_at(
    began: tl.tensor, apart: tl.tensor, digits: tl.tensor, step: tl.tensor, lanes: tl.tensor
) -> tl.tensor:
    """Those of the lanes whose digits are this step's."""
    digit = 0
    while digit < digits:
        lanes &= tl.load(began + digit * apart, lanes != 0) ^ ((step >> digit & 1) - 1).to(tl.int64)
        digit += 1
    return lanes


@triton.jit
def begin_at(
    began: tl.tensor, apart: tl.tensor, digits: tl.tensor, step: tl.tensor, lanes: tl.tensor
) -> None:
    digit = 0
    while digit < digits:
        kept = tl.load(began + digit * apart, lanes != 0) & ~lanes
        word = tl.where(step >> digit & 1 != 0, kept | lanes, kept)
        tl.store(began + digit * apart, word, lanes != 0)
        digit += 1


@kernel
def move(
    hit: tl.tensor,
    taken: tl.tensor,
    infectious: tl.tensor,
    exposed: tl.tensor,
    resting: tl.tensor,
    ever: tl.tensor,
    began: tl.tensor,
    moves: tl.tensor,
    planes: tl.tensor,
    spreads: tl.tensor,
    due: tl.tensor,
    times: tl.tensor,
    roots: tl.tensor,
    stream_words: tl.tensor,
    variants: tl.tensor,
    thresholds: tl.tensor,
    recovery: tl.tensor,
    n: tl.int32,
    shift: tl.int32,
    rounds: tl.int32,
    stride: tl.int32,
    period: tl.int32,
    digits: tl.int32,
    immunises: tl.int32,
    reinfects: tl.int32,
    timed: tl.int32,
    step: tl.int32,
) -> None:
    """A node's threshold of recovery is ``recovery[node * stride]``."""
    node = first_rows(shift, rounds)
    low = tl.min(node)
    due = in_column(due, n)
    if any_since(due, low, tl.minimum(low + rounds * (32 >> shift), n), step):
        spreads = in_column(spreads, n)
        own = own_words(0 * n.to(tl.int64), n, shift)
        apart = (tl.num_programs(1) << shift).to(tl.int64) * n
        word = stream_word(stream_words, shift)
        recover_1, recover_2 = step_keys(roots, _RECOVER, word, step)
        onset_1, onset_2 = step_keys(roots, _ONSET, word, step)
        wane_1, wane_2 = step_keys(roots, _WANE, word, step)
        recover = tl.load(thresholds + _RECOVER)
        onset = tl.load(thresholds + _ONSET)
        wane = tl.load(thresholds + _WANE)
        # The variants agree in which chances are 0 or certain.
        own_thresholds = own_table(thresholds, variants, 4, shift)
        own_onset, own_wane = tl.load(own_thresholds + _ONSET), tl.load(own_thresholds + _WANE)
        own_recovery = own_table(recovery, variants, tl.where(stride != 0, n, 1), shift)
        for _ in range(rounds):
            busy = tl.load(due + node, node < n, 0) >= step
            if any_true(busy):
                at = own + (node << shift)
                infected = tl.load(hit + at, busy, 0)
                tl.store(hit + at, 0, infected != 0)
                tl.store(moves + tl.load(planes + _INFECT) + at, infected, busy)
                sick = tl.load(infectious + at, busy, 0)

                recovered = tl.zeros_like(sick)
                if period > 0:
                    recovered = began_at(began + at, apart, digits, step - period, sick)
                elif recover > 0:
                    chance = tl.load(own_recovery + node * stride, busy, 0)
                    recovered = toss(recover_1, recover_2, node, chance, sick)
                if (recover > 0) & (recover >> 32 == 0):
                    tl.store(moves + tl.load(planes + _RECOVER) + at, recovered, busy)

                fresh = infected
                waiting = tl.zeros_like(sick)
                if onset > 0:
                    waiting = tl.load(exposed + at, busy, 0)
                    fresh = toss(onset_1, onset_2, node, own_onset, waiting)
                    waiting = waiting & ~fresh | infected
                    tl.store(exposed + at, waiting, busy)
                    tl.store(moves + tl.load(planes + _ONSET) + at, fresh, busy)
                sick = sick & ~recovered | fresh
                tl.store(infectious + at, sick, busy)
                begin_at(began + at, apart, digits, step, fresh)

                freed = tl.where(immunises != 0, 0, recovered)
                if wane > 0:
                    rest = tl.load(resting + at, busy, 0)
                    freed = toss(wane_1, wane_2, node, own_wane, rest)
                    rest = rest & ~freed | recovered
                    waiting |= rest
                    tl.store(resting + at, rest, busy)
                    tl.store(moves + tl.load(planes + _WANE) + at, freed, busy)
                changed = (infected | freed) != 0
                tl.store(taken + at, (tl.load(taken + at, changed) | infected) & ~freed, changed)
                if reinfects != 0:
                    tl.atomic_or(ever + at, infected, infected != 0, sem="relaxed")
                if timed != 0:
                    stamp_bits(
                        times + word_number(shift).to(tl.int64) * 64 * n + node, n, infected, step
                    )
                tl.store(spreads + node, step + 1, sick != 0)
                tl.store(due + node, step + 1, (sick | waiting) != 0)
            node += 32 >> shift
