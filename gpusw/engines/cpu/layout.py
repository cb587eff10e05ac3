"""The memory that the kernels work in.

A plane holds one bit for each node and replicate of a block: word w of node u, called a cell, is
at index ``u * 8 + w``. A node's eight cells fill one cache line.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw.engines.cpu.simd import LANES, WORDS, Pointer
from gpusw.engines.protocol import FLOWS

# Rows of `Scratch.lanes`, after the flows of the current step.
FIRST = FLOWS  # This step's infections of nodes that were never infected before.
EXPOSED, INFECTIOUS, SIZE, DURATION, PEAK, ACTIVE = range(FIRST + 1, FIRST + 7)
COUNTED = FIRST + 1

TILE = 64  # Nodes whose moves are buffered before they are counted.
COUNTER_BITS = 32
TRIALS = 512  # Tries buffered before their coins are drawn.

# Entries of `Scratch.status`.
CELLS, ARCS, LOGGED, LARGE, SPARSE_STEPS, DENSE_STEPS, MASKED_STEPS, FLOODS = range(8)


class Graph(NamedTuple):
    n: int
    m: int
    directed: bool
    start: Pointer
    neighbour: Pointer
    edge: Pointer
    edge_start: Pointer
    head: Pointer


class Plan(NamedTuple):
    """The rules, and the routes that may be taken to follow them."""

    infect: int
    recover: int
    onset: int
    wane: int
    immunises: bool
    max_steps: int
    reinfects: bool
    single_try: bool
    masked: bool  # The coins of all edges may be drawn once, ahead.
    floods: bool  # Only the final size matters, so steps need not be kept apart.
    curves: bool
    dense_above: int  # The frontier's cost, in arcs, above which a sweep is cheaper.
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


class Planes(NamedTuple):
    """All zero between blocks, but for the shared immune nodes in `taken`."""

    taken: Pointer  # Not susceptible.
    infectious: Pointer
    hit: Pointer  # Reached in this step, and not yet moved.
    exposed: Pointer
    resting: Pointer  # Recovered, and able to wane.
    ever: Pointer  # Kept only where nodes can be infected again.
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
    capacity: int
    block_flows: Pointer  # [step, flow]
    total_flows: Pointer  # [step, flow]
    lane_flows: Pointer  # [step, flow, lane]


def _words(count: int) -> NDArray[np.uint64]:
    """Zeros on a cache-line boundary. The system backs only the pages that get touched."""
    raw = np.zeros(count + WORDS, np.uint64)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + count]


def plane_sizes(graph: Graph, plan: Plan) -> list[int]:
    """The number of vectors in each field of `Planes`."""
    used = (True, True, True, plan.onset > 0, plan.wane > 0, plan.reinfects)
    return [graph.n * flag for flag in used] + [graph.m * plan.masked]


def allocate(graph: Graph, plan: Plan) -> tuple[Planes, Scratch]:
    planes = Planes(*(_words(size * WORDS) for size in plane_sizes(graph, plan)))
    return planes, Scratch(
        status=np.zeros(FLOODS + 1, np.int64),
        word_keys=_words(2 * FLOWS * WORDS),
        keys=_words(2 * FLOWS * WORDS),
        alive=_words(WORDS),
        exposure=_words(WORDS),
        lanes=_words((ACTIVE + 1) * LANES).view(np.int64),
        cells=np.empty(graph.n * WORDS + 1, np.int32),
        log=np.empty(graph.n + 1, np.int32),
        trials=_words(4 * (TRIALS + WORDS)),
        moves=_words(COUNTED * TILE * WORDS),
        counters=_words(COUNTED * COUNTER_BITS * WORDS),
    )
