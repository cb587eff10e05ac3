"""Take what is due in a step, settle who moves, and record that.

The attempts that succeed join the step's own moves, in their bucket. All checks read the cells as
they were at the start of the step, since only the last pass writes to them.
"""

from typing import Any, NamedTuple

import triton
import triton.language as tl

from gpusw.engines.events import law as plain_law
from gpusw.engines.gpu.routes.events.chances import (
    NODE_BITS,
    TAKES,
    WORLD,
    Occasion,
    hazard,
    phase_of,
    total_and_way,
    trait,
)
from gpusw.engines.gpu.routes.events.layout import (
    COMPARTMENT,
    COUNTS,
    HAS_CLOCKS,
    IS_BACK,
    LEAKY,
    LOGGED,
    NEW_CASES,
    SIZE,
    TIE_KEY,
    WAS_CASE,
    Batch,
    Law,
    clock_of,
    compartment_of,
    count_of,
    figure,
    is_among,
    key_of,
    lane_and_node,
    line_of,
    setting_of,
)
from gpusw.engines.gpu.routes.events.records import (
    ATTEMPTS,
    BY_CLOCK,
    CHUNK,
    ENTRIES,
    ENTRY,
    MOVES,
    NO_RANK,
    PAGE,
    RESTART,
    SURE,
    WORLD_RANK,
    Record,
    append,
    bucket_of,
    cell_and_label,
    halves,
    labelled,
    pair,
    places_in,
    push,
    read_booked,
)
from gpusw.engines.gpu.shared.coins import child

_SECOND_PHASE = tl.constexpr(plain_law.SECOND_PHASE)
# The bits of `Outputs.wanted`.
FLOWS, TALLIES, RISK, GROUPS, INCIDENCE, CURVES, LOG = (tl.constexpr(1 << bit) for bit in range(7))


class Outputs(NamedTuple):
    """What is recorded beside `Batch.figures`. Tables by step point at the step in hand."""

    wanted: Any
    group: Any  # By node.
    flows: Any  # The incidence; then [group, out or in, compartment].
    changes: Any  # [lane, compartment], with the incidence after the compartments.
    risk: Any
    log: Any  # [move, 2]: its cell and step; and its tail, and the compartments before and after.
    log_room: Any


@triton.jit
def _add(at: tl.tensor, amount: tl.constexpr, wanted: tl.tensor) -> None:
    tl.atomic_add(at, amount, wanted, sem="relaxed")


@triton.jit
def _is_current(batch: Batch, record: Record, wanted: tl.tensor) -> tl.tensor:
    """Whether its node has not moved since it was booked."""
    cell, label = cell_and_label(record.first)
    is_sure = (label.kind == SURE) | (label.word == WORLD)
    since = tl.load(batch.since + cell, wanted & ~is_sure, -1)
    return wanted & (is_sure | (since == halves(record.second)[0]))


@triton.jit
def check_own(law: Law, batch: Batch, now: tl.tensor, going: tl.tensor, count: tl.tensor) -> None:
    """Let the moves that still hold claim their cells. A ring in another phase is a restart."""
    for done in range(0, count, 32):
        place, inside = places_in(batch, bucket_of(MOVES, now), done, count)
        record = read_booked(batch, place, inside, 3)
        cell, label = cell_and_label(record.first)
        lane, is_move = cell >> batch.shift, inside & (label.kind != RESTART)
        ranks = batch.records + 2 * (batch.pages * PAGE).to(tl.int64) + place
        if setting_of(law.setting).switches != 0:
            clock = clock_of(law, tl.where(label.kind == BY_CLOCK, label.clock, 0))
            is_idle = is_move & (label.kind == BY_CLOCK)
            is_idle &= phase_of(law, batch, lane, clock.switch) != clock.phase
            tl.store(
                batch.records + place, labelled(cell, label.word, label.clock, 0, RESTART), is_idle
            )
            is_move &= ~is_idle
        claims = _is_current(batch, record, is_move) & is_among(going, lane)
        tl.atomic_min(batch.ranks + cell, record.third, claims, sem="relaxed")
        tl.store(ranks, NO_RANK, is_move & ~claims)


