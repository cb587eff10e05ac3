"""Which columns of a table of contacts hold the time, the two people, and the end of a spell."""

import itertools
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusw._support.calendar_parts import read_times
from gpusw._support.checks import plural, show
from gpusw._support.clock import Reading
from gpusw._support.time_columns import (
    DATE,
    DIGITS,
    EMPTY,
    HOURS,
    NUMBER,
    TEXT,
    Column,
    TimeColumns,
    time_candidates,
    time_in,
)
from gpusw.errors import GpuswError, option, worded
from gpusw.network.roles import End, joined_columns, listed_columns, named_ends, plain_name

# Names of a time, the surest first. A column of dates under another name comes before the last.
_TIMES = ("t|ts|time|timestamp|datetime", ".*time.*|unix.*", ".*date|step|tick|seconds?|when")
_CLOCK_WORD = "(t|ts|time|timestamp|date|datetime|day|step|at|s|sec|ms|contact|event)*"
_is_start = re.compile(
    f"{_CLOCK_WORD}(start(ed)?|begin|onset|from|in|entry){_CLOCK_WORD}|t1"
).fullmatch
_is_end = re.compile(
    f"{_CLOCK_WORD}(end(ed)?|stop|finish|offset|terminus|until|to|out|exit){_CLOCK_WORD}|t2"
).fullmatch
_is_duration = re.compile(
    r".*duration.*|dur|dt|deltat|length(s|sec|min)?|(min(ute)?|sec(ond)?|hour)s"
).fullmatch
_is_layer = re.compile(r"layers?(id|name)?|setting").fullmatch
_is_weight = re.compile(r"weights?|count|n(um)?contacts").fullmatch
_is_row_number = re.compile(r"index|row|id|edgeid|unnamed\d*").fullmatch
_SWITCHES = {"+", "-", "up", "down", "on", "off", "conn", "connect", "disconnect"}
_NAME_THEM = f"set {option('columns')} to the time's and the two people's"
_CUT_THEM = f"set {option('every')}, which cuts spells into contacts that far apart"


class Layout(NamedTuple):
    time: TimeColumns
    first: End
    second: End
    end: int | None = None  # The place of a spell's end or duration, if spells are to be cut.


class Choices(NamedTuple):
    """What the reader's options say."""

    columns: Any = None
    cuts_spells: bool = False
    has_format: bool = False
    filtered: Collection[int] = ()  # The places that `where` tests.
    # For text with no names: the place of the time, as the values of all rows suggest it.
    time_by_values: Callable[[list[int]], int] | None = None


def is_duration(column: Column) -> bool:
    return bool(_is_duration(plain_name(column.name)))


def _distinct(column: Column) -> set[str]:
    return set(column.sample.astype(str).tolist())


def _is_switch(column: Column) -> bool:
    return {value.lower() for value in _distinct(column)} <= _SWITCHES


def _overlap(a: Column, b: Column) -> float:
    return len(_distinct(a) & _distinct(b)) / max(len(_distinct(a) | _distinct(b)), 1)


def _never_before(start: Column, end: Column) -> bool:
    if start.kind != end.kind or len(start.sample) != len(end.sample):
        return False
    return start.kind in (DATE, HOURS) or bool((end.numbers >= start.numbers).all())


def _two_moments(columns: Sequence[Column]) -> tuple[int, int] | None:
    """Two dates, or two times of day, that are written alike and differ: a start and an end."""
    for a, b in itertools.pairwise(range(len(columns))):
        first, second = (columns[i].sample.astype(str) for i in (a, b))
        if columns[a].kind == columns[b].kind in (DATE, HOURS) and not np.array_equal(
            first, second
        ):
            is_alike = first[0].count(":") == second[0].count(":")
            if is_alike and not any(column.names_a_time for column in columns[a : b + 1]):
                return a, b
    return None


def _named_spell(columns: Sequence[Column]) -> tuple[int | None, list[int]]:
    """The place of a start, if one is named; and those of ends and durations, the ends first."""
    timed = {i: plain_name(c.name) for i, c in enumerate(columns) if c.kind not in (TEXT, EMPTY)}
    starts, ends = ([i for i in timed if test(timed[i])] for test in (_is_start, _is_end))
    if len(columns) < 4:
        return None, []
    if starts and ends and {timed[starts[0]], timed[ends[0]]} in ({"start", "end"}, {"from", "to"}):
        # These may also name the two people.
        rest = [i for i in range(len(columns)) if i not in (starts[0], ends[0])]
        are_people = not named_ends([columns[i].name for i in rest], surely=True) and (
            not _never_before(columns[starts[0]], columns[ends[0]])
            or (columns[starts[0]].kind == NUMBER and any(columns[i].names_a_time for i in rest))
        )
        starts, ends = ([], []) if are_people else (starts, ends)
    if not ends and (pair := _two_moments(columns)):
        starts, ends = [pair[0]], [pair[1]]
    durations = [i for i in timed if is_duration(columns[i])]
    if not starts and not time_candidates(columns, ends + durations):
        durations = [i for i in durations if not columns[i].names_only_a_time]  # It is the time.
    return (starts[0] if starts and ends + durations else None), ends + durations


