"""`groups=`: whose figures are kept apart."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from gpusw._support.caching import once_per_object
from gpusw.engines.plan import Groups
from gpusw.network.attributes import Value, column_named, column_of, distinct
from gpusw.network.core import Network, Parts, parts_of


class Grouping(NamedTuple):
    attribute: str | None
    names: list[Value]
    groups: Groups

    def describe(self) -> dict[str, Any]:
        return {
            "attribute": self.attribute,
            "names": self.names,
            "nodes": self.groups.sizes.tolist(),
            "sha256": hashlib.sha256(self.groups.of_node.astype("<i4").tobytes()).hexdigest(),
        }


@once_per_object
def _groupings_of(parts: Parts) -> dict[str, Grouping]:
    """Numbering the nodes takes longer than one outbreak."""
    return {}


def grouping_of(given: Any, net: Network) -> Grouping:
    """From an attribute's name, or from a group for each node."""
    parts, attribute = parts_of(net), given if isinstance(given, str) else None
    if attribute is None:
        return _grouping(None, column_of("groups", given, parts.labels))
    if attribute not in (known := _groupings_of(parts)):
        known[attribute] = _grouping(attribute, column_named(parts.attributes, attribute))
    return known[attribute]


def _grouping(attribute: str | None, column: Any) -> Grouping:
    place = {name: place for place, name in enumerate(distinct(column))}
    of_node = np.fromiter(map(place.__getitem__, column), np.int32)
    return Grouping(
        attribute,
        list(place),
        Groups(number=len(place), of_node=of_node, sizes=np.bincount(of_node)),
    )
