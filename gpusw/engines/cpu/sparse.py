"""The sparse route: a step that visits only the cells on a list, whatever the network's size."""

import numpy as np

from gpusw._jit import helper, inline, offset
from gpusw.engines.cpu.coins import toss
from gpusw.engines.cpu.compartments import move, waiting
from gpusw.engines.cpu.counting import count_word
from gpusw.engines.cpu.layout import (
    ARCS,
    CELLS,
    CHANCE,
    FIRST,
    LOGGED,
    TRIALS,
    Graph,
    Plan,
    Planes,
    Scratch,
)
from gpusw.engines.cpu.simd import WORDS, Pointer, any_set, load, lowest_bit, prefetch, splat, store
from gpusw.engines.protocol import CERTAIN, INFECT, ONSET, RECOVER, WANE

# Columns of the buffer of tries.
_KEY_0, _KEY_1, _WANTED, _TARGET, _CHANCE = (column * (TRIALS + WORDS) for column in range(5))
_AHEAD = 8  # How many entries early a cache line is asked for.
_NONE = np.uint64(0)
# What it costs to move a cell, in units of one arc tried.
CELL_COST = 4


@inline
def log_cell(n: int, scratch: Scratch, cell: int) -> None:
    scratch.log[min(scratch.status[LOGGED], n)] = cell
    scratch.status[LOGGED] += 1


@inline
def _degree(graph: Graph, cell: int) -> int:
    return graph.start[(cell >> 3) + 1] - graph.start[cell >> 3]


@helper
def _settle(graph: Graph, plan: Plan, planes: Planes, scratch: Scratch, count: int) -> None:
    """Draw the coins of the buffered tries, eight at a time, and mark the cells that they reach."""
    trials, chance = scratch.trials, scratch.status[CHANCE]
    if plan.by_edge:
        for i in range(count):
            own, wanted = np.int64(trials[_CHANCE + i]), trials[_WANTED + i]
            trials[_WANTED + i] = toss(trials[_KEY_0 + i], trials[_KEY_1 + i], own, wanted, 2)
    elif chance != CERTAIN:
        store(trials, _WANTED + count, splat(0))
        for i in range(0, count, WORDS):
            a, b, lanes = (
                load(trials, _KEY_0 + i),
                load(trials, _KEY_1 + i),
                load(trials, _WANTED + i),
            )
            store(trials, _WANTED + i, toss(a, b, chance, lanes, 6))
    if chance != CERTAIN:
        kept = 0
        for i in range(count):
            heads = trials[_WANTED + i]
            trials[_WANTED + kept], trials[_TARGET + kept] = heads, trials[_TARGET + i]
            kept += any_set(heads)
        count = kept

    listed, logged = scratch.status[CELLS], scratch.status[LOGGED]
    for i in range(-min(_AHEAD, count), count):
        if i + _AHEAD < count or i < 0:
            cell = np.int64(trials[_TARGET + i + min(_AHEAD, count)])
            prefetch(planes.taken, cell)
            prefetch(planes.hit, cell)
            prefetch(planes.infectious, cell)
        if i < 0:
            continue
        cell = np.int64(trials[_TARGET + i])
        reached, before = trials[_WANTED + i] & ~planes.taken[cell], planes.hit[cell]
        planes.hit[cell] = before | reached
        scratch.cells[listed] = scratch.log[min(logged, graph.n)] = cell
        new = any_set(reached) & (not any_set(before | waiting(plan, planes, cell, _NONE)))
        listed += new
        logged += new
    scratch.status[CELLS], scratch.status[LOGGED] = listed, logged


@helper
def transmit_sparse(graph: Graph, plan: Plan, planes: Planes, scratch: Scratch) -> None:
    trials, cells, count, listed = scratch.trials, scratch.cells, 0, scratch.status[CELLS]
    # A coin is cheaper than a cache miss, so small outbreaks look at a neighbour only on heads.
    look_first = not plan.single_try or plan.infect > CERTAIN // 2
    for i in range(listed):
        if i + _AHEAD < listed:
            ahead = graph.start[cells[i + _AHEAD] >> 3]
            prefetch(planes.infectious, cells[i + _AHEAD])
            prefetch(graph.neighbour, ahead)
            prefetch(graph.edge, ahead)
            prefetch(graph.neighbour, ahead + 8)
            prefetch(graph.edge, ahead + 8)
        cell = np.int64(cells[i])
        infectious, word, exposure = planes.infectious[cell], cell & 7, _NONE
        if not any_set(infectious):
            continue
        first, second = scratch.keys[word], scratch.keys[WORDS + word]
        for arc in range(graph.start[cell >> 3], graph.start[(cell >> 3) + 1]):
            target = graph.neighbour[arc] * WORDS + word
            wanted = infectious & ~planes.taken[target] if look_first else infectious
            if plan.by_edge:
                backward = graph.tail[graph.edge[arc]] != cell >> 3
                trials[_CHANCE + count] = own = plan.edge_thresholds[2 * graph.edge[arc] + backward]
                wanted = wanted if own > 0 else _NONE
            shift = offset(graph.edge[arc])
            trials[_KEY_0 + count], trials[_KEY_1 + count] = first + shift, second + shift
            trials[_WANTED + count], trials[_TARGET + count] = wanted, target
            exposure |= wanted
            count += any_set(wanted)
            if count == TRIALS:
                _settle(graph, plan, planes, scratch, count)
                count = 0
        if plan.recover == 0:
            scratch.exposure[word] |= exposure
            # Lanes with nobody left to infect never act again, so they can leave the frontier.
            # A spent cell is only marked for now, as `_settle` must still see that it is listed.
            if any_set(exposure):
                planes.infectious[cell] = exposure
            else:
                cells[i] = ~cell
    _settle(graph, plan, planes, scratch, count)


