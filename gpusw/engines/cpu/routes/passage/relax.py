"""The times of large outbreaks: draw every edge's wait, and sweep over (min, +).

A vector has 32 replicates of 16-bit steps, or 16 of float32 times. A spared node and an endless
wait or period are all `Work.never`.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from gpusw._support import waits
from gpusw._support.jit import by_class, helper, inline, kernel
from gpusw.engines.cpu.routes.passage import draws, relaxation, timeline
from gpusw.engines.cpu.routes.passage.cutoffs import write_durations
from gpusw.engines.cpu.routes.passage.draws import HIGH, LATENT, PERIOD, Law
from gpusw.engines.cpu.routes.passage.relaxation import Paths, along, vector, width
from gpusw.engines.cpu.routes.passage.sparse import PassageSparse
from gpusw.engines.cpu.routes.passage.timeline import KINDS, MOST_STEPS, Log
from gpusw.engines.cpu.shared.by_node import ByNode
from gpusw.engines.cpu.shared.lanes import (
    Lanes,
    bits,
    convert,
    count_bits,
    filled,
    minimum,
    numbered,
    where,
    write,
)
from gpusw.engines.cpu.shared.layout import Graph, Placed, graph_of, placed_of, source
from gpusw.engines.cpu.shared.simd import (
    WORDS,
    Pointer,
    aligned_words,
    is_raised,
    lowest_bit,
    no_unroll,
    pointers,
)
from gpusw.engines.cpu.shared.worker import Batching, ThreadContext
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import ANY_PASSAGE, Detail, Lowered, Need
from gpusw.engines.special import Waits
from gpusw.engines.starts import Picked

_NEVER = 2**16 - 1
_BATCH = 512  # Numbers that are drawn together.
# Measured costs for a block, in arcs of the sparse route.
_NODE_COST = 60
_SORTED_NODE_COST = 250
_EDGE_COST = 20
_PUSH_COST = 2


class Work(NamedTuple):
    keys: Pointer
    never: Any
    limit: Any  # The last number that is within the plan's.
    room: float  # From this end on, a time may have passed 16 bits.
    spare: int  # Events that may be logged, with room left for a block's.
    numbers: Pointer
    durations: Pointer
    lanes: Pointer  # Room for a vector,
    cells: Pointer  # and for one of 32-bit numbers.


# From the law's type of time to that of the vectors, and back for one number.
_stored = by_class(
    InSteps=lambda law, time: convert(convert(minimum(time, _NEVER), np.int32), np.uint16),
    InTime=lambda law, time: time,
)
_restored = by_class(
    InSteps=lambda law, time: np.inf if time == _NEVER else np.float64(time),
    InTime=lambda law, time: time,
)


@helper
def _draw_plane(
    law: Law, paths: Paths, work: Work, purpose: int, items: int, into: Pointer
) -> None:
    """A vector for each node's period or latent period, or for each weight."""
    table, scales, varies, shortest = law.wait_table, law.wait_scale, law.by_edge, 0
    if purpose == PERIOD:
        table, scales, varies = law.period_table, law.period_scale, law.by_node
        shortest = law.shortest_period
    elif purpose == LATENT:
        table, scales, varies, shortest = law.latent_table, law.latent_scale, False, 1
    # In stages over a batch, as one long chain of steps would leave the processor waiting.
    together = 1 if varies else _BATCH // width(paths)
    for first in range(0, items, together):
        count = min(together, items - first)
        for i in range(count):
            no_unroll()
            if purpose == HIGH:
                numbers = draws.block_numbers(law, work.keys, 0, first + i >> 1 - paths.shift)
            else:
                numbers = draws.node_numbers(law, work.keys, purpose, 0, first + i)
            write(work.numbers, i * width(paths), numbers)
        for at in range(0, count * width(paths), 64):
            no_unroll()
            scale = scales[first * varies]
            write_durations(law, table, work.numbers, at, scale, shortest, work.durations, at)
        for i in range(count):
            no_unroll()
            durations = draws.read_group(law, work.durations, i * width(paths))
            write(into, (first + i) * width(paths), _stored(law, durations))


@helper
def _begin(
    graph: Graph, starts: Placed, paths: Paths, work: Work, low: int, row: int, rows: int
) -> None:
    """Lane `low` is this row of the batch."""
    for i in range(graph.n * width(paths)):
        paths.state[i] = paths.sent[i] = work.never
    for i in range(graph.n * width(paths) * paths.gated):
        paths.gate[i] = 0
    for lane in range(low, low + rows):
        own = row + lane - low
        for i in range(starts.num_immune):
            paths.gate[starts.immune[i] * width(paths) + lane] = work.never
        for i in range(own * starts.immune_each, (own + 1) * starts.immune_each):
            paths.gate[starts.picked_immune[i] * width(paths) + lane] = work.never
        for i in range(starts.sources_each + starts.num_sources):
            node = source(starts, own, i)
            paths.state[node * width(paths) + lane] = 0
            paths.latent[node * width(paths) + lane] = 0
            paths.stirred[node] = 1


