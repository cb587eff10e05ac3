"""Turn the records that are due into the moves of a step."""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.routes.events import calendar as booking
from gpusw.engines.cpu.routes.events.calendar import CELL, LONG, PAGE, SHORT, SINCE, WORD, Calendar
from gpusw.engines.cpu.routes.events.state import (
    BEFORE,
    CLOCK,
    COMPARTMENT,
    IS_BACK,
    TIME,
    VECTOR,
    Cells,
    Model,
    Moves,
    Running,
    as_target,
    byte_of,
    end_group,
    entered,
    move,
    node_of,
    phase_of,
)
from gpusw.engines.cpu.shared.lanes import (
    bits,
    compress,
    convert,
    count_bits,
    numbered,
    read,
    write,
)
from gpusw.engines.cpu.shared.simd import Pointer, after, no_unroll, pointer_to
from gpusw.engines.events.law import OWN, WORLD


class Checks(NamedTuple):
    """What records must pass. The first two are as in `StepEvents`."""

    thins: bool
    voids: bool
    cases: int
    has_cycle: bool
    has_early_exits: bool  # Whether a record may outlast the stay that made it.
    first: int  # The batch's first replicate.
    tie_root: np.uint64
    found: Pointer  # These three are for the records of one page.
    places: Pointer
    hazards: Pointer


@inline
def is_same_stay(
    model: Model, cells: Cells, checks: Checks, cell: int, compartment: int, since: int
) -> bool:
    if compartment == WORLD or not model.follows_cells:
        return True
    is_there = cells.state[cell] & COMPARTMENT == compartment
    return is_there and (not checks.has_cycle or cells.since[cell] == since)


@helper
def _drop_stale(cells: Cells, running: Running, words: Pointer, now: int, tip: int) -> None:
    """Short records of replicates that have left their lanes."""
    for at in range(booking.page_start(tip), tip, SHORT):
        no_unroll()
        lane, time = words[at + CELL] >> cells.shift, words[at + WORD] >> TIME
        is_stale = now - time != running.began[lane]
        words[at + WORD] |= is_stale * (WORLD << BEFORE)  # No node is in that origin.


