"""From transitions, given one replicate at a time and in the order of time, to a table's outputs.

Peaks are read only when time goes on, so that transitions of the same moment count as one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.jit import helper, inline, kernel
from gpusw.engines.cpu.shared.simd import Pointer, lowest_bit, pointers
from gpusw.engines.table import observer as observing
from gpusw.engines.table.laws import TransitionTable
from gpusw.engines.table.log import Log
from gpusw.engines.table.observer import NEW_CASES, Observer

EVER, PEAK = 1, 2  # The tallies, after the counts themselves.
_CHANGED, GROUP_TALLIES = 3, 4
# `ReplicateState.status`. LOGGED may pass the log's room.
_TOUCHED, _RISEN, _SICK, _LIVE, _SIZE, _PEAK, _MOMENT, LOGGED, STATUSES = range(9)
# `ReplicateState.clock`. LAST is that of the whole batch.
_NOW, _END, _PEAK_TIME, LAST, CLOCKS = range(5)


class ReplicateState(NamedTuple):
    """Of the replicate that is running. Resetting it costs no more than its transitions did."""

    base: Pointer  # By node: the state that all replicates start from.
    base_counts: Pointer  # By compartment; then of the infectious, the live, and the cases.
    base_by_group: Pointer  # [group, compartment]
    num_busy: int
    busy: Pointer  # The nodes whose base is a busy state.
    entries: int
    placed_nodes: Pointer  # [row, entry], as in `Placed`.
    placed_states: Pointer
    of_node: Pointer
    seen: Pointer  # By node: its compartments so far; 0 until it is placed or moves.
    touched: Pointer  # The nodes for which that is not 0.
    status: Pointer
    clock: Pointer


class CurvePoints(NamedTuple):
    stepped: bool
    room: int
    times: Pointer  # In continuous time.
    density: float  # Points in a unit of time, roughly.
    moves_at_zero: bool  # As in `Grid`.


class Results(NamedTuple):
    """The arrays of `Outcome`."""

    final_size: Pointer
    finished: Pointer
    duration: Pointer
    peak: Pointer
    peak_time: Pointer
    tallies: Pointer  # [row, tally, compartment]
    group_tallies: Pointer  # [row, tally or the moment of its last change, group, compartment]
    flows: Pointer  # [point, group, out or in, compartment]
    changes: Pointer
    risk: Pointer
    group_sizes: Pointer


class Recorder(NamedTuple):
    summary: bool
    curves: bool
    has_risk: bool
    has_group_tallies: bool
    groups: int
    group: Pointer
    limit: float
    rounding: float  # As in `Grid`.
    points: CurvePoints
    state: ReplicateState
    observer: Observer
    out: Results
    log_room: int  # Zero if no log is kept.
    log: Log


@inline
def _point(recorder: Recorder, time: float) -> int:
    """Index of the first curve point at or after `time`. It may exceed the buffer."""
    if recorder.points.stepped:
        return max(int(min(time, 2.0**62)), 1)
    last, time = recorder.points.room - 1, time - recorder.rounding
    if time <= 0 and recorder.points.moves_at_zero:
        return 0
    if time > recorder.points.times[last] or last == 0:
        return recorder.points.room
    point = min(max(int(time * recorder.points.density), 1), last)
    while recorder.points.times[point] < time:
        point += 1
    while point > 1 and recorder.points.times[point - 1] >= time:
        point -= 1
    return point


@inline
def tallies_at(recorder: Recorder, model: TransitionTable, row: int) -> int:
    """Without a summary, all replicates work in one row."""
    return row * recorder.summary * 3 * model.compartments


@inline
def _count_in_group(recorder: Recorder, cells: int, at: int, change: int, ever: int) -> None:
    """A count is held against its peak only once its moment is over."""
    tallies, moment = recorder.out.group_tallies, recorder.state.status[_MOMENT]
    if tallies[at + _CHANGED * cells] != moment:
        tallies[at + PEAK * cells] = max(tallies[at + PEAK * cells], tallies[at])
        tallies[at + _CHANGED * cells] = moment
    tallies[at] += change
    tallies[at + EVER * cells] += ever


@inline
def _enter(
    recorder: Recorder,
    model: TransitionTable,
    row: int,
    node: int,
    state: int,
    point: int,
    moved: bool,
) -> None:
    size, status = model.compartments, recorder.state.status
    old, new = model.shown[recorder.state.of_node[node]], model.shown[state]
    seen = recorder.state.seen[node]
    recorder.state.touched[status[_TOUCHED]] = node
    status[_TOUCHED] += seen == 0
    seen |= np.int64(moved) << old
    recorder.state.seen[node], recorder.state.of_node[node] = seen | 1 << new, state
    status[_RISEN] |= 1 << new
    status[_SICK] += (model.infectious >> new & 1) - (model.infectious >> old & 1)
    status[_LIVE] += (model.live >> new & 1) - (model.live >> old & 1)
    is_case = model.cases >> new & np.int64(seen & model.cases == 0)
    status[_SIZE] += is_case
    group = 0
    if recorder.has_risk:
        recorder.out.risk[node] += is_case
    if recorder.groups > 1:
        group = recorder.group[node]
        recorder.out.group_sizes[row * recorder.groups + group] += is_case
    if not recorder.summary:
        return
    at = tallies_at(recorder, model, row)
    recorder.out.tallies[at + old] -= 1
    recorder.out.tallies[at + new] += 1
    recorder.out.tallies[at + EVER * size + new] += ~seen >> new & 1
    if recorder.has_group_tallies:
        cells = recorder.groups * size
        at = row * GROUP_TALLIES * cells + group * size
        _count_in_group(recorder, cells, at + old, -1, np.int64(moved) - 1)
        _count_in_group(recorder, cells, at + new, 1, ~seen >> new & 1)
    if point < recorder.points.room:
        at = (point * recorder.groups + group) * 2 * size
        recorder.out.flows[at + old] += 1
        recorder.out.flows[at + size + new] += 1
        if recorder.curves:
            at = (row * recorder.points.room + point) * size
            recorder.out.changes[at + old] -= 1
            recorder.out.changes[at + new] += 1


@inline
def _read(recorder: Recorder, model: TransitionTable, row: int) -> None:
    """All moves of this moment are in."""
    status, risen = recorder.state.status, recorder.state.status[_RISEN] * recorder.summary
    is_higher = status[_SICK] > status[_PEAK]
    recorder.state.clock[_PEAK_TIME] = (
        recorder.state.clock[_NOW] if is_higher else recorder.state.clock[_PEAK_TIME]
    )
    status[_PEAK], status[_RISEN] = max(status[_PEAK], status[_SICK]), 0
    counts = tallies_at(recorder, model, row)
    peaks = counts + PEAK * model.compartments
    while risen:
        each = lowest_bit(risen)
        recorder.out.tallies[peaks + each] = max(
            recorder.out.tallies[peaks + each], recorder.out.tallies[counts + each]
        )
        risen &= risen - 1
    if status[_LIVE] == 0:
        recorder.state.clock[_END] = min(recorder.state.clock[_END], recorder.state.clock[_NOW])


@inline
def _observe(recorder: Recorder, model: TransitionTable, row: int, time: float) -> None:
    observing.observe(
        recorder.observer, row, time, recorder.out.tallies, tallies_at(recorder, model, row)
    )


@inline
def open_row(recorder: Recorder, model: TransitionTable, row: int) -> None:
    size, status, at = model.compartments, recorder.state.status, tallies_at(recorder, model, row)
    status[_SICK], status[_LIVE] = (
        recorder.state.base_counts[size],
        recorder.state.base_counts[size + 1],
    )
    status[_SIZE], status[_MOMENT] = recorder.state.base_counts[size + 2], 0
    for each in range(size * recorder.summary):
        recorder.out.tallies[at + each] = recorder.state.base_counts[each]
    for entry in range(row * recorder.state.entries, (row + 1) * recorder.state.entries):
        node = recorder.state.placed_nodes[entry]
        if node >= 0:
            _enter(recorder, model, row, node, recorder.state.placed_states[entry], 0, False)
    for each in range(at, at + size * recorder.summary):
        recorder.out.tallies[each + EVER * size] = recorder.out.tallies[each + PEAK * size] = (
            recorder.out.tallies[each]
        )
    status[_PEAK], status[_RISEN], status[_MOMENT] = min(status[_SICK], 1), 0, 1
    recorder.state.clock[_NOW], recorder.state.clock[_END], recorder.state.clock[_PEAK_TIME] = (
        0.0,
        np.inf,
        0.0,
    )
    observing.begin(recorder.observer, status[_SIZE])


@inline
def starter(recorder: Recorder, model: TransitionTable, row: int, i: int) -> int:
    """Just after opening, i below ``num_busy + entries`` gives each busy node once, or else -1."""
    if i < recorder.state.num_busy:
        return -1 if recorder.state.seen[recorder.state.busy[i]] else recorder.state.busy[i]
    node = int(
        recorder.state.placed_nodes[row * recorder.state.entries + i - recorder.state.num_busy]
    )
    return node if node >= 0 and model.busy >> recorder.state.of_node[node] & 1 else -1


@inline
def note(
    recorder: Recorder,
    model: TransitionTable,
    row: int,
    time: float,
    node: int,
    state: int,
    by: int,
) -> None:
    if time > recorder.state.clock[_NOW] + recorder.rounding:
        _read(recorder, model, row)
        recorder.state.clock[_NOW] = time
        recorder.state.status[_MOMENT] += 1
    time = recorder.state.clock[_NOW]
    if recorder.observer.is_on:
        if time - recorder.rounding > observing.next_time(recorder.observer):
            _observe(recorder, model, row, time - recorder.rounding)
        was_case = model.cases >> model.shown[recorder.state.of_node[node]]
        recorder.observer.status[NEW_CASES] += model.cases >> model.shown[state] & ~was_case & 1
    if recorder.log_room:
        at = recorder.state.status[LOGGED]
        if at < recorder.log_room:
            recorder.log.row[at], recorder.log.time[at], recorder.log.node[at] = row, time, node
            recorder.log.before[at], recorder.log.after[at] = recorder.state.of_node[node], state
            recorder.log.by[at] = by
        recorder.state.status[LOGGED] += 1
    _enter(
        recorder, model, row, node, state, _point(recorder, time) if recorder.summary else 1, True
    )


@inline
def is_live(recorder: Recorder) -> bool:
    return recorder.state.status[_LIVE] > 0


@inline
def is_settled(recorder: Recorder, model: TransitionTable, row: int) -> bool:
    """Whether later moves can change nothing that is wanted."""
    is_over = recorder.state.status[_LIVE] == 0 and model.settles
    if recorder.observer.is_on:
        return recorder.observer.distance[row] > recorder.observer.tolerance or (
            is_over and observing.next_time(recorder.observer) == np.inf
        )
    return is_over and not recorder.summary


@inline
def last_time(recorder: Recorder) -> float:
    return recorder.state.clock[_NOW]


@helper
def close_row(recorder: Recorder, model: TransitionTable, row: int, frozen: float) -> None:
    """From `frozen` on nothing can move. It is infinite for a run that was cut off."""
    _read(recorder, model, row)
    if frozen <= recorder.state.clock[_NOW] + recorder.rounding:
        frozen = min(frozen, recorder.state.clock[_NOW])
    if recorder.observer.is_on:
        _observe(recorder, model, row, np.inf)
        last = recorder.observer.points * recorder.observer.series
        observing.compare(recorder.observer, row, last, recorder.state.status[_SIZE])
    status, end = recorder.state.status, min(recorder.state.clock[_END], frozen)
    recorder.out.final_size[row], recorder.out.finished[row] = status[_SIZE], end < np.inf
    recorder.out.duration[row], recorder.out.peak[row] = min(end, recorder.limit), status[_PEAK]
    recorder.out.peak_time[row] = recorder.state.clock[_PEAK_TIME]
    recorder.state.clock[LAST] = max(recorder.state.clock[LAST], min(frozen, recorder.limit))
    for i in range(status[_TOUCHED]):
        node = recorder.state.touched[i]
        recorder.state.of_node[node], recorder.state.seen[node] = recorder.state.base[node], 0
    status[_TOUCHED] = 0


@kernel
def record_log(
    recorder_arrays: Recorder, model_arrays: TransitionTable, log: Log, frozen: NDArray[np.float64]
) -> None:
    recorder, model, at = pointers(recorder_arrays), pointers(model_arrays), 0
    for row in range(len(frozen)):
        open_row(recorder, model, row)
        while at < len(log.row) and log.row[at] == row:
            note(recorder, model, row, log.time[at], log.node[at], log.after[at], log.by[at])
            at += 1
        close_row(recorder, model, row, frozen[row])
