"""Follow outbreaks case by case, for as long as that is cheaper than drawing every edge."""

import functools
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from triton import cdiv, next_power_of_2

from gpusw.engines.gpu.routes.passage.timeline import Cases, Timeline
from gpusw.engines.gpu.routes.sparse import kernels
from gpusw.engines.gpu.shared.route import GpuRoute
from gpusw.engines.gpu.shared.waits import WHOLE, Law, law_of, longest_hop, round_down
from gpusw.engines.gpu.shared.warps import program_size
from gpusw.engines.outcome import Outcome, outcome_of
from gpusw.engines.outlook import arcs_of_a_case, seems_large
from gpusw.engines.plan import Lowered, Need
from gpusw.engines.special import Clocks, Steps, Waits
from gpusw.engines.tensor.times import on_host
from gpusw.process.definition import Stream

_UNLIMITED = 2**31 - 1
_INFINITE = int(np.float32(np.inf).view(np.int32))
_PILOT = 1024  # The replicates on which a large batch is tried first.
_GROWTH = 4
_LEAST_LANES = 16  # Of a program.
# How many edges in lanes take the instructions of one arc here, by whether times are needed.
_ARC_COST = {False: 24, True: 16}
_PASSAGE_ARC_COST = {False: 10, True: 3}


class _Found(NamedTuple):
    """What `kernels.spread` leaves."""

    first_words: Tensor
    keys: Tensor
    times: Tensor
    queue: Tensor
    ordinals: Tensor
    lengths: Tensor
    lane_shift: int  # A program has so many lanes, as a power of 2.


