"""Who infected whom. Given the times, the stream can be asked again which tries succeeded.

Times and infectors are [replicates, nodes]. A source has time 0, and a spared node -1.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._support import stream
from gpusw._support.jit import child, kernel
from gpusw.engines.plan import INFECT, ONSET, RECOVER, Plan, Steps, Thresholds
from gpusw.engines.protocol import Outcome
from gpusw.engines.table.one_lane import coin, takes_over
from gpusw.engines.table.tracing import passage_infectors
from gpusw.network.topology import Arcs, Indices

Keys = NDArray[np.uint64]


class _Chances(NamedTuple):
    """What tracing needs of `Steps`."""

    onset: int
    recovers: bool
    period: int
    single_try: bool
    by_slot: Thresholds
    by_step: Thresholds
    by_node: Thresholds


@kernel
def _trace_steps(
    arcs: Arcs,
    slot: Indices,
    rules: _Chances,
    roots: Keys,
    root: np.uint64,
    first: int,
    times: Indices,
    infector: Indices,
    spell: Indices,
) -> None:
    for row in range(len(times)):
        replicate, last = first + row, 0
        for time in times[row]:
            last = max(last, time)
        for node in range(times.shape[1]):  # It tries its edges in steps begin + 1 to end.
            begin = times[row, node]
            if begin > 0 and rules.onset > 0:
                begin += 1
                while begin < last and not coin(roots[ONSET], replicate, begin, node, rules.onset):
                    begin += 1
            end = begin + max(rules.period, 1) if rules.recovers else last
            recover = rules.by_node[min(node, len(rules.by_node) - 1)]
            while (
                begin >= 0
                and end < last
                and not rules.period
                and not coin(roots[RECOVER], replicate, end, node, recover)
            ):
                end += 1
            spell[node, 0], spell[node, 1] = begin, end if begin >= 0 else -1
        for node in range(times.shape[1]):
            step, successes = times[row, node], 0
            for arc in range(arcs.start[node], arcs.start[node + 1] if step > 0 else 0):
                source = arcs.neighbour[arc]
                chance = rules.by_step[min(step, len(rules.by_step)) - 1]
                if len(rules.by_slot):
                    chance = rules.by_slot[slot[arc]]
                keyed_by = 0 if rules.single_try else step
                if spell[source, 0] < step <= spell[source, 1] and coin(
                    roots[INFECT], replicate, keyed_by, arcs.edge[arc], chance
                ):
                    successes += 1
                    if takes_over(child(root, replicate), arc, successes):
                        infector[row, node] = source


def _in_steps(plan: Plan[Steps], first: int, times: Indices) -> Indices:
    law = plan.law
    infector = np.full_like(times, -1)
    chances = _Chances(
        onset=law.onset,
        recovers=law.recover > 0,
        period=law.period,
        single_try=law.single_try,
        by_slot=law.by_slot,
        by_step=law.schedule,
        by_node=law.recovery,
    )
    _trace_steps(
        arcs=plan.topology.incoming,
        slot=plan.topology.incoming_slot,
        rules=chances,
        roots=stream.coin_roots(plan.seed),
        root=stream.draw_root(plan.seed, rng.Purpose.INFECTOR),
        first=first,
        times=times,
        infector=infector,
        spell=np.empty((plan.nodes, 2), np.int32),
    )
    return infector


def history_of(plan: Plan, outcome: Outcome) -> dict[str, NDArray[Any]]:
    assert outcome.times is not None
    times = np.ascontiguousarray(outcome.times)
    if isinstance(plan.law, Steps):
        return {"infection_time": times, "infector": _in_steps(plan, outcome.first, times)}
    courses = replace(plan, law=plan.as_table)
    source = plan.as_table.scheme.contact[0]
    start = np.where(times == 0, source, 0).astype(np.int8)
    return {
        "infection_time": times,
        "infector": passage_infectors(courses, outcome.first, start, times),
    }
