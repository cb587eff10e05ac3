"""Run blocks of 512 replicates of any model, with a sparse or a dense step as the frontier asks.

The state is the `Planes`. Both kinds of step draw the same coins and leave the same planes, so a
block may change from one to the other at any step.
"""

import numpy as np

from gpusw._support.jit import child, helper, inline, kernel, offset, spliced
from gpusw.engines.cpu.routes.blocks.campaign import give_doses
from gpusw.engines.cpu.routes.blocks.compartments import stamp_at
from gpusw.engines.cpu.routes.blocks.dense import move_dense, transmit_dense
from gpusw.engines.cpu.routes.blocks.figures import clear_rows, mark_active, tally
from gpusw.engines.cpu.routes.blocks.planes import (
    ACTIVE,
    ARCS,
    BASE,
    CELLS,
    CHANCE,
    DENSE_STEPS,
    DURATION,
    INFECTIOUS,
    LIVE,
    LOGGED,
    PEAK,
    PEAK_TIME,
    QUEUED,
    SIZE,
    SPARSE_STEPS,
    STEP,
    TOTAL_TIME,
    WIDTH,
    Planes,
    Scratch,
    allocate,
    footprint,
)
from gpusw.engines.cpu.routes.blocks.sparse import (
    CELL_COST,
    list_cells,
    log_cell,
    move_sparse,
    stamp,
    transmit_sparse,
)
from gpusw.engines.cpu.shared import stepper, worker
from gpusw.engines.cpu.shared.bits import lane_bit, node_of, round_up, word_of
from gpusw.engines.cpu.shared.by_node import ByNode, clear_immune, count_case, count_plane
from gpusw.engines.cpu.shared.layout import Buffers, Graph, Placed, Rules
from gpusw.engines.cpu.shared.simd import (
    LANES,
    WORDS,
    Pointer,
    is_raised,
    load,
    lowest_bit,
    pointers,
    prefetch,
    shifted,
    splat,
    store,
)
from gpusw.engines.plan import (
    ANY_STEPS,
    BY_NODE,
    COINS,
    COUNTS,
    FLOWS,
    INFECT,
    Detail,
    Lowered,
    Need,
    Output,
)


@helper
def _key_block(rules: Rules, scratch: Scratch, first_word: int) -> None:
    for row in range(2 * COINS):
        for word in range(WORDS):
            scratch.word_keys[row * WORDS + word] = child(rules.roots[row], first_word + word)


