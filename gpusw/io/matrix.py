"""Matrices as tables, with or without labels: square, or with two kinds of node."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpusw._support.checks import show
from gpusw._support.numerals import matches
from gpusw.errors import GpuswError, option
from gpusw.io import fields
from gpusw.io.axes import Paired, are_numbered, missing_note, pair_labels
from gpusw.io.delimiters import is_number
from gpusw.io.headers import NOT_A_NODE
from gpusw.io.lists import join_members
from gpusw.io.parsed import MISSING, ZERO, Options, Parsed, from_entries, two_sides
from gpusw.io.rows import Table
from gpusw.network.roles import named_ends

_YES = "TRUE|True|true"
_NO = f"{ZERO}|-|FALSE|False|false"
_is_word = re.compile(f"|{_YES}|{_NO}|{MISSING}").fullmatch
_is_no = re.compile(f"|{_NO}|{MISSING}").fullmatch
_is_yes = re.compile(f"{_YES}|1([.,]0*)?").fullmatch
_TOP = 20  # The rows that guesses look at.
_SMALL = 4  # A square of up to this size is also the shape of a few weighted edges.
_EITHER = (
    f"set {option('format')} to 'incidence' to join the rows that share a column, or to "
    "'bipartite' to keep both as nodes"
)


def _is_cell(text: str) -> bool:
    return is_number(text) or _is_word(text) is not None


class _Entries(NamedTuple):
    """Those that are not zero. A missing one is NaN."""

    row: NDArray[np.int64]
    column: NDArray[np.int64]
    value: NDArray[np.float64]


def _cells(table: Table, after: int, skip: int, options: Options, stop: float = np.inf) -> _Entries:
    """Past a line and some columns, and before the column `stop`."""
    parts, done = [], 0
    for rows in table:
        rows = rows.where(rows.line > after)
        texts, row, column = rows.flat()
        keep = (column >= skip) & (column < stop) & ~matches(texts, _NO)
        parts.append(
            (texts.filter(keep), row[keep] + done, column[keep] - skip, rows.line[row[keep]])
        )
        done += len(rows)
    chunks, *others = zip(*parts, strict=True)
    row, column, lines = map(np.concatenate, others)
    texts = pa.chunked_array(chunks)
    ones = pc.replace_substring_regex(texts, f"^({_YES}|{MISSING})$", "1")
    values = fields.numbers(ones, lines, "the entry", options)
    return _Entries(row, column, np.where(matches(texts, MISSING), np.nan, values))


def _square(names: Any, entries: _Entries, options: Options, title: int) -> Parsed:
    row, column, value = entries
    parsed = from_entries(names, row, column, np.nan_to_num(value), options.directed)
    parsed.notes += ["skipped the title above the matrix"] * (title > 0)
    parsed.notes += missing_note(int(np.count_nonzero(np.isnan(value) & (row != column))))
    return parsed


class _Look(NamedTuple):
    """The marks of an adjacency matrix that a square of numbers has."""

    hollow: bool
    symmetric: bool
    binary: bool

    @classmethod
    def of(cls, parsed: Parsed) -> "_Look":
        hollow = not (parsed.tail == parsed.head).any()
        return cls(hollow=hollow, symmetric=parsed.mutual, binary=(parsed.weights == 1).all())

    @property
    def clear(self) -> bool:
        return self.hollow and (self.symmetric or self.binary)


class _Sheet:
    """The first rows of a table, and the first field and the width of every row."""

    def __init__(self, table: Table, options: Options, guessing: bool) -> None:
        self.table = table
        self.options = options
        self.guessing = guessing
        self.top: list[list[str]] = []
        self.firsts: list[str] = []
        self.widths: list[int] = []
        self.long = False  # Too long to be square, so not all rows were looked at.
        for rows in table:
            if not self.top:
                self.top = [rows.row(i) for i in range(min(len(rows), _TOP))]
                self.lines = rows.line[:_TOP].tolist()
            if guessing and len(self.firsts) + len(rows) > max(map(len, self.top)) + _TOP:
                self.long = True
                return
            self.firsts += rows.column(0).to_pylist()
            self.widths += rows.width.tolist()

    def _under(self, i: int, paired: Paired, skip: int) -> Parsed:
        """The matrix below row i, which labels its columns."""
        size = len(paired.names)
        row, column, value = _cells(self.table, self.lines[i], skip, self.options)
        if len(set(paired.names)) < size or column.max(initial=0) >= size:
            raise GpuswError(
                f"line {self.lines[i]} must give each column one label of its own; mend it"
            )
        doubts = Options()  # They count only if this reading is taken.
        names = fields.labels(pa.array(paired.names), doubts)
        parsed = _square(
            names, _Entries(row, np.argsort(paired.columns)[column], value), self.options, i
        )
        parsed.notes += doubts.notes + paired.notes
        return parsed

    def labelled_twice(self, i: int, names: list[str]) -> Parsed | None:
        """With labels in row i, and in the first column below it."""
        row, below, size = self.top[i], self.firsts[i + 1 :], len(names)
        paired = pair_labels(below, names)
        same = sorted(names) == sorted(below)
        if (
            paired is None
            or "" in names
            or not (same or max(self.widths[i + 1 :]) > size or len(row) > size)
        ):
            return None
        if max(self.widths[i + 1 :]) > size + 1 and not same:
            return None
        parsed = self._under(i, paired, skip=1)
        if not self.guessing:
            return parsed
        look = _Look.of(parsed)
        # Two or three weighted edges can look like this by chance, but have no corner.
        cornered = len(row) == size or not is_number(row[0])
        if not (are_numbered(names) or are_numbered(below)):
            sure = (
                not row[0]
                or (size == 2 and len(row) > size and cornered)
                or (size > 2 and (cornered or any(look)))
            )
            return parsed if sure else None
        # Numbers that count off rows or columns also stand beside lists of edges.
        if size > _SMALL:
            sure = same or look.hollow or look.symmetric
        else:
            sure = look.clear or (same and size > 2 and any(look))
            sure &= size > 2 or (size == 2 and cornered and len(row) > size) or not row[0]
        if not sure and same and not row[0]:
            raise GpuswError(
                f"its {size} numbered rows may be a matrix or edges; set {option('columns')} to "
                f"2,3 for edges, or {option('format')} to 'matrix'"
            )
        return parsed if sure else None

    def labelled_on_top(self, i: int, names: list[str]) -> Parsed | None:
        size = len(names)
        if self.guessing and all(map(is_number, names)) and (size <= 3 or len(set(names)) < size):
            return None
        parsed = self._under(i, Paired(names, list(range(size)), []), skip=0)
        return parsed if not self.guessing or (size > 2 and _Look.of(parsed).clear) else None

    def labelled_on_the_right(self, i: int) -> Parsed | None:
        """As a sheet that runs from right to left is saved."""
        names, rows = self.top[i], len(self.firsts) - i - 1
        if rows != len(names) or set(self.widths[i + 1 :]) != {rows + 1}:
            return None
        lasts = [name for part in self.table for name in part.column(rows).to_pylist()][i + 1 :]
        if sorted(lasts) != sorted(names) or len(set(names)) < rows or all(map(_is_cell, names)):
            return None
        row, column, value = _cells(self.table, self.lines[i], 0, self.options, stop=rows)
        place = np.array([lasts.index(name) for name in names])
        labels = fields.labels(pa.array(lasts), self.options)
        return _square(labels, _Entries(row, place[column], value), self.options, i)

    def unlabelled(self, i: int) -> Parsed | None:
        size = len(self.top[i])
        entries = _cells(self.table, self.lines[i] - 1, 0, self.options)
        parsed = _square(np.arange(size), entries, self.options, i)
        look = _Look.of(parsed)
        if not self.guessing:
            return parsed
        if look.clear if size == 3 else size > 3 and any(look):
            if size <= _SMALL and not look.binary:
                parsed.notes.append(
                    f"took its {size} rows of {size} numbers as a matrix (if they are edges, set "
                    f"{option('format')} to 'edgelist')"
                )
            return parsed
        if size > 3:
            raise GpuswError(
                f"its {size} rows of {size} numbers may be a matrix or edges; set "
                f"{option('format')} to 'matrix' or 'edgelist'"
            )
        return None

    def refuse_faulty(self, i: int) -> None:
        row, below = self.top[i], self.firsts[i + 1 :]
        alike = len(set(row[1:]) & set(below)) > len(row) / 3
        if (
            not row[0]
            and len(row) > 3
            and alike
            and len(below) < len(row) + 2
            and not are_numbered(below)
        ):
            odd = sorted(set(row[1:]) ^ set(below))
            fault = (
                f"{show(odd[0])} labels a row or a column but not both"
                if odd
                else "a cell is not a number"
            )
            raise GpuswError(f"it looks like a matrix, but {fault}; mend it")

    def square(self) -> Parsed | None:
        for i, row in enumerate(self.top):
            below = self.firsts[i + 1 :]
            size = len(below)
            if self.guessing and named_ends(row, surely=True) and not set(below) <= set(row):
                return None
            if self.options.header is not False and (parsed := self.labelled_on_the_right(i)):
                return parsed
            names = row[-size:] if size and len(row) in (size, size + 1) else []
            numeric = all(_is_cell(cell) for later in self.top[i + 1 :] for cell in later[1:])
            if numeric and names and self.options.header is not False:
                if parsed := self.labelled_twice(i, names):
                    return parsed
                filled = len(row) == size and set(self.widths[i + 1 :]) == {size}
                if (
                    filled
                    and all(map(_is_cell, below))
                    and (parsed := self.labelled_on_top(i, names))
                ):
                    return parsed
            self.refuse_faulty(i)
            is_square = (
                all(row)
                and all(map(_is_cell, row))
                and set(self.widths[i:]) == {len(row)} == {size + 1}
            )
            if (
                is_square
                and numeric
                and all(map(_is_cell, below))
                and (parsed := self.unlabelled(i))
            ):
                return parsed
            if sum(map(is_number, row)) > len(row) / 2:
                break  # No title.
        return None

    def refuse_rectangular(self) -> None:
        """A table of people by events: a row each, and cells that often say no."""
        if len(self.top) < 3 or named_ends(self.top[0], surely=True):
            return
        header, labelled = self.margins()
        body = self.top[header:]
        cells = [cell for row in body for cell in row[labelled:]]
        width = max(map(len, self.top)) - labelled
        if width < 2 or not cells or not all(map(_is_cell, cells)):
            return
        nos = width * len(body) - sum(not _is_no(cell) for cell in cells)
        binary = all(_is_no(cell) or _is_yes(cell) for cell in cells)
        by_name = labelled and not any(_is_cell(row[0]) for row in body)
        if labelled:
            timed = header and any(map(NOT_A_NODE, filter(None, self.top[0])))
            sparse = nos >= width * len(body) / 5 and (binary or (by_name and header and width > 2))
            likely = sparse and not timed and (by_name or (header and width > 2) or width > 3)
        else:
            likely = binary and width > 2 and len(set(map(tuple, body))) > 2 and len(body) != width
        if likely:
            raise GpuswError(
                f"it is a rectangular table, as of people by {width} events, and not a square "
                f"matrix or a list of edges; {_EITHER}"
            )

    def margins(self) -> tuple[bool, bool]:
        """Whether a rectangular table has labels in its first row, and in its first column."""
        first = self.top[0]
        header = self.options.header
        if header is None:
            header = not first[0] or not all(map(_is_cell, first[1:]))
        column = [row[0] for row in self.top[header:]]
        cornered = header and (not first[0] or len(first) < max(map(len, self.top)))
        return header, cornered or not all(map(_is_cell, column)) or len(set(column)) == len(
            column
        ) > 2


def read_matrix(table: Table, options: Options, guessing: bool = False) -> Parsed | None:
    """When `guessing`, return None for a table that is not laid out as a matrix."""
    sheet = _Sheet(table, options, guessing)
    if not sheet.long and (parsed := sheet.square()):
        return parsed
    sheet.refuse_rectangular()
    if guessing:
        return None
    raise GpuswError(
        "it is not a square matrix of numbers whose rows and columns have the same labels; mend "
        f"it, or check delimiter and {option('skip_rows')}. If rows and columns are different "
        f"things, {_EITHER}"
    )


def read_rectangular(table: Table, options: Options, both_kinds: bool) -> Parsed:
    """An edge for each cell; or, with rows alone as nodes, for every two that share a column."""
    sheet = _Sheet(table, options, guessing=False)
    if len(sheet.top) < 2:
        raise GpuswError(
            f"it has under two rows; check that it is a table, or set {option('format')}"
        )
    header, labelled = sheet.margins()
    width = max(sheet.widths) - labelled
    row, column, value = _cells(table, sheet.lines[0] - (not header), labelled, options)
    present = ~np.isnan(value)
    options.notes.extend(missing_note(int(np.count_nonzero(~present))))
    rows = (
        sheet.firsts[header:]
        if labelled
        else [str(i + 1) for i in range(len(sheet.firsts) - header)]
    )
    columns = sheet.top[0][-width:] if header else [str(i + 1) for i in range(width)]
    for kind, names, count in (("row", rows, len(rows)), ("column", columns, width * both_kinds)):
        if len(set(names) - {""}) < count:
            raise GpuswError(f"each {kind} must have a label of its own; mend the table")
    for name in (rows[-1], columns[-1]):
        if re.fullmatch("(?i)(grand )?totals?|sum|all", name):
            options.notes.append(f"kept {show(name)}, which may be a total; if so, delete it")
    if not both_kinds:
        parsed = Parsed(names=fields.labels(pa.array(rows), options), tail=None, head=None)
        return join_members(parsed, group=column[present], node=row[present])
    names = two_sides(rows, columns, options) if set(rows) & set(columns) else rows + columns
    return Parsed(
        names=names,
        tail=row[present],
        head=column[present] + len(rows),
        weights=value[present],
        mutual=True,
    )
