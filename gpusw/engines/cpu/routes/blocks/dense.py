"""The dense step: it sweeps the edges, drawing coins only where a lane wants one.

`Scratch.live` lists the edges that can still matter. `Scratch.moves` is [flow, node of a tile]: the
coins of one tile of nodes, and then its moves, until they are counted.
"""

from gpusw._support.jit import helper, inline, offset
from gpusw.engines.cpu.routes.blocks.compartments import move, waiting
from gpusw.engines.cpu.routes.blocks.planes import (
    AHEAD,
    CELLS,
    CHANCE,
    COUNTED,
    FIRST,
    LIVE,
    STEP,
    Planes,
    Scratch,
)
from gpusw.engines.cpu.shared import coins, counters
from gpusw.engines.cpu.shared.bits import all_if
from gpusw.engines.cpu.shared.by_node import ByNode, count_vector_flow
from gpusw.engines.cpu.shared.layout import TILE, Graph, Rules
from gpusw.engines.cpu.shared.simd import (
    WORDS,
    Pointer,
    any_set,
    count_words,
    load,
    no_unroll,
    prefetch,
    splat,
    store,
)
from gpusw.engines.plan import INFECT, ONSET, RECOVER, WANE

_ROW = TILE * WORDS  # Of `Scratch.moves`.


@helper
def _toss_queued(scratch: Scratch, purpose: int, count: int, chance: int) -> None:
    """A negative chance means that each entry has its own."""
    first = load(scratch.keys, 2 * purpose * WORDS)
    second = load(scratch.keys, (2 * purpose + 1) * WORDS)
    for i in range(count):
        shift = offset(coins.item(scratch.batch, i))
        coins.seed(scratch.batch, i, first + shift, second + shift, coins.wanted(scratch.batch, i))
    if chance < 0:
        coins.toss_each(scratch.batch, count)
    else:
        coins.toss_all(scratch.batch, count, chance, purpose)


@inline
def _split_by_direction(
    graph: Graph, rules: Rules, planes: Planes, batch: Pointer, count: int
) -> int:
    """Give each queued edge its own chance; in two entries, if its directions differ."""
    for i in range(count):
        edge, lanes = coins.item(batch, i), coins.wanted(batch, i)
        chance, back = rules.edge_thresholds[2 * edge], rules.edge_thresholds[2 * edge + 1]
        inward = lanes & ~load(planes.taken, graph.tail[edge] * WORDS) & all_if(chance != back)
        coins.set_chance(batch, i, chance)
        coins.queue(batch, i, edge, lanes & ~inward & all_if(chance > 0))
        coins.set_chance(batch, count, back)
        count = coins.queue(batch, count, edge, inward & all_if(back > 0))
    return count


@inline
def _prune(graph: Graph, rules: Rules, planes: Planes, scratch: Scratch) -> None:
    """An edge with both ends taken in every running lane never matters again."""
    if scratch.status[LIVE] < 0:
        scratch.status[LIVE] = graph.m
        for edge in range(graph.m):
            scratch.live[edge] = edge
    elif not rules.reinfects and scratch.status[STEP] & 3 == 0:
        running, kept = load(scratch.alive, 0), 0
        for place in range(scratch.status[LIVE]):
            scratch.live[kept] = edge = scratch.live[place]
            here = load(planes.taken, graph.tail[edge] * WORDS)
            kept += any_set(running & ~(here & load(planes.taken, graph.head[edge] * WORDS)))
        scratch.status[LIVE] = kept


