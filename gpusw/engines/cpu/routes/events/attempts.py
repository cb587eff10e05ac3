"""Draw the attempts of contact clocks, and book those that may find their node in its origin."""

from typing import NamedTuple

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import helper, inline, mix
from gpusw.engines.cpu.routes.events import calendar as booking
from gpusw.engines.cpu.routes.events.calendar import Calendar
from gpusw.engines.cpu.routes.events.chances import exponential
from gpusw.engines.cpu.routes.events.state import (
    CHUNK,
    COMPARTMENT,
    IS_BACK,
    TIME,
    VECTOR,
    Cells,
    paired,
)
from gpusw.engines.cpu.shared.lanes import (
    bits,
    compress,
    convert,
    count_bits,
    minimum,
    numbered,
    read,
    view,
    where,
    write,
)
from gpusw.engines.cpu.shared.simd import Pointer, no_unroll, pointer_to, prefetch
from gpusw.engines.events.law import FRACTION_BITS, NEVER

_ROOM = 2 * CHUNK + VECTOR
# A pass draws once for each clock, or for a few clocks, about so many attempts in all.
_FEWEST_DRAWS = 6 * VECTOR
_ATTEMPT_ROOM = CHUNK + _ROOM + 2 * VECTOR
IS_LONG = IS_BACK  # No attempt needs that flag.


class Ringing(NamedTuple):
    """The contact clocks that may have more attempts to make. Steps count from now."""

    key: Pointer  # That of the next draw, before it is mixed.
    step: Pointer  # These two are the time of the last attempt.
    fraction: Pointer
    last: Pointer  # The last step to draw for.
    scale: Pointer  # The mean gap. 0 makes one attempt on each ticket.
    first_ticket: Pointer
    tickets: Pointer
    base: Pointer  # Added to a ticket's head, it gives the cell.
    word: Pointer  # That of its short records at step 0; or `IS_LONG`, and a place in the rest.
    tail: Pointer
    long_word: Pointer
    since: Pointer
    low: Pointer  # Its levels begin here,
    width: Pointer  # and span so much.


class Attempts(NamedTuple):
    waits: Pointer  # These two are the halves of the draws of one pass.
    numbers: Pointer
    ticket: Pointer
    step: Pointer
    cell: Pointer
    word: Pointer
    level: Pointer  # From 0 to 1 in the clock's span.
    found: Pointer  # The cell's byte.
    places: Pointer  # These three are for those that are kept: of long records, and of short ones.
    buckets: Pointer
    records: Pointer
    head: Pointer  # By ticket.
    cells: Cells
    at_risk: int  # The compartments from which a node may yet come to an origin.
    has_levels: bool


def ringing_lists() -> Ringing:
    kinds = dict.fromkeys(("scale", "low", "width"), np.float32) | {"key": np.uint64}
    return Ringing._make(np.zeros(_ROOM, kinds.get(name, np.int32)) for name in Ringing._fields)


def attempt_lists() -> dict[str, np.ndarray]:
    kinds = {"waits": np.float32, "numbers": np.uint32, "level": np.float32, "records": np.uint64}
    names = Attempts._fields[: Attempts._fields.index("head")]
    return {name: np.zeros(_ATTEMPT_ROOM, kinds.get(name, np.int32)) for name in names}


