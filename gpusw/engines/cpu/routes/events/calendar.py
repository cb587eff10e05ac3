"""A calendar queue: records of 32-bit words, kept by the step in which they are due.

Most records are *short*: a cell, and a move that needs no check but of the cell's compartment. They
are due within 256 steps, and have a bucket for each step, kind and target.

A *long* record has eight words, and may be due at any time. Those up to the next multiple of 256
have a bucket for each step and kind. Later ones share a bucket for the highest bit in which their
step differs from now, as in a radix heap, so a long wait costs next to nothing.

A bucket is a chain of pages.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.shared.simd import Pointer, highest_bit, lowest_bit, no_unroll, pointer_to

ATTEMPT, OWN_MOVE, RESTART, _KINDS = range(4)  # Short records are of the first two kinds.
SHORT, LONG = 2, 8  # Words.
CELL, WORD, DUE, SINCE = range(4)  # SINCE is when the stay that made the record began.
TAIL, TICKET, LEVEL = range(4, 7)  # An attempt has these too.
END = 4  # And a restart has the last step of its stay.

PAGE = 1024  # Words.
_NEAR_BITS = 8
NEAR = 1 << _NEAR_BITS
_LONG_BUCKETS = NEAR + 32 - _NEAR_BITS  # Of each kind.
_FIRST_SHORT = _KINDS * _LONG_BUCKETS
_FREE, _USED, _IS_FULL, _SHORT_BUCKETS, _STATUSES = range(5)
_SPILL = 1  # The page that takes records once there is no room. Page 0 stands for none.
NOTHING_DUE = -1


class Calendar(NamedTuple):
    pages: int
    target_bits: int
    words: Pointer
    tip: Pointer  # By bucket: the word after its last record, or 0.
    link: Pointer  # By page: the bucket's tip before it; or the next free page.
    targets: Pointer  # [step, kind]: those that have short records, as a mask.
    status: Pointer


def calendar_of(pages: int, compartments: int) -> Calendar:
    target_bits = (compartments - 1).bit_length()
    return Calendar(
        pages=pages,
        target_bits=target_bits,
        words=np.empty((pages + 1) * PAGE, np.uint32),  # A vector may be read past the last.
        tip=np.empty(_FIRST_SHORT + (2 * NEAR << target_bits), np.int64),
        link=np.empty(pages, np.int64),
        targets=np.empty(2 * NEAR, np.int64),
        status=np.empty(_STATUSES, np.int64),
    )


def clear(calendar: Calendar) -> None:
    calendar.tip[:] = calendar.targets[:] = calendar.status[:] = 0
    calendar.status[_USED] = _SPILL + 1


@inline
def is_full(calendar: Calendar) -> bool:
    """If so, records were lost, and none may be read."""
    return calendar.status[_IS_FULL] > 0


@inline
def page_start(tip: int) -> int:
    """Pages begin in different sets of the cache, as most hold only a few records."""
    page = (tip - 1) // PAGE
    return page * PAGE + (page & 31) * 16


@helper
def _new_page(calendar: Calendar, bucket: int) -> int:
    status, page, tip = calendar.status, calendar.status[_FREE], calendar.tip[bucket]
    if page:
        status[_FREE] = calendar.link[page]
    elif status[_USED] < calendar.pages:
        page, status[_USED] = status[_USED], status[_USED] + 1
    else:
        page, status[_IS_FULL] = _SPILL, 1
    calendar.link[page] = tip
    if bucket >= _FIRST_SHORT and not tip:
        short, bits = bucket - _FIRST_SHORT, calendar.target_bits
        calendar.targets[short >> bits] |= 1 << (short & (1 << bits) - 1)
        status[_SHORT_BUCKETS] += 1
    return page_start(page * PAGE + 1)


@inline
def short_bucket(calendar: Calendar, kind: int, due: int, target: int) -> int:
    """The last two may be lanes."""
    return (((due & NEAR - 1) * 2 + kind) << calendar.target_bits) + target + _FIRST_SHORT


@inline
def book_short(calendar: Calendar, buckets: Pointer, records: Pointer, count: int) -> None:
    pairs = pointer_to(calendar.words, np.uint64)
    for i in range(count):
        no_unroll()
        bucket = buckets[i]
        at = calendar.tip[bucket]
        if at & PAGE - 1 == 0:
            at = _new_page(calendar, bucket)
        calendar.tip[bucket], pairs[at >> 1] = at + SHORT, records[i]


@inline
def book(calendar: Calendar, kind: int, now: int, due: int) -> int:
    """Returns the place of a new long record. The caller writes its words, but for `DUE`."""
    bucket = due & NEAR - 1
    if due ^ now >= NEAR:
        bucket = NEAR - _NEAR_BITS + highest_bit(due ^ now)
    bucket += kind * _LONG_BUCKETS
    at = calendar.tip[bucket]
    if at & PAGE - 1 == 0:
        at = _new_page(calendar, bucket)
    calendar.tip[bucket], calendar.words[at + DUE] = at + LONG, due
    return at


@inline
def _detach(calendar: Calendar, bucket: int) -> int:
    tip, calendar.tip[bucket] = calendar.tip[bucket], 0
    return tip


@inline
def take(calendar: Calendar, kind: int, now: int) -> int:
    """The tip of the long records that are due now. Read them page by page, until it is 0."""
    return _detach(calendar, kind * _LONG_BUCKETS + (now & NEAR - 1))


@inline
def take_short(calendar: Calendar, kind: int, now: int) -> tuple[int, int]:
    """The same for short records with one target, which is also returned."""
    at = (now & NEAR - 1) * 2 + kind
    targets = calendar.targets[at]
    if not targets:
        return 0, 0
    calendar.targets[at], target = targets & targets - 1, lowest_bit(targets)
    calendar.status[_SHORT_BUCKETS] -= 1
    return _detach(calendar, short_bucket(calendar, kind, now, target)), target


@inline
def earlier(calendar: Calendar, tip: int) -> int:
    """The tip of the page before."""
    return calendar.link[(tip - 1) // PAGE]


@inline
def release(calendar: Calendar, tip: int) -> int:
    """As `earlier`, and frees the page."""
    page, before = (tip - 1) // PAGE, earlier(calendar, tip)
    calendar.link[page], calendar.status[_FREE] = calendar.status[_FREE], page
    return before


@inline
def _has_long(calendar: Calendar, bucket: int) -> bool:
    tips = 0
    for kind in range(_KINDS):
        tips |= calendar.tip[kind * _LONG_BUCKETS + bucket]
    return tips != 0


@helper
def _bring_nearer(calendar: Calendar, now: int) -> None:
    for kind in range(_KINDS):
        tip = _detach(calendar, kind * _LONG_BUCKETS + NEAR - _NEAR_BITS + lowest_bit(now))
        while tip and not is_full(calendar):
            for old in range(page_start(tip), tip, LONG):
                new = book(calendar, kind, now, np.int64(calendar.words[old + DUE]))
                for word in range(LONG):
                    calendar.words[new + word] = calendar.words[old + word]
            tip = release(calendar, tip)


@inline
def next_step(calendar: Calendar, now: int, skips: bool) -> int:
    """If it `skips`, the next one with a record, or `NOTHING_DUE`."""
    while True:
        now += 1
        slot = now & NEAR - 1
        if slot == 0:
            bit, leaps = lowest_bit(now), skips and not calendar.status[_SHORT_BUCKETS]
            while leaps and bit < 32 and not _has_long(calendar, NEAR - _NEAR_BITS + bit):
                bit += 1
            if bit >= 32:
                return NOTHING_DUE
            now = (now - 1 >> bit | 1) << bit
            _bring_nearer(calendar, now)
        has_short = calendar.targets[2 * slot] | calendar.targets[2 * slot + 1]
        if not skips or has_short or _has_long(calendar, slot) or is_full(calendar):
            return now
