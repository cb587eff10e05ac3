"""Allocate a batch on the device, and launch its steps."""

import functools

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from triton import cdiv

from gpusw.engines.gpu.routes.step import transitions, transmission
from gpusw.engines.gpu.shared.counters import add_counts, by_row, totals
from gpusw.engines.gpu.shared.route import GpuRoute
from gpusw.engines.gpu.shared.tally import TALLY_BYTES, Tally
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import ANY_STEPS, COINS, COUNTS, DOSE, Lowered, Need, Output
from gpusw.engines.special import Steps
from gpusw.engines.tensor.times import on_host
from gpusw.process.definition import Stream

_MOST_COLUMNS = 65_000  # CUDA's limit on a grid's second side, less a little.


class Step(GpuRoute):
    name = "step"
    streams = Stream.STEPS
    can = ANY_STEPS | Need.VARIANTS
    fills = COUNTS | Output.INFECTION_TIMES | Output.RISK

    def bytes_per_word(self) -> int:
        plan, law = self.plan, self.plan.law
        planes = 4 + (law.onset > 0) + (law.wane > 0) + (law.doses > 0)
        planes += law.period.bit_length() + sum(law.counted)
        return (8 * planes + 512 * plan.timed) * plan.nodes + TALLY_BYTES

    @functools.cached_property
    def chances(self) -> Tensor:
        return self.by_variant(lambda law: law.schedule if law.by_edge is None else law.by_slot)

    @functools.cached_property
    def recovery(self) -> Tensor:
        return self.by_variant(lambda law: law.recovery)

    @functools.cached_property
    def thresholds(self) -> Tensor:
        return self.by_variant(lambda law: [law.infect, law.onset, law.recover, law.wane])

    @functools.cached_property
    def most_edges(self) -> int:
        """Of one network."""
        return int(np.diff(self.plan.topology.edge_start[:: self.plan.nodes]).max())

    def run(self, first: int, count: int) -> Outcome:
        batch = _Batch(self, first, count)
        for steps in self.rounds(self.plan.law.max_steps):
            batch.advance(steps)
            if not batch.tally.going.any():
                break
        outcome = batch.outcome()
        self.expected = batch.tally.longest
        return outcome


class BlockDiagonal(Step):
    """Networks side by side, each in a column of its own."""

    name = "block-diagonal"
    can = Need.STEPS | Need.TRAJECTORY | Need.RETRIES | Need.LATENCY | Need.PERIOD
    can |= Need.BY_STEP | Need.SIDE_BY_SIDE

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        return super().serves(plan) and plan.side_by_side is not None

    def batch_size(self) -> int:
        assert self.plan.side_by_side is not None
        return min(super().batch_size(), _MOST_COLUMNS * self.plan.side_by_side.replicates_each)

    def bytes_per_word(self) -> int:
        assert self.plan.side_by_side is not None
        return super().bytes_per_word() * cdiv(128, self.plan.side_by_side.replicates_each)


