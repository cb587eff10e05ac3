"""A step's contact transitions: try the edges, then choose among rival successes.

`states` has a plane for each state, and `hit` one for each kind of contact transition; planes are
`apart` words from each other. A threshold is ``bounds[at + stride * slot]``, and -1 where the try
can never succeed again. The stamps are those of the step route.
"""

import triton
import triton.language as tl

from gpusw.engines import plan
from gpusw.engines.gpu.routes.step.transmission import any_spreads, ends_of
from gpusw.engines.gpu.routes.table.tables import EdgeToss
from gpusw.engines.gpu.shared.coins import child, load_key, step_keys, toss, toss_one
from gpusw.engines.gpu.shared.warps import (
    any_true,
    columns,
    first_rows,
    in_column,
    kernel,
    own_table,
    own_words,
    stream_word,
    threads,
    word_number,
)

_INFECT = tl.constexpr(plan.INFECT)
_CONTACT, _ORIGIN, _KIND, _MOVE = columns(EdgeToss, "contact", "origin", "kind", "move")
_GATE, _CHANNEL, _SIDES = columns(EdgeToss, "gate", "channel", "sides")
_AT, _STRIDE = columns(EdgeToss, "at", "stride")
_COLUMNS = tl.constexpr(len(EdgeToss._fields))


@triton.jit
def planes_apart(n: tl.tensor, shift: tl.tensor) -> tl.tensor:
    return (tl.num_programs(1) << shift).to(tl.int64) * n


@triton.jit
def own_gate(gates: tl.tensor, gate: tl.tensor, shift: tl.tensor) -> tl.tensor:
    return tl.load(gates + gate * (tl.num_programs(1) << shift) + word_number(shift))


@triton.jit
def note_stirring(stirring: tl.tensor, row: tl.tensor, shift: tl.tensor, lanes: tl.tensor) -> None:
    own = stirring + row * (tl.num_programs(1) << shift) + word_number(shift)
    news = lanes & ~tl.load(own, volatile=True)  # If stale, it only costs an atomic.
    tl.atomic_or(own, news, news != 0, sem="relaxed")


@kernel
def try_edges(
    ends: tl.tensor,
    tosses: tl.tensor,
    bounds: tl.tensor,
    variants: tl.tensor,
    roots: tl.tensor,
    stream_words: tl.tensor,
    states: tl.tensor,
    gates: tl.tensor,
    hit: tl.tensor,
    spreads: tl.tensor,
    due: tl.tensor,
    stirring: tl.tensor,
    n: tl.int32,
    m: tl.int32,
    rounds: tl.int32,
    shift: tl.int32,
    table_size: tl.int32,
    row: tl.int32,
    step: tl.int32,
    coin_step: tl.int32,
) -> None:
    """The grid's third side picks the toss."""
    low = tl.program_id(0) * rounds * (32 >> shift)
    high = tl.minimum(low + rounds * (32 >> shift), m)
    spreads = in_column(spreads, n)
    if any_spreads(ends, spreads, low, high, 0, step):
        tosses += tl.program_id(2) * _COLUMNS
        apart = planes_apart(n, shift)
        contact = own_words(states + tl.load(tosses + _CONTACT) * apart, n, shift)
        origin = own_words(states + tl.load(tosses + _ORIGIN) * apart, n, shift)
        kind = own_words(hit + tl.load(tosses + _KIND) * apart, n, shift)
        due = in_column(due, n)
        gate = own_gate(gates, tl.load(tosses + _GATE), shift)
        sides, stride = tl.load(tosses + _SIDES), tl.load(tosses + _STRIDE)
        own_bounds = own_table(bounds, variants, table_size, shift)
        own_bounds += tl.load(tosses + _AT) + stride * (sides == 2)
        keyed_by = coin_step + (tl.load(tosses + _CHANNEL) << 32)
        first, second = step_keys(roots, _INFECT, stream_word(stream_words, shift), keyed_by)
        tried = tl.zeros((32,), tl.int64)
        while low < high:
            edge = low + (threads() >> shift)
            tail, head = ends_of(ends + edge, edge < high, 0)
            bound = tl.load(own_bounds + 2 * stride * edge, edge < high, -1)
            from_tail = tl.load(spreads + tail, (bound >= 0) & (sides & 1 != 0), 0) >= step
            from_head = tl.load(spreads + head, (bound >= 0) & (sides & 2 != 0), 0) >= step
            if any_true(from_tail | from_head):
                to_head = tl.load(contact + (tail << shift), from_tail, 0) & gate
                to_tail = tl.load(contact + (head << shift), from_head, 0) & gate
                to_head &= tl.load(origin + (head << shift), to_head != 0)
                to_tail &= tl.load(origin + (tail << shift), to_tail != 0)
                tried |= to_head | to_tail
                coins = toss(first, second, edge, bound, to_head | to_tail)
                to_head &= coins
                to_tail &= coins
                tl.atomic_or(kind + (head << shift), to_head, to_head != 0, sem="relaxed")
                tl.atomic_or(kind + (tail << shift), to_tail, to_tail != 0, sem="relaxed")
                tl.store(due + head, step, to_head != 0)
                tl.store(due + tail, step, to_tail != 0)
            low += 32 >> shift
        note_stirring(stirring, row, shift, tried)


