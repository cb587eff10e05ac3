"""Breadth-first search from many sources: an outbreak in which every coin is set."""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._support import checks, memory
from gpusw._support.estimates import Estimate
from gpusw._support.progress import progress_bar
from gpusw.engines.outcome import add_rows
from gpusw.engines.plan import Output, Plan
from gpusw.engines.protocol import Engine
from gpusw.engines.shuffles import IN_TURN, Pool
from gpusw.engines.starts import Group, Starts
from gpusw.network.topology import Indices, Topology
from gpusw.process.definition import BREADTH_FIRST_SEARCH


class Search(NamedTuple):
    histogram: NDArray[np.int64]  # Entry d counts the pairs of a source and a node d steps on.
    reached: NDArray[np.int64]  # For each source, the other nodes that it reaches.
    total: NDArray[np.int64]  # For each source, the sum of the distances to those.
    distances: Indices  # [sources, nodes] if asked for.


def search(
    topology: Topology, sources: Indices, engine: Engine, keep: bool = False, progress: bool = False
) -> Search:
    count = len(sources)
    if keep:
        memory.require(8 * count * topology.num_nodes, "this table", "ask for fewer sources")
    distances = np.empty((count, topology.num_nodes * keep), np.int32)
    reached, total = np.empty((2, count), np.int64)
    histogram = np.zeros(0, np.int64)

    in_turn = Pool(IN_TURN, count=1, size=count, first=sources)
    outputs = Output.SUMMARY | Output.TOTAL_TIME
    plan = Plan(
        topology=topology,
        process=BREADTH_FIRST_SEARCH,
        starts=Starts(nodes=topology.num_nodes, sources=Group(pool=in_turn)),
        seed=0,
        first=0,
        stop=count,
        outputs=outputs | Output.INFECTION_TIMES if keep else outputs,
    )
    if count:
        with (
            progress_bar(progress, count, "sources") as advance,
            contextlib.closing(engine.run(plan)) as outcomes,
        ):
            for outcome in outcomes:
                rows = slice(outcome.first, outcome.first + len(outcome.final_size))
                histogram = add_rows(histogram, -outcome.totals["changes"][1:, 0, 0])
                reached[rows], total[rows] = outcome.final_size - 1, outcome.rows["total_time"]
                if keep:
                    distances[rows] = outcome.rows["infection_time"]
                advance(len(outcome.final_size))
    steps = np.append(0, histogram[: np.count_nonzero(histogram)])  # Zeros come only at the end.
    return Search(steps, reached, total, distances)


def sample(population: int, samples: int, seed: int | None) -> Indices:
    """Distinct places in increasing order: those with the smallest draws."""
    samples = checks.integer("samples", samples, 2)
    if samples >= population:
        return np.arange(population, dtype=np.int32)
    draws = rng.draws(checks.seed(seed), rng.Purpose.SAMPLE, stream=0, index=np.arange(population))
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
