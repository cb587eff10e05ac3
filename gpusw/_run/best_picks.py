"""Settle `pick.best`, which takes samples of the request's own outbreaks."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpusw._run import greedy
from gpusw._run.plans import plan_on
from gpusw._run.request import Limits, Request
from gpusw.engines import select_engine
from gpusw.engines.plan import Plan
from gpusw.errors import GpuswError
from gpusw.models.methods import passage_problem
from gpusw.network.core import Network
from gpusw.network.values import Keyed
from gpusw.pick.rules import Rule, as_rule, random, rule_of


def _is_best(rule: Rule | None) -> bool:
    return rule is not None and rule.settings["pick"] == "best" and rule.given is None


def has_best(request: Request) -> bool:
    dosed = (each.rule for each in request.dosings)
    return any(map(_is_best, (request.sources, request.immune, *dosed)))


def live_edge_plan(request: Request, net: Network) -> Plan:
    """For whole outbreaks by first passage, with no campaign, and a vaccine that never fails."""
    table = request.table
    problem = "contacts come at set times" if table.timed else passage_problem(table)
    if problem:
        raise GpuswError(
            f"reading all nodes' outbreaks from one sample draws each wait once, but {problem}; "
            "use a model that the passage method serves"
        )
    if request.initial and request.initial.states is not None:
        raise GpuswError("the best nodes cannot be chosen for given states; give initial as picks")
    plain = replace(
        request,
        method="passage",
        record="size",
        limits=Limits(),
        people=request.people._replace(efficacy=1.0, leaky=False),
        dosings=(),
        risk=False,
        grouping=None,
        drawn=None,
    )
    return plan_on(plain, net)


def choose(
    request: Request,
    net: Network,
    role: str,
    rule: Rule,
    candidates: Any = None,
    advance: greedy.Advance = lambda done: None,
) -> greedy.Chosen:
    """Other picks that are still to be chosen count as a random source, and as nobody."""
    is_source = role == "sources"
    sources = rule_of(random(1)) if is_source or _is_best(request.sources) else request.sources
    immune = as_rule((), "immune", net) if _is_best(request.immune) else request.immune
    plan = live_edge_plan(replace(request, sources=sources, immune=immune), net)
    engine = select_engine("numba", "cpu", request.threads)
    candidates = np.ones(net.num_nodes, bool) if candidates is None else candidates
    chooser = greedy.best_sources if is_source else greedy.best_immune
    count = rule.count(net.num_nodes) or 0
    return chooser(plan, engine, count, candidates, rule.settings.get("samples"), advance)


def with_best(request: Request, net: Network) -> Request:
    """With the places of each `pick.best`."""
    if not has_best(request):
        return request

    if request.settled.rows:
        raise GpuswError(
            "the best nodes depend on the parameters; give each as one number, or choose the nodes "
            "first, with influence"
        )

    def settled(role: str, rule: Rule) -> Rule:
        return Rule(rule.settings, Keyed(choose(request, net, role, rule).nodes))

    if _is_best(request.immune):
        request = replace(request, immune=settled("immune", request.immune))
    if request.sources and _is_best(request.sources):
        request = replace(request, sources=settled("sources", request.sources))
    dosings = tuple(
        each._replace(rule=settled("campaign", each.rule)) if _is_best(each.rule) else each
        for each in request.dosings
    )
    return replace(request, dosings=dosings)