@triton.jit
def _takes_over(draw: tl.tensor, successes: tl.tensor) -> tl.tensor:
    """Whether draw * successes is below 2**64."""
    size = successes.to(tl.uint64)
    return ((draw >> 32) * size + ((draw & 0xFFFFFFFF) * size >> 32)) >> 32 == 0


@kernel
def settle_rivals(
    start: tl.tensor,
    arcs: tl.tensor,
    tosses: tl.tensor,
    bounds: tl.tensor,
    variants: tl.tensor,
    roots: tl.tensor,
    choice_root: tl.tensor,
    stream_words: tl.tensor,
    states: tl.tensor,
    gates: tl.tensor,
    hit: tl.tensor,
    due: tl.tensor,
    n: tl.int32,
    shift: tl.int32,
    table_size: tl.int32,
    kinds: tl.int32,
    num_tosses: tl.int32,
    rekeys: tl.int32,
    step: tl.int32,
    coin_step: tl.int32,
) -> None:
    """A thread tosses again all coins of one such lane after another, as `one_lane.winner` does."""
    node = first_rows(shift, 1)
    apart = planes_apart(n, shift)
    hit = own_words(hit, n, shift) + (node << shift)
    states = own_words(states, n, shift)
    is_due = tl.load(in_column(due, n) + node, node < n, 0) >= step
    once = tl.zeros((32,), tl.int64)
    twice = tl.zeros((32,), tl.int64)
    for kind in range(kinds):
        lanes = tl.load(hit + kind * apart, is_due, 0)
        twice |= once & lanes
        once |= lanes
    word = stream_word(stream_words, shift)
    bounds = own_table(bounds, variants, table_size, shift)
    while any_true(twice != 0):
        bit = twice & -twice
        lane = (bit.to(tl.float32).to(tl.int32, bitcast=True) >> 23 & 255) - 127 & 63
        key = child(load_key(choice_root), 64 * word + lane)
        if rekeys != 0:
            key = child(key, step)
        arc = tl.load(start + node, bit != 0, 0)
        stop = tl.load(start + node + 1, bit != 0, 0)
        successes = tl.zeros((32,), tl.int32)
        taken = tl.zeros((32,), tl.int64)
        while any_true(arc < stop):
            slot, other = ends_of(arcs + arc, arc < stop, 0)
            for number in range(num_tosses):
                own = tosses + number * _COLUMNS
                tries = (arc < stop) & (tl.load(own + _SIDES) >> (slot & 1) & 1 != 0)
                lanes = tl.load(
                    states + tl.load(own + _CONTACT) * apart + (other << shift), tries, 0
                )
                lanes &= tl.load(
                    states + tl.load(own + _ORIGIN) * apart + (node << shift), tries, 0
                )
                lanes &= own_gate(gates, tl.load(own + _GATE), shift) & bit
                at = tl.load(own + _AT) + tl.load(own + _STRIDE) * slot
                bound = tl.load(bounds + at, lanes != 0, 0)
                keyed_by = coin_step + (tl.load(own + _CHANNEL) << 32)
                first, second = step_keys(roots, _INFECT, word, keyed_by)
                succeeds = toss_one(first, second, slot >> 1, lane, bound, bound > 0)
                successes += succeeds.to(tl.int32)
                wins = _takes_over(child(key, arc + (tl.load(own + _MOVE) << 32)), successes)
                taken = tl.where(succeeds & wins, tl.load(own + _KIND), taken)
            arc += 1
        for kind in range(kinds):
            loses = (bit != 0) & (taken != kind)
            tl.store(hit + kind * apart, tl.load(hit + kind * apart, loses) & ~bit, loses)
        twice ^= bit
