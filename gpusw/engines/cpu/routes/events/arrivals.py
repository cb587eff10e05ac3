"""Turn the records that are due into the moves of a step."""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import child, helper, inline
from gpusw.engines.cpu.routes.events import calendar as dates
from gpusw.engines.cpu.routes.events import chances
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
from gpusw.engines.events.law import NODE_BITS, OWN, SECOND_PHASE, WORLD

_LAST = 2**63 - 1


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
def _is_same_stay(
    model: Model, cells: Cells, checks: Checks, cell: int, compartment: int, since: int
) -> bool:
    if compartment == WORLD or not model.follows_cells:
        return True
    is_there = cells.state[cell] & COMPARTMENT == compartment
    return is_there and (not checks.has_cycle or cells.since[cell] == since)


@helper
def _drop_stale(cells: Cells, running: Running, words: Pointer, now: int, tip: int) -> None:
    """Short records of replicates that have left their lanes."""
    for at in range(dates.page_start(tip), tip, SHORT):
        no_unroll()
        is_stale = (
            now - (words[at + WORD] >> TIME) != running.began[words[at + CELL] >> cells.shift]
        )
        words[at + WORD] |= is_stale * (WORLD << BEFORE)  # No node is in that origin.


@inline
def _take_page(
    cells: Cells, checks: Checks, moves: Moves, page: Pointer, target: int, size: int, count: int
) -> int:
    origins = after(pointer_to(page, np.uint8), 4 * WORD + 1)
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
        records, before = (
            read(pointer_to(page, np.uint64), i, VECTOR),
            read(checks.found, i, VECTOR),
        )
        word = convert(records >> 32, np.int32)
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
        tip, target = dates.take_short(calendar, kind, now)
        if not tip:
            return count
        while tip:
            if may_be_stale:
                _drop_stale(cells, running, calendar.words, now, tip)
            first = dates.page_start(tip)
            page = after(calendar.words, first)
            size = (tip - first) // SHORT
            if is_checked:
                count = _take_page(
                    cells, checks, moves, page, as_target(checks.cases, target), size, count
                )
            else:
                count = _copy_page(moves, page, size, count)
            tip = dates.release(calendar, tip)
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
    """Long ones. One in its switch's other phase moves nobody, and its clock starts again."""
    words, targets = calendar.words, 0
    while tip:
        for at in range(dates.page_start(tip), tip, LONG):
            cell, word, since = words[at + CELL], words[at + WORD], words[at + SINCE]
            lane, origin = cell >> cells.shift, word >> BEFORE & COMPARTMENT
            if since < running.began[lane] or not _is_same_stay(
                model, cells, checks, cell, origin, since
            ):
                continue
            clock = (word >> CLOCK) - 1
            if phase_of(running, lane, model.clocks.switch[clock]) == model.clocks.phase[clock]:
                before, time = word >> BEFORE & 255, now - running.began[lane]
                count = move(cells, moves, count, cell, before, word, time)
                targets |= 1 << (word & COMPARTMENT)
            else:
                again = dates.book(calendar, dates.RESTART, now, now)
                words[again + CELL], words[again + WORD] = (
                    cell,
                    word & -IS_BACK | word >> BEFORE & 255,
                )
                words[again + SINCE], words[again + dates.END] = since, model.max_steps
        tip = dates.release(calendar, tip)
    end_group(moves, count, targets)
    return count


@inline
def _chance(
    model: Model, cells: Cells, running: Running, words: Pointer, now: int, at: int, line: int
) -> float:
    """That of an attempt's arc."""
    lines, cell, clock = model.lines, words[at + CELL], (words[at + WORD] >> CLOCK) - 1
    lane, weight = cell >> cells.shift, 1.0
    row, phase = running.row[lane], phase_of(running, lane, model.clocks.switch[clock])
    if model.clocks.arcs[clock] < model.tickets.weighted:
        weight = model.tickets.weight[words[at + dates.TICKET]]
    step = now - running.began[lane]
    chance = chances.scaled(lines, lines.chance, model.rows, row, line, step, phase) * weight
    takes = chances.takes(lines, line, node_of(cells, cell))
    takes *= chances.leak(lines, model.rows, row, line, byte_of(cells, cell))
    return chance * chances.gives(lines, line, node_of(cells, words[at + dates.TAIL])) * takes


@inline
def _thin(
    model: Model,
    cells: Cells,
    running: Running,
    checks: Checks,
    words: Pointer,
    now: int,
    count: int,
) -> int:
    """Keep those of `Checks.places` whose level is below their arc's hazard."""
    clocks, kept = model.clocks, 0
    for k in range(count):
        at, total = checks.places[k], 0.0
        clock = (words[at + WORD] >> CLOCK) - 1
        for line in range(clocks.first_line[clock], clocks.stop_line[clock]):
            no_unroll()
            total += _chance(model, cells, running, words, now, at, line)
        phase = phase_of(running, words[at + CELL] >> cells.shift, clocks.switch[clock])
        checks.hazards[k] = total if phase >= clocks.phase[clock] else 0.0
        if clocks.arcs[clock] < model.tickets.weighted:
            pointer_to(words, np.float32)[at + dates.LEVEL] *= model.tickets.copies[
                words[at + dates.TICKET]
            ]
    for k in range(0, count, VECTOR):
        write(checks.hazards, k, chances.hazard(read(checks.hazards, k, VECTOR)))
    for k in range(count):
        no_unroll()
        at = checks.places[kept] = checks.places[k]
        kept += pointer_to(words, np.float32)[at + dates.LEVEL] < checks.hazards[k]
    return kept


