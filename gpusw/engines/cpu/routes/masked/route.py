"""The masked route, for large outbreaks of SIR with certain recovery on undirected networks.

Each edge has one coin for the whole run, so all are drawn ahead for a block of 512 replicates.

`Masks.coins` has a vector for each edge, and `Masks.taken` one for each node. The edges of immune
nodes are closed, so that those count as taken and yet never transmit.
"""

import math
from typing import NamedTuple

import numpy as np

from gpusw._support.caching import once_per_object
from gpusw._support.jit import child, helper, inline, kernel, offset
from gpusw.engines.cpu.routes.masked import sweeps
from gpusw.engines.cpu.routes.masked.flood_fill import flood
from gpusw.engines.cpu.routes.masked.sweeps import Masks
from gpusw.engines.cpu.shared import coins, counters, stepper, worker
from gpusw.engines.cpu.shared.bits import lane_bit
from gpusw.engines.cpu.shared.by_node import ByNode, clear_immune, count_plane
from gpusw.engines.cpu.shared.figures import NEW, allocate_figures, begin_figures, report, tally
from gpusw.engines.cpu.shared.layout import (
    COUNTER_BITS,
    TILE,
    Buffers,
    Graph,
    Placed,
    Rules,
    source,
)
from gpusw.engines.cpu.shared.simd import (
    LANES,
    WORDS,
    Pointer,
    aligned_words,
    any_set,
    is_raised,
    load,
    pointers,
    prefetch,
    splat,
    store,
)
from gpusw.engines.plan import CERTAIN, Lowered, Need
from gpusw.network.topology import Indices, Topology

_WINDOW = 64
_PUSH_COST = 2.5  # Along an arc, in arcs of the sparse route.
SWEEPS, PUSHES, PUSHED_ARCS = range(3)  # Entries of `Work.counts`.


class Work(NamedTuple):
    batch: Pointer
    keys: Pointer
    figures: Pointer
    counts: Pointer


@once_per_object
def inboxes(net: Topology) -> Indices:
    """A node whose lower neighbours are all close needs its inbox only briefly.

    Such nodes take turns with a few cache lines.
    """
    inbox = np.arange(net.num_nodes + _WINDOW, dtype=np.int32) % _WINDOW  # Padded for prefetching.
    far = net.head[net.head - net.tail >= _WINDOW]
    inbox[far] = far
    return inbox * WORDS


def _certain(plan: Lowered) -> bool:
    """Whether every mask is all ones, as in a breadth-first search."""
    return plan.law.infect == CERTAIN and not plan.starts.immune.size


def allocate(graph: Graph, inbox: Indices, certain: bool) -> tuple[Masks, Work]:
    masks = Masks(
        coins=aligned_words(WORDS * (1 if certain else graph.m)),
        stride=0 if certain else WORDS,
        taken=aligned_words(graph.n * WORDS),
        hit=aligned_words(graph.n * WORDS),
        inbox=inbox,
        frontier=np.empty(graph.n + 1, np.int32),
        reached=np.empty(graph.n + 1, np.int32),
        moves=aligned_words(TILE * WORDS),
        counters=aligned_words(COUNTER_BITS * WORDS),
    )
    return masks, Work(
        batch=coins.allocate_batch(),
        keys=aligned_words(2 * WORDS),
        figures=allocate_figures(),
        counts=np.zeros(PUSHED_ARCS + 1, np.int64),
    )


