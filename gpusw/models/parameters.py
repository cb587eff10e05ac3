"""Parameters that are more than one number. `gpusw.sir` is their public home."""

import functools
import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gpusw._support import arrays, checks, durations
from gpusw.engines.plan import MAX_STEPS
from gpusw.errors import GpuswError
from gpusw.network.attributes import column_named, distinct, value_named
from gpusw.network.core import Network, parts_of
from gpusw.network.labels import some
from gpusw.network.values import Keyed, edge_slots, keyed, keyed_by_edge, numbers, on_arcs, on_nodes
from gpusw.pick.rules import Pick, as_pick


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


@checks.keywords
def per_edge(values: Any, reverse: Any = None) -> Varying:
    """`infect` or `beta` for each of ``net.edges``, such as ``per_edge(net.weights)``.

    A dict or a Series keyed by pairs of labels is matched by those. A value acts both ways, unless
    the opposite pair has its own, or `reverse` gives those from an edge's second end to its first.
    """
    given = [numbers("per_edge", keyed_by_edge(values), "one number each")]
    if reverse is not None:
        given.append(numbers("reverse", keyed_by_edge(reverse), "one number each"))
    return Varying("per_edge", np.concatenate([each.values for each in given]), given=tuple(given))


@checks.keywords
def schedule(values: Any) -> Varying:
    """`infect` in steps 1, 2 and so on. The last value holds from then on.

    >>> schedule([0.8, 0.18])
    schedule([0.8, 0.18])
    """
    if not len(column := arrays.finite("schedule", values, 1, None, "one number each")):
        raise GpuswError("the schedule is empty; give at least one value")
    return Varying("schedule", column)


@checks.keywords
def per_node(values: Any) -> Varying:
    """A value for each of ``net.labels``, or in a dict or a Series.

    It serves for `recover`, above 0, `gamma`, an own move, `susceptibility` and `infectiousness`.
    """
    given = numbers("per_node", keyed(values), "one number each")
    return Varying("per_node", given.values, given=(given,))


@checks.keywords
def by_group(attribute: str, values: Mapping[Any, float]) -> Varying:
    """As `per_node`, with one value for all nodes that agree in one of ``net.attributes``.

    >>> by_group("age", {"child": 0.1, "adult": 0.2})
    by_group('age', {'child': 0.1, 'adult': 0.2})
    """
    given = keyed(values)
    if not isinstance(attribute, str) or given.keys is None:
        raise GpuswError(
            "by_group takes an attribute's name and a dict, as in by_group('age', {'child': 0.1, "
            f"'adult': 0.2}}); got {checks.show(attribute)} and {checks.show(values)}"
        )
    given = numbers("by_group", given, "one number each")
    return Varying("per_node", given.values, given=(given,), attribute=attribute)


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


def _level(name: str, given: Any) -> Level:
    if not isinstance(given, tuple | list) or len(given) != 2 or not isinstance(given[0], str):
        raise GpuswError(
            f"{name} must be a compartment and a count, like ('infectious', 50); got "
            + checks.show(given)
        )
    return given[0], checks.integer(f"the count of {name}", given[1], 0, MAX_STEPS)


@checks.keywords
def switch(first: float, second: float, *, on: Level, off: Level | None = None) -> Switch:
    """A chance in each step that changes with the outbreak, separately in each replicate.

    It is `second` from the step after a compartment's count reaches `on`, and `first` again from
    the step after a count falls to `off`. Without `off` it stays. "infectious" counts all the
    compartments that infect.

    >>> switch(0.3, 0.05, on=("infectious", 50), off=("infectious", 10))
    switch(0.3, 0.05, on=('infectious', 50), off=('infectious', 10))
    """
    on, off = _level("on", on), None if off is None else _level("off", off)
    if off and off[0] == on[0] and off[1] >= on[1]:
        raise GpuswError(f"a switch needs off below on, got on={on} and off={off}; lower off")
    return Switch(
        first=checks.probability("first", first),
        second=checks.probability("second", second),
        on=on,
        off=off,
    )


@dataclass(frozen=True, eq=False, repr=False)
class ByLayer:
    """A chance or rate for each layer. `by_layer` makes one."""

    paces: dict[str, Any]

    kind: ClassVar[str] = "by_layer"

    def describe(self) -> dict[str, Any]:
        paces = sorted(self.paces.items())
        return {self.kind: {k: v if isinstance(v, float) else v.describe() for k, v in paces}}

    def __repr__(self) -> str:
        return f"by_layer({self.paces})"


