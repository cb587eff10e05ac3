"""Settle who starts infectious, who starts immune, and who is next for a dose."""

import threading

import numpy as np

from gpusw import rng
from gpusw._checks import plural, show
from gpusw._choosing import ANY, PAIRS, Pool, Scratch, draw_one, draw_picks
from gpusw._topology import Indices
from gpusw.engines.protocol import Picked
from gpusw.errors import GpuswError
from gpusw.network import Network
from gpusw.pick import Pick

_NOBODY = Pool(ANY, 0, 0)


def _resolve(pick: Pick, net: Network, role: str) -> tuple[Indices, Pool]:
    """The positions that all replicates share, and the pool that each draws from."""
    found = pick._candidates(net, role)
    if not isinstance(found, Pool):
        return found, _NOBODY
    count = pick._count(net.num_nodes)
    if role == "campaign":
        count = found.size if count is None else min(count, found.size)
    return _NOBODY.first, found if count is None else found._replace(count=count)


class Starts:
    """Lists are settled first, then immune picks, then source picks, skipping taken nodes."""

    def __init__(
        self, net: Network, sources: Pick, immune: Pick, seed: int, campaign: Pick | None = None
    ) -> None:
        resolved = _resolve(immune, net, "immune"), _resolve(sources, net, "sources")
        self.immune, self.sources = (
            np.unique(nodes) if len(nodes) else nodes for nodes, _ in resolved
        )
        pools = tuple(pool for _, pool in resolved)
        if len(self.immune) and len(both := np.intersect1d(self.sources, self.immune)):
            label = show(net.labels[both[0]])
            raise GpuswError(f"node {label} is both a source and immune; remove it from one list")
        self.num_immune = len(self.immune) + pools[0].count
        self.num_sources = len(self.sources) + pools[1].count
        if self.num_sources == 0:
            raise GpuswError("sources is empty; name at least one node")
        if self.num_sources + self.num_immune > (n := net.num_nodes):
            raise GpuswError(
                f"{plural(self.num_sources, 'source')} and {plural(self.num_immune, 'immune node')}"
                f" do not fit in a network of {plural(n, 'node')}; ask for fewer"
            )
        self._listed, queues = _NOBODY.first, [_NOBODY, _NOBODY]
        if campaign is not None:
            self._listed, queues[0] = _resolve(campaign, net, "campaign")
            if queues[0].kind == PAIRS and campaign._count(n) is None:
                queues[1] = Pool(ANY, n, n)
        self._picks, self._pools, self._queues = (immune, sources), pools, tuple(queues)
        entries = len(self._listed) + sum(pool.count for pool in queues)
        self.picks_per_replicate = sum(pool.count for pool in pools) + 2 * entries
        self._size, self._local = n, threading.local()
        purposes = (
            rng.Purpose.IMMUNE,
            rng.Purpose.SOURCES,
            rng.Purpose.CAMPAIGN,
            rng.Purpose.FALLBACK,
        )
        self._roots = rng._root(seed, purposes, 2)

    def _scratch(self, blocked: bool) -> Scratch:
        if blocked not in (kept := vars(self._local).setdefault("scratch", {})):
            taken = np.zeros(self._size, bool)
            taken[self.sources] = taken[self.immune] = blocked
            size = max(pool.size for pool in self._pools + self._queues)
            kept[blocked] = Scratch(taken, *np.zeros((2, size), np.int32))
        return kept[blocked]

    def pick(self, first: int, count: int) -> Picked:
        immune, sources = picks = tuple(
            np.empty((count, p.count, 1), np.int32) for p in self._pools
        )
        if self._pools[1][:2] == (ANY, 1) and self.num_immune == 0:
            draw_one(self._roots[1], first, self._size, sources[:, 0])
        elif sources.size or immune.size:
            short = draw_picks(self._pools, self._roots, first, picks, self._scratch(True))
            if short >= 0:
                role = ("immune", "sources")[short]
                raise GpuswError(
                    f"{role}: {self._picks[short]} runs out of free candidates; ask for fewer"
                )
        if not (len(self._listed) or any(pool.count for pool in self._queues)):
            return Picked(sources[:, :, 0], immune[:, :, 0], np.empty((count, 0, 2), np.int32))
        queues = tuple(np.empty((count, pool.count, 2), np.int32) for pool in self._queues)
        if queues[0].size or queues[1].size:
            draw_picks(self._queues, self._roots[2:], first, queues, self._scratch(False))
        listed = np.broadcast_to(self._listed[:, None], (count, len(self._listed), 2))
        return Picked(
            sources[:, :, 0], immune[:, :, 0], np.ascontiguousarray(np.hstack((listed, *queues)))
        )
