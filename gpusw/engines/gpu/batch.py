"""Allocate a batch on the device, and launch its steps."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from triton import cdiv

from gpusw.engines.gpu import counting, layout
from gpusw.engines.gpu import step as kernels
from gpusw.engines.gpu.segments import Segments
from gpusw.engines.plan import FLOWS, Detail
from gpusw.engines.protocol import Outcome
from gpusw.engines.starts import Picked
from gpusw.engines.tensor.draws import Coins
from gpusw.engines.tensor.engine import TensorRoute

STEPS_PER_LOOK = 16  # The host waits for the device once in this many steps.
# (ROWS, WORDS). The narrow tile serves batches that could not fill a warp along the word axis.
WIDE, NARROW = (2, 32), (16, 4)
_MOST_WORDS = 65_535 * WIDE[1]  # CUDA's limit on a grid's second dimension.


class Batch:
    def __init__(self, route: TensorRoute, segments: Segments, first: int, picked: Picked) -> None:
        self.engine = engine = route.engine
        self.plan = plan = route.plan
        self.put = route.put
        self.segments = segments
        self.first = first
        self.picked = picked
        self.used = slice(first % 64, first % 64 + picked.replicates)
        needed = cdiv(self.used.stop, 64)
        if needed > _MOST_WORDS:
            raise MemoryError  # Makes the caller halve the batch.
        tile: tuple[int, int] = engine.tile or (WIDE if needed > 16 else NARROW)
        self.rows, self.width = tile
        self.words = words = cdiv(needed, self.width) * self.width
        self.n = n = plan.nodes
        rules, zeros = plan.law, self.zeros

        self.taken, self.infectious = zeros(n, words), zeros(n, words)
        self.exposed, self.resting, self.ever = (
            zeros(n if used else 1, words) for used in (rules.onset, rules.wane, rules.reinfects)
        )
        counted = np.flatnonzero(rules.counted).tolist()
        self.moves, self.counted = zeros(len(counted), n, words), self.put(counted)
        self.planes = self.put([sum(c < f for c in counted) * n * words for f in range(FLOWS + 1)])
        self.flags = zeros(words // self.width, n, dtype=torch.int32)
        self.flags += (layout.SPREADS + layout.DUE).value
        self.flows = zeros(FLOWS + 1, words * 64, dtype=torch.int32)
        self.figures = zeros(layout.STEPS.value + 1, words * 64)
        self.alive, self.exposure = zeros(words), zeros(words)
        self.times = zeros(words * 64, n, dtype=torch.int32).fill_(-1) if plan.timed else None
        self.keys = Coins(plan.seed, first // 64 * 64, words * 64, engine.device).keys
        self.thresholds = self.put([rules.infect, rules.onset, rules.recover, rules.wane])
        by_arc = rules.by_edge is not None
        self.chances = self.put(
            rules.by_slot[plan.topology.incoming_slot] if by_arc else rules.schedule
        )
        self.recovery = self.put(rules.recovery)
        self.stamps = zeros(max(n * rules.period.bit_length(), 1), words)
        self.queued = zeros(words * 64, dtype=torch.int32)
        self._place(picked)

    def _place(self, picked: Picked) -> None:
        plan, put = self.plan, self.put
        lane = torch.arange(self.used.start, self.used.stop, device=self.engine.device)
        word, bit = lane >> 6, torch.ones_like(lane) << (lane & 63)
        # No bit is set twice, so adding is the same as OR.
        self.alive.index_add_(0, word, bit)
        for plane, group in ((self.infectious, picked.sources), (self.taken, picked.immune)):
            plane[put(group.shared)] = self.alive
            cells = put(group.own) * self.words + word[:, None]
            plane.view(-1).index_add_(0, cells.flatten(), bit[:, None].expand_as(cells).flatten())
        if plan.law.doses:
            self.immune, self.queue = self.taken.clone(), put(picked.queue, torch.int32)
        self.taken |= self.infectious
        if plan.law.reinfects:
            self.ever.copy_(self.infectious)
        for figure in (layout.INFECTIOUS, layout.SIZE, layout.PEAK):
            self.figures[figure.value, self.used].fill_(plan.starts.sources.size)

    def zeros(self, *shape: int, dtype: torch.dtype = torch.int64) -> Tensor:
        return torch.zeros(shape, dtype=dtype, device=self.engine.device)

    def _over_tiles(self, kernel: Any, rows: int, depth: int = 1, **arguments: Any) -> None:
        """Launch a kernel on tiles of the planes, with the arguments that all such share."""
        if rows:
            self.engine.launch(
                kernel,
                grid=(cdiv(rows, self.rows), self.words // self.width, depth),
                moves=self.moves,
                flags=self.flags,
                n=self.n,
                words=self.words,
                ROWS=self.rows,
                WORDS=self.width,
                **arguments,
            )

    def _transmit(self, step: int) -> None:
        rules = self.plan.law
        if rules.doses and step > rules.delay and self.queue.numel():
            self.engine.launch(
                kernels.dose,
                grid=(cdiv(self.used.stop, 32),),
                queue=self.queue,
                queued=self.queued,
                taken=self.taken,
                immune=self.immune,
                alive=self.alive,
                flows=self.flows,
                words=self.words,
                entries=self.queue.shape[1],
                doses=rules.doses,
                low=self.used.start,
                high=self.used.stop,
            )
        by_arc = rules.by_edge is not None
        self._over_tiles(
            kernels.transmit,
            rows=len(self.segments.node),
            segment_node=self.segments.node,
            segment_start=self.segments.start,
            segment_length=self.segments.length,
            neighbour=self.segments.neighbour,
            edge=self.segments.edge,
            taken=self.taken,
            infectious=self.infectious,
            alive=self.alive,
            exposure=self.exposure,
            keys=self.keys,
            chances=self.chances,
            stride=int(by_arc),
            chance_at=0 if by_arc else min(step, len(self.chances)) - 1,
            exposing=int(rules.recover == 0 < rules.infect and step <= rules.open_until),
            segments=len(self.segments.node),
            step=0 if rules.single_try else step,
        )

    def _step(self, step: int, row: int, total_flows: Tensor, lane_flows: Tensor) -> None:
        rules = self.plan.law
        self._transmit(step)
        self._over_tiles(
            kernels.move,
            rows=self.n,
            taken=self.taken,
            infectious=self.infectious,
            exposed=self.exposed,
            resting=self.resting,
            ever=self.ever,
            planes=self.planes,
            alive=self.alive,
            keys=self.keys,
            thresholds=self.thresholds,
            recovery=self.recovery,
            stride=int(rules.by_node is not None),
            stamps=self.stamps,
            period=rules.period,
            digits=rules.period.bit_length(),
            step=step,
            immunises=int(rules.immunises),
            reinfects=int(rules.reinfects),
        )
        if self.times is not None:
            self._over_tiles(kernels.stamp, rows=self.n, times=self.times, step=step)
        self._over_tiles(
            counting.count,
            rows=cdiv(self.n, layout.COUNTED_TILES.value),
            depth=len(self.counted),
            planes=self.planes,
            counted=self.counted,
            alive=self.alive,
            flows=self.flows,
        )
        self.engine.launch(
            counting.tally,
            grid=(cdiv(self.used.stop, 64),),
            flows=self.flows,
            figures=self.figures,
            alive=self.alive,
            exposure=self.exposure,
            thresholds=self.thresholds,
            total_flows=total_flows,
            lane_flows=lane_flows,
            words=self.words,
            step=step,
            row=row,
            reinfects=int(rules.reinfects),
            curves=int(self.plan.detail == Detail.CURVES),
            lingers=int(self.plan.lingers),
        )

    def run(self) -> Outcome:
        plan, zeros = self.plan, self.zeros
        curves, limit = plan.detail == Detail.CURVES, plan.law.max_steps
        totals: list[NDArray[np.int64]] = [np.zeros((0, FLOWS), np.int64)]
        lanes = [np.zeros((0, FLOWS, self.used.stop - self.used.start), np.int32)]
        for done in range(0, limit, STEPS_PER_LOOK):
            steps = min(STEPS_PER_LOOK, limit - done)
            total_flows = zeros(steps, FLOWS)
            lane_flows = zeros(steps, FLOWS, self.words * 64 if curves else 1, dtype=torch.int32)
            for row in range(steps):
                self._step(done + row + 1, row, total_flows, lane_flows)
            if plan.detail >= Detail.SUMMARY:
                totals.append(total_flows.cpu().numpy())
            if curves:
                lanes.append(lane_flows[:, :, self.used].cpu().numpy())
            if not self.alive.any():
                break

        exposed, sick, size, duration, peak, total_time, _, moving = (
            self.figures[:, self.used].cpu().numpy()
        )
        if plan.law.recover == 0:  # Only trying the edges shows whether a run could go on.
            self._transmit(limit + 1)
            exposure = self.exposure.cpu().numpy().view(np.uint8)
            sick = np.unpackbits(exposure, bitorder="little")[self.used]
        longest = int(moving.max())
        times = None
        if self.times is not None:
            times = self.times[self.used].cpu().numpy()
            self.picked.sources.stamp(times, 0)
        return Outcome(
            first=self.first,
            final_size=size,
            finished=exposed + sick == 0,
            duration=duration,
            peak=peak,
            total_time=total_time,
            total_flows=np.concatenate(totals)[:longest],
            flows=np.concatenate(lanes)[:longest] if curves else None,
            queued=self.queued[self.used].cpu().numpy() if plan.law.doses else None,
            times=times,
        )
