"""Put a finished group of the sparse route in the log."""

from typing import Any

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.routes.passage import timeline
from gpusw.engines.cpu.routes.passage.cases import SIZE, Cases, node_of, row_of
from gpusw.engines.cpu.routes.passage.draws import GROUP, Law
from gpusw.engines.cpu.routes.passage.timeline import INFECTION, KINDS, MOST_STEPS, RECOVERY, Log
from gpusw.engines.cpu.shared.bits import all_if
from gpusw.engines.cpu.shared.by_node import ByNode, count_case
from gpusw.engines.cpu.shared.simd import no_unroll


@inline
def _stays(law: Law, cases: Cases, case: int) -> tuple[Any, Any]:
    """Its latent and infectious periods. Where cases come in order, those are 0 and one step."""
    if cases.in_order:
        return law.tick - law.tick, law.tick
    return cases.latent[case], cases.period[case]


@inline
def _note_levels(cases: Cases, log: Log, row: int, start: int) -> None:
    """A summary in one pass: with a period of one step, the cases of each step come together."""
    for case in range(start, cases.status[SIZE]):
        no_unroll()
        own, step = row + row_of(cases.word[case]), np.int64(cases.infected[case])
        log.sick[own] = sick = 1 + (log.sick[own] & all_if(log.end[own] > step))
        log.peak_time[own] ^= (log.peak_time[own] ^ step) & all_if(sick > log.peak[own])
        log.peak[own] = max(log.peak[own], sick)
        log.size[own] += 1
        log.end[own] = step + 1
        log.totals[(step * KINDS + INFECTION) * GROUP + case % GROUP] += 1
        log.totals[((step + 1) * KINDS + RECOVERY) * GROUP + case % GROUP] += 1


@inline
def _note_by_node(
    law: Law, cases: Cases, log: Log, by_node: ByNode, row: int, start: int, steps: int
) -> None:
    """`steps` is that of the table, or 0 if the cases are logged as events."""
    for case in range(start, cases.status[SIZE] * by_node.wanted):
        no_unroll()
        word, infected = cases.word[case], cases.infected[case]
        count_case(by_node, row + row_of(word), node_of(word), infected <= log.limit)
        if steps and by_node.has_flows:
            latent, period = _stays(law, cases, case)
            timeline.count_in_group(law, log, steps, node_of(word), infected, latent, period)


@helper
def note(
    law: Law,
    cases: Cases,
    timed: bool,
    log: Log,
    by_node: ByNode,
    logged: int,
    row: int,
    rows: int,
    start: int,
) -> int:
    """The cases before `start` are the immune ones. Returns how many events are now logged."""
    stop = cases.status[SIZE]
    if cases.in_order and log.tabled and cases.infected[stop - 1] < min(log.limit, MOST_STEPS - 1):
        _note_levels(cases, log, row, start)
        _note_by_node(law, cases, log, by_node, row, start, MOST_STEPS)
        return logged
    for case in range(start, stop):
        no_unroll()
        own = row + row_of(cases.word[case])
        log.size[own] += cases.infected[case] <= log.limit
        if timed:
            latent, period = _stays(law, cases, case)
            onset = cases.infected[case] + latent
            log.end[own] = max(log.end[own], onset + period if period < np.inf else onset)
    steps = timeline.table_steps(law, log, row, rows, rows, stop - start) if log.eventful else 0
    _note_by_node(law, cases, log, by_node, row, start, steps)
    if not log.eventful:
        return 0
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
