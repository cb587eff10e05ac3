"""Any table in continuous time, event by event.

The heap has exactly one entry for each node in a busy state: its next event. A node's clock rings
at the sum of its spontaneous transitions' rates and those of all the tries that it could make. A
try at a neighbour in another state than the move's origin does nothing. Durations are drawn as a
node enters its state, and the shortest is `World.due`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._support import stream
from gpusw._support.jit import below, child, helper, inline, kernel
from gpusw._support.quantiles import look_up
from gpusw.engines.cpu.routes.table.heap import Heap, fill, heap_of, remove
from gpusw.engines.cpu.routes.table.recording_worker import RecordingWorker
from gpusw.engines.cpu.shared.simd import Pointer, is_raised, no_unroll, pointers
from gpusw.engines.cpu.shared.worker import ThreadContext
from gpusw.engines.plan import ANY_RUN, Lowered, Need
from gpusw.engines.table import recorder as recording
from gpusw.engines.table.laws import EventDriven, TransitionTable
from gpusw.engines.table.recorder import Recorder
from gpusw.network.topology import Indices
from gpusw.process.definition import Stream

_PATIENCE = 8  # Idle events for each busy node, after which to look whether anything can move.


class World(NamedTuple):
    start: Pointer
    neighbour: Pointer
    slot: Pointer
    rates: Pointer  # These three are a `BroadcastArray`.
    rate_at: Pointer
    stride: Pointer
    rising: Pointer  # Like `rates`, but by outgoing arc: the sum of its node's rates up to it.
    tables: Pointer
    table: Pointer
    acts: Pointer  # The contact transitions, in the order of their contacts; those of state s are
    act_start: Pointer  # ``acts[act_start[s]:act_start[s + 1]]``.
    scaling: Pointer  # By move: the open replicate's row of `ReplicateParameters.scalings`.
    rate: Pointer  # By node: that of its clock.
    due: Pointer
    due_move: Pointer
    cancel: Pointer


@inline
def _uniform(draw: np.uint64) -> float:
    return np.int64(draw >> 11) * 2.0**-53


@inline
def _rate(model: TransitionTable, world: World, move: int, node: int) -> float:
    """Of a contact transition, along all of the node's arcs."""
    at, low, high = world.rate_at[move], world.start[node], world.start[node + 1]
    if move >= model.contacts:
        return world.rates[at + world.stride[move] * node] * world.scaling[move]
    if world.stride[move] and high > low:
        return world.rising[at + high - 1] * world.scaling[move]
    return world.rates[at] * (high - low) * world.scaling[move]


@inline
def _next_event(world: World, node: int, now: float, draw: np.uint64) -> float:
    return min(now + look_up(world.tables, 0, draw) / world.rate[node], world.due[node])


@helper
def _wind(
    model: TransitionTable, world: World, node: int, state: int, now: float, draw: np.uint64
) -> float:
    """Set the clock of a node that has entered this state. Returns its next event."""
    rate, world.due[node] = 0.0, np.inf
    for move in range(model.own_start[state], model.own_start[state + 1]):
        no_unroll()
        rate += _rate(model, world, move, node)
        if world.table[move] >= 0:
            due = (
                now
                + look_up(world.tables, world.table[move], child(draw, move)) * world.scaling[move]
            )
            if due < world.due[node]:
                world.due[node], world.due_move[node] = due, move
    for act in range(world.act_start[state], world.act_start[state + 1]):
        no_unroll()
        rate += _rate(model, world, world.acts[act], node)
    world.rate[node] = rate
    return _next_event(world, node, now, draw)


@inline
def _move(model: TransitionTable, world: World, node: int, state: int, draw: np.uint64) -> int:
    """One of the node's moves, each in proportion to its rate."""
    goal, total, last = _uniform(draw) * world.rate[node], 0.0, -1
    own = model.own_start[state + 1] - model.own_start[state]
    for i in range(own + world.act_start[state + 1] - world.act_start[state]):
        no_unroll()
        move = (
            model.own_start[state] + i if i < own else world.acts[world.act_start[state] + i - own]
        )
        rate = _rate(model, world, move, node)
        total, last = total + rate, move if rate > 0 else last
        if goal < total:
            break
    return last


@inline
def _arc(world: World, move: int, node: int, draw: np.uint64) -> np.int64:
    """One of the node's arcs, each in proportion to its rate."""
    low, high = np.int64(world.start[node]), np.int64(world.start[node + 1])
    if not world.stride[move]:
        return low + below(draw, high - low)
    at = world.rate_at[move]
    goal = _uniform(draw) * world.rising[at + high - 1]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (low, middle) if goal < world.rising[at + middle - 1] else (middle, high)
    return low


@helper
def _can_move(model: TransitionTable, world: World, heap: Heap, size: int, states: Pointer) -> bool:
    for i in range(size):
        node = heap.who[i]
        state = states[node]
        for move in range(model.own_start[state], model.own_start[state + 1]):
            if world.table[move] >= 0 or _rate(model, world, move, node) > 0:
                return True
        for act in range(world.act_start[state], world.act_start[state + 1]):
            move = world.acts[act]
            for arc in range(world.start[node], world.start[node + 1]):
                rate = world.rates[world.rate_at[move] + world.stride[move] * world.slot[arc]]
                if (
                    rate * world.scaling[move] > 0
                    and states[world.neighbour[arc]] == model.origin[move]
                ):
                    return True
    return False


