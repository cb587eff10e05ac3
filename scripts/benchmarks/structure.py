"""Distances, clustering and generators."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import other_peers, outbreaks, peers
from benchmarks.timing import Bench, Calls, Table, figure, ratio, require
from gpusw import faredge, metrics, sir

_PEERS = ("NetworKit", "graph-tool", "igraph")


def _versus(
    bench: Bench,
    job: str,
    ours: Callable[[], Any],
    theirs: Calls,
    same: Callable[[Any], float] = float,
) -> tuple[list[str], float]:
    """The row, and the gain over igraph."""
    ours()
    seconds, results = bench.race({"gpusw": ours, **theirs})
    for name in theirs:
        require(np.isclose(results[name], same(results["gpusw"]), rtol=1e-9), f"{name} on {job}")
    fastest = min((seconds[name] for name in theirs), key=np.median, default=None)
    times = (figure(seconds.get(name)) for name in (*_PEERS, "gpusw"))
    gains = (ratio(other, seconds["gpusw"]) for other in (seconds.get("igraph"), fastest))
    return [job, *times, *gains], np.median(seconds.get("igraph", np.nan) / seconds["gpusw"])


def structure(bench: Bench) -> Table:
    yield ["job", *_PEERS, "gpusw", "gain over igraph", "over the fastest"]
    small_worlds = []
    for name, build, _ in outbreaks.networks(bench):
        if "1e5" in name or "1e6" in name or bench.rows not in name:
            continue
        calls = other_peers.igraph_method(net := build(), "average_path_length")
        if bench.peers:
            calls |= other_peers.networkit_distance(net)
            if ask := peers.ask_graph_tool(net):
                calls["graph-tool"] = lambda ask=ask: ask("mean_distance")[0]
        ours = functools.partial(metrics.mean_distance, net, **bench.on)
        row, gain = _versus(bench, f"mean distance, {name}", ours, calls)
        small_worlds += [gain] * (not name.startswith("ring"))
        yield row
    if small_worlds:
        mean = f"**{figure(np.exp(np.log(small_worlds).mean()))}x**"
        yield ["**geometric mean**, without the ring", *[""] * 4, mean, ""]
    if bench.rows:
        return
    net = bench.ring(1_000_000, 0.1)
    calls = other_peers.igraph_method(net, "transitivity_avglocal_undirected", "zero")
    closure = functools.partial(metrics.clustering, net, **bench.on)
    yield _versus(bench, "clustering, WS 1e6", closure, calls)[0]
    # igraph has no far edges, so its clustering, which does the same search, sets the pace.
    far = functools.partial(faredge.far_edges, net, **bench.on)
    yield _versus(bench, "far edges, WS 1e6", far, calls, lambda _: closure())[0]
    yield _versus(
        bench,
        "building WS 1e6, and a first outbreak step",
        lambda: sir.simulate(bench.ring(1_000_000, 0.1), sir.SIR(0), replicates=1, **bench.on),
        other_peers.watts_strogatz(net.num_nodes, 10, 0.1),
        lambda runs: runs.provenance["network"]["edges"],
    )[0]
