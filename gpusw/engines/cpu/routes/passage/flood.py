"""Final sizes of large outbreaks: one bit for each arc and replicate says whether it is open.

No wait is worked out, except where an arc's rank is too near its tail's cutoff to tell. So the cost
hardly depends on the rates. If all edges have one rate, `Work.cutoffs` is [node, lane]. Otherwise
`Work.periods` is, and each edge's two rows of cutoffs are worked out in its turn.
"""

import math
from typing import NamedTuple

import numpy as np

from gpusw._support.jit import helper, kernel
from gpusw.engines.cpu.routes.passage import draws, relaxation
from gpusw.engines.cpu.routes.passage.cutoffs import cutoffs, write_durations
from gpusw.engines.cpu.routes.passage.draws import Law
from gpusw.engines.cpu.routes.passage.relaxation import Reached, width
from gpusw.engines.cpu.shared import counters
from gpusw.engines.cpu.shared.bits import lane_bit, round_up
from gpusw.engines.cpu.shared.by_node import ByNode, NodeCounts, count_plane
from gpusw.engines.cpu.shared.lanes import bits, filled, minimum, read, write
from gpusw.engines.cpu.shared.layout import COUNTER_BITS, Graph, Placed, graph_of, placed_of, source
from gpusw.engines.cpu.shared.simd import (
    LANES,
    WORDS,
    Pointer,
    aligned_words,
    is_raised,
    lowest_bit,
    no_unroll,
    pointers,
    prefetch,
)
from gpusw.engines.cpu.shared.worker import Batching, ThreadContext, Worker
from gpusw.engines.outcome import Outcome, outcome_of
from gpusw.engines.plan import BY_NODE, Lowered, Need
from gpusw.engines.starts import Picked
from gpusw.process.definition import Stream

_LARGE = 1_000_000  # Nodes and edges, from which a block has half as many lanes.
_AHEAD = 4  # Edges.
# Measured costs, in arcs of the sparse route: of drawing for one replicate, and of a block's push.
_NODE_COST = 0.9
_EDGE_COST = 0.2
_PUSH_COST = 1.6


class Work(NamedTuple):
    keys: Pointer
    tops: Pointer  # Of a node's draws.
    cutoffs: Pointer
    periods: Pointer
    halves: Pointer  # The weights, 32 lanes at a time.
    counters: Pointer
    counts: Pointer


@helper
def _cut_off(
    paths: Reached, periods: Pointer, at: int, rate: float, into: Pointer, place: int
) -> None:
    for lane in range(0, 64 * width(paths), 64):
        no_unroll()
        write(into, place + lane, cutoffs(read(periods, at + lane, 64), rate))


@helper
def _draw_nodes(graph: Graph, law: Law, paths: Reached, work: Work) -> None:
    lanes, table, shortest = 64 * width(paths), law.period_table, law.shortest_period
    for node in range(graph.n):
        for lane in range(0, lanes, law.group):
            no_unroll()
            write(work.tops, lane, draws.node_numbers(law, work.keys, draws.PERIOD, lane, node))
        scale, at = law.period_scale[node * law.by_node], node * lanes * law.by_edge
        for lane in range(0, lanes, 64):
            no_unroll()
            write_durations(law, table, work.tops, lane, scale, shortest, work.periods, at + lane)
        if not law.by_edge:
            _cut_off(paths, work.periods, 0, 1 / law.wait_scale[0], work.cutoffs, node * lanes)


@helper
def _settle_doubts(law: Law, work: Work, lanes: int, node: int, slot: int, cutoffs_at: int) -> None:
    """Work out an arc of this node exactly, in the lanes whose ranks cannot tell."""
    for lane in range(0, lanes, 32):
        rank = draws.block_ranks(law, work.keys, lane, slot >> 1)
        unsure = bits(rank - read(work.cutoffs, cutoffs_at + lane, 32) < 2)
        half = (slot * lanes + lane) // 32
        while unsure:
            i = lowest_bit(unsure)
            unsure &= unsure - 1
            opens = draws.is_open(law, work.keys, lane + i, node, slot)
            work.halves[half] = work.halves[half] & ~(1 << i) | opens << i