@helper
def _node_coins(
    scratch: Scratch, purpose: int, cell: int, chance: int, wanted: np.uint64
) -> np.uint64:
    if not any_set(wanted):
        return wanted
    row, shift = 2 * purpose * WORDS + (cell & 7), offset(cell >> 3)
    return toss(scratch.keys[row] + shift, scratch.keys[row + WORDS] + shift, chance, wanted, 4)


@helper
def move_sparse(graph: Graph, plan: Plan, planes: Planes, scratch: Scratch) -> None:
    cells, lanes, kept, arcs, listed = scratch.cells, scratch.lanes, 0, 0, scratch.status[CELLS]
    for i in range(listed):
        if i + _AHEAD < listed:
            prefetch(graph.start, cells[i + _AHEAD] >> 3)
            prefetch(planes.taken, cells[i + _AHEAD])
        cell = np.int64(cells[i])
        if cell < 0:  # Marked by `transmit_sparse` as spent.
            cell = ~cell
            planes.infectious[cell] = 0
        onset = recovered = waned = _NONE
        if plan.onset > 0:
            onset = _node_coins(scratch, ONSET, cell, plan.onset, planes.exposed[cell])
        if plan.recover == CERTAIN:
            recovered = planes.infectious[cell]
        elif plan.recover > 0 and plan.period == 0:
            chance = plan.recovery[(cell >> 3) * plan.recovery_stride]
            recovered = _node_coins(scratch, RECOVER, cell, chance, planes.infectious[cell])
        if plan.wane > 0:
            resting = planes.resting[cell] & scratch.alive[cell & 7]
            waned = _node_coins(scratch, WANE, cell, plan.wane, resting)
        infected, recovered, first = move(plan, planes, scratch, cell, onset, recovered, waned)
        count_word(lanes, INFECT, cell & 7, infected)
        if plan.recover != CERTAIN:
            count_word(lanes, RECOVER, cell & 7, recovered)
        if any_set(onset | waned | first):
            count_word(lanes, ONSET, cell & 7, onset)
            count_word(lanes, WANE, cell & 7, waned)
            count_word(lanes, FIRST, cell & 7, first)
        if any_set(waiting(plan, planes, cell, _NONE)):
            cells[kept] = cell
            kept += 1
            arcs += _degree(graph, cell) + CELL_COST
    scratch.status[CELLS], scratch.status[ARCS] = kept, arcs


@helper
def list_cells(graph: Graph, plan: Plan, planes: Planes, scratch: Scratch) -> None:
    """Rebuild the frontier from the planes, after dense steps."""
    listed = arcs = 0
    for node in range(graph.n):
        if plan.recover == 0:  # Only the lanes with someone left to infect.
            spent = splat(-1)
            for arc in range(graph.start[node], graph.start[node + 1]):
                spent &= load(planes.taken, graph.neighbour[arc] * WORDS)
            store(planes.infectious, node * WORDS, load(planes.infectious, node * WORDS) & ~spent)
        if any_set(waiting(plan, planes, node * WORDS, splat(0))):
            for cell in range(node * WORDS, (node + 1) * WORDS):
                scratch.cells[listed] = cell
                busy = any_set(waiting(plan, planes, cell, _NONE))
                listed += busy
                arcs += busy * (_degree(graph, cell) + CELL_COST)
    scratch.status[CELLS], scratch.status[ARCS] = listed, arcs


@helper
def stamp(
    graph: Graph, planes: Planes, scratch: Scratch, times: Pointer, row: int, step: int
) -> None:
    """Write the step for every node that it reached. Lane i is row ``row + i`` of `times`."""
    for i in range(scratch.status[CELLS]):
        cell = np.int64(max(scratch.cells[i], ~scratch.cells[i]))
        bits = planes.hit[cell]
        while any_set(bits):
            times[(row + (cell & 7) * 64 + lowest_bit(bits)) * graph.n + (cell >> 3)] = step
            bits &= bits - np.uint64(1)
