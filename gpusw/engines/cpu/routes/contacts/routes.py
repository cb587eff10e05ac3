"""Go through the contacts: one replicate at a time, or 512 with one bit each.

In lanes, `Planes.carriers` and `Planes.open` have at least the lanes in which a node may still act,
or be infected. They are brought up to date where a contact succeeds, so recoveries need no queue.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stream, waits
from gpusw._support.jit import child, helper, inline, kernel, mix, offset
from gpusw.engines.contacts.law import SKIPS_BELOW, Disease
from gpusw.engines.cpu.routes.contacts import cases as own
from gpusw.engines.cpu.routes.contacts.cases import Cases, cell_of, may_infect, succeed
from gpusw.engines.cpu.routes.table.heap import Heap, heap_of
from gpusw.engines.cpu.routes.table.recording_worker import RecordingWorker
from gpusw.engines.cpu.shared.bits import lane_bit
from gpusw.engines.cpu.shared.coins import toss
from gpusw.engines.cpu.shared.lanes import filled, floor, numbered, read, view, write
from gpusw.engines.cpu.shared.simd import (
    LANES,
    WORDS,
    Pointer,
    aligned_words,
    any_set,
    is_raised,
    lazy_zeros,
    load,
    lowest_bit,
    no_unroll,
    pointers,
    prefetch,
    splat,
    store,
    words_set,
)
from gpusw.engines.cpu.shared.variates import exponentials
from gpusw.engines.cpu.shared.worker import Batching, ThreadContext
from gpusw.engines.plan import ANY_RUN, CERTAIN, INFECT, Detail, Lowered, Need
from gpusw.engines.table.laws import Floats, TransitionTable
from gpusw.engines.table.one_lane import coin
from gpusw.engines.table.recorder import Recorder
from gpusw.process.clocks import Record
from gpusw.process.definition import Stream

_FEW = 8  # Replicates, which are not worth the memory of lanes.
_SKIPS = 16  # At once.


class Planes(NamedTuple):
    carriers: Pointer
    open: Pointer
    roots: Pointer  # Of the coins.
    words: Pointer  # Two vectors of keys, and one of successes; or the skips.
    # Successes wait here while their memory is fetched, as an entry in front of a pass or a lane.
    waiting: Pointer


class Turned(NamedTuple):
    """Each replicate's own `Disease.threshold` and `Disease.scale`, and its `Cases.stretch`."""

    threshold: NDArray[np.int64]
    scale: Floats
    stretch: Floats


@inline
def _first_contact(record: Record, start: float) -> int:
    low, high = record.first, record.loops * record.contacts if record.span else 0
    while low < high:
        middle = (low + high) >> 1
        time = middle // record.contacts * record.shift + record.time[middle % record.contacts]
        low, high = (middle + 1, high) if time < start else (low, middle)
    return low


@inline
def _draw_skips(disease: Disease, key: np.uint64, done: int, skips: Pointer) -> None:
    """As `waits.wait`, for the halves of eight draws."""
    draws = mix((numbered(filled(read(skips, 0, 8), 0)) + (done + 1)) * stream.GAMMA + key)
    write(skips, 0, view(floor(exponentials(view(draws, np.uint32)) * disease.scale), np.uint64))


@helper
def _sweep_alone(
    record: Record, disease: Disease, cases: Cases, planes: Planes, replicate: int, start: float
) -> None:
    skips = disease.threshold < SKIPS_BELOW
    loop, last = divmod(_first_contact(record, start), record.contacts)
    last, done, time = last - 1, 0, start
    while time <= cases.horizon[0] and loop < record.loops and not is_raised(cases.cancel):
        if skips:
            _draw_skips(disease, cases.keys[own.SKIPS], done, planes.words)
            done += _SKIPS // 2
        count = 0
        while count < _SKIPS:
            no_unroll()
            last += 1 + (int(np.uint64(planes.words[count]).view(np.float64)) if skips else 0)
            if last >= record.contacts:
                loop, last = loop + last // record.contacts, last % record.contacts
                if loop >= record.loops:
                    break
            prefetch(record.time, last)
            prefetch(record.ends, 2 * last)
            planes.waiting[count], count = last << 32 | loop, count + 1
        for i in range(count):
            no_unroll()
            entry, its_loop = planes.waiting[i] >> 32, planes.waiting[i] & 0xFFFFFFFF
            time = its_loop * record.shift + record.time[entry]
            u, v = record.ends[2 * entry], record.ends[2 * entry + 1]
            if may_infect(cases, cell_of(cases, 0, u), cell_of(cases, 0, v), time) and (
                skips or coin(planes.roots, replicate, its_loop, entry, disease.threshold)
            ):
                succeed(record, disease, cases, 0, entry, its_loop * record.contacts + entry, time)


