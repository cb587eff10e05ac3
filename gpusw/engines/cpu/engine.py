"""Feed batches to a pool of threads, each with a workspace of its own."""

import queue
import time
from collections import Counter
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch

from gpusw import _memory, rng
from gpusw._topology import Indices, Topology
from gpusw.engines.cpu import layout
from gpusw.engines.cpu.block import run_blocks
from gpusw.engines.cpu.layout import Graph, Output, Plan, Starts
from gpusw.engines.cpu.overlap import count_common
from gpusw.engines.cpu.pool import in_threads
from gpusw.engines.cpu.relaxation import relax_in_threads
from gpusw.engines.cpu.simd import LANES, WORDS
from gpusw.engines.protocol import CERTAIN, FLOWS, MAX_STEPS, Arrivals, Clocks, Detail, Job, Outcome

# Long enough to hide Python's share, short enough for a smooth progress bar.
_BATCH_SECONDS = 0.05
_MOST_PICKS = 1 << 22
_ROUTES = {
    "sparse": layout.SPARSE_STEPS,
    "dense": layout.DENSE_STEPS,
    "masked": layout.MASKED_STEPS,
    "paired": layout.PAIRED_STEPS,
    "flood": layout.FLOODS,
}


class _Workspace:
    def __init__(self, job: Job, graph: Graph, plan: Plan) -> None:
        self.job, self.graph, self.plan = job, graph, plan
        self.planes, self.scratch = layout.allocate(graph, plan)
        for plane in (self.planes.taken, self.planes.immune):
            plane.reshape(-1, graph.n, WORDS)[:, job.immune] = ~np.uint64(0)
        self.reserve(-1 if job.detail == Detail.SIZE else 1 << (11 if plan.curves else 15))

    def reserve(self, steps: int) -> None:
        """Make room for the flows of this many steps; -1 keeps none."""
        self.capacity = min(steps, self.plan.max_steps)
        rows = max(self.capacity, 0)
        self.block_flows = np.empty((rows, FLOWS), np.int64)
        self.total_flows = np.zeros((rows, FLOWS), np.int64)
        self.lane_flows = np.empty((rows * self.plan.curves, FLOWS, LANES), np.int32)

    def run(self, first: int, count: int) -> Outcome | None:
        """One batch, or None if the job was cancelled."""
        job, picked = self.job, self.job.pick(first, count)
        starts = Starts(
            *(job.sources, len(job.sources), job.immune, len(job.immune)),
            *(picked.sources, picked.sources.shape[1], picked.immune, picked.immune.shape[1]),
            *(picked.queue, picked.queue.shape[1]),
        )
        size, duration, peak, total_time = np.empty((4, count), np.int64)
        times = np.full((count, self.graph.n * job.timed), -1, np.int32)
        finished = np.empty(count, bool)
        while True:
            output = Output(
                *(size, finished.view(np.uint8), duration, peak, total_time, times),
                *(self.capacity, self.block_flows, self.total_flows, self.lane_flows),
            )
            state = self.planes, self.scratch
            steps = run_blocks(self.graph, self.plan, starts, *state, output, first, count)
            if self.plan.cancel[0]:
                return None
            if steps >= 0:
                break
            # The coins do not change, so the batch can simply run again with more room.
            needed = 4 * self.capacity * FLOWS * (16 + 4 * LANES * self.plan.curves)
            _memory.require(needed, "recording so many steps", "set max_steps or record less")
            self.reserve(4 * self.capacity)
        if job.detail == Detail.SIZE:
            return Outcome(first, size, finished)
        totals = self.total_flows[:steps].copy()
        self.total_flows[:steps] = 0
        lanes = slice(first % 64, first % 64 + count)
        flows = self.lane_flows[:steps, :, lanes].copy() if self.plan.curves else None
        return Outcome(
            first,
            size,
            finished,
            duration,
            peak,
            total_time,
            totals,
            flows,
            times if job.timed else None,
        )


