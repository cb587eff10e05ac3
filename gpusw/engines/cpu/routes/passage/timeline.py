"""From each case's times to a batch's figures.

A kernel logs its cases' events in any order. An event is one word: its time, its kind, and its row
of the batch. The time is a step, or the bits of a float32, so the words sort as the events happen.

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
from gpusw.engines.cpu.shared.lanes import filled, numbered, read, where, write
from gpusw.engines.cpu.shared.simd import Pointer, lazy_zeros, pointers
from gpusw.engines.plan import FLOWS, Detail, Plan
from gpusw.engines.protocol import Outcome

# Kinds of event. A node that recovers just as another turns infectious is not counted with it.
RECOVERY, INFECTION, ONSET, KINDS = range(4)
_FLOW_OF = {RECOVERY: plan_flows.RECOVER, INFECTION: plan_flows.INFECT, ONSET: plan_flows.ONSET}
_ROW_BITS = 30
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
    sick: Pointer
    nodes: int  # Zero if `times` is not wanted.
    times: Pointer  # [row, node]
    eventful: bool  # Whether anything that happens when is wanted.
    events: Pointer
    tabled: bool  # Whether the table may serve.
    table: Pointer
    totals: Pointer  # [step, kind, 16 parts], of what the table has held.


class Logbook:
    """A worker's memory for logs."""

    def __init__(self, plan: Plan, events: Events) -> None:
        self.plan = plan
        self.events = events
        self.tabled = plan.detail == Detail.SUMMARY and not plan.grid and not plan.timed
        self.table = lazy_zeros(_CELLS * self.tabled + GROUP, np.int32)
        self.totals = lazy_zeros(MOST_STEPS * self.tabled * KINDS * GROUP, np.int32).reshape(
            -1, KINDS, GROUP
        )

    def open(self, rows: int) -> Log:
        plan, nodes = self.plan, self.plan.nodes * self.plan.timed
        return Log(
            limit=min(plan.limit, 1e38),
            size=np.zeros(rows, np.int32),
            end=np.zeros(rows),
            peak=np.ones(rows + GROUP, np.int32),
            sick=np.zeros(rows, np.int32),
            nodes=nodes,
            times=np.full((rows, nodes), -1, np.float32 if plan.grid else np.int32),
            eventful=plan.detail > Detail.SIZE,
            events=self.events,
            tabled=self.tabled,
            table=self.table,
            totals=self.totals,
        )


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


def _read_table(law: Law, log: Log, steps: int, lanes: int, low: int, row: int, rows: int) -> None:
    """Lane `low` is this row."""
    rising = ONSET if law.latency else INFECTION
    for i in range(0, rows if steps else 0, GROUP):
        sick = peak = filled(read(log.table, 0, GROUP), 0)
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
            peak = where(sick > peak, sick, peak)
        write(log.peak, row + i, where(inside, peak, 1))
    for cell in range((steps + 1) * KINDS * lanes if steps else 0):
        log.table[cell] = 0


# Continuous time has no table, and is spared compiling these.
table_steps = by_class(InSteps=_table_steps, InTime=lambda law, log, row, rows, lanes, cases: 0)
count_case = by_class(InSteps=_count_case, InTime=lambda *_: None)
read_table = by_class(InSteps=_read_table, InTime=lambda *_: None)
_ordinal = by_class(
    InSteps=lambda law, time: np.int64(min(time, 2.0**31 - 1)),
    InTime=lambda law, time: np.int64(np.float32(time).view(np.int32)),
)


@inline
def _add(law: Law, log: Log, logged: int, row: int, kind: int, time: float) -> int:
    log.events[logged] = _ordinal(law, time) << 32 | kind << _ROW_BITS | row
    return logged + (time <= log.limit)


@inline
def add_case(
    law: Law, log: Log, logged: int, row: int, node: int, infected: Any, latent: Any, period: Any
) -> int:
    """Log its events. Returns how many there are now."""
    if log.nodes and infected <= log.limit:
        log.times[row * log.nodes + node] = infected
    logged = _add(law, log, logged, row, INFECTION, infected)
    logged = _add(law, log, logged, row, RECOVERY, infected + latent + period)
    return _add(law, log, logged, row, ONSET, infected + latent) if law.latency else logged


class _Tally(NamedTuple):
    change: Pointer  # For each kind, to the number of infectious nodes.
    totals: Pointer  # [interval, kind], with spare intervals before the first and after the last.
    flows: Pointer  # The same by row, or empty.
    rows: int
    sick: Pointer
    peak: Pointer


@kernel
def _in_order(events: Events, stops: Events, arrays: _Tally) -> None:
    """`stops` says where each interval's events end."""
    tally, start = pointers(arrays), 0
    for interval, stop in enumerate(stops):
        for event in events[start:stop]:
            kind, row = event >> _ROW_BITS & 3, event & 2**_ROW_BITS - 1
            tally.totals[interval * KINDS + kind] += 1
            if tally.rows:
                tally.flows[(interval * KINDS + kind) * tally.rows + row] += 1
            tally.sick[row] = sick = np.int32(tally.sick[row] + tally.change[kind])
            tally.peak[row] = max(tally.peak[row], sick)
        start = stop


def last_float32(times: Any) -> Any:
    """The largest that is finite, and not above each."""
    times = np.minimum(times, 1e38)
    nearest = np.float32(times)
    return np.where(nearest > times, np.nextafter(nearest, np.float32(0)), nearest)[()]


def _stops(plan: Plan, points: NDArray[np.float64], events: Events) -> Events:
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


def outcome_of(plan: Plan, first: int, log: Log, rows: int, logged: int) -> Outcome:
    """Of the first rows of the log."""
    size, finished = log.size[:rows], log.end[:rows] <= log.limit
    if plan.detail == Detail.SIZE or not rows:
        return Outcome(first=first, final_size=size, finished=finished)
    duration = np.minimum(log.end[:rows], log.limit)
    points = plan.points(duration.max())
    curves = plan.detail >= Detail.CURVES
    memory.require(32 * len(points) * rows * curves, "these curves", "record less")
    totals = np.zeros((len(points) + 1, KINDS), np.int64)
    flows = np.zeros((len(points) + 1, KINDS, rows * curves), np.int32)
    tabled = log.totals[: len(points)]
    totals[: len(tabled)] = tabled.sum(2)
    tabled.fill(0)
    if logged:
        (events := log.events[:logged]).sort()
        tally = _Tally(
            change=np.array([-1, not plan.law.latency, 1], np.int32),
            totals=totals,
            flows=flows,
            rows=rows * curves,
            sick=log.sick,
            peak=log.peak,
        )
        _in_order(events, _stops(plan, points, events), tally)
    return Outcome(
        first=first,
        final_size=size,
        finished=finished,
        duration=duration,
        peak=log.peak[:rows],
        total_flows=_as_flows(totals),
        flows=_as_flows(flows) if curves else None,
        times=log.times[:rows] if plan.timed else None,
    )