@triton.jit
def _judged(
    law: Law, batch: Batch, now: tl.tensor, attempt: Record, wanted: tl.tensor
) -> tuple[Record, tl.tensor]:
    """The move that it makes, and whether it succeeds."""
    setting = setting_of(law.setting)
    cell, label = cell_and_label(attempt.first)
    ticket, tail_cell = halves(attempt.second)
    level, since = halves(attempt.third)
    lane, head = lane_and_node(batch, cell)
    tail = lane_and_node(batch, tail_cell)[1]
    clock, word = clock_of(law, label.clock), tl.load(batch.words + cell)
    wanted &= word & COMPARTMENT == clock.origin
    if setting.voids != 0:
        wanted &= (label.word == WORLD) | (tl.load(batch.since + tail_cell, wanted, -1) == since)
    draw, target = tl.zeros((32,), tl.uint64), label.target
    if setting.ranks != 0:
        key = child(child(key_of(batch, TIE_KEY, lane), now), head)
        draw = child(key, tail + ((clock.tag & ~_SECOND_PHASE).to(tl.int64) << NODE_BITS))
    if setting.thins | setting.ranks != 0:
        is_weighted, phase = (
            wanted & (clock.is_weighted != 0),
            phase_of(law, batch, lane, clock.switch),
        )
        weight = tl.load(law.weight + ticket, is_weighted, 1)
        occasion = Occasion(lane, now, phase, now - since, tail, head, weight)
        total, way = total_and_way(law, batch, clock, occasion, draw, wanted, True, False)
        target = line_of(law, way).target
        if setting.thins != 0:
            bound = hazard(total)
            if setting.draws_takes != 0:
                bound *= tl.where(clock.infects != 0, trait(law, batch, TAKES, lane, head), 1)
            copies = tl.load(law.copies + ticket, is_weighted, 1)
            wanted &= level.to(tl.float32, bitcast=True) * copies < bound
            wanted &= (phase > 0) | (clock.phase == 0)
    rank = tl.where(
        label.word == WORLD, WORLD_RANK, (draw >> 1 | 1 << 63).to(tl.int64, bitcast=True)
    )
    tl.atomic_min(batch.ranks + cell, rank, wanted, sem="relaxed")
    return Record(labelled(cell, word, 0, target, SURE), tail.to(tl.int64), rank), wanted


@triton.jit
def take_attempts(
    law: Law,
    batch: Batch,
    now: tl.tensor,
    going: tl.tensor,
    count: tl.tensor,
    PLAIN: tl.constexpr,
) -> None:
    WORDS: tl.constexpr = 1 if PLAIN else 3
    for done in range(0, count, 32):
        place, inside = places_in(batch, bucket_of(ATTEMPTS, now), done, count)
        record = read_booked(batch, place, inside, WORDS)
        cell = halves(record.first)[0]
        wanted = inside & is_among(going, cell >> batch.shift)
        if PLAIN:
            bit = 1 << (cell & 31)
            wanted &= tl.atomic_or(batch.words + (cell >> 5), bit, wanted, sem="relaxed") & bit == 0
        else:
            record, wanted = _judged(law, batch, now, record, wanted)
        append(batch, bucket_of(MOVES, now) + 0 * cell, record, wanted, WORDS)


@triton.jit
def _record_more(
    law: Law,
    batch: Batch,
    out: Outputs,
    cell: tl.tensor,
    before: tl.tensor,
    after: tl.tensor,
    wanted: tl.tensor,
) -> tl.tensor:
    """What a summary does not need. Returns the groups."""
    lane, node = lane_and_node(batch, cell)
    size = batch.compartments
    old, new, group = before & COMPARTMENT, after & COMPARTMENT, 0 * cell
    is_new_case = wanted & (after & ~before & WAS_CASE != 0)
    if out.wanted & RISK != 0:
        _add(out.risk + node, 1, is_new_case)
    if out.wanted & GROUPS != 0:
        group = tl.load(out.group + node)
        _add(count_of(batch, 3 * batch.tallied + group, lane), 1, is_new_case)
        if batch.tallied > size:
            own = size + group * size + COUNTS
            _add(figure(batch, own + old, lane), -1, wanted)
            _add(figure(batch, own + new, lane), 1, wanted)
            _add(figure(batch, own + batch.tallied + new, lane), 1, wanted & (after & IS_BACK == 0))
    changes = out.changes + lane * (size + 1)
    if out.wanted & CURVES != 0:
        _add(changes + old, -1, wanted)
        _add(changes + new, 1, wanted)
    if out.wanted & INCIDENCE != 0:
        cases = setting_of(law.setting).cases
        caught = wanted & is_among(cases, new) & ~is_among(cases, old)
        _add(figure(batch, NEW_CASES, lane), 1, caught)
        _add(out.flows + 0 * cell, 1, caught & (out.wanted & FLOWS != 0))
        _add(changes + size, 1, caught & (out.wanted & CURVES != 0))
    return group


