"""Adjacency matrices: as a table with or without labels, and in MatrixMarket's format."""

import dataclasses
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpusw._support import memory
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.io import fields
from gpusw.io.delimiters import SPACE, is_number
from gpusw.io.headers import named_ends
from gpusw.io.parsed import Options, Parsed, count, from_entries, two_sides
from gpusw.io.rows import Table
from gpusw.network.simplify import check_size


def _cells(table: Table, after: int, skip: int, options: Options) -> tuple[NDArray[Any], ...]:
    """Row, column and value of the entries that are not zero, past a line and some columns."""
    parts, done = [], 0
    for rows in table:
        rows = rows.where(rows.line > after)
        texts, row, column = rows.flat()
        keep = (column >= skip) & ~fields.matches(texts, r"0([.,]0*)?|-")
        parts.append(
            (texts.filter(keep), row[keep] + done, column[keep] - skip, rows.line[row[keep]])
        )
        done += len(rows)
    texts, *others = zip(*parts, strict=True)
    row, column, lines = map(np.concatenate, others)
    return row, column, fields.numbers(pa.chunked_array(texts), lines, "the entry", options.decimal)


def read_matrix(table: Table, options: Options, guessing: bool = False) -> Parsed | None:
    """When `guessing`, return None for a table that is not laid out as a matrix."""
    firsts: list[str] = []
    widths: list[int] = []
    top: list[tuple[list[str], int]] = []
    for rows in table:
        top = top or [(rows.row(i), int(rows.line[i])) for i in range(min(len(rows), 20))]
        if guessing and len(firsts) + len(rows) > max(len(row) for row, _ in top) + 20:
            return None
        firsts += rows.column(0).to_pylist()
        widths += rows.width.tolist()

    for i, (row, line) in enumerate(top):
        if guessing and named_ends(row):
            return None
        size, below = len(firsts) - i - 1, firsts[i + 1 :]
        names = row[-size:] if size and len(row) in (size, size + 1) else []
        numeric = all(is_number(cell) or cell in "-" for r, _ in top[i + 1 :] for cell in r[1:])
        if numeric and names and options.header is not False:
            by_both = len(set(names) - {""}) == size and Counter(names) == Counter(below)
            # Two or three weighted edges can look like this by chance, but have no corner.
            cornered = len(row) > size and not is_number(row[0])
            if by_both and (not guessing or size > 2 or not row[0] or (size == 2 and cornered)):
                return _labelled(table, options, names, below, line, i)
            worded = not all(map(is_number, row)) or size > 3 or not guessing
            if len(row) == size and set(widths[i + 1 :]) == {size} and all(map(is_number, below)):
                parsed = _labelled(table, options, names, None, line, i) if worded else None
                if parsed and (not guessing or _plausible(parsed, size, strict=True)):
                    return parsed
        if (
            not row[0]
            and len(row) > 3
            and len(set(row[1:]) & set(below)) > len(row) / 3
            and size < len(row) + 2
        ):
            odd = sorted(set(row[1:]) ^ set(below))
            fault = (
                f"{show(odd[0])} labels a row or a column but not both"
                if odd
                else "a cell is not a number"
            )
            raise GpuswError(
                f"it looks like a matrix, but {fault}; mend it, or set format to 'edgelist'"
            )
        if all(map(is_number, row)) and set(widths[i:]) == {len(row)} == {size + 1}:
            parsed = from_entries(np.arange(size + 1), *_cells(table, line - 1, 0, options))
            if not guessing or _plausible(parsed, size + 1, strict=size < 3):
                _note_title(i, options)
                return parsed
            if size >= 3:
                raise GpuswError(
                    f"its {size + 1} rows of {size + 1} numbers may be a matrix or edges; "
                    "set format to 'matrix' or 'edgelist'"
                )
        if sum(map(is_number, row)) > len(row) / 2:
            break  # No title.
    if guessing:
        return None
    raise GpuswError(
        "it is not a square matrix of numbers whose rows and columns have the same labels; "
        "mend it, or check format, delimiter and skip_rows"
    )


