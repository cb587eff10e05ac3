"""Find the header of an edge table, and the columns that matter in it."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from gpusw._support import checks
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.io.delimiters import SPACE, is_number, split
from gpusw.io.parsed import WEIGHT_NAMES, Options
from gpusw.io.rows import Rows, Table

_TARGETS = {
    "source": ("target", "destination", "dest"),
    "src": ("dst", "dest", "tgt", "trg"),
    "origin": ("destination", "dest"),
    "sender": ("receiver", "recipient"),
    "from": ("to",),
    "ego": ("alter",),
    "tail": ("head",),
}
_PAIRS = [[source, target] for source, targets in _TARGETS.items() for target in targets]
# These could be labels too, so they count only where something else says that there is a header.
_SHORT_PAIRS = [["u", "v"], ["i", "j"], ["start", "end"], ["parent", "child"]]
NOT_A_NODE = re.compile("|t|time.*|date.*|day|step|index|row|edge.*", re.IGNORECASE).fullmatch
_STEMS = "node|vertex|id|nodeid|person|user|actor|author|name|protein|gene|character|numericid"


class Header(NamedTuple):
    names: list[str] | None
    line: int  # The last line above the edges.


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def named_ends(names: Sequence[str], surely: bool = False) -> tuple[int, int] | None:
    """The source and target columns, if their names give them away."""
    plain = [_plain(name) for name in names]
    bare = [re.sub("^node|(node)?(id|name|label)?$", "", name) for name in plain]
    for spelling in (plain, bare):
        for source, target in _PAIRS + _SHORT_PAIRS * surely:
            if source in spelling and target in spelling:
                return spelling.index(source), spelling.index(target)
    for i, name in enumerate(plain if surely else ()):
        if stem := re.fullmatch(f"({_STEMS})([1a])", name):
            twin = stem[1] + chr(ord(stem[2]) + 1)
            if twin in plain:
                return i, plain.index(twin)
    return None


def _heads(row: list[str], below: list[list[str]]) -> bool:
    """Whether the row has words where the rows below have only numbers."""
    for i, name in enumerate(row):
        column = [other[i] for other in below if len(other) > i and other[i]]
        if column and not is_number(name) and all(map(is_number, column)):
            # One word among numeric labels may be a label, such as x in "1 x".
            return i > 1 or not any(map(is_number, row))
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
    if found is None:
        # A title is words, in a row that does not fit the table or that a header follows.
        top = 0
        while top < min(len(rows) - 1, 20) and not all(map(is_number, filter(None, rows[top]))):
            below = rows[top + 1 :]
            misfit = len(rows[top]) != width and len(set(map(len, below[len(below) // 2 :]))) == 1
            worded = len(rows[top]) == 1 or not any(map(is_number, rows[top][:2]))
            clear = len(rows[top]) == 1 or _heads(rows[top], below) or options.header
            if not ((misfit and worded and clear) or (top < 3 and _heads(below[0], below[1:]))):
                break
            top += 1
        row, below = rows[top], rows[top + 1 :]
        recurs = any(name in other for name in row for other in below)
        titled = named_ends(row, surely=True) or (len(row) > 2 and row[0] and NOT_A_NODE(row[0]))
        looks = _heads(row, below) or (titled and below and not recurs)
        if options.header or (options.header is None and looks):
            found = top
        else:
            _note_title(first, top, options)
            return Header(_commented(table, width), int(first.line[top]) - 1)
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


def column_index(column: str | int, names: Sequence[str] | None, option: str) -> int:
    if not isinstance(column, str):
        return checks.integer(f"a number in {option}", column, 1, 10**6) - 1
    if not names:
        raise GpuswError(f"no header names a column {show(column)}; number the columns from 1")
    for spelling, wanted in ((list(names), column), (list(map(_plain, names)), _plain(column))):
        if wanted in spelling:
            return spelling.index(wanted)
    raise checks.unknown("column", column, names)


def choose_columns(
    names: Sequence[str] | None, width: int, options: Options
) -> tuple[tuple[int, int] | None, int | None]:
    """The columns of the ends, if named or chosen, and of the weights, if wanted and present."""
    chosen = [column_index(column, names, "columns") for column in options.columns or ()]
    if len(set(chosen)) < len(chosen):
        raise GpuswError("columns names one column twice; give the source's and the target's")
    ends = (chosen[0], chosen[1]) if chosen else named_ends(names or (), surely=True)
    if ends is None and "weight" in map(_plain, (names or ())[:2]):
        raise GpuswError(f"its header {show(names)} names no source and target; set columns")
    if not options.weights:
        return ends, None
    if len(chosen) > 2:
        return ends, chosen[2]
    if isinstance(options.weights, str):
        return ends, column_index(options.weights, names, "weights")
    plain = list(map(_plain, names or ()))
    for name in WEIGHT_NAMES:
        if name in plain:
            return ends, plain.index(name)
    others = [i for i in range(width) if i not in (ends or (0, 1)) and (plain[i : i + 1] != [""])]
    konect = not names and not chosen and width == 4  # Weight, then time.
    if len(others) > 1 and not konect:
        raise GpuswError("several columns could be the weights; give theirs third in columns")
    return ends, others[0] if others else None
