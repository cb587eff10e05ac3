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
from gpusw.engines.cpu.routes.events.entries import (
    Entries,
    Found,
    before_piece,
    book_long,
    common_row,
    end_of_piece,
    find_hazards,
    key_of,
    load,
    read_found,
    wanted,
)
from gpusw.engines.cpu.routes.events.state import (
    BEFORE,
    CHUNK,
    CLOCK,
    IS_BACK,
    SHORT_TIMES,
    TIME,
    VECTOR,
    Model,
    Moves,
    Running,
    as_target,
)
from gpusw.engines.cpu.routes.events.stays import book_durations, draw_by_chance, draw_durations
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
from gpusw.engines.events.law import NEVER, OWN, SURE_HAZARD
from gpusw.engines.table.variates import GIVES, most_taken, trait

# A clock draws ahead for about four attempts on each ticket, within these bounds. If its stay lasts
# longer, it starts again, unless no neighbour is left at risk; and then draws further ahead.
_FEWEST_AHEAD, _MOST_AHEAD = 16.0, 64.0
_GROWTH = 3.0
_NEAR_PIECES = 32  # A piece that begins within so many steps is drawn with the one before it.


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


@helper
def _draw_traits(model: Model, running: Running, entries: Entries, count: int) -> None:
    for i in range(count):
        cell, entries.gives[i], entries.takes[i] = entries.cell[i], 1, 1
        if entries.done[i] >= 0:
            lane, first, stop = cell >> model.shift, entries.first_ticket[i], entries.stop_ticket[i]
            key, heads = running.trait_key[lane], model.tickets.head
            entries.gives[i] = trait(model.traits, key, GIVES, cell & (1 << model.shift) - 1)
            entries.takes[i] = most_taken(
                model.traits, key, heads, first, stop, running.offset[lane]
            )


@inline
def _is_drawn(model: Model, clock: int) -> bool:
    """Whether drawn traits multiply its rate."""
    has_traits = model.traits.gives or model.traits.takes
    return has_traits and model.lines.infects[model.clocks.first_line[clock]] > 0


