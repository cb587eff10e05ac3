"""Any table in continuous time, event by event.

The heap has exactly one entry for each node in a busy state: its next event. A try at a neighbour
in another state than the move's origin does nothing. When a schedule or a switch changes the rates,
all clocks start again, which changes no law, as they have no memory.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stream
from gpusw._support.jit import child, helper, inline, kernel
from gpusw.engines.cpu.routes.table import event_clocks as clocks
from gpusw.engines.cpu.routes.table.event_clocks import World
from gpusw.engines.cpu.routes.table.heap import Heap, fill, heap_of, remove
from gpusw.engines.cpu.routes.table.recording_worker import RecordingWorker
from gpusw.engines.cpu.shared.simd import Pointer, is_raised, pointers
from gpusw.engines.cpu.shared.worker import ThreadContext
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import ANY_RUN, RECORDER_OUTPUTS, Lowered, Need, Output
from gpusw.engines.starts import Picked
from gpusw.engines.table import doses, variates
from gpusw.engines.table import recorder as recording
from gpusw.engines.table.doses import Campaigns
from gpusw.engines.table.laws import TransitionTable
from gpusw.engines.table.one_lane import switched
from gpusw.engines.table.recorder import Recorder
from gpusw.process.definition import Stream
from gpusw.rng import Purpose

_PATIENCE = 8  # Idle events for each busy node, after which to look whether anything can move.


class Population(NamedTuple):
    """The nodes of the open replicate, beyond what its recorder knows."""

    heap: Heap
    counts: Pointer  # By compartment.
    prospect: Pointer  # As `World.level`, with the highest that each schedule has yet to reach.
    campaigns: Campaigns
    marks: Pointer
    immune: Pointer  # Room for those who turn so at one time.


@inline
def _leak(world: World, people: Population, row: int, move: int, node: int) -> float:
    if not (people.campaigns.number and world.infects[move]):
        return 1.0
    return doses.leak(people.campaigns, row, people.marks[node], node)


@helper
def _can_move(
    model: TransitionTable, world: World, people: Population, row: int, size: int, states: Pointer
) -> bool:
    ages = world.factors.age_prospect
    for i in range(size):
        node = people.heap.who[i]
        state = states[node]
        if world.due[node] < np.inf:
            return True
        for move in range(model.own_start[state], model.own_start[state + 1]):
            rate = world.rates[world.rate_at[move] + world.stride[move] * node]
            if rate * people.prospect[move] * clocks.by_age(world, ages, move, node) > 0:
                return True
        for act in range(world.act_start[state], world.act_start[state + 1]):
            move = world.acts[act]
            shared = people.prospect[move] * clocks.by_age(world, ages, move, node)
            for arc in range(world.start[node], world.start[node + 1]):
                head = world.neighbour[arc]
                rate = world.rates[world.rate_at[move] + world.stride[move] * world.slot[arc]]
                is_at_risk = states[head] == model.origin[move]
                if is_at_risk and rate * shared * _leak(world, people, row, move, head) > 0:
                    return True
        for place in range(world.timed.size[node]):
            move, arc = clocks.move_and_arc(
                world, node, state, clocks.arcs_of(world, node).who[place]
            )
            head = world.neighbour[arc]
            if states[head] == model.origin[move] and _leak(world, people, row, move, head) > 0:
                return True
    return False


@inline
def _set_levels(world: World, people: Population, piece: int, phases: int) -> None:
    clocks.set_levels(world, world.level, world.factors.by_time, piece, phases)
    clocks.set_levels(world, people.prospect, world.factors.time_prospect, piece, phases)


@helper
def _begin(
    model: TransitionTable,
    world: World,
    people: Population,
    recorder: Recorder,
    row: int,
    key: np.uint64,
) -> int:
    size, state = 0, recorder.state
    for each in range(model.compartments):
        people.counts[each] = state.base_counts[each]
    for entry in range(row * state.entries, (row + 1) * state.entries):
        if state.placed_nodes[entry] >= 0:
            people.counts[0] -= 1
            people.counts[model.shown[state.placed_states[entry]]] += 1
    _set_levels(world, people, 0, 0)
    for i in range(state.num_busy + state.entries):
        node = recording.starter(recorder, model, row, i)
        if node >= 0:
            time = clocks.wind(
                model, world, node, np.int64(state.of_node[node]), 0.0, child(key, size)
            )
            fill(people.heap, size, size + 1, time, node)
            size += 1
    return size


@helper
def _wind_all_again(
    model: TransitionTable,
    world: World,
    heap: Heap,
    size: int,
    states: Pointer,
    now: float,
    key: np.uint64,
) -> None:
    for i in range(size):
        node = int(heap.who[i])
        clocks.set_rate(model, world, node, np.int64(states[node]))
        fill(heap, i, i + 1, clocks.next_event(world, node, now, child(key, node)), node)


@inline
def _move(
    model: TransitionTable,
    world: World,
    people: Population,
    recorder: Recorder,
    row: int,
    size: int,
    now: float,
    node: int,
    target: int,
    by: int,
    draw: np.uint64,
) -> int:
    """Returns the heap's new size."""
    heap, state = people.heap, recorder.state.of_node[node]
    people.counts[model.shown[state]] -= 1
    people.counts[model.shown[target]] += 1
    recording.note(recorder, model, row, now, node, target, by)
    was_busy = model.busy >> state & 1
    if model.busy >> target & 1:
        hole, size = heap.where[node] if was_busy else size, size + 1 - was_busy
        fill(heap, hole, size, clocks.wind(model, world, node, target, now, draw), node)
        return size
    return remove(heap, heap.where[node], size) if was_busy else size