@kernel
def _run_alone(
    model_arrays: TransitionTable,
    record_arrays: Record,
    disease_arrays: Disease,
    case_arrays: Cases,
    plane_arrays: Planes,
    heap_arrays: Heap,
    recorder_arrays: Recorder,
    first: int,
    starts: Floats,
    turned: Turned,
) -> None:
    model, record, usual = (
        pointers(model_arrays),
        pointers(record_arrays),
        pointers(disease_arrays),
    )
    cases, recorder = pointers(case_arrays), pointers(recorder_arrays)
    for row, start in enumerate(starts):
        disease = Disease(
            threshold=turned.threshold[row],
            scale=turned.scale[row],
            shares=usual.shares,
            stride=usual.stride,
            leak=usual.leak,
            fixed=usual.fixed,
            tables=usual.tables,
            table=usual.table,
            rounding=usual.rounding,
            margin=usual.margin,
        )
        cases.stretch[0], cases.stretch[1] = turned.stretch[row, 0], turned.stretch[row, 1]
        cases.horizon[0] = -np.inf
        own.begin(model, disease, cases, recorder, 0, row, first + row, start)
        if disease.threshold:
            _sweep_alone(record, disease, cases, pointers(plane_arrays), first + row, start)
        own.simulate(model, record, disease, cases, pointers(heap_arrays), recorder, 0, row, start)


@inline
def _refresh(cases: Cases, planes: Planes, lane: int, node: int, time: float) -> None:
    at, word, bit = cell_of(cases, lane, node), node * WORDS + (lane >> 6), lane_bit(lane)
    acts, is_open = cases.cells[at + own.END] >= time, cases.cells[at + own.OPEN] > time
    planes.carriers[word] = planes.carriers[word] & ~bit | bit * np.uint64(acts)
    planes.open[word] = planes.open[word] & ~bit | bit * np.uint64(is_open)


@inline
def _meet(
    record: Record, disease: Disease, cases: Cases, planes: Planes, entry: int, count: int
) -> int:
    """Toss a contact's coins. Returns how many successes now wait."""
    u, v = np.int64(record.ends[2 * entry]), np.int64(record.ends[2 * entry + 1])
    wanted = load(planes.carriers, u * WORDS) & load(planes.open, v * WORDS)
    wanted |= load(planes.carriers, v * WORDS) & load(planes.open, u * WORDS)
    if not any_set(wanted):
        return count
    first, second = load(planes.words, 0) + offset(entry), load(planes.words, WORDS) + offset(entry)
    heads = toss(first, second, disease.threshold, wanted, 6)
    store(planes.words, 2 * WORDS, heads)
    words = words_set(heads)
    while words:
        word = lowest_bit(words)
        bits = np.int64(planes.words[2 * WORDS + word])
        lane, bits = 64 * word + lowest_bit(bits), bits & bits - 1
        planes.words[2 * WORDS + word] = bits
        words &= words - (bits == 0)
        prefetch(cases.cells, cell_of(cases, lane, u))
        prefetch(cases.cells, cell_of(cases, lane, v))
        planes.waiting[count], count = entry << 32 | lane, count + 1
    return count


@inline
def _settle(
    record: Record, disease: Disease, cases: Cases, planes: Planes, loop: int, count: int
) -> None:
    """All successes of one moment."""
    for i in range(count):
        no_unroll()
        entry, lane = planes.waiting[i] >> 32, planes.waiting[i] & 0xFFFFFFFF
        u, v = record.ends[2 * entry], record.ends[2 * entry + 1]
        time = loop * record.shift + record.time[entry]
        if may_infect(cases, cell_of(cases, lane, u), cell_of(cases, lane, v), time):
            succeed(record, disease, cases, lane, entry, loop * record.contacts + entry, time)
        _refresh(cases, planes, lane, u, time)
        _refresh(cases, planes, lane, v, time)