@inline
def _take_page(
    cells: Cells, checks: Checks, moves: Moves, page: Pointer, target: int, size: int, count: int
) -> int:
    """One node may have several records, so they take their turns before any is kept."""
    origins = after(pointer_to(page, np.uint8), 4 * WORD + BEFORE // 8)
    for i in range(size if cells.packing else 0):
        no_unroll()
        cell = page[SHORT * i + CELL]
        byte = cells.state[cell >> 3]
        checks.found[i], cells.state[cell >> 3] = byte >> (cell & 7) & 1, byte | 1 << (cell & 7)
    for i in range(0 if cells.packing else size):
        no_unroll()
        cell = page[SHORT * i + CELL]
        before = checks.found[i] = cells.state[cell]
        goes = (before ^ origins[4 * SHORT * i]) & COMPARTMENT == 0
        cells.state[cell] = entered(before, target) if goes else np.int64(before)
    for i in range(0, size, VECTOR):
        records = read(pointer_to(page, np.uint64), i, VECTOR)
        word, before = convert(records >> 32, np.int32), read(checks.found, i, VECTOR)
        goes = ((before ^ word >> BEFORE) & COMPARTMENT == 0) & (numbered(word) < size - i)
        compress(moves.cell, count, convert(records, np.int32), goes)
        compress(moves.word, count, before & ~COMPARTMENT | word & 255 | before << BEFORE, goes)
        compress(moves.time, count, word >> TIME, goes)
        count += count_bits(bits(goes))
    return count


@inline
def _copy_page(moves: Moves, page: Pointer, size: int, count: int) -> int:
    """Own moves that nothing can have come before."""
    for i in range(0, size, VECTOR):
        records = read(pointer_to(page, np.uint64), i, VECTOR)
        word = convert(records >> 32, np.int32)
        write(moves.cell, count + i, convert(records, np.int32))
        write(moves.word, count + i, word & IS_BACK - 1)
        write(moves.time, count + i, word >> TIME)
    return count + size


@helper
def take_short(
    cells: Cells,
    running: Running,
    checks: Checks,
    moves: Moves,
    calendar: Calendar,
    kind: int,
    now: int,
    may_be_stale: bool,
    is_checked: bool,
    count: int,
) -> int:
    """Each record that finds its node in its origin moves it. Returns the new number of moves."""
    while True:
        tip, target = booking.take_short(calendar, kind, now)
        if not tip:
            return count
        byte = as_target(checks.cases, target)
        while tip:
            if may_be_stale:
                _drop_stale(cells, running, calendar.words, now, tip)
            first = booking.page_start(tip)
            page = after(calendar.words, first)
            size = (tip - first) // SHORT
            if is_checked:
                count = _take_page(cells, checks, moves, page, byte, size, count)
            else:
                count = _copy_page(moves, page, size, count)
            tip = booking.release(calendar, tip)
        end_group(moves, count, 1 << target)


@helper
def take_own_moves(
    model: Model,
    cells: Cells,
    running: Running,
    checks: Checks,
    moves: Moves,
    calendar: Calendar,
    now: int,
    tip: int,
    count: int,
) -> int:
    """Long ones. One in another phase than its clock's moves nobody, and the clock starts again.

    The end of a duration has no clock, and yields to those that have.
    """
    words, targets = calendar.words, 0
    for is_duration in range(2 if model.stays.timed else 1):
        page = tip
        while page:
            for at in range(booking.page_start(page), page, LONG):
                cell, word, since = words[at + CELL], words[at + WORD], words[at + SINCE]
                lane, origin = cell >> cells.shift, word >> BEFORE & COMPARTMENT
                clock = (word >> CLOCK) - 1
                if (clock < 0) != is_duration or since < running.began[lane]:
                    continue
                if not is_same_stay(model, cells, checks, cell, origin, since):
                    continue
                switches = 0 if is_duration else model.clocks.switch[clock]
                if not switches or phase_of(running, lane, switches) == model.clocks.phase[clock]:
                    before, time = word >> BEFORE & 255, now - running.began[lane]
                    count = move(cells, moves, count, cell, before, word, time)
                    targets |= 1 << (word & COMPARTMENT)
                else:
                    again = booking.book(calendar, booking.RESTART, now, now)
                    words[again + CELL] = cell
                    words[again + WORD] = word & -IS_BACK | word >> BEFORE & 255
                    words[again + SINCE], words[again + booking.END] = since, model.max_steps
            page = booking.earlier(calendar, page)
    while tip:
        tip = booking.release(calendar, tip)
    end_group(moves, count, targets)
    return count


@inline
def _has_nodes_at_risk(model: Model, cells: Cells, running: Running, cell: int, clock: int) -> bool:
    node, offset = node_of(cells, cell), running.offset[cell >> cells.shift]
    row = model.clocks.arcs[clock] * model.tickets.rows + offset + node
    for ticket in range(model.tickets.start[row], model.tickets.start[row + 1]):
        no_unroll()
        state = byte_of(cells, cell - node - offset + model.tickets.head[ticket])
        if model.clocks.leading_there[clock] >> (state & COMPARTMENT) & 1:
            return True
    return False


@helper
def take_restarts(
    model: Model,
    cells: Cells,
    running: Running,
    checks: Checks,
    moves: Moves,
    calendar: Calendar,
    now: int,
    tip: int,
    count: int,
) -> int:
    """As many as fit after the moves become a group of them. Returns the tip of the rest."""
    words, compartments = calendar.words, 0
    while tip and count + PAGE // LONG <= moves.room:
        for at in range(booking.page_start(tip), tip, LONG):
            cell, word = words[at + CELL], words[at + WORD]
            clock, since = (word >> CLOCK) - 1, words[at + SINCE]
            if (
                since >= running.began[cell >> cells.shift]
                and is_same_stay(model, cells, checks, cell, word & COMPARTMENT, since)
                and (
                    model.clocks.arcs[clock] == OWN
                    or _has_nodes_at_risk(model, cells, running, cell, clock)
                )
            ):
                moves.cell[count], moves.word[count] = cell, word
                moves.time[count] = now - running.began[cell >> cells.shift]
                moves.since[count], moves.end[count] = since, words[at + booking.END]
                count, compartments = count + 1, compartments | 1 << (word & COMPARTMENT)
        tip = booking.release(calendar, tip)
    end_group(moves, count, compartments)
    return tip
