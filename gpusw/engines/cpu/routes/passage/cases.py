"""The cases of a group of replicates, and which of them to take up next.

A case's word holds its infector, its node and its row of the group. Where the first path to a node
is the soonest, a bit in `seen` says that it is a case, and the ring is the list itself. Otherwise a
hash table finds the case. Its time only ever falls; whenever it does, the case joins the ring
again, unless it is still waiting there. Either way, only the memory of the outbreak is touched.
"""

from typing import Any, NamedTuple

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.shared.simd import Pointer, lazy_zeros, no_unroll

ROW_BITS = 8
NODE_BITS = 28
KEY_BITS = NODE_BITS + ROW_BITS
NOBODY = 2**NODE_BITS - 1  # As an infector.
IMMUNE = -1  # As a time.
# Entries of `Cases.status`. The ring runs from FRONT to BACK, and up to READY its cases are chosen.
SIZE, FRONT, READY, BACK, SLOT_BITS, _END = range(6)
_SAMPLES = 4


class Cases(NamedTuple):
    in_order: bool
    nodes: int
    seen: Pointer  # [word of rows, node]
    word: Pointer
    infected: Pointer
    latent: Pointer
    period: Pointer
    waiting: Pointer
    ring: Pointer
    ring_mask: int
    table: Pointer  # A case's node and row, inverted, and then its number plus 1; or else 0.
    status: Pointer


def most_rows(nodes: int) -> int:
    return 1 << ROW_BITS if nodes <= 1 << 17 else 64


def allocate(nodes: int, most: int, time: np.dtype, in_order: bool) -> Cases:
    ring = 1 << most.bit_length()
    status = np.zeros(_END, np.int64)
    status[SLOT_BITS] = 8
    return Cases(
        in_order=in_order,
        nodes=nodes,
        seen=np.zeros(most_rows(nodes) // 64 * nodes * in_order, np.int64),
        word=np.empty(most, np.int64),
        infected=np.empty(most, time),
        latent=np.empty(most, time),
        period=np.empty(most, time),
        waiting=np.empty(most, np.uint8),
        ring=np.empty(ring, np.uint32),
        ring_mask=ring - 1,
        table=lazy_zeros(4 * ring, np.int64),
        status=status,
    )


@inline
def row_of(word: int) -> int:
    return word & 2**ROW_BITS - 1


@inline
def node_of(word: int) -> int:
    return word >> ROW_BITS & NOBODY


@inline
def infector_of(word: int) -> int:
    return word >> KEY_BITS & NOBODY


@inline
def _find(cases: Cases, slot_bits: int, word: int) -> int:
    """The slot that has the case, or would take it."""
    key = np.uint64(~word << NODE_BITS)
    # Eight nodes in a row share a cache line, as they often are neighbours.
    line = (key >> NODE_BITS & ~np.uint64(7 << ROW_BITS)) * stream.GAMMA
    slot = np.int64(line >> np.uint64(64 - slot_bits)) ^ node_of(word) & 7
    # One test for "neither free nor ours", since which of the two it is cannot be foreseen.
    while min(np.uint64(cases.table[slot]), np.uint64(cases.table[slot]) ^ key) > NOBODY:
        slot = slot + 9 & (1 << slot_bits) - 1
    return slot


@helper
def make_room(cases: Cases, more: int) -> None:
    status = cases.status
    if cases.in_order or 4 * (status[SIZE] + more) <= 1 << status[SLOT_BITS]:
        return
    for slot in range(1 << status[SLOT_BITS]):
        cases.table[slot] = 0
    while 4 * (status[SIZE] + more) > 1 << status[SLOT_BITS]:
        status[SLOT_BITS] += 1
    for case in range(status[SIZE]):
        no_unroll()
        word = cases.word[case]
        cases.table[_find(cases, status[SLOT_BITS], word)] = ~word << NODE_BITS | case + 1


@inline
def _seen_at(cases: Cases, word: int) -> int:
    return (row_of(word) >> 6) * cases.nodes + node_of(word)


@inline
def clear(cases: Cases) -> None:
    status = cases.status
    for case in range(status[SIZE] * cases.in_order):
        no_unroll()
        cases.seen[_seen_at(cases, cases.word[case])] = 0
    for slot in range(0 if cases.in_order else 1 << status[SLOT_BITS]):
        cases.table[slot] = 0
    if max(16 * status[SIZE], 256) < 1 << status[SLOT_BITS]:
        status[SLOT_BITS] -= 1
    status[SIZE] = status[FRONT] = status[READY] = status[BACK] = 0


@inline
def add(cases: Cases, size: int, word: int, time: Any) -> int:
    """In order: add a case unless it is there, with no branch. Returns the new size."""
    before = cases.seen[_seen_at(cases, word)]
    cases.seen[_seen_at(cases, word)] = after = before | 1 << (word & 63)
    cases.word[size] = word
    cases.infected[size] = time
    cases.ring[size] = size
    return size + (after != before)


@inline
def lower(
    cases: Cases, slot_bits: int, size: int, back: int, word: int, time: Any
) -> tuple[int, int]:
    """Add a case or lower its time, with no branch. Returns the new size, and the ring's back."""
    slot = _find(cases, slot_bits, word)
    cases.infected[size] = np.inf
    cases.waiting[size] = 0
    found = cases.table[slot] & NOBODY
    case = found - 1 + (size + 1 & -(found == 0))
    cases.table[slot] = ~word << NODE_BITS | case + 1
    sooner = time < cases.infected[case]
    cases.word[case] ^= (cases.word[case] ^ word) & -sooner
    cases.infected[case] = min(cases.infected[case], time)
    joins = sooner > cases.waiting[case]
    cases.waiting[case] |= joins
    cases.ring[back & cases.ring_mask] = case
    return size + (found == 0), back + joins


@helper
def choose_soonest(cases: Cases) -> None:
    """Make the soonest of the ring ready: about a fifth. Their times will seldom fall again."""
    front, back, mask = cases.status[FRONT], cases.status[BACK], cases.ring_mask
    bound = cases.infected[cases.ring[back - 1 & mask]]
    for sample in range(_SAMPLES - 1):
        place = front + (back - front) * (2 * sample + 1) // (2 * _SAMPLES)
        bound = min(bound, cases.infected[cases.ring[place & mask]])
    for place in range(front, back):
        no_unroll()
        case = cases.ring[place & mask]
        cases.ring[place & mask] = cases.ring[front & mask]
        cases.ring[front & mask] = case
        front += cases.infected[case] <= bound
    cases.status[READY] = front
