"""Who infected whom. Given the times, the stream can be asked again which tries succeeded."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._durations import look_up
from gpusw._jit import below, child, helper, inline, kernel
from gpusw._topology import Arcs, Indices
from gpusw.engines.protocol import INFECT, ONSET, RECOVER, Arrivals, Clocks, Job, Outcome, Rules

_advance = inline(rng._advance)
Keys = NDArray[np.uint64]
Thresholds = NDArray[np.int64]


@helper
def _coin(roots: Keys, replicate: int, step: int, item: int, threshold: int) -> bool:
    a = child(child(child(roots[0], replicate >> 6), step), item)
    b = child(child(child(roots[1], replicate >> 6), step), item)
    for level in range(32):
        ours, theirs = np.int64((a + b) >> (replicate & 63)) & 1, threshold >> (31 - level)
        if ours != theirs:
            return bool(ours < theirs)
        threshold -= theirs << (31 - level)
        a, b = _advance(a, b)
    return False


@inline
def _takes_over(root: np.uint64, replicate: int, arc: int, successes: int) -> bool:
    """Keeping the k-th success with chance 1 / k makes every success equally likely."""
    return bool(below(child(child(root, replicate), arc), successes) == 0)


@kernel
def _trace_steps(
    arcs: Arcs,
    slot: Indices,
    rules: Rules,
    single_try: bool,
    chances: tuple[Thresholds, Thresholds, Thresholds],
    roots: Keys,
    root: np.uint64,
    first: int,
    times: Indices,
    infector: Indices,
    spell: Indices,
) -> None:
    by_slot, by_step, by_node = chances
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
            end = begin + max(rules.period, 1) if rules.recover > 0 else last
            recover = by_node[min(node, len(by_node) - 1)]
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
                chance = (
                    by_slot[slot[arc]] if len(by_slot) else by_step[min(step, len(by_step)) - 1]
                )
                keyed_by = 0 if single_try else step
                if spell[source, 0] < step <= spell[source, 1] and _coin(
                    roots[INFECT], replicate, keyed_by, arcs.edge[arc], chance
                ):
                    successes += 1
                    if _takes_over(root, replicate, arc, successes):
                        infector[row, node] = source


def _sources(job: Job, first: int, count: int) -> NDArray[np.bool_]:
    marked = np.zeros((count, job.topology.num_nodes), bool)
    marked[:, job.sources] = True
    marked[np.arange(count)[:, None], job.pick(first, count).sources] = True
    return marked


def in_steps(job: Job, outcome: Outcome) -> dict[str, NDArray[Any]]:
    assert outcome.times is not None
    net, rules, tables = job.topology, job.rules, job.tables
    times = np.ascontiguousarray(
        np.where(_sources(job, outcome.first, len(outcome.times)), 0, outcome.times)
    )
    chances = (
        np.empty(0, np.int64) if tables.edges is None else tables.edges.ravel(),
        job.schedule,
        job.recovery,
    )
    roots = rng._coin_roots(job.seed), rng._draw_root(job.seed, rng.Purpose.INFECTOR)
    infector, spell = np.full_like(times, -1), np.empty((net.num_nodes, 2), np.int32)
    _trace_steps(
        *(net.incoming, net.incoming_slot, rules, rules.single_try, chances),
        *(*roots, outcome.first, times, infector, spell),
    )
    return {"infection_time": times, "infector": infector}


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
            period = look_up(clocks.period, child(child(roots[RECOVER], replicate), source))
            if len(clocks.latent) and times[row, source] > 0:  # type: ignore[arg-type]
                latent = look_up(clocks.latent, child(child(roots[ONSET], replicate), source))
            for arc in range(arcs.start[source], arcs.start[source + 1]):
                node, edge = arcs.neighbour[arc], arcs.edge[arc]
                if times[row, node] > 0 and infector[row, node] < 0:
                    delay = look_up(clocks.delay, child(child(roots[INFECT], replicate), edge))
                    delay *= clocks.mean_delay[edge, np.int64(tail[edge] != source)]
                    if delay < period and times[row, source] + (latent + delay) == times[row, node]:
                        infector[row, node], queue[size] = source, node
                        size += 1


def in_time(job: Job, clocks: Clocks, arrivals: Arrivals, limit: float) -> dict[str, NDArray[Any]]:
    net, times = job.topology, arrivals.infected
    times = np.where(times <= np.float64(min(limit, 1e38)), times, np.float32(-1))
    clocks = clocks.with_latent()
    roots, infector = (
        rng._root(job.seed, [INFECT, ONSET, RECOVER], 2),
        np.full(times.shape, -1, np.int32),
    )
    _trace_times(
        net.outgoing,
        net.tail,
        clocks,
        roots,
        arrivals.first,
        times,
        infector,
        np.empty(net.num_nodes + 1, np.int32),
    )
    return {"infection_time": times, "infector": infector}
