"""MatrixMarket files."""

import dataclasses
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpusw._support import memory
from gpusw._support.checks import show
from gpusw.errors import GpuswError, option
from gpusw.io import fields
from gpusw.io.delimiters import SPACE
from gpusw.io.parsed import Options, Parsed, count, from_entries, two_sides
from gpusw.io.rows import Table
from gpusw.network.simplify import check_size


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
            f"line {chunks[0].line[0]} should give rows, "
            f"columns{'' if dense else ' and entries'}, but is {show(size)}; mend it, or set "
            f"{option('format')} to 'edgelist'"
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
        return fields.numbers(texts, lines, what, options)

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
    return from_entries(np.arange(1, nodes + 1), tail, head, values, options.directed)
