"""The banded route, for SIR with certain recovery on rings with some shortcuts.

Most edges join a node to one of the next few, so they form diagonals of the adjacency matrix and
need no indices. Here a vector holds eight neighbouring nodes of one word of replicates. That takes
an eighth of the cache, and a step passes over the parts of the ring that are far from any front.

`taken` has a word for each node, and `masks` a row of them for each diagonal and then a word for
each shortcut. As in `masked.sweeps`, every taken node may go on transmitting.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from gpusw._support.caching import once_per_object
from gpusw._support.jit import child, helper, inline, kernel
from gpusw.engines.cpu.shared import coins, counters, stepper, worker
from gpusw.engines.cpu.shared.bits import lane_bit, low_bits, round_up
from gpusw.engines.cpu.shared.by_node import (
    ByNode,
    clear_immune,
    count_plane,
    count_span_flow,
    count_word_flow,
)
from gpusw.engines.cpu.shared.figures import allocate_figures, begin_figures, report, tally
from gpusw.engines.cpu.shared.layout import COUNTER_BITS, TILE, Buffers, Placed, Rules, source
from gpusw.engines.cpu.shared.simd import (
    WORDS,
    Pointer,
    Vector,
    aligned_words,
    any_set,
    is_raised,
    load,
    lowest_bit,
    no_unroll,
    pointer_to,
    pointers,
    prefetch,
    splat,
    store,
    widen,
    words_set,
)
from gpusw.engines.plan import CERTAIN, INFECT, Lowered, Need
from gpusw.network.topology import Topology

_SPAN = 4 * WORDS  # Nodes that move together. Node u is at place u + _SPAN, after an empty span.
_GLANCE = 2 * WORDS - 2  # Spans whose flags, with their neighbours', fill a vector.
_LEAST_SHARE = 0.75  # Of the edges, on the diagonals.
_VISIT_COST = 14  # Of a span, in arcs of the sparse route.

Span = tuple[Vector, Vector, Vector, Vector]


class Band(NamedTuple):
    nodes: int
    width: int  # The number of diagonals.
    spans: int
    stride: int  # Places in the plane, or in a diagonal.
    shortcuts: int
    slots: int
    edge: Pointer  # For each place of each diagonal, and then each shortcut: its edge, or -1.
    tail: Pointer  # The places of the shortcuts' ends.
    head: Pointer


class Work(NamedTuple):
    masks: Pointer  # In the order of `Band.edge`.
    taken: Pointer
    sick: Pointer  # For each span, a bit for each node that may be infectious in some lane.
    visits: Pointer  # The spans to visit in this step.
    crossing: Pointer  # A bit for each shortcut that transmits in this step.
    lanes: Pointer  # In which lanes it does.
    moves: Pointer
    counters: Pointer
    figures: Pointer
    batch: Pointer
    drawn: Pointer  # Whether masks are in place that hold for every word.


@once_per_object
def band_of(net: Topology) -> Band | None:
    """None for a network that is not of this shape."""
    n, gap = net.num_nodes, net.head - net.tail
    filled = np.bincount(gap[gap < _SPAN], minlength=_SPAN)[1:]
    width = int(np.argmin(np.append(2 * filled >= n, False)))
    if net.directed or width == 0 or filled[:width].sum() < _LEAST_SHARE * net.num_edges:
        return None
    spans, far = -(-n // _SPAN), np.flatnonzero(gap > width)
    stride = (spans + 2) * _SPAN + WORDS  # An odd number of cache lines keeps diagonals apart.
    edge = np.full(width * stride + -(-len(far) // WORDS) * WORDS, -1, np.int32)
    for diagonal in range(width):
        own = np.flatnonzero(gap == diagonal + 1)
        edge[diagonal * stride + _SPAN :][net.tail[own]] = own
    edge[width * stride :][: len(far)] = far
    return Band(
        nodes=n,
        width=width,
        spans=spans,
        stride=stride,
        shortcuts=len(far),
        slots=len(edge),
        edge=edge,
        tail=np.pad(net.tail[far] + _SPAN, (0, WORDS)),
        head=np.pad(net.head[far] + _SPAN, (0, WORDS)),
    )


def allocate(band: Band) -> Work:
    return Work(
        masks=aligned_words(band.slots),
        taken=aligned_words(band.stride),
        sick=np.zeros(band.spans + 2 * WORDS, np.uint32),
        visits=np.zeros(band.spans + 4, np.int32),
        crossing=aligned_words(band.shortcuts // 64 + 1),
        lanes=aligned_words(band.shortcuts + 16 * WORDS),
        moves=aligned_words(TILE * WORDS),
        counters=aligned_words((COUNTER_BITS + 4) * WORDS),
        figures=allocate_figures(),
        batch=coins.allocate_batch(),
        drawn=np.zeros(1, np.uint8),
    )


@helper
def _draw_masks(band: Band, rules: Rules, work: Work, word: int) -> None:
    first, second = child(child(rules.roots[0], word), 0), child(child(rules.roots[1], word), 0)
    for start in range(0, band.slots, coins.BATCH * WORDS):
        count = min(coins.BATCH, (band.slots - start) // WORDS)
        for i in range(count):
            at = start + i * WORDS
            shift, absent = coins.widened_offsets(band.edge, at), widen(band.edge, at) >> 63
            coins.seed(work.batch, i, shift + first, shift + second, absent + -1)
            prefetch(work.masks, at)
        coins.toss_all(work.batch, count, rules.infect, 0)
        for i in range(count):
            store(work.masks, start + i * WORDS, coins.heads(work.batch, i))


@inline
def _close_taken(band: Band, work: Work) -> None:
    """Immune nodes are taken too, but must not transmit."""
    for gap in range(1, band.width + 1):
        for at in range(_SPAN, (band.spans + 1) * _SPAN, WORDS):
            mask = (gap - 1) * band.stride + at
            inert = load(work.taken, at) | load(work.taken, at + gap)
            store(work.masks, mask, load(work.masks, mask) & ~inert)
    for i in range(band.shortcuts):
        inert = work.taken[band.tail[i]] | work.taken[band.head[i]]
        work.masks[band.width * band.stride + i] &= ~inert


@inline
def _mark_sick(work: Work, place: int) -> None:
    work.sick[place >> 5] |= 1 << (place & 31)


@helper
def _begin(band: Band, starts: Placed, work: Work, row: int, low: int, high: int) -> None:
    """Set up the lanes in a range. Lane i is row ``row + i`` of the batch."""
    for at in range(0, band.stride, WORDS):
        store(work.taken, at, splat(0))
        work.sick[min(at // _SPAN, band.spans)] = 0
    begin_figures(work.figures, 64, low, high, starts.num_sources + starts.sources_each)
    for i in range(starts.num_immune):
        work.taken[starts.immune[i] + _SPAN] = ~np.uint64(0)
    for lane in range(low, high):
        for i in range((row + lane) * starts.immune_each, (row + lane + 1) * starts.immune_each):
            work.taken[starts.picked_immune[i] + _SPAN] |= lane_bit(lane)
    if starts.num_immune + starts.immune_each > 0:
        _close_taken(band, work)
    for lane in range(low, high):
        for i in range(starts.sources_each + starts.num_sources):
            node = source(starts, row + lane, i)
            work.taken[node + _SPAN] |= lane_bit(lane)
            _mark_sick(work, node + _SPAN)


@inline
def _find_crossings(band: Band, work: Work) -> None:
    """Mark the open shortcuts with just one end taken in some lane."""
    for first in range(0, band.shortcuts, WORDS):  # Gather instructions are slower than this.
        for i in range(first, first + WORDS):
            work.lanes[i] = work.taken[band.tail[i]] ^ work.taken[band.head[i]]
    for i in range(0, band.shortcuts, WORDS):
        lanes = load(work.lanes, i) & load(work.masks, band.width * band.stride + i)
        store(work.lanes, i, lanes)
        pointer_to(work.crossing, np.uint8)[i >> 3] = words_set(lanes)


@helper
def _cross(band: Band, work: Work, by_node: ByNode) -> int:
    """Infect along the marked shortcuts, after the band has had its turn. Returns their number."""
    count = 0
    for word in range((band.shortcuts + 63) >> 6):
        marked = np.int64(work.crossing[word])
        while marked:
            i, marked = 64 * word + lowest_bit(marked), marked & (marked - 1)
            u, v, lanes = band.tail[i], band.head[i], work.lanes[i]
            here, there = work.taken[u], work.taken[v]
            work.taken[u], work.taken[v] = here | lanes, there | lanes
            # A lane has only one end left to infect, so one word can count both.
            work.lanes[count] = lanes & ~(here & there)
            if by_node.has_flows:
                count_word_flow(by_node, INFECT, u - _SPAN, lanes & ~here)
                count_word_flow(by_node, INFECT, v - _SPAN, lanes & ~there)
            _mark_sick(work, u)
            _mark_sick(work, v)
            count += 1
    padded = round_up(count, 16 * WORDS)  # Counting goes sixteen vectors at a time.
    for at in range(count, padded):
        work.lanes[at] = 0
    counters.count_vectors(work.counters, 0, work.lanes, 0, padded // WORDS)
    return count


@inline
def _list_visits(band: Band, work: Work) -> int:
    """The spans within the band's reach of an infectious node."""
    count, near = 0, low_bits(band.width)
    for first in range(1, band.spans + 1, _GLANCE):
        if any_set(load(work.sick, first - 1)):  # On a long ring, most are idle.
            for span in range(first, min(first + _GLANCE, band.spans + 1)):
                work.visits[count] = span
                before = work.sick[span - 1] >> (_SPAN - band.width)
                count += (before | work.sick[span] | work.sick[span + 1] & near) != 0
    return count