def _rank(found: TimeColumns, columns: Sequence[Column]) -> float:
    name = plain_name(columns[found.places[0]].name)
    if len(found.places) > 1:
        return -1 if found.roles[-1] == HOURS else 1.5
    ranks = (rank for rank, pattern in enumerate(_TIMES) if re.fullmatch(pattern, name))
    return next(ranks, 3 + found.is_number + (found.is_number and name != "day"))


def _follows(found: TimeColumns, other: TimeColumns, columns: Sequence[Column]) -> bool:
    """Whether the other time never falls as this one rises."""
    used = [columns[i] for i in (*found.places, *other.places)]
    rows = np.flatnonzero(~np.any([column.missing for column in used], 0))[:2000]
    try:
        first, second = (
            read_times(each, [columns[i].values[rows] for i in each.places], str, Reading())
            for each in (found, other)
        )
    except (GpuswError, IndexError):
        return True  # Unreadable dates say nothing against a time that can be read.
    second = second[np.lexsort((second, first))]
    falls = np.diff(second)[np.diff(second) < 0]
    # Days of a month or a week go from their last to their first.
    return not len(falls) or (len(set(second)) > 2 and bool((falls == -np.ptp(second)).all()))


def _find_time(
    columns: Sequence[Column], taken: Collection[int], doubts: list[str]
) -> tuple[TimeColumns | None, set[int]]:
    """Also the places of all columns that tell a time."""
    found = time_candidates(columns, taken)
    found += [
        TimeColumns((i,), (NUMBER,))
        for i, column in enumerate(columns)
        if i not in taken and not any(i in each.places for each in found)
        if column.kind == NUMBER and _rank(TimeColumns((i,), (NUMBER,)), columns) < len(_TIMES)
    ]
    found = [each for each in found if each.roles != (DIGITS,) or columns[each.places[0]].name]
    found.sort(key=lambda each: _rank(each, columns))
    if not found:
        return None, set()
    time, *others = found
    for other in (each for each in others if not set(each.places) & set(time.places)):
        is_rival = _rank(other, columns) == _rank(time, columns)
        is_dated = not other.is_number or columns[other.places[0]].unit == "day"
        if not (is_rival or is_dated) or _follows(time, other, columns):
            continue
        if is_rival:
            raise GpuswError(
                f"either its {time.named(columns)} or its {other.named(columns)} may be the time; "
                + _NAME_THEM
            )
        doubts.append(
            f"took the time from its {time.named(columns)}, which is in another order than the "
            f"{other.named(columns)}; if both make up the time, join them in one column"
        )
    return time, {i for each in found for i in each.places}


def _likely_people(columns: Sequence[Column], places: list[int]) -> tuple[int, int] | None:
    """The first two that share values, or that are the only ones of their kind."""
    able = [i for i in places if columns[i].kind in (NUMBER, TEXT)]
    able = [i for i in able if not _is_switch(columns[i])]
    pairs = [
        (a, b) for a, b in itertools.combinations(able, 2) if columns[a].kind == columns[b].kind
    ]
    shared = [(a, b) for a, b in pairs if _overlap(columns[a], columns[b])]
    if len(pairs) == 1 or shared:
        return max(shared or pairs, key=lambda p: _overlap(columns[p[0]], columns[p[1]]))
    return None


def _row(columns: Sequence[Column]) -> str:
    return show([str(column.values[0]) for column in columns])


def _spelt(time: TimeColumns, people: Sequence[int]) -> str:
    return ",".join(["+".join(str(i + 1) for i in time.places), *(str(i + 1) for i in people)])


def _elsewhere(columns: Sequence[Column], time: TimeColumns, others: list[int]) -> GpuswError:
    cause = f"in rows such as {_row(columns)}, the time seems to be in {time.named(columns)}"
    if (people := _likely_people(columns, others)) is None:
        return GpuswError(f"{cause}, but the people are in doubt; {_NAME_THEM}")
    return GpuswError(
        f"{cause}; set {option('columns')} to {_spelt(time, people)} if so, or else to the time's "
        "and the two people's"
    )


