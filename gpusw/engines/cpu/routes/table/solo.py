"""Any table that is not restless, for small outbreaks: follow only the nodes that are busy.

The replicates of a word share their keys, and step together, so that vectors of coins fill up. A
cell is ``64 * node + lane``. `Solo.busy` has exactly the cells in a busy state. Moves go to a log,
which is sorted by lane and told to the ledger once the word has ended.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import advance, child, helper, inline, kernel, mix, offset
from gpusw.engines.cpu.routes.table.telling import Teller
from gpusw.engines.cpu.shared.lanes import bits, convert, filled, read
from gpusw.engines.cpu.shared.scouting import Scout
from gpusw.engines.cpu.shared.simd import (
    Pointer,
    is_raised,
    lazy_zeros,
    lowest_bit,
    no_unroll,
    pointers,
)
from gpusw.engines.cpu.shared.worker import Pace, Shift
from gpusw.engines.outlook import arcs_of_a_case
from gpusw.engines.plan import ANY_RECORD, COINS, INFECT, Need, Plan
from gpusw.engines.protocol import Outcome
from gpusw.engines.starts import Picked
from gpusw.engines.table import ledger as books
from gpusw.engines.table.laws import Chances, Scheme
from gpusw.engines.table.ledger import Ledger
from gpusw.engines.table.one_lane import (
    Inward,
    coin_step,
    inward_of,
    is_below,
    product,
    threshold,
    winner,
)

_DIGITS = 6  # Of a coin, which a vector draws. The few that it does not settle go on one by one.
_COINS = 1024  # At once, beyond those of one node.
_SPARE = 1 << 18  # Room for moves beyond those of one whole outbreak.
_CELL_COST = 3  # Of a busy cell in one step, in tries.
# Entries of `Solo.status`: the lengths of the lists, and what lasts from word to word.
_BUSY, _LOGGED, CREDIT, ROWS = range(4)
_RIVALS = 127  # In `Solo.after`: successes that lead to different states.


class Solo(NamedTuple):
    start: Pointer
    neighbour: Pointer
    slot: Pointer
    max_steps: int
    contacts: int  # The states that are one.
    move_of: Pointer  # [contact, origin], or -1.
    state: Pointer  # By cell. Between words, each has its node's base.
    after: Pointer  # By cell: 1 more than the state that it takes in this step, or 0.
    room: int
    busy: Pointer
    since: Pointer  # For each busy cell, the step in which it entered its state.
    log_cell: Pointer
    log_step: Pointer
    log_state: Pointer
    order: Pointer
    keys: Pointer  # [purpose, branch]
    first: Pointer  # For each coin: its two keys with the item's offset,
    second: Pointer
    cell: Pointer  # whom it concerns,
    bound: Pointer  # the threshold under which something happens,
    what: Pointer  # and the contact move, or -1 for own moves.
    lane_ends: Pointer
    status: Pointer
    cancel: Pointer


@inline
def _take(solo: Solo, cell: int, step: int, state: int) -> None:
    at = solo.status[_LOGGED]
    solo.log_cell[at], solo.log_step[at], solo.after[cell] = cell, step, state + 1
    solo.status[_LOGGED] += 1


@inline
def _add_coin(
    solo: Solo, i: int, purpose: int, item: int, cell: int, bound: int, what: int
) -> None:
    solo.first[i] = solo.keys[2 * purpose] + offset(item)
    solo.second[i] = solo.keys[2 * purpose + 1] + offset(item)
    solo.cell[i], solo.bound[i], solo.what[i] = cell, bound, what


@inline
def _own_target(scheme: Scheme, chances: Chances, solo: Solo, i: int, step: int) -> int:
    """Of a coin that is known to be below the sum of all its chances."""
    cell, total = solo.cell[i], 0.0
    move, last = scheme.own_start[solo.state[cell]], scheme.own_start[solo.state[cell] + 1] - 1
    while move < last:
        total += product(chances, chances.chance, step, move, 0, cell >> 6)
        if is_below(mix(solo.first[i]), mix(solo.second[i]), cell & 63, threshold(total)):
            break
        move += 1
    return scheme.target[move]


@helper
def _toss(scheme: Scheme, chances: Chances, solo: Solo, count: int, step: int) -> None:
    solo.status[CREDIT] -= count
    for low in range(0, count, 8):
        a, b = mix(read(solo.first, low, 8)), mix(read(solo.second, low, 8))
        lane = convert(read(solo.cell, low, 8) & 63, np.uint64)
        number = filled(a, 0)
        for _ in range(_DIGITS):
            number = number + number + ((a + b) >> lane & 1)
            a, b = advance(a, b)
        ours, theirs = (
            convert(number, np.int64),
            read(solo.bound, low, 8) >> stream.LEVELS - _DIGITS,
        )
        sure = bits(ours < theirs)
        chosen = (sure | bits(ours == theirs)) & (1 << min(count - low, 8)) - 1
        while chosen:
            place, chosen = lowest_bit(chosen), chosen & chosen - 1
            i = low + place
            cell, first, second = solo.cell[i], solo.first[i], solo.second[i]
            if not (
                sure >> place & 1 or is_below(mix(first), mix(second), cell & 63, solo.bound[i])
            ):
                continue
            if solo.what[i] < 0:
                if not solo.after[cell]:
                    _take(solo, cell, step, _own_target(scheme, chances, solo, i, step))
            elif not solo.after[cell]:
                _take(solo, cell, step, scheme.target[solo.what[i]])
            elif solo.after[cell] != scheme.target[solo.what[i]] + 1:
                solo.after[cell] = _RIVALS


@helper
def _contact_moves(scheme: Scheme, chances: Chances, solo: Solo, step: int) -> None:
    count = 0
    for i in range(solo.status[_BUSY]):
        cell = solo.busy[i]
        state = np.int64(solo.state[cell])
        if not solo.contacts >> state & 1:
            continue
        for arc in range(np.int64(solo.start[cell >> 6]), solo.start[(cell >> 6) + 1]):
            no_unroll()
            head, slot = np.int64(solo.neighbour[arc]) << 6 | cell & 63, np.int64(solo.slot[arc])
            move = solo.move_of[state * scheme.states + solo.state[head]]
            bound = threshold(product(chances, chances.chance, step, max(move, 0), 0, slot))
            _add_coin(solo, count, INFECT, slot >> 1, head, bound, move)
            count += move >= 0
        if count >= _COINS:
            _toss(scheme, chances, solo, count, step)
            count = 0
    _toss(scheme, chances, solo, count, step)


@helper
def _own_moves(scheme: Scheme, chances: Chances, solo: Solo, step: int) -> None:
    count = 0
    for i in range(solo.status[_BUSY]):
        cell, total = solo.busy[i], 0.0
        state = solo.state[cell]
        for move in range(scheme.own_start[state], scheme.own_start[state + 1]):
            no_unroll()
            total += product(chances, chances.chance, step, move, 0, cell >> 6)
        _add_coin(solo, count, chances.purpose[state], cell >> 6, cell, threshold(total), -1)
        count += (chances.period[state] == 0) | (solo.since[i] + chances.period[state] == step)
        if count == _COINS:
            _toss(scheme, chances, solo, count, step)
            count = 0
    _toss(scheme, chances, solo, count, step)


@helper
def _step(
    scheme: Scheme, chances: Chances, inward: Inward, solo: Solo, word: int, step: int
) -> None:
    for branch in range(2 * COINS):
        keyed_by = coin_step(chances, step, 0) if branch < 2 else step
        solo.keys[branch] = child(child(inward.roots[branch], word), keyed_by)
    low = solo.status[_LOGGED]
    _contact_moves(scheme, chances, solo, step)
    for at in range(low, solo.status[_LOGGED]):
        cell = solo.log_cell[at]
        if solo.after[cell] == _RIVALS:
            node, lane, state = cell >> 6, cell & 63, np.int64(solo.state[cell])
            for arc in range(inward.start[node], inward.start[node + 1]):
                no_unroll()
                other = np.int64(inward.neighbour[arc]) << 6 | lane
                inward.around[arc - inward.start[node]] = solo.state[other]
            move = winner(scheme, chances, inward, 64 * word + lane, step, node, state, 0)[1]
            solo.after[cell] = scheme.target[move] + 1
    _own_moves(scheme, chances, solo, step)
    kept = 0
    for i in range(solo.status[_BUSY]):
        no_unroll()
        solo.busy[kept], solo.since[kept] = solo.busy[i], solo.since[i]
        kept += solo.after[solo.busy[kept]] == 0
    for at in range(low, solo.status[_LOGGED]):
        no_unroll()
        cell = solo.log_cell[at]
        solo.state[cell] = solo.log_state[at] = state = solo.after[cell] - 1
        solo.after[cell], solo.busy[kept], solo.since[kept] = 0, cell, step
        kept += scheme.busy >> state & 1
    solo.status[CREDIT] -= _CELL_COST * (solo.status[_BUSY] + 16)
    solo.status[_BUSY] = kept


@helper
def _place(
    scheme: Scheme, solo: Solo, ledger: Ledger, row: int, low: int, high: int, wipe: bool
) -> None:
    """Lane 0 is this row. With `wipe`, put all cells back to their base instead."""
    busy = 0
    for lane in range(low, high):
        for i in range(ledger.num_busy):
            no_unroll()
            solo.busy[busy], solo.since[busy] = ledger.busy[i] << 6 | lane, 0
            busy += 1
        for entry in range((row + lane) * ledger.entries, (row + lane + 1) * ledger.entries):
            cell = np.int64(ledger.placed_nodes[entry]) << 6 | lane
            if cell >= 0:
                solo.state[cell] = state = ledger.placed_states[entry] * (not wipe)
                solo.busy[busy], solo.since[busy] = cell, 0
                busy += scheme.busy >> state & 1
    for at in range(solo.status[_LOGGED]):
        no_unroll()
        solo.state[solo.log_cell[at]] = ledger.base[solo.log_cell[at] >> 6]
    solo.status[_BUSY], solo.status[_LOGGED] = busy, 0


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
        books.open_row(ledger, scheme, row + lane)
        for i in range(ends[lane - 1] if lane else 0, ends[lane]):
            at = solo.order[i]
            time, node = float(solo.log_step[at]), solo.log_cell[at] >> 6
            books.note(ledger, scheme, row + lane, time, node, solo.log_state[at], -1)
        frozen = np.inf if going >> lane & 1 else books.last_time(ledger)
        books.close_row(ledger, scheme, row + lane, frozen)


@kernel
def _run_words(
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
        rows = min(64 - low, count - done, status[ROWS], max(_SPARE // placed, 1))
        status[CREDIT] += rows * allowance
        _place(scheme, solo, ledger, done - low, low, low + rows, False)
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
        _place(scheme, solo, ledger, done - low, low, low + rows, True)
        if crowded and rows == 1:  # Only a cycle makes so many moves. They suit lanes.
            status[CREDIT] = -1
        status[ROWS] = min(2 * status[ROWS], 64) if whole else max(rows // 4, 1)
        done += rows * whole
    return done


class TableSolo(Teller, Scout):
    name = "table solo"
    can = Need.MOVES | ANY_RECORD

    def __init__(self, shift: Shift) -> None:
        super().__init__(shift)
        plan, scheme, n = self.plan, self.plan.law.scheme, self.plan.nodes
        self.case_cost = plan.law.mean_steps * (0.4 * arcs_of_a_case(plan.topology) + _CELL_COST)
        self.inward = inward_of(plan)
        contacts = np.arange(scheme.contacts)
        move_of = np.full((scheme.states, scheme.states), -1)
        move_of[scheme.contact[contacts], scheme.origin[contacts]] = contacts
        room = n * scheme.states + _SPARE
        cells, coins = 64 * n + 1, _COINS + int(plan.topology.degrees.max(initial=0)) + 8
        self.solo = Solo(
            start=plan.topology.outgoing.start,
            neighbour=plan.topology.outgoing.neighbour,
            slot=plan.topology.outgoing_slot,
            max_steps=plan.law.max_steps,
            contacts=sum({1 << int(state) for state in scheme.contact[contacts]}),
            move_of=move_of,
            state=lazy_zeros(cells, np.int8),
            after=lazy_zeros(cells, np.int8),
            room=room,
            busy=lazy_zeros(cells, np.int64),
            since=lazy_zeros(cells, np.int64),
            log_cell=lazy_zeros(room + cells, np.int64),
            log_step=lazy_zeros(room + cells, np.int32),
            log_state=lazy_zeros(room + cells, np.int8),
            order=lazy_zeros(room + cells, np.int64),
            keys=np.zeros(2 * COINS, np.uint64),
            first=np.zeros(coins, np.uint64),
            second=np.zeros(coins, np.uint64),
            cell=np.zeros(coins, np.int64),
            bound=np.zeros(coins, np.int64),
            what=np.zeros(coins, np.int64),
            lane_ends=np.zeros(65, np.int64),
            status=np.zeros(ROWS + 1, np.int64),
            cancel=shift.cancel,
        )
        self.solo.status[ROWS] = 8
        self.is_based = False

    @classmethod
    def serves(cls, plan: Plan) -> bool:
        return super().serves(plan) and not plan.law.chances.switches

    @classmethod
    def footprint(cls, plan: Plan) -> int:
        return (160 + 21 * plan.law.scheme.states) * plan.nodes + 8 * plan.topology.num_edges

    @classmethod
    def pace(cls, plan: Plan) -> Pace:
        return Pace(grain=64, first=1, most=super().pace(plan).most // 64)

    def tell(self, ledger: Ledger, first: int, count: int) -> int:
        law, solo = self.plan.law, self.solo
        if not self.is_based:
            listed, self.is_based = np.flatnonzero(ledger.base), True
            solo.state[:-1].reshape(-1, 64)[listed] = ledger.base[listed, None]
        solo.status[CREDIT] = self.credit
        return _run_words(
            law.scheme, law.chances, self.inward, solo, ledger, first, count, self.allowance
        )

    def run(self, first: int, picked: Picked) -> Outcome | None:
        outcome = super().run(first, picked)
        self.credit = int(self.solo.status[CREDIT])
        return outcome
