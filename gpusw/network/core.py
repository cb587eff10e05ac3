"""`Network`, and the plain arrays behind it."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw._support import arrays, checks, devices, pages
from gpusw._support.checks import show
from gpusw._support.parameter_docs import documented
from gpusw.errors import PYTHON, GpuswError
from gpusw.network import values
from gpusw.network.attributes import Attributes, column_of
from gpusw.network.labels import Label, Labels, given_labels, some
from gpusw.network.pairs import flat_ends, row_weights
from gpusw.network.simplify import simplify
from gpusw.network.topology import MAX_NODES, Indices, Topology, row_of_arcs


@dataclasses.dataclass(frozen=True, eq=False)
class Parts:
    """What a network is made of. The package reads these arrays, and never writes to them."""

    topology: Topology
    labels: Labels
    weights: NDArray[np.float64] | None
    positions: NDArray[np.float64] | None
    long: NDArray[np.bool_] | None
    notes: tuple[str, ...]
    origin: dict[str, Any]  # Plain data on where it came from, for the provenance.
    device: torch.device
    attributes: Attributes
    # Each one's edges, rising.
    layers: dict[str, Indices] = dataclasses.field(default_factory=dict)

    @property
    def space(self) -> dict[str, Any]:
        """The part of the origin that holds for any network on the same positions."""
        return {"space": self.origin["space"]} if "space" in self.origin else {}


class Network:
    """A simple network: no loops, no repeated edges, and undirected unless asked otherwise.

    Build one with `Network.from_edges`, `gpusw.read_network` or `gpusw.graphs`. Nodes are sorted
    by label and edges by their ends, so the order of the input never matters. Each use of a tensor
    such as `edges` makes a new copy, which is yours to change; in a loop, keep it in a variable.

    >>> net = Network.from_edges([("b", "a"), ("b", "c")])
    >>> net.labels, net.edges.tolist()
    (('a', 'b', 'c'), [[0, 1], [1, 2]])
    """

    _parts: Parts

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("build a network with Network.from_edges, read_network or gpusw.graphs")

    @classmethod
    @checks.keywords
    def from_edges(
        cls,
        edges: Any,
        num_nodes: int | None = None,
        *,
        nodes: Iterable[Label] | None = None,
        weights: Any = None,
        positions: Any = None,
        directed: bool = False,
        merge: str | None = None,
    ) -> "Network":
        """Build a network from pairs of labels.

        Parameters
        ----------
        edges
            Pairs, or an array or tensor of shape [edges, 2]. Loops are dropped and repeats are
            merged; `notes` says how many.
        num_nodes
            Makes the nodes 0 to ``num_nodes - 1``, whether they have edges or not.
        nodes
            All the labels, as an alternative to `num_nodes`. With neither, the nodes are the
            labels that `edges` names.
        weights
            One finite number for each given edge. A dict keyed by pairs, or a Series that shares
            the index of a frame of edges, is matched by those.
        positions
            Coordinates of shape [nodes, dimensions], in the order of `nodes` if that is given
            and of the sorted labels otherwise. A dict or a frame is matched by label.
        directed
            Read each pair as an arc from the first node to the second.
        merge
            How the weights of a repeated edge combine: "sum", "mean", "min" or "max". By default
            they must be equal. "count" makes the number of repeats the weight.
        """
        ends = flat_ends(edges)
        order = None
        if num_nodes is None and nodes is None:
            labels, places = Labels.sort(ends)
        else:
            if nodes is None:
                labels = Labels(range(checks.integer("num_nodes", num_nodes, 0, MAX_NODES)))
            elif num_nodes is not None:
                raise GpuswError("give num_nodes or nodes, not both")
            else:
                labels, order = Labels.sort(
                    given_labels("nodes", list(nodes) if isinstance(nodes, str) else nodes)
                )
                if len(labels) < len(order):
                    twice = labels.items[int(np.bincount(order).argmax())]
                    raise GpuswError(f"nodes lists {show(twice)} more than once; list it once")
            named, places = Labels.sort(ends)
            places = labels.locate(named.items, "edges").astype(np.int64)[places]
        if weights is not None:
            weights = row_weights(edges, ends, weights)
        if positions is not None:
            positions = _positions(positions, labels, order)
        return build(
            labels,
            places[0::2],
            places[1::2],
            directed=bool(directed),
            weights=weights,
            positions=positions,
            merge=merge,
        )

    @property
    def num_nodes(self) -> int:
        return self._parts.topology.num_nodes

    @property
    def num_edges(self) -> int:
        return self._parts.topology.num_edges

    @property
    def directed(self) -> bool:
        return self._parts.topology.directed

    @property
    def device(self) -> torch.device:
        """Where this network's tensors are made."""
        return self._parts.device

    @property
    def labels(self) -> tuple[Label, ...]:
        """The nodes' names. Every per-node tensor is in this order."""
        return self._parts.labels.items

    @property
    def attributes(self) -> Attributes:
        """By name, a tuple of values in the order of `labels`. None marks an unknown one."""
        return dict(self._parts.attributes)

    @documented
    def with_attributes(self, table: Any = None, /, **columns: Any) -> "Network":
        """The same network, with these attributes too.

        Each is a dict or a Series by label, or a list in the order of `labels`; None removes it.
        `table` holds several: a DataFrame indexed by label, or a dict of such columns.

        >>> net = Network.from_edges([("Ann", "Bo")])
        >>> net.with_attributes(age={"Bo": "adult", "Ann": "child"}).attributes
        {'age': ('child', 'adult')}
        """
        if not (table is None or isinstance(table, Mapping) or hasattr(table, "columns")):
            raise GpuswError(
                f"give attributes by name, as in with_attributes(age=...), got {show(table)}"
            )
        attributes = self.attributes
        for name, given in (dict(() if table is None else table.items()) | columns).items():
            if given is None:
                attributes.pop(str(name), None)
            else:
                attributes[str(name)] = column_of(str(name), given, self._parts.labels)
        return revised(self, attributes=attributes)

    @property
    def layers(self) -> dict[str, "Network"]:
        """Those of `graphs.layers` or a multiplex file, each on all the nodes; otherwise empty."""
        ends, long = self._parts.topology, self._parts.long
        return {
            name: revised(
                self,
                topology=Topology(self.num_nodes, ends.tail[own], ends.head[own], self.directed),
                long=None if long is None else long[own],
                layers={},
            )
            for name, own in self._parts.layers.items()
        }

    @property
    def seed(self) -> int | None:
        """The seed that a random generator was given, or drew. None for other networks."""
        return self._parts.origin.get("seed")

    @property
    def notes(self) -> tuple[str, ...]:
        """What was merged, dropped or assumed while the network was built."""
        return tuple(map(PYTHON.spell, self._parts.notes))

    @property
    def edges(self) -> torch.Tensor:
        """int64 [num_edges, 2]: positions in `labels`. Every per-edge tensor is in this order."""
        ends = np.stack(
            (self._parts.topology.tail, self._parts.topology.head), axis=1, dtype=np.int64
        )
        return torch.from_numpy(ends).to(self._parts.device)

    @property
    def weights(self) -> torch.Tensor | None:
        """float64 [num_edges], or None."""
        return self._tensor(self._parts.weights)

    @property
    def positions(self) -> torch.Tensor | None:
        """float64 [num_nodes, dimensions], or None."""
        return self._tensor(self._parts.positions)

    @property
    def long_edges(self) -> torch.Tensor | None:
        """bool [num_edges]: the shortcuts of a small-world model. None for other networks."""
        return self._tensor(self._parts.long)

    @property
    def adjacency(self) -> torch.Tensor:
        """Coalesced sparse COO matrix: float32 ones, or the float64 weights if there are any."""
        arcs = self._parts.topology.outgoing
        indices = np.stack((row_of_arcs(arcs.start), arcs.neighbour), dtype=np.int64)
        weights = self._parts.weights
        entries = np.ones(len(arcs.edge), np.float32) if weights is None else weights[arcs.edge]
        return torch.sparse_coo_tensor(
            torch.from_numpy(indices),
            torch.from_numpy(entries),
            (self.num_nodes, self.num_nodes),
            device=self._parts.device,
            is_coalesced=True,
            check_invariants=False,
        )

    @functools.cached_property
    def hash(self) -> str:
        """SHA-256 of the labels, edges, direction, weights and layers, in hexadecimal."""
        labels = None if isinstance(self._parts.labels.values, range) else self.labels
        header = json.dumps([self.num_nodes, self.num_edges, self.directed, labels])
        digest = hashlib.sha256(header.encode())
        for ends in (self._parts.topology.tail, self._parts.topology.head):
            digest.update(np.ascontiguousarray(ends, "<i4").data)
        if self._parts.weights is not None:
            digest.update(np.ascontiguousarray(self._parts.weights, "<f8").data)
        for name, own in sorted(self._parts.layers.items()):
            digest.update(json.dumps([name, len(own)]).encode() + own.astype("<i4").tobytes())
        return digest.hexdigest()

    @documented
    def to(self, device: str | torch.device) -> "Network":
        """The same network, with its tensors on `device`."""
        return revised(self, device=devices.resolve_device(device))

    def _tensor(self, array: NDArray[Any] | None) -> torch.Tensor | None:
        return None if array is None else torch.tensor(array, device=self._parts.device)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Network is immutable; build a new one to change {name}")

    def __eq__(self, other: object) -> bool:
        return self.hash == other.hash if isinstance(other, Network) else NotImplemented

    def __hash__(self) -> int:
        return int(self.hash[:15], 16)

    def _repr_html_(self) -> str:
        degrees, sizes = self._parts.topology.degrees, np.bincount(self._parts.topology.component)
        facts: dict[str, object] = {
            "labels": some(self.labels),
            "mean degree": float(degrees.sum() / max(self.num_nodes, 1)),
            "highest degree": int(degrees.max(initial=0)),
            "components": len(sizes),
            "nodes in the largest": int(sizes.max(initial=0)),
            "attributes": ", ".join(self._parts.attributes),
            "layers": ", ".join(self._parts.layers),
        }
        rows = [fact for fact in facts.items() if fact[1] != ""]
        return pages.table(repr(self), [(), *rows], self.notes)

    def __repr__(self) -> str:
        traits = ", directed" * self.directed + ", weighted" * (self._parts.weights is not None)
        traits += f", {checks.plural(len(self._parts.layers), 'layer')}" * bool(self._parts.layers)
        size = checks.plural(self.num_nodes, "node"), checks.plural(self.num_edges, "edge")
        return f"Network({', '.join(size)}{traits})"


