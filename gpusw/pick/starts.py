"""Settle the rules for sources, immune nodes and doses into the plain starts of a plan."""

import itertools
from collections.abc import Sequence

import numpy as np

from gpusw._support import checks
from gpusw._support.checks import plural, show
from gpusw.engines.shuffles import ANY, PAIRS, Pool
from gpusw.engines.starts import Group, Queue, Starts
from gpusw.errors import GpuswError
from gpusw.network.core import Network
from gpusw.pick.candidates import CANDIDATES
from gpusw.pick.rules import Rule


def group_of(rule: Rule | None, net: Network, role: str) -> Group:
    if rule is None:
        return Group()
    if rule.settings.get("fraction") and rule.count(net.num_nodes) == 0:
        cause = (
            f"{role}: a share of {rule.settings['fraction']:g} rounds to no node among "
            f"{net.num_nodes:,}; give a count, or a larger share"
        )
        if role == "sources":
            raise GpuswError(cause)
        checks.warn(cause)
    found = CANDIDATES[rule.settings["pick"]](rule, net, role)
    if not isinstance(found, Pool):  # A campaign's list is a queue, and keeps its order.
        return Group(shared=found if role == "campaign" or not len(found) else np.unique(found))
    count = rule.count(net.num_nodes)
    if role == "campaign":
        count = found.size if count is None else min(count, found.size)
    pool = found if count is None else found._replace(count=count)
    return Group(pool=pool, name=f"{role}: {rule}")


def require_room(net: Network, groups: dict[str, Group]) -> None:
    """The keys are nouns for one member, such as "source"."""
    for (noun, group), (other_noun, other) in itertools.combinations(groups.items(), 2):
        if len(other.shared) and len(both := np.intersect1d(group.shared, other.shared)):
            kinds = [f"a {each}".replace("a immune node", "immune") for each in (noun, other_noun)]
            raise GpuswError(
                f"node {show(net.labels[both[0]])} is both {' and '.join(kinds)}; remove it from "
                "one list"
            )
    if sum(group.size for group in groups.values()) > net.num_nodes:
        counts = " and ".join(plural(group.size, noun) for noun, group in groups.items())
        raise GpuswError(
            f"{counts} do not fit in a network of {plural(net.num_nodes, 'node')}; ask for fewer"
        )


def _queue(rule: Rule, net: Network) -> Queue:
    n, picks = net.num_nodes, group_of(rule, net, "campaign")
    runs_out = picks.pool.kind == PAIRS and rule.count(n) is None
    return Queue(picks, Group(pool=Pool(ANY, count=n, size=n)) if runs_out else Group())


def settle_starts(
    net: Network,
    *,
    sources: Rule | None,
    immune: Rule | None = None,
    campaigns: Sequence[Rule] = (),
) -> Starts:
    n = net.num_nodes
    protected = group_of(immune, net, "immune")
    infected = group_of(sources, net, "sources")
    if sources is not None and infected.size == 0:
        raise GpuswError("sources is empty; name at least one node")
    require_room(net, {"source": infected, "immune node": protected})
    queues = tuple(_queue(rule, net) for rule in campaigns)
    return Starts(nodes=n, sources=infected, immune=protected, queues=queues)
