"""Small outbreaks: draw only for the cases and their arcs.

A group of replicates shares one list of cases, so that there are always enough to fill vectors and
to hide cache misses. A case that is taken up again draws its arcs again, with the same result.
Where times do not matter, they are all 0.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stream
from gpusw._support.jit import helper, inline, kernel
from gpusw.engines.cpu.routes.passage import cases as case_list
from gpusw.engines.cpu.routes.passage import draws, timeline
from gpusw.engines.cpu.routes.passage.cases import (
    BACK,
    FRONT,
    IMMUNE,
    KEY_BITS,
    NOBODY,
    READY,
    ROW_BITS,
    SIZE,
    SLOT_BITS,
    Cases,
    node_of,
    row_of,
)
from gpusw.engines.cpu.routes.passage.cutoffs import cutoffs
from gpusw.engines.cpu.routes.passage.draws import GROUP, HIGH, LATENT, LOW, PERIOD, Law
from gpusw.engines.cpu.routes.passage.timeline import KINDS, Log
from gpusw.engines.cpu.shared.lanes import (
    bits,
    convert,
    filled,
    gather,
    numbered,
    read,
    read_where,
    where,
    write,
)
from gpusw.engines.cpu.shared.layout import Graph, Placed, graph_of, placed_of, source
from gpusw.engines.cpu.shared.scouting import Scout
from gpusw.engines.cpu.shared.sifting import BIT_PLACES, list_bits
from gpusw.engines.cpu.shared.simd import (
    Pointer,
    aligned_words,
    is_raised,
    no_unroll,
    pointers,
    prefetch,
)
from gpusw.engines.cpu.shared.worker import Pace, Shift
from gpusw.engines.plan import ANY_PASSAGE, Need, Plan
from gpusw.engines.protocol import Outcome
from gpusw.engines.starts import Picked

_CHUNK = 64  # Cases that are taken up together,
_ARCS = 1024  # until they have so many arcs.
_WANTED = 2048  # Cases in a group.
_SPARE = 1 << 16  # Room for cases beyond one whole outbreak.
# Measured costs, in listed arcs: of taking up a case, and of an arc that may be open.
_CASE_COST = 12
_NEAR_COST = 6
_TIMED_NEAR_COST = 20
_TANGLED = 24  # From so many cases to a replicate, it pays to take up the soonest first.
CREDIT, ROWS = range(2)  # Entries of `Work.status`.


class Work(NamedTuple):
    timed: bool
    limit: float
    room: int  # For cases.
    most_rows: int
    places: Pointer
    any_immune: bool
    immune: Pointer  # A byte for each node, set for the shared immune ones.
    top_rate: Pointer  # For each node, of its arcs; or one for all.
    keys: Pointer
    replicates_each: int  # Zero on one network.
    first_network: int
    status: Pointer
    cancel: Pointer


class Chunk(NamedTuple):
    """The cases being taken up. Here and in `Tries`, stale entries are harmless to read."""

    word: Pointer
    infected: Pointer
    latent: Pointer
    period: Pointer
    cutoff: Pointer


class Tries(NamedTuple):
    """Their arcs."""

    key: Pointer
    edge: Pointer
    head: Pointer
    # The rank from which it is closed; its case of the chunk in 6 bits; its replicate's last 2.
    tag: Pointer
    chosen: Pointer  # For each 16, the bits of those that may be open.
    near: Pointer  # The arcs that may be open,
    wait: Pointer  # and their waits.


@helper
def _begin(
    graph: Graph,
    law: Law,
    starts: Placed,
    cases: Cases,
    work: Work,
    first: int,
    row: int,
    rows: int,
) -> None:
    """For the group of `rows` that starts at this replicate, and this row of the batch."""
    for i in range(0, rows, 8):
        replicates = numbered(read(work.keys, 0, 8)) + (first + i)
        for purpose in range(0, draws.END, draws.KEYS):
            numbers = replicates >> law.sharing * (purpose < LATENT)
            write(work.keys, purpose + i, draws.key_of(law, purpose, numbers))
    sources = starts.sources_each + starts.num_sources
    case_list.make_room(cases, rows * (sources + starts.immune_each))
    size = back = 0
    for phase in range(2):
        no_unroll()
        immune = phase == 0
        cases.status[FRONT] = cases.status[READY] = size
        each = starts.immune_each if immune else sources
        for i in range(rows if each else 0):
            base = 0
            if work.replicates_each:
                base = ((first + i) // work.replicates_each - work.first_network) * graph.n
            if base and not immune:  # Draws count nodes and edges from the start of their network.
                for purpose in range(0, draws.END, draws.KEYS):
                    skipped = graph.edge_start[base] if purpose < LATENT else base
                    work.keys[purpose + i] -= np.uint64(skipped) * stream.GAMMA
            for j in range(each):
                no_unroll()
                if immune:
                    node = base + starts.picked_immune[(row + i) * each + j]
                else:
                    node = base + source(starts, row + i, j)
                prefetch(graph.start, node)
                word = NOBODY << KEY_BITS | node << ROW_BITS | i
                if cases.in_order:
                    size = case_list.add(cases, size, word, 0)
                else:
                    slot_bits, time = cases.status[SLOT_BITS], IMMUNE * immune
                    size, back = case_list.lower(cases, slot_bits, size, back, word, time)
    cases.status[SIZE] = cases.status[BACK] = size


@helper
def _draw_cases(graph: Graph, law: Law, cases: Cases, work: Work, chunk: Chunk, count: int) -> None:
    """Look at cases from the front of the ring, which still holds them."""
    front = cases.status[FRONT]
    for i in range(count):
        no_unroll()
        case = cases.ring[front + i & cases.ring_mask]
        chunk.word[i] = word = cases.word[case]
        chunk.infected[i] = cases.infected[case]
        arc = graph.start[node_of(word)]
        prefetch(graph.edge, arc)
        prefetch(graph.edge, arc + GROUP - 1)
        prefetch(graph.neighbour, arc)
        prefetch(graph.neighbour, arc + GROUP - 1)
    for i in range(0, count, GROUP):
        words = read(chunk.word, i, GROUP)
        row, node = row_of(words), convert(node_of(words), np.uint64)
        period = filled(read(chunk.period, i, GROUP), law.shortest_period)
        if law.random_period:
            scale = (
                gather(law.period_scale, node)
                if law.by_node
                else filled(period, law.period_scale[0])
            )
            period = draws.periods(law, draws.draw(gather(work.keys, row + PERIOD), node), scale)
        write(chunk.period, i, period)
        if law.latency and work.timed:
            latent = draws.latents(law, draws.draw(gather(work.keys, row + LATENT), node))
            write(chunk.latent, i, where(read(chunk.infected, i, GROUP) > 0, latent, 0))
    for i in range(0, count, GROUP):
        period = convert(read(chunk.period, i, GROUP), np.float32)
        rate = filled(period, work.top_rate[0])
        if law.by_edge:
            rate = gather(work.top_rate, node_of(read(chunk.word, i, GROUP)))
        closed = convert(cutoffs(period, rate), np.int32) + 2
        write(chunk.cutoff, i, closed << 8 | numbered(closed) + i << 2)


@helper
def _list_arcs(
    graph: Graph, cases: Cases, work: Work, chunk: Chunk, tries: Tries, count: int, first: int
) -> int:
    """Take cases off the ring. Returns the number of their arcs."""
    listed = i = 0
    places = numbered(read(tries.tag, 0, GROUP))
    while i < count and listed < _ARCS:
        word = chunk.word[i]
        arc, stop = np.int64(graph.start[node_of(word)]), np.int64(graph.start[node_of(word) + 1])
        if work.timed and chunk.infected[i] > work.limit:
            stop = arc
        keys = filled(read(tries.key, 0, GROUP), work.keys[HIGH + row_of(word)])
        tag = filled(places, chunk.cutoff[i] | first + row_of(word) & 3)
        end = listed + int(stop - arc)
        while True:
            no_unroll()
            inside = places < stop - arc
            heads = read_where(graph.neighbour, arc, inside)
            write(tries.key, listed, keys)
            write(tries.edge, listed, read_where(graph.edge, arc, inside))
            write(tries.head, listed, heads)
            write(tries.tag, listed, where(heads == case_list.infector_of(word), 0, tag))
            arc, listed = arc + GROUP, listed + GROUP
            if arc >= stop:
                break
        listed, i = end, i + 1
    write(tries.tag, listed, filled(places, 0))
    front = cases.status[FRONT]
    for j in range(0 if cases.in_order else i):
        no_unroll()
        case = cases.ring[front + j & cases.ring_mask]
        cases.waiting[case] = 0
        cases.latent[case] = chunk.latent[j]
        cases.period[case] = chunk.period[j]
    cases.status[FRONT] = front + i
    work.status[CREDIT] -= listed + _CASE_COST * i
    return listed


@helper
def _sift(law: Law, work: Work, tries: Tries, listed: int) -> tuple[int, bool]:
    """List the arcs that may be open. Returns how many, and whether any is in doubt."""
    near = doubts = 0
    for j in range(0, listed, GROUP):
        edge, tag = convert(read(tries.edge, j, GROUP), np.uint32), read(tries.tag, j, GROUP)
        drawn = draws.draw(read(tries.key, j, GROUP), convert(edge, np.uint64))
        margin = (tag >> 8) - convert(draws.ranks(law, drawn, convert(tag, np.uint64)), np.int32)
        doubts |= bits(convert(margin - 1, np.uint32) < 2)
        tries.chosen[j >> 4] = bits(margin > 0)
    for j in range(0, listed, GROUP):
        near = list_bits(work.places, tries.chosen[j >> 4], j, tries.near, near)
    write(tries.near, near, filled(read(tries.near, 0, GROUP), 0))
    return near, doubts != 0


@helper
def _draw_waits(graph: Graph, law: Law, work: Work, chunk: Chunk, tries: Tries, near: int) -> None:
    for j in range(0, near, GROUP):
        at = read(tries.near, j, GROUP)
        tag, edge = gather(tries.tag, at), convert(gather(tries.edge, at), np.uint64)
        words = gather(chunk.word, tag >> 2 & _CHUNK - 1)
        high = draws.draw(gather(tries.key, at), edge)
        low = draws.draw(gather(work.keys, row_of(words) + LOW), edge)
        unit = draws.unit_waits(law, high, low, convert(tag, np.uint64))
        scale = filled(unit, law.wait_scale[0])
        if law.by_edge:
            backwards = convert(gather(graph.tail, edge), np.int64) != node_of(words)
            scale = gather(law.wait_scale, where(backwards, 2 * edge + 1, 2 * edge))
        write(tries.wait, j, draws.scaled(law, unit, scale))


@helper
def _infect(
    graph: Graph,
    law: Law,
    cases: Cases,
    work: Work,
    chunk: Chunk,
    tries: Tries,
    near: int,
    drawn: bool,
) -> None:
    """Unless their waits were `drawn`, the arcs are all open."""
    case_list.make_room(cases, near)
    size, back, slot_bits = cases.status[SIZE], cases.status[BACK], cases.status[SLOT_BITS]
    tick = law.tick if work.timed else law.tick - law.tick
    for j in range(near):
        i, node = tries.tag[tries.near[j]] >> 2 & _CHUNK - 1, np.int64(tries.head[tries.near[j]])
        if (drawn and tries.wait[j] >= chunk.period[i]) or (work.any_immune and work.immune[node]):
            continue
        prefetch(graph.start, node)
        word = node_of(chunk.word[i]) << KEY_BITS | node << ROW_BITS | row_of(chunk.word[i])
        if cases.in_order:
            size = back = case_list.add(cases, size, word, chunk.infected[i] + tick)
        else:
            time = chunk.infected[i] + (chunk.latent[i] + tries.wait[j] + tick)
            size, back = case_list.lower(cases, slot_bits, size, back, word, time)
    cases.status[SIZE] = size
    cases.status[BACK] = back


@inline
def _stays(law: Law, cases: Cases, case: int) -> tuple[Any, Any]:
    """Its latent and infectious periods. Where cases come in order, those are 0 and one step."""
    if cases.in_order:
        return law.tick - law.tick, law.tick
    return cases.latent[case], cases.period[case]


@helper
def _note(
    law: Law, cases: Cases, work: Work, log: Log, logged: int, row: int, rows: int, start: int
) -> int:
    """The cases before `start` are the immune ones. Returns how many events are now logged."""
    stop = cases.status[SIZE]
    for case in range(start, stop):
        no_unroll()
        own = row + row_of(cases.word[case])
        log.size[own] += cases.infected[case] <= log.limit
        if work.timed:
            latent, period = _stays(law, cases, case)
            onset = cases.infected[case] + latent
            log.end[own] = max(log.end[own], onset + period if period < np.inf else onset)
    if not log.eventful:
        return 0
    steps = timeline.table_steps(log, row, rows, rows, stop - start)
    for case in range(start, stop):
        no_unroll()
        word, infected = cases.word[case], cases.infected[case]
        latent, period = _stays(law, cases, case)
        if steps:
            timeline.count_case(law, log, steps, rows, row_of(word), infected, latent, period)
        else:
            own, node = row + row_of(word), node_of(word)
            logged = timeline.add_case(law, log, logged, own, node, infected, latent, period)
    timeline.read_table(law, log, steps, rows, 0, row, rows)
    return logged


@kernel
def run_groups(
    graph_arrays: Graph,
    law_arrays: Law,
    start_arrays: Placed,
    case_arrays: Cases,
    work_arrays: Work,
    chunk_arrays: Chunk,
    try_arrays: Tries,
    log_arrays: Log,
    first: int,
    count: int,
    allowance: int,
) -> tuple[int, int]:
    """Run replicates until the credit or the log runs out. Returns them, and the events logged."""
    graph, law, starts = pointers(graph_arrays), pointers(law_arrays), pointers(start_arrays)
    cases, work, log = pointers(case_arrays), pointers(work_arrays), pointers(log_arrays)
    chunk, tries, status = pointers(chunk_arrays), pointers(try_arrays), cases.status
    placed = starts.sources_each + starts.num_sources + starts.immune_each
    by_time = not cases.in_order
    done = logged = 0
    while done < count and logged < timeline.AT_ONCE and work.status[CREDIT] >= 0:
        rows = min(work.status[ROWS], count - done, max(_WANTED // placed, 1))
        work.status[CREDIT] += rows * allowance
        _begin(graph, law, starts, cases, work, first + done, done, rows)
        while status[FRONT] < status[BACK] and status[SIZE] <= work.room:
            if is_raised(work.cancel) or work.status[CREDIT] < 0:
                break
            tangled = by_time and status[SIZE] > _TANGLED * rows
            if not tangled or status[BACK] - status[FRONT] <= GROUP:
                status[READY] = status[BACK]
            elif status[FRONT] == status[READY]:
                case_list.choose_soonest(cases)
            taken = min(status[READY] - status[FRONT], _CHUNK)
            _draw_cases(graph, law, cases, work, chunk, taken)
            listed = _list_arcs(graph, cases, work, chunk, tries, taken, first + done)
            near, in_doubt = _sift(law, work, tries, listed)
            work.status[CREDIT] -= near * (_TIMED_NEAR_COST if by_time else _NEAR_COST)
            if drawn := in_doubt or by_time or law.by_edge:
                _draw_waits(graph, law, work, chunk, tries, near)
            _infect(graph, law, cases, work, chunk, tries, near, drawn)
        if is_raised(work.cancel):
            break
        if status[FRONT] == status[BACK]:
            logged = _note(law, cases, work, log, logged, done, rows, rows * starts.immune_each)
            done += rows
        fitting = rows * _WANTED // status[SIZE]
        work.status[ROWS] = min(max(fitting, 1), 2 * work.status[ROWS], work.most_rows)
        case_list.clear(cases)
    return done, logged


def _top_rates(plan: Plan) -> NDArray[np.float32]:
    net, scale = plan.topology, plan.law.wait_scale
    if len(scale) != 1:
        scale = np.minimum.reduceat(np.append(scale[net.outgoing_slot], 0), net.outgoing.start[:-1])
    with np.errstate(divide="ignore"):
        return (1 / scale).astype(np.float32)


class PassageSolo(Scout):
    name = "passage solo"
    can = ANY_PASSAGE | Need.SIDE_BY_SIDE

    def __init__(self, shift: Shift) -> None:
        super().__init__(shift)
        plan = self.plan
        networks = plan.topology.num_nodes // plan.nodes
        self.graph = graph_of(plan)
        self.law = law = draws.law_of(plan)
        if law.by_node:
            self.law = law._replace(period_scale=np.tile(law.period_scale, networks))
        time = plan.law.wait_scale.dtype
        arcs = _ARCS + self.graph.top_degree + 2 * GROUP
        most = plan.nodes + _SPARE + arcs
        one_step = law.shortest_period == 1 and not (law.random_period or law.latency)
        in_order = one_step or Need.COURSE not in plan.needs
        self.cases = case_list.allocate(plan.topology.num_nodes, most, time, in_order)
        self.case_cost = (self.graph.arcs_of_a_case + _CASE_COST) * (1.5 if in_order else 4)
        immune = np.zeros((networks, plan.nodes), np.uint8)
        immune[:, plan.starts.immune.shared] = 1
        each = plan.side_by_side.replicates_each if plan.side_by_side else 0
        self.work = Work(
            timed=Need.COURSE in plan.needs,
            limit=plan.limit,
            room=plan.nodes + _SPARE,
            most_rows=case_list.most_rows(plan.topology.num_nodes),
            places=BIT_PLACES,
            any_immune=len(plan.starts.immune.shared) > 0,
            immune=immune,
            top_rate=_top_rates(plan),
            keys=aligned_words(draws.END),
            replicates_each=each,
            first_network=plan.first // max(each, 1),
            status=np.array([0, 4]),
            cancel=shift.cancel,
        )
        self.chunk = Chunk(
            word=np.zeros(_CHUNK, np.int64),
            infected=np.zeros(_CHUNK, time),
            latent=np.zeros(_CHUNK, time),
            period=np.zeros(_CHUNK, time),
            cutoff=np.zeros(_CHUNK, np.int32),
        )
        self.tries = Tries(
            key=aligned_words(arcs),
            edge=np.zeros(arcs, np.int32),
            head=np.zeros(arcs, np.int32),
            tag=np.zeros(arcs, np.int32),
            chosen=np.zeros(arcs // GROUP + 1, np.int64),
            near=np.zeros(arcs, np.uint32),
            wait=np.zeros(arcs, time),
        )
        self.logbook = timeline.Logbook(
            plan, events=np.empty(timeline.AT_ONCE + KINDS * most, np.int64)
        )

    @classmethod
    def serves(cls, plan: Plan) -> bool:
        return super().serves(plan) and not (plan.side_by_side and plan.timed)

    @classmethod
    def footprint(cls, plan: Plan) -> int:
        return 130 * plan.nodes

    @classmethod
    def pace(cls, plan: Plan) -> Pace:
        return Pace(grain=16, first=1)

    def run(self, first: int, picked: Picked) -> Outcome | None:
        rows = min(picked.replicates, 1 << 15)
        if self.plan.timed:
            rows = min(rows, timeline.AT_ONCE // self.plan.nodes + 1)
        log = self.logbook.open(rows)
        self.work.status[CREDIT] = self.credit
        done, logged = run_groups(
            self.graph,
            self.law,
            placed_of(picked),
            self.cases,
            self.work,
            self.chunk,
            self.tries,
            log,
            first,
            rows,
            self.allowance,
        )
        if self.shift.cancel[0]:
            return None
        self.credit = int(self.work.status[CREDIT])
        self.shift.ran[self.name] += done
        return timeline.outcome_of(self.plan, first, log, done, logged)
