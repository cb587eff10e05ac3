"""Outbreaks through masks: a flood for final sizes, and steps for all else."""

import functools
from typing import NamedTuple

import torch
from torch import Tensor

from gpusw.engines.gpu.routes.masked import kernels
from gpusw.engines.gpu.shared.bits import ROUNDS
from gpusw.engines.gpu.shared.counters import by_row, totals
from gpusw.engines.gpu.shared.lanes import Lanes
from gpusw.engines.gpu.shared.picks import Picks
from gpusw.engines.gpu.shared.route import GpuRoute
from gpusw.engines.gpu.shared.tally import TALLY_BYTES, Tally
from gpusw.engines.gpu.shared.warps import program_size
from gpusw.engines.outcome import Outcome, outcome_of
from gpusw.engines.plan import BY_NODE, CERTAIN, COUNTS, INFECT, Need, Output
from gpusw.engines.tensor.times import on_host
from gpusw.process.definition import Stream

_LEAST_ROUNDS = 8  # In a program of `pull`.
_BULK = 10  # The sweeps that reach most of a large outbreak.


class _Batch(NamedTuple):
    lanes: Lanes
    picks: Picks
    masks: Tensor | None
    sources: Tensor
    arcs: Tensor
    spared: Tensor
    changed: Tensor
    times: Tensor


class _Masked(GpuRoute):
    least_width = 2

    @functools.cached_property
    def merge(self) -> int:
        return int(Need.BY_DIRECTION not in self.plan.needs)

    @property
    def mask_rows(self) -> int:
        return 2 * self.plan.topology.num_edges >> self.merge

    @functools.cached_property
    def _thresholds(self) -> Tensor:
        return self.by_variant(lambda law: law.schedule if law.by_edge is None else law.by_slot)

    def bytes_per_word(self) -> int:
        return 8 * (self.mask_rows + 4 * self.plan.nodes)

    def draw_masks(self, lanes: Lanes) -> Tensor | None:
        if all(each.law.infect == CERTAIN for each in self.plan.each):
            return None
        masks = lanes.blank(self.mask_rows)
        self.launch(
            kernels.draw_coins,
            **lanes.sized(self.mask_rows, most=16),
            masks=masks,
            thresholds=self._thresholds,
            roots=self.coin_roots,
            stream_words=lanes.stream_words,
            variants=lanes.variants,
            table_size=self._thresholds.shape[1],
            in_use=lanes.in_use,
            rows=self.mask_rows,
            stride=self.plan.law.by_edge is not None,
            merge=self.merge,
            shift=lanes.shift,
        )
        return masks

    def begin(self, first: int, count: int) -> _Batch:
        lanes, picks = self.lanes(first, count, self.least_width), self.picks.pick(first, count)
        sources = lanes.marked(self.plan.nodes, picks.sources)
        spared = lanes.marked(self.plan.nodes, picks.immune)
        spared |= sources
        spared ^= lanes.in_use.view(lanes.columns, 1, lanes.width)
        arcs = self.network.segments.arcs
        changed = lanes.stamps(self.plan.nodes, -1).index_fill_(1, picks.sources.shared, 0)
        changed[(lanes.lane >> 6 + lanes.shift)[:, None], picks.sources.own] = 0
        return _Batch(
            lanes=lanes,
            picks=picks,
            masks=self.draw_masks(lanes),
            sources=sources,
            arcs=(arcs >> 32 + self.merge << 32 | arcs & 0xFFFFFFFF) << lanes.shift,
            spared=spared,
            changed=changed,
            times=self.blank_times(lanes),
        )

    def pull(
        self, batch: _Batch, step: int, *, offered: Tensor, passed_on: Tensor, counts: Tensor | None
    ) -> None:
        segments = self.network.segments
        count = len(segments.pieces) - 1  # A thread takes two words, so a round twice the rows.
        rounds = program_size(count * batch.lanes.words // 64, _LEAST_ROUNDS, 4 * ROUNDS.value)
        self.launch(
            kernels.pull,
            grid=batch.lanes.grid(count, 2 * rounds),
            rounds=rounds,
            pieces=segments.pieces.view(torch.int32),
            arcs=batch.arcs.view(torch.int32),
            masks=batch.masks,
            offered=offered,
            passed_on=passed_on,
            spared=batch.spared,
            changed=batch.changed,
            counts=counts,
            times=batch.times,
            n=self.plan.nodes,
            segments=count,
            mask_rows=self.mask_rows,
            shift=batch.lanes.shift - 1,
            step=step,
            # Thin fronts take many launches, which cost more than their work on an idle card.
            settling=step > _BULK and rounds == _LEAST_ROUNDS,
            careful=segments.has_hubs or self.plan.timed,
            timed=self.plan.timed,
        )


class Flood(_Masked):
    name = "flood"
    streams = Stream.STEPS
    can = Need.STEPS | Need.DIRECTIONS | Need.BY_EDGE | Need.BY_DIRECTION | Need.VARIANTS
    fills = BY_NODE

    def run(self, first: int, count: int) -> Outcome:
        batch = self.begin(first, count)
        cases = batch.sources
        for sweeps in self.rounds():
            for sweep in sweeps:
                self.pull(batch, sweep, offered=cases, passed_on=cases, counts=None)
            if (last := int(batch.changed.max())) < sweeps[-1]:
                break
        self.expected = last + 1
        size, lanes = on_host(totals(self.engine, batch.lanes, cases)), batch.lanes
        found = {"risk": on_host(by_row(cases))} if self.plan.risk else {}
        if groups := self.plan.groups:
            members = self.put(groups.of_node).argsort().split(groups.sizes.tolist())
            sizes = [totals(self.engine, lanes, cases.index_select(1, own)) for own in members]
            found["group_size"] = on_host(torch.stack(sizes, 1))
        return outcome_of(self.plan, first, final_size=size, finished=size >= 0, **found)


class Frontier(_Masked):
    """With no coins, this is the search for distances."""

    name = "frontier"
    streams = Stream.STEPS
    can = Flood.can | Need.TRAJECTORY
    fills = COUNTS | Output.INFECTION_TIMES | Output.RISK

    def bytes_per_word(self) -> int:
        return super().bytes_per_word() + TALLY_BYTES + 512 * self.plan.nodes * self.plan.timed

    def run(self, first: int, count: int) -> Outcome:
        batch = self.begin(first, count)
        lanes = batch.lanes
        offered, passed_on = batch.sources, torch.zeros_like(batch.sources)
        at_risk = batch.spared | batch.sources if self.plan.risk else None
        tally = Tally(self.plan, count, self.engine.device)
        for steps in self.rounds(self.plan.law.max_steps):
            counts = lanes.counts(len(steps))
            for step, row in zip(steps, counts, strict=True):
                self.pull(batch, step, offered=offered, passed_on=passed_on, counts=row)
                offered, passed_on = passed_on, offered
            tally.add(steps, {INFECT: lanes.by_replicate(counts)})
            if not tally.going.any():
                break
        outcome = tally.outcome(
            first,
            infection_time=self.read_times(batch.times, lanes, batch.picks),
            risk=None if at_risk is None else on_host(by_row(at_risk ^ batch.spared)),
        )
        self.expected = tally.longest
        return outcome
