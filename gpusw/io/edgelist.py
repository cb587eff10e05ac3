"""Edge lists and CSV: one edge to a row."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpusw._support.checks import plural, show
from gpusw.errors import GpuswError
from gpusw.io import fields
from gpusw.io.delimiters import SPACE, is_number, split
from gpusw.io.headers import NOT_A_NODE, Header, choose_columns, find_header, named_ends
from gpusw.io.parsed import Options, Parsed, two_sides
from gpusw.io.rows import Rows, Table
from gpusw.network.simplify import check_size

_TIME = r"\d{4}-\d\d-\d\d.*|\d\d?[/.]\d\d?[/.]\d{2,4}.*|\d\d?:\d\d.*|1\d{9}(\d{3})?|\d+[.,]\d*[1-9]"


def _overlap(a: Any, b: Any) -> float:
    left, right = set(a.to_pylist()), set(b.to_pylist())
    return len(left & right) / len(left | right)


def _check_first_columns(rows: Rows, names: list[str] | None, width: int) -> None:
    """Refuse to take the first two columns as the ends if the rows suggest otherwise."""
    sample = rows.where(slice(0, 100_000))
    first, second, third = map(sample.column, range(3))
    loops = np.mean(np.asarray(pc.equal(second, third)))
    timed = fields.matches(first, _TIME).mean() > 0.5 > fields.matches(second, _TIME).mean()
    shifted = loops < 0.1 and _overlap(second, third) > max(2 * _overlap(first, second), 0.2)
    # In a handful of rows, small whole weights overlap the labels by chance.
    shifted &= len(sample) >= 8 or _overlap(first, second) == 0 < len(first.unique()) - 1
    headed = names and NOT_A_NODE(names[0])
    if timed or shifted or headed:
        raise GpuswError(
            f"its first column, as in {show(sample.row(0))}, may be a time or a row number "
            "rather than a node; set columns to 2,3 if so, and to 1,2 if not"
        )
    if width > 4 and all(map(is_number, filter(None, sample.row(0)[1:]))):
        raise GpuswError(
            f"it has {width} columns of numbers but is no square matrix; set columns to the two "
            "that hold the ends, such as 1,2, or set format to 'groups' or 'adjlist'"
        )


def _check_widths(rows: Rows, header: Header, width: int, spaced: bool) -> None:
    if header.names and not spaced:
        odd = rows.width > max(len(header.names), 2)
    else:
        # An empty cell at the end of a row is no fault, but only numbers can be told from names.
        odd = rows.width != width
    if odd.any() or width < 2:
        i = int(np.argmax(odd))
        raise GpuswError(
            f"line {rows.line[i]} has {plural(int(rows.width[i]), 'field')} where "
            f"{max(width, 2)} are expected: {show(rows.row(i))}. Mend it; or set columns to 1,2 to "
            "ignore extra fields, format to 'groups' if each line is a group, format to 'adjlist' "
            "if it is a node and its neighbours, skip_rows for a title, or delimiter"
        )


def _check_first_row(rows: Rows, parsed: Parsed, spaced: bool, options: Options) -> None:
    """With no header in sight, the first row may still be one, or a pair of counts."""
    tail, head, edges = parsed.tail, parsed.head, len(parsed.tail)
    uses = np.bincount(tail, minlength=len(parsed.names))
    uses += np.bincount(head, minlength=len(parsed.names))
    row, line = rows.row(0), rows.line[0]
    if isinstance(parsed.names, np.ndarray):
        nodes = parsed.names[tail[0]]
        if edges > 10 and parsed.names[head[0]] == edges - 1 and abs(nodes - len(uses)) <= 2:
            raise GpuswError(
                f"line {line}, {show(row)}, may count the nodes and edges; "
                f"set skip_rows to {line} if so, and header to false if it is an edge"
            )
        return
    alone = (uses[tail] == 1) & (uses[head] == 1)
    if alone[0] and edges > 2 and alone.mean() < 0.5:
        doubt = f"line {line}, {show(row)}, may be a header or title, as its names never recur"
        if edges > 10 and not spaced and alone.sum() == 1:
            raise GpuswError(f"{doubt}; set header to true if so, and to false if it is an edge")
        options.notes.append(f"{doubt}; read it as an edge (set header to skip it)")


def _check_comments(table: Table, width: int) -> None:
    for line, text in table.comments:
        row = split(text, table.delimiter)
        if len(row) == width and not named_ends(row, surely=True):
            raise GpuswError(
                f"line {line}, {show(text)}, may be a comment or an edge; "
                f"set comments to {text[0]!r} to skip such lines, or to '' to read them"
            )


def _apply_preamble(table: Table, parsed: Parsed, konect: Any, options: Options) -> None:
    """Use what SNAP's and KONECT's comments say about the edges."""
    preamble = "\n".join(table.preamble)
    if konect:
        parsed.mutual = konect[1] != "asym"
    elif snap := re.match(r"#\s*(Undirected|Directed) graph", preamble):
        parsed.mutual = snap[1] == "Undirected"
    if konect and konect[1] == "bip":
        left, parsed.tail = np.unique(parsed.tail, return_inverse=True)
        right, head = np.unique(parsed.head, return_inverse=True)
        parsed.head = head + len(left)
        names = parsed.names
        parsed.names = two_sides([names[i] for i in left], [names[i] for i in right], options)
    stated = re.search(r"Nodes: (?P<n>\d{1,18})\s+Edges: (?P<m>\d{1,18})", preamble)
    if konect:
        stated = re.search(r"(?m)^% *(?P<m>\d{1,18}) (?P<n>\d{1,18}) \d+", preamble)
    if stated and (int(stated["m"]) > len(parsed.tail) or int(stated["n"]) > len(parsed.names)):
        options.notes.append(
            f"the header states {stated['n']} nodes and {stated['m']} edges, but the rows hold "
            f"{len(parsed.names)} and {len(parsed.tail)}"
        )


def read_edge_table(table: Table, options: Options) -> Parsed:
    header, top, spaced = None, None, table.delimiter == SPACE
    konect = re.match(r"%\s*(sym|asym|bip)\b", "".join(table.preamble[:1]))
    columns: list[list[Any]] = [[], [], []]
    lines: list[NDArray[np.int64]] = []
    mutual: list[NDArray[np.bool_]] = []
    for rows in table:
        header = header or find_header(table, rows, options)
        rows = rows.where(rows.line > header.line)
        if header.names and len(rows):  # Files joined end to end repeat their header.
            same = [pc.equal(rows.column(i), name) for i, name in enumerate(header.names[:3])]
            rows = rows.where(~np.all([np.asarray(each) for each in same], axis=0))
        if not len(rows):
            continue
        if top is None:
            top = rows
            width = Counter(rows.width[:1000].tolist()).most_common(1)[0][0]
            named, weight = choose_columns(
                header.names, max(width, len(header.names or ())), options
            )
            indent = 0  # A table may start some columns into its sheet.
            while indent < width - 2 and not pc.max(pc.binary_length(rows.column(indent))).as_py():
                indent += 1
            ends = named or (indent, indent + 1)
            kinds = [name.lower() for name in header.names or ()]
        if options.columns is None:
            _check_widths(rows, header, width, spaced)
        if rows is top and not (named or konect) and width - indent > 2:
            shifted = Rows(rows.fields, rows.start + indent, rows.width - indent, rows.line)
            _check_first_columns(shifted, header.names and header.names[indent:], width - indent)
        for side in (0, 1):
            columns[side].append(names := rows.column(ends[side]))
            if (empty := pc.binary_length(names).to_numpy() == 0).any():
                raise GpuswError(
                    f"line {rows.line[np.argmax(empty)]} has no node in column {ends[side] + 1}; "
                    "mend it, check columns, or set format to 'adjlist' to keep lone nodes"
                )
        if weight is not None:
            columns[2].append(rows.column(weight))
            lines.append(rows.line)
        if "type" in kinds:  # Gephi's column.
            kind = pc.utf8_lower(rows.column(kinds.index("type")))
            if fields.matches(kind, "(un)?directed|mutual|").all():
                mutual.append(~fields.matches(kind, "directed"))
        check_size(0, sum(map(len, columns[0])))
    if header is None or top is None:
        if table.comments and options.comments is None:
            _check_comments(table, 2)
        raise GpuswError("it has no edges; check that it is a network file, or set format")

    texts, places = fields.intern(columns[0] + columns[1])
    parsed = Parsed(fields.labels(texts, options), *np.split(places, 2))
    if weight is not None:
        parsed.weights = fields.numbers(
            pa.chunked_array(columns[2]), np.concatenate(lines), "the weight", options.decimal
        )
    if sum(map(len, mutual)) == len(parsed.tail):
        parsed.mutual = np.concatenate(mutual)
    if options.comments is None and not isinstance(parsed.names, np.ndarray):
        _check_comments(table, width)
    if not (header.names or konect or options.skip_rows) and options.header is None:
        _check_first_row(top, parsed, spaced, options)
    if not named and width - indent > 2 and not all(map(is_number, top.row(0)[indent + 2 :])):
        options.notes.append(f"took the first two fields of rows like {show(top.row(0))} as ends")
    _apply_preamble(table, parsed, konect, options)
    return parsed