@helper
def _draw_edges(graph: Graph, law: Law, paths: Reached, work: Work) -> None:
    lanes = 64 * width(paths)
    for edge in range(graph.m):
        tail, head = np.int64(graph.tail[edge]), np.int64(graph.head[edge])
        forth, back = 2 * edge * (lanes // 32), (2 * edge + 1) * (lanes // 32)
        soon = min(edge + _AHEAD, graph.m - 1)
        prefetch(work.halves, 2 * soon * (lanes // 32))
        for side in range(2 * law.by_edge):
            at, rate = (head if side else tail) * lanes, 1 / law.wait_scale[2 * edge + side]
            _cut_off(paths, work.periods, at, rate, work.cutoffs, side * lanes)
        from_tails, from_heads = (0, lanes) if law.by_edge else (tail * lanes, head * lanes)
        nearest = filled(read(work.cutoffs, 0, 32), 2)
        for half in range(lanes // 32):
            lane = 32 * half
            prefetch(work.cutoffs, np.int64(graph.head[soon]) * lanes + lane)
            rank = draws.block_ranks(law, work.keys, lane, edge)
            from_tail = read(work.cutoffs, from_tails + lane, 32)
            from_head = read(work.cutoffs, from_heads + lane, 32)
            work.halves[forth + half] = bits(rank < from_tail)
            work.halves[back + half] = bits(rank < from_head)
            nearest = minimum(nearest, minimum(rank - from_tail, rank - from_head))
        if bits(nearest < 2):
            _settle_doubts(law, work, lanes, tail, 2 * edge, from_tails)
            _settle_doubts(law, work, lanes, head, 2 * edge + 1, from_heads)


@helper
def _begin(graph: Graph, starts: Placed, paths: Reached, row: int, low: int, high: int) -> None:
    """Lane i is row ``row + i`` of the batch."""
    for i in range(graph.n * width(paths)):
        paths.state[i] = paths.sent[i] = 0
    for i in range(graph.n * width(paths) * paths.gated):
        paths.gate[i] = -1
    for i in range(starts.num_immune * width(paths)):
        paths.gate[starts.immune[i // width(paths)] * width(paths) + i % width(paths)] = 0
    for lane in range(low, high):
        for i in range((row + lane) * starts.immune_each, (row + lane + 1) * starts.immune_each):
            paths.gate[starts.picked_immune[i] * width(paths) + (lane >> 6)] &= ~lane_bit(lane)
        for i in range(starts.sources_each + starts.num_sources):
            node = source(starts, row + lane, i)
            paths.state[node * width(paths) + (lane >> 6)] |= lane_bit(lane)
            paths.stirred[node] = 1


@kernel
def flood_passages(
    graph_arrays: Graph,
    law_arrays: Law,
    start_arrays: Placed,
    path_arrays: Reached,
    work_arrays: Work,
    node_arrays: ByNode,
    first: int,
    sizes: Pointer,
) -> int:
    """Returns the arcs pushed along."""
    graph, law, starts = pointers(graph_arrays), pointers(law_arrays), pointers(start_arrays)
    paths, work, pushed = pointers(path_arrays), pointers(work_arrays), 0
    lanes = 64 * width(paths)
    for row in range(-(first & 63), len(sizes), lanes):
        if is_raised(paths.cancel):
            break
        low, high = max(-row, 0), min(len(sizes) - row, lanes)
        draws.key_block(law, work.keys, first + row, lanes)
        _draw_nodes(graph, law, paths, work)
        _draw_edges(graph, law, paths, work)
        _begin(graph, starts, paths, row, low, high)
        pushed += relaxation.settle(graph, paths)
        if node_arrays.wanted:
            count_plane(pointers(node_arrays), paths.state, 0, graph.n, width(paths), row, high)
        # A counter's vector may be wider than ours, and then takes two nodes side by side.
        vectors = round_up(graph.n * width(paths), WORDS) // WORDS
        counters.count_vectors(work.counters, 0, paths.state, 0, vectors)
        counters.drain(work.counters, 0, work.counts, 0)
        for lane in range(LANES):
            if low <= lane % lanes < high:
                sizes[row + lane % lanes] += work.counts[lane]
            work.counts[lane] = 0
    return pushed


def _lanes(plan: Lowered) -> int:
    return LANES if plan.nodes + plan.topology.num_edges < _LARGE else LANES // 2


def _drawing_cost(plan: Lowered) -> float:
    """Of a block."""
    return _lanes(plan) * (_NODE_COST * plan.nodes + _EDGE_COST * plan.topology.num_edges)


class PassageFlood(Worker):
    name = "passage flood"
    streams = Stream.PASSAGE
    can = Need.WAITS | Need.CLOCKS | Need.DIRECTIONS
    fills = BY_NODE

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        net = self.plan.topology
        lanes = _lanes(self.plan)
        words = lanes // 64
        self.graph = graph_of(self.plan)
        self.node_counts = NodeCounts(self.plan)
        self.law = draws.law_of(self.plan)
        state = aligned_words(net.num_nodes * words + WORDS)
        self.paths = (Reached if lanes == LANES else relaxation.NarrowReached)(
            state=state,
            sent=aligned_words(net.num_nodes * words),
            stirred=np.zeros(net.num_nodes + 64, np.uint8),
            gate=aligned_words(net.num_nodes * words),
            gated=self.plan.starts.immune.size > 0,
            weights=aligned_words(2 * net.num_edges * words),
            slots=relaxation.padded_slots(net),
            shift=0,
            cancel=context.cancel,
            period=state,
            latent=state,
            latency=False,
        )
        with_cutoffs, with_periods = (2, net.num_nodes) if self.law.by_edge else (net.num_nodes, 1)
        self.work = Work(
            keys=aligned_words(draws.END),
            tops=aligned_words(lanes // 2).view(np.uint32),
            cutoffs=aligned_words(with_cutoffs * lanes // 4).view(np.uint16),
            periods=aligned_words(with_periods * lanes // 2).view(np.float32),
            halves=self.paths.weights.view(np.uint32),
            counters=aligned_words(COUNTER_BITS * WORDS),
            counts=aligned_words(LANES).view(np.int64),
        )

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        by_node = 2 if len(plan.law.wait_scale) == 1 else 4
        return _lanes(plan) * (plan.nodes * (4 * by_node + 2) + plan.topology.num_edges) // 4

    @classmethod
    def batching(cls, plan: Lowered) -> Batching:
        return Batching(grain=_lanes(plan), first=1)

    @classmethod
    def guess(cls, plan: Lowered) -> float:
        block = _drawing_cost(plan) + _PUSH_COST * relaxation.usual_work(plan)
        return block / min(plan.replicates, _lanes(plan))

    def run(self, first: int, picked: Picked) -> Outcome | None:
        graph, sizes = self.graph, np.zeros(picked.replicates, np.int64)
        starts, by_node = placed_of(picked), self.node_counts.open(len(sizes))
        pushed = flood_passages(
            graph, self.law, starts, self.paths, self.work, by_node, first, sizes
        )
        if self.context.cancel[0]:
            return None
        blocks = math.ceil(len(sizes) / _lanes(self.plan))
        self.cost += blocks * _drawing_cost(self.plan) + _PUSH_COST * pushed
        self.context.ran[self.name] += len(sizes)
        return outcome_of(
            self.plan,
            first,
            final_size=sizes,
            finished=sizes >= 0,
            risk=by_node.risk,
            group_size=by_node.group_size,
        )
