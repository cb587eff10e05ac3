"""Time and memory: at the start, at large sizes, and for reading files."""

import functools
import os
import subprocess
import sys
import tempfile
import timeit

import numpy as np

from benchmarks import peers
from benchmarks.timing import Bench, Table, alone, figure, require
from gpusw import convert, sir


def start(bench: Bench) -> Table:
    yield ["job", "measured"]
    command = [sys.executable, "-m", "gpusw", "simulate", "watts-strogatz:n=1000,k=10,p=0.01"]
    command += ["--infect", "0.3", "--replicates", "100", "--device", bench.device]

    def run(command: list[str], **more: str) -> None:
        subprocess.run(command, capture_output=True, check=True, env=os.environ | more)

    calls = {
        "torch": lambda: run([sys.executable, "-c", "import torch"]),
        "warm": lambda: run(command),
    }
    with tempfile.TemporaryDirectory() as folder:
        if not bench.quick:
            calls["first"] = lambda: run(command, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))
        run(command)
        seconds, _ = bench.race(calls)
    yield ['`python -c "import torch"`', f"{figure(seconds['torch'])} s"]
    yield [
        "a small `gpusw simulate`, beyond that",
        f"{figure(seconds['warm'] - seconds['torch'])} s",
    ]
    if not bench.quick:
        yield [
            "its first run, beyond a later one",
            f"{figure(seconds['first'] - seconds['warm'])} s",
        ]
    for p in (0.01, 0.1):
        call = functools.partial(
            sir.simulate, bench.ring(1000, p), sir.SIR(0.3), replicates=100, **bench.on
        )
        times = timeit.repeat(call, number=1, repeat=200)
        yield [
            f"a call of 100 replicates on 1,000 nodes, p={p}",
            f"{figure(1e3 * np.array(times))} ms",
        ]
    n = bench.scaled(10_000_000)
    net = f"graphs.watts_strogatz({n}, 10, 0.1, seed=1)"
    job = f"sir.simulate({net}, sir.SIR(0.3), replicates=512, seed=1, **{bench.on})"
    seconds, peak, _ = alone("from gpusw import graphs, sir", f"len({job})")
    yield [
        f"building {n:,} nodes and {5 * n:,} edges, and 512 outbreaks",
        f"{figure(seconds)} s, {figure(peak)} GB",
    ]


def scaling(bench: Bench) -> Table:
    yield ["job", "n", "seconds", "peak GB", "seconds at 10 n", "peak GB at 10 n"]
    setup = "from gpusw import graphs, metrics, sir, spatial\n"
    setup += "ws = lambda n: graphs.watts_strogatz(n, 10, 0.1, seed=1)"
    on = f"device={bench.device!r}"
    for name, n, job in (
        ("1,024 outbreaks", 100_000, f"sir.simulate(ws(n), sir.SIR(0.3), replicates=1024, {on})"),
        (
            "n outbreaks on 100 nodes",
            1_000_000,
            f"sir.simulate(ws(100), sir.SIR(0.3), replicates=n, {on})",
        ),
        ("mean distance", 10_000, f"metrics.mean_distance(ws(n), {on})"),
        ("clustering", 100_000, f"metrics.clustering(ws(n), {on})"),
        ("Erdos-Renyi", 100_000, "graphs.erdos_renyi(n, 10)"),
        ("Barabasi-Albert", 100_000, "graphs.barabasi_albert(n, 5)"),
        ("spatial, disc", 100_000, "spatial.network(n, [3, 15], spatial.disc(3 / n**0.5))"),
        (
            "spatial, power law",
            100_000,
            "spatial.network(n, [3, 15], spatial.power_law(n**-0.5, 2.5))",
        ),
        ("random regular", 30_000, "graphs.random_regular(n, 10)"),
    ):
        sizes = bench.scaled(n), 10 * bench.scaled(n)
        runs = (alone(f"{setup}; n = 100; {job}; n = {size}", f"bool({job})") for size in sizes)
        yield [name, f"{sizes[0]:,}", *(figure(value) for run in runs for value in run[:2])]


def reading(bench: Bench) -> Table:
    yield ["labels", "igraph, s", "gpusw, s", "gain", "gpusw peak GB"]
    edges = convert.to_edge_index(bench.ring(2_000_000, 0.1)).numpy()
    edges = np.random.default_rng(1).permutation(edges[:, edges[0] < edges[1]].T)
    for kind, line in (("integers", "{} {}\n"), ("names", "user{} user{}\n")):
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/edges.txt"
            with open(path, "w") as file:
                for part in np.array_split(edges, 100):
                    file.writelines(line.format(*edge) for edge in part.tolist())
            ours = alone("from gpusw import read_network", f"read_network({path!r}).num_edges")
            theirs = None
            if peers.installed("igraph"):
                theirs = alone(
                    "import igraph", f"igraph.Graph.Read_Ncol({path!r}, directed=False).ecount()"
                )
                require(theirs[2] == ours[2], "the edges that igraph read")
        gain = f"**{figure(theirs[0] / ours[0])}x**" if theirs else "-"
        yield [kind, figure(theirs and theirs[0]), figure(ours[0]), gain, figure(ours[1])]
