"""The stages in which the sparse route takes up a chunk of cases and tries their arcs.

`draw_cases` gives each its periods and its cutoff. `list_arcs` copies their arcs into one list, and
`prefilter` keeps those whose ranks are not too high. Only for those, and only if need be,
`draw_waits` works out the waits. `infect` then adds the new cases.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.routes.passage import cases as case_list
from gpusw.engines.cpu.routes.passage import draws
from gpusw.engines.cpu.routes.passage.cases import (
    BACK,
    FRONT,
    KEY_BITS,
    ROW_BITS,
    SIZE,
    SLOT_BITS,
    Cases,
    node_of,
    row_of,
)
from gpusw.engines.cpu.routes.passage.cutoffs import cutoffs, cutoffs_by_table
from gpusw.engines.cpu.routes.passage.draws import GROUP, HIGH, LATENT, LOW, PERIOD, Law
from gpusw.engines.cpu.shared.lanes import (
    Lanes,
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
from gpusw.engines.cpu.shared.layout import Graph
from gpusw.engines.cpu.shared.prefilter import list_bits
from gpusw.engines.cpu.shared.simd import Pointer, no_unroll, prefetch

CHUNK = 64  # Cases that are taken up together,
ARCS = 1024  # until they have so many arcs.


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


@inline
def _numbers(law: Law, work: Work, purpose: int, words: Lanes, first: int) -> Lanes:
    row, node = convert(row_of(words), np.uint64), convert(node_of(words), np.uint64)
    return draws.node_number(law, draws.draw(gather(work.keys, row + purpose), node), row + first)


@helper
def draw_cases(
    graph: Graph, law: Law, cases: Cases, work: Work, chunk: Chunk, count: int, first: int
) -> None:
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
        period = filled(read(chunk.period, i, GROUP), law.shortest_period)
        if law.random_period:
            scale = (
                gather(law.period_scale, node_of(words))
                if law.by_node
                else filled(period, law.period_scale[0])
            )
            period = draws.periods(law, _numbers(law, work, PERIOD, words, first), scale)
        write(chunk.period, i, period)
        if law.latency and work.timed:
            latent = draws.latents(law, _numbers(law, work, LATENT, words, first))
            write(chunk.latent, i, where(read(chunk.infected, i, GROUP) > 0, latent, 0))
    for i in range(0, count, GROUP):
        period = convert(read(chunk.period, i, GROUP), np.float32)
        rate = filled(period, work.top_rate[0])
        if law.by_edge:
            rate = gather(work.top_rate, node_of(read(chunk.word, i, GROUP)))
        closed = convert(cutoffs(period, rate), np.int32) + 2
        if law.has_any_wait:
            closed = cutoffs_by_table(law.wait_table, period) + 2
        write(chunk.cutoff, i, closed << 8 | numbered(closed) + i << 2)


@helper
def list_arcs(
    graph: Graph, cases: Cases, work: Work, chunk: Chunk, tries: Tries, count: int, first: int
) -> int:
    """Take cases off the ring. Returns the number of their arcs."""
    listed = i = 0
    places = numbered(read(tries.tag, 0, GROUP))
    while i < count and listed < ARCS:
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
    return listed


@helper
def prefilter(law: Law, work: Work, tries: Tries, listed: int) -> tuple[int, bool]:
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
def draw_waits(graph: Graph, law: Law, work: Work, chunk: Chunk, tries: Tries, near: int) -> None:
    for j in range(0, near, GROUP):
        at = read(tries.near, j, GROUP)
        tag, edge = gather(tries.tag, at), convert(gather(tries.edge, at), np.uint64)
        words = gather(chunk.word, tag >> 2 & CHUNK - 1)
        high = draws.draw(gather(tries.key, at), edge)
        low = draws.draw(gather(work.keys, row_of(words) + LOW), edge)
        unit = draws.unit_waits(law, high, low, convert(tag, np.uint64))
        scale = filled(unit, law.wait_scale[0])
        if law.by_edge:
            backwards = convert(gather(graph.tail, edge), np.int64) != node_of(words)
            scale = gather(law.wait_scale, where(backwards, 2 * edge + 1, 2 * edge))
        write(tries.wait, j, draws.scaled(law, unit, scale))


@helper
def infect(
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
        i, node = tries.tag[tries.near[j]] >> 2 & CHUNK - 1, np.int64(tries.head[tries.near[j]])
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
