"""Each lane's cases, and what a contact that succeeds does to them.

`Cases.cells` is [lane, node, 4]. A node can be infected up to its time `OPEN`. That is endless
while it is susceptible, and then the time of its infection, so that other successes of the same
moment can still become its infector. It acts after `ONSET`, up to and including `END`. Between
replicates, all nodes are susceptible but those whose base is not.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import child, helper, inline
from gpusw._support.quantiles import look_up
from gpusw.engines.contacts.law import Disease, TemporalContacts
from gpusw.engines.cpu.routes.table.heap import Heap, fill, remove
from gpusw.engines.cpu.shared.simd import Pointer, lazy_zeros, no_unroll, prefetch
from gpusw.engines.plan import CERTAIN, Lowered
from gpusw.engines.table import recorder as recording
from gpusw.engines.table.laws import TransitionTable
from gpusw.engines.table.recorder import Recorder
from gpusw.process.clocks import Record
from gpusw.rng import Purpose

OPEN, ONSET, END, _CONTACT, CELL = range(5)
_LEAKY = 1e300  # As `OPEN`: susceptible, with a leaky vaccine.
_PURPOSES = Purpose.ONSET, Purpose.RECOVER, Purpose.THINNING, Purpose.INFECTOR, Purpose.INFECT
_THINNING, _INFECTOR, SKIPS, KEYS = range(2, 6)  # The keys of the two durations come first.


class Cases(NamedTuple):
    nodes: int
    cells: Pointer
    roots: Pointer
    keys: Pointer  # [lane, key]
    listed: Pointer  # By lane, with room for each node twice: those placed, and then the infected.
    placed: Pointer  # By lane: the number of the first, and of all.
    count: Pointer
    stretch: Pointer  # Multiplies the latent time, and the period.
    horizon: Pointer  # One number: no case acts after it.
    cancel: Pointer


def cases_of(plan: Lowered[TemporalContacts], lanes: int, cancel: Pointer) -> Cases:
    n = plan.nodes
    return Cases(
        nodes=n,
        cells=np.tile([np.inf, np.inf, -np.inf, 0], (lanes, n, 1)),
        roots=stream.draw_root(plan.seed, _PURPOSES),
        keys=np.zeros((lanes, KEYS), np.uint64),
        listed=lazy_zeros(2 * lanes * n, np.int32),
        placed=np.zeros(lanes, np.int64),
        count=np.zeros(lanes, np.int64),
        stretch=np.ones(2),
        horizon=np.zeros(1),
        cancel=cancel,
    )


@inline
def cell_of(cases: Cases, lane: int, node: int) -> int:
    return CELL * (lane * cases.nodes + node)


@inline
def _duration(disease: Disease, cases: Cases, lane: int, node: int, which: int) -> float:
    if disease.table[which] < 0:
        return disease.fixed[which] * cases.stretch[which]
    draw = child(cases.keys[lane * KEYS + which], node)
    return look_up(disease.tables, disease.table[which], draw) * cases.stretch[which]


@inline
def _list(cases: Cases, lane: int, node: int) -> None:
    cases.listed[2 * lane * cases.nodes + cases.count[lane]] = node
    cases.count[lane] += 1


@inline
def _draw_stays(
    disease: Disease, cases: Cases, lane: int, node: int, time: float, waits: bool
) -> None:
    at = cell_of(cases, lane, node)
    onset = time + _duration(disease, cases, lane, node, 0) if waits else time
    end = onset + _duration(disease, cases, lane, node, 1) + disease.margin[1]
    cases.cells[at + ONSET], cases.cells[at + END] = onset + disease.margin[0], end
    cases.horizon[0] = max(cases.horizon[0], end)


@inline
def begin(
    model: TransitionTable,
    disease: Disease,
    cases: Cases,
    recorder: Recorder,
    lane: int,
    row: int,
    replicate: int,
    start: float,
) -> None:
    for key in range(KEYS):
        cases.keys[lane * KEYS + key] = child(cases.roots[key], replicate)
    cases.count[lane] = 0
    for i in range(recorder.state.num_busy + recorder.state.entries):
        no_unroll()
        entry = row * recorder.state.entries + i - recorder.state.num_busy
        node = (
            recorder.state.busy[i]
            if i < recorder.state.num_busy
            else np.int64(recorder.state.placed_nodes[entry])
        )
        if node < 0:
            continue
        state = (
            recorder.state.base[node]
            if i < recorder.state.num_busy
            else recorder.state.placed_states[entry]
        )
        at = cell_of(cases, lane, node)
        _list(cases, lane, node)
        cases.cells[at + OPEN] = _LEAKY if model.origins >> state & 1 else -np.inf
        if model.busy >> state & 1:
            _draw_stays(disease, cases, lane, node, start, state != model.contact[0])
        if state == model.contact[0]:  # A source acts at the start too.
            cases.cells[at + ONSET] = -np.inf
    cases.placed[lane] = cases.count[lane]


@inline
def may_infect(cases: Cases, first: int, second: int, time: float) -> bool:
    """Of two cells. It is never wrongly false."""
    forward = min(cases.cells[first + END], cases.cells[second + OPEN])
    return bool(max(forward, min(cases.cells[second + END], cases.cells[first + OPEN])) >= time)


@inline
def _rank(cases: Cases, lane: int, contact: int) -> np.int64:
    return np.int64(child(cases.keys[lane * KEYS + _INFECTOR], contact))


@inline
def succeed(
    record: Record, disease: Disease, cases: Cases, lane: int, entry: int, contact: int, time: float
) -> None:
    """For a contact of which `may_infect` holds."""
    first, second = (
        cell_of(cases, lane, record.ends[2 * entry]),
        cell_of(cases, lane, record.ends[2 * entry + 1]),
    )
    side = np.int64(min(cases.cells[first + END], cases.cells[second + OPEN]) < time)
    tail, head = (second, first) if side else (first, second)
    if cases.cells[tail + ONSET] >= time:
        return
    is_new = cases.cells[head + OPEN] > time
    # A vaccinee's contact is kept negative, so that rivals of the same moment are thinned alike.
    leaks = cases.cells[head + OPEN] == _LEAKY if is_new else cases.cells[head + _CONTACT] < 0
    if disease.stride or leaks:
        share = disease.shares[disease.stride * (2 * np.int64(record.edge[entry]) + side)]
        number = np.int64(child(cases.keys[lane * KEYS + _THINNING], contact) >> 32)
        if number >= (share * disease.leak if leaks else share) * CERTAIN:
            return
    if is_new:
        node = record.ends[2 * entry + 1 - side]
        cases.cells[head + OPEN] = time
        _list(cases, lane, node)
        _draw_stays(disease, cases, lane, node, time, True)
    elif _rank(cases, lane, contact) > _rank(cases, lane, contact_of(cases, head)):
        return
    cases.cells[head + _CONTACT] = -1 - contact if leaks else contact


@inline
def contact_of(cases: Cases, cell: int) -> int:
    kept = int(cases.cells[cell + _CONTACT])
    return max(kept, -1 - kept)


@inline
def _schedule(
    model: TransitionTable,
    disease: Disease,
    cases: Cases,
    heap: Heap,
    size: int,
    at: int,
    node: int,
    state: int,
) -> int:
    """Put the node's next spontaneous transition, if any, in the heap. Returns the new size."""
    is_sick = state == model.contact[0]
    time = cases.cells[at + (END if is_sick else ONSET)] - disease.margin[np.int64(is_sick)]
    if model.busy >> state & 1 and time < np.inf:
        fill(heap, size, size + 1, time, node)
        return size + 1
    return size


