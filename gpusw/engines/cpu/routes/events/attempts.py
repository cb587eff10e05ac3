"""Draw the attempts of contact clocks, and book those that may find their node in its origin."""

from typing import NamedTuple

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import helper, inline, mix
from gpusw.engines.cpu.routes.events import calendar as dates
from gpusw.engines.cpu.routes.events.calendar import Calendar
from gpusw.engines.cpu.routes.events.chances import exponential
from gpusw.engines.cpu.routes.events.state import COMPARTMENT, VECTOR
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
)
from gpusw.engines.cpu.shared.simd import Pointer, as_floats, no_unroll
from gpusw.engines.events.law import FRACTION_BITS, NEVER

CHUNK = 256  # Clocks are drawn so many at a time, so that the lists stay in the first cache.
_ROOM = 2 * CHUNK + VECTOR
_ROUNDS = 2  # The attempts that a vector of clocks makes before the spent ones are dropped,
_LAST_ROUNDS = 32  # unless it is the only one.
_ATTEMPT_ROOM = CHUNK + (_ROOM * _ROUNDS + VECTOR * _LAST_ROUNDS)
_TWO_DRAWS = np.uint64(2 * int(stream.GAMMA) % 2**64)


class Ringing(NamedTuple):
    """The contact clocks that may have more attempts to make. Steps count from now."""

    key: Pointer  # That of the next draw, before it is mixed.
    step: Pointer  # These two are the time of the last attempt.
    fraction: Pointer
    last: Pointer  # The last step to draw for.
    scale: Pointer  # The mean gap. 0 makes one attempt on each ticket.
    first_ticket: Pointer
    tickets: Pointer
    number: Pointer  # Its place in the rest, which stay where they are.
    base: Pointer  # Added to a ticket's head, it gives the cell.
    tail: Pointer
    word: Pointer
    since: Pointer
    low: Pointer  # Its levels begin here,
    width: Pointer  # and span so much.


class Attempts(NamedTuple):
    ticket: Pointer
    step: Pointer
    clock: Pointer  # A `Ringing.number`.
    level: Pointer  # From 0 to 1 in the clock's span.
    cell: Pointer  # These two are for those that are kept.
    kept: Pointer
    head: Pointer  # By ticket.
    state: Pointer  # By cell.
    at_risk: int  # The compartments from which a node may yet come to an origin.
    has_levels: bool
    is_plain: bool  # Whether they need no check but of their node's compartment.


def ringing_lists() -> Ringing:
    kinds = dict.fromkeys(("scale", "low", "width"), np.float32) | {"key": np.uint64}
    return Ringing._make(np.zeros(_ROOM, kinds.get(name, np.int32)) for name in Ringing._fields)


def attempt_lists() -> dict[str, np.ndarray]:
    lists = {name: np.zeros(_ATTEMPT_ROOM, np.int32) for name in Attempts._fields[:6]}
    return lists | {"level": np.zeros(_ATTEMPT_ROOM, np.float32)}


@inline
def _draw(ringing: Ringing, attempts: Attempts, count: int, made: int) -> tuple[int, int]:
    """One pass over the clocks. Returns how many still ring, and the attempts made so far."""
    kept, rounds = 0, _ROUNDS if count > VECTOR else _LAST_ROUNDS
    for i in range(0, count, VECTOR):
        key, scale = read(ringing.key, i, VECTOR), read(ringing.scale, i, VECTOR)
        step, last = read(ringing.step, i, VECTOR), read(ringing.last, i, VECTOR)
        first, tickets = read(ringing.first_ticket, i, VECTOR), read(ringing.tickets, i, VECTOR)
        fraction, number = read(ringing.fraction, i, VECTOR), read(ringing.number, i, VECTOR)
        rings, sweeps = numbered(step) < count - i, scale == 0.0
        for _ in range(rounds):
            no_unroll()
            draw = mix(key)
            wait = exponential(draw)
            gap = minimum(wait * scale, NEVER)
            whole = convert(gap, np.int32)
            fraction += convert((gap - convert(whole, np.float32)) * 2.0**FRACTION_BITS, np.int32)
            whole += fraction >> FRACTION_BITS
            fraction &= 2**FRACTION_BITS - 1
            rings &= (gap < NEVER) & (whole <= last - step) & (tickets > 0)
            if not bits(rings):
                break
            step += whole
            spread = (draw & 2**32 - 1) * convert(view(tickets, np.uint32), np.uint64)
            ticket = first + where(sweeps, 0, convert(spread >> 32, np.int32))
            first, tickets = where(sweeps, first + 1, first), where(sweeps, tickets - 1, tickets)
            is_ahead = rings & (step > 0)  # A restart goes through its earlier attempts again.
            compress(attempts.ticket, made, ticket, is_ahead)
            compress(attempts.step, made, step, is_ahead)
            compress(attempts.clock, made, number, is_ahead)
            if attempts.has_levels:
                part = convert(convert(mix(key + stream.GAMMA) >> 40, np.int32) | 1, np.float32)
                compress(attempts.level, made, where(sweeps, wait, part * 2.0**-24), is_ahead)
            made += count_bits(bits(is_ahead))
            key += _TWO_DRAWS
        compress(ringing.key, kept, key, rings)
        compress(ringing.scale, kept, scale, rings)
        compress(ringing.step, kept, step, rings)
        compress(ringing.last, kept, last, rings)
        compress(ringing.first_ticket, kept, first, rings)
        compress(ringing.tickets, kept, tickets, rings)
        compress(ringing.fraction, kept, fraction, rings)
        compress(ringing.number, kept, number, rings)
        kept += count_bits(bits(rings))
    return kept, made


@inline
def _book(ringing: Ringing, attempts: Attempts, calendar: Calendar, now: int, made: int) -> None:
    kept, words = 0, calendar.words
    for i in range(made):
        no_unroll()
        cell = ringing.base[attempts.clock[i]] + attempts.head[attempts.ticket[i]]
        attempts.cell[kept], attempts.kept[kept] = cell, i
        kept += attempts.at_risk >> (attempts.state[cell] & COMPARTMENT) & 1
    kind = dates.PLAIN_ATTEMPT if attempts.is_plain else dates.ATTEMPT
    for k in range(kept):
        i = attempts.kept[k]
        clock, at = attempts.clock[i], dates.book(calendar, kind, now, now + attempts.step[i])
        words[at + dates.CELL], words[at + dates.WORD] = attempts.cell[k], ringing.word[clock]
        words[at + dates.SINCE] = ringing.since[clock]
        if not attempts.is_plain:
            words[at + dates.TAIL], words[at + dates.TICKET] = (
                ringing.tail[clock],
                attempts.ticket[i],
            )
            level = ringing.low[clock] + ringing.width[clock] * attempts.level[i]
            as_floats(words)[at + dates.LEVEL] = level


@helper
def make_attempts(
    ringing: Ringing, attempts: Attempts, calendar: Calendar, now: int, count: int
) -> None:
    """All those of the first `count` clocks."""
    made = 0
    while count and not dates.is_full(calendar):
        count, made = _draw(ringing, attempts, count, made)
        if made >= CHUNK or not count:
            _book(ringing, attempts, calendar, now, made)
            made = 0
