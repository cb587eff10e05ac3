"""The main table: discrete outbreaks against every peer."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import gpusw
from benchmarks.peers import PEERS, Job, Runner
from benchmarks.timing import Bench, Table, agrees, figure, ratio, require
from gpusw import graphs, sir

# For each network: `infect` below, near and above the threshold of SIR with recover=1, and then
# the `infect` of the three other models. None leaves rows out.
RECIPES = {
    "WS 1e3, p=0.01": ("watts-strogatz:n=1000,k=10,p=0.01", 0.1, 0.2, 0.3, 0.1),
    "WS 1e3, p=0.1": ("watts-strogatz:n=1000,k=10,p=0.1", None, None, 0.3, None),
    "WS 1e4, p=0.01": ("watts-strogatz:n=10000,k=10,p=0.01", None, None, 0.3, None),
    "WS 1e4, p=0.1": ("watts-strogatz:n=10000,k=10,p=0.1", 0.1, 0.15, 0.3, 0.1),
    "WS 1e5, p=0.01": ("watts-strogatz:n=100000,k=10,p=0.01", None, None, 0.3, None),
    "WS 1e5, p=0.1": ("watts-strogatz:n=100000,k=10,p=0.1", None, None, 0.3, 0.1),
    "WS 1e6, p=0.01": ("watts-strogatz:n=1000000,k=10,p=0.01", 0.1, 0.2, 0.3, None),
    "WS 1e6, p=0.1": ("watts-strogatz:n=1000000,k=10,p=0.1", None, None, 0.3, None),
    "ring 1e4": ("ring-lattice:n=10000,k=10", 0.1, 0.3, 0.6, None),
    "BA 1e4": ("barabasi-albert:n=10000,m=5", 0.02, 0.045, 0.3, 0.1),
}
FILES = {"power grid": (0.3, 0.55, 0.8, 0.3), "Facebook": (0.003, 0.01, 0.1, 0.02)}
_SECONDS = 0.25  # For each contestant in each round.
_SIS_STEPS = 100


def networks(bench: Bench) -> Iterator[tuple[str, Callable[[], gpusw.Network], Any]]:
    for name, (text, *chances) in RECIPES.items():
        if not bench.quick or "1e3" in name:
            yield name, lambda text=text: graphs.recipe(text).build(seed=1), chances
    for name, path in bench.files.items():
        yield name, lambda path=path: gpusw.read_network(path), FILES[name]


def _ours(bench: Bench, net: gpusw.Network, model: Any, record: str, limit: int | None) -> Runner:
    def run(count: int) -> tuple[Any, float]:
        options = {"replicates": -(-count // 512) * 512, "max_steps": limit, "record": record}
        began = time.perf_counter()
        runs = sir.simulate(net, model, seed=1, **options, **bench.on)
        return runs.final_size.numpy(), time.perf_counter() - began

    return run


def contest(bench: Bench, runners: dict[str, Runner]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Microseconds a replicate in each round, and all outcomes."""
    counts, times, outcomes = {}, defaultdict(list), defaultdict(list)
    goal = _SECONDS / (50 if bench.quick else 1)
    for name, run in runners.items():
        count = 2
        if name not in PEERS:
            run(512)  # Compiles whatever a large job needs.
        for _ in range(6):
            found, seconds = run(count)
            count = max(int(len(found) * min(goal / seconds, 30)), 3)
            if seconds > goal / 2:
                break
        counts[name] = count
    for _ in range(bench.rounds):
        for name, run in runners.items():
            found, seconds = run(counts[name])
            times[name].append(1e6 * seconds / len(found))
            outcomes[name].extend(found)
    return {name: np.array(each) for name, each in times.items()}, outcomes


def _row(
    bench: Bench, net: gpusw.Network, kind: str, infect: float, recover: float
) -> tuple[Any, ...]:
    model = sir.SI(infect) if kind == "SI" else getattr(sir, kind)(infect, recover)
    limit = _SIS_STEPS if kind == "SIS" else None
    options = {"replicates": 512, "seed": 1, "max_steps": limit, "record": "curves"}
    trial = sir.simulate(net, model, **options, **bench.on)
    job = Job(
        net, kind, infect, recover, limit or int(trial.quantiles("duration", [0.95])), bench.device
    )
    runners = {record: _ours(bench, net, model, record, limit) for record in ("summary", "size")}
    for name, peer in PEERS.items():
        if (bench.peers or name in ("CyNetDiff", "graph-tool")) and (run := peer(job)):
            runners[name] = run
    times, outcomes = contest(bench, runners)
    ours = (
        trial.curves["infectious"][:, -1].numpy()
        if limit
        else outcomes["size"][: len(outcomes["size"]) // bench.rounds]
    )
    cells = {name: figure(times.get(name)) for name in (*PEERS, "summary", "size")}
    rivals = [name for name in PEERS if name in times]
    for name in list(rivals):
        if name != "epiworldpy":
            require(agrees(ours, outcomes[name]), f"{name} on {model} and {net}")
        elif np.mean(outcomes[name]) < 0.8 * np.mean(ours):
            rivals.remove(name)
            cells[name] = f"({cells[name]})"
    fastest = min((times[name] for name in rivals), key=np.median, default=None)
    gains = [None if fastest is None else fastest / times[record] for record in ("summary", "size")]
    shown = [ratio(fastest, times[record]) for record in ("summary", "size")]
    return [figure(np.mean(ours)), *cells.values(), *shown], gains


def outbreaks(bench: Bench) -> Table:
    yield [
        "network",
        "model",
        "infect",
        "mean cases",
        *PEERS,
        "summary",
        "size",
        "summary gain",
        "size gain",
    ]
    groups = defaultdict(list)
    for name, build, (below, near, above, other) in networks(bench):
        net = None
        for label, *settings in (
            ("SIR, below", "SIR", below, 1),
            ("SIR, near", "SIR", near, 1),
            ("SIR, above", "SIR", above, 1),
            ("SIR, recover=0.2", "SIR", other, 0.2),
            ("SIS, recover=0.2", "SIS", other, 0.2),
            ("SI", "SI", other, 0),
        ):
            if settings[1] is not None and bench.rows in f"{name} {label}":
                cells, gains = _row(bench, net := net or build(), *settings)
                if gains[0] is not None:
                    groups[label].append([np.median(gain) for gain in gains])
                yield [name, label, str(settings[1]), *cells]
    for label, gains in groups.items():
        means = (f"**{figure(mean)}x**" for mean in np.exp(np.log(gains).mean(0)))
        yield ["**geometric mean**", label, *[""] * (4 + len(PEERS)), *means]
