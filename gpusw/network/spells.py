"""`every=`: cut spells, which have a start and an end, into contacts."""

import re
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks, clock, memory
from gpusw._support.calendar_parts import read_times
from gpusw._support.checks import show
from gpusw._support.clock import DAY, Place, Reading, Times
from gpusw._support.time_columns import DATE, HOURS, NUMBER, Column, TimeColumns
from gpusw.errors import GpuswError, option
from gpusw.network.contact_columns import is_duration

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": DAY}
_UNITS = {"": 1, "s": 1, "min": 60, "h": 3600, "d": DAY}
_BYTES = 60  # For each contact, while they are sorted.


def spacing(every: Any) -> float | None:
    """From a number, a timedelta, or text such as "20", "5min" or "1h"."""
    if every is None:
        return None
    if isinstance(every, timedelta | np.timedelta64):
        every = float(clock.from_values(np.array([every]), str)[0])
    elif isinstance(every, str):
        if not (found := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(s|min|h|d|)", every.strip().lower())):
            raise GpuswError(
                f"{option('every')} must be a number in the unit of the times, or for dates a span "
                f"such as '20s', '5min', '1h' or '1d'; got {show(every)}"
            )
        every = float(found[1]) * _UNITS[found[2]]
    return checks.real(option("every"), every, 1e-12, 1e18, "a time")


def _durations(
    column: Column, values: NDArray[Any], is_dated: bool, place: Place, reading: Reading
) -> Times:
    if column.kind == HOURS:
        return clock.from_values(np.char.add("1970-01-01 ", values.astype(str)), place)
    own = Reading(decimal=reading.decimal, semicolons=reading.semicolons, doubts=reading.doubts)
    lengths = clock.from_values(values, place, own)
    if not is_dated or column.kind != NUMBER:
        return lengths
    if column.unit not in _SECONDS and column.words[-1:] != ["s"]:
        reading.doubts.append(
            "took the durations as seconds; for another unit, name their column as in duration_min"
        )
    return lengths * _SECONDS.get(str(column.unit), 1)


def spell_ends(
    time: TimeColumns,
    cells: list[NDArray[Any]],
    starts: Times,
    column: Column,
    place: Place,
    reading: Reading,
) -> Times:
    """`cells` has the values of the start's columns, and last those of `column`."""
    values, is_dated = cells[-1], not time.is_number
    is_span = values.dtype.kind == "m" or isinstance(values[0], timedelta)
    if is_duration(column) or is_span or (is_dated and column.kind == NUMBER):
        ends = starts + _durations(column, values, is_dated, place, reading)
    elif column.kind == HOURS and time.roles[-1] == HOURS:  # On the day of the start, or the next.
        ends = read_times(time, [*cells[:-2], values], place, Reading(reading.form))
        ends = starts + (ends - starts) % DAY
    else:
        ends = read_times(
            TimeColumns((0,), (DATE if is_dated else NUMBER,)), [values], place, reading
        )
        if not column.name and (ends < starts).mean() > 0.5:
            reading.doubts.append(
                "took the spells' ends as durations, as most are below their starts"
            )
            ends = starts + ends
    if (early := ends < starts).any():
        raise GpuswError(
            f"{place(int(early.argmax()))}: the spell ends before it starts; mend it, or if the "
            "column holds durations, name it duration"
        )
    return ends


def cut(starts: Times, ends: Times, every: float) -> tuple[Times, NDArray[np.int64]]:
    """Each contact's time and row. A spell has one at its start, and then up to before its end."""
    rounding = 4 * np.spacing(np.maximum(np.abs(starts), np.abs(ends)))
    counts = np.maximum(np.ceil((ends - starts - rounding) / every), 1)
    memory.require(
        int(_BYTES * counts.sum()),
        f"cutting the spells into {counts.sum():,.0f} contacts",
        f"set {option('every')} higher",
    )
    rows = np.repeat(np.arange(len(starts)), counts.astype(np.int64))
    times = starts[rows] + (np.arange(len(rows)) - (counts.cumsum() - counts)[rows]) * every
    # Contacts of one moment must have the very same time, though 3 * 0.1 is not 0.3.
    return (times if every % 1 == 0 else clock.without_rounding(times)), rows
