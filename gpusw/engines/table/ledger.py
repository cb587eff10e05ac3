"""From moves, told one replicate at a time and in the order of time, to a table's figures.

`state` and `seen` are those of the open replicate. `seen` has the compartments that a node has been
in, and is 0 until the node is placed or moves; `touched` lists the others, so that closing a
replicate costs no more than its moves. Peaks are read only when time goes on, so that moves of the
same moment count as one.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import memory
from gpusw._support.jit import helper, inline, kernel
from gpusw.engines.cpu.shared.simd import Pointer, lazy_zeros, lowest_bit, pointers
from gpusw.engines.plan import Detail, Plan
from gpusw.engines.protocol import Census, Log, Outcome
from gpusw.engines.starts import Placed
from gpusw.engines.table.laws import Scheme

FINAL, EVER, PEAK = range(3)  # The tallies.
# `Ledger.status`. The last may pass the log's room.
_TOUCHED, _RISEN, _SICK, _LIVE, _SIZE, _PEAK, _LOGGED = range(7)
_NOW, _END, _LAST = range(3)  # `Ledger.clock`. The last is that of the whole batch.


class Ledger(NamedTuple):
    summary: bool
    curves: bool
    risky: bool
    logs: bool
    stepped: bool
    limit: float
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
    final_size: Pointer  # From here on, the fields of `Outcome` and `Census`.
    finished: Pointer
    duration: Pointer
    peak: Pointer
    tallies: Pointer
    total_changes: Pointer
    changes: Pointer
    risk: Pointer
    group_sizes: Pointer
    log_room: int
    log_row: Pointer
    log_time: Pointer
    log_node: Pointer
    log_before: Pointer
    log_after: Pointer
    log_by: Pointer


@inline
def _point(ledger: Ledger, time: float) -> int:
    """The first that is not before this time, less the start. It may be past the room."""
    if ledger.stepped:
        return max(int(min(time, 2.0**62)), 1)
    last = ledger.points - 1
    if time > ledger.grid[last] or last == 0:
        return ledger.points
    point = min(max(int(time * ledger.pace), 1), last)
    while ledger.grid[point] < time:
        point += 1
    while point > 1 and ledger.grid[point - 1] >= time:
        point -= 1
    return point


@inline
def _tallies(ledger: Ledger, scheme: Scheme, row: int) -> int:
    """Without a summary, all replicates work in one row."""
    return row * ledger.summary * 3 * scheme.compartments


@inline
def _enter(ledger: Ledger, scheme: Scheme, row: int, node: int, state: int, point: int) -> None:
    size, status = scheme.compartments, ledger.status
    old, new = scheme.shown[ledger.state[node]], scheme.shown[state]
    seen = ledger.seen[node]
    ledger.touched[status[_TOUCHED]] = node
    status[_TOUCHED] += seen == 0
    seen |= np.int64(point > 0) << old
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
    at = _tallies(ledger, scheme, row)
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
    counts = _tallies(ledger, scheme, row)
    peaks = counts + PEAK * scheme.compartments
    while risen:
        each = lowest_bit(risen)
        ledger.tallies[peaks + each] = max(
            ledger.tallies[peaks + each], ledger.tallies[counts + each]
        )
        risen &= risen - 1
    if status[_LIVE] == 0:
        ledger.clock[_END] = min(ledger.clock[_END], ledger.clock[_NOW])


@inline
def open_row(ledger: Ledger, scheme: Scheme, row: int) -> None:
    size, status, at = scheme.compartments, ledger.status, _tallies(ledger, scheme, row)
    status[_SICK], status[_LIVE] = ledger.base_counts[size], ledger.base_counts[size + 1]
    status[_SIZE] = ledger.base_counts[size + 2]
    for each in range(size * ledger.summary):
        ledger.tallies[at + each] = ledger.base_counts[each]
    for entry in range(row * ledger.entries, (row + 1) * ledger.entries):
        node = ledger.placed_nodes[entry]
        if node >= 0:
            _enter(ledger, scheme, row, node, ledger.placed_states[entry], 0)
    for each in range(at, at + size * ledger.summary):
        ledger.tallies[each + EVER * size] = ledger.tallies[each + PEAK * size] = ledger.tallies[
            each
        ]
    status[_PEAK], status[_RISEN] = min(status[_SICK], 1), 0
    ledger.clock[_NOW], ledger.clock[_END] = 0.0, np.inf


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
    if time > ledger.clock[_NOW]:
        _read(ledger, scheme, row)
        ledger.clock[_NOW] = time
    if ledger.logs:
        at = ledger.status[_LOGGED]
        if at < ledger.log_room:
            ledger.log_row[at], ledger.log_time[at], ledger.log_node[at] = row, time, node
            ledger.log_before[at], ledger.log_after[at] = ledger.state[node], state
            ledger.log_by[at] = by
        ledger.status[_LOGGED] += 1
    _enter(ledger, scheme, row, node, state, _point(ledger, time) if ledger.summary else 1)


@inline
def is_settled(ledger: Ledger, scheme: Scheme) -> bool:
    """Whether later moves can change nothing that is recorded."""
    return ledger.status[_LIVE] == 0 and scheme.settles and not ledger.summary


@inline
def last_time(ledger: Ledger) -> float:
    return ledger.clock[_NOW]


@helper
def close_row(ledger: Ledger, scheme: Scheme, row: int, frozen: float) -> None:
    """From `frozen` on nothing can move. It is infinite for a run that was cut off."""
    _read(ledger, scheme, row)
    status, end = ledger.status, min(ledger.clock[_END], frozen)
    ledger.final_size[row], ledger.finished[row] = status[_SIZE], end < np.inf
    ledger.duration[row], ledger.peak[row] = min(end, ledger.limit), status[_PEAK]
    ledger.clock[_LAST] = max(ledger.clock[_LAST], min(frozen, ledger.limit))
    for i in range(status[_TOUCHED]):
        node = ledger.touched[i]
        ledger.state[node], ledger.seen[node] = ledger.base[node], 0
    status[_TOUCHED] = 0


@kernel
def _digest(
    ledger_arrays: Ledger, scheme_arrays: Scheme, log: Log, frozen: NDArray[np.float64]
) -> None:
    ledger, scheme, at = pointers(ledger_arrays), pointers(scheme_arrays), 0
    for row in range(len(frozen)):
        open_row(ledger, scheme, row)
        while at < len(log.row) and log.row[at] == row:
            note(ledger, scheme, row, log.time[at], log.node[at], log.after[at], -1)
            at += 1
        close_row(ledger, scheme, row, frozen[row])


def members(mask: int, size: int) -> NDArray[np.bool_]:
    return mask >> np.arange(size) & 1 == 1


def groups_of(plan: Plan) -> tuple[int, NDArray[np.int32]]:
    return plan.groups or (1, np.zeros(plan.nodes, np.int32))


def counts_by_group(plan: Plan, base: NDArray[np.int8]) -> NDArray[np.int64]:
    """[groups, compartments]"""
    scheme, (groups, group) = plan.law.scheme, groups_of(plan)
    cells = group.astype(np.int64) * scheme.compartments + scheme.shown[base]
    return np.bincount(cells, minlength=groups * scheme.compartments).reshape(groups, -1)


class Books:
    """A thread's ledgers. A batch that runs out of room is told again, on a larger one."""

    def __init__(self, plan: Plan, base: NDArray[np.int8]) -> None:
        self.plan = plan
        self.scheme: Scheme = plan.law.scheme
        self.base = base
        self.groups, self.group = groups_of(plan)
        self.by_group = counts_by_group(plan, base)
        counts, size = self.by_group.sum(0), self.scheme.compartments
        sets = self.scheme.infectious, self.scheme.live, self.scheme.cases
        self.base_counts = np.append(counts, [counts[members(each, size)].sum() for each in sets])
        self.is_case = members(self.scheme.cases, size)
        self.busy = np.flatnonzero(members(self.scheme.busy, self.scheme.states)[base])
        self.state = base.copy()
        self.seen = np.zeros(plan.nodes, np.int64)
        self.touched = np.empty(plan.nodes + 1, np.int32)
        self.log_room = 4096 * plan.timed
        self.points = self._points(64 * (plan.grid.step if plan.grid else 1))

    def _points(self, end: float) -> NDArray[np.float64]:
        if self.plan.detail == Detail.SIZE:
            return np.zeros(1)
        return self.plan.points(min(end, self.plan.limit)).astype(np.float64)

    def open(self, placed: Placed) -> Ledger:
        plan, rows, size = self.plan, len(placed.nodes), self.scheme.compartments
        summary, curves = plan.detail >= Detail.SUMMARY, plan.detail >= Detail.CURVES
        points = len(self.points)
        needed = points * size * (8 * self.groups + 4 * rows * curves) + 22 * self.log_room
        memory.require(needed, "recording these runs", "set a limit, or record less")
        sizes = self.by_group[:, self.is_case].sum(1).astype(np.int32)
        return Ledger(
            summary=summary,
            curves=curves,
            risky=plan.risk,
            logs=plan.timed,
            stepped=plan.grid is None,
            limit=plan.limit,
            grid=self.points,
            points=points,
            pace=(points - 1) / (self.points[-1] or 1.0),
            groups=self.groups,
            group=self.group,
            base=self.base,
            num_busy=len(self.busy),
            busy=self.busy,
            entries=placed.nodes.shape[1],
            placed_nodes=np.ascontiguousarray(placed.nodes),
            placed_states=np.ascontiguousarray(placed.states),
            base_counts=self.base_counts,
            state=self.state,
            seen=self.seen,
            touched=self.touched,
            status=np.zeros(8, np.int64),
            clock=np.zeros(3),
            final_size=np.empty(rows, np.int64),
            finished=np.empty(rows, np.uint8),
            duration=np.empty(rows),
            peak=np.empty(rows, np.int64),
            tallies=np.empty((rows if summary else 1, 3, size), np.int32),
            total_changes=np.zeros((points, self.groups, size), np.int64),
            changes=np.zeros((rows * curves, points, size), np.int32),
            risk=np.zeros(plan.nodes * plan.risk, np.int64),
            group_sizes=np.tile(sizes, (rows * (self.groups > 1), 1)),
            log_room=self.log_room,
            log_row=lazy_zeros(self.log_room, np.int32),
            log_time=lazy_zeros(self.log_room, np.float64),
            log_node=lazy_zeros(self.log_room, np.int32),
            log_before=lazy_zeros(self.log_room, np.int8),
            log_after=lazy_zeros(self.log_room, np.int8),
            log_by=lazy_zeros(self.log_room, np.int32),
        )

    def make_room(self, end: float, logged: int) -> bool:
        """For a batch whose last run ends then. Returns whether there was too little."""
        short = False
        if logged > self.log_room:
            self.log_room, short = 2 * logged, True
        if end > self.points[-1] and len(self._points(end)) > len(self.points):
            self.points, short = self._points(end * (1.25 if end < 1e4 else 1)), True
        return short

    def close(self, ledger: Ledger, first: int, done: int) -> Outcome | None:
        """Of its first `done` replicates. None if they must be told again."""
        plan, logged = self.plan, int(ledger.status[_LOGGED])
        if self.make_room(ledger.clock[_LAST], logged):
            return None
        final_size = ledger.final_size[:done]
        found: dict[str, Any] = {}
        if plan.risk:
            found["risk"] = ledger.risk + done * self.is_case[self.scheme.shown[self.base]]
        if plan.groups:
            found["group_sizes"] = (
                ledger.group_sizes[:done] if self.groups > 1 else final_size[:, None]
            )
        if ledger.summary:
            points = len(self._points(ledger.clock[_LAST]))
            ledger.total_changes[0] += done * self.by_group
            ledger.changes[:, 0] += self.by_group.sum(0).astype(np.int32)
            found["tallies"] = ledger.tallies[:done]
            found["total_changes"] = ledger.total_changes[:points]
            found["changes"] = ledger.changes[:done, :points] if ledger.curves else None
        if plan.timed:
            found["log"] = Log(*(getattr(ledger, f"log_{each}")[:logged] for each in Log._fields))
        duration = ledger.duration[:done]
        return Outcome(
            first=first,
            final_size=final_size,
            finished=ledger.finished[:done].view(np.bool_),
            duration=(duration if plan.grid else duration.astype(np.int64)),
            peak=ledger.peak[:done],
            census=Census(**found),
        )


def digest(
    plan: Plan, first: int, placed: Placed, log: Log, frozen: NDArray[np.float64]
) -> Outcome:
    """The outcome of a whole log, in any order that keeps a node's moves in theirs."""
    books = Books(plan, placed.base)
    books.make_room(min(frozen.max(), plan.limit), len(log.row) * plan.timed)
    order = np.lexsort((log.time, log.row))
    ledger = books.open(placed)
    _digest(ledger, books.scheme, log.taken(order), frozen)
    outcome = books.close(ledger, first, len(frozen))
    assert outcome is not None
    return outcome
