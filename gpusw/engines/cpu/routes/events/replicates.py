"""A replicate's life in its lane: its start, what is looked at after each step, and its end."""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import child, helper, inline
from gpusw.engines.cpu.routes.events.freezing import find_mover
from gpusw.engines.cpu.routes.events.recording import Outputs, group_figures
from gpusw.engines.cpu.routes.events.state import (
    BEFORE,
    COMPARTMENT,
    COUNTS,
    END,
    LINE,
    NEW_CASES,
    PEAK,
    PEAK_TIME,
    SIZE,
    STRIDE,
    TOUCHED,
    VACANT,
    VECTOR,
    Cells,
    Model,
    Moves,
    Running,
    move,
    node_of,
    touched_at,
)
from gpusw.engines.cpu.shared.lanes import Lanes, bits, filled, maximum, read, view, where, write
from gpusw.engines.cpu.shared.simd import Pointer, after, lowest_bit, no_unroll, prefetch
from gpusw.engines.table import doses
from gpusw.engines.table import observer as observing
from gpusw.engines.table import recorder as recording
from gpusw.engines.table.doses import Campaigns
from gpusw.engines.table.observer import Observer
from gpusw.engines.table.one_lane import switched
from gpusw.engines.table.recorder import Recorder

_LIVE = -1  # As the figure `END`, while some node is.
GOES_ON, IS_WATCHED, IS_FROZEN, IS_CUT_OFF = range(4)  # A watched lane is looked at in each step.


class Setting(NamedTuple):
    """What all replicates start from, and what ends them. Sets of compartments are masks."""

    nodes: int
    first: int
    root: np.uint64
    trait_root: np.uint64
    offsets: Pointer  # By row, with this stride.
    offset_stride: int
    base: Pointer  # By node: its byte, unless it is placed.
    fresh_lane: Pointer  # The same as `Cells.state` has it, in whole lines.
    placed_as: Pointer  # By state: its byte.
    num_starters: int
    starters: Pointer  # The nodes whose base has clocks.
    clocked: int  # Those that have clocks, with `WORLD`.
    sure: int  # Those that every node will leave.
    moving: int  # Those without whose nodes nothing can move.
    infectious: int
    live: int
    settles: bool
    last_change: int  # The step from which no schedule or profile can end a replicate.
    is_watched: bool  # Whether each step needs a look, for a switch, doses or data.
    shown: Pointer  # By a cell's byte: its compartment.
    doses: Pointer  # [row, campaign]
    mover: Pointer  # By lane: as `find_mover` gave it.
    observed: Pointer  # By lane: the next point of the data.
    counts: Pointer  # Room for those of one lane.


@helper
def _admit_groups(
    recorder: Recorder,
    outputs: Outputs,
    cells: Cells,
    running: Running,
    moves: Moves,
    lane: int,
    first: int,
    stop: int,
) -> None:
    figures, size = after(running.figures, group_figures(outputs) + lane), outputs.group_cells
    for each in range(size):
        figures[each * STRIDE] = figures[(size + each) * STRIDE] = recorder.state.base_by_group[
            each
        ]
        figures[(2 * size + each) * STRIDE] = 0
    for i in range(first, stop):
        group = recorder.group[node_of(cells, moves.cell[i])]
        left = group * outputs.compartments + (moves.word[i] >> BEFORE & COMPARTMENT)
        figures[(size + left) * STRIDE] -= 1


@inline
def admit(
    setting: Setting,
    recorder: Recorder,
    outputs: Outputs,
    cells: Cells,
    running: Running,
    moves: Moves,
    now: int,
    lane: int,
    row: int,
    count: int,
) -> int:
    """Its starting states become moves of its step 0. Returns the new number of moves."""
    state, figures, size = recorder.state, running.figures, outputs.compartments
    running.row[lane], running.began[lane], running.phases[lane] = row, now, 0
    running.key[lane] = child(setting.root, setting.first + row)
    if setting.trait_root:
        running.trait_key[lane] = child(setting.trait_root, setting.first + row)
    running.offset[lane] = setting.offsets[row * setting.offset_stride]
    setting.mover[lane] = setting.observed[lane] = 0
    figures[SIZE * STRIDE + lane] = figures[NEW_CASES * STRIDE + lane] = state.base_counts[size + 2]
    figures[PEAK * STRIDE + lane] = figures[PEAK_TIME * STRIDE + lane] = 0
    figures[END * STRIDE + lane], figures[TOUCHED * STRIDE + lane] = _LIVE, 0
    for each in range(size):
        no_unroll()
        figures[(COUNTS + each) * STRIDE + lane] = state.base_counts[each]
    first, base = count, lane << cells.shift
    for entry in range(row * state.entries, (row + 1) * state.entries):
        no_unroll()
        node, byte = state.placed_nodes[entry], setting.placed_as[state.placed_states[entry]]
        if node >= 0:
            count = move(cells, moves, count, base | node, setting.base[node], byte, 0)
            if setting.clocked & 1 and byte & COMPARTMENT == 0:
                count -= 1  # It is among the starters.
    for i in range(setting.num_starters):
        no_unroll()
        cell, byte = base | setting.starters[i], setting.base[setting.starters[i]]
        if setting.clocked & 1:
            byte = cells.state[cell]  # It may have been placed.
        if (setting.base[setting.starters[i]] ^ byte) & COMPARTMENT == 0:
            count = move(cells, moves, count, cell, byte, byte, 0)
    if outputs.has_tallies:
        prefetch(recorder.out.tallies, (row + 1) * 3 * size)
        prefetch(recorder.out.tallies, row * 3 * size + VECTOR)
        ever, peaks = (COUNTS + size) * STRIDE + lane, (COUNTS + 2 * size) * STRIDE + lane
        for each in range(size):
            no_unroll()
            figures[ever + each * STRIDE], figures[peaks + each * STRIDE] = (
                state.base_counts[each],
                0,
            )
        for i in range(first, count):
            no_unroll()
            figures[ever + (moves.word[i] >> BEFORE & COMPARTMENT) * STRIDE] -= 1
    if outputs.group_cells:
        _admit_groups(recorder, outputs, cells, running, moves, lane, first, count)
    return count


