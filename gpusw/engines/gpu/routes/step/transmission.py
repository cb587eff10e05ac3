"""The kernels that act before a step's moves: doses, and transmission.

`transmit` reads the state and writes only to `hit`, so no node sees another's new state. `spreads`
stamps a node with the last step at whose start it was infectious in any lane of the column, and
`due` with the last step in which it may move. They spare the loads of idle nodes.
"""

import triton
import triton.language as tl

from gpusw.engines import plan
from gpusw.engines.gpu.shared.coins import step_keys, toss
from gpusw.engines.gpu.shared.warps import (
    any_true,
    in_column,
    kernel,
    own_table,
    own_words,
    stream_word,
    threads,
    word_number,
)

_INFECT = tl.constexpr(plan.INFECT)


@kernel
def dose(
    queue: tl.tensor,
    queued: tl.tensor,
    going_on: tl.tensor,
    taken: tl.tensor,
    immune: tl.tensor,
    given_out: tl.tensor,
    lanes: tl.tensor,
    n: tl.int32,
    shift: tl.int32,
    entries: tl.int32,
    doses: tl.int32,
    count: tl.int32,
) -> None:
    """A thread moves a replicate along its queue. It reads only bits that it wrote itself."""
    row = tl.program_id(0) * 32 + threads()
    lane = tl.load(lanes + row, row < count, 0).to(tl.int32)
    word, bit = lane >> 6, tl.full((32,), 1, tl.int64) << (lane & 63)
    own = ((word >> shift).to(tl.int64) * n << shift) + (word & (1 << shift) - 1)
    place = tl.load(queued + row, row < count, entries)
    given = tl.zeros((32,), tl.int32)
    going = (place < entries) & (tl.load(going_on + row, row < count, 0) != 0)
    while any_true(going):
        entry = queue + 2 * (row.to(tl.int64) * entries + place)
        a = tl.load(entry, going, -1)
        going &= a >= 0
        first = own + (a << shift)
        second = own + (tl.load(entry + 1, going, 0) << shift)
        target = tl.where(tl.load(taken + first, going, 0, volatile=True) & bit != 0, second, first)
        barred = tl.load(taken + target, going, -1, volatile=True)
        barred |= tl.load(immune + first, going, 0, volatile=True)
        barred |= tl.load(immune + second, going, 0, volatile=True)
        takes = barred & bit == 0
        tl.atomic_or(taken + target, bit, takes, sem="relaxed")
        tl.atomic_or(immune + target, bit, takes, sem="relaxed")
        place += going.to(tl.int32)
        given += takes.to(tl.int32)
        going &= (given < doses) & (place < entries)
    tl.store(queued + row, place, row < count)
    tl.store(given_out + row, given, row < count)


@triton.jit
def ends_of(ends: tl.tensor, inside: tl.tensor, base: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    both = tl.load(ends, inside, 0)
    return (both >> 32).to(tl.int32) - base, both.to(tl.int32) - base


@triton.jit
def any_spreads(
    ends: tl.tensor,
    spreads: tl.tensor,
    low: tl.tensor,
    high: tl.tensor,
    base: tl.tensor,
    step: tl.tensor,
) -> tl.tensor:
    found = low < low
    while (low < high) & ~found:
        inside = low + threads() < high
        tail, head = ends_of(ends + low + threads(), inside, base)
        latest = tl.maximum(tl.load(spreads + tail, inside, 0), tl.load(spreads + head, inside, 0))
        found = tl.max(latest) >= step
        low += 32
    return found


@kernel
def transmit(
    ends: tl.tensor,
    edge_start: tl.tensor,
    chances: tl.tensor,
    roots: tl.tensor,
    stream_words: tl.tensor,
    variants: tl.tensor,
    infectious: tl.tensor,
    taken: tl.tensor,
    hit: tl.tensor,
    spreads: tl.tensor,
    due: tl.tensor,
    exposure: tl.tensor,
    n: tl.int32,
    shift: tl.int32,
    rounds: tl.int32,
    table_size: tl.int32,
    first_network: tl.int32,
    apart: tl.int32,
    stride: tl.int32,
    chance_at: tl.int32,
    forward: tl.int32,
    backward: tl.int32,
    exposure_row: tl.int32,
    step: tl.int32,
    coin_step: tl.int32,
) -> None:
    """Toss each edge's coins once for both directions, as no lane wants both.

    An edge's threshold is ``chances[edge * stride + chance_at]``. With `apart`, each column has a
    network of its own. Lanes that had an edge to try are noted in `exposure_row`, unless it is -1.
    """
    base = (first_network + tl.program_id(1) * apart) * n
    first_edge = tl.load(edge_start + base)
    ends += first_edge
    low = tl.program_id(0) * rounds * (32 >> shift)
    high = tl.minimum(low + rounds * (32 >> shift), tl.load(edge_start + base + n) - first_edge)
    spreads = in_column(spreads, n)
    infectious = own_words(infectious, n, shift)
    taken = own_words(taken, n, shift)
    hit = own_words(hit, n, shift)
    due = in_column(due, n)
    if any_spreads(ends, spreads, low, high, base, step):
        first, second = step_keys(roots, _INFECT, stream_word(stream_words, shift), coin_step)
        own_chances = own_table(chances, variants, table_size, shift)
        tried = tl.zeros((32,), tl.int64)
        while low < high:
            edge = low + (threads() >> shift)
            tail, head = ends_of(ends + edge, edge < high, base)
            from_tail = tl.load(spreads + tail, (edge < high) & (forward != 0), 0) >= step
            from_head = tl.load(spreads + head, (edge < high) & (backward != 0), 0) >= step
            if any_true(from_tail | from_head):
                to_head = tl.load(infectious + (tail << shift), from_tail, 0)
                to_tail = tl.load(infectious + (head << shift), from_head, 0)
                to_head &= ~tl.load(taken + (head << shift), to_head != 0)
                to_tail &= ~tl.load(taken + (tail << shift), to_tail != 0)
                threshold = tl.load(own_chances + (edge * stride + chance_at), edge < high, 0)
                coins = toss(first, second, edge, threshold, to_head | to_tail)
                if exposure_row >= 0:  # An edge with no chance of its own does not count.
                    tried |= tl.where((threshold > 0) | (stride == 0), to_head | to_tail, 0)
                to_head &= coins
                to_tail &= coins
                tl.atomic_or(hit + (head << shift), to_head, to_head != 0, sem="relaxed")
                tl.atomic_or(hit + (tail << shift), to_tail, to_tail != 0, sem="relaxed")
                tl.store(due + head, step, to_head != 0)
                tl.store(due + tail, step, to_tail != 0)
            low += 32 >> shift
        if exposure_row >= 0:
            own = exposure + exposure_row * (tl.num_programs(1) << shift) + word_number(shift)
            news = tried & ~tl.load(own, volatile=True)  # If stale, it only costs an atomic.
            tl.atomic_or(own, news, news != 0, sem="relaxed")
