"""Run blocks of 512 replicates of any model, with a sparse or a dense step as the frontier asks."""

import numpy as np

from gpusw._jit import child, helper, inline, kernel, offset, spliced
from gpusw.engines.cpu.campaign import give_doses
from gpusw.engines.cpu.compartments import stamp_at
from gpusw.engines.cpu.counting import clear_rows, mark_active, tally
from gpusw.engines.cpu.dense import move_dense, transmit_dense
from gpusw.engines.cpu.layout import (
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
    SIZE,
    SPARSE_STEPS,
    STEP,
    TOTAL_TIME,
    WIDTH,
    Graph,
    Output,
    Plan,
    Planes,
    Scratch,
    Starts,
)
from gpusw.engines.cpu.simd import (
    LANES,
    WORDS,
    is_raised,
    load,
    pointers,
    prefetch,
    shifted,
    splat,
    store,
)
from gpusw.engines.cpu.sparse import (
    CELL_COST,
    list_cells,
    log_cell,
    move_sparse,
    stamp,
    transmit_sparse,
)
from gpusw.engines.protocol import COINS, FLOWS, INFECT


@helper
def _key_block(plan: Plan, scratch: Scratch, first_word: int) -> None:
    for row in range(2 * COINS):
        for word in range(WORDS):
            scratch.word_keys[row * WORDS + word] = child(plan.roots[row], first_word + word)


