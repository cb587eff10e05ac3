"""One step after another, for all lanes at once."""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import inline, kernel
from gpusw.engines.cpu.routes.events import arrivals, replicates
from gpusw.engines.cpu.routes.events import calendar as booking
from gpusw.engines.cpu.routes.events.arrivals import Checks
from gpusw.engines.cpu.routes.events.clocks import start_clocks
from gpusw.engines.cpu.routes.events.long_attempts import take_attempts
from gpusw.engines.cpu.routes.events.recording import Outputs, record
from gpusw.engines.cpu.routes.events.replicates import IS_CUT_OFF, IS_FROZEN, IS_WATCHED, Setting
from gpusw.engines.cpu.routes.events.state import (
    COMPARTMENT,
    MOST_LANES,
    VACANT,
    VECTOR,
    Model,
    end_group,
)
from gpusw.engines.cpu.routes.events.workspace import (
    ENDED,
    LANE_STEPS,
    MOST_PLACED,
    MOVED,
    OPENED,
    Workspace,
)
from gpusw.engines.cpu.shared.lanes import compress, count_bits, numbered, read
from gpusw.engines.cpu.shared.simd import is_raised, lowest_bit, no_unroll, pointers, prefetch
from gpusw.engines.events.law import WORLD
from gpusw.engines.table.recorder import Recorder

# Lanes are added until a step has about so many moves. More would only crowd the cache.
_MOVES_IN_A_STEP = 1536
_FEWEST_LANES = 4
_BYTES_FOR_A_MOVE = 256  # A new lane's memory must have been earned by the work so far.
_LAST_START = 2**31  # Every step of a replicate that starts by then has 32 bits.
_MANY_MOVES = 64  # From so many on, all lanes are read after a step.
_OVERDUE = MOST_LANES // VECTOR  # An idle lane is read in one of so many steps, for its limit.
_CUT_OFF = 1 << 16


class Verdicts(NamedTuple):
    ended: int  # Lanes. They follow the vacant ones, with `_CUT_OFF` added if they did not freeze.
    watched: int  # The vectors of lanes to read after the next step, as a mask.
    dosed: int  # The moves of that step so far.
    has_stale: bool  # Whether one that ended may have left records behind.


