"""Turn a request into plans. Nothing below this looks at a model, a pick or a `Network`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpusw._generate.recipes import side_by_side
from gpusw._run.request import RECORDS, Request
from gpusw.engines.plan import CERTAIN, MAX_STEPS, Plan, Rates, SideBySide, Steps, Waits
from gpusw.engines.protocol import Engine
from gpusw.errors import GpuswError
from gpusw.models.laws import law_of
from gpusw.network.core import Network, topology_of
from gpusw.pick.starts import settle_starts

# With few replicates on each of many small networks, a plan for each would be all overhead.
_FEW_REPLICATES = 32
_SIDE_BY_SIDE = 200_000  # Nodes and edges of the networks that go to an engine together.


def _simplest(law: Steps) -> Steps:
    """The simplest law that gives every replicate the same final size."""
    tables = law.by_edge, law.by_step, law.by_node
    if law.max_steps < MAX_STEPS or law.doses or any(table is not None for table in tables):
        return law
    if law.recover == 0:  # Every edge that can transmit does so in the end.
        return Steps(infect=CERTAIN if law.infect else 0, recover=CERTAIN)
    return Steps(infect=law.infect, recover=CERTAIN) if law.single_try else law


def _only_reach_matters(law: Waits) -> bool:
    """Nobody recovers, so every edge transmits in the end."""
    endless = law.max_steps == MAX_STEPS and np.isinf(law.period_scale).all()
    return bool(endless and np.isfinite(law.wait_scale).all())


def plan_on(request: Request, net: Network) -> Plan:
    """For all of the request's replicates, as if they ran on this network."""
    span, dosing = request.span, request.dosing
    law = law_of(request.table, request.method, request.limits.max_steps)
    if isinstance(law, Steps) and dosing:
        law = replace(law, doses=dosing.doses_per_step, delay=dosing.delay)
    if isinstance(law, Steps) and request.record == "size":
        law = _simplest(law)
    if isinstance(law, Waits) and request.record == "size" and _only_reach_matters(law):
        law = Steps(infect=CERTAIN, recover=CERTAIN)
    reinfects = law.reinfects if isinstance(law, Steps) else isinstance(law, Rates)
    if request.record == "history" and reinfects:
        raise GpuswError("a history needs a model that infects a node at most once; record curves")
    return Plan(
        topology=topology_of(net),
        law=law,
        starts=settle_starts(
            net, sources=request.sources, immune=request.immune, campaign=dosing and dosing.rule
        ),
        seed=span.seed,
        first=span.first,
        stop=span.stop,
        detail=RECORDS[request.record],
        timed=request.record == "history",
        grid=request.limits.grid,
        batch_size=span.batch_size,
    )


def _one_at_a_time(request: Request, plan: Plan) -> Iterator[Plan]:
    sizes = plan.starts.sources.size, plan.starts.immune.size
    for net, first, stop in request.span.networks():
        own = plan if first == plan.first else plan_on(request, net)
        if (own.starts.sources.size, own.starts.immune.size) != sizes:
            raise GpuswError("the picks take more nodes on some networks; give them a count")
        yield replace(own, first=first, stop=stop)


def _side_by_side(request: Request, plan: Plan, each: int, together: int) -> Iterator[Plan]:
    end = (plan.stop - 1) // each + 1
    for index in range(plan.first // each, end, together):
        indices = range(index, min(index + together, end))
        yield replace(
            plan,
            topology=side_by_side(request.span.subject, plan.seed, indices, plan.nodes),
            first=max(plan.first, indices.start * each),
            stop=min(plan.stop, indices.stop * each),
        )


def over_networks(request: Request, plan: Plan, engine: Engine) -> Iterator[Plan]:
    """The plan itself; or, for an ensemble of networks, its parts in order."""
    if not (each := request.span.each):
        return iter([plan])
    together = _SIDE_BY_SIDE // (plan.nodes + plan.topology.num_edges)
    same_starts = not (request.sources.reads_network or request.immune.reads_network)
    joint = replace(plan, side_by_side=SideBySide(replicates_each=each))
    if each <= _FEW_REPLICATES and together > 1 and same_starts and engine.serves(joint):
        return _side_by_side(request, joint, each, together)
    return _one_at_a_time(request, plan)
