"""Values by node or by edge. Whatever carries labels is matched by them, never by its order."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import arrays, checks
from gpusw._support.checks import plural, show
from gpusw.errors import GpuswError
from gpusw.network.labels import Label, Labels, given_labels, plain, some
from gpusw.network.simplify import edge_keys
from gpusw.network.topology import Topology


class Keyed(NamedTuple):
    """Values as a user gave them, before the network is known."""

    values: Any  # With a row for each key.
    keys: list[Any] | None = None  # None if there is only their order to go by.
    numbered: bool = False  # The keys are pandas' default index, which may mean nothing.


def keyed(given: Any) -> Keyed:
    """Take the labels off a dict, a Series, a frame, or a view of a NetworkX graph."""
    if type(given).__module__ == "networkx.classes.reportviews":
        rows = list(given)
        if all(isinstance(row, tuple) for row in rows):  # (node, value) or (node, node, value).
            keys = [row[0] if len(row) == 2 else row[:2] for row in rows]
            return Keyed([row[-1] for row in rows], keys)
    if isinstance(given, Mapping):
        return Keyed(list(given.values()), list(given))
    if not arrays.is_a(given, "pandas", "Series", "DataFrame"):
        return Keyed(given)
    keys = given.index.tolist()
    if given.ndim == 1 and given.dtype == object:  # It may hold a pair of coordinates in each row.
        given = given.tolist()
    return Keyed(given, keys, numbered=keys == list(range(len(keys))))


def keyed_by_edge(given: Any) -> Keyed:
    """The same, where a frame may also have the two ends in its first columns."""
    if arrays.is_a(given, "pandas", "DataFrame") and given.shape[1] == 3:
        given = given.set_index(list(given.columns[:2]))
    return keyed(given)


def numbers(name: str, given: Keyed, rule: str, ndim: int = 1) -> Keyed:
    """With its values as finite float64."""
    length = None if given.keys is None else len(given.keys)
    values = arrays.finite(name, given.values, ndim, length, rule)
    return Keyed(values, given.keys, given.numbered)


def _in_order(name: str, given: Keyed, count: int, noun: str) -> None:
    if len(given.values) != count:
        raise GpuswError(
            f"{name}: a list of {len(given.values):,} does not fit {plural(count, noun)}; give one "
            "value for each"
        )
    if given.numbered:
        order = "net.labels" if noun == "node" else "net.edges"
        checks.warn(
            f"{name} has pandas' default index, not the network's labels, so it was taken in the "
            f"order of {order}; index it by {noun}, or pass .to_numpy() if that order is right"
        )


def on_nodes(name: str, given: Keyed, labels: Labels) -> NDArray[Any]:
    """The values, which are an array by now, in the order of the labels."""
    counted = isinstance(labels.values, range)
    if given.keys is None or (given.numbered and not counted):
        _in_order(name, given, len(labels), "node")
        return given.values
    places = labels.locate(given.keys, name)
    copies = np.bincount(places, minlength=len(labels))
    for fault, remedy, nodes in (
        ("more than one value", "keep one", np.flatnonzero(copies > 1)),
        ("no value", "give one for each node", np.flatnonzero(copies == 0)),
    ):
        if len(nodes):
            raise GpuswError(
                f"{name} has {fault} for {some([labels.items[i] for i in nodes])}; {remedy}"
            )
    return given.values[np.argsort(places)]


def _pair(labels: Labels, topology: Topology, edge: int) -> tuple[Label, Label]:
    return labels.items[topology.tail[edge]], labels.items[topology.head[edge]]


def edge_slots(name: str, given: Keyed, labels: Labels, topology: Topology) -> NDArray[np.int64]:
    """For each value, twice its edge's number; plus 1 if its key names the edge's head first."""
    if given.keys is None or given.numbered:
        _in_order(name, given, topology.num_edges, "edge")
        return 2 * np.arange(topology.num_edges)
    if odd := [key for key in given.keys if not isinstance(key, tuple) or len(key) != 2]:
        raise GpuswError(
            f"{name} must be keyed by pairs of labels, got {some(odd)}; index it by the two ends, "
            "or pass a plain array in the order of net.edges"
        )
    first, second = labels.locate((end for key in given.keys for end in key), name).reshape(-1, 2).T
    wanted = edge_keys(first, second, topology.directed)
    known = np.append(edge_keys(topology.tail, topology.head, topology.directed), 2**62)
    edges = np.searchsorted(known, wanted)
    if len(absent := np.flatnonzero(known[edges] != wanted)):
        pairs = some([given.keys[i] for i in absent])
        raise GpuswError(f"{name}: the network has no edge {pairs}; list only edges that it has")
    slots = 2 * edges + (first != topology.tail[edges])
    copies = np.bincount(slots, minlength=2 * topology.num_edges).reshape(-1, 2)
    for fault, remedy, found in (
        ("more than one value", "keep one", np.flatnonzero((copies > 1).any(1))),
        ("no value", "give one for each edge", np.flatnonzero(~copies.any(1))),
    ):
        if len(found):
            pairs = some([_pair(labels, topology, edge) for edge in found.tolist()])
            raise GpuswError(f"{name} has {fault} for the edge {pairs}; {remedy}")
    return slots


def on_arcs(values: NDArray[Any], slots: NDArray[np.int64]) -> NDArray[Any]:
    """[edges, 2]: from the tail, and from the head. A value with no opposite acts both ways."""
    arcs = np.empty(2 * (slots.max(initial=-1) // 2 + 1), values.dtype)
    arcs[slots ^ 1] = values
    arcs[slots] = values
    return arcs.reshape(-1, 2)


def edge_mask(
    name: str, given: Any, labels: Labels, topology: Topology
) -> NDArray[np.bool_] | None:
    """A bool for each edge; or None if that is not what was given."""
    found = keyed_by_edge(given)
    values = arrays.complete(name, found.values, whole=True)
    if not arrays.is_mask(values):
        return None
    mask = Keyed(values.astype(bool).ravel(), found.keys, found.numbered)
    arcs = on_arcs(mask.values, edge_slots(name, mask, labels, topology))
    return arcs[:, 0] | arcs[:, 1]


def listed(name: str, given: Any) -> Keyed:
    """Nodes as a user names them: a list of plain labels, or an array of bools for a mask."""
    if (
        isinstance(given, str | bytes)
        or not isinstance(given, Iterable)
        or getattr(given, "ndim", 1) == 0
    ):
        raise GpuswError(
            f"{name} must be a list of labels or a pick, got {show(given)}; "
            f"write [{show(given)}] for that node, or pick.random(count) for random ones"
        )
    is_view = type(given).__module__.startswith("networkx.")  # A graph's nodes are a Mapping.
    found = Keyed(list(given)) if is_view else keyed(given)
    values = given_labels(name, found.values)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if arrays.is_mask(values) and values.ndim == 1:
        return Keyed(values.astype(bool), found.keys, found.numbered)
    if isinstance(given, Mapping) and not is_view:
        raise GpuswError(
            f"{name} is a dict, but not of bools; give list(...) for its keys, or pick.by_score "
            "for the nodes with its highest values"
        )
    labels = values.tolist()
    if any(isinstance(label, bool | np.bool_) for label in labels):
        raise GpuswError(f"{name} mixes bools with labels; give a mask or labels, not both")
    return Keyed(list(map(plain, labels)), found.keys, found.numbered)


def doubt_mask(name: str, values: list[Any], nodes: int) -> None:
    if len(values) == nodes > 2 and set(values) <= {0, 1}:
        checks.warn(
            f"{name} has a 0 or a 1 for each node, like a mask, but whole numbers name nodes, so "
            "it means nodes 0 and 1 at most; for a mask, give bools, as with .astype(bool)"
        )


def named_nodes(name: str, given: Keyed, labels: Labels) -> list[Label]:
    """The labels that the result of `listed` stands for."""
    if isinstance(given.values, np.ndarray):
        return [labels.items[i] for i in np.flatnonzero(on_nodes(name, given, labels))]
    doubt_mask(name, given.values, len(labels))
    labelled = given.keys and not given.numbered and given.keys != given.values
    if labelled and all(labels.find(key) is not None for key in given.keys or ()):
        checks.warn(
            f"{name} is a Series whose index names nodes too, and its values were taken; pass "
            ".index for the index, .to_numpy() for the values, or pick.by_score for the highest"
        )
    return given.values


def node_places(name: str, given: Any, labels: Labels) -> NDArray[np.int32]:
    """From labels or a mask."""
    return labels.locate(named_nodes(name, listed(name, given), labels), name)
