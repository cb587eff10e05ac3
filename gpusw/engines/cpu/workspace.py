"""One thread's memory, and its choice of a kernel for each batch."""

import functools
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpusw import _memory
from gpusw.engines.cpu import banded, layout, masked, solo
from gpusw.engines.cpu.block import run_blocks
from gpusw.engines.cpu.layout import Graph, Output, Plan, Starts
from gpusw.engines.cpu.simd import LANES, WORDS
from gpusw.engines.protocol import FLOWS, Detail, Job, Outcome, Picked

_UNLIMITED = 2**60
# Measured costs, in arcs of the solo route: of drawing a vector of masks, of an edge or node in a
# sweep, of pushing along an arc, and of visiting a span of the banded route.
_DRAW, _SWEEP, _PUSH, _VISIT = 10, 1.2, 2.5, 14

# From the starts, the output, the first replicate and the count: how many it ran, and their steps.
Route = Callable[[Starts, Output, int, int], tuple[int, int]]


class Choice(NamedTuple):
    """The kernels that a job may use."""

    lanes: str  # "blocks", "masked", "flood" or "banded".
    alone: bool | None  # Whether to go solo instead: always, never, or (None) while it is cheaper.
    certain: bool  # Every mask is all ones.
    index: Any = None  # What the kernel needs of the network beyond the graph.

    @property
    def width(self) -> int:
        return 64 if self.lanes == "banded" else LANES


