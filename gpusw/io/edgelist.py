"""Edge lists and CSV: one edge to a row."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusw._support.checks import plural, show
from gpusw._support.numerals import matches
from gpusw.errors import GpuswError, option, toggle
from gpusw.io import doubts, fields
from gpusw.io.columns import (
    Weight,
    check_first_columns,
    choose_ends,
    choose_weight,
    doubt_left_out,
    doubt_weights,
)
from gpusw.io.delimiters import SPACE, is_number, split
from gpusw.io.headers import Header, find_header
from gpusw.io.parsed import ZERO, Options, Parsed, two_sides
from gpusw.io.rows import Rows, Table
from gpusw.network.roles import End, named_ends
from gpusw.network.simplify import check_size


def _check_widths(rows: Rows, header: Header, width: int, spaced: bool) -> None:
    if header.names and not spaced:
        odd = rows.width > max(len(header.names), 2)
    else:
        # An empty cell at the end of a row is no fault, but only numbers can be told from names.
        odd = rows.width != width
    if odd.any() or width < 2:
        i = int(np.argmax(odd))
        raise GpuswError(
            f"line {rows.line[i]} has {plural(int(rows.width[i]), 'field')} where {max(width, 2)} "
            f"are expected: {show(rows.row(i))}. Mend it; or set {option('columns')} to 1,2 to "
            f"ignore extra fields, {option('format')} to 'groups' if each line is a group, "
            f"{option('format')} to 'adjlist' if it is a node and its neighbours, "
            f"{option('skip_rows')} for a title, or delimiter"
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
                f"line {line}, {show(row)}, may count the nodes and edges; set "
                f"{option('skip_rows')} to {line} if so, and {toggle('header', False)} if it is "
                "an edge"
            )
        return
    alone = (uses[tail] == 1) & (uses[head] == 1)
    if alone[0] and edges > 2 and alone.mean() < 0.5:
        doubt = f"line {line}, {show(row)}, may be a header or title, as its names never recur"
        if edges > 10 and not spaced and alone.sum() == 1:
            raise GpuswError(
                f"{doubt}; set {toggle('header', True)} if so, and to false if it is an edge"
            )
        options.notes.append(f"{doubt}; read it as an edge (set {option('header')} to skip it)")


def _check_comments(table: Table, width: int) -> None:
    for line, text in table.comments:
        row = split(text, table.delimiter)
        if len(row) == width and not named_ends(row, surely=True):
            raise GpuswError(
                f"line {line}, {show(text)}, may be a comment or an edge; set "
                f"{option('comments')} to {text[0]!r} to skip such lines, or to '' to read them"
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


class _Layout(NamedTuple):
    """What the first rows settle."""

    top: Rows
    width: int
    ends: tuple[End, End]
    named: bool  # Whether the options or the header say which columns the ends are.
    weight: Weight | None


def _lay_out(rows: Rows, header: Header, spaced: bool, konect: Any, options: Options) -> _Layout:
    names = header.names
    width = Counter(rows.width[:1000].tolist()).most_common(1)[0][0]
    indent = 0  # A table may start some columns into its sheet.
    while indent < width - 2 and not pc.max(pc.binary_length(rows.column(indent))).as_py():
        indent += 1
    named = choose_ends(names, options)
    ends = named or ((indent,), (indent + 1,))
    if options.columns is None:
        _check_widths(rows, header, width, spaced)
    if not (named or konect) and width - indent > 2:
        check_first_columns(rows, names, indent, width, options)
        if width - indent > 3 or not all(map(is_number, rows.row(0)[indent + 2 :])):
            options.notes.append(
                f"took the first two fields of rows like {show(rows.row(0))} as ends"
            )
    weight = choose_weight(names, max(width, len(names or ())), ends, options)
    if weight and options.weights and not weight.named:
        doubt_weights(rows, names, ends, weight.column, options)
    weighed = [weight.column] if weight and options.weights else []
    doubt_left_out(names, {*ends[0], *ends[1], *weighed}, options)
    return _Layout(top=rows, width=width, ends=ends, named=bool(named), weight=weight)


def below_header(table: Table, options: Options) -> Iterator[tuple[Header, Rows]]:
    header = None
    for rows in table:
        header = header or find_header(table, rows, options)
        rows = rows.where(rows.line > header.line)
        if header.names and len(rows):  # Files joined end to end repeat their header.
            same = [pc.equal(rows.column(i), name) for i, name in enumerate(header.names[:3])]
            rows = rows.where(~np.all([np.asarray(each) for each in same], axis=0))
        if len(rows):
            yield header, rows


def _ids(rows: Rows, end: End) -> Any:
    parts = [rows.column(column) for column in end]
    for column, texts in zip(end, parts, strict=True):
        if (empty := pc.binary_length(texts).to_numpy() == 0).any():
            raise GpuswError(
                f"line {rows.line[np.argmax(empty)]} has no node in column {column + 1}; mend it, "
                f"check columns, or set {option('format')} to 'adjlist' to keep lone nodes"
            )
    return fields.joined(parts)


def read_edge_table(table: Table, options: Options) -> Parsed:
    header = layout = None
    spaced = table.delimiter == SPACE
    konect = re.match(r"%\s*(sym|asym|bip)\b", "".join(table.preamble[:1]))
    tails, heads, weights, lines, zeros, mutual = (list[Any]() for _ in range(6))
    for header, rows in below_header(table, options):
        layout = layout or _lay_out(rows, header, spaced, konect, options)
        if options.columns is None:
            _check_widths(rows, header, layout.width, spaced)
        tails.append(_ids(rows, layout.ends[0]))
        heads.append(_ids(rows, layout.ends[1]))
        if layout.weight:
            zeros.append(matches(texts := rows.column(layout.weight.column), ZERO))
            if options.weights:
                weights.append(texts)
                lines.append(rows.line)
        if "type" in (kinds := [name.lower() for name in header.names or ()]):  # Gephi's column.
            kind = pc.utf8_lower(rows.column(kinds.index("type")))
            if matches(kind, "(un)?directed|mutual|").all():
                mutual.append(~matches(kind, "directed"))
        check_size(0, sum(map(len, tails)))
    if header is None or layout is None:
        if table.comments and options.comments is None:
            _check_comments(table, 2)
        raise GpuswError(
            f"it has no edges; check that it is a network file, or set {option('format')}"
        )

    texts, places = fields.intern(tails + heads)
    tail, head = np.split(places, 2)
    parsed = Parsed(names=fields.labels(texts, options), tail=tail, head=head)
    parsed.zeros = np.concatenate(zeros) if zeros else None
    if weights:
        parsed.weights = fields.numbers(
            pa.chunked_array(weights),
            np.concatenate(lines),
            "the weight",
            replace(options, delimiter=table.delimiter),
        )
    if sum(map(len, mutual)) == len(parsed.tail):
        parsed.mutual = np.concatenate(mutual)
    if options.comments is None and not isinstance(parsed.names, np.ndarray):
        _check_comments(table, layout.width)
    if not (header.names or konect or options.skip_rows) and options.header is None:
        _check_first_row(layout.top, parsed, spaced, options)
    if not (layout.named or konect):
        doubts.doubt_attributes(parsed, options)
    _apply_preamble(table, parsed, konect, options)
    doubts.settle_markers(parsed, options)
    return parsed
