"""SIR with each kind of recovery, against plain compiled loops."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import gpusw
from benchmarks import igraph_c, plain_loops
from benchmarks.outbreaks import contest
from benchmarks.peers import Runner
from benchmarks.timing import Bench, Table, agrees, figure, require
from gpusw import convert, graphs, sir

# Network, kind of time, place beside the threshold, and the chances or rates.
ROWS = (
    ("WS 1e4, p=0.1", "one step", "above", 0.3, 1),
    ("WS 1e4, p=0.1", "one step", "near", 0.15, 1),
    ("WS 1e4, p=0.1", "one step", "below", 0.1, 1),
    ("WS 1e3, p=0.01", "slow", "above", 0.1, 0.2),
    ("WS 1e4, p=0.1", "slow", "above", 0.1, 0.2),
    ("WS 1e4, p=0.1", "slow", "above", 0.02, 0.04),
    ("WS 1e4, p=0.1", "slow", "near", 0.035, 0.2),
    ("WS 1e4, p=0.1", "slow", "below", 0.02, 0.2),
    ("power grid", "slow", "above", 0.3, 0.2),
    ("Facebook", "slow", "above", 0.02, 0.2),
    ("WS 1e3, p=0.1", "continuous", "above", 0.55, 1),
    ("WS 1e4, p=0.1", "continuous", "above", 0.55, 1),
    ("Facebook", "continuous", "above", 0.1, 1),
    ("WS 1e5, p=0.1", "continuous", "below", 0.1, 1),
)
_GAINS = [(method, record) for method in ("passage", "steps") for record in ("size", "summary")]


def _network(bench: Bench, name: str) -> gpusw.Network | None:
    if name in bench.files:
        return gpusw.read_network(bench.files[name])
    if not name.startswith("WS") or (bench.quick and "1e3" not in name):
        return None
    n, p = name[3:].split(", p=")
    return graphs.watts_strogatz(int(float(n)), 10, float(p), seed=11)


def timed_runner(sizes: Callable[[int], Any]) -> Runner:
    def run(count: int) -> tuple[Any, float]:
        began = time.perf_counter()
        return np.asarray(sizes(count)), time.perf_counter() - began

    return run


def _runners(bench: Bench, net: gpusw.Network, stepped: bool, *given: float) -> Iterator[Any]:
    model = (sir.SIR if stepped else sir.ContinuousSIR)(*given)
    rates = [(-math.log1p(-p) if p < 1 else math.inf) if stepped else float(p) for p in given]
    matrix = convert.to_scipy(net)
    graph = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)

    def loop(function: Any) -> Runner:
        return timed_runner(lambda count: function(*graph, *rates, stepped, count))

    def ours(method: str, record: str) -> Runner:
        options = {"method": method, "record": record, "seed": 1, **bench.on}
        return timed_runner(
            lambda count: sir.simulate(net, model, replicates=max(count, 512), **options).final_size
        )

    yield "size", loop(plain_loops.sizes)
    # With a period of one step, the search for sizes meets the cases in order of time.
    yield "summary", loop(plain_loops.sizes if math.isinf(rates[1]) else plain_loops.timed)
    if not stepped and (peer := igraph_c.sizes(net, *rates)):
        yield "igraph_sir", timed_runner(peer)
    for method, record in _GAINS[: 4 if stepped else 2]:
        yield (method, record), ours(method, record)


def loops(bench: Bench) -> Table:
    peers = "size", "summary", "igraph_sir"
    gains = [f"{method}: {record}" for method, record in _GAINS]
    yield ["network", "SIR", "mean cases", "loop: size", "loop: summary", "igraph_sir", *gains]
    groups = defaultdict(list)
    for name, kind, place, infect, recover in ROWS:
        label = f"{kind} ({infect}, {recover}), {place}"
        if bench.rows not in f"{name} {label}" or (net := _network(bench, name)) is None:
            continue
        runners = dict(_runners(bench, net, kind != "continuous", infect, recover))
        times, outcomes = contest(bench, runners)
        # Every round repeats the same seed.
        sizes = {key: each[: len(each) // bench.rounds] for key, each in outcomes.items()}
        for key in runners:
            require(agrees(sizes[_GAINS[0]], sizes[key]), f"{key} on {name}, {label}")
        row = [np.median(times[key[1]] / times[key]) if key in times else np.nan for key in _GAINS]
        if place != "above":
            groups["near and below"].append(row)
        elif kind != "one step":
            groups["slow and continuous, above"].append(row)
        cells = ["-" if np.isnan(gain) else f"**{figure(gain)}x**" for gain in row]
        mean = figure(np.mean(sizes[_GAINS[0]]))
        yield [name, label, mean, *(figure(times.get(peer)) for peer in peers), *cells]
    for label, rows in groups.items():
        columns = [column[~np.isnan(column)] for column in np.log(rows).T]
        means = (f"**{figure(np.exp(each.mean()))}x**" if len(each) else "-" for each in columns)
        yield ["**geometric mean**", label, *[""] * 4, *means]
