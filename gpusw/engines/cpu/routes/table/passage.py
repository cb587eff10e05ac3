"""First passage for any table, one replicate at a time: Dijkstra's method, drawing as it goes.

A node has at most one entry in the heap: its infection, while `Search.reached` holds the earliest
time so far, and after that its next spontaneous transition. Two lists keep the rest of each case's
path.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import helper, inline, kernel
from gpusw.engines.cpu.routes.table.heap import Heap, fill, heap_of, remove
from gpusw.engines.cpu.routes.table.recording_worker import RecordingWorker
from gpusw.engines.cpu.shared.simd import Pointer, is_raised, lazy_zeros, no_unroll, pointers
from gpusw.engines.cpu.shared.worker import ThreadContext
from gpusw.engines.plan import ANY_RUN, Lowered, Need
from gpusw.engines.table import node_paths
from gpusw.engines.table import recorder as recording
from gpusw.engines.table.laws import Sojourns, TransitionTable
from gpusw.engines.table.node_paths import NodePath
from gpusw.engines.table.recorder import Recorder
from gpusw.process.definition import Stream


class Search(NamedTuple):
    reached: Pointer  # By node; infinite for all that are not in the heap for their infection.
    place: Pointer  # By node: where its next move is in the two lists.
    length: Pointer  # The stays of the cases, one after another.
    then: Pointer
    near: Pointer  # The arcs of one node that may be crossed.
    cancel: Pointer


@inline
def _reach_out(
    model: TransitionTable,
    sojourns: Sojourns,
    path: NodePath,
    search: Search,
    heap: Heap,
    size: int,
    states: Pointer,
    replicate: int,
    node: int,
    now: float,
    count: int,
    most: float,
) -> int:
    """Returns the heap's size."""
    cutoff, near = node_paths.cutoff(sojourns, most), 0
    for arc in range(np.int64(path.start[node]), path.start[node + 1]):
        no_unroll()
        search.near[near] = arc
        is_low = node_paths.rough_number(sojourns, path, replicate, path.slot[arc] >> 1) <= cutoff
        near += model.origins >> states[path.neighbour[arc]] & is_low
    for i in range(near):
        no_unroll()
        head, slot = np.int64(path.neighbour[search.near[i]]), np.int64(path.slot[search.near[i]])
        wait = node_paths.crossing(
            model, sojourns, path, count, replicate, slot, np.int64(states[head])
        )
        time = node_paths.rounded(sojourns, now + wait)
        if time < search.reached[head]:
            is_new = search.reached[head] == np.inf
            hole, size = size if is_new else heap.where[head], size + is_new
            search.reached[head] = time
            fill(heap, hole, size, time, head)
    return size


@helper
def _run(
    model: TransitionTable,
    sojourns: Sojourns,
    path: NodePath,
    search: Search,
    heap: Heap,
    recorder: Recorder,
    row: int,
    replicate: int,
) -> float:
    """Returns the time of the last move, or infinity if there is one after the limit."""
    node_paths.key_replicate(sojourns, path, replicate)
    # For sizes, a case's spontaneous transitions do not matter.
    follows = recorder.summary or recorder.limit < np.inf
    size = listed = started = 0
    while True:
        if started < recorder.state.num_busy + recorder.state.entries:
            node, now, started = recording.starter(recorder, model, row, started), 0.0, started + 1
            if node < 0:
                continue
        elif size == 0 or heap.when[0] > recorder.limit or is_raised(search.cancel):
            break
        else:
            now, node = heap.when[0], np.int64(heap.who[0])
            is_infection, at = search.reached[node] < np.inf, np.int64(search.place[node])
            state = model.target[0] if is_infection else np.int64(search.then[at])
            recording.note(recorder, model, row, now, node, state, -1)
            if not is_infection and search.length[at + 1] < np.inf:
                search.place[node] = at + 1
                fill(heap, 0, size, node_paths.rounded(sojourns, now + search.length[at + 1]), node)
                continue
            size, search.reached[node] = remove(heap, 0, size), np.inf
            if not is_infection:
                continue
        state = np.int64(recorder.state.of_node[node])
        count, most = node_paths.draw_path(model, sojourns, path, replicate, node, state)
        if count > 1 and (follows or not model.cases >> state & 1):
            search.place[node], size = listed, size + 1
            for stay in range(count):
                no_unroll()
                search.length[listed], search.then[listed] = path.length[stay], path.state[stay + 1]
                listed += 1
            fill(heap, size - 1, size, node_paths.rounded(sojourns, now + path.length[0]), node)
        if most > 0:
            size = _reach_out(
                model,
                sojourns,
                path,
                search,
                heap,
                size,
                recorder.state.of_node,
                replicate,
                node,
                now,
                count,
                most,
            )
    for i in range(size):
        search.reached[heap.who[i]] = np.inf
    return np.inf if size else recording.last_time(recorder)


@kernel
def _run_all(
    model_arrays: TransitionTable,
    sojourn_arrays: Sojourns,
    path_arrays: NodePath,
    search_arrays: Search,
    heap_arrays: Heap,
    recorder_arrays: Recorder,
    first: int,
    count: int,
) -> None:
    model, sojourns, path = pointers(model_arrays), pointers(sojourn_arrays), pointers(path_arrays)
    search, heap, recorder = (
        pointers(search_arrays),
        pointers(heap_arrays),
        pointers(recorder_arrays),
    )
    for row in range(count):
        recording.open_row(recorder, model, row)
        frozen = _run(model, sojourns, path, search, heap, recorder, row, first + row)
        recording.close_row(recorder, model, row, frozen)


class TableSearch(RecordingWorker):
    name = "table search"
    streams = Stream.PASSAGE
    can = Need.FIRST_PASSAGE | ANY_RUN

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        n, sojourns = self.plan.nodes, self.plan.nodes * self.plan.law.model.states
        self.path = node_paths.node_path_of(self.plan)
        self.heap = heap_of(n)
        self.search = Search(
            reached=np.full(n, np.inf),
            place=np.zeros(n, np.int64),
            length=lazy_zeros(sojourns, np.float64),
            then=lazy_zeros(sojourns, np.int8),
            near=np.empty(n + 1, np.int32),
            cancel=context.cancel,
        )

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return (50 + 9 * plan.law.model.states) * plan.nodes + 8 * plan.topology.num_edges

    def simulate(self, recorder: Recorder, first: int, count: int) -> int:
        law = self.plan.law
        _run_all(law.model, law.sojourns, self.path, self.search, self.heap, recorder, first, count)
        return count
