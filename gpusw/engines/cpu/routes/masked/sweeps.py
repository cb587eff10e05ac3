"""The ways to take one step over masks. `masked` chooses among them.

A recovered node's open edges lead only to nodes that are already taken. So every taken node may go
on transmitting, and no plane of infectious nodes is needed. Each way counts its cases, and lists
their nodes as the next frontier.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.shared.by_node import ByNode, count_vector_flow
from gpusw.engines.cpu.shared.counters import count_vectors
from gpusw.engines.cpu.shared.layout import TILE, Graph
from gpusw.engines.cpu.shared.simd import (
    WORDS,
    Pointer,
    any_set,
    load,
    no_unroll,
    prefetch,
    splat,
    store,
)
from gpusw.engines.plan import INFECT

# A large network streams from main memory, faster than the hardware prefetches by itself.
EDGES_AHEAD, NODES_AHEAD = 32, 16


class Masks(NamedTuple):
    """The planes of a block."""

    coins: Pointer  # A vector for each edge.
    stride: int  # Zero if one vector of ones serves every edge.
    taken: Pointer
    hit: Pointer  # Zero between steps.
    inbox: Pointer  # For each node, where in `hit` a sweep collects its infections.
    frontier: Pointer
    reached: Pointer
    moves: Pointer
    counters: Pointer


@inline
def _count(masks: Masks, by_node: ByNode, tile: int, size: int, everyone: bool) -> None:
    """The cases in `moves`. The tile is of the network's nodes, or else of `reached`."""
    count_vectors(masks.counters, 0, masks.moves, 0, size)
    for i in range(size * by_node.has_flows):
        no_unroll()
        node = tile + i if everyone else masks.reached[tile + i]
        count_vector_flow(by_node, INFECT, node, masks.moves, i * WORDS)


@helper
def sweep(graph: Graph, masks: Masks, by_node: ByNode) -> int:
    """Go over the nodes in order. Returns the length of the frontier, as the others do."""
    edge = at = listed = 0
    for tile in range(0, graph.n, TILE):
        size = min(TILE, graph.n - tile)
        for node in range(tile, tile + size):
            # Lower neighbours have pushed into the inbox, and higher ones have not moved yet, so
            # the node can move in place once its own edges are done.
            u, inbox = node * WORDS, masks.inbox[node]
            before, hit = load(masks.taken, u), load(masks.hit, inbox)
            store(masks.hit, inbox, splat(0))
            prefetch(masks.taken, u + NODES_AHEAD * WORDS)
            prefetch(masks.hit, masks.inbox[node + NODES_AHEAD])
            stop = graph.edge_start[node + 1]
            while edge < stop:
                no_unroll()
                prefetch(masks.coins, at + EDGES_AHEAD * WORDS)
                other, coins = graph.head[edge], load(masks.coins, at)
                edge, at = edge + 1, at + masks.stride
                hit |= load(masks.taken, other * WORDS) & coins
                inbox = masks.inbox[other]
                store(masks.hit, inbox, load(masks.hit, inbox) | before & coins)
            store(masks.taken, u, before | hit)
            store(masks.moves, (node - tile) * WORDS, hit & ~before)
            masks.frontier[listed] = node
            listed += any_set(hit & ~before)
        _count(masks, by_node, tile, size, True)
    return listed


@helper
def hit_along_edges(graph: Graph, masks: Masks) -> None:
    """A single loop, for a network with so few edges to a node that inner loops would stumble."""
    for edge in range(graph.m):
        u, v = graph.tail[edge] * WORDS, graph.head[edge] * WORDS
        coins = load(masks.coins, edge * masks.stride)
        store(masks.hit, u, load(masks.hit, u) | load(masks.taken, v) & coins)
        store(masks.hit, v, load(masks.hit, v) | load(masks.taken, u) & coins)


@helper
def hit_by_pulling(graph: Graph, masks: Masks) -> None:
    """With every coin set, as in breadth-first search, a node need only read its neighbours."""
    for node in range(graph.n):
        reached = load(masks.taken, node * WORDS)
        if any_set(~reached):
            for arc in range(np.int64(graph.start[node]), graph.start[node + 1]):
                no_unroll()
                reached |= load(masks.taken, graph.neighbour[arc] * WORDS)
            store(masks.hit, node * WORDS, reached)


@helper
def hit_by_pushing(graph: Graph, masks: Masks, listed: int) -> int:
    """From a small frontier only. Lists the nodes that it reaches, and returns their number."""
    count = 0
    for i in range(listed):
        node = masks.frontier[i]
        here = load(masks.taken, node * WORDS)
        for arc in range(np.int64(graph.start[node]), graph.start[node + 1]):
            no_unroll()
            other, coins = graph.neighbour[arc], load(masks.coins, graph.edge[arc] * masks.stride)
            sent = here & coins & ~load(masks.taken, other * WORDS)
            before = load(masks.hit, other * WORDS)
            store(masks.hit, other * WORDS, before | sent)
            masks.reached[count] = other
            count += any_set(sent) & (not any_set(before))
    return count


@helper
def take_hits(masks: Masks, by_node: ByNode, count: int, everyone: bool) -> int:
    """Move the first `count` nodes of the network, or else those of `reached`."""
    listed = 0
    for tile in range(0, count, TILE):
        size = min(TILE, count - tile)
        for i in range(size):
            node = tile + i if everyone else masks.reached[tile + i]
            before, hit = load(masks.taken, node * WORDS), load(masks.hit, node * WORDS)
            store(masks.hit, node * WORDS, splat(0))
            store(masks.taken, node * WORDS, before | hit)
            store(masks.moves, i * WORDS, hit & ~before)
            masks.frontier[listed] = node
            listed += any_set(hit & ~before)
        _count(masks, by_node, tile, size, everyone)
    return listed