@helper
def transmit_dense(graph: Graph, rules: Rules, planes: Planes, scratch: Scratch) -> None:
    """It may also mark the infectious end of an edge as hit."""
    _prune(graph, rules, planes, scratch)
    both_ways, exposure = splat(0 if graph.directed else -1), splat(0)
    listed, batch, place = scratch.status[LIVE], scratch.batch, 0
    room = coins.BATCH // 2 if rules.by_edge else coins.BATCH
    while place < listed:
        count = 0
        while place < listed and 4 * count < 3 * room:
            stop = min(place + room - count, listed)
            while place < stop:
                no_unroll()
                edge, soon = scratch.live[place], graph.head[scratch.live[place + AHEAD]] * WORDS
                prefetch(planes.taken, soon)
                prefetch(planes.infectious, soon)
                u, v = graph.tail[edge] * WORDS, graph.head[edge] * WORDS
                outward = load(planes.infectious, u) & ~load(planes.taken, v)
                inward = load(planes.infectious, v) & ~load(planes.taken, u) & both_ways
                # A lane can try an edge in one direction only, so one coin serves both.
                count, place = coins.queue(batch, count, edge, outward | inward), place + 1
        if rules.by_edge:
            count = _split_by_direction(graph, rules, planes, batch, count)
        for i in range(0 if rules.recover else count):
            exposure |= coins.wanted(batch, i)
        _toss_queued(scratch, INFECT, count, -1 if rules.by_edge else scratch.status[CHANCE])
        for i in range(count):
            heads, edge = coins.heads(batch, i), coins.item(batch, i)
            for end in (graph.tail[edge] * WORDS, graph.head[edge] * WORDS):
                store(planes.hit, end, load(planes.hit, end) | heads)
    store(scratch.exposure, 0, exposure)


@helper
def _node_coins(
    rules: Rules, scratch: Scratch, plane: Pointer, purpose: int, chance: int, tile: int, stop: int
) -> None:
    """Fill a row of `Scratch.moves` with the coins of the lanes that are set in a plane."""
    count = 0
    for node in range(tile, stop):
        store(scratch.moves, purpose * _ROW + (node - tile) * WORDS, splat(0))
        if chance < 0:
            coins.set_chance(scratch.batch, count, rules.recovery[node])
        count = coins.queue(scratch.batch, count, node, load(plane, node * WORDS))
    _toss_queued(scratch, purpose, count, chance)
    for i in range(count):
        at = purpose * _ROW + (coins.item(scratch.batch, i) - tile) * WORDS
        store(scratch.moves, at, coins.heads(scratch.batch, i))


@helper
def move_dense(
    graph: Graph, rules: Rules, planes: Planes, scratch: Scratch, by_node: ByNode
) -> None:
    moves, cells = scratch.moves, 0
    recover = 0 if rules.period > 0 else -1 if rules.recovery_stride else rules.recover
    for tile in range(0, graph.n, TILE):
        size = min(TILE, graph.n - tile)
        for plane, purpose, chance in (
            (planes.exposed, ONSET, rules.onset),
            (planes.infectious, RECOVER, recover),
            (planes.resting, WANE, rules.wane),
        ):
            if chance != 0:
                _node_coins(rules, scratch, plane, purpose, chance, tile, tile + size)
        for i in range(0, size * WORDS, WORDS):
            at = tile * WORDS + i
            # A row for which no coins were drawn holds only zeros, or is not read.
            onset = load(moves, ONSET * _ROW + i)
            recovered = load(moves, RECOVER * _ROW + i)
            waned = load(moves, WANE * _ROW + i)
            infected, recovered, first = move(rules, planes, scratch, at, onset, recovered, waned)
            store(moves, INFECT * _ROW + i, infected)
            store(moves, RECOVER * _ROW + i, recovered)
            store(moves, FIRST * _ROW + i, first)
            # Without recovery, most infectious nodes are spent: new cases are the better guide.
            cells += count_words(
                waiting(rules, planes, at, infected) if rules.recover > 0 else infected
            )
        for row in range(COUNTED):
            if rules.counted >> row & 1:
                counters.count_vectors(scratch.counters, row, moves, row * _ROW, size)
                for i in range(size if by_node.has_flows and row != FIRST else 0):
                    no_unroll()
                    count_vector_flow(by_node, row, tile + i, moves, row * _ROW + i * WORDS)
    for row in range(COUNTED):
        counters.drain(scratch.counters, row, scratch.lanes, row)
    scratch.status[CELLS] = cells
