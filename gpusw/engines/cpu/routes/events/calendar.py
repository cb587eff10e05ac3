"""A calendar queue: records of a few 32-bit words, kept by their kind and the step they are due.

The steps up to the next multiple of 256 have a bucket each. Later ones share a bucket for the
highest bit in which they differ from now, as in a radix heap, so a long wait costs next to nothing.
A bucket is a chain of pages.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.shared.simd import Pointer, highest_bit, lowest_bit

# The kinds of record. All begin with the same four words.
PLAIN_ATTEMPT, OWN_MOVE, ATTEMPT, RESTART, _KINDS = range(5)
CELL, DUE, WORD, SINCE = range(4)  # SINCE is when the stay that made the record began.
TAIL, TICKET, LEVEL = range(4, 7)  # An attempt has these too.
END = 4  # And a restart has the last step of its stay.
SHORT, LONG = 4, 8  # The words of the first two kinds, and of the others.

PAGE = 512  # Words.
_NEAR_BITS = 8
_NEAR = 1 << _NEAR_BITS
_BUCKETS = _NEAR + 32 - _NEAR_BITS  # Of each kind.
_FREE, _USED, _IS_FULL, _STATUSES = range(4)
_SPILL = 1  # The page that takes records once there is no room. Page 0 stands for none.
NOTHING_DUE = -1


class Calendar(NamedTuple):
    pages: int
    words: Pointer
    tip: Pointer  # By bucket: the word after its last record, or 0.
    link: Pointer  # By page: the bucket's tip before it; or the next free page.
    status: Pointer


def calendar_of(pages: int) -> Calendar:
    return Calendar(
        pages=pages,
        words=np.empty(pages * PAGE, np.uint32),
        tip=np.empty(_KINDS * _BUCKETS, np.int64),
        link=np.empty(pages, np.int64),
        status=np.empty(_STATUSES, np.int64),
    )


def clear(calendar: Calendar) -> None:
    calendar.tip[:] = calendar.status[:] = 0
    calendar.status[_USED] = _SPILL + 1


@inline
def is_full(calendar: Calendar) -> bool:
    """If so, records were lost, and none may be read."""
    return calendar.status[_IS_FULL] > 0


@helper
def _new_page(calendar: Calendar, tip: int) -> int:
    status, page = calendar.status, calendar.status[_FREE]
    if page:
        status[_FREE] = calendar.link[page]
    elif status[_USED] < calendar.pages:
        page, status[_USED] = status[_USED], status[_USED] + 1
    else:
        page, status[_IS_FULL] = _SPILL, 1
    calendar.link[page] = tip
    return page * PAGE


@inline
def _width(kind: int) -> int:
    return SHORT if kind < ATTEMPT else LONG


@inline
def book(calendar: Calendar, kind: int, now: int, due: int) -> int:
    """Returns the place of a new record. The caller writes its words, but for `DUE`."""
    bucket = due & _NEAR - 1
    if due ^ now >= _NEAR:
        bucket = _NEAR - _NEAR_BITS + highest_bit(due ^ now)
    bucket += kind * _BUCKETS
    at = calendar.tip[bucket]
    if at & PAGE - 1 == 0:
        at = _new_page(calendar, at)
    calendar.tip[bucket], calendar.words[at + DUE] = at + _width(kind), due
    return at


@inline
def _detach(calendar: Calendar, bucket: int) -> int:
    tip, calendar.tip[bucket] = calendar.tip[bucket], 0
    return tip


@inline
def take(calendar: Calendar, kind: int, now: int) -> int:
    """The tip of the records that are due now. Read them page by page, until it is 0."""
    return _detach(calendar, kind * _BUCKETS + (now & _NEAR - 1))


@inline
def page_start(tip: int) -> int:
    return tip - 1 & -PAGE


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
def _has_any(calendar: Calendar, bucket: int) -> bool:
    tips = 0
    for kind in range(_KINDS):
        tips |= calendar.tip[kind * _BUCKETS + bucket]
    return tips != 0


@helper
def _bring_nearer(calendar: Calendar, now: int) -> None:
    for kind in range(_KINDS):
        tip = _detach(calendar, kind * _BUCKETS + _NEAR - _NEAR_BITS + lowest_bit(now))
        while tip:
            for old in range(page_start(tip), tip, _width(kind)):
                new = book(calendar, kind, now, np.int64(calendar.words[old + DUE]))
                for word in range(_width(kind)):
                    calendar.words[new + word] = calendar.words[old + word]
            tip = release(calendar, tip)


@inline
def next_step(calendar: Calendar, now: int, skips: bool) -> int:
    """If it `skips`, the next one with a record, or `NOTHING_DUE`."""
    while True:
        now += 1
        if now & _NEAR - 1 == 0:
            bit = lowest_bit(now)
            while skips and bit < 32 and not _has_any(calendar, _NEAR - _NEAR_BITS + bit):
                bit += 1
            if bit >= 32:
                return NOTHING_DUE
            now = (now - 1 >> bit | 1) << bit
            _bring_nearer(calendar, now)
        if not skips or _has_any(calendar, now & _NEAR - 1):
            return now
