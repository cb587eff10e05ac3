"""Feed batches to a pool of threads, each with a workspace of its own."""

import contextlib
import queue
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch

from gpusw import _memory, rng
from gpusw._topology import Indices, Topology
from gpusw.engines.cpu import banded, layout, masked
from gpusw.engines.cpu.layout import Graph, Plan
from gpusw.engines.cpu.overlap import count_common
from gpusw.engines.cpu.pool import in_threads
from gpusw.engines.cpu.relaxation import relax_in_threads
from gpusw.engines.cpu.simd import LANES
from gpusw.engines.cpu.workspace import Choice, Workspace
from gpusw.engines.protocol import CERTAIN, MAX_STEPS, Arrivals, Clocks, Detail, Job, Outcome

# Long enough to hide Python's share, short enough for a smooth progress bar.
_BATCH_SECONDS = 0.05
_MOST_PICKS = 1 << 22
_SMALL = 30_000  # Nodes and edges.
_indices: WeakKeyDictionary[Topology, dict[Any, Any]] = WeakKeyDictionary()


def _index(make: Callable[[Topology], Any], net: Topology) -> Any:
    """Made once for a network."""
    if make not in (made := _indices.setdefault(net, {})):
        made[make] = make(net)
    return made[make]


def _grain(choice: Choice, graph: Graph) -> int:
    """The replicates that are worth a task. On a large banded network, a word is."""
    return choice.width if graph.m > _SMALL else LANES


