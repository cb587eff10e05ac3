"""Find the value of one parameter that gives an R0, a final size or an attack rate."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpusw import sir, theory
from gpusw._infer.bisection import Ends, Halving, Trials, crossings
from gpusw._run.call import Call, replicates_for
from gpusw._run.method_choice import method_for_parameters
from gpusw._run.options import Unsaid
from gpusw._run.parameter_rows import count_rows, read_parameters, require_vaccine
from gpusw._support import checks
from gpusw._support.estimates import Estimate, Interval, errors_within, mean_of, with_notes
from gpusw._support.parameter_docs import documented
from gpusw.errors import GpuswError
from gpusw.models.base import Model, fitted, table_of
from gpusw.models.free_parameters import (
    VACCINE_EFFICACY,
    FreeParameter,
    infection_parameter,
    parameter_named,
    values_of,
    with_values,
)
from gpusw.models.layers import in_layers
from gpusw.models.methods import AUTO, default_method, is_before_auto, passage_problem, time_scale
from gpusw.models.people import highest_product, require_chances
from gpusw.network.core import Network
from gpusw.process.intensities import EFFICACY
from gpusw.process.table import INFECTIOUS
from gpusw.results.calibration import Calibration
from gpusw.results.recorded import Recorded
from gpusw.theory.arcs import Transmission
from gpusw.theory.outbreaks import degrees_of, has_one_chance

Measure = Callable[[float], Estimate]
TWO_THOUSAND = Unsaid(2000)
_NETWORKS = 20  # Of an ensemble of them, over which the mean excess degree is taken.
R0_MEANS = "by the mean excess degree; it ignores clustering and degree correlations"


def _of_logarithms(close: float) -> Halving:
    return Halving(
        middle=lambda ends: math.sqrt(ends[0] * ends[1]),
        is_close=lambda ends: abs(math.log(ends[1] / ends[0])) <= close,
    )


def _last_allowed(check: Callable[[float], Any], ends: Ends) -> float:
    """Up to which a check raises no error."""

    def passes(value: float) -> bool:
        try:
            check(value)
        except GpuswError:
            return False
        return True

    return crossings([passes], ends, _of_logarithms(1e-9))[0]


def _first_networks(call: Call) -> list[Network]:
    return [net for net, _, _ in itertools.islice(call.request.span.networks(), _NETWORKS)]


def _r0_by_degrees(call: Call, model: Model, free: FreeParameter) -> Measure:
    degrees = map(degrees_of, _first_networks(call))
    excess = mean_of(np.array([k @ (k - 1) / k.sum() for k in degrees]))

    def at(value: float) -> Estimate:
        chance = theory.transmissibility(with_values(model, {free: value}))
        return Estimate(chance * excess.mean, chance * float(np.nan_to_num(excess.stderr)))

    return at


def _r0_by_arcs(call: Call, model: Model, free: FreeParameter) -> Measure:
    people, placed = call.request.people, fitted(model, call.request.span.first_network)
    some = table_of(with_values(placed, {free: 1e-6 * min(free.high, 1)}))
    traits = people.infectiousness, people.susceptibility
    prepared = [Transmission(net, some, traits) for net in _first_networks(call)]

    def at(value: float) -> Estimate:
        table = table_of(with_values(placed, {free: value}))
        found = mean_of(np.array([each.cases_caused(table)["excess"] for each in prepared]))
        return Estimate(found.mean, float(np.nan_to_num(found.stderr)))

    return at


def _size_measure(
    net: Any, model: Model, free: FreeParameter, share: float, unit: int, options: Any
) -> Trials:
    def call_at(value: float) -> Call:
        own = options | ({"parameters": {EFFICACY: value}} if free is VACCINE_EFFICACY else {})
        return sir.prepare(net, with_values(model, {free: value}), record="size", **own)

    def read(held: Recorded) -> Estimate:
        sizes, least = held.fields["final_size"], held.nodes_in(share)
        if (sizes >= least).sum() < 2:  # As outbreaks grow rare, the major ones shrink to this.
            return Estimate(least / unit, 0.0)
        mean, error = held.mean(sizes, sizes >= least)
        if math.isnan(error) and not share:
            raise GpuswError("an interval needs independent runs; ask for more networks")
        return Estimate(mean / unit, 0.0 if math.isnan(error) else error / unit)

    return Trials(call_at, read)


def _range(model: Model, free: FreeParameter, within: Any, is_cheap: bool) -> tuple[float, float]:
    """Unless each wait is drawn once, extreme values would make runs last for ever."""
    if within is not None:
        low, high = checks.pair("within", within, free.high)
        return max(low, 1e-9 * high), high
    table, high = table_of(model), min(free.high, 1e9)
    if is_cheap or table.timed or (not free.origins and not table.continuous) or not free.places:
        return 1e-9 * min(high, 1), high
    if not (table.continuous or free.is_duration) or any(each.is_share for each in free.places):
        return 1e-3 * min(high, 1), high
    usual = 1.0 if free.is_factor else time_scale(table) ** (1 if free.is_duration else -1)
    return 1e-6 * usual, (10 if free.by_contact else 1e3) * usual


def _bracket(
    measure: Measure, goal: float, low: float, high: float, cap: float
) -> tuple[float, float]:
    """Two values around the goal, or else the range's ends. That of the lower figure is first."""
    middle, reach = min(math.sqrt(low * high), cap), 1.0
    high = min(high, cap)
    while True:
        reach *= 8
        ends = max(middle / reach, low), min(middle * reach, high)
        if isinstance(measure, Trials):
            measure.run(ends)
        first, second = sorted(ends, key=lambda end: measure(end).mean)
        below, above = measure(first), measure(second)
        is_inside = below.mean + 4 * below.stderr < goal < above.mean - 4 * above.stderr
        if is_inside or ends == (low, high):
            return first, second


