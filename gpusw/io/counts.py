"""Observed counts, in any of the forms that people keep them, as series from step 0 on."""

import logging
import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import arrays, checks, stamps
from gpusw._support.checks import plural, show
from gpusw._support.clock import Reading
from gpusw._support.time_columns import NUMBER, Column, is_date, time_candidates, time_in
from gpusw.errors import GpuswError, option, worded
from gpusw.io import count_tables
from gpusw.io import source as sources
from gpusw.io.count_steps import NAME_COLUMNS, Timing, steps_of, timing_of
from gpusw.io.count_tables import CountTable, counts_in

INCIDENCE, TIME = "incidence", "time"
_MOST_LISTED = 20  # Columns, in a message.
_is_cases = re.compile(r"(new|daily|weekly|n|no|of|number|reported|confirmed|cases?|count|\s)+")
_is_no_count = re.compile(r"deaths?|dead|id|age|index|row|unnamed|pop\w*|tests?|total|cum\w*|rate")


class Counts(NamedTuple):
    series: dict[str, NDArray[np.float64]]  # With NaN for a gap.
    notes: list[str]  # What was assumed.
    doubts: list[str]  # What may well be a mistake.


class _Source(NamedTuple):
    timing: Timing
    counts: dict[str, NDArray[np.float64]]  # By row.


def column_choices(columns: Any) -> dict[str, str]:
    """The column for each series, from a dict or from text such as "incidence=cases"."""
    if columns is None or isinstance(columns, Mapping):
        return {name: str(title) for name, title in (columns or {}).items()}
    texts = [columns] if isinstance(columns, str) or not np.iterable(columns) else list(columns)
    pairs = [[each.strip() for each in str(text).split("=", 1)] for text in texts]
    if not all(len(pair) == 2 and all(pair) for pair in pairs):
        raise GpuswError(
            f"{option('columns', 'series')} takes a series and its column, as in "
            f"{worded(repr({INCIDENCE: 'cases'}), 'incidence=cases')}; got {show(columns)}"
        )
    return dict(pairs)


def _place_of(title: str, table: CountTable) -> int:
    titles = [column.name for column in table.columns]
    if titles.count(checks.choice("column", title, filter(None, titles))) > 1:
        raise GpuswError(f"two columns are called {show(title)}; rename one")
    return titles.index(title)


def _named_like_series(table: CountTable, valid: list[str]) -> dict[str, str]:
    folded = {name.lower(): name for name in valid}
    found = {}
    for column in table.columns:
        if column.name in valid and not column.whole_date:
            found[column.name] = column.name
        elif (name := folded.get(column.name.lower())) and not column.names_only_a_time:
            found.setdefault(name, column.name)
    return found


def _no_series(columns: list[Column], valid: list[str]) -> GpuswError:
    """It proposes a column only if that plainly holds cases."""
    numeric = [column for column in columns if column.kind == NUMBER]
    likely = [column for column in numeric if _is_cases.fullmatch(" ".join(column.words))]
    if not likely and len(columns) == 1:
        likely = [c for c in numeric if not any(map(_is_no_count.fullmatch, c.words))]
    cause = f"no column is named like a series ({', '.join(valid)})"
    if not numeric:
        return GpuswError(
            f"{cause}, and none holds counts; if each row is a case, as in a line list, count the "
            "rows of each date, with 0 for dates that have none"
        )
    if len(likely) == 1:
        choice = show(f"{INCIDENCE}={likely[0].name}")
        return GpuswError(
            f"{cause}; if {show(likely[0].name)} is new cases, {NAME_COLUMNS} {choice}"
        )
    listed = ", ".join(show(column.name) for column in numeric[:_MOST_LISTED])
    return GpuswError(
        f"{cause}; {NAME_COLUMNS} a series and its column with = between them. The columns with "
        f"numbers are {listed}{', ...' * (len(numeric) > _MOST_LISTED)}"
    )


def _refuse_wide(table: CountTable) -> None:
    dated = [i for i, column in enumerate(table.columns) if is_date(column.name)]
    if len(dated) > 1:
        example = (
            f", or give one row of a frame, as in {{'{INCIDENCE}': frame.iloc[0, {dated[0]}:]}}"
        )
        raise GpuswError(
            f"it has {len(dated):,} dates across the top, from "
            f"{show(table.columns[dated[0]].name)}; transpose it so that each date has a "
            f"row{worded(example, '')}"
        )


