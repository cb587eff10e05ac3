"""From each case's times to a batch's figures.

A kernel logs its cases' events in any order. An event is one word: its time, its kind, its node's
group, and its row of the batch. The time is a step, or the bits of a float32, so the words sort as
the events happen.

For a summary of not too many steps there is a shorter way: the kernel counts the events of some
rows in `Log.table`, which is [step, kind, lane], and then reads it off. It is zero in between.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import memory
from gpusw._support.jit import by_class, inline, kernel
from gpusw.engines import plan as plan_flows
from gpusw.engines.cpu.routes.passage.draws import GROUP, Law
from gpusw.engines.cpu.shared.bits import peak_key, peak_of
from gpusw.engines.cpu.shared.by_node import ByNode, NodeCounts, flow_groups
from gpusw.engines.cpu.shared.lanes import filled, numbered, read, where, write
from gpusw.engines.cpu.shared.simd import Pointer, lazy_zeros, pointers
from gpusw.engines.cpu.shared.worker import Worker
from gpusw.engines.flows import from_flows
from gpusw.engines.outcome import Outcome, outcome_of
from gpusw.engines.plan import BY_NODE, FLOWS, HISTORY, Detail, Lowered, Output
from gpusw.engines.starts import Picked
from gpusw.process.definition import Stream

# Kinds of event. A node that recovers just as another turns infectious is not counted with it.
RECOVERY, INFECTION, ONSET, KINDS = range(4)
_FLOW_OF = {RECOVERY: plan_flows.RECOVER, INFECTION: plan_flows.INFECT, ONSET: plan_flows.ONSET}
_ROW_BITS = 15
_KIND_SHIFT = 30
MOST_ROWS = MOST_GROUPS = 1 << _ROW_BITS
_MOST_TABLED_GROUPS = 1024
_CELLS_A_CASE = 200  # Up to here, a table is cheaper than sorting.
AT_ONCE = 1 << 17  # Events that are worth a tally.
_CELLS = 1 << 21
MOST_STEPS = 1 << 13
Events = NDArray[np.int64]


class Log(NamedTuple):
    limit: float
    size: Pointer  # For each row.
    end: Pointer  # For each row, the time of its last event, even if that is past the limit.
    peak: Pointer
    peak_time: Pointer  # As in an event.
    sick: Pointer
    nodes: int  # Zero if `times` is not wanted.
    times: Pointer  # [row, node]
    eventful: bool  # Whether anything that happens when is wanted.
    events: Pointer
    tabled: bool  # Whether the table may serve.
    table: Pointer
    totals: Pointer  # [step, kind, 16 parts], of what the table has held.
    groups: int
    group: Pointer
    group_totals: Pointer  # The same as [step, group, kind]. The last step takes what never comes.


class PassageWorker(Worker):
    """A route that logs its cases here."""

    streams = Stream.PASSAGE
    fills = Output.SUMMARY | Output.CURVES | BY_NODE | HISTORY

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        return super().serves(plan) and flow_groups(plan) <= MOST_GROUPS


class LogBuffers:
    """A worker's memory for logs."""

    def __init__(self, plan: Lowered, events: Events) -> None:
        self.plan = plan
        self.events = events
        self.node_counts = NodeCounts(plan)
        self.groups = flow_groups(plan)
        self.tabled = plan.detail == Detail.SUMMARY and not plan.grid and not plan.timed
        self.tabled &= self.groups <= _MOST_TABLED_GROUPS
        steps = (MOST_STEPS + 1) * (self.tabled and self.groups > 1)
        self.group_totals = lazy_zeros(steps * self.groups * KINDS, np.int32).reshape(
            steps, self.groups, KINDS
        )
        self.table = lazy_zeros(_CELLS * self.tabled + GROUP, np.int32)
        self.totals = lazy_zeros(MOST_STEPS * self.tabled * KINDS * GROUP, np.int32).reshape(
            -1, KINDS, GROUP
        )

    def open(self, rows: int) -> tuple[Log, ByNode]:
        by_node = self.node_counts.open(rows)
        plan, nodes = self.plan, self.plan.nodes * self.plan.timed
        log = Log(
            limit=min(plan.limit, 1e38),
            size=np.zeros(rows, np.int32),
            end=np.zeros(rows),
            peak=np.ones(rows + GROUP, np.int32),
            peak_time=np.zeros(rows + GROUP, np.int32),
            sick=np.zeros(rows, np.int32),
            nodes=nodes,
            times=np.full((rows, nodes), -1, np.float32 if plan.grid else np.int32),
            eventful=plan.detail > Detail.SIZE,
            events=self.events,
            tabled=self.tabled,
            table=self.table,
            totals=self.totals,
            groups=self.groups,
            group=by_node.group,
            group_totals=self.group_totals,
        )
        return log, by_node


