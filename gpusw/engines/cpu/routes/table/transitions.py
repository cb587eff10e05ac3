"""The second half of a step, in lanes: each node takes its contact transitions, and then its own.

Moves are made at once. A lane that has moved is `gone`, and no later round sees it. So all moves
read the state at the start of the step.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.routes.table import block as layout
from gpusw.engines.cpu.routes.table import digits
from gpusw.engines.cpu.routes.table.block import Block, keys_of, set_keys
from gpusw.engines.cpu.routes.table.rounds import ARMS, Arms
from gpusw.engines.cpu.shared.bits import digit_mask
from gpusw.engines.cpu.shared.counters import count_vectors
from gpusw.engines.cpu.shared.lanes import count_bits
from gpusw.engines.cpu.shared.layout import TILE
from gpusw.engines.cpu.shared.simd import (
    WORDS,
    Pointer,
    Vector,
    any_set,
    load,
    lowest_bit,
    no_unroll,
    prefetch,
    splat,
    store,
)
from gpusw.engines.plan import COINS, ONSET
from gpusw.engines.table.flows import Flows
from gpusw.engines.table.laws import Chances, TransitionTable


class Notes(NamedTuple):
    """What some steps record, from the one after `first` on."""

    first: int
    room: int  # For so many steps.
    summary: bool
    curves: bool
    total_changes: Pointer  # [step, group, compartment]
    counts: Pointer  # [step, compartment, lane]
    logs: bool
    log_most: int  # No step begins with more than this logged, and so there is room for all of it.
    log: Pointer  # [move, 5]: row, step, node, and the states before and after.


@inline
def log_move(block: Block, notes: Notes, lane: int, node: int, before: int, after: int) -> None:
    at = 5 * block.status[layout.LOGGED]
    notes.log[at], notes.log[at + 1] = block.status[layout.ROW] + lane, block.status[layout.STEP]
    notes.log[at + 2], notes.log[at + 3], notes.log[at + 4] = node, before, after
    block.status[layout.LOGGED] += 1


@inline
def _place(block: Block, flow: int) -> int:
    return (flow * TILE + block.waiting[flow]) * WORDS


@inline
def _due(block: Block, at: int, step: int) -> Vector:
    """The lanes that entered their state in this step."""
    due = ~splat(0)
    for digit in range(block.stamp_bits):
        no_unroll()
        due &= ~(load(block.planes, at + block.stamps_at + digit * WORDS) ^ digit_mask(step, digit))
    return due


@inline
def _wanted(flows: Flows, arms: Arms, block: Block, arm: int, at: int) -> Vector:
    origin = flows.origin[arms.flow[arm]]
    return load(block.planes, at + origin * WORDS) & load(block.sides, 2 * arm * WORDS)


@helper
def _note(flows: Flows, block: Block, notes: Notes, node: int, flow: int) -> None:
    for word in range(WORDS):
        bits = np.int64(block.moved[_place(block, flow) + word])
        block.group_flows[block.group[node] * flows.number + flow] += count_bits(bits)
        while bits and notes.logs:
            lane = 64 * word + lowest_bit(bits)
            log_move(block, notes, lane, node, flows.origin[flow], flows.target[flow])
            bits &= bits - 1


@inline
def _flip(block: Block, at: int, lanes: Vector) -> None:
    store(block.planes, at, load(block.planes, at) ^ lanes)


@inline
def _make(
    chances: Chances, flows: Flows, block: Block, notes: Notes, node: int, flow: int, lanes: Vector
) -> None:
    at = node * block.width
    store(block.moved, _place(block, flow), lanes)
    origin, target, tracks = flows.origin[flow], flows.target[flow], flows.enters[flow]
    _flip(block, at + origin * WORDS, lanes)
    _flip(block, at + target * WORDS, lanes)
    while tracks:
        track = at + block.tracks_at + lowest_bit(tracks) * WORDS
        store(block.planes, track, load(block.planes, track) | lanes)
        tracks &= tracks - 1
    for digit in range(block.stamp_bits if chances.period[target] else 0):
        no_unroll()
        stamp = at + block.stamps_at + digit * WORDS
        wrong = load(block.planes, stamp) ^ digit_mask(block.status[layout.STEP], digit)
        _flip(block, stamp, lanes & wrong)
    if notes.logs or (notes.summary and block.groups > 1):
        _note(flows, block, notes, node, flow)
    block.waiting[flow] += 1
    if block.waiting[flow] == TILE:
        count_waiting(block, flow)


@helper
def count_waiting(block: Block, flow: int) -> None:
    count_vectors(block.counters, flow, block.moved, flow * TILE * WORDS, block.waiting[flow])
    block.waiting[flow] = 0


@inline
def _spontaneous(
    chances: Chances, flows: Flows, arms: Arms, block: Block, notes: Notes, node: int, gone: Vector
) -> Vector:
    """Returns the lanes that have one, though they may not take it."""
    step, leading = block.status[layout.STEP], block.status[layout.NODE_DIGITS]
    at, drawn, stirring = node * block.width, -1, gone
    for arm in range(arms.on_edges, arms.number, ARMS):
        no_unroll()
        varies = arms.varies[arm] | arms.varies[arm + 1] | arms.varies[arm + 2]
        for each in range(arm, arm + ARMS * varies):
            no_unroll()
            digits.set_arm(chances, arms, block, each, step, node)
        a = _wanted(flows, arms, block, arm, at) & ~gone
        b = _wanted(flows, arms, block, arm + 1, at) & ~gone
        c = _wanted(flows, arms, block, arm + 2, at) & ~gone
        stirring |= a | b | c
        if step > block.max_steps or not any_set(a | b | c):
            continue
        if arms.purpose[arm] != drawn:
            drawn = arms.purpose[arm]
            digits.draw(block, keys_of(block, drawn), node, leading)
        heads = digits.below(block, arm, (a, b, c), leading)
        for each in range(arm, arm + ARMS):
            no_unroll()
            if arms.forward[each]:
                lanes = heads & _wanted(flows, arms, block, each, at) & ~gone
                period = chances.period[flows.origin[arms.flow[each]]]
                if period:
                    lanes &= _due(block, at, step - period)
                _make(chances, flows, block, notes, node, arms.flow[each], lanes)
                gone |= lanes
    return stirring


@inline
def mark(model: TransitionTable, block: Block, node: int) -> None:
    spreads = moves = splat(0)
    states = model.busy
    while states:
        state, states = lowest_bit(states), states & states - 1
        lanes = load(block.planes, node * block.width + state * WORDS)
        if block.roles[state] & layout.SPREADS:
            spreads |= lanes
        if block.roles[state] & layout.MOVES:
            moves |= lanes
    block.marks[node] = layout.SPREADS * any_set(spreads) | layout.MOVES * any_set(moves)


@helper
def move_nodes(
    model: TransitionTable, chances: Chances, flows: Flows, arms: Arms, block: Block, notes: Notes
) -> None:
    for purpose in range(ONSET, COINS):
        set_keys(block, purpose, block.status[layout.STEP])
    stirring = load(block.stirring, 0)
    for node in range(block.nodes):
        marks, gone = block.marks[node], splat(0)
        if not marks & (layout.MOVES | layout.HIT):
            continue
        for plane in range(0, block.width, WORDS):
            no_unroll()
            prefetch(block.planes, (node + 2) * block.width + plane)
        for kind in range(flows.kinds):
            no_unroll()
            at = node * block.width + block.kinds_at + kind * WORDS
            lanes = load(block.planes, at)
            store(block.planes, at, splat(0))
            _make(chances, flows, block, notes, node, kind, lanes)
            gone |= lanes
        stirring |= _spontaneous(chances, flows, arms, block, notes, node, gone)
        mark(model, block, node)
    store(block.stirring, 0, stirring)
    digits.adapt(block, layout.NODE_DIGITS)
