"""From the moves of a step to the outputs. Each output is a short pass of its own."""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import inline
from gpusw.engines.cpu.routes.events.state import (
    BEFORE,
    CHUNK,
    COMPARTMENT,
    COUNTS,
    IS_BACK,
    NEW_CASES,
    SIZE,
    STRIDE,
    TOUCHED,
    VECTOR,
    WAS_CASE,
    Cells,
    Moves,
    Running,
    node_of,
    touched_at,
)
from gpusw.engines.cpu.shared.lanes import filled, gather, minimum, numbered, read, where, write
from gpusw.engines.cpu.shared.simd import Pointer, after, no_unroll
from gpusw.engines.table.recorder import EVER, LOGGED, Recorder


class Outputs(NamedTuple):
    """What a `Recorder` does not say."""

    compartments: int
    cases: int
    own_moves_infect: bool  # Whether a node can become a case by its own clock.
    has_tallies: bool
    group_cells: int  # Groups times compartments, if the tallies are kept by group; otherwise 0.
    has_infectors: bool
    has_incidence: bool
    incidence: Pointer  # By point.
    new_cases: Pointer  # [row, point], with curves.
    places: Pointer  # [6, CHUNK]: room for those of the counters that moves change.


@inline
def _ends(word: int) -> tuple[int, int]:
    return word >> BEFORE & COMPARTMENT, word & COMPARTMENT


@inline
def _is_first_infection(word: int) -> int:
    return (word & ~(word >> BEFORE)) // WAS_CASE & 1


@inline
def group_figures(outputs: Outputs) -> int:
    """Where they begin."""
    return (COUNTS + 3 * outputs.compartments) * STRIDE


@inline
def _count(
    recorder: Recorder, outputs: Outputs, cells: Cells, running: Running, moves: Moves, count: int
) -> None:
    """A batch that passes the last point of the curves runs again."""
    counts, totals, places = running.figures, recorder.out.flows, outputs.places
    size_of_point = 2 * outputs.compartments
    for first in range(0, count, CHUNK):
        size = min(count - first, CHUNK)
        for i in range(0, size, VECTOR):
            cell, word = read(moves.cell, first + i, VECTOR), read(moves.word, first + i, VECTOR)
            lane, (old, new) = cell >> cells.shift, _ends(word)
            point = minimum(read(moves.time, first + i, VECTOR), recorder.points.room - 1)
            group = filled(cell, 0)
            if recorder.groups > 1:
                group = gather(
                    recorder.group, where(numbered(cell) < size - i, node_of(cells, cell), 0)
                )
                point = point * recorder.groups + group
            if outputs.group_cells:
                group *= outputs.compartments
                write(places, i + 4 * CHUNK, (group + old) * STRIDE + lane)
                write(places, i + 5 * CHUNK, (group + new) * STRIDE + lane)
            write(places, i, (old + COUNTS) * STRIDE + lane)
            write(places, i + CHUNK, (new + COUNTS) * STRIDE + lane)
            write(places, i + 2 * CHUNK, point * size_of_point + old)
            write(places, i + 3 * CHUNK, point * size_of_point + outputs.compartments + new)
        by_group = after(counts, group_figures(outputs))
        ever_by_group = after(by_group, EVER * outputs.group_cells * STRIDE)
        for i in range(size if outputs.group_cells else 0):
            no_unroll()
            by_group[places[i + 4 * CHUNK]] -= 1
            by_group[places[i + 5 * CHUNK]] += 1
            ever_by_group[places[i + 5 * CHUNK]] += 1
        if outputs.has_tallies:
            ever = after(counts, EVER * outputs.compartments * STRIDE)
            for i in range(size):
                no_unroll()
                counts[places[i]] -= 1
                counts[places[i + CHUNK]] += 1
                ever[places[i + CHUNK]] += 1
                totals[places[i + 2 * CHUNK]] += 1
                totals[places[i + 3 * CHUNK]] += 1
            continue
        for i in range(size):
            no_unroll()
            counts[places[i]] -= 1
            counts[places[i + CHUNK]] += 1
            totals[places[i + 2 * CHUNK]] += 1
            totals[places[i + 3 * CHUNK]] += 1


