"""The kernels of the lanes route for tables: begin a block, take steps, and count its tracks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.jit import helper, inline, kernel
from gpusw.engines.cpu.routes.table import block as layout
from gpusw.engines.cpu.routes.table.block import ACTIVE, END, FROZEN, LIVE, SICK, Block, has_lane
from gpusw.engines.cpu.routes.table.digits import set_arms
from gpusw.engines.cpu.routes.table.rounds import Arms
from gpusw.engines.cpu.routes.table.transitions import (
    Notes,
    count_waiting,
    log_move,
    mark,
    move_nodes,
)
from gpusw.engines.cpu.routes.table.transmission import spread, state_of
from gpusw.engines.cpu.shared.bits import lane_bit
from gpusw.engines.cpu.shared.counters import drain
from gpusw.engines.cpu.shared.lanes import count_bits
from gpusw.engines.cpu.shared.layout import TILE
from gpusw.engines.cpu.shared.simd import (
    LANES,
    WORDS,
    Pointer,
    any_set,
    is_raised,
    load,
    no_unroll,
    pointers,
    splat,
    store,
)
from gpusw.engines.starts import Placed
from gpusw.engines.table.flows import Flows
from gpusw.engines.table.laws import Chances, TransitionTable
from gpusw.engines.table.one_lane import Inward, switched
from gpusw.network.topology import Indices


class Doses(NamedTuple):
    each_step: int
    delay: int
    length: int
    queue: Pointer  # As in `Picked`.
    given: Pointer  # This step's, as lane, node and state.


@inline
def _set_state(block: Block, node: int, lane: int, before: int, after: int) -> None:
    cell = node * block.width + (lane >> 6)
    block.planes[cell + before * WORDS] ^= lane_bit(lane)
    block.planes[cell + after * WORDS] ^= lane_bit(lane)


@kernel
def begin(
    model_arrays: TransitionTable, flow_arrays: Flows, block_arrays: Block, placed: Placed
) -> None:
    """Gate 0 has the lanes that are in use."""
    model, flows, block = pointers(model_arrays), pointers(flow_arrays), pointers(block_arrays)
    for node in range(block.nodes):
        at = node * block.width
        for plane in range(at, at + block.width, WORDS):
            no_unroll()
            store(block.planes, plane, splat(0))
        store(block.planes, at + placed.base[node] * WORDS, load(block.gates, 0))
    for row in range(len(placed.nodes)):
        for entry in range(placed.nodes.shape[1]):
            node = placed.nodes[row, entry]
            if node >= 0:
                state = int(placed.states[row, entry])
                _set_state(block, node, row - block.status[layout.ROW], 0, state)
    for node in range(block.nodes):
        at = node * block.width
        mark(model, block, node)
        for state in range(model.states):
            for track in range(flows.tracks):
                no_unroll()
                if flows.track[track] >> model.shown[state] & 1:
                    plane = at + block.tracks_at + track * WORDS
                    lanes = load(block.planes, plane) | load(block.planes, at + state * WORDS)
                    store(block.planes, plane, lanes)


@helper
def _read(model: TransitionTable, block: Block, step: int) -> None:
    """Bring each lane's figures up to the end of this step."""
    lanes = block.lanes
    for lane in range(LANES):
        lanes[SICK + lane] = lanes[LIVE + lane] = 0
    for each in range(model.compartments):
        is_sick, is_live = -(model.infectious >> each & 1), -(model.live >> each & 1)
        for lane in range(LANES):
            count = block.counts[each * LANES + lane]
            block.peaks[each * LANES + lane] = max(block.peaks[each * LANES + lane], count)
            lanes[SICK + lane] += count & is_sick
            lanes[LIVE + lane] += count & is_live
    for lane in range(LANES):
        is_higher = lanes[SICK + lane] > lanes[layout.PEAK + lane]
        lanes[layout.PEAK_TIME + lane] = step if is_higher else lanes[layout.PEAK_TIME + lane]
        lanes[layout.PEAK + lane] = max(lanes[layout.PEAK + lane], lanes[SICK + lane])
        ends = (lanes[LIVE + lane] == 0) & (lanes[END + lane] < 0)
        lanes[END + lane] = step if ends else lanes[END + lane]
        lanes[ACTIVE + lane] &= lanes[LIVE + lane] > 0


@helper
def _switch(chances: Chances, block: Block) -> None:
    for lane in range(LANES):
        before = block.lanes[layout.PHASES + lane]
        block.lanes[layout.PHASES + lane] = after = switched(
            chances, before, block.counts, lane, LANES
        )
        for switch in range(chances.switches if before != after else 0):
            for gate in range(1 + 2 * switch, 3 + 2 * switch):
                flips = np.uint64((before ^ after) >> switch & 1) * lane_bit(lane)
                block.gates[gate * WORDS + (lane >> 6)] ^= flips


@helper
def _give_doses(model: TransitionTable, block: Block, doses: Doses) -> int:
    """Move each lane along its queue until this step's doses are used. Returns their number."""
    immune, total = model.compartments - 1, 0
    for lane in range(LANES):
        place, most = block.lanes[layout.QUEUED + lane], total + doses.each_step
        while block.lanes[ACTIVE + lane] and total < most and place < doses.length:
            entry = 2 * ((block.status[layout.ROW] + lane) * doses.length + place)
            node, other = doses.queue[entry], doses.queue[entry + 1]
            if node < 0:
                break
            place += 1
            state, second = state_of(block, node, lane), state_of(block, other, lane)
            if immune in (state, second):
                continue
            if model.shown[state]:
                node, state = other, second
            if not model.shown[state]:
                _set_state(block, node, lane, state, immune)
                at = 3 * total
                doses.given[at], doses.given[at + 1], doses.given[at + 2] = lane, node, state
                total += 1
        block.lanes[layout.QUEUED + lane] = place
    return total


