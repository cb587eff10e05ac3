"""What each route of the numba engine gains over the next that gives its bits."""

import functools
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

import gpusw
from benchmarks import rivals
from benchmarks.timing import Bench, Calls, Table, ratio, require
from gpusw import graphs, sir
from gpusw._run import call
from gpusw.engines.cpu.engine import NumbaEngine
from gpusw.models.base import table_of
from gpusw.models.methods import default_method


def _jobs(bench: Bench) -> dict[str, tuple[str, Any, Any, int, dict[str, Any]]]:
    """For each route, a job that suits it: its name, network, model, replicates and options."""
    world, hubs = bench.ring(10_000, 0.1), graphs.barabasi_albert(bench.scaled(10_000), 5, seed=1)
    ring, fresh = bench.ring(10_000, 0.01), graphs.recipe("watts-strogatz:n=120,k=4,p=0.1")
    sizes, passage = {"record": "size"}, {"method": "passage"}
    rows = np.random.default_rng(1).integers(0, 200, (bench.scaled(100_000), 2))
    rows = rows[rows[:, 0] != rows[:, 1]].tolist()
    met = gpusw.Contacts.from_rows([(time, a, b) for time, (a, b) in enumerate(rows)])
    period = sir.exponential(20_000)
    return {
        "flood": ("one-step SIR, sizes", ring, sir.SIR(0.3), 4096, sizes),
        "banded": ("one-step SIR with few shortcuts", ring, sir.SIR(0.3), 2048, {}),
        "masked": ("one-step SIR among hubs", hubs, sir.SIR(0.3), 4096, {}),
        "blocks": ("slow SIR", world, sir.SIR(0.1, 0.2), 1024, {}),
        "sparse": ("small outbreaks of one-step SIR", world, sir.SIR(0.1), 200_000, {}),
        "slow sparse": ("small outbreaks of slow SIR", world, sir.SIR(0.02, 0.2), 100_000, {}),
        "block-diagonal": (
            "a network for each replicate",
            fresh,
            sir.SIS(0.3, 0.5),
            500,
            {"replicates_per_network": 1, "max_steps": 20},
        ),
        "passage flood": ("slow SIR, sizes", world, sir.SIR(0.1, 0.2), 2048, passage | sizes),
        "relax": ("slow SIR", world, sir.SIR(0.1, 0.2), 512, passage),
        "passage sparse": ("small outbreaks", world, sir.SIR(0.02, 0.2), 5000, passage),
        "table lanes": ("a table, large outbreaks", world, rivals.eight(0.12).model, 512, {}),
        "table sparse": ("a table, small outbreaks", world, rivals.eight(0.02).model, 20_000, {}),
        "contact lanes": ("large outbreaks on contacts", met, sir.ContactSIR(0.5, period), 512, {}),
    }


def _run(engine: NumbaEngine, net: Any, model: Any, **options: Any) -> Any:
    with mock.patch.object(call, "select_engine", lambda *_: engine):
        return sir.simulate(net, model, seed=1, **options).final_size


def _fewer_and_fewer(name: str) -> Iterator[NumbaEngine]:
    """With all routes, then without this one, then also without those that took its place."""
    left_out: set[str] = set()
    for _ in range(4):
        engine = NumbaEngine(1)
        engine.routes = tuple(route for route in engine.routes if route.name not in left_out)
        yield engine
        left_out.add(engine.ran.most_common(1)[0][0] if left_out else name)


def routes(bench: Bench) -> Table:
    yield ["route", "a job that suits it", "the next fastest", "gain"]
    for name, (what, net, model, count, options) in _jobs(bench).items():
        options = {
            "replicates": bench.scaled(count),
            "method": default_method(table_of(model)),
        } | options
        calls: Calls = {}
        for engine in _fewer_and_fewer(name):
            try:
                sizes = _run(engine, net, model, **options)
            except RuntimeError:  # No route is left for the job.
                break
            ran = name if not calls else engine.ran.most_common(1)[0][0]
            require(not calls or sizes.equal(calls[name]()), f"{name} and {ran}")
            calls[ran] = functools.partial(_run, engine, net, model, **options)
        seconds, _ = bench.race(calls)
        following = min(list(seconds)[1:], key=lambda route: np.median(seconds[route]))
        yield [name, what, following, ratio(seconds[following], seconds[name])]