def parts_of(net: Network) -> Parts:
    return net._parts


def topology_of(net: Network) -> Topology:
    return parts_of(net).topology


def _network(parts: Parts) -> Network:
    net = object.__new__(Network)
    object.__setattr__(net, "_parts", parts)
    return net


def build(
    labels: Labels,
    tail: NDArray[Any],
    head: NDArray[Any],
    *,
    positions: NDArray[np.float64] | None = None,
    attributes: Attributes | None = None,
    **options: Any,
) -> Network:
    """From places in `labels`, with the options of `simplify`."""
    simple = simplify(labels, tail, head, **options)
    parts = Parts(
        topology=simple.topology,
        labels=labels,
        weights=simple.weights,
        positions=positions,
        long=simple.long,
        notes=tuple(simple.notes),
        origin={},
        device=torch.device("cpu"),
        attributes=attributes or {},
    )
    return _network(parts)


def revised(net: Network, **changes: Any) -> Network:
    """The network with some of its `Parts` replaced, and nothing cached."""
    return _network(dataclasses.replace(parts_of(net), **changes))


def _positions(given: Any, labels: Labels, order: NDArray[np.int64] | None) -> NDArray[np.float64]:
    """`order` has the place of each node as the caller listed it, if the caller did."""
    found = values.numbers("positions", values.keyed(given), "one row for each node", ndim=2)
    in_order = found.keys is None or (found.numbered and order is not None)
    if not in_order:
        return values.on_nodes("positions", found, labels)
    rows = arrays.finite("positions", found.values, 2, len(labels), "one row for each node")
    return rows if order is None else rows[np.argsort(order)]
