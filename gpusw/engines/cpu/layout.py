"""The memory that the kernels work in.

A plane holds one bit for each node and replicate of a block: word w of node u, called a cell, is
at index ``u * 8 + w``. A node's eight cells fill one cache line.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from gpusw._topology import Topology, row_starts
from gpusw.engines.cpu.simd import LANES, WORDS, Pointer
from gpusw.engines.protocol import COINS, FLOWS

# Rows of `Scratch.lanes`, after the flows of the current step.
FIRST = FLOWS  # This step's infections of nodes that were never infected before.
EXPOSED, INFECTIOUS, SIZE, DURATION, PEAK, TOTAL_TIME, QUEUED, ACTIVE = range(FIRST + 1, FIRST + 9)
COUNTED = FIRST + 1
AHEAD = FIRST  # The masked route has no other use for this counter.

TILE = 64  # Nodes whose moves are buffered before they are counted.
COUNTER_BITS = 32
STRETCH = 6000  # Edges whose masks fill about half of a small L2 cache.
_WINDOW = 64
TRIALS = 512  # Tries buffered before their coins are drawn.

# Entries of `Scratch.status`. CHANCE is this step's threshold of infection, WIDTH the lanes to keep
# figures for, and BASE the first node of the block's network among those laid side by side.
CELLS, ARCS, LOGGED, LARGE, STEP, CHANCE, WIDTH, BASE = range(8)
SPARSE_STEPS, DENSE_STEPS, MASKED_STEPS, PAIRED_STEPS, FLOODS = range(8, 13)


class Graph(NamedTuple):
    n: int
    m: int
    directed: bool
    start: Pointer
    neighbour: Pointer
    edge: Pointer
    edge_start: Pointer
    tail: Pointer
    head: Pointer
    inbox: Pointer  # Where in `hit` the masked route collects each node's infections.
    stretch: int  # Nodes whose masks fit in the cache together.
    pairs_steps: bool
    crossing: Pointer  # The edges between stretches, grouped by the stretch of their head.
    crossing_start: Pointer


class Plan(NamedTuple):
    """The rules, and the routes that may be taken to follow them."""

    infect: int
    recover: int
    onset: int
    wane: int
    immunises: bool
    max_steps: int
    period: int
    open_until: int
    doses: int
    delay: int
    stamp_bits: int
    counted: int  # `Rules.counted`, as bits.
    reinfects: bool
    single_try: bool
    masked: bool  # The coins of all edges may be drawn once, ahead.
    floods: bool  # Only the final size matters, so steps need not be kept apart.
    curves: bool
    timed: bool
    mask_stride: int  # Zero if one vector of ones is the mask of every edge.
    dense_above: int  # The frontier's cost, in arcs, above which a sweep is cheaper.
    by_edge: bool
    edge_thresholds: Pointer
    schedule: Pointer  # A constant chance is a schedule of one step.
    schedule_length: int
    recovery: Pointer
    recovery_stride: int  # Zero if all nodes have one threshold.
    nodes_each: int  # Of networks laid side by side; otherwise zero.
    replicates_each: int
    first_network: int
    roots: Pointer
    cancel: Pointer


class Starts(NamedTuple):
    """Who starts infectious or immune: in all replicates, and in each one."""

    sources: Pointer
    num_sources: int
    immune: Pointer
    num_immune: int
    picked_sources: Pointer
    sources_each: int
    picked_immune: Pointer
    immune_each: int
    queue: Pointer
    queue_length: int


class Planes(NamedTuple):
    """All zero between blocks, but for the shared immune nodes in `taken`."""

    taken: Pointer  # Not susceptible.
    infectious: Pointer
    hit: Pointer  # Reached in this step, and not yet moved.
    exposed: Pointer
    resting: Pointer  # Recovered, and able to wane.
    ever: Pointer  # Kept only where nodes can be infected again.
    immune: Pointer  # Kept only in a campaign.
    stamps: (
        Pointer  # [node, digit, word]: the low digits of the step at which infectiousness began.
    )
    masks: Pointer  # A vector of coins for each edge; not cleared.


class Scratch(NamedTuple):
    status: Pointer
    word_keys: Pointer  # [purpose, branch, word]
    keys: Pointer  # The same, for the current step.
    alive: Pointer  # The lanes that may still wane.
    exposure: Pointer  # The lanes in which an edge could transmit in this step.
    lanes: Pointer
    cells: Pointer  # The sparse frontier.
    log: Pointer  # The cells to clear afterwards; n entries, beyond which all are cleared.
    trials: Pointer
    moves: Pointer
    counters: Pointer


class Output(NamedTuple):
    """Per-replicate results of a batch, and flows with room for `capacity` steps."""

    final_size: Pointer
    finished: Pointer
    duration: Pointer
    peak: Pointer
    total_time: Pointer
    times: Pointer  # [replicate, node]
    capacity: int
    block_flows: Pointer  # [step, flow]
    total_flows: Pointer  # [step, flow]
    lane_flows: Pointer  # [step, flow, lane]


_graphs: WeakKeyDictionary[Topology, Graph] = WeakKeyDictionary()


def graph_of(net: Topology) -> Graph:
    if net in _graphs:
        return _graphs[net]
    n, m = net.num_nodes, net.num_edges
    # A node whose lower neighbours are all close needs its inbox only briefly. Such nodes take
    # turns with a few cache lines.
    inbox = np.arange(n + _WINDOW, dtype=np.int32) % _WINDOW  # Padded for prefetching.
    far = net.head[net.head - net.tail >= _WINDOW]
    inbox[far] = far
    stretch = -(-STRETCH * n // (m + 1) // TILE) * TILE
    crosses = net.head // stretch != net.tail // stretch
    pairs_steps = m > 2 * STRETCH and int(np.count_nonzero(crosses)) < m // 25
    crossing = np.flatnonzero(crosses & pairs_steps).astype(np.int32)
    stretch_of = net.head[crossing] // stretch
    _graphs[net] = Graph(
        *(n, m, net.directed, *net.outgoing, net.edge_start, net.tail, net.head, inbox * WORDS),
        stretch=stretch,
        pairs_steps=pairs_steps,
        crossing=crossing[np.argsort(stretch_of, kind="stable")],
        crossing_start=row_starts(np.bincount(stretch_of, minlength=n // stretch + 1)),
    )
    return _graphs[net]


def side_by_side(net: Topology, nodes: int) -> Graph:
    """For the sparse route alone, on one network of `nodes` nodes at a time."""
    none = np.empty(0, np.int32)
    arrays = *net.outgoing, net.edge_start, net.tail, net.head
    return Graph(nodes, 0, False, *arrays, none, TILE, False, none, none)


def aligned_words(count: int) -> NDArray[np.uint64]:
    """Zeros on a cache-line boundary. The system backs only the pages that get touched."""
    raw = np.zeros(count + WORDS, np.uint64)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + count]


def plane_sizes(graph: Graph, plan: Plan) -> list[int]:
    """The number of vectors in each field of `Planes`."""
    used = (
        True,
        True,
        True,
        plan.onset > 0,
        plan.wane > 0,
        plan.reinfects,
        plan.doses > 0,
        plan.stamp_bits,
    )
    return [graph.n * flag for flag in used] + [graph.m * plan.masked if plan.mask_stride else 1]


def allocate(graph: Graph, plan: Plan) -> tuple[Planes, Scratch]:
    planes = Planes(*(aligned_words(size * WORDS) for size in plane_sizes(graph, plan)))
    return planes, Scratch(
        status=np.zeros(FLOODS + 1, np.int64),
        word_keys=aligned_words(2 * COINS * WORDS),
        keys=aligned_words(2 * COINS * WORDS),
        alive=aligned_words(WORDS),
        exposure=aligned_words(WORDS),
        lanes=aligned_words((ACTIVE + 1) * LANES).view(np.int64),
        cells=np.empty(graph.n * WORDS + 1, np.int32),
        log=np.empty(graph.n + 1, np.int32),
        trials=aligned_words(5 * (TRIALS + WORDS)),
        moves=aligned_words(COUNTED * TILE * WORDS),
        counters=aligned_words(COUNTED * COUNTER_BITS * WORDS),
    )
