"""`where=`: conditions on the columns of a table of contacts."""

import operator
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.network.roles import Names, column_index

_SIGNS = {"<=": "le", ">=": "ge", "!=": "ne", "==": "eq", "=": "eq", "<": "lt", ">": "gt"}


class Condition(NamedTuple):
    column: str | int
    sign: str
    value: str | float

    def place(self, names: Names) -> int:
        return column_index(self.column, names, "where")

    def holds(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        return getattr(operator, _SIGNS[self.sign])(values, self.value)


def _condition(text: Any) -> Condition:
    found = re.fullmatch(rf"\s*(.+?)\s*({'|'.join(_SIGNS)})\s*(.+?)\s*", str(text))
    is_number = found and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", found[3])
    if not found or not (is_number or found[2] in ("=", "==", "!=")):
        raise GpuswError(
            f"where takes a column, a comparison and a value, such as 'metres <= 10' or '4 <= 10'; "
            f"got {show(text)}"
        )
    column = re.fullmatch(r"(?:column ?)?(\d{1,9})", found[1])
    return Condition(
        int(column[1]) if column else found[1], found[2], float(found[3]) if is_number else found[3]
    )


def conditions_of(where: Any) -> list[Condition]:
    texts = [where] if isinstance(where, str) or not np.iterable(where) else where
    return [] if where is None else list(map(_condition, texts))
