"""One step after another, for a program's lanes. Programs share only sums, by integer atomics.

A *plain* law has constant chances below 1, and no check but whether an attempt's head is taken.
Most ensembles have one, so it has a compiled form of its own.
"""

import triton
import triton.language as tl

from gpusw.engines.gpu.routes.events.clocks import no_clocks, ring, start_contacts, start_nodes
from gpusw.engines.gpu.routes.events.doses import Queues
from gpusw.engines.gpu.routes.events.layout import (
    FULLEST,
    GOING,
    KEYS,
    NOW,
    PAGES_IN_USE,
    STATUS,
    Batch,
    Law,
    program_of,
    setting_at,
    setting_of,
)
from gpusw.engines.gpu.routes.events.moves import (
    TALLIES,
    Outputs,
    check_own,
    make_moves,
    take_attempts,
)
from gpusw.engines.gpu.routes.events.records import (
    ATTEMPTS,
    LATEST,
    LIST_WORDS,
    MOVES,
    PAGE,
    TABLE_WIDTH,
    bring_near,
    bucket_of,
    count_in,
    empty,
    steps_to_next,
)
from gpusw.engines.gpu.routes.events.starts import Placing, begin
from gpusw.engines.gpu.routes.events.verdicts import Data, judge, note_tallies
from gpusw.engines.gpu.shared.warps import any_true, kernel

REGISTERS = 255  # With no bound, the assembler aims lower and spills.
_STEP_COST = tl.constexpr(64)  # In records.


@triton.jit
def _run(
    law: Law,
    batch: Batch,
    first: Outputs,
    strides: tl.tuple,
    queues: Queues,
    data: Data,
    stop: tl.tensor,
    budget: tl.tensor,
    PLAIN: tl.constexpr,
) -> None:
    """`first` are the outputs of step 0, and the `strides` lead to the next flows and changes."""
    WORDS: tl.constexpr = 1 if PLAIN else 3
    now, going = tl.load(batch.status + NOW), tl.load(batch.status + GOING)
    fullest, held = tl.load(batch.status + FULLEST), no_clocks()
    goes_on = (going != 0) & (now < stop)
    while goes_on:
        flows, changes = (
            first.flows + now.to(tl.int64) * strides[0],
            first.changes + now.to(tl.int64) * strides[1],
        )
        out = Outputs(
            first.wanted, first.group, flows, changes, first.risk, first.log, first.log_room
        )
        bring_near(batch, now, WORDS)
        attempts, moves = bucket_of(ATTEMPTS, now), bucket_of(MOVES, now)
        if not PLAIN:
            check_own(law, batch, now, going, count_in(batch, moves))
        count = count_in(batch, attempts)
        take_attempts(law, batch, now, going, count, PLAIN)
        tl.debug_barrier()
        fullest = tl.maximum(fullest, empty(batch, attempts, count))
        budget -= count + _STEP_COST
        # No clock may be held from one launch to the next.
        is_last = (budget <= 0) | (now + 1 >= stop)
        count, done, has_more = count_in(batch, moves), 0 * now, now >= 0
        while has_more:
            done, entries = make_moves(law, batch, out, now, going, done, count, PLAIN)
            tl.debug_barrier()
            starts = start_nodes(law, batch, now, entries, PLAIN)
            tl.debug_barrier()
            start_contacts(law, batch, now, starts, PLAIN)
            tl.debug_barrier()
            until = tl.where(done < count, -1, tl.where(is_last, LATEST, now + 1))
            held = ring(law, batch, held, now, until, starts, PLAIN)
            has_more = done < count
        fullest = tl.maximum(fullest, empty(batch, moves, count))
        budget -= count

        if first.wanted & TALLIES != 0:
            note_tallies(batch, now)
        going, is_watched = judge(law, batch, queues, data, now, going, PLAIN)
        tl.debug_barrier()
        fullest = tl.maximum(fullest, tl.load(batch.status + PAGES_IN_USE))
        steps = tl.where(is_watched | any_true(held.is_busy), 1, steps_to_next(batch, now))
        now += tl.minimum(steps, setting_of(law.setting).max_steps.to(tl.int32) - now)
        goes_on = (going != 0) & (now < stop) & (fullest <= batch.pages) & ~is_last
    tl.store(batch.status + NOW, now)
    tl.store(batch.status + GOING, going)
    tl.store(batch.status + FULLEST, fullest)


