"""An ensemble of networks as plans: one for each network, or for many side by side."""

from collections.abc import Iterator
from dataclasses import replace

from gpusw._generate.recipes import side_by_side
from gpusw._run.best_picks import with_best
from gpusw._run.plans import plan_on
from gpusw._run.request import Request
from gpusw.engines.plan import Plan, SideBySide
from gpusw.engines.protocol import Engine
from gpusw.errors import GpuswError
from gpusw.network.core import topology_of

# With few replicates on each of many small networks, a plan for each would be all overhead.
_FEW_REPLICATES = 32
_SIDE_BY_SIDE = 200_000  # Nodes and edges of the networks that go to an engine together.


def _one_at_a_time(request: Request, plan: Plan, is_alike: bool) -> Iterator[Plan]:
    sizes = plan.starts.sources.size, plan.starts.immune.size
    for net, first, stop in request.span.networks():
        own = plan if is_alike or first == plan.first else plan_on(with_best(request, net), net)
        if (own.starts.sources.size, own.starts.immune.size) != sizes:
            raise GpuswError("the picks take more nodes on some networks; give them a count")
        yield replace(own, topology=topology_of(net), first=first, stop=stop)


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
    rules = [request.sources, request.immune, *(each.rule for each in request.dosings)]
    rules += request.initial.picks.values() if request.initial else ()
    # Whether the networks' plans differ in nothing but their edges.
    is_alike = not (any(rule and rule.reads_network for rule in rules) or request.people.describe())
    is_alike &= not (request.span.first_network.layers or request.span.first_network.attributes)
    is_alike &= not any("per_node" in move.varies_by for move in request.table.by_contact)
    joint = replace(plan, side_by_side=SideBySide(replicates_each=each))
    if each <= _FEW_REPLICATES and together > 1 and is_alike and engine.serves(joint):
        return _side_by_side(request, joint, each, together)
    return _one_at_a_time(request, plan, is_alike)
