"""Judge the attempts that need more than a look at their node, and settle those that compete."""

import numpy as np

from gpusw._support.jit import child, helper, inline
from gpusw.engines.cpu.routes.events import calendar as booking
from gpusw.engines.cpu.routes.events import chances
from gpusw.engines.cpu.routes.events.arrivals import Checks, is_same_stay
from gpusw.engines.cpu.routes.events.calendar import CELL, LONG, SINCE, WORD, Calendar
from gpusw.engines.cpu.routes.events.state import (
    BEFORE,
    CLOCK,
    COMPARTMENT,
    LEAKY,
    VECTOR,
    Cells,
    Model,
    Moves,
    Running,
    as_target,
    byte_of,
    end_group,
    move,
    node_of,
    phase_of,
)
from gpusw.engines.cpu.shared.lanes import (
    read,
    write,
)
from gpusw.engines.cpu.shared.simd import Pointer, after, no_unroll, pointer_to
from gpusw.engines.events.law import NODE_BITS, SECOND_PHASE, WORLD
from gpusw.engines.table.variates import TAKES, trait
from gpusw.process.campaigns import MOST_CAMPAIGNS

_LAST = 2**63 - 1


@inline
def _chance(
    model: Model, cells: Cells, running: Running, words: Pointer, now: int, at: int, line: int
) -> float:
    """That of an attempt's arc."""
    lines, cell, clock = model.lines, words[at + CELL], (words[at + WORD] >> CLOCK) - 1
    lane, weight = cell >> cells.shift, 1.0
    row, phase = running.row[lane], phase_of(running, lane, model.clocks.switch[clock])
    if model.clocks.arcs[clock] < model.tickets.weighted:
        weight = model.tickets.weight[words[at + booking.TICKET]]
    step = now - running.began[lane]
    chance = chances.scaled(lines, lines.chance, model.rows, row, line, step, phase)
    chance = chance * chances.by_age(lines, lines.by_age, line, now - words[at + SINCE]) * weight
    takes = chances.takes(lines, line, node_of(cells, cell))
    takes *= chances.leak(lines, model.rows, cells, row, line, cell)
    return chance * chances.gives(lines, line, node_of(cells, words[at + booking.TAIL])) * takes


@inline
def _is_at_its_clocks_hazard(
    model: Model, cells: Cells, running: Running, cell: int, clock: int
) -> bool:
    """If so, every level passes."""
    clocks, line = model.clocks, model.clocks.first_line[clock]
    if model.traits.takes or model.lines.takes_stride[line] or clocks.stop_line[clock] > line + 1:
        return False
    phase = phase_of(running, cell >> cells.shift, clocks.switch[clock])
    if phase != clocks.phase[clock] or clocks.arcs[clock] < model.tickets.weighted:
        return False
    has_dose = model.rows.has_leaky_campaign and cells.marks[cell] >> MOST_CAMPAIGNS > 0
    return not (has_dose or byte_of(cells, cell) & LEAKY)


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
    clocks, levels, kept = model.clocks, after(pointer_to(words, np.float32), booking.LEVEL), 0
    for k in range(count):
        at, total = checks.places[k], 0.0
        clock = (words[at + WORD] >> CLOCK) - 1
        if _is_at_its_clocks_hazard(model, cells, running, words[at + CELL], clock):
            checks.hazards[k] = 1
            continue
        for line in range(clocks.first_line[clock], clocks.stop_line[clock]):
            no_unroll()
            total += _chance(model, cells, running, words, now, at, line)
        phase = phase_of(running, words[at + CELL] >> cells.shift, clocks.switch[clock])
        checks.hazards[k] = total if phase or not clocks.phase[clock] else 0.0
        if clocks.arcs[clock] < model.tickets.weighted:
            levels[at] *= model.tickets.copies[words[at + booking.TICKET]]
    for k in range(0, count, VECTOR):
        write(checks.hazards, k, chances.hazard(read(checks.hazards, k, VECTOR)))
    for k in range(count if model.traits.takes else 0):
        cell, clock = words[checks.places[k] + CELL], (words[checks.places[k] + WORD] >> CLOCK) - 1
        if model.lines.infects[clocks.first_line[clock]]:
            key = running.trait_key[cell >> cells.shift]
            checks.hazards[k] *= trait(model.traits, key, TAKES, node_of(cells, cell))
    for k in range(count):
        no_unroll()
        at = checks.places[kept] = checks.places[k]
        kept += levels[at] < checks.hazards[k]
    return kept


@inline
def _tie_draw(
    model: Model, cells: Cells, running: Running, checks: Checks, words: Pointer, now: int, at: int
) -> np.uint64:
    cell, tag = words[at + CELL], model.clocks.tag[(words[at + WORD] >> CLOCK) - 1] & ~SECOND_PHASE
    lane, tail = cell >> cells.shift, node_of(cells, words[at + booking.TAIL])
    key = child(child(checks.tie_root, checks.first + running.row[lane]), now - running.began[lane])
    return child(child(key, node_of(cells, cell)), tail + (tag << NODE_BITS))


@inline
def _rank(
    model: Model, cells: Cells, running: Running, checks: Checks, words: Pointer, now: int, at: int
) -> int:
    rank = np.int64(_tie_draw(model, cells, running, checks, words, now, at) >> np.uint64(1))
    is_own_move = model.clocks.compartment[(words[at + WORD] >> CLOCK) - 1] == WORLD
    return _LAST if is_own_move else int(rank)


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
        for at in range(booking.page_start(tip), tip, LONG):
            no_unroll()
            cell, word, since = words[at + CELL], words[at + WORD], words[at + SINCE]
            holds = (byte_of(cells, cell) ^ word >> BEFORE) & COMPARTMENT == 0
            holds &= since >= running.began[cell >> cells.shift]
            if checks.voids:
                compartment = clocks.compartment[(word >> CLOCK) - 1]
                holds &= is_same_stay(
                    model, cells, checks, words[at + booking.TAIL], compartment, since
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
            if rival:
                rank = _rank(model, cells, running, checks, words, now, at)
                at = at if rank < _rank(model, cells, running, checks, words, now, rival) else rival
            cells.claim[cell] = at // LONG
        tip = booking.earlier(calendar, tip)
    targets = 0
    for i in range(first, count):
        cell = moves.cell[i]
        at, cells.claim[cell] = cells.claim[cell] * LONG, 0
        target = int(words[at + WORD])
        clock, moves.by[i] = (target >> CLOCK) - 1, node_of(cells, words[at + booking.TAIL])
        if clocks.compartment[clock] == WORLD:
            moves.by[i] = -1
            if clocks.stop_line[clock] - clocks.first_line[clock] > 1:
                target = _choose_way(model, cells, running, checks, words, now, at)
        time = now - running.began[cell >> cells.shift]
        move(cells, moves, i, cell, byte_of(cells, cell), target, time)
        targets |= 1 << (target & COMPARTMENT)
    end_group(moves, count, targets)
    while first_tip:
        first_tip = booking.release(calendar, first_tip)
    return count
