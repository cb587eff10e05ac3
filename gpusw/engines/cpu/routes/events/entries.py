"""A chunk of the moves whose clocks start, and the passes that all clocks share.

Each pass is a short loop, so that the processor can overlap the work of several vectors.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import helper, inline, mix
from gpusw.engines.cpu.routes.events import calendar as booking
from gpusw.engines.cpu.routes.events.calendar import Calendar
from gpusw.engines.cpu.routes.events.chances import hazard
from gpusw.engines.cpu.routes.events.state import (
    CHUNK,
    CLOCK,
    COMPARTMENT,
    IS_BACK,
    VECTOR,
    Model,
    Moves,
    Running,
)
from gpusw.engines.cpu.shared.lanes import (
    Lanes,
    bits,
    convert,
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
from gpusw.engines.events.law import NODE_BITS, OWN, WORLD, Clocks

_NO_CLOCK = -1 << CLOCK
SEVERAL = -1  # In place of the one row of a schedule that all entries are in.


class Entries(NamedTuple):
    """Times are their replicates' own."""

    cell: Pointer
    word: Pointer
    key: Pointer  # That of its clocks, before a tag is added and it is mixed.
    now: Pointer
    since: Pointer
    end: Pointer  # The last step of its stay, as far as that is known.
    due: Pointer  # When its duration ends, or -1 if it has left by then;
    target: Pointer  # and where it goes.
    # The rest are for one clock at a time.
    done: Pointer  # The steps before the piece that is drawn, or -1 once there is none to draw.
    chances: Pointer  # As `Found` says.
    known: Pointer  # [line, phase]: the piece whose shared chances are there, if any.
    waits: Pointer  # These two are from an own clock's draw.
    goals: Pointer
    gives: Pointer  # These two are drawn traits: the node's own, and the highest of its heads.
    takes: Pointer
    first_ticket: Pointer
    stop_ticket: Pointer
    buckets: Pointer  # These two are for short records on their way to the calendar.
    records: Pointer
    steps: Pointer  # These two are for one vector of long ones.
    words: Pointer


class Found(NamedTuple):
    """Where a clock's hazards and the running sums of its chances are. Entry i adds `i & mask`."""

    hazards: int
    sums: int
    stride: int  # From one line's sums to the next.
    mask: int


def entry_lists(most_ways: int, lines: int, phases: int) -> Entries:
    kinds: dict[str, type] = dict.fromkeys(("key", "records"), np.uint64)
    kinds |= dict.fromkeys(("chances", "waits", "goals", "gives", "takes"), np.float32)
    sizes = {
        "chances": (2 + most_ways) * CHUNK + 2 * VECTOR * phases * lines,
        "known": phases * lines,
    }
    return Entries._make(
        np.zeros(sizes.get(name, CHUNK + VECTOR), kinds.get(name, np.int32))
        for name in Entries._fields
    )


@inline
def load(
    model: Model, running: Running, moves: Moves, entries: Entries, now: int, first: int, count: int
) -> None:
    for i in range(count):
        entries.key[i] = running.key[moves.cell[first + i] >> model.shift]
    restarts = 0
    for i in range(0, count, VECTOR):
        word, time = read(moves.word, first + i, VECTOR), read(moves.time, first + i, VECTOR)
        is_move = numbered(word) < count - i  # The rest are copies that want no clock.
        cell = where(is_move, read(moves.cell, first + i, VECTOR), moves.cell[first])
        time = where(is_move, time, moves.time[first])
        node = convert(view(cell & (1 << model.shift) - 1, np.uint32) + 1, np.uint64)
        write(entries.key, i, read(entries.key, i, VECTOR) + node * stream.GAMMA)
        write(entries.cell, i, cell)
        write(entries.word, i, where(is_move, word, _NO_CLOCK))
        write(entries.now, i, time)
        write(entries.since, i, time)
        write(entries.end, i, filled(time, model.max_steps))
        restarts |= bits(is_move & (word >> CLOCK > 0))
    for i in range(count if restarts else 0):
        no_unroll()
        entries.since[i] = entries.now[i] - (now - moves.since[first + i])
        entries.end[i] = moves.end[first + i]


@inline
def wanted(entries: Entries, compartment: int, clock: int, i: int) -> Lanes:
    word = read(entries.word, i, VECTOR)
    only = word >> CLOCK
    return (word & COMPARTMENT == compartment) & ((only == 0) | (only == clock + 1))


@inline
def key_of(entries: Entries, tag: int, i: int, age: Lanes) -> Lanes:
    key = mix(read(entries.key, i, VECTOR) + np.uint64(tag << NODE_BITS) * stream.GAMMA)
    is_back = read(entries.word, i, VECTOR) & IS_BACK != 0
    is_later = is_back | (age > 0)
    if not bits(is_later):
        return key
    since = convert(where(is_back, read(entries.since, i, VECTOR), 0), np.uint64)
    return where(is_later, mix(key - (since << 32 | convert(age, np.uint64)) * stream.GAMMA), key)


@inline
def common_row(clocks: Clocks, clock: int, done: Pointer, count: int) -> int:
    """A row of its schedule whose piece holds the next step of all entries, or `SEVERAL`."""
    last_row = clocks.piece_rows[clock] - 1
    if not last_row:
        return 0
    earliest, latest = last_row, 0
    for i in range(count):
        earliest, latest = min(earliest, np.uint32(done[i])), max(latest, done[i])
    return earliest if latest < clocks.piece_last[clocks.piece_at[clock] + earliest] else SEVERAL


