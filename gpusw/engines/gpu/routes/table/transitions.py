"""The second half of a step: choose each node's spontaneous transitions, and then make all moves.

A node that is `due` gets its word of every flow in `moves`; other rows are stale. The flows that
come through `hit` are first. `began` has a plane for each low digit of the step in which a lane
entered a state with a fixed period.
"""

import triton
import triton.language as tl

from gpusw.engines.gpu.routes.step.transitions import began_at, begin_at
from gpusw.engines.gpu.routes.table.tables import Flow, Leaver
from gpusw.engines.gpu.routes.table.transmission import note_stirring, own_gate, planes_apart
from gpusw.engines.gpu.shared.coins import step_keys, toss
from gpusw.engines.gpu.shared.warps import (
    any_since,
    any_true,
    columns,
    first_rows,
    in_column,
    kernel,
    own_table,
    own_words,
    stream_word,
)

_STATE, _FLOW, _MOVES, _PURPOSE = columns(Leaver, "state", "flow", "moves", "purpose")
_PERIOD, _GATE, _AT, _STRIDE = columns(Leaver, "period", "gate", "at", "stride")
_ORIGIN, _TARGET, _ENTERS, _TIMED = columns(Flow, "origin", "target", "enters", "has_period")
_LEAVER, _COLUMNS = (tl.constexpr(len(record._fields)) for record in (Leaver, Flow))


@kernel
def choose_own(
    leavers: tl.tensor,
    bounds: tl.tensor,
    variants: tl.tensor,
    roots: tl.tensor,
    stream_words: tl.tensor,
    states: tl.tensor,
    gates: tl.tensor,
    hit: tl.tensor,
    began: tl.tensor,
    moves: tl.tensor,
    due: tl.tensor,
    stirring: tl.tensor,
    n: tl.int32,
    shift: tl.int32,
    rounds: tl.int32,
    table_size: tl.int32,
    kinds: tl.int32,
    digits: tl.int32,
    phase_apart: tl.tensor,
    row: tl.int32,
    step: tl.int32,
) -> None:
    """The grid's third side picks the state."""
    node = first_rows(shift, rounds)
    low = tl.min(node)
    due = in_column(due, n)
    if any_since(due, low, tl.minimum(low + rounds * (32 >> shift), n), step):
        leavers += tl.program_id(2) * _LEAVER
        apart = planes_apart(n, shift)
        own = own_words(0 * n.to(tl.int64), n, shift)
        states += tl.load(leavers + _STATE) * apart
        moves += tl.load(leavers + _FLOW) * apart
        own_bounds = own_table(bounds, variants, table_size, shift) + tl.load(leavers + _AT)
        count, stride = tl.load(leavers + _MOVES).to(tl.int32), tl.load(leavers + _STRIDE)
        period, gate = tl.load(leavers + _PERIOD).to(tl.int32), tl.load(leavers + _GATE)
        switched = tl.where(gate > 0, own_gate(gates, gate, shift), 0)
        keys = roots + 2 * tl.load(leavers + _PURPOSE)
        first, second = step_keys(keys, 0, stream_word(stream_words, shift), step)
        stirs = tl.zeros((32,), tl.int64)
        for _ in range(rounds):
            busy = tl.load(due + node, node < n, 0) >= step
            if any_true(busy):
                at = own + (node << shift)
                lanes = tl.load(states + at, busy, 0)
                left = lanes
                for kind in range(kinds):
                    left &= ~tl.load(hit + kind * apart + at, left != 0, 0)
                for move in range(count):
                    entry = own_bounds + move * tl.where(stride != 0, n, 1) + stride * node
                    plain = tl.load(entry, busy, -1)
                    other = tl.load(entry + tl.load(phase_apart), busy, -1)
                    stirs |= lanes & (
                        tl.where(plain >= 0, ~switched, 0) | tl.where(other >= 0, switched, 0)
                    )
                    if period > 0:
                        goes = began_at(began + at, apart, digits, step - period, left)
                    else:
                        goes = toss(first, second, node, tl.maximum(plain, 0), left & ~switched)
                        goes |= toss(first, second, node, tl.maximum(other, 0), left & switched)
                    left ^= goes
                    tl.store(moves + move * apart + at, goes, busy)
            node += 32 >> shift
        note_stirring(stirring, row, shift, stirs)


@triton.jit
def _count_bits(word: tl.tensor) -> tl.tensor:
    word -= word >> 1 & 0x5555555555555555
    word = (word & 0x3333333333333333) + (word >> 2 & 0x3333333333333333)
    return (word + (word >> 4) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101 >> 56


@triton.jit
def _flip(words: tl.tensor, lanes: tl.tensor) -> None:
    tl.store(words, tl.load(words, lanes != 0, volatile=True) ^ lanes, lanes != 0)


@kernel
def make_moves(
    flows: tl.tensor,
    roles: tl.tensor,
    states: tl.tensor,
    hit: tl.tensor,
    tracks: tl.tensor,
    began: tl.tensor,
    moves: tl.tensor,
    spreads: tl.tensor,
    due: tl.tensor,
    group: tl.tensor,
    group_flows: tl.tensor,
    n: tl.int32,
    shift: tl.int32,
    rounds: tl.int32,
    num_states: tl.int32,
    num_flows: tl.int32,
    hits: tl.int32,
    digits: tl.int32,
    groups: tl.int32,
    row: tl.int32,
    step: tl.int32,
) -> None:
    """A state's role has bit 0 if it is busy, and bit 1 if it is a contact."""
    node = first_rows(shift, rounds)
    low = tl.min(node)
    due = in_column(due, n)
    if any_since(due, low, tl.minimum(low + rounds * (32 >> shift), n), step):
        spreads = in_column(spreads, n)
        apart = planes_apart(n, shift)
        own = own_words(0 * n.to(tl.int64), n, shift)
        for _ in range(rounds):
            busy = tl.load(due + node, node < n, 0) >= step
            if any_true(busy):
                at = own + (node << shift)
                for flow in range(num_flows):
                    if flow < hits:
                        lanes = tl.load(hit + flow * apart + at, busy, 0)
                        tl.store(hit + flow * apart + at, 0, lanes != 0)
                        tl.store(moves + flow * apart + at, lanes, busy)
                    else:
                        lanes = tl.load(moves + flow * apart + at, busy, 0)
                    if any_true(lanes != 0):
                        line = flows + flow * _COLUMNS
                        _flip(states + tl.load(line + _ORIGIN) * apart + at, lanes)
                        _flip(states + tl.load(line + _TARGET) * apart + at, lanes)
                        begin_at(began + at, apart, digits * tl.load(line + _TIMED), step, lanes)
                        enters, track = tl.load(line + _ENTERS), tracks + at
                        while enters != 0:
                            tl.atomic_or(
                                track, lanes, (lanes != 0) & (enters & 1 != 0), sem="relaxed"
                            )
                            enters, track = enters >> 1, track + apart
                        if groups > 1:
                            cell = (
                                row * groups + tl.load(group + node, busy, 0)
                            ) * num_flows + flow
                            tl.atomic_add(
                                group_flows + cell, _count_bits(lanes), lanes != 0, sem="relaxed"
                            )
                for state in range(num_states):
                    role = tl.load(roles + state)
                    there = tl.load(
                        states + state * apart + at, busy & (role != 0), 0, volatile=True
                    )
                    tl.store(spreads + node, step + 1, (there != 0) & (role & 2 != 0))
                    tl.store(due + node, step + 1, there != 0)
            node += 32 >> shift
