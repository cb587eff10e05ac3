"""Who infected whom. Given the times, the stream can be asked again which tries succeeded.

Times and infectors are [replicates, nodes]. A source has time 0, and a spared node -1.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._support import durations, stream
from gpusw._support.jit import advance, below, child, helper, inline, kernel
from gpusw.engines.plan import INFECT, ONSET, RECOVER, Clocks, Plan, Steps, Thresholds
from gpusw.engines.protocol import Arrivals, Outcome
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


@helper
def _coin(roots: Keys, replicate: int, step: int, item: int, threshold: int) -> bool:
    a = child(child(child(roots[0], replicate >> 6), step), item)
    b = child(child(child(roots[1], replicate >> 6), step), item)
    for level in range(32):
        ours, theirs = np.int64((a + b) >> (replicate & 63)) & 1, threshold >> (31 - level)
        if ours != theirs:
            return bool(ours < theirs)
        threshold -= theirs << (31 - level)
        a, b = advance(a, b)
    return False


@inline
def _takes_over(root: np.uint64, replicate: int, arc: int, successes: int) -> bool:
    """Keeping the k-th success with chance 1 / k makes every success equally likely."""
    return bool(below(child(child(root, replicate), arc), successes) == 0)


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
                while begin < last and not _coin(roots[ONSET], replicate, begin, node, rules.onset):
                    begin += 1
            end = begin + max(rules.period, 1) if rules.recovers else last
            recover = rules.by_node[min(node, len(rules.by_node) - 1)]
            while (
                begin >= 0
                and end < last
                and not rules.period
                and not _coin(roots[RECOVER], replicate, end, node, recover)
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
                if spell[source, 0] < step <= spell[source, 1] and _coin(
                    roots[INFECT], replicate, keyed_by, arcs.edge[arc], chance
                ):
                    successes += 1
                    if _takes_over(root, replicate, arc, successes):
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


@kernel
def _trace_times(
    arcs: Arcs,
    tail: Indices,
    clocks: Clocks,
    roots: Keys,
    first: int,
    times: NDArray[np.float32],
    infector: Indices,
    queue: Indices,
) -> None:
    """Grow the tree outwards along tight arcs. Rounding can tie times, but never makes a cycle."""
    for row in range(len(times)):
        replicate, size = first + row, 0
        for node in range(times.shape[1]):
            queue[size] = node
            size += times[row, node] == 0
        for i in range(times.shape[1]):
            if i == size:
                break
            source, latent = queue[i], np.float32(0)
            period = durations.look_up(
                clocks.period, child(child(roots[RECOVER], replicate), source)
            )
            if len(clocks.latent) and times[row, source] > 0:
                latent = durations.look_up(
                    clocks.latent, child(child(roots[ONSET], replicate), source)
                )
            for arc in range(arcs.start[source], arcs.start[source + 1]):
                node, edge = arcs.neighbour[arc], arcs.edge[arc]
                if times[row, node] > 0 and infector[row, node] < 0:
                    delay = durations.look_up(
                        clocks.delay, child(child(roots[INFECT], replicate), edge)
                    )
                    delay *= clocks.mean_delay[edge, np.int64(tail[edge] != source)]
                    if delay < period and times[row, source] + (latent + delay) == times[row, node]:
                        infector[row, node], queue[size] = source, node
                        size += 1


def _in_time(plan: Plan[Clocks], first: int, times: NDArray[np.float32]) -> Indices:
    infector = np.full(times.shape, -1, np.int32)
    _trace_times(
        arcs=plan.topology.outgoing,
        tail=plan.topology.tail,
        clocks=plan.law,
        roots=stream.draw_root(plan.seed, [INFECT, ONSET, RECOVER]),
        first=first,
        times=times,
        infector=infector,
        queue=np.empty(plan.nodes + 1, np.int32),
    )
    return infector


def history_of(plan: Plan, batch: Outcome | Arrivals) -> dict[str, NDArray[Any]]:
    if isinstance(batch, Arrivals):
        assert plan.grid is not None
        in_time = batch.infected <= np.float64(min(plan.grid.max_time, 1e38))
        times = np.where(in_time, batch.infected, np.float32(-1))
        return {"infection_time": times, "infector": _in_time(plan, batch.first, times)}
    assert batch.times is not None
    steps = np.ascontiguousarray(batch.times)
    return {"infection_time": steps, "infector": _in_steps(plan, batch.first, steps)}
