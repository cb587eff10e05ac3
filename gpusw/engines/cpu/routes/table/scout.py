"""The host's side of the solo route for tables: its memory, and its credit."""

import numpy as np
from numpy.typing import NDArray

from gpusw.engines.cpu.routes.table.solo import (
    CELL_COST,
    CREDIT,
    ROWS,
    SPARE,
    TRIES,
    Solo,
    run_words,
)
from gpusw.engines.cpu.routes.table.telling import Teller
from gpusw.engines.cpu.shared.scouting import Scout
from gpusw.engines.cpu.shared.sifting import (
    BIT_PLACES,
    EDGE_SHIFT,
    leading_zeros,
)
from gpusw.engines.cpu.shared.simd import (
    lazy_zeros,
)
from gpusw.engines.cpu.shared.worker import Pace, Shift
from gpusw.engines.outlook import arcs_of_a_case, once_per_network
from gpusw.engines.plan import ANY_RECORD, COINS, Need, Plan
from gpusw.engines.protocol import Outcome
from gpusw.engines.starts import Picked
from gpusw.engines.table.ledger import Ledger
from gpusw.engines.table.one_lane import (
    inward_of,
)
from gpusw.network.topology import Topology

_MOST_CELLS = 1 << 24


@once_per_network
def _arcs(net: Topology) -> NDArray[np.int64]:
    """With room to read a vector past the end."""
    edge, head = net.outgoing.edge.astype(np.int64), net.outgoing.neighbour.astype(np.int64)
    return np.pad(edge << EDGE_SHIFT | head << 6, (0, 16))


class TableSolo(Teller, Scout):
    name = "table solo"
    can = Need.MOVES | ANY_RECORD

    def __init__(self, shift: Shift) -> None:
        super().__init__(shift)
        plan, scheme, n = self.plan, self.plan.law.scheme, self.plan.nodes
        self.case_cost = plan.law.mean_steps * (0.4 * arcs_of_a_case(plan.topology) + CELL_COST)
        self.inward = inward_of(plan)
        contacts = np.arange(scheme.contacts)
        move_of = np.full((scheme.states, scheme.states), -1)
        move_of[scheme.contact[contacts], scheme.origin[contacts]] = contacts
        room = n * scheme.states + SPARE
        net, chances = plan.topology, plan.law.chances
        most_rows = min(max(_MOST_CELLS // n, 1), 64)
        cells, tries = most_rows * n + 32, TRIES + int(net.degrees.max(initial=0)) + 32
        factors = np.maximum.reduceat(chances.factors, chances.factor_at)
        top = (chances.chance[0, :, 0] * factors)[contacts].max()
        self.solo = Solo(
            start=net.outgoing.start,
            arcs=_arcs(net),
            tail=net.tail,
            head=net.head,
            zeros=leading_zeros(round(top)),
            places=BIT_PLACES,
            max_steps=plan.law.max_steps,
            contacts=sum({1 << int(state) for state in scheme.contact[contacts]}),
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
            sifted=lazy_zeros(max(cells, tries) // 16 + 1, np.uint16),
            near=lazy_zeros(max(cells, tries), np.int64),
            lane_ends=np.zeros(65, np.int64),
            status=np.zeros(ROWS + 1, np.int64),
            cancel=shift.cancel,
        )
        self.solo.status[ROWS] = 8
        self.is_based = False

    @classmethod
    def serves(cls, plan: Plan) -> bool:
        return super().serves(plan) and not plan.law.chances.switches and plan.law.chances.rows == 1

    @classmethod
    def footprint(cls, plan: Plan) -> int:
        return (160 + 21 * plan.law.scheme.states) * plan.nodes + 16 * plan.topology.num_edges

    @classmethod
    def pace(cls, plan: Plan) -> Pace:
        return Pace(grain=64, first=1, most=super().pace(plan).most // 64)

    def tell(self, ledger: Ledger, first: int, count: int) -> int:
        law, solo = self.plan.law, self.solo
        if not self.is_based:
            listed, self.is_based = np.flatnonzero(ledger.base), True
            solo.state.reshape(-1, 64)[listed] = ledger.base[listed, None]
        solo.status[CREDIT] = self.credit
        return run_words(
            law.scheme, law.chances, self.inward, solo, ledger, first, count, self.allowance
        )

    def run(self, first: int, picked: Picked) -> Outcome | None:
        outcome = super().run(first, picked)
        self.credit = int(self.solo.status[CREDIT])
        return outcome
