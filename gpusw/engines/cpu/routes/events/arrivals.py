"""Turn the records that are due into the moves of a step."""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import child, helper, inline
from gpusw.engines.cpu.routes.events import calendar as dates
from gpusw.engines.cpu.routes.events import chances
from gpusw.engines.cpu.routes.events.calendar import CELL, LONG, PAGE, SHORT, SINCE, WORD, Calendar
from gpusw.engines.cpu.routes.events.clocks import Model
from gpusw.engines.cpu.routes.events.state import (
    BEFORE,
    CLOCK,
    COMPARTMENT,
    IS_BACK,
    VECTOR,
    Cells,
    Moves,
    Running,
    as_target,
    entered,
    node_of,
    phase_of,
)
from gpusw.engines.cpu.shared.lanes import read, write
from gpusw.engines.cpu.shared.simd import Pointer, as_floats, no_unroll
from gpusw.engines.events.law import NODE_BITS, OWN, SECOND_PHASE, WORLD

_LAST = 2**63 - 1


class Checks(NamedTuple):
    """What records must pass. The first two are as in `StepEvents`."""

    thins: bool
    voids: bool
    has_cycle: bool
    voids_own_moves: bool
    ties: Pointer  # By row: the key of the draws that settle rival attempts.
    places: Pointer  # These two are for the attempts of one page.
    hazards: Pointer


@inline
def _is_same_stay(cells: Cells, checks: Checks, cell: int, compartment: int, since: int) -> bool:
    if compartment == WORLD:
        return True
    is_there = cells.state[cell] & COMPARTMENT == compartment
    return is_there and (not checks.has_cycle or cells.since[cell] == since)


@helper
def take_moves(
    cells: Cells, running: Running, moves: Moves, calendar: Calendar, tip: int, count: int
) -> int:
    """Each record that finds its node in its origin moves it. Returns the new number of moves."""
    words = calendar.words
    while tip:
        for at in range(dates.page_start(tip), tip, SHORT):
            no_unroll()
            cell, word = np.int64(words[at + CELL]), np.int64(words[at + WORD])
            before = np.int64(cells.state[cell])
            goes = np.int64((before ^ word >> BEFORE) & COMPARTMENT == 0)
            goes &= np.int64(words[at + SINCE] >= running.began[cell >> cells.shift])
            after = entered(before, word)
            cells.state[cell] = before ^ (before ^ after) & -goes
            moves.cell[count], moves.word[count] = cell, after | before << BEFORE
            count += goes
        tip = dates.release(calendar, tip)
    return count


@helper
def void_own_moves(
    model: Model,
    cells: Cells,
    running: Running,
    checks: Checks,
    calendar: Calendar,
    now: int,
    tip: int,
) -> None:
    """Those of an earlier visit, and those of a switch's other phase, whose clocks start again."""
    words = calendar.words
    while tip:
        for at in range(dates.page_start(tip), tip, SHORT):
            cell, word, since = words[at + CELL], words[at + WORD], words[at + SINCE]
            clock, origin = (word >> CLOCK) - 1, word >> BEFORE & COMPARTMENT
            is_due = _is_same_stay(cells, checks, cell, origin, since)
            phase = phase_of(running, cell >> cells.shift, model.clocks.switch[clock])
            if is_due and phase != model.clocks.phase[clock]:
                again = dates.book(calendar, dates.RESTART, now, now)
                words[again + CELL], words[again + SINCE] = cell, since
                words[again + WORD] = word & -IS_BACK | origin
                words[again + dates.END], is_due = model.max_steps, False
            words[at + WORD] = word if is_due else WORLD << BEFORE  # No node is in that origin.
        tip = dates.earlier(calendar, tip)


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
    takes *= chances.leak(lines, model.rows, row, line, cells.state[cell])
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
            as_floats(words)[at + dates.LEVEL] *= model.tickets.copies[words[at + dates.TICKET]]
    for k in range(0, count, VECTOR):
        write(checks.hazards, k, chances.hazard(read(checks.hazards, k, VECTOR)))
    for k in range(count):
        no_unroll()
        at = checks.places[kept] = checks.places[k]
        kept += as_floats(words)[at + dates.LEVEL] < checks.hazards[k]
    return kept