@inline
def _by_step(table: Pointer, at: int, rows: int, row: int, done: Lanes, stride: int) -> Lanes:
    if row != SEVERAL:
        return filled(convert(done, table), table[at + min(row, rows - 1) * stride])
    return gather(table, maximum(minimum(done, rows - 1), 0) * stride + at)


@inline
def _piece(table: Pointer, at: int, rows: int, row: int, done: Lanes) -> Lanes:
    return convert(_by_step(table, at, rows, row, done, 1), np.int32)


@inline
def before_piece(clocks: Clocks, clock: int, row: int, done: Lanes, since: Lanes) -> Lanes:
    """The step before the piece that goes on after the steps `done`."""
    table, rows = clocks.piece_first, clocks.age_piece_rows[clock]
    if rows > 1:
        since = since + _piece(table, clocks.age_piece_at[clock], rows, SEVERAL, done - since) - 1
    first = _piece(table, clocks.piece_at[clock], clocks.piece_rows[clock], row, done)
    return maximum(since, first - 1)


@inline
def end_of_piece(clocks: Clocks, clock: int, row: int, done: Lanes, since: Lanes) -> Lanes:
    table, rows = clocks.piece_last, clocks.age_piece_rows[clock]
    last = _piece(table, clocks.piece_at[clock], clocks.piece_rows[clock], row, done)
    if rows == 1:
        return last
    age = _piece(table, clocks.age_piece_at[clock], rows, SEVERAL, done - since)
    return since + minimum(age, last - since)


@inline
def by_item(table: Pointer, at: int, stride: int, items: Lanes) -> Lanes:
    if not stride:
        return filled(convert(items, table), table[at])
    return gather(table, convert(items, np.int64) * stride + at)


@helper
def _work_out(
    model: Model,
    running: Running,
    entries: Entries,
    clock: int,
    phase: int,
    row: int,
    done: Pointer,
    count: int,
    found: Found,
) -> None:
    lines, clocks, rows, arcs = model.lines, model.clocks, model.rows, model.clocks.arcs[clock]
    first, stride = clocks.first_line[clock], rows.scaling_stride * rows.is_scaled[clock]
    for i in range(0, count, VECTOR):
        cell, steps = read(entries.cell, i, VECTOR), read(done, i, VECTOR)
        node, replicate = cell & (1 << model.shift) - 1, cell
        total = filled(convert(cell, np.float64), 0.0)
        weight = filled(total, 1.0)
        if stride:
            replicate = gather(running.row, cell >> model.shift)
        if 0 <= arcs < model.tickets.weighted:
            weight = by_item(model.tickets.top, arcs * model.tickets.rows, 1, node)
        for line in range(first, clocks.stop_line[clock]):
            no_unroll()
            at = lines.phases * lines.at[line] + phase
            chance = by_item(rows.scalings, lines.column[line], stride, replicate)
            chance *= _by_step(lines.chance, at, lines.rows[line], row, steps, lines.phases)
            ages, age = lines.age_rows[line], steps - read(entries.since, i, VECTOR)
            chance *= _by_step(lines.by_age, lines.age_at[line], ages, SEVERAL * (ages > 1), age, 1)
            chance *= weight
            chance *= by_item(lines.factors, lines.gives_at[line], lines.gives_stride[line], node)
            takes = filled(total, lines.most_taken[line])
            if arcs == OWN:
                takes = by_item(lines.factors, lines.takes_at[line], lines.takes_stride[line], node)
            total += chance * takes
            at = found.sums + (line - first) * found.stride + i
            write(entries.chances, at, convert(total, np.float32))
        write(entries.chances, found.hazards + i, hazard(convert(total, np.float32)))


@inline
def find_hazards(
    model: Model,
    running: Running,
    entries: Entries,
    clock: int,
    phase: int,
    row: int,
    done: Pointer,
    count: int,
) -> Found:
    """For the step after those `done`. Those of a contact clock are the highest of its arcs.

    If all entries share them, they are kept for as long as the piece is the same.
    """
    clocks, phases = model.clocks, model.lines.phases
    own = 2 * VECTOR * phases * clocks.stop_line[clocks.start[WORLD + 1] - 1]
    found = Found(own + min(phase, 1) * CHUNK, own + 2 * CHUNK, CHUNK, -1)
    if row != SEVERAL and clocks.is_uniform[clock] and not model.rows.is_scaled[clock]:
        place = phases * clocks.first_line[clock] + phase
        piece = clocks.piece_first[clocks.piece_at[clock] + row]
        found = Found(2 * VECTOR * place, 2 * VECTOR * place + VECTOR, 2 * VECTOR * phases, 0)
        count, entries.known[place] = int(entries.known[place] != piece), piece
    if count:
        _work_out(model, running, entries, clock, phase, row, done, count, found)
    return found


@inline
def read_found(entries: Entries, found: Found, at: int, i: int) -> Lanes:
    return read(entries.chances, at + (i & found.mask), VECTOR)


@inline
def book_long(
    entries: Entries,
    calendar: Calendar,
    kind: int,
    now: int,
    i: int,
    chosen: int,
    steps: Lanes,
    words: Lanes,
) -> None:
    """For the chosen entries of a vector, after so many steps."""
    write(entries.steps, 0, steps)
    write(entries.words, 0, words)
    while chosen:
        k, chosen = lowest_bit(chosen), chosen & chosen - 1
        at = booking.book(calendar, kind, now, now + entries.steps[k])
        calendar.words[at + booking.CELL] = entries.cell[i + k]
        calendar.words[at + booking.WORD] = entries.words[k]
        calendar.words[at + booking.SINCE] = now - entries.now[i + k] + entries.since[i + k]
        calendar.words[at + booking.END] = entries.end[i + k]