def _read_table(
    table: CountTable, valid: list[str], chosen: dict[str, str], reading: Reading, notes: list[str]
) -> _Source:
    if not table.columns or not len(table.columns[0].values):
        raise GpuswError("the data have no rows; give at least one count")
    _refuse_wide(table)
    chosen, given = dict(chosen), None
    if TIME in chosen and TIME not in valid:
        title = chosen.pop(TIME)
        titles = [title] if any(c.name == title for c in table.columns) else title.split("+")
        given = time_in(table.columns, [_place_of(each.strip(), table) for each in titles])
    chosen = {checks.choice("series", name, valid): title for name, title in chosen.items()}
    named = chosen or _named_like_series(table, valid)
    places = {name: _place_of(title, table) for name, title in named.items()}
    timing = timing_of(table, places.values(), given, reading)
    timed = {i for each in time_candidates(table.columns, places.values()) for i in each.places}
    taken = {*places.values(), *timed, *timing.places}
    others = [column for i, column in enumerate(table.columns) if column.name and i not in taken]
    if not places:
        raise _no_series(others, valid)
    if others and not chosen:
        logging.getLogger("gpusw").info("left out the columns %s", show([c.name for c in others]))
    if timing.found is None and len(table.columns) > len(places):
        notes.append("no column holds dates or steps, so each row is a step")
    counts = {
        k: counts_in(table.columns[i], table.place, reading.doubts) for k, i in places.items()
    }
    for name, values in counts.items():
        for row in np.flatnonzero((values < 0) | np.isinf(values)).tolist():
            when = f", at {timing.shown(row)}" * timing.is_dated
            raise GpuswError(
                f"{table.place(row)}{when}: {name} is {values[row]:g}; give counts, and "
                f"{worded('None', 'an empty cell')} for a gap. If it corrects earlier counts, take "
                "it off those, or make it a gap"
            )
    return _Source(timing, counts)


def _is_one_table(given: Mapping[Any, Any], valid: list[str], chosen: dict[str, str]) -> bool:
    """Whether a dict holds the columns of a table, and not a series under each key."""
    if any(isinstance(v, Mapping) or arrays.is_a(v, "pandas", "Series") for v in given.values()):
        return False
    others = {name: values for name, values in given.items() if name not in valid}
    if not others or chosen:
        return bool(others)
    found = time_candidates(count_tables.of_lists(others).columns)
    return len({i for each in found for i in each.places}) == len(others)


def _sources(
    given: Any, valid: list[str], chosen: dict[str, str], reading: Reading, notes: list[str]
) -> list[_Source]:
    if isinstance(given, str | os.PathLike) or hasattr(given, "readline"):
        with stamps.reading(sources.name_of(given)):
            return [_read_table(count_tables.of_file(given), valid, chosen, reading, notes)]
    if arrays.is_a(given, "pandas", "Series"):
        table = count_tables.of_series("0" if given.name is None else str(given.name), given)
    elif arrays.is_a(given, "pandas", "DataFrame"):
        table = count_tables.of_frame(given)
    elif not isinstance(given, Mapping):
        raise GpuswError(
            "observed must be like {'incidence': [1, 0, 3]}, a DataFrame or a file; got "
            + show(given)
        )
    elif _is_one_table(given, valid, chosen):
        table = count_tables.of_lists(given)
    else:
        tables = {checks.choice("series", name, valid): values for name, values in given.items()}
        return [
            _read_table(count_tables.of_series(name, values), valid, {name: name}, reading, notes)
            for name, values in tables.items()
        ]
    return [_read_table(table, valid, chosen, reading, notes)]


def _doubt_new_cases(
    counts: NDArray[np.float64], rows: NDArray[np.int64], doubts: list[str]
) -> None:
    known = counts[~np.isnan(counts)]
    changes = np.diff(known)
    falls = int((changes < 0).sum())
    # A long series of totals may have a few corrections.
    is_rising = not falls or (len(known) > 20 and falls < len(known) / 8)
    if len(known) > 3 and is_rising and known[0] < known[-1] >= 0.95 * known.max():
        doubts.append(
            f"{INCIDENCE} {'hardly ever' if falls else 'never'} falls, so it looks like running "
            "totals, but it is fitted as new cases; if it is totals, give their differences"
        )
    if len(rows) > 2 and (gap := int(np.diff(np.sort(rows)).min())) > 1:
        doubts.append(
            f"{INCIDENCE} comes at least {plural(gap, 'step')} apart, but each count is held "
            "against the new cases of one step; if it sums all since the last, number the rows 0, "
            "1, 2"
        )


def read_counts(given: Any, valid: list[str], columns: Any, time_format: str | None) -> Counts:
    """From a file, a DataFrame, a Series or a dict. `valid` has the names of all series."""
    notes, series = list[str](), {}
    reading = Reading(time_format, form_option=option("time_format", "date_format"))
    found = _sources(given, valid, column_choices(columns), reading, notes)
    steps = steps_of([source.timing for source in found], notes, reading.doubts)
    for source, rows in zip(found, steps, strict=True):
        for name, counts in source.counts.items():
            series[name] = np.full(rows.max() + 1, np.nan)
            series[name][rows] = counts
            if name == INCIDENCE:
                _doubt_new_cases(series[name], rows, reading.doubts)
            if (counts % 1 > 0).any():
                reading.doubts.append(
                    f"observed {name} has fractions, but is held against counts of nodes"
                )
    return Counts(series, list(dict.fromkeys(notes)), list(dict.fromkeys(reading.doubts)))
