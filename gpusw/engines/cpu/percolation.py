"""The masked route, for SIR with certain recovery on undirected networks.

Each edge has one coin for the whole run, so all are drawn ahead and the sweeps have no branches.
A recovered node's open edges lead only to nodes that are already taken. So every taken node may
go on transmitting, and the sweeps need no infectious plane.
"""

from gpusw._jit import helper, inline, offset
from gpusw.engines.cpu.coins import toss
from gpusw.engines.cpu.counting import count_vectors, drain
from gpusw.engines.cpu.layout import CELLS, TILE, Graph, Plan, Planes, Scratch
from gpusw.engines.cpu.simd import (
    WORDS,
    Vector,
    any_set,
    count_words,
    is_raised,
    load,
    splat,
    store,
)
from gpusw.engines.protocol import INFECT


@helper
def draw_masks(graph: Graph, plan: Plan, planes: Planes, scratch: Scratch, immune: bool) -> None:
    first, second = load(scratch.keys, 0), load(scratch.keys, WORDS)
    for edge in range(graph.m):
        shift = offset(edge)
        heads = toss(first + shift, second + shift, plan.infect, splat(-1), 12)
        store(planes.masks, edge * WORDS, heads)
    if immune:  # They are taken too, but must not transmit.
        for node in range(graph.n):
            u = node * WORDS
            inert = load(planes.taken, u) & ~load(planes.infectious, u)
            if any_set(inert):
                for arc in range(graph.start[node], graph.start[node + 1]):
                    at = graph.edge[arc] * WORDS
                    store(planes.masks, at, load(planes.masks, at) & ~inert)


@helper
def step_masked(graph: Graph, planes: Planes, scratch: Scratch, hand_back: bool) -> None:
    """One step. With `hand_back`, leave the planes as the other routes expect them."""
    cells = 0
    for tile in range(0, graph.n, TILE):
        size = min(TILE, graph.n - tile)
        for node in range(tile, tile + size):
            # Lower neighbours have pushed into `hit`, and higher ones have not moved yet, so the
            # node can move in place once its own edges are done.
            u = node * WORDS
            before, hit = load(planes.taken, u), load(planes.hit, u)
            for edge in range(graph.edge_start[node], graph.edge_start[node + 1]):
                v, mask = graph.head[edge] * WORDS, load(planes.masks, edge * WORDS)
                hit |= load(planes.taken, v) & mask
                store(planes.hit, v, load(planes.hit, v) | before & mask)
            infected = hit & ~before
            store(planes.taken, u, before | hit)
            store(scratch.moves, (node - tile) * WORDS, infected)
            cells += count_words(infected)
            if hand_back:
                store(planes.infectious, u, infected)
                store(planes.hit, u, splat(0))
        count_vectors(scratch.counters, INFECT, scratch.moves, 0, size)
    drain(scratch.counters, INFECT, scratch.lanes)
    scratch.status[CELLS] = cells


@inline
def _join(graph: Graph, planes: Planes, node: int, changed: Vector) -> Vector:
    here = load(planes.taken, node * WORDS)
    for edge in range(graph.edge_start[node], graph.edge_start[node + 1]):
        v, mask = graph.head[edge] * WORDS, load(planes.masks, edge * WORDS)
        there = load(planes.taken, v)
        crossing = (here ^ there) & mask
        changed |= crossing
        here |= there & mask
        store(planes.taken, v, there | crossing)
    store(planes.taken, node * WORDS, here)
    return changed


@helper
def flood(graph: Graph, plan: Plan, planes: Planes, scratch: Scratch) -> None:
    """Take every node that open edges lead to, by in-place sweeps in alternating directions."""
    first, stride = 0, 1
    while not is_raised(plan.cancel):
        changed = splat(0)
        for i in range(graph.n):
            changed = _join(graph, planes, first + i * stride, changed)
        if not any_set(changed):
            break
        first, stride = graph.n - 1 - first, -stride
    count_vectors(scratch.counters, INFECT, planes.taken, 0, graph.n)
    drain(scratch.counters, INFECT, scratch.lanes)
