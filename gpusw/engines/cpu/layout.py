"""The memory that the kernels work in.

A plane holds one bit for each node and replicate of a block: word w of node u, called a cell, is
at index ``u * 8 + w``. A node's eight cells fill one cache line.
"""

from typing import NamedTuple

import numpy as np

from gpusw._jit import inline
from gpusw._topology import Topology
from gpusw.engines.cpu.coins import allocate_batch
from gpusw.engines.cpu.simd import LANES, WORDS, Pointer, aligned_words
from gpusw.engines.protocol import COINS, FLOWS

# Rows of `Scratch.lanes`, after the flows of the current step.
FIRST = FLOWS  # This step's infections of nodes that were never infected before.
EXPOSED, INFECTIOUS, SIZE, DURATION, PEAK, TOTAL_TIME, QUEUED, ACTIVE = range(FIRST + 1, FIRST + 9)
COUNTED = FIRST + 1

TILE = 64  # Nodes whose moves are buffered before they are counted.
COUNTER_BITS = 32
STRETCH = 6000  # Edges whose masks fill about half of a small L2 cache.
_THIN = 2.5
AHEAD = 24  # How many edges early the dense route asks for a cache line.
TRIALS = 512  # Tries buffered before their coins are drawn.

# Entries of `Scratch.status`. CHANCE is this step's threshold of infection, WIDTH the lanes to keep
# figures for, BASE the first node of the block's network among those laid side by side, and LIVE
# the length of `Scratch.live`, or -1 until it is filled.
CELLS, ARCS, LOGGED, STEP, CHANCE, WIDTH, BASE, LIVE, SPARSE_STEPS, DENSE_STEPS = range(10)


class Graph(NamedTuple):
    n: int
    m: int
    directed: bool
    thin: bool  # So few edges to a node that loops over them would mostly be mispredicted.
    arcs_of_a_case: float  # The mean degree of a neighbour.
    start: Pointer
    neighbour: Pointer
    edge: Pointer
    edge_start: Pointer
    tail: Pointer
    head: Pointer
    stretch: int  # Nodes whose masks fit in the cache together.


class Plan(NamedTuple):
    """The rules, in the form that the kernels read."""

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
    timed: bool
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


@inline
def source(starts: Starts, row: int, i: int) -> int:
    """A replicate's own sources come first, and then the shared ones."""
    each = starts.sources_each
    return starts.picked_sources[row * each + i] if i < each else starts.sources[i - each]


class Planes(NamedTuple):
    """All zero between blocks, but for the shared immune nodes in `taken`."""

    taken: Pointer  # Not susceptible.
    infectious: Pointer
    hit: Pointer  # Reached in this step, and not yet moved.
    exposed: Pointer
    resting: Pointer  # Recovered, and able to wane.
    ever: Pointer  # Kept only where nodes can be infected again.
    immune: Pointer  # Kept only in a campaign.
    stamps: Pointer  # [node, digit, word]: the low digits of the step at which it fell sick.


class Scratch(NamedTuple):
    status: Pointer
    word_keys: Pointer  # [purpose, branch, word]
    keys: Pointer  # The same, for the current step.
    alive: Pointer  # The lanes whose runs have not ended.
    exposure: Pointer  # The lanes in which an edge could transmit in this step.
    lanes: Pointer
    cells: Pointer  # The sparse frontier.
    log: Pointer  # The cells to clear afterwards; n entries, beyond which all are cleared.
    live: Pointer  # The edges that the dense route still sweeps.
    trials: Pointer
    batch: Pointer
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
    curves: bool  # Whether to fill `lane_flows`.
    block_flows: Pointer  # [step, flow]
    total_flows: Pointer  # [step, flow]
    lane_flows: Pointer  # [step, flow, lane]


def graph_of(net: Topology) -> Graph:
    n, m = net.num_nodes, net.num_edges
    shape = m < _THIN * n, float(net.degrees @ net.degrees) / max(2 * m, 1)
    arrays = *net.outgoing, net.edge_start, net.tail, net.head
    return Graph(n, m, net.directed, *shape, *arrays, -(-STRETCH * n // (m + 1) // TILE) * TILE)


def side_by_side(net: Topology, nodes: int) -> Graph:
    """For the routes that never sweep, on one network of `nodes` nodes at a time."""
    return Graph(
        nodes, 0, False, False, 0.0, *net.outgoing, net.edge_start, net.tail, net.head, TILE
    )


def _plane_sizes(graph: Graph, plan: Plan) -> list[int]:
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
    return [graph.n * flag for flag in used]


def footprint(graph: Graph, plan: Plan) -> int:
    """The bytes of one thread's planes and scratch."""
    return 64 * sum(_plane_sizes(graph, plan)) + 36 * graph.n + 4 * graph.m


def allocate(graph: Graph, plan: Plan) -> tuple[Planes, Scratch]:
    planes = Planes(*(aligned_words(size * WORDS) for size in _plane_sizes(graph, plan)))
    return planes, Scratch(
        status=np.zeros(DENSE_STEPS + 1, np.int64),
        word_keys=aligned_words(2 * COINS * WORDS),
        keys=aligned_words(2 * COINS * WORDS),
        alive=aligned_words(WORDS),
        exposure=aligned_words(WORDS),
        lanes=aligned_words((ACTIVE + 1) * LANES).view(np.int64),
        cells=np.empty(graph.n * WORDS + 1, np.int32),
        log=np.empty(graph.n + 1, np.int32),
        live=np.zeros(graph.m + AHEAD, np.int32),
        batch=allocate_batch(),
        trials=aligned_words(5 * (TRIALS + WORDS)),
        moves=aligned_words(COUNTED * TILE * WORDS),
        counters=aligned_words(COUNTED * COUNTER_BITS * WORDS),
    )
