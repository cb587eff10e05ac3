"""The kernels that change the state: doses, transmission and moves.

Planes are int64 [nodes, words], as `layout` describes. `transmit` reads the state and writes only
to the first plane of `moves`; `move` then ends the step. So no node sees another's new state.
"""

import triton
import triton.language as tl

from gpusw.engines.gpu.coins import any_set, step_keys, toss
from gpusw.engines.gpu.layout import (
    DOSE,
    DUE,
    FIRST,
    INFECT,
    MOVED,
    ONSET,
    RECOVER,
    SCALARS,
    SPREADS,
    WANE,
    flag_of,
    tile,
)


@triton.jit(do_not_specialize=SCALARS)
def dose(
    queue: tl.tensor,
    queued: tl.tensor,
    taken: tl.tensor,
    immune: tl.tensor,
    alive: tl.tensor,
    flows: tl.tensor,
    words: tl.tensor,
    entries: tl.tensor,
    doses: tl.tensor,
    low: tl.tensor,
    high: tl.tensor,
) -> None:
    """Move lanes `low` to `high - 1` along their queues. A lane reads only bits that it wrote."""
    lane = tl.program_id(0).to(tl.int64) * 32 + tl.arange(0, 32)
    word, bit = lane >> 6, tl.full((32,), 1, tl.int64) << (lane & 63)
    going = (lane >= low) & (lane < high) & (tl.load(alive + word) & bit != 0)
    place, given = tl.load(queued + lane), tl.zeros((32,), tl.int32)
    going &= place < entries
    while any_set(going):
        entry = queue + 2 * ((lane - low) * entries + place)
        a, b = tl.load(entry, going, -1).to(tl.int64), tl.load(entry + 1, going, 0).to(tl.int64)
        going &= a >= 0
        a, b = a * words + word, b * words + word
        target = tl.where(tl.load(taken + a, going, 0, volatile=True) & bit != 0, b, a)
        barred = tl.load(taken + target, going, -1, volatile=True)
        barred |= tl.load(immune + a, going, 0, volatile=True)
        barred |= tl.load(immune + b, going, 0, volatile=True)
        takes = barred & bit == 0
        tl.atomic_or(taken + target, bit, takes, sem="relaxed")
        tl.atomic_or(immune + target, bit, takes, sem="relaxed")
        place += going.to(tl.int32)
        given += takes.to(tl.int32)
        going &= (given < doses) & (place < entries)
    tl.store(queued + lane, place)
    tl.store(flows + DOSE * words.to(tl.int64) * 64 + lane, given)


@triton.jit(do_not_specialize=SCALARS)
def transmit(
    segment_node: tl.tensor,
    segment_start: tl.tensor,
    segment_length: tl.tensor,
    neighbour: tl.tensor,
    edge: tl.tensor,
    taken: tl.tensor,
    infectious: tl.tensor,
    moves: tl.tensor,
    flags: tl.tensor,
    alive: tl.tensor,
    exposure: tl.tensor,
    keys: tl.tensor,
    chances: tl.tensor,
    stride: tl.tensor,
    chance_at: tl.tensor,
    exposing: tl.tensor,
    n: tl.tensor,
    words: tl.tensor,
    segments: tl.tensor,
    step: tl.tensor,
    ROWS: tl.constexpr,
    WORDS: tl.constexpr,
) -> None:
    """Pull infections along short segments of each node's arcs, so that a hub has many programs.

    An arc's threshold is ``chances[arc * stride + chance_at]``.
    """
    segment, word = tile(ROWS, WORDS)
    running = tl.load(alive + word)
    if any_set(running):
        inside = segment < segments
        node = tl.load(segment_node + segment, inside, 0).to(tl.int64)
        start = tl.load(segment_start + segment, inside, 0)
        length = tl.load(segment_length + segment, inside, 0)
        longest = tl.max(length)

        near = tl.zeros_like(length)
        i = 0
        while i < longest:
            source = tl.load(neighbour + start + i, i < length, 0)
            near |= tl.load(flag_of(flags, n, source), i < length, 0) & SPREADS
            i += 1
        # A tile has work only where a running lane has someone left to infect.
        susceptible = running & ~tl.load(taken + node * words + word, near != 0, -1)
        if any_set(susceptible):
            first, second = step_keys(keys, INFECT, word, words, step)
            hit, tried = tl.zeros_like(susceptible), tl.zeros_like(susceptible)
            i = 0
            while i < longest:
                source = tl.load(neighbour + start + i, i < length, 0)
                spreads = tl.load(flag_of(flags, n, source), i < length, 0) & SPREADS != 0
                at = source.to(tl.int64) * words + word
                wanted = tl.load(infectious + at, spreads & (susceptible != 0), 0) & susceptible
                item = tl.load(edge + start + i, spreads, 0)
                threshold = tl.load(chances + (start + i) * stride + chance_at, spreads, 0)
                hit |= toss(first, second, item, threshold, wanted & ~hit)
                tried |= tl.where(threshold >= stride, wanted, 0)  # Not an arc with no chance.
                i += 1
            tl.atomic_or(moves + node * words + word, hit, hit != 0, sem="relaxed")
            reached = tl.max((hit != 0).to(tl.int32), 1, keep_dims=True)
            tl.atomic_or(flag_of(flags, n, node), reached * DUE, reached != 0, sem="relaxed")
            if exposing != 0:
                # A stale read here costs an atomic, never a result.
                news = tried & ~tl.load(exposure + word, volatile=True)
                tl.atomic_or(exposure + word + 0 * segment, news, news != 0, sem="relaxed")