@inline
def _shift(
    model: TransitionTable, block: Block, notes: Notes, group: int, old: int, new: int, count: int
) -> None:
    if notes.summary:
        row = block.status[layout.STEP] - notes.first - 1
        at = (row * block.groups + group) * model.compartments
        notes.total_changes[at + old] -= count
        notes.total_changes[at + new] += count


@helper
def _count_doses(
    model: TransitionTable, block: Block, doses: Doses, notes: Notes, given: int
) -> None:
    """Those of a lane in which nothing could move came after its end."""
    immune = model.compartments - 1
    for at in range(0, 3 * given, 3):
        lane, node = doses.given[at], doses.given[at + 1]
        if has_lane(block.stirring, 0, lane):
            block.counts[lane] -= 1
            block.counts[immune * LANES + lane] += 1
            block.ever[immune * LANES + lane] += 1
            _shift(model, block, notes, block.group[node], 0, immune, 1)
            if notes.logs:
                log_move(block, notes, lane, node, doses.given[at + 2], immune)


@helper
def _count_flows(model: TransitionTable, flows: Flows, block: Block, notes: Notes) -> None:
    for flow in range(flows.number):
        count_waiting(block, flow)
        drain(block.counters, flow, block.flow_lanes, 0)
        old, new = model.shown[flows.origin[flow]], model.shown[flows.target[flow]]
        total = 0
        for lane in range(0, LANES, WORDS):
            moved = load(block.flow_lanes, lane)
            store(
                block.counts,
                old * LANES + lane,
                load(block.counts, old * LANES + lane) + ~moved + 1,
            )
            store(block.counts, new * LANES + lane, load(block.counts, new * LANES + lane) + moved)
            store(block.ever, new * LANES + lane, load(block.ever, new * LANES + lane) + moved)
        for lane in range(LANES):
            total += block.flow_lanes[lane]
            block.flow_lanes[lane] = 0
        for group in range(block.groups):
            no_unroll()
            at = group * flows.number + flow
            _shift(
                model,
                block,
                notes,
                group,
                old,
                new,
                block.group_flows[at] if block.groups > 1 else total,
            )
            block.group_flows[at] = 0


@helper
def _freeze(block: Block, step: int) -> bool:
    """Returns whether a lane is still active."""
    active = 0
    for lane in range(LANES):
        no_unroll()
        if not has_lane(block.stirring, 0, lane) and block.lanes[FROZEN + lane] < 0:
            block.lanes[FROZEN + lane], block.lanes[ACTIVE + lane] = step - 1, 0
        active |= block.lanes[ACTIVE + lane]
    return active != 0


@kernel
def advance(
    model_arrays: TransitionTable,
    chance_arrays: Chances,
    flow_arrays: Flows,
    arm_arrays: Arms,
    inward_arrays: Inward,
    block_arrays: Block,
    dose_arrays: Doses,
    note_arrays: Notes,
) -> bool:
    """Take steps while the notes have room. Returns whether the block has ended."""
    model, chances, flows = pointers(model_arrays), pointers(chance_arrays), pointers(flow_arrays)
    block, doses, notes = pointers(block_arrays), pointers(dose_arrays), pointers(note_arrays)
    arms, status = pointers(arm_arrays), block.status
    for step in range(notes.first + 1, notes.first + notes.room + 1):
        if status[layout.LOGGED] > notes.log_most or is_raised(block.cancel):
            break
        _read(model, block, step - 1)
        if chances.switches:
            _switch(chances, block)
        status[layout.STEP] = step
        given = _give_doses(model, block, doses) if doses.each_step and step > doses.delay else 0
        store(block.stirring, 0, splat(0))
        set_arms(chances, arms, block, step)
        spread(model, chances, flows, arms, pointers(inward_arrays), block)
        move_nodes(model, chances, flows, arms, block, notes)
        goes_on = _freeze(block, step) or notes.summary or not model.settles
        _count_flows(model, flows, block, notes)
        if step > block.max_steps or not (goes_on and any_set(load(block.stirring, 0))):
            status[layout.STEP] = step - 1
            return True
        _count_doses(model, block, doses, notes, given)
        size = model.compartments * LANES
        for at in range(size * notes.curves):
            notes.counts[(step - notes.first - 1) * size + at] = block.counts[at]
    return False


@kernel
def count_track(
    block_arrays: Block,
    track: int,
    nodes: Indices,
    by_lane: NDArray[np.int64],
    by_node: NDArray[np.int64],
) -> None:
    """Add these nodes' visitors to each lane's count, and if there is room, to each node's."""
    block = pointers(block_arrays)
    for node in nodes:
        at = node * block.width + block.tracks_at + track * WORDS
        store(block.moved, block.waiting[0] * WORDS, load(block.planes, at))
        block.waiting[0] += 1
        if block.waiting[0] == TILE:
            count_waiting(block, 0)
        for word in range(WORDS if len(by_node) else 0):
            no_unroll()
            by_node[node] += count_bits(np.int64(block.planes[at + word]))
    count_waiting(block, 0)
    drain(block.counters, 0, block.flow_lanes, 0)
    for lane in range(LANES):
        by_lane[lane] += block.flow_lanes[lane]
        block.flow_lanes[lane] = 0
