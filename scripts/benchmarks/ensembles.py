"""Continuous time, network ensembles, campaigns, threads and scans."""

import tempfile
from collections.abc import Callable
from typing import Any

from benchmarks import other_peers
from benchmarks.timing import Bench, Calls, Table, agrees, alone, figure, ratio, require
from gpusw import graphs, pick, scan, sir


def _sizes(bench: Bench, net: Any, model: Any, count: int, **options: Any) -> Callable[[], Any]:
    options = bench.on | options
    sir.simulate(net, model, replicates=1, **options)  # Compiles, and indexes the network.
    return lambda: sir.simulate(net, model, replicates=count, seed=1, **options).final_size.numpy()


def questions(bench: Bench) -> Table:
    yield ["job", "peer", "peer's time", "gpusw", "gain"]

    def row(job: str, ours: Callable[[], Any], peer: Calls) -> list[str]:
        seconds, sizes = bench.race({"gpusw": ours, **peer})
        each = {name: 1e6 * seconds[name] / len(sizes[name]) for name in sizes}
        for name in peer:
            require(agrees(sizes["gpusw"], sizes[name]), f"{name} on {job}")
            return [
                job,
                name,
                figure(each[name]),
                figure(each["gpusw"]),
                ratio(each[name], each["gpusw"]),
            ]
        return [job, "-", "-", figure(each["gpusw"]), "-"]

    for n in (1000, 10_000):
        net = bench.ring(n, 0.1)
        ours = _sizes(bench, net, sir.ContinuousSIR(0.55, 1), bench.scaled(8 * 10**6 // n))
        yield row(
            f"continuous SIR, n={n:,}, p=0.1",
            ours,
            other_peers.eon_continuous(net, 0.55, 10**5 // n),
        )
    barriers = [20 * i + j for i in range(6) for j in (1, 2)]
    recipe = graphs.recipe("small-world:n=120,d=2,lam=0.05")
    ours = _sizes(
        bench, recipe, sir.SIR(0.9), bench.scaled(10_000), immune=barriers, replicates_per_network=1
    )
    yield row(
        "barriers, a new network each", ours, other_peers.barriers(barriers, bench.scaled(10_000))
    )
    net, campaign = (
        graphs.watts_strogatz(1000, 20, 0.0084, seed=1),
        sir.Campaign(pick.far_edges(), 2, 40),
    )
    ours = _sizes(bench, net, sir.SIR(1), bench.scaled(10_000), campaign=campaign)
    yield row("far-edge campaign", ours, other_peers.campaign(net, 2, 40, bench.scaled(500)))


def threads(bench: Bench) -> Table:
    yield ["n", "summary", "size"]
    for n, count in ((1000, 200_000), (10_000, 20_480), (100_000, 4096)):
        net, cells = bench.ring(n, 0.1), []
        for record in ("summary", "size"):
            options = {"count": bench.scaled(count), "record": record, "device": "cpu"}
            seconds, _ = bench.race(
                {str(t): _sizes(bench, net, sir.SIR(0.3), threads=t, **options) for t in (1, 2)}
            )
            cells.append(ratio(seconds["1"], seconds["2"]))
        yield [f"{net.num_nodes:,}", *cells]


def scan_overhead(bench: Bench) -> Table:
    yield ["points", "seconds a point", "scan over direct calls"]
    chances, count = [0.3 + i / 1000 for i in range(20)], bench.scaled(40_000)
    spec = {"seed": 1, "replicates": count, "measure": ["final_size", "duration", "peak"]}
    spec |= {"network": "watts-strogatz:n=1000,k=10,p=0.1", "model": {"infect": chances}}

    def direct() -> list[float]:
        net = graphs.recipe(spec["network"]).build(seed=1)
        runs = (
            sir.simulate(net, sir.SIR(q), replicates=count, seed=1, **bench.on) for q in chances
        )
        return [[each.mean(name) for name in spec["measure"]][0].mean for each in runs]  # noqa: RUF015

    def scanned() -> list[float]:
        with tempfile.TemporaryDirectory() as folder:
            return scan.run(spec, folder, **bench.on).table["final_size"].to_pylist()

    require(direct() == scanned(), "the scan and direct calls")
    seconds, _ = bench.race({"direct": direct, "scan": scanned})
    yield ["20", figure(seconds["direct"] / 20), ratio(seconds["scan"], seconds["direct"])]


def scan_size(bench: Bench) -> Table:
    yield ["points", "seconds", "peak GB", "seconds to resume", "peak GB"]
    for networks in (1, 10, 100):
        grid = {"from": 0.01, "to": 1, "count": 100 if networks > 1 or not bench.quick else 2}
        spec = {"seed": 1, "replicates": bench.scaled(512), "model": {"infect": grid}}
        chances = [(i + 1) / 100 for i in range(1 if bench.quick else networks)]
        spec["network"] = {"recipe": "watts-strogatz:n=1000,k=10", "p": chances}
        with tempfile.TemporaryDirectory() as folder:
            job = f"len(scan.run({spec}, {folder!r}, **{bench.on}))"
            runs = [alone("from gpusw import scan", job) for _ in range(2)]
        yield [f"{int(runs[0][2]):,}", *(figure(value) for run in runs for value in run[:2])]
