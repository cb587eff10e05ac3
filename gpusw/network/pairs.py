"""Edges as users list them: pairs of labels, and a weight for each."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import arrays, checks
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.network import values
from gpusw.network.labels import given_labels, plain, some


def flat_ends(edges: Any) -> NDArray[Any] | list[Any]:
    """Both ends of the first edge, then those of the second, and so on."""
    if hasattr(edges, "shape"):
        array = given_labels("edges", edges)
        if array.ndim == 2 and array.shape[1] == 2:
            return array.ravel()
        if array.size and (array.ndim != 1 or array.dtype != object):
            raise GpuswError(
                f"edges must have shape [edges, 2], got {list(array.shape)}; keep the two columns "
                "of ends, and give any weights in weights="
            )
        edges = array.ravel()
    if isinstance(edges, str) or not isinstance(edges, Iterable):
        raise GpuswError(f"edges must be pairs of labels, got {show(edges)}")
    ends: list[Any] = []
    for edge in edges:
        if isinstance(edge, str) or not hasattr(edge, "__len__") or len(edge) != 2:
            raise GpuswError(f"each edge must be a pair, got {show(edge)}; weights go in weights=")
        ends.extend(edge)
    return ends


def row_weights(edges: Any, ends: Any, weights: Any) -> NDArray[np.float64]:
    """In the order of the rows of `edges`, whose `flat_ends` are `ends`."""
    given = values.numbers("weights", values.keyed_by_edge(weights), "one for each edge")
    rows = edges.index.tolist() if arrays.is_a(edges, "pandas", "DataFrame", "Series") else None
    by_pair = all(isinstance(key, tuple) and len(key) == 2 for key in given.keys or ())
    shares_index = rows is not None and not (given.numbered and set(rows) != set(given.keys or ()))
    if given.keys is None or given.keys == rows or not (by_pair or shares_index):
        if given.keys not in (None, rows) and not (given.numbered and rows is None):
            checks.warn(
                "the weights' index is not that of the edges, so they were taken in order; give "
                "both the same index, or pass .to_numpy() if that order is right"
            )
        return arrays.finite("weights", given.values, 1, len(ends) // 2, "one for each edge")

    place = {key: i for i, key in enumerate(given.keys)}
    if rows is None or (by_pair and set(rows) != set(place)):
        pairs = list(zip(map(plain, ends[0::2]), map(plain, ends[1::2]), strict=True))
        if pairs == given.keys:  # Repeats of an edge keep their own weights.
            return given.values
        rows = [pair if pair in place or pair[::-1] not in place else pair[::-1] for pair in pairs]
    if len(place) < len(given.keys):
        raise GpuswError(
            "weights has some keys twice, and another order than the edges; sort both alike"
        )
    if missing := [row for row in rows if row not in place]:
        raise GpuswError(f"weights has no value for {some(missing)}; give one for each edge")
    if unknown := sorted(place.keys() - set(rows), key=place.__getitem__):
        raise GpuswError(
            f"weights names {some(unknown)}, which is not among the edges; leave it out"
        )
    return given.values[[place[row] for row in rows]]
