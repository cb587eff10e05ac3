"""Small outbreaks: draw only for the cases and their arcs.

A group of replicates shares one list of cases, so that there are always enough to fill vectors and
to hide cache misses. A case that is taken up again draws its arcs again, with the same result.
Where times do not matter, they are all 0.
"""

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stream
from gpusw._support.jit import helper, kernel
from gpusw.engines.cpu.routes.passage import cases as case_list
from gpusw.engines.cpu.routes.passage import draws, timeline, transmission
from gpusw.engines.cpu.routes.passage.case_log import note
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
)
from gpusw.engines.cpu.routes.passage.draws import GROUP, LATENT, Law
from gpusw.engines.cpu.routes.passage.timeline import KINDS, Log
from gpusw.engines.cpu.routes.passage.transmission import ARCS, CHUNK, Chunk, Tries, Work
from gpusw.engines.cpu.shared.by_node import ByNode
from gpusw.engines.cpu.shared.lanes import numbered, read, write
from gpusw.engines.cpu.shared.layout import Graph, Placed, graph_of, placed_of, source
from gpusw.engines.cpu.shared.prefilter import BIT_PLACES
from gpusw.engines.cpu.shared.simd import (
    aligned_words,
    is_raised,
    lazy_zeros,
    no_unroll,
    pointers,
    prefetch,
)
from gpusw.engines.cpu.shared.sparse_first import SparseWorker
from gpusw.engines.cpu.shared.worker import Batching, ThreadContext
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import ANY_PASSAGE, Lowered, Need
from gpusw.engines.starts import Picked

