"""Times as float64: plain numbers as they are, and dates as seconds since 1970 in UTC."""

import itertools
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support.checks import show
from gpusw.errors import GpuswError, option

Times = NDArray[np.float64]
Place = Callable[[int], str]  # Says where a value was, such as "line 7".

DAY = 86400
_EXACT = 2**53
_DAYS = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d-%m-%Y", "%m-%d-%Y", "%d/%m/%y"]
_DAYS += ["%m/%d/%y", "%Y-%m-%d", "%d %b %Y", "%d %B %Y", "%a %d %b %Y", "%b %d %Y", "%b %d, %Y"]
_DAYS += ["%B %d, %Y", "%B %d %Y", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y", "%d.%m.%y", "%Y.%m.%d"]
_DAYS += ["%A, %B %d, %Y", "%A, %d %B %Y"]
_HOURS = ["%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M:%S %p", "%I:%M %p"]
_FORMATS = [*map(" ".join, itertools.product(_DAYS, _HOURS)), *_DAYS, *_HOURS]


class AmbiguousDates(GpuswError):
    """The day or the month may come first."""


@dataclass(frozen=True)
class Reading:
    """How times that are text are to be read, and where doubts about them go."""

    form: str | None = None  # For `datetime.strptime`.
    form_option: str = option("time_format")  # What the user calls `form`.
    decimal: str | None = None
    semicolons: bool = False  # Between the fields, as where the comma is the decimal mark.
    doubts: list[str] = field(default_factory=list)


def _seconds(moments: Sequence[date], place: Place) -> Times:
    whole = [m if isinstance(m, datetime) else datetime(m.year, m.month, m.day) for m in moments]
    zoned = [moment.tzinfo is not None for moment in whole]
    if any(zoned) and not all(zoned):
        raise GpuswError(
            f"{place(zoned.index(not zoned[0]))}: only some of the times have a zone; give all "
            "one, or none"
        )
    return np.array([(m if m.tzinfo else m.replace(tzinfo=UTC)).timestamp() for m in whole])


def _has(form: str | None, codes: str) -> bool:
    return form is None or any(code in codes for code in re.findall("%(.)", form))


def _has_year(form: str | None) -> bool:
    return _has(form, "YyGcx")


def _parsed(texts: Sequence[str], form: str | None) -> list[datetime]:
    """As many as this format reads, from the first on. None stands for ISO 8601."""
    moments: list[datetime] = []
    if form is not None and _has(form, "UWV") and not _has(form, "aAuwdj"):
        # Without a weekday, strptime would ignore the week.
        texts, form = [f"{text} 1" for text in texts], f"{form} %u"
    has_year = _has_year(form)
    try:
        for text in texts:
            moment = datetime.strptime(text, form) if form else datetime.fromisoformat(text)
            moments.append(moment if has_year else moment.replace(year=1970))
    except (ValueError, re.error):
        pass
    return moments


def _from_dates(texts: Sequence[str], place: Place, reading: Reading) -> tuple[Times, str | None]:
    """Also their format. It must read them all, and no other may read them differently."""
    readings = {reading.form: _parsed(texts, reading.form)}
    if reading.form is None and len(readings[None]) < len(texts):
        readings |= {each: _parsed(texts, each) for each in _FORMATS}
    whole = {form: moments for form, moments in readings.items() if len(moments) == len(texts)}
    if not whole:
        bad = max(map(len, readings.values()))
        raise GpuswError(
            f"{place(bad)}: the time {show(texts[bad])} is no number, nor a date like the others; "
            f"mend it, or set {reading.form_option} as for strptime"
        )
    (first, moments), *others = whole.items()
    for other, differently in others:
        if differently != moments:
            raise AmbiguousDates(
                f"dates such as {show(texts[0])} may have the day or the month first; set "
                f"{reading.form_option} to {first!r} or {other!r}"
            )
    return _seconds(moments, place), first


def unwrapped(times: Times, period: float, what: str, doubts: list[str]) -> Times:
    """For times that start again after a period, such as hours with no date.

    Only the order of the rows can tell one period from the next. It counts if the times rise, or
    fall, throughout but for jumps from one end of the period to the other.
    """
    steps = np.diff(times)
    for sign in (1, -1):
        backwards = sign * steps < 0
        if backwards.any() and (-sign * steps[backwards] > 0.75 * period).all():
            turns = sign * np.append(0, backwards.cumsum())
            spans = np.ptp(joined := times + period * (turns - turns.min())), np.ptp(times)
            if backwards.sum() < (~backwards).sum() or spans[0] < spans[1]:
                doubts.append(
                    f"the times have no {what} and jump back, so a new {what} was taken to begin "
                    f"at each jump; add the {what} if the rows are not in order"
                )
                return joined
    if (steps < -period / 8).any() and (steps > 0).any():
        doubts.append(
            f"the times have no {what} and jump back, but all were taken to be of one {what}; add "
            f"the {what} if they are not"
        )
    return times


def from_numbers(values: NDArray[Any], place: Place) -> Times:
    times = values.astype(np.float64)
    if len(bad := np.flatnonzero(~(np.abs(times) < _EXACT))):
        raise GpuswError(
            f"{place(bad[0])}: the time {values[bad[0]]} cannot be kept exactly; give finite times "
            "in a larger unit, such as seconds"
        )
    return times + 0.0  # No minus zero.


def _from_numerals(column: Any, place: Place, reading: Reading) -> Times:
    if reading.decimal is None and (doubt := column.doubt) and not column.has_ungrouped_thousands:
        problem = f"{place(doubt.row)}: the time {column.text(doubt.row)} may hold decimals or "
        problem += f"thousands; set {option('decimal')} to ',' or '.'"
        is_likely = doubt.beside_whole and (doubt.ends_in_zero or reading.semicolons)
        if doubt.mark == "," or is_likely:
            raise GpuswError(problem)
        if doubt.beside_whole or reading.semicolons:
            reading.doubts.append(f"{problem} (read it as decimals)")
    decimal = reading.decimal or (column.doubt.mark if column.doubt else column.decimal)
    remedy = f"mend it, or check {option('columns')} and {option('decimal')}"
    return from_numbers(column.read(decimal, lambda i: f"{place(i)}: the time", remedy), place)


def from_texts(texts: Any, rows: NDArray[Any], place: Place, reading: Reading) -> Times:
    """Each row's time. `rows` has its place among the distinct `texts`, an Arrow array."""
    from gpusw._support.numerals import Numerals, matches

    def first_place(i: int) -> str:
        return place(int((rows == i).argmax()))

    if reading.form is None:
        if matches(texts, "-?[0-9]{1,18}").all():
            return from_numbers(texts.cast("int64").to_numpy(), first_place)[rows]
        if (column := Numerals(texts)).are_numbers[rows].mean() >= 0.5:
            return _from_numerals(column, first_place, reading)[rows]
    times, form = _from_dates(texts.to_pylist(), first_place, reading)
    if _has_year(form):
        return times[rows]
    if _has(form, "mbBjUWV"):
        return unwrapped(times[rows], 365 * DAY, "year", reading.doubts)
    if _has(form, "d"):
        return unwrapped(times[rows], (times.max() // DAY + 1) * DAY, "month", reading.doubts)
    return unwrapped(times[rows], DAY, "day", reading.doubts)


def from_values(values: NDArray[Any], place: Place, reading: Reading | None = None) -> Times:
    """Numbers, dates and spans of time of Python, NumPy or pandas, or text."""
    reading = reading or Reading()
    if values.dtype.kind in "mM":
        spans = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
        whole, rest = np.divmod(spans, np.timedelta64(1, "s"))
        return whole + rest / np.timedelta64(1, "s")
    if values.dtype.kind == "f" or (values.dtype.kind in "iu" and reading.form is None):
        return from_numbers(values, place)
    items = [each.item() if isinstance(each, np.number) else each for each in values.tolist()]
    items = [each.start_time if hasattr(each, "start_time") else each for each in items]  # Periods.
    kinds: tuple[Any, ...] = numbers.Real, str, date, timedelta, np.datetime64
    kind = next((each for each in kinds if isinstance(items[0], each)), None)
    for i, item in enumerate(items):
        if kind is None or isinstance(item, bool) or not isinstance(item, kind):
            raise GpuswError(
                f"{place(i)}: the time {show(item)} is not like the others, or no time; give all "
                "as numbers, or all as dates"
            )
    if kind is date:
        return _seconds(items, place)
    if kind is timedelta:
        return np.array([item.total_seconds() for item in items])
    if kind is np.datetime64:
        return from_values(np.array(items), place)
    if kind is numbers.Real and reading.form is None:
        return from_numbers(np.array(items, np.float64), place)
    import pyarrow as pa

    coded = pa.array([str(item).strip() for item in items]).dictionary_encode()
    return from_texts(coded.dictionary, coded.indices.to_numpy(), place, reading)


def without_rounding(times: Times) -> Times:
    """To 15 significant digits of the largest, which undoes the rounding of a few sums."""
    digits = 14 - int(np.log10(np.abs(times).max() or 1))
    return np.round(times, digits) if digits > 0 else times


def moment(name: str, value: Any) -> float:
    """One time."""
    value = value.item() if hasattr(value, "detach") else value
    return float(from_values(np.fromiter([value], object, 1), lambda _: name)[0])
