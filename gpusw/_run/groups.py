"""`groups=`: whose figures are kept apart."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from gpusw.engines.plan import Groups
from gpusw.network.attributes import Value, column_of
from gpusw.network.core import Network, parts_of
from gpusw.network.groups import groups_by, groups_in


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
    if isinstance(given, str):
        attribute, (names, of_node) = given, groups_by(net, given)
    else:
        attribute, (names, of_node) = (
            None,
            groups_in(column_of("groups", given, parts_of(net).labels)),
        )
    return Grouping(attribute, names, Groups(len(names), of_node, sizes=np.bincount(of_node)))