@inline
def _lanes_wanted(work: Workspace, lane_bytes: int) -> int:
    moved, steps = work.totals[MOVED], work.totals[LANE_STEPS]
    # Young outbreaks make few moves, so it takes ends to show that they stay small.
    earned = _FEWEST_LANES + min(moved * _BYTES_FOR_A_MOVE // lane_bytes, work.totals[ENDED] // 2)
    return max(min(_MOVES_IN_A_STEP * (steps + 1) // (moved + 1), earned, work.running.lanes), 1)


@inline
def _take_lanes(
    setting: Setting, recorder: Recorder, work: Workspace, vacant: int, row: int, count: int
) -> int:
    """For so many rows from this one on. Returns the number of lanes that stay vacant."""
    for i in range(count):
        no_unroll()
        lane = np.int64(work.vacant[vacant - 1 - i]) if i < vacant else work.totals[OPENED]
        work.admitted[i], first = lane, lane << work.cells.shift
        if i >= vacant:
            work.totals[OPENED] += 1
            replicates.fill_lane(setting, work.cells, lane)
        if recorder.state.entries:
            node = recorder.state.placed_nodes[(row + i) * recorder.state.entries]
            prefetch(work.cells.state, first + node >> work.cells.packing)
    return max(vacant - count, 0)


@inline
def _take_due(
    model: Model, checks: Checks, work: Workspace, now: int, may_be_stale: bool, count: int
) -> tuple[int, int]:
    """Add the moves that are due. Returns the end of those by attempts, and of all."""
    cells, running, moves, calendar = work.cells, work.running, work.moves, work.calendar
    attempted = count
    for kind in range(booking.OWN_MOVE + 1):
        no_unroll()
        attempted, tip = count, booking.take(calendar, kind, now)
        is_checked = kind == booking.ATTEMPT or model.follows_cells
        count = arrivals.take_short(
            cells, running, checks, moves, calendar, kind, now, may_be_stale, is_checked, count
        )
        if tip and kind == booking.ATTEMPT:
            count = take_attempts(model, cells, running, checks, moves, calendar, now, tip, count)
        elif tip:
            count = arrivals.take_own_moves(
                model, cells, running, checks, moves, calendar, now, tip, count
            )
    return attempted, count


@inline
def _changed_vectors(work: Workspace, now: int, count: int) -> int:
    """Of lanes, as a mask."""
    if count >= _MANY_MOVES:
        return (2 << (work.totals[OPENED] - 1) // VECTOR) - 1
    changed = 1 << now % _OVERDUE
    for i in range(count):
        no_unroll()
        changed |= 1 << (work.moves.cell[i] >> work.cells.shift) // VECTOR
    return changed


@inline
def _start_clocks(
    model: Model, checks: Checks, work: Workspace, clocked: int, now: int, admitted: int, count: int
) -> None:
    """Those of the moves, of the worlds of new replicates, and those that start again."""
    cells, running, moves, calendar = work.cells, work.running, work.moves, work.calendar
    for i in range(admitted * (clocked >> WORLD & 1)):
        no_unroll()
        moves.cell[count], moves.word[count] = work.admitted[i] << cells.shift, WORLD
        moves.time[count], count = 0, count + 1
    end_group(moves, count, 1 << WORLD)
    tip = booking.take(calendar, booking.RESTART, now)
    while (count or tip) and not booking.is_full(calendar):
        if tip:
            tip = arrivals.take_restarts(
                model, cells, running, checks, moves, calendar, now, tip, count
            )
        start_clocks(
            model, running, moves, work.entries, work.ringing, work.attempts, calendar, now, clocked
        )
        count = moves.groups[0] = 0


@inline
def _judge(
    setting: Setting,
    model: Model,
    recorder: Recorder,
    outputs: Outputs,
    work: Workspace,
    now: int,
    vectors: int,
    vacant: int,
) -> Verdicts:
    is_wanted = recorder.summary and not recorder.observer.is_on  # All of its course.
    stops_early = setting.settles and model.follows_cells and not is_wanted
    ended = watched = dosed = 0
    has_stale = False
    while vectors:
        vector, vectors = lowest_bit(vectors), vectors & vectors - 1
        unsure, still = replicates.read_counts(
            setting, outputs, work.running, model.max_steps, stops_early, now, vector * VECTOR
        )
        lanes = numbered(read(work.running.row, 0, VECTOR)) + vector * VECTOR
        compress(work.vacant, vacant + ended, lanes, still >> numbered(lanes) & 1 != 0)
        ended += count_bits(still)
        while unsure:
            lane, unsure = vector * VECTOR + lowest_bit(unsure), unsure & unsure - 1
            verdict, dosed = replicates.look_at(
                setting,
                model,
                recorder.observer,
                work.cells,
                work.running,
                work.moves,
                outputs.compartments,
                stops_early,
                now,
                lane,
                dosed,
            )
            watched |= int(verdict == IS_WATCHED) << vector
            if verdict >= IS_FROZEN:
                work.vacant[vacant + ended] = lane + _CUT_OFF * (verdict == IS_CUT_OFF)
                ended, has_stale = ended + 1, True
    return Verdicts(ended, watched, dosed, has_stale)


@inline
def _give_up(work: Workspace, vacant: int) -> None:
    """The lanes that are left would wait for ever."""
    for lane in range(work.totals[OPENED]):
        no_unroll()
        work.vacant[vacant] = lane + _CUT_OFF
        vacant += work.running.began[lane] != VACANT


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
    most_admitted = max(MOST_PLACED // (recorder.state.entries + setting.num_starters + 1), 1)
    now = row = stale_until = 0
    vacant, verdicts = work.totals[OPENED], Verdicts(0, 0, 0, False)
    for i in range(vacant):
        work.vacant[i] = vacant - 1 - i
    while row < rows or vacant < work.totals[OPENED]:
        rows = rows if now < _LAST_START else row
        room = _lanes_wanted(work, (setting.nodes >> cells.packing) + 1) - (
            work.totals[OPENED] - vacant
        )
        admitted = max(min(room, rows - row, most_admitted), 0)
        vacant = _take_lanes(setting, recorder, work, vacant, row, admitted)
        placed, vectors, targets = verdicts.dosed, verdicts.watched, 0
        for i in range(admitted):
            lane = work.admitted[i]
            placed = replicates.admit(
                setting, recorder, outputs, cells, running, moves, now, lane, row + i, placed
            )
            vectors |= 1 << lane // VECTOR
        for i in range(verdicts.dosed, placed):
            no_unroll()
            targets |= 1 << (moves.word[i] & COMPARTMENT)
        row, moves.groups[0] = row + admitted, 0
        end_group(moves, placed, targets)

        attempted, count = _take_due(model, checks, work, now, now < stale_until, placed)
        record(
            recorder,
            outputs,
            cells,
            running,
            moves,
            now,
            (verdicts.dosed, placed, attempted, count),
        )
        work.totals[MOVED] += count
        work.totals[LANE_STEPS] += work.totals[OPENED] - vacant
        vectors |= _changed_vectors(work, now, count)
        _start_clocks(model, checks, work, setting.clocked, now, admitted, count)
        if booking.is_full(calendar):
            return 0

        verdicts = _judge(setting, model, recorder, outputs, work, now, vectors, vacant)
        ended, last = verdicts.ended, now
        if verdicts.has_stale or (ended and checks.has_early_exits):
            stale_until = now + booking.NEAR
        now = booking.next_step(calendar, now, not (verdicts.watched or ended))
        if now == booking.NOTHING_DUE:
            _give_up(work, vacant)
            ended, now, stale_until = work.totals[OPENED] - vacant, 0, 0
        for i in range(vacant, vacant + ended):
            lane, is_frozen = work.vacant[i] & _CUT_OFF - 1, work.vacant[i] < _CUT_OFF
            replicates.close(
                setting, model, recorder, outputs, cells, running, last, lane, is_frozen
            )
            work.vacant[i] = lane
        vacant += ended
        work.totals[ENDED] += ended
        if is_raised(work.cancel) or booking.is_full(calendar):
            return 0
    return row
