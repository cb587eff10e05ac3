"""Start the clocks of the nodes that have entered a compartment, 16 nodes at a time."""

from typing import NamedTuple

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import helper, inline, mix, offset
from gpusw.engines.cpu.routes.events import calendar as dates
from gpusw.engines.cpu.routes.events import chances
from gpusw.engines.cpu.routes.events.attempts import CHUNK, Attempts, Ringing, make_attempts
from gpusw.engines.cpu.routes.events.calendar import Calendar
from gpusw.engines.cpu.routes.events.chances import exponential, hazard, uniform
from gpusw.engines.cpu.routes.events.state import (
    BEFORE,
    CLOCK,
    COMPARTMENT,
    IS_BACK,
    VECTOR,
    Moves,
    Rows,
    Running,
    as_target,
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
    numbered,
    read,
    view,
    where,
    write,
)
from gpusw.engines.cpu.shared.simd import Pointer, lowest_bit, no_unroll
from gpusw.engines.events.law import NEVER, NODE_BITS, OWN, Clocks, Lines
from gpusw.engines.events.tickets import Tickets

# A clock draws ahead for about so many attempts, or for two on each ticket. If its stay lasts
# longer, it starts again, unless no neighbour is left at risk; and then draws further ahead.
_MOST_AHEAD = 64.0
_GROWTH = 3.0


class Model(NamedTuple):
    lines: Lines
    clocks: Clocks
    tickets: Tickets
    rows: Rows
    cases: int
    max_steps: int
    shift: int
    is_side_by_side: bool


class Entries(NamedTuple):
    """Up to a chunk of the moves into one compartment. Times are their replicates' own."""

    place: Pointer  # Among the moves.
    cell: Pointer
    word: Pointer
    key: Pointer  # That of its clocks, before a tag is added and it is mixed.
    now: Pointer
    since: Pointer
    end: Pointer  # The last step of its stay, as far as that is known.
    first_ticket: Pointer
    tickets: Pointer
    booked: Pointer  # [4, room]: records on their way to the calendar.
    steps: Pointer  # These two are for one vector.
    sums: Pointer  # [line, VECTOR]


ROOM = CHUNK - VECTOR + 2 * VECTOR  # A chunk, and a vector that is written past its end.


def entry_lists(most_lines: int) -> Entries:
    lists = {name: np.zeros(ROOM, np.int32) for name in Entries._fields}
    lists |= {"key": np.zeros(ROOM, np.uint64), "booked": np.zeros(4 * ROOM, np.int32)}
    return Entries(**lists | {"sums": np.zeros(most_lines * VECTOR, np.float32)})


@helper
def _add_up(
    model: Model, running: Running, entries: Entries, clock: int, phase: int, first: int
) -> None:
    """The running sums of a clock's chances in `Entries.steps`; of a contact clock's highest."""
    lines, clocks, arcs = model.lines, model.clocks, model.clocks.arcs[clock]
    for k in range(VECTOR):
        cell, total, weight = entries.cell[first + k], 0.0, 1.0
        row, node = running.row[cell >> model.shift], cell & (1 << model.shift) - 1
        if 0 <= arcs < model.tickets.weighted:
            weight = model.tickets.top[arcs * model.tickets.rows + node]
        for line in range(clocks.first_line[clock], clocks.stop_line[clock]):
            no_unroll()
            chance = chances.scaled(
                lines, lines.chance, model.rows, row, line, entries.steps[k] + 1, phase
            )
            takes = chances.takes(lines, line, node) if arcs == OWN else lines.most_taken[line]
            total += chance * weight * chances.gives(lines, line, node) * takes
            entries.sums[(line - clocks.first_line[clock]) * VECTOR + k] = total


