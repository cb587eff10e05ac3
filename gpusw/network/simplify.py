"""Bring raw edges into canonical form, and say what that merged or dropped."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw._support.checks import plural, show
from gpusw.errors import GpuswError, option
from gpusw.network.labels import Labels, plain
from gpusw.network.topology import MAX_EDGES, MAX_NODES, Topology

MERGES = ("sum", "mean", "min", "max", "count")


class Simple(NamedTuple):
    topology: Topology
    weights: NDArray[np.float64] | None
    long: NDArray[np.bool_] | None
    notes: list[str]


def check_size(nodes: int, edges: int = 0) -> None:
    for count, limit, noun in ((nodes, MAX_NODES, "nodes"), (edges, MAX_EDGES, "edges")):
        if count > limit:
            raise GpuswError(f"{count:,} {noun} is over the limit of {limit:,}; use fewer")


def edge_keys(tail: NDArray[Any], head: NDArray[Any], directed: bool = False) -> NDArray[np.int64]:
    """One integer for each edge, which sorts in canonical order."""
    keys = (tail if directed else np.minimum(tail, head)).astype(np.int64)
    keys <<= 32
    keys |= head if directed else np.maximum(tail, head)
    return keys


def simplify(
    labels: Labels,
    tail: NDArray[Any],
    head: NDArray[Any],
    *,
    directed: bool = False,
    weights: NDArray[np.float64] | None = None,
    long: NDArray[np.bool_] | None = None,
    merge: str | None = None,
) -> Simple:
    """`tail` and `head` are positions in `labels`. An edge is long if any of its copies is."""
    check_size(len(labels), len(tail))
    if merge is not None:
        checks.choice("merge", merge, MERGES)
    if merge == "count":
        weights = np.ones(len(tail))
        merge = "sum"
    notes = []
    keys = edge_keys(tail, head, directed)
    if loops := len(keys) - int(np.count_nonzero(proper := tail != head)):
        notes.append(f"dropped {plural(loops, 'self-loop')}")
        keys = keys[proper]
        weights = None if weights is None else weights[proper]
        long = None if long is None else long[proper]
    long_keys = None if long is None else np.sort(keys[long])

    if weights is None:
        keys.sort()
    else:
        order = np.lexsort((weights, keys))  # By weight too: a sum must not depend on line order.
        keys, weights = keys[order], weights[order]
    first = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=first[1:])
    if repeats := len(keys) - int(np.count_nonzero(first)):
        notes.append(f"merged {plural(repeats, 'repeated edge')}")
        keys = keys[first]
        if weights is not None:
            weights = _merge_weights(weights, np.flatnonzero(first), merge, keys, labels)

    if long_keys is not None:
        long = np.zeros(len(keys), bool)
        long[np.searchsorted(keys, long_keys)] = True
    topology = Topology(len(labels), (keys >> 32).astype(np.int32), keys.astype(np.int32), directed)
    return Simple(topology, weights, long, notes)


def _merge_weights(
    weights: NDArray[np.float64],
    starts: NDArray[np.intp],
    merge: str | None,
    keys: NDArray[np.int64],
    labels: Labels,
) -> NDArray[np.float64]:
    copies = np.diff(starts, append=len(weights))
    least, most = weights[starts], weights[starts + copies - 1]
    if merge in ("sum", "mean"):
        # bincount adds in sequence, so the rounding is the same on every processor.
        total = np.bincount(np.repeat(np.arange(len(starts)), copies), weights).astype(np.float64)
        return total / copies if merge == "mean" else total
    if merge is None and (differ := most - least > checks.NOISE * np.abs(most)).any():
        e = int(np.argmax(differ))
        ends = tuple(plain(labels.values[i]) for i in divmod(int(keys[e]), 1 << 32))
        raise GpuswError(
            f"edge {show(ends)} is given with different weights, {least[e]:g} and {most[e]:g}; "
            f"set {option('merge')} to one of {', '.join(MERGES)}, or keep directions with "
            "directed"
        )
    return most if merge == "max" else least
