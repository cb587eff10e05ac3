"""The step of each row of counts: which columns are the time, and how long a step is."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import clock
from gpusw._support.calendar_parts import read_times, unit_of
from gpusw._support.checks import plural, show
from gpusw._support.clock import DAY, Reading, Times
from gpusw._support.time_columns import DATE, NUMBER, TEXT, Column, TimeColumns, time_candidates
from gpusw.errors import GpuswError, marked, worded
from gpusw.io.count_tables import CountTable

Steps = NDArray[np.int64]
NAME_COLUMNS = worded("set columns to", "add --series")
_MOST_STEPS = 10**6
_LATEST_START = 1000
_is_called_date = re.compile(r"(?i)(\w+[ _])?dates?").fullmatch
_PERIODS = {"week": "year", "day": "month"}


class Timing(NamedTuple):
    """When the rows of one table were counted."""

    table: CountTable
    found: TimeColumns | None  # None if each row is a step.
    times: Times  # Steps; or if they are dated, seconds.

    @property
    def is_dated(self) -> bool:
        return self.found is not None and not self.found.is_number

    @property
    def places(self) -> tuple[int, ...]:
        return self.found.places if self.found else ()

    def shown(self, row: int) -> str:
        cells = (self.table.columns[i].values[row] for i in self.places)
        return " ".join(re.sub(r"[ T]00:00:00[.0]*$", "", str(cell)) for cell in cells)


class _Repeated(GpuswError):
    """Two rows have the same time."""


def _keys_of_long_table(timing: Timing) -> list[Column]:
    """The columns that tell apart the rows of one time, as a region does; words first."""
    rows, keys = len(timing.times), []
    for i, column in enumerate(timing.table.columns):
        texts = column.values.astype(str).tolist()
        is_key = len(set(zip(timing.times.tolist(), texts, strict=True))) == rows
        if is_key and len(set(texts)) <= rows / 2 and i not in timing.places:
            keys.append(column)
    return sorted(keys, key=lambda column: column.kind != TEXT)


def _repeat(timing: Timing, row: int, series: Collection[int]) -> GpuswError:
    columns, cause = timing.table.columns, f"{timing.table.place(row)}: "
    cause += f"{show(timing.shown(row))} comes twice"
    others = [c for i, c in enumerate(columns) if i not in timing.places]
    counted = re.compile(r"cases?|counts?|n|new|total|value|number|incidence|deaths?|confirmed")
    has_counts = series or any(counted.fullmatch(word) for c in others for word in c.words)
    if has_counts and (keys := _keys_of_long_table(timing)):
        name, value = keys[0].name, keys[0].sample[:1].tolist()[0]
        example = worded(f", as in frame[frame[{show(name)}] == {show(value)}]", ", in a new file")
        return _Repeated(
            f"{cause}, as it is a long table with rows for each value in its column {show(name)}; "
            f"keep the rows of one value{example}, or give each value a column"
        )
    if not has_counts:
        return _Repeated(
            f"{cause}, as in a line list with a row for each case; count the rows of each date, "
            "with 0 for dates that have none, and give those counts as incidence"
        )
    return _Repeated(f"{cause}; give each time one row, with the sum if they count different cases")


def _as_steps(timing: Timing, doubts: list[str]) -> Timing:
    """Numbers are steps as they stand, unless they start again as the weeks of a year do."""
    table, times = timing.table, timing.times
    column = table.columns[timing.found.places[0]] if timing.found else None
    for i in np.flatnonzero((times % 1 != 0) | (times < 0) | (times > _MOST_STEPS)).tolist():
        raise GpuswError(
            f"{table.place(i)}: {show(timing.shown(i))} is no whole step; give steps from 0 to "
            f"{_MOST_STEPS:,}, or dates such as 1978-01-22"
        )
    if times.min() > _LATEST_START:
        raise GpuswError(
            f"{table.place(0)}: the steps begin at {times.min():.0f}, which looks like a date kept "
            "as a number; write dates such as 1978-01-22, or count the steps from 0"
        )
    last = {"week": (52, 53), "day": (28, 29, 30, 31)}.get(str(column and column.part), ())
    gaps = np.diff(np.unique(times))
    if column and times.max() in last and (len(gaps) + 1 < len(times) or gaps.max(initial=0) > 14):
        joined = clock.unwrapped(times, times.max(), _PERIODS[str(column.part)], doubts)
        if joined is not times:
            return timing._replace(times=joined - joined.min())
    if times.min() > max(len(times), 7):
        doubts.append(
            f"the steps begin at {times.min():.0f}, so the outbreak is taken to begin that long "
            "before the data; count them from 0 if it did not"
        )
    return timing


def _is_unix(column: Column) -> bool:
    return column.mostly_within(1e9, 2.2e9)


def _read(table: CountTable, found: TimeColumns, reading: Reading) -> Timing:
    columns = [table.columns[i] for i in found.places]
    for column in (each for each in columns if each.missing.any()):
        raise GpuswError(
            f"{table.place(int(column.missing.argmax()))} has no time in the column "
            f"{show(column.name)}; fill or remove that row"
        )
    if found.is_number and (reading.form or columns[0].kind != NUMBER or _is_unix(columns[0])):
        found = found._replace(roles=(DATE,))
    elif found.is_number and columns[0].values.dtype.kind not in "iuf":
        for i, value in enumerate(columns[0].values.tolist()):
            if not re.search(r"\d", str(value)):
                raise GpuswError(
                    f"{table.place(i)}: {show(str(value))} is no step; mend or remove the row"
                )
    times = read_times(found, [column.values for column in columns], table.place, reading)
    timing = Timing(table, found, times)
    return timing if timing.is_dated else _as_steps(timing, reading.doubts)


def _require_no_calendar(timing: Timing, series: Collection[int]) -> None:
    """Weeks that start again each year are no steps, even if the two do not make dates."""
    columns = timing.table.columns
    for i, column in enumerate(columns):
        is_year = column.unit == "year" and column.names_only_a_time and i not in series
        if is_year and len(column.numbers) == len(timing.times):
            years = column.numbers[np.argsort(timing.times)]
            if i not in timing.places and (np.diff(years[~np.isnan(years)]) < 0).any():
                raise GpuswError(
                    f"the columns {show(column.name)} and {show(columns[timing.places[0]].name)} "
                    "do not make dates; mend or remove the rows in which they do not, such as a "
                    "total"
                )


def _read_distinct(
    table: CountTable, found: TimeColumns, series: Collection[int], reading: Reading
) -> Timing:
    own = replace(reading, doubts=[])  # They count only if these columns are taken.
    timing = _read(table, found, own)
    if not timing.is_dated:
        _require_no_calendar(timing, series)
    firsts = np.unique(timing.times, return_index=True)[1]
    if len(firsts) < len(timing.times):
        raise _repeat(timing, int(np.setdiff1d(np.arange(len(timing.times)), firsts)[0]), series)
    reading.doubts.extend(own.doubts)
    return timing


def _counts_along(column: Column) -> bool:
    """Whether its numbers are distinct and mostly evenly spaced, as steps are and counts seldom."""
    gaps = np.diff(np.sort(column.numbers))
    return bool(len(gaps) and gaps.min() > 0 and gaps.sum() <= 1.5 * gaps.min() * len(gaps))


def _candidates(table: CountTable, series: Collection[int], form: str | None) -> list[TimeColumns]:
    columns, found = table.columns, []
    for each in time_candidates(columns, series):
        column = columns[each.places[0]]
        is_constant = len(set(column.sample.tolist())) == 1 < len(column.sample)
        if each.roles == (DATE,) and is_constant and not _is_called_date(column.name):
            continue  # Such as the date of a download.
        is_cyclic = column.words[-3:] == ["day", "of", "week"]
        if each.is_number and (is_cyclic or (column.unit == "year" and not _counts_along(column))):
            continue
        if each.roles in (("year",), ("month",)) and len(set(column.sample)) < len(column.sample):
            continue  # The rows are finer than that.
        is_likely = column.names_only_a_time or (column.ends_in_a_time and _counts_along(column))
        if not each.is_number or is_likely:
            found.append(each)
    found.sort(key=lambda each: not _is_called_date(columns[each.places[0]].name))
    if table.keys is not None:
        found.append(TimeColumns((table.keys,), (NUMBER,)))
    if not found and form is not None:
        worded_places = (i for i, c in enumerate(columns) if c.kind == TEXT and i not in series)
        found += [TimeColumns((i,), (DATE,)) for i in worded_places][:1]
    return found


def _doubt_undated(table: CountTable, series: Collection[int], doubts: list[str]) -> None:
    doubts.extend(table.doubts)
    for i, column in enumerate(table.columns):
        if i in series or not column.name or column.kind not in (NUMBER, TEXT):
            continue
        is_row_number = column.kind == NUMBER and (np.diff(column.numbers) == 1).all()
        is_dated = column.kind == TEXT and re.search(r"\d[-/.]\d", str(column.sample[0]))
        if (
            is_dated
            or _is_unix(column)
            or (len(column.sample) > 2 and _counts_along(column) and not is_row_number)
        ):
            doubts.append(
                f"each row is a step, though the column {show(column.name)} may hold times; if it "
                f"does, {NAME_COLUMNS} {show('time=' + column.name)}"
            )


def _among_rivals(timing: Timing, rivals: list[TimeColumns], reading: Reading) -> Timing:
    """Other dates that disagree are named. Numbered days that agree say where step 0 lies."""
    table, chosen = timing.table, timing.found
    assert chosen is not None
    for found in rivals if timing.is_dated else ():
        try:
            other = _read(table, found, replace(reading, doubts=[]))
        except GpuswError:
            continue
        if found.is_number and not _is_called_date(table.columns[chosen.places[0]].name):
            if any(not np.ptp(timing.times - other.times * DAY * unit) for unit in (1, 7)):
                return other
        elif found.roles == chosen.roles == (DATE,) and np.ptp(timing.times - other.times):
            reading.doubts.append(
                f"took the time from the {chosen.named(table.columns)}, though the "
                f"{found.named(table.columns)} has other dates; for those, {NAME_COLUMNS} "
                + show(f"time={table.columns[found.places[0]].name}")
            )
    return timing


def timing_of(
    table: CountTable, series: Collection[int], given: TimeColumns | None, reading: Reading
) -> Timing:
    """`series` are the places of the columns that are known to hold counts."""
    if given is not None:
        return _read_distinct(table, given, series, reading)
    candidates, failure = _candidates(table, series, reading.form), None
    for place, found in enumerate(candidates):
        try:
            timing = _read_distinct(table, found, series, reading)
        except GpuswError as error:
            failure = failure or error
            is_doubt = isinstance(error, clock.AmbiguousDates)
            settles = is_doubt and any(len(each.places) == 3 for each in candidates[place + 1 :])
            if _is_called_date(table.columns[found.places[0]].name) and not settles:
                break
            continue
        if failure and not (isinstance(failure, clock.AmbiguousDates) and timing.is_dated):
            if timing.is_dated:
                break
            reading.doubts.append(
                f"took the time from the {found.named(table.columns)}, and left out the "
                f"{candidates[0].named(table.columns)}: {marked(failure)}"
            )
        return _among_rivals(timing, candidates[place + 1 :], reading)
    if failure:
        raise failure
    _doubt_undated(table, series, reading.doubts)
    return Timing(table, None, np.arange(len(table.columns[0].values), dtype=np.float64))


def _dated_steps(timings: Sequence[Timing]) -> tuple[Times, str]:
    """Of all their rows in turn, from the first date; and the length of a step."""
    seconds = np.concatenate([timing.times for timing in timings])
    units = {unit_of(timing.found) for timing in timings if timing.found}
    if units in ({"month"}, {"year"}):
        # From the middle of each, as months with no year may be a day off.
        moments = (seconds + 14 * DAY).astype("datetime64[s]")
        periods = moments.astype("datetime64[M]" if units == {"month"} else "datetime64[Y]")
        return (periods - periods.min()).astype(np.float64), f"a {units.pop()}"
    days = (seconds - seconds.min()) / DAY
    distinct = len(np.unique(seconds))
    # An hour off is summer time.
    by_day = np.rint(days) if (np.abs(days - np.rint(days)) < 0.05).all() else seconds // DAY
    if len(timings) == 1 and len(np.unique(by_day)) < distinct:
        gap = float(np.gcd.reduce(np.rint(days * DAY).astype(np.int64))) or 1.0
        length = plural(int(gap // 3600), "hour") if gap % 3600 == 0 else plural(int(gap), "second")
        return days * DAY / gap, length
    by_day -= by_day.min()
    if units == {"week"} or (distinct > 2 and not (by_day % 7).any()):
        return by_day / 7, "a week"
    return by_day, "a day"


def steps_of(timings: Sequence[Timing], notes: list[str], doubts: list[str]) -> list[Steps]:
    """Dated tables share one calendar, whose first date is step 0."""
    dated, length = [timing for timing in timings if timing.is_dated], None
    steps = {id(timing): timing.times for timing in timings}
    for timing in timings:
        named = timing.found and timing.found.named(timing.table.columns)
        if timing.found and timing.found.is_number:
            notes.append(f"the numbers in the {named} are the steps")
            unit = timing.table.columns[timing.found.places[0]].unit
            length = f"a {unit}" if unit in ("week", "month", "year") else length
    if dated:
        joined, length = _dated_steps(dated)
        if joined.max() > _MOST_STEPS:
            raise GpuswError(
                f"the dates span over {_MOST_STEPS:,} steps of {length}; give one count for each "
                "day, or number the steps"
            )
        ends = np.cumsum([len(timing.times) for timing in dated])
        steps |= dict(zip(map(id, dated), np.split(joined, ends[:-1]), strict=True))
        first = min(dated, key=lambda timing: timing.times.min())
        assert first.found is not None
        notes.append(
            f"the time is from the {first.found.named(first.table.columns)}: the data begin at "
            f"{first.shown(int(first.times.argmin()))}, and a step is {length}"
        )
        if len(dated) < len(timings):
            notes.append("the series with no dates begin at that date too")
    if length not in (None, "a day"):
        doubts.append(
            f"a step is now {length}, as the data count time so; the model's chances, rates and "
            "periods, given or fitted, are for steps of that length"
        )
    return [np.rint(steps[id(timing)]).astype(np.int64) for timing in timings]