def _plausible(parsed: Parsed, size: int, strict: bool) -> bool:
    """Whether a square of numbers has the look of an adjacency matrix."""
    hollow, binary = not (parsed.tail == parsed.head).any(), (parsed.weights == 1).all()
    if strict:
        return size > 2 and hollow and (parsed.mutual or binary)
    return hollow or parsed.mutual or binary


def _note_title(rows: int, options: Options) -> None:
    if rows:
        options.notes.append("skipped the title above the matrix")


def _labelled(
    table: Table, options: Options, names: list[str], below: list[str] | None, line: int, title: int
) -> Parsed:
    row, column, values = _cells(table, line, int(below is not None), options)
    if len(set(names)) < len(names) or column.max(initial=0) >= len(names):
        raise GpuswError(f"line {line} must give each column one label of its own; mend it")
    if below is not None:
        place = {name: i for i, name in enumerate(names)}
        row = np.array([place[name] for name in below])[row]
    _note_title(title, options)
    return from_entries(fields.labels(pa.array(names), options), row, column, values)


def read_market(data: bytes, options: Options) -> Parsed:
    table = Table(data, dataclasses.replace(options, delimiter=SPACE))
    banner = "".join(table.preamble[:1]).lower().split()
    if "complex" in banner and options.weights:
        raise GpuswError("its entries are complex numbers; leave out the weights option")
    chunks = list(table)
    if not chunks:
        raise GpuswError("it has no line with the matrix's size; check that it is MatrixMarket")
    dense, size = "array" in banner, chunks[0].row(0)
    if len(size) != 3 - dense:
        raise GpuswError(
            f"line {chunks[0].line[0]} should give rows, columns{'' if dense else ' and entries'}, "
            f"but is {show(size)}; mend it, or set format to 'edgelist'"
        )
    height, width, *stated = (count(text, "the matrix's size") for text in size)
    nodes = height if height == width else height + width
    check_size(nodes, sum(stated))
    memory.require((40 if height == width else 200) * nodes, f"holding {nodes:,} nodes", "check it")
    chunks[0] = chunks[0].where(slice(1, None))
    lines = np.concatenate([rows.line for rows in chunks])
    skew = "skew-symmetric" in banner
    mirrored = skew or "symmetric" in banner or "hermitian" in banner
    if dense:
        stated = [height * (height + 1 - 2 * skew) // 2 if mirrored else height * width]
    if len(lines) != stated[0]:
        raise GpuswError(
            f"its header states {stated[0]:,} entries but {len(lines):,} follow; "
            "it may be cut short, so copy it again or mend the header"
        )

    def column(index: int, what: str) -> NDArray[Any]:
        texts = pa.chunked_array([rows.column(index) for rows in chunks])
        return fields.numbers(texts, lines, what, options.decimal)

    if dense:  # Stored column by column.
        values = column(0, "the entry")
        every = (
            np.triu_indices(height, skew)
            if mirrored
            else np.divmod(np.arange(len(lines)), height or 1)
        )
        head, tail = every
    else:
        tail, head = column(0, "the row") - 1, column(1, "the column") - 1
        outside = (tail % 1 + head % 1 > 0) | (np.minimum(tail, head) < 0)
        if (outside := outside | (tail >= height) | (head >= width)).any():
            raise GpuswError(
                f"line {lines[np.argmax(outside)]}: the entry is outside the {height} by {width} "
                "matrix, whose indices start at 1; mend it"
            )
        valued = any((rows.width > 2).any() for rows in chunks) and "complex" not in banner
        values = column(2, "the entry") if valued else np.ones(len(lines))
        if zeros := int(np.count_nonzero(values == 0)):
            options.notes.append(f"dropped {zeros:,} stored zeros")
    tail, head, filled = tail.astype(np.int64), head.astype(np.int64), values != 0
    if height != width:
        names = two_sides(range(1, height + 1), range(1, width + 1), options)
        return Parsed(names, tail[filled], head[filled] + height, values[filled], mutual=True)
    if skew:
        tail, head, values = (
            np.append(tail, head),
            np.append(head, tail),
            np.append(values, -values),
        )
    elif mirrored:
        return Parsed(
            np.arange(1, nodes + 1), tail[filled], head[filled], values[filled], mutual=True
        )
    return from_entries(np.arange(1, nodes + 1), tail, head, values)
