"""Estimators with confidence intervals, built on `sir.simulate`."""

import functools
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import torch

from gpusw import faredge, graphs, metrics, pick, sir
from gpusw._infer.bisection import Halving, Trials, crossings
from gpusw._infer.calibration import TWO_THOUSAND, calibrate, highest_value
from gpusw._infer.fit import fit
from gpusw._infer.percolation import critical_point, size_curve
from gpusw._run.options import A_THOUSAND
from gpusw._support import checks
from gpusw._support.estimates import Estimate, Interval, errors_within, interval_of, with_notes
from gpusw._support.parameter_docs import documented
from gpusw.convert import as_network
from gpusw.errors import GpuswError, GpuswWarning
from gpusw.models.free_parameters import infection_parameter, with_values
from gpusw.models.methods import AUTO
from gpusw.network.core import Network
from gpusw.results.calibration import Calibration
from gpusw.results.comparison import Comparison, compare
from gpusw.results.ensemble import Ensemble
from gpusw.results.fit import Fit
from gpusw.results.replicates import recorded
from gpusw.results.size_curve import SizeCurve

__all__ = [
    "Calibration",
    "Comparison",
    "Fit",
    "Interval",
    "Reach",
    "Shortcuts",
    "SizeCurve",
    "calibrate",
    "compare",
    "critical_point",
    "fit",
    "r_half",
    "shortcut_share",
    "sis_threshold",
    "size_curve",
    "time_to_reach",
]


class Share(NamedTuple):
    """A figure that rises with `infect`."""

    name: str
    at: Trials
    highest: float  # Of `infect`. Susceptibility or infectiousness above 1 lowers it.
    notes: tuple[str, ...]


def _share(name: str, at: Trials, net: Any, model: Any, options: Any) -> Share:
    with warnings.catch_warnings():  # The runs themselves voice any doubt.
        warnings.simplefilter("ignore", GpuswWarning)
        call = sir.prepare(net, model, **options)
        if options.get("method") == AUTO:  # All trials need one, to share their random numbers.
            large = with_values(model, {infection_parameter(model): 0.5})
            options["method"] = sir.prepare(net, large, record="size", **options).request.method
    return Share(name, at, highest_value(call, model, infection_parameter(model)), call.notes)


def share_infected(net: Network | graphs.Recipe, recover: Any, **options: Any) -> Share:
    at = Trials(
        lambda infect: sir.prepare(net, sir.SIR(infect, recover), record="size", **options),
        lambda held: Estimate(
            *(each / held.nodes for each in held.mean(held.fields["final_size"]))
        ),
    )
    return _share("mean share infected", at, net, sir.SIR(0, recover), options)


def share_alive(net: Network | graphs.Recipe, steps: int, recover: Any, **options: Any) -> Share:
    options.setdefault("sources", pick.random(fraction=1))
    options["max_steps"] = checks.integer("steps", steps, 1)
    at = Trials(
        lambda infect: sir.prepare(net, sir.SIS(infect, recover), record="size", **options),
        lambda held: held.mean(~held.fields["finished"]),
    )
    return _share("share of runs alive", at, net, sir.SIS(0, recover), options)


def half_way(share: Share, confidence: float, seed: int) -> Interval:
    """Bisect for the `infect` at which a rising share is 1/2, and for where it is out of doubt."""
    measure, spread = share.at, errors_within(confidence)
    if not measure(0.0).mean < 0.5 <= measure(top := share.highest).mean:
        ends = (
            f"{measure(0.0).mean:.3g} at infect=0 and {measure(share.highest).mean:.3g} at "
            f"{share.highest:.3g}"
        )
        raise GpuswError(
            f"the {share.name} never crosses a half: it is {ends}; change the network or the picks"
        )
    if math.isnan(measure(0.0).stderr):
        raise GpuswError("an interval needs independent runs; ask for more replicates or networks")

    def is_below(errors: float, infect: float) -> bool:
        return infect <= top and measure(infect).mean + errors * measure(infect).stderr < 0.5

    halving = Halving(
        middle=lambda ends: (ends[0] + ends[1]) / 2,
        is_close=lambda ends: ends[1] - ends[0] < ends[1] / 8192 or ends[1] - ends[0] <= 2**-32,
    )
    tests = [functools.partial(is_below, errors) for errors in (0, spread, -spread)]
    value, low, high = crossings(tests, (0.0, 1.0), halving, measure, top)
    return with_notes(Interval(value, low, high, seed), share.notes)


@documented
def r_half(
    net: Network | graphs.Recipe,
    *,
    recover: float = 1.0,
    replicates: int = TWO_THOUSAND,
    seed: int | None = None,
    confidence: float = 0.95,
    **options: Any,
) -> Interval:
    """The `infect` at which SIR infects half the nodes on average (Watts and Strogatz, Figure 3).

    All trial values share their random numbers. `options` go to `sir.simulate`.
    """
    seed = checks.seed(seed)
    share = share_infected(net, recover, replicates=replicates, seed=seed, **options)
    return half_way(share, confidence, seed)