@inline
def _elapsed(disease: Disease, time: float, start: float) -> float:
    """A source's fixed durations come out exact, whatever its start."""
    elapsed = time - start
    for exact in (disease.fixed[0], disease.fixed[1], disease.fixed[0] + disease.fixed[1]):
        elapsed = exact if abs(elapsed - exact) <= disease.rounding else elapsed
    return elapsed


@helper
def simulate(
    model: TransitionTable,
    record: Record,
    disease: Disease,
    cases: Cases,
    heap: Heap,
    recorder: Recorder,
    lane: int,
    row: int,
    start: float,
) -> None:
    """Record a lane's transitions, and wipe its cells."""
    recording.open_row(recorder, model, row)
    # For sizes, spontaneous transitions do not matter.
    follows = recorder.summary or recorder.limit < np.inf
    listed, place, size, is_cut = lane * cases.nodes * 2, cases.placed[lane], 0, False
    for i in range(cases.count[lane]):
        no_unroll()
        prefetch(cases.cells, cell_of(cases, lane, cases.listed[listed + i]))
    for i in range(place if follows else 0):
        node = cases.listed[listed + i]
        size = _schedule(
            model,
            disease,
            cases,
            heap,
            size,
            cell_of(cases, lane, node),
            node,
            recorder.state.of_node[node],
        )
    while (place < cases.count[lane] or size) and not is_cut:
        node, time, state, by = 0, np.inf, model.target[0], -1
        if place < cases.count[lane]:
            node = cases.listed[listed + place]
            time = cases.cells[cell_of(cases, lane, node) + OPEN]
        if size and heap.when[0] <= time:
            node, time = heap.who[0], heap.when[0]
            state, size = (
                model.target[model.own_start[recorder.state.of_node[node]]],
                remove(heap, 0, size),
            )
        else:
            place += 1
            if recorder.log_room > 0:
                entry = contact_of(cases, cell_of(cases, lane, node)) % record.contacts
                by = record.ends[2 * entry] + record.ends[2 * entry + 1] - node
        elapsed = _elapsed(disease, time, start)
        is_cut = elapsed > recorder.limit + disease.rounding
        if not is_cut:
            recording.note(recorder, model, row, elapsed, node, state, by)
        if follows:
            size = _schedule(
                model, disease, cases, heap, size, cell_of(cases, lane, node), node, state
            )
    recording.close_row(recorder, model, row, np.inf if is_cut else recording.last_time(recorder))
    for i in range(cases.count[lane]):
        no_unroll()
        at = cell_of(cases, lane, cases.listed[listed + i])
        cases.cells[at + OPEN], cases.cells[at + END] = np.inf, -np.inf


def set_base(cases: Cases, base: Pointer) -> None:
    cases.cells[:, base != 0, OPEN] = -np.inf
