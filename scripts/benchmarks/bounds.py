"""How near the CPU kernels come to what the hardware allows. This reads the engine's counters."""

import timeit
from typing import Any, NamedTuple
from unittest import mock

import numba
import psutil

from benchmarks.timing import Bench, Table, figure
from gpusw import graphs, sir
from gpusw._run import call
from gpusw.engines.cpu.engine import NumbaEngine
from gpusw.engines.cpu.shared.simd import WORDS, aligned_words, load, pointers, splat, store

# Vector instructions for 512 coins: two hashes, and 8 for each of 10.3 digits on average.
_COIN = 24 + 8 * 10.3


class _Arrays(NamedTuple):
    words: Any


@numba.njit
def _add(arrays: Any, count: int) -> None:
    words = pointers(arrays).words
    a, b, c, d = load(words, 0), load(words, 8), load(words, 16), load(words, 24)
    for _ in range(count // 8):
        a, c = a + b, c + d
        b, d = b ^ a, d ^ c
        a, c = a + b, c + d
        b, d = b ^ a, d ^ c
    store(words, 0, b + d)


@numba.njit
def _read(arrays: Any, lines: int, times: int) -> None:
    words, total = pointers(arrays).words, splat(0)
    for _ in range(times):
        for line in range(lines):
            total += load(words, line * WORDS)
    store(words, 0, total)


def _least(run: Any) -> float:
    return min(timeit.repeat(run, number=1, repeat=4)[1:])


def _line_seconds(size: int) -> float:
    """To read 64 bytes, when so many are read over and over."""
    (words := aligned_words(size // 8)).fill(1)
    lines, times = size // 64, max(2**27 // size, 1)
    return _least(lambda: _read(_Arrays(words), lines, times)) / lines / times


def bounds(bench: Bench) -> Table:
    yield [
        "job",
        "route",
        "passes over the edges",
        "cycles",
        "bound: coins",
        "bound: reading masks",
    ]
    hertz, words = psutil.cpu_freq().current * 1e6, aligned_words(32)
    coin = _COIN * _least(lambda: _add(_Arrays(words), 10**8)) / 10**8
    nets = {f"WS 1e{power}, p=0.01": bench.ring(10**power, 0.01) for power in (3, 5)}
    nets["WS 1e4, p=0.1"] = bench.ring(10**4, 0.1)
    nets["BA 1e4"] = graphs.barabasi_albert(bench.scaled(10**4), 5, seed=1)
    endemic = {"max_steps": 20, "sources": range(0, bench.scaled(10**4), 2)}
    jobs = {
        "SIR, summary": (sir.SIR(0.3), {}),
        "SIR, size": (sir.SIR(0.3), {"record": "size"}),
        "SIS, 20 steps": (sir.SIS(0.1, 0.2), endemic),
    }
    for name, net in nets.items():
        for job, (model, options) in jobs.items():
            if options is endemic and name != "WS 1e4, p=0.1":
                continue
            blocks, engine = max(200_000 // net.num_edges, 1), NumbaEngine(1)
            options = options | {"replicates": 512 * blocks, "seed": 1}
            with mock.patch.object(call, "select_engine", return_value=engine):
                seconds = _least(lambda n=net, m=model, o=options: sir.simulate(n, m, **o))
            route = "dense" if engine.work["dense"] else engine.ran.most_common(1)[0][0]
            sweeps = engine.work["dense" if route == "dense" else "sweeps"]
            passes, size = sweeps / 4 / blocks, 64 * net.num_edges
            if route == "banded":  # One word at a time, and only the spans that it visits.
                passes, size = (
                    engine.work["spans"] / 4 / blocks / 8 / (net.num_nodes / 32),
                    size // 8,
                )
            # A flood's second sweep of a stretch finds its masks in the cache.
            reading = _line_seconds(size) * passes / (2 if route == "flood" else 1)
            costs = [seconds / blocks / net.num_edges, coin * (passes if route == "dense" else 1)]
            costs += [reading] * (route != "dense")
            cells = [figure(cost * hertz) for cost in costs]
            yield [f"{name}, {job}", route, figure(passes), *[*cells, "-"][:3]]
