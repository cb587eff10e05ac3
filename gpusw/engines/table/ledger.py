"""From moves, told one replicate at a time and in the order of time, to a table's figures.

`state` and `seen` are those of the open replicate. `seen` has the compartments that a node has been
in, and is 0 until the node is placed or moves; `touched` lists the others, so that closing a
replicate costs no more than its moves. Peaks are read only when time goes on, so that moves of the
same moment count as one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.jit import child, helper, inline, kernel
from gpusw.engines.cpu.shared.simd import Pointer, lowest_bit, pointers
from gpusw.engines.protocol import Log
from gpusw.engines.table.laws import Scheme
from gpusw.engines.trials import INCIDENCE

FINAL, EVER, PEAK = range(3)  # The tallies.
# `Ledger.status`. LOGGED may pass the log's room.
_TOUCHED, _RISEN, _SICK, _LIVE, _SIZE, _PEAK, _CAUGHT, _WATCHED, LOGGED, STATUSES = range(10)
_NOW, _END, _DUE, LAST, CLOCKS = range(5)  # `Ledger.clock`. LAST is that of the whole batch.


class Ledger(NamedTuple):
    summary: bool
    curves: bool
    risky: bool
    logs: bool
    stepped: bool
    limit: float
    rounding: float  # These two are as in `Grid`.
    moves_at_zero: bool
    grid: Pointer  # In continuous time: the points of the curves.
    points: int  # The room for them.
    pace: float  # Points in a unit of time, roughly.
    groups: int
    group: Pointer
    base: Pointer
    num_busy: int
    busy: Pointer  # The nodes whose base is a busy state.
    entries: int
    placed_nodes: Pointer
    placed_states: Pointer
    base_counts: Pointer  # By compartment; then of the infectious, the live, and the cases.
    state: Pointer
    seen: Pointer
    touched: Pointer
    status: Pointer
    clock: Pointer
    watches: bool  # The next six are from a `trials.Watch`.
    watch_points: int
    watch_times: Pointer
    watch_series: int
    watch_masks: Pointer
    observed: Pointer
    tolerance: float
    reporting: Pointer  # By row.
    report_keys: Pointer
    final_size: Pointer  # From here on, the fields of `Outcome` and `Census`.
    finished: Pointer
    duration: Pointer
    peak: Pointer
    tallies: Pointer
    total_changes: Pointer
    changes: Pointer
    risk: Pointer
    group_sizes: Pointer
    shown: Pointer
    distance: Pointer
    log_room: int
    log_row: Pointer
    log_time: Pointer
    log_node: Pointer
    log_before: Pointer
    log_after: Pointer
    log_by: Pointer


@inline
def _point(ledger: Ledger, time: float) -> int:
    """Index of the first curve point at or after `time`. It may exceed the buffer."""
    if ledger.stepped:
        return max(int(min(time, 2.0**62)), 1)
    last, time = ledger.points - 1, time - ledger.rounding
    if time <= 0 and ledger.moves_at_zero:
        return 0
    if time > ledger.grid[last] or last == 0:
        return ledger.points
    point = min(max(int(time * ledger.pace), 1), last)
    while ledger.grid[point] < time:
        point += 1
    while point > 1 and ledger.grid[point - 1] >= time:
        point -= 1
    return point


@inline
def tallies_at(ledger: Ledger, scheme: Scheme, row: int) -> int:
    """Without a summary, all replicates work in one row."""
    return row * ledger.summary * 3 * scheme.compartments


@inline
def _enter(
    ledger: Ledger, scheme: Scheme, row: int, node: int, state: int, point: int, moved: bool
) -> None:
    size, status = scheme.compartments, ledger.status
    old, new = scheme.shown[ledger.state[node]], scheme.shown[state]
    seen = ledger.seen[node]
    ledger.touched[status[_TOUCHED]] = node
    status[_TOUCHED] += seen == 0
    seen |= np.int64(moved) << old
    ledger.seen[node], ledger.state[node] = seen | 1 << new, state
    status[_RISEN] |= 1 << new
    status[_SICK] += (scheme.infectious >> new & 1) - (scheme.infectious >> old & 1)
    status[_LIVE] += (scheme.live >> new & 1) - (scheme.live >> old & 1)
    is_case = scheme.cases >> new & np.int64(seen & scheme.cases == 0)
    status[_SIZE] += is_case
    group = 0
    if ledger.risky:
        ledger.risk[node] += is_case
    if ledger.groups > 1:
        group = ledger.group[node]
        ledger.group_sizes[row * ledger.groups + group] += is_case
    if not ledger.summary:
        return
    at = tallies_at(ledger, scheme, row)
    ledger.tallies[at + old] -= 1
    ledger.tallies[at + new] += 1
    ledger.tallies[at + EVER * size + new] += ~seen >> new & 1
    if point < ledger.points:
        at = (point * ledger.groups + group) * size
        ledger.total_changes[at + old] -= 1
        ledger.total_changes[at + new] += 1
        if ledger.curves:
            at = (row * ledger.points + point) * size
            ledger.changes[at + old] -= 1
            ledger.changes[at + new] += 1


@inline
def _read(ledger: Ledger, scheme: Scheme, row: int) -> None:
    """All moves of this moment are in."""
    status, risen = ledger.status, ledger.status[_RISEN] * ledger.summary
    status[_PEAK], status[_RISEN] = max(status[_PEAK], status[_SICK]), 0
    counts = tallies_at(ledger, scheme, row)
    peaks = counts + PEAK * scheme.compartments
    while risen:
        each = lowest_bit(risen)
        ledger.tallies[peaks + each] = max(
            ledger.tallies[peaks + each], ledger.tallies[counts + each]
        )
        risen &= risen - 1
    if status[_LIVE] == 0:
        ledger.clock[_END] = min(ledger.clock[_END], ledger.clock[_NOW])


@helper
def _compare(ledger: Ledger, row: int, place: int, count: int) -> None:
    """Report a count, and add to the distance if there is an observation at this place."""
    if ledger.reporting[row] < 1:
        key, bound = child(ledger.report_keys[row], place), int(ledger.reporting[row] * 2.0**53)
        reported = 0
        for node in range(count):
            reported += int(np.int64(child(key, node) >> 11) < bound)
        count = reported
    ledger.shown[row * (ledger.watch_points * ledger.watch_series + 1) + place] = count
    if not np.isnan(ledger.observed[place]):
        gap = np.sqrt(float(count)) - np.sqrt(ledger.observed[place])
        ledger.distance[row] += gap * gap


@helper
def _observe(ledger: Ledger, scheme: Scheme, row: int, time: float) -> None:
    """At each of the watch's times before this one."""
    status, counts = ledger.status, tallies_at(ledger, scheme, row)
    while ledger.clock[_DUE] < time and ledger.distance[row] <= ledger.tolerance:
        for series in range(ledger.watch_series):
            among = ledger.watch_masks[series]
            count = status[_CAUGHT] if among == INCIDENCE else 0
            while among:
                count += ledger.tallies[counts + lowest_bit(among)]
                among &= among - 1
            _compare(ledger, row, status[_WATCHED] * ledger.watch_series + series, count)
        status[_CAUGHT] = 0
        status[_WATCHED] += 1
        is_last = status[_WATCHED] == ledger.watch_points
        ledger.clock[_DUE] = np.inf if is_last else ledger.watch_times[status[_WATCHED]]


