"""Any table in steps, for 512 replicates at once, with one bit for each."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import memory
from gpusw.engines.cpu.routes.table import block as layout
from gpusw.engines.cpu.routes.table import kernels
from gpusw.engines.cpu.routes.table.rounds import arms_of
from gpusw.engines.cpu.routes.table.transitions import Notes
from gpusw.engines.cpu.shared.simd import LANES, WORDS, lazy_zeros
from gpusw.engines.cpu.shared.worker import Batching, ThreadContext, Worker
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import ANY_RUN, GENERAL_OUTPUTS, Detail, Lowered, Need
from gpusw.engines.starts import Picked
from gpusw.engines.table.flows import Tally, flows_of, from_tally, starting_counts
from gpusw.engines.table.one_lane import inward_of
from gpusw.errors import option
from gpusw.process.definition import Stream

_STEPS_AT_ONCE = 256
# Measured costs, in tries of the sparse route: of a vector of coins, and of passing an item.
_TOSS_COST = 10
_PASS_COST = 0.4


class TableLanes(Worker):
    name = "table lanes"
    streams = Stream.STEPS
    fills = GENERAL_OUTPUTS
    can = Need.DISCRETE_TIME | Need.RESTLESS | Need.DOSES | ANY_RUN

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        self.flows = flows_of(self.plan.law)
        self.inward = inward_of(self.plan)
        self.arms = arms_of(self.plan.law, self.flows, self.plan.topology.directed)
        self.block = layout.block_of(
            self.plan, self.flows, self.arms.number, self.inward.roots, context.cancel
        )
        order = np.argsort(self.block.group, kind="stable").astype(np.int32)
        self.members = np.split(order, np.bincount(self.block.group).cumsum()[:-1])
        self.everyone = order

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return plan.nodes * (64 * sum(layout.planes_of(plan.law, flows_of(plan.law))) + 32)

    @classmethod
    def batching(cls, plan: Lowered) -> Batching:
        return Batching(grain=LANES, first=1, most=1 if plan.detail >= Detail.CURVES else 2**40)

    @classmethod
    def guess(cls, plan: Lowered) -> float:
        steps = min(12 * plan.law.mean_steps, plan.law.max_steps + 1)
        size = plan.topology.num_edges + plan.nodes
        return _TOSS_COST * steps * size / min(plan.replicates, LANES)

    def _begin(self, first: int, picked: Picked, lanes: slice) -> NDArray[np.int64]:
        """Returns the counts by group."""
        block, model = self.block, self.plan.law.model
        assert picked.placed is not None
        counts, by_group = starting_counts(self.plan, picked.placed)
        block.status[[layout.STEP, layout.ROW, layout.WORD, layout.WORK]] = (
            0,
            -lanes.start,
            first >> 6,
            0,
        )
        block.counts[:] = block.peaks[:] = block.lanes[:] = 0
        block.counts[:, lanes] = counts.T
        block.ever[:] = block.counts
        for row in (layout.END, layout.FROZEN):
            block.lanes[row:][:LANES] = -1
        block.lanes[layout.ACTIVE :][lanes] = 1
        in_use = block.lanes[layout.ACTIVE :][:LANES].astype(bool)
        gates = block.gates.reshape(-1, WORDS)
        gates[0] = np.packbits(in_use, bitorder="little").view(np.uint64)
        gates[1::2], gates[2::2] = gates[0], 0
        placed = picked.placed._replace(nodes=np.ascontiguousarray(picked.placed.nodes))
        kernels.begin(model, self.flows, block, placed)
        return by_group

    def _notes(self, rows: int) -> Notes:
        plan, size = self.plan, self.plan.law.model.compartments
        summary, curves = plan.detail >= Detail.SUMMARY, plan.detail >= Detail.CURVES
        first, most = int(self.block.status[layout.STEP]), (plan.nodes * rows + 4096) * plan.timed
        room = min(_STEPS_AT_ONCE, plan.law.max_steps + 1 - first)
        each = size * (8 * self.block.groups * summary + 4 * LANES * curves)
        memory.require(
            3 * (first + room) * each,
            "recording so many steps",
            f"set {option('max_steps')} or record less",
        )
        self.block.status[layout.LOGGED] = 0
        return Notes(
            first=first,
            room=room,
            summary=summary,
            curves=curves,
            total_changes=np.zeros((room * summary, self.block.groups, size), np.int64),
            counts=np.empty((room * curves, size, LANES), np.int32),
            logs=plan.timed,
            log_most=most,
            log=lazy_zeros(10 * most, np.int32) if plan.timed else np.empty(0, np.int32),
        )

    def _visitors(self, track: int, nodes: Any, by_node: Any = None) -> NDArray[np.int64]:
        by_lane = np.zeros(LANES, np.int64)
        kernels.count_track(
            self.block, track, nodes, by_lane, by_lane[:0] if by_node is None else by_node
        )
        return by_lane

    def run(self, first: int, picked: Picked) -> Outcome | None:
        plan, law, block = self.plan, self.plan.law, self.block
        picked = picked.rows(slice(LANES - first % 64))
        lanes = slice(first % 64, first % 64 + picked.replicates)
        total_changes = [self._begin(first, picked, lanes)[None]]
        counts, logs = [block.counts[None, :, lanes].astype(np.int32)], []
        doses = kernels.Doses(
            each_step=law.doses,
            delay=law.delay,
            length=picked.queue.shape[1],
            queue=picked.queue,
            given=np.empty(3 * picked.replicates * min(law.doses, picked.queue.shape[1]), np.int32),
        )
        ended = False
        while not ended:
            notes = self._notes(picked.replicates)
            ended = kernels.advance(
                law.model, law.chances, self.flows, self.arms, self.inward, block, doses, notes
            )
            if self.context.cancel[0]:
                return None
            steps = block.status[layout.STEP] - notes.first
            total_changes.append(notes.total_changes[:steps])
            counts.append(notes.counts[:steps, :, lanes])
            logs.append(notes.log[: 5 * block.status[layout.LOGGED]].reshape(-1, 5))

        passes = (block.status[layout.STEP] + 2) * (plan.nodes + plan.topology.num_edges)
        self.cost += _TOSS_COST * block.status[layout.WORK] + _PASS_COST * passes
        self.context.ran[self.name] += picked.replicates
        risk = np.zeros(plan.nodes * plan.risk, np.int64)
        tracks = range(1, self.flows.tracks if notes.summary else 0)
        figures = block.lanes.reshape(-1, LANES)[:, lanes].copy()
        tally = Tally(
            group_sizes=np.stack(
                [self._visitors(0, nodes, risk)[lanes] for nodes in self.members], 1
            ),
            risk=risk,
            end=figures[layout.END // LANES],
            frozen=figures[layout.FROZEN // LANES],
            peak=figures[layout.PEAK // LANES],
            peak_time=figures[layout.PEAK_TIME // LANES],
            queued=figures[layout.QUEUED // LANES],
            tallies=np.stack(
                [each[:, lanes].T for each in (block.counts, block.ever, block.peaks)], 1
            ),
            visitors=[self._visitors(track, self.everyone)[lanes] for track in tracks],
            total_changes=np.concatenate(total_changes),
            counts=np.concatenate(counts),
            log=np.concatenate(logs),
        )
        assert picked.placed is not None
        return from_tally(plan, first, picked.placed, tally)