_WANTED = 2048  # Cases in a group.
_SPARE = 1 << 16  # Room for cases beyond one whole outbreak.
# Measured costs, in listed arcs: of a chunk, of taking up a case, and of an arc that may be open.
_CHUNK_COST = 120
_CASE_COST = 10
_NEAR_COST = 6
_TIMED_NEAR_COST = 20
_TANGLED = 24  # From so many cases to a replicate, it pays to take up the soonest first.
CREDIT, ROWS = range(2)  # Entries of `Work.status`.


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
            numbers = replicates >> (law.sharing if purpose < LATENT else law.node_sharing)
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
    node_arrays: ByNode,
    first: int,
    count: int,
    allowance: int,
) -> tuple[int, int]:
    """Run replicates until the credit or the log runs out. Returns them, and the events logged."""
    graph, law, starts = pointers(graph_arrays), pointers(law_arrays), pointers(start_arrays)
    cases, work, log = pointers(case_arrays), pointers(work_arrays), pointers(log_arrays)
    chunk, tries, status = pointers(chunk_arrays), pointers(try_arrays), cases.status
    placed = starts.sources_each + starts.num_sources + starts.immune_each
    by_node, by_time = pointers(node_arrays), not cases.in_order
    done = logged = 0
    while done < count and logged < timeline.AT_ONCE and work.status[CREDIT] >= 0:
        rows = min(work.status[ROWS], count - done, max(_WANTED // placed, 1))
        work.status[CREDIT] += rows * allowance
        _begin(graph, law, starts, cases, work, first + done, done, rows)
        chunks = 0
        while status[FRONT] < status[BACK] and status[SIZE] <= work.room:
            if is_raised(work.cancel) or work.status[CREDIT] < 0:
                break
            tangled = by_time and status[SIZE] > _TANGLED * rows
            if not tangled or status[BACK] - status[FRONT] <= GROUP:
                status[READY] = status[BACK]
            elif status[FRONT] == status[READY]:
                case_list.choose_soonest(cases)
            front = status[FRONT]
            taken = min(status[READY] - status[FRONT], CHUNK)
            transmission.draw_cases(graph, law, cases, work, chunk, taken, first + done)
            listed = transmission.list_arcs(graph, cases, work, chunk, tries, taken, first + done)
            near, in_doubt = transmission.prefilter(law, work, tries, listed)
            chunks += 1
            work.status[CREDIT] -= _CHUNK_COST + listed + _CASE_COST * (status[FRONT] - front)
            work.status[CREDIT] -= near * (_TIMED_NEAR_COST if by_time else _NEAR_COST)
            if drawn := in_doubt or by_time or law.by_edge:
                transmission.draw_waits(graph, law, work, chunk, tries, near)
            transmission.infect(graph, law, cases, work, chunk, tries, near, drawn)
        if is_raised(work.cancel):
            break
        if status[FRONT] == status[BACK]:
            logged = note(
                law, cases, work.timed, log, by_node, logged, done, rows, rows * starts.immune_each
            )
            done += rows
        # Thin fronts, as on a ring, need more replicates together to fill a chunk.
        fitting = rows * min(max(chunks * CHUNK // 2, _WANTED), _SPARE // 2) // status[SIZE]
        work.status[ROWS] = min(max(fitting, 1), 2 * work.status[ROWS], work.most_rows)
        case_list.clear(cases)
    return done, logged


def _top_rates(plan: Lowered) -> NDArray[np.float32]:
    net, scale = plan.topology, plan.law.wait_scale
    if len(scale) != 1:
        scale = np.minimum.reduceat(np.append(scale[net.outgoing_slot], 0), net.outgoing.start[:-1])
    with np.errstate(divide="ignore"):
        return (1 / scale).astype(np.float32)


class PassageSparse(timeline.PassageWorker, SparseWorker):
    name = "passage sparse"
    can = ANY_PASSAGE | Need.ANY_WAITS | Need.SIDE_BY_SIDE

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        plan = self.plan
        networks = plan.topology.num_nodes // plan.nodes
        self.graph = graph_of(plan)
        self.law = law = draws.law_of(plan)
        if law.by_node:
            self.law = law._replace(period_scale=np.tile(law.period_scale, networks))
        time = plan.law.wait_scale.dtype
        arcs = ARCS + self.graph.top_degree + 2 * GROUP
        most = plan.nodes + _SPARE + arcs
        one_step = law.shortest_period == 1 and not (law.random_period or law.latency)
        in_order = one_step or Need.TRAJECTORY not in plan.needs
        self.cases = case_list.allocate(plan.topology.num_nodes, most, time, in_order)
        visit = self.graph.arcs_of_a_case + _CASE_COST
        self.case_cost = visit + 2 * _NEAR_COST if in_order else 1.5 * visit + 3 * _TIMED_NEAR_COST
        immune = lazy_zeros(plan.topology.num_nodes, np.uint8).reshape(networks, -1)
        immune[:, plan.starts.immune.shared] = 1
        each = plan.side_by_side.replicates_each if plan.side_by_side else 0
        self.work = Work(
            timed=Need.TRAJECTORY in plan.needs,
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
            cancel=context.cancel,
        )
        self.chunk = Chunk(
            word=np.zeros(CHUNK, np.int64),
            infected=np.zeros(CHUNK, time),
            latent=np.zeros(CHUNK, time),
            period=np.zeros(CHUNK, time),
            cutoff=np.zeros(CHUNK, np.int32),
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
        self.log_buffers = timeline.LogBuffers(
            plan, events=np.empty(timeline.AT_ONCE + KINDS * most, np.int64)
        )

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return 130 * plan.nodes

    @classmethod
    def batching(cls, plan: Lowered) -> Batching:
        return Batching(grain=16, first=8)

    def run(self, first: int, picked: Picked) -> Outcome | None:
        rows = min(picked.replicates, timeline.MOST_ROWS)
        if self.plan.timed:
            rows = min(rows, timeline.AT_ONCE // self.plan.nodes + 1)
        log, by_node = self.log_buffers.open(rows)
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
            by_node,
            first,
            rows,
            self.allowance,
        )
        if self.context.cancel[0]:
            return None
        self.credit = int(self.work.status[CREDIT])
        self.context.ran[self.name] += done
        return timeline.from_log(self.plan, first, picked, log, by_node, done, logged)
