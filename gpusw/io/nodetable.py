"""A table of the nodes' attributes, beside the network: a file, a DataFrame or a dict."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusw._support import arrays, checks, stamps
from gpusw._support.checks import plural, show
from gpusw._support.numerals import NUMERAL, Numerals, matches
from gpusw._support.spreadsheet import FAILED_CELL, GUARDED
from gpusw.errors import GpuswError, option
from gpusw.io import source as sources
from gpusw.io.delimiters import is_number, split
from gpusw.io.nodelist import NODE_HEADER, label_spelt
from gpusw.io.parsed import MISSING, WHOLE, Options, typed
from gpusw.io.rows import Table
from gpusw.network.attributes import Column, taken
from gpusw.network.core import Network, build, parts_of, revised
from gpusw.network.labels import Label, Labels, plain, some
from gpusw.network.layers import carried

_is_missing = re.compile(f"|{MISSING}|{FAILED_CELL}").fullmatch
_CODE = r"[-+]?(0\d+|\d{16,})"  # Such as 007, or more digits than a float keeps.
_MOST_TITLES = 5  # Lines above the header.


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Listed(NamedTuple):
    labels: list[Label]
    columns: dict[str, Sequence[Any]]


def _numbers(name: str, texts: list[str], notes: list[str]) -> list[float] | None:
    column = Numerals(texts)
    if matches(column.texts, _CODE).any() or column.are_numbers.mean() <= 0.5:
        return None
    if (doubt := column.doubt) and doubt.mark == ",":
        value = column.texts[doubt.row].as_py()
        notes.append(f"kept {show(name)} as text, as {value} may be read in two ways")
        return None
    if doubt and doubt.beside_whole and doubt.ends_in_zero:
        notes.append(f"read {column.text(doubt.row)} in {show(name)} as decimals, not thousands")
    try:
        return column.read_leniently(column.decimal, lambda _: "as", notes).tolist()
    except GpuswError as error:
        if column.are_numbers.mean() >= 0.8 or matches(column.texts, NUMERAL).all():
            notes.append(f"kept {show(name)} as text, {error}")
        return None


def _values(name: str, texts: list[str], notes: list[str]) -> Column:
    """Numbers if all of them are. Codes such as 007 stay text."""
    given = [text for text in texts if not _is_missing(text)]
    read: Any = lambda text: re.sub(f"^'(?={GUARDED})", "", text)  # noqa: E731
    if all(re.fullmatch(WHOLE, text) for text in given):
        read = int
    elif (numbers := _numbers(name, given, notes)) is not None:
        read = dict(zip(given, numbers, strict=True)).__getitem__
    return tuple(None if _is_missing(text) else read(text) for text in texts)


def _id_column(rows: list[_Row], net: Network) -> int:
    """The one that a header calls so, or else the first that names the most nodes."""
    width = max(len(row.cells) for row in rows)
    found = [
        len({label_spelt(row.cells[i], net) for row in rows if i < len(row.cells)} - {None})
        for i in range(width)
    ]
    if not any(found):
        raise GpuswError(
            f"no column has labels of the network, such as {some(net.labels)}; check that the two "
            "files belong together"
        )
    for row in rows[:_MOST_TITLES]:
        for place, cell in enumerate(row.cells):
            if re.fullmatch(NODE_HEADER, cell) and 2 * found[place] >= max(found):
                return place
    return found.index(max(found))


def _is_header(row: _Row, below: list[_Row], place: int, net: Network) -> bool:
    """A first row that names no node may also be someone with no edge."""
    cell = row.cells[place] if place < len(row.cells) else ""
    if not cell or re.fullmatch(NODE_HEADER, cell):
        return True
    if label_spelt(cell, net) is not None or is_number(cell):
        return False
    columns = [
        {each.cells[i] for each in below if i < len(each.cells)} for i in range(len(row.cells))
    ]
    return not any(is_number(c) or c in seen for c, seen in zip(row.cells, columns, strict=True))


def _rows(data: bytes) -> tuple[list[_Row], list[str]]:
    """Also the fields of the last comment above them, which may be a header."""
    table = Table(data, Options())
    rows = [_Row(int(part.line[i]), part.row(i)) for part in table for i in range(len(part))]
    if not rows:
        raise GpuswError("it has no rows; check that it is the right file")
    return rows, split("".join(table.preamble[-1:]).lstrip("#% "), table.delimiter)


def _from_text(data: bytes, net: Network, names: Sequence[str] | None, notes: list[str]) -> _Listed:
    rows, comment = _rows(data)
    usual = Counter(len(row.cells) for row in rows if len(row.cells) > 1).most_common(1)
    if not usual:
        raise GpuswError("it has only one column; give a label and its attributes on each line")
    while len(rows[0].cells) == 1 and label_spelt(rows[0].cells[0], net) is None:
        notes.append(f"skipped the title {show(rows.pop(0).cells[0])}")
    place = _id_column(rows, net)
    header = None
    if _is_header(rows[0], rows[1:], place, net):
        header = rows.pop(0).cells
        if len(header) == usual[0][0] - 1:  # R gives the column of row names no title.
            header = ["", *header]
    elif len(comment) == usual[0][0] and re.fullmatch(NODE_HEADER, comment[place]):
        header = comment
    width = max(len(header or ()), usual[0][0])
    if header is None:
        width = max(len(row.cells) for row in rows) if names is None else max(len(names), width)
    for row in rows:
        if len(row.cells) > width or len(row.cells) <= place or not row.cells[place]:
            raise GpuswError(
                f"line {row.line}, {show(row.cells)}, does not fit the table's {width} columns "
                "with a label; mend it, and quote values that hold the delimiter"
            )
    titles = _titles(names, header, width, place, notes)
    cells = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    whole = not isinstance(parts_of(net).labels.values, list)
    labels = []
    for row in rows:
        label = label_spelt(text := row.cells[place], net)
        labels.append(label if label is not None else typed([text])[0] if whole else text)
        if whole and not isinstance(labels[-1], int):
            raise GpuswError(
                f"line {row.line}: the network's labels are whole numbers, and {show(text)} is "
                "not; mend or remove the line"
            )
    columns: dict[str, Sequence[Any]] = {
        title: _values(title, [row[i] for row in cells], notes) for i, title in titles.items()
    }
    return _Listed(labels, columns)


def _titles(
    names: Sequence[str] | None, header: list[str] | None, width: int, place: int, notes: list[str]
) -> dict[int, str]:
    """By column, less that of the labels, and row numbers with no title."""
    others = [i for i in range(width) if i != place]
    if names is not None:
        if len(names) not in (width, width - 1):
            raise GpuswError(
                f"it has {width} columns, and {option('node_columns')} names {len(names)}"
            )
        titles = dict(zip(range(width) if len(names) == width else others, names, strict=True))
    elif header is not None:
        titles = dict(enumerate(header))
        others = [i for i in others if i > place or titles.get(i)]
    else:
        titles = {}
        called = ", ".join(f"column{i + 1}" for i in others)
        notes.append(
            f"it has no header, so its attributes are {called} (set {option('node_columns')})"
        )
    titles = {i: titles.get(i) or f"column{i + 1}" for i in others}
    for title, count in Counter(titles.values()).items():
        if count > 1:
            raise GpuswError(f"{count} columns are called {show(title)}; give each its own name")
    return titles


def _from_frame(frame: Any) -> _Listed:
    """The labels are in a column that is called so, or else in the index."""
    named = [name for name in frame.columns if re.fullmatch(NODE_HEADER, str(name))]
    if named and frame.index.name is None and arrays.is_a(frame.index, "pandas", "RangeIndex"):
        frame = frame.set_index(named[0])
    return _Listed(list(map(plain, frame.index)), {str(k): v for k, v in frame.items()})


def _with_nodes(net: Network, more: list[Label]) -> Network:
    parts = parts_of(net)
    labels, places = Labels.sort([*net.labels, *more])
    origin = np.full(len(labels), -1)
    origin[places[: net.num_nodes]] = np.arange(net.num_nodes)
    larger = build(
        labels,
        places[parts.topology.tail],
        places[parts.topology.head],
        directed=net.directed,
        weights=parts.weights,
        long=parts.long,
        attributes=taken(parts.attributes, origin),
    )
    return carried(net, revised(larger, notes=parts.notes), places[: net.num_nodes])


def _attach(net: Network, listed: _Listed, notes: list[str]) -> Network:
    if twice := [label for label, count in Counter(listed.labels).items() if count > 1]:
        raise GpuswError(f"it lists {some(twice)} more than once; keep one row for each node")
    new = [label for label in listed.labels if parts_of(net).labels.find(label) is None]
    if len(new) == len(listed.labels):
        raise GpuswError(
            f"it lists {some(new)}, and the network has {some(net.labels)}; index it by label"
        )
    if unlisted := net.num_nodes - len(listed.labels) + len(new):
        notes.append(f"it leaves out {plural(unlisted, 'node')}, whose attributes are None")
    if new and parts_of(net).positions is not None:
        raise GpuswError(f"it lists {some(new)}, which have no position; remove those rows")
    if new:
        notes.append(f"added {plural(len(new), 'node')} that it lists with no edge: {some(new)}")
        net = _with_nodes(net, new)
    return net.with_attributes(
        {name: dict(zip(listed.labels, each, strict=True)) for name, each in listed.columns.items()}
    )


def with_node_table(net: Network, nodes: Any, names: Sequence[str] | str | None) -> Network:
    """What was assumed joins the network's notes."""
    if isinstance(nodes, Mapping):
        return net.with_attributes(nodes)
    notes: list[str] = []
    if arrays.is_a(nodes, "pandas", "DataFrame"):
        name = "nodes"
        with stamps.reading(name):
            net = _attach(net, _from_frame(nodes), notes)
    else:
        name = sources.name_of(nodes)
        names = [each.strip() for each in names.split(",")] if isinstance(names, str) else names
        with stamps.reading(name):
            data = sources.clean_text(sources.read_bytes(nodes), None, notes)
            net = _attach(net, _from_text(data, net, names, notes), notes)
    if notes:
        checks.warn(f"{name!r}: {'; '.join(notes)}")
    return revised(net, notes=(*net.notes, *(f"nodes: {note}" for note in notes)))
