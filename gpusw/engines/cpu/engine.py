"""Choose a route for a plan, and give each thread a worker of it."""

import math
from collections import Counter
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import torch

from gpusw._support import memory
from gpusw.engines.backlog import Share
from gpusw.engines.cpu.overlap import count_common
from gpusw.engines.cpu.routes.banded import Banded
from gpusw.engines.cpu.routes.blocks.route import BlockDiagonal, Blocks
from gpusw.engines.cpu.routes.contacts.routes import ContactLanes, ContactSparse
from gpusw.engines.cpu.routes.events.route import EventLists
from gpusw.engines.cpu.routes.live_edges.route import LiveEdges
from gpusw.engines.cpu.routes.masked.route import Flood, Masked
from gpusw.engines.cpu.routes.newman_ziff import NewmanZiffSweep
from gpusw.engines.cpu.routes.passage.flood import PassageFlood
from gpusw.engines.cpu.routes.passage.relax import Relax
from gpusw.engines.cpu.routes.passage.sparse import PassageSparse
from gpusw.engines.cpu.routes.slow_sparse import SlowSparse
from gpusw.engines.cpu.routes.sparse import Sparse
from gpusw.engines.cpu.routes.table.events import Events
from gpusw.engines.cpu.routes.table.lanes import TableLanes
from gpusw.engines.cpu.routes.table.next_reaction import NextReaction
from gpusw.engines.cpu.routes.table.passage import TableSearch
from gpusw.engines.cpu.routes.table.rejection import Rejection
from gpusw.engines.cpu.routes.table.skips import TableSkips
from gpusw.engines.cpu.routes.table.sparse_route import TableSparse
from gpusw.engines.cpu.shared.pool import MOST_PICKS, Pool, Runner
from gpusw.engines.cpu.shared.simd import LANES
from gpusw.engines.cpu.shared.sparse_first import SparseFirst, SparseWorker
from gpusw.engines.cpu.shared.worker import ThreadContext, Worker
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import Lowered, Plan
from gpusw.engines.protocol import Engine
from gpusw.network.topology import Indices, Topology


class Choice(NamedTuple):
    plan: Lowered
    route: type[Any]
    sparse_route: type[SparseWorker] | None = None  # Goes first.

    def footprint(self) -> int:
        """The bytes that one thread needs."""
        plan = self.plan
        picks = 4 * min(LANES * plan.starts.drawn, 8 * MOST_PICKS)
        return (
            self.route.footprint(plan)
            + (self.sparse_route.footprint(plan) if self.sparse_route else 0)
            + picks
        )

    def runner(self, context: ThreadContext) -> Runner:
        return (
            SparseFirst(context, self.sparse_route, self.route)
            if self.sparse_route
            else self.route(context)
        ).run_all


def _room_for(footprint: int, threads: int) -> int:
    """How many of the threads fit in memory."""
    if footprint * threads <= memory.SMALL:
        return threads
    return min(threads, int(0.8 * memory.free_bytes()) // footprint)


class NumbaEngine(Engine):
    name = "numba"
    # A sparse route comes after those with lanes, and goes first for them where that may pay.
    routes: tuple[type[Worker], ...] = (
        Flood,
        Banded,
        Masked,
        Blocks,
        Sparse,
        SlowSparse,
        BlockDiagonal,
        PassageFlood,
        Relax,
        PassageSparse,
        TableLanes,
        TableSparse,
        EventLists,
        TableSkips,
        TableSearch,
        NextReaction,
        Events,
        Rejection,
        ContactLanes,
        ContactSparse,
        LiveEdges,
        NewmanZiffSweep,
    )
    dense_above: int | None = None  # Overrides when a step sweeps; it changes no result.

    def __init__(self, threads: int) -> None:
        super().__init__(torch.device("cpu"), threads)
        self.work: Counter[str] = Counter()  # Steps, sweeps and spans, by kind.

    def choose(self, plan: Plan, wanted: str | None) -> Choice:
        """The wanted route if it serves the plan, or else the first that does and fits."""
        for lowered, routes in self.routes_for(plan) if wanted else ():
            for route in (each for each in routes if each.name == wanted):
                return Choice(lowered, route)
        lowered, routes = next(self.routes_for(plan))
        sparse_routes = (
            each for each in self.routes if issubclass(each, SparseWorker) and each.may_pay(lowered)
        )
        sparse_route = next(sparse_routes, None)
        for route in routes:
            choice = Choice(
                lowered,
                route,
                sparse_route=None if issubclass(route, SparseWorker) else sparse_route,
            )
            if _room_for(choice.footprint(), threads=1):
                return choice
        memory.require(
            choice.footprint(), "a batch of replicates", "free some or use a smaller network"
        )
        return choice

    def run_part(self, plan: Plan, route: str | None, share: Share) -> Generator[Outcome]:
        choice = self.choose(plan, route)
        plan = choice.plan
        batching = choice.route.batching(plan)
        tasks = math.ceil(plan.replicates / min(plan.batch_size or batching.grain, batching.grain))
        threads = max(_room_for(choice.footprint(), min(self.threads, tasks)), 1)
        cancel = np.zeros(1, np.int64)
        contexts = [
            ThreadContext(plan=plan, cancel=cancel, dense_above=self.dense_above)
            for _ in range(threads)
        ]
        yield from Pool(
            plan, batching, [choice.runner(context) for context in contexts], cancel
        ).batches(share)
        for context in contexts:
            self.ran += context.ran
            self.work += context.work

    def common_neighbours(self, topology: Topology) -> Indices:
        arcs, n = topology.outgoing, topology.num_nodes
        common = np.empty(topology.num_edges, np.int32)
        cuts = np.searchsorted(arcs.start, np.arange(0, len(arcs.edge), 1 << 19)).tolist()

        def count(first: int, stop: int) -> None:
            count_common(arcs, first, stop, np.zeros(n, np.uint8), common)

        with ThreadPoolExecutor(self.threads, "gpusw") as pool:
            list(pool.map(count, cuts, [*cuts[1:], n]))
        return common