@inline
def open_row(ledger: Ledger, scheme: Scheme, row: int) -> None:
    size, status, at = scheme.compartments, ledger.status, tallies_at(ledger, scheme, row)
    status[_SICK], status[_LIVE] = ledger.base_counts[size], ledger.base_counts[size + 1]
    status[_SIZE] = ledger.base_counts[size + 2]
    for each in range(size * ledger.summary):
        ledger.tallies[at + each] = ledger.base_counts[each]
    for entry in range(row * ledger.entries, (row + 1) * ledger.entries):
        node = ledger.placed_nodes[entry]
        if node >= 0:
            _enter(ledger, scheme, row, node, ledger.placed_states[entry], 0, False)
    for each in range(at, at + size * ledger.summary):
        ledger.tallies[each + EVER * size] = ledger.tallies[each + PEAK * size] = ledger.tallies[
            each
        ]
    status[_PEAK], status[_RISEN] = min(status[_SICK], 1), 0
    ledger.clock[_NOW], ledger.clock[_END] = 0.0, np.inf
    status[_CAUGHT], status[_WATCHED] = status[_SIZE], 0
    ledger.clock[_DUE] = ledger.watch_times[0] if ledger.watch_points else np.inf


@inline
def starter(ledger: Ledger, scheme: Scheme, row: int, i: int) -> int:
    """Just after opening, i below ``num_busy + entries`` gives each busy node once, or else -1."""
    if i < ledger.num_busy:
        return -1 if ledger.seen[ledger.busy[i]] else ledger.busy[i]
    node = int(ledger.placed_nodes[row * ledger.entries + i - ledger.num_busy])
    return node if node >= 0 and scheme.busy >> ledger.state[node] & 1 else -1


