"""Parameters that are more than one number. `gpusw.sir` is their public home."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusw._support import arrays, checks
from gpusw.errors import GpuswError
from gpusw.network.values import keyed, keyed_by_edge, numbers
from gpusw.pick.rules import Pick, as_pick
from gpusw.process import durations
from gpusw.process.clocks import MAX_STEPS
from gpusw.process.durations import Duration
from gpusw.process.intensities import EFFICACY, ByLayer, Level, Parameter, Product, Switch, Varying

PARAMETER_NAME = re.compile(r"[^\W\d][\w.]*")
_KEPT_NAMES = (EFFICACY, "reporting", "lead", "weights")


@checks.keywords
def parameter(name: str, value: float) -> Product:
    """A number with a name, for a chance or a rate. One name in several places is one value.

    It multiplies with numbers, with other parameters, and with values that vary. `simulate` takes
    other values for it in `parameters`, and `calibrate` and `fit` find them.

    Parameters
    ----------
    name
        Letters, digits and underscores.
    value
        What it is unless a call says otherwise.

    Examples
    --------
    >>> 0.5 * parameter("beta", 0.05) * schedule([1, 1, 0.2])
    0.5 * parameter('beta', 0.05) * schedule([1.0, 1.0, 0.2])
    """
    if not isinstance(name, str) or not PARAMETER_NAME.fullmatch(name):
        raise GpuswError(
            f"a parameter's name has letters, digits and underscores, like 'beta_2'; got "
            f"{checks.show(name)}"
        )
    if name in _KEPT_NAMES:
        raise GpuswError(f"{name!r} has a meaning of its own; call the parameter something else")
    return Product(1.0, (Parameter(name, checks.real(f"parameter {name!r}", value, 0, 1e12)),))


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
        first=checks.real("first", first, 0, 1e12),
        second=checks.real("second", second, 0, 1e12),
        on=on,
        off=off,
    )


@checks.keywords
def by_layer(values: Mapping[str, Any]) -> ByLayer:
    """For each of ``net.layers``, a number, a `schedule` or a `switch`: how a contact infects.

    A pair that is joined in two layers is tried in each, independently.

    >>> by_layer({"home": 0.2, "school": schedule([0.1, 0.1, 0])})
    by_layer({'home': 0.2, 'school': schedule([0.1, 0.1, 0.0])})
    """
    if not hasattr(values, "items") or not len(values):
        raise GpuswError(f"by_layer takes a dict like {{'home': 0.2}}, got {checks.show(values)}")
    return ByLayer({str(name): intensity for name, intensity in values.items()})


@checks.keywords
def exponential(mean: float) -> Duration:
    """A time that ends at the constant rate 1 / mean."""
    return durations.Exponential.checked(mean)


@checks.keywords
def gamma(mean: float, shape: float) -> Duration:
    """A gamma-distributed time, whose variance is mean**2 / shape."""
    return durations.Gamma.checked(mean, shape)


@checks.keywords
def lognormal(mean: float, sigma: float) -> Duration:
    """A time with this mean, whose logarithm is normal with standard deviation `sigma`."""
    return durations.Lognormal.checked(mean, sigma)


@checks.keywords
def weibull(mean: float, shape: float) -> Duration:
    """A time with this mean, whose hazard at age t is in proportion to t**(shape - 1)."""
    return durations.Weibull.checked(mean, shape)


@checks.keywords
def fixed(mean: float) -> Duration:
    """Always the same time."""
    return durations.Fixed.checked(mean)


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
