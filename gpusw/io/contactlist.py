"""Contacts as delimited text."""

import dataclasses
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusw._support import clock
from gpusw._support.calendar_parts import read_times
from gpusw._support.clock import Reading
from gpusw._support.numerals import NUMERAL, matches
from gpusw._support.time_columns import DATE, HOURS, NUMBER, Column
from gpusw.io import fields
from gpusw.io.columns import CLOCK, overlap, rises
from gpusw.io.conditions import Condition
from gpusw.io.parsed import MISSING, Options
from gpusw.io.rows import Rows, Table
from gpusw.io.triples import BETWEEN, Roles, Triples, read_triples
from gpusw.network import spells
from gpusw.network.contact_columns import Choices, Layout, layout_of
from gpusw.network.contact_rows import ContactRows
from gpusw.network.labels import Labels
from gpusw.network.roles import Names

_SAMPLE = 100_000  # Rows.
_FEW = 2000  # Of those, for the tests that run in Python.
_ENOUGH = 20  # Rows from which to tell people from times by their values.


def _mostly(column: Any, pattern: str) -> bool:
    return bool(matches(column, pattern).mean() > 0.5)


def _time_by_values(columns: list[Any]) -> int:
    """The first column, unless the values speak clearly for another."""
    clocks = [i for i, column in enumerate(columns) if _mostly(column, CLOCK)]
    if clocks:
        return clocks[0]
    numeric = [i for i, column in enumerate(columns) if _mostly(column, NUMERAL)]
    if len(columns) < 3 or len(columns[0]) < _ENOUGH or 0 not in numeric:
        return 0 if _mostly(columns[0], r".*\d.*[ :].*\d.*") else (numeric or [0])[0]
    rising = [i for i in numeric if rises(columns[i])]
    pairs_first = overlap(*columns[:2]) > max(2 * overlap(*columns[1:3]), 0.2)
    if pairs_first or (rising and 0 not in rising and overlap(*columns[:2]) > 0.2):
        return max([i for i in rising if i > 1] or [i for i in numeric if i > 1] or [0])
    if len(columns) > 3 and 1 in rising and len(columns[0].unique()) == len(columns[0]):
        return int(overlap(*columns[2:4]) > overlap(*columns[1:3]))  # After a row number.
    return 0


class _Reader:
    """Settles the layout from the first rows, and gathers the columns that `where` tests."""

    layout: Layout
    columns: list[Column]

    def __init__(
        self, choices: Choices, where: list[Condition], reading: Reading, notes: list[str]
    ) -> None:
        self.choices, self.where, self.reading, self.notes = choices, where, reading, notes
        self.tested: list[list[Any]] = [[] for _ in where]
        self.lines: list[Any] = []

    def roles(self, rows: Rows, names: Names) -> Roles:
        sample = rows.where(slice(_SAMPLE))
        few = sample.where(slice(None, None, len(sample) // _FEW + 1))
        width = max(int(sample.width.max()), len(names or ()))
        titles = [*(names or ()), *[""] * width]
        self.columns = []
        for i in range(width):
            missing = matches(texts := few.column(i), f"|{MISSING}" if i > 2 else "")
            self.columns.append(Column(titles[i], np.array(texts.to_pylist(), object), missing))

        def time_by_values(places: list[int]) -> int:
            if self.choices.cuts_spells:
                return places[0]
            return places[_time_by_values([sample.column(i) for i in places[:12]])]

        filtered = [condition.place(names) for condition in self.where]
        choices = self.choices._replace(filtered=filtered, time_by_values=time_by_values)
        self.layout = layout = layout_of(self.columns, choices, self.notes, self.reading.doubts)
        end = () if layout.end is None else (layout.end,)
        return layout.time.places + end, layout.first, layout.second

    def look(self, rows: Rows, names: Names) -> None:
        for condition, parts in zip(self.where, self.tested, strict=True):
            parts.append(rows.column(condition.place(names)))
        self.lines += [rows.line] * bool(self.where)

    def passing(self, found: Triples, options: Options) -> Any:
        lines = np.concatenate(self.lines)
        keep = np.ones(len(lines), bool)
        for condition, parts in zip(self.where, self.tested, strict=True):
            values = pa.chunked_array(parts)
            if isinstance(condition.value, float):
                values = fields.numbers(values, lines, f"column {condition.column}:", options)
            keep &= condition.holds(np.asarray(values))
        return np.isin(found.line, lines[keep])

    def times(self, found: Triples) -> tuple[clock.Times, clock.Times | None]:
        """Each row's time, and the end of its spell."""
        time, end = self.layout.time, self.layout.end

        def place(i: int) -> str:
            return f"line {found.line[i]}"

        if end is None and set(time.roles) <= {NUMBER, DATE, HOURS}:  # Each text is read once.
            texts = pc.replace_substring(found.third, BETWEEN, " ")
            return clock.from_texts(texts, found.place, place, self.reading), None
        parts = np.array(pc.split_pattern(found.third, BETWEEN).to_pylist(), object)
        cells = list(parts[found.place].T)
        starts = read_times(time, cells[: len(time.places)], place, self.reading)
        if end is None:
            return starts, None
        return starts, spells.spell_ends(
            time, cells, starts, self.columns[end], place, self.reading
        )


def read_contact_list(
    data: bytes,
    options: Options,
    choices: Choices,
    where: list[Condition],
    reading: Reading,
    notes: list[str],
) -> ContactRows:
    table = Table(data, options)
    reading = dataclasses.replace(reading, semicolons=table.delimiter == ";")
    reader = _Reader(choices, where, reading, notes)
    found = read_triples(table, options, "time", reader.roles, reader.look)
    (time, end), (labels, places) = reader.times(found), Labels.sort(found.pairs.names)
    first, second = (places.astype(np.int32)[each] for each in (found.pairs.tail, found.pairs.head))
    keep = reader.passing(found, options) if where else None
    return ContactRows(labels, time, first, second, end, keep)