@inline
def _sums(
    model: Model, running: Running, entries: Entries, clock: int, phase: int, i: int, done: Lanes
) -> Lanes:
    """Fills `Entries.sums` for the step after those `done`, and returns the last."""
    lines, first = model.lines, model.clocks.first_line[clock]
    count = model.clocks.stop_line[clock] - first
    if not model.clocks.is_uniform[clock]:
        write(entries.steps, 0, done)
        _add_up(model, running, entries, clock, phase, i)
        return read(entries.sums, (count - 1) * VECTOR, VECTOR)
    row, total = done, filled(convert(done, np.float64), 0.0)
    if model.rows.scaling_stride:
        lane = read(entries.cell, i, VECTOR) >> model.shift
        row = gather(running.row, lane) * model.rows.scaling_stride
    for line in range(first, first + count):
        no_unroll()
        scaling = filled(total, model.rows.scalings[lines.column[line]])
        if model.rows.scaling_stride:
            scaling = gather(model.rows.scalings, row + lines.column[line])
        chance = scaling * lines.chance[2 * lines.at[line] + phase]
        total += chance * chances.gives(lines, line, 0) * lines.most_taken[line]
        write(entries.sums, (line - first) * VECTOR, convert(total, np.float32))
    return convert(total, np.float32)


@inline
def _piece(table: Pointer, clocks: Clocks, clock: int, done: Lanes) -> Lanes:
    """The first or last step of the piece that goes on after the steps `done`."""
    if clocks.piece_rows[clock] == 1:
        return filled(done, table[clocks.piece_at[clock]])
    row = minimum(done, clocks.piece_rows[clock] - 1) + clocks.piece_at[clock]
    return convert(gather(table, row), np.int32)


@inline
def _wanted(entries: Entries, count: int, clock: int, i: int) -> Lanes:
    only = read(entries.word, i, VECTOR) >> CLOCK
    return (numbered(only) < count - i) & ((only == 0) | (only == clock + 1))


@inline
def _key(entries: Entries, tag: int, i: int, age: Lanes) -> Lanes:
    key = mix(read(entries.key, i, VECTOR) + np.uint64(tag << NODE_BITS) * stream.GAMMA)
    is_back = read(entries.word, i, VECTOR) & IS_BACK != 0
    is_later = is_back | (age > 0)
    if not bits(is_later):
        return key
    since = convert(where(is_back, read(entries.since, i, VECTOR), 0), np.uint64)
    return where(is_later, mix(key - (since << 32 | convert(age, np.uint64)) * stream.GAMMA), key)


@inline
def _own_word(entries: Entries, clock: int, i: int) -> Lanes:
    return read(entries.word, i, VECTOR) & IS_BACK | clock + 1 << CLOCK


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
    clocks, booked, first, kept = model.clocks, entries.booked, model.clocks.first_line[clock], 0
    for i in range(0, count, VECTOR):
        waits, since = _wanted(entries, count, clock, i), read(entries.since, i, VECTOR)
        done = time = read(entries.now, i, VECTOR)
        while bits(waits):  # Once for each piece of a schedule.
            total = _sums(model, running, entries, clock, clocks.phase[clock], i, done)
            draw = _key(entries, clocks.tag[clock], i, done - since)
            wait = minimum(exponential(draw) / hazard(total), NEVER)
            length = convert(wait, np.int32) + clocks.period[clock]
            last = minimum(_piece(clocks.piece_last, clocks, clock, done), model.max_steps)
            rings = waits & (wait < NEVER) & (length <= last - done)
            goal = uniform(convert(draw, np.uint32)) * total
            target = filled(done, as_target(model.cases, model.lines.target[first]))
            for way in range(1, clocks.stop_line[clock] - first):
                no_unroll()
                below = read(entries.sums, (way - 1) * VECTOR, VECTOR)
                is_taken = (below <= goal) & (below < read(entries.sums, way * VECTOR, VECTOR))
                target = where(
                    is_taken, as_target(model.cases, model.lines.target[first + way]), target
                )
            word = _own_word(entries, clock, i) | target | clocks.origin[clock] << BEFORE
            compress(booked, kept, read(entries.cell, i, VECTOR), rings)
            compress(booked, kept + ROOM, done + length - time, rings)
            compress(booked, kept + 2 * ROOM, word, rings)
            compress(booked, kept + 3 * ROOM, since - time + now, rings)
            kept += count_bits(bits(rings))
            if clocks.switch[clock] < 0:
                write(entries.end, i, where(rings, done + length, read(entries.end, i, VECTOR)))
            waits, done = waits & ~rings & (last < model.max_steps), last
    for k in range(kept):
        at = dates.book(calendar, dates.OWN_MOVE, now, now + booked[k + ROOM])
        calendar.words[at + dates.CELL] = booked[k]
        calendar.words[at + dates.WORD] = booked[k + 2 * ROOM]
        calendar.words[at + dates.SINCE] = booked[k + 3 * ROOM]


