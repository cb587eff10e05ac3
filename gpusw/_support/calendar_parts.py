"""Read each row's time from its `TimeColumns`, joining the parts of a date."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import clock
from gpusw._support.checks import show
from gpusw._support.clock import DAY, Place, Reading, Times
from gpusw._support.time_columns import (
    DATE,
    DIGITS,
    HOURS,
    MONTHS,
    NUMBER,
    YEAR_MONTH,
    YEAR_WEEK,
    TimeColumns,
    is_plain_number,
    without_week,
)
from gpusw.errors import GpuswError

Whole = NDArray[np.int64]
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


def unit_of(found: TimeColumns) -> str | None:
    """ "week", "month" or "year", if the columns name nothing finer."""
    last = {YEAR_WEEK: "week", YEAR_MONTH: "month"}.get(found.roles[-1], found.roles[-1])
    return last if last in ("week", "month", "year") else None


def _require(fits: NDArray[np.bool_], values: Any, role: str, place: Place) -> None:
    if not fits.all():
        i = int(fits.argmin())
        raise GpuswError(f"{place(i)}: {show(str(values[i]))} is no {role}; mend or remove the row")


def _number(text: str) -> int:
    """-1 if it is no whole number, nor a month's name."""
    if text[:3].lower() in MONTHS:
        return MONTHS.index(text[:3].lower()) + 1
    number = float(text) if is_plain_number(text := without_week(text)) else -1
    return int(number) if number % 1 == 0 and number < 1e9 else -1


def _whole(values: NDArray[Any], role: str, place: Place) -> Whole:
    distinct, rows = np.unique(values.astype(str), return_inverse=True)
    numbers = np.array([_number(text.strip()) for text in distinct.tolist()])[rows]
    _require(numbers >= 0, values, role, place)
    return numbers


def _year_and_part(values: NDArray[Any], role: str, place: Place) -> tuple[Whole, Whole]:
    """From text such as 2024-W51, 202451, 03/2024 or Mar 2024."""
    pairs = []
    for value in values.tolist():
        text = re.sub(r"\.0$", "", str(value).strip())
        if found := re.fullmatch(r"(\d{4})\D*(\d\d?)", text):
            pairs.append((int(found[1]), int(found[2])))
        elif found := re.fullmatch(r"(\w+)[-/ ](\d{4})", text):
            pairs.append((int(found[2]), _number(found[1])))
        else:
            pairs.append((-1, -1))
    years, parts = np.array(pairs).T
    _require(parts >= 0, values, role, place)
    return years, parts


def _has_53_weeks(year: int) -> bool:
    """Both by ISO 8601 and by the CDC, whose weeks begin on Sunday."""
    return calendar.isleap(year) and date(year, 1, 1).weekday() == calendar.WEDNESDAY


def _days_of_weeks(years: Whole, weeks: Whole) -> Whole:
    """Calendars differ on which years have a 53rd week, so a year has one if the rows show it."""
    first = int(years.min())
    longer = set(years[weeks == 53].tolist())
    lengths = [52 + (y in longer or _has_53_weeks(y)) for y in range(first, int(years.max()))]
    monday = (date.fromisocalendar(first, 1, 1) - date(1970, 1, 1)).days
    return monday + 7 * (np.cumsum([0, *lengths])[years - first] + weeks - 1)


def _days(parts: dict[str, Whole], place: Place, doubts: list[str]) -> NDArray[Any]:
    """Since 1970."""
    if parts.keys() == {"day"}:
        return parts["day"]
    if parts.keys() == {"week", "day"}:
        return 7 * parts["week"] + parts["day"]
    ones = np.ones_like(next(iter(parts.values())))
    months, days = parts.get("month", ones), parts.get("day", ones)
    is_leap = bool(((months == 2) & (days == 29)).any())
    years = parts.get("year", ones * (1972 if is_leap else 1970))
    years = np.where(years < 100, years + np.where(years < 70, 2000, 1900), years)
    _require((years >= 1000) & (years < 3000), years, "year", place)
    if "week" in parts:
        _require((parts["week"] >= 1) & (parts["week"] <= 53), parts["week"], "week", place)
        return _days_of_weeks(years, parts["week"]) + days - 1
    _require((months >= 1) & (months <= 12), months, "month", place)
    first = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    found = first.astype("datetime64[D]") + (days - 1)
    period = "datetime64[M]" if "month" in parts else "datetime64[Y]"
    _require(found.astype(period) == first.astype(period), days, "day of that period", place)
    if "year" in parts:
        return found.astype(np.int64)
    return clock.unwrapped(found.astype(np.float64), 365 + is_leap, "year", doubts)


def _seconds_of_day(values: NDArray[Any], place: Place) -> Times:
    """With a date before them, so that no jump back is taken for midnight."""
    return clock.from_values(np.char.add("1970-01-01 ", values.astype(str)), place)


def read_times(
    found: TimeColumns, cells: Sequence[NDArray[Any]], place: Place, reading: Reading
) -> Times:
    """`cells` has the values of each of the columns. Dates become seconds since 1970."""
    if found.roles == (HOURS,):
        return clock.from_values(cells[0].astype(str), place, reading)
    if found.roles in ((DATE,), (NUMBER,)):
        return clock.from_values(cells[0], place, reading)
    is_text = all(isinstance(column[0], str) for column in cells)
    if set(found.roles) == {DATE} or (reading.form and (is_text or len(cells) == 1)):
        texts = [" ".join(map(str, row)) for row in zip(*cells, strict=True)]
        return clock.from_values(np.array(texts, object), place, reading)
    seconds, parts = np.zeros(len(cells[0])), dict[str, Whole]()
    for role, values in zip(found.roles, cells, strict=True):
        if role == DATE:
            seconds += clock.from_values(values, place, reading)
        elif role == DIGITS:
            digits = _whole(values, "date", place)
            seconds += clock.from_values(digits, place, replace(reading, form="%Y%m%d"))
        elif role == HOURS:
            seconds += _seconds_of_day(values, place)
        elif role in _SECONDS:
            seconds += _SECONDS[role] * _whole(values, role, place)
        elif role in (YEAR_WEEK, YEAR_MONTH):
            parts["year"], parts[role.split()[-1]] = _year_and_part(values, role, place)
        else:
            parts[role] = _whole(values, role, place)
    if found.roles[:2] == ("day", "hour"):  # Numbered days keep their unit.
        return parts["day"] + seconds / DAY
    return seconds + DAY * _days(parts, place, reading.doubts) if parts else seconds
