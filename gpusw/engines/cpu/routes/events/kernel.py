"""One step after another, for all lanes at once."""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import inline, kernel
from gpusw.engines.cpu.routes.events import arrivals, replicates
from gpusw.engines.cpu.routes.events import calendar as dates
from gpusw.engines.cpu.routes.events.arrivals import Checks
from gpusw.engines.cpu.routes.events.attempts import Attempts, Ringing
from gpusw.engines.cpu.routes.events.calendar import Calendar
from gpusw.engines.cpu.routes.events.clocks import start_clocks
from gpusw.engines.cpu.routes.events.entries import Entries
from gpusw.engines.cpu.routes.events.recording import Outputs, record
from gpusw.engines.cpu.routes.events.replicates import IS_FROZEN, IS_WATCHED, Setting
from gpusw.engines.cpu.routes.events.state import (
    COMPARTMENT,
    VACANT,
    VECTOR,
    Cells,
    Model,
    Moves,
    Running,
    end_group,
)
from gpusw.engines.cpu.shared.simd import (
    Pointer,
    is_raised,
    lowest_bit,
    no_unroll,
    pointers,
    prefetch,
)
from gpusw.engines.events.law import WORLD
from gpusw.engines.table.recorder import Recorder

# Lanes are added until a step has about so many moves. More would only crowd the cache.
_MOVES_IN_A_STEP = 1024
_FEWEST_LANES = 4
_BYTES_FOR_A_MOVE = 256  # A new lane's memory must have been earned by the work so far.
_LAST_START = 2**31  # Every step of a replicate that starts by then has 32 bits.
_MANY_MOVES = 32  # From so many on, all lanes are read after a step.
_OVERDUE = 16  # A lane with no move is looked at in one of so many steps, for its limit.
MOVED, LANE_STEPS, OPENED, TOTALS = range(4)


class Workspace(NamedTuple):
    """A thread's memory, which it keeps from batch to batch."""

    cells: Cells
    running: Running
    moves: Moves
    entries: Entries
    ringing: Ringing
    attempts: Attempts
    calendar: Calendar
    vacant: Pointer  # The lanes that are open and have no replicate.
    totals: Pointer
    cancel: Pointer


