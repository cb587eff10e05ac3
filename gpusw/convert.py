"""To and from other libraries' graph objects. None of those libraries is a requirement.

Objects without labels have their nodes in the order of ``net.labels``. For torch's own tensors, use
``net.adjacency`` and ``net.adjacency.to_dense()``.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw._support import arrays, checks, memory
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.io.parsed import Options, Parsed, from_entries, to_network
from gpusw.network.core import Network, parts_of, topology_of
from gpusw.network.labels import Label, Labels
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


def _is(value: Any, module: str, name: str) -> bool:
    """Like isinstance, without importing a library that the caller has not."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def as_network(net: Any) -> Network:
    if isinstance(net, Network):
        return net
    if _is(net, "networkx", "Graph"):
        return from_networkx(net)
    if _is(net, "igraph", "Graph"):
        return from_igraph(net)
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


@checks.keywords
def from_networkx(
    graph: Any,
    *,
    weights: bool | str = False,
    positions: bool | str = False,
    merge: str | None = None,
) -> Network:
    """A directed graph stays directed. `weights` and `positions` may name their attribute.

    True means "weight" and "pos". `merge` is as in `Network.from_edges`.
    """
    place = {node: i for i, node in enumerate(graph)}
    edges = list(graph.edges(data=_attribute(weights, "weight")))
    tail, head = (np.fromiter((place[edge[i]] for edge in edges), np.int64) for i in (0, 1))
    where = [xy for _, xy in graph.nodes(data=_attribute(positions, "pos"))]
    parsed = Parsed(list(place), tail, head, [edge[2] for edge in edges], where)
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

    def values(sequence: Any, name: str) -> Any:
        return sequence[name] if name in sequence.attributes() else [None] * len(sequence)

    tail, head = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2).T
    parsed = Parsed(
        graph.vs["name"] if "name" in graph.vs.attributes() else np.arange(graph.vcount()),
        tail,
        head,
        weights=values(graph.es, _attribute(weights, "weight")) if weights else None,
        positions=values(graph.vs, _attribute(positions, "pos")) if positions else None,
    )
    options = {"weights": weights, "positions": positions, "merge": merge}
    return _finish(parsed, directed=graph.is_directed(), **options)


