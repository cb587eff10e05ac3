"""Times as float64: plain numbers as they are, and dates as seconds since 1970 in UTC."""

import itertools
import numbers
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support.checks import show
from gpusw.errors import GpuswError

Times = NDArray[np.float64]
Place = Callable[[int], str]  # Says where a value was, such as "line 7".

_EXACT = 2**53
_DAYS = [
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%Y/%m/%d",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d/%m/%y",
    "%m/%d/%y",
]
_DAYS += ["%Y-%m-%d", "%d %b %Y", "%d %B %Y", "%a %d %b %Y", "%b %d %Y", "%b %d, %Y", "%B %d, %Y"]
_HOURS = ["%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M:%S %p", "%I:%M %p"]
_FORMATS = [*map(" ".join, itertools.product(_DAYS, _HOURS)), *_DAYS, *_HOURS]


def _seconds(moments: Sequence[date], place: Place) -> Times:
    whole = [m if isinstance(m, datetime) else datetime(m.year, m.month, m.day) for m in moments]
    zoned = [moment.tzinfo is not None for moment in whole]
    if any(zoned) and not all(zoned):
        raise GpuswError(
            f"{place(zoned.index(not zoned[0]))}: only some of the times have a zone; give all "
            "one, or none"
        )
    return np.array([(m if m.tzinfo else m.replace(tzinfo=UTC)).timestamp() for m in whole])


def _parsed(texts: Sequence[str], form: str | None) -> list[datetime]:
    """As many as this format reads, from the first on. None stands for ISO 8601."""
    moments = []
    try:
        for text in texts:
            moment = datetime.strptime(text, form) if form else datetime.fromisoformat(text)
            is_dated = form is None or "%y" in form.lower()
            moments.append(moment if is_dated else moment.replace(year=1970))
    except ValueError:
        pass
    return moments


def from_dates(texts: Sequence[str], place: Place, form: str | None = None) -> Times:
    """One format must read them all, and no other may read them differently."""
    readings = {form: _parsed(texts, form)}
    if form is None and len(readings[None]) < len(texts):
        readings |= {each: _parsed(texts, each) for each in _FORMATS}
    whole = {form: moments for form, moments in readings.items() if len(moments) == len(texts)}
    if not whole:
        bad = max(map(len, readings.values()))
        raise GpuswError(
            f"{place(bad)}: the time {show(texts[bad])} is no number, nor a date like the others; "
            "mend it, or set time_format as for strptime"
        )
    (first, moments), *others = whole.items()
    for other, differently in others:
        if differently != moments:
            raise GpuswError(
                f"dates such as {show(texts[0])} may have the day or the month first; set "
                f"time_format to {first!r} or {other!r}"
            )
    return _seconds(moments, place)


def from_numbers(values: NDArray[Any], place: Place) -> Times:
    times = values.astype(np.float64)
    if len(bad := np.flatnonzero(~(np.abs(times) < _EXACT))):
        raise GpuswError(
            f"{place(bad[0])}: the time {values[bad[0]]} cannot be kept exactly; give finite times "
            "in a larger unit, such as seconds"
        )
    return times + 0.0  # No minus zero.


def from_values(values: NDArray[Any], place: Place, form: str | None = None) -> Times:
    """Numbers, dates and spans of time of Python, NumPy or pandas, or text."""
    if values.dtype.kind in "mM":
        spans = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
        whole, rest = np.divmod(spans, np.timedelta64(1, "s"))
        return whole + rest / np.timedelta64(1, "s")
    if values.dtype.kind in "iuf":
        return from_numbers(values, place)
    items = [each.item() if isinstance(each, np.number) else each for each in values.tolist()]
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
    try:
        if form is None:
            return from_numbers(np.array(items, np.float64), place)
    except ValueError:
        pass
    texts, firsts, places = np.unique(items, return_index=True, return_inverse=True)
    return from_dates(texts.tolist(), lambda i: place(firsts[i]), form)[places]


def moment(name: str, value: Any) -> float:
    """One time."""
    value = value.item() if hasattr(value, "detach") else value
    return float(from_values(np.fromiter([value], object, 1), lambda _: name)[0])