class NumbaEngine:
    name = "numba"
    device = torch.device("cpu")

    def __init__(
        self, threads: int, dense_above: int | None = None, route: str | None = None
    ) -> None:
        """The other arguments override the choice of routes, which never changes a result.

        `dense_above` is the frontier's cost at which a step sweeps. `route` is "solo", "banded",
        "masked" or "blocks", and holds for the jobs that can take it.
        """
        self.threads, self.dense_above, self.route = threads, dense_above, route
        self.routes: Counter[str] = Counter()  # Steps or sweeps; replicates, if solo or banded.
        self.visited = 0  # Spans of the banded route.

    def _plan(self, job: Job, graph: Graph, choice: Choice, nodes: int, each: int) -> Plan:
        rules, tables = job.rules, job.tables
        # Measured costs of a sweep, in arcs of a sparse step.
        sweep = graph.m + 3 * graph.n if choice.lanes == "blocks" else (graph.m + graph.n) // 3
        sweep = sweep if self.dense_above is None else self.dense_above
        return Plan(
            *rules,
            counted=sum(flag << row for row, flag in enumerate(rules.counted)),
            stamp_bits=rules.period.bit_length(),
            reinfects=rules.reinfects,
            single_try=rules.single_try,
            timed=job.timed,
            # Times are written bit by bit, and a sweep would cover all the networks side by side.
            dense_above=2**50 if job.timed or nodes else sweep,
            by_edge=tables.edges is not None,
            edge_thresholds=np.zeros(0, np.int64) if tables.edges is None else tables.edges.ravel(),
            schedule=job.schedule,
            schedule_length=len(job.schedule),
            recovery=job.recovery,
            recovery_stride=int(tables.recover is not None),
            nodes_each=nodes,
            replicates_each=each,
            first_network=job.first // each,
            roots=rng._coin_roots(job.seed),
            cancel=np.zeros(1, np.int64),
        )

    def _choices(self, job: Job, nodes: int) -> Iterator[Choice]:
        """The kernels that can run the job, the fastest first."""
        rules, edges, net = job.rules, job.tables.edges, job.topology
        one_coin = rules.single_try and not (rules.onset or rules.doses or job.timed)
        one_coin &= job.tables.schedule is None and self.route != "blocks"
        one_coin &= edges is None or np.array_equal(edges[:, 0], edges[:, 1])
        alone: bool | None = one_coin and (self.route == "solo" or nodes > 0)
        may_be_cheaper = rules.infect < CERTAIN or job.stop - job.first <= 16
        if one_coin and not alone and self.route is None and may_be_cheaper:
            alone = None
        if one_coin and not (net.directed or nodes):
            certain = rules.infect == CERTAIN and not len(job.immune)
            certain = certain and not job.pick(job.first, 1).immune.size
            floods = job.detail == Detail.SIZE and rules.max_steps == MAX_STEPS
            wanted = self.route == "banded" or (self.route is None and not floods)
            if wanted and edges is None and (band := _index(banded.band_of, net)):
                yield Choice("banded", alone, certain, band)
            yield Choice(
                "flood" if floods else "masked", alone, certain, _index(masked.inboxes, net)
            )
        yield Choice("blocks", alone, False)

    def _fit(self, job: Job, graph: Graph, nodes: int, each: int) -> list[Workspace]:
        """For the fastest kernel that fits in memory, as many workspaces as can have a thread."""
        for choice in self._choices(job, nodes):
            plan, grain = self._plan(job, graph, choice, nodes, each), _grain(choice, graph)
            if choice.lanes == "banded":
                need = banded.footprint(choice.index)
            elif choice.lanes == "blocks":
                need = layout.footprint(graph, plan)
            else:
                need = masked.footprint(graph, choice.certain)
            need += 9 * graph.n + 4 * min(LANES * job.picks_per_replicate, 8 * _MOST_PICKS)
            tasks = -(-(job.stop - job.first) // min(job.batch_size or grain, grain))
            threads = min(self.threads, tasks)
            if need * threads > _memory.SMALL:
                threads = min(threads, int(0.8 * _memory.free_bytes()) // need)
            if threads > 0:
                break
        _memory.require(need, "a block of replicates", "free some or use a smaller network")
        return [Workspace(job, graph, plan, choice) for _ in range(max(threads, 1))]

    def spread(self, job: Job) -> Generator[Outcome]:
        return self.spread_many(job, 0, 1)

    def spread_many(self, job: Job, nodes: int, each: int) -> Generator[Outcome]:
        net = job.topology
        graph = layout.side_by_side(net, nodes) if nodes else _index(layout.graph_of, net)
        workspaces = self._fit(job, graph, nodes, each)
        plan, choice, curves = workspaces[0].plan, workspaces[0].choice, workspaces[0].curves
        threads, grain = len(workspaces), _grain(choice, graph)
        idle: queue.SimpleQueue[Workspace] = queue.SimpleQueue()
        for workspace in workspaces:
            idle.put(workspace)
        # The first batch has no timing to go by, only the network's size.
        blocks = 64 if nodes else min(max(_SMALL // (graph.n + graph.m), 1), 8)

        def run(first: int, count: int) -> list[Outcome]:
            nonlocal blocks
            workspace, began = idle.get(), time.perf_counter()
            try:
                return workspace.run(first, count)
            finally:
                rate = count / grain / max(time.perf_counter() - began, 1e-6)
                blocks = max(1, min(int(rate * _BATCH_SECONDS), 8 * blocks))
                idle.put(workspace)

        def batch_at(first: int) -> int:
            left = job.stop - first
            fit = _MOST_PICKS // grain // max(job.picks_per_replicate, 1)
            if threads > 1:  # Batches shrink towards the end, so that the threads finish together.
                fit = min(fit, left // grain // (2 * threads))
            most = 1 if curves or plan.timed else max(min(blocks, fit), 1)
            count = most * grain - first % 64
            if nodes and curves and not choice.alone:  # The buffer of curves holds one block.
                count = min(count, each - first % each)
            held = max(8 * _MOST_PICKS // (job.picks_per_replicate + graph.n * job.timed + 1), 1)
            return min(left, count, held, job.batch_size or count)

        count = job.stop - job.first
        brief = plan.single_try and not plan.onset and graph.n + graph.m <= _SMALL
        if brief and batch_at(job.first) == count:  # Over before a thread would be missed.
            yield from run(job.first, count)
        else:
            batches = in_threads(job, threads, batch_at, run, plan.cancel)
            with contextlib.closing(batches):
                for outcomes in batches:
                    yield from outcomes
        for workspace in workspaces:
            self.routes += workspace.routes
            self.visited += workspace.visited

    def relax(self, job: Job, clocks: Clocks) -> Generator[Arrivals]:
        return relax_in_threads(job, clocks, self.threads)

    def common_neighbours(self, topology: Topology) -> Indices:
        arcs, n = topology.outgoing, topology.num_nodes
        common = np.empty(topology.num_edges, np.int32)
        cuts = np.searchsorted(arcs.start, np.arange(0, len(arcs.edge), 1 << 19)).tolist()

        def count(first: int, stop: int) -> None:
            count_common(arcs, first, stop, np.zeros(n, np.uint8), common)

        with ThreadPoolExecutor(self.threads, "gpusw") as pool:
            list(pool.map(count, cuts, [*cuts[1:], n]))
        return common