@helper
def _dose(
    model: TransitionTable,
    world: World,
    people: Population,
    recorder: Recorder,
    row: int,
    size: int,
    now: float,
) -> int:
    """Those of the step that begins now. Returns the heap's new size."""
    campaigns, states, immune = people.campaigns, recorder.state.of_node, model.compartments - 1
    step, marks = int(now) + 1, people.marks
    for each in range(campaigns.number):
        doses.give_doses(campaigns, row, each, step, states, model.shown, immune, marks)
        listed, draw = people.immune, np.uint64(0)  # The immune have no clock to draw for.
        for i in range(doses.act(campaigns, row, each, step, states, model.shown, marks, listed)):
            size = _move(
                model, world, people, recorder, row, size, now, listed[i], immune, -1, draw
            )
    return size


@helper
def _ring_alarm(
    model: TransitionTable,
    world: World,
    people: Population,
    row: int,
    node: int,
    state: int,
    draw: np.uint64,
) -> tuple[int, int]:
    """Returns the move and the arc of a transmission, or -1 twice."""
    move = arc = -1
    if world.alarm[node] == clocks.next_change(world, node, state):
        world.piece[node] += 1
        clocks.set_rate(model, world, node, state)
    else:
        entry = clocks.take_transmission(world, node)
        move, arc = clocks.move_and_arc(world, node, state, entry)
        leak = _leak(world, people, row, move, world.neighbour[arc])
        at = world.timed.width * np.int64(world.start[node]) + entry
        if clocks.uniform(draw) * world.timed.leak[at] >= leak:  # A vaccine has acted since.
            clocks.draw_transmission(world, node, state, entry, leak, child(draw, 0))
            move = arc = -1
    clocks.set_alarm(world, node, state)
    return move, arc


@inline
def _passes(
    world: World, people: Population, row: int, move: int, tail: int, head: int, draw: np.uint64
) -> bool:
    """A try's rate is that for the most susceptible neighbour, with no campaign."""
    share = _leak(world, people, row, move, head)
    if world.traits.takes and world.infects[move]:
        takes = variates.trait(world.traits, world.trait_key[0], variates.TAKES, head)
        share *= takes / world.takes[tail]
    return share == 1 or clocks.uniform(child(draw, 0)) < share