@helper
def _book_restarts(
    entries: Entries, calendar: Calendar, now: int, clock: int, i: int, chosen: int
) -> None:
    """After the steps in `Entries.steps`."""
    while chosen:
        k, chosen = lowest_bit(chosen), chosen & chosen - 1
        at, began = (
            dates.book(calendar, dates.RESTART, now, now + entries.steps[k]),
            now - entries.now[i + k],
        )
        word = entries.word[i + k] & (COMPARTMENT | IS_BACK) | clock + 1 << CLOCK
        calendar.words[at + dates.CELL], calendar.words[at + dates.WORD] = entries.cell[i + k], word
        calendar.words[at + dates.SINCE] = began + entries.since[i + k]
        calendar.words[at + dates.END] = entries.end[i + k]


@inline
def _find_tickets(model: Model, running: Running, entries: Entries, count: int, arcs: int) -> None:
    start, first = model.tickets.start, arcs * model.tickets.rows
    for i in range(count):
        no_unroll()
        cell = entries.cell[i]
        row = first + running.offset[cell >> model.shift] + (cell & (1 << model.shift) - 1)
        entries.first_ticket[i], entries.tickets[i] = start[row], start[row + 1] - start[row]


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
) -> int:
    """Add a contact clock of each entry to the `wound` ones that ring, and return their number."""
    clocks, arcs, phase = model.clocks, model.clocks.arcs[clock], model.clocks.phase[clock]
    target = as_target(model.cases, model.lines.target[clocks.first_line[clock]])
    word = target | clocks.origin[clock] << BEFORE | clock + 1 << CLOCK
    _find_tickets(model, running, entries, count, arcs)
    for i in range(0, count, VECTOR):
        cell, tickets = read(entries.cell, i, VECTOR), read(entries.tickets, i, VECTOR)
        time, since = read(entries.now, i, VECTOR), read(entries.since, i, VECTOR)
        node = cell & (1 << model.shift) - 1
        low = high = share = filled(view(time, np.float32), 0.0)
        for each in range(phase + 1):
            no_unroll()
            low, high = high, hazard(_sums(model, running, entries, clock, each, i, time))
        share = filled(low, 1.0)
        if arcs < model.tickets.weighted:
            share = gather(model.tickets.share, convert(node, np.int64) + arcs * model.tickets.rows)
        width = where(high > low, (high - low) * share, 0.0)
        scale = 1.0 / (width * convert(tickets, np.float32))
        sweeps = scale == 0.0

        back = time - maximum(since, _piece(clocks.piece_first, clocks, clock, time) - 1)
        back = where(sweeps, 0, back)
        enough = minimum(convert(tickets, np.float32) * 2.0, _MOST_AHEAD) * scale
        enough = minimum(maximum(enough, convert(back, np.float32) * _GROWTH), NEVER)
        left = read(entries.end, i, VECTOR) - time
        ahead = minimum(_piece(clocks.piece_last, clocks, clock, time) - time, left)
        ahead = minimum(ahead, convert(enough, np.int32) + 1)
        wanted = _wanted(entries, count, clock, i) & (tickets > 0)
        restarts = bits(wanted & (ahead < left))
        if restarts:
            write(entries.steps, 0, ahead)
            _book_restarts(entries, calendar, now, clock, i, restarts)

        rings = wanted & (width > 0.0)
        key = _key(entries, clocks.tag[clock], i, time - back - since)
        base = cell - node
        if model.is_side_by_side:
            base -= gather(running.offset, cell >> model.shift)
        compress(ringing.key, wound, key + stream.GAMMA, rings)
        compress(ringing.step, wound, 1 - back, rings)
        compress(ringing.last, wound, ahead, rings)
        compress(ringing.scale, wound, scale, rings)
        compress(ringing.first_ticket, wound, read(entries.first_ticket, i, VECTOR), rings)
        compress(ringing.tickets, wound, tickets, rings)
        compress(ringing.base, wound, base, rings)
        compress(ringing.tail, wound, cell, rings)
        compress(ringing.since, wound, since - time + now, rings)
        compress(ringing.low, wound, low * share, rings)
        compress(ringing.width, wound, where(sweeps, 1.0, width), rings)
        write(ringing.fraction, wound, filled(time, 0))
        write(ringing.number, wound, numbered(time) + wound)
        write(ringing.word, wound, filled(time, word))
        wound += count_bits(bits(rings))
    return wound


