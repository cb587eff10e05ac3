"""Small outbreaks are cheaper solo, and large ones in lanes. Which a plan has shows as it runs."""

import functools

from gpusw.engines.cpu.shared.simd import LANES
from gpusw.engines.cpu.shared.worker import Shift, Worker
from gpusw.engines.outlook import seems_large
from gpusw.engines.plan import Plan
from gpusw.engines.protocol import Outcome
from gpusw.engines.starts import Picked

_UNLIMITED = 2**60
_SMALL = 200_000  # Nodes and edges.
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


def _begins_in_lanes(plan: Plan) -> bool:
    """That spares compiling the scout. A wrong guess costs one batch."""
    size = plan.topology.num_nodes + plan.topology.num_edges
    return size <= _SMALL and plan.replicates >= _ENOUGH and seems_large(plan)


class SoloFirst:
    """Goes solo for as long as that costs less than a route with lanes would."""

    def __init__(self, shift: Shift, scout: type[Scout], route: type[Worker]) -> None:
        self.shift = shift
        self.scout = scout
        self.route = route
        self.in_lanes = _begins_in_lanes(shift.plan)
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
            solo.case_cost = (credit + done * solo.allowance - solo.credit) / max(
                _cases(outcomes), 1
            )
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
