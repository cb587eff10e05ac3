"""Small outbreaks are cheaper solo, and large ones in lanes. Which a plan has shows as it runs."""

import functools

from gpusw.engines.cpu.shared.simd import LANES
from gpusw.engines.cpu.shared.worker import Shift, Worker
from gpusw.engines.plan import Plan
from gpusw.engines.protocol import Outcome
from gpusw.engines.starts import Picked

_UNLIMITED = 2**60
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


def _cases(outcomes: list[Outcome]) -> int:
    return sum(int(outcome.final_size.sum()) for outcome in outcomes)


class SoloFirst:
    """Goes solo for as long as that costs less than a route with lanes would."""

    def __init__(self, shift: Shift, scout: type[Scout], route: type[Worker]) -> None:
        self.solo = scout(shift)
        self.lanes = functools.cache(lambda: route(shift))  # Its memory may never be needed.
        # At first the credit is enough for one large outbreak, if the plan is worth finding out.
        self.solo.allowance = int(route.guess(shift.plan)) + 1
        self.solo.credit = min(shift.plan.replicates // 128 + 1, 64) * self.solo.allowance

    def run_all(self, first: int, picked: Picked) -> list[Outcome]:
        solo = self.solo
        credit = solo.credit
        alone = solo.run_all(first, picked)
        done = sum(len(outcome.final_size) for outcome in alone)
        if done >= _ENOUGH:
            solo.case_cost = (credit + done * solo.allowance - solo.credit) / _cases(alone)
        if done == picked.replicates or solo.shift.cancel[0]:
            solo.credit = min(solo.credit, LANES * solo.allowance)
            return alone
        lanes = self.lanes()
        lanes.cost = 0
        rest = lanes.run_all(first + done, picked.rows(slice(done, None)))
        # Go solo next time, if these would have cost less that way.
        solo.allowance = int(lanes.cost / (picked.replicates - done)) + 1
        cheaper = _cases(rest) * solo.case_cost < lanes.cost
        solo.credit = LANES // 4 * solo.allowance if cheaper else -1
        return alone + rest