def _table_steps(law: Law, log: Log, row: int, rows: int, lanes: int, cases: int) -> int:
    """Once these rows have their ends: the table's steps, or 0 if it does not serve.

    It has one step more, for events that are past the limit or never come.
    """
    last = 0.0
    for i in range(row, row + rows):
        last = max(last, min(log.end[i], log.limit))
    cells = (last + 2) * KINDS * lanes
    fits = last < MOST_STEPS and cells <= min(_CELLS, _CELLS_A_CASE * cases)
    return int(last) + 1 if log.tabled and fits else 0


def _count_case(
    law: Law, log: Log, steps: int, lanes: int, lane: int, infected: Any, latent: Any, period: Any
) -> None:
    """In the table."""
    times = infected + latent + period, infected, infected + latent
    for kind in range(KINDS):
        if kind != ONSET or law.latency:
            log.table[(int(min(times[kind], steps)) * KINDS + kind) * lanes + lane] += 1


def _count_in_group(
    law: Law, log: Log, steps: int, node: int, infected: Any, latent: Any, period: Any
) -> None:
    times = infected + latent + period, infected, infected + latent
    for kind in range(KINDS):
        if kind != ONSET or law.latency:
            step = int(times[kind]) if times[kind] < steps else MOST_STEPS
            log.group_totals[(step * log.groups + log.group[node]) * KINDS + kind] += 1


def _read_table(law: Law, log: Log, steps: int, lanes: int, low: int, row: int, rows: int) -> None:
    """Lane `low` is this row."""
    rising = ONSET if law.latency else INFECTION
    for i in range(0, rows if steps else 0, GROUP):
        sick = peak = peak_time = filled(read(log.table, 0, GROUP), 0)
        inside = numbered(sick) < rows - i
        for step in range(steps):
            at = step * KINDS * lanes + low + i
            for kind in range(KINDS):
                if kind != ONSET or law.latency:
                    counts = where(inside, read(log.table, at + kind * lanes, GROUP), 0)
                    spot = (step * KINDS + kind) * GROUP
                    write(log.totals, spot, read(log.totals, spot, GROUP) + counts)
                    sick = sick + counts if kind == rising else sick
                    sick = sick - counts if kind == RECOVERY else sick
            peak_time = where(sick > peak, step, peak_time)
            peak = where(sick > peak, sick, peak)
        write(log.peak, row + i, where(inside, peak, 1))
        write(log.peak_time, row + i, where(inside, peak_time, 0))
    for cell in range((steps + 1) * KINDS * lanes if steps else 0):
        log.table[cell] = 0


# Continuous time has no table, and is spared compiling these.
table_steps = by_class(InSteps=_table_steps, InTime=lambda law, log, row, rows, lanes, cases: 0)
count_case = by_class(InSteps=_count_case, InTime=lambda *_: None)
count_in_group = by_class(InSteps=_count_in_group, InTime=lambda *_: None)
read_table = by_class(InSteps=_read_table, InTime=lambda *_: None)
_ordinal = by_class(
    InSteps=lambda law, time: np.int64(min(time, 2.0**31 - 1)),
    InTime=lambda law, time: np.int64(np.float32(time).view(np.int32)),
)


@inline
def _add(law: Law, log: Log, logged: int, row: int, kind: int, time: float) -> int:
    log.events[logged] = _ordinal(law, time) << 32 | kind << _KIND_SHIFT | row
    return logged + (time <= log.limit)


@inline
def add_case(
    law: Law, log: Log, logged: int, row: int, node: int, infected: Any, latent: Any, period: Any
) -> int:
    """Log its events. Returns how many there are now."""
    if log.nodes and infected <= log.limit:
        log.times[row * log.nodes + node] = infected
    if log.groups > 1:
        row |= log.group[node] << _ROW_BITS
    logged = _add(law, log, logged, row, INFECTION, infected)
    logged = _add(law, log, logged, row, RECOVERY, infected + latent + period)
    return _add(law, log, logged, row, ONSET, infected + latent) if law.latency else logged


