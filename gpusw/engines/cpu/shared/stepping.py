"""What the routes for `Steps` share: room for flows, and the way from a kernel to an outcome."""

from typing import ClassVar, NamedTuple

import numpy as np

from gpusw._support import memory
from gpusw.engines.cpu.shared.layout import Output, Placed, graph_of, placed_of, rules_of
from gpusw.engines.cpu.shared.simd import LANES
from gpusw.engines.cpu.shared.worker import Pace, Shift, Worker
from gpusw.engines.plan import FLOWS, Detail, Plan
from gpusw.engines.protocol import Outcome
from gpusw.engines.starts import Picked
from gpusw.errors import option

# Measured costs, in arcs of the solo route: of drawing a vector of masks, and of an edge or a node
# in a sweep.
DRAW_COST = 10
SWEEP_COST = 1.2
NEVER = 2**50  # As `dense_above`.
_SMALL = 30_000  # Nodes and edges.


class Progress(NamedTuple):
    done: int  # Replicates.
    steps: int  # The most that any took; -1 if cancelled or out of room for flows.
    cost: float = 0  # In arcs of the solo route.


class Stepper(Worker):
    width: ClassVar[int] = LANES  # The replicates that advance together.

    def __init__(self, shift: Shift) -> None:
        super().__init__(shift)
        self.graph = graph_of(self.plan)
        self.rules = rules_of(self.plan, self.dense_above(), shift.cancel)
        self.curves = self.plan.detail >= Detail.CURVES
        self._reserve(-1 if self.plan.detail == Detail.SIZE else 512 if self.curves else 2048)

    @classmethod
    def pace(cls, plan: Plan) -> Pace:
        graph = graph_of(plan)
        return Pace(
            grain=cls.width if graph.m > _SMALL else LANES,
            first=64 if plan.side_by_side else min(max(_SMALL // (graph.n + graph.m), 1), 8),
            most=1 if plan.detail >= Detail.CURVES or plan.timed else 2**40,
            brief=plan.law.single_try and not plan.law.onset and graph.n + graph.m <= _SMALL,
        )

    @classmethod
    def guess(cls, plan: Plan) -> float:
        block = (DRAW_COST + 16 * SWEEP_COST) * (plan.topology.num_edges + plan.nodes)
        return block * cls.width / LANES / min(plan.replicates, cls.width)

    def dense_above(self) -> int:
        """The frontier's cost, in arcs, above which a sweep is cheaper."""
        return NEVER

    def advance(self, starts: Placed, output: Output, first: int, count: int) -> Progress:
        raise NotImplementedError

    def _reserve(self, steps: int) -> None:
        """Make room for the flows of this many steps; -1 keeps none."""
        self.capacity = min(steps, self.rules.max_steps)
        rows = max(self.capacity, 0)
        self.block_flows = np.zeros((rows, FLOWS), np.int64)
        self.total_flows = np.zeros((rows, FLOWS), np.int64)
        self.lane_flows = np.zeros((rows * self.curves, FLOWS, LANES), np.int32)

    def _output(self, count: int) -> Output:
        final_size, duration, peak, total_time, queued = np.empty((5, count), np.int64)
        return Output(
            final_size=final_size,
            finished=np.empty(count, np.uint8),
            duration=duration,
            peak=peak,
            total_time=total_time,
            queued=queued,
            times=np.full((count, self.graph.n * self.plan.timed), -1, np.int32),
            capacity=self.capacity,
            curves=self.curves,
            block_flows=self.block_flows,
            total_flows=self.total_flows,
            lane_flows=self.lane_flows,
        )

    def run(self, first: int, picked: Picked) -> Outcome | None:
        while True:
            output = self._output(picked.replicates)
            done, steps, cost = self.advance(placed_of(picked), output, first, picked.replicates)
            if self.shift.cancel[0]:
                return None
            if steps >= 0:
                break
            # The coins do not change, so the batch can simply run again with more room.
            more = self.capacity * (4 if self.curves else 16)
            needed = more * FLOWS * (16 + 4 * LANES * self.curves)
            memory.require(
                needed, "recording so many steps", f"set {option('max_steps')} or record less"
            )
            self._reserve(more)

        self.cost += cost
        self.shift.ran[self.name] += done
        final_size = output.final_size[:done]
        finished = output.finished[:done].view(bool)
        queued = output.queued if self.rules.doses else None
        if self.plan.detail == Detail.SIZE:
            return Outcome(first=first, final_size=final_size, finished=finished, queued=queued)
        if self.plan.timed:
            picked.sources.stamp(output.times, 0)
        lanes = self.lane_flows[:steps, :, first % 64 :][:, :, :done].copy()
        totals = self.total_flows[:steps].copy()
        self.total_flows[:steps] = self.lane_flows[:steps] = 0
        return Outcome(
            first=first,
            final_size=final_size,
            finished=finished,
            duration=output.duration[:done],
            peak=output.peak[:done],
            total_time=output.total_time[:done],
            queued=queued,
            total_flows=totals,
            flows=lanes if self.curves else None,
            times=output.times[:done] if self.plan.timed else None,
        )
