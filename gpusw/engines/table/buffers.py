"""The host's side of a recorder: its memory, and the outcome that it gives."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import memory
from gpusw.engines.outcome import Outcome, outcome_of, running_totals
from gpusw.engines.plan import Detail, Lowered, Output
from gpusw.engines.starts import Placed
from gpusw.engines.table.history import history_of
from gpusw.engines.table.laws import TransitionTable, members
from gpusw.engines.table.log import Log, blank_log
from gpusw.engines.table.observer import observer_of
from gpusw.engines.table.recorder import (
    CLOCKS,
    GROUP_TALLIES,
    LAST,
    LOGGED,
    PEAK,
    STATUSES,
    CurvePoints,
    Recorder,
    ReplicateState,
    Results,
    record_log,
)


def groups_of(plan: Lowered) -> tuple[int, NDArray[np.int32]]:
    return plan.groups[:2] if plan.groups else (1, np.zeros(plan.nodes, np.int32))


def counts_by_group(plan: Lowered, base: NDArray[np.int8]) -> NDArray[np.int64]:
    """[groups, compartments]"""
    model, (groups, group) = plan.law.model, groups_of(plan)
    cells = group.astype(np.int64) * model.compartments + model.shown[base]
    return np.bincount(cells, minlength=groups * model.compartments).reshape(groups, -1)


class RecorderBuffers:
    """A thread's recorders. A batch that runs out of room runs again, on a larger one."""

    def __init__(self, plan: Lowered, base: NDArray[np.int8], points: int = 64) -> None:
        self.plan = plan
        self.model: TransitionTable = plan.law.model
        self.base = base
        self.groups, self.group = groups_of(plan)
        self.by_group = counts_by_group(plan, base)
        counts, size = self.by_group.sum(0), self.model.compartments
        sets = self.model.infectious, self.model.live, self.model.cases
        self.base_counts = np.append(counts, [counts[members(each, size)].sum() for each in sets])
        self.is_case = members(self.model.cases, size)
        self.busy = np.flatnonzero(members(self.model.busy, self.model.states)[base])
        self.state = base.copy()
        self.seen = np.zeros(plan.nodes, np.int64)
        self.touched = np.empty(plan.nodes + 1, np.int32)
        self.log_room = 4096 * plan.timed
        self.points = self._points(points * (plan.grid.step if plan.grid else 1))

    def _points(self, end: float) -> NDArray[np.float64]:
        if self.plan.detail == Detail.SIZE:
            return np.zeros(1)
        return self.plan.points(min(end, self.plan.limit)).astype(np.float64)

    def open(self, placed: Placed, first: int) -> Recorder:
        plan, rows, size = self.plan, len(placed.nodes), self.model.compartments
        summary, curves = plan.detail >= Detail.SUMMARY, plan.detail >= Detail.CURVES
        points = len(self.points)
        needed = points * size * (16 * self.groups + 4 * rows * curves) + 22 * self.log_room
        memory.require(needed, "recording these runs", "set a limit, or record less")
        sizes = self.by_group[:, self.is_case].sum(1).astype(np.int32)
        has_group_tallies = Output.GROUP_TALLIES in plan.outputs
        group_tallies = np.zeros(
            (rows * has_group_tallies, GROUP_TALLIES, self.groups, size), np.int32
        )
        group_tallies[:, :PEAK] = self.by_group
        state = ReplicateState(
            base=self.base,
            base_counts=self.base_counts,
            base_by_group=self.by_group,
            num_busy=len(self.busy),
            busy=self.busy,
            entries=placed.nodes.shape[1],
            placed_nodes=np.ascontiguousarray(placed.nodes),
            placed_states=np.ascontiguousarray(placed.states),
            of_node=self.state,
            seen=self.seen,
            touched=self.touched,
            status=np.zeros(STATUSES, np.int64),
            clock=np.zeros(CLOCKS),
        )
        out = Results(
            final_size=np.empty(rows, np.int64),
            finished=np.empty(rows, np.uint8),
            duration=np.empty(rows),
            peak=np.empty(rows, np.int64),
            peak_time=np.empty(rows),
            tallies=np.empty((rows if summary else 1, 3, size), np.int32),
            group_tallies=group_tallies,
            flows=np.zeros((points, self.groups, 2, size), np.int64),
            changes=np.zeros((rows * curves, points, size), np.int32),
            risk=np.zeros(plan.nodes * plan.risk, np.int64),
            group_sizes=np.tile(sizes, (rows * (self.groups > 1), 1)),
        )
        return Recorder(
            summary=summary,
            curves=curves,
            has_risk=plan.risk,
            has_group_tallies=has_group_tallies,
            groups=self.groups,
            group=self.group,
            limit=plan.limit,
            rounding=plan.grid.rounding if plan.grid else 0.0,
            points=CurvePoints(
                stepped=plan.grid is None,
                room=points,
                times=self.points,
                density=(points - 1) / (self.points[-1] or 1.0),
                moves_at_zero=bool(plan.grid and plan.grid.moves_at_zero),
            ),
            state=state,
            observer=observer_of(plan, first, rows),
            out=out,
            log_room=self.log_room,
            log=blank_log(self.log_room),
        )

    def make_room(self, end: float, logged: int) -> bool:
        """For a batch whose last run ends then. Returns whether there was too little."""
        short = False
        if logged > self.log_room:
            self.log_room, short = 2 * logged, True
        if end > self.points[-1] and len(self._points(end)) > len(self.points):
            self.points, short = self._points(end * (1.25 if end < 1e4 else 1)), True
        return short

    def points_of(self, recorder: Recorder) -> int:
        """How many the curves of its batch have."""
        return len(self._points(recorder.state.clock[LAST]))

    def close(
        self, recorder: Recorder, placed: Placed, first: int, done: int, **found: Any
    ) -> Outcome | None:
        """Of its first `done` replicates. None if they must run again."""
        plan, logged = self.plan, int(recorder.state.status[LOGGED])
        if self.make_room(recorder.state.clock[LAST], logged):
            return None
        for name in ("final_size", "finished", "duration", "peak", "peak_time"):
            found[name] = getattr(recorder.out, name)[:done]
        if plan.risk:
            found["risk"] = recorder.out.risk + done * self.is_case[self.model.shown[self.base]]
        sizes = recorder.out.group_sizes if self.groups > 1 else recorder.out.final_size[:, None]
        found["group_size"] = sizes[:done]
        if recorder.summary:
            points = self.points_of(recorder)
            exits, entries = np.moveaxis(recorder.out.flows[:points], 2, 0)
            entries[0], exits[0] = entries[0] - exits[0] + done * self.by_group, 0
            found["changes"], found["entries"] = entries - exits, entries
            by_group = found["group_tallies"] = recorder.out.group_tallies[:done, : PEAK + 1]
            np.maximum(by_group[:, PEAK], by_group[:, 0], out=by_group[:, PEAK])
            found["tallies"] = recorder.out.tallies[:done]
        if recorder.curves:
            recorder.out.changes[:, 0] += self.by_group.sum(0).astype(np.int32)
            found["curves"] = running_totals(
                recorder.out.changes[:done, :points].transpose(2, 0, 1)
            )
        more = found["more_rows"] = {}
        if recorder.observer.is_on:
            more |= {
                "shown": recorder.observer.shown[:done],
                "distance": recorder.observer.distance[:done, None],
            }
        if plan.process.contacts:
            more["start_time"] = plan.law.starts(plan.seed, first, done)
        if plan.timed:
            log = Log._make(column[:logged] for column in recorder.log)
            if (np.diff(log.row) < 0).any():  # Its replicates ran side by side.
                log = log.taken(np.argsort(log.row, kind="stable"))
            found |= history_of(plan, first, placed.rows(slice(done)), log)
        return outcome_of(plan, first, **found)


def digest(
    plan: Lowered, first: int, placed: Placed, log: Log, frozen: NDArray[np.float64], **found: Any
) -> Outcome:
    """The outcome of a whole log, in any order that keeps a node's moves in theirs."""
    buffers = RecorderBuffers(plan, placed.base)
    buffers.make_room(min(frozen.max(), plan.limit), len(log.row) * plan.timed)
    order = np.lexsort((log.time, log.row))
    recorder = buffers.open(placed, first)
    record_log(recorder, buffers.model, log.taken(order), frozen)
    outcome = buffers.close(recorder, placed, first, len(frozen), **found)
    assert outcome is not None
    return outcome