def _feasible(model: Model, free: FreeParameter, low: float, high: float) -> float:
    """The highest value that leaves room for the other moves out of the same compartment."""
    table = table_of(model)
    is_summed = not table.continuous or any(place.is_share for place in free.places)
    if not is_summed or all(len(table.spontaneous(origin)) == 1 for origin in free.origins):
        return high
    return _last_allowed(lambda value: with_values(model, {free: value}), (low, high)) * (1 - 1e-8)


def highest_value(call: Call, model: Model, free: FreeParameter) -> float:
    """At which no chance passes 1, once susceptibility and infectiousness have multiplied it."""
    request, net = call.request, call.request.span.first_network
    traits = request.people.traits
    if not free.by_contact or traits == (1, 1) or free.high > 1e9:
        return free.high

    def check(value: float) -> None:
        table = table_of(fitted(with_values(model, {free: value}), net))
        require_chances(in_layers(table, net), net, traits)

    with contextlib.suppress(GpuswError):
        check(free.high)
        return free.high
    if request.span.each:  # Another network may join the two highest values.
        return min(free.high / highest_product(traits), free.high)
    return _last_allowed(check, (1e-12 * free.high, free.high)) * (1 - 1e-6)


def _efficacy_in(parameters: Any) -> dict[str, Any]:
    """It is the one parameter that a model cannot hold."""
    return {name: value for name, value in (parameters or {}).items() if name == EFFICACY}


def calibrate_for_runs(net: Any, model: Model, **options: Any) -> tuple[Calibration, Any]:
    """To an R0. Also returns those of the `parameters` that its model does not hold."""
    given = options.pop("parameters", None) or {}
    held = {name: value for name, value in given.items() if name != EFFICACY}
    return calibrate(net, model, parameters=held, **options), _efficacy_in(given)