@helper
def _key_step(graph: Graph, plan: Plan, scratch: Scratch, step: int) -> None:
    scratch.status[STEP] = step
    scratch.status[CHANCE] = plan.schedule[min(step, plan.schedule_length) - 1]
    if step > 1 and plan.single_try and plan.onset == 0:
        return  # The only coins are the edges', and their keys have no step.
    base = scratch.status[BASE]
    for row in range(2 * COINS):
        keyed_by = 0 if plan.single_try and row // 2 == INFECT else step
        # Items count from the start of their own network, which a shift of the key takes care of.
        shift = offset(-1 - (graph.edge_start[base] if row // 2 == INFECT else base))
        store(
            scratch.keys, row * WORDS, child(load(scratch.word_keys, row * WORDS), keyed_by) + shift
        )


@helper
def _place(
    graph: Graph, plan: Plan, planes: Planes, scratch: Scratch, cell: int, bits: np.uint64
) -> None:
    """Make a cell infectious in some lanes."""
    if planes.infectious[cell] == 0:
        scratch.cells[scratch.status[CELLS]] = cell
        scratch.status[CELLS] += 1
        scratch.status[ARCS] += graph.start[(cell >> 3) + 1] - graph.start[cell >> 3] + CELL_COST
        log_cell(graph.n, scratch, cell)
    planes.infectious[cell] |= bits
    planes.taken[cell] |= bits
    if plan.reinfects:
        planes.ever[cell] |= bits
    for digit in range(plan.stamp_bits):
        planes.stamps[stamp_at(plan, cell, digit)] &= ~bits


@inline
def _begin(
    graph: Graph,
    plan: Plan,
    starts: Starts,
    planes: Planes,
    scratch: Scratch,
    row: int,
    lanes: tuple[int, int],
) -> None:
    """Set up the lanes in a range. Lane i is row ``row + i`` of the batch."""
    scratch.status[CELLS] = scratch.status[ARCS] = scratch.status[LOGGED] = 0
    scratch.status[LIVE] = -1
    scratch.status[WIDTH], base = (lanes[1] + 63) & -64, scratch.status[BASE]
    clear_rows(scratch.lanes, ACTIVE + 1, scratch.status[WIDTH])
    for word in range(WORDS):
        scratch.alive[word] = 0
    for i in range((row + lanes[0]) * starts.sources_each, (row + lanes[1]) * starts.sources_each):
        node = base + starts.picked_sources[i]
        prefetch(graph.start, node)
        prefetch(planes.infectious, node * WORDS)
        prefetch(planes.taken, node * WORDS)
    for lane in range(lanes[0], lanes[1]):
        word, bit = lane >> 6, np.uint64(1) << (lane & 63)
        scratch.alive[word] |= bit
        for figure in (INFECTIOUS, SIZE, PEAK):
            scratch.lanes[figure * LANES + lane] = starts.num_sources + starts.sources_each
        for i in range(starts.sources_each):
            node = base + starts.picked_sources[(row + lane) * starts.sources_each + i]
            _place(graph, plan, planes, scratch, node * WORDS + word, bit)
        for i in range(starts.immune_each):
            cell = (
                base + starts.picked_immune[(row + lane) * starts.immune_each + i]
            ) * WORDS + word
            planes.taken[cell] |= bit
            if plan.doses > 0:
                planes.immune[cell] |= bit
            log_cell(graph.n, scratch, cell)
    for i in range(starts.num_sources):
        for word in range(lanes[0] >> 6, (lanes[1] + 63) >> 6):
            cell = (base + starts.sources[i]) * WORDS + word
            _place(graph, plan, planes, scratch, cell, scratch.alive[word])


@inline
def _clear(n: int, plan: Plan, starts: Starts, planes: Planes, scratch: Scratch) -> None:
    logged, base = scratch.status[LOGGED], scratch.status[BASE]
    # Sparse steps that ran until the frontier was empty have left these two planes zero.
    busy = logged > n or scratch.status[CELLS] > 0
    for plane, used in (
        (planes.taken, True),
        (planes.infectious, busy),
        (planes.hit, busy),
        (planes.exposed, plan.onset > 0),
        (planes.resting, plan.wane > 0),
        (planes.ever, plan.reinfects),
        (planes.immune, plan.doses > 0),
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
            if plan.doses > 0:
                store(planes.immune, starts.immune[i] * WORDS, splat(-1))


@spliced
def _run(
    graph: Graph,
    plan: Plan,
    starts: Starts,
    planes: Planes,
    scratch: Scratch,
    output: Output,
    row: int,
) -> int:
    """Run a block, and return its number of steps; or -1 if cancelled or out of room for flows."""
    status, lanes = scratch.status, scratch.lanes
    cell_cost = CELL_COST + (graph.m if graph.directed else 2 * graph.m) // graph.n
    dense, step, stay = False, 0, 0
    while True:
        if is_raised(plan.cancel) or step > output.capacity >= 0:
            return -1
        _key_step(graph, plan, scratch, step + 1)
        sweep = plan.dense_above - (graph.m - status[LIVE] if status[LIVE] >= 0 else 0)
        leaving = dense and step >= stay and 2 * status[CELLS] * cell_cost < sweep
        if not dense and status[ARCS] > sweep:
            dense, status[LOGGED] = True, graph.n + 1

        # Without recovery, only trying the edges shows whether a lane is still active.
        if plan.recover > 0 and (mark_active(plan, scratch) == 0 or step == plan.max_steps):
            return step
        if plan.doses > 0 and step >= plan.delay:
            give_doses(graph, plan, starts, planes, scratch, row)
        if dense:
            transmit_dense(graph, plan, planes, scratch)
        else:
            transmit_sparse(graph, plan, planes, scratch)
        if plan.recover == 0 and (mark_active(plan, scratch) == 0 or step == plan.max_steps):
            return step
        step += 1
        if dense:
            move_dense(graph, plan, planes, scratch)
        else:
            if plan.timed:
                stamp(graph, planes, scratch, output.times, row, step)
            move_sparse(graph, plan, planes, scratch)
        status[DENSE_STEPS if dense else SPARSE_STEPS] += 1
        tally(plan, lanes, status[WIDTH], output, step)
        if leaving:
            list_cells(graph, plan, planes, scratch)
            dense, stay = False, step + step // 4  # The frontier may turn out too costly after all.


@kernel
def run_blocks(
    graph_arrays: Graph,
    plan_arrays: Plan,
    start_arrays: Starts,
    plane_arrays: Planes,
    scratch_arrays: Scratch,
    output_arrays: Output,
    first: int,
    count: int,
) -> int:
    """Run `count` replicates, and return the most steps that any took; -1 as for `_run`."""
    graph, plan, starts = pointers(graph_arrays), pointers(plan_arrays), pointers(start_arrays)
    scratch = pointers(scratch_arrays)
    output, longest = pointers(output_arrays), 0
    done = 0
    while done < count:
        low = (first + done) & 63
        row, high = done - low, min(low + count - done, LANES)
        if plan.nodes_each > 0:  # A block stays within one network.
            network, place = divmod(first + done, plan.replicates_each)
            high = min(high, low + plan.replicates_each - place)
            scratch.status[BASE] = (network - plan.first_network) * plan.nodes_each
        # Networks laid side by side take turns with the same planes, which stay in the cache.
        planes = shifted(pointers(plane_arrays), -scratch.status[BASE] * WORDS)
        done = row + high
        _key_block(plan, scratch, (first + row) >> 6)
        _begin(graph, plan, starts, planes, scratch, row, (low, high))
        steps = _run(graph, plan, starts, planes, scratch, output, row)
        _clear(graph.n, plan, starts, planes, scratch)
        if steps < 0 or steps > output.capacity >= 0:
            return -1
        for lane in range(low, high):
            output.final_size[row + lane] = scratch.lanes[SIZE * LANES + lane]
            output.finished[row + lane] = scratch.lanes[ACTIVE * LANES + lane] == 0
            output.duration[row + lane] = scratch.lanes[DURATION * LANES + lane]
            output.peak[row + lane] = scratch.lanes[PEAK * LANES + lane]
            output.total_time[row + lane] = scratch.lanes[TOTAL_TIME * LANES + lane]
        for i in range(min(steps, output.capacity) * FLOWS):
            output.total_flows[i] += output.block_flows[i]
        longest = max(longest, steps)
    return longest