@triton.jit
def make_moves(
    law: Law,
    batch: Batch,
    out: Outputs,
    now: tl.tensor,
    going: tl.tensor,
    done: tl.tensor,
    count: tl.tensor,
    PLAIN: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """Until `ENTRIES` is full. Returns how many are done, and the entries."""
    WORDS: tl.constexpr = 1 if PLAIN else 3
    setting, size, entries = setting_of(law.setting), batch.compartments, 0 * done
    while (done < count) & (entries <= CHUNK - 32):
        place, wanted = places_in(batch, bucket_of(MOVES, now), done, count)
        record = read_booked(batch, place, wanted, WORDS)
        cell, label = cell_and_label(record.first)
        lane, old, new = cell >> batch.shift, label.word & COMPARTMENT, label.target
        flags = compartment_of(law, new).flags
        after = new | (label.word & (LEAKY | WAS_CASE)) | (flags & WAS_CASE)
        wanted &= is_among(going, lane)
        if not PLAIN:
            rank, least = record.third, tl.load(batch.ranks + cell)
            restarts = _is_current(batch, record, wanted & (label.kind == RESTART))
            restarts &= (least == NO_RANK) | (label.word == WORLD)
            wanted &= (label.kind != RESTART) & (rank != NO_RANK) & (least == rank)
            tl.debug_barrier()
            # Two attempts on one arc have one rank, and count once.
            wanted &= (
                tl.atomic_xchg(batch.ranks + cell, 0 * rank + NO_RANK, wanted, sem="relaxed")
                == rank
            )
            after |= tl.where(label.kind == SURE, label.clock, 0)
            if (setting.has_cycle != 0) & (now > 0):
                visited = (
                    tl.load(batch.visited + cell, wanted, 0) | tl.full((32,), 1, tl.int64) << old
                )
                tl.store(batch.visited + cell, visited, wanted)
                after |= tl.where(is_among(visited, new), IS_BACK, 0)
            tl.store(batch.words + cell, after, wanted)
            tl.store(batch.since + cell, now, wanted)
            if (out.wanted & LOG != 0) & (now > 0):
                slot = tl.atomic_add(batch.status + LOGGED + 0 * cell, 1, wanted, sem="relaxed")
                by, fits = (
                    tl.where(rank < 0, record.second.to(tl.int32), -1),
                    wanted & (slot < out.log_room),
                )
                tl.store(out.log + 2 * slot, pair(cell, now), fits)
                tl.store(out.log + 2 * slot + 1, pair(by, old + (new << 8)), fits)

        counts = figure(batch, COUNTS, lane)
        entered = counts + (new << batch.lane_shift)
        _add(counts + (old << batch.lane_shift), -1, wanted)
        _add(entered, 1, wanted)
        _add(figure(batch, SIZE, lane), 1, wanted & (after & ~label.word & WAS_CASE != 0))
        if out.wanted & TALLIES != 0:
            _add(
                entered + (batch.tallied << batch.lane_shift),
                1,
                wanted & (after & IS_BACK == 0),
            )
        flow = 0 * cell
        if out.wanted >= RISK:
            flow = 2 * size * _record_more(law, batch, out, cell, label.word, after, wanted)
        if out.wanted & FLOWS != 0:
            _add(out.flows + 1 + (flow + old), 1, wanted)
            _add(out.flows + 1 + (flow + size + new), 1, wanted)
        entry = Record(
            labelled(cell, after, 0, 0, ENTRY), pair(now + 0 * cell, cell), 0 * record.first
        )
        wanted &= flags & HAS_CLOCKS != 0
        if not PLAIN:
            entry = Record(
                tl.where(restarts, record.first, entry.first),
                tl.where(restarts, record.second, entry.second),
                tl.where(restarts, record.third, 0),
            )
            wanted |= restarts
            tl.debug_barrier()
        entries, done = push(batch, ENTRIES, entries, entry, wanted, WORDS), done + 32
    return done, entries
