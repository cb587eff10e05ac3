"""The masked route, for SIR with certain recovery on undirected networks.

Each edge has one coin for the whole run, so all are drawn ahead and the sweeps have no branches.
A recovered node's open edges lead only to nodes that are already taken. So every taken node may
go on transmitting, and the sweeps need no infectious plane.
"""

import numpy as np

from gpusw._jit import helper, inline, offset
from gpusw.engines.cpu.coins import toss
from gpusw.engines.cpu.counting import count_vectors, drain
from gpusw.engines.cpu.layout import AHEAD, CELLS, TILE, Graph, Plan, Planes, Scratch
from gpusw.engines.cpu.simd import (
    WORDS,
    any_set,
    count_words,
    is_raised,
    load,
    no_unroll,
    prefetch,
    splat,
    store,
)
from gpusw.engines.protocol import INFECT

# A large network streams from main memory, faster than the hardware prefetches by itself.
_EDGES_AHEAD, _NODES_AHEAD = 32, 16


@helper
def draw_masks(graph: Graph, plan: Plan, planes: Planes, scratch: Scratch, immune: bool) -> None:
    first, second = load(scratch.keys, 0), load(scratch.keys, WORDS)
    for edge in range(graph.m if plan.mask_stride else 1):
        shift = offset(edge)
        chance = plan.edge_thresholds[2 * edge] if plan.by_edge else plan.infect
        heads = toss(first + shift, second + shift, chance, splat(-1), 12)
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
def _advance(
    graph: Graph,
    plan: Plan,
    planes: Planes,
    scratch: Scratch,
    nodes: tuple[int, int],
    second: bool,
    hand_back: bool,
) -> None:
    """Move a range of nodes one step on, once all lower nodes have been."""
    inboxes, cells = planes.infectious if second else planes.hit, 0
    edge = np.int64(graph.edge_start[nodes[0]])
    at = edge * plan.mask_stride
    for tile in range(nodes[0], nodes[1], TILE):
        size = min(TILE, nodes[1] - tile)
        for node in range(tile, tile + size):
            # Lower neighbours have pushed into the inbox, and higher ones have not moved yet, so
            # the node can move in place once its own edges are done.
            u, inbox = node * WORDS, graph.inbox[node]
            before, hit = load(planes.taken, u), load(inboxes, inbox)
            store(inboxes, inbox, splat(0))
            prefetch(planes.taken, u + _NODES_AHEAD * WORDS)
            prefetch(inboxes, graph.inbox[node + _NODES_AHEAD])
            stop = graph.edge_start[node + 1]
            while edge < stop:
                no_unroll()
                prefetch(planes.masks, at + _EDGES_AHEAD * WORDS)
                other, mask = graph.head[edge], load(planes.masks, at)
                edge, at = edge + 1, at + plan.mask_stride
                hit |= load(planes.taken, other * WORDS) & mask
                inbox = graph.inbox[other]
                store(inboxes, inbox, load(inboxes, inbox) | before & mask)
            infected = hit & ~before
            store(planes.taken, u, before | hit)
            store(scratch.moves, (node - tile) * WORDS, infected)
            cells += count_words(infected)
            if hand_back:
                store(planes.infectious, u, infected)
        count_vectors(scratch.counters, AHEAD if second else INFECT, scratch.moves, 0, size)
    scratch.status[CELLS] += cells


@inline
def _pull_late(graph: Graph, plan: Plan, planes: Planes, scratch: Scratch, stretch: int) -> None:
    """Give earlier stretches the second-step infections that come from this one."""
    stop = graph.crossing_start[stretch + 1]
    for tile in range(np.int64(graph.crossing_start[stretch]), stop, TILE):
        size = min(TILE, stop - tile)
        for i in range(size):
            prefetch(planes.taken, graph.tail[graph.crossing[tile + i]] * WORDS)
            prefetch(planes.masks, graph.crossing[tile + i] * plan.mask_stride)
        for i in range(size):
            edge = graph.crossing[tile + i]
            u, mask = graph.tail[edge] * WORDS, load(planes.masks, edge * plan.mask_stride)
            before = load(planes.taken, u)
            infected = load(planes.taken, graph.head[edge] * WORDS) & mask & ~before
            store(planes.taken, u, before | infected)
            store(scratch.moves, i * WORDS, infected)
        count_vectors(scratch.counters, AHEAD, scratch.moves, 0, size)