@inline
def _four(pointer: Pointer, at: int) -> Span:
    return (
        load(pointer, at),
        load(pointer, at + WORDS),
        load(pointer, at + 2 * WORDS),
        load(pointer, at + 3 * WORDS),
    )


@inline
def _or_and(x: Span, y: Span, z: Span) -> Span:
    return x[0] | y[0] & z[0], x[1] | y[1] & z[1], x[2] | y[2] & z[2], x[3] | y[3] & z[3]


@inline
def _pull(band: Band, work: Work, at: int, ahead: int) -> Span:
    """The lanes in which the diagonals lead to a span from a taken node."""
    none = splat(0)
    hit = none, none, none, none
    for gap in range(1, band.width + 1):
        no_unroll()
        mask = (gap - 1) * band.stride + at
        for line in range(0, _SPAN, WORDS):
            prefetch(work.masks, mask + ahead + line)
        hit = _or_and(hit, _four(work.taken, at + gap), _four(work.masks, mask))
        hit = _or_and(hit, _four(work.taken, at - gap), _four(work.masks, mask - gap))
    return hit


@inline
def _move(work: Work, at: int, slot: int, hit: Vector) -> int:
    before = load(work.taken, at)
    store(work.taken, at, before | hit)
    store(work.moves, slot, hit & ~before)
    return words_set(hit & ~before)