@inline
def _times(paths: Paths, node: int) -> tuple[Lanes, Lanes, Lanes]:
    """Of infection, onset and recovery."""
    infected = vector(paths, paths.state, node)
    onset = along(paths, infected, vector(paths, paths.latent, node * paths.latency))
    return infected, onset, along(paths, onset, vector(paths, paths.period, node))


@helper
def _sum_up(
    graph: Graph, paths: Paths, work: Work, log: Log, low: int, row: int, rows: int
) -> float:
    """Each row's size and end. Returns the last of those."""
    end = filled(vector(paths, paths.state, 0), 0)
    size = convert(end, np.int32)
    for node in range(graph.n):
        infected, onset, recovered = _times(paths, node)
        last = where(vector(paths, paths.period, node) < work.never, recovered, onset)
        end = where((infected < work.never) & (last > end), last, end)
        size = where(infected > work.limit, size, size + 1)
    write(work.lanes, 0, end)
    write(work.cells, 0, size)
    last_end = 0.0
    for i in range(rows):
        no_unroll()
        log.end[row + i] = work.lanes[low + i]
        log.size[row + i] = work.cells[low + i]
        last_end = max(last_end, log.end[row + i])
    return last_end


@helper
def _count_nodes(
    graph: Graph, paths: Paths, work: Work, by_node: ByNode, low: int, row: int, rows: int
) -> None:
    for node in range(graph.n * by_node.has_risk):
        spared = count_bits(bits(vector(paths, paths.state, node) > work.limit))
        by_node.risk[node] += width(paths) - spared
    for group in range(by_node.groups):
        size = convert(filled(vector(paths, paths.state, 0), 0), np.int32)
        for i in range(by_node.ends[group], by_node.ends[group + 1]):
            size = where(
                vector(paths, paths.state, by_node.members[i]) > work.limit, size, size + 1
            )
        write(work.cells, 0, size)
        for i in range(rows):
            no_unroll()
            by_node.group_size[(row + i) * by_node.groups + group] = work.cells[low + i]


@helper
def _fill_table(graph: Graph, paths: Paths, work: Work, log: Log, steps: int) -> None:
    for node in range(graph.n):
        infected, onset, recovered = _times(paths, node)
        for kind in range(2 + paths.latency):
            times = (recovered, infected, onset)[kind]
            cells = (convert(minimum(times, steps), np.int32) * KINDS + kind) * width(paths)
            write(work.cells, 0, cells + numbered(cells))
            for lane in range(width(paths)):
                log.table[work.cells[lane]] += 1
            if log.groups > 1:
                step = where(times < steps, convert(times, np.int32), MOST_STEPS)
                write(work.cells, 0, (step * log.groups + log.group[node]) * KINDS + kind)
                for lane in range(width(paths)):
                    log.group_totals[work.cells[lane]] += 1


@helper
def _log_events(
    graph: Graph, law: Law, paths: Paths, work: Work, log: Log, logged: int, row: int
) -> int:
    """Lane 0 is this row. Returns how many events are now logged."""
    for node in range(graph.n):
        lanes = bits(vector(paths, paths.state, node) < work.never)
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            at = node * width(paths) + lane
            infected = _restored(law, paths.state[at])
            latent = _restored(law, paths.latent[at * law.latency])
            period = _restored(law, paths.period[at])
            logged = timeline.add_case(law, log, logged, row + lane, node, infected, latent, period)
    return logged


@kernel
def relax_blocks(
    graph_arrays: Graph,
    law_arrays: Law,
    start_arrays: Placed,
    path_arrays: Paths,
    work_arrays: Work,
    log_arrays: Log,
    node_arrays: ByNode,
    first: int,
    count: int,
) -> tuple[int, int, int]:
    """Until the log is full, or a time overflows. Returns rows, events, and arcs pushed along."""
    graph, law, starts = pointers(graph_arrays), pointers(law_arrays), pointers(start_arrays)
    paths, work, log = pointers(path_arrays), pointers(work_arrays), pointers(log_arrays)
    done = logged = pushed = 0
    while done < count and logged <= work.spare and not is_raised(paths.cancel):
        low = (first + done) % width(paths)
        rows = min(count - done, width(paths) - low)
        draws.key_block(law, work.keys, first + done - low, width(paths))
        for purpose, items, plane in (
            (HIGH, 2 * graph.m >> paths.shift, paths.weights),
            (PERIOD, graph.n, paths.period),
            (LATENT, graph.n * law.latency, paths.latent),
        ):
            no_unroll()
            _draw_plane(law, paths, work, purpose, items, plane)
        _begin(graph, starts, paths, work, low, done, rows)
        pushed += relaxation.settle(graph, paths)
        if _sum_up(graph, paths, work, log, low, done, rows) >= work.room:
            break
        _count_nodes(graph, paths, work, pointers(node_arrays), low, done, rows)
        steps = timeline.table_steps(law, log, done, rows, width(paths), graph.n * rows)
        if steps:
            _fill_table(graph, paths, work, log, steps)
            timeline.read_table(law, log, steps, width(paths), low, done, rows)
        elif log.eventful:
            logged = _log_events(graph, law, paths, work, log, logged, done - low)
        done += rows
    return done, logged, pushed


