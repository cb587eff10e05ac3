"""The best sources, and the best nodes to immunise."""

import functools
from collections.abc import Iterable
from typing import Any

from gpusw import pick, sir
from gpusw._run.best_picks import choose
from gpusw._run.request import Request
from gpusw._support import checks
from gpusw._support.parameter_docs import documented
from gpusw._support.progress import progress_bar
from gpusw.influence.options import candidates_of, request_of
from gpusw.models.base import Model
from gpusw.pick.rules import Pick, Rule, rule_of
from gpusw.pick.starts import group_of
from gpusw.process.table import Table
from gpusw.results.choice import Choice

_ONE_AT_RANDOM = pick.random(1)


def _guarantee(role: str, table: Table) -> str:
    if role == "immune":
        return "no guarantee: nodes that block a way only together can be missed"
    name = table.by_contact[0].target
    while name != table.source and len(moves := table.spontaneous(name)) == 1:
        if name in table.infectious:
            break
        name = moves[0].target
    if name != table.source:
        return "no guarantee: they were chosen as if sources took the way of any new case"
    return "in its samples, it reaches at least 63% (1 - 1/e) of what the best set would"


def _choice(
    request: Request,
    model: Model,
    role: str,
    rule: Rule,
    candidates: Any,
    progress: bool,
    options: dict[str, Any],
) -> Choice:
    net, span = request.span.first_network, request.span
    count = checks.integer("count", rule.count(net.num_nodes), 1)
    with progress_bar(progress, count, "nodes") as advance:
        chosen = choose(request, net, role, rule, candidates_of(candidates, net), advance)
    labels = tuple(net.labels[node] for node in chosen.nodes)
    options = options | {"replicates": span.replicates, "seed": span.seed, "record": "size"}
    if not (type(model) is sir.SIR and model.recover == 1):  # One step is drawn once as it is.
        options["method"] = "passage"
    ours: Any = chosen.nodes.tolist()
    others: Any = pick.random(count)
    if role == "immune":
        others = Pick(request.immune)
        ours += group_of(request.immune, net, role).shared.tolist()
    run: Any = functools.partial(sir.simulate, net, model, device="cpu")
    sizes = [
        run(**options | {role: nodes}).mean()
        for nodes in (
            Pick(Rule({"pick": "labels", "labels": [net.labels[i] for i in ours]})),
            others,
        )
    ]
    return Choice(
        _rule=Rule({"pick": "labels", "labels": list(labels)}),
        network=net,
        role=role,
        labels=labels,
        size=sizes[0],
        baseline=sizes[1],
        gains=tuple(chosen.gains.tolist()),
        guarantee=_guarantee(role, request.table),
        samples=chosen.samples,
        seed=span.seed,
    )


@documented
def best_sources(
    net: Any,
    model: Model,
    count: int,
    *,
    candidates: Pick | Iterable[Any] | None = None,
    samples: int | None = None,
    replicates: int = 5000,
    seed: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Choice:
    """The sources whose joint outbreak is largest, chosen greedily on samples of the open arcs.

    In those samples they reach at least 1 - 1/e of what the best set would (Kempe, Kleinberg and
    Tardos, KDD 2003). The samples' own error falls with the root of their number.

    Parameters
    ----------
    candidates
        Labels, a mask, or a pick such as `where` or `by_degree`; by default, all nodes.
    samples
        For the choice; by default from 200 to 50,000, and fewer on larger networks.
    replicates
        New ones, for `Choice.size`.
    net, model, seed, progress, options
        As for `expected_sizes`.

    Examples
    --------
    >>> from gpusw import Network
    >>> net = Network.from_edges([("a", "b"), ("a", "c"), ("d", "e")], directed=True)
    >>> found = best_sources(net, sir.SIR(1.0), 2, seed=1)
    >>> found.labels, found.size.mean
    (('a', 'd'), 5.0)
    """
    request = request_of(net, model, checks.seed(seed), options, replicates=replicates)
    rule = rule_of(pick.best(checks.integer("count", count, 1), samples=samples))
    return _choice(request, model, "sources", rule, candidates, progress, options)


@documented
def best_immune(
    net: Any,
    model: Model,
    count: int,
    *,
    sources: Pick | Iterable[Any] = _ONE_AT_RANDOM,
    candidates: Pick | Iterable[Any] | None = None,
    samples: int | None = None,
    replicates: int = 5000,
    seed: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Choice:
    """The nodes whose immunity leaves the fewest cases, chosen one at a time.

    A node spares those that only it passes the infection to, which the dominators of each sampled
    outbreak give for all nodes at once. There is no guarantee: two nodes may block a path together
    that neither blocks alone.

    Parameters
    ----------
    sources
        As for `sir.simulate`. Listed ones are never chosen.
    samples
        For each node that is chosen; by default from 200 to 50,000, and fewer for large outbreaks.
    net, model, candidates, replicates, seed, progress, options
        As for `best_sources`.

    Examples
    --------
    >>> from gpusw import Network
    >>> net = Network.from_edges([("a", "b"), ("b", "c"), ("c", "d"), ("a", "e")])
    >>> best_immune(net, sir.SIR(0.9), 1, sources=["a"], seed=1).labels
    ('b',)
    """
    own = {"replicates": replicates, "sources": sources}
    request = request_of(net, model, checks.seed(seed), options, **own)
    rule = rule_of(pick.best(checks.integer("count", count, 1), samples=samples))
    options["sources"] = Pick(request.sources)  # type: ignore[arg-type]
    return _choice(request, model, "immune", rule, candidates, progress, options)