@inline
def _select(moves: Moves, entries: Entries, compartment: int, i: int, stop: int) -> tuple[int, int]:
    """The next chunk of moves from number i on. Returns where it ended, and its length."""
    count = 0
    while i < stop and count <= CHUNK - VECTOR:
        word = read(moves.word, i, VECTOR)
        chosen = (word & COMPARTMENT == compartment) & (numbered(word) < stop - i)
        compress(entries.place, count, numbered(word) + i, chosen)
        i, count = i + VECTOR, count + count_bits(bits(chosen))
    return i, count


@inline
def _load(
    model: Model, running: Running, moves: Moves, entries: Entries, now: int, count: int, fresh: int
) -> None:
    """The moves after the `fresh` ones are restarts."""
    for i in range(count):
        no_unroll()
        cell = moves.cell[entries.place[i]]
        lane, node = cell >> model.shift, cell & (1 << model.shift) - 1
        entries.cell[i], entries.word[i] = cell, moves.word[entries.place[i]]
        entries.key[i], entries.now[i] = running.key[lane] + offset(node), now - running.began[lane]
    spare = read(entries.cell, 0, VECTOR)  # The last vector is filled up with a sound entry.
    write(entries.cell, count, filled(spare, entries.cell[0]))
    write(entries.now, count, filled(spare, 0))
    write(entries.word, count, filled(spare, 0))
    for i in range(0, count, VECTOR):
        write(entries.since, i, read(entries.now, i, VECTOR))
        write(entries.end, i, filled(spare, model.max_steps))
    i = count - 1
    while i >= 0 and entries.place[i] >= fresh:
        entries.since[i] = entries.now[i] - (now - moves.since[entries.place[i]])
        entries.end[i] = moves.end[entries.place[i]]
        i -= 1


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
    fresh: int,
    stop: int,
    compartments: int,
) -> None:
    """Of the moves up to `stop`, for those into these compartments."""
    wound, start = 0, model.clocks.start
    while compartments:
        compartment, i = lowest_bit(compartments), 0
        compartments &= compartments - 1
        while i < stop:
            i, count = _select(moves, entries, compartment, i, stop)
            if not count:
                break
            _load(model, running, moves, entries, now, count, fresh)
            for clock in range(start[compartment], start[compartment + 1]):
                if model.clocks.arcs[clock] == OWN:
                    _draw_stays(model, running, entries, calendar, now, count, clock)
                    continue
                wound = _wind(model, running, entries, ringing, calendar, now, count, clock, wound)
                if wound >= CHUNK:
                    make_attempts(ringing, attempts, calendar, now, wound)
                    wound = 0
    if wound:
        make_attempts(ringing, attempts, calendar, now, wound)
