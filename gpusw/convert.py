"""To and from other libraries' graph objects. None of those libraries is a requirement.

Objects without labels have their nodes in the order of ``net.labels``. For torch's own tensors, use
``net.adjacency`` and ``net.adjacency.to_dense()``.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw._support import arrays, checks, memory
from gpusw._support.checks import plural, show
from gpusw._support.parameter_docs import documented
from gpusw.errors import GpuswError
from gpusw.io.axes import missing_note, pair_labels
from gpusw.io.parsed import Options, Parsed, from_entries, mirror, to_network
from gpusw.network import values
from gpusw.network.attributes import scalars_of
from gpusw.network.contacts import Contacts
from gpusw.network.core import Network, parts_of, topology_of
from gpusw.network.labels import Label, Labels, given_labels
from gpusw.network.pairs import row_weights
from gpusw.network.simplify import check_size
from gpusw.network.topology import row_of_arcs

__all__ = [
    "from_adjacency",
    "from_edge_index",
    "from_igraph",
    "from_networkx",
    "to_edge_index",
    "to_igraph",
    "to_networkx",
    "to_numpy",
    "to_scipy",
    "to_torch_sparse",
]


def as_network(net: Any) -> Network:
    if isinstance(net, Network):
        return net
    if arrays.is_a(net, "networkx", "Graph"):
        return from_networkx(net)
    if arrays.is_a(net, "igraph", "Graph"):
        return from_igraph(net)
    if isinstance(net, Contacts):
        raise GpuswError("this needs a static network, not contacts; give contacts.aggregate()")
    raise GpuswError(
        f"expected a Network or a NetworkX or igraph graph, got {show(net)}; use read_network for "
        "a file, graphs.recipe(...).build() for a recipe, or gpusw.convert for a matrix"
    )


def _finish(parsed: Parsed, **options: Any) -> Network:
    labels, places = Labels.sort(parsed.names)
    if len(labels) < len(places):
        twice = labels.items[int(np.bincount(places).argmax())]
        raise GpuswError(f"two nodes are called {show(twice)}; give them distinct names")
    if not len(labels):
        return Network.from_edges([], directed=options["directed"])
    if options["merge"] == "count":
        options["weights"] = False
    if options["weights"]:
        parsed.weights = arrays.finite(
            "weights", parsed.weights, 1, len(parsed.tail), "one on every edge"
        )
    if options.get("positions"):
        parsed.positions = arrays.finite(
            "positions", parsed.positions, 2, len(labels), "one on every node"
        )
    net = to_network(parsed, Options(**options))
    if net.notes:
        checks.warn("; ".join(net.notes))
    return net


def _attribute(wanted: bool | str, default: str) -> str:
    return wanted if isinstance(wanted, str) else default


def _require_attributes(parsed: Parsed, weights: Any, positions: Any, merge: str | None) -> None:
    for wanted, default, found, noun, remedy in (
        (
            merge != "count" and weights,
            "weight",
            parsed.weights,
            "edge",
            'or set merge="count" to weigh edges by their repeats',
        ),
        (positions, "pos", parsed.positions, "node", "or leave out positions"),
    ):
        if wanted and (lacking := sum(value is None for value in found)):
            raise GpuswError(
                f"{lacking:,} of {plural(len(found), noun)} have no attribute "
                f"{_attribute(wanted, default)!r}; add it, name another, {remedy}"
            )


@checks.keywords
def from_networkx(
    graph: Any,
    *,
    weights: bool | str = False,
    positions: bool | str = False,
    merge: str | None = None,
) -> Network:
    """A directed graph stays directed. `weights` and `positions` may name their attribute.

    True means "weight" and "pos". `merge` is as in `Network.from_edges`. The nodes' attributes
    that hold text or numbers are kept.
    """
    place = {node: i for i, node in enumerate(graph)}
    edges = list(graph.edges(data=_attribute(weights, "weight")))
    tail, head = (np.fromiter((place[edge[i]] for edge in edges), np.int64) for i in (0, 1))
    where = [xy for _, xy in graph.nodes(data=_attribute(positions, "pos"))]
    parsed = Parsed(list(place), tail, head, [edge[2] for edge in edges], where)
    known = [each for _, each in graph.nodes(data=True)]
    names = dict.fromkeys(name for each in known for name in each)
    parsed.attributes = scalars_of({name: [each.get(name) for each in known] for name in names})
    _require_attributes(parsed, weights, positions, merge)
    options = {"weights": weights, "positions": positions, "merge": merge}
    return _finish(parsed, directed=graph.is_directed(), **options)


@checks.keywords
def from_igraph(
    graph: Any,
    *,
    weights: bool | str = False,
    positions: bool | str = False,
    merge: str | None = None,
) -> Network:
    """As `from_networkx`. The labels are the "name" attribute if there is one, else the indices."""

    def attribute(sequence: Any, name: str) -> Any:
        return sequence[name] if name in sequence.attributes() else [None] * len(sequence)

    tail, head = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2).T
    parsed = Parsed(
        graph.vs["name"] if "name" in graph.vs.attributes() else np.arange(graph.vcount()),
        tail,
        head,
        weights=attribute(graph.es, _attribute(weights, "weight")) if weights else None,
        positions=attribute(graph.vs, _attribute(positions, "pos")) if positions else None,
        attributes=scalars_of({k: graph.vs[k] for k in graph.vs.attributes() if k != "name"}),
    )
    _require_attributes(parsed, weights, positions, merge)
    options = {"weights": weights, "positions": positions, "merge": merge}
    return _finish(parsed, directed=graph.is_directed(), **options)


def _names(labels: Sequence[Label] | None, nodes: int) -> Any:
    check_size(nodes)
    if isinstance(labels, str):
        labels = list(labels)
    names = np.arange(nodes) if labels is None else given_labels("labels", labels)
    if names.shape != (nodes,):
        raise GpuswError(f"labels must have one entry for each of {nodes} nodes, got {names.size}")
    return names


def _require_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise GpuswError(
            f"the matrix must be square, got shape {list(shape)}; for a list of edges use "
            "Network.from_edges or from_edge_index, and for a rectangular table of people by "
            "events give table @ table.T, which joins those who share an event"
        )


def _entries(matrix: Any, notes: list[str]) -> Any:
    """A SciPy COO array of the entries that are present."""
    from scipy import sparse

    # Where there is no way to mark a gap, a NaN more likely comes from a sum gone wrong.
    has_gaps = arrays.is_a(matrix, "pandas", "DataFrame") or np.ma.isMaskedArray(matrix)
    if arrays.is_a(matrix, "torch_sparse", "SparseTensor"):
        matrix = matrix.to_torch_sparse_coo_tensor()
    if isinstance(matrix, torch.Tensor) and matrix.layout != torch.strided:
        coo = matrix.detach().cpu().to_sparse_coo().coalesce()
        _require_square(coo.shape)
        matrix = sparse.coo_array((coo.values().double().numpy(), coo.indices().numpy()), coo.shape)
    if not sparse.issparse(matrix):
        try:
            matrix, missing = arrays.cells(matrix)
        except ValueError:
            raise GpuswError(f"expected a matrix of numbers, got {show(matrix)}") from None
        _require_square(matrix.shape)
        row, column = np.nonzero(missing | (np.where(missing, False, matrix) != 0))
        found = arrays.numbers(
            "the matrix", np.ma.array(matrix[row, column], mask=missing[row, column]), "in rows"
        )
        matrix = sparse.coo_array((found, (row, column)), matrix.shape)
    _require_square(matrix.shape)
    entries = sparse.coo_array(matrix, copy=True)
    entries.sum_duplicates()
    missing = np.isnan(entries.data)
    gaps = int(np.count_nonzero(missing & (entries.row != entries.col)))
    if gaps and not has_gaps:
        raise GpuswError(
            "the matrix's entries must be finite, got nan off the diagonal; if that means no edge, "
            "give numpy.nan_to_num of it"
        )
    notes += missing_note(gaps)
    entries.data[missing] = 0
    return entries


@checks.keywords
def from_adjacency(
    matrix: Any,
    *,
    labels: Sequence[Label] | None = None,
    directed: bool = False,
    weights: bool = False,
    merge: str | None = None,
) -> Network:
    """From a square NumPy, SciPy, pandas, torch (dense or sparse) or torch-sparse matrix.

    An entry that is not zero is an edge from its row to its column. What a frame lacks or a mask
    hides is no edge. A frame's columns are matched to its rows by label.

    >>> from_adjacency([[0, 1], [1, 0]], labels=["a", "b"])
    Network(2 nodes, 1 edge)
    """
    notes: list[str] = []
    if arrays.is_a(matrix, "pandas", "DataFrame"):
        _require_square(matrix.shape)
        if (paired := pair_labels(matrix.index.tolist(), matrix.columns.tolist())) is None:
            raise GpuswError(
                "the rows and columns have different labels; make them the same, or if they are "
                "people and events, give frame @ frame.T"
            )
        labels = paired.names if labels is None else labels
        matrix = matrix.iloc[:, paired.columns]
        notes += paired.notes
    entries = _entries(matrix, notes)
    found = arrays.finite("the matrix's entries", entries.data, 1, entries.nnz, "real")
    parsed = from_entries(
        _names(labels, entries.shape[0]), entries.row, entries.col, found, directed
    )
    return _finish(parsed, directed=directed, weights=weights, merge=merge, notes=notes)


@checks.keywords
def from_edge_index(
    edge_index: Any,
    num_nodes: int | None = None,
    *,
    labels: Sequence[Label] | None = None,
    directed: bool = False,
    weights: Any = None,
    merge: str | None = None,
) -> Network:
    """From PyTorch Geometric's [2, arcs] indices, with `weights` one for each arc.

    By default the nodes are those in `labels`, or else 0 to the largest index.
    """
    ends = arrays.complete("edge_index", edge_index)
    if ends.dtype.kind in "fO" and all(
        isinstance(each, Real) and each % 1 == 0 for each in ends.flat
    ):
        ends = ends.astype(np.int64)
    if ends.ndim != 2 or len(ends) != 2 or (ends.size and ends.dtype.kind not in "iu"):
        raise GpuswError(
            f"edge_index must be integers of shape [2, arcs], got {ends.dtype} {list(ends.shape)}"
        )
    ends = ends.astype(np.int64)
    if num_nodes is None:
        labels = None if labels is None else given_labels("labels", labels).tolist()
        num_nodes = int(ends.max(initial=-1)) + 1 if labels is None else len(labels)
    names = _names(labels, checks.integer("num_nodes", num_nodes))
    if (outside := (ends < 0) | (ends >= len(names))).any():
        raise GpuswError(f"edge_index holds {ends[outside][0]}; use 0 to {len(names) - 1}")
    if weights is not None:
        by_label = values.keyed_by_edge(weights).keys is not None
        weights = row_weights(None, names[ends.T.ravel()] if by_label else ends.ravel(), weights)
    # Listing both directions is how this layout says "undirected", so it is no repeat to report.
    forward, backward = (np.lexsort(pair) for pair in (ends, ends[::-1]))
    mirrored = np.array_equal(ends[:, forward], ends[::-1][:, backward]) and (
        weights is None or mirror(weights[forward], weights[backward], exactly=directed)
    )
    keep = ends[0] <= ends[1] if mirrored else slice(None)
    parsed = Parsed(names, ends[0, keep], ends[1, keep], mutual=mirrored)
    parsed.weights = None if weights is None else weights[keep]
    return _finish(parsed, directed=directed, weights=weights is not None, merge=merge)


def _exported(net: Network, taken: dict[str, bool]) -> dict[str, Any]:
    """The attributes. One whose name means something else over there gets another."""
    exported = {}
    for name, column in net.attributes.items():
        if taken.get(name):
            checks.warn(f"the attribute {name!r} is called '{name}_' there, as its name is taken")
        exported[name + "_" * taken.get(name, False)] = column
    return exported


@documented
def to_networkx(net: Network) -> Any:
    """A Graph or DiGraph, with the nodes' attributes, and "weight" and "pos" if there are any."""
    networkx = checks.optional("networkx", "networkx")
    graph, labels = networkx.DiGraph() if net.directed else networkx.Graph(), net.labels
    graph.add_nodes_from(labels)
    edges = [(labels[u], labels[v]) for u, v in net.edges.tolist()]
    graph.add_edges_from(edges)
    parts = parts_of(net)
    for name, column in _exported(net, taken={"pos": parts.positions is not None}).items():
        known = zip(labels, column, strict=True)
        networkx.set_node_attributes(graph, {k: v for k, v in known if v is not None}, name)
    if parts.weights is not None:
        weights = dict(zip(edges, parts.weights.tolist(), strict=True))
        networkx.set_edge_attributes(graph, weights, "weight")
    if parts.positions is not None:
        places = dict(zip(labels, map(tuple, parts.positions.tolist()), strict=True))
        networkx.set_node_attributes(graph, places, "pos")
    return graph


