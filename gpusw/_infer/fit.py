"""`estimate.fit`: from ranges and data to a posterior."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import sir
from gpusw._infer import adjustment
from gpusw._infer.calibration import highest_value
from gpusw._infer.observed import observations_of, observed_of
from gpusw._infer.prediction import PosteriorRuns
from gpusw._infer.runner import REPORTING, Runner
from gpusw._infer.sampler import Floats, Generation, Sampler, drawn, require_room
from gpusw._run.best_picks import has_best
from gpusw._run.initial import rows_of
from gpusw._run.parameter_rows import read_parameters, require_vaccine
from gpusw._run.plans import takes_rows
from gpusw._support import checks
from gpusw._support.progress import progress_bar
from gpusw.errors import PYTHON, GpuswError, option
from gpusw.models.base import Model, fitted, table_of
from gpusw.models.free_parameters import (
    FreeParameter,
    parameters_named,
    unit_table,
    values_of,
    with_values,
)
from gpusw.models.layers import in_layers
from gpusw.models.methods import AUTO, default_method
from gpusw.models.people import highest_product
from gpusw.process.factors import highest
from gpusw.process.intensities import Branch
from gpusw.process.table import Table
from gpusw.results.fit import Fit, Posterior, fit_of
from gpusw.results.observed import Observed

_LOOSE = 0.6  # Of a range: the width of a 90% interval that says little.
_CROWDED = 0.04  # Of the posterior's width: how near an end of a range a twentieth of it may lie.


@dataclass(frozen=True)
class Prior:
    """Uniform over ranges. The reporting share, if it is fitted, comes last."""

    names: list[str]
    free_parameters: tuple[FreeParameter, ...]
    low: Floats
    high: Floats

    def values(self, points: Floats) -> Floats:
        return self.low + points * (self.high - self.low)


def _prior(model: Model, ranges: Any) -> Prior:
    if not isinstance(ranges, Mapping) or not ranges:
        raise GpuswError(
            f"give ranges such as {{'infect': (0.01, 0.5)}}, got {checks.show(ranges)}"
        )
    names = sorted(ranges, key=lambda name: name == REPORTING)
    free_parameters = parameters_named(model, [name for name in names if name != REPORTING])
    tops = [free.high for free in free_parameters] + [1.0]
    ends = [
        checks.pair(f"the range of {k}", ranges[k], top)
        for k, top in zip(names, tops, strict=False)
    ]
    low, high = np.array(ends).T
    return Prior(names=names, free_parameters=free_parameters, low=low, high=high)


def _has_rivals(table: Table, free: FreeParameter) -> bool:
    """Whether its chance or share and those of other own moves must sum to at most 1."""
    is_summed = any(p.is_share or table.takes_chance(p.move) for p in free.places)
    return is_summed and any(len(table.spontaneous(origin)) > 1 for origin in free.origins)


def _reference(table: Table, prior: Prior) -> Floats:
    """The values that the plan is made with: the highest, where those are sure to be allowed."""
    is_bounded = [free.is_named or _has_rivals(table, free) for free in prior.free_parameters]
    shares = [2.0**-20 if each else 1.0 for each in is_bounded]
    return prior.values(np.array(shares + [1.0] * (REPORTING in prior.names)))[: len(shares)]


def _allowed(runner: Runner, prior: Prior) -> Callable[[Floats], NDArray[np.bool_]]:
    """Which points make no chance above 1, where the ends of the ranges cannot see to that."""
    request, free_parameters = runner.call.request, prior.free_parameters
    table = in_layers(runner.table, request.span.first_network)
    origins = {o for free in free_parameters if _has_rivals(table, free) for o in free.origins}
    sums = [(table.spontaneous(origin), 1.0) for origin in origins]
    for move in table.moves:
        if table.takes_chance(move) and sum(free.power(move) for free in free_parameters) > 1:
            traits = request.people.traits
            sums.append(([move], highest_product(traits) if table.is_infection(move) else 1.0))

    def allowed(points: Floats) -> NDArray[np.bool_]:
        ratios = prior.values(points)[:, : len(free_parameters)] / runner.reference
        fits = np.ones(len(points), bool)
        for moves, factor in sums:
            total = np.zeros(len(points))
            for move in moves:
                given, is_share = move.intensity, isinstance(move.intensity, Branch)
                if isinstance(given, Branch) and not given.is_rest:
                    given = given.share
                elif not table.takes_chance(move):
                    continue
                powers = [free.power(move, is_share) for free in free_parameters]
                total += highest(given) * ratios.repeat(powers, axis=1).prod(1)
            fits &= total * factor <= 1
        return fits

    return allowed


def _method(table: Table, options: dict[str, Any]) -> dict[str, Any]:
    """In steps, "auto" is "events". In continuous time, a fit has its own ways."""
    method = options.get("method")
    if method == "rejection":
        raise GpuswError(f"a fit cannot run by rejection; set {option('method')} to auto")
    if method == AUTO or (method is None and (table.parameters or options.get("parameters"))):
        by_events = not table.continuous or options.get("campaign")
        method = "events" if by_events and not table.timed else default_method(table)
    return options | {"method": method}


def _limited(options: dict[str, Any], table: Table, data: Observed) -> dict[str, Any]:
    """Runs stop at the last observation, unless the final size is one."""
    name = "max_time" if table.continuous else "max_steps"
    last, given = data.times.max(initial=0), options.get(name)
    if given is not None and checks.real(name, given, 0, math.inf) < last:
        raise GpuswError(
            f"the data go on to {last:g}, past {name}={given}; raise it, or leave it out"
        )
    if math.isnan(data.final_size):
        options = options | {name: max(last, 1e-12) if table.continuous else int(last)}
    return options | ({"times": data.times if len(data.times) else [0]} if table.continuous else {})


def _doubts(prior: Prior, points: Floats) -> list[str]:
    notes = []
    tops = [free.high for free in prior.free_parameters] + [1.0]
    low, high = np.quantile(points, (0.05, 0.95), axis=0)
    for i, name in enumerate(prior.names):
        width = high[i] - low[i]
        if width > _LOOSE:
            notes.append(
                f"the data do not pin down {name}: its 90% interval covers {width:.0%} of its "
                "range; fix it, or add data"
            )
        elif low[i] < _CROWDED * width and prior.low[i] > 0:
            notes.append(f"{name} crowds the lower end of its range; widen the range")
        elif 1 - high[i] < _CROWDED * width and prior.high[i] < tops[i]:
            notes.append(f"{name} crowds the upper end of its range; widen the range")
    return notes


def _doubt_the_start(data: Observed, last: Generation) -> list[str]:
    """No parameter can mend a count at step 0."""
    starts = last.shown[:, : len(data.names)]
    return [
        f"{name} starts at {seen:g} in the data, but at {own[0]:,} in every run; change the "
        f"sources, or set {option('lead')} if the outbreak began earlier"
        for name, seen, own in zip(data.names, data.flat, starts.T, strict=False)
        if not math.isnan(seen) and (own == own[0]).all() and own[0] != seen
    ]


def _posterior(
    data: Observed, last: Generation, count: int, adjust: bool
) -> tuple[Floats, NDArray[np.int64], list[str]]:
    """The points, their rows in an equally weighted sample, and any doubt about the model."""
    known = ~np.isnan(data.flat)
    gaps = np.sqrt(last.shown[:, known]) - np.sqrt(data.flat[known])
    points, notes = last.points, []
    if adjustment.is_far(gaps):
        closest = last.shown[last.distances.argmin(), known] - data.flat[known]
        notes.append(
            f"no run comes near the data: the closest is off by up to {np.abs(closest).max():,.0f} "
            "nodes, so the posterior shows only the least bad values; check the model, the ranges, "
            "the sources, and when the data begin"
        )
    elif adjust:
        points = adjustment.adjusted(points, last.weights, gaps)
    rows = drawn(last.weights, (np.arange(count) + 0.5) / count)
    return points, rows, notes


def fit(
    net: Any,
    model: Model,
    priors: Mapping[str, tuple[float, float]],
    *,
    observed: Any,
    columns: Mapping[str, str] | Sequence[str] | str | None = None,
    lead: int = 0,
    time_format: str | None = None,
    reporting: float | tuple[float, float] = 1.0,
    particles: int = 1000,
    simulations: int = 300_000,
    adjust: bool = True,
    seed: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Fit:
    """The posterior of some parameters, given counts, by approximate Bayesian computation.

    Parameters
    ----------
    net, model
        As for `sir.simulate`. The model's own values of the fitted parameters are not used.
    priors
        A range for each parameter, named as for `calibrate`; the prior is uniform over them.
    observed
        Series from step 0 on, with None for a gap, under a compartment's name or "incidence"; or a
        "final_size". Sources count as incidence at step 0. A DataFrame or a CSV file has a column
        for each series, and may have dates or steps; `Fit.notes` says how they were read. In
        continuous time, a step is one
        unit, unless `times` lists others.
    columns
        The column of a frame or a file for each series, as in ``{"incidence": "cases"}`` or
        "incidence=cases". "time" names the column of dates or steps, if that is in doubt.
    lead
        The steps that passed before the first one of the data.
    time_format
        How the dates are written, if that is in doubt: such as "%d/%m/%Y".
    reporting
        The chance that a node is counted, afresh in each count. A range, here or among the
        `priors`, fits it too.
    particles, simulations
        The size of the posterior sample, and the most outbreaks to run for it.
    adjust
        Correct the sample for the distance that is left between the runs and the data.
    seed, progress, options
        For `sir.simulate`. With ``method="events"``, each run is the one that `simulate` gives for
        its values.

    Examples
    --------
    >>> from gpusw import graphs
    >>> net, seen = graphs.complete(200), {"incidence": [1, 3, 8, 24, 52, 62, 30]}
    >>> ranges = {"infect": (0, 0.1)}
    >>> found = fit(net, sir.SIR(0.5), ranges, observed=seen, simulations=20_000, seed=1)
    >>> round(found.interval("infect").value, 3)
    0.016
    """
    if np.iterable(reporting) and isinstance(priors, Mapping):
        priors, reporting = {**priors, REPORTING: reporting}, 1.0
    prior, seed = _prior(model, priors), checks.seed(seed)
    if checks.probability("reporting", reporting) < 1 and REPORTING in prior.names:
        raise GpuswError("reporting is both fixed and fitted; give it once")
    particles = checks.integer("particles", particles, 20, 100_000)
    simulations = checks.integer("simulations", simulations, particles, 2**40)
    for name in sorted(options.keys() & {"replicates", "first_replicate", "record"}):
        raise GpuswError(
            f"fit has no {name}; set {option('particles')} and simulations for its effort"
        )
    table = table_of(model)
    data = observed_of(
        observed,
        table,
        columns=columns,
        lead=lead,
        time_format=time_format,
        times=options.get("times"),
    )
    for doubt in data.doubts:
        checks.warn(doubt)
    require_room(particles, len(data.flat))
    if rows_of(options.get("initial")):
        raise GpuswError("a fit starts all its runs alike; give one row of states, as in states[0]")
    if table.timed and len(data.times) and options.get("times") is None:
        raise GpuswError(f"on timed contacts, say when each count was taken; set {option('times')}")
    reference = _reference(table, prior)
    base = with_values(model, dict(zip(prior.free_parameters, reference.tolist(), strict=True)))
    fixed = read_parameters(options.get("parameters"))
    for name in (name for name, values in fixed.items() if name in prior.names or np.ndim(values)):
        raise GpuswError(f"a fit takes {name!r} as one number in parameters, or as a prior")
    options = _method(table, _limited(options, table, data))
    call = sir.prepare(net, base, seed=seed, replicates=1, **options)
    require_vaccine(prior.free_parameters, call.request.has_vaccine)
    if has_best(call.request):
        raise GpuswError(
            "the best nodes depend on the parameters; choose them first, with influence"
        )
    for free, high in zip(prior.free_parameters, prior.high, strict=False):
        if high > (cap := highest_value(call, base, free)) * (1 + 2e-6):
            raise GpuswError(
                f"with this susceptibility and infectiousness, {free.name} above {cap:.4g} would "
                f"make a chance above 1; end its range at {math.floor(cap * 1e4) / 1e4:g} or lower"
            )
    planned = call.request.table
    if takes_rows(call.request):
        placed = fitted(
            with_values(model, values_of(model, fixed)), call.request.span.first_network
        )
        planned, reference = unit_table(placed, prior.free_parameters), np.ones_like(reference)
    runner = Runner(
        call=call,
        table=planned,
        free_parameters=prior.free_parameters,
        reference=reference,
        reporting=float(reporting),
        observations=observations_of(data, table),
    )
    allowed = _allowed(runner, prior)
    with progress_bar(progress, simulations, "simulations") as advance:

        def simulate(first: int, points: Floats, tolerance: float) -> Any:
            found = runner.against_data(first, prior.values(points), tolerance)
            advance(len(points))
            return found

        sampler = Sampler(
            simulate,
            allowed,
            parameters=len(prior.names),
            observations=len(data.flat),
            particles=particles,
            budget=simulations,
            seed=seed,
        )
        last = sampler.run()
    points, rows, notes = _posterior(data, last, max(particles, len(last.points)), adjust)
    points = np.where(allowed(points)[:, None], points, last.points)[rows]
    notes += _doubt_the_start(data, last) + _doubts(prior, points)
    for note in notes:
        checks.warn(note)
    values = prior.values(points)
    medians = dict(zip(runner.free_parameters, np.median(values, 0).tolist(), strict=False))
    posterior = Posterior(
        names=prior.names,
        ranges=np.column_stack((prior.low, prior.high)),
        values=values,
        distances=last.distances[rows],
        shown=last.shown[rows],
        tolerance=last.tolerance,
        simulations=sampler.simulated,
        notes=tuple(map(PYTHON.spell, (*data.notes, *data.doubts, *notes, *call.notes))),
        model=with_values(model, values_of(model, fixed) | medians),
        data=data,
        is_continuous=table.continuous,
        seed=call.request.span.seed,
        predictor=PosteriorRuns(runner, values, sampler.simulated),
    )
    return fit_of(posterior)
