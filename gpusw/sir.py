"""The epidemic models, and `simulate`, which runs ensembles of them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gpusw import graphs, pick
from gpusw._run.call import Call
from gpusw._run.options import A_THOUSAND, ONE_AT_RANDOM, ONE_PASS, Options
from gpusw._support import checks
from gpusw._support.devices import Devices
from gpusw.models.base import Model
from gpusw.models.builtin import SEIR, SI, SIR, SIRS, SIS, ContactSIR, ContinuousSIR, ContinuousSIS
from gpusw.models.custom import Compartments, ContinuousCompartments
from gpusw.models.parameters import (
    branch,
    by_group,
    by_layer,
    exponential,
    fixed,
    gamma,
    lognormal,
    parameter,
    per_edge,
    per_node,
    profile,
    schedule,
    switch,
    weibull,
)
from gpusw.models.vaccines import Campaign, Vaccine
from gpusw.network.contacts import Contacts
from gpusw.network.core import Network
from gpusw.results.ensemble import Ensemble
from gpusw.results.replicates import result

__all__ = [
    "SEIR",
    "SI",
    "SIR",
    "SIRS",
    "SIS",
    "Campaign",
    "Compartments",
    "ContactSIR",
    "ContinuousCompartments",
    "ContinuousSIR",
    "ContinuousSIS",
    "Vaccine",
    "branch",
    "by_group",
    "by_layer",
    "exponential",
    "fixed",
    "gamma",
    "lognormal",
    "parameter",
    "per_edge",
    "per_node",
    "profile",
    "schedule",
    "simulate",
    "switch",
    "weibull",
]


@checks.keywords
def simulate(
    net: Network | Contacts | graphs.Recipe,
    model: Model,
    *,
    replicates: int = A_THOUSAND,
    seed: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    sources: pick.Pick | Iterable[Any] = ONE_AT_RANDOM,
    immune: pick.Pick | Vaccine | Iterable[Any] | None = None,
    initial: Any = None,
    susceptibility: Any = 1.0,
    infectiousness: Any = 1.0,
    campaign: Campaign | Sequence[Campaign] | None = None,
    record: str = "summary",
    risk: bool = False,
    groups: Any = None,
    method: str | None = None,
    max_steps: int | None = None,
    max_time: float | None = None,
    times: Sequence[float] | None = None,
    start: Any = None,
    loops: int = ONE_PASS,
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
        A network, a NetworkX or igraph graph, or a recipe, which is built from `seed`. For
        `ContactSIR`, `gpusw.Contacts`.
    model
        `SI`, `SIR`, `SIS`, `SEIR`, `SIRS`, `ContinuousSIR` or `ContinuousSIS`; or your own
        `Compartments` or `ContinuousCompartments`.
    replicates
        How many outbreaks to run. By default, as many as `parameters` or `initial` have rows for.
    seed
        From 0 to 2**64 - 1. If left out, one is drawn and kept in the result.
    parameters
        For each name, a number or one for each replicate. The names are those of `parameter`; or
        as in "infect", "I -> R", "infect:home" and "infect:factor"; or "efficacy". Row i is the
        call with those numbers for replicate i alone.
    sources, immune
        Who is infectious at step 0, and who can never be infected: labels, or a `gpusw.pick`.
        `immune` may also be a `Vaccine`.
    initial
        Labels or a pick for each compartment, as in ``{"E": pick.random(5)}``; or the result of
        `Ensemble.states_at`, to go on from there: in the states' own network if `net` is their
        recipe, and on contacts from their time, with their `loops`. With it, there are only the
        `sources` that you give.
    susceptibility, infectiousness
        They multiply the chance or rate of each infection, for the node that may catch it and for
        the one that may pass it on: a number, `per_node` or `by_group`. A distribution such as
        ``gamma(1, 0.16)`` is drawn for each node and replicate, and multiplies the hazard.
    campaign
        Doses during the outbreak: a `Campaign`, or a list of them.
    record
        "size" gives final sizes, by the fastest route. "summary" adds durations, peaks and mean
        curves. "curves" adds the counts of every replicate at every step. "history" adds every
        move, and who caused it.
    risk
        Also count how often each node is a case, in memory that does not grow with the replicates.
    groups
        The name of a node attribute, or a group for each node: see `Ensemble.by_group`.
    method
        All have the same law, and each has random numbers of its own. "auto" takes the fastest,
        and the provenance says which. "steps" tosses a coin for each edge and step. "events" goes
        from one transmission to the next. "passage" draws each wait once, where a node is infected
        at most once. "rejection" is for plain rates in continuous time. By default, a call in
        steps takes "steps", unless it has parameters or needs more; then it takes "auto". In
        continuous time the default is "passage" if it serves, or else "events".
    max_steps, max_time
        Cut runs off, in discrete and in continuous time. `Ensemble.finished` says which had ended.
    times
        In continuous time, when the curves are read, from 0 up. By default, 100 equal steps up to
        `max_time`; without that, steps of a tenth of the mean infectious period.
    start, loops
        On contacts: when the sources begin to act, and how often the record is passed through.
        `start` is a time, "random" for a uniform one in each replicate, or by default the first
        contact's. `max_time`, `times` and all times in the result count from it.
    replicates_per_network
        With a recipe, run replicate i on network ``i // replicates_per_network`` of the seed.
        Standard errors then count networks, not replicates, as independent.
    first_replicate
        The number of the first replicate, to extend or split an ensemble.
    device, engine
        With "auto" the CPU starts, and any CUDA cards join a long job. "cuda" is a card alone, and
        several share the replicates: ``device=["cuda:0", "cuda:1"]``, or "all".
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
    options = Options(
        replicates=replicates,
        seed=seed,
        parameters=parameters,
        sources=sources,
        immune=immune,
        initial=initial,
        susceptibility=susceptibility,
        infectiousness=infectiousness,
        campaign=campaign,
        record=record,
        risk=risk,
        groups=groups,
        method=method,
        max_steps=max_steps,
        max_time=max_time,
        times=times,
        start=start,
        loops=loops,
        replicates_per_network=replicates_per_network,
        first_replicate=first_replicate,
        device=device,
        engine=engine,
        threads=threads,
        batch_size=batch_size,
        progress=progress,
    )
    return result(Ensemble, Call.of(net, model, options)())


def prepare(net: Any, model: Model, **options: Any) -> Call:
    """The checked call that `simulate` would make, for the estimators that build on it."""
    checks.require_known(options, vars(Options()))
    return Call.of(net, model, Options(**options))
