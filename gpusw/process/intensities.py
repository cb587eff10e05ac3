"""What a transition takes, as users write it: a product of factors, a duration, or a branch."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw.errors import GpuswError
from gpusw.network.attributes import value_named
from gpusw.network.core import Network, parts_of
from gpusw.network.groups import groups_by
from gpusw.network.labels import some
from gpusw.network.values import Keyed, edge_slots, on_arcs, on_nodes
from gpusw.process.durations import Duration

EFFICACY = "efficacy"  # The name of a vaccine's, as a parameter.
REST = "rest"  # As a branch's share: what the others leave.


class Factor:
    """What multiplies with numbers and with named parameters."""

    __array_ufunc__ = None  # So that a NumPy number leaves the product to us.

    def __mul__(self, other: Any) -> Any:
        for each in (*leaves(self), *leaves(other)):
            if isinstance(each, Stay):
                raise GpuswError(
                    f"the duration {each} takes no factor; give it another mean, or use a chance "
                    "or a rate with sir.profile"
                )
        if not isinstance(other, Factor):
            return scaled(self, checks.real("a factor", other, 0, 1e12))
        left, right = (
            each if isinstance(each, Product) else Product(1.0, (), (each,))
            for each in (self, other)
        )
        parameters = left.parameters + right.parameters
        return Product(left.number * right.number, parameters, left.varying + right.varying)

    __rmul__ = __mul__

    def __truediv__(self, number: float) -> Any:
        return self * (1 / checks.real("a divisor", number, 1e-12, 1e12))


@dataclass(frozen=True, eq=False, repr=False)
class Varying(Factor):
    """Values of the kind "per_edge", "per_node", "schedule" or "profile", as those make them."""

    kind: str
    values: NDArray[np.float64]
    # What the user gave, until `on` has put it in a network's order. `values` is then all of it.
    given: tuple[Keyed, ...] = ()
    attribute: str | None = None  # If set, the keys of `given` are its values.
    times: NDArray[np.float64] | None = None  # From when each value holds, if not from 0, 1, ...

    def checked(self, name: str, high: float) -> "Varying":
        for extreme in (self.values.min(initial=0), self.values.max(initial=0)):
            checks.real(f"every value of {name}", extreme, 0, high)
        if self.given:
            return self
        return replace(self, values=self.values.clip(0, high))  # Past them only by rounding.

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
        if self.kind in ("schedule", "profile"):
            times = {} if self.times is None else {"times": self.times.tolist()}
            return {self.kind: self.values.tolist(), **times}
        return {self.kind: hashlib.sha256(self.values.astype("<f8").tobytes()).hexdigest()}

    def __repr__(self) -> str:
        if self.attribute is not None:
            values = dict(zip(self.given[0].keys or (), self.values.tolist(), strict=True))
            return f"by_group({self.attribute!r}, {checks.show(values)})"
        if self.kind in ("schedule", "profile"):
            times = "" if self.times is None else f", times={checks.show(self.times.tolist())}"
            return f"{self.kind}({checks.show(self.values.tolist())}{times})"
        return f"{self.kind}({len(self.given[0].values if self.given else self.values):,} values)"


def _by_attribute(name: str, given: Keyed, net: Network) -> NDArray[np.float64]:
    names, of_node = groups_by(net, name)
    groups = [value_named(tuple(names), name, key) for key in given.keys or ()]
    value_of = dict(zip(groups, given.values, strict=True))
    if len(value_of) < len(groups):
        raise GpuswError(f"by_group names a {name} twice, in {checks.show(given.keys)}; keep one")
    if missing := [group for group in names if group not in value_of]:
        unknown = f", and None stands for nodes with no {name}" * (None in missing)
        raise GpuswError(
            f"by_group has no value for the {name} {some(missing)}; give one for each{unknown}"
        )
    return np.array([value_of[group] for group in names], np.float64)[of_node]


Level = tuple[str, int]  # A compartment, and a count of its nodes.


@dataclass(frozen=True, repr=False)
class Switch(Factor):
    """A factor that follows a replicate's own counts. `switch` makes one."""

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
        return {self.kind: {k: described(v) for k, v in sorted(self.intensities.items())}}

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
    varying: tuple[Any, ...] = ()  # Each a `Varying`, a `Switch` or a `ByLayer`.

    kind: ClassVar[str] = "product"

    def describe(self) -> dict[str, Any]:
        named = [{"parameter": name, "value": value} for name, value in self.parameters]
        factors: list[Any] = [self.number] * (self.number != 1)
        factors += [*named, *map(described, self.varying)]
        return factors[0] if len(factors) == 1 else {"product": factors}

    def __repr__(self) -> str:
        named = [f"parameter({name!r}, {value})" for name, value in self.parameters]
        return " * ".join(map(str, [*[self.number] * (self.number != 1), *named, *self.varying]))


@dataclass(frozen=True, eq=False, repr=False)
class GroupDurations:
    """A distribution for each group of nodes. `by_group` makes one."""

    durations: tuple[Duration, ...]
    place: Varying  # Each node's, among those.

    kind: ClassVar[str] = "per_node"

    def on(self, net: Network) -> "GroupDurations":
        return replace(self, place=self.place.on(net))

    def describe(self) -> dict[str, Any]:
        return {"durations": list(map(described, self.durations)), **self.place.describe()}

    def __repr__(self) -> str:
        if not self.place.given:
            return f"by_group({', '.join(map(str, self.durations))})"
        values = dict(zip(self.place.given[0].keys or (), self.durations, strict=True))
        return f"by_group({self.place.attribute!r}, {values})"


