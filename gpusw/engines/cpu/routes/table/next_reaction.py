"""The next-reaction method, for rates by replicate where a node is infected at most once.

Nothing can cut a stay short then, so its tries are drawn as it begins. Laid end to end, its arcs
are one stretch of time, along which exponential gaps lead from success to success. With one
rate for all, the cost follows the arcs that transmit, whatever the degree. It has the law of
`Events`, and random numbers of its own. A node has at most one entry in the heap: its next move.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stream
from gpusw._support.jit import child, helper, inline, kernel
from gpusw._support.quantiles import look_up
from gpusw.engines.cpu.routes.table.heap import Heap, fill, heap_of, remove
from gpusw.engines.cpu.routes.table.recording_worker import RecordingWorker
from gpusw.engines.cpu.shared.simd import Pointer, is_raised, no_unroll, pointers
from gpusw.engines.cpu.shared.worker import ThreadContext
from gpusw.engines.plan import ANY_RUN, Lowered, Need
from gpusw.engines.table import recorder as recording
from gpusw.engines.table.laws import EventDriven, Floats, TransitionTable
from gpusw.engines.table.recorder import Recorder
from gpusw.process.definition import Stream
from gpusw.rng import Purpose


class Reactions(NamedTuple):
    start: Pointer  # The outgoing arcs.
    neighbour: Pointer
    slot: Pointer
    rates: Pointer  # These three are a `BroadcastArray`.
    rate_at: Pointer
    stride: Pointer
    tables: Pointer
    table: Pointer
    key: Pointer  # These two are of the open replicate. The key moves on with each draw.
    scaling: Pointer
    due: Pointer  # By node: its next move's time, which is infinite if it is not in the heap;
    target: Pointer  # its target; and the neighbour behind it.
    by: Pointer
    cancel: Pointer


@inline
def _draw(reactions: Reactions) -> np.uint64:
    reactions.key[0] += stream.GAMMA
    return child(reactions.key[0], 0)


@inline
def _schedule(
    reactions: Reactions, heap: Heap, size: int, node: int, time: float, target: int, by: int
) -> int:
    """If it comes before the node's next move so far. Returns the heap's size."""
    if time < reactions.due[node]:
        is_new = reactions.due[node] == np.inf
        hole, size = size if is_new else heap.where[node], size + is_new
        reactions.due[node], reactions.target[node], reactions.by[node] = time, target, by
        fill(heap, hole, size, time, node)
    return size


@inline
def _stay(model: TransitionTable, reactions: Reactions, node: int, state: int) -> tuple[float, int]:
    """Its length, and where it leads."""
    length, target = np.inf, state
    for move in range(model.own_start[state], model.own_start[state + 1]):
        no_unroll()
        own = look_up(reactions.tables, max(reactions.table[move], 0), _draw(reactions))
        if reactions.table[move] >= 0:
            own *= reactions.scaling[move]
        else:
            own /= (
                reactions.rates[reactions.rate_at[move] + reactions.stride[move] * node]
                * reactions.scaling[move]
            )
        length, target = min(own, length), model.target[move] if own < length else target
    return length, target


@inline
def _schedule_transmissions(
    reactions: Reactions, move: int, arc: int, stop: int, length: float
) -> tuple[int, float]:
    """The next arc from this one on that transmits within the stay, or `stop`; and when it does."""
    left, at = (
        look_up(reactions.tables, 0, _draw(reactions)) / reactions.scaling[move],
        reactions.rate_at[move],
    )
    if not reactions.stride[move]:
        time = left / reactions.rates[at]
        if time < length:
            return arc, time
        passed = int(min(time / length, stop - arc)) if time < np.inf else stop - arc
        return arc + passed, max(time - passed * length, 0.0)
    while arc < stop:
        rate = reactions.rates[at + reactions.slot[arc]]
        if rate > 0:
            if left < rate * length:
                return arc, left / rate
            left -= rate * length
        arc += 1
    return stop, np.inf


@inline
def _enter(
    model: TransitionTable,
    reactions: Reactions,
    heap: Heap,
    size: int,
    states: Pointer,
    node: int,
    now: float,
) -> int:
    """Draw all that its new state brings. Returns the heap's size."""
    length, target = _stay(model, reactions, node, states[node])
    size = _schedule(reactions, heap, size, node, now + length, target, -1)
    for move in range(model.contacts):
        arc, stop = np.int64(reactions.start[node]), np.int64(reactions.start[node + 1])
        while arc < stop and model.contact[move] == states[node] and length > 0:
            arc, time = _schedule_transmissions(reactions, move, arc, stop, length)
            if arc < stop and states[reactions.neighbour[arc]] == model.origin[move]:
                head, target = np.int64(reactions.neighbour[arc]), model.target[move]
                size = _schedule(reactions, heap, size, head, now + time, target, node)
            arc += 1
    return size