@documented
def sis_threshold(
    net: Network | graphs.Recipe,
    *,
    recover: float,
    steps: int,
    replicates: int = A_THOUSAND,
    seed: int | None = None,
    confidence: float = 0.95,
    **options: Any,
) -> Interval:
    """The `infect` at which half the SIS runs, started with all infectious, are alive at `steps`.

    `options` go to `sir.simulate`.
    """
    seed = checks.seed(seed)
    share = share_alive(net, steps, recover, replicates=replicates, seed=seed, **options)
    return half_way(share, confidence, seed)


class Reach(NamedTuple):
    """The mean `time` among the runs that got there, and the `chance` of getting there."""

    time: Interval
    chance: Estimate


@checks.keywords
def time_to_reach(runs: Ensemble, share: float, *, confidence: float = 0.95) -> Reach:
    """When the number ever infected first reaches this share of all nodes.

    It needs ``record="history"``; for `SI`, `SIR` and `SEIR`, "curves" is enough.

    >>> runs = sir.simulate(graphs.ring_lattice(11, 2), sir.SI(1), record="curves", seed=1)
    >>> time_to_reach(runs, 1.0).time.value
    5.0
    """
    needed, nodes = max(recorded(runs).nodes_in(share), 1), recorded(runs).nodes
    reached = runs.final_size.numpy() >= needed
    held = recorded(runs)
    # Otherwise the curves do not show how many nodes have ever been cases.
    in_curves = held.is_plain_outbreak and not held.provenance.keys() & {"max_time", "initial"}
    if runs.record != "history" and held.meaning and held.meaning.reinfects:
        raise GpuswError("the curves of this model count nodes again; run with record='history'")
    if runs.record == "history" or not in_curves:
        times = recorded(runs).history("infection_time")
        when = np.partition(np.where(times < 0, np.inf, times), needed - 1)[:, needed - 1]
    else:
        curves = runs.curves
        cases = nodes - curves["susceptible"].numpy() - curves["immune"].numpy()
        when = np.argmax(cases >= needed, axis=1)
    time = recorded(runs).mean(when.astype(np.float64), reached)
    return Reach(interval_of(time, confidence, runs.seed), recorded(runs).mean(reached))


class Shortcuts(NamedTuple):
    """Entry d is for infections d steps from their source; the share of none is NaN."""

    infections: torch.Tensor
    share: torch.Tensor
    stderr: torch.Tensor


@checks.keywords
def shortcut_share(
    runs: Ensemble,
    net: Network,
    *,
    edges: str = "long",
    through: str = "chain",
    distance: str = "network",
) -> Shortcuts:
    """The share of infections that came through a shortcut, by distance from their source.

    Miller's test of a small world: near 0 close by, and near 1 far away. It needs a history.

    Parameters
    ----------
    edges
        The shortcuts: the model's "long" edges, or the "far" edges of order 1.
    through
        "chain" counts a shortcut anywhere on the way from the source; "last", only the last edge.
    distance
        Steps in the whole "network", or "local" steps that avoid the shortcuts. Nodes that those
        cannot reach are left out.
    """
    net, infector, n = as_network(net), recorded(runs).history("infector"), recorded(runs).nodes
    recorded(runs).require_network(net)
    if recorded(runs).provenance["model"].keys() & {"cases", "infectious"}:
        raise GpuswError("this follows chains of infections; use a model whose contacts all infect")
    marked = (
        faredge.far_edges(net, device="cpu")
        if checks.choice("edges", edges, ("long", "far")) == "far"
        else net.long_edges
    )
    if marked is None:
        raise GpuswError("the network has no long edges; set edges to 'far'")
    checks.choice("through", through, ("chain", "last"))
    local = checks.choice("distance", distance, ("network", "local")) == "local"
    paths = graphs.remove_edges(net, marked) if local else net
    pairs = net.edges.cpu().numpy()[marked.cpu().numpy()]
    keys = np.append(pairs @ [n, 1], pairs[: 0 if net.directed else None] @ [1, n])

    sums = np.zeros((5, n))  # Over replicates: counts, hits, and their squares and product.
    for parents in np.array_split(infector.astype(np.int64), -(-infector.size // 4_000_000)):
        infected, node = parents >= 0, np.arange(n)
        via, root = infected & np.isin(parents * n + node, keys), np.where(infected, parents, node)
        while not np.array_equal(above := np.take_along_axis(root, root, 1), root):  # Doubling.
            via = via | np.take_along_axis(via, root, 1) if through == "chain" else via
            root = above
        sources, which = np.unique(root[infected], return_inverse=True)
        row, column = np.nonzero(infected)
        labels = [net.labels[s] for s in sources]
        steps = metrics.distances(paths, labels, device="cpu").numpy()[which, column]
        cell = (row * n + steps)[steps >= 0]
        count, hits = (
            np.bincount(cell, w, parents.size).reshape(-1, n)
            for w in (None, via[infected][steps >= 0])
        )
        sums += [each.sum(0) for each in (count, hits, count**2, hits**2, count * hits)]
    count, hits, count2, hits2, both = sums[:, : len(np.trim_zeros(sums[0], "b"))]
    with np.errstate(invalid="ignore", divide="ignore"):
        share = hits / count
        stderr = np.sqrt(np.maximum(hits2 - 2 * share * both + share**2 * count2, 0)) / count
    return Shortcuts(*map(torch.from_numpy, (count.astype(np.int64), share, stderr)))