def _require_people(columns: Sequence[Column], time: TimeColumns, free: list[int]) -> None:
    """The first two of `free` were taken for people by their place alone."""
    first, second, *more = (columns[i] for i in free)
    for i in free[:2]:
        if _is_switch(columns[i]):
            raise GpuswError(
                f"in rows such as {_row(columns)}, column {i + 1} seems to say when a link begins "
                f"or ends, and to be no person; give each spell's start, end and two people in a "
                f"row, and {_CUT_THEM}"
            )
    is_timed = {first.kind, second.kind} & {DATE, HOURS}
    is_apart = bool(more) and not _overlap(first, second) and second.kind == more[0].kind
    shares_names = bool(more) and second.kind == TEXT and _overlap(second, more[0]) > 0
    is_apart = is_apart and (first.kind != second.kind or shares_names)
    if not (is_timed or is_apart):
        return
    if len(time.places) == 1 and _never_before(columns[time.places[0]], first) and more:
        raise GpuswError(
            f"rows such as {_row(columns)} seem to have a start, an end and two people; "
            f"{_CUT_THEM}, or set {option('columns')} to "
            f"{_spelt(time, free[1:3])} to keep only each start"
        )
    odd = free[0] if is_apart or first.kind in is_timed else free[1]
    cause = f"in rows such as {_row(columns)}, column {odd + 1} seems to hold no person"
    if not is_apart:
        raise GpuswError(f"{cause}; {_NAME_THEM}")
    raise GpuswError(
        f"{cause}; set {option('columns')} to {_spelt(time, free[1:3])} to leave it out, or else "
        "to the time's and the two people's"
    )


def _unnamed_end(columns: Sequence[Column], time: TimeColumns, free: list[int]) -> int:
    """The user says that there are spells, so one column beside the people's must end them."""
    start, people = columns[time.places[-1]], _likely_people(columns, free)
    if len(free) > 2 and _never_before(start, columns[free[0]]) and free[0] not in (people or ()):
        return free[0]
    rest = [i for i in free if i not in (people or free[:2]) and columns[i].kind != TEXT]
    if len(rest) != 1:
        raise GpuswError(
            f"{option('every')} needs each spell's end or duration; set {option('columns')} to the "
            "start's, the end's and the two people's, or leave it out"
        )
    return rest[0]


def _time_by_place(
    columns: Sequence[Column], filled: list[int], ends: tuple[int, int] | None, choices: Choices
) -> TimeColumns:
    """With no name and no dates to go by, only the first column is taken without a word."""
    untimed, by_values = [i for i in filled if i not in (ends or ())], choices.time_by_values
    if len(untimed) == 1:
        return time_in(columns, untimed)
    place = next((i for i in untimed if columns[i].kind != TEXT), untimed[0])
    time = time_in(columns, [place := by_values(untimed) if by_values else place])
    if place != filled[0] or (ends and by_values):
        raise _elsewhere(columns, time, list(ends or (i for i in filled if i != place)))
    return time


def _guess(columns: Sequence[Column], choices: Choices, doubts: list[str]) -> Layout:
    start, spell = _named_spell(columns)
    names = ["" if i in (start, *spell) else column.name for i, column in enumerate(columns)]
    ends = named_ends(names, surely=True)
    time, timed = _find_time(columns, {*spell, *(ends or ())}, doubts)
    if start is not None and (time is None or start not in time.places):
        time = time_in(columns, [start])
    is_named = any(column.name for column in columns)
    filled = [i for i, column in enumerate(columns) if column.kind != EMPTY and i not in spell]
    if is_named and re.fullmatch(r"(unnamed\d*)?", plain_name(columns[0].name)):
        filled = [i for i in filled if i > 0]  # Row numbers.
    if len(filled) < 3:
        raise GpuswError(
            f"rows such as {_row(columns)} lack a time and two people; for edges with no time, "
            + worded("use read_network", "use a model for static networks, such as sir")
        )
    if time is None:
        time = _time_by_place(columns, filled, ends, choices)
    elif (
        not is_named
        and time.places[0] > 2
        and columns[0].kind == NUMBER
        and not choices.time_by_values
    ):
        doubts.append(f"took column 1 as the time, and left out the dates in {time.named(columns)}")
        time = time_in(columns, [0])
    free = [i for i in filled if i not in (*time.places, *timed, *(ends or ()))]
    tests = _is_layer, _is_weight, _is_row_number
    able = [i for i in free if not any(test(plain_name(columns[i].name)) for test in tests)]
    free = able if ends or len(able) > 1 else free
    if choices.cuts_spells and not spell:
        spell = [_unnamed_end(columns, time, [*free, *(ends or ())])]
        free = [i for i in free if i not in spell]
    if ends is None:
        if len(free) < 2:
            raise GpuswError(f"rows such as {_row(columns)} lack two people; {_NAME_THEM}")
        if len(free) > 2 and free[0] < time.places[0]:
            raise _elsewhere(columns, time, free)
        _require_people(columns, time, free)
    first, second = ends or free[:2]
    return Layout(time, (first,), (second,), spell[0] if choices.cuts_spells else None)


