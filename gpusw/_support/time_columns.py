"""Find the time in a table by what its columns hold, for counts and for contacts alike.

Dates count under any name. Numbers count only under a name of time, as counts look the same.
"""

import functools
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.checks import show

# What a column holds, and what it stands for in a time. The parts of a calendar are in `_UNITS`.
DATE, HOURS, NUMBER, TEXT, EMPTY = "date", "hours", "number", "text", "empty"
YEAR_WEEK, YEAR_MONTH, DIGITS = "year and week", "year and month", "date in digits"
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_SAMPLE = 2000  # Values.
_MONTH = f"({'|'.join(MONTHS)})[a-z]{{0,6}}"
_PATTERNS = {
    YEAR_WEEK: r"[12]\d{3}[-_/ ]?(e?w|kw|wk|week)[-_ ]?\d\d?",
    YEAR_MONTH: rf"(19|20)\d\d[-/m]\d\d?|\d\d?/(19|20)\d\d|{_MONTH}[- ](19|20)\d\d",
    DATE: rf"(\d{{4}}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?)([ t].*)?|\d{{4}}-w\d\d-\d"
    rf"|([a-z]+,? )?(\d\d?[- ]?{_MONTH}|{_MONTH}[- ]\d\d?)(,?[- ]?\d{{2,4}})?( \d\d?:.*)?",
    HOURS: r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?",
    NUMBER: r"[-+]?(\d[\d.,' \xa0\u202f]*|[.,]\d+)(e[-+]?\d+)?",
}
_UNITS = {
    "year": "year|yr|yyyy|jahr|annee|ano|anno|jaar",
    "month": "month|mon|monat|mois|mes|mese|maand",
    "week": "week|wk|woche|kw|semaine|semana|settimana",
    "day": "day|dd|doy|tag|jour|dia|giorno|dag",
    "hour": "hour|hr|hh|stunde|heure|hora",
    "minute": "minute|min",
    "second": "second|sec",
}
_RANGES = {"year": (1000, 2999), "month": (1, 12), "week": (1, 53), "day": (1, 366)}
_RANGES |= {"hour": (0, 24), "minute": (0, 59), "second": (0, 60)}
# The columns that make up a date, the finest first.
_CALENDARS: tuple[str, ...] = (
    "year month day",
    "year week day",
    "year day",
    "year week",
    "year month",
    "month day",
)
_CALENDARS += ("week day",)
is_plain_number = re.compile(r"-?\d+(\.\d*)?([eE][-+]?\d\d?)?").fullmatch
_is_time_word = re.compile(r"(t|ts|time(stamp|step|point)?|date(time)?|step|tick|when)s?").fullmatch
_is_filler = re.compile(
    "of|the|no|nr|num|number|index|id|since|from|after|elapsed|in|first|start|end|ending|onset|"
    "report(ed|ing)?|epi(demic|demiological)?|mmwr|iso|cdc|calendar|sim(ulation)?|model|study|"
    "outbreak|obs(ervation)?|event|contact|unix|s|d|ms"
).fullmatch
_is_count_word = re.compile(
    "per|by|each|cases?|counts?|n|new|total|sum|cum(ulative)?|incidence|deaths?|mean|avg|average|"
    "rate|duration|sick|ill|lost|patients?|beds?"
).fullmatch


def words_of(name: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).lower()
    plain = re.sub(r"\b(epi|iso|mmwr|year)(?=week|year|month)", r"\1 ", plain)
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))


def _unit_of(word: str) -> str | None:
    return next(
        (unit for unit, names in _UNITS.items() if re.fullmatch(f"({names})s?", word)), None
    )


def without_week(text: str) -> str:
    """The number of W05 or week 5."""
    return re.sub(r"(?i)^(week|wk|kw|w) ?(?=\d\d?$)", "", text)


def is_date(text: str) -> bool:
    return _kind_of(text) in (DATE, YEAR_WEEK, YEAR_MONTH)


def _kind_of(value: Any) -> str:
    if isinstance(value, str):
        text = value.strip().lower()
        return next((kind for kind, form in _PATTERNS.items() if re.fullmatch(form, text)), TEXT)
    if isinstance(value, date | timedelta | np.datetime64) or hasattr(value, "start_time"):
        return DATE
    if isinstance(value, time):
        return HOURS
    return NUMBER if isinstance(value, int | float | np.number) else TEXT


