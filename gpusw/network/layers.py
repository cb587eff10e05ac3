"""Layers: named sets of one network's edges. A pair may be in several."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw.network.core import Network, parts_of, revised, topology_of
from gpusw.network.simplify import edge_keys

Ends = tuple[NDArray[Any], NDArray[Any]]  # Places in the labels.


def with_layers(net: Network, layers: Mapping[str, Ends]) -> Network:
    """Pairs that are no edge of the network are left out."""
    edges = topology_of(net)
    keys = np.append(edge_keys(edges.tail, edges.head, net.directed), 2**62)
    found = {}
    for name in sorted(layers):
        wanted = np.sort(edge_keys(*layers[name], net.directed))
        wanted = wanted[
            np.diff(wanted, prepend=-2) > 0
        ]  # `np.unique` hashes, at ten times the cost.
        places = np.searchsorted(keys, wanted)
        found[name] = places[keys[places] == wanted].astype(np.int32)
    return revised(net, layers=found)


def carried(old: Network, new: Network, place: NDArray[np.integer]) -> Network:
    """With the old one's layers. `place` has each old node's in the new network, or -1."""
    edges, layers = topology_of(old), parts_of(old).layers
    ends = {name: (place[edges.tail[own]], place[edges.head[own]]) for name, own in layers.items()}
    return with_layers(new, ends) if ends else new


def warn_of_merging(what: str, *nets: Network) -> None:
    if any(parts_of(net).layers for net in nets):
        checks.warn(f"{what} merges the layers into one; to keep them, edit each of net.layers")
