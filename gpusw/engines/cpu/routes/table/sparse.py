"""Any table that is not restless, for small outbreaks: follow only the nodes that are busy.

The replicates of a word share their keys, and step together, so that vectors of coins fill up. A
cell is ``64 * node + lane``. `Sparse.busy` has exactly the cells in a busy state, and the lists
beside it what their steps need. Moves go to a log, which is sorted by lane and given to the
recorder once the word has ended.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import child, helper, inline, kernel, mix, offset
from gpusw.engines.cpu.shared.lanes import filled, gather, numbered, read, where, write
from gpusw.engines.cpu.shared.prefilter import EDGE_SHIFT, coins_of, list_bits, may_be_set
from gpusw.engines.cpu.shared.simd import (
    Pointer,
    is_raised,
    no_unroll,
    pointer_to,
    pointers,
    prefetch,
)
from gpusw.engines.plan import CERTAIN, COINS
from gpusw.engines.table import recorder as recording
from gpusw.engines.table.laws import Chances, TransitionTable
from gpusw.engines.table.one_lane import Inward, coin_step, is_below, product, threshold, winner
from gpusw.engines.table.recorder import Recorder

TRIES = 1024  # At once, beyond those of one node.
SPARE = 1 << 18  # Room for moves beyond those of one whole outbreak.
CELL_COST = 3  # Of a busy cell in one step, in tries.
# Entries of `Sparse.status`: the lengths of the lists, and what lasts from word to word.
_BUSY, _LOGGED, CREDIT, ROWS = range(4)
_RIVALS = 127  # In `Sparse.after`: successes that lead to different states.


class Sparse(NamedTuple):
    start: Pointer
    arcs: Pointer  # Outgoing, as the tries of lane 0: the edge, in front of the head's cell.
    tail: Pointer  # By edge.
    head: Pointer
    zeros: int  # Leading digits of every threshold of a contact transition.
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
    passed: Pointer  # For each 16 tries or busy cells, those whose coins may be set.
    near: Pointer
    lane_ends: Pointer
    status: Pointer
    cancel: Pointer


@inline
def _take(sparse: Sparse, cell: int, step: int, state: int) -> None:
    at = sparse.status[_LOGGED]
    sparse.log_cell[at], sparse.log_step[at], sparse.after[cell] = cell, step, state + 1
    sparse.status[_LOGGED] += 1


@inline
def _enlist(
    model: TransitionTable, chances: Chances, sparse: Sparse, cell: int, state: int, step: int
) -> None:
    """The cell has entered this busy state."""
    i, node, total = sparse.status[_BUSY], cell >> 6, 0.0
    for move in range(model.own_start[state], model.own_start[state + 1]):
        no_unroll()
        total += product(chances, chances.chance, 1, move, 0, node)
    sparse.busy[i], sparse.purpose[i] = cell, 2 * chances.purpose[state]
    sparse.bound[i] = -step - chances.period[state] if chances.period[state] else threshold(total)
    sparse.first_arc[i] = sparse.start[node]
    sparse.num_arcs[i] = (sparse.start[node + 1] - sparse.start[node]) * (
        sparse.contacts >> state & 1
    )
    sparse.status[_BUSY] += 1
    prefetch(sparse.arcs, sparse.start[node])
    prefetch(sparse.arcs, sparse.start[node] + 8)


@inline
def _strike_off(sparse: Sparse, i: int) -> None:
    """The last busy cell takes its place."""
    sparse.status[_BUSY] = last = sparse.status[_BUSY] - 1
    sparse.busy[i], sparse.purpose[i], sparse.bound[i] = (
        sparse.busy[last],
        sparse.purpose[last],
        sparse.bound[last],
    )
    sparse.first_arc[i], sparse.num_arcs[i] = sparse.first_arc[last], sparse.num_arcs[last]


@inline
def _chosen(sparse: Sparse, count: int) -> int:
    """List the places of the bits of `passed` in `near`, and return their number."""
    sparse.passed[count >> 4] &= (1 << (count & 15)) - 1
    near = 0
    for i in range(0, count, 16):
        near = list_bits(sparse.places, sparse.passed[i >> 4], i, sparse.near, near)
    return near


@inline
def _is_set(sparse: Sparse, purpose: int, item: int, cell: int, bound: int) -> bool:
    first, second = sparse.keys[purpose], sparse.keys[purpose + 1]
    shift = np.uint64(item) * stream.GAMMA
    return is_below(mix(first + shift), mix(second + shift), cell & 63, bound)


@inline
def _toss_tries(
    model: TransitionTable, chances: Chances, sparse: Sparse, count: int, step: int
) -> None:
    sparse.status[CREDIT] -= count
    keys = sparse.keys[0], sparse.keys[1]
    for i in range(0, count, 16):
        sparse.passed[i >> 4] = may_be_set(keys, read(sparse.tries, i, 16), sparse.zeros)
    near = _chosen(sparse, count)
    for i in range(near):
        no_unroll()
        word = sparse.tries[sparse.near[i]]
        prefetch(sparse.state, word & (1 << EDGE_SHIFT) - 1)
        prefetch(sparse.after, word & (1 << EDGE_SHIFT) - 1)
        prefetch(sparse.tail, word >> EDGE_SHIFT)
        prefetch(sparse.head, word >> EDGE_SHIFT)
    for i in range(near):
        no_unroll()
        word = sparse.tries[sparse.near[i]]
        edge, cell = word >> EDGE_SHIFT, word & (1 << EDGE_SHIFT) - 1
        other = np.int64(sparse.tail[edge] ^ sparse.head[edge]) << 6 ^ cell
        move = sparse.move_of[sparse.state[other] * model.states + sparse.state[cell]]
        if move < 0:
            continue
        slot = 2 * edge + (sparse.tail[edge] == cell >> 6)
        if _is_set(
            sparse, 0, edge, cell, threshold(product(chances, chances.chance, 1, move, 0, slot))
        ):
            if not sparse.after[cell]:
                _take(sparse, cell, step, model.target[move])
            elif sparse.after[cell] != model.target[move] + 1:
                sparse.after[cell] = _RIVALS


@inline
def _contact_moves(model: TransitionTable, chances: Chances, sparse: Sparse, step: int) -> None:
    i, busy = 0, sparse.status[_BUSY]
    while i < busy:
        count = 0
        while i < busy and count < TRIES:
            lane, arc, arcs = sparse.busy[i] & 63, sparse.first_arc[i], sparse.num_arcs[i]
            write(sparse.tries, count, read(sparse.arcs, arc, 16) | lane)
            for more in range(16, arcs, 16):
                no_unroll()
                write(sparse.tries, count + more, read(sparse.arcs, arc + more, 16) | lane)
            count, i = count + arcs, i + 1
        _toss_tries(model, chances, sparse, count, step)


@helper
def _settle(
    model: TransitionTable,
    chances: Chances,
    inward: Inward,
    sparse: Sparse,
    word: int,
    step: int,
    cell: int,
) -> None:
    node, lane, state = cell >> 6, cell & 63, np.int64(sparse.state[cell])
    for arc in range(inward.start[node], inward.start[node + 1]):
        no_unroll()
        inward.around[arc - inward.start[node]] = sparse.state[
            np.int64(inward.neighbour[arc]) << 6 | lane
        ]
    move = winner(model, chances, inward, 64 * word + lane, step, node, state, 0, False)[1]
    sparse.after[cell] = model.target[move] + 1


@inline
def _spontaneous(model: TransitionTable, chances: Chances, sparse: Sparse, step: int) -> None:
    count = sparse.status[_BUSY]
    for i in range(0, count, 8):
        cells, bounds, purposes = (
            read(sparse.busy, i, 8),
            read(sparse.bound, i, 8),
            read(sparse.purpose, i, 8),
        )
        bounds = where(bounds < 0, where(bounds == -step, filled(bounds, CERTAIN), 0), bounds)
        keys = gather(sparse.keys, purposes), gather(sparse.keys, purposes + 1)
        pointer_to(sparse.passed, np.uint8)[i >> 3] = coins_of(keys, cells >> 6, cells, bounds)
    for place in range(_chosen(sparse, count) - 1, -1, -1):  # Downwards, as the last cell moves in.
        i, total = sparse.near[place], 0.0
        cell = sparse.busy[i]
        move, last = (
            model.own_start[sparse.state[cell]],
            model.own_start[sparse.state[cell] + 1] - 1,
        )
        while move < last:
            total += product(chances, chances.chance, 1, move, 0, cell >> 6)
            if _is_set(sparse, sparse.purpose[i], cell >> 6, cell, threshold(total)):
                break
            move += 1
        _take(sparse, cell, step, model.target[move])
        _strike_off(sparse, i)


@inline
def _step(
    model: TransitionTable, chances: Chances, inward: Inward, sparse: Sparse, word: int, step: int
) -> None:
    sparse.status[CREDIT] -= CELL_COST * (sparse.status[_BUSY] + 16)
    keyed_by = filled(read(sparse.word_keys, 0, 8), offset(step))
    keyed_by = where(numbered(keyed_by) < 2, offset(coin_step(chances, step, 0)), keyed_by)
    write(sparse.keys, 0, mix(read(sparse.word_keys, 0, 8) + keyed_by) + stream.GAMMA)
    low, were_busy = sparse.status[_LOGGED], 0
    _contact_moves(model, chances, sparse, step)
    for at in range(low, sparse.status[_LOGGED]):
        no_unroll()
        were_busy |= model.busy >> sparse.state[sparse.log_cell[at]] & 1
        if sparse.after[sparse.log_cell[at]] == _RIVALS:
            _settle(model, chances, inward, sparse, word, step, sparse.log_cell[at])
    for i in range(sparse.status[_BUSY] * were_busy - 1, -1, -1):
        if sparse.after[sparse.busy[i]]:
            _strike_off(sparse, i)
    _spontaneous(model, chances, sparse, step)
    for at in range(low, sparse.status[_LOGGED]):
        no_unroll()
        cell = sparse.log_cell[at]
        sparse.state[cell] = sparse.log_state[at] = state = sparse.after[cell] - 1
        sparse.after[cell] = 0
        if model.busy >> state & 1:
            _enlist(model, chances, sparse, cell, state, step)


@helper
def _begin(
    model: TransitionTable,
    chances: Chances,
    sparse: Sparse,
    recorder: Recorder,
    row: int,
    low: int,
    high: int,
) -> None:
    """Lane 0 is this row."""
    sparse.status[_BUSY] = sparse.status[_LOGGED] = 0
    for lane in range(low, high):
        for i in range(recorder.state.num_busy + recorder.state.entries):
            if i < recorder.state.num_busy:
                node, state = recorder.state.busy[i], recorder.state.base[recorder.state.busy[i]]
            else:
                entry = (row + lane) * recorder.state.entries + i - recorder.state.num_busy
                node, state = (
                    recorder.state.placed_nodes[entry],
                    recorder.state.placed_states[entry],
                )
            if node >= 0:
                sparse.state[node << 6 | lane] = state
                if model.busy >> state & 1:
                    _enlist(model, chances, sparse, node << 6 | lane, np.int64(state), 0)


@helper
def _wipe(sparse: Sparse, recorder: Recorder, row: int, low: int, high: int) -> None:
    for lane in range(low, high):
        for entry in range(
            (row + lane) * recorder.state.entries, (row + lane + 1) * recorder.state.entries
        ):
            if recorder.state.placed_nodes[entry] >= 0:
                sparse.state[np.int64(recorder.state.placed_nodes[entry]) << 6 | lane] = 0
    for at in range(sparse.status[_LOGGED]):
        no_unroll()
        sparse.state[sparse.log_cell[at]] = recorder.state.base[sparse.log_cell[at] >> 6]


@helper
def _record(
    model: TransitionTable, sparse: Sparse, recorder: Recorder, row: int, low: int, high: int
) -> None:
    ends, going = sparse.lane_ends, 0
    for i in range(sparse.status[_BUSY]):
        going |= 1 << (sparse.busy[i] & 63)
    for lane in range(65):
        ends[lane] = 0
    for at in range(sparse.status[_LOGGED]):
        ends[(sparse.log_cell[at] & 63) + 1] += 1
    for lane in range(64):
        ends[lane + 1] += ends[lane]
    for at in range(sparse.status[_LOGGED]):
        sparse.order[ends[sparse.log_cell[at] & 63]] = at
        ends[sparse.log_cell[at] & 63] += 1
    for lane in range(low, high):
        recording.open_row(recorder, model, row + lane)
        for i in range(ends[lane - 1] if lane else 0, ends[lane]):
            at = sparse.order[i]
            time, node = float(sparse.log_step[at]), sparse.log_cell[at] >> 6
            recording.note(recorder, model, row + lane, time, node, sparse.log_state[at], -1)
        frozen = np.inf if going >> lane & 1 else recording.last_time(recorder)
        recording.close_row(recorder, model, row + lane, frozen)


@kernel
def run_words(
    model_arrays: TransitionTable,
    chance_arrays: Chances,
    inward_arrays: Inward,
    sparse_arrays: Sparse,
    recorder_arrays: Recorder,
    first: int,
    count: int,
    allowance: int,
) -> int:
    """Returns the number of replicates that it has run."""
    model, chances, inward = (
        pointers(model_arrays),
        pointers(chance_arrays),
        pointers(inward_arrays),
    )
    sparse, recorder, done = pointers(sparse_arrays), pointers(recorder_arrays), 0
    status, placed = sparse.status, max(recorder.state.num_busy + recorder.state.entries, 1)
    while done < count and status[CREDIT] >= 0 and not is_raised(sparse.cancel):
        low, step = first + done & 63, 0
        rows = min(64 - low, count - done, status[ROWS], sparse.most_rows, max(SPARE // placed, 1))
        status[CREDIT] += rows * allowance
        _begin(model, chances, sparse, recorder, done - low, low, low + rows)
        for branch in range(2 * COINS):
            sparse.word_keys[branch] = child(inward.roots[branch], first + done >> 6)
        crowded = False
        while status[_BUSY] and step < sparse.max_steps and status[CREDIT] >= 0:
            crowded = status[_LOGGED] > sparse.room
            if crowded or is_raised(sparse.cancel):
                break
            step += 1
            _step(model, chances, inward, sparse, first + done >> 6, step)
        whole = step == sparse.max_steps or status[_BUSY] == 0
        if whole:
            _record(model, sparse, recorder, done - low, low, low + rows)
        _wipe(sparse, recorder, done - low, low, low + rows)
        if crowded and rows == 1:  # Only a cycle makes so many moves. They suit lanes.
            status[CREDIT] = -1
        status[ROWS] = min(2 * status[ROWS], 64) if whole else max(rows // 4, 1)
        done += rows * whole
    return done