def _given(columns: Sequence[Column], choices: Choices) -> Layout:
    names = [column.name for column in columns] if any(c.name for c in columns) else None
    given = [joined_columns(each, names) for each in choices.columns]
    places = [i for each in given for i in each]
    if max(places) >= len(columns):
        raise GpuswError(f"it has only {plural(len(columns), 'column')}; check {option('columns')}")
    if len(set(given)) < len(given):
        raise GpuswError(
            f"{option('columns')} names one twice; give the time's and the two people's"
        )
    time, end = time_in(columns, given[0]), given[1][0] if len(given) == 4 else None
    if end is not None and not choices.cuts_spells:
        raise GpuswError(f"four columns are a start, an end and two people; {_CUT_THEM}")
    if end is None and choices.cuts_spells:
        free = [i for i in range(len(columns)) if i not in places]
        named = [i for i in _named_spell(columns)[1] if i in free]
        end = named[0] if named else _unnamed_end(columns, time, [*given[-2], *given[-1], *free])
    return Layout(time, given[-2], given[-1], end)


def _doubt_left_out(
    columns: Sequence[Column], layout: Layout, choices: Choices, doubts: list[str]
) -> None:
    used = {*layout.time.places, *layout.first, *layout.second, *choices.filtered}
    spell = [i for i in _named_spell(columns)[1] if i not in used]
    if spell and layout.end is None:
        doubts.append(
            f"left out its column {show(columns[spell[0]].name or spell[0] + 1)}, so each spell "
            f"is one contact at its start; {_CUT_THEM}"
        )
    for i, column in enumerate(columns):
        name, shown = plain_name(column.name), show(column.name) if column.name else i + 1
        if i in used or i == layout.end or len(_distinct(column)) < 2:
            continue
        if _is_layer(name):
            doubts.append(
                f"left out its column {shown}, so the contacts of all layers count alike; to keep "
                f"one, set {option('where')} to {show(f'{column.name}={column.sample[0]}')}"
            )
        elif _is_weight(name):
            doubts.append(f"left out its column {shown}, so each row counts as one contact")
        elif _is_switch(column):
            doubts.append(
                f"left out its column {shown}, which seems to say when a link begins or ends, so "
                "each row is one contact; give each spell's start and end in a row, and "
                f"{_CUT_THEM}"
            )
    if len(columns) > 3 and not (
        choices.columns or choices.cuts_spells or any(c.name for c in columns)
    ):
        start, first, second, third = columns[:4]
        if _never_before(start, first) and _overlap(second, third) > _overlap(first, second):
            doubts.append(
                "took column 2 as a person, though it may be the end of a spell; if so, "
                f"{_CUT_THEM}"
            )


def checked_columns(columns: Any) -> Sequence[str | int] | None:
    given = listed_columns(columns)
    if given is not None and (not isinstance(given, Sequence) or len(given) not in (3, 4)):
        raise GpuswError(
            f"{option('columns')} must list the time and the two people, or a start, an end and "
            f"the two people; got {show(columns)}"
        )
    return given


def layout_of(
    columns: Sequence[Column], choices: Choices, notes: list[str], doubts: list[str]
) -> Layout:
    """`columns` may hold a sample of the rows."""
    layout = _given(columns, choices) if choices.columns else _guess(columns, choices, doubts)
    if layout.time.roles == (DIGITS,) and not choices.has_format:
        layout = layout._replace(time=layout.time._replace(roles=(NUMBER,)))
        doubts.append(
            "took times such as 20240131 as plain numbers, which jump between months; if they are "
            f"dates, set {option('time_format')} to '%Y%m%d'"
        )
    if len(layout.time.places) > 1:
        unit = "days" if layout.time.roles[:2] == ("day", "hour") else "seconds"
        notes.append(f"joined its {layout.time.named(columns)} as the time, in {unit}")
    _doubt_left_out(columns, layout, choices, doubts)
    return layout
