"""From `ContactSIR` and a record of contacts to their law."""

import math
from typing import Any

import numpy as np

from gpusw import rng
from gpusw._support import checks, clock, waits
from gpusw.engines.contacts.law import Course, Meetings, Record
from gpusw.errors import GpuswError
from gpusw.models.general import DurationTables, by_item
from gpusw.models.parameters import Duration
from gpusw.models.scheme import Numbered
from gpusw.models.table import EXPOSED, INFECTIOUS, SUSCEPTIBLE, Table
from gpusw.network.contacts import Timeline
from gpusw.network.core import topology_of

RANDOM = "random"


def record_of(timeline: Timeline, start: Any, loops: Any) -> Record:
    time, edges = timeline.time, topology_of(timeline.network)
    loops = checks.integer("loops", loops, 1, 10**6)
    gaps, span = np.diff(time), float(time[-1] - time[0])
    shift = span + float(gaps[gaps > 0].min()) if span else 1.0
    is_random = isinstance(start, str) and start == RANDOM
    try:
        begin = float(time[0]) if start is None or is_random else clock.moment("start", start)
    except GpuswError:
        raise GpuswError(
            f"start must be a time, a date or 'random', got {checks.show(start)}"
        ) from None
    if begin > (last := (loops - 1) * shift + time[-1]):
        raise GpuswError(
            f"start is {begin:.16g}, after the last contact at {last:.16g}; start earlier, or loop"
        )
    if begin < time[0] - span - shift:
        checks.warn(
            f"start is {begin:.16g}, long before the first contact at {time[0]:.16g}; it is a time "
            "on the contacts' own clock, so leave it out to start with them"
        )
    loop = max(int((begin - time[0]) // shift) - 1, 0)
    while (place := int(np.searchsorted(loop * shift + time, begin))) == len(time):
        loop += 1
    return Record(
        contacts=len(time),
        most_at_once=int(np.diff(np.flatnonzero(gaps), prepend=-1, append=len(gaps)).max()),
        time=time,
        edge=timeline.edge,
        ends=np.column_stack((edges.tail[timeline.edge], edges.head[timeline.edge])),
        loops=loops,
        shift=shift,
        start=begin,
        span=span * is_random,
        first=loop * len(time) + place,
    )


def time_step(table: Table, record: Record) -> float:
    """Between the points of the curves, if nobody chose them."""
    length = record.loops * record.shift + abs(record.start - record.time[0])
    stays = [move.pace.mean for move in table.moves if isinstance(move.pace, Duration)]
    if not isinstance(table.leaving(INFECTIOUS), Duration):
        return float(max(length, sum(stays)) / 100)
    return float(max(sum(stays) / 10, length / 1000))


def meetings_of(numbered: Numbered, record: Record) -> Meetings:
    table, tables = numbered.table, DurationTables()
    chances = by_item(table.leaving(SUSCEPTIBLE))
    top, stride = float(chances.max()), int(np.ptp(chances) > 0)
    fixed, which = np.array([0, math.inf]), np.full(2, -1)
    for i, pace in enumerate(map(table.leaving, (EXPOSED, INFECTIOUS))):
        if isinstance(pace, Duration):  # A table would round a fixed one.
            fixed[i], which[i] = pace.mean, -1 if pace.kind == "fixed" else tables.number(pace)
    course = Course(
        threshold=rng.threshold(top),
        scale=float(waits.scales(rng.threshold(top))[0]),
        shares=chances / top if stride else np.ones(1),
        stride=stride,
        leak=min(line.leak for line in numbered.lines),
        fixed=fixed,
        tables=tables.stacked(),
        table=which,
    )
    return Meetings(scheme=numbered.scheme, record=record, course=course)
