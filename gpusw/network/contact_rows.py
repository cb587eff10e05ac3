"""From the rows of a table to the times and people of contacts."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import arrays
from gpusw._support.calendar_parts import read_times
from gpusw._support.checks import show
from gpusw._support.clock import Reading, Times
from gpusw._support.time_columns import Column
from gpusw.errors import GpuswError
from gpusw.network import spells
from gpusw.network.contact_columns import Choices, layout_of
from gpusw.network.labels import Labels, given_labels
from gpusw.network.roles import End


class ContactRows(NamedTuple):
    labels: Labels
    time: Times
    first: NDArray[Any]  # Places in `labels`.
    second: NDArray[Any]
    end: Times | None  # If the rows are spells.
    keep: NDArray[np.bool_] | None = None  # Those that pass `where`.


def _named_columns(rows: Any) -> list[tuple[str, Any]]:
    if arrays.is_a(rows, "pyarrow", "Table"):
        values = [c.to_numpy() if not c.null_count else c for c in rows.columns]
        return list(zip(rows.column_names, values, strict=True))
    if arrays.is_a(rows, "pandas", "DataFrame"):
        if any(rows.index.names) or rows.index.dtype.kind in "mM":
            rows = rows.rename_axis([name or "time" for name in rows.index.names])
            rows = rows.reset_index(allow_duplicates=True)
        is_numbered = list(rows.columns) == list(range(rows.shape[1]))
        return [("" if is_numbered else str(name), column) for name, column in rows.items()]
    if isinstance(rows, dict):
        return [(str(name), values) for name, values in rows.items()]
    if getattr(getattr(rows, "dtype", None), "names", None):
        return [(name, rows[name]) for name in rows.dtype.names]
    if getattr(rows, "ndim", None) == 2:
        return [("", column) for column in rows.T]
    if isinstance(rows, str) or not np.iterable(rows):
        raise GpuswError(
            f"rows must be like [(20, 'Ann', 'Bo')], got {show(rows)}; for a file, use "
            "read_contacts"
        )
    rows = list(rows)
    for number, row in enumerate(rows, 1):
        if isinstance(row, str | dict) or not hasattr(row, "__len__") or len(row) < 3:
            raise GpuswError(f"row {number} is {show(row)}; give a time and two labels in each")
    names = getattr(rows[0], "_fields", None) if rows else None
    return [(names[i] if names else "", list(c)) for i, c in enumerate(zip(*rows, strict=False))]


def columns_of(rows: Any) -> list[Column]:
    """From a DataFrame, an Arrow table, a dict of columns, an array or a list of rows."""
    columns = [Column(name, *arrays.cells(each, whole=True)) for name, each in _named_columns(rows)]
    if not columns or not len(columns[0].values):
        raise GpuswError("there are no rows; give at least one contact")
    if len({column.values.shape for column in columns}) > 1:
        raise GpuswError("the columns differ in length; give each a value for every contact")
    return columns


def _row(i: int) -> str:
    return f"row {i + 1}"


def _filled(column: Column, what: str) -> NDArray[Any]:
    if column.missing.any():
        raise GpuswError(f"{_row(int(column.missing.argmax()))} has no {what}; fill or drop it")
    return column.values


def _people(columns: list[Column], end: End, what: str) -> NDArray[Any]:
    parts = [_filled(columns[i], what) for i in end]
    if len(parts) > 1:
        parts = [np.array([":".join(map(str, row)) for row in zip(*parts, strict=True)], object)]
    return given_labels("the nodes", parts[0])


def rows_of_columns(
    columns: list[Column], choices: Choices, reading: Reading, notes: list[str]
) -> ContactRows:
    layout = layout_of(columns, choices, notes, reading.doubts)
    cells = [_filled(columns[i], "time") for i in layout.time.places]
    time, end = read_times(layout.time, cells, _row, reading), None
    if layout.end is not None:
        cells.append(_filled(last := columns[layout.end], "end or duration"))
        end = spells.spell_ends(layout.time, cells, time, last, _row, reading)
    people = [_people(columns, layout.first, "first node")]
    people.append(_people(columns, layout.second, "second node"))
    alike = people[0].dtype == people[1].dtype
    labels, places = Labels.sort(np.concatenate(people, dtype=None if alike else object))
    first, second = places.reshape(2, -1)
    return ContactRows(labels, time, first, second, end)
