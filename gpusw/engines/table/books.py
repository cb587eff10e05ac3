"""The host's side of a ledger: its memory, and the outcome that it gives."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import memory, stream
from gpusw.engines.cpu.shared.simd import lazy_zeros
from gpusw.engines.plan import Detail, Plan
from gpusw.engines.protocol import Census, Log, Outcome
from gpusw.engines.starts import Placed
from gpusw.engines.table.laws import Scheme
from gpusw.engines.table.ledger import CLOCKS, LAST, LOGGED, STATUSES, Ledger, tell_log
from gpusw.engines.trials import NO_WATCH
from gpusw.rng import Purpose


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

    def _watch(self, first: int, rows: int) -> dict[str, Any]:
        """The fields of a ledger that hold it against data."""
        trials = self.plan.trials
        watch = (trials and trials.watch) or NO_WATCH
        rows *= watch is not NO_WATCH
        root = stream.draw_root(self.plan.seed, Purpose.REPORTS)
        return {
            "watches": watch is not NO_WATCH,
            "watch_points": len(watch.times),
            "watch_times": watch.times,
            "watch_series": len(watch.series),
            "watch_masks": watch.series,
            "observed": watch.observed,
            "tolerance": float(watch.tolerance),
            "reporting": trials.reporting[trials.rows(first, rows)] if trials else np.empty(0),
            "report_keys": stream.child(root, first + np.arange(rows)),
            "shown": np.zeros((rows, len(watch.observed)), np.int32),
            "distance": np.zeros(rows),
        }

    def open(self, placed: Placed, first: int) -> Ledger:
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
            rounding=plan.grid.rounding if plan.grid else 0.0,
            moves_at_zero=bool(plan.grid and plan.grid.moves_at_zero),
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
            status=np.zeros(STATUSES, np.int64),
            clock=np.zeros(CLOCKS),
            **self._watch(first, rows),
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
        plan, logged = self.plan, int(ledger.status[LOGGED])
        if self.make_room(ledger.clock[LAST], logged):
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
            points = len(self._points(ledger.clock[LAST]))
            ledger.total_changes[0] += done * self.by_group
            ledger.changes[:, 0] += self.by_group.sum(0).astype(np.int32)
            found["tallies"] = ledger.tallies[:done]
            found["total_changes"] = ledger.total_changes[:points]
            found["changes"] = ledger.changes[:done, :points] if ledger.curves else None
        if ledger.watches:
            found |= {"shown": ledger.shown[:done], "distance": ledger.distance[:done]}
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
    ledger = books.open(placed, first)
    tell_log(ledger, books.scheme, log.taken(order), frozen)
    outcome = books.close(ledger, first, len(frozen))
    assert outcome is not None
    return outcome
