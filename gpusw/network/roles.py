"""What the names of a table's columns say of their roles."""

import re
from collections.abc import Sequence
from typing import Any

from gpusw._support import checks
from gpusw._support.checks import show
from gpusw.errors import GpuswError

Names = Sequence[str] | None
End = tuple[int, ...]  # The columns that make up a node's id.
_TARGETS = {
    "source": ("target", "destination", "dest"),
    "src": ("dst", "dest", "tgt", "trg"),
    "origin": ("destination", "dest"),
    "sender": ("receiver", "recipient"),
    "from": ("to",),
    "ego": ("alter",),
    "tail": ("head",),
    "subject": ("object",),
}
_PAIRS = [[source, target] for source, targets in _TARGETS.items() for target in targets]
# These could be labels too, so they count only where something else says that there is a header.
_SHORT_PAIRS = [["u", "v"], ["i", "j"], ["start", "end"], ["parent", "child"]]
_STEMS = "node|vertex|id|nodeid|person|user|actor|author|name|protein|gene|character|numericid"


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def named_ends(names: Sequence[str], surely: bool = False) -> tuple[int, int] | None:
    """The source and target columns, if their names give them away."""
    plain = [plain_name(name) for name in names]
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


def listed_columns(columns: Any) -> Any:
    """Text such as "3,source,target" as a list; anything else as it is."""
    if not isinstance(columns, str):
        return columns
    names = map(str.strip, columns.split(","))
    return [int(name) if re.fullmatch("[0-9]{1,9}", name) else name for name in names]


def joined_columns(column: str | int, names: Names) -> End:
    """Text such as "house+person" joins several columns."""
    if not isinstance(column, str) or "+" not in column or column in (names or ()):
        return (column_index(column, names, "columns"),)
    parts = (int(part) if re.fullmatch("[0-9]{1,9}", part) else part for part in column.split("+"))
    return tuple(column_index(part, names, "columns") for part in parts)


def column_index(column: str | int, names: Names, option: str) -> int:
    if not isinstance(column, str):
        return checks.integer(f"a number in {option}", column, 1, 10**6) - 1
    if not names:
        raise GpuswError(f"no header names a column {show(column)}; number the columns from 1")
    for spelling, wanted in (
        (list(names), column),
        (list(map(plain_name, names)), plain_name(column)),
    ):
        if wanted in spelling:
            return spelling.index(wanted)
    raise checks.unknown("column", column, names)
