"""Run gpusw and its peers side by side, check that they agree, and print Markdown tables.

    python scripts/benchmark.py                       # everything, on one CPU thread
    python scripts/benchmark.py --device cuda         # the same, with gpusw on the GPU
    python scripts/benchmark.py --only outbreaks --write docs/performance.md

A peer that is not installed is left out. `--write` replaces the marked tables in that file.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import textwrap
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import peers
import torch

import gpusw
from gpusw import convert, faredge, graphs, metrics, pick, scan, sir

Table = Iterator[list[str]]
Calls = dict[str, Callable[[], Any]]

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--device", default="cpu")
parser.add_argument("--only", nargs="+", metavar="TABLE")
parser.add_argument("--rounds", type=int, default=5)
parser.add_argument("--quick", action="store_true", help="tiny sizes, to try the script out")
parser.add_argument("--power-grid", type=Path, help="Newman's power.gml, for one more row")
parser.add_argument("--write", type=Path)
args = parser.parse_args()
ON = {"device": args.device, "threads": 1}


def scaled(size: int) -> int:
    return max(size // 1000, 100) if args.quick else size


def ring(n: int, p: float) -> gpusw.Network:
    return graphs.watts_strogatz(scaled(n), 10, p, seed=1)


def race(calls: Calls, rounds: int | None = None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each call's seconds in every round, and its result. Taking turns evens out noise."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    results = {}
    for _ in range(rounds or args.rounds):
        for name, call in calls.items():
            began = time.perf_counter()
            results[name] = call()
            seconds[name].append(time.perf_counter() - began)
    return {name: np.array(times) for name, times in seconds.items()}, results


def figure(values: Any) -> str:
    if values is None:
        return "-"
    middle = float(f"{np.median(values):.3g}")
    return f"{middle:,.0f}" if middle >= 100 else f"{middle:g}"


def ratio(theirs: Any, ours: Any) -> str:
    if theirs is None:
        return "-"
    each = theirs / ours
    return f"**{figure(each)}x** ({figure(each.min())}-{figure(each.max())})"


def require_agreement(name: str, ours: Any, theirs: Any) -> None:
    """The peer's small sample is judged by the spread of our large one."""
    error = np.std(ours) * np.sqrt(1 / len(ours) + 1 / len(theirs))
    if abs(np.mean(ours) - np.mean(theirs)) > 4.5 * error:
        sys.exit(f"{name} disagrees: mean {np.mean(theirs)} against {np.mean(ours)}")


def sizes_of(net: Any, model: Any, count: int, **options: Any) -> Callable[[], Any]:
    sir.simulate(net, model, replicates=1, **ON | options)  # Compiles, and indexes the network.
    return lambda: sir.simulate(
        net, model, replicates=count, seed=1, **ON | options
    ).final_size.numpy()


def outbreaks() -> Table:
    yield [
        "n",
        "p",
        "infect",
        "EoN",
        "float32 sparse",
        "CyNetDiff",
        "summary",
        "size",
        "summary gain",
        "size gain",
    ]
    rows = [(n, p, 0.3) for n in (1000, 10_000, 100_000) for p in (0.01, 0.1)]
    for n, p, infect in [*rows, (1000, 0.01, 0.1), (1_000_000, 0.01, 0.1)]:
        net, work = ring(n, p), 1 / n if infect > 0.2 else 1 / 200
        count = scaled(max(int(10**8 * work), 2048)) * (1 if args.device == "cpu" else 16)
        calls = {r: sizes_of(net, sir.SIR(infect), count, record=r) for r in ("summary", "size")}
        calls |= peers.cynetdiff(
            net, infect, scaled(max(int(2e6 * work), 30) * (1 if infect > 0.2 else 20))
        )
        seconds, sizes = race(calls)
        slow = (
            peers.float_product(net, infect, args.device)
            if n <= 10_000 or args.device != "cpu"
            else {}
        )
        slow |= peers.eon(net, infect, max(int(1e5 * work), 5)) if n <= 10_000 else {}
        for gathered, more in zip((seconds, sizes), race(slow, 1), strict=True):
            gathered |= more
        for name, values in sizes.items():
            require_agreement(name, sizes["summary"], values)
        each = {name: 1e6 * seconds[name] / len(sizes[name]) for name in sizes}
        times = (
            figure(each.get(name)) for name in ("EoN", "float32", "CyNetDiff", "summary", "size")
        )
        gains = (ratio(each.get("CyNetDiff"), each[record]) for record in ("summary", "size"))
        yield [f"{net.num_nodes:,}", str(p), str(infect), *times, *gains]