@inline
def _tie_draw(
    model: Model, cells: Cells, running: Running, checks: Checks, words: Pointer, now: int, at: int
) -> np.uint64:
    cell, tag = words[at + CELL], model.clocks.tag[(words[at + WORD] >> CLOCK) - 1] & ~SECOND_PHASE
    lane, tail = cell >> cells.shift, node_of(cells, words[at + dates.TAIL])
    key = child(child(checks.tie_root, checks.first + running.row[lane]), now - running.began[lane])
    return child(child(key, node_of(cells, cell)), tail + (tag << NODE_BITS))


@inline
def _rank(
    model: Model, cells: Cells, running: Running, checks: Checks, words: Pointer, now: int, at: int
) -> int:
    rank = np.int64(_tie_draw(model, cells, running, checks, words, now, at) >> np.uint64(1))
    return (
        _LAST if model.clocks.compartment[(words[at + WORD] >> CLOCK) - 1] == WORLD else int(rank)
    )


@helper
def _choose_way(
    model: Model, cells: Cells, running: Running, checks: Checks, words: Pointer, now: int, at: int
) -> int:
    """The target of an attempt of the world that has several."""
    clock = (words[at + WORD] >> CLOCK) - 1
    first, stop, total = model.clocks.first_line[clock], model.clocks.stop_line[clock], 0.0
    for line in range(first, stop):
        total += _chance(model, cells, running, words, now, at, line)
        checks.hazards[line - first] = total
    number = np.int64(_tie_draw(model, cells, running, checks, words, now, at)) >> 1 & 2**31 - 1
    goal = (np.float32(number) + np.float32(0.5)) * np.float32(2.0**-31) * np.float32(total)
    taken = first
    for way in range(1, stop - first):
        if checks.hazards[way - 1] <= goal and checks.hazards[way - 1] < checks.hazards[way]:
            taken = first + way
    return as_target(model.cases, model.lines.target[taken])


@helper
def take_attempts(
    model: Model,
    cells: Cells,
    running: Running,
    checks: Checks,
    moves: Moves,
    calendar: Calendar,
    now: int,
    first_tip: int,
    count: int,
) -> int:
    """All are judged by the states at the start of the step, and then each node takes one."""
    words, clocks, tip, first = calendar.words, model.clocks, first_tip, count
    while tip:
        found = 0
        for at in range(dates.page_start(tip), tip, LONG):
            no_unroll()
            cell, word, since = words[at + CELL], words[at + WORD], words[at + SINCE]
            holds = (byte_of(cells, cell) ^ word >> BEFORE) & COMPARTMENT == 0
            holds &= since >= running.began[cell >> cells.shift]
            if checks.voids:
                compartment = clocks.compartment[(word >> CLOCK) - 1]
                holds &= _is_same_stay(
                    model, cells, checks, words[at + dates.TAIL], compartment, since
                )
            checks.places[found] = at
            found += holds
        if checks.thins:
            found = _thin(model, cells, running, checks, words, now, found)
        for k in range(found):
            at = checks.places[k]
            cell = moves.cell[count] = words[at + CELL]
            rival = cells.claim[cell] * LONG
            count += rival == 0
            if rival == 0 or _rank(model, cells, running, checks, words, now, at) < _rank(
                model, cells, running, checks, words, now, rival
            ):
                cells.claim[cell] = at // LONG
        tip = dates.earlier(calendar, tip)
    targets = 0
    for i in range(first, count):
        cell = moves.cell[i]
        at, cells.claim[cell] = cells.claim[cell] * LONG, 0
        target = int(words[at + WORD])
        clock, moves.by[i] = (target >> CLOCK) - 1, node_of(cells, words[at + dates.TAIL])
        if clocks.compartment[clock] == WORLD:
            moves.by[i] = -1
            if clocks.stop_line[clock] - clocks.first_line[clock] > 1:
                target = _choose_way(model, cells, running, checks, words, now, at)
        time = now - running.began[cell >> cells.shift]
        move(cells, moves, i, cell, byte_of(cells, cell), target, time)
        targets |= 1 << (target & COMPARTMENT)
    end_group(moves, count, targets)
    while first_tip:
        first_tip = dates.release(calendar, first_tip)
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
        for at in range(dates.page_start(tip), tip, LONG):
            cell, word = words[at + CELL], words[at + WORD]
            clock, since = (word >> CLOCK) - 1, words[at + SINCE]
            if (
                since >= running.began[cell >> cells.shift]
                and _is_same_stay(model, cells, checks, cell, word & COMPARTMENT, since)
                and (
                    model.clocks.arcs[clock] == OWN
                    or _has_nodes_at_risk(model, cells, running, cell, clock)
                )
            ):
                moves.cell[count], moves.word[count] = cell, word
                moves.time[count] = now - running.began[cell >> cells.shift]
                moves.since[count], moves.end[count] = since, words[at + dates.END]
                count, compartments = count + 1, compartments | 1 << (word & COMPARTMENT)
        tip = dates.release(calendar, tip)
    end_group(moves, count, compartments)
    return tip