@helper
def _key_step(graph: Graph, rules: Rules, scratch: Scratch, step: int) -> None:
    scratch.status[STEP] = step
    scratch.status[CHANCE] = rules.schedule[min(step, rules.schedule_length) - 1]
    if step > 1 and rules.single_try and rules.onset == 0:
        return  # The only coins are the edges', and their keys have no step.
    base = scratch.status[BASE]
    for row in range(2 * COINS):
        keyed_by = 0 if rules.single_try and row // 2 == INFECT else step
        # Items count from the start of their own network, which a shift of the key takes care of.
        shift = offset(-1 - (graph.edge_start[base] if row // 2 == INFECT else base))
        store(
            scratch.keys, row * WORDS, child(load(scratch.word_keys, row * WORDS), keyed_by) + shift
        )


@helper
def _place(
    graph: Graph, rules: Rules, planes: Planes, scratch: Scratch, cell: int, bits: np.uint64
) -> None:
    """Make a cell infectious in some lanes."""
    if planes.infectious[cell] == 0:
        scratch.cells[scratch.status[CELLS]] = cell
        scratch.status[CELLS] += 1
        scratch.status[ARCS] += (
            graph.start[node_of(cell) + 1] - graph.start[node_of(cell)] + CELL_COST
        )
        log_cell(graph.n, scratch, cell)
    planes.infectious[cell] |= bits
    planes.taken[cell] |= bits
    if rules.reinfects:
        planes.ever[cell] |= bits
    for digit in range(rules.stamp_bits):
        planes.stamps[stamp_at(rules, cell, digit)] &= ~bits


@inline
def _begin(
    graph: Graph,
    rules: Rules,
    starts: Placed,
    planes: Planes,
    scratch: Scratch,
    row: int,
    low: int,
    high: int,
) -> None:
    """Set up the lanes in a range. Lane i is row ``row + i`` of the batch."""
    scratch.status[CELLS] = scratch.status[ARCS] = scratch.status[LOGGED] = 0
    scratch.status[LIVE] = -1
    scratch.status[WIDTH], base = round_up(high, 64), scratch.status[BASE]
    clear_rows(scratch.lanes, ACTIVE + 1, scratch.status[WIDTH])
    for word in range(WORDS):
        scratch.alive[word] = 0
    for i in range((row + low) * starts.sources_each, (row + high) * starts.sources_each):
        node = base + starts.picked_sources[i]
        prefetch(graph.start, node)
        prefetch(planes.infectious, node * WORDS)
        prefetch(planes.taken, node * WORDS)
    for lane in range(low, high):
        word, bit = lane >> 6, lane_bit(lane)
        scratch.alive[word] |= bit
        for figure in (INFECTIOUS, SIZE, PEAK):
            scratch.lanes[figure * LANES + lane] = starts.num_sources + starts.sources_each
        for i in range(starts.sources_each):
            node = base + starts.picked_sources[(row + lane) * starts.sources_each + i]
            _place(graph, rules, planes, scratch, node * WORDS + word, bit)
        for i in range(starts.immune_each):
            cell = (
                base + starts.picked_immune[(row + lane) * starts.immune_each + i]
            ) * WORDS + word
            planes.taken[cell] |= bit
            if rules.doses > 0:
                planes.immune[cell] |= bit
            log_cell(graph.n, scratch, cell)
    for i in range(starts.num_sources):
        for word in range(low >> 6, (high + 63) >> 6):
            cell = (base + starts.sources[i]) * WORDS + word
            _place(graph, rules, planes, scratch, cell, scratch.alive[word])


@inline
def _clear(n: int, rules: Rules, starts: Placed, planes: Planes, scratch: Scratch) -> None:
    logged, base = scratch.status[LOGGED], scratch.status[BASE]
    # Sparse steps that ran until the frontier was empty have left these two planes zero.
    busy = logged > n or scratch.status[CELLS] > 0
    for plane, used in (
        (planes.taken, True),
        (planes.infectious, busy),
        (planes.hit, busy),
        (planes.exposed, rules.onset > 0),
        (planes.resting, rules.wane > 0),
        (planes.ever, rules.reinfects),
        (planes.immune, rules.doses > 0),
    ):
        if used and logged > n:
            for node in range(base, base + n):
                store(plane, node * WORDS, splat(0))
        elif used:
            for i in range(logged):
                prefetch(plane, scratch.log[min(i + 16, logged - 1)])
                plane[scratch.log[i]] = 0
    if logged > n:
        for i in range(starts.num_immune):
            store(planes.taken, (base + starts.immune[i]) * WORDS, splat(-1))
            if rules.doses > 0:
                store(planes.immune, starts.immune[i] * WORDS, splat(-1))


@helper
def _count_nodes(
    n: int, starts: Placed, cases: Pointer, scratch: Scratch, by_node: ByNode, row: int, high: int
) -> None:
    """It spoils the plane of cases, which is about to be cleared."""
    is_logged = scratch.status[LOGGED] <= n
    clear_immune(by_node, starts, cases, 0, WORDS, row, high, not is_logged)
    if not is_logged:
        count_plane(by_node, cases, 0, n, WORDS, row, high)
    for i in range(scratch.status[LOGGED] * is_logged):
        cell = np.int64(scratch.log[i])
        lanes, cases[cell] = np.int64(cases[cell]), 0  # The log may have a cell twice.
        while lanes:
            count_case(by_node, row + 64 * word_of(cell) + lowest_bit(lanes), node_of(cell), 1)
            lanes &= lanes - 1


@spliced
def _run(
    graph: Graph,
    rules: Rules,
    starts: Placed,
    planes: Planes,
    scratch: Scratch,
    output: Buffers,
    by_node: ByNode,
    row: int,
) -> int:
    """Run a block, and return its number of steps; or -1 if cancelled or out of room for flows."""
    status, lanes = scratch.status, scratch.lanes
    cell_cost = CELL_COST + (graph.m if graph.directed else 2 * graph.m) // graph.n
    dense, step, stay = False, 0, 0
    recovered = 0
    while True:
        if is_raised(rules.cancel) or step > output.capacity >= 0:
            return -1
        _key_step(graph, rules, scratch, step + 1)
        sweep = rules.dense_above - (graph.m - status[LIVE] if status[LIVE] >= 0 else 0)
        leaving = dense and step >= stay and 2 * status[CELLS] * cell_cost < sweep
        if not dense and status[ARCS] > sweep:
            dense, status[LOGGED] = True, graph.n + 1

        # Without recovery, only trying the edges shows whether a lane is still active.
        if rules.recover > 0:
            going = mark_active(rules, scratch) + recovered * rules.lingers
            if going == 0 or step == rules.max_steps:
                return step
        if rules.doses > 0 and step >= rules.delay:
            give_doses(graph, rules, starts, planes, scratch, row)
        if dense:
            transmit_dense(graph, rules, planes, scratch)
        else:
            transmit_sparse(graph, rules, planes, scratch)
        if rules.recover == 0 and (mark_active(rules, scratch) == 0 or step == rules.max_steps):
            return step
        step += 1
        if dense:
            move_dense(graph, rules, planes, scratch, by_node)
        else:
            if rules.timed:
                stamp(graph, planes, scratch, output.times, row, step)
            move_sparse(graph, rules, planes, scratch, by_node)
        status[DENSE_STEPS if dense else SPARSE_STEPS] += 1
        recovered += tally(rules, lanes, status[WIDTH], output, by_node, step)
        if leaving:
            list_cells(graph, rules, planes, scratch)
            dense, stay = False, step + step // 4  # The frontier may turn out too costly after all.


@kernel
def run_blocks(
    graph_arrays: Graph,
    rule_arrays: Rules,
    start_arrays: Placed,
    plane_arrays: Planes,
    scratch_arrays: Scratch,
    output_arrays: Buffers,
    node_arrays: ByNode,
    first: int,
    count: int,
) -> int:
    """Run `count` replicates, and return the most steps that any took; -1 as for `_run`."""
    graph, rules, starts = pointers(graph_arrays), pointers(rule_arrays), pointers(start_arrays)
    scratch, by_node = pointers(scratch_arrays), pointers(node_arrays)
    output, longest = pointers(output_arrays), 0
    done = 0
    while done < count:
        low = (first + done) & 63
        row, high = done - low, min(low + count - done, LANES)
        if rules.nodes_each > 0:  # A block stays within one network.
            network, place = divmod(first + done, rules.replicates_each)
            high = min(high, low + rules.replicates_each - place)
            scratch.status[BASE] = (network - rules.first_network) * rules.nodes_each
        # Networks laid side by side take turns with the same planes, which stay in the cache.
        planes = shifted(pointers(plane_arrays), -scratch.status[BASE] * WORDS)
        done = row + high
        _key_block(rules, scratch, (first + row) >> 6)
        _begin(graph, rules, starts, planes, scratch, row, low, high)
        steps = _run(graph, rules, starts, planes, scratch, output, by_node, row)
        if by_node.wanted:
            cases = planes.ever if rules.reinfects else planes.taken
            _count_nodes(graph.n, starts, cases, scratch, by_node, row, high)
        _clear(graph.n, rules, starts, planes, scratch)
        if steps < 0 or steps > output.capacity >= 0:
            return -1
        for lane in range(low, high):
            output.final_size[row + lane] = scratch.lanes[SIZE * LANES + lane]
            output.finished[row + lane] = scratch.lanes[ACTIVE * LANES + lane] == 0
            output.duration[row + lane] = scratch.lanes[DURATION * LANES + lane]
            output.peak[row + lane] = scratch.lanes[PEAK * LANES + lane]
            output.peak_time[row + lane] = scratch.lanes[PEAK_TIME * LANES + lane]
            output.queued[row + lane] = scratch.lanes[QUEUED * LANES + lane]
            output.total_time[row + lane] = scratch.lanes[TOTAL_TIME * LANES + lane]
        for i in range(min(steps, output.capacity) * output.groups * FLOWS):
            output.total_flows[i] += output.block_flows[i]
            output.block_flows[i] = 0
        longest = max(longest, steps)
    return longest


_LONGEST_GUESS = 10_000  # Steps. A credit must fit in 64 bits.
_SPARSE_SHARE = 0.4  # What a sparse step costs at a guess, as a share of a dense one.


class Blocks(stepper.Stepper):
    name = "blocks"
    can = ANY_STEPS
    fills = COUNTS | BY_NODE | Output.INFECTION_TIMES

    def __init__(self, context: worker.ThreadContext) -> None:
        super().__init__(context)
        self.planes, self.scratch = allocate(self.plan)

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        return super().serves(plan) and not (plan.law.doses and plan.outputs & BY_NODE)

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return footprint(plan)

    @classmethod
    def guess(cls, plan: Lowered) -> float:
        return super().guess(plan) * min(plan.law.mean_period, _LONGEST_GUESS)

    def dense_above(self) -> int:
        # Times are written bit by bit, and a sweep would cover all the networks side by side.
        if self.plan.timed or self.plan.side_by_side:
            return stepper.NEVER
        forced = self.context.dense_above
        return self.graph.m + 3 * self.graph.n if forced is None else forced

    def advance(
        self, starts: Placed, output: Buffers, by_node: ByNode, first: int, count: int
    ) -> stepper.Progress:
        graph, status = self.graph, self.scratch.status
        steps = run_blocks(
            graph, self.rules, starts, self.planes, self.scratch, output, by_node, first, count
        )
        self.context.work.update(sparse=int(status[SPARSE_STEPS]), dense=int(status[DENSE_STEPS]))
        sweeps = status[DENSE_STEPS] + _SPARSE_SHARE * status[SPARSE_STEPS]
        status[SPARSE_STEPS] = status[DENSE_STEPS] = 0
        cost = stepper.DRAW_COST * sweeps * (graph.m + graph.n)
        return stepper.Progress(done=count, steps=steps, cost=cost)


class BlockDiagonal(Blocks):
    """Sparse steps on networks side by side, which take turns with one set of planes."""

    name = "block-diagonal"
    can = Need.STEPS | Need.TRAJECTORY | Need.RETRIES | Need.LATENCY | Need.SIDE_BY_SIDE

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        return super().serves(plan) and plan.side_by_side is not None

    @classmethod
    def batching(cls, plan: Lowered) -> worker.Batching:
        assert plan.side_by_side is not None
        # The buffer of curves holds one block, and a block stays within one network.
        within = plan.side_by_side.replicates_each * (plan.detail >= Detail.CURVES)
        return super().batching(plan)._replace(within=within)