def questions() -> Table:
    yield ["job", "peer", "peer's time", "gpusw", "gain"]

    def row(job: str, ours: Callable[[], Any], peer: Calls) -> list[str]:
        seconds, sizes = race({"gpusw": ours, **peer}, min(args.rounds, 3))
        each = {name: 1e6 * seconds[name] / len(sizes[name]) for name in sizes}
        for name in peer:
            require_agreement(name, sizes["gpusw"], sizes[name])
            return [
                job,
                name,
                figure(each[name]),
                figure(each["gpusw"]),
                ratio(each[name], each["gpusw"]),
            ]
        return [job, "-", "-", figure(each["gpusw"]), "-"]

    for n in (1000, 10_000):
        net = ring(n, 0.1)
        ours = sizes_of(net, sir.ContinuousSIR(0.55, 1), scaled(8 * 10**6 // n))
        yield row(
            f"continuous SIR, n={n:,}, p=0.1", ours, peers.eon_continuous(net, 0.55, 10**5 // n)
        )
    barriers = [20 * i + j for i in range(6) for j in (1, 2)]
    recipe = graphs.recipe("small-world:n=120,d=2,lam=0.05")
    ours = sizes_of(recipe, sir.SIR(0.9), scaled(10_000), immune=barriers, replicates_per_network=1)
    yield row("barriers, a new network each", ours, peers.barriers(barriers, scaled(10_000)))
    net, campaign = (
        graphs.watts_strogatz(1000, 20, 0.0084, seed=1),
        sir.Campaign(pick.far_edges(), 2, 40),
    )
    ours = sizes_of(net, sir.SIR(1), scaled(10_000), campaign=campaign)
    yield row("far-edge campaign", ours, peers.campaign(net, 2, 40, scaled(500)))


def threads() -> Table:
    yield ["n", "summary", "size"]
    for n, count in ((1000, 200_000), (10_000, 20_480), (100_000, 4096)):
        net, cells = ring(n, 0.1), []
        for record in ("summary", "size"):
            options = {"count": scaled(count), "record": record, "device": "cpu"}
            seconds, _ = race(
                {str(t): sizes_of(net, sir.SIR(0.3), threads=t, **options) for t in (1, 2)}
            )
            cells.append(ratio(seconds["1"], seconds["2"]))
        yield [f"{net.num_nodes:,}", *cells]


def versus(
    job: str, ours: Callable[[], Any], theirs: Calls, same: Callable[[Any], float] = float
) -> list[str]:
    ours()
    seconds, results = race({"gpusw": ours, **theirs}, min(args.rounds, 3))
    for name in theirs:
        if not np.isclose(results[name], same(results["gpusw"]), rtol=1e-9):
            sys.exit(f"{name} disagrees on {job}: {results[name]} against {results['gpusw']}")
    times = (figure(seconds.get(name)) for name in ("NetworKit", "igraph", "gpusw"))
    return [job, *times, ratio(seconds.get("igraph"), seconds["gpusw"])]


def structure() -> Table:
    yield ["job", "NetworKit", "igraph", "gpusw", "gain over igraph"]
    nets = {f"n=10,000, p={p}": ring(10_000, p) for p in (0, 0.01, 0.1)}
    nets |= {"power grid": gpusw.read_network(args.power_grid)} if args.power_grid else {}
    for name, net in nets.items():
        peer = peers.igraph_method(net, "average_path_length")
        yield versus(
            f"mean distance, {name}", lambda net=net: metrics.mean_distance(net, **ON), peer
        )
    net = ring(1_000_000, 0.1)
    peer = peers.igraph_method(net, "transitivity_avglocal_undirected", "zero")
    yield versus("clustering, n=1,000,000", lambda: metrics.clustering(net, **ON), peer)
    # igraph has no far edges, so its clustering, which does the same search, sets the pace.
    closure = metrics.clustering(net, **ON)
    yield versus(
        "far edges, n=1,000,000", lambda: faredge.far_edges(net, **ON), peer, lambda _: closure
    )
    yield versus(
        "Watts-Strogatz, n=1,000,000, and its first outbreak step",
        lambda: sir.simulate(ring(1_000_000, 0.1), sir.SIR(0), replicates=1, **ON),
        peers.watts_strogatz(net.num_nodes, 10, 0.1),
        lambda runs: runs.provenance["network"]["edges"],
    )


def alone(setup: str, job: str) -> tuple[float, float, str]:
    """The seconds, peak gigabytes and value of a job in a process of its own."""
    code = f"""
        import time
        {setup}
        began = time.perf_counter(); value = {job}; seconds = time.perf_counter() - began
        peak = [line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line]
        print(seconds, int(peak[0]) * 1024 / 1e9, value)"""
    output = subprocess.check_output([sys.executable, "-c", textwrap.dedent(code)], text=True)
    seconds, peak, value = output.split(maxsplit=2)
    return float(seconds), float(peak), value


def scaling() -> Table:
    yield ["job", "n", "seconds", "peak GB", "seconds at 10 n", "peak GB at 10 n"]
    setup = "from gpusw import *; ws = lambda n: graphs.watts_strogatz(n, 10, 0.1, seed=1)"
    on = f"device={args.device!r}"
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
        sizes = scaled(n), 10 * scaled(n)
        runs = (alone(f"{setup}; n = 100; {job}; n = {size}", f"bool({job})") for size in sizes)
        yield [name, f"{sizes[0]:,}", *(figure(value) for run in runs for value in run[:2])]


def reading() -> Table:
    yield ["labels", "igraph, s", "gpusw, s", "gain", "gpusw peak GB"]
    edges = convert.to_edge_index(ring(2_000_000, 0.1)).numpy()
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
                if theirs[2] != ours[2]:
                    sys.exit(f"igraph read {theirs[2]} edges, and gpusw {ours[2]}")
        gain = f"**{figure(theirs[0] / ours[0])}x**" if theirs else "-"
        yield [kind, figure(theirs and theirs[0]), figure(ours[0]), gain, figure(ours[1])]


def scan_overhead() -> Table:
    yield ["points", "seconds a point", "scan over direct calls"]
    chances, count = [0.3 + i / 1000 for i in range(20)], scaled(40_000)
    spec = {"seed": 1, "replicates": count, "measure": ["final_size", "duration", "peak"]}
    spec |= {"network": "watts-strogatz:n=1000,k=10,p=0.1", "model": {"infect": chances}}

    def direct() -> list[float]:
        net = graphs.recipe(spec["network"]).build(seed=1)
        runs = (sir.simulate(net, sir.SIR(q), replicates=count, seed=1, **ON) for q in chances)
        return [[each.mean(name) for name in spec["measure"]][0].mean for each in runs]  # noqa: RUF015

    def scanned() -> list[float]:
        with tempfile.TemporaryDirectory() as folder:
            return scan.run(spec, folder, **ON).table["final_size"].to_pylist()

    if direct() != scanned():
        sys.exit("the scan disagrees with direct calls")
    seconds, _ = race({"direct": direct, "scan": scanned})
    yield ["20", figure(seconds["direct"] / 20), ratio(seconds["scan"], seconds["direct"])]


def scan_size() -> Table:
    yield ["points", "seconds", "peak GB", "seconds to resume", "peak GB"]
    for networks in (1, 10, 100):
        grid = {"from": 0.01, "to": 1, "count": 100 if networks > 1 or not args.quick else 2}
        spec = {"seed": 1, "replicates": scaled(512), "model": {"infect": grid}}
        chances = [(i + 1) / 100 for i in range(1 if args.quick else networks)]
        spec["network"] = {"recipe": "watts-strogatz:n=1000,k=10", "p": chances}
        with tempfile.TemporaryDirectory() as folder:
            job = f"len(scan.run({spec}, {folder!r}, **{ON}))"
            runs = [alone("from gpusw import scan", job) for _ in range(2)]
        yield [f"{int(runs[0][2]):,}", *(figure(value) for run in runs for value in run[:2])]


TABLES = {
    table.__name__: table
    for table in (
        *(outbreaks, questions, threads, structure, scaling, reading),
        *(scan_overhead, scan_size),
    )
}

torch.set_num_threads(1)
if unknown := set(args.only or ()) - set(TABLES):
    parser.error(f"no table is called {unknown.pop()}; choose from {', '.join(TABLES)}")
print(f"gpusw {gpusw.__version__}, torch {torch.__version__}, device {args.device}")
for title in args.only or TABLES:
    print(f"\n{title}\n")
    lines = []
    for cells in TABLES[title]():
        rule = "" if lines else "\n|" + "---|" * len(cells)
        lines.append(f"| {' | '.join(cells)} |{rule}")
        print(lines[-1], flush=True)
    if args.write:
        marked = rf"(?s)(<!-- {title} -->\n).*?(<!-- end -->)"
        page = re.sub(marked, r"\1" + "\n".join(lines) + r"\n\2", args.write.read_text())
        (scratch := args.write.with_suffix(".tmp")).write_text(page)
        scratch.replace(args.write)
