"""Start the clocks of the nodes that have entered a compartment, 16 nodes at a time."""

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.routes.events import calendar as booking
from gpusw.engines.cpu.routes.events.attempts import (
    IS_LONG,
    Attempts,
    Ringing,
    make_attempts,
)
from gpusw.engines.cpu.routes.events.calendar import Calendar
from gpusw.engines.cpu.routes.events.chances import exponential, uniform
from gpusw.engines.cpu.routes.events.entries import (
    Entries,
    Found,
    book_long,
    common_row,
    find_hazards,
    key_of,
    load,
    piece,
    read_found,
    wanted,
)
from gpusw.engines.cpu.routes.events.state import (
    BEFORE,
    CHUNK,
    CLOCK,
    COMPARTMENT,
    IS_BACK,
    LEAKY,
    SHORT_TIMES,
    TIME,
    VECTOR,
    WAS_CASE,
    Model,
    Moves,
    Running,
    as_target,
    paired,
)
from gpusw.engines.cpu.shared.lanes import (
    bits,
    compress,
    convert,
    count_bits,
    filled,
    gather,
    maximum,
    minimum,
    numbered,
    read,
    where,
    write,
)
from gpusw.engines.cpu.shared.simd import after, lowest_bit, no_unroll, prefetch
from gpusw.engines.events.law import NEVER, OWN

# A clock draws ahead for about four attempts on each ticket, within these bounds. If its stay lasts
# longer, it starts again, unless no neighbour is left at risk; and then draws further ahead.
_FEWEST_AHEAD, _MOST_AHEAD = 16.0, 64.0
_GROWTH = 3.0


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
        done = read(entries.done, i, VECTOR)
        hazard = read_found(entries, found, found.hazards, i)
        wait = minimum(read(entries.waits, i, VECTOR) / hazard, NEVER)
        length = convert(wait, np.int32) + clocks.period[clock]
        last = minimum(piece(clocks.piece_last, clocks, clock, row, done), model.max_steps)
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
        due, before = done + length, read(entries.word, i, VECTOR) & 255
        word = target | before & (LEAKY | WAS_CASE) | before << BEFORE
        steps = due - read(entries.now, i, VECTOR)
        is_short = rings & (steps < booking.NEAR * model.has_short_moves) & (due < SHORT_TIMES)
        bucket = booking.short_bucket(calendar, booking.OWN_MOVE, steps + now, word & COMPARTMENT)
        record = paired(read(entries.cell, i, VECTOR), word | due << TIME)
        compress(entries.buckets, kept, bucket, is_short)
        compress(entries.records, kept, record, is_short)
        kept += count_bits(bits(is_short))
        long = bits(rings & ~is_short)
        if long:
            word |= read(entries.word, i, VECTOR) & IS_BACK | clock + 1 << CLOCK
            book_long(entries, calendar, booking.OWN_MOVE, now, i, long, steps, word)
        if clocks.switch[clock] < 0:
            write(entries.end, i, where(rings, due, read(entries.end, i, VECTOR)))
        goes_on = (done >= 0) & ~rings & (last < model.max_steps)
        write(entries.done, i, where(goes_on, last, -1))
        going_on |= bits(goes_on)
    booking.book_short(calendar, entries.buckets, entries.records, kept)
    return going_on != 0


