"""Find the header of an edge table."""

import re
from collections import Counter
from typing import NamedTuple

from gpusw._support import checks
from gpusw._support.checks import show
from gpusw._support.time_columns import is_date
from gpusw.io.axes import are_numbered
from gpusw.io.delimiters import SPACE, is_number, split
from gpusw.io.parsed import Options
from gpusw.io.rows import Rows, Table
from gpusw.network.roles import named_ends

NOT_A_NODE = re.compile(
    r"|ts?|(.*[\W_])?(time|date).*|unix.*|day|week|month|year|step|index|row|edge.*|layer.*|unnamed.*",
    re.IGNORECASE,
).fullmatch


class Header(NamedTuple):
    names: list[str] | None
    line: int  # The last line above the edges.


def _is_value(text: str) -> bool:
    return is_number(text) or is_date(text)


def _heads(row: list[str], below: list[list[str]]) -> bool:
    """Whether the row has words where the rows below have only numbers, or dates."""
    for i, name in enumerate(row):
        column = [other[i] for other in below if len(other) > i and other[i]]
        if column and not _is_value(name) and all(map(_is_value, column)):
            # One word among numeric labels may be a label, such as x in "1 x".
            return i > 1 or not any(map(_is_value, row))
    return False


def find_header(table: Table, first: Rows, options: Options) -> Header:
    rows = [first.row(i) for i in range(min(len(first), 200))]
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    chosen = [name for name in options.columns or () if isinstance(name, str)]
    found = None
    if options.header is not False:
        for i, row in enumerate(rows[:20]):
            fits = len(row) >= width or table.delimiter != SPACE
            if set(chosen) <= set(row) if chosen else fits and named_ends(row):
                # Further down, only a title may come before it, or it is an edge like any other.
                if (
                    chosen
                    or all(len(above) != len(row) for above in rows[:i])
                    or _heads(row, rows[i + 1 :])
                ):
                    found = i
                break
    if found is None and not options.header and (names := _commented(table, width)):
        return Header(names, int(first.line[0]) - 1)
    if found is None:
        # A title is words, in a row that does not fit the table or that a header follows.
        top = 0
        while top < min(len(rows) - 1, 20) and not all(map(is_number, filter(None, rows[top]))):
            below = rows[top + 1 :]
            if len(rows[top]) == width > 2 and named_ends(rows[top], surely=True):
                break
            misfit = len(rows[top]) != width and len(set(map(len, below[len(below) // 2 :]))) == 1
            worded = len(rows[top]) == 1 or not any(map(is_number, rows[top][:2]))
            clear = len(rows[top]) == 1 or _heads(rows[top], below) or options.header
            if not ((misfit and worded and clear) or (top < 3 and _heads(below[0], below[1:]))):
                break
            top += 1
        row, below = rows[top], rows[top + 1 :]
        recurs = any(name in other for name in row for other in below)
        titled = named_ends(row, surely=True) or (len(row) > 2 and row[0] and NOT_A_NODE(row[0]))
        by_pandas = (
            len(row) > 2 and not row[0] and are_numbered(row[1:]) and all(r[0] for r in below)
        )
        looks = _heads(row, below) or (titled and below and not recurs) or (by_pandas and below)
        if options.header or (options.header is None and looks):
            found = top
        else:
            _note_title(first, top, options)
            return Header(None, int(first.line[top]) - 1)
    _note_title(first, found, options)
    names = rows[found]
    if len(names) == width - 1 and found + 1 < len(rows) and rows[found + 1][0] == "1":
        names = ["", *names]  # R's write.table gives its row numbers no name.
    if not (named_ends(names, surely=True) or options.header or chosen):
        options.notes.append(f"took line {first.line[found]}, {show(rows[found])}, as the header")
    return Header(names, int(first.line[found]))


def _note_title(first: Rows, count: int, options: Options) -> None:
    if count:
        title = show(" ".join(first.row(0)).strip())
        options.notes.append(f"skipped {checks.plural(count, 'line')} of title, from {title}")


def _commented(table: Table, width: int) -> list[str] | None:
    """The header that SNAP and Netzschleuder put in a comment."""
    for line in reversed(table.preamble):
        names = split(line.lstrip("#% "), table.delimiter)
        if named_ends(names, surely=True) and (
            len(names) == width or (len(names) > width and table.delimiter != SPACE)
        ):
            return names
    return None