@helper
def _run(
    model: TransitionTable, reactions: Reactions, heap: Heap, recorder: Recorder, row: int
) -> float:
    """Returns the time of the last move, or infinity if there is one after the limit."""
    size = started = 0
    while not is_raised(reactions.cancel):
        if started < recorder.state.num_busy + recorder.state.entries:
            node, now, started = recording.starter(recorder, model, row, started), 0.0, started + 1
        elif (
            size == 0 or heap.when[0] > recorder.limit or recording.is_settled(recorder, model, row)
        ):
            break
        else:
            now, node = heap.when[0], int(heap.who[0])
            size, reactions.due[node] = remove(heap, 0, size), np.inf
            recording.note(
                recorder, model, row, now, node, reactions.target[node], reactions.by[node]
            )
        if node >= 0 and model.busy >> recorder.state.of_node[node] & 1:
            size = _enter(model, reactions, heap, size, recorder.state.of_node, node, now)
    for i in range(size):
        reactions.due[heap.who[i]] = np.inf
    return np.inf if size else recording.last_time(recorder)


@kernel
def _run_all(
    model_arrays: TransitionTable,
    reaction_arrays: Reactions,
    heap_arrays: Heap,
    recorder_arrays: Recorder,
    keys: NDArray[np.uint64],
    scalings: Floats,
) -> None:
    model, reactions, recorder = (
        pointers(model_arrays),
        pointers(reaction_arrays),
        pointers(recorder_arrays),
    )
    for row in range(len(keys)):
        reactions.key[0] = keys[row]
        for move in range(scalings.shape[1]):
            reactions.scaling[move] = scalings[row, move]
        recording.open_row(recorder, model, row)
        recording.close_row(
            recorder, model, row, _run(model, reactions, pointers(heap_arrays), recorder, row)
        )


class NextReaction(RecordingWorker):
    name = "next reaction"
    streams = Stream.NEXT_REACTION
    can = Need.EVENT_DRIVEN | Need.OWN_PARAMETERS | ANY_RUN

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        law: EventDriven = self.plan.law
        net, n = self.plan.topology, self.plan.nodes
        self.heap = heap_of(n)
        self.reactions = Reactions(
            start=net.outgoing.start,
            neighbour=net.outgoing.neighbour,
            slot=net.outgoing_slot,
            rates=law.rates.values,
            rate_at=law.rates.at,
            stride=law.rates.stride,
            tables=law.tables,
            table=law.table,
            key=np.zeros(1, np.uint64),
            scaling=np.ones(len(law.table)),
            due=np.full(n, np.inf),
            target=np.empty(n, np.int8),
            by=np.empty(n, np.int32),
            cancel=context.cancel,
        )

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return 50 * plan.nodes + 8 * plan.topology.num_edges

    def simulate(self, recorder: Recorder, first: int, count: int) -> int:
        keys = stream.child(
            stream.draw_root(self.plan.seed, Purpose.SKIPS), first + np.arange(count)
        )
        _run_all(
            self.plan.law.model,
            self.reactions,
            self.heap,
            recorder,
            keys,
            self.scalings(first, count),
        )
        return count
