"""The second half of a step, in lanes: each node takes its contact moves, and then its own.

All moves read the state at the start of the step. So each flow's lanes are first put in its next
free place in `Block.moved`, and made only once all are known.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.routes.table import block as layout
from gpusw.engines.cpu.routes.table import digits
from gpusw.engines.cpu.routes.table.block import Block, keys_of, set_keys
from gpusw.engines.cpu.shared.bits import all_if, digit_mask
from gpusw.engines.cpu.shared.counting import count_vectors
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
    splat,
    store,
)
from gpusw.engines.plan import COINS, ONSET
from gpusw.engines.table.flows import Flows
from gpusw.engines.table.laws import Chances, Scheme
from gpusw.engines.table.one_lane import product, threshold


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
def _own_moves(
    scheme: Scheme,
    chances: Chances,
    flows: Flows,
    block: Block,
    node: int,
    state: int,
    free: Vector,
) -> None:
    step, leading = block.status[layout.STEP], block.status[layout.NODE_DIGITS]
    first, stop = scheme.own_start[state], scheme.own_start[state + 1]
    lanes, switch = load(block.planes, node * block.width + state * WORDS), chances.switch[first]
    for phase in range(1 + (switch >= 0)):
        no_unroll()
        own = lanes & load(block.gates, (1 + 2 * switch + phase) * WORDS) if switch >= 0 else lanes
        left, total, ahead = own & free, 0.0, 0.0
        for move in range(first, stop):
            no_unroll()
            total += product(chances, chances.chance, step, move, phase, node)
            ahead += product(chances, chances.prospect, step, move, phase, node)
            if chances.period[state]:
                goes = left & _due(block, node * block.width, step - chances.period[state])
            else:
                goes = digits.below(block, left, threshold(total), leading)
            left ^= goes
            place = _place(block, flows.kinds + move - scheme.contacts)
            store(block.moved, place, goes | load(block.moved, place) if phase else goes)
        store(block.stirring, 0, load(block.stirring, 0) | own & all_if(threshold(ahead) > 0))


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
def _make(chances: Chances, flows: Flows, block: Block, notes: Notes, node: int, flow: int) -> int:
    """Returns the states that it may have changed."""
    at, lanes = node * block.width, load(block.moved, _place(block, flow))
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
    block.waiting[flow] += any_set(lanes)
    if block.waiting[flow] == TILE:
        count_waiting(block, flow)
    return 1 << origin | 1 << target


@helper
def count_waiting(block: Block, flow: int) -> None:
    count_vectors(block.counters, flow, block.moved, flow * TILE * WORDS, block.waiting[flow])
    block.waiting[flow] = 0


@helper
def move_nodes(scheme: Scheme, chances: Chances, flows: Flows, block: Block, notes: Notes) -> None:
    step, movers = block.status[layout.STEP], 0
    for purpose in range(ONSET, COINS):
        set_keys(block, purpose, step)
    for state in range(scheme.states):
        movers |= np.int64(scheme.own_start[state] < scheme.own_start[state + 1]) << state
    for node in range(block.nodes):
        leaving, kinds = block.present[node] & movers, flows.kinds * block.hit[node]
        if not leaving | kinds:
            continue
        at, free, block.hit[node] = node * block.width, ~splat(0), 0
        for kind in range(kinds):
            no_unroll()
            lanes = load(block.planes, at + block.kinds_at + kind * WORDS)
            store(block.planes, at + block.kinds_at + kind * WORDS, splat(0))
            store(block.moved, _place(block, kind), lanes)
            free &= ~lanes
        states, drawn = leaving, -1
        while states:
            state, states = lowest_bit(states), states & states - 1
            if chances.purpose[state] != drawn:
                drawn = chances.purpose[state]
                digits.draw(block, keys_of(block, drawn), node, block.status[layout.NODE_DIGITS])
            _own_moves(scheme, chances, flows, block, node, state, free)
        if step > block.max_steps:  # It only finds out which lanes would go on.
            continue
        changed, low, high = 0, 0, kinds
        while True:  # The kinds, and then the own moves of each state.
            for flow in range(low, high):
                no_unroll()
                changed |= _make(chances, flows, block, notes, node, flow)
            if not leaving:
                break
            state, leaving = lowest_bit(leaving), leaving & leaving - 1
            low = flows.kinds + scheme.own_start[state] - scheme.contacts
            high = flows.kinds + scheme.own_start[state + 1] - scheme.contacts
        present = block.present[node] & ~changed
        while changed:
            state, changed = lowest_bit(changed), changed & changed - 1
            present |= np.int64(any_set(load(block.planes, at + state * WORDS))) << state
        block.present[node] = present
    digits.adapt(block, layout.NODE_DIGITS)
