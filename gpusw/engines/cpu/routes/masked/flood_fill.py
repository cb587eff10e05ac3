"""Take every node that open edges lead to, with no regard for steps.

`Masks.taken` only ever grows, and each bit in it is reached from a source, so any order of sweeps
ends at the same set. `changed` has a byte for each node that may still have something to pass on.
"""

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.routes.masked.sweeps import EDGES_AHEAD, NODES_AHEAD, Masks
from gpusw.engines.cpu.shared.layout import Graph
from gpusw.engines.cpu.shared.simd import (
    WORDS,
    Pointer,
    any_set,
    is_raised,
    load,
    no_unroll,
    pointer_to,
    prefetch,
    store,
    words_set,
)


@helper
def _sweep(
    graph: Graph, masks: Masks, changed: Pointer, first: int, count: int, stride: int
) -> None:
    """Even out `taken` across the open edges of some nodes, and mark those that changed it."""
    for i in range(count):
        node = first + i * stride
        start, stop = np.int64(graph.edge_start[node]), np.int64(graph.edge_start[node + 1])
        before = here = load(masks.taken, node * WORDS)
        prefetch(masks.taken, (node + NODES_AHEAD * stride) * WORDS)
        # Pulling from all edges before pushing along any saves a third of the sweeps.
        edge, at = start, start * masks.stride
        while edge < stop:
            no_unroll()
            prefetch(masks.coins, at + EDGES_AHEAD * WORDS)
            here |= load(masks.taken, graph.head[edge] * WORDS) & load(masks.coins, at)
            edge, at = edge + 1, at + masks.stride
        moved = before ^ here
        while edge > start:
            no_unroll()
            edge, at = edge - 1, at - masks.stride
            v = graph.head[edge] * WORDS
            there = load(masks.taken, v)
            after = there | here & load(masks.coins, at)
            moved |= there ^ after
            store(masks.taken, v, after)
        changed[node] |= words_set(moved)
        store(masks.taken, node * WORDS, here)


@inline
def _sweep_thin(graph: Graph, masks: Masks, changed: Pointer) -> None:
    """Both ways, as single loops over the edges."""
    for turn in range(1 - graph.m, graph.m):
        edge = graph.m - 1 - abs(turn)
        u, v = graph.tail[edge], graph.head[edge]
        here, there = load(masks.taken, u * WORDS), load(masks.taken, v * WORDS)
        crossing = (here ^ there) & load(masks.coins, edge * masks.stride)
        store(masks.taken, u * WORDS, here | crossing)
        store(masks.taken, v * WORDS, there | crossing)
        changed[u] |= words_set(crossing)


@inline
def _finish(graph: Graph, masks: Masks, changed: Pointer, queue: Pointer) -> None:
    """Push from each node that has changed, until none has. `queue` is a ring of n + 1 places."""
    front = back = 0
    for node in range(graph.n - 1, -1, -1):  # A sweep marks only the lower end of an edge.
        for edge in range(
            graph.edge_start[node], graph.edge_start[node + 1] if changed[node] else 0
        ):
            changed[graph.head[edge]] = 1
    for node in range(graph.n):
        queue[back] = node
        back += changed[node] != 0
    while front != back:
        node = queue[front]
        front = 0 if front == graph.n else front + 1
        changed[node], here = 0, load(masks.taken, node * WORDS)
        for arc in range(np.int64(graph.start[node]), graph.start[node + 1]):
            no_unroll()
            other = graph.neighbour[arc]
            there = load(masks.taken, other * WORDS)
            sent = here & ~there & load(masks.coins, graph.edge[arc] * masks.stride)
            store(masks.taken, other * WORDS, there | sent)
            queue[back] = other
            back += any_set(sent) & (changed[other] == 0)
            back = 0 if back > graph.n else back
            changed[other] |= words_set(sent)


@helper
def flood(graph: Graph, masks: Masks, cancel: Pointer) -> int:
    """By sweeps in place, and by a queue once few nodes change. Returns the number of sweeps."""
    changed, stretch = pointer_to(masks.reached, np.uint8), graph.stretch
    stretches, arcs, passes = (graph.n + stretch - 1) // stretch, graph.m + 1, 0
    while arcs > graph.m // 4:
        if is_raised(cancel):
            return 0
        for node in range(graph.n):
            changed[node] = 0
        if graph.thin:
            _sweep_thin(graph, masks, changed)
        for i in range(0 if graph.thin else stretches):
            # A stretch is swept both ways while its masks are in the cache.
            first = stretch * (stretches - 1 - i if passes & 1 else i)
            count = min(stretch, graph.n - first)
            for back in range(2):
                _sweep(graph, masks, changed, first + back * (count - 1), count, 1 - 2 * back)
        arcs, passes = 0, passes + 1
        for node in range(graph.n):
            arcs += (graph.start[node + 1] - graph.start[node]) * (changed[node] != 0)
    _finish(graph, masks, changed, masks.frontier)
    return 2 * passes
