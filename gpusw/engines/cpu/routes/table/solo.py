"""Any table that is not restless, for small outbreaks: follow only the nodes that are busy.

The replicates of a word share their keys, and step together, so that vectors of coins fill up. A
cell is ``64 * node + lane``. `Solo.busy` has exactly the cells in a busy state, and the lists
beside it what their steps need. Moves go to a log, which is sorted by lane and told to the ledger
once the word has ended.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import child, helper, inline, kernel, mix, offset
from gpusw.engines.cpu.shared.lanes import filled, gather, numbered, read, where, write
from gpusw.engines.cpu.shared.sifting import (
    EDGE_SHIFT,
    coins_of,
    list_bits,
    may_be_set,
)
from gpusw.engines.cpu.shared.simd import (
    Pointer,
    as_bytes,
    is_raised,
    no_unroll,
    pointers,
    prefetch,
)
from gpusw.engines.plan import CERTAIN, COINS
from gpusw.engines.table import ledger as notes
from gpusw.engines.table.laws import Chances, Scheme
from gpusw.engines.table.ledger import Ledger
from gpusw.engines.table.one_lane import (
    Inward,
    coin_step,
    is_below,
    product,
    threshold,
    winner,
)

TRIES = 1024  # At once, beyond those of one node.
SPARE = 1 << 18  # Room for moves beyond those of one whole outbreak.
CELL_COST = 3  # Of a busy cell in one step, in tries.
# Entries of `Solo.status`: the lengths of the lists, and what lasts from word to word.
_BUSY, _LOGGED, CREDIT, ROWS = range(4)
_RIVALS = 127  # In `Solo.after`: successes that lead to different states.


class Solo(NamedTuple):
    start: Pointer
    arcs: Pointer  # Outgoing, as the tries of lane 0: the edge, in front of the head's cell.
    tail: Pointer  # By edge.
    head: Pointer
    zeros: int  # Leading digits of every threshold of a contact move.
    places: Pointer
    max_steps: int
    contacts: int  # The states that are one.
    move_of: Pointer  # [contact, origin], or -1.
    state: Pointer  # By cell. Between words, each has its node's base.
    after: Pointer  # By cell: 1 more than the state that it takes in this step, or 0.
    most_rows: int  # At once. The lists have room for all their nodes.
    room: int
    busy: Pointer
    purpose: Pointer  # Twice that of its own coins.
    bound: (
        Pointer  # The threshold of leaving; with a fixed period, minus the step in which it does.
    )
    first_arc: Pointer
    num_arcs: Pointer  # 0 if it is no contact.
    log_cell: Pointer
    log_step: Pointer
    log_state: Pointer
    order: Pointer
    word_keys: Pointer  # [purpose, branch]
    keys: Pointer  # The same for this step, with the offset of item 0.
    tries: Pointer
    sifted: Pointer  # For each 16 tries or busy cells, those whose coins may be set.
    near: Pointer
    lane_ends: Pointer
    status: Pointer
    cancel: Pointer


@inline
def _take(solo: Solo, cell: int, step: int, state: int) -> None:
    at = solo.status[_LOGGED]
    solo.log_cell[at], solo.log_step[at], solo.after[cell] = cell, step, state + 1
    solo.status[_LOGGED] += 1


@inline
def _enlist(scheme: Scheme, chances: Chances, solo: Solo, cell: int, state: int, step: int) -> None:
    """The cell has entered this busy state."""
    i, node, total = solo.status[_BUSY], cell >> 6, 0.0
    for move in range(scheme.own_start[state], scheme.own_start[state + 1]):
        no_unroll()
        total += product(chances, chances.chance, 1, move, 0, node)
    solo.busy[i], solo.purpose[i] = cell, 2 * chances.purpose[state]
    solo.bound[i] = -step - chances.period[state] if chances.period[state] else threshold(total)
    solo.first_arc[i] = solo.start[node]
    solo.num_arcs[i] = (solo.start[node + 1] - solo.start[node]) * (solo.contacts >> state & 1)
    solo.status[_BUSY] += 1
    prefetch(solo.arcs, solo.start[node])
    prefetch(solo.arcs, solo.start[node] + 8)


@inline
def _strike_off(solo: Solo, i: int) -> None:
    """The last busy cell takes its place."""
    solo.status[_BUSY] = last = solo.status[_BUSY] - 1
    solo.busy[i], solo.purpose[i], solo.bound[i] = (
        solo.busy[last],
        solo.purpose[last],
        solo.bound[last],
    )
    solo.first_arc[i], solo.num_arcs[i] = solo.first_arc[last], solo.num_arcs[last]


@inline
def _chosen(solo: Solo, count: int) -> int:
    """List the places of the bits of `sifted` in `near`, and return their number."""
    solo.sifted[count >> 4] &= (1 << (count & 15)) - 1
    near = 0
    for i in range(0, count, 16):
        near = list_bits(solo.places, solo.sifted[i >> 4], i, solo.near, near)
    return near


@inline
def _is_set(solo: Solo, purpose: int, item: int, cell: int, bound: int) -> bool:
    first, second = solo.keys[purpose], solo.keys[purpose + 1]
    shift = np.uint64(item) * stream.GAMMA
    return is_below(mix(first + shift), mix(second + shift), cell & 63, bound)


@inline
def _toss_tries(scheme: Scheme, chances: Chances, solo: Solo, count: int, step: int) -> None:
    solo.status[CREDIT] -= count
    keys = solo.keys[0], solo.keys[1]
    for i in range(0, count, 16):
        solo.sifted[i >> 4] = may_be_set(keys, read(solo.tries, i, 16), solo.zeros)
    near = _chosen(solo, count)
    for i in range(near):
        no_unroll()
        word = solo.tries[solo.near[i]]
        prefetch(solo.state, word & (1 << EDGE_SHIFT) - 1)
        prefetch(solo.after, word & (1 << EDGE_SHIFT) - 1)
        prefetch(solo.tail, word >> EDGE_SHIFT)
        prefetch(solo.head, word >> EDGE_SHIFT)
    for i in range(near):
        no_unroll()
        word = solo.tries[solo.near[i]]
        edge, cell = word >> EDGE_SHIFT, word & (1 << EDGE_SHIFT) - 1
        other = np.int64(solo.tail[edge] ^ solo.head[edge]) << 6 ^ cell
        move = solo.move_of[solo.state[other] * scheme.states + solo.state[cell]]
        if move < 0:
            continue
        slot = 2 * edge + (solo.tail[edge] == cell >> 6)
        if _is_set(
            solo, 0, edge, cell, threshold(product(chances, chances.chance, 1, move, 0, slot))
        ):
            if not solo.after[cell]:
                _take(solo, cell, step, scheme.target[move])
            elif solo.after[cell] != scheme.target[move] + 1:
                solo.after[cell] = _RIVALS


@inline
def _contact_moves(scheme: Scheme, chances: Chances, solo: Solo, step: int) -> None:
    i, busy = 0, solo.status[_BUSY]
    while i < busy:
        count = 0
        while i < busy and count < TRIES:
            lane, arc, arcs = solo.busy[i] & 63, solo.first_arc[i], solo.num_arcs[i]
            write(solo.tries, count, read(solo.arcs, arc, 16) | lane)
            for more in range(16, arcs, 16):
                no_unroll()
                write(solo.tries, count + more, read(solo.arcs, arc + more, 16) | lane)
            count, i = count + arcs, i + 1
        _toss_tries(scheme, chances, solo, count, step)


@helper
def _settle(
    scheme: Scheme, chances: Chances, inward: Inward, solo: Solo, word: int, step: int, cell: int
) -> None:
    node, lane, state = cell >> 6, cell & 63, np.int64(solo.state[cell])
    for arc in range(inward.start[node], inward.start[node + 1]):
        no_unroll()
        inward.around[arc - inward.start[node]] = solo.state[
            np.int64(inward.neighbour[arc]) << 6 | lane
        ]
    move = winner(scheme, chances, inward, 64 * word + lane, step, node, state, 0)[1]
    solo.after[cell] = scheme.target[move] + 1


@inline
def _own_moves(scheme: Scheme, chances: Chances, solo: Solo, step: int) -> None:
    count = solo.status[_BUSY]
    for i in range(0, count, 8):
        cells, bounds, purposes = (
            read(solo.busy, i, 8),
            read(solo.bound, i, 8),
            read(solo.purpose, i, 8),
        )
        bounds = where(bounds < 0, where(bounds == -step, filled(bounds, CERTAIN), 0), bounds)
        keys = gather(solo.keys, purposes), gather(solo.keys, purposes + 1)
        as_bytes(solo.sifted)[i >> 3] = coins_of(keys, cells >> 6, cells, bounds)
    for place in range(_chosen(solo, count) - 1, -1, -1):  # Downwards, as the last cell moves in.
        i, total = solo.near[place], 0.0
        cell = solo.busy[i]
        move, last = scheme.own_start[solo.state[cell]], scheme.own_start[solo.state[cell] + 1] - 1
        while move < last:
            total += product(chances, chances.chance, 1, move, 0, cell >> 6)
            if _is_set(solo, solo.purpose[i], cell >> 6, cell, threshold(total)):
                break
            move += 1
        _take(solo, cell, step, scheme.target[move])
        _strike_off(solo, i)


@inline
def _step(
    scheme: Scheme, chances: Chances, inward: Inward, solo: Solo, word: int, step: int
) -> None:
    solo.status[CREDIT] -= CELL_COST * (solo.status[_BUSY] + 16)
    keyed_by = filled(read(solo.word_keys, 0, 8), offset(step))
    keyed_by = where(numbered(keyed_by) < 2, offset(coin_step(chances, step, 0)), keyed_by)
    write(solo.keys, 0, mix(read(solo.word_keys, 0, 8) + keyed_by) + stream.GAMMA)
    low, were_busy = solo.status[_LOGGED], 0
    _contact_moves(scheme, chances, solo, step)
    for at in range(low, solo.status[_LOGGED]):
        no_unroll()
        were_busy |= scheme.busy >> solo.state[solo.log_cell[at]] & 1
        if solo.after[solo.log_cell[at]] == _RIVALS:
            _settle(scheme, chances, inward, solo, word, step, solo.log_cell[at])
    for i in range(solo.status[_BUSY] * were_busy - 1, -1, -1):
        if solo.after[solo.busy[i]]:
            _strike_off(solo, i)
    _own_moves(scheme, chances, solo, step)
    for at in range(low, solo.status[_LOGGED]):
        no_unroll()
        cell = solo.log_cell[at]
        solo.state[cell] = solo.log_state[at] = state = solo.after[cell] - 1
        solo.after[cell] = 0
        if scheme.busy >> state & 1:
            _enlist(scheme, chances, solo, cell, state, step)


@helper
def _begin(
    scheme: Scheme, chances: Chances, solo: Solo, ledger: Ledger, row: int, low: int, high: int
) -> None:
    """Lane 0 is this row."""
    solo.status[_BUSY] = solo.status[_LOGGED] = 0
    for lane in range(low, high):
        for i in range(ledger.num_busy + ledger.entries):
            if i < ledger.num_busy:
                node, state = ledger.busy[i], ledger.base[ledger.busy[i]]
            else:
                entry = (row + lane) * ledger.entries + i - ledger.num_busy
                node, state = ledger.placed_nodes[entry], ledger.placed_states[entry]
            if node >= 0:
                solo.state[node << 6 | lane] = state
                if scheme.busy >> state & 1:
                    _enlist(scheme, chances, solo, node << 6 | lane, np.int64(state), 0)


@helper
def _wipe(solo: Solo, ledger: Ledger, row: int, low: int, high: int) -> None:
    for lane in range(low, high):
        for entry in range((row + lane) * ledger.entries, (row + lane + 1) * ledger.entries):
            if ledger.placed_nodes[entry] >= 0:
                solo.state[np.int64(ledger.placed_nodes[entry]) << 6 | lane] = 0
    for at in range(solo.status[_LOGGED]):
        no_unroll()
        solo.state[solo.log_cell[at]] = ledger.base[solo.log_cell[at] >> 6]


@helper
def _tell(scheme: Scheme, solo: Solo, ledger: Ledger, row: int, low: int, high: int) -> None:
    ends, going = solo.lane_ends, 0
    for i in range(solo.status[_BUSY]):
        going |= 1 << (solo.busy[i] & 63)
    for lane in range(65):
        ends[lane] = 0
    for at in range(solo.status[_LOGGED]):
        ends[(solo.log_cell[at] & 63) + 1] += 1
    for lane in range(64):
        ends[lane + 1] += ends[lane]
    for at in range(solo.status[_LOGGED]):
        solo.order[ends[solo.log_cell[at] & 63]] = at
        ends[solo.log_cell[at] & 63] += 1
    for lane in range(low, high):
        notes.open_row(ledger, scheme, row + lane)
        for i in range(ends[lane - 1] if lane else 0, ends[lane]):
            at = solo.order[i]
            time, node = float(solo.log_step[at]), solo.log_cell[at] >> 6
            notes.note(ledger, scheme, row + lane, time, node, solo.log_state[at], -1)
        frozen = np.inf if going >> lane & 1 else notes.last_time(ledger)
        notes.close_row(ledger, scheme, row + lane, frozen)


@kernel
def run_words(
    scheme_arrays: Scheme,
    chance_arrays: Chances,
    inward_arrays: Inward,
    solo_arrays: Solo,
    ledger_arrays: Ledger,
    first: int,
    count: int,
    allowance: int,
) -> int:
    """Returns the number of replicates that it has run."""
    scheme, chances, inward = (
        pointers(scheme_arrays),
        pointers(chance_arrays),
        pointers(inward_arrays),
    )
    solo, ledger, done = pointers(solo_arrays), pointers(ledger_arrays), 0
    status, placed = solo.status, max(ledger.num_busy + ledger.entries, 1)
    while done < count and status[CREDIT] >= 0 and not is_raised(solo.cancel):
        low, step = first + done & 63, 0
        rows = min(64 - low, count - done, status[ROWS], solo.most_rows, max(SPARE // placed, 1))
        status[CREDIT] += rows * allowance
        _begin(scheme, chances, solo, ledger, done - low, low, low + rows)
        for branch in range(2 * COINS):
            solo.word_keys[branch] = child(inward.roots[branch], first + done >> 6)
        crowded = False
        while status[_BUSY] and step < solo.max_steps and status[CREDIT] >= 0:
            crowded = status[_LOGGED] > solo.room
            if crowded or is_raised(solo.cancel):
                break
            step += 1
            _step(scheme, chances, inward, solo, first + done >> 6, step)
        whole = step == solo.max_steps or status[_BUSY] == 0
        if whole:
            _tell(scheme, solo, ledger, done - low, low, low + rows)
        _wipe(solo, ledger, done - low, low, low + rows)
        if crowded and rows == 1:  # Only a cycle makes so many moves. They suit lanes.
            status[CREDIT] = -1
        status[ROWS] = min(2 * status[ROWS], 64) if whole else max(rows // 4, 1)
        done += rows * whole
    return done