@documented
def calibrate(
    net: Any,
    model: Model,
    parameter: str | None = None,
    *,
    r0: float | None = None,
    final_size: float | None = None,
    attack_rate: float | None = None,
    major: bool | float = False,
    within: tuple[float, float] | None = None,
    replicates: int = TWO_THOUSAND,
    seed: int | None = None,
    confidence: float = 0.95,
    **options: Any,
) -> Calibration:
    """Find the value of one parameter at which the model meets one target.

    Parameters
    ----------
    net, model
        As for `sir.simulate`. The model's own value of the parameter is not used.
    parameter
        The name of a `sir.parameter`, or as in "infect", "gamma", "S + I -> E" and "efficacy"; by
        default, that of infection. "period" and "latent" are means. "infect:home" is one layer's,
        and "infect:factor" multiplies values that vary.
    r0
        That of ``theory.r0(moment="excess")``, whose crossing of 1 starts outbreaks. It needs no
        simulation, and ignores clustering, degree correlations and immunity. If infection has no
        one parameter, the default is a factor on all of it.
    final_size, attack_rate
        The mean number of cases, or their share of all nodes.
    major
        Take the mean over major outbreaks only: those of a tenth of the nodes, or of this share.
    within
        The lowest and highest value to try.
    replicates, seed, options
        For `sir.simulate`. All trial values share their random numbers.

    Examples
    --------
    >>> from gpusw import graphs
    >>> calibrate(graphs.ring_lattice(50, 6), sir.SIR(0.1), "infect", r0=2.5).model
    SIR(infect=0.5, recover=1.0)
    """
    targets = {"r0": r0, "final_size": final_size, "attack_rate": attack_rate}
    if len(given := [name for name, value in targets.items() if value is not None]) != 1:
        raise GpuswError("give one target: r0, final_size or attack_rate")
    goal = checks.real(given[0], targets[given[0]], 0, 1 if attack_rate else 1e18)
    share = 0.1 * major if isinstance(major, bool) else checks.real("major", major, 0, 1, "a share")
    if share and r0 is not None:
        raise GpuswError("major is for a final size or an attack rate; leave it out")
    fixed = read_parameters(options.pop("parameters", None))
    if count_rows(fixed):
        raise GpuswError("calibrate takes one number for each of parameters; leave out the rows")
    model = with_values(model, values_of(model, fixed))
    if parameter is None:
        free = infection_parameter(model, or_factor=r0 is not None)
    else:
        free = parameter_named(model, parameter)
    options["parameters"] = _efficacy_in(fixed)
    is_auto = options.get("method") == AUTO
    is_auto |= options.get("method") is None and bool(fixed or table_of(model).parameters)
    spread, seed, table = errors_within(confidence), checks.seed(seed), table_of(model)
    replicates = replicates_for(replicates, options.get("initial"))
    options = options | {"replicates": checks.integer("replicates", replicates, 2), "seed": seed}
    options.pop("record", None)
    if r0 is not None and table.has_cycle:  # Nothing runs.
        options.setdefault("max_time" if table.continuous else "max_steps", 1)
    call = sir.prepare(net, model, **options)
    span = call.request.span
    require_vaccine((free,), call.request.has_vaccine)
    is_auto |= options.get("method") is None and not is_before_auto(table, call.request.features)
    is_once = not table.timed and not passage_problem(table, call.request.features)
    if is_auto:  # All trials need one method, to share their random numbers.
        options["method"] = None if is_once else method_for_parameters(call.request)
    if is_once and not (table.leaving(INFECTIOUS) == 1 and free.by_contact):
        options["method"] = options.get("method") or "passage"  # Its cost ignores the chances.
    if is_auto or not free.places:
        options["method"] = options.get("method") or default_method(table, call.request.features)
    traits = call.request.people.infectiousness, call.request.people.susceptibility
    is_by_arcs = r0 is not None and not has_one_chance(span.first_network, table, traits)
    if r0 is not None:
        name, measure = "R0", (_r0_by_arcs if is_by_arcs else _r0_by_degrees)(call, model, free)
    else:
        name = f"a mean {given[0].replace('_', ' ')}" + " among major outbreaks" * bool(share)
        unit = span.first_network.num_nodes if attack_rate is not None else 1
        subject = net if span.each or table.timed else span.first_network
        measure = _size_measure(subject, model, free, share, unit, options)
    trials = measure if isinstance(measure, Trials) else None
    measure = trials or functools.cache(measure)
    low, high = _range(model, free, within, r0 is not None or options.get("method") == "passage")
    ends = _bracket(
        measure, goal, low, _feasible(model, free, low, high), highest_value(call, model, free)
    )
    least, most = (measure(end).mean for end in ends)
    if not least - 1e-6 * least <= goal <= most + 1e-6 * most or least == most:
        raise GpuswError(
            f"{name} of {goal:g} is out of reach: it runs from {least:.4g} to {most:.4g} as "
            f"{free.name} goes from {ends[0]:.3g} to {ends[1]:.3g}; aim within that, set "
            "within, or change another parameter"
        )

    def excess(errors: float, value: float) -> float:
        return measure(value).mean + errors * measure(value).stderr - goal

    gaps = [functools.partial(excess, errors) for errors in (0, spread, -spread)]
    if is_by_arcs and all(gap(ends[0]) < 0 < gap(ends[1]) for gap in gaps):  # Its trials are dear.
        from scipy.optimize import brentq

        roots = [brentq(gap, *ends, xtol=1e-300, rtol=1e-13) for gap in gaps]
    else:
        tests = [functools.partial(lambda gap, value: gap(value) < 0, gap) for gap in gaps]
        roots = crossings(tests, ends, _of_logarithms(2e-4 if trials else 1e-14), trials)
    value, *bounds = (min(float(f"{root:.12g}"), free.high) for root in roots)
    return Calibration(
        model=with_values(model, {free: value}),
        parameter=free.name,
        target=f"{name} of {goal:g}" + f" ({R0_MEANS})" * (r0 is not None),
        interval=with_notes(
            Interval(value, min(value, *bounds), max(value, *bounds), seed), call.notes
        ),
        confidence=confidence,
    )