def _names(labels: Sequence[Label] | None, nodes: int) -> Any:
    check_size(nodes)
    if labels is not None and len(labels) != nodes:
        raise GpuswError(f"labels must have one entry for each of {nodes} nodes, got {len(labels)}")
    return np.arange(nodes) if labels is None else list(labels)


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

    An entry that is not zero is an edge from its row to its column.

    >>> from_adjacency([[0, 1], [1, 0]], labels=["a", "b"])
    Network(2 nodes, 1 edge)
    """
    from scipy import sparse

    if _is(matrix, "pandas", "DataFrame"):
        if set(matrix.index) != set(matrix.columns):
            raise GpuswError("the rows and columns have different labels; make them the same")
        labels = list(matrix.index) if labels is None else labels
        matrix = matrix[list(matrix.index)].to_numpy()
    if _is(matrix, "torch_sparse", "SparseTensor"):
        matrix = matrix.to_torch_sparse_coo_tensor()
    try:
        if isinstance(matrix, torch.Tensor):
            coo = matrix.detach().cpu().to_sparse_coo().coalesce()
            matrix = sparse.coo_array((coo.values().double(), coo.indices().numpy()), coo.shape)
        entries = sparse.coo_array(
            matrix if sparse.issparse(matrix) else np.asarray(matrix), copy=True
        )
        entries.sum_duplicates()
    except (TypeError, ValueError) as error:
        raise GpuswError(f"expected a matrix of numbers, got {show(matrix)}") from error
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1]:
        raise GpuswError(
            f"the matrix must be square, got shape {list(entries.shape)}; "
            "use Network.from_edges or from_edge_index for a list of edges"
        )
    values = arrays.finite("the matrix's entries", entries.data, 1, entries.nnz, "real")
    parsed = from_entries(_names(labels, entries.shape[0]), entries.row, entries.col, values)
    return _finish(parsed, directed=directed, weights=weights, merge=merge)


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
    ends = np.asarray(edge_index.cpu() if isinstance(edge_index, torch.Tensor) else edge_index)
    if ends.ndim != 2 or len(ends) != 2 or (ends.size and ends.dtype.kind not in "iu"):
        raise GpuswError(
            f"edge_index must be integers of shape [2, arcs], got {ends.dtype} {list(ends.shape)}"
        )
    ends = ends.astype(np.int64)
    if num_nodes is None:
        num_nodes = int(ends.max(initial=-1)) + 1 if labels is None else len(labels)
    names = _names(labels, checks.integer("num_nodes", num_nodes))
    if (outside := (ends < 0) | (ends >= len(names))).any():
        raise GpuswError(f"edge_index holds {ends[outside][0]}; use 0 to {len(names) - 1}")
    if weights is not None:
        weights = arrays.finite("weights", weights, 1, ends.shape[1], "one for each arc")
    # Listing both directions is how this layout says "undirected", so it is no repeat to report.
    forward, backward = (np.lexsort(pair) for pair in (ends, ends[::-1]))
    mirrored = np.array_equal(ends[:, forward], ends[::-1][:, backward]) and (
        weights is None or np.array_equal(weights[forward], weights[backward])
    )
    keep = ends[0] <= ends[1] if mirrored else slice(None)
    parsed = Parsed(names, ends[0, keep], ends[1, keep], mutual=mirrored)
    parsed.weights = None if weights is None else weights[keep]
    return _finish(parsed, directed=directed, weights=weights is not None, merge=merge)


def to_networkx(net: Network) -> Any:
    """A Graph or DiGraph, with "weight" and "pos" attributes if the network has them."""
    networkx = checks.optional("networkx", "networkx")
    graph, labels = networkx.DiGraph() if net.directed else networkx.Graph(), net.labels
    graph.add_nodes_from(labels)
    edges = [(labels[u], labels[v]) for u, v in net.edges.tolist()]
    graph.add_edges_from(edges)
    parts = parts_of(net)
    if parts.weights is not None:
        weights = dict(zip(edges, parts.weights.tolist(), strict=True))
        networkx.set_edge_attributes(graph, weights, "weight")
    if parts.positions is not None:
        places = dict(zip(labels, map(tuple, parts.positions.tolist()), strict=True))
        networkx.set_node_attributes(graph, places, "pos")
    return graph


def to_igraph(net: Network) -> Any:
    """A Graph with "name" attributes, and "weight" and "pos" if the network has them."""
    graph = checks.optional("igraph", "igraph").Graph(
        net.num_nodes, net.edges.tolist(), net.directed
    )
    parts = parts_of(net)
    if not isinstance(parts.labels.values, range):
        graph.vs["name"] = list(net.labels)
    if parts.weights is not None:
        graph.es["weight"] = parts.weights.tolist()
    if parts.positions is not None:
        graph.vs["pos"] = list(map(tuple, parts.positions.tolist()))
    return graph


def to_scipy(net: Network) -> Any:
    """The adjacency matrix as a float64 `csr_array` of weights or ones."""
    from scipy import sparse

    parts = parts_of(net)
    arcs = parts.topology.outgoing
    values = np.ones(len(arcs.edge)) if parts.weights is None else parts.weights[arcs.edge]
    return sparse.csr_array((values, arcs.neighbour, arcs.start), (net.num_nodes,) * 2, copy=True)


def to_numpy(net: Network) -> NDArray[np.float64]:
    """The dense adjacency matrix."""
    memory.require(8 * net.num_nodes**2, "a dense matrix", "use to_scipy")
    return to_scipy(net).toarray()


def to_edge_index(net: Network) -> torch.Tensor:
    """int64 [2, arcs], with undirected edges in both directions.

    ``net.adjacency.values()`` holds the weights in the same order.
    """
    arcs = topology_of(net).outgoing
    ends = np.stack((row_of_arcs(arcs.start), arcs.neighbour), dtype=np.int64)
    return torch.from_numpy(ends).to(net.device)


def to_torch_sparse(net: Network) -> Any:
    """The adjacency matrix as a `torch_sparse.SparseTensor`."""
    package = checks.optional("torch_sparse", "--no-build-isolation torch-scatter torch-sparse")
    return package.SparseTensor.from_torch_sparse_coo_tensor(net.adjacency.clone())
