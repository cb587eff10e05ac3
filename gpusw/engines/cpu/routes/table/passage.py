"""First passage for any table, one replicate at a time: Dijkstra's method, drawing as it goes.

A node has at most one entry in the heap: its infection, while `Search.reached` holds the earliest
time so far, and after that its next own move. Two lists keep the rest of each case's way.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import helper, inline, kernel
from gpusw.engines.cpu.routes.table.heap import Heap, fill, heap_of, remove
from gpusw.engines.cpu.routes.table.telling import Teller
from gpusw.engines.cpu.shared.simd import Pointer, is_raised, lazy_zeros, no_unroll, pointers
from gpusw.engines.cpu.shared.worker import Shift
from gpusw.engines.plan import ANY_RECORD, Need, Plan
from gpusw.engines.table import ledger as notes
from gpusw.engines.table import ways
from gpusw.engines.table.laws import Scheme, Stays
from gpusw.engines.table.ledger import Ledger
from gpusw.engines.table.ways import Way


class Search(NamedTuple):
    reached: Pointer  # By node; infinite for all that are not in the heap for their infection.
    place: Pointer  # By node: where its next move is in the two lists.
    length: Pointer  # The stays of the cases, one after another.
    then: Pointer
    near: Pointer  # The arcs of one node that may be crossed.
    cancel: Pointer


@inline
def _reach_out(
    scheme: Scheme,
    stays: Stays,
    way: Way,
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
    cutoff, near = ways.cutoff(stays, most), 0
    for arc in range(np.int64(way.start[node]), way.start[node + 1]):
        no_unroll()
        search.near[near] = arc
        is_low = ways.rough_number(stays, way, replicate, way.slot[arc] >> 1) <= cutoff
        near += scheme.origins >> states[way.neighbour[arc]] & is_low
    for i in range(near):
        no_unroll()
        head, slot = np.int64(way.neighbour[search.near[i]]), np.int64(way.slot[search.near[i]])
        wait = ways.crossing(scheme, stays, way, count, replicate, slot, np.int64(states[head]))
        time = ways.rounded(stays, now + wait)
        if time < search.reached[head]:
            is_new = search.reached[head] == np.inf
            hole, size = size if is_new else heap.where[head], size + is_new
            search.reached[head] = time
            fill(heap, hole, size, time, head)
    return size


@helper
def _run(
    scheme: Scheme,
    stays: Stays,
    way: Way,
    search: Search,
    heap: Heap,
    ledger: Ledger,
    row: int,
    replicate: int,
) -> float:
    """Returns the time of the last move, or infinity if there is one after the limit."""
    ways.key_replicate(stays, way, replicate)
    follows = (
        ledger.summary or ledger.limit < np.inf
    )  # For sizes, a case's own moves do not matter.
    size = listed = started = 0
    while True:
        if started < ledger.num_busy + ledger.entries:
            node, now, started = notes.starter(ledger, scheme, row, started), 0.0, started + 1
            if node < 0:
                continue
        elif size == 0 or heap.when[0] > ledger.limit or is_raised(search.cancel):
            break
        else:
            now, node = heap.when[0], np.int64(heap.who[0])
            is_infection, at = search.reached[node] < np.inf, np.int64(search.place[node])
            state = scheme.target[0] if is_infection else np.int64(search.then[at])
            notes.note(ledger, scheme, row, now, node, state, -1)
            if not is_infection and search.length[at + 1] < np.inf:
                search.place[node] = at + 1
                fill(heap, 0, size, ways.rounded(stays, now + search.length[at + 1]), node)
                continue
            size, search.reached[node] = remove(heap, 0, size), np.inf
            if not is_infection:
                continue
        state = np.int64(ledger.state[node])
        count, most = ways.draw_way(scheme, stays, way, replicate, node, state)
        if count > 1 and (follows or not scheme.cases >> state & 1):
            search.place[node], size = listed, size + 1
            for stay in range(count):
                no_unroll()
                search.length[listed], search.then[listed] = way.length[stay], way.state[stay + 1]
                listed += 1
            fill(heap, size - 1, size, ways.rounded(stays, now + way.length[0]), node)
        if most > 0:
            size = _reach_out(
                scheme,
                stays,
                way,
                search,
                heap,
                size,
                ledger.state,
                replicate,
                node,
                now,
                count,
                most,
            )
    for i in range(size):
        search.reached[heap.who[i]] = np.inf
    return np.inf if size else notes.last_time(ledger)


@kernel
def _run_all(
    scheme_arrays: Scheme,
    stay_arrays: Stays,
    way_arrays: Way,
    search_arrays: Search,
    heap_arrays: Heap,
    ledger_arrays: Ledger,
    first: int,
    count: int,
) -> None:
    scheme, stays, way = pointers(scheme_arrays), pointers(stay_arrays), pointers(way_arrays)
    search, heap, ledger = pointers(search_arrays), pointers(heap_arrays), pointers(ledger_arrays)
    for row in range(count):
        notes.open_row(ledger, scheme, row)
        frozen = _run(scheme, stays, way, search, heap, ledger, row, first + row)
        notes.close_row(ledger, scheme, row, frozen)


class TableSearch(Teller):
    name = "table search"
    can = Need.COURSES | ANY_RECORD

    def __init__(self, shift: Shift) -> None:
        super().__init__(shift)
        n, stays = self.plan.nodes, self.plan.nodes * self.plan.law.scheme.states
        self.way = ways.way_of(self.plan)
        self.heap = heap_of(n)
        self.search = Search(
            reached=np.full(n, np.inf),
            place=np.zeros(n, np.int64),
            length=lazy_zeros(stays, np.float64),
            then=lazy_zeros(stays, np.int8),
            near=np.empty(n + 1, np.int32),
            cancel=shift.cancel,
        )

    @classmethod
    def footprint(cls, plan: Plan) -> int:
        return (50 + 9 * plan.law.scheme.states) * plan.nodes + 8 * plan.topology.num_edges

    def tell(self, ledger: Ledger, first: int, count: int) -> int:
        law = self.plan.law
        _run_all(law.scheme, law.stays, self.way, self.search, self.heap, ledger, first, count)
        return count