@inline
def _total(figures: Pointer, compartments: int, first: int) -> Lanes:
    total = filled(read(figures, 0, VECTOR), 0)
    while compartments:
        total += read(figures, (COUNTS + lowest_bit(compartments)) * STRIDE + first, VECTOR)
        compartments &= compartments - 1
    return total


@inline
def _note_peaks(figures: Pointer, first: int, size: int) -> None:
    """Of so many counts, whose other tallies follow them."""
    for at in range(first, first + size * STRIDE, STRIDE):
        no_unroll()
        peaks = at + 2 * size * STRIDE
        write(figures, peaks, maximum(read(figures, peaks, VECTOR), read(figures, at, VECTOR)))


@inline
def read_counts(
    setting: Setting,
    outputs: Outputs,
    running: Running,
    max_steps: int,
    stops_early: bool,
    now: int,
    first: int,
) -> tuple[int, int]:
    """Note the peaks and ends of a vector of lanes, now that all moves of the step are in.

    Returns those that need a look, and those in which nothing at all can move, as two masks.
    """
    figures, size, began = running.figures, outputs.compartments, read(running.began, first, VECTOR)
    time = view(now - began, np.int32)
    sick = _total(figures, setting.infectious, first)
    live = sick + _total(figures, setting.live & ~setting.infectious, first)
    sure = _total(figures, setting.sure, first)
    moving = sure + _total(figures, setting.moving & ~setting.sure, first)
    _note_peaks(figures, COUNTS * STRIDE + first, size * outputs.has_tallies)
    _note_peaks(figures, group_figures(outputs) + first, outputs.group_cells)
    peak, at = read(figures, PEAK * STRIDE + first, VECTOR), PEAK_TIME * STRIDE + first
    write(figures, at, where(sick > peak, time, read(figures, at, VECTOR)))
    write(figures, PEAK * STRIDE + first, maximum(peak, sick))
    end = read(figures, END * STRIDE + first, VECTOR)
    write(figures, END * STRIDE + first, where((live == 0) & (end == _LIVE), time, end))
    unsure = bits((sure == 0) | (time >= max_steps)) | bits(live == 0) * stops_early
    is_busy, still = bits(began != VACANT), bits(moving == 0)
    return is_busy & ~still & (unsure | -int(setting.is_watched)), is_busy & still


@inline
def _observe(
    setting: Setting, observer: Observer, running: Running, size: int, lane: int, time: float
) -> bool:
    """Hold the counts against the data before this time. Returns whether more are to come."""
    at = NEW_CASES * STRIDE + lane
    for each in range(size):
        no_unroll()
        setting.counts[each] = running.figures[(COUNTS + each) * STRIDE + lane]
    observer.status[observing.NEW_CASES] = running.figures[at]
    observer.status[observing.POINT] = setting.observed[lane]
    observing.observe(observer, running.row[lane], time, setting.counts, 0)
    running.figures[at] = observer.status[observing.NEW_CASES]
    setting.observed[lane] = observer.status[observing.POINT]
    return observing.next_time(observer) < np.inf


@inline
def _dose(
    setting: Setting,
    campaigns: Campaigns,
    cells: Cells,
    moves: Moves,
    immune: int,
    lane: int,
    row: int,
    step: int,
    count: int,
) -> int:
    """The vaccines that act in the next step become its first moves. Returns their new number."""
    base = lane << cells.shift
    states, marks = after(cells.state, base), after(cells.marks, base)
    for each in range(campaigns.number):
        doses.give_doses(campaigns, row, each, step, states, setting.shown, immune, marks)
        listed = after(moves.cell, count)
        for i in range(doses.act(campaigns, row, each, step, states, setting.shown, marks, listed)):
            no_unroll()
            count = move(cells, moves, count, base | listed[i], states[listed[i]], immune, step)
    return count