@checks.keywords
def by_layer(values: Mapping[str, Any]) -> ByLayer:
    """For each of ``net.layers``, a number, a `schedule` or a `switch`: how a contact infects.

    A pair that is joined in two layers is tried in each, independently.

    >>> by_layer({"home": 0.2, "school": schedule([0.1, 0.1, 0])})
    by_layer({'home': 0.2, 'school': schedule([0.1, 0.1, 0.0])})
    """
    if not hasattr(values, "items") or not len(values):
        raise GpuswError(f"by_layer takes a dict like {{'home': 0.2}}, got {checks.show(values)}")
    return ByLayer({str(name): pace for name, pace in values.items()})


@dataclass(frozen=True, repr=False)
class Duration:
    """A distribution of times. `exponential`, `gamma`, `lognormal` and `fixed` make them."""

    kind: str
    mean: float
    shape: float | None = None

    def describe(self) -> dict[str, Any]:
        shape = {"gamma": "shape", "lognormal": "sigma"}.get(self.kind)
        return {"name": self.kind, "mean": self.mean} | ({shape: self.shape} if shape else {})

    @functools.cached_property
    def table(self) -> durations.Table:
        mean, shape = self.mean, self.shape or 0.0
        if self.kind == "exponential":
            return durations.exponential(mean)
        if self.kind == "fixed":
            return durations.tabulate(lambda q: 0 * q + mean, lambda q: 0 * q + mean)
        from scipy import special

        if self.kind == "gamma":
            return durations.tabulate(
                lambda q: special.gammaincinv(shape, q) * mean / shape,
                lambda q: special.gammainccinv(shape, q) * mean / shape,
            )
        median = mean * math.exp(-(shape**2) / 2)
        return durations.tabulate(
            lambda q: median * np.exp(shape * special.ndtri(q)),
            lambda q: median * np.exp(-shape * special.ndtri(q)),
        )

    def __repr__(self) -> str:
        return f"{self.kind}({self.mean}{'' if self.shape is None else f', {self.shape}'})"


def _time(mean: float) -> float:
    return checks.real("mean", mean, 1e-12, 1e12, "a time")


@checks.keywords
def exponential(mean: float) -> Duration:
    """A time that ends at the constant rate 1 / mean."""
    return Duration("exponential", _time(mean))


@checks.keywords
def gamma(mean: float, shape: float) -> Duration:
    """A gamma-distributed time, whose variance is mean**2 / shape."""
    return Duration("gamma", _time(mean), checks.real("shape", shape, 0.05, 1e6))


@checks.keywords
def lognormal(mean: float, sigma: float) -> Duration:
    """A time with this mean, whose logarithm is normal with standard deviation `sigma`."""
    return Duration("lognormal", _time(mean), checks.real("sigma", sigma, 0, 3))


@checks.keywords
def fixed(mean: float) -> Duration:
    """Always the same time."""
    return Duration("fixed", _time(mean))


@checks.keyword_fields
@dataclass(frozen=True)
class Campaign:
    """Immunisation during the outbreak, separately in each replicate. Discrete time only.

    In each step after the first `delay`, before any spreading, the next `doses_per_step`
    susceptible nodes of `pick` become immune. Others are passed over for good at their turn.
    """

    pick: Pick | Iterable[Any]
    delay: int = 0
    doses_per_step: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "pick", as_pick(self.pick, "a campaign's pick"))
        for name in ("delay", "doses_per_step"):
            object.__setattr__(self, name, checks.integer(name, getattr(self, name), 0, MAX_STEPS))


@checks.keyword_fields
@dataclass(frozen=True)
class Vaccine:
    """For `immune=`: protection that may fail.

    Each node of `pick` is immune with chance `efficacy`, afresh in each replicate, and otherwise
    not protected at all. If it is `leaky`, they all have their susceptibility multiplied by
    1 - efficacy instead.
    """

    pick: Pick | Iterable[Any]
    efficacy: float = 1.0
    leaky: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "pick", as_pick(self.pick, "a vaccine's pick"))
        object.__setattr__(self, "efficacy", checks.probability("efficacy", self.efficacy))
        object.__setattr__(self, "leaky", checks.boolean("leaky", self.leaky))
