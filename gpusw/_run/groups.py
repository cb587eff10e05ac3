"""`groups=`: whose figures are kept apart."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from gpusw.engines.plan import Groups
from gpusw.network.attributes import Value, column_named, column_of, distinct
from gpusw.network.core import Network, parts_of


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


def grouping_of(given: Any, net: Network) -> Grouping:
    """From an attribute's name, or from a group for each node."""
    parts, attribute = parts_of(net), given if isinstance(given, str) else None
    if attribute is None:
        column = column_of("groups", given, parts.labels)
    else:
        column = column_named(parts.attributes, attribute)
    place = {name: place for place, name in enumerate(distinct(column))}
    of_node = np.fromiter(map(place.__getitem__, column), np.int32)
    return Grouping(
        attribute,
        list(place),
        Groups(number=len(place), of_node=of_node, sizes=np.bincount(of_node)),
    )
