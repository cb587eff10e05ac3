"""A program's calendars and lists.

A record has three words of two halves. A plain law needs only the first.

| record | first | second | third |
|---|---|---|---|
| an attempt | the head's cell, a label | its ticket, its tail | its level, the tail's `since` |
| a move | its cell, a label | `since`, or the tail that caused it | its rank |
| a clock to start | its cell, a label | `since`, its last step | its fraction, its rings |

A calendar has a bucket for each of the next 32 steps, and one for all later steps. A bucket takes
pages as it fills. If none is left, records are lost, and the host runs the batch again with more.
"""

from typing import Any, NamedTuple

import triton
import triton.language as tl

from gpusw.engines.gpu.routes.events.layout import CALENDAR_COUNTERS, PAGES_IN_USE, Batch
from gpusw.engines.gpu.shared.warps import any_true, count_bits, mask_of, threads

ATTEMPTS, MOVES = map(tl.constexpr, range(2))  # The calendars. The second has the restarts too.
# A label's kinds. One that is SURE needs no check. An ENTRY starts all of a compartment's clocks.
BY_CLOCK, BY_STAY, RESTART, SURE = map(tl.constexpr, range(-2, 2))
ENTRY = SURE
# The ranks of moves. Those by contact are below 0. The least of a node's takes it.
WORLD_RANK, CLOCK_RANK, STAY_RANK, NO_RANK = map(tl.constexpr, range(4))

NEAR, PAGE_SHIFT, PAGE = map(tl.constexpr, (32, 7, 128))
_FREE_PAGES = tl.constexpr(NEAR.value + 2)  # A counter that no bucket has.
TABLE_WIDTH = tl.constexpr(2 * CALENDAR_COUNTERS.value)
ENTRIES, STARTS, RINGS, LIST_WORDS = map(tl.constexpr, (0, 3, 6, 13))  # By their first words.
CHUNK = tl.constexpr(512)  # The most entries at a time, so that the lists stay in the cache.
_SOONEST = tl.constexpr(NEAR.value + 1)  # A counter: the first step of a far record, xor `LATEST`.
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


@triton.jit
def pair(low: tl.tensor, high: tl.tensor) -> tl.tensor:
    return tl.cast(high, tl.int64) << 32 | low.to(tl.uint32, bitcast=True).to(tl.int64)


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
    return batch.lists + batch.room * word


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
    write(list_at(batch, which) + (size + place), batch.room, record, wanted, WORDS)
    return size + count


@triton.jit
def bucket_of(which: tl.tensor, step: tl.tensor) -> tl.tensor:
    """Of a near step. It is the place of its counter too."""
    return which * CALENDAR_COUNTERS + (step & NEAR - 1)


@triton.jit
def _page_at(batch: Batch, bucket: tl.tensor, place: tl.tensor) -> tl.tensor:
    return batch.page_table + (place * TABLE_WIDTH + bucket)


@triton.jit
def stack_pages(batch: Batch) -> None:
    for done in range(0, batch.pages, 32):
        page = done + threads()
        tl.store(_page_at(batch, _FREE_PAGES, page), page * PAGE, page < batch.pages)