@inline
def _draw_stays(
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
def _find_tickets(model: Model, running: Running, entries: Entries, count: int, arcs: int) -> None:
    start, rows = after(model.tickets.start, arcs * model.tickets.rows), entries.done
    for i in range(0, count, VECTOR):
        cell = read(entries.cell, i, VECTOR)
        row = cell & (1 << model.shift) - 1
        if model.is_side_by_side:
            row += gather(running.offset, cell >> model.shift)
        write(rows, i, row)
    for i in range(count):
        no_unroll()
        row = rows[i]
        entries.first_ticket[i], entries.stop_ticket[i] = start[row], start[row + 1]
        prefetch(model.tickets.head, start[row])


@inline
def _wind(
    model: Model,
    running: Running,
    entries: Entries,
    ringing: Ringing,
    calendar: Calendar,
    now: int,
    count: int,
    clock: int,
    wound: int,
    placed: int,
) -> tuple[int, int]:
    """Add a contact clock of each entry to the `wound` ones that ring.

    Returns their number, and the places taken for long records.
    """
    clocks, arcs, phase = model.clocks, model.clocks.arcs[clock], model.clocks.phase[clock]
    target = as_target(model.cases, model.lines.target[clocks.first_line[clock]])
    word = target | clocks.origin[clock] << BEFORE
    _find_tickets(model, running, entries, count, arcs)
    row = common_row(clocks, clock, entries.now, count)
    lower = upper = Found(0, 0, 0, 0)
    for each in range(phase + 1):
        no_unroll()
        lower = upper
        upper = find_hazards(model, running, entries, clock, each, row, entries.now, count)
    for i in range(0, count, VECTOR):
        cell, first = read(entries.cell, i, VECTOR), read(entries.first_ticket, i, VECTOR)
        tickets = read(entries.stop_ticket, i, VECTOR) - first
        time, since = read(entries.now, i, VECTOR), read(entries.since, i, VECTOR)
        node = cell & (1 << model.shift) - 1
        high = read_found(entries, upper, upper.hazards, i)
        low = read_found(entries, lower, lower.hazards, i) if phase else filled(high, 0.0)
        share = filled(low, 1.0)
        if arcs < model.tickets.weighted:
            share = gather(model.tickets.share, convert(node, np.int64) + arcs * model.tickets.rows)
        width = where(high > low, (high - low) * share, 0.0)
        scale = 1.0 / (width * convert(tickets, np.float32))
        sweeps = scale == 0.0

        # It draws from `back` steps ago, where its piece began, up to so many steps `ahead`.
        back = time - maximum(since, piece(clocks.piece_first, clocks, clock, row, time) - 1)
        back = where(sweeps, 0, back)
        enough = minimum(maximum(convert(tickets, np.float32) * 4.0, _FEWEST_AHEAD), _MOST_AHEAD)
        enough = minimum(maximum(enough * scale, convert(back, np.float32) * _GROWTH), NEVER)
        left = read(entries.end, i, VECTOR) - time
        ahead = minimum(piece(clocks.piece_last, clocks, clock, row, time) - time, left)
        ahead = minimum(ahead, convert(enough, np.int32) + 1)
        is_wanted = wanted(entries, clocks.compartment[clock], clock, i) & (tickets > 0)
        restarts = bits(is_wanted & (ahead < left))
        if restarts:
            again = read(entries.word, i, VECTOR) & (255 | IS_BACK) | clock + 1 << CLOCK
            book_long(entries, calendar, booking.RESTART, now, i, restarts, ahead, again)

        rings = is_wanted & (width > 0.0)
        key = key_of(entries, clocks.tag[clock], i, time - back - since)
        base = cell - node
        if model.is_side_by_side:
            base -= gather(running.offset, cell >> model.shift)
        compress(ringing.key, wound, key + stream.GAMMA, rings)
        compress(ringing.step, wound, 1 - back, rings)
        compress(ringing.last, wound, ahead, rings)
        compress(ringing.scale, wound, scale, rings)
        compress(ringing.first_ticket, wound, first, rings)
        compress(ringing.tickets, wound, tickets, rings)
        compress(ringing.base, wound, base, rings)
        write(ringing.fraction, wound, filled(time, 0))
        is_short = (ahead < booking.NEAR * model.has_short_attempts) & (time + ahead < SHORT_TIMES)
        words = time << TIME | word
        if bits(rings & ~is_short):
            place = numbered(time) + placed
            words, placed = where(is_short, words, place | IS_LONG), placed + VECTOR
            write(ringing.tail, placed - VECTOR, cell)
            write(ringing.long_word, placed - VECTOR, filled(time, word | clock + 1 << CLOCK))
            write(ringing.since, placed - VECTOR, since - time + now)
            write(ringing.low, placed - VECTOR, low * share)
            write(ringing.width, placed - VECTOR, where(sweeps, 1.0, width))
        compress(ringing.word, wound, words, rings)
        wound += count_bits(bits(rings))
    return wound, placed


@helper
def start_clocks(
    model: Model,
    running: Running,
    moves: Moves,
    entries: Entries,
    ringing: Ringing,
    attempts: Attempts,
    calendar: Calendar,
    now: int,
    clocked: int,
) -> None:
    """Of all groups of moves. `clocked` are the compartments that have any."""
    start, wound, placed, stop = model.clocks.start, 0, 0, 0
    for group in range(moves.groups[0]):
        first, stop, targets = stop, moves.groups[2 * group + 1], moves.groups[2 * group + 2]
        for chunk in range(first, stop if targets & clocked else first, CHUNK):
            count, compartments = min(stop - chunk, CHUNK), targets & clocked
            load(model, running, moves, entries, now, chunk, count)
            while compartments:
                compartment = lowest_bit(compartments)
                compartments &= compartments - 1
                for clock in range(start[compartment], start[compartment + 1]):
                    if model.clocks.arcs[clock] == OWN:
                        _draw_stays(model, running, entries, calendar, now, count, clock)
                        continue
                    wound, placed = _wind(
                        model, running, entries, ringing, calendar, now, count, clock, wound, placed
                    )
                    if max(wound, placed) >= CHUNK:
                        make_attempts(ringing, attempts, calendar, now, wound)
                        wound = placed = 0
    if wound:
        make_attempts(ringing, attempts, calendar, now, wound)