@dataclass(frozen=True, eq=False)
class Column:
    name: str  # Empty if it has none.
    values: NDArray[Any]
    missing: NDArray[np.bool_]

    @functools.cached_property
    def sample(self) -> NDArray[Any]:
        present = self.values[~self.missing]
        return present[:: len(present) // _SAMPLE + 1]

    @functools.cached_property
    def kind(self) -> str:
        """Of most of its values."""
        if not len(self.sample):
            return EMPTY
        if self.values.dtype.kind in "mMiuf":
            return DATE if self.values.dtype.kind in "mM" else NUMBER
        kinds = list(map(_kind_of, self.sample[:: len(self.sample) // 100 + 1].tolist()))
        return max(dict.fromkeys([*_PATTERNS, TEXT]), key=kinds.count)

    @functools.cached_property
    def numbers(self) -> NDArray[np.float64]:
        """The sample's plain numbers, and NaN for its other values."""
        if self.values.dtype.kind in "iuf":
            return self.sample.astype(np.float64)
        texts = (without_week(str(each).strip()) for each in self.sample.tolist())
        return np.array([float(text) if is_plain_number(text) else np.nan for text in texts])

    @functools.cached_property
    def words(self) -> list[str]:
        return words_of(self.name)

    @functools.cached_property
    def unit(self) -> str | None:
        """The unit of time that it is named after. That of "day of year" is the day."""
        units = [unit for unit in map(_unit_of, self.words) if unit]
        return None if not units else units[0] if "of" in self.words else units[-1]

    @property
    def names_a_time(self) -> bool:
        """Never for a count, such as "cases per day". "Days since first case" is a time."""
        words = self.words[: self.words.index("since")] if "since" in self.words else self.words
        is_timed = self.unit is not None or any(map(_is_time_word, words))
        return is_timed and not any(map(_is_count_word, words))

    @property
    def names_only_a_time(self) -> bool:
        known = (_is_time_word(word) or _unit_of(word) or _is_filler(word) for word in self.words)
        return self.names_a_time and ("since" in self.words or all(known))

    @property
    def ends_in_a_time(self) -> bool:
        """As "trial day" does, and "days in hospital" does not."""
        return any(_is_time_word(word) or _unit_of(word) for word in self.words[-1:])

    def mostly_within(self, low: float, high: float) -> bool:
        """Whether nearly all are whole numbers in this range. A faulty cell is blamed later."""
        known = self.numbers[~np.isnan(self.numbers)]
        inside = (low <= known) & (known <= high) & (known % 1 == 0)
        return bool(2 * len(known) > len(self.sample) and inside.mean() > 0.9)

    @functools.cached_property
    def part(self) -> str | None:
        """The part of a date or of a time of day that it holds, by its name and its values."""
        if self.unit is None or not self.names_only_a_time or "since" in self.words:
            return None
        if self.unit == "month" and self.kind == TEXT:
            return self.unit if str(self.sample[0])[:3].lower() in MONTHS else None
        is_short_year = self.unit == "year" and self.mostly_within(0, 99)
        return self.unit if is_short_year or self.mostly_within(*_RANGES[self.unit]) else None

    @functools.cached_property
    def whole_date(self) -> str | None:
        """The way in which it holds a date on its own, if it does."""
        if self.unit == "week" and (self.kind == YEAR_MONTH or self.mostly_within(190001, 209953)):
            return YEAR_WEEK
        if self.unit == "month" and self.mostly_within(190001, 209912):
            return YEAR_MONTH
        if self.mostly_within(19000101, 20991231):
            is_date = re.compile(r"\d{4}(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])|nan").fullmatch
            return DIGITS if all(is_date(f"{each:.0f}") for each in self.numbers) else None
        return self.kind if self.kind in (DATE, YEAR_WEEK, YEAR_MONTH) else None


class TimeColumns(NamedTuple):
    """One way to read each row's time: the places of some columns, and what each stands for."""

    places: tuple[int, ...]
    roles: tuple[str, ...]

    @property
    def is_number(self) -> bool:
        """If not, the times are dates or times of day, which become seconds."""
        return self.roles == (NUMBER,)

    def __add__(self, other: Any) -> "TimeColumns":
        return TimeColumns(self.places + other.places, self.roles + other.roles)

    def named(self, columns: Sequence[Column]) -> str:
        names = [show(columns[i].name) if columns[i].name else str(i + 1) for i in self.places]
        return f"column{'s' * (len(names) > 1)} {' and '.join(names)}"


def _restarts(years: Column, within: Column) -> bool:
    """False for days or weeks that go on counting across New Year."""
    if len(years.numbers) != len(within.numbers) or not np.ptp(years.numbers) > 0:
        return True
    in_order = within.numbers[np.lexsort((within.numbers, years.numbers))]
    return len(set(years.numbers)) == len(years.numbers) or not (np.diff(in_order) > 0).all()


def _calendars(columns: Sequence[Column], parts: dict[str, int]) -> Iterator[TimeColumns]:
    for roles in map(str.split, _CALENDARS):
        if not all(role in parts for role in roles):
            continue
        first, *_, last = (columns[parts[role]] for role in roles)
        highest = {"month": 31, "week": 7}.get(roles[-2], 366)
        if len(roles) == 2 and roles[0] == "year" and not _restarts(first, last):
            continue
        if roles[-1] != "day" or last.mostly_within(1, highest):
            yield TimeColumns(tuple(parts[role] for role in roles), tuple(roles))


def _time_of_day(columns: Sequence[Column], free: list[int], parts: dict[str, int]) -> TimeColumns:
    for i in free:
        if columns[i].kind == HOURS and not any(map(_is_count_word, columns[i].words)):
            return TimeColumns((i,), (HOURS,))
    roles = [role for role in ("hour", "minute", "second") if role in parts and "hour" in parts]
    return TimeColumns(tuple(parts[role] for role in roles), tuple(roles))


def _is_midnight(column: Column) -> bool:
    """Whether its dates have no time of day of their own."""
    return not any(
        re.search(r"\d:\d", re.sub("00:00(:00)?", "", str(v))) for v in column.sample[:50]
    )


def time_candidates(columns: Sequence[Column], taken: Collection[int] = ()) -> list[TimeColumns]:
    """Every way to read a time: columns of dates, then dates in parts, then named numbers.

    `taken` are the places of columns that have another role.
    """
    free = [i for i, column in enumerate(columns) if i not in taken and column.kind != EMPTY]
    parts = {role: i for i in reversed(free) if (role := columns[i].part)}
    hours = _time_of_day(columns, free, parts)
    found = []
    for i in free:
        if role := columns[i].whole_date:
            own = TimeColumns((i,), (role,))
            found.append(
                own + hours if role in (DATE, DIGITS) and _is_midnight(columns[i]) else own
            )
    calendars = list(_calendars(columns, parts))
    found += [each + hours if each.roles[-1] == "day" else each for each in calendars]
    if hours.places and not any(hours.places[0] in each.places for each in found):
        days = (i for i in free if columns[i].unit == "day" and columns[i].names_only_a_time)
        for i in (each for each in days if columns[each].kind == NUMBER):
            found.append(TimeColumns((i,), ("day",)) + hours)
        found += [hours] * (hours.roles != ("hour",))
    used = {i for each in found if len(each.places) > 1 or each.roles != (DIGITS,) for i in each[0]}
    for i in (each for each in free if each not in used and columns[each].names_a_time):
        if columns[i].part in ("month", "year"):
            found.append(TimeColumns((i,), (str(columns[i].part),)))
        else:
            found.append(TimeColumns((i,), (NUMBER,)))
    return found


def time_in(columns: Sequence[Column], places: Sequence[int]) -> TimeColumns:
    """For columns that the user named as the time. Those of no known role are read as text."""
    others = set(range(len(columns))) - set(places)
    for found in time_candidates(columns, others):
        if set(found.places) == set(places):
            return found
    is_number = len(places) == 1 and columns[places[0]].kind == NUMBER
    return TimeColumns(tuple(places), (NUMBER if is_number else DATE,) * len(places))