@kernel
def run_events(
    programs: tl.tensor,
    settings: tl.tensor,
    numbers: tl.tensor,
    doubles: tl.tensor,
    quantiles: tl.tensor,
    start: tl.tensor,
    head: tl.tensor,
    weight: tl.tensor,
    copies: tl.tensor,
    top: tl.tensor,
    share: tl.tensor,
    roots: tl.tensor,
    values: tl.tensor,
    base: tl.tensor,
    starters: tl.tensor,
    placed_nodes: tl.tensor,
    placed_words: tl.tensor,
    queues: tl.tensor,
    dosed: tl.tensor,
    data_steps: tl.tensor,
    data_masks: tl.tensor,
    data_roots: tl.tensor,
    square_roots: tl.tensor,
    shown: tl.tensor,
    distance: tl.tensor,
    keys: tl.tensor,
    figures: tl.tensor,
    status: tl.tensor,
    records: tl.tensor,
    dues: tl.tensor,
    page_table: tl.tensor,
    lists: tl.tensor,
    rates: tl.tensor,
    words: tl.tensor,
    since: tl.tensor,
    marks: tl.tensor,
    ranks: tl.tensor,
    visited: tl.tensor,
    group: tl.tensor,
    flows: tl.tensor,
    changes: tl.tensor,
    risk: tl.tensor,
    log: tl.tensor,
    n: tl.int32,
    shift: tl.int32,
    lane_shift: tl.int32,
    compartments: tl.int32,
    tallied: tl.int32,
    groups: tl.int32,
    num_figures: tl.int32,
    num_lines: tl.int32,
    pages: tl.int32,
    room: tl.int32,
    columns: tl.int32,
    value_stride: tl.int32,
    num_starters: tl.int32,
    num_placed: tl.int32,
    queue_entries: tl.int32,
    places: tl.int32,
    series: tl.int32,
    wanted: tl.int32,
    flow_copies: tl.int32,
    rows: tl.int32,
    log_room: tl.int32,
    stop: tl.int32,
    budget: tl.int32,
    PLAIN: tl.constexpr,
    BEGINS: tl.constexpr,
) -> None:
    """Begin; or go on from each program's status, up to step `stop` or for a `budget` of records.

    The arguments are those of the tuples below, for all programs. `flows` is [step, copy, ...], so
    that programs seldom add to the same entry, and `changes` is [step, row, ...].
    """
    WORDS: tl.constexpr = 1 if PLAIN else 3
    own, program = tl.program_id(0).to(tl.int64), program_of(programs)
    setting = setting_of(setting_at(settings, program.variant))
    law = Law(
        setting=setting_at(settings, program.variant),
        numbers=numbers,
        doubles=doubles,
        quantiles=quantiles,
        compartments=numbers + setting.compartments_at,
        clocks=numbers + setting.clocks_at,
        lines=numbers + setting.lines_at,
        ways=numbers + setting.ways_at,
        start=start,
        head=head,
        weight=weight,
        copies=copies,
        top=top,
        share=share,
    )
    cells = own << shift + lane_shift
    batch = Batch(
        nodes=n,
        shift=shift,
        lane_shift=lane_shift,
        compartments=compartments,
        tallied=tallied,
        groups=groups,
        pages=pages,
        room=room,
        row=program.row,
        given=values + program.given_row * columns,
        value_stride=value_stride,
        columns=columns,
        keys=keys + (own * KEYS << lane_shift),
        figures=figures + (own * num_figures << lane_shift),
        status=status + own * STATUS,
        records=records + own * pages * (PAGE * WORDS),
        dues=dues + own * pages * PAGE,
        page_table=page_table + own * (pages + 1) * TABLE_WIDTH,
        lists=lists + own * room * LIST_WORDS,
        rates=rates + (own * 2 * num_lines << lane_shift),
        words=words + (cells >> 5 if PLAIN else cells),
        since=since + cells,
        marks=marks + cells,
        ranks=ranks + cells,
        visited=visited + cells,
    )
    if BEGINS:
        placing = Placing(base, num_starters, starters, num_placed, placed_nodes, placed_words)
        begin(law, batch, program, placing, roots, PLAIN)
    else:
        data = Data(
            places, series, data_steps, data_masks, data_roots, square_roots, shown, distance
        )
        width = 1 + 2 * groups * compartments
        first = Outputs(
            wanted=wanted,
            group=group,
            flows=flows + tl.program_id(0) % flow_copies * width,
            changes=changes + program.row * (compartments + 1),
            risk=risk,
            log=log + own * 2 * log_room,
            log_room=log_room,
        )
        strides = flow_copies * width, rows * (compartments + 1)
        _run(
            law,
            batch,
            first,
            strides,
            Queues(queue_entries, queues, dosed),
            data,
            stop,
            budget,
            PLAIN,
        )
