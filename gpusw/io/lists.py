"""Formats with a list of nodes on each line: groups, adjacency lists, and SIF."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gpusw._support import memory
from gpusw.errors import GpuswError, option
from gpusw.io import fields
from gpusw.io.delimiters import SPACE
from gpusw.io.doubts import settle_markers
from gpusw.io.parsed import Options, Parsed
from gpusw.io.rows import Table
from gpusw.network.simplify import MAX_EDGES


def _members(
    table: Table, options: Options, relations: bool = False
) -> tuple[Parsed, NDArray[np.int64], NDArray[np.int32]]:
    """The nodes, with no edges yet; and the row and node of every field but the relations."""
    texts: list[Any] = []
    owners, done = [np.empty(0, np.int64)], 0
    for rows in table:
        rows = rows.where(slice(int(bool(options.header) and not texts), None))
        names, row, column = rows.flat()
        if relations:
            if (rows.width == 2).any():
                line = rows.line[np.argmax(rows.width == 2)]
                raise GpuswError(
                    f"line {line} has a relation but no target; mend it, or set "
                    f"{option('format')} to 'edgelist'"
                )
            names = names.filter(column != 1)
            row = row[column != 1]
        texts.append(names)
        owners.append(row + done)
        done += len(rows)
    distinct, places = fields.intern(texts)
    parsed = Parsed(fields.labels(distinct, options), None, None)
    if table.comments and options.comments is None and not isinstance(parsed.names, np.ndarray):
        line = table.comments[0][0]
        options.notes.append(
            f"took line {line} as a comment (set {option('comments')} to '' to read it)"
        )
    return parsed, np.concatenate(owners), places


def read_groups(data: bytes, options: Options) -> Parsed:
    """Join every two members of a line. A weight counts the lines that a pair shares."""
    parsed, group, node = _members(Table(data, options), options)
    settle_markers(parsed := join_members(parsed, group, node), options)
    return parsed


def join_members(parsed: Parsed, group: NDArray[Any], node: NDArray[Any]) -> Parsed:
    """Give `parsed` an edge for every two nodes that share a group."""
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
    parsed.mutual = parsed.counted = True
    return parsed


def read_adjacency_list(data: bytes, options: Options) -> Parsed:
    """Join the first node of each line to the others."""
    parsed, row, node = _members(Table(data, options), options)
    return _join_to_first(parsed, row, node, options)


def _join_to_first(
    parsed: Parsed, row: NDArray[Any], node: NDArray[Any], options: Options
) -> Parsed:
    first = np.searchsorted(row, row)
    others = first < np.arange(len(row))
    parsed.tail, parsed.head = node[first[others]], node[others]
    settle_markers(parsed, options)
    return parsed


def read_sif(data: bytes, options: Options) -> Parsed:
    """Cytoscape's lines: a node, a relation, its targets. With tabs, names may hold spaces."""
    delimiter = options.delimiter or ("\t" if b"\t" in data else SPACE)
    table = Table(data, dataclasses.replace(options, delimiter=delimiter))
    parsed, row, node = _members(table, options, relations=True)
    return _join_to_first(parsed, row, node, options)
