"""What a scan can measure. Measures that come from one computation form a kind."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import dynamics, estimate, metrics, sir, spatial
from gpusw._infer.calibration import calibrate_for_runs
from gpusw._measure import triangles
from gpusw._measure.survey import over, survey
from gpusw._run.call import together
from gpusw._run.span import Span
from gpusw._support.estimates import Estimate, errors_within
from gpusw.dynamics.system import System, traits_of
from gpusw.engines import select_engine
from gpusw.network.core import Network, topology_of
from gpusw.results.recorded import PARAMETER, Recorded
from gpusw.results.replicates import recorded
from gpusw.scan.grid import Settings

# Given a network, its number, the kind's arguments with the seed, and the hardware.
Figures = dict[str, float | Estimate]
Values = dict[str, NDArray[Any]]  # By replicate.
OnNetwork = Callable[[Network, int, Settings, Settings], Figures]


def _degrees(net: Network, index: int, given: Settings, hardware: Settings) -> Figures:
    degrees, sizes = topology_of(net).degrees, np.bincount(topology_of(net).component)
    return {
        "mean_degree": over(2 * net.num_edges, net.num_nodes),
        "max_degree": degrees.max(initial=0),
        "components": len(sizes),
        "largest_component": sizes.max(initial=0),
    }


def _triangles(net: Network, index: int, given: Settings, hardware: Settings) -> Figures:
    topology = triangles.undirected(net)
    common = select_engine(**hardware).common_neighbours(topology)
    closure = triangles.mean(triangles.local(topology, common, given["low_degree"]))
    return {
        "clustering": closure,
        "normalised_clustering": over(closure, triangles.density(topology)),
        "transitivity": triangles.transitivity(topology, common),
        "far_edge_fraction": over(int(np.count_nonzero(common == 0)), len(common)),
    }


def _distances(net: Network, index: int, given: Settings, hardware: Settings) -> Figures:
    found, length = survey(net, runner=select_engine(**hardware), **given)
    if given["samples"] is not None:
        return {"mean_distance": length}
    return {"mean_distance": length.mean, "diameter": len(found.histogram) - 1}


def _small_world(net: Network, index: int, given: Settings, hardware: Settings) -> Figures:
    found = metrics.small_world(net, **given, **hardware)
    return {"sigma": found.sigma, "omega": found.omega}


def _closeness(net: Network, index: int, given: Settings, hardware: Settings) -> Figures:
    return {"closeness": spatial.closeness(net)}


def _threshold(name: str) -> OnNetwork:
    def measure(net: Network, index: int, given: Settings, hardware: Settings) -> Figures:
        first = index * given["replicates"]
        found = getattr(estimate, name)(net, first_replicate=first, **given, **hardware)
        error = (found.high - found.low) / 2 / errors_within(0.95)
        return {name: Estimate(found.value, error)}

    return measure


# For each kind that gives one observation for each network: its function, and its measures.
ON_NETWORKS: dict[str, tuple[OnNetwork, str]] = {
    "degrees": (_degrees, "mean_degree max_degree components largest_component"),
    "triangles": (_triangles, "clustering normalised_clustering transitivity far_edge_fraction"),
    "distances": (_distances, "mean_distance diameter"),
    "small_world": (_small_world, "sigma omega"),
    "closeness": (_closeness, "closeness"),
    "r_half": (_threshold("r_half"), "r_half"),
    "sis_threshold": (_threshold("sis_threshold"), "sis_threshold"),
}
KIND_OF = {name: kind for kind, (_, names) in ON_NETWORKS.items() for name in names.split()}
# The spec's options on which a kind depends.
OPTIONS = {
    "triangles": ("low_degree",),
    "distances": ("samples", "disconnected"),
    "small_world": ("samples", "low_degree", "disconnected"),
}
# The kinds that give one observation for each replicate, the cheapest first.
ON_REPLICATES = {
    "size": ("final_size", "major_outbreak", "unfinished"),
    "summary": ("final_size", "major_outbreak", "unfinished", "duration", "peak"),
    "dynamics": ("success", "cooperation", "payoff", "order"),
}


def outcomes_of(model: Any) -> tuple[str, ...]:
    """What can be measured on a model's replicates. The first is the default."""
    if not isinstance(model, System):
        return ON_REPLICATES["summary"]
    traits = traits_of(model)
    return traits.fields + ("unfinished",) * (not traits.continuous)


def _calibrated(subject: Any, given: Settings) -> Iterator[tuple[Any, Settings]]:
    """Network by network, as each needs its own chance to have the R0."""
    r0, each = given.pop("r0"), given.pop("replicates_per_network", None)
    span = Span(subject, given["replicates"], given["first_replicate"], each, None, given["seed"])
    taken = {k: given[k] for k in ("susceptibility", "infectiousness", "parameters") if k in given}
    for net, first, stop in span.networks():
        found, left = calibrate_for_runs(net, given["model"], r0=r0, seed=0, **taken)
        own = {"model": found.model, "parameters": left}
        yield net, given | own | {"first_replicate": first, "replicates": stop - first}


def _with_unfinished(values: Values) -> Values:
    if "finished" in values:
        values["unfinished"] = ~values.pop("finished")
    return values


def _of_outbreaks(held: Recorded, given: Settings) -> Values:
    values = {k: v for k, v in held.fields.items() if v.ndim == 1 and PARAMETER not in k}
    values |= {name: held.field(name) for name in given.get("parts", ())}
    values["major_outbreak"] = values["final_size"] >= held.nodes_in(given["major"])
    return _with_unfinished(values)


def of_dynamics(subject: Any, given: Settings) -> Values:
    options = {key: value for key, value in given.items() if key not in ("major", "engine")}
    return _with_unfinished(dict(recorded(dynamics.simulate(subject, **options)).fields))


def of_outbreaks(subject: Any, points: list[tuple[str, Settings]]) -> list[Values]:
    """For each kind and its arguments. Those on the same network share their batches."""
    calls = []
    for kind, given in points:
        options = {key: value for key, value in given.items() if key not in ("major", "parts")}
        parts = _calibrated(subject, options) if "r0" in options else [(subject, options)]
        calls.append([sir.prepare(net, record=kind, **own) for net, own in parts])
    results = iter(together(list(itertools.chain(*calls))))
    found = []
    for own_calls, (_, given) in zip(calls, points, strict=True):
        values = [_of_outbreaks(next(results), given) for _ in own_calls]
        found.append({name: np.concatenate([each[name] for each in values]) for name in values[0]})
    return found
