"""One record for any chance or rate: its factors, multiplied together kind by kind."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpusw.process.clocks import Floats
from gpusw.process.durations import Duration
from gpusw.process.intensities import (
    Branch,
    GroupDurations,
    Level,
    Product,
    Switch,
    Varying,
    in_layer,
    layers_of,
    resolved,
)

Trigger = tuple[Level, Level | None]  # When a switch turns on, and off.


class Piecewise(NamedTuple):
    """Value i holds from time ``starts[i]`` on; in steps, from the step after it."""

    starts: Floats
    values: Floats

    def at(self, times: Any) -> Floats:
        return self.values[np.searchsorted(self.starts, times, "right") - 1]

    def times(self, other: "Piecewise") -> "Piecewise":
        starts = np.union1d(self.starts, other.starts)
        return Piecewise(starts, self.at(starts) * other.at(starts))

    @property
    def varies(self) -> bool:
        return len(self.values) > 1

    @property
    def by_step(self) -> Floats:
        """In steps 1, 2 and so on, up to the last change."""
        return self.at(np.arange(self.starts[-1] + 1)) if self.varies else self.values


_ONE = Piecewise(np.zeros(1), np.ones(1))


class Factors(NamedTuple):
    """Of one layer. A duration has none, and so counts as 1."""

    number: float = 1.0
    by_edge: Floats | None = None  # [edges, 2]
    by_node: Floats | None = None  # For the node that moves.
    by_time: Piecewise = _ONE
    by_age: Piecewise = _ONE  # By the time that the infector, or the node, has been where it is.
    switches: tuple[Switch, ...] = ()

    @property
    def triggers(self) -> list[Trigger]:
        return list(dict.fromkeys((each.on, each.off) for each in self.switches))

    def by_phase(self, triggers: Sequence[Trigger]) -> Floats:
        """The product of the switches. Bit i of a phase is set while trigger i is on."""
        values = np.ones(1 << len(triggers))
        for switch in self.switches:
            is_on = np.arange(len(values)) >> triggers.index((switch.on, switch.off)) & 1
            values *= np.where(is_on, switch.second, switch.first)
        return values

    @property
    def highest_shared(self) -> float:
        """Of the part that all nodes and arcs share."""
        most = self.by_time.values.max() * self.by_age.values.max()
        return float(self.number * self.by_phase(self.triggers).max() * most)


def prospects(values: Floats) -> Floats:
    """The highest from each row on."""
    return np.maximum.accumulate(values[::-1])[::-1].copy()


def _piecewise(factors: list[Varying]) -> Piecewise:
    pieces = [
        Piecewise(np.arange(len(f.values), dtype=float) if f.times is None else f.times, f.values)
        for f in factors
    ]
    return functools.reduce(Piecewise.times, pieces) if pieces else _ONE


def _by_item(factors: list[Varying]) -> Floats | None:
    return functools.reduce(np.multiply, [each.values for each in factors]) if factors else None


def _listed(intensity: Any) -> tuple[float, tuple[Any, ...]]:
    if isinstance(intensity, Product):
        return intensity.number, intensity.varying
    return (float(intensity), ()) if isinstance(intensity, int | float) else (1.0, (intensity,))


def factors_of(intensity: Any) -> Factors:
    """Of one that is resolved, in a network's order, and in one layer."""
    number, factors = _listed(intensity)
    if not factors:
        return Factors(number)

    def of_kind(kind: str) -> list[Varying]:
        return [each for each in factors if isinstance(each, Varying) and each.kind == kind]

    return Factors(
        number=number,
        by_edge=_by_item(of_kind("per_edge")),
        by_node=_by_item(of_kind("per_node")),
        by_time=_piecewise(of_kind("schedule")),
        by_age=_piecewise(of_kind("profile")),
        switches=tuple(each for each in factors if isinstance(each, Switch)),
    )


def _is_by_item(factor: Any) -> bool:
    return isinstance(factor, Varying) and factor.kind.startswith("per_")


def split_by_item(intensity: Any) -> tuple[Any, Any]:
    """Its part that all nodes and arcs share, and the rest."""
    number, factors = _listed(intensity)
    shared = Product(number, (), tuple(itertools.filterfalse(_is_by_item, factors)))
    return resolved(shared), Product(1.0, (), tuple(filter(_is_by_item, factors)))


def highest(intensity: Any) -> float:
    """Of a duration, its mean. Where values by node, edge or layer multiply, only a bound."""
    if isinstance(intensity := resolved(intensity), float):
        return intensity
    if isinstance(intensity, Branch):
        return highest(intensity.duration)
    if layers := layers_of(intensity):
        return max(highest(in_layer(intensity, name)) for name in layers[0].intensities)
    if isinstance(intensity, Duration | GroupDurations):
        return max(each.mean for each in getattr(intensity, "durations", [intensity]))
    shared, by_item = split_by_item(intensity)
    tops = (float(each.values.max(initial=0)) for each in by_item.varying)
    return math.prod(tops, start=factors_of(shared).highest_shared)
