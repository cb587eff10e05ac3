"""Formats with a list of nodes on each line: groups, and adjacency lists."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gpusw._support import memory
from gpusw.errors import GpuswError
from gpusw.io import fields
from gpusw.io.parsed import Options, Parsed
from gpusw.io.rows import Table
from gpusw.network.simplify import MAX_EDGES


def _members(table: Table, options: Options) -> tuple[Parsed, NDArray[np.int64], NDArray[np.int32]]:
    """The nodes, with no edges yet; and the row and node of every field."""
    texts: list[Any] = []
    owners, done = [np.empty(0, np.int64)], 0
    for rows in table:
        rows = rows.where(slice(int(bool(options.header) and not texts), None))
        names, row, _ = rows.flat()
        texts.append(names)
        owners.append(row + done)
        done += len(rows)
    distinct, places = fields.intern(texts)
    parsed = Parsed(fields.labels(distinct, options), None, None)
    if table.comments and options.comments is None and not isinstance(parsed.names, np.ndarray):
        line = table.comments[0][0]
        options.notes.append(f"took line {line} as a comment (set comments to '' to read it)")
    return parsed, np.concatenate(owners), places


def read_groups(data: bytes, options: Options) -> Parsed:
    """Join every two members of a line. A weight counts the lines that a pair shares."""
    parsed, group, node = _members(Table(data, options), options)
    sizes = np.bincount(group)
    if (pairs := int((sizes * (sizes - 1) // 2).sum())) > MAX_EDGES:
        raise GpuswError(
            f"its groups make {pairs:,} pairs, over the limit of {MAX_EDGES:,} edges; "
            f"leave out the largest, which has {sizes.max():,} members"
        )
    memory.require(60 * pairs, f"joining {pairs:,} pairs", "leave out the largest groups")
    shape = len(sizes), len(parsed.names)
    member = sparse.csr_array((np.ones(len(node), bool), (group, node)), shape).astype(np.int32)
    shared = sparse.triu(member.T @ member, k=1, format="coo")
    parsed.tail, parsed.head, parsed.weights = shared.row, shared.col, shared.data
    parsed.mutual = True
    return parsed


def read_adjacency_list(data: bytes, options: Options) -> Parsed:
    """Join the first node of each line to the others."""
    parsed, row, node = _members(Table(data, options), options)
    first = np.searchsorted(row, row)
    others = first < np.arange(len(row))
    parsed.tail, parsed.head = node[first[others]], node[others]
    return parsed
