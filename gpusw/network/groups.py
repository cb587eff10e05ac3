"""The nodes' groups by one attribute, as numbers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.caching import once_per_object
from gpusw.network.attributes import Column, Value, column_named, distinct
from gpusw.network.core import Network, Parts, parts_of


class NodeGroups(NamedTuple):
    names: list[Value]
    of_node: NDArray[np.int32]


def groups_in(column: Column) -> NodeGroups:
    place = {name: place for place, name in enumerate(distinct(column))}
    return NodeGroups(list(place), np.fromiter(map(place.__getitem__, column), np.int32))


@once_per_object
def _known_of(parts: Parts) -> dict[str, NodeGroups]:
    return {}


def groups_by(net: Network, attribute: str) -> NodeGroups:
    """They are kept with the network, as numbering its nodes takes longer than one outbreak."""
    known = _known_of(parts_of(net))
    if attribute not in known:
        known[attribute] = groups_in(column_named(parts_of(net).attributes, attribute))
    return known[attribute]
