"""The epidemic models, and `simulate`, which runs ensembles of them."""

import contextlib
import platform
from collections.abc import Iterable
from typing import Any

import numba
import numpy as np
import torch

from gpusw import _checks, graphs, pick, rng
from gpusw._collect import Collector
from gpusw._models import SEIR, SI, SIR, SIRS, SIS, Model
from gpusw._progress import progress_bar
from gpusw._starts import Starts, as_pick
from gpusw._version import __version__
from gpusw.convert import _as_network
from gpusw.engines import select_engine
from gpusw.engines.protocol import CERTAIN, MAX_STEPS, Detail, Job, Rules
from gpusw.errors import GpuswError
from gpusw.network import Network
from gpusw.results import Ensemble

__all__ = ["SEIR", "SI", "SIR", "SIRS", "SIS", "simulate"]

_RECORDS = {"size": Detail.SIZE, "summary": Detail.SUMMARY, "curves": Detail.CURVES}
_ONE_AT_RANDOM = pick.random(1)


@_checks.keywords
def simulate(
    net: Network | graphs.Recipe,
    model: Model,
    *,
    replicates: int = 1000,
    seed: int | None = None,
    sources: pick.Pick | Iterable[Any] = _ONE_AT_RANDOM,
    immune: pick.Pick | Iterable[Any] | None = None,
    record: str = "summary",
    max_steps: int | None = None,
    first_replicate: int = 0,
    device: str | torch.device = "auto",
    engine: str = "auto",
    threads: int | None = None,
    batch_size: int | None = None,
    progress: bool = False,
) -> Ensemble:
    """Run independent outbreaks of one model on one network.

    Replicate i depends on the seed, i, the network, the model, `sources`, `immune` and `max_steps`,
    and on no other argument.

    Parameters
    ----------
    net
        A network, a NetworkX or igraph graph, or a recipe, which is built once from `seed`.
    model
        `SI`, `SIR`, `SIS`, `SEIR` or `SIRS`.
    replicates
        How many outbreaks to run.
    seed
        From 0 to 2**64 - 1. If left out, one is drawn and kept in the result.
    sources, immune
        Who is infectious at step 0, and who can never be infected: labels, or a `gpusw.pick`.
    record
        "size" gives final sizes, by the fastest route. "summary" adds durations, peaks and mean
        curves. "curves" adds the counts of every replicate at every step.
    max_steps
        Cut runs off after this many steps. `Ensemble.finished` says which had ended.
    first_replicate
        The number of the first replicate, to extend or split an ensemble.
    device, engine
        "auto" takes CUDA if there is one, and the fastest engine for the device.
    threads
        CPU threads; by default ``torch.get_num_threads()``.
    batch_size
        The most replicates to advance together; by default sized from free memory.
    progress
        Show a bar on standard error.

    Examples
    --------
    >>> net = graphs.ring_lattice(10, 2)
    >>> runs = simulate(net, SIR(infect=1.0), replicates=3, seed=1)
    >>> runs.final_size.tolist(), runs.duration.tolist()
    ([10, 10, 10], [6, 6, 6])
    """
    if not isinstance(model, Model):
        raise GpuswError(f"model must be like sir.SIR(infect=0.3), got {_checks.show(model)}")
    rules = model._rules(max_steps)
    detail = _RECORDS[_checks.choice("record", record, _RECORDS)]
    replicates = _checks.integer("replicates", replicates, 1, 2**61)
    first = _checks.integer("first_replicate", first_replicate, 0, 2**61)
    if batch_size is not None:
        batch_size = _checks.integer("batch_size", batch_size, 1)
    seed = _checks.seed(seed)
    sources = as_pick(sources, "sources")
    immune = as_pick(() if immune is None else immune, "immune")
    runner = select_engine(engine, device, threads)
    net = net.build(seed=seed) if isinstance(net, graphs.Recipe) else _as_network(net)
    starts = Starts(net, sources, immune, seed)

    job = Job(
        topology=net._topology,
        rules=_same_sizes(rules) if detail == Detail.SIZE else rules,
        seed=seed,
        first=first,
        stop=first + replicates,
        detail=detail,
        sources=starts.sources,
        immune=starts.immune,
        pick=starts.pick,
        picks_per_replicate=starts.sources_each + starts.immune_each,
        batch_size=batch_size,
    )
    collector = Collector(job, model._compartments, starts.num_sources, starts.num_immune)
    with (
        progress_bar(progress, replicates, "replicates") as advance,
        contextlib.closing(runner.spread(job)) as outcomes,
    ):
        for outcome in outcomes:
            collector.add(outcome)
            advance(len(outcome.final_size))

    provenance = {
        "seed": seed,
        "stream_version": rng.STREAM_VERSION,
        "replicates": replicates,
        "first_replicate": first,
        "model": model._describe(),
        "sources": sources._describe(),
        "immune": immune._describe(),
        "max_steps": None if max_steps is None else rules.max_steps,
        "record": record,
        "network": {
            "nodes": net.num_nodes,
            "edges": net.num_edges,
            "directed": net.directed,
            "hash": net.hash,
            **net._origin,
        },
        "device": str(runner.device),
        "engine": runner.name,
        "versions": {
            "gpusw": __version__,
            "python": platform.python_version(),
            "torch": str(torch.__version__),
            "numpy": np.__version__,
            "numba": numba.__version__,
        },
    }
    return Ensemble._build(provenance, collector.fields, collector.curve_sums(), collector.curves())


def _same_sizes(rules: Rules) -> Rules:
    """The simplest rules that give every replicate the same final size."""
    if rules.max_steps < MAX_STEPS:
        return rules
    if rules.recover == 0:  # Every edge that can transmit does so in the end.
        return Rules(CERTAIN if rules.infect else 0, CERTAIN)
    return Rules(rules.infect, CERTAIN) if rules.single_try else rules