@inline
def _note_cases(cells: Cells, running: Running, moves: Moves, count: int) -> None:
    """Only these moves can be the first of a cell."""
    figures, room = running.figures, running.touch_room
    for i in range(count):
        no_unroll()
        cell = moves.cell[i]
        lane = cell >> cells.shift
        touched = figures[TOUCHED * STRIDE + lane]
        running.touched[touched_at(running, lane) + (touched & room - 1)] = cell
        figures[TOUCHED * STRIDE + lane] = touched + 1 | touched & room  # It stays full.
        figures[SIZE * STRIDE + lane] += _is_first_infection(moves.word[i])


@inline
def _note_visits(
    recorder: Recorder,
    outputs: Outputs,
    cells: Cells,
    running: Running,
    moves: Moves,
    now: int,
    count: int,
) -> None:
    ever = COUNTS + EVER * outputs.compartments
    for i in range(count):
        cell, (old, new) = np.int64(moves.cell[i]), _ends(moves.word[i])
        at, cells.since[cell] = cell * cells.visited_bytes, now
        bit = cells.visited_bit[old]
        if bit >= 0 and moves.time[i] > 0:
            cells.visited[at + (bit >> 3)] |= 1 << (bit & 7)
        bit = cells.visited_bit[new]
        if bit >= 0:
            is_back = cells.visited[at + (bit >> 3)] >> (bit & 7) & 1
            moves.word[i] |= is_back * IS_BACK
            running.figures[(ever + new) * STRIDE + (cell >> cells.shift)] -= is_back
            if outputs.group_cells:
                own = recorder.group[node_of(cells, cell)] * outputs.compartments + new
                at = group_figures(outputs) + (EVER * outputs.group_cells + own) * STRIDE
                running.figures[at + (cell >> cells.shift)] -= is_back


@inline
def _note_by_node(
    recorder: Recorder, cells: Cells, running: Running, moves: Moves, first: int, count: int
) -> None:
    for i in range(first, count):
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
    count: int,
) -> None:
    """Each replicate's curves and new cases."""
    for i in range(count):
        lane, (old, new) = moves.cell[i] >> cells.shift, _ends(moves.word[i])
        point = min(moves.time[i], recorder.points.room - 1)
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
    count: int,
    traced: range,
) -> None:
    log, at = recorder.log, recorder.state.status[LOGGED]
    for i in range(count):
        lane = moves.cell[i] >> cells.shift
        if at < recorder.log_room:
            log.row[at], log.time[at] = running.row[lane], moves.time[i]
            log.node[at] = node_of(cells, moves.cell[i])
            log.before[at], log.after[at] = _ends(moves.word[i])
            log.by[at] = moves.by[i] if traced.start <= i < traced.stop else -1
        at += moves.time[i] > 0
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
) -> None:
    """The moves are doses, starting states, attempts and own moves, with these ends."""
    dosed, placed, attempted, count = ends
    infections = count if outputs.own_moves_infect else attempted
    _count(recorder, outputs, cells, running, moves, count)
    _note_cases(cells, running, moves, infections)
    if cells.keeps_since:
        _note_visits(recorder, outputs, cells, running, moves, now, count)
    if recorder.has_risk or recorder.groups > 1:
        _note_by_node(recorder, cells, running, moves, dosed, infections)
    if recorder.curves or outputs.has_incidence or recorder.observer.is_on:
        _note_by_replicate(recorder, outputs, cells, running, moves, count)
    if recorder.log_room:
        traced = range(placed, attempted if outputs.has_infectors else placed)
        _log(recorder, cells, running, moves, count, traced)
