"""`DiscreteTime` with each replicate's own chances, by geometric skips between successes.

A coin for each try would cost too much where no two replicates share a threshold. So a contact
move skips from success to success along the arcs of all its contacts, at its highest chance, and a
second draw thins those on arcs with a lower one. A replicate's draws are numbered as they are made.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stream
from gpusw._support.jit import below, child, helper, inline, kernel
from gpusw._support.waits import exponential
from gpusw.engines.cpu.routes.table.recording_worker import RecordingWorker
from gpusw.engines.cpu.shared.simd import Pointer, is_raised, no_unroll, pointers
from gpusw.engines.cpu.shared.worker import ThreadContext
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import ANY_RUN, CERTAIN, Lowered, Need
from gpusw.engines.starts import Picked
from gpusw.engines.table import recorder as recording
from gpusw.engines.table.laws import BroadcastArray, Chances, Floats, TransitionTable
from gpusw.engines.table.one_lane import product, switched, threshold
from gpusw.engines.table.recorder import Recorder
from gpusw.network.topology import Indices
from gpusw.process.definition import Stream
from gpusw.rng import Purpose

# `Walk.status`: the draws made, the lengths of the lists, and the step with its switches' phases.
_DRAWN, _BUSY, _MOVED, _DOSED, _STEP, _PHASES, _STATUSES = range(7)
_FAR = 2.0**40  # More arcs than any network has.


class Walk(NamedTuple):
    start: Pointer  # The outgoing arcs.
    neighbour: Pointer
    slot: Pointer
    highest: Pointer  # By contact transition: the slot with its highest factor.
    max_steps: int
    doses: int
    delay: int
    key: Pointer  # These two are of the open replicate.
    scaling: Pointer
    busy: Pointer  # Has each node in a busy state, and may have some that have left theirs.
    is_listed: Pointer
    since: Pointer  # By node: the step in which it entered its state.
    moved: Pointer  # The nodes that move in this step; first those that get a dose.
    successes: Pointer  # By node: above 0 once it is among them.
    after: Pointer
    by: Pointer
    status: Pointer
    cancel: Pointer


@inline
def _draw(walk: Walk) -> np.uint64:
    walk.status[_DRAWN] += 1
    return child(walk.key[0], walk.status[_DRAWN])


@inline
def _number(walk: Walk) -> np.int64:
    """Uniform, below `CERTAIN`."""
    return np.int64(_draw(walk) >> 32)


@inline
def _phase(chances: Chances, walk: Walk, move: int) -> int:
    return walk.status[_PHASES] >> chances.switch[move] & 1 if chances.switch[move] >= 0 else 0


@inline
def _chance(chances: Chances, table: Pointer, walk: Walk, move: int, item: int) -> float:
    step, phase = walk.status[_STEP], _phase(chances, walk, move)
    return product(chances, table, step, move, phase, item) * walk.scaling[move]


@inline
def _succeed(walk: Walk, node: int, state: int, by: int) -> None:
    """The k-th success takes over with chance 1 / k, so all are equally likely."""
    walk.moved[walk.status[_MOVED]] = node
    walk.status[_MOVED] += walk.successes[node] == 0
    walk.successes[node] += 1
    if walk.successes[node] == 1 or below(_draw(walk), walk.successes[node]) == 0:
        walk.after[node], walk.by[node] = state, by


@inline
def _skip(walk: Walk, scale: float) -> int:
    return int(min(exponential(_number(walk)) * scale, _FAR))


@helper
def _contact_move(
    model: TransitionTable, chances: Chances, walk: Walk, states: Pointer, move: int
) -> None:
    top = threshold(_chance(chances, chances.chance, walk, move, walk.highest[move]))
    if top == 0:
        return
    scale = 0.0 if top == CERTAIN else 1 / exponential(top - 0.5)
    skip = _skip(walk, scale)
    for i in range(walk.status[_BUSY]):
        no_unroll()
        node = walk.busy[i]
        if states[node] != model.contact[move]:
            continue
        arc, stop = walk.start[node] + skip, walk.start[node + 1]
        while arc < stop:
            head = walk.neighbour[arc]
            if states[head] == model.origin[move] and (
                not chances.stride[move]
                or below(_draw(walk), top - (top == CERTAIN))
                < threshold(_chance(chances, chances.chance, walk, move, walk.slot[arc]))
            ):
                _succeed(walk, head, model.target[move], node)
            arc += 1 + _skip(walk, scale)
        skip = arc - stop


@helper
def _spontaneous(model: TransitionTable, chances: Chances, walk: Walk, states: Pointer) -> None:
    for i in range(walk.status[_BUSY]):
        no_unroll()
        node = walk.busy[i]
        state = states[node]
        if walk.successes[node]:
            continue
        first, number, total = model.own_start[state], _number(walk), 0.0
        if chances.period[state]:
            if walk.status[_STEP] - walk.since[node] == chances.period[state]:
                _succeed(walk, node, model.target[first], -1)
            continue
        for move in range(first, model.own_start[state + 1]):
            no_unroll()
            total += _chance(chances, chances.chance, walk, move, node)
            if number < threshold(total):
                _succeed(walk, node, model.target[move], -1)
                break


@helper
def _can_move(model: TransitionTable, chances: Chances, walk: Walk, states: Pointer) -> bool:
    for i in range(walk.status[_BUSY]):
        node = walk.busy[i]
        state, total = states[node], 0.0
        for move in range(model.own_start[state], model.own_start[state + 1]):
            total += _chance(chances, chances.prospect, walk, move, node)
        if threshold(total):
            return True
        for move in range(model.contacts):
            for arc in range(
                walk.start[node], walk.start[node + 1] * (model.contact[move] == state)
            ):
                if states[walk.neighbour[arc]] == model.origin[move] and threshold(
                    _chance(chances, chances.prospect, walk, move, walk.slot[arc])
                ):
                    return True
    return False


@helper
def _dose(model: TransitionTable, walk: Walk, states: Pointer, queue: Indices, place: int) -> int:
    """Makes them immune for this step's tries, and returns the new place in the queue.

    Until the step is recorded, `Walk.since` holds the states that they had.
    """
    immune = model.compartments - 1
    while walk.status[_DOSED] < walk.doses and place < len(queue):
        a, b = queue[place, 0], queue[place, 1]
        if a < 0:
            return len(queue)
        node, place = a if model.shown[states[a]] == 0 else b, place + 1
        if states[a] != immune and states[b] != immune and model.shown[states[node]] == 0:
            _succeed(walk, node, immune, -1)
            walk.since[node], states[node] = states[node], immune
            walk.status[_DOSED] += 1
    return place


@inline
def _enlist(walk: Walk, node: int) -> None:
    walk.busy[walk.status[_BUSY]] = node
    walk.status[_BUSY] += 1 - walk.is_listed[node]
    walk.is_listed[node], walk.since[node] = 1, walk.status[_STEP]


@helper
def _record_step(
    model: TransitionTable, walk: Walk, recorder: Recorder, row: int, counts: bool
) -> None:
    status, kept = walk.status, 0
    for i in range(status[_DOSED]):
        recorder.state.of_node[walk.moved[i]] = walk.since[walk.moved[i]]
    for i in range(status[_MOVED]):
        no_unroll()
        node = walk.moved[i]
        walk.successes[node] = 0
        if counts:
            time = float(status[_STEP])
            recording.note(recorder, model, row, time, node, walk.after[node], walk.by[node])
            _enlist(walk, node)
    for i in range(status[_BUSY]):
        no_unroll()
        node = walk.busy[i]
        walk.busy[kept], walk.is_listed[node] = node, model.busy >> recorder.state.of_node[node] & 1
        kept += walk.is_listed[node]
    status[_BUSY], status[_MOVED], status[_DOSED] = kept, 0, 0


@helper
def _run(
    model: TransitionTable,
    chances: Chances,
    walk: Walk,
    recorder: Recorder,
    row: int,
    queue: Indices,
) -> tuple[float, int]:
    """The step from which nothing can move, or infinity; and the place reached in the queue."""
    status, place, counts = walk.status, 0, recording.tallies_at(recorder, model, row)
    for i in range(recorder.state.num_busy + recorder.state.entries):
        node = recording.starter(recorder, model, row, i)
        if node >= 0:
            _enlist(walk, node)
    while not is_raised(walk.cancel):
        status[_STEP] += 1
        status[_PHASES] = switched(chances, status[_PHASES], recorder.out.tallies, counts, 1)
        is_cut = status[_STEP] > walk.max_steps
        if status[_STEP] > walk.delay and recording.is_live(recorder):
            place = _dose(model, walk, recorder.state.of_node, queue, place)
        if not is_cut:
            for move in range(model.contacts):
                _contact_move(model, chances, walk, recorder.state.of_node, move)
            _spontaneous(model, chances, walk, recorder.state.of_node)
        stirs = status[_MOVED] > status[_DOSED] or _can_move(
            model, chances, walk, recorder.state.of_node
        )
        _record_step(model, walk, recorder, row, stirs and not is_cut)
        if not stirs:
            return status[_STEP] - 1.0, place
        if is_cut or recording.is_settled(recorder, model, row):
            break
    return np.inf if status[_STEP] > walk.max_steps else float(status[_STEP]), place


@kernel
def _run_all(
    model_arrays: TransitionTable,
    chance_arrays: Chances,
    walk_arrays: Walk,
    recorder_arrays: Recorder,
    keys: NDArray[np.uint64],
    scalings: Floats,
    queues: Indices,
    queued: NDArray[np.int64],
) -> None:
    model, chances = pointers(model_arrays), pointers(chance_arrays)
    walk, recorder = pointers(walk_arrays), pointers(recorder_arrays)
    for row in range(len(keys)):
        walk.key[0] = keys[row]
        for move in range(chances.moves):
            walk.scaling[move] = scalings[row, move]
        recording.open_row(recorder, model, row)
        frozen, queued[row] = _run(model, chances, walk, recorder, row, queues[row])
        recording.close_row(recorder, model, row, frozen)
        for i in range(walk.status[_BUSY]):
            walk.is_listed[walk.busy[i]] = 0
        for i in range(_STATUSES):
            walk.status[i] = 0


class TableSkips(RecordingWorker):
    name = "table skips"
    streams = Stream.SKIPS
    can = Need.DISCRETE_TIME | Need.RESTLESS | Need.DOSES | Need.OWN_PARAMETERS | ANY_RUN

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        law, net, n = self.plan.law, self.plan.topology, self.plan.nodes
        factors = BroadcastArray(law.chances.factors, law.chances.factor_at, law.chances.stride)
        contacts = range(law.model.contacts)
        self.walk = Walk(
            start=net.outgoing.start,
            neighbour=net.outgoing.neighbour,
            slot=net.outgoing_slot,
            highest=np.array([factors.of(move, 2 * net.num_edges).argmax() for move in contacts]),
            max_steps=law.max_steps,
            doses=law.doses,
            delay=law.delay,
            key=np.zeros(1, np.uint64),
            scaling=np.ones(law.chances.moves),
            busy=np.empty(n + 1, np.int32),
            is_listed=np.zeros(n, np.int8),
            since=np.zeros(n, np.int32),
            moved=np.empty(n + 1, np.int32),
            successes=np.zeros(n, np.int32),
            after=np.empty(n, np.int8),
            by=np.empty(n, np.int32),
            status=np.zeros(_STATUSES, np.int64),
            cancel=context.cancel,
        )

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return 50 * plan.nodes + 8 * plan.topology.num_edges

    def run(self, first: int, picked: Picked) -> Outcome | None:
        self.queues, self.queued = picked.queue, np.zeros(picked.replicates, np.int64)
        outcome = super().run(first, picked)
        return outcome and replace(outcome, queued=self.queued)

    def simulate(self, recorder: Recorder, first: int, count: int) -> int:
        law, root = self.plan.law, stream.draw_root(self.plan.seed, Purpose.SKIPS)
        keys, scalings = stream.child(root, first + np.arange(count)), self.scalings(first, count)
        _run_all(
            law.model, law.chances, self.walk, recorder, keys, scalings, self.queues, self.queued
        )
        return count
