"""Each replicate's figures, from the counts of its moves. It takes many steps at a time."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpusw.engines.flows import from_flows
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import CERTAIN, DOSE, FLOWS, INFECT, ONSET, RECOVER, WANE, Detail, Lowered
from gpusw.engines.special import Steps
from gpusw.engines.tensor.times import on_host

Flows = dict[int, Tensor]  # By flow, int32 [step, replicate].
TALLY_BYTES = 64 * 64 * 4 * 16  # For a word: 64 steps of the flows, and of what is made from them.


def _running(start: Tensor, change: Tensor) -> Tensor:
    """A count before each step, and after the last."""
    return torch.cat((start[None], change)).cumsum(0, dtype=torch.int32)


class Tally:
    def __init__(self, plan: Lowered[Steps], count: int, device: torch.device) -> None:
        self.plan = plan
        none = torch.zeros(count, dtype=torch.int32, device=device)
        self.exposed = self.resting = none
        self.sick = self.peak = none + plan.starts.sources.size
        self.size = self.sick.long()
        self.duration = self.peak_time = self.total_time = self.steps = none.long()
        self.going = none == 0
        self.longest = 0  # The steps of the longest run, once the outcome is known.
        self._totals: list[Tensor] = []
        self._curves: list[NDArray[np.int32]] = []

    def add(self, steps: range, flows: Flows, could: Tensor | None = None) -> None:
        """`could` says who had an edge to try. It is given where nobody recovers."""
        law = self.plan.law
        onset = flows[ONSET if law.onset else INFECT]
        if law.recover == CERTAIN:  # These go uncounted.
            flows[RECOVER] = torch.cat((self.sick[None], onset[:-1]))
        sick = _running(self.sick, onset - flows[RECOVER] if law.recover else onset)
        active = sick[:-1] > 0 if could is None else could
        self.sick = sick[-1]
        if law.onset:
            exposed = _running(self.exposed, flows[INFECT] - onset)
            active = active | (exposed[:-1] > 0)
            self.exposed = exposed[-1]
        moving = active
        if self.plan.law.lingers:
            resting = _running(self.resting, flows[RECOVER] - flows[WANE])
            moving = active | (resting[:-1] > 0)
            self.resting = resting[-1]
        left = self.exposed + self.sick + self.resting
        # A copy is aligned. A kernel would compile again for a row that is not.
        self.going = left > 0 if could is None else active[-1].clone()
        self.size = self.size + flows[INFECT].sum(0)
        self.steps = self.steps + moving.sum(0)
        if self.plan.detail > Detail.SIZE:
            peak, row = sick.max(0)
            self.peak_time = torch.where(peak > self.peak, steps.start - 1 + row, self.peak_time)
            self.peak = torch.maximum(self.peak, peak)
            self.duration = self.duration + active.sum(0)
            numbers = torch.arange(steps.start, steps.stop, device=sick.device)
            self.total_time = self.total_time + (flows[INFECT] * numbers[:, None]).sum(0)
            if DOSE in flows:  # A run that has ended keeps its last state.
                flows[DOSE] = flows[DOSE] * active
            self._keep(flows)

    def _keep(self, flows: Flows) -> None:
        steps, count = flows[INFECT].shape
        totals = self.size.new_zeros((steps, FLOWS))
        for flow, moved in flows.items():
            totals[:, flow] = moved.sum(1)
        self._totals.append(totals)
        if self.plan.detail == Detail.CURVES:
            table = self.sick.new_zeros((steps, FLOWS, count))
            for flow, moved in flows.items():
                table[:, flow] = moved
            self._curves.append(on_host(table))

    def outcome(self, first: int, *, could: Tensor | None = None, **more: Any) -> Outcome:
        """`could` is for the step after the last. `more` is passed on."""
        unfinished = self.exposed + (self.sick if could is None else could) > 0
        figures = {
            "final_size": self.size,
            "finished": ~unfinished,
            "duration": self.duration,
            "peak": self.peak,
            "peak_time": self.peak_time,
            "total_time": self.total_time,
        }
        *columns, steps = on_host(
            torch.stack([each.long() for each in (*figures.values(), self.steps)])
        )
        self.longest = int(steps.max())
        totals = torch.cat([self.size.new_zeros((0, FLOWS)), *self._totals])
        curves = np.concatenate([np.zeros((0, FLOWS, len(steps)), np.int32), *self._curves])
        return from_flows(
            self.plan,
            first,
            total_flows=on_host(totals[: self.longest, None]),
            flows=curves[: self.longest],
            **dict(zip(figures, columns, strict=True)),
            **more,
        )
