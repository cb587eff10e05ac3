"""Networks made from other networks. `gpusw.graphs` is their public home."""

import functools
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw._support.checks import show
from gpusw._support.parameter_docs import documented
from gpusw.convert import as_network
from gpusw.errors import GpuswError
from gpusw.network import attributes
from gpusw.network.core import Network, build, parts_of, revised, topology_of
from gpusw.network.labels import Labels
from gpusw.network.layers import carried, warn_of_merging, with_layers
from gpusw.network.simplify import edge_keys
from gpusw.network.values import edge_mask, node_places


def _select(net: Network, edges: NDArray[np.bool_], nodes: NDArray[np.bool_]) -> Network:
    place = np.cumsum(nodes) - 1
    parts = parts_of(net)
    selected = revised(
        build(
            parts.labels.take(np.flatnonzero(nodes)),
            place[parts.topology.tail[edges]],
            place[parts.topology.head[edges]],
            directed=net.directed,
            weights=None if parts.weights is None else parts.weights[edges],
            long=None if parts.long is None else parts.long[edges],
            positions=None if parts.positions is None else parts.positions[nodes],
            attributes=attributes.taken(parts.attributes, np.flatnonzero(nodes)),
        ),
        origin=parts.space,
    )
    return carried(net, selected, np.where(nodes, place, -1))


def _spread(
    given: attributes.Attributes, places: NDArray[np.int64], nodes: int
) -> attributes.Attributes:
    """Over more nodes, among which theirs have these places."""
    origin = np.full(nodes, -1)
    origin[places] = np.arange(len(places))
    return attributes.taken(given, origin)


def _counted(net: Network) -> Network:
    weighted = parts_of(net).weights is not None
    return net if weighted else revised(net, weights=np.ones(net.num_edges))


@checks.keywords
def union(first: Network, second: Network, *, merge: str | None = None) -> Network:
    """The nodes and edges of both, matched by label. An edge is long if it is long in either.

    `merge` is as in `Network.from_edges`; "count" adds to any weights. Positions come from the
    first network that has them for every node. The second fills gaps in the first's attributes.

    >>> union(Network.from_edges([(0, 1)]), Network.from_edges([(1, 0), (1, 2)]))
    Network(3 nodes, 2 edges)
    """
    nets = as_network(first), as_network(second)
    warn_of_merging("joining networks", *nets)
    if merge == "count":  # A weight is the count so far.
        nets = _counted(nets[0]), _counted(nets[1])
        merge = "sum"
    if len({(net.directed, parts_of(net).weights is None) for net in nets}) > 1:
        raise GpuswError(
            f"cannot join {nets[0]} and {nets[1]}; give both directions and weights, or neither"
        )
    labels, places = Labels.sort(nets[0].labels + nets[1].labels)
    both = [parts_of(net) for net in nets]
    pairs = list(zip(both, np.split(places, [nets[0].num_nodes]), strict=True))
    weights = [parts.weights for parts in both if parts.weights is not None]
    long = [np.zeros(p.topology.num_edges, bool) if p.long is None else p.long for p in both]
    placed = [p for p in both if p.positions is not None and len(p.labels) == len(labels)]
    known = [_spread(parts.attributes, place, len(labels)) for parts, place in pairs]
    joined = build(
        labels,
        np.concatenate([place[parts.topology.tail] for parts, place in pairs]),
        np.concatenate([place[parts.topology.head] for parts, place in pairs]),
        directed=nets[0].directed,
        weights=np.concatenate(weights) if weights else None,
        long=np.concatenate(long) if any(parts.long is not None for parts in both) else None,
        positions=placed[0].positions if placed else None,
        attributes=attributes.joined(known[0], known[1], labels),
        merge=merge,
    )
    return revised(joined, origin=placed[0].space if placed else {})


@documented
def layers(named: Mapping[str, Any] | None = None, /, **more: Any) -> Network:
    """One network from several, matched by label, which `sir.by_layer` can tell apart.

    A pair that is joined in two layers is one edge, but an outbreak tries it in each.

    >>> layers(home=Network.from_edges([(0, 1)]), school=Network.from_edges([(0, 1), (1, 2)]))
    Network(3 nodes, 2 edges, 2 layers)
    """
    if not isinstance(named, Mapping | None) or not (named or more):
        raise GpuswError("give each layer a name, as in layers(home=first, school=second)")
    nets = {str(name): as_network(net) for name, net in {**(named or {}), **more}.items()}
    for name, net in nets.items():
        if parts_of(net).layers:
            raise GpuswError(f"{show(name)} has layers of its own; pass **net.layers in its place")
        if parts_of(net).weights is not None:
            checks.warn(f"layers have no weights, so those of {show(name)} are left out")
    whole = functools.reduce(union, (revised(net, weights=None) for net in nets.values()))
    ends = {}
    for name, net in nets.items():
        place = parts_of(whole).labels.locate(net.labels, name)
        ends[name] = place[topology_of(net).tail], place[topology_of(net).head]
    return with_layers(revised(whole, notes=(), origin=parts_of(whole).space), ends)


