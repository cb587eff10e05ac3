"""When the nodes that have entered a compartment leave it, by chance or after a duration."""

import numpy as np

from gpusw._support.jit import child, helper, inline
from gpusw._support.quantiles import HALF
from gpusw.engines.cpu.routes.events import calendar as booking
from gpusw.engines.cpu.routes.events.calendar import Calendar
from gpusw.engines.cpu.routes.events.chances import exponential, uniform
from gpusw.engines.cpu.routes.events.entries import (
    Entries,
    Found,
    book_long,
    by_item,
    common_row,
    end_of_piece,
    find_hazards,
    key_of,
    read_found,
    wanted,
)
from gpusw.engines.cpu.routes.events.state import (
    BEFORE,
    CLOCK,
    COMPARTMENT,
    IS_BACK,
    LEAKY,
    SHORT_TIMES,
    TIME,
    VECTOR,
    WAS_CASE,
    Model,
    Running,
    as_target,
    paired,
)
from gpusw.engines.cpu.shared.lanes import (
    Lanes,
    bits,
    compress,
    convert,
    count_bits,
    filled,
    gather,
    maximum,
    minimum,
    read,
    where,
    write,
)
from gpusw.engines.cpu.shared.simd import no_unroll, pointer_to
from gpusw.engines.cpu.shared.variates import look_up_among
from gpusw.engines.events.law import NEVER

NO_CLOCK = -1  # That of a duration.


@inline
def _list_moves(
    model: Model,
    entries: Entries,
    calendar: Calendar,
    now: int,
    i: int,
    kept: int,
    clock: int,
    leaves: Lanes,
    due: Lanes,
    target: Lanes,
) -> int:
    """Long records are booked, and short ones added to those kept. Returns their number."""
    before = read(entries.word, i, VECTOR) & 255
    word = target | before & (LEAKY | WAS_CASE) | before << BEFORE
    steps = due - read(entries.now, i, VECTOR)
    is_short = leaves & (steps < booking.NEAR * model.has_short_moves) & (due < SHORT_TIMES)
    bucket = booking.short_bucket(calendar, booking.OWN_MOVE, steps + now, word & COMPARTMENT)
    compress(entries.buckets, kept, bucket, is_short)
    compress(
        entries.records, kept, paired(read(entries.cell, i, VECTOR), word | due << TIME), is_short
    )
    long = bits(leaves & ~is_short)
    if long:
        word |= read(entries.word, i, VECTOR) & IS_BACK | clock + 1 << CLOCK
        book_long(entries, calendar, booking.OWN_MOVE, now, i, long, steps, word)
    return kept + count_bits(bits(is_short))


@inline
def _draw_piece(
    model: Model,
    entries: Entries,
    calendar: Calendar,
    now: int,
    count: int,
    clock: int,
    row: int,
    found: Found,
) -> bool:
    """Book the stays that end in their present piece. Returns whether any go on to another."""
    clocks, first, kept, going_on = model.clocks, model.clocks.first_line[clock], 0, 0
    ways, tag = clocks.stop_line[clock] - first, clocks.tag[clock]
    for i in range(0, count, VECTOR):
        age = read(entries.done, i, VECTOR) - read(entries.since, i, VECTOR)
        draw = key_of(entries, tag, i, age)
        write(entries.waits, i, exponential(draw))
        write(entries.goals, i, uniform(convert(draw, np.uint32)))
    for i in range(0, count, VECTOR):
        done, end = read(entries.done, i, VECTOR), read(entries.end, i, VECTOR)
        hazard = read_found(entries, found, found.hazards, i)
        wait = minimum(read(entries.waits, i, VECTOR) / hazard, NEVER)
        length = convert(wait, np.int32) + 1
        last = minimum(end_of_piece(clocks, clock, row, done, read(entries.since, i, VECTOR)), end)
        rings = (done >= 0) & (wait < NEVER) & (length <= last - done)
        total = read_found(entries, found, found.sums + (ways - 1) * found.stride, i)
        goal = read(entries.goals, i, VECTOR) * total
        target = filled(done, as_target(model.cases, model.lines.target[first]))
        for way in range(1, ways):
            no_unroll()
            at = found.sums + way * found.stride
            below = read_found(entries, found, at - found.stride, i)
            is_taken = (below <= goal) & (below < read_found(entries, found, at, i))
            other = as_target(model.cases, model.lines.target[first + way])
            target = where(is_taken, other, target)
        due = done + length
        kept = _list_moves(model, entries, calendar, now, i, kept, clock, rings, due, target)
        if not clocks.switch[clock]:
            write(entries.end, i, where(rings, due, end))
            write(entries.due, i, where(rings, -1, read(entries.due, i, VECTOR)))
        goes_on = (done >= 0) & ~rings & (last < end)
        write(entries.done, i, where(goes_on, last, -1))
        going_on |= bits(goes_on)
    booking.book_short(calendar, entries.buckets, entries.records, kept)
    return going_on != 0


