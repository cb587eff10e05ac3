"""Parameters that are more than one number. `gpusw.sir` is their public home."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpusw._support import arrays, checks
from gpusw.errors import GpuswError
from gpusw.network.values import keyed, keyed_by_edge, numbers
from gpusw.process import durations
from gpusw.process.clocks import MAX_STEPS
from gpusw.process.durations import Duration
from gpusw.process.intensities import (
    EFFICACY,
    REST,
    Branch,
    ByLayer,
    GroupDurations,
    Level,
    Parameter,
    Product,
    Stay,
    Switch,
    Varying,
)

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
    """A factor for each of ``net.edges``, such as ``per_edge(net.weights)``.

    A dict or a Series keyed by pairs of labels is matched by those. A value acts both ways, unless
    the opposite pair has its own, or `reverse` gives those from an edge's second end to its first.
    """
    given = [numbers("per_edge", keyed_by_edge(values), "one number each")]
    if reverse is not None:
        given.append(numbers("reverse", keyed_by_edge(reverse), "one number each"))
    return Varying("per_edge", np.concatenate([each.values for each in given]), given=tuple(given))


def _over_time(kind: str, values: Any, times: Any) -> Varying:
    if not len(column := arrays.finite(kind, values, 1, None, "one number each")):
        raise GpuswError(f"the {kind} is empty; give at least one value")
    if times is None:
        return Varying(kind, column)
    starts = arrays.finite(f"the times of a {kind}", times, 1, None, "one number each")
    starts = np.append(0.0, starts) if len(starts) == len(column) - 1 else starts
    if len(starts) != len(column) or starts[0] != 0 or (np.diff(starts) <= 0).any():
        raise GpuswError(
            f"a {kind} of {checks.plural(len(column), 'value')} needs the "
            f"{checks.plural(len(column) - 1, 'time')} at which it changes, above 0 and rising, as "
            f"in {kind}([1, 0.2], times=[14]); got {checks.show(times)}"
        )
    return Varying(kind, column, times=starts)


@checks.keywords
def schedule(values: Any, *, times: Any = None) -> Varying:
    """A factor for steps 1, 2 and so on, or for each unit of time. The last holds from then on.

    Parameters
    ----------
    values
        Chances, rates, or factors of them.
    times
        When it changes to each later value, if not at 1, 2 and so on. In steps, a change at 14 acts
        from step 15. A first time of 0 may stand for the first value.

    Examples
    --------
    >>> schedule([0.8, 0.18])
    schedule([0.8, 0.18])
    """
    return _over_time("schedule", values, times)


@checks.keywords
def profile(values: Any, *, times: Any = None) -> Varying:
    """A factor for the infector's first, second and later steps in its compartment.

    The last holds. In an own move, it goes by the steps of the node that moves.

    Parameters
    ----------
    values, times
        As for `schedule`, but time counts from the node's entry into its compartment.

    Examples
    --------
    >>> 0.1 * profile([0.5, 1, 0.25])
    profile([0.05, 0.1, 0.025])
    """
    return _over_time("profile", values, times)


@checks.keywords
def per_node(values: Any) -> Varying:
    """A value for each of ``net.labels``, or in a dict or a Series.

    In a chance or a rate, it is that of the node that moves. It also serves as a branch's share, an
    efficacy, `susceptibility` and `infectiousness`.
    """
    given = numbers("per_node", keyed(values), "one number each")
    return Varying("per_node", given.values, given=(given,))


@checks.keywords
def by_group(attribute: str, values: Mapping[Any, Any]) -> Any:
    """As `per_node`, with one value for all nodes that agree in one of ``net.attributes``.

    The values are all numbers, or all durations.

    >>> by_group("age", {"child": 0.1, "adult": 0.2})
    by_group('age', {'child': 0.1, 'adult': 0.2})
    """
    given = keyed(values)
    if not isinstance(attribute, str) or given.keys is None:
        raise GpuswError(
            "by_group takes an attribute's name and a dict, as in by_group('age', {'child': 0.1, "
            f"'adult': 0.2}}); got {checks.show(attribute)} and {checks.show(values)}"
        )
    if isinstance(values, Mapping) and any(isinstance(each, Duration) for each in given.values):
        if not all(isinstance(each, Duration) for each in given.values):
            raise GpuswError(
                f"by_group mixes durations and numbers in {checks.show(values)}; for a time that "
                "never varies, use sir.fixed"
            )
        places = by_group(attribute, dict(zip(given.keys, range(len(values)), strict=True)))
        return GroupDurations(tuple(given.values), places)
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
    """A factor that changes with the outbreak, separately in each replicate.

    It is `second` from the step after a compartment's count reaches `on`, and `first` again from
    the step after a count falls to `off`. Without `off` it stays. "infectious" counts all the
    compartments that infect. In continuous time it changes at once.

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
    """For each of ``net.layers``, a number or any product of other factors.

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


@checks.keywords
def branch(share: Any, duration: Stay) -> Branch:
    """A way out of a compartment. A node that enters picks one way, and leaves after its duration.

    All own moves out of the compartment must be branches. A contact move can still come first.

    Parameters
    ----------
    share
        Of the nodes that take this way: a number, a `parameter`, `by_group` or `per_node`. The
        shares sum to 1, and one of them may be "rest".
    duration
        Such as `gamma`, or `by_group` of such.

    Examples
    --------
    >>> branch(0.05, gamma(7, 3))
    branch(0.05, gamma(7.0, 3.0))
    """
    if isinstance(share, str):
        checks.choice("share", share, [REST])
    if not isinstance(duration, Stay):
        raise GpuswError(
            f"a branch needs a duration such as sir.gamma(5, 4) or sir.fixed(5), got "
            f"{checks.show(duration)}"
        )
    return Branch(share, duration)
