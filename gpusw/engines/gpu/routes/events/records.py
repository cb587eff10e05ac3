"""A program's calendars and lists.

A record has three words of two halves. A plain law needs only the first.

| record | first | second | third |
|---|---|---|---|
| an attempt | the head's cell, a label | its ticket, its tail | its level, the tail's `since` |
| a move | its cell, a label | `since`, or the tail that caused it | its rank |
| a clock to start | its cell, a label | `since`, its last step | its fraction, its rings |

A calendar has a bucket for each of the next 32 steps, and a larger one for all later steps. Records
that do not fit are counted but lost, and the host then runs the batch again with more room.
"""

from typing import Any, NamedTuple

import triton
import triton.language as tl

from gpusw.engines.gpu.routes.events.layout import CALENDAR_COUNTERS, Batch
from gpusw.engines.gpu.shared.warps import count_bits, mask_of, threads

ATTEMPTS, MOVES = map(tl.constexpr, range(2))  # The calendars. The second has the restarts too.
# A label's kinds. One that is SURE needs no check. An ENTRY starts all of a compartment's clocks.
BY_CLOCK, BY_STAY, RESTART, SURE = map(tl.constexpr, range(-2, 2))
ENTRY = SURE
# The ranks of moves. Those by contact are below 0. The least of a node's takes it.
WORLD_RANK, CLOCK_RANK, STAY_RANK, NO_RANK = map(tl.constexpr, range(4))

# Sizes, in `Batch.capacity`.
NEAR, _FAR, ALL_BUCKETS, LIST = map(tl.constexpr, (32, 8, 40, 4))
ENTRIES, STARTS, RINGS = map(tl.constexpr, (0, 3, 6))  # The lists, by their first words.
_LISTS = tl.constexpr(13 * LIST.value)
_SOONEST = tl.constexpr(NEAR.value + 1)  # A counter: `LATEST` less the first step of a far record.
LATEST = tl.constexpr(2**31 - 1)


class Record(NamedTuple):
    first: Any
    second: Any
    third: Any


class Label(NamedTuple):
    word: Any
    clock: Any  # For a move that is SURE, the bits that its node gains.
    target: Any
    kind: Any


def records_in_all(is_plain: bool) -> int:
    """The words of a program, in `Batch.capacity`."""
    return _LISTS.value + 2 * (_FAR.value + ALL_BUCKETS.value * (1 if is_plain else 3))


@triton.jit
def pair(low: tl.tensor, high: tl.tensor) -> tl.tensor:
    return high.to(tl.int64) << 32 | low.to(tl.int32, bitcast=True).to(tl.uint32, bitcast=True).to(
        tl.int64
    )


