"""A table of counts as columns, whether it came as a file, a DataFrame, a Series or a dict."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import arrays
from gpusw._support.checks import show
from gpusw._support.clock import Place
from gpusw._support.numerals import Numerals
from gpusw._support.time_columns import NUMBER, Column, is_date
from gpusw.errors import GpuswError
from gpusw.io import source as sources
from gpusw.io.delimiters import is_number, split
from gpusw.io.parsed import MISSING, Options
from gpusw.io.rows import Table

_is_gap = re.compile(f"|-|\\?|{MISSING}").fullmatch
_is_row_number = re.compile(r"(?i)|index|level_\d|id|row(_?(id|number))?|unnamed.*").fullmatch


class CountTable(NamedTuple):
    columns: list[Column]
    place: Place  # Names a row as its user would find it.
    # The place of a column that is the time if no other is: keys, or an index that was meant.
    keys: int | None = None
    doubts: tuple[str, ...] = ()


def _names_a_time(cells: list[str]) -> bool:
    nothing = np.empty(0, bool)
    return any(Column(cell, nothing, nothing).names_a_time for cell in cells)


def _header_and_rows(data: bytes) -> tuple[list[str], dict[int, list[str]]]:
    table = Table(data, Options())
    rows = {int(part.line[i]): part.row(i) for part in table for i in range(len(part))}
    header = split("".join(table.preamble[-1:]).lstrip("#% "), table.delimiter)
    for line in list(rows):  # The header is the last line above the first count.
        if any(map(is_number, rows[line])) and (len(header) > 1 or all(map(is_number, rows[line]))):
            break
        is_timed = len(header) > 1 and _names_a_time(header)
        if len(header) > 1 and sum(map(is_date, rows[line])) == 1:
            break
        if is_timed and re.search(r"\d", "".join(rows[line])) and not _names_a_time(rows[line]):
            break
        above = rows.pop(line)
        is_units = is_timed and (not _names_a_time(above) or "[" in "".join(above))
        header = header if is_units else above
    if not header or not rows or (any(map(is_date, header)) and any(map(is_number, header))):
        raise GpuswError("it needs a header and rows of counts; begin it as in date,incidence")
    if len(header) == 1 and max(rows) - min(rows) >= len(rows):
        raise GpuswError("it has empty lines and no dates; add a column of dates or steps")
    if len(header) + 1 == Counter(map(len, rows.values())).most_common(1)[0][0]:
        header = ["", *header]  # R gives the column of row names no title.
    return header, rows


def of_file(source: sources.Source) -> CountTable:
    header, rows = _header_and_rows(sources.clean_text(sources.read_bytes(source), None, []))
    for line, cells in rows.items():
        if len(cells) > len(header):
            raise GpuswError(f"line {line}, {show(cells)}, is wider than the header; mend it")
        cells += [""] * (len(header) - len(cells))
    lines, values = list(rows), np.array(list(rows.values()), object).T
    columns = [_column(name, texts) for name, texts in zip(header, values, strict=True)]
    return CountTable(columns, lambda i: f"line {lines[i]}")


def _column(name: Any, given: Any) -> Column:
    dtype = getattr(given, "dtype", None)
    if getattr(dtype, "tz", None):  # A count belongs to the date on the wall.
        given = getattr(given, "dt", given).tz_localize(None)
    if str(dtype) == "period[M]":
        given = given.astype(str)
    values, missing = arrays.cells(given, whole=True)
    if values.ndim != 1:
        raise GpuswError(f"{show(name)} must be a list with a value for each step")
    if len(values) and values.dtype.kind in "OU":
        missing = missing | [isinstance(v, str) and bool(_is_gap(v.strip())) for v in values]
    return Column("" if name is None else str(name), values, missing)


def of_frame(frame: Any, index_is_meant: bool = False) -> CountTable:
    """Integers with no name are what filtering or sorting leaves of an index, and no time."""
    columns = [_column(name, values) for name, values in frame.items()]
    index, doubts, labels = None, [], frame.index
    for level in map(labels.get_level_values, range(labels.nlevels)):
        column = _column(level.name, level)
        is_leftover = level.dtype.kind in "iu" and _is_row_number(column.name)
        if not is_leftover or index_is_meant:
            is_time = labels.nlevels == 1 and (column.kind == NUMBER or index_is_meant)
            index = len(columns) if is_time else None
            columns.append(Column(column.name or "index", column.values, column.missing))
        elif not np.array_equal(level, np.arange(len(level))):
            doubts.append(
                f"left out the index, {show(level[:5].tolist())[:-1]}, ...], so each row is a "
                "step; if it holds the steps, name it with rename_axis('step')"
            )

    def place(i: int) -> str:
        return f"row {i + 1} (at index {labels[i]})"

    return CountTable(columns, place, index, tuple(doubts))


def of_series(name: str, values: Any) -> CountTable:
    """Of one series: a list, a dict by date or step, or a pandas Series."""
    if arrays.is_a(values, "pandas", "Series"):
        # One with no name was never a frame's column, so its index is its maker's own.
        is_meant = values.name is None and not arrays.is_a(values.index, "pandas", "RangeIndex")
        return of_frame(values.to_frame(name), index_is_meant=is_meant)
    if isinstance(values, Mapping):
        keys, counts = list(values), _column(name, list(values.values()))
        return CountTable([counts, _column("keys", keys)], lambda i: f"key {show(keys[i])}", 1)
    return of_lists({name: values})


def of_lists(lists: Mapping[Any, Any]) -> CountTable:
    columns = [_column(name, values) for name, values in lists.items()]
    if len({len(column.values) for column in columns}) > 1:
        raise GpuswError(f"the lists {show(list(lists))} differ in length; fill gaps with None")
    return CountTable(columns, lambda i: f"entry {i + 1}")


def counts_in(column: Column, place: Place, doubts: list[str]) -> NDArray[np.float64]:
    """With NaN for a gap."""
    rows, counts = np.flatnonzero(~column.missing), np.full(len(column.values), np.nan)
    present = column.values[rows]
    if not any(isinstance(value, str) for value in present):
        counts[rows] = arrays.numbers(f"observed {column.name}", present, "one for each step")
        return counts
    numerals = Numerals([str(value).strip() for value in present])

    def where(i: int) -> str:
        return f"{place(int(rows[i]))}:"

    if not (are_numbers := numerals.are_numbers).all():
        i = int(are_numbers.argmin())
        raise GpuswError(
            f"{where(i)} {numerals.text(i)} is no count; give a number, or leave it empty"
        )
    decimal = numerals.decimal
    if doubt := numerals.doubt:
        value = f"{where(doubt.row)} {numerals.text(doubt.row)}"
        if doubt.ends_in_zeros and not doubt.beside_whole:
            raise GpuswError(f"{value} may be read in two ways; write plain digits")
        # A count has no thousandths, unless other values show that thousands are not marked.
        is_decimal = numerals.has_ungrouped_thousands
        decimal = "." if (doubt.mark == ".") == is_decimal else ","
        if doubt.mark == "." or is_decimal:
            doubts.append(
                f"{value} may be read in two ways, and was taken as "
                f"{'decimals' if is_decimal else 'thousands'}; write plain digits if it is not"
            )
    counts[rows] = numerals.read_leniently(decimal, where, doubts)
    return counts
