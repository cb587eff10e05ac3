"""The sparse route, for small outbreaks of SIR with certain recovery: one replicate at a time.

Small outbreaks share no nodes, so there is nothing to gain from lanes. A vector holds the coins of
eight edges instead, and the memory that is touched does not grow with the network.

`Work.queue` is the cases in order, so a step is a range of it. Exactly its nodes, and the shared
immune ones, are marked in `Work.taken`.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import child, inline, kernel, offset
from gpusw.engines.cpu.shared import stepper, worker
from gpusw.engines.cpu.shared.bits import lane_bit, low_bits
from gpusw.engines.cpu.shared.by_node import ByNode, count_case
from gpusw.engines.cpu.shared.coins import toss, widened_offsets
from gpusw.engines.cpu.shared.figures import add_flows, set_lane_flows
from gpusw.engines.cpu.shared.lanes import numbered, read, read_where, write
from gpusw.engines.cpu.shared.layout import Buffers, Graph, Placed, Rules, source
from gpusw.engines.cpu.shared.simd import (
    WORDS,
    Pointer,
    any_set,
    is_raised,
    lowest_bit,
    no_unroll,
    pointers,
    prefetch,
    splat,
    words_set,
)
from gpusw.engines.cpu.shared.sparse_first import SparseWorker
from gpusw.engines.plan import CERTAIN, FLOWS, INFECT, Lowered, Need

_TRIES = 64  # So that one word says which of them succeed.
_INTS = 2 * WORDS  # 32-bit numbers in a vector.
# What a case costs beyond its arcs, in arcs.
_CASE_COST = 6


class Work(NamedTuple):
    taken: Pointer  # A byte for each node; between replicates, set for the shared immune nodes.
    queue: Pointer  # The picked immune nodes, and then the cases in order of infection.
    ends: Pointer  # For each step, the length of the queue after it.
    edges: Pointer
    targets: Pointer


@inline
def _step(
    graph: Graph,
    sparse: Work,
    base: int,
    first: np.uint64,
    second: np.uint64,
    bit: np.uint64,
    rules: Rules,
    low: int,
    high: int,
) -> tuple[int, int]:
    """Try the arcs of a range of the queue. Returns the queue's new length, and the arcs tried."""
    size, tried = high, 0
    arc = stop = 0
    while arc < stop or low < high:
        count = 0
        while count < _TRIES - _INTS + 1 and (arc < stop or low < high):
            if arc == stop:
                node = base + sparse.queue[low]
                arc = graph.start[node]
                stop = graph.start[node + 1]
                low = low + 1
            some = min(stop - arc, _INTS)
            inside = numbered(read(sparse.edges, 0, 16)) < some
            write(sparse.edges, count, read_where(graph.edge, arc, inside))
            write(sparse.targets, count, read_where(graph.neighbour, arc, inside))
            count, arc = count + some, arc + some
        heads = -1 if rules.infect == CERTAIN else 0
        if rules.by_edge:
            for i in range(count):
                own, chance = offset(sparse.edges[i]), rules.edge_thresholds[2 * sparse.edges[i]]
                heads |= any_set(toss(first + own, second + own, chance, bit, 2)) << i
        elif rules.infect < CERTAIN:
            for i in range(0, count, WORDS):
                shift = widened_offsets(sparse.edges, i)
                coins = toss(shift + first, shift + second, rules.infect, splat(bit), 6)
                heads |= words_set(coins) << i
        heads, tried = heads & low_bits(count), tried + count
        while heads:
            target = sparse.targets[lowest_bit(heads)] - base
            prefetch(graph.start, base + target)
            sparse.queue[size] = target
            size += 1 - sparse.taken[target]
            sparse.taken[target] = 1
            heads &= heads - 1
    return size, tried


