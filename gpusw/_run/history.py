"""Who infected whom. Given the times, the stream can be asked again which tries succeeded.

Times and infectors are [replicates, nodes]. A source has time 0, and a spared node -1.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._support import durations, stream, waits
from gpusw._support.jit import advance, below, child, helper, inline, kernel
from gpusw.engines.plan import INFECT, ONSET, RECOVER, Clocks, Plan, Steps, Thresholds, Waits
from gpusw.engines.protocol import Outcome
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


class _Scales(NamedTuple):
    """What tracing needs of `Waits`."""

    wait: NDArray[np.float64]
    period: NDArray[np.float64]
    shortest_period: int
    latency: bool
    latent: float


_PURPOSES = ("WAIT_HIGH", "WAIT_LOW", "LATENT", "PERIOD", "INFECTOR")
_HIGH, _LOW, _LATENT, _PERIOD, _INFECTOR = range(len(_PURPOSES))


@inline
def _node_wait(root: np.uint64, replicate: int, node: int, scale: float) -> float:
    drawn = np.int64(child(child(root, replicate // waits.NODE_SHARING), node))
    return waits.wait(drawn >> replicate % waits.NODE_SHARING * 32 & 0xFFFFFFFF, scale)


@inline
def _edge_digits(root: np.uint64, replicate: int, edge: int) -> np.int64:
    drawn = child(child(root, replicate // waits.SHARING), edge)
    return np.int64(drawn) >> replicate % waits.SHARING * 16 & 0xFFFF


@kernel
def _trace_waits(
    arcs: Arcs,
    slot: Indices,
    scales: _Scales,
    roots: Keys,
    first: int,
    times: Indices,
    infector: Indices,
    spell: NDArray[np.float64],
) -> None:
    for row in range(len(times)):
        replicate = first + row
        for node in range(times.shape[1]):  # It tries its edges in steps begin + 1 to end.
            begin = end = float(times[row, node])
            if begin > 0 and scales.latency:
                begin += _node_wait(roots[_LATENT], replicate, node, scales.latent) + 1
            if begin >= 0:
                scale = scales.period[min(node, len(scales.period) - 1)]
                period = _node_wait(roots[_PERIOD], replicate, node, scale) + scales.shortest_period
                end = begin + period
            spell[node, 0], spell[node, 1] = begin, end
        for node in range(times.shape[1]):
            step, successes = times[row, node], 0
            for arc in range(arcs.start[node], arcs.start[node + 1] if step > 0 else 0):
                source = arcs.neighbour[arc]
                if spell[source, 0] < step <= spell[source, 1]:
                    number = _edge_digits(roots[_HIGH], replicate, arcs.edge[arc]) << 16
                    number |= _edge_digits(roots[_LOW], replicate, arcs.edge[arc])
                    wait = waits.wait(number, scales.wait[min(slot[arc], len(scales.wait) - 1)])
                    if spell[source, 0] + wait + 1 == step:
                        successes += 1
                        if _takes_over(roots[_INFECTOR], replicate, arc, successes):
                            infector[row, node] = source


def _by_waits(plan: Plan[Waits], first: int, times: Indices) -> Indices:
    law = plan.law
    infector = np.full_like(times, -1)
    scales = _Scales(
        wait=law.wait_scale,
        period=law.period_scale,
        shortest_period=law.shortest_period,
        latency=law.latency,
        latent=law.latent_scale or 0.0,
    )
    _trace_waits(
        arcs=plan.topology.incoming,
        slot=plan.topology.incoming_slot,
        scales=scales,
        roots=stream.draw_root(plan.seed, [rng.Purpose[name] for name in _PURPOSES]),
        first=first,
        times=times,
        infector=infector,
        spell=np.empty((plan.nodes, 2)),
    )
    return infector


@kernel
def _trace_times(
    arcs: Arcs,
    slot: Indices,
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
            period *= clocks.period_scale[min(source, len(clocks.period_scale) - 1)]
            if len(clocks.latent) and times[row, source] > 0:
                latent = durations.look_up(
                    clocks.latent, child(child(roots[ONSET], replicate), source)
                )
            for arc in range(arcs.start[source], arcs.start[source + 1]):
                node, edge = arcs.neighbour[arc], arcs.edge[arc]
                if times[row, node] > 0 and infector[row, node] < 0:
                    delay = durations.look_up(
                        clocks.wait, child(child(roots[INFECT], replicate), edge)
                    )
                    delay *= clocks.wait_scale[min(slot[arc], len(clocks.wait_scale) - 1)]
                    if delay < period and times[row, source] + (latent + delay) == times[row, node]:
                        infector[row, node], queue[size] = source, node
                        size += 1


def _in_time(plan: Plan[Clocks], first: int, times: NDArray[np.float32]) -> Indices:
    infector = np.full(times.shape, -1, np.int32)
    _trace_times(
        arcs=plan.topology.outgoing,
        slot=plan.topology.outgoing_slot,
        clocks=plan.law,
        roots=stream.draw_root(plan.seed, [INFECT, ONSET, RECOVER]),
        first=first,
        times=times,
        infector=infector,
        queue=np.empty(plan.nodes + 1, np.int32),
    )
    return infector


def history_of(plan: Plan, outcome: Outcome) -> dict[str, NDArray[Any]]:
    assert outcome.times is not None
    times = np.ascontiguousarray(outcome.times)
    trace: Any = {Steps: _in_steps, Waits: _by_waits, Clocks: _in_time}[type(plan.law)]
    return {"infection_time": times, "infector": trace(plan, outcome.first, times)}
