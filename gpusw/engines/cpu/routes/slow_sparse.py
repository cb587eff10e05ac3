"""The slow sparse route, for small outbreaks of SIR and SEIR whose cases stay for several steps.

The replicates of a word share their keys, and step together. A case is a word with its node
and its lane. `Work.tries` has one word for each arc that an infectious case may still infect by,
with the edge in front. They are in the order of `Work.sick`, and a vector holds the coins of eight.
Exactly the nodes of `Work.taken`, and the shared immune ones, are marked in `Work.seen`.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import child, helper, inline, kernel
from gpusw.engines.cpu.shared import stepper, worker
from gpusw.engines.cpu.shared.by_node import ByNode, count_case
from gpusw.engines.cpu.shared.lanes import Lanes, convert, filled, gather, read, where, write
from gpusw.engines.cpu.shared.layout import Buffers, Graph, Placed, Rules, source
from gpusw.engines.cpu.shared.prefilter import (
    BIT_PLACES,
    EDGE_SHIFT,
    coins_of,
    leading_zeros,
    list_bits,
    may_be_set,
)
from gpusw.engines.cpu.shared.simd import (
    LANES,
    Pointer,
    is_raised,
    lazy_zeros,
    no_unroll,
    pointers,
    prefetch,
)
from gpusw.engines.cpu.shared.sparse_first import SparseWorker
from gpusw.engines.plan import (
    ANY_STEPS,
    BY_NODE,
    COUNTS,
    FLOWS,
    INFECT,
    ONSET,
    RECOVER,
    Lowered,
    Need,
    Output,
)

_NODE_MASK = 2**28 - 1
_SPARE = 1 << 18  # Room for cases and tries beyond those of one whole outbreak.
_CASE_COST = 3  # Of a case in one step, in tries.
# Entries of `Work.status`: the lengths of the lists, and what lasts from word to word.
TAKEN, SICK, EXPOSED, TRIES, CREDIT, ROWS = range(6)


class Work(NamedTuple):
    room: int
    zeros: int  # Leading digits of every threshold of infection; a few at most.
    places: Pointer
    seen: Pointer  # A word for each node.
    taken: Pointer
    exposed: Pointer
    sick: Pointer
    arcs: Pointer  # For each infectious case, the number of its tries,
    until: Pointer  # and its last step, if the period is fixed.
    tries: Pointer  # Two halves, which take turns.
    half: int
    chosen: Pointer  # A byte for each eight coins.
    passed: Pointer  # For each 16 tries, those whose coins may be set.
    near: Pointer
    leaving: Pointer  # The cases that recover in this step.
    count: Pointer  # For each lane, its infectious nodes.
    status: Pointer


@inline
def _node(case: Lanes | int) -> Lanes | int:
    return case >> 6 & _NODE_MASK


@inline
def _keys(rules: Rules, purpose: int, word: int, step: int) -> tuple[np.uint64, np.uint64]:
    first = child(child(rules.roots[2 * purpose], word), step)
    return first + stream.GAMMA, child(
        child(rules.roots[2 * purpose + 1], word), step
    ) + stream.GAMMA


@helper
def _toss_nodes(rules: Rules, work: Work, purpose: int, word: int, step: int) -> None:
    """Fill `chosen` for the exposed cases, or the infectious ones."""
    keys = _keys(rules, purpose, word, step)
    cases = work.exposed if purpose == ONSET else work.sick
    for i in range(0, work.status[EXPOSED if purpose == ONSET else SICK], 8):
        some = read(cases, i, 8)
        thresholds = filled(some, rules.onset if purpose == ONSET else rules.recover)
        if purpose == RECOVER and rules.recovery_stride:
            thresholds = gather(rules.recovery, _node(some))
        work.chosen[i >> 3] = coins_of(keys, _node(some), some, thresholds)


@inline
def _is_chosen(work: Work, i: int) -> int:
    return work.chosen[i >> 3] >> (i & 7) & 1


@inline
def _count(output: Buffers, by_node: ByNode, step: int, flow: int, case: int, shift: int) -> None:
    if output.capacity >= 0:
        group = by_node.group[_node(case)] if by_node.has_flows else 0
        output.block_flows[((step - 1) * output.groups + group) * FLOWS + flow] += 1
    if output.curves:
        output.lane_flows[((step - 1) * FLOWS + flow) * LANES + shift + (case & 63)] += 1


@inline
def _take(work: Work, size: int, case: int) -> int:
    """Add a case unless it is there, with no branch. Returns the new size."""
    before = work.seen[_node(case)]
    work.seen[_node(case)] = after = before | 1 << (case & 63)
    work.taken[size] = case & 2**EDGE_SHIFT - 1
    return size + (after != before)


@helper
def _spread(graph: Graph, rules: Rules, work: Work, word: int, step: int) -> None:
    keys, at = _keys(rules, INFECT, word, step), (step & 1) * work.half
    listed, near = work.status[TRIES], 0
    for i in range(0, listed, 16):
        work.passed[i >> 4] = may_be_set(keys, read(work.tries, at + i, 16), work.zeros)
    work.passed[listed >> 4] &= (1 << (listed & 15)) - 1
    for i in range(0, listed, 16):
        near = list_bits(work.places, work.passed[i >> 4], i, work.near, near)
    write(work.near, near, filled(read(work.near, 0, 8), 0))
    size = work.status[TAKEN]
    for i in range(0, near, 8):
        tries = gather(work.tries, convert(read(work.near, i, 8), np.int64) + at)
        edges, thresholds = tries >> EDGE_SHIFT, filled(tries, rules.infect)
        if rules.by_edge:
            backwards = convert(gather(graph.tail, edges), np.int64) == _node(tries)
            thresholds = gather(rules.edge_thresholds, where(backwards, 2 * edges + 1, 2 * edges))
        work.chosen[i >> 3] = coins_of(keys, edges, tries, thresholds)
    passed = 0
    for i in range(near):
        no_unroll()
        work.near[passed] = work.near[i]
        passed += _is_chosen(work, i)
    for i in range(passed):
        no_unroll()
        case = work.tries[at + work.near[i]]
        prefetch(graph.start, _node(case))
        size = _take(work, size, case)
    work.status[TAKEN] = size


@helper
def _recover(
    rules: Rules, work: Work, output: Buffers, by_node: ByNode, step: int, row: int, shift: int
) -> None:
    """Move the tries of those who stay to the other half. Lane 0 is this row."""
    at = (step & 1) * work.half
    start = to = work.half - at
    kept = 0
    for i in range(work.status[SICK]):
        no_unroll()
        case, arcs, until = work.sick[i], work.arcs[i], work.until[i]
        leaves = int(until == step if rules.period else _is_chosen(work, i))
        write(work.tries, to, read(work.tries, at, 16))
        for j in range(16, arcs, 16):
            no_unroll()
            write(work.tries, to + j, read(work.tries, at + j, 16))
        work.sick[kept], work.arcs[kept], work.until[kept] = case, arcs, until
        at, to, kept = at + arcs, to + (arcs & leaves - 1), kept + 1 - leaves
        work.leaving[i + 1 - kept - leaves] = case
    for i in range(work.status[SICK] - kept):
        no_unroll()
        case = work.leaving[i]
        work.count[case & 63] -= 1
        output.duration[row + (case & 63)] = step
        _count(output, by_node, step, RECOVER, case, shift)
    work.status[SICK] = kept
    work.status[TRIES] = to - start


@inline
def _turn_infectious(
    graph: Graph, rules: Rules, work: Work, output: Buffers, case: int, step: int, row: int
) -> None:
    status, lane, node = work.status, case & 63, _node(case)
    start = to = (~step & 1) * work.half + status[TRIES]
    if status[TRIES] > work.room:  # The word will be given up.
        return
    for arc in range(np.int64(graph.start[node]), graph.start[node + 1]):
        no_unroll()
        other = np.int64(graph.neighbour[arc])
        work.tries[to] = np.int64(graph.edge[arc]) << EDGE_SHIFT | other << 6 | lane
        to += ~work.seen[other] >> lane & 1
    i = status[SICK]
    work.sick[i], work.arcs[i], work.until[i] = case, to - start, step + rules.period
    status[SICK] += 1
    status[TRIES] += to - start
    work.count[lane] += 1
    own = row + lane
    output.peak_time[own] = step if work.count[lane] > output.peak[own] else output.peak_time[own]
    output.peak[own] = max(output.peak[own], work.count[lane])


@helper
def _step(
    graph: Graph,
    rules: Rules,
    work: Work,
    output: Buffers,
    by_node: ByNode,
    word: int,
    step: int,
    row: int,
    shift: int,
) -> None:
    """`shift` is where lane 0 is in the table of curves."""
    status, before = work.status, work.status[TAKEN]
    status[CREDIT] -= status[TRIES] + _CASE_COST * (status[SICK] + status[EXPOSED] + 16)
    _spread(graph, rules, work, word, step)
    for i in range(before, status[TAKEN]):
        no_unroll()
        arc = graph.start[_node(work.taken[i])]
        prefetch(graph.neighbour, arc)
        prefetch(graph.edge, arc)
    if not rules.period:
        _toss_nodes(rules, work, RECOVER, word, step)
    _recover(rules, work, output, by_node, step, row, shift)
    if rules.onset:
        _toss_nodes(rules, work, ONSET, word, step)
    kept = 0
    for i in range(status[EXPOSED]):
        case = work.exposed[kept] = work.exposed[i]
        if _is_chosen(work, i):
            _turn_infectious(graph, rules, work, output, case, step, row)
            _count(output, by_node, step, ONSET, case, shift)
        else:
            kept += 1
    for i in range(before, status[TAKEN]):
        case = work.exposed[kept] = work.taken[i]
        own = row + (case & 63)
        output.final_size[own] += 1
        _count(output, by_node, step, INFECT, case, shift)
        if rules.onset:
            kept += 1
        else:
            _turn_infectious(graph, rules, work, output, case, step, row)
    status[EXPOSED] = kept


@helper
def _begin(
    graph: Graph,
    rules: Rules,
    starts: Placed,
    work: Work,
    output: Buffers,
    row: int,
    low: int,
    high: int,
) -> None:
    sources, size = starts.sources_each + starts.num_sources, 0
    for lane in range(low, high):
        no_unroll()
        own = row + lane
        output.final_size[own] = sources
        output.finished[own] = 1
        output.duration[own] = output.peak[own] = work.count[lane] = 0
        for i in range(own * starts.immune_each, (own + 1) * starts.immune_each):
            no_unroll()
            size = _take(work, size, starts.picked_immune[i] << 6 | lane)
    first_source = size
    for lane in range(low, high):
        for i in range(sources):
            no_unroll()
            node = source(starts, row + lane, i)
            prefetch(graph.neighbour, graph.start[node])
            prefetch(graph.edge, graph.start[node])
            size = _take(work, size, node << 6 | lane)
    work.status[TAKEN] = size
    work.status[SICK] = work.status[EXPOSED] = work.status[TRIES] = 0
    for i in range(first_source, size):
        _turn_infectious(graph, rules, work, output, work.taken[i], 0, row)


@helper
def _end(
    work: Work, output: Buffers, steps: int, row: int, shift: int, low: int, high: int, whole: bool
) -> None:
    """Keep the figures of a word that ran to its end, and wipe those of one that did not."""
    for i in range(work.status[TAKEN]):
        no_unroll()
        work.seen[_node(work.taken[i])] = 0
    for i in range(work.status[SICK] + work.status[EXPOSED]):
        no_unroll()
        sick = work.status[SICK]
        own = row + ((work.sick[i] if i < sick else work.exposed[i - sick]) & 63)
        output.finished[own], output.duration[own] = 0, steps
    for i in range(min(steps, output.capacity) * output.groups * FLOWS):
        no_unroll()
        output.total_flows[i] += output.block_flows[i] * whole
        output.block_flows[i] = 0
    for i in range(min(steps, output.capacity) * FLOWS if output.curves and not whole else 0):
        for lane in range(low, high):
            no_unroll()
            output.lane_flows[i * LANES + shift + lane] = 0


@kernel
def run_words(
    graph_arrays: Graph,
    rule_arrays: Rules,
    start_arrays: Placed,
    work_arrays: Work,
    output_arrays: Buffers,
    node_arrays: ByNode,
    first: int,
    count: int,
    allowance: int,
) -> tuple[int, int]:
    """Returns the replicates run, and their most steps: -1 if out of room for flows."""
    graph, rules, starts = pointers(graph_arrays), pointers(rule_arrays), pointers(start_arrays)
    work, output = pointers(work_arrays), pointers(output_arrays)
    by_node = pointers(node_arrays)
    status, done, longest = work.status, 0, 0
    placed = starts.sources_each + starts.num_sources + starts.immune_each
    while done < count and status[CREDIT] >= 0 and not is_raised(rules.cancel):
        low = first + done & 63
        rows = min(64 - low, count - done, status[ROWS], max(_SPARE // placed, 1))
        row, shift, step = done - low, (first & 63) + done - low, 0
        status[CREDIT] += rows * allowance
        _begin(graph, rules, starts, work, output, row, low, low + rows)
        while status[SICK] + status[EXPOSED] and step < rules.max_steps:
            if step == output.capacity:
                _end(work, output, step, row, shift, low, low + rows, False)
                return done, -1
            crowded = rows > 1 and status[TAKEN] + status[TRIES] > work.room
            if crowded or status[CREDIT] < 0 or is_raised(rules.cancel):
                break
            step += 1
            _step(graph, rules, work, output, by_node, first + done >> 6, step, row, shift)
        whole = step == rules.max_steps or status[SICK] + status[EXPOSED] == 0
        whole &= status[TRIES] <= work.room
        _end(work, output, step, row, shift, low, low + rows, whole)
        status[ROWS] = min(2 * status[ROWS], 64) if whole else max(rows // 4, 1)
        if whole:
            for i in range(rows * starts.immune_each, status[TAKEN] * by_node.wanted):
                no_unroll()
                count_case(by_node, row + (work.taken[i] & 63), _node(work.taken[i]), 1)
            done, longest = done + rows, max(longest, step)
    return done, longest


class SlowSparse(stepper.Stepper, SparseWorker):
    name = "slow sparse"
    can = ANY_STEPS & ~(Need.DOSES | Need.BY_STEP)
    fills = COUNTS & ~Output.TOTAL_TIME | BY_NODE

    def __init__(self, context: worker.ThreadContext) -> None:
        super().__init__(context)
        law, graph = self.plan.law, self.graph
        self.case_cost = law.mean_period * (0.7 * graph.arcs_of_a_case + _CASE_COST)
        top_chance = law.infect if law.by_edge is None else int(law.by_edge.max(initial=0))
        room = graph.n + len(graph.edge) + _SPARE
        most = room + graph.top_degree + 32
        self.work = Work(
            room=room,
            zeros=leading_zeros(top_chance),
            places=BIT_PLACES,
            seen=np.zeros(graph.n, np.int64),
            taken=lazy_zeros(most, np.int64),
            exposed=lazy_zeros(most, np.int64),
            sick=lazy_zeros(most, np.int64),
            arcs=lazy_zeros(most, np.int32),
            until=lazy_zeros(most, np.int64),
            tries=lazy_zeros(2 * most, np.int64),
            half=most,
            chosen=lazy_zeros(most // 8, np.uint8),
            passed=lazy_zeros(most // 16 + 1, np.uint16),
            near=lazy_zeros(most, np.uint32),
            leaving=lazy_zeros(most, np.int64),
            count=np.zeros(64, np.int64),
            status=np.zeros(ROWS + 1, np.int64),
        )
        self.work.status[ROWS] = 8
        self.work.seen[self.plan.starts.immune.shared] = -1

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        if not super().serves(plan):
            return False
        return plan.law.recover > 0 and not (plan.law.reinfects or plan.law.single_try)

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return 40 * (plan.nodes + plan.topology.num_edges)

    def advance(
        self, starts: Placed, output: Buffers, by_node: ByNode, first: int, count: int
    ) -> stepper.Progress:
        self.work.status[CREDIT] = self.credit
        done, steps = run_words(
            self.graph, self.rules, starts, self.work, output, by_node, first, count, self.allowance
        )
        if steps >= 0:
            self.credit = int(self.work.status[CREDIT])
        return stepper.Progress(done=done, steps=steps)