@kernel
def run_sparse(
    graph_arrays: Graph,
    rule_arrays: Rules,
    start_arrays: Placed,
    sparse_arrays: Work,
    output_arrays: Buffers,
    node_arrays: ByNode,
    first: int,
    count: int,
    credit: int,
    allowance: int,
) -> tuple[int, int, int]:
    """Run replicates while their cost in arcs is within `credit` plus an `allowance` for each.

    Returns how many were run; the most steps that any took, or -1 if out of room for flows; and
    the credit that is left.
    """
    graph, rules, starts = pointers(graph_arrays), pointers(rule_arrays), pointers(start_arrays)
    sparse, output, longest = pointers(sparse_arrays), pointers(output_arrays), 0
    by_node = pointers(node_arrays)
    each, immune = starts.sources_each, starts.immune_each
    key_0 = key_1 = np.uint64(0)
    for row in range(count):
        replicate, base = first + row, 0
        if row == 0 or replicate & 63 == 0:
            key_0 = child(child(rules.roots[0], replicate >> 6), 0)
            key_1 = child(child(rules.roots[1], replicate >> 6), 0)
        if rules.nodes_each > 0:
            base = (replicate // rules.replicates_each - rules.first_network) * rules.nodes_each
        elif each > 0 and row + 8 < count:  # On a large network, every source is a cache miss.
            prefetch(graph.start, starts.picked_sources[(row + 8) * each])
            soon = starts.picked_sources[(row + 4) * each]
            prefetch(sparse.taken, soon)
            for line in range(-_INTS, 2 * _INTS, _INTS):
                prefetch(graph.edge, graph.start[soon] + line)
                prefetch(graph.neighbour, graph.start[soon] + line)
        # Edges count from the start of their own network.
        shift = offset(-1 - graph.edge_start[base])
        bit = lane_bit(replicate)

        low, high, steps = immune, immune + each + starts.num_sources, 0
        for i in range(high):
            node = (
                starts.picked_immune[row * immune + i]
                if i < immune
                else source(starts, row, i - immune)
            )
            sparse.queue[i], sparse.taken[node] = node, 1
        sparse.ends[0], credit = high, credit + allowance
        while low < high and steps < rules.max_steps and credit >= 0:
            size, tried = _step(
                graph, sparse, base, key_0 + shift, key_1 + shift, bit, rules, low, high
            )
            steps = steps + 1
            credit = credit - tried - _CASE_COST * (high - low)
            low = high
            high = size
            sparse.ends[steps] = high
        for i in range(high):
            sparse.taken[sparse.queue[i]] = 0
        if credit < 0 or is_raised(rules.cancel):
            return row, longest, credit
        if steps > output.capacity >= 0:
            return row, -1, credit

        sick = peak = int(sparse.ends[0] - immune)
        peak_time = total_time = 0
        for step in range(1, steps + 1 if output.capacity >= 0 else 0):
            cases = sparse.ends[step] - sparse.ends[step - 1]
            if by_node.has_flows:
                for i in range(sparse.ends[step - 1], sparse.ends[step]):
                    no_unroll()
                    cell = (step - 1) * output.groups + by_node.group[sparse.queue[i]]
                    output.total_flows[cell * FLOWS + INFECT] += 1
            else:
                add_flows(output, step, cases, sick)
            peak_time = step if cases > peak else peak_time
            if output.curves:
                set_lane_flows(output, step, (first & 63) + row, cases, sick)
            sick, peak, total_time = cases, max(peak, cases), total_time + step * cases
        output.final_size[row], output.finished[row] = high - immune, low == high
        output.duration[row], output.peak[row], output.total_time[row] = steps, peak, total_time
        output.peak_time[row] = peak_time
        for i in range(immune, high * by_node.wanted):
            no_unroll()
            count_case(by_node, row, sparse.queue[i], 1)
        longest = max(longest, steps)
    return count, longest, credit


class Sparse(stepper.Stepper, SparseWorker):
    name = "sparse"
    can = Need.STEPS | Need.TRAJECTORY | Need.BY_EDGE | Need.DIRECTIONS | Need.SIDE_BY_SIDE

    def __init__(self, context: worker.ThreadContext) -> None:
        super().__init__(context)
        self.case_cost = self.graph.arcs_of_a_case + _CASE_COST
        self.work = Work(
            taken=np.zeros(self.graph.n, np.uint8),
            queue=np.empty(self.graph.n + 2, np.int32),
            ends=np.empty(self.graph.n + 2, np.int32),
            edges=np.zeros(_TRIES + _INTS, np.int32),
            targets=np.zeros(_TRIES + _INTS, np.int32),
        )
        self.work.taken[self.plan.starts.immune.shared] = 1

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return 9 * plan.nodes

    @classmethod
    def may_pay(cls, plan: Lowered) -> bool:
        """With certain infection every outbreak is large, so only a handful gain."""
        return cls.serves(plan) and (plan.law.infect < CERTAIN or plan.replicates <= 16)

    def advance(
        self, starts: Placed, output: Buffers, by_node: ByNode, first: int, count: int
    ) -> stepper.Progress:
        done, steps, credit = run_sparse(
            self.graph,
            self.rules,
            starts,
            self.work,
            output,
            by_node,
            first,
            count,
            self.credit,
            self.allowance,
        )
        self.credit = credit if steps >= 0 else self.credit
        return stepper.Progress(done=done, steps=steps)
