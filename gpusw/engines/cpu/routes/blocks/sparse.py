"""The sparse step: it visits only the cells on a list, whatever the network's size.

`Scratch.cells` lists, once each, the cells in which some lane will act or has been hit. Every cell
that has changed is in `Scratch.log`, so that clearing a block costs no more than running it.
"""

import numpy as np

from gpusw._support.jit import helper, inline, offset
from gpusw.engines.cpu.routes.blocks.compartments import move, waiting
from gpusw.engines.cpu.routes.blocks.planes import (
    ARCS,
    CELLS,
    CHANCE,
    FIRST,
    LOGGED,
    TRIALS,
    Planes,
    Scratch,
)
from gpusw.engines.cpu.shared import coins, counters
from gpusw.engines.cpu.shared.bits import node_of, word_of
from gpusw.engines.cpu.shared.by_node import ByNode, count_word_flow
from gpusw.engines.cpu.shared.layout import Graph, Rules
from gpusw.engines.cpu.shared.simd import (
    WORDS,
    Pointer,
    any_set,
    load,
    lowest_bit,
    prefetch,
    splat,
    store,
)
from gpusw.engines.plan import CERTAIN, INFECT, ONSET, RECOVER, WANE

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
    return graph.start[node_of(cell) + 1] - graph.start[node_of(cell)]


@helper
def _settle(graph: Graph, rules: Rules, planes: Planes, scratch: Scratch, count: int) -> None:
    """Draw the coins of the buffered tries, eight at a time, and mark the cells that they reach."""
    trials, chance = scratch.trials, scratch.status[CHANCE]
    if rules.by_edge:
        for i in range(count):
            own, wanted = np.int64(trials[_CHANCE + i]), trials[_WANTED + i]
            trials[_WANTED + i] = coins.toss(trials[_KEY_0 + i], trials[_KEY_1 + i], own, wanted, 2)
    elif chance != CERTAIN:
        store(trials, _WANTED + count, splat(0))
        for i in range(0, count, WORDS):
            a = load(trials, _KEY_0 + i)
            b = load(trials, _KEY_1 + i)
            lanes = load(trials, _WANTED + i)
            store(trials, _WANTED + i, coins.toss(a, b, chance, lanes, 6))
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
        new = any_set(reached) & (not any_set(before | waiting(rules, planes, cell, _NONE)))
        listed += new
        logged += new
    scratch.status[CELLS], scratch.status[LOGGED] = listed, logged


@helper
def transmit_sparse(graph: Graph, rules: Rules, planes: Planes, scratch: Scratch) -> None:
    trials = scratch.trials
    cells = scratch.cells
    count = 0
    listed = scratch.status[CELLS]
    # A coin is cheaper than a cache miss, so small outbreaks look at a neighbour only on heads.
    look_first = not rules.single_try or rules.infect > CERTAIN // 2
    for i in range(listed):
        if i + _AHEAD < listed:
            ahead = graph.start[node_of(cells[i + _AHEAD])]
            prefetch(planes.infectious, cells[i + _AHEAD])
            prefetch(graph.neighbour, ahead)
            prefetch(graph.edge, ahead)
            prefetch(graph.neighbour, ahead + 8)
            prefetch(graph.edge, ahead + 8)
        cell = np.int64(cells[i])
        infectious, word, exposure = planes.infectious[cell], word_of(cell), _NONE
        if not any_set(infectious):
            continue
        first, second = scratch.keys[word], scratch.keys[WORDS + word]
        for arc in range(graph.start[node_of(cell)], graph.start[node_of(cell) + 1]):
            target = graph.neighbour[arc] * WORDS + word
            wanted = infectious & ~planes.taken[target] if look_first else infectious
            if rules.by_edge:
                backward = graph.tail[graph.edge[arc]] != node_of(cell)
                trials[_CHANCE + count] = own = rules.edge_thresholds[
                    2 * graph.edge[arc] + backward
                ]
                wanted = wanted if own > 0 else _NONE
            shift = offset(graph.edge[arc])
            trials[_KEY_0 + count], trials[_KEY_1 + count] = first + shift, second + shift
            trials[_WANTED + count], trials[_TARGET + count] = wanted, target
            exposure |= wanted
            count += any_set(wanted)
            if count == TRIALS:
                _settle(graph, rules, planes, scratch, count)
                count = 0
        if rules.recover == 0:
            scratch.exposure[word] |= exposure
            # Lanes with nobody left to infect never act again, so they can leave the frontier.
            # A spent cell is only marked for now, as `_settle` must still see that it is listed.
            if any_set(exposure):
                planes.infectious[cell] = exposure
            else:
                cells[i] = ~cell
    _settle(graph, rules, planes, scratch, count)