@helper
def _spread(band: Band, work: Work, by_node: ByNode, visits: int) -> None:
    """Move the listed spans one step on, and count their cases.

    A span moves only once the next has read it, so the plane can change in place.
    """
    hit, last, slot = _four(work.taken, 0), 0, 0
    for i in range(visits + 1):
        span = work.visits[i] if i < visits else 1
        following = _pull(band, work, span * _SPAN, (work.visits[i + 2] - span) * _SPAN)
        at = last * _SPAN
        work.sick[last] = (
            _move(work, at, slot, hit[0])
            | _move(work, at + WORDS, slot + WORDS, hit[1]) << 8
            | _move(work, at + 2 * WORDS, slot + 2 * WORDS, hit[2]) << 16
            | _move(work, at + 3 * WORDS, slot + 3 * WORDS, hit[3]) << 24
        )
        if by_node.has_flows and work.sick[last]:
            count_span_flow(by_node, INFECT, at - _SPAN, work.moves, slot)
        hit, last, slot = following, span, slot + _SPAN
        if slot == TILE * WORDS or i == visits:
            while slot & (16 * WORDS - 1):
                store(work.moves, slot, splat(0))
                slot += WORDS
            counters.count_vectors(work.counters, 0, work.moves, 0, slot // WORDS)
            slot = 0


@kernel
def run_banded(
    band_arrays: Band,
    rule_arrays: Rules,
    start_arrays: Placed,
    work_arrays: Work,
    output_arrays: Buffers,
    node_arrays: ByNode,
    first: int,
    count: int,
) -> tuple[int, int]:
    """Returns the spans visited, and the most steps of a run: -1 if cancelled or out of room."""
    band, rules, starts = pointers(band_arrays), pointers(rule_arrays), pointers(start_arrays)
    work = pointers(work_arrays)
    output, by_node = pointers(output_arrays), pointers(node_arrays)
    visited = 0
    longest = 0
    for row in range(-(first & 63), count, 64):
        low, high = max(-row, 0), min(count - row, 64)
        if not work.drawn[0]:
            _draw_masks(band, rules, work, (first + row) >> 6)
            work.drawn[0] = rules.infect == CERTAIN and starts.immune_each == 0
        _begin(band, starts, work, row, low, high)
        step, cases = 0, 1
        while cases > 0 and step < rules.max_steps:
            if step == output.capacity or is_raised(rules.cancel):
                return visited, -1
            _find_crossings(band, work)
            visits = _list_visits(band, work)
            _spread(band, work, by_node, visits)
            most = 4 * visits + _cross(band, work, by_node) // WORDS + 1
            counters.drain_word(work.counters, most, work.figures, work.moves)
            step, visited = step + 1, visited + visits
            cases = tally(work.figures, 64, output, by_node, step, (first & 63) + row)
        report(work.figures, output, row, low, high)
        if by_node.wanted:
            clear_immune(by_node, starts, work.taken, _SPAN, 1, row, high, True)
            count_plane(by_node, work.taken, _SPAN, band.nodes, 1, row, high)
        longest = max(longest, step)
    return visited, longest


class Banded(stepper.Stepper):
    name = "banded"
    can = Need.STEPS | Need.TRAJECTORY
    width = 64

    def __init__(self, context: worker.ThreadContext) -> None:
        super().__init__(context)
        self.band = cast(Band, band_of(self.plan.topology))
        self.work = allocate(self.band)

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        return super().serves(plan) and band_of(plan.topology) is not None

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        band = cast(Band, band_of(plan.topology))
        return 8 * band.slots + 9 * band.stride + 9 * band.shortcuts

    def advance(
        self, starts: Placed, output: Buffers, by_node: ByNode, first: int, count: int
    ) -> stepper.Progress:
        visited, steps = run_banded(
            self.band, self.rules, starts, self.work, output, by_node, first, count
        )
        self.context.work["spans"] += visited
        each_word = stepper.DRAW_COST * self.graph.m / WORDS + steps * self.band.shortcuts / 3
        cost = each_word * math.ceil(count / 64) + _VISIT_COST * visited
        return stepper.Progress(done=count, steps=steps, cost=cost)
