"""The host's side of the sparse route for tables: its memory, and its credit."""

import numpy as np
from numpy.typing import NDArray

from gpusw._support.caching import once_per_object
from gpusw.engines.cpu.routes.table.recording_worker import RecordingWorker
from gpusw.engines.cpu.routes.table.sparse import (
    CELL_COST,
    CREDIT,
    ROWS,
    SPARE,
    TRIES,
    Sparse,
    run_words,
)
from gpusw.engines.cpu.shared.prefilter import BIT_PLACES, EDGE_SHIFT, leading_zeros
from gpusw.engines.cpu.shared.simd import lazy_zeros
from gpusw.engines.cpu.shared.sparse_first import SparseWorker
from gpusw.engines.cpu.shared.worker import Batching, ThreadContext
from gpusw.engines.outcome import Outcome
from gpusw.engines.outlook import arcs_of_a_case, seems_large
from gpusw.engines.plan import ANY_RUN, COINS, Lowered, Need
from gpusw.engines.starts import Picked
from gpusw.engines.table.one_lane import inward_of
from gpusw.engines.table.recorder import Recorder
from gpusw.network.topology import Topology
from gpusw.process.definition import Stream

_MOST_CELLS = 1 << 24
_MOST_NODES_IN_LANES = 500_000  # Beyond that, a batch of histories fills too few of them.


@once_per_object
def _arcs(net: Topology) -> NDArray[np.int64]:
    """With room to read a vector past the end."""
    edge, head = net.outgoing.edge.astype(np.int64), net.outgoing.neighbour.astype(np.int64)
    return np.pad(edge << EDGE_SHIFT | head << 6, (0, 16))


class TableSparse(RecordingWorker, SparseWorker):
    name = "table sparse"
    streams = Stream.STEPS
    can = Need.DISCRETE_TIME | ANY_RUN

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        plan, model, n = self.plan, self.plan.law.model, self.plan.nodes
        self.case_cost = plan.law.mean_steps * (0.4 * arcs_of_a_case(plan.topology) + CELL_COST)
        self.inward = inward_of(plan)
        contacts = np.arange(model.contacts)
        move_of = np.full((model.states, model.states), -1)
        move_of[model.contact[contacts], model.origin[contacts]] = contacts
        room = n * model.states + SPARE
        net, chances = plan.topology, plan.law.chances
        most_rows = min(max(_MOST_CELLS // n, 1), 64)
        cells, tries = most_rows * n + 32, TRIES + int(net.degrees.max(initial=0)) + 32
        factors = np.maximum.reduceat(chances.factors, chances.factor_at)
        top = (chances.chance[0, :, 0] * factors)[contacts].max()
        self.sparse = Sparse(
            start=net.outgoing.start,
            arcs=_arcs(net),
            tail=net.tail,
            head=net.head,
            zeros=leading_zeros(round(top)),
            places=BIT_PLACES,
            max_steps=plan.law.max_steps,
            contacts=sum({1 << int(state) for state in model.contact[contacts]}),
            move_of=move_of,
            state=lazy_zeros(64 * n, np.int8),
            after=lazy_zeros(64 * n, np.int8),
            most_rows=most_rows,
            room=room,
            busy=lazy_zeros(cells, np.int64),
            purpose=lazy_zeros(cells, np.int64),
            bound=lazy_zeros(cells, np.int64),
            first_arc=lazy_zeros(cells, np.int32),
            num_arcs=lazy_zeros(cells, np.int32),
            log_cell=lazy_zeros(room + cells, np.int64),
            log_step=lazy_zeros(room + cells, np.int32),
            log_state=lazy_zeros(room + cells, np.int8),
            order=lazy_zeros(room + cells, np.int64),
            keys=np.zeros(2 * COINS, np.uint64),
            word_keys=np.zeros(2 * COINS, np.uint64),
            tries=np.zeros(tries, np.int64),
            passed=lazy_zeros(max(cells, tries) // 16 + 1, np.uint16),
            near=lazy_zeros(max(cells, tries), np.int64),
            lane_ends=np.zeros(65, np.int64),
            status=np.zeros(ROWS + 1, np.int64),
            cancel=context.cancel,
        )
        self.sparse.status[ROWS] = 8
        self.is_based = False

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        return super().serves(plan) and not plan.law.chances.switches and plan.law.chances.rows == 1

    @classmethod
    def may_pay(cls, plan: Lowered) -> bool:
        """Its counted work leaves out the logging, which makes large histories slow here."""
        in_lanes = plan.timed and plan.nodes <= _MOST_NODES_IN_LANES
        return cls.serves(plan) and not (in_lanes and seems_large(plan))

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return (160 + 21 * plan.law.model.states) * plan.nodes + 16 * plan.topology.num_edges

    @classmethod
    def batching(cls, plan: Lowered) -> Batching:
        return Batching(grain=64, first=1, most=super().batching(plan).most // 64)

    def simulate(self, recorder: Recorder, first: int, count: int) -> int:
        law, sparse = self.plan.law, self.sparse
        if not self.is_based:
            listed, self.is_based = np.flatnonzero(recorder.state.base), True
            sparse.state.reshape(-1, 64)[listed] = recorder.state.base[listed, None]
        sparse.status[CREDIT] = self.credit
        return run_words(
            law.model, law.chances, self.inward, sparse, recorder, first, count, self.allowance
        )

    def run(self, first: int, picked: Picked) -> Outcome | None:
        outcome = super().run(first, picked)
        self.credit = int(self.sparse.status[CREDIT])
        return outcome