@helper
def _node_coins(
    scratch: Scratch, purpose: int, cell: int, chance: int, wanted: np.uint64
) -> np.uint64:
    if not any_set(wanted):
        return wanted
    row, shift = 2 * purpose * WORDS + word_of(cell), offset(node_of(cell))
    return coins.toss(
        scratch.keys[row] + shift, scratch.keys[row + WORDS] + shift, chance, wanted, 4
    )


@helper
def move_sparse(
    graph: Graph, rules: Rules, planes: Planes, scratch: Scratch, by_node: ByNode
) -> None:
    cells = scratch.cells
    lanes = scratch.lanes
    kept = 0
    arcs = 0
    listed = scratch.status[CELLS]
    for i in range(listed):
        if i + _AHEAD < listed:
            prefetch(graph.start, node_of(cells[i + _AHEAD]))
            prefetch(planes.taken, cells[i + _AHEAD])
        cell = np.int64(cells[i])
        if cell < 0:  # Marked by `transmit_sparse` as spent.
            cell = ~cell
            planes.infectious[cell] = 0
        onset = recovered = waned = _NONE
        if rules.onset > 0:
            onset = _node_coins(scratch, ONSET, cell, rules.onset, planes.exposed[cell])
        if rules.recover == CERTAIN:
            recovered = planes.infectious[cell]
        elif rules.recover > 0 and rules.period == 0:
            chance = rules.recovery[node_of(cell) * rules.recovery_stride]
            recovered = _node_coins(scratch, RECOVER, cell, chance, planes.infectious[cell])
        if rules.wane > 0:
            waned = _node_coins(scratch, WANE, cell, rules.wane, planes.resting[cell])
        infected, recovered, first = move(rules, planes, scratch, cell, onset, recovered, waned)
        counters.count_word(lanes, INFECT, word_of(cell), infected)
        if rules.recover != CERTAIN:
            counters.count_word(lanes, RECOVER, word_of(cell), recovered)
        if any_set(onset | waned | first):
            counters.count_word(lanes, ONSET, word_of(cell), onset)
            counters.count_word(lanes, WANE, word_of(cell), waned)
            counters.count_word(lanes, FIRST, word_of(cell), first)
        if by_node.has_flows:
            for flow, moved in enumerate((infected, onset, recovered, waned)):
                count_word_flow(by_node, flow, node_of(cell), moved)
        if any_set(waiting(rules, planes, cell, _NONE)):
            cells[kept] = cell
            kept += 1
            arcs += _degree(graph, cell) + CELL_COST
    scratch.status[CELLS], scratch.status[ARCS] = kept, arcs


@helper
def list_cells(graph: Graph, rules: Rules, planes: Planes, scratch: Scratch) -> None:
    """Rebuild the frontier from the planes, after dense steps."""
    listed = arcs = 0
    for node in range(graph.n):
        if rules.recover == 0:  # Only the lanes with someone left to infect.
            spent = splat(-1)
            for arc in range(graph.start[node], graph.start[node + 1]):
                spent &= load(planes.taken, graph.neighbour[arc] * WORDS)
            store(planes.infectious, node * WORDS, load(planes.infectious, node * WORDS) & ~spent)
        if any_set(waiting(rules, planes, node * WORDS, splat(0))):
            for cell in range(node * WORDS, (node + 1) * WORDS):
                scratch.cells[listed] = cell
                busy = any_set(waiting(rules, planes, cell, _NONE))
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
            times[(row + word_of(cell) * 64 + lowest_bit(bits)) * graph.n + node_of(cell)] = step
            bits &= bits - np.uint64(1)