class _Batch:
    def __init__(self, route: Step, first: int, count: int) -> None:
        self.route = route
        self.first = first
        self.plan: Lowered[Steps] = route.plan
        self.lanes = lanes = route.lanes(first, count)
        self.picks = route.picks.pick(first, count)
        self.tally = Tally(self.plan, count, lanes.device)
        law, n = self.plan.law, self.plan.nodes

        self.infectious = lanes.marked(n, self.picks.sources)
        immune = lanes.marked(n, self.picks.immune)
        self.taken = immune | self.infectious
        self.immune = immune if law.doses else lanes.plane(0)
        self.ever = self.infectious.clone() if law.reinfects else lanes.plane(0)
        self.exposed = lanes.plane(n if law.onset else 0)
        self.resting = lanes.plane(n if law.wane else 0)
        self.began = lanes.plane(n * law.period.bit_length())
        self.hit = lanes.plane(n)
        self.spreads = lanes.stamps(n, 1)
        self.due = lanes.stamps(n, 1)
        self.counted = np.flatnonzero(law.counted[:COINS]).tolist()
        self.moves = self.hit.new_empty((len(self.counted), *self.hit.shape))
        places = np.searchsorted(self.counted, np.arange(COINS))
        self.planes = route.put(places * self.hit.numel())
        self.queued = route.full((count,), 0)
        self.times = route.blank_times(lanes)

    def _dose(self, step: int, given_out: Tensor) -> None:
        law, queue = self.plan.law, self.picks.queue
        if law.doses and step > law.delay and queue.numel():
            self.route.launch(
                transmission.dose,
                grid=(cdiv(len(queue), 32),),
                queue=queue,
                queued=self.queued,
                going_on=self.tally.going,
                taken=self.taken,
                immune=self.immune,
                given_out=given_out,
                n=self.plan.nodes,
                shift=self.lanes.shift,
                entries=queue.shape[1],
                doses=min(law.doses, queue.shape[1]),
                lanes=self.lanes.lane,
                count=len(queue),
            )

    def _sides(self) -> list[tuple[bool, bool]]:
        """For each launch, whether it serves an edge forward, and backward."""
        if self.plan.topology.directed:
            return [(True, False)]
        if Need.BY_DIRECTION in self.plan.needs:
            return [(True, False), (False, True)]
        return [(True, True)]

    def _transmit(self, step: int, exposure: Tensor, row: int) -> None:
        route, plan, law = self.route, self.plan, self.plan.law
        by_edge = law.by_edge is not None
        exposing = law.recover == 0 < law.infect and step <= law.open_until
        each = plan.side_by_side.replicates_each if plan.side_by_side else 0
        for forward, backward in self._sides():
            route.launch(
                transmission.transmit,
                **self.lanes.sized(route.most_edges, most=32),
                variants=self.lanes.variants,
                table_size=route.chances.shape[1],
                ends=route.network.ends,
                edge_start=route.network.edge_start,
                chances=route.chances,
                roots=route.coin_roots,
                stream_words=self.lanes.stream_words,
                infectious=self.infectious,
                taken=self.taken,
                hit=self.hit,
                spreads=self.spreads,
                due=self.due,
                exposure=exposure,
                n=plan.nodes,
                shift=self.lanes.shift,
                first_network=each and self.first // each - plan.first // each,
                apart=each > 0,
                stride=2 * by_edge,
                chance_at=not forward if by_edge else min(step, len(law.schedule)) - 1,
                forward=forward,
                backward=backward,
                exposure_row=row if exposing else -1,
                step=step,
                coin_step=0 if law.single_try else step,
            )

    def _move(self, step: int) -> None:
        route, law = self.route, self.plan.law
        route.launch(
            transitions.move,
            **self.lanes.sized(self.plan.nodes, most=16),
            variants=self.lanes.variants,
            hit=self.hit,
            taken=self.taken,
            infectious=self.infectious,
            exposed=self.exposed,
            resting=self.resting,
            ever=self.ever,
            began=self.began,
            moves=self.moves,
            planes=self.planes,
            spreads=self.spreads,
            due=self.due,
            times=self.times,
            roots=route.coin_roots,
            stream_words=self.lanes.stream_words,
            thresholds=route.thresholds,
            recovery=route.recovery,
            n=self.plan.nodes,
            shift=self.lanes.shift,
            stride=law.by_node is not None,
            period=law.period,
            digits=law.period.bit_length(),
            immunises=law.immunises,
            reinfects=law.reinfects,
            timed=self.plan.timed,
            step=step,
        )

    def _blank_doses(self, steps: int) -> Tensor:
        """[step, lane]. With no doses it is empty."""
        return self.route.full((steps, 64 * self.lanes.words * (self.plan.law.doses > 0)), 0)

    def advance(self, steps: range) -> None:
        lanes, law = self.lanes, self.plan.law
        counts = lanes.counts(len(steps), len(self.counted))
        exposure = self.route.full((len(steps), lanes.words), 0, torch.int64)
        given_out = self._blank_doses(len(steps))
        for row, step in enumerate(steps):
            self._dose(step, given_out[row])
            self._transmit(step, exposure, row)
            self._move(step)
            add_counts(self.route.engine, lanes, self.moves, self.due, step, counts[row])
        flows = dict(zip(self.counted, lanes.by_replicate(counts).unbind(1), strict=True))
        if law.doses:
            flows[DOSE] = given_out[:, : len(self.queued)]
        self.tally.add(steps, flows, could=None if law.recover else lanes.as_flags(exposure))

    def _could_go_on(self) -> Tensor:
        """Where nobody recovers, only trying the edges of one more step shows that."""
        step = self.plan.law.max_steps + 1
        exposure = self.route.full((1, self.lanes.words), 0, torch.int64)
        self._dose(step, self._blank_doses(1)[0])
        self._transmit(step, exposure, row=0)
        return self.lanes.as_flags(exposure)[0] & self.tally.going

    def _risk(self) -> NDArray[np.int64]:
        law = self.plan.law
        immune = self.immune if law.doses else self.lanes.marked(self.plan.nodes, self.picks.immune)
        return on_host(by_row(self.ever if law.reinfects else self.taken & ~immune))

    def outcome(self) -> Outcome:
        law = self.plan.law
        if law.reinfects:
            self.tally.size = totals(self.route.engine, self.lanes, self.ever).long()
        return self.tally.outcome(
            self.first,
            could=None if law.recover else self._could_go_on(),
            queued=on_host(self.queued) if law.doses else None,
            risk=self._risk() if self.plan.risk else None,
            infection_time=self.route.read_times(self.times, self.lanes, self.picks),
        )