@triton.jit(do_not_specialize=SCALARS)
def move(
    taken: tl.tensor,
    infectious: tl.tensor,
    exposed: tl.tensor,
    resting: tl.tensor,
    ever: tl.tensor,
    moves: tl.tensor,
    planes: tl.tensor,
    flags: tl.tensor,
    alive: tl.tensor,
    keys: tl.tensor,
    thresholds: tl.tensor,
    recovery: tl.tensor,
    stride: tl.tensor,
    stamps: tl.tensor,
    period: tl.tensor,
    digits: tl.tensor,
    n: tl.tensor,
    words: tl.tensor,
    step: tl.tensor,
    immunises: tl.tensor,
    reinfects: tl.tensor,
    ROWS: tl.constexpr,
    WORDS: tl.constexpr,
) -> None:
    """End the step at each node. Flow f goes to `moves` at the offset ``planes[f]``."""
    node, word = tile(ROWS, WORDS)
    living = tl.load(alive + word)
    if any_set(living):
        due = tl.load(flag_of(flags, n, node), node < n, 0) & DUE != 0
        flag = tl.zeros((ROWS, 1), tl.int32)
        if any_set(due):
            at = node * words + word
            infected = tl.load(moves + at, due, 0)
            sick = tl.load(infectious + at, due, 0)
            waiting = tl.zeros_like(sick)
            recovered = tl.zeros_like(sick)

            threshold = tl.load(thresholds + RECOVER)
            if threshold > 0:
                if period > 0:
                    recovered = sick
                    digit = 0
                    while digit < digits:
                        began = tl.load(stamps + (node * digits + digit) * words + word, due, 0)
                        recovered &= began ^ ((((step - period) >> digit) & 1) - 1).to(tl.int64)
                        digit += 1
                else:
                    first, second = step_keys(keys, RECOVER, word, words, step)
                    own = tl.load(recovery + node * stride, due, 0)
                    recovered = toss(first, second, node, own, sick)
                sick &= ~recovered
                if threshold >> 32 == 0:
                    tl.store(moves + tl.load(planes + RECOVER) + at, recovered, recovered != 0)
            threshold = tl.load(thresholds + ONSET)
            if threshold > 0:
                waiting = tl.load(exposed + at, due, 0)
                first, second = step_keys(keys, ONSET, word, words, step)
                onset = toss(first, second, node, threshold, waiting)
                tl.store(moves + tl.load(planes + ONSET) + at, onset, onset != 0)
                waiting = waiting & ~onset | infected
                tl.store(exposed + at, waiting, due)
                fresh = onset
            else:
                fresh = infected
            sick |= fresh
            tl.store(infectious + at, sick, due)
            digit = 0
            while digit < digits:  # Keep the low digits of the step at which infectiousness began.
                stamp_at = stamps + (node * digits + digit) * words + word
                kept = tl.load(stamp_at, fresh != 0, 0) & ~fresh
                tl.store(
                    stamp_at, tl.where((step >> digit) & 1 != 0, kept | fresh, kept), fresh != 0
                )
                digit += 1

            freed = tl.where(immunises != 0, 0, recovered)
            threshold = tl.load(thresholds + WANE)
            if threshold > 0:
                rest = tl.load(resting + at, due, 0)
                first, second = step_keys(keys, WANE, word, words, step)
                freed = toss(first, second, node, threshold, rest)
                tl.store(moves + tl.load(planes + WANE) + at, freed, freed != 0)
                rest = rest & ~freed | recovered
                tl.store(resting + at, rest, due)
                waiting |= rest
            changed = (infected | freed) != 0
            tl.store(taken + at, (tl.load(taken + at, changed, 0) | infected) & ~freed, changed)
            if reinfects != 0:
                before = tl.load(ever + at, infected != 0, 0)
                fresh = infected & ~before
                tl.store(ever + at, before | fresh, fresh != 0)
                tl.store(moves + tl.load(planes + FIRST) + at, fresh, fresh != 0)

            need = tl.where(sick != 0, SPREADS + DUE, tl.where(waiting != 0, DUE, 0))
            flag = tl.where(due, tl.max(need, 1, keep_dims=True) + MOVED, 0)
        tl.store(flag_of(flags, n, node), flag, node < n)


@triton.jit(do_not_specialize=SCALARS)
def stamp(
    moves: tl.tensor,
    flags: tl.tensor,
    times: tl.tensor,
    n: tl.tensor,
    words: tl.tensor,
    step: tl.tensor,
    ROWS: tl.constexpr,
    WORDS: tl.constexpr,
) -> None:
    """Write the step into `times`, of shape [lanes, nodes], wherever it brought an infection."""
    node, word = tile(ROWS, WORDS)
    moved = tl.load(flag_of(flags, n, node), node < n, 0) & MOVED != 0
    infected = tl.load(moves + node * words + word, moved, 0)
    at = word.to(tl.int64) * 64 * n + node
    while any_set(infected):
        for _ in tl.static_range(4):
            tl.store(times + at, step, infected & 1 != 0)
            infected = (infected >> 1) & 0x7FFFFFFFFFFFFFFF
            at += n