@helper
def _draw(rules: Rules, masks: Masks, work: Work, edges: int, first_word: int) -> None:
    for i in range(2 * WORDS):
        work.keys[i] = child(child(rules.roots[i // WORDS], first_word + i % WORDS), 0)
    first, second, batch = load(work.keys, 0), load(work.keys, WORDS), work.batch
    for start in range(0, edges, coins.BATCH):
        count = min(coins.BATCH, edges - start)
        for i in range(count):
            shift = offset(start + i)
            coins.seed(batch, i, first + shift, second + shift, splat(-1))
            prefetch(masks.coins, (start + i) * WORDS)
        if rules.by_edge:
            for i in range(count):
                coins.set_chance(batch, i, rules.edge_thresholds[2 * (start + i)])
            coins.toss_each(batch, count)
        else:
            coins.toss_all(batch, count, rules.infect, 0)
        for i in range(count):
            store(masks.coins, (start + i) * WORDS, coins.heads(batch, i))


@helper
def _begin(graph: Graph, starts: Placed, masks: Masks, row: int, low: int, high: int) -> int:
    """Set up the lanes in a range, and list the sources. Lane i is row ``row + i`` of the batch."""
    for node in range(graph.n):
        store(masks.taken, node * WORDS, splat(0))
    for i in range(starts.num_immune):
        store(masks.taken, starts.immune[i] * WORDS, splat(-1))
    for lane in range(low, high):
        for i in range((row + lane) * starts.immune_each, (row + lane + 1) * starts.immune_each):
            masks.taken[starts.picked_immune[i] * WORDS + (lane >> 6)] |= lane_bit(lane)
    for node in range(graph.n if starts.num_immune + starts.immune_each else 0):
        inert = load(masks.taken, node * WORDS)  # They are taken too, but must not transmit.
        for arc in range(graph.start[node], graph.start[node + 1] if any_set(inert) else 0):
            at = graph.edge[arc] * WORDS
            store(masks.coins, at, load(masks.coins, at) & ~inert)
    listed = 0
    for lane in range(low, high):
        for i in range(starts.sources_each + starts.num_sources):
            node = source(starts, row + lane, i)
            masks.taken[node * WORDS + (lane >> 6)] |= lane_bit(lane)
            masks.frontier[listed] = node
            listed += masks.hit[node * WORDS] == 0
            masks.hit[node * WORDS] = 1
    for i in range(listed):
        masks.hit[masks.frontier[i] * WORDS] = 0
    return listed


@helper
def _step(
    graph: Graph, masks: Masks, by_node: ByNode, counts: Pointer, listed: int, dense_above: int
) -> int:
    arcs = 0
    for i in range(min(listed, dense_above + 1)):
        arcs += graph.start[masks.frontier[i] + 1] - graph.start[masks.frontier[i]] + 1
    count, dense = graph.n, arcs > dense_above
    counts[SWEEPS if dense else PUSHES] += 1
    if not dense:
        count = sweeps.hit_by_pushing(graph, masks, listed)
        counts[PUSHED_ARCS] += arcs
    elif graph.thin:
        sweeps.hit_along_edges(graph, masks)
    elif masks.stride == 0:
        sweeps.hit_by_pulling(graph, masks)
    else:
        return sweeps.sweep(graph, masks, by_node)
    return sweeps.take_hits(masks, by_node, count, dense)


@inline
def _count_nodes(
    graph: Graph, starts: Placed, masks: Masks, by_node: ByNode, row: int, high: int
) -> None:
    if by_node.wanted:
        clear_immune(by_node, starts, masks.taken, 0, WORDS, row, high, True)
        count_plane(by_node, masks.taken, 0, graph.n, WORDS, row, high)


@kernel
def step_blocks(
    graph_arrays: Graph,
    rule_arrays: Rules,
    start_arrays: Placed,
    mask_arrays: Masks,
    work_arrays: Work,
    output_arrays: Buffers,
    node_arrays: ByNode,
    first: int,
    count: int,
) -> int:
    """Returns the most steps that a replicate took; -1 if cancelled or out of room for flows."""
    graph, rules, starts = pointers(graph_arrays), pointers(rule_arrays), pointers(start_arrays)
    masks, work, output = pointers(mask_arrays), pointers(work_arrays), pointers(output_arrays)
    by_node, longest = pointers(node_arrays), 0
    for row in range(-(first & 63), count, LANES):
        low, high = max(-row, 0), min(count - row, LANES)
        _draw(rules, masks, work, graph.m if masks.stride else 1, (first + row) >> 6)
        listed, step = _begin(graph, starts, masks, row, low, high), 0
        begin_figures(work.figures, LANES, low, high, starts.num_sources + starts.sources_each)
        while listed > 0 and step < rules.max_steps:
            if step == output.capacity or is_raised(rules.cancel):
                return -1
            listed = _step(graph, masks, by_node, work.counts, listed, rules.dense_above)
            step += 1
            counters.drain(masks.counters, 0, work.figures, 0)
            tally(work.figures, high, output, by_node, step, 0)
        report(work.figures, output, row, low, high)
        _count_nodes(graph, starts, masks, by_node, row, high)
        longest = max(longest, step)
    return longest


@kernel
def flood_blocks(
    graph_arrays: Graph,
    rule_arrays: Rules,
    start_arrays: Placed,
    mask_arrays: Masks,
    work_arrays: Work,
    output_arrays: Buffers,
    node_arrays: ByNode,
    first: int,
    count: int,
) -> int:
    """The same for final sizes alone, which take no steps."""
    graph, rules, starts = pointers(graph_arrays), pointers(rule_arrays), pointers(start_arrays)
    masks, work, output = pointers(mask_arrays), pointers(work_arrays), pointers(output_arrays)
    for row in range(-(first & 63), count, LANES):
        low, high = max(-row, 0), min(count - row, LANES)
        _draw(rules, masks, work, graph.m if masks.stride else 1, (first + row) >> 6)
        _begin(graph, starts, masks, row, low, high)
        work.counts[SWEEPS] += flood(graph, masks, rules.cancel)
        for lane in range(LANES):
            work.figures[NEW + lane] = -starts.num_immune - starts.immune_each
        counters.count_vectors(masks.counters, 0, masks.taken, 0, graph.n)
        counters.drain(masks.counters, 0, work.figures, 0)
        for lane in range(low, high):
            output.final_size[row + lane], output.finished[row + lane] = work.figures[NEW + lane], 1
        _count_nodes(graph, starts, masks, pointers(node_arrays), row, high)
    return 0


class Masked(stepper.Stepper):
    name = "masked"
    can = Need.STEPS | Need.TRAJECTORY | Need.BY_EDGE
    kernel = staticmethod(step_blocks)

    def __init__(self, context: worker.ThreadContext) -> None:
        super().__init__(context)
        self.masks, self.work = allocate(
            self.graph, inboxes(self.plan.topology), _certain(self.plan)
        )

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return 136 * plan.nodes + 64 * plan.topology.num_edges * (not _certain(plan))

    def dense_above(self) -> int:
        forced = self.context.dense_above
        return (self.graph.m + self.graph.n) // 3 if forced is None else forced

    def advance(
        self, starts: Placed, output: Buffers, by_node: ByNode, first: int, count: int
    ) -> stepper.Progress:
        graph = self.graph
        steps = self.kernel(
            graph, self.rules, starts, self.masks, self.work, output, by_node, first, count
        )
        sweeps, pushes, arcs = self.work.counts.tolist()
        self.work.counts.fill(0)
        self.context.work.update(sweeps=sweeps, pushes=pushes)
        cost = stepper.DRAW_COST * graph.m * math.ceil(count / LANES) + _PUSH_COST * arcs
        return stepper.Progress(
            done=count, steps=steps, cost=cost + stepper.SWEEP_COST * sweeps * (graph.m + graph.n)
        )


class Flood(Masked):
    name = "flood"
    can = Need.STEPS | Need.BY_EDGE
    kernel = staticmethod(flood_blocks)