@kernel
def _run_lanes(
    model_arrays: TransitionTable,
    record_arrays: Record,
    disease_arrays: Disease,
    case_arrays: Cases,
    plane_arrays: Planes,
    heap_arrays: Heap,
    recorder_arrays: Recorder,
    first: int,
    top: int,
    starts: Floats,
    order: NDArray[np.int64],
) -> None:
    """One block, whose first replicate has row `top`. `order` sorts its starts."""
    model, record, disease = (
        pointers(model_arrays),
        pointers(record_arrays),
        pointers(disease_arrays),
    )
    cases, planes, recorder = (
        pointers(case_arrays),
        pointers(plane_arrays),
        pointers(recorder_arrays),
    )
    for node in range(cases.nodes):
        store(planes.carriers, node * WORDS, splat(0))
        store(planes.open, node * WORDS, splat(-np.int64(recorder.state.base[node] == 0)))
    cases.horizon[0], low, begun = -np.inf, first & 63, 0
    for i, start in enumerate(starts):
        own.begin(model, disease, cases, recorder, low + i, top + i, first + i, start)
    loop, entry = divmod(_first_contact(record, starts[order[0]]), record.contacts)
    while loop < record.loops and not is_raised(cases.cancel):
        for i in range(2 * WORDS):
            planes.words[i] = child(child(planes.roots[i // WORDS], (first >> 6) + i % WORDS), loop)
        shift = loop * record.shift
        while entry < record.contacts and shift + record.time[entry] <= cases.horizon[0]:
            while begun < len(order) and starts[order[begun]] <= shift + record.time[entry]:
                lane = low + order[begun]
                for i in range(cases.count[lane]):
                    node = cases.listed[2 * lane * cases.nodes + i]
                    _refresh(cases, planes, lane, node, starts[order[begun]])
                begun += 1
            now, count = record.time[entry], 0
            while entry < record.contacts and record.time[entry] == now:
                count, entry = _meet(record, disease, cases, planes, entry, count), entry + 1
            _settle(record, disease, cases, planes, loop, count)
        loop, entry = loop + 1 if entry == record.contacts else record.loops, 0
    for i, start in enumerate(starts):
        own.simulate(
            model, record, disease, cases, pointers(heap_arrays), recorder, low + i, top + i, start
        )


class ContactSparse(RecordingWorker):
    name = "contact sparse"
    streams = Stream.CONTACTS
    can = Need.CONTACTS | Need.SKIPS | Need.OWN_PARAMETERS | ANY_RUN
    lanes = 1

    def __init__(self, context: ThreadContext) -> None:
        super().__init__(context)
        plan, words = self.plan, self.plan.nodes * WORDS * (self.lanes > 1)
        self.cases = own.cases_of(plan, self.lanes, context.cancel)
        self.heap = heap_of(plan.nodes)
        self.is_based = False
        self.planes = Planes(
            carriers=aligned_words(words),
            open=aligned_words(words),
            roots=stream.coin_roots(plan.seed)[INFECT],
            words=aligned_words(3 * WORDS),
            waiting=lazy_zeros(_SKIPS + self.lanes * plan.law.record.most_at_once, np.int64),
        )

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        return (40 * cls.lanes + 160) * plan.nodes + 8 * cls.lanes * plan.law.record.most_at_once

    def simulate(self, recorder: Recorder, first: int, count: int) -> int:
        law = self.plan.law
        if not self.is_based:
            own.set_base(self.cases, recorder.state.base)
            self.is_based = True
        given = law.model, law.record, law.disease, self.cases, self.planes, self.heap, recorder
        self.sweep(given, first, law.starts(self.plan.seed, first, count))
        return count

    def sweep(self, given: tuple[Pointer, ...], first: int, starts: Floats) -> None:
        law, scalings = self.plan.law, self.scalings(first, len(starts))
        threshold = (
            np.rint(law.disease.threshold * scalings[:, 0]).clip(0, CERTAIN).astype(np.int64)
        )
        stretch = np.ones((len(starts), 2))
        for move in range(law.model.contacts, scalings.shape[1]):
            is_recovery = law.model.origin[move] == law.model.contact[0]
            stretch[:, int(is_recovery)] = scalings[:, move]
        _run_alone(*given, first, starts, Turned(threshold, waits.scales(threshold), stretch))


class ContactLanes(ContactSparse):
    name = "contact lanes"
    streams = Stream.CONTACTS
    can = Need.CONTACTS | ANY_RUN
    lanes = LANES

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        return super().serves(plan) and plan.replicates > _FEW

    @classmethod
    def batching(cls, plan: Lowered) -> Batching:
        return Batching(grain=LANES, first=1, most=1 if plan.detail >= Detail.CURVES else 128)

    def sweep(self, given: tuple[Pointer, ...], first: int, starts: Floats) -> None:
        top = 0
        while top < len(starts):
            block = starts[top:][: LANES - (first + top) % 64]
            _run_lanes(*given, first + top, top, block, np.argsort(block))
            top += len(block)
