"""The intensity of a transition: a chance in each step, or a rate, and how it may vary."""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw.errors import GpuswError
from gpusw.network.attributes import column_named, distinct, value_named
from gpusw.network.core import Network, parts_of
from gpusw.network.labels import some
from gpusw.network.values import Keyed, edge_slots, on_arcs, on_nodes
from gpusw.process.durations import Duration

EFFICACY = "efficacy"  # The name of a vaccine's, as a parameter.


class Factor:
    """What multiplies with numbers and with named parameters."""

    __array_ufunc__ = None  # So that a NumPy number leaves the product to us.

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Factor):
            return scaled(self, checks.real("a factor", other, 0, 1e12))
        left, right = (
            each if isinstance(each, Product) else Product(1.0, (), each) for each in (self, other)
        )
        if left.varying and right.varying:
            raise GpuswError(
                f"{left.varying} and {right.varying} cannot be multiplied; only numbers and "
                "parameters multiply values that vary"
            )
        parameters = left.parameters + right.parameters
        return Product(left.number * right.number, parameters, left.varying or right.varying)

    __rmul__ = __mul__

    def __truediv__(self, number: float) -> Any:
        return self * (1 / checks.real("a divisor", number, 1e-12, 1e12))


@dataclass(frozen=True, eq=False, repr=False)
class Varying(Factor):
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
class Switch(Factor):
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
class ByLayer(Factor):
    """A chance or rate for each layer. `by_layer` makes one."""

    intensities: dict[str, Any]

    kind: ClassVar[str] = "by_layer"

    def describe(self) -> dict[str, Any]:
        intensities = sorted(self.intensities.items())
        return {self.kind: {k: v if isinstance(v, float) else v.describe() for k, v in intensities}}

    def __repr__(self) -> str:
        return f"by_layer({self.intensities})"


class Parameter(NamedTuple):
    name: str
    value: float


@dataclass(frozen=True, repr=False)
class Product(Factor):
    """A number, times named parameters, times any values that vary. `parameter` makes one."""

    number: float
    parameters: tuple[Parameter, ...]
    varying: Any = None  # `Varying`, `Switch` or `ByLayer`.

    def with_value(self, name: str, value: float) -> "Product":
        own = (Parameter(name, value) if each.name == name else each for each in self.parameters)
        return replace(self, parameters=tuple(own))

    def on(self, net: Network) -> "Product":
        is_placed = isinstance(self.varying, Varying)
        return replace(self, varying=self.varying.on(net)) if is_placed else self

    def _factors(self, named: list[Any], varying: Any) -> list[Any]:
        return [self.number] * (self.number != 1) + named + [varying] * bool(self.varying)

    def describe(self) -> dict[str, Any]:
        named = [{"parameter": name, "value": value} for name, value in self.parameters]
        factors = self._factors(named, self.varying and self.varying.describe())
        return factors[0] if len(factors) == 1 else {"product": factors}

    def __repr__(self) -> str:
        named = [f"parameter({name!r}, {value})" for name, value in self.parameters]
        return " * ".join(map(str, self._factors(named, self.varying)))


def scaled(intensity: Any, factor: float) -> Any:
    if isinstance(intensity, Product):
        return replace(intensity, number=intensity.number * factor)
    if isinstance(intensity, ByLayer):
        return ByLayer({name: scaled(each, factor) for name, each in intensity.intensities.items()})
    if isinstance(intensity, Switch):
        return replace(intensity, first=intensity.first * factor, second=intensity.second * factor)
    if isinstance(intensity, Varying):
        given = tuple(each._replace(values=each.values * factor) for each in intensity.given)
        return replace(intensity, values=intensity.values * factor, given=given)
    if isinstance(intensity, Duration):
        return replace(intensity, mean=intensity.mean * factor)
    return intensity * factor


def parameters_in(intensity: Any) -> list[tuple[Parameter, str | None]]:
    """Each use of a named parameter, with its layer if it is in only one."""
    if isinstance(intensity, Product):
        return [(each, None) for each in intensity.parameters] + parameters_in(intensity.varying)
    layers = intensity.intensities.items() if isinstance(intensity, ByLayer) else ()
    return [(each, layer) for layer, inner in layers for each, _ in parameters_in(inner)]


def resolved(intensity: Any) -> Any:
    """With the values of its named parameters multiplied in."""
    if isinstance(intensity, Product):
        number = math.prod((value for _, value in intensity.parameters), start=intensity.number)
        return scaled(resolved(intensity.varying), number) if intensity.varying else number
    if parameters_in(intensity):
        return ByLayer({name: resolved(each) for name, each in intensity.intensities.items()})
    return intensity


def highest(intensity: Any) -> float:
    intensity = resolved(intensity)
    if isinstance(intensity, ByLayer):
        return max(map(highest, intensity.intensities.values()))
    if isinstance(intensity, Switch):
        return max(intensity.first, intensity.second)
    if isinstance(intensity, Varying):
        return float(intensity.values.max(initial=0))
    return intensity.mean if isinstance(intensity, Duration) else intensity
