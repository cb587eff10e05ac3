"""The intensity of a transition: a chance in each step, or a rate, and how it may vary."""

import hashlib
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw.errors import GpuswError
from gpusw.network.attributes import column_named, distinct, value_named
from gpusw.network.core import Network, parts_of
from gpusw.network.labels import some
from gpusw.network.values import Keyed, edge_slots, on_arcs, on_nodes


@dataclass(frozen=True, eq=False, repr=False)
class Varying:
    """Values by edge, by step or by node. `per_edge`, `schedule` and `per_node` make them."""

    kind: str
    values: NDArray[np.float64]
    # What the user gave, until `on` has put it in a network's order. `values` is then all of it.
    given: tuple[Keyed, ...] = ()
    attribute: str | None = None  # If set, the keys of `given` are its values.

    def checked(self, name: str, kinds: tuple[str, ...], high: float) -> "Varying":
        if self.kind not in kinds:
            raise GpuswError(
                f"{name} cannot be {self.kind}; give {' or '.join(['a number', *kinds])}"
            )
        for extreme in (self.values.min(initial=0), self.values.max(initial=0)):
            checks.real(f"every value of {name}", extreme, 0, high)
        if self.given:
            return self
        return Varying(self.kind, self.values.clip(0, high))  # Past them only by rounding.

    def on(self, net: Network) -> "Varying":
        """[nodes], or [edges, 2] from the tail and from the head, in the network's order."""
        parts = parts_of(net)
        if not self.given:
            return self
        if self.attribute is not None:
            return Varying(self.kind, _by_attribute(self.attribute, self.given[0], net))
        if self.kind == "per_node":
            return Varying(self.kind, on_nodes(self.kind, self.given[0], parts.labels))
        forward, *backward = self.given
        slots = edge_slots(self.kind, forward, parts.labels, parts.topology)
        arcs = on_arcs(forward.values, slots)
        for reverse in backward:
            against = edge_slots("reverse", reverse, parts.labels, parts.topology) ^ 1
            if np.isin(against, slots).any():
                raise GpuswError(
                    "per_edge and reverse give two values for one direction; key both by the same "
                    "pairs"
                )
            arcs.flat[against] = reverse.values
        return Varying(self.kind, arcs)

    def describe(self) -> dict[str, Any]:
        if self.kind == "schedule":
            return {"schedule": self.values.tolist()}
        return {self.kind: hashlib.sha256(self.values.astype("<f8").tobytes()).hexdigest()}

    def __repr__(self) -> str:
        if self.attribute is not None:
            values = dict(zip(self.given[0].keys or (), self.values.tolist(), strict=True))
            return f"by_group({self.attribute!r}, {checks.show(values)})"
        inside = (
            checks.show(self.values.tolist())
            if self.kind == "schedule"
            else f"{len(self.given[0].values if self.given else self.values):,} values"
        )
        return f"{self.kind}({inside})"


def _by_attribute(name: str, given: Keyed, net: Network) -> NDArray[np.float64]:
    column = column_named(parts_of(net).attributes, name)
    groups = [value_named(column, name, key) for key in given.keys or ()]
    value_of = dict(zip(groups, given.values, strict=True))
    if len(value_of) < len(groups):
        raise GpuswError(f"by_group names a {name} twice, in {checks.show(given.keys)}; keep one")
    if missing := [group for group in distinct(column) if group not in value_of]:
        unknown = f", and None stands for nodes with no {name}" * (None in missing)
        raise GpuswError(
            f"by_group has no value for the {name} {some(missing)}; give one for each{unknown}"
        )
    return np.fromiter(map(value_of.__getitem__, column), np.float64)


Level = tuple[str, int]  # A compartment, and a count of its nodes.


@dataclass(frozen=True, repr=False)
class Switch:
    """A chance that follows a replicate's own counts. `switch` makes one."""

    first: float
    second: float
    on: Level
    off: Level | None

    kind: ClassVar[str] = "switch"

    def describe(self) -> dict[str, Any]:
        off = self.off and list(self.off)
        return {"switch": [self.first, self.second], "on": list(self.on), "off": off}

    def __repr__(self) -> str:
        off = f", off={self.off}" if self.off else ""
        return f"switch({self.first}, {self.second}, on={self.on}{off})"


@dataclass(frozen=True, eq=False, repr=False)
class ByLayer:
    """A chance or rate for each layer. `by_layer` makes one."""

    intensities: dict[str, Any]

    kind: ClassVar[str] = "by_layer"

    def describe(self) -> dict[str, Any]:
        intensities = sorted(self.intensities.items())
        return {self.kind: {k: v if isinstance(v, float) else v.describe() for k, v in intensities}}

    def __repr__(self) -> str:
        return f"by_layer({self.intensities})"