@inline
def _prepare(model: Model, running: Running, entries: Entries, count: int, clock: int) -> None:
    _find_tickets(model, running, entries, count, model.clocks.arcs[clock])
    for i in range(0, count, VECTOR):
        has_tickets = read(entries.stop_ticket, i, VECTOR) > read(entries.first_ticket, i, VECTOR)
        is_wanted = wanted(entries, model.clocks.compartment[clock], clock, i) & has_tickets
        write(entries.done, i, where(is_wanted, read(entries.now, i, VECTOR), -1))
    if _is_drawn(model, clock):
        _draw_traits(model, running, entries, count)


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
) -> tuple[int, int, bool]:
    """Add one piece of a contact clock of each entry to the `wound` ones that ring.

    Returns their number, the places taken for long records, and whether a further piece is wanted.
    """
    clocks, arcs, phase = model.clocks, model.clocks.arcs[clock], model.clocks.phase[clock]
    target = as_target(model.cases, model.lines.target[clocks.first_line[clock]])
    word, going_on = target | clocks.origin[clock] << BEFORE, 0
    row, is_drawn = common_row(clocks, clock, entries.done, count), _is_drawn(model, clock)
    lower = upper = Found(0, 0, 0, 0)
    for each in range(min(phase, 1) + 1):
        no_unroll()
        lower = upper
        upper = find_hazards(model, running, entries, clock, each * phase, row, entries.done, count)
    for i in range(0, count, VECTOR):
        done = read(entries.done, i, VECTOR)
        is_wanted = done >= 0
        if not bits(is_wanted):
            continue
        cell, first = read(entries.cell, i, VECTOR), read(entries.first_ticket, i, VECTOR)
        tickets = read(entries.stop_ticket, i, VECTOR) - first
        time, since = read(entries.now, i, VECTOR), read(entries.since, i, VECTOR)
        node = cell & (1 << model.shift) - 1
        high = read_found(entries, upper, upper.hazards, i)
        low = read_found(entries, lower, lower.hazards, i) if phase else filled(high, 0.0)
        share = gives = takes = filled(low, 1.0)
        if arcs < model.tickets.weighted:
            share = gather(model.tickets.share, convert(node, np.int64) + arcs * model.tickets.rows)
        if is_drawn:
            gives, takes = read(entries.gives, i, VECTOR), read(entries.takes, i, VECTOR)
        width = where(high > low, (high - low) * share, 0.0) * takes
        sweeps = width * gives > SURE_HAZARD
        scale = where(sweeps, 0.0, 1.0 / (width * gives * convert(tickets, np.float32)))

        # It draws from `back` steps before those done, where its piece began, for `ahead` more.
        back = where(sweeps, 0, done - before_piece(clocks, clock, row, done, since))
        enough = minimum(maximum(convert(tickets, np.float32) * 4.0, _FEWEST_AHEAD), _MOST_AHEAD)
        enough = minimum(maximum(enough * scale, convert(back, np.float32) * _GROWTH), NEVER)
        left = read(entries.end, i, VECTOR) - done
        in_piece = end_of_piece(clocks, clock, row, done, since) - done
        ahead = minimum(minimum(in_piece, left), convert(enough, np.int32) + 1)
        last, is_cut = done - time + ahead, is_wanted & (ahead < left)
        goes_on = is_cut & (ahead == in_piece) & (last < _NEAR_PIECES) & ~sweeps
        write(entries.done, i, where(goes_on, done + ahead, -1))
        going_on |= bits(goes_on)
        restarts = bits(is_cut & ~goes_on)
        if restarts:
            again = read(entries.word, i, VECTOR) & (255 | IS_BACK) | clock + 1 << CLOCK
            book_long(entries, calendar, booking.RESTART, now, i, restarts, last, again)

        rings = is_wanted & (width > 0.0)
        key = key_of(entries, clocks.tag[clock], i, where(is_wanted, done - back - since, 0))
        base = cell - node
        if model.is_side_by_side:
            base -= gather(running.offset, cell >> model.shift)
        compress(ringing.key, wound, key + stream.GAMMA, rings)
        compress(ringing.step, wound, done - time + 1 - back, rings)
        compress(ringing.last, wound, last, rings)
        compress(ringing.scale, wound, scale, rings)
        compress(ringing.first_ticket, wound, first, rings)
        compress(ringing.tickets, wound, tickets, rings)
        compress(ringing.base, wound, base, rings)
        write(ringing.fraction, wound, filled(time, 0))
        is_short = (last < booking.NEAR * model.has_short_attempts) & (time + last < SHORT_TIMES)
        words = time << TIME | word
        if bits(rings & ~is_short):
            place = numbered(time) + placed
            words, placed = where(is_short, words, place | IS_LONG), placed + VECTOR
            write(ringing.tail, placed - VECTOR, cell)
            write(ringing.long_word, placed - VECTOR, filled(time, word | clock + 1 << CLOCK))
            write(ringing.since, placed - VECTOR, since - time + now)
            write(ringing.low, placed - VECTOR, low * share * takes)
            write(ringing.width, placed - VECTOR, where(sweeps, 1.0 / gives, width))
        compress(ringing.word, wound, words, rings)
        wound += count_bits(bits(rings))
    return wound, placed, going_on != 0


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
                clock, is_timed = start[compartment], model.stays.timed >> compartment & 1
                if is_timed:
                    draw_durations(model, running, entries, count, compartment)
                while clock < start[compartment + 1] and model.clocks.arcs[clock] == OWN:
                    draw_by_chance(model, running, entries, calendar, now, count, clock)
                    clock += 1
                if is_timed:
                    book_durations(model, entries, calendar, now, count)
                for contact in range(clock, start[compartment + 1]):
                    _prepare(model, running, entries, count, contact)
                    goes_on = True
                    while goes_on:
                        wound, placed, goes_on = _wind(
                            model,
                            running,
                            entries,
                            ringing,
                            calendar,
                            now,
                            count,
                            contact,
                            wound,
                            placed,
                        )
                        if max(wound, placed) >= CHUNK:
                            make_attempts(ringing, attempts, calendar, now, wound)
                            wound = placed = 0
    if wound:
        make_attempts(ringing, attempts, calendar, now, wound)
