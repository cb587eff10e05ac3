"""Breadth-first search from many sources: an outbreak in which every coin is set."""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw import _checks, _memory, rng
from gpusw._estimate import Estimate
from gpusw._progress import progress_bar
from gpusw._topology import Indices, Topology
from gpusw.engines.protocol import CERTAIN, INFECT, Detail, Engine, Job, Picked, Rules, add_rows


class Search(NamedTuple):
    histogram: NDArray[np.int64]  # Entry d counts the pairs of a source and a node d steps on.
    reached: NDArray[np.int64]  # For each source, the other nodes that it reaches.
    total: NDArray[np.int64]  # For each source, the sum of the distances to those.
    distances: Indices  # [sources, nodes] if asked for.


def search(
    topology: Topology, sources: Indices, engine: Engine, keep: bool = False, progress: bool = False
) -> Search:
    count, none = len(sources), np.empty(0, np.int32)
    if keep:
        _memory.require(8 * count * topology.num_nodes, "this table", "ask for fewer sources")
    distances = np.empty((count, topology.num_nodes * keep), np.int32)
    reached, total = np.empty((2, count), np.int64)
    histogram = np.zeros(0, np.int64)

    def pick(first: int, size: int) -> Picked:
        return Picked(sources[first : first + size, None].copy(), np.empty((size, 0), np.int32))

    job = Job(
        topology,
        Rules(CERTAIN, CERTAIN),
        0,
        0,
        count,
        Detail.SUMMARY,
        none,
        none,
        pick,
        1,
        timed=keep,
    )
    if count:
        with (
            progress_bar(progress, count, "sources") as advance,
            contextlib.closing(engine.spread(job)) as outcomes,
        ):
            for outcome in outcomes:
                assert outcome.total_flows is not None and outcome.total_time is not None
                rows = slice(outcome.first, outcome.first + len(outcome.final_size))
                histogram = add_rows(histogram, outcome.total_flows[:, INFECT].copy())
                reached[rows], total[rows] = outcome.final_size - 1, outcome.total_time
                if outcome.times is not None:
                    distances[rows] = outcome.times
                advance(len(outcome.final_size))
    if keep:
        distances[np.arange(count), sources] = 0
    steps = np.append(0, histogram[: np.count_nonzero(histogram)])  # Zeros come only at the end.
    return Search(steps, reached, total, distances)


def sample(population: int, samples: int, seed: int | None) -> Indices:
    """Distinct places in increasing order: those with the smallest draws."""
    samples = _checks.integer("samples", samples, 2)
    if samples >= population:
        return np.arange(population, dtype=np.int32)
    draws = rng.draws(_checks.seed(seed), rng.Purpose.SAMPLE, stream=0, index=np.arange(population))
    return np.flatnonzero(draws < np.partition(draws, samples)[samples]).astype(np.int32)


def ratio(totals: NDArray[np.integer], counts: NDArray[np.integer], population: int) -> Estimate:
    """sum(totals) / sum(counts) over a sample drawn without repeats, by the delta method."""
    size, count = len(totals), int(counts.sum())
    if count == 0:
        return Estimate(math.nan, math.nan)
    mean = sum(totals.tolist()) / count
    if size == population:
        return Estimate(mean, 0.0)
    spread = math.fsum((totals - mean * counts) ** 2) / (size - 1)
    return Estimate(mean, math.sqrt((1 - size / population) * spread * size) / count)


def rough_seconds(topology: Topology, sources: int, engine: Engine) -> float:
    """The order of magnitude of a search on one CPU core, from the depth of a single one."""
    size = topology.num_edges + 2 * topology.num_nodes
    if sources * size < 1e9:
        return 0.0
    hub = np.array([topology.degrees.argmax()], np.int32)
    depth = 1.5 * len(search(topology, hub, engine).histogram)
    return 1e-8 * sources * size * min(depth / 512, 0.4)