@inline
def _tie_draw(
    model: Model, cells: Cells, running: Running, checks: Checks, words: Pointer, now: int, at: int
) -> np.uint64:
    cell, tag = words[at + CELL], model.clocks.tag[(words[at + WORD] >> CLOCK) - 1] & ~SECOND_PHASE
    lane, tail = cell >> cells.shift, node_of(cells, words[at + dates.TAIL])
    key = child(checks.ties[running.row[lane]], now - running.began[lane])
    return child(child(key, node_of(cells, cell)), tail + (tag << NODE_BITS))


@inline
def _rank(
    model: Model, cells: Cells, running: Running, checks: Checks, words: Pointer, now: int, at: int
) -> int:
    rank = np.int64(_tie_draw(model, cells, running, checks, words, now, at) >> np.uint64(1))
    return _LAST if model.clocks.compartment[(words[at + WORD] >> CLOCK) - 1] == WORLD else rank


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
            holds = (cells.state[cell] ^ word >> BEFORE) & COMPARTMENT == 0
            holds &= since >= running.began[cell >> cells.shift]
            if checks.voids:
                compartment = clocks.compartment[(word >> CLOCK) - 1]
                holds &= _is_same_stay(cells, checks, words[at + dates.TAIL], compartment, since)
            checks.places[found] = at
            found += holds
        if checks.thins:
            found = _thin(model, cells, running, checks, words, now, found)
        for k in range(found):
            at = checks.places[k]
            cell = moves.cell[count] = words[at + CELL]
            rival = np.int64(cells.claim[cell]) * LONG
            count += rival == 0
            if rival == 0 or _rank(model, cells, running, checks, words, now, at) < _rank(
                model, cells, running, checks, words, now, rival
            ):
                cells.claim[cell] = at // LONG
        tip = dates.earlier(calendar, tip)
    for i in range(first, count):
        cell = moves.cell[i]
        at, before = np.int64(cells.claim[cell]) * LONG, np.int64(cells.state[cell])
        target = np.int64(words[at + WORD])
        clock, moves.by[i] = (target >> CLOCK) - 1, node_of(cells, words[at + dates.TAIL])
        if clocks.compartment[clock] == WORLD:
            moves.by[i] = -1
            if clocks.stop_line[clock] - clocks.first_line[clock] > 1:
                target = _choose_way(model, cells, running, checks, words, now, at)
        after = entered(before, target)
        cells.state[cell], cells.claim[cell], moves.word[i] = after, 0, after | before << BEFORE
    while first_tip:
        first_tip = dates.release(calendar, first_tip)
    return count


@inline
def _has_nodes_at_risk(model: Model, cells: Cells, running: Running, cell: int, clock: int) -> bool:
    node, offset = node_of(cells, cell), running.offset[cell >> cells.shift]
    row = model.clocks.arcs[clock] * model.tickets.rows + offset + node
    for ticket in range(model.tickets.start[row], model.tickets.start[row + 1]):
        no_unroll()
        state = cells.state[cell - node - offset + model.tickets.head[ticket]]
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
    tip: int,
    count: int,
) -> tuple[int, int, int]:
    """As many as fit among the moves. Returns the tip of the rest, the count, and compartments."""
    words, compartments = calendar.words, 0
    while tip and count + PAGE // LONG <= moves.room:
        for at in range(dates.page_start(tip), tip, LONG):
            cell, word = np.int64(words[at + CELL]), np.int64(words[at + WORD])
            clock, since = (word >> CLOCK) - 1, words[at + SINCE]
            if (
                since >= running.began[cell >> cells.shift]
                and _is_same_stay(cells, checks, cell, word & COMPARTMENT, since)
                and (
                    model.clocks.arcs[clock] == OWN
                    or _has_nodes_at_risk(model, cells, running, cell, clock)
                )
            ):
                moves.cell[count], moves.word[count] = cell, word
                moves.since[count], moves.end[count] = since, words[at + dates.END]
                count, compartments = count + 1, compartments | 1 << (word & COMPARTMENT)
        tip = dates.release(calendar, tip)
    return tip, count, compartments
