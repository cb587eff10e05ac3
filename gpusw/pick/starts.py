"""Settle the rules for sources, immune nodes and doses into the plain starts of a plan."""

import numpy as np

from gpusw._support import checks
from gpusw._support.checks import plural, show
from gpusw.engines.shuffles import ANY, PAIRS, Pool
from gpusw.engines.starts import Group, Starts
from gpusw.errors import GpuswError
from gpusw.network.core import Network
from gpusw.pick.choosing import CANDIDATES
from gpusw.pick.rules import Rule


def _group(rule: Rule | None, net: Network, role: str) -> Group:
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


def settle_starts(
    net: Network, *, sources: Rule, immune: Rule | None = None, campaign: Rule | None = None
) -> Starts:
    n = net.num_nodes
    protected = _group(immune, net, "immune")
    infected = _group(sources, net, "sources")
    if len(protected.shared) and len(both := np.intersect1d(infected.shared, protected.shared)):
        label = show(net.labels[both[0]])
        raise GpuswError(f"node {label} is both a source and immune; remove it from one list")
    if infected.size == 0:
        raise GpuswError("sources is empty; name at least one node")
    if infected.size + protected.size > n:
        raise GpuswError(
            f"{plural(infected.size, 'source')} and {plural(protected.size, 'immune node')}"
            f" do not fit in a network of {plural(n, 'node')}; ask for fewer"
        )
    queue = _group(campaign, net, "campaign")
    fallback = Group()
    if campaign is not None and queue.pool.kind == PAIRS and campaign.count(n) is None:
        fallback = Group(pool=Pool(ANY, count=n, size=n))
    return Starts(nodes=n, sources=infected, immune=protected, queue=queue, fallback=fallback)
