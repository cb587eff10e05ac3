"""The epidemic models, and `simulate`, which runs ensembles of them."""

import contextlib
from collections.abc import Iterable, Sequence
from typing import Any

import torch

from gpusw import _checks, _provenance, graphs, pick
from gpusw._models import SEIR, SI, SIR, SIRS, SIS, ContinuousSIR, ContinuousSIS, Model
from gpusw._parameters import (
    Campaign,
    exponential,
    fixed,
    gamma,
    lognormal,
    per_edge,
    per_node,
    schedule,
)
from gpusw._progress import progress_bar
from gpusw._span import Span
from gpusw._study import RECORDS, Study
from gpusw.engines import select_engine
from gpusw.errors import GpuswError
from gpusw.network import Network
from gpusw.results import Ensemble

__all__ = [
    "SEIR",
    "SI",
    "SIR",
    "SIRS",
    "SIS",
    "Campaign",
    "ContinuousSIR",
    "ContinuousSIS",
    "exponential",
    "fixed",
    "gamma",
    "lognormal",
    "per_edge",
    "per_node",
    "schedule",
    "simulate",
]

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
    campaign: Campaign | None = None,
    record: str = "summary",
    max_steps: int | None = None,
    max_time: float | None = None,
    times: Sequence[float] | None = None,
    replicates_per_network: int | None = None,
    first_replicate: int = 0,
    device: str | torch.device = "auto",
    engine: str = "auto",
    threads: int | None = None,
    batch_size: int | None = None,
    progress: bool = False,
) -> Ensemble:
    """Run independent outbreaks of one model.

    Replicate i depends on the seed, i, the network, the model, the picks and the limit, and on no
    other argument.

    Parameters
    ----------
    net
        A network, a NetworkX or igraph graph, or a recipe, which is built from `seed`.
    model
        `SI`, `SIR`, `SIS`, `SEIR`, `SIRS`, `ContinuousSIR` or `ContinuousSIS`.
    replicates
        How many outbreaks to run.
    seed
        From 0 to 2**64 - 1. If left out, one is drawn and kept in the result.
    sources, immune
        Who is infectious at step 0, and who can never be infected: labels, or a `gpusw.pick`.
    campaign
        Immunisation during the outbreak.
    record
        "size" gives final sizes, by the fastest route. "summary" adds durations, peaks and mean
        curves. "curves" adds the counts of every replicate at every step. "history" adds when each
        node was infected and by whom, in models where that happens at most once.
    max_steps, max_time
        Cut runs off, in discrete and in continuous time. `Ensemble.finished` says which had ended.
    times
        In continuous time, when the curves are read, from 0 up. By default, 100 equal steps up to
        `max_time`; without that, steps of a tenth of the mean infectious period.
    replicates_per_network
        With a recipe, run replicate i on network ``i // replicates_per_network`` of the seed.
        Standard errors then count networks, not replicates, as independent.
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
    if not isinstance(campaign, Campaign | None):
        raise GpuswError(f"campaign must be a sir.Campaign, got {_checks.show(campaign)}")
    _checks.choice("record", record, RECORDS)
    span = Span.of(net, replicates, first_replicate, replicates_per_network, batch_size, seed)
    if isinstance(model, ContinuousSIS):
        if str(device).startswith("cuda") or engine not in ("auto", "numba"):
            raise GpuswError(
                "ContinuousSIS runs event by event on the CPU; use device and engine auto"
            )
        engine = "numba"
    runner, net = select_engine(engine, device, threads), span.first_network
    study = Study(
        model,
        runner,
        span,
        sources=pick._as_pick(sources, "sources", net),
        immune=pick._as_pick(() if immune is None else immune, "immune", net),
        campaign=campaign,
        record=record,
        limits=(max_steps, max_time, times),
    )
    batches = study.run()
    with (
        progress_bar(progress, span.replicates, "replicates") as advance,
        contextlib.closing(batches),
    ):
        for count in batches:
            advance(count)

    provenance = {
        **span.describe(),
        "model": model._describe(),
        **study.describe(),
        "record": record,
        "network": _provenance.of_network(net),
        "device": str(runner.device),
        "engine": runner.name,
        "versions": _provenance.versions(),
    }
    collector = study.collector
    return Ensemble._build(provenance, collector.fields, collector.curve_sums(), collector.curves())
