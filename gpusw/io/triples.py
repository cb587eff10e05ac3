"""Delimited rows of two nodes and one thing more: a time, or a layer."""

import contextlib
import dataclasses
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpusw._support import arrays
from gpusw._support.checks import plural, show
from gpusw.errors import GpuswError, option
from gpusw.io import doubts, fields
from gpusw.io.columns import CLOCK
from gpusw.io.delimiters import SPACE, is_number
from gpusw.io.edgelist import below_header
from gpusw.io.parsed import Options, Parsed
from gpusw.io.rows import Rows, Table
from gpusw.network.roles import End, Names
from gpusw.network.simplify import check_size

BETWEEN = "\x1f"  # Joins the columns of the third thing.
Roles = tuple[End, ...]  # The columns of the third thing, and of the two nodes.


class Triples(NamedTuple):
    pairs: Parsed
    third: Any  # Its distinct texts,
    place: NDArray[np.int32]  # and each row's among them.
    line: NDArray[np.int64]


def _whole(texts: Any) -> Any:
    """As integers, if those would be written the same way: they are far quicker to tell apart."""
    with contextlib.suppress(pa.ArrowInvalid):
        if (numbers := texts.cast(pa.int64())).cast(pa.string()).equals(texts):
            return numbers.to_numpy()
    return texts


def _column(rows: Rows, end: End, what: str, between: str) -> Any:
    parts = [rows.column(column) for column in end]
    for column, texts in zip(end, parts, strict=True):
        if (empty := pc.binary_length(texts).to_numpy() == 0).any():
            i = int(empty.argmax())
            raise GpuswError(
                f"line {rows.line[i]}, {show(rows.row(i))}, has no {what} in column {column + 1}; "
                f"mend it, or set {option('columns')}"
            )
    return _whole(parts[0]) if len(parts) == 1 else pc.binary_join_element_wise(*parts, between)


def _check_widths(rows: Rows, width: int, last: int) -> None:
    """Between spaces, a field too many or too few moves those after it."""
    if last >= 3 and (odd := rows.width != width).any():
        i = int(odd.argmax())
        raise GpuswError(
            f"line {rows.line[i]} has {plural(int(rows.width[i]), 'field')} where {width} are "
            f"expected: {show(rows.row(i))}; mend it"
        )


def _settled(table: Table, options: Options) -> Options:
    """A first row that starts with a number or a date is no header, whatever words follow."""
    first = next(iter(table), None) if options.header is None else None
    if first is None or first.width[0] < 3:
        return options
    is_data = is_number(cell := first.row(0)[0]) or re.fullmatch(CLOCK, cell)
    return dataclasses.replace(options, header=False) if is_data else options


def _interned(*columns: list[Any]) -> tuple[Any, NDArray[np.int32]]:
    """It empties the lists, and hands their memory back, as Arrow would keep it from NumPy."""
    parts = [part for column in columns for part in column]
    if all(isinstance(part, np.ndarray) for part in parts):
        distinct, places = arrays.ranked(np.concatenate(parts))
        found = pa.array(distinct).cast(pa.string()), places
    else:
        found = fields.intern([pa.array(part).cast(pa.string()) for part in parts])
    parts.clear()
    for column in columns:
        column.clear()
    pa.default_memory_pool().release_unused()
    return found


def read_triples(
    table: Table,
    options: Options,
    what: str,
    guess: Callable[[Rows, Names], Roles],
    look: Callable[[Rows, Names], None] = lambda rows, names: None,
) -> Triples:
    """`guess` gives the roles from the first rows. `look` sees all rows."""
    thirds, firsts, seconds, lines = (list[Any]() for _ in range(4))
    roles: Roles = ()
    for header, rows in below_header(table, _settled(table, options)):
        if not roles:
            roles, width = guess(rows, header.names), int(np.median(rows.width))
        if table.delimiter == SPACE:
            _check_widths(rows, width, last=max(map(max, roles)))
        thirds.append(_column(rows, roles[0], what, BETWEEN))
        firsts.append(_column(rows, roles[1], "node", ":"))
        seconds.append(_column(rows, roles[2], "node", ":"))
        lines.append(rows.line)
        look(rows, header.names)
        check_size(0, sum(map(len, lines)))
    if not lines:
        raise GpuswError("it has no rows; check that it is the right file")
    texts, places = _interned(firsts, seconds)
    tail, head = np.split(places, 2)
    pairs = Parsed(names=fields.labels(texts, options), tail=tail, head=head)
    pairs.weights = np.arange(len(tail), dtype=np.int32)  # So that it shows which rows stay.
    doubts.settle_markers(pairs, options)
    kept, pairs.weights = pairs.weights, None
    third, place = _interned(thirds)
    return Triples(pairs, third, place[kept], np.concatenate(lines)[kept])