class _Tally(NamedTuple):
    change: Pointer  # For each kind, to the number of infectious nodes.
    totals: Pointer  # [interval, kind, group], with a spare interval at each end.
    groups: int
    flows: Pointer  # [interval, kind, row], or empty.
    rows: int
    sick: Pointer
    peak: Pointer  # As a `peak_key`.


@kernel
def _in_order(events: Events, stops: Events, arrays: _Tally) -> None:
    """`stops` says where each interval's events end."""
    tally, start = pointers(arrays), 0
    for interval, stop in enumerate(stops):
        for event in events[start:stop]:
            kind, row = event >> _KIND_SHIFT & 3, event & MOST_ROWS - 1
            group = event >> _ROW_BITS & MOST_GROUPS - 1
            tally.totals[(interval * KINDS + kind) * tally.groups + group] += 1
            if tally.rows:
                tally.flows[(interval * KINDS + kind) * tally.rows + row] += 1
            tally.sick[row] = sick = np.int32(tally.sick[row] + tally.change[kind])
            tally.peak[row] = max(tally.peak[row], peak_key(np.int64(sick), event >> 32))
        start = stop


def last_float32(times: Any) -> Any:
    """The largest that is finite, and not above each."""
    times = np.minimum(times, 1e38)
    nearest = np.float32(times)
    return np.where(nearest > times, np.nextafter(nearest, np.float32(0)), nearest)[()]


def _stops(plan: Lowered, points: NDArray[np.float64], events: Events) -> Events:
    if plan.grid:
        points = last_float32(points).view(np.int32)
    return np.append(np.searchsorted(events, points.astype(np.int64) + 1 << 32), len(events))


def _as_flows(counts: NDArray[Any]) -> NDArray[Any]:
    """From [interval, kind, ...]. Sources are in the spare first interval, and are no flow."""
    flows = np.zeros((len(counts) - 2, FLOWS, *counts.shape[2:]), counts.dtype)
    for kind, flow in _FLOW_OF.items():
        flows[:, flow] = counts[1:-1, kind]
    flows[:1, plan_flows.RECOVER] += counts[0, RECOVERY]  # A period can round to 0.
    return flows


def from_log(
    plan: Lowered, first: int, picked: Picked, log: Log, by_node: ByNode, rows: int, logged: int
) -> Outcome:
    """Of the first rows of the log."""
    found = {
        "final_size": log.size[:rows],
        "finished": log.end[:rows] <= log.limit,
        "risk": by_node.risk,
        "group_size": by_node.group_size[:rows],
    }
    if plan.detail == Detail.SIZE:
        return outcome_of(plan, first, **found)
    duration = np.minimum(log.end[:rows], log.limit)
    points = plan.points(duration.max(initial=0))
    curves = plan.detail >= Detail.CURVES
    memory.require(32 * len(points) * rows * curves, "these curves", "record less")
    totals = np.zeros((len(points) + 1, KINDS, log.groups), np.int64)
    flows = np.zeros((len(points) + 1, KINDS, rows * curves), np.int32)
    parts, by_group = log.totals[: len(points)], log.group_totals[:MOST_STEPS][: len(points)]
    tabled = by_group.swapaxes(1, 2) if log.groups > 1 else parts.sum(2, keepdims=True)
    totals[: len(tabled)] = tabled
    parts[:] = by_group[:] = 0
    if logged:
        (events := log.events[:logged]).sort()
        tally = _Tally(
            change=np.array([-1, not plan.law.latency, 1], np.int32),
            totals=totals,
            groups=log.groups,
            flows=flows,
            rows=rows * curves,
            sick=log.sick,
            peak=peak_key(log.peak.astype(np.int64), log.peak_time.astype(np.int64)),
        )
        _in_order(events, _stops(plan, points, events), tally)
        log.peak[:], log.peak_time[:] = peak_of(tally.peak)
    return from_flows(
        plan,
        first,
        picked,
        duration=duration,
        peak=log.peak[:rows],
        peak_time=log.peak_time[:rows].view(np.float32 if plan.grid else np.int32),
        total_flows=_as_flows(totals).swapaxes(1, 2),
        flows=_as_flows(flows),
        infection_time=log.times[:rows],
        **found,
    )