@helper
def _run(
    model: TransitionTable,
    world: World,
    people: Population,
    recorder: Recorder,
    row: int,
    key: np.uint64,
) -> float:
    """Returns the time from which nothing can move, or infinity."""
    heap, states, factors = people.heap, recorder.state.of_node, world.factors
    draws = size = _begin(model, world, people, recorder, row, key)
    idle = piece = phases = 0
    now, last = 0.0, min(recorder.limit, 1e300)
    dose_time = doses.next_step(people.campaigns, row, 0) - 1
    while size > 0 and not is_raised(world.cancel):
        soonest, turned = min(heap.when[0], factors.changes[piece], dose_time), phases
        if factors.switches and soonest > now:  # All moves of this moment are in.
            turned = switched(factors, phases, people.counts, 0, 1)
        if turned == phases and soonest > last:
            break
        now, draws = soonest if turned == phases else now, draws + 4
        if turned != phases or now == factors.changes[piece]:
            piece, phases = piece + int(turned == phases), turned
            _set_levels(world, people, piece, phases)
            _wind_all_again(model, world, heap, size, states, now, child(key, draws))
            continue
        if now == dose_time:
            dose_time, draws = np.inf, draws - 4  # So that doses that do nothing change nothing.
            if recording.is_live(recorder) and _can_move(model, world, people, row, size, states):
                size = _dose(model, world, people, recorder, row, size, now)
                dose_time = doses.next_step(people.campaigns, row, int(now) + 1) - 1
            continue
        node, by, draw = np.int64(heap.who[0]), -1, child(key, draws + 1)
        state, target = np.int64(states[node]), np.int64(world.due_target[node])
        if now != world.due[node]:
            if not world.is_plain and now == world.alarm[node]:
                move, arc = _ring_alarm(model, world, people, row, node, state, child(key, draws))
            else:
                move, arc = clocks.pick_move(model, world, node, state, child(key, draws)), -1
                if move < model.contacts:
                    pick = child(key, draws + 2)
                    arc = clocks.pick_arc(world, move, node, pick)
                    is_kept = _passes(world, people, row, move, node, world.neighbour[arc], pick)
                    move = move if is_kept else -1
            if move < model.contacts:
                fill(heap, 0, size, clocks.next_event(world, node, now, draw), node)
                if move < 0 or states[world.neighbour[arc]] != model.origin[move]:
                    idle += 1
                    is_time_to_look = idle % (_PATIENCE * size) == 0
                    if is_time_to_look and not _can_move(model, world, people, row, size, states):
                        break
                    continue
                node, by, draw = np.int64(world.neighbour[arc]), int(node), child(key, draws + 3)
            target = model.target[move]
        idle, size = (
            0,
            _move(model, world, people, recorder, row, size, now, node, target, by, draw),
        )
        if recording.is_settled(recorder, model, row):
            break
    can_move = _can_move(model, world, people, row, size, states)
    return np.inf if can_move else recording.last_time(recorder)


@kernel
def _run_all(
    model_arrays: TransitionTable,
    world_arrays: World,
    people_arrays: Population,
    recorder_arrays: Recorder,
    keys: NDArray[np.uint64],
    scalings: NDArray[np.float64],
) -> None:
    model, world = pointers(model_arrays), pointers(world_arrays)
    people, recorder = pointers(people_arrays), pointers(recorder_arrays)
    for row in range(len(keys)):
        for column in range(scalings.shape[1]):
            world.scaling[column] = scalings[row, column]
        world.trait_key[0] = keys[row, 1]
        recording.open_row(recorder, model, row)
        frozen = _run(model, world, people, recorder, row, keys[row, 0])
        recording.close_row(recorder, model, row, frozen)
        doses.clear_marks(people.campaigns, row, people.marks)


class Events(RecordingWorker):
    name = "events"
    streams = Stream.EVENTS
    can = Need.EVENT_DRIVEN | Need.OWN_PARAMETERS | ANY_RUN
    fills = RECORDER_OUTPUTS | Output.DOSES

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        self.world = clocks.world_of(self.plan, context.cancel)
        self.heap, self.marks = heap_of(self.plan.nodes), np.zeros(self.plan.nodes, np.uint32)

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        timed = 64 * int((plan.law.arc_waits.kind == variates.WEIGHTED_TIME).sum())
        by_edge = (8 + timed) * plan.topology.num_edges
        return 100 * plan.nodes + 8 * len(plan.law.rates.values) + by_edge

    def simulate(self, recorder: Recorder, first: int, count: int) -> int:
        model = self.plan.law.model
        roots = stream.draw_root(self.plan.seed, [Purpose.EVENTS, Purpose.TRAITS])
        self.people = Population(
            heap=self.heap,
            counts=np.empty(model.compartments, np.int64),
            prospect=np.empty(len(model.origin)),
            campaigns=doses.campaigns_of(self.plan, first, self.queues),
            marks=self.marks,
            immune=np.empty(self.plan.nodes + 1, np.int64),
        )
        keys = stream.child(roots, first + np.arange(count)[:, None])
        _run_all(model, self.world, self.people, recorder, keys, self.scalings(first, count))
        return count

    def found(self) -> dict[str, Any]:
        progress = self.people.campaigns.progress
        return {"queued": progress[:, :, doses.PLACE], "doses": progress[:, :, doses.GIVEN]}

    def run(self, first: int, picked: Picked) -> Outcome | None:
        self.queues = picked.queue
        return super().run(first, picked)