@inline
def draw_by_chance(
    model: Model,
    running: Running,
    entries: Entries,
    calendar: Calendar,
    now: int,
    count: int,
    clock: int,
) -> None:
    clocks, is_left = model.clocks, True
    for i in range(0, count, VECTOR):
        is_wanted = wanted(entries, clocks.origin[clock], clock, i)
        write(entries.done, i, where(is_wanted, read(entries.now, i, VECTOR), -1))
    while is_left:
        row = common_row(clocks, clock, entries.done, count)
        found = find_hazards(
            model, running, entries, clock, clocks.phase[clock], row, entries.done, count
        )
        is_left = _draw_piece(model, entries, calendar, now, count, clock, row, found)


@inline
def _branch(model: Model, compartment: int, node: Lanes, row: Lanes, draw: Lanes) -> Lanes:
    """Each node's way, as `variates.draw_stay` picks it."""
    stays, rows = model.stays, model.rows
    first, stop = stays.start[compartment], stays.start[compartment + 1]
    goal = (convert(convert(draw, np.uint32), np.float64) + 0.5) * 2.0**-32
    taken = filled(node, first)
    for is_whole in range(1 - (stays.with_rest >> compartment & 1), -1, -1):
        no_unroll()
        total = filled(goal, 0.0)
        for way in range(first, stop - 1 + is_whole):
            no_unroll()
            share = by_item(
                rows.scalings, stays.columns + stays.column[way], rows.scaling_stride, row
            )
            total += share * by_item(
                stays.shares, stays.share_at[way], stays.share_stride[way], node
            )
            taken = taken if is_whole else where(total <= goal, taken + 1, taken)
        goal *= total
    return taken


@helper
def draw_durations(
    model: Model, running: Running, entries: Entries, count: int, compartment: int
) -> None:
    """Their ends and targets. They are booked once it is known whether chance comes first."""
    stays, times, rows = model.stays, model.stays.times, model.rows
    first, is_branching = stays.start[compartment], stays.branching >> compartment & 1
    tables = pointer_to(times.tables, np.uint64)
    for i in range(0, count, VECTOR):
        is_wanted = wanted(entries, compartment, NO_CLOCK, i)
        write(entries.due, i, filled(read(entries.due, i, VECTOR), -1))
        if not bits(is_wanted):
            continue
        cell, now = read(entries.cell, i, VECTOR), read(entries.now, i, VECTOR)
        node, row = cell & (1 << model.shift) - 1, cell
        if rows.scaling_stride:
            row = gather(running.row, cell >> model.shift)
        draw = key_of(entries, model.stay_tags[compartment], i, filled(now, 0))
        taken = _branch(model, compartment, node, row, draw) if is_branching else filled(now, first)
        least, target = filled(convert(now, np.float64), np.inf), filled(now, 0)
        for way in range(first, stays.start[compartment + 1]):
            no_unroll()
            if is_branching and not bits(is_wanted & (taken == way)):
                continue
            own = draw if is_branching or way == first else child(draw, way - first)
            table = convert(by_item(times.table, times.at[way], times.stride[way], node), np.uint32)
            time = convert(look_up_among(tables, table * (2 * HALF), own >> 32), np.float64)
            time *= by_item(times.mean, times.at[way], times.stride[way], node)
            time *= by_item(rows.scalings, stays.column[way], rows.scaling_stride, row)
            wins = taken == way if is_branching else time < least
            least = where(wins, time, least)
            target = where(wins, as_target(model.cases, stays.target[way]), target)
        steps = convert(maximum(minimum(least + 0.5, NEVER), 1.0), np.int32)
        end = read(entries.end, i, VECTOR)
        leaves = is_wanted & (steps < int(NEVER)) & (steps <= end - now)
        write(entries.end, i, where(leaves, now + steps, end))
        write(entries.due, i, where(leaves, now + steps, -1))
        write(entries.target, i, target)


@helper
def book_durations(
    model: Model, entries: Entries, calendar: Calendar, now: int, count: int
) -> None:
    kept = 0
    for i in range(0, count, VECTOR):
        due, target = read(entries.due, i, VECTOR), read(entries.target, i, VECTOR)
        kept = _list_moves(model, entries, calendar, now, i, kept, NO_CLOCK, due >= 0, due, target)
    booking.book_short(calendar, entries.buckets, entries.records, kept)