@triton.jit
def halves(word: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    return word.to(tl.int32), (word >> 32).to(tl.int32)


@triton.jit
def labelled(
    cell: tl.tensor, word: tl.tensor, clock: tl.tensor, target: tl.tensor, kind: tl.tensor
) -> tl.tensor:
    return pair(cell, word + (clock << 9) + (target << 24) + (kind << 30))


@triton.jit
def cell_and_label(first: tl.tensor) -> tuple[tl.tensor, Label]:
    cell, bits = halves(first)
    return cell, Label(bits & 511, bits >> 9 & 32767, bits >> 24 & 63, bits >> 30)


@triton.jit
def places_of(flags: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """How many threads before each have the flag, and how many in all."""
    mask = mask_of(flags)
    return count_bits(mask & (1 << threads()) - 1), count_bits(mask)


@triton.jit
def read(at: tl.tensor, apart: tl.tensor, inside: tl.tensor, WORDS: tl.constexpr) -> Record:
    first = tl.load(at, inside, 0)
    second = tl.load(at + apart, inside, 0) if WORDS > 1 else first
    return Record(first, second, tl.load(at + apart + apart, inside, 0) if WORDS > 2 else first)


@triton.jit
def write(
    at: tl.tensor, apart: tl.tensor, record: Record, wanted: tl.tensor, WORDS: tl.constexpr
) -> None:
    tl.store(at, record.first, wanted)
    if WORDS > 1:
        tl.store(at + apart, record.second, wanted)
    if WORDS > 2:
        tl.store(at + apart + apart, record.third, wanted)


@triton.jit
def list_at(batch: Batch, word: tl.constexpr) -> tl.tensor:
    return batch.records + batch.capacity.to(tl.int64) * (LIST * word)


@triton.jit
def push(
    batch: Batch,
    which: tl.constexpr,
    size: tl.tensor,
    record: Record,
    wanted: tl.tensor,
    WORDS: tl.constexpr,
) -> tl.tensor:
    """Add to a list. Returns its new size."""
    place, count = places_of(wanted)
    room = LIST * batch.capacity
    write(
        list_at(batch, which) + (size + place), room, record, wanted & (size + place < room), WORDS
    )
    return size + count


@triton.jit
def _calendar(batch: Batch, which: tl.tensor, WORDS: tl.constexpr) -> tl.tensor:
    """The steps of its far records lie before it."""
    before = _LISTS + _FAR + which * (_FAR + ALL_BUCKETS * WORDS)
    return batch.records + batch.capacity.to(tl.int64) * before


@triton.jit
def bucket_at(batch: Batch, which: tl.tensor, step: tl.tensor, WORDS: tl.constexpr) -> tl.tensor:
    return _calendar(batch, which, WORDS) + (step & NEAR - 1) * batch.capacity


@triton.jit
def counter_at(batch: Batch, which: tl.tensor, step: tl.tensor) -> tl.tensor:
    return batch.status + which * CALENDAR_COUNTERS + (step & NEAR - 1)


@triton.jit
def book(
    batch: Batch,
    which: tl.tensor,
    now: tl.tensor,
    due: tl.tensor,
    record: Record,
    wanted: tl.tensor,
    WORDS: tl.constexpr,
) -> None:
    counters, calendar = batch.status + which * CALENDAR_COUNTERS, _calendar(batch, which, WORDS)
    is_far = due - now >= NEAR
    bucket = tl.where(is_far, NEAR, due & NEAR - 1)
    slot = tl.atomic_add(counters + bucket, 1, wanted, sem="relaxed")
    fits = wanted & (slot < tl.where(is_far, _FAR * batch.capacity, batch.capacity))
    at = calendar + (bucket * batch.capacity + slot)
    write(at, ALL_BUCKETS * batch.capacity, record, fits, WORDS)
    tl.store(at - ALL_BUCKETS * batch.capacity, due, fits & is_far)
    tl.atomic_max(counters + _SOONEST + 0 * due, LATEST - due, wanted & is_far, sem="relaxed")


@triton.jit
def take(batch: Batch, which: tl.constexpr, now: tl.tensor) -> tl.tensor:
    """Empty a bucket. Returns how many records were booked in it."""
    count = tl.load(counter_at(batch, which, now))
    tl.debug_barrier()
    tl.store(counter_at(batch, which, now), 0)
    return count


@triton.jit
def bring_near(batch: Batch, now: tl.tensor, fullest: tl.tensor, WORDS: tl.constexpr) -> tl.tensor:
    """Book the far records again, once one is due. Returns the most that a step had to hold."""
    for which in range(2):
        counters = batch.status + which * CALENDAR_COUNTERS
        if tl.load(counters + _SOONEST) == LATEST - now:
            count = tl.load(counters + NEAR)
            fullest = tl.maximum(fullest, tl.cdiv(count, _FAR))
            count = tl.minimum(count, _FAR * batch.capacity)
            tl.debug_barrier()
            tl.store(counters + NEAR + threads(), 0, threads() < 2)
            far = _calendar(batch, which, WORDS) + NEAR * batch.capacity
            for done in range(0, count, 32):
                at, inside = far + (done + threads()), done + threads() < count
                record = read(at, ALL_BUCKETS * batch.capacity, inside, WORDS)
                due = tl.load(at - ALL_BUCKETS * batch.capacity, inside, 0).to(tl.int32)
                tl.debug_barrier()  # Those that stay far move up, in place.
                book(batch, which, now, due, record, inside, WORDS)
            tl.debug_barrier()
    return fullest


@triton.jit
def steps_to_next(batch: Batch, now: tl.tensor) -> tl.tensor:
    """Until a record is due. With none, that is after any limit."""
    step, moves = now + 1 + threads(), batch.status + CALENDAR_COUNTERS
    booked = tl.load(counter_at(batch, ATTEMPTS, step)) | tl.load(counter_at(batch, MOVES, step))
    far = LATEST - now - tl.maximum(tl.load(batch.status + _SOONEST), tl.load(moves + _SOONEST))
    return tl.minimum(tl.min(tl.where(booked != 0, 1 + threads(), LATEST)), far)
