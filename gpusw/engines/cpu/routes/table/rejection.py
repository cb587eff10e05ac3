"""Tables of plain rates in continuous time, by composition and rejection.

Busy nodes are listed in *bins*, by state and by classes of similar degree. An event takes a bin
in proportion to its nodes times the highest rate that one of them can have, and then any of those
nodes. It does nothing if it falls above that node's own rate, or if it tries a neighbour in another
state than the transition's origin (Cota and Ferreira, Comput. Phys. Commun. 219, 303, 2017).

An event reads the memory four times, each where the last one said. So eight replicates make their
events together, as the lanes of a vector, and their waits overlap.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stream
from gpusw._support.jit import helper, inline, kernel, mix
from gpusw.engines.cpu.routes.table.recording_worker import RecordingWorker
from gpusw.engines.cpu.shared.lanes import (
    bits,
    convert,
    filled,
    gather,
    minimum,
    read,
    view,
    where,
    write,
)
from gpusw.engines.cpu.shared.simd import (
    Pointer,
    Vector,
    after,
    is_raised,
    lowest_bit,
    no_unroll,
    pointers,
)
from gpusw.engines.cpu.shared.variates import exponentials
from gpusw.engines.cpu.shared.worker import Batching, ThreadContext
from gpusw.engines.plan import ANY_RUN, Lowered, Need
from gpusw.engines.table import recorder as recording
from gpusw.engines.table.bins import Bins, bins_of
from gpusw.engines.table.laws import Floats, TransitionTable
from gpusw.engines.table.recorder import CLOCKS, LAST, LOGGED, STATUSES, Recorder, ReplicateState
from gpusw.process.definition import Stream
from gpusw.rng import Purpose

LANES = 8  # Replicates that take turns.
_PATIENCE = 8  # Idle events for each busy node, after which to look whether anything can move.
_VACANT = -1


class Lanes(NamedTuple):
    nodes: int
    starts: Pointer  # [2, lane]: where its members begin, and its nodes.
    row: Pointer
    key: Pointer  # That of its next draw, before it is mixed.
    time: Pointer
    idle: Pointer  # Events since the last that did something.
    rates: Pointer  # [move, lane]
    bounds: Pointer  # [bin, lane]: the highest rate of a node.
    counts: Pointer  # [bin, lane]
    members: Pointer  # [lane, the nodes of all bins]
    has_places: bool  # Whether a contact can move a busy node, which must then be found.
    place: Pointer  # [lane, node]: among the members.
    of_node: Pointer  # These five are the parts of a `ReplicateState`, by lane.
    seen: Pointer
    touched: Pointer
    status: Pointer
    clock: Pointer
    member: Pointer  # These four are the event in progress.
    node: Pointer
    move: Pointer
    head: Pointer


class Arcs(NamedTuple):
    start: Pointer
    neighbour: Pointer
    cancel: Pointer


@inline
def _recorder_of(shared: Recorder, lanes: Lanes, lane: int) -> Recorder:
    state = ReplicateState(
        shared.state.base,
        shared.state.base_counts,
        shared.state.base_by_group,
        shared.state.num_busy,
        shared.state.busy,
        shared.state.entries,
        shared.state.placed_nodes,
        shared.state.placed_states,
        after(lanes.of_node, lane * lanes.nodes),
        after(lanes.seen, lane * lanes.nodes),
        after(lanes.touched, lane * (lanes.nodes + 1)),
        after(lanes.status, lane * STATUSES),
        after(lanes.clock, lane * CLOCKS),
    )
    return Recorder(
        shared.summary,
        shared.curves,
        shared.has_risk,
        shared.has_group_tallies,
        shared.groups,
        shared.group,
        shared.limit,
        shared.rounding,
        shared.points,
        state,
        shared.observer,
        shared.out,
        shared.log_room,
        shared.log,
    )


@inline
def _enlist(bins: Bins, lanes: Lanes, lane: int, node: int, state: int) -> None:
    """A state that is not busy has spare bins, which stay empty, so that this takes no branch."""
    own = bins.first[state] + bins.class_of[node]
    place = bins.start[own] + lanes.counts[own * LANES + lane]
    lanes.members[lane * bins.room + place] = node
    lanes.counts[own * LANES + lane] += own < bins.number
    if lanes.has_places:
        lanes.place[lane * lanes.nodes + node] = place


@inline
def _strike_off(bins: Bins, lanes: Lanes, lane: int, node: int, state: int) -> None:
    """The last of its bin takes its place."""
    own, members = bins.first[state] + bins.class_of[node], after(lanes.members, lane * bins.room)
    is_busy = np.int64(own < bins.number)
    lanes.counts[own * LANES + lane] -= is_busy
    last, place = bins.start[own] + lanes.counts[own * LANES + lane], lanes.member[lane]
    if lanes.has_places and is_busy:
        place = np.int64(lanes.place[lane * lanes.nodes + node])
        lanes.place[lane * lanes.nodes + members[last]] = place
    members[last + (place - last) * is_busy] = members[last]


@helper
def _admit(
    model: TransitionTable, bins: Bins, lanes: Lanes, recorder: Recorder, lane: int, row: int
) -> None:
    lanes.row[lane], lanes.time[lane], lanes.idle[lane] = row, 0.0, 0
    for own in range(bins.number):
        bound, state = 0.0, bins.state[own]
        for i in range(bins.move_start[state], bins.move_start[state + 1]):
            no_unroll()
            tries = bins.degree[own] if bins.moves[i] < model.contacts else 1
            bound += lanes.rates[bins.moves[i] * LANES + lane] * tries
        lanes.bounds[own * LANES + lane] = bound
    recording.open_row(recorder, model, row)
    for i in range(recorder.state.num_busy + recorder.state.entries):
        node = recording.starter(recorder, model, row, i)
        if node >= 0:
            _enlist(bins, lanes, lane, node, recorder.state.of_node[node])


@helper
def _can_move(model: TransitionTable, bins: Bins, lanes: Lanes, arcs: Arcs, lane: int) -> bool:
    states = after(lanes.of_node, lane * lanes.nodes)
    for own in range(bins.number):
        first, state = lane * bins.room + bins.start[own], bins.state[own]
        for i in range(bins.move_start[state], bins.move_start[state + 1]):
            move, count = bins.moves[i], lanes.counts[own * LANES + lane]
            for member in range(count if lanes.rates[move * LANES + lane] > 0 else 0):
                if move >= model.contacts:
                    return True
                node = lanes.members[first + member]
                for arc in range(arcs.start[node], arcs.start[node + 1]):
                    if states[arcs.neighbour[arc]] == model.origin[move]:
                        return True
    return False


@inline
def _weight(lanes: Lanes, own: int) -> Vector:
    counts = convert(read(lanes.counts, own * LANES, LANES), np.float64)
    return counts * read(lanes.bounds, own * LANES, LANES)


@inline
def _share(draw: Vector) -> Vector:
    """From its low 32 bits."""
    return (
        convert(view(convert(draw, np.uint32) ^ 2**31, np.int32), np.float64) + (2**31 + 0.5)
    ) * 2.0**-32


@inline
def _choose_node(bins: Bins, lanes: Lanes) -> tuple[Vector, Vector, Vector, Vector]:
    """Move the clocks on. Returns the nodes, their states, a rate up to their bins' bounds, and
    whether there is any."""
    key = read(lanes.key, 0, LANES)
    first, second = mix(key), mix(key + stream.GAMMA)
    write(lanes.key, 0, key + stream.TWO_DRAWS)
    total = passed = _weight(lanes, 0)
    for own in range(1, bins.number):
        no_unroll()
        total += _weight(lanes, own)
    write(lanes.time, 0, read(lanes.time, 0, LANES) + exponentials(first >> 32) / total)
    goal, count = _share(first) * total, read(lanes.counts, 0, LANES)
    bound, chosen = read(lanes.bounds, 0, LANES), filled(count, 0)
    for own in range(1, bins.number):
        no_unroll()
        is_past = passed <= goal
        count = where(is_past, read(lanes.counts, own * LANES, LANES), count)
        bound = where(is_past, read(lanes.bounds, own * LANES, LANES), bound)
        chosen, passed = where(is_past, own, chosen), passed + _weight(lanes, own)
    member = gather(bins.start, chosen) + view(
        (second >> 32) * convert(view(count, np.uint32), np.uint64) >> 32, np.int64
    )
    write(lanes.member, 0, member)
    node = gather(lanes.members, member + read(lanes.starts, 0, LANES))
    return node, gather(bins.state, chosen), _share(second) * bound, total > 0.0


@inline
def _propose(model: TransitionTable, bins: Bins, lanes: Lanes, arcs: Arcs) -> int:
    """An event in each lane. Returns those that move a node, as a mask.

    Each of a node's transitions has a stretch of its rate, and each arc a part of that stretch.
    """
    node, state, level, has_node = _choose_node(bins, lanes)
    first = gather(arcs.start, node)
    degree = convert(gather(after(arcs.start, 1), node) - first, np.float64)
    total = below = filled(level, 0.0)
    rate, move, origin = filled(level, 1.0), filled(state, -1), filled(state, -1)
    for i in range(bins.move_start[model.states]):
        no_unroll()
        each, own = bins.moves[i], read(lanes.rates, bins.moves[i] * LANES, LANES)
        is_contact = each < model.contacts
        is_its = state == (model.contact[each] if is_contact else model.origin[each])
        after_it = where(is_its, total + (own * degree if is_contact else own), total)
        holds = (total <= level) & (level < after_it)
        rate, below = where(holds, own, rate), where(holds, total, below)
        move, origin = where(holds, each, move), where(holds, model.origin[each], origin)
        total = after_it
    is_contact = (move >= 0) & (move < model.contacts)
    arc = first + convert(minimum((level - below) / rate, degree - 1.0), np.int32)
    head = where(is_contact, gather(arcs.neighbour, where(is_contact, arc, 0)), node)
    write(lanes.node, 0, where(is_contact, node, -1))
    write(lanes.head, 0, head)
    write(lanes.move, 0, move)
    found = gather(lanes.of_node, convert(head, np.int64) + read(lanes.starts, LANES, LANES))
    return bits(has_node & (convert(found, np.int64) == origin))


@inline
def _act(model: TransitionTable, bins: Bins, lanes: Lanes, shared: Recorder, lane: int) -> None:
    recorder, move, head = _recorder_of(shared, lanes, lane), lanes.move[lane], lanes.head[lane]
    by = lanes.node[lane]
    recorder.state.status[LOGGED] = shared.state.status[LOGGED]
    recording.note(recorder, model, lanes.row[lane], lanes.time[lane], head, model.target[move], by)
    shared.state.status[LOGGED] = recorder.state.status[LOGGED]
    _strike_off(bins, lanes, lane, head, model.origin[move])
    _enlist(bins, lanes, lane, head, model.target[move])
    lanes.idle[lane] = 0
    if recording.is_settled(recorder, model, lanes.row[lane]):
        lanes.time[lane] = np.inf


@helper
def _goes_on(
    model: TransitionTable, bins: Bins, lanes: Lanes, arcs: Arcs, shared: Recorder, lane: int
) -> bool:
    """For a replicate that is past its limit, or has long been idle. If not, it is closed."""
    is_over, busy = not lanes.time[lane] <= min(shared.limit, 1e300), 0
    for own in range(bins.number):
        no_unroll()
        busy += lanes.counts[own * LANES + lane]
    can_move = _can_move(model, bins, lanes, arcs, lane)
    if can_move and not is_over:
        lanes.idle[lane] = -_PATIENCE * busy
        return True
    recorder = _recorder_of(shared, lanes, lane)
    frozen = np.inf if can_move else recording.last_time(recorder)
    recording.close_row(recorder, model, lanes.row[lane], frozen)
    shared.state.clock[LAST] = max(shared.state.clock[LAST], recorder.state.clock[LAST])
    lanes.row[lane] = _VACANT
    for own in range(bins.number):
        no_unroll()
        lanes.counts[own * LANES + lane] = 0
    return False


@kernel
def _run_all(
    model_arrays: TransitionTable,
    bin_arrays: Bins,
    lane_arrays: Lanes,
    arc_arrays: Arcs,
    recorder_arrays: Recorder,
    keys: NDArray[np.uint64],
    rates: Floats,
    width: int,
) -> None:
    model, bins, lanes = pointers(model_arrays), pointers(bin_arrays), pointers(lane_arrays)
    arcs, shared = pointers(arc_arrays), pointers(recorder_arrays)
    row, busy, limit = 0, 0, min(shared.limit, 1e300)
    while (busy or row < len(keys)) and not is_raised(arcs.cancel):
        for lane in range(width if busy < width else 0):
            if lanes.row[lane] == _VACANT and row < len(keys):
                lanes.key[lane] = keys[row] + stream.GAMMA
                for move in range(rates.shape[1]):
                    lanes.rates[move * LANES + lane] = rates[min(row, len(rates) - 1), move]
                _admit(model, bins, lanes, _recorder_of(shared, lanes, lane), lane, row)
                row, busy = row + 1, busy + 1
        acting = _propose(model, bins, lanes, arcs)
        idle = read(lanes.idle, 0, LANES) + 1
        write(lanes.idle, 0, idle)
        is_plain = (read(lanes.time, 0, LANES) <= limit) & (idle < _PATIENCE * _PATIENCE)
        unusual = bits(~is_plain & (read(lanes.row, 0, LANES) != _VACANT))
        while unusual:
            lane, unusual = lowest_bit(unusual), unusual & unusual - 1
            if not _goes_on(model, bins, lanes, arcs, shared, lane):
                acting, busy = acting & ~(1 << lane), busy - 1
        while acting:
            _act(model, bins, lanes, shared, lowest_bit(acting))
            acting &= acting - 1


def _lanes(plan: Lowered, bins: Bins, base: NDArray[np.int8], width: int) -> Lanes:
    model, nodes = plan.law.model, plan.nodes
    has_places = bool(model.origins & model.busy)
    return Lanes(
        nodes=nodes,
        starts=np.arange(LANES) * (np.arange(LANES) < width) * np.array([[bins.room], [nodes]]),
        row=np.full(LANES, _VACANT),
        key=np.zeros(LANES, np.uint64),
        time=np.zeros(LANES),
        idle=np.zeros(LANES, np.int64),
        rates=np.zeros((len(model.origin), LANES)),
        bounds=np.zeros((len(bins.start), LANES)),
        counts=np.zeros((len(bins.start), LANES), np.int32),
        members=np.zeros((width, bins.room), np.int32),
        has_places=has_places,
        place=np.zeros((width, nodes * has_places), np.int32),
        of_node=np.tile(base, (width, 1)),
        # A byte keeps the lanes in the cache, and so is worth a second compiled form.
        seen=np.zeros((width, nodes), np.uint8 if model.compartments <= 8 else np.int64),
        touched=np.empty((width, nodes + 1), np.int32),
        status=np.zeros((width, STATUSES), np.int64),
        clock=np.zeros((width, CLOCKS)),
        member=np.zeros(LANES, np.int64),
        node=np.zeros(LANES, np.int32),
        move=np.zeros(LANES, np.int64),
        head=np.zeros(LANES, np.int32),
    )


class Rejection(RecordingWorker):
    name = "rejection"
    streams = Stream.REJECTION
    can = Need.EVENT_DRIVEN | Need.OWN_PARAMETERS | ANY_RUN

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        arcs = self.plan.topology.outgoing
        self.arcs = Arcs(
            arcs.start, arcs.neighbour if len(arcs.edge) else arcs.start, context.cancel
        )
        self.bins = bins_of(self.plan.law.model, self.plan.topology)
        self.width = min(LANES, self.plan.replicates)
        self.lanes: Lanes | None = None

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return min(LANES, plan.replicates) * (17 + 4 * plan.law.model.busy.bit_count()) * plan.nodes

    @classmethod
    def batching(cls, plan: Lowered) -> Batching:
        """Lanes stand idle at the end of a batch, so each gets several replicates."""
        single = super().batching(plan)
        return Batching(grain=LANES, first=-(-single.first // LANES), most=single.most // LANES)

    def simulate(self, recorder: Recorder, first: int, count: int) -> int:
        plan = self.plan
        lanes = self.lanes = self.lanes or _lanes(plan, self.bins, recorder.state.base, self.width)
        lanes.clock[:] = 0
        keys = stream.child(
            stream.draw_root(plan.seed, Purpose.REJECTION), first + np.arange(count)
        )
        rates = self.scalings(first, count if plan.parameters else 1) * plan.law.rates.values
        rates = rates.astype(np.float32).astype(np.float64)  # So the order of factors is lost.
        _run_all(plan.law.model, self.bins, lanes, self.arcs, recorder, keys, rates, self.width)
        return count
