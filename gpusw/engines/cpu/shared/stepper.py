"""What the routes for `Steps` share: room for flows, and the way from a kernel to an outcome."""

from typing import ClassVar, NamedTuple

import numpy as np

from gpusw._support import memory
from gpusw.engines.cpu.shared.by_node import ByNode, NodeCounts, flow_groups
from gpusw.engines.cpu.shared.layout import Buffers, Placed, graph_of, placed_of, rules_of
from gpusw.engines.cpu.shared.simd import LANES
from gpusw.engines.cpu.shared.worker import Batching, ThreadContext, Worker
from gpusw.engines.flows import from_flows
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import BY_NODE, COUNTS, FLOWS, Detail, Lowered
from gpusw.engines.starts import Picked
from gpusw.errors import option
from gpusw.process.definition import Stream

# Measured costs, in arcs of the sparse route: of drawing a vector of masks, and of an edge or a
# node in a sweep.
DRAW_COST = 10
SWEEP_COST = 1.2
NEVER = 2**50  # As `dense_above`.
_SMALL = 30_000  # Nodes and edges.


class Progress(NamedTuple):
    done: int  # Replicates.
    steps: int  # The most that any took; -1 if cancelled or out of room for flows.
    cost: float = 0  # In arcs of the sparse route.


class Stepper(Worker):
    streams = Stream.STEPS
    fills = COUNTS | BY_NODE
    width: ClassVar[int] = LANES  # The replicates that advance together.

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        self.graph = graph_of(self.plan)
        self.rules = rules_of(self.plan, self.dense_above(), context.cancel)
        self.curves = self.plan.detail >= Detail.CURVES
        self.node_counts = NodeCounts(self.plan)
        self.groups = flow_groups(self.plan)
        steps = max((512 if self.curves else 2048) // self.groups, 64)
        self._reserve(-1 if self.plan.detail == Detail.SIZE else steps)

    @classmethod
    def batching(cls, plan: Lowered) -> Batching:
        graph = graph_of(plan)
        return Batching(
            grain=cls.width if graph.m > _SMALL else LANES,
            first=64 if plan.side_by_side else min(max(_SMALL // (graph.n + graph.m), 1), 8),
            most=1 if plan.timed else 2**40,
            brief=plan.law.single_try and not plan.law.onset and graph.n + graph.m <= _SMALL,
        )

    @classmethod
    def guess(cls, plan: Lowered) -> float:
        block = (DRAW_COST + 16 * SWEEP_COST) * (plan.topology.num_edges + plan.nodes)
        return block * cls.width / LANES / min(plan.replicates, cls.width)

    def dense_above(self) -> int:
        """The frontier's cost, in arcs, above which a sweep is cheaper."""
        return NEVER

    def advance(
        self, starts: Placed, output: Buffers, by_node: ByNode, first: int, count: int
    ) -> Progress:
        raise NotImplementedError

    def _reserve(self, steps: int) -> None:
        """Make room for the flows of this many steps; -1 keeps none."""
        self.capacity = min(steps, self.rules.max_steps)
        rows = max(self.capacity, 0)
        self.block_flows = np.zeros((rows, self.groups, FLOWS), np.int64)
        self.total_flows = np.zeros((rows, self.groups, FLOWS), np.int64)
        self.lane_flows = np.zeros((rows * self.curves, FLOWS, LANES), np.int32)

    def _output(self, count: int) -> Buffers:
        final_size, duration, peak, peak_time, total_time, queued = np.empty((6, count), np.int64)
        return Buffers(
            final_size=final_size,
            finished=np.empty(count, np.uint8),
            duration=duration,
            peak=peak,
            peak_time=peak_time,
            total_time=total_time,
            queued=queued,
            times=np.full((count, self.graph.n * self.plan.timed), -1, np.int32),
            capacity=self.capacity,
            curves=self.curves,
            groups=self.groups,
            block_flows=self.block_flows,
            total_flows=self.total_flows,
            lane_flows=self.lane_flows,
        )

    def run(self, first: int, picked: Picked) -> Outcome | None:
        # The buffer of curves holds one block.
        count = min(picked.replicates, LANES - first % 64) if self.curves else picked.replicates
        while True:
            output, by_node = self._output(count), self.node_counts.open(count)
            done, steps, cost = self.advance(placed_of(picked), output, by_node, first, count)
            if self.context.cancel[0]:
                return None
            if steps >= 0:
                break
            # The coins do not change, so the batch can simply run again with more room.
            more = self.capacity * (4 if self.curves else 16)
            needed = more * FLOWS * (16 * self.groups + 4 * LANES * self.curves)
            memory.require(
                needed, "recording so many steps", f"set {option('max_steps')} or record less"
            )
            self._reserve(more)

        self.cost += cost
        self.context.ran[self.name] += done
        if self.plan.timed:
            picked.sources.stamp(output.times, 0)
        names = "final_size", "finished", "duration", "peak", "peak_time", "total_time", "queued"
        outcome = from_flows(
            self.plan,
            first,
            picked,
            total_flows=self.total_flows[:steps],
            flows=self.lane_flows[:steps, :, first % 64 :][:, :, :done],
            infection_time=output.times[:done],
            risk=by_node.risk,
            group_size=by_node.group_size[:done],
            **{name: getattr(output, name)[:done] for name in names},
        )
        self.total_flows[:steps] = self.lane_flows[:steps] = 0
        return outcome