@inline
def _lanes_wanted(work: Workspace, nodes: int) -> int:
    moved, steps = work.totals[MOVED], work.totals[LANE_STEPS]
    earned = _FEWEST_LANES + moved * _BYTES_FOR_A_MOVE // nodes
    return max(min(_MOVES_IN_A_STEP * (steps + 1) // (moved + 1), earned, work.running.lanes), 1)


@inline
def _open_lane(setting: Setting, work: Workspace) -> int:
    lane = work.totals[OPENED]
    work.totals[OPENED] += 1
    for node in range(setting.nodes):
        work.cells.state[(lane << work.cells.shift) + node] = setting.base[node]
    return lane


@kernel
def run_batch(
    setting_arrays: Setting,
    model_arrays: Model,
    check_arrays: Checks,
    recorder_arrays: Recorder,
    output_arrays: Outputs,
    work_arrays: Workspace,
    rows: int,
) -> int:
    """Returns how many replicates it has run: none if it was cancelled, or its calendar is full."""
    setting, model, checks = (
        pointers(setting_arrays),
        pointers(model_arrays),
        pointers(check_arrays),
    )
    recorder, outputs, work = (
        pointers(recorder_arrays),
        pointers(output_arrays),
        pointers(work_arrays),
    )
    cells, running, moves, calendar = work.cells, work.running, work.moves, work.calendar
    stops_early = setting.settles and (recorder.observer.is_on or not recorder.summary)
    now = row = busy = dosed = watched = stale_until = 0
    vacant = work.totals[OPENED]
    for i in range(vacant):
        work.vacant[i] = vacant - 1 - i
    while not (is_raised(work.cancel) or dates.is_full(calendar)):
        rows = rows if now < _LAST_START else row
        placed, first_row, changed = dosed, row, watched
        wanted = _lanes_wanted(work, setting.nodes) if row < rows else 0
        for i in range(min(vacant, wanted - busy, rows - row) * min(recorder.state.entries, 1)):
            no_unroll()
            node = recorder.state.placed_nodes[(row + i) * recorder.state.entries]
            prefetch(cells.state, work.vacant[vacant - 1 - i] << cells.shift | node)
        while row < rows and busy < wanted:
            lane = np.int64(work.vacant[vacant - 1]) if vacant else _open_lane(setting, work)
            placed = replicates.admit(
                setting, recorder, outputs, cells, running, moves, now, lane, row, placed
            )
            work.vacant[running.lanes + row - first_row] = lane
            row, busy, vacant = row + 1, busy + 1, max(vacant - 1, 0)
            changed |= 1 << lane // VECTOR

        moves.groups[0] = targets = 0
        for i in range(dosed, placed):
            targets |= 1 << (moves.word[i] & COMPARTMENT)
        end_group(moves, placed, targets)

        count = attempted = placed
        for kind in (dates.ATTEMPT, dates.OWN_MOVE):
            attempted, tip = count, dates.take(calendar, kind, now)
            count = arrivals.take_short(
                cells, running, checks, moves, calendar, kind, now, now < stale_until, count
            )
            if tip and kind == dates.ATTEMPT:
                count = arrivals.take_attempts(
                    model, cells, running, checks, moves, calendar, now, tip, count
                )
            elif tip:
                count = arrivals.take_own_moves(
                    model, cells, running, checks, moves, calendar, now, tip, count
                )
        record(recorder, outputs, cells, running, moves, now, (placed, attempted, count))
        work.totals[MOVED] += count
        work.totals[LANE_STEPS] += busy
        changed |= 1 << now % _OVERDUE
        if count >= _MANY_MOVES:
            changed |= (2 << (work.totals[OPENED] - 1) // VECTOR) - 1
        for i in range(count if count < _MANY_MOVES else 0):
            no_unroll()
            changed |= 1 << (moves.cell[i] >> cells.shift) // VECTOR

        for i in range((row - first_row) * (setting.clocked >> WORLD & 1)):
            moves.cell[count], moves.word[count] = (
                work.vacant[running.lanes + i] << cells.shift,
                WORLD,
            )
            moves.time[count], count = 0, count + 1
        end_group(moves, count, 1 << WORLD)
        tip = dates.take(calendar, dates.RESTART, now)
        while (count or tip) and not dates.is_full(calendar):
            if tip:
                tip = arrivals.take_restarts(
                    model, cells, running, checks, moves, calendar, now, tip, count
                )
            start_clocks(
                model,
                running,
                moves,
                work.entries,
                work.ringing,
                work.attempts,
                calendar,
                now,
                setting.clocked,
            )
            count = moves.groups[0] = 0

        dosed = watched = 0
        while changed:
            vector, changed = lowest_bit(changed), changed & changed - 1
            unsure, still = replicates.read_counts(
                setting, outputs, running, model.max_steps, stops_early, now, vector * VECTOR
            )
            while unsure:
                bit, unsure = lowest_bit(unsure), unsure & unsure - 1
                lane, verdict = vector * VECTOR + bit, IS_FROZEN
                if not still >> bit & 1:
                    verdict, dosed = replicates.look_at(
                        setting,
                        model,
                        recorder.observer,
                        cells,
                        running,
                        moves,
                        outputs.compartments,
                        stops_early,
                        now,
                        lane,
                        dosed,
                    )
                watched |= int(verdict == IS_WATCHED) << vector
                if verdict >= IS_FROZEN:
                    replicates.close(
                        setting,
                        recorder,
                        outputs,
                        cells,
                        running,
                        model.max_steps,
                        now,
                        lane,
                        verdict == IS_FROZEN,
                    )
                    work.vacant[vacant], vacant, busy = lane, vacant + 1, busy - 1
                    if checks.has_early_exits or not still >> bit & 1:
                        stale_until = now + dates.NEAR
        if dates.is_full(calendar):
            break
        if not busy and row == rows:
            return row
        skips = not watched and (row == rows or busy >= wanted)
        now = dates.next_step(calendar, now, skips)
        if now == dates.NOTHING_DUE:  # The lanes that are left wait for ever.
            for lane in range(work.totals[OPENED]):
                if running.began[lane] != VACANT:
                    replicates.close(
                        setting, recorder, outputs, cells, running, model.max_steps, 0, lane, False
                    )
                    work.vacant[vacant], vacant = lane, vacant + 1
            now = busy = stale_until = 0
            if row == rows:
                return row
    return 0