@triton.jit
def _append(
    batch: Batch,
    bucket: tl.tensor,
    record: Record,
    wanted: tl.tensor,
    is_rare: tl.tensor,
    WORDS: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """Returns each record's place among all pages, or one below 0; and whether any may be rare."""
    slot = tl.atomic_add(batch.status + bucket, 1, wanted, sem="relaxed")
    entry = _page_at(batch, bucket, tl.minimum(slot >> PAGE_SHIFT, batch.pages))
    opens = wanted & (slot & PAGE - 1 == 0)
    has_rare = any_true(opens | is_rare)
    if has_rare:
        used = tl.atomic_add(batch.status + PAGES_IN_USE + 0 * slot, 1, opens, sem="relaxed")
        fresh = tl.load(_page_at(batch, _FREE_PAGES, used), opens & (used < batch.pages), -PAGE)
        tl.store(entry, fresh, opens)
        tl.debug_barrier()
    place = tl.load(entry, wanted, -PAGE) + (slot & PAGE - 1)
    write(batch.records + place, batch.pages * PAGE, record, place >= 0, WORDS)
    return place, has_rare


@triton.jit
def append(
    batch: Batch, bucket: tl.tensor, record: Record, wanted: tl.tensor, WORDS: tl.constexpr
) -> None:
    _append(batch, bucket, record, wanted, wanted & ~wanted, WORDS)


@triton.jit
def count_in(batch: Batch, bucket: tl.tensor) -> tl.tensor:
    """None can be read once the pages have run out."""
    return tl.where(
        tl.load(batch.status + PAGES_IN_USE) > batch.pages, 0, tl.load(batch.status + bucket)
    )


@triton.jit
def places_in(
    batch: Batch, bucket: tl.tensor, done: tl.tensor, count: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """Those of the next 32 of a bucket's records, and whether there are so many."""
    done = tl.cast(done, tl.int32)  # In the interpreter, a loop gives plain numbers.
    page = tl.load(_page_at(batch, bucket, done >> PAGE_SHIFT))
    return page + (done & PAGE - 1) + threads(), threads() < count - done


@triton.jit
def read_booked(batch: Batch, place: tl.tensor, inside: tl.tensor, WORDS: tl.constexpr) -> Record:
    return read(batch.records + place, batch.pages * PAGE, inside, WORDS)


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
    is_far, first = wanted & (due - now >= NEAR), which * CALENDAR_COUNTERS
    bucket = tl.where(is_far, first + NEAR, bucket_of(which, due))
    place, has_rare = _append(batch, bucket, record, wanted, is_far, WORDS)
    if has_rare:
        tl.store(batch.dues + place, due, is_far & (place >= 0))
        tl.atomic_max(
            batch.status + first + _SOONEST + 0 * due, due ^ LATEST, is_far, sem="relaxed"
        )


@triton.jit
def _free(batch: Batch, bucket: tl.tensor, pages: tl.tensor) -> tl.tensor:
    """So many of a bucket's pages. Returns how many were in use. If too many, all stay so."""
    tl.debug_barrier()
    used = tl.load(batch.status + PAGES_IN_USE)
    count = tl.where(used <= batch.pages, pages, 0)
    for done in range(0, count, 32):
        place = done + threads()
        page = tl.load(_page_at(batch, bucket, place), place < count)
        tl.store(_page_at(batch, _FREE_PAGES, used - 1 - place), page, place < count)
    tl.debug_barrier()
    tl.store(batch.status + PAGES_IN_USE, used - count)
    tl.debug_barrier()
    return used


@triton.jit
def empty(batch: Batch, bucket: tl.tensor, count: tl.tensor) -> tl.tensor:
    """Returns how many pages were in use."""
    tl.store(batch.status + bucket, 0)
    return _free(batch, bucket, count + PAGE - 1 >> PAGE_SHIFT)


@triton.jit
def bring_near(batch: Batch, now: tl.tensor, WORDS: tl.constexpr) -> None:
    """Book the far records again, once one is due. Those that stay far take new pages."""
    for which in range(2):
        far = which * CALENDAR_COUNTERS + NEAR
        if tl.load(batch.status + far + 1) == now ^ LATEST:
            count = count_in(batch, far)
            tl.debug_barrier()
            tl.store(batch.status + far + threads(), 0, threads() < 2)
            for done in range(0, count, PAGE):
                page = tl.load(_page_at(batch, far, done // PAGE))
                tl.debug_barrier()  # Its entry in the table may now go to a new page.
                for part in range(0, tl.minimum(count - done, PAGE), 32):
                    place, inside = page + part + threads(), done + part + threads() < count
                    due = tl.load(batch.dues + place, inside, 0)
                    book(
                        batch,
                        which,
                        now,
                        due,
                        read_booked(batch, place, inside, WORDS),
                        inside,
                        WORDS,
                    )
                tl.store(_page_at(batch, _SOONEST, 0), page)
                _free(batch, _SOONEST, 1)
            tl.debug_barrier()


@triton.jit
def steps_to_next(batch: Batch, now: tl.tensor) -> tl.tensor:
    """Until a record is due. With none, that is after any limit."""
    step, moves = now + 1 + threads(), batch.status + CALENDAR_COUNTERS
    booked = tl.load(batch.status + bucket_of(ATTEMPTS, step)) | tl.load(
        batch.status + bucket_of(MOVES, step)
    )
    far = (tl.maximum(tl.load(batch.status + _SOONEST), tl.load(moves + _SOONEST)) ^ LATEST) - now
    return tl.minimum(tl.min(tl.where(booked != 0, 1 + threads(), LATEST)), far)