@helper
def step_masked(
    graph: Graph, plan: Plan, planes: Planes, scratch: Scratch, twice: bool, hand_back: bool
) -> None:
    """One step. With `hand_back`, fill the infectious plane for the sparse route.

    With `twice`, each stretch takes a second step while its masks are in the cache, which halves
    the traffic to main memory. That step's counts wait in the counter `AHEAD`. It sees later
    stretches one step late, so `_pull_late` goes over the edges between stretches again.
    """
    scratch.status[CELLS] = 0
    for first in range(0, graph.n, graph.stretch):
        nodes = first, min(first + graph.stretch, graph.n)
        _advance(graph, plan, planes, scratch, nodes, False, hand_back)
        if twice:
            _pull_late(graph, plan, planes, scratch, first // graph.stretch)
            _advance(graph, plan, planes, scratch, nodes, True, False)
    scratch.status[CELLS] >>= twice
    drain(scratch.counters, INFECT, scratch.lanes, INFECT)


@helper
def step_certain(graph: Graph, planes: Planes, scratch: Scratch) -> None:
    """A step with every coin set, as in breadth-first search: it only reads its neighbours."""
    cells = 0
    for node in range(graph.n):
        before = reached = load(planes.taken, node * WORDS)
        if any_set(~before):
            for arc in range(np.int64(graph.start[node]), graph.start[node + 1]):
                no_unroll()
                reached |= load(planes.taken, graph.neighbour[arc] * WORDS)
        store(planes.infectious, node * WORDS, reached ^ before)
        cells += count_words(reached ^ before)
    for tile in range(0, graph.n, TILE):
        size = min(TILE, graph.n - tile)
        for at in range(tile * WORDS, (tile + size) * WORDS, WORDS):
            store(planes.taken, at, load(planes.taken, at) | load(planes.infectious, at))
        count_vectors(scratch.counters, INFECT, planes.infectious, tile * WORDS, size)
    scratch.status[CELLS] = cells
    drain(scratch.counters, INFECT, scratch.lanes, INFECT)


@helper
def _sweep(graph: Graph, plan: Plan, planes: Planes, first: int, count: int, stride: int) -> bool:
    """Even out `taken` across the open edges of some nodes, and say whether anything changed."""
    changed = splat(0)
    for i in range(count):
        node = first + i * stride
        start, stop = np.int64(graph.edge_start[node]), np.int64(graph.edge_start[node + 1])
        before = here = load(planes.taken, node * WORDS)
        prefetch(planes.taken, (node + _NODES_AHEAD * stride) * WORDS)
        # Pulling from all edges before pushing along any saves a third of the sweeps.
        edge, at = start, start * plan.mask_stride
        while edge < stop:
            no_unroll()
            prefetch(planes.masks, at + _EDGES_AHEAD * WORDS)
            here |= load(planes.taken, graph.head[edge] * WORDS) & load(planes.masks, at)
            edge, at = edge + 1, at + plan.mask_stride
        while edge > start:
            no_unroll()
            edge, at = edge - 1, at - plan.mask_stride
            v = graph.head[edge] * WORDS
            there = load(planes.taken, v)
            after = there | here & load(planes.masks, at)
            changed |= there ^ after
            store(planes.taken, v, after)
        changed |= before ^ here
        store(planes.taken, node * WORDS, here)
    return any_set(changed)


@helper
def flood(graph: Graph, plan: Plan, planes: Planes, scratch: Scratch) -> None:
    """Take every node that open edges lead to, by in-place sweeps in alternating directions."""
    # A stretch is swept both ways while its masks are in the cache.
    stretch = graph.stretch
    stretches, changed, forward = (graph.n + stretch - 1) // stretch, True, True
    while changed and not is_raised(plan.cancel):
        changed = False
        for i in range(stretches):
            first = stretch * (i if forward else stretches - 1 - i)
            count = min(stretch, graph.n - first)
            if _sweep(graph, plan, planes, first, count, 1):
                changed |= _sweep(graph, plan, planes, first + count - 1, count, -1) | (
                    stretches > 1
                )
        forward = not forward
    count_vectors(scratch.counters, INFECT, planes.taken, 0, graph.n)
    drain(scratch.counters, INFECT, scratch.lanes, INFECT)
