"""Small outbreaks are cheaper solo, and large ones in lanes. Which a plan has shows as it runs."""

import functools

import numpy as np

from gpusw.engines.cpu.shared.layout import graph_of, once_per_network
from gpusw.engines.cpu.shared.simd import LANES
from gpusw.engines.cpu.shared.worker import Shift, Worker
from gpusw.engines.plan import Plan
from gpusw.engines.protocol import Outcome
from gpusw.engines.starts import Picked
from gpusw.network.topology import Topology

_UNLIMITED = 2**60
_SMALL = 200_000  # Nodes and edges.
_LARGE_R0 = 1.8
_ENOUGH = 64  # Replicates from which to tell the cost of a case.


class Scout(Worker):
    """A solo route. It stops short once its work has used up its credit, and made it negative."""

    credit = _UNLIMITED
    allowance = 0  # What each replicate adds to the credit.
    case_cost: float

    @classmethod
    def may_pay(cls, plan: Plan) -> bool:
        return cls.serves(plan)

    def is_spent(self) -> bool:
        return self.credit < 0


def _replicates(outcomes: list[Outcome]) -> int:
    return sum(len(outcome.final_size) for outcome in outcomes)


def _cases(outcomes: list[Outcome]) -> int:
    return sum(int(outcome.final_size.sum()) for outcome in outcomes)


@once_per_network
def _is_ring(net: Topology) -> bool:
    """With no shortcuts, outbreaks die out whatever R0 says."""
    gaps = np.abs(net.head - net.tail)
    return bool(np.minimum(gaps, net.num_nodes - gaps).max(initial=0) < net.num_nodes / 100)


def _seems_large(plan: Plan) -> bool:
    """Whether to begin in lanes, and spare compiling the scout. A wrong guess costs one batch."""
    graph = graph_of(plan)
    if graph.n + graph.m > _SMALL or plan.replicates < _ENOUGH:
        return False
    r0 = (graph.arcs_of_a_case - 1) * (1 - 1 / (1 + plan.law.pressure))
    return r0 > _LARGE_R0 and not _is_ring(plan.topology)


class SoloFirst:
    """Goes solo for as long as that costs less than a route with lanes would."""

    def __init__(self, shift: Shift, scout: type[Scout], route: type[Worker]) -> None:
        self.shift = shift
        self.scout = scout
        self.route = route
        self.in_lanes = _seems_large(shift.plan)
        self.last: tuple[int, int] | None = None  # A batch in lanes: its replicates and cases.

    @functools.cached_property
    def lanes(self) -> Worker:
        return self.route(self.shift)  # Its memory may never be needed.

    @functools.cached_property
    def solo(self) -> Scout:
        solo, plan = self.scout(self.shift), self.shift.plan
        # At first the credit is enough for one large outbreak, if the plan is worth finding out.
        solo.allowance = int(self.route.guess(plan)) + 1
        solo.credit = min(plan.replicates // 128 + 1, 64) * solo.allowance
        return solo

    def _go_solo(self, first: int, picked: Picked) -> list[Outcome]:
        solo, credit = self.solo, self.solo.credit
        outcomes = solo.run_all(first, picked)
        if (done := _replicates(outcomes)) >= _ENOUGH:
            solo.case_cost = (credit + done * solo.allowance - solo.credit) / _cases(outcomes)
        solo.credit = min(solo.credit, LANES * solo.allowance)
        return outcomes

    def run_all(self, first: int, picked: Picked) -> list[Outcome]:
        if self.last:  # Go solo, if that would have cost less.
            (replicates, cases), self.last = self.last, None
            self.in_lanes = cases * self.solo.case_cost >= self.lanes.cost
            self.solo.allowance = int(self.lanes.cost / replicates) + 1
            self.solo.credit = LANES // 4 * self.solo.allowance
        alone = [] if self.in_lanes else self._go_solo(first, picked)
        if (done := _replicates(alone)) == picked.replicates or self.shift.cancel[0]:
            return alone
        self.lanes.cost = 0
        rest = self.lanes.run_all(first + done, picked.rows(slice(done, None)))
        self.last = picked.replicates - done, _cases(rest)
        return alone + rest