class NumbaEngine:
    name = "numba"
    device = torch.device("cpu")

    def __init__(self, threads: int, dense_above: int | None = None) -> None:
        """`dense_above` overrides the switch between routes, which never changes a result."""
        self.threads = threads
        self.dense_above = dense_above
        self.routes: Counter[str] = Counter()

    def _plan(self, job: Job, graph: Graph, masked: bool, nodes: int, each: int) -> Plan:
        rules, tables = job.rules, job.tables
        schedule = np.array([rules.infect]) if tables.schedule is None else tables.schedule
        # Measured costs of a sweep, in units of one arc on the sparse route.
        sweep = (graph.m + 2 * graph.n) // 3 if masked else graph.m + 3 * graph.n
        if self.dense_above is not None:
            sweep = self.dense_above
        certain = (
            rules.infect == CERTAIN
            and not len(job.immune)
            and not job.pick(job.first, 1).immune.size
        )
        return Plan(
            *rules,
            counted=sum(flag << row for row, flag in enumerate(rules.counted)),
            stamp_bits=rules.period.bit_length(),
            reinfects=rules.reinfects,
            single_try=rules.single_try,
            masked=masked,
            floods=masked and job.detail == Detail.SIZE and rules.max_steps == MAX_STEPS,
            curves=job.detail >= Detail.CURVES,
            timed=job.timed,
            mask_stride=0 if certain else WORDS,
            # Times are written bit by bit, and a sweep would cover all the networks side by side.
            dense_above=2**50 if job.timed or nodes else sweep,
            by_edge=tables.edges is not None,
            edge_thresholds=np.zeros(0, np.int64) if tables.edges is None else tables.edges.ravel(),
            schedule=schedule,
            schedule_length=len(schedule),
            recovery=np.array([rules.recover]) if tables.recover is None else tables.recover,
            recovery_stride=int(tables.recover is not None),
            nodes_each=nodes,
            replicates_each=each,
            first_network=job.first // each,
            roots=rng._coin_roots(job.seed),
            cancel=np.zeros(1, np.int64),
        )

    def _fit(self, job: Job, graph: Graph, nodes: int, each: int) -> tuple[Plan, int]:
        """The fastest plan that fits in memory, and the number of threads that it can have."""
        blocks = -(-(job.stop - job.first) // min(job.batch_size or LANES, LANES))
        threads = min(self.threads, blocks)
        maskable = job.rules.single_try and not job.rules.onset and not graph.directed
        edges = job.tables.edges
        maskable &= not (job.rules.doses or job.timed or nodes) and job.tables.schedule is None
        maskable &= edges is None or np.array_equal(edges[:, 0], edges[:, 1])
        for masked in (True, False) if maskable else (False,):
            plan = self._plan(job, graph, masked, nodes, each)
            need = 64 * sum(layout.plane_sizes(graph, plan)) + 36 * graph.n
            need += 4 * min(LANES * job.picks_per_replicate, 8 * _MOST_PICKS)
            if need * threads <= _memory.SMALL:
                return plan, threads
            if (room := int(0.8 * _memory.free_bytes()) // need) > 0:
                return plan, min(threads, room)
        _memory.require(need, "a block of replicates", "free some or use a smaller network")
        return plan, 1

    def spread(self, job: Job) -> Generator[Outcome]:
        return self.spread_many(job, 0, 1)

    def spread_many(self, job: Job, nodes: int, each: int) -> Generator[Outcome]:
        graph = layout.side_by_side(job.topology, nodes) if nodes else layout.graph_of(job.topology)
        plan, threads = self._fit(job, graph, nodes, each)
        workspaces = [_Workspace(job, graph, plan) for _ in range(threads)]
        idle: queue.SimpleQueue[_Workspace] = queue.SimpleQueue()
        for workspace in workspaces:
            idle.put(workspace)
        blocks = 64 if nodes else 1  # Networks come side by side only if they are small.

        def run(first: int, count: int) -> Outcome | None:
            nonlocal blocks
            workspace, began = idle.get(), time.perf_counter()
            try:
                return workspace.run(first, count)
            finally:
                rate = count / LANES / max(time.perf_counter() - began, 1e-6)
                blocks = max(1, min(int(rate * _BATCH_SECONDS), 8 * blocks))
                idle.put(workspace)

        def batch_at(first: int) -> int:
            left = job.stop - first
            fit = _MOST_PICKS // LANES // max(job.picks_per_replicate, 1)
            # Batches shrink towards the end, so that the threads finish together.
            most = (
                1
                if plan.curves or plan.timed
                else max(1, min(blocks, fit, left // LANES // (2 * threads)))
            )
            count = most * LANES - first % 64
            if nodes and plan.curves:  # The buffer of curves holds one block.
                count = min(count, each - first % each)
            held = max(8 * _MOST_PICKS // (job.picks_per_replicate + graph.n * job.timed + 1), 1)
            return min(left, count, held, job.batch_size or count)

        yield from in_threads(job, threads, batch_at, run, plan.cancel)
        for name, entry in _ROUTES.items():
            self.routes[name] += sum(int(each.scratch.status[entry]) for each in workspaces)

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
