"""Contacts as delimited text: which column is which, and what the times mean."""

import functools
from typing import Any

import numpy as np
import pyarrow as pa

from gpusw._support import clock
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.io import fields
from gpusw.io.columns import CLOCK, overlap, rises
from gpusw.io.contacts import Condition
from gpusw.io.parsed import Options
from gpusw.io.rows import Rows, Table
from gpusw.io.triples import Roles, Triples, read_triples
from gpusw.network.labels import Labels
from gpusw.network.roles import Names, named_ends, named_time
from gpusw.network.topology import Indices

_SAMPLE = 100_000  # Rows.
_ENOUGH = 20  # Rows from which to tell people from times by their values.
_NUMBER = r"[-+]?(\d[\d.,\p{Zs}]*|[.,]\d+)([eE][-+]?\d+)?"
_DATE = r"\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{2,4}"
_HOUR = r"\d\d?:\d\d.*"


def _mostly(column: Any, pattern: str) -> bool:
    return bool(fields.matches(column, pattern).mean() > 0.5)


def _time_by_values(columns: list[Any]) -> int:
    """The first column, unless the values speak clearly for another."""
    clocks = [i for i, column in enumerate(columns) if _mostly(column, CLOCK)]
    if clocks:
        return clocks[0]
    numeric = [i for i, column in enumerate(columns) if _mostly(column, _NUMBER)]
    if len(columns[0]) < _ENOUGH or 0 not in numeric:
        return 0 if _mostly(columns[0], r".*\d.*[ :].*\d.*") else (numeric or [0])[0]
    rising = [i for i in numeric if rises(columns[i])]
    pairs_first = overlap(*columns[:2]) > max(2 * overlap(*columns[1:3]), 0.2)
    if pairs_first or (rising and 0 not in rising and overlap(*columns[:2]) > 0.2):
        return max([i for i in rising if i > 1] or [i for i in numeric if i > 1] or [0])
    if len(columns) > 3 and 1 in rising and len(columns[0].unique()) == len(columns[0]):
        return int(overlap(*columns[2:4]) > overlap(*columns[1:3]))  # After a row number.
    return 0


def _roles(rows: Rows, names: Names) -> Roles:
    width, sample = int(np.median(rows.width)), rows.where(slice(_SAMPLE))
    time, ends = named_time(names or ()), named_ends(names or (), surely=True)
    if time and ends:
        return time, (ends[0],), (ends[1],)
    filled = [i for i in range(min(width, 12)) if _mostly(sample.column(i), ".+")]
    filled = [i for i in filled if not names or i >= len(names) or names[i]]  # No row numbers.
    if len(filled) < 3:
        raise GpuswError(
            f"rows such as {show(rows.row(0))} lack a time and two people; for edges with no time, "
            "use read_network"
        )
    others = [i for i in filled if i not in (time or ends or ())]
    if time and (len(others) == 2 or time[0] == filled[0]):
        return time, (others[0],), (others[1],)
    if ends and len(others) == 1:
        return (others[0],), (ends[0],), (ends[1],)
    columns = [sample.column(i) for i in filled]
    if len(filled) > 3 and _mostly(columns[0], _DATE) and _mostly(columns[1], _HOUR):
        return tuple(filled[:2]), (filled[2],), (filled[3],)
    place = time[0] if time else others[-1] if ends else filled[_time_by_values(columns)]
    if place == filled[0] and not ends:
        return (place,), (filled[1],), (filled[2],)
    after = [i for i in filled if i > place]
    people = ends or (
        after if filled.index(place) == 1 < len(after) else [i for i in filled if i != place]
    )
    spelt = ",".join(str(i + 1) for i in (place, *people[:2]))
    raise GpuswError(
        f"in rows such as {show(rows.row(0))}, the time seems to be in column {place + 1}; set "
        f"columns to {spelt} if so, or else to the time's and the two people's"
    )


def _times(found: Triples, decimal: str | None, form: str | None) -> clock.Times:
    texts = found.third
    lines = np.zeros(len(texts), np.int64)
    lines[found.place[::-1]] = found.line[::-1]  # Where each first came.

    def place(i: int) -> str:
        return f"line {lines[i]}"

    if form is None and fields.matches(texts, "-?[0-9]{1,18}").all():
        return clock.from_numbers(texts.cast(pa.int64()).to_numpy(), place)[found.place]
    is_number = fields.matches(texts, _NUMBER) & ~fields.matches(texts, f"({_DATE})( .*)?")
    if form is None and is_number[found.place].mean() >= 0.5:
        values = fields.numbers(texts, lines, "the time", decimal)
        return clock.from_numbers(values, place)[found.place]
    return clock.from_dates(texts.to_pylist(), place, form)[found.place]


def _note_misses(
    missed: list[Any], where: list[Condition], decimal: str | None, rows: Rows, names: Names
) -> None:
    for condition in where:
        values = rows.column(condition.place(names))
        if isinstance(condition.value, float):
            values = fields.numbers(values, rows.line, f"column {condition.column}:", decimal)
        missed.append(rows.line[~condition.holds(np.asarray(values))])


def read_contact_list(
    data: bytes, options: Options, where: list[Condition], time_format: str | None
) -> tuple[Labels, clock.Times, Indices, Indices]:
    """The labels, and each row's time and two places among them."""
    missed = [np.empty(0, np.int64)]
    look = functools.partial(_note_misses, missed, where, options.decimal)
    found = read_triples(Table(data, options), options, "time", _roles, look)
    time, (labels, places) = (
        _times(found, options.decimal, time_format),
        Labels.sort(found.pairs.names),
    )
    first, second = (places.astype(np.int32)[end] for end in (found.pairs.tail, found.pairs.head))
    if where:
        if not (keep := ~np.isin(found.line, np.concatenate(missed))).any():
            raise GpuswError("no row passes where; loosen it")
        time, first, second = time[keep], first[keep], second[keep]
    return labels, time, first, second
