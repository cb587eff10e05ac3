"""The memory that a thread of the blocks route works in. `shared.layout` says what a plane is."""

from typing import NamedTuple

import numpy as np

from gpusw.engines.cpu.shared.coins import allocate_batch
from gpusw.engines.cpu.shared.layout import COUNTER_BITS, TILE, graph_of
from gpusw.engines.cpu.shared.simd import LANES, WORDS, Pointer, aligned_words
from gpusw.engines.plan import COINS, FLOWS, Lowered
from gpusw.engines.special import Steps

# Rows of `Scratch.lanes`, after the flows of the current step.
FIRST = FLOWS  # This step's infections of nodes that were never infected before.
EXPOSED, INFECTIOUS, SIZE, DURATION, PEAK, PEAK_TIME = range(FIRST + 1, FIRST + 7)
TOTAL_TIME, QUEUED, ACTIVE = range(PEAK_TIME + 1, PEAK_TIME + 4)
COUNTED = FIRST + 1

AHEAD = 24  # How many edges early the dense step asks for a cache line.
TRIALS = 512  # Tries buffered before their coins are drawn.

# Entries of `Scratch.status`. CHANCE is this step's threshold of infection, WIDTH the lanes to keep
# figures for, BASE the first node of the block's network among those laid side by side, and LIVE
# the length of `Scratch.live`, or -1 until it is filled.
CELLS, ARCS, LOGGED, STEP, CHANCE, WIDTH, BASE, LIVE, SPARSE_STEPS, DENSE_STEPS = range(10)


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
    live: Pointer  # The edges that the dense step still sweeps.
    trials: Pointer
    batch: Pointer
    moves: Pointer
    counters: Pointer


def _plane_sizes(plan: Lowered[Steps]) -> dict[str, int]:
    """The number of vectors in each field of `Planes`."""
    law = plan.law
    copies = {
        "taken": 1,
        "infectious": 1,
        "hit": 1,
        "exposed": law.onset > 0,
        "resting": law.wane > 0,
        "ever": law.reinfects,
        "immune": law.doses > 0,
        "stamps": law.period.bit_length(),
    }
    return {name: plan.nodes * count for name, count in copies.items()}


def footprint(plan: Lowered[Steps]) -> int:
    """The bytes of one thread's planes and scratch."""
    return 64 * sum(_plane_sizes(plan).values()) + 36 * plan.nodes + 4 * graph_of(plan).m


def allocate(plan: Lowered[Steps]) -> tuple[Planes, Scratch]:
    planes = Planes(
        **{name: aligned_words(size * WORDS) for name, size in _plane_sizes(plan).items()}
    )
    for plane in (planes.taken, planes.immune):
        plane.reshape(-1, plan.nodes, WORDS)[:, plan.starts.immune.shared] = ~np.uint64(0)
    return planes, Scratch(
        status=np.zeros(DENSE_STEPS + 1, np.int64),
        word_keys=aligned_words(2 * COINS * WORDS),
        keys=aligned_words(2 * COINS * WORDS),
        alive=aligned_words(WORDS),
        exposure=aligned_words(WORDS),
        lanes=aligned_words((ACTIVE + 1) * LANES).view(np.int64),
        cells=np.empty(plan.nodes * WORDS + 1, np.int32),
        log=np.empty(plan.nodes + 1, np.int32),
        live=np.zeros(graph_of(plan).m + AHEAD, np.int32),
        batch=allocate_batch(),
        trials=aligned_words(5 * (TRIALS + WORDS)),
        moves=aligned_words(COUNTED * TILE * WORDS),
        counters=aligned_words(COUNTED * COUNTER_BITS * WORDS),
    )