@checks.keywords
def add_edges(
    net: Network, edges: Any, *, weights: Any = None, merge: str | None = None
) -> Network:
    """With these edges too, given as pairs of the network's labels.

    >>> add_edges(Network.from_edges([(0, 1), (1, 2)]), [(0, 2)])
    Network(3 nodes, 3 edges)
    """
    net = as_network(net)
    extra = Network.from_edges(edges, weights=weights, directed=net.directed, merge=merge)
    parts_of(net).labels.locate(extra.labels, "edges")
    return union(net, extra, merge=merge)


@checks.keywords
def remove_edges(net: Network, edges: Any) -> Network:
    """Without these edges: pairs of labels, or a bool mask over ``net.edges``. All nodes stay.

    >>> remove_edges(Network.from_edges([(0, 1), (1, 2)]), [(1, 0)])
    Network(3 nodes, 1 edge)
    """
    net = as_network(net)
    edges = list(edges) if isinstance(edges, Iterator) else edges  # It may be read twice.
    if (gone := edge_mask("the mask", edges, parts_of(net).labels, topology_of(net))) is None:
        named = Network.from_edges(edges, directed=net.directed)
        place, ends = parts_of(net).labels.locate(named.labels, "edges"), topology_of(named)
        wanted = edge_keys(place[ends.tail], place[ends.head], net.directed)
        keys = edge_keys(topology_of(net).tail, topology_of(net).head, net.directed)
        if len(absent := np.flatnonzero(~np.isin(wanted, keys))):
            pair = named.labels[ends.tail[absent[0]]], named.labels[ends.head[absent[0]]]
            raise GpuswError(f"the network has no edge {show(pair)}; list only edges that it has")
        gone = np.isin(keys, wanted)
    return _select(net, ~gone, np.ones(net.num_nodes, bool))


@documented
def largest_component(net: Network) -> Network:
    """The component with the most nodes, ignoring directions; of equals, the one that starts first.

    >>> largest_component(Network.from_edges([(0, 1), (2, 3), (3, 4)])).labels
    (2, 3, 4)
    """
    net = as_network(net)
    component = topology_of(net).component
    nodes = component == np.bincount(component, minlength=1).argmax()
    return _select(net, nodes[topology_of(net).tail], nodes)


@checks.keywords
def contract(net: Network, blocks: int | Iterable[Iterable[Any]]) -> Network:
    """One node for each block, numbered from 0; two are linked if any edge joins their members.

    `blocks` is a size, for runs of that many consecutive nodes, or lists of labels. Nodes in no
    block are left out with their edges, so the stretches between barriers give the IONTW module's
    network of intervals. A block keeps the attributes on which all its members agree.

    >>> contract(Network.from_edges([(0, 1), (1, 2), (2, 3), (0, 4)]), [[0, 1], [3], [4]]).edges
    tensor([[0, 2]])
    """
    net = as_network(net)
    warn_of_merging("contracting", net)
    parts = parts_of(net)
    if isinstance(blocks, numbers.Number) or not isinstance(blocks, Iterable):
        size = checks.integer("blocks", blocks, 1)
        block, count = np.arange(net.num_nodes) // size, -(-net.num_nodes // size)
    else:
        block, count = np.full(net.num_nodes, -1), 0
        for members in blocks:
            if isinstance(members, str) or not isinstance(members, Iterable):
                raise GpuswError(f"each block must be a list of labels, got {show(members)}")
            places = node_places("blocks", members, parts.labels)
            if len(twice := places[block[places] >= 0]):
                raise GpuswError(
                    f"node {show(net.labels[twice[0]])} is in two blocks; keep it in one"
                )
            block[places], count = count, count + 1
    tail, head = block[parts.topology.tail], block[parts.topology.head]
    keep = (tail >= 0) & (head >= 0)
    long = None if parts.long is None else parts.long[keep]
    options: dict[str, Any] = {"directed": net.directed, "long": long}
    options["attributes"] = attributes.agreed(parts.attributes, block, count)
    return revised(build(Labels(range(count)), tail[keep], head[keep], **options), notes=())