@helper
def _begin(
    model: TransitionTable, world: World, heap: Heap, recorder: Recorder, row: int, key: np.uint64
) -> int:
    size = 0
    for i in range(recorder.state.num_busy + recorder.state.entries):
        node = recording.starter(recorder, model, row, i)
        if node >= 0:
            time = _wind(
                model, world, node, np.int64(recorder.state.of_node[node]), 0.0, child(key, size)
            )
            fill(heap, size, size + 1, time, node)
            size += 1
    return size


@helper
def _run(
    model: TransitionTable, world: World, heap: Heap, recorder: Recorder, row: int, key: np.uint64
) -> float:
    """Returns the time from which nothing can move, or infinity."""
    draws = size = _begin(model, world, heap, recorder, row, key)
    idle, last = 0, min(recorder.limit, 1e300)
    while size > 0 and heap.when[0] <= last and not is_raised(world.cancel):
        now, node, draws = heap.when[0], np.int64(heap.who[0]), draws + 4
        state, by = np.int64(recorder.state.of_node[node]), -1
        draw = child(key, draws + 1)
        if now == world.due[node]:
            move = np.int64(world.due_move[node])
        else:
            move = _move(model, world, node, state, child(key, draws))
        if move < model.contacts:
            fill(heap, 0, size, _next_event(world, node, now, draw), node)
            arc = _arc(world, move, node, child(key, draws + 2))
            node, by, draw = np.int64(world.neighbour[arc]), int(node), child(key, draws + 3)
            state = np.int64(recorder.state.of_node[node])
            if state != model.origin[move]:
                idle += 1
                if idle % (_PATIENCE * size) == 0 and not _can_move(
                    model, world, heap, size, recorder.state.of_node
                ):
                    break
                continue
        idle, target = 0, model.target[move]
        recording.note(recorder, model, row, now, node, target, by)
        was_busy = model.busy >> state & 1
        if model.busy >> target & 1:
            hole, size = heap.where[node] if was_busy else size, size + 1 - was_busy
            fill(heap, hole, size, _wind(model, world, node, target, now, draw), node)
        elif was_busy:
            size = remove(heap, heap.where[node], size)
        if recording.is_settled(recorder, model, row):
            break
    return (
        np.inf
        if _can_move(model, world, heap, size, recorder.state.of_node)
        else recording.last_time(recorder)
    )


@kernel
def _run_all(
    model_arrays: TransitionTable,
    world_arrays: World,
    heap_arrays: Heap,
    recorder_arrays: Recorder,
    keys: NDArray[np.uint64],
    scalings: NDArray[np.float64],
) -> None:
    model, world, recorder = (
        pointers(model_arrays),
        pointers(world_arrays),
        pointers(recorder_arrays),
    )
    for row in range(len(keys)):
        for move in range(scalings.shape[1]):
            world.scaling[move] = scalings[row, move]
        recording.open_row(recorder, model, row)
        frozen = _run(model, world, pointers(heap_arrays), recorder, row, keys[row])
        recording.close_row(recorder, model, row, frozen)


@kernel
def _sum_rows(start: Indices, rising: NDArray[np.float64]) -> None:
    """Row by row, as one long sum would lose small rates."""
    for node in range(len(start) - 1):
        for arc in range(start[node] + 1, start[node + 1]):
            rising[arc] += rising[arc - 1]


def _world(plan: Lowered[EventDriven], cancel: Pointer) -> World:
    model, rates, arcs = plan.law.model, plan.law.rates, plan.topology.outgoing
    slots, rising = plan.topology.outgoing_slot, np.zeros_like(rates.values)
    for move in np.flatnonzero(rates.stride[: model.contacts]):
        own = rising[rates.at[move] :][: len(slots)]
        own[:] = rates.values[rates.at[move] + slots]
        _sum_rows(arcs.start, own)
    acts = np.argsort(model.contact[: model.contacts], kind="stable")
    return World(
        start=arcs.start,
        neighbour=arcs.neighbour,
        slot=slots,
        rates=rates.values,
        rate_at=rates.at,
        stride=rates.stride,
        rising=rising,
        tables=plan.law.tables,
        table=plan.law.table,
        acts=acts,
        act_start=np.searchsorted(model.contact[acts], np.arange(model.states + 1)),
        scaling=np.ones(len(model.origin)),
        rate=np.empty(plan.nodes),
        due=np.empty(plan.nodes),
        due_move=np.empty(plan.nodes, np.int32),
        cancel=cancel,
    )


class Events(RecordingWorker):
    name = "events"
    streams = Stream.EVENTS
    can = Need.EVENT_DRIVEN | Need.OWN_PARAMETERS | ANY_RUN

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        self.world = _world(self.plan, context.cancel)
        self.heap = heap_of(self.plan.nodes)

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return 50 * plan.nodes + 8 * (len(plan.law.rates.values) + plan.topology.num_edges)

    def simulate(self, recorder: Recorder, first: int, count: int) -> int:
        root = stream.draw_root(self.plan.seed, rng.Purpose.EVENTS)
        keys = stream.child(root, first + np.arange(count))
        _run_all(
            self.plan.law.model, self.world, self.heap, recorder, keys, self.scalings(first, count)
        )
        return count
