"""Turn a request into plans. Nothing below this looks at a model, a pick or a `Network`."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpusw import rng
from gpusw._run.request import RECORDS, Request
from gpusw._support import stream
from gpusw.engines.plan import CERTAIN, MAX_STEPS, Plan, Steps, Waits
from gpusw.engines.starts import Group, Placing, Starts
from gpusw.models.laws import general_law, special_law
from gpusw.models.layers import by_layers, folded
from gpusw.models.parameters import Varying
from gpusw.models.people import by_node, with_traits
from gpusw.models.scheme import numbered
from gpusw.models.table import Table
from gpusw.models.timed import meetings_of
from gpusw.network.core import Network, parts_of, topology_of
from gpusw.pick.starts import group_of, require_room, settle_starts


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


def _special_law(request: Request, table: Table) -> Any:
    """That of a built-in model, if there is one and its routes can serve the request."""
    if request.in_full or request.initial or request.risk or request.grouping or request.tuning:
        return None
    law = special_law(table, request.method, request.limits.last_step)
    if isinstance(law, Steps) and (dosing := request.dosing):
        law = replace(law, doses=dosing.doses_per_step, delay=dosing.delay)
    if request.record == "size" and isinstance(law, Steps):
        return _simplest(law)
    if request.record == "size" and isinstance(law, Waits) and _only_reach_matters(law):
        return Steps(infect=CERTAIN, recover=CERTAIN)
    return None if request.record == "history" and request.table.has_cycle else law


def _placing(request: Request, net: Network, starts: Starts) -> Placing:
    names, initial = request.compartments, request.initial
    picks = initial.picks if initial else {}
    others = {name: group_of(rule, net, f"initial {name!r}") for name, rule in picks.items()}
    if others:
        nouns = {f"initial {name!r} node": group for name, group in others.items()}
        require_room(net, {"source": starts.sources, "immune node": starts.immune} | nouns)
    return Placing(
        source=names.index(request.table.source),
        immune=len(names) - 1,
        others=tuple((names.index(name), group) for name, group in others.items()),
        given=initial.states if initial else None,
        first=request.span.first,
    )


def _vaccinees(request: Request, net: Network) -> Group:
    """Those whose vaccine may fail."""
    vaccinees = group_of(request.immune if request.people.may_fail else None, net, "immune")
    require_room(net, {"vaccinee": vaccinees})
    return vaccinees


def _weighted(request: Request, net: Network, vaccinees: Group) -> tuple[Table, Group]:
    """The table with all that is the same in each replicate, and the vaccinees that are left."""
    people, susceptibility = request.people, request.people.susceptibility
    if people.leaky and len(vaccinees.shared):
        susceptibility = Varying("per_node", by_node(susceptibility, net.num_nodes))
        susceptibility.values[vaccinees.shared] *= 1 - people.efficacy
        vaccinees = Group()
    table = with_traits(by_layers(request.table, net), net, people.infectiousness, susceptibility)
    if request.tuning:  # Each layer may have a dial.
        return table, vaccinees
    return folded(table, net, leaks=people.leaky and vaccinees.size > 0), vaccinees


def _in_general(request: Request, net: Network, plan: Plan, table: Table, vaccinees: Group) -> Plan:
    """The plan under the law that serves any table."""
    people, dosing, tuning = request.people, request.dosing, request.tuning
    states = numbered(table, leak=1 - people.efficacy if people.leaky and vaccinees.size else None)
    law: Any
    if request.contacts:
        assert request.limits.grid is not None
        law = meetings_of(states, request.contacts, request.limits.grid.rounding)
        if request.initial and request.initial.times is not None:
            law = replace(law, given_starts=(request.span.first, request.initial.times))
    else:
        by_trials = "events" if table.continuous else "steps"
        method = by_trials if tuning else request.method
        law = general_law(states, method, request.limits.last_step)
    if dosing:
        law = replace(law, doses=dosing.doses_per_step, delay=dosing.delay)
    placing = replace(
        _placing(request, net, plan.starts),
        vaccinees=vaccinees,
        efficacy=rng.threshold(people.efficacy),
        twin=states.twin,
    )
    goes_on = placing.given is not None
    return replace(
        plan,
        law=law,
        starts=replace(plan.starts, placing=placing),
        seed=int(stream.draw_root(plan.seed, rng.Purpose.RESTART)) if goes_on else plan.seed,
        trials=tuning.trials(states, list(parts_of(net).layers)) if tuning else None,
        risk=request.risk,
        groups=request.grouping and request.grouping.groups,
    )


def plan_on(request: Request, net: Network) -> Plan:
    """For all of the request's replicates, as if they ran on this network."""
    span = request.span
    table, vaccinees = _weighted(request, net, _vaccinees(request, net))
    plan = Plan(
        topology=topology_of(net),
        law=None if vaccinees.size else _special_law(request, table),
        starts=settle_starts(
            net,
            sources=request.sources,
            immune=None if request.people.may_fail else request.immune,
            campaign=request.dosing and request.dosing.rule,
        ),
        seed=span.seed,
        first=span.first,
        stop=span.stop,
        detail=RECORDS[request.record],
        timed=request.record == "history",
        grid=request.limits.grid,
        batch_size=span.batch_size,
    )
    if plan.law is None:
        return _in_general(request, net, plan, table, vaccinees)
    if plan.timed and request.method == "passage":
        return replace(plan, as_table=_in_general(request, net, plan, table, vaccinees).law)
    return plan