@inline
def note(
    ledger: Ledger, scheme: Scheme, row: int, time: float, node: int, state: int, by: int
) -> None:
    if time > ledger.clock[_NOW] + ledger.rounding:
        _read(ledger, scheme, row)
        ledger.clock[_NOW] = time
    time = ledger.clock[_NOW]
    if ledger.watches:
        if time - ledger.rounding > ledger.clock[_DUE]:
            _observe(ledger, scheme, row, time - ledger.rounding)
        was_case = scheme.cases >> scheme.shown[ledger.state[node]]
        ledger.status[_CAUGHT] += scheme.cases >> scheme.shown[state] & ~was_case & 1
    if ledger.logs:
        at = ledger.status[LOGGED]
        if at < ledger.log_room:
            ledger.log_row[at], ledger.log_time[at], ledger.log_node[at] = row, time, node
            ledger.log_before[at], ledger.log_after[at] = ledger.state[node], state
            ledger.log_by[at] = by
        ledger.status[LOGGED] += 1
    _enter(ledger, scheme, row, node, state, _point(ledger, time) if ledger.summary else 1, True)


@inline
def is_live(ledger: Ledger) -> bool:
    return ledger.status[_LIVE] > 0


@inline
def is_settled(ledger: Ledger, scheme: Scheme, row: int) -> bool:
    """Whether later moves can change nothing that is wanted."""
    is_over = ledger.status[_LIVE] == 0 and scheme.settles
    if ledger.watches:
        return ledger.distance[row] > ledger.tolerance or (is_over and ledger.clock[_DUE] == np.inf)
    return is_over and not ledger.summary


@inline
def last_time(ledger: Ledger) -> float:
    return ledger.clock[_NOW]


@helper
def close_row(ledger: Ledger, scheme: Scheme, row: int, frozen: float) -> None:
    """From `frozen` on nothing can move. It is infinite for a run that was cut off."""
    _read(ledger, scheme, row)
    if frozen <= ledger.clock[_NOW] + ledger.rounding:
        frozen = min(frozen, ledger.clock[_NOW])
    if ledger.watches:
        _observe(ledger, scheme, row, np.inf)
        _compare(ledger, row, ledger.watch_points * ledger.watch_series, ledger.status[_SIZE])
    status, end = ledger.status, min(ledger.clock[_END], frozen)
    ledger.final_size[row], ledger.finished[row] = status[_SIZE], end < np.inf
    ledger.duration[row], ledger.peak[row] = min(end, ledger.limit), status[_PEAK]
    ledger.clock[LAST] = max(ledger.clock[LAST], min(frozen, ledger.limit))
    for i in range(status[_TOUCHED]):
        node = ledger.touched[i]
        ledger.state[node], ledger.seen[node] = ledger.base[node], 0
    status[_TOUCHED] = 0


@kernel
def tell_log(
    ledger_arrays: Ledger, scheme_arrays: Scheme, log: Log, frozen: NDArray[np.float64]
) -> None:
    ledger, scheme, at = pointers(ledger_arrays), pointers(scheme_arrays), 0
    for row in range(len(frozen)):
        open_row(ledger, scheme, row)
        while at < len(log.row) and log.row[at] == row:
            note(ledger, scheme, row, log.time[at], log.node[at], log.after[at], log.by[at])
            at += 1
        close_row(ledger, scheme, row, frozen[row])