class Workspace:
    """Memory is allocated when a kernel first needs it."""

    def __init__(self, job: Job, graph: Graph, plan: Plan, choice: Choice) -> None:
        self.job, self.graph, self.plan, self.choice = job, graph, plan, choice
        self.curves, self.routes, self.visited = job.detail >= Detail.CURVES, Counter[str](), 0
        # What a replicate would cost in lanes, and how far beyond that a solo batch may go. At
        # first that is enough for one large outbreak, if the job is worth finding out.
        replicates, cost = job.stop - job.first, (_DRAW + 16 * _SWEEP) * (graph.m + graph.n)
        self.allowance = int(cost * choice.width / LANES / min(replicates, choice.width)) + 1
        self.credit = min(replicates // 128 + 1, 64) * self.allowance
        if choice.alone is not None:
            self.credit = _UNLIMITED * choice.alone
        self._reserve(-1 if job.detail == Detail.SIZE else 1 << (9 if self.curves else 11))

    def _reserve(self, steps: int) -> None:
        """Make room for the flows of this many steps; -1 keeps none."""
        self.capacity = min(steps, self.plan.max_steps)
        rows = max(self.capacity, 0)
        self.block_flows = np.empty((rows, FLOWS), np.int64)
        self.total_flows = np.zeros((rows, FLOWS), np.int64)
        self.lane_flows = np.zeros((rows * self.curves, FLOWS, LANES), np.int32)

    @functools.cached_property
    def _solo_memory(self) -> solo.Solo:
        return solo.allocate(self.graph.n, self.job.immune)

    @functools.cached_property
    def _banded_memory(self) -> banded.Work:
        return banded.allocate(self.choice.index)

    @functools.cached_property
    def _masked_memory(self) -> tuple[Any, masked.Work]:
        return masked.allocate(self.graph, self.choice.index, self.choice.certain)

    @functools.cached_property
    def _block_memory(self) -> tuple[layout.Planes, layout.Scratch]:
        planes, scratch = layout.allocate(self.graph, self.plan)
        for plane in (planes.taken, planes.immune):
            plane.reshape(-1, self.graph.n, WORDS)[:, self.job.immune] = ~np.uint64(0)
        return planes, scratch

    def _solo(self, starts: Starts, output: Output, first: int, count: int) -> tuple[int, int]:
        given = self.graph, self.plan, starts, self._solo_memory, output
        done, steps = solo.run_solo(*given, first, count, self.credit, self.allowance)
        self.routes["solo"] += done
        if steps >= 0 and not self.choice.alone:
            self.credit = LANES * self.allowance if done == count else 0
        return done, steps

    def _banded(self, starts: Starts, output: Output, first: int, count: int) -> tuple[int, int]:
        given = self.choice.index, self.plan, starts, self._banded_memory, output
        visited, steps = banded.run_banded(*given, first, count)
        self.routes["banded"] += count
        self.visited += visited
        each_word = _DRAW * self.graph.m / WORDS + steps * self.choice.index.shortcuts / 3
        self._weigh(output, steps, each_word * -(-count // 64) + _VISIT * visited)
        return count, steps

    def _masked(self, starts: Starts, output: Output, first: int, count: int) -> tuple[int, int]:
        (masks, work), floods = self._masked_memory, self.choice.lanes == "flood"
        kernel = masked.flood_blocks if floods else masked.step_blocks
        steps = kernel(self.graph, self.plan, starts, masks, work, output, first, count)
        (sweeps, pushes, arcs), work.counts[:] = work.counts.tolist(), 0
        self.routes.update({self.choice.lanes: sweeps, "pushed": pushes})
        cost = _DRAW * self.graph.m * -(-count // LANES) + _PUSH * arcs
        self._weigh(output, steps, cost + _SWEEP * sweeps * (self.graph.m + self.graph.n))
        return count, steps

    def _blocks(self, starts: Starts, output: Output, first: int, count: int) -> tuple[int, int]:
        planes, scratch = self._block_memory
        steps = run_blocks(self.graph, self.plan, starts, planes, scratch, output, first, count)
        self.routes["sparse"] = int(scratch.status[layout.SPARSE_STEPS])
        self.routes["dense"] = int(scratch.status[layout.DENSE_STEPS])
        self._weigh(
            output, steps, _DRAW * steps * (self.graph.m + self.graph.n) * -(-count // LANES)
        )
        return count, steps

    def _weigh(self, output: Output, steps: int, cost: float) -> None:
        """Go solo next time, if this batch would have cost less that way."""
        if self.choice.alone is None and steps >= 0:
            arcs = output.final_size.sum() * (self.graph.arcs_of_a_case + solo.CASE_COST)
            self.allowance = int(cost / len(output.final_size)) + 1
            self.credit = LANES * self.allowance if arcs < cost else 0

    def _outcome(self, route: Route, first: int, picked: Picked) -> Outcome | None:
        """Of as many replicates as the route takes; None if the job was cancelled."""
        job, count = self.job, len(picked.sources)
        starts = Starts(
            *(job.sources, len(job.sources), job.immune, len(job.immune)),
            *(picked.sources, picked.sources.shape[1], picked.immune, picked.immune.shape[1]),
            *(picked.queue, picked.queue.shape[1]),
        )
        figures, finished = np.empty((4, count), np.int64), np.empty(count, bool)
        times = np.full((count, self.graph.n * job.timed), -1, np.int32)
        while True:
            flows: Any = (
                self.capacity,
                self.curves,
                self.block_flows,
                self.total_flows,
                self.lane_flows,
            )
            output = Output(figures[0], finished.view(np.uint8), *figures[1:], times, *flows)  # type: ignore[call-arg]
            done, steps = route(starts, output, first, count)
            if self.plan.cancel[0]:
                return None
            if steps >= 0:
                break
            # The coins do not change, so the batch can simply run again with more room.
            more = self.capacity * (4 if self.curves else 16)
            needed = more * FLOWS * (16 + 4 * LANES * self.curves)
            _memory.require(needed, "recording so many steps", "set max_steps or record less")
            self._reserve(more)
        size, duration, peak, total_time = figures[:, :done]
        if job.detail == Detail.SIZE:
            return Outcome(first, size, finished[:done])
        lanes = self.lane_flows[:steps, :, first % 64 :][:, :, :done].copy()
        totals = self.total_flows[:steps].copy()
        self.total_flows[:steps] = self.lane_flows[:steps] = 0
        more_figures = duration, peak, total_time, totals, lanes if self.curves else None
        return Outcome(first, size, finished[:done], *more_figures, times if job.timed else None)

    def run(self, first: int, count: int) -> list[Outcome]:
        picked = self.job.pick(first, count)
        outcomes = [self._outcome(self._solo, first, picked)] if self.credit else []
        done = sum(len(outcome.final_size) for outcome in outcomes if outcome)
        if done < count and not self.plan.cancel[0]:
            route = {"blocks": self._blocks, "banded": self._banded}.get(
                self.choice.lanes, self._masked
            )
            outcomes.append(self._outcome(route, first + done, Picked(*(a[done:] for a in picked))))
        return [outcome for outcome in outcomes if outcome and len(outcome.final_size)]