@inline
def _draw(ringing: Ringing, attempts: Attempts, count: int, made: int) -> tuple[int, int]:
    """One pass over the clocks. Returns how many still ring, and the attempts made so far."""
    rounds, at = max(_FEWEST_DRAWS // (count + VECTOR - 1 & -VECTOR), 1), 0
    for i in range(0, count, VECTOR):
        key = read(ringing.key, i, VECTOR)
        for _ in range(rounds):
            no_unroll()
            draw = mix(key)
            write(attempts.waits, at, exponential(draw))
            write(attempts.numbers, at, convert(draw, np.uint32))
            key, at = key + stream.TWO_DRAWS, at + VECTOR
    kept = at = 0
    for i in range(0, count, VECTOR):
        key, scale = read(ringing.key, i, VECTOR), read(ringing.scale, i, VECTOR)
        step, last = read(ringing.step, i, VECTOR), read(ringing.last, i, VECTOR)
        first, tickets = read(ringing.first_ticket, i, VECTOR), read(ringing.tickets, i, VECTOR)
        base, word = read(ringing.base, i, VECTOR), read(ringing.word, i, VECTOR)
        fraction = read(ringing.fraction, i, VECTOR)
        rings, sweeps = numbered(step) < count - i, scale == 0.0
        for _ in range(rounds):
            no_unroll()
            wait, number = read(attempts.waits, at, VECTOR), read(attempts.numbers, at, VECTOR)
            gap = minimum(wait * scale, NEVER)
            whole = convert(gap, np.int32)
            fraction += convert((gap - convert(whole, np.float32)) * 2.0**FRACTION_BITS, np.int32)
            whole += fraction >> FRACTION_BITS
            fraction &= 2**FRACTION_BITS - 1
            rings &= (gap < NEVER) & (whole <= last - step) & (tickets > 0)
            step += whole
            spread = convert(number, np.uint64) * convert(view(tickets, np.uint32), np.uint64)
            ticket = first + where(sweeps, 0, convert(spread >> 32, np.int32))
            first, tickets = where(sweeps, first + 1, first), where(sweeps, tickets - 1, tickets)
            is_ahead = rings & (step > 0)  # A restart goes through its earlier attempts again.
            compress(attempts.ticket, made, ticket, is_ahead)
            compress(attempts.step, made, step, is_ahead)
            compress(attempts.cell, made, base, is_ahead)
            compress(attempts.word, made, word, is_ahead)
            if attempts.has_levels:
                part = convert(convert(mix(key + stream.GAMMA) >> 40, np.int32) | 1, np.float32)
                compress(attempts.level, made, where(sweeps, wait, part * 2.0**-24), is_ahead)
            made += count_bits(bits(is_ahead))
            key, at = key + stream.TWO_DRAWS, at + VECTOR
        compress(ringing.key, kept, key, rings)
        compress(ringing.scale, kept, scale, rings)
        compress(ringing.step, kept, step, rings)
        compress(ringing.last, kept, last, rings)
        compress(ringing.first_ticket, kept, first, rings)
        compress(ringing.tickets, kept, tickets, rings)
        compress(ringing.fraction, kept, fraction, rings)
        compress(ringing.base, kept, base, rings)
        compress(ringing.word, kept, word, rings)
        kept += count_bits(bits(rings))
    return kept, made


@inline
def _book(ringing: Ringing, attempts: Attempts, calendar: Calendar, now: int, made: int) -> None:
    state, packing = attempts.cells.state, attempts.cells.packing
    for i in range(made):
        no_unroll()
        prefetch(attempts.head, attempts.ticket[i + 2 * VECTOR])
        cell = attempts.cell[i] = attempts.cell[i] + attempts.head[attempts.ticket[i]]
        attempts.found[i] = state[cell >> packing]
    short = long = 0
    for i in range(0, made, VECTOR):
        step, word = read(attempts.step, i, VECTOR), read(attempts.word, i, VECTOR)
        cell, found = read(attempts.cell, i, VECTOR), read(attempts.found, i, VECTOR)
        if packing:
            is_kept = found >> (cell & 7) & 1 == 0
        else:
            is_kept = attempts.at_risk >> convert(found & COMPARTMENT, np.uint64) & 1 != 0
        is_kept &= numbered(step) < made - i
        is_long = word & IS_LONG != 0
        bucket = booking.short_bucket(calendar, booking.ATTEMPT, step + now, word & COMPARTMENT)
        record = paired(cell, word + (step << TIME))
        compress(attempts.buckets, short, bucket, is_kept & ~is_long)
        compress(attempts.records, short, record, is_kept & ~is_long)
        short += count_bits(bits(is_kept & ~is_long))
        if bits(is_long):
            compress(attempts.places, long, numbered(step) + i, is_kept & is_long)
            long += count_bits(bits(is_kept & is_long))
    booking.book_short(calendar, attempts.buckets, attempts.records, short)
    words = calendar.words
    for k in range(long):
        i = attempts.places[k]
        clock = attempts.word[i] - IS_LONG
        at = booking.book(calendar, booking.ATTEMPT, now, now + attempts.step[i])
        words[at + booking.CELL], words[at + booking.WORD] = (
            attempts.cell[i],
            ringing.long_word[clock],
        )
        words[at + booking.TAIL], words[at + booking.TICKET] = (
            ringing.tail[clock],
            attempts.ticket[i],
        )
        words[at + booking.SINCE] = ringing.since[clock]
        level = ringing.low[clock] + ringing.width[clock] * attempts.level[i]
        pointer_to(words, np.float32)[at + booking.LEVEL] = level


@helper
def make_attempts(
    ringing: Ringing, attempts: Attempts, calendar: Calendar, now: int, count: int
) -> None:
    """All those of the first `count` clocks."""
    made = 0
    while count and not booking.is_full(calendar):
        count, made = _draw(ringing, attempts, count, made)
        if made >= CHUNK or not count:
            _book(ringing, attempts, calendar, now, made)
            made = 0
