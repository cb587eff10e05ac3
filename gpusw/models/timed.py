"""The clock of `ContactSIR`: where its runs start in the contacts, and how times round."""

from typing import Any, Literal

import numpy as np

from gpusw._support import checks, clock
from gpusw.engines.lowering.contacts import fixed_durations
from gpusw.errors import GpuswError, worded
from gpusw.network.contacts import Timeline
from gpusw.network.core import topology_of
from gpusw.process.clocks import Record
from gpusw.process.durations import Duration
from gpusw.process.table import INFECTIOUS, Table

RANDOM = "random"


def _doubt_selection(timeline: Timeline, loops: int, is_random: bool) -> None:
    if (whole := timeline.whole) is None or timeline.keeps_whole is not None:
        return
    own = timeline.extent
    effect = "repeats sooner" if loops > 1 else "has fewer random starts" if is_random else None
    if effect and abs(own.period - whole.period) > 0.01 * whole.period:
        remedy = worded(
            "use select(mask, keep_span=True), or give keep_span=True beside where",
            "add --keep-span",
            "set network.keep_span to true",
        )
        checks.warn(
            f"this selection of contacts lasts {own.period:.10g} and the whole record "
            f"{whole.period:.10g}, so the {'shorter ' * (own.period < whole.period)}selection "
            f"{effect}; to keep the record's span, as for a closure, {remedy}"
        )


def _first_contact(timeline: Timeline, begin: float, side: Literal["left", "right"]) -> int:
    """Counted through all passes."""
    time, shift = timeline.time, timeline.extent.period
    loop = max(int((begin - time[0]) // shift) - 1, 0)
    while (place := int(np.searchsorted(loop * shift + time, begin, side))) == len(time):
        loop += 1
    return loop * len(time) + place


def _record(timeline: Timeline, loops: int, begin: float, span: float, first: int) -> Record:
    time, edges = timeline.time, topology_of(timeline.network)
    gaps = np.diff(time)
    return Record(
        contacts=len(time),
        most_at_once=int(np.diff(np.flatnonzero(gaps), prepend=-1, append=len(gaps)).max()),
        time=time,
        edge=timeline.edge,
        ends=np.column_stack((edges.tail[timeline.edge], edges.head[timeline.edge])),
        loops=loops,
        shift=timeline.extent.period,
        start=begin,
        span=span,
        first=min(first, loops * len(time)),
    )


def record_of(timeline: Timeline, start: Any, loops: Any) -> Record:
    extent, loops = timeline.extent, checks.integer("loops", loops, 1, 10**6)
    is_random = isinstance(start, str) and start == RANDOM
    try:
        begin = extent.first if start is None or is_random else clock.moment("start", start)
    except GpuswError:
        raise GpuswError(
            f"start must be a time, a date or 'random', got {checks.show(start)}"
        ) from None
    if begin > (last := (loops - 1) * extent.period + extent.last):
        raise GpuswError(
            f"start is {begin:.16g}, after the last contact at {last:.16g}; start earlier, or loop"
        )
    if begin < extent.first - extent.span - extent.period:
        checks.warn(
            f"start is {begin:.16g}, long before the first contact at {extent.first:.16g}; it is a "
            "time on the contacts' own clock, so leave it out to start with them"
        )
    _doubt_selection(timeline, loops, is_random)
    first = _first_contact(timeline, begin, "left")
    return _record(timeline, loops, begin, extent.span * is_random, first)


def record_after(timeline: Timeline, times: clock.Times, rounding: float, loops: Any) -> Record:
    """For runs that go on from these times. The contacts of those very times have been used."""
    loops = checks.integer("loops", loops, 1, 10**6)
    _doubt_selection(timeline, loops, is_random=False)
    begin = float(times.min())
    first = _first_contact(timeline, begin + rounding, "right")
    return _record(timeline, loops, begin, float(np.ptp(times)), first)


def rounding_of(table: Table, record: Record) -> float:
    """How far apart two sums of times may lie and still be one moment. Whole numbers are exact."""
    given = np.array([record.start, record.shift, *fixed_durations(table)])
    if not (record.span or (given % 1).any() or (record.time % 1).any()):
        return 0.0
    largest = np.abs(record.time[[0, -1]]).max() + record.loops * record.shift + np.abs(given).sum()
    gaps = np.diff(record.time)
    return float(min(8 * np.spacing(largest), gaps[gaps > 0].min(initial=1) / 4))


def time_step(table: Table, record: Record) -> float:
    """Between the points of the curves, if nobody chose them."""
    length = record.loops * record.shift + abs(record.start - record.time[0])
    stays = [move.intensity.mean for move in table.moves if isinstance(move.intensity, Duration)]
    if not isinstance(table.leaving(INFECTIOUS), Duration):
        return float(max(length, sum(stays)) / 100)
    return float(max(sum(stays) / 10, length / 1000))
