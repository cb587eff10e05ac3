"""The epidemic models, and `simulate`, which runs ensembles of them."""

import contextlib
from collections.abc import Iterable, Sequence
from typing import Any

from gpusw import graphs, pick
from gpusw._run.collecting import Collector
from gpusw._run.planning import over_networks, plan_on
from gpusw._run.request import Request
from gpusw._run.running import batches
from gpusw._run.span import Span
from gpusw._support import checks
from gpusw._support.devices import Devices
from gpusw._support.progress import progress_bar
from gpusw.engines import select_engine
from gpusw.models.builtin import SEIR, SI, SIR, SIRS, SIS, ContinuousSIR, ContinuousSIS, Model
from gpusw.models.parameters import (
    Campaign,
    exponential,
    fixed,
    gamma,
    lognormal,
    per_edge,
    per_node,
    schedule,
)
from gpusw.network.core import Network
from gpusw.results.ensemble import Ensemble
from gpusw.results.provenance import describe_network, versions
from gpusw.results.replicates import result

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


@checks.keywords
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
    method: str | None = None,
    max_steps: int | None = None,
    max_time: float | None = None,
    times: Sequence[float] | None = None,
    replicates_per_network: int | None = None,
    first_replicate: int = 0,
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
    batch_size: int | None = None,
    progress: bool = False,
) -> Ensemble:
    """Run independent outbreaks of one model.

    Replicate i depends on the seed, i, the network, the model, the method, the picks and the limit,
    and on no other argument.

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
    method
        "passage" draws each period and each edge's wait once, in place of a coin in every step. It
        has the same law as the default, "steps", but other random numbers, and is much faster when
        recovery is slow. It serves `SI`, `SIR` and `SEIR`, without schedules or campaigns.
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
        "auto" takes CUDA if there is one, and the fastest engine for the device. Several cards
        share the replicates: ``device=["cuda:0", "cuda:1"]``, or "all".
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
    span = Span.of(
        net,
        replicates=replicates,
        first=first_replicate,
        each=replicates_per_network,
        batch_size=batch_size,
        seed=seed,
    )
    request = Request.of(
        span,
        model,
        sources=sources,
        immune=immune,
        campaign=campaign,
        record=record,
        method=method,
        max_steps=max_steps,
        max_time=max_time,
        times=times,
    )
    plan = plan_on(request, span.first_network)
    runner = select_engine(engine, device, threads, plan)
    collector = Collector(plan, request.table.compartments)
    with progress_bar(progress, span.replicates, "replicates") as advance:
        for part in over_networks(request, plan, runner):
            with contextlib.closing(batches(runner, part)) as done:
                for batch in done:
                    advance(collector.add(part, batch))
    provenance = request.describe() | {
        "network": describe_network(span.first_network),
        "device": runner.place,
        "engine": runner.name,
        "versions": versions(),
    }
    return result(Ensemble, collector.finish(provenance))
