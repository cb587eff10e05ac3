"""From the moves of a step to the outputs. Each output is a short pass of its own."""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import inline
from gpusw.engines.cpu.routes.events.state import (
    BEFORE,
    COMPARTMENT,
    COUNTS,
    IS_BACK,
    NEW_CASES,
    SIZE,
    STRIDE,
    TOUCHED,
    WAS_CASE,
    Cells,
    Moves,
    Running,
    node_of,
)
from gpusw.engines.cpu.shared.simd import Pointer, no_unroll
from gpusw.engines.table.recorder import EVER, LOGGED, Recorder


class Outputs(NamedTuple):
    """What a `Recorder` does not say."""

    compartments: int
    cases: int
    own_moves_infect: bool  # Whether a node can become a case by its own clock.
    has_tallies: bool
    has_infectors: bool
    has_incidence: bool
    incidence: Pointer  # By point.
    new_cases: Pointer  # [row, point], with curves.


@inline
def _ends(word: int) -> tuple[int, int]:
    return word >> BEFORE & COMPARTMENT, word & COMPARTMENT


@inline
def _is_first_infection(word: int) -> int:
    return (word & ~(word >> BEFORE)) // WAS_CASE & 1


@inline
def _point(recorder: Recorder, running: Running, lane: int, now: int) -> int:
    """A batch that passes the last point runs again."""
    return min(now - running.began[lane], recorder.points.room - 1)


@inline
def _count(cells: Cells, running: Running, moves: Moves, count: int) -> tuple[int, int]:
    figures, vectors, compartments = running.figures, 0, 0
    for i in range(count):
        no_unroll()
        lane, (old, new) = moves.cell[i] >> cells.shift, _ends(moves.word[i])
        figures[(COUNTS + old) * STRIDE + lane] -= 1
        figures[(COUNTS + new) * STRIDE + lane] += 1
        vectors |= 1 << (lane >> 4)
        compartments |= 1 << new
    return vectors, compartments


@inline
def _note_cases(cells: Cells, running: Running, moves: Moves, count: int) -> None:
    """Only these moves can be the first of a cell."""
    figures, room = running.figures, running.touch_room
    for i in range(count):
        no_unroll()
        cell = moves.cell[i]
        lane = cell >> cells.shift
        touched = figures[TOUCHED * STRIDE + lane]
        running.touched[lane * room + min(touched, room - 1)] = cell
        figures[TOUCHED * STRIDE + lane] = min(touched + 1, room)
        figures[SIZE * STRIDE + lane] += _is_first_infection(moves.word[i])


@inline
def _note_visits(cells: Cells, moves: Moves, now: int, placed: range, count: int) -> None:
    for i in range(count):
        cell, (old, new) = np.int64(moves.cell[i]), _ends(moves.word[i])
        at, cells.since[cell] = cell * cells.visited_bytes, now
        bit = cells.visited_bit[old]
        if bit >= 0 and not placed.start <= i < placed.stop:
            cells.visited[at + (bit >> 3)] |= 1 << (bit & 7)
        bit = cells.visited_bit[new]
        if bit >= 0:
            moves.word[i] |= (cells.visited[at + (bit >> 3)] >> (bit & 7) & 1) * IS_BACK


@inline
def _sum_curves(
    recorder: Recorder,
    size: int,
    cells: Cells,
    running: Running,
    moves: Moves,
    now: int,
    count: int,
) -> None:
    totals = recorder.out.total_changes
    for i in range(count):
        no_unroll()
        cell, (old, new) = moves.cell[i], _ends(moves.word[i])
        at = _point(recorder, running, cell >> cells.shift, now) * recorder.groups
        if recorder.groups > 1:
            at += recorder.group[node_of(cells, cell)]
        totals[at * size + old] -= 1
        totals[at * size + new] += 1


@inline
def _note_by_node(
    recorder: Recorder, cells: Cells, running: Running, moves: Moves, count: int
) -> None:
    for i in range(count):
        no_unroll()
        node, is_case = node_of(cells, moves.cell[i]), _is_first_infection(moves.word[i])
        if recorder.has_risk:
            recorder.out.risk[node] += is_case
        if recorder.groups > 1:
            row = running.row[moves.cell[i] >> cells.shift]
            recorder.out.group_sizes[row * recorder.groups + recorder.group[node]] += is_case


@inline
def _note_by_replicate(
    recorder: Recorder,
    outputs: Outputs,
    cells: Cells,
    running: Running,
    moves: Moves,
    now: int,
    count: int,
) -> None:
    """Each replicate's curves and new cases."""
    for i in range(count):
        lane, (old, new) = moves.cell[i] >> cells.shift, _ends(moves.word[i])
        point = _point(recorder, running, lane, now)
        at = running.row[lane] * recorder.points.room + point
        is_case = outputs.cases >> new & ~(outputs.cases >> old) & 1
        running.figures[NEW_CASES * STRIDE + lane] += is_case
        if outputs.has_incidence:
            outputs.incidence[point] += is_case
            outputs.new_cases[at * recorder.curves] += is_case
        if recorder.curves:
            recorder.out.changes[at * outputs.compartments + old] -= 1
            recorder.out.changes[at * outputs.compartments + new] += 1


@inline
def _log(
    recorder: Recorder,
    cells: Cells,
    running: Running,
    moves: Moves,
    now: int,
    count: int,
    traced: range,
) -> None:
    log, at = recorder.log, recorder.state.status[LOGGED]
    for i in range(count):
        lane = moves.cell[i] >> cells.shift
        if at < recorder.log_room:
            log.row[at], log.time[at] = running.row[lane], now - running.began[lane]
            log.node[at] = node_of(cells, moves.cell[i])
            log.before[at], log.after[at] = _ends(moves.word[i])
            log.by[at] = moves.by[i] if traced.start <= i < traced.stop else -1
        at += now > running.began[lane]
    recorder.state.status[LOGGED] = at


@inline
def record(
    recorder: Recorder,
    outputs: Outputs,
    cells: Cells,
    running: Running,
    moves: Moves,
    now: int,
    ends: tuple[int, int, int, int],
) -> tuple[int, int]:
    """The moves are doses, starting states, attempts and own moves, with these ends.

    Returns the vectors of lanes that have changed, and the compartments entered, as masks.
    """
    dosed, placed, attempted, count = ends
    infections = count if outputs.own_moves_infect else attempted
    _note_cases(cells, running, moves, infections)
    if cells.visited_bytes:
        _note_visits(cells, moves, now, range(dosed, placed), count)
    if recorder.summary:
        _sum_curves(recorder, outputs.compartments, cells, running, moves, now, count)
    if outputs.has_tallies:
        ever = COUNTS + EVER * outputs.compartments
        for i in range(count):
            no_unroll()
            word, lane = moves.word[i], moves.cell[i] >> cells.shift
            running.figures[(ever + (word & COMPARTMENT)) * STRIDE + lane] += word & IS_BACK == 0
    if recorder.has_risk or recorder.groups > 1:
        _note_by_node(recorder, cells, running, moves, infections)
    if recorder.curves or outputs.has_incidence or recorder.observer.is_on:
        _note_by_replicate(recorder, outputs, cells, running, moves, now, count)
    if recorder.log_room:
        traced = range(placed, attempted if outputs.has_infectors else placed)
        _log(recorder, cells, running, moves, now, count, traced)
    return _count(cells, running, moves, count)
