"""The memory of the lanes route for tables.

Each node has `Block.width` vectors in a row, with a bit for each lane. First comes one for each
state, and a lane is in exactly one of those. Then, for each kind of contact transition, the lanes
in which a try has succeeded, which are zero between steps; the tracks; and the binary digits of the
step in which a lane entered a state with a fixed period.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import child, inline
from gpusw.engines.cpu.shared.layout import COUNTER_BITS, TILE
from gpusw.engines.cpu.shared.simd import LANES, WORDS, Pointer, Vector, aligned_words, load
from gpusw.engines.plan import Lowered
from gpusw.engines.table.buffers import groups_of
from gpusw.engines.table.flows import Flows
from gpusw.engines.table.laws import DiscreteTime

# `Block.status`. The row is that of lane 0 in the batch, and the word is lane 0's in the ensemble.
STEP, ROW, WORD, LOGGED, EDGE_DIGITS, NODE_DIGITS, TOSSED, TIED, WORK = range(9)
# The rows of `Block.lanes`. `END` and `FROZEN` are steps, or -1 until then.
PEAK, PEAK_TIME, END, FROZEN, ACTIVE, PHASES, QUEUED, SICK, LIVE, _ROWS = range(
    0, 10 * LANES, LANES
)
# Bits of `Block.roles`, for a state. A node has at least those of the states of all its lanes.
SPREADS, MOVES, HIT = 1, 2, 4  # The last is set where a try may have succeeded in this step.
LEVELS = 34  # The room for a threshold in `Block.bounds`: its digits, and whether it is certain.


class Block(NamedTuple):
    nodes: int
    edge_start: Pointer
    head: Pointer
    width: int  # In words, as are the next three.
    kinds_at: int
    tracks_at: int
    stamps_at: int
    stamp_bits: int
    max_steps: int
    planes: Pointer
    roles: Pointer  # By state.
    marks: Pointer  # By node.
    gates: Pointer  # A vector for each.
    sides: Pointer  # Two for each arm: its lanes in this step, forward and backward.
    bounds: Pointer  # By arm: a word of equal bits for each digit of its threshold.
    places: Pointer  # Of those digits in a threshold.
    stirring: Pointer  # The lanes in which something could move in this step.
    roots: Pointer
    keys: Pointer  # Two vectors for each purpose.
    digits: Pointer
    moved: Pointer  # By flow: `TILE` vectors that wait to be counted,
    waiting: Pointer  # and how many they are.
    counters: Pointer
    flow_lanes: Pointer  # One flow's moves in this step, while they are counted.
    groups: int
    group: Pointer
    group_flows: Pointer  # [group, flow]: the same over all lanes, if there are several groups.
    counts: Pointer  # These three are [compartment, lane].
    ever: Pointer
    peaks: Pointer
    lanes: Pointer
    status: Pointer
    cancel: Pointer


def planes_of(law: DiscreteTime, flows: Flows) -> list[int]:
    """How many vectors a node has of each sort."""
    stamp_bits = int(law.chances.period.max()).bit_length()
    return [law.model.states, flows.kinds, flows.tracks, stamp_bits]


def _numbers(*shape: int) -> Pointer:
    return aligned_words(int(np.prod(shape))).view(np.int64).reshape(shape)


def block_of(
    plan: Lowered[DiscreteTime], flows: Flows, arms: int, roots: Pointer, cancel: Pointer
) -> Block:
    law, size, (groups, group) = plan.law, plan.law.model.compartments, groups_of(plan)
    kinds_at, tracks_at, stamps_at, width = (WORDS * np.cumsum(planes_of(law, flows))).tolist()
    model = law.model
    roles = SPREADS * np.isin(range(model.states), model.contact)
    roles |= MOVES * (np.diff(model.own_start) > 0)
    status = np.zeros(WORK + 1, np.int64)
    status[[EDGE_DIGITS, NODE_DIGITS]] = 6
    return Block(
        nodes=plan.nodes,
        edge_start=plan.topology.edge_start,
        head=plan.topology.head,
        width=width,
        kinds_at=kinds_at,
        tracks_at=tracks_at,
        stamps_at=stamps_at,
        stamp_bits=planes_of(law, flows)[-1],
        max_steps=law.max_steps,
        planes=aligned_words(plan.nodes * width),
        roles=roles,
        marks=np.zeros(plan.nodes, np.uint8),
        gates=aligned_words((1 + 2 * law.chances.switches) * WORDS),
        sides=aligned_words(2 * arms * WORDS),
        bounds=_numbers(arms * LEVELS),
        places=np.arange(31, -1, -1),
        stirring=aligned_words(WORDS),
        roots=roots,
        keys=aligned_words(roots.size * WORDS),
        digits=aligned_words(34 * WORDS),
        moved=aligned_words(flows.number * TILE * WORDS),
        waiting=np.zeros(flows.number, np.int64),
        counters=aligned_words(flows.number * COUNTER_BITS * WORDS),
        flow_lanes=_numbers(LANES),
        groups=groups,
        group=group,
        group_flows=np.zeros((groups, flows.number), np.int64),
        counts=_numbers(size, LANES),
        ever=_numbers(size, LANES),
        peaks=_numbers(size, LANES),
        lanes=_numbers(_ROWS),
        status=status,
        cancel=cancel,
    )


@inline
def set_keys(block: Block, purpose: int, step: int) -> None:
    for branch in range(2 * purpose, 2 * purpose + 2):
        for word in range(WORDS):
            own = child(block.roots[branch], block.status[WORD] + word)
            block.keys[branch * WORDS + word] = child(own, step)


@inline
def keys_of(block: Block, purpose: int) -> tuple[Vector, Vector]:
    return load(block.keys, 2 * purpose * WORDS), load(block.keys, (2 * purpose + 1) * WORDS)


@inline
def has_lane(words: Pointer, at: int, lane: int) -> bool:
    """Of the vector that starts there."""
    return bool(np.int64(words[at + (lane >> 6)]) >> (lane & 63) & 1)
