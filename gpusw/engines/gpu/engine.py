"""Allocate a batch on the device, and launch its steps."""

import contextlib
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from triton import cdiv

from gpusw._topology import Indices, Topology, row_of_arcs, row_starts
from gpusw.engines.batching import in_batches, one_by_one
from gpusw.engines.gpu import counting, layout, overlap, relaxation
from gpusw.engines.gpu import step as kernels
from gpusw.engines.protocol import FLOWS, Arrivals, Clocks, Detail, Job, Outcome
from gpusw.engines.tensor_draws import Coins
from gpusw.engines.tensor_times import relax_in_batches

SEGMENT = 32  # The most arcs that a thread walks.
STEPS_PER_LOOK = 16  # The host waits for the device once in this many steps.
# (ROWS, WORDS). The narrow tile serves batches that could not fill a warp along the word axis.
WIDE, NARROW = (2, 32), (16, 4)
_MOST_WORDS = 65_535 * WIDE[1]  # CUDA's limit on a grid's second dimension.


class _Segments(NamedTuple):
    node: Tensor
    start: Tensor
    length: Tensor
    neighbour: Tensor
    edge: Tensor


def cut_segments(start: Indices) -> tuple[Indices, Indices, Indices]:
    """Node, first arc and length of each piece of the rows. Equal lengths end up in one tile."""
    first_piece = row_starts(-(-np.diff(start) // SEGMENT))
    node = row_of_arcs(first_piece)
    begin = start[node] + SEGMENT * (np.arange(len(node), dtype=np.int32) - first_piece[node])
    length = np.minimum(start[node + 1] - begin, SEGMENT)
    order = np.argsort(-length, kind="stable")
    return node[order], begin[order], length[order]


class TritonEngine:
    name = "triton"

    def __init__(self, device: torch.device, tile: tuple[int, int] | None = None) -> None:
        """`tile` overrides the shape of a program, which never changes a result."""
        self.device = device
        self.tile = tile

    def launch(self, kernel: Any, grid: tuple[int, ...], *args: Any, **constants: int) -> None:
        # Triton launches on the current device, wherever the tensors are.
        cuda = self.device.type == "cuda"
        with torch.cuda.device(self.device) if cuda else contextlib.nullcontext():
            kernel[grid](*args, **constants, num_warps=1)

    def put(self, values: Any, dtype: torch.dtype = torch.int64) -> Tensor:
        return torch.tensor(values, dtype=dtype, device=self.device)

    def zeros(self, *shape: int, dtype: torch.dtype = torch.int64) -> Tensor:
        return torch.zeros(shape, dtype=dtype, device=self.device)

    def _segments(self, topology: Topology) -> _Segments:
        arcs = topology.incoming
        arrays = (*cut_segments(arcs.start), arcs.neighbour, arcs.edge)
        return _Segments(*(self.put(array, torch.int32) for array in arrays))

    def spread(self, job: Job) -> Generator[Outcome]:
        rules, n = job.rules, job.topology.num_nodes
        segments: list[_Segments] = []

        def run(first: int, count: int) -> Outcome:
            if not segments:  # Here, so that running out of memory is handled.
                segments.append(self._segments(job.topology))
            return _Batch(self, job, segments[0], first, count).run()

        planes = 2 + (rules.onset > 0) + (rules.wane > 0) + rules.reinfects
        planes += (rules.doses > 0) + rules.period.bit_length()
        per_word = (8 * (planes + sum(rules.counted)) + 1) * n
        per_word += 256 * (n * job.timed + STEPS_PER_LOOK * FLOWS * (job.detail == Detail.CURVES))
        return in_batches(job, self.device, per_word, run)

    def spread_many(self, job: Job, nodes: int, each: int) -> Generator[Outcome]:
        return one_by_one(self, job, nodes, each)

    def relax(self, job: Job, clocks: Clocks) -> Generator[Arrivals]:
        segments, (rows, width) = self._segments(job.topology), self.tile or WIDE

        def settle(times: Tensor, weights: Tensor) -> Tensor:
            count, lanes = len(segments.node), times.shape[1]
            changed, grid = self.put([count], torch.int32), (cdiv(count, rows), cdiv(lanes, width))
            args = *segments[:4], weights, times.view(torch.int32), changed, count, lanes
            while changed.any():
                for _ in range(STEPS_PER_LOOK // 4):
                    changed.zero_()
                    self.launch(relaxation.relax, grid, *args, ROWS=rows, WORDS=width)
            return times

        return relax_in_batches(job, clocks, self.device, settle)

    def common_neighbours(self, topology: Topology) -> Indices:
        arcs, m = topology.outgoing, topology.num_edges
        common = self.zeros(m, dtype=torch.int32)
        if m:
            arrays = topology.tail, topology.head, arcs.start, arcs.neighbour
            tensors = (self.put(array, torch.int32) for array in arrays)
            grid = (cdiv(m, 16),)
            self.launch(overlap.common_neighbours, grid, *tensors, common, m, EDGES=16, PROBES=8)
        return common.cpu().numpy()


class _Batch:
    def __init__(
        self, engine: TritonEngine, job: Job, segments: _Segments, first: int, count: int
    ) -> None:
        self.engine, self.job, self.segments, self.first = engine, job, segments, first
        self.used = slice(first % 64, first % 64 + count)
        needed = cdiv(self.used.stop, 64)
        if needed > _MOST_WORDS:
            raise MemoryError  # Makes the caller halve the batch.
        self.rows, self.width = engine.tile or (WIDE if needed > 16 else NARROW)
        self.words = words = cdiv(needed, self.width) * self.width
        self.n = n = job.topology.num_nodes
        rules, zeros = job.rules, engine.zeros

        self.taken, self.infectious = zeros(n, words), zeros(n, words)
        self.exposed, self.resting, self.ever = (
            zeros(n if used else 1, words) for used in (rules.onset, rules.wane, rules.reinfects)
        )
        counted = np.flatnonzero(rules.counted).tolist()
        self.moves, self.counted = zeros(len(counted), n, words), engine.put(counted)
        self.planes = engine.put(
            [sum(c < f for c in counted) * n * words for f in range(FLOWS + 1)]
        )
        self.flags = zeros(words // self.width, n, dtype=torch.int32)
        self.flags += (layout.SPREADS + layout.DUE).value
        self.flows = zeros(FLOWS + 1, words * 64, dtype=torch.int32)
        self.figures = zeros(layout.TOTAL_TIME.value + 1, words * 64)
        self.alive, self.exposure = zeros(words), zeros(words)
        self.times = zeros(words * 64, n, dtype=torch.int32).fill_(-1) if job.timed else None
        self.keys = Coins(job.seed, first // 64 * 64, words * 64, engine.device).keys
        self.thresholds = engine.put([rules.infect, rules.onset, rules.recover, rules.wane])
        tables = job.tables
        by_arc = None if tables.edges is None else tables.edges.ravel()[job.topology.incoming_slot]
        self.chances = engine.put(job.schedule if by_arc is None else by_arc)
        self.recovery = engine.put(job.recovery)
        self.stamps = zeros(max(n * rules.period.bit_length(), 1), words)
        self.queued = zeros(words * 64, dtype=torch.int32)
        self._place(count)

    def _place(self, count: int) -> None:
        job, put = self.job, self.engine.put
        picked = job.pick(self.first, count)
        lane = torch.arange(self.used.start, self.used.stop, device=self.engine.device)
        word, bit = lane >> 6, torch.ones_like(lane) << (lane & 63)
        # No bit is set twice, so adding is the same as OR.
        self.alive.index_add_(0, word, bit)
        for plane, shared, own in (
            (self.infectious, job.sources, picked.sources),
            (self.taken, job.immune, picked.immune),
        ):
            plane[put(shared)] = self.alive
            cells = put(own) * self.words + word[:, None]
            plane.view(-1).index_add_(0, cells.flatten(), bit[:, None].expand_as(cells).flatten())
        if job.rules.doses:
            self.immune, self.queue = self.taken.clone(), put(picked.queue, torch.int32)
        self.taken |= self.infectious
        if job.rules.reinfects:
            self.ever.copy_(self.infectious)
        for figure in (layout.INFECTIOUS, layout.SIZE, layout.PEAK):
            self.figures[figure.value, self.used].fill_(len(job.sources) + picked.sources.shape[1])

    def _over_tiles(self, kernel: Any, rows: int, *args: Any, depth: int = 1) -> None:
        if rows:
            grid = cdiv(rows, self.rows), self.words // self.width, depth
            self.engine.launch(kernel, grid, *args, ROWS=self.rows, WORDS=self.width)

    def _transmit(self, step: int) -> None:
        segments, rules = len(self.segments.node), self.job.rules
        if rules.doses and step > rules.delay and self.queue.numel():
            self.engine.launch(
                kernels.dose,
                (cdiv(self.used.stop, 32),),
                *(self.queue, self.queued, self.taken, self.immune, self.alive, self.flows),
                *(self.words, self.queue.shape[1], rules.doses, self.used.start, self.used.stop),
            )
        stride = int(self.job.tables.edges is not None)
        chance_at = 0 if stride else min(step, len(self.chances)) - 1
        exposing = int(rules.recover == 0 < rules.infect and step <= rules.open_until)
        self._over_tiles(
            kernels.transmit,
            segments,
            *(*self.segments, self.taken, self.infectious, self.moves, self.flags, self.alive),
            *(self.exposure, self.keys, self.chances, stride, chance_at, exposing),
            *(self.n, self.words, segments),
            0 if self.job.rules.single_try else step,
        )

    def _step(self, step: int, row: int, total_flows: Tensor, lane_flows: Tensor) -> None:
        rules, n, words = self.job.rules, self.n, self.words
        self._transmit(step)
        self._over_tiles(
            kernels.move,
            n,
            *(self.taken, self.infectious, self.exposed, self.resting, self.ever, self.moves),
            *(self.planes, self.flags, self.alive, self.keys, self.thresholds),
            *(self.recovery, int(self.job.tables.recover is not None), self.stamps),
            *(rules.period, rules.period.bit_length()),
            *(n, words, step, int(rules.immunises), int(rules.reinfects)),
        )
        if self.times is not None:
            self._over_tiles(kernels.stamp, n, self.moves, self.flags, self.times, n, words, step)
        self._over_tiles(
            counting.count,
            cdiv(n, layout.COUNTED_TILES.value),
            *(self.moves, self.planes, self.counted, self.flags, self.alive, self.flows, n, words),
            depth=len(self.counted),
        )
        self.engine.launch(
            counting.tally,
            (cdiv(self.used.stop, 64),),
            *(self.flows, self.figures, self.alive, self.exposure, self.thresholds),
            *(total_flows, lane_flows, words, step, row, int(rules.reinfects)),
            int(self.job.detail == Detail.CURVES),
        )

    def run(self) -> Outcome:
        job, zeros = self.job, self.engine.zeros
        curves, limit = job.detail == Detail.CURVES, job.rules.max_steps
        totals: list[NDArray[np.int64]] = [np.zeros((0, FLOWS), np.int64)]
        lanes = [np.zeros((0, FLOWS, self.used.stop - self.used.start), np.int32)]
        for done in range(0, limit, STEPS_PER_LOOK):
            steps = min(STEPS_PER_LOOK, limit - done)
            total_flows = zeros(steps, FLOWS)
            lane_flows = zeros(steps, FLOWS, self.words * 64 if curves else 1, dtype=torch.int32)
            for row in range(steps):
                self._step(done + row + 1, row, total_flows, lane_flows)
            if job.detail >= Detail.SUMMARY:
                totals.append(total_flows.cpu().numpy())
            if curves:
                lanes.append(lane_flows[:, :, self.used].cpu().numpy())
            if not self.alive.any():
                break

        exposed, sick, size, duration, peak, total_time = self.figures[:, self.used].cpu().numpy()
        if job.rules.recover == 0:  # Only trying the edges shows whether a run could go on.
            self._transmit(limit + 1)
            sick = np.unpackbits(self.exposure.cpu().numpy().view(np.uint8), bitorder="little")[
                self.used
            ]
        longest = int(duration.max())
        return Outcome(
            self.first,
            size,
            exposed + sick == 0,
            duration,
            peak,
            total_time,
            np.concatenate(totals)[:longest],
            np.concatenate(lanes)[:longest] if curves else None,
            None if self.times is None else self.times[self.used].cpu().numpy(),
        )
