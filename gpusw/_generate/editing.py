"""Networks made from other networks. `gpusw.graphs` is their public home."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import _checks
from gpusw._checks import show
from gpusw._labels import Labels
from gpusw._simplify import edge_keys
from gpusw.convert import _as_network
from gpusw.errors import GpuswError
from gpusw.network import Network


def _select(net: Network, edges: NDArray[np.bool_], nodes: NDArray[np.bool_]) -> Network:
    place = np.cumsum(nodes) - 1
    return Network._build(
        net._labels.take(np.flatnonzero(nodes)),
        place[net._topology.tail[edges]],
        place[net._topology.head[edges]],
        directed=net.directed,
        weights=None if net._weights is None else net._weights[edges],
        long=None if net._long is None else net._long[edges],
        positions=None if net._positions is None else net._positions[nodes],
    )._with(_origin=net._space())


@_checks.keywords
def union(first: Network, second: Network, *, merge: str | None = None) -> Network:
    """The nodes and edges of both, matched by label. An edge is long if it is long in either.

    `merge` is as in `Network.from_edges`. Positions come from the first network that has them for
    every node.

    >>> union(Network.from_edges([(0, 1)]), Network.from_edges([(1, 0), (1, 2)]))
    Network(3 nodes, 2 edges)
    """
    nets = _as_network(first), _as_network(second)
    if len({(net.directed, net._weights is None) for net in nets}) > 1:
        raise GpuswError(
            f"cannot join {nets[0]} and {nets[1]}; give both directions and weights, or neither"
        )
    labels, places = Labels.sort(nets[0].labels + nets[1].labels)
    pairs = list(zip(nets, np.split(places, [nets[0].num_nodes]), strict=True))
    weights = [net._weights for net in nets if net._weights is not None]
    long = [np.zeros(net.num_edges, bool) if net._long is None else net._long for net in nets]
    placed = [n for n in nets if n._positions is not None and n.num_nodes == len(labels)]
    return Network._build(
        labels,
        np.concatenate([place[net._topology.tail] for net, place in pairs]),
        np.concatenate([place[net._topology.head] for net, place in pairs]),
        directed=nets[0].directed,
        weights=np.concatenate(weights) if weights else None,
        long=np.concatenate(long) if any(net._long is not None for net in nets) else None,
        positions=placed[0]._positions if placed else None,
        merge=merge,
    )._with(_origin=placed[0]._space() if placed else {})


@_checks.keywords
def add_edges(
    net: Network, edges: Any, *, weights: Any = None, merge: str | None = None
) -> Network:
    """With these edges too, given as pairs of the network's labels.

    >>> add_edges(Network.from_edges([(0, 1), (1, 2)]), [(0, 2)])
    Network(3 nodes, 3 edges)
    """
    net = _as_network(net)
    extra = Network.from_edges(edges, weights=weights, directed=net.directed, merge=merge)
    net._labels.locate(extra.labels, "edges")
    return union(net, extra, merge=merge)


@_checks.keywords
def remove_edges(net: Network, edges: Any) -> Network:
    """Without these edges: pairs of labels, or a bool mask over ``net.edges``. All nodes stay.

    >>> remove_edges(Network.from_edges([(0, 1), (1, 2)]), [(1, 0)])
    Network(3 nodes, 1 edge)
    """
    net = _as_network(net)
    if "bool" in str(getattr(edges, "dtype", "")):
        gone = np.asarray(edges.cpu() if hasattr(edges, "cpu") else edges)
        if gone.shape != (net.num_edges,):
            raise GpuswError(f"the mask must have {net.num_edges} entries, got {list(gone.shape)}")
    else:
        named = Network.from_edges(edges, directed=net.directed)
        place, ends = net._labels.locate(named.labels, "edges"), named._topology
        wanted = edge_keys(place[ends.tail], place[ends.head], net.directed)
        keys = edge_keys(net._topology.tail, net._topology.head, net.directed)
        if len(absent := np.flatnonzero(~np.isin(wanted, keys))):
            pair = named.labels[ends.tail[absent[0]]], named.labels[ends.head[absent[0]]]
            raise GpuswError(f"the network has no edge {show(pair)}; list only edges that it has")
        gone = np.isin(keys, wanted)
    return _select(net, ~gone, np.ones(net.num_nodes, bool))


def largest_component(net: Network) -> Network:
    """The component with the most nodes, ignoring directions; of equals, the one that starts first.

    >>> largest_component(Network.from_edges([(0, 1), (2, 3), (3, 4)])).labels
    (2, 3, 4)
    """
    net = _as_network(net)
    component = net._topology.component
    nodes = component == np.bincount(component, minlength=1).argmax()
    return _select(net, nodes[net._topology.tail], nodes)


@_checks.keywords
def contract(net: Network, blocks: int | Iterable[Iterable[Any]]) -> Network:
    """One node for each block, numbered from 0; two are linked if any edge joins their members.

    `blocks` is a size, for runs of that many consecutive nodes, or lists of labels. Nodes in no
    block are left out with their edges, so the stretches between barriers give the IONTW module's
    network of intervals.

    >>> contract(Network.from_edges([(0, 1), (1, 2), (2, 3), (0, 4)]), [[0, 1], [3], [4]]).edges
    tensor([[0, 2]])
    """
    net = _as_network(net)
    if isinstance(blocks, numbers.Number) or not isinstance(blocks, Iterable):
        size = _checks.integer("blocks", blocks, 1)
        block, count = np.arange(net.num_nodes) // size, -(-net.num_nodes // size)
    else:
        block, count = np.full(net.num_nodes, -1), 0
        for members in blocks:
            if isinstance(members, str) or not isinstance(members, Iterable):
                raise GpuswError(f"each block must be a list of labels, got {show(members)}")
            places = net._labels.locate(members, "blocks")
            if len(twice := places[block[places] >= 0]):
                raise GpuswError(
                    f"node {show(net.labels[twice[0]])} is in two blocks; keep it in one"
                )
            block[places], count = count, count + 1
    tail, head = block[net._topology.tail], block[net._topology.head]
    keep = (tail >= 0) & (head >= 0)
    long = None if net._long is None else net._long[keep]
    options: dict[str, Any] = {"directed": net.directed, "long": long}
    return Network._build(Labels(range(count)), tail[keep], head[keep], **options)._with(_notes=())