class Sparse(GpuRoute):
    name = "sparse"
    streams = Stream.STEPS | Stream.PASSAGE
    can = Need.STEPS | Need.WAITS | Need.CLOCKS | Need.TRAJECTORY | Need.DIRECTIONS
    can |= Need.BY_EDGE | Need.BY_DIRECTION | Need.SIDE_BY_SIDE

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        if not super().serves(plan):
            return False
        return not isinstance(plan.law, Waits) or longest_hop(plan.law) < WHOLE

    def __init__(self, engine: Any, plan: Lowered) -> None:
        super().__init__(engine, plan)
        self.timed = Need.TRAJECTORY in plan.needs
        self.seeds_each = plan.starts.immune.pool.count + plan.starts.sources.size
        self.capacity = next_power_of_2(64 * 4 * (self.seeds_each + 8))
        self.tried = False
        self.given_up = False
        cost = (_ARC_COST if isinstance(plan.law, Steps) else _PASSAGE_ARC_COST)[self.timed]
        edges = plan.topology.num_edges + plan.topology.num_nodes
        self.budget = min(64 * edges // cost, _UNLIMITED)  # Arcs, for 64 replicates.
        self.willing = self._pays(self.seeds_each) and not seems_large(plan)
        if plan.side_by_side:
            self.insist()

    def insist(self) -> None:
        self.willing = True
        self.budget = _UNLIMITED

    def _pays(self, cases: float) -> bool:
        return 2 * 64 * cases * arcs_of_a_case(self.plan.topology) < self.budget

    def notice(self, outcome: Outcome) -> None:
        cases = self.seeds_each + outcome.final_size.mean()
        self.willing = not self.given_up and self.most > 0 and self._pays(cases)

    def bytes_per_word(self) -> int:
        return self.capacity * (40 + 256 * self.timed)

    @functools.cached_property
    def law(self) -> Law:
        law = self.plan.law
        if not isinstance(law, Steps):
            return law_of(self.plan, self.engine.device)
        thresholds = self.put(law.schedule if law.by_edge is None else law.by_slot)
        return Law(
            roots=self.coin_roots,
            tables=None,
            wait_scale=thresholds,
            period_scale=thresholds,
            latent_scale=thresholds,
            wait_stride=int(law.by_edge is not None),
            period_stride=0,
            latency=False,
            shortest_period=1,
        )

    @functools.cached_property
    def shielded(self) -> Tensor:
        return self.full((self.plan.nodes,), 0, torch.int8).index_fill_(0, self.picks.immune, 1)

    def _launch(self, kernel: Any, found: _Found, **arguments: Any) -> None:
        law = self.law
        self.launch(
            kernel,
            grid=(len(found.lengths),),
            roots=law.roots,
            tables=law.tables,
            period_scale=law.period_scale,
            latent_scale=law.latent_scale,
            period_stride=law.period_stride,
            shortest=law.shortest_period,
            latency=law.latency,
            capacity=found.keys.shape[1],
            STEPPED=not isinstance(self.plan.law, Clocks),
            **found._asdict(),
            **arguments,
        )

    def _networks(self, first: int, groups: int) -> Tensor:
        """For each lane."""
        plan = self.plan
        if not plan.side_by_side:
            return self.full((64 * groups,), 0)
        each = plan.side_by_side.replicates_each
        replicate = torch.arange(64 * groups, device=self.engine.device) + first // 64 * 64
        return (replicate // each - plan.first // each).int()

    def _spread(self, first: int, count: int) -> tuple[_Found, np.ndarray] | None:
        """Also each replicate's cases. None if that takes more than the budget."""
        picks = self.picks.pick(first, count)
        shared = picks.sources.shared.int().expand(count, -1)
        seeds = torch.cat((picks.immune.own, shared, picks.sources.own), 1)
        groups = cdiv(first % 64 + count, 64)
        lanes = program_size(count, _LEAST_LANES, 64)
        while True:
            # Fewer lanes even out less, so each gets more room and a larger budget.
            parts = max(32 // lanes, 1)
            shape = groups * 64 // lanes, self.capacity // parts
            found = _Found(
                first_words=self.put([first // 64]),
                keys=self.full(shape, 0, torch.int64),
                times=self.full(shape, _INFINITE),
                queue=seeds.new_empty(shape),
                ordinals=seeds.new_empty(shape),
                lengths=seeds.new_empty(shape[0]),
                lane_shift=lanes.bit_length() - 1,
            )
            report = self.full((64 * groups + 1,), 0)  # The sizes, and then any trouble.
            self._launch(
                kernels.spread,
                found,
                start=self.network.outgoing.start,
                arcs=self.network.outgoing.arcs,
                edge_start=self.network.edge_start,
                networks=self._networks(first, groups),
                seeds=seeds,
                shielded=self.shielded,
                by_slot=self.law.wait_scale,
                sizes=report,
                trouble=report[64 * groups :],
                limit=float(round_down(self.plan.limit)),
                n=self.plan.nodes,
                first_lane=first % 64,
                count=count,
                seeds_each=self.seeds_each,
                immune_each=picks.immune.own.shape[1],
                slot_stride=self.law.wait_stride,
                budget=self.budget // parts,
                timed=self.timed,
            )
            sizes = on_host(report)
            if not sizes[-1]:
                return found, sizes[first % 64 :][:count]
            if sizes[-1] == kernels.SPENT.value:
                return None
            self.capacity *= _GROWTH

    def _timeline(self, found: _Found, first: int, count: int, rows: int) -> Timeline:
        shape = cdiv(len(found.lengths) << found.lane_shift, 256), rows, 256
        cases = Cases(
            infected=self.full(shape, torch.inf, torch.float32),
            periods=self.full(shape, 0, torch.float32),
            latents=self.full(shape if self.law.latency else (0,), 0, torch.float32),
        )
        self._launch(kernels.list_cases, found, rows=rows, **cases._asdict())
        lane = torch.arange(first % 64, first % 64 + count, device=self.engine.device)
        return Timeline(self, cases, lane)

    def _outcome(self, first: int, count: int) -> Outcome | None:
        if count > 4 * _PILOT and not self.tried and self._spread(first, _PILOT) is None:
            return None
        self.tried = True
        if (spread := self._spread(first, count)) is None:
            return None
        found, sizes = spread
        if not self.timed:
            return outcome_of(self.plan, first, final_size=sizes, finished=np.ones(count, bool))
        timeline = self._timeline(found, first, count, rows=int(sizes.max()))
        if not self.plan.grid and timeline.end.max() >= WHOLE:
            return None
        return timeline.outcome(first)

    def run(self, first: int, count: int) -> Outcome | None:
        outcome = self._outcome(first, count)
        self.given_up = outcome is None
        return outcome