@helper
def look_at(
    setting: Setting,
    model: Model,
    observer: Observer,
    cells: Cells,
    running: Running,
    moves: Moves,
    size: int,
    stops_early: bool,
    now: int,
    lane: int,
    first: int,
) -> tuple[int, int]:
    """Prepare a lane's next step. Returns how it goes on, and the new number of moves."""
    figures, row, time = running.figures, running.row[lane], now - running.began[lane]
    is_live, is_watched, count = figures[END * STRIDE + lane] == _LIVE, False, first
    if observer.is_on:
        is_watched = _observe(setting, observer, running, size, lane, time + 0.5)
    if model.clocks.switches:
        at = COUNTS * STRIDE + lane
        running.phases[lane] = switched(model.clocks, running.phases[lane], figures, at, STRIDE)
    is_settled = stops_early and not is_watched
    campaigns = model.rows.campaigns
    if is_live and doses.next_step(campaigns, row, time) < np.inf:
        is_watched = True
        count = _dose(setting, campaigns, cells, moves, size - 1, lane, row, time + 1, count)
    occupied = int(figures[COUNTS * STRIDE + lane] > count - first)
    for each in range(1, size):
        no_unroll()
        occupied |= int(figures[(COUNTS + each) * STRIDE + lane] > 0) << each
    if is_settled and not occupied & setting.live:
        return IS_FROZEN, first
    if observer.is_on and observer.distance[row] > observer.tolerance:
        verdict = IS_FROZEN
    else:
        verdict = IS_CUT_OFF if time >= model.max_steps else GOES_ON
    if not occupied & setting.sure:
        is_watched |= time < setting.last_change
        setting.mover[lane] = find_mover(
            model, cells, running, setting.nodes, lane, time + 1, occupied, setting.mover[lane]
        )
        verdict = IS_FROZEN if setting.mover[lane] < 0 else verdict
    if verdict == GOES_ON:
        for each in range(campaigns.number):
            given = campaigns.progress[doses.progress_at(campaigns, row, each) + doses.GIVEN]
            setting.doses[row * campaigns.number + each] = given
        return IS_WATCHED if is_watched else GOES_ON, count
    for i in range(first, count):  # Its doses come too late.
        cells.state[moves.cell[i]] = moves.word[i] >> BEFORE
    return verdict, first


@inline
def fill_lane(setting: Setting, cells: Cells, lane: int) -> None:
    state = after(cells.state, lane << cells.shift >> cells.packing)
    for i in range(0, (setting.nodes - 1 >> cells.packing) + 1, LINE):
        no_unroll()
        write(state, i, read(setting.fresh_lane, i, LINE))


@inline
def _reset(setting: Setting, cells: Cells, running: Running, lane: int) -> None:
    touched, width = running.figures[TOUCHED * STRIDE + lane], cells.visited_bytes
    if 0 <= touched < running.touch_room:
        for i in range(touched):
            no_unroll()
            cell = np.int64(running.touched[touched_at(running, lane) + i])
            fresh = setting.fresh_lane[node_of(cells, cell) >> cells.packing]
            cells.state[cell >> cells.packing] = fresh
            for byte in range(cell * width, (cell + 1) * width):
                no_unroll()
                cells.visited[byte] = 0
        return
    base = lane << cells.shift
    fill_lane(setting, cells, lane)
    for byte in range(base * width, (base + setting.nodes) * width):
        cells.visited[byte] = 0


@inline
def close(
    setting: Setting,
    model: Model,
    recorder: Recorder,
    outputs: Outputs,
    cells: Cells,
    running: Running,
    now: int,
    lane: int,
    is_frozen: bool,
) -> None:
    out, figures, size = recorder.out, running.figures, outputs.compartments
    row, end = running.row[lane], figures[END * STRIDE + lane]
    last = now - running.began[lane] if is_frozen else model.max_steps
    if recorder.observer.is_on:
        _observe(setting, recorder.observer, running, size, lane, np.inf)
        place = recorder.observer.points * recorder.observer.series
        observing.compare(recorder.observer, row, place, figures[SIZE * STRIDE + lane])
    out.final_size[row], out.peak[row] = (
        figures[SIZE * STRIDE + lane],
        figures[PEAK * STRIDE + lane],
    )
    out.finished[row], out.duration[row] = is_frozen or end != _LIVE, last if end == _LIVE else end
    out.peak_time[row] = figures[PEAK_TIME * STRIDE + lane]
    recorder.state.clock[recording.LAST] = max(recorder.state.clock[recording.LAST], last)
    for each in range(3 * size * outputs.has_tallies):
        no_unroll()
        out.tallies[row * 3 * size + each] = figures[(COUNTS + each) * STRIDE + lane]
    at = row * recording.GROUP_TALLIES * outputs.group_cells
    for each in range(3 * outputs.group_cells):
        no_unroll()
        out.group_tallies[at + each] = figures[group_figures(outputs) + each * STRIDE + lane]
    if model.rows.campaigns.number:
        doses.clear_marks(model.rows.campaigns, row, after(cells.marks, lane << cells.shift))
    _reset(setting, cells, running, lane)
    running.began[lane] = VACANT