def _longest_stay(law: Waits) -> float:
    """A bound on any arc's weight, and on any period that ends."""
    scale = law.period_scale.max()
    if np.isinf(scale):
        scale = law.wait_scale.max(initial=0, where=law.wait_scale < np.inf)
    return waits.LONGEST * (scale + (law.latent_scale or 0)) + law.shortest_period + 2


def _width(plan: Lowered) -> int:
    return 16 if plan.grid else 32


def _block_cost(plan: Lowered) -> float:
    node_cost = _SORTED_NODE_COST if plan.grid else _NODE_COST
    return node_cost * plan.nodes + _EDGE_COST * plan.topology.num_edges


def _events(plan: Lowered) -> int:
    """The most in a block."""
    return plan.nodes * _width(plan) * (2 + plan.law.latency)


def _vectors(plan: Lowered) -> int:
    """For the weights, or else the events."""
    return max(plan.topology.num_edges, len(plan.law.wait_scale), _events(plan) // WORDS) + 1


class Relax(timeline.PassageWorker):
    name = "relax"
    can = ANY_PASSAGE | Need.ANY_WAITS

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        plan = self.plan
        self.graph = graph_of(plan)
        self.law = draws.law_of(plan)
        self.overflowed = False
        never = np.float32(np.inf) if plan.grid else np.uint16(_NEVER)

        def plane(vectors: int) -> Any:
            return aligned_words(vectors * WORDS).view(never.dtype)

        self.paths = (relaxation.Times if plan.grid else relaxation.WholeSteps)(
            state=plane(plan.nodes),
            sent=plane(plan.nodes),
            stirred=np.zeros(plan.nodes + 64, np.uint8),
            gate=plane(plan.nodes),
            gated=plan.starts.immune.size > 0,
            weights=plane(_vectors(plan)),
            slots=relaxation.padded_slots(plan.topology),
            shift=int(not self.law.by_edge),
            cancel=context.cancel,
            period=plane(plan.nodes),
            latent=plane(plan.nodes),
            latency=self.law.latency,
        )
        # On a large network the events take the place of the weights, and so end a call.
        spare = timeline.AT_ONCE if _events(plan) < timeline.AT_ONCE else 0
        events = np.empty(2 * spare, np.int64) if spare else self.paths.weights.view(np.int64)
        limit = timeline.last_float32(plan.limit) if plan.grid else int(min(plan.limit, _NEVER - 1))
        self.work = Work(
            keys=aligned_words(draws.END),
            never=never,
            room=np.inf if plan.grid else _NEVER - _longest_stay(plan.law),
            limit=limit,
            spare=spare,
            numbers=aligned_words(_BATCH // 2).view(np.uint32),
            durations=aligned_words(_BATCH // 2).view(np.float32),
            lanes=np.empty(_width(plan), never.dtype),
            cells=np.empty(_width(plan), np.int32),
        )
        self.log_buffers = timeline.LogBuffers(plan, events)

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        return super().serves(plan) and bool(plan.grid or _longest_stay(plan.law) < _NEVER * 3 / 4)

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return 64 * (_vectors(plan) + 4 * plan.nodes)

    @classmethod
    def batching(cls, plan: Lowered) -> Batching:
        return Batching(grain=_width(plan), first=1)

    @classmethod
    def guess(cls, plan: Lowered) -> float:
        block = _block_cost(plan) + _PUSH_COST * relaxation.usual_work(plan)
        return block / min(plan.replicates, _width(plan))

    @functools.cached_property
    def _sparse(self) -> PassageSparse:
        return PassageSparse(self.context)

    def run(self, first: int, picked: Picked) -> Outcome | None:
        if self.overflowed:
            return self._sparse.run(first, picked)
        graph, paths, plan = self.graph, self.paths, self.plan
        # On a small network, several blocks share the part of the work that holds the GIL.
        with_curves = _width(plan) * (4 if self.work.spare else 1)
        count = min(picked.replicates, with_curves if plan.detail >= Detail.CURVES else 4096)
        log, by_node = self.log_buffers.open(count)
        done, logged, pushed = relax_blocks(
            graph, self.law, placed_of(picked), paths, self.work, log, by_node, first, count
        )
        if self.context.cancel[0]:
            return None
        self.overflowed = done < count and logged <= self.work.spare
        if not done:
            return self.run(first, picked)
        self.cost += math.ceil(done / _width(plan)) * _block_cost(plan) + _PUSH_COST * pushed
        self.context.ran[self.name] += done
        return timeline.from_log(plan, first, picked, log, by_node, done, logged)
