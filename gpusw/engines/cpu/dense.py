"""The dense route: a step that sweeps all edges, drawing coins only where a lane wants one."""

import numpy as np

from gpusw._jit import helper, offset
from gpusw.engines.cpu.coins import toss
from gpusw.engines.cpu.compartments import move, waiting
from gpusw.engines.cpu.counting import count_vectors, drain
from gpusw.engines.cpu.layout import (
    CELLS,
    CHANCE,
    COUNTED,
    FIRST,
    TILE,
    Graph,
    Plan,
    Planes,
    Scratch,
)
from gpusw.engines.cpu.simd import WORDS, any_set, count_words, load, splat, store
from gpusw.engines.protocol import INFECT, ONSET, RECOVER, WANE


@helper
def transmit_dense(graph: Graph, plan: Plan, planes: Planes, scratch: Scratch) -> None:
    first, second = load(scratch.keys, 0), load(scratch.keys, WORDS)
    both_ways, exposure = splat(0 if graph.directed else -1), splat(0)
    chance = back = scratch.status[CHANCE]
    for node in range(graph.n):
        u = node * WORDS
        infectious, hit = load(planes.infectious, u), load(planes.hit, u)
        susceptible = ~load(planes.taken, u) & both_ways
        for edge in range(graph.edge_start[node], graph.edge_start[node + 1]):
            # A lane can try an edge in one direction only, so one coin serves both.
            v = graph.head[edge] * WORDS
            outward = infectious & ~load(planes.taken, v)
            inward = susceptible & load(planes.infectious, v)
            if any_set(outward | inward):
                if plan.by_edge:
                    chance, back = (
                        plan.edge_thresholds[2 * edge],
                        plan.edge_thresholds[2 * edge + 1],
                    )
                    outward, inward = outward & -np.int64(chance > 0), inward & -np.int64(back > 0)
                exposure |= outward | inward
                theirs, shift = load(planes.hit, v), offset(edge)
                heads = toss(first + shift, second + shift, chance, outward | inward, 8)
                if back != chance:
                    heads = heads & outward | toss(first + shift, second + shift, back, inward, 0)
                store(planes.hit, v, theirs | heads & outward)
                hit |= heads & inward
        store(planes.hit, u, hit)
    store(scratch.exposure, 0, exposure)


@helper
def move_dense(graph: Graph, plan: Plan, planes: Planes, scratch: Scratch) -> None:
    moves, cells, stride = scratch.moves, 0, TILE * WORDS
    for tile in range(0, graph.n, TILE):
        size = min(TILE, graph.n - tile)
        for i in range(size):
            at = (tile + i) * WORDS
            infected, onset, recovered, waned, first = move(plan, planes, scratch, at, splat(0))
            store(moves, INFECT * stride + i * WORDS, infected)
            store(moves, ONSET * stride + i * WORDS, onset)
            store(moves, RECOVER * stride + i * WORDS, recovered)
            store(moves, WANE * stride + i * WORDS, waned)
            store(moves, FIRST * stride + i * WORDS, first)
            # Without recovery, most infectious nodes are spent: new cases are the better guide.
            busy = waiting(plan, planes, at, infected) if plan.recover > 0 else infected
            cells += count_words(busy)
        for row in range(COUNTED):
            if plan.counted >> row & 1:
                count_vectors(scratch.counters, row, moves, row * stride, size)
    for row in range(COUNTED):
        drain(scratch.counters, row, scratch.lanes, row)
    scratch.status[CELLS] = cells