Stay = Duration | GroupDurations


def durations_of(stay: Stay) -> tuple[tuple[Duration, ...], NDArray[np.int64]]:
    """Its distributions, and each node's place among them; or one place for all."""
    if isinstance(stay, Duration):
        return (stay,), np.zeros(1, np.int64)
    return stay.durations, stay.place.values.astype(np.int64)


@dataclass(frozen=True, repr=False)
class Branch:
    """A way out of a compartment that a share of its nodes take. `branch` makes one."""

    share: Any  # A product of numbers, parameters and values by node; or `REST`.
    duration: Stay

    kind: ClassVar[str] = "branch"

    @property
    def is_rest(self) -> bool:
        return isinstance(self.share, str)

    def describe(self) -> dict[str, Any]:
        return {self.kind: [described(self.share), self.duration.describe()]}

    def __repr__(self) -> str:
        return f"branch({self.share!r}, {self.duration})"


def described(value: Any) -> Any:
    return value.describe() if hasattr(value, "describe") else value


def parts(intensity: Any) -> tuple[Any, ...]:
    """The intensities that stand directly inside it."""
    if isinstance(intensity, Branch):
        return (intensity.duration,) if intensity.is_rest else (intensity.share, intensity.duration)
    if isinstance(intensity, ByLayer):
        return tuple(intensity.intensities.values())
    return intensity.varying if isinstance(intensity, Product) else ()


def with_parts(intensity: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(intensity, Branch):
        share = intensity.share if intensity.is_rest else change(intensity.share)
        return Branch(share, change(intensity.duration))
    if isinstance(intensity, ByLayer):
        return ByLayer({name: change(each) for name, each in intensity.intensities.items()})
    if isinstance(intensity, Product):
        return replace(intensity, varying=tuple(map(change, intensity.varying)))
    return intensity


def leaves(intensity: Any) -> Iterator[Any]:
    """Itself, and all that stands inside it at any depth."""
    yield intensity
    for part in parts(intensity):
        yield from leaves(part)


def placed(intensity: Any, net: Network) -> Any:
    """With its values by node or edge in the network's order."""
    if isinstance(intensity, Varying | GroupDurations):
        return intensity.on(net)
    return with_parts(intensity, lambda part: placed(part, net))


def scaled(intensity: Any, factor: float) -> Any:
    """A duration, also that of a branch, has its mean multiplied."""
    if isinstance(intensity, Product):
        return replace(intensity, number=intensity.number * factor)
    if isinstance(intensity, ByLayer):
        return with_parts(intensity, lambda part: scaled(part, factor))
    if isinstance(intensity, Switch):
        return replace(intensity, first=intensity.first * factor, second=intensity.second * factor)
    if isinstance(intensity, Varying):
        given = tuple(each._replace(values=each.values * factor) for each in intensity.given)
        return replace(intensity, values=intensity.values * factor, given=given)
    if isinstance(intensity, Branch):
        return replace(intensity, duration=scaled(intensity.duration, factor))
    if isinstance(intensity, GroupDurations):
        return replace(intensity, durations=tuple(scaled(d, factor) for d in intensity.durations))
    if isinstance(intensity, Duration):
        return replace(intensity, mean=intensity.mean * factor)
    return intensity * factor


def parameters_in(intensity: Any) -> list[tuple[Parameter, str | None]]:
    """Each use of a named parameter, with its layer if it is in only one."""
    if isinstance(intensity, ByLayer):
        layers = intensity.intensities.items()
        return [(each, layer) for layer, inner in layers for each, _ in parameters_in(inner)]
    own = intensity.parameters if isinstance(intensity, Product) else ()
    inner = [use for part in parts(intensity) for use in parameters_in(part)]
    return [(each, None) for each in own] + inner


def with_parameter(intensity: Any, name: str, value: float) -> Any:
    intensity = with_parts(intensity, lambda part: with_parameter(part, name, value))
    if not isinstance(intensity, Product):
        return intensity
    own = (Parameter(name, value) if each.name == name else each for each in intensity.parameters)
    return replace(intensity, parameters=tuple(own))


def resolved(intensity: Any) -> Any:
    """With its named parameters multiplied in. Only several factors that vary stay a `Product`."""
    intensity = with_parts(intensity, resolved)
    if not isinstance(intensity, Product):
        return intensity
    number = math.prod((value for _, value in intensity.parameters), start=intensity.number)
    varying: list[Any] = []
    for factor in intensity.varying:
        if isinstance(factor, Product):
            number, varying = number * factor.number, [*varying, *factor.varying]
        elif isinstance(factor, float):
            number *= factor
        else:
            varying.append(factor)
    if len(varying) > 1:
        return Product(number, (), tuple(varying))
    return scaled(varying[0], number) if varying else number


def layers_of(intensity: Any) -> list[ByLayer]:
    return [each for each in leaves(intensity) if isinstance(each, ByLayer)]


def in_layer(intensity: Any, layer: str) -> Any:
    """What it is in this layer, resolved."""
    if isinstance(intensity, ByLayer):
        return resolved(intensity.intensities[layer])
    return resolved(with_parts(intensity, lambda part: in_layer(part, layer)))