@documented
def to_igraph(net: Network) -> Any:
    """The same for igraph, with the labels as the attribute "name"."""
    graph = checks.optional("igraph", "igraph").Graph(
        net.num_nodes, net.edges.tolist(), net.directed
    )
    parts = parts_of(net)
    for name, column in _exported(net, {"pos": parts.positions is not None, "name": True}).items():
        graph.vs[name] = list(column)
    if not isinstance(parts.labels.values, range):
        graph.vs["name"] = list(net.labels)
    if parts.weights is not None:
        graph.es["weight"] = parts.weights.tolist()
    if parts.positions is not None:
        graph.vs["pos"] = list(map(tuple, parts.positions.tolist()))
    return graph


@documented
def to_scipy(net: Network) -> Any:
    """The adjacency matrix as a float64 `csr_array` of weights or ones."""
    from scipy import sparse

    parts = parts_of(net)
    arcs = parts.topology.outgoing
    entries = np.ones(len(arcs.edge)) if parts.weights is None else parts.weights[arcs.edge]
    return sparse.csr_array((entries, arcs.neighbour, arcs.start), (net.num_nodes,) * 2, copy=True)


@documented
def to_numpy(net: Network) -> NDArray[np.float64]:
    """The dense adjacency matrix."""
    memory.require(8 * net.num_nodes**2, "a dense matrix", "use to_scipy")
    return to_scipy(net).toarray()


@documented
def to_edge_index(net: Network) -> torch.Tensor:
    """int64 [2, arcs], with undirected edges in both directions.

    ``net.adjacency.values()`` holds the weights in the same order.
    """
    arcs = topology_of(net).outgoing
    ends = np.stack((row_of_arcs(arcs.start), arcs.neighbour), dtype=np.int64)
    return torch.from_numpy(ends).to(net.device)


@documented
def to_torch_sparse(net: Network) -> Any:
    """The adjacency matrix as a `torch_sparse.SparseTensor`."""
    package = checks.optional("torch_sparse", "--no-build-isolation torch-scatter torch-sparse")
    return package.SparseTensor.from_torch_sparse_coo_tensor(net.adjacency)
