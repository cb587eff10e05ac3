"""Each replicate's figures, from the counted flows of some steps. All of it stays on the device."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpusw.engines.gpu.routes.table.tables import Tables
from gpusw.engines.plan import Detail
from gpusw.engines.starts import Placed
from gpusw.engines.table.flows import starting_counts
from gpusw.engines.table.laws import members


class Figures:
    """The names are those of `flows.Tally`. Counts are [compartment, replicate]."""

    def __init__(self, route: Any, tables: Tables, placed: Placed) -> None:
        self.plan = plan = route.plan
        model = plan.law.model
        self.old = route.put(model.shown[tables.origin])
        self.new = route.put(model.shown[tables.target])

        def listed(compartments: int) -> Tensor:
            return route.put(np.flatnonzero(members(compartments, model.compartments)))

        self.infectious, self.live = listed(model.infectious), listed(model.live)
        triggers = plan.law.chances.triggers.tolist()
        self.triggers = [(listed(on), high, listed(off), low) for on, high, off, low in triggers]
        counts, by_group = starting_counts(plan, placed)
        self.counts = route.put(np.ascontiguousarray(counts.T), torch.int32)
        self.ever, self.peaks = self.counts.long(), self.counts.clone()
        self.peak = self.counts[self.infectious].sum(0)
        self.peak_time = torch.zeros_like(self.peak)
        self.frozen = torch.full_like(self.peak, -1)
        self.end = -(self.counts[self.live].sum(0) > 0).long()
        self.phases = route.full((len(triggers), len(counts)), False, torch.bool)
        self.total_changes, self.curves = [route.put(by_group[None])], [self.counts[None]]

    @property
    def active(self) -> Tensor:
        return (self.end < 0) & (self.frozen < 0)

    def switch(self) -> None:
        for phase, (on, high, off, low) in zip(self.phases, self.triggers, strict=True):
            phase |= self.counts[on].sum(0) >= high
            phase &= self.counts[off].sum(0) > low

    def freeze(self, first_step: int, stirring: Tensor) -> None:
        """`stirring` is [step, replicate]. Once it is false, it stays so."""
        freezes = (self.frozen < 0) & ~stirring[-1]
        self.frozen = torch.where(freezes, first_step - 1 + stirring.sum(0), self.frozen)

    def _changes(self, flows: Tensor) -> Tensor:
        """From [step, flow, ...] to [step, compartment, ...]."""
        changes = flows.new_zeros((len(flows), len(self.counts), flows.shape[2]))
        return changes.index_add_(1, self.new, flows).index_add_(1, self.old, -flows)

    def add(self, first_step: int, flows: Tensor, group_flows: Tensor) -> None:
        """They are [step, flow, replicate], and [step, group, flow] if there are several groups."""
        counts = self._changes(flows).cumsum(0, dtype=torch.int32) + self.counts
        self.counts = counts[-1].clone()
        self.ever.index_add_(0, self.new, flows.sum(0))
        self.peaks = torch.maximum(self.peaks, counts.amax(0))
        peak, row = counts[:, self.infectious].sum(1).max(0)
        self.peak_time = torch.where(peak > self.peak, first_step + row, self.peak_time)
        self.peak = torch.maximum(self.peak, peak)
        lives = (counts[:, self.live].sum(1) > 0).cumprod(0).sum(0)
        self.end = torch.where((self.end < 0) & (lives < len(counts)), first_step + lives, self.end)
        if self.plan.detail >= Detail.SUMMARY:
            totals = group_flows.mT if group_flows.shape[1] > 1 else flows.sum(2, keepdim=True)
            self.total_changes.append(self._changes(totals).mT)
        if self.plan.detail >= Detail.CURVES:
            self.curves.append(counts)
