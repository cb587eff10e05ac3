"""What the definitions of the two methods in steps share: switches, doses, and when a run ends."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import RECORDER_OUTPUTS, SIZES_ONLY, Detail, Output
from gpusw.engines.starts import Placed
from gpusw.engines.table.buffers import digest
from gpusw.engines.table.laws import members
from gpusw.engines.table.log import COLUMN_TYPES, Log
from gpusw.engines.tensor.doses import CampaignInTorch
from gpusw.engines.tensor.engine import TensorRoute
from gpusw.engines.tensor.times import on_host


def log_of(parts: Sequence[tuple[Tensor, ...]]) -> Log:
    """From pieces of its columns. The last may be left out."""
    whole = [(*part, torch.full_like(part[0], -1)) for part in parts]
    return Log._make(
        np.concatenate([np.empty(0, kind), *(on_host(part[i]).astype(kind) for part in whole)])
        for i, kind in enumerate(COLUMN_TYPES)
    )


class Moment(NamedTuple):
    """The start of a step, after its doses."""

    step: int
    state: Tensor  # int64 [nodes, replicates]
    age: Tensor  # The same shape: 1 in a node's first step in its state.
    phases: Tensor  # bool [switches + 1, replicates]. The last row is for moves with no switch.
    leak: Tensor | float  # float64 [nodes, replicates]: the susceptibility that campaigns leave.


class Stepping(TensorRoute):
    fills = ~SIZES_ONLY

    def begin(self, first: int, state: Tensor) -> None:
        raise NotImplementedError

    def step(self, now: Moment) -> tuple[Tensor, Tensor, Tensor]:
        """The states after it; the neighbours that caused them, or -1 if the method leaves those to
        be traced; and the replicates in which something could still move."""
        raise NotImplementedError

    def _among(self, compartments: int, state: Tensor) -> Tensor:
        model = self.plan.law.model
        return self.put(members(compartments, model.compartments)[model.shown], torch.bool)[state]

    def _switch(self, phases: Tensor, state: Tensor) -> None:
        for i, (on, high, off, low) in enumerate(self.plan.law.triggers.tolist()):
            phases[i] |= self._among(on, state).sum(0) >= high
            phases[i] &= self._among(off, state).sum(0) > low

    def _infections(self, placed: Placed, log: Log, steps: int) -> dict[str, Any]:
        """The outputs that count every infection, and that no recorder keeps."""
        if self.plan.outputs in RECORDER_OUTPUTS | Output.DOSES:
            return {}
        model = self.plan.law.model
        is_case = members(model.cases, model.compartments)[model.shown]
        caught = is_case[log.after] & ~is_case[log.before]
        new = np.zeros((len(placed.nodes), steps), np.int32)
        new[:, 0] = placed.table(is_case).sum(1)
        np.add.at(new, (log.row[caught], log.time[caught].astype(np.int64)), 1)
        return {"new_cases": new, "incidence": new.sum(0), "total_time": new @ np.arange(steps)}

    def run(self, first: int, count: int) -> Outcome:
        law, device = self.plan.law, self.engine.device
        picked = self.picker.pick(first, count)
        assert picked.placed is not None
        state = self.put(np.ascontiguousarray(picked.placed.table().T))
        age = torch.zeros_like(state)
        self.begin(first, state)
        phases = torch.zeros((len(law.triggers) + 1, count), dtype=torch.bool, device=device)
        active = ~phases[-1]
        frozen = torch.full((count,), torch.inf, dtype=torch.float64, device=device)
        numbers, queues = range(len(self.plan.process.campaigns)), self.put(picked.queue)
        campaigns = [CampaignInTorch(self.plan, each, first, queues) for each in numbers]
        immune, doses = law.model.immune, state.new_zeros((count, len(campaigns)))
        parts = []
        for step in range(1, law.max_steps + 2):
            active &= self._among(law.model.live, state).any(0)
            self._switch(phases, state)
            before, given = state, torch.zeros_like(doses)
            for i, campaign in enumerate(campaigns):
                susceptible = self._among(1, state)
                given[:, i] = campaign.give(step, susceptible, state == immune, active)
                state = state.masked_fill(campaign.act(step, susceptible, active), immune)
            age += 1
            leak = math.prod((campaign.leak for campaign in campaigns), start=1.0)
            after, by, stirring = self.step(Moment(step, state, age, phases, leak))
            active &= stirring
            frozen = torch.where(stirring, frozen, frozen.clamp(max=step - 1))
            settled = self.plan.detail == Detail.SIZE and law.model.settles and not active.any()
            if step > law.max_steps or settled or not stirring.any():
                break
            doses += given * stirring[:, None]
            cells = node, row = ((after != before) & stirring).nonzero(as_tuple=True)
            parts.append(
                (row, torch.full_like(row, step), node, before[cells], after[cells], by[cells])
            )
            age.masked_fill_(after != state, 0)
            state = after
        log = log_of(parts)
        queued = np.transpose([on_host(campaign.place) for campaign in campaigns])
        found = {"queued": queued, "doses": on_host(doses)}
        found |= self._infections(picked.placed, log, step)
        return digest(self.plan, first, picked.placed, log, on_host(frozen), **found)
