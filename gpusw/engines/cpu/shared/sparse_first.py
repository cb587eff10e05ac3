"""Choose between a sparse route, for small outbreaks, and lanes, by their cost so far."""

import functools

from gpusw.engines.cpu.shared.simd import LANES
from gpusw.engines.cpu.shared.worker import ThreadContext, Worker
from gpusw.engines.outcome import Outcome
from gpusw.engines.outlook import seems_large
from gpusw.engines.plan import Lowered
from gpusw.engines.starts import Picked

_UNLIMITED = 2**60
_SMALL = 200_000  # Nodes and edges.
_ENOUGH = 64  # Replicates from which to tell the cost of a case.


class SparseWorker(Worker):
    """A sparse route. It stops short once its work has used up its credit, and made it negative."""

    credit = _UNLIMITED
    allowance = 0  # What each replicate adds to the credit.
    case_cost: float

    @classmethod
    def may_pay(cls, plan: Lowered) -> bool:
        return cls.serves(plan)

    def is_spent(self) -> bool:
        return self.credit < 0


def _replicates(outcomes: list[Outcome]) -> int:
    return sum(len(outcome.final_size) for outcome in outcomes)


def _cases(outcomes: list[Outcome]) -> int:
    return sum(int(outcome.final_size.sum()) for outcome in outcomes)


def _begins_in_lanes(plan: Lowered) -> bool:
    """That spares compiling the sparse route. A wrong guess costs one batch."""
    size = plan.topology.num_nodes + plan.topology.num_edges
    return size <= _SMALL and plan.replicates >= _ENOUGH and seems_large(plan)


class SparseFirst:
    """Goes sparse for as long as that costs less than a route with lanes would."""

    def __init__(
        self, context: ThreadContext, sparse_route: type[SparseWorker], route: type[Worker]
    ) -> None:
        self.context = context
        self.sparse_route = sparse_route
        self.route = route
        self.in_lanes = _begins_in_lanes(context.plan)
        self.last: tuple[int, int] | None = None  # A batch in lanes: its replicates and cases.

    @functools.cached_property
    def lanes(self) -> Worker:
        return self.route(self.context)  # Its memory may never be needed.

    @functools.cached_property
    def sparse(self) -> SparseWorker:
        sparse, plan = self.sparse_route(self.context), self.context.plan
        # At first the credit is enough for one large outbreak, if the plan is worth finding out.
        sparse.allowance = int(self.route.guess(plan)) + 1
        sparse.credit = min(plan.replicates // 128 + 1, 64) * sparse.allowance
        return sparse

    def _run_sparse(self, first: int, picked: Picked) -> list[Outcome]:
        sparse, credit = self.sparse, self.sparse.credit
        outcomes = sparse.run_all(first, picked)
        if (done := _replicates(outcomes)) >= _ENOUGH:
            sparse.case_cost = (credit + done * sparse.allowance - sparse.credit) / max(
                _cases(outcomes), 1
            )
        sparse.credit = min(sparse.credit, LANES * sparse.allowance)
        return outcomes

    def run_all(self, first: int, picked: Picked) -> list[Outcome]:
        if self.last:  # Go sparse, if that would have cost less.
            (replicates, cases), self.last = self.last, None
            self.in_lanes = cases * self.sparse.case_cost >= self.lanes.cost
            self.sparse.allowance = int(self.lanes.cost / replicates) + 1
            self.sparse.credit = LANES // 4 * self.sparse.allowance
        alone = [] if self.in_lanes else self._run_sparse(first, picked)
        if (done := _replicates(alone)) == picked.replicates or self.context.cancel[0]:
            return alone
        self.lanes.cost = 0
        rest = self.lanes.run_all(first + done, picked.rows(slice(done, None)))
        self.last = picked.replicates - done, _cases(rest)
        return alone + rest
