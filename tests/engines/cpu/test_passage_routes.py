"""The routes of first passage give the bits of the torch engine, in both kinds of time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import Forced, assert_same, networks, on, passage_models, path_graph, star

from gpusw import graphs, pick, sir
from gpusw._support import quantiles, waits
from gpusw._support.jit import kernel
from gpusw.engines.cpu.engine import NumbaEngine
from gpusw.engines.cpu.routes.passage import flood, sparse
from gpusw.engines.cpu.routes.passage.cutoffs import cutoffs
from gpusw.engines.cpu.shared.lanes import read, write
from gpusw.engines.cpu.shared.simd import pointers
from gpusw.engines.cpu.shared.worker import Batching
from gpusw.process.durations import UNIT_EXPONENTIAL

ROUTES = ("passage sparse", "passage flood", "relax")
NET = graphs.watts_strogatz(83, 4, 0.15, seed=1)


@pytest.mark.parametrize("name", passage_models(NET))
@pytest.mark.parametrize(
    "starts",
    [{}, {"sources": [3, 5], "immune": pick.random(6)}, {"sources": pick.random(2), "immune": [1]}],
    ids=["plain", "random-immune", "listed-immune"],
)
def test_every_route_equals_the_torch_engine(name, starts):
    model, limit = passage_models(NET)[name]
    options = {"replicates": 330, "first_replicate": 37, "seed": 2**63 + 5, "method": "passage"}
    options |= starts | limit
    expected = sir.simulate(NET, model, engine="torch", record="history", **options)
    for route in (*ROUTES, None):
        for record in ("size", "summary", "history"):
            engine = Forced(2, route=route)
            assert_same(on(engine, NET, model, record=record, **options), expected)
            if route and (route != "passage flood" or (record == "size" and not limit)):
                assert engine.ran == {route: 330}
    assert_same(sir.simulate(NET, model, batch_size=7, record="curves", **options), expected)


@given(
    net=networks() | networks(directed=True),
    name=st.sampled_from(list(passage_models(NET))),
    replicates=st.integers(1, 300),
    first=st.integers(0, 2**40),
    seed=st.integers(0, 2**64 - 1),
    route=st.sampled_from(ROUTES),
    record=st.sampled_from(["size", "summary", "history"]),
)
def test_engines_agree_on_any_network(net, name, replicates, first, seed, route, record):
    model, limit = passage_models(net)[name]
    options = {"replicates": replicates, "first_replicate": first, "seed": seed, "record": record}
    options |= limit | {"immune": pick.random(net.num_nodes // 4), "method": "passage"}
    runs = on(Forced(1, route=route), net, model, **options)
    assert_same(runs, sir.simulate(net, model, engine="torch", **options))


@pytest.mark.parametrize(
    "model",
    [
        sir.SIR(0.1, 0.2),
        sir.SIR(0.002, 0.004),
        sir.SIR(1e-7, 2e-7),
        sir.ContinuousSIR(0.55),
        sir.ContinuousSIR(0.6, period=sir.lognormal(1, 1)),
    ],
    ids=str,
)
def test_estimates_never_decide_a_close_call(model):
    """Of these 10**7 arcs, hundreds fall within the margin of a cutoff."""
    net = graphs.watts_strogatz(2000, 10, 0.1, seed=1)
    options = {"replicates": 512, "seed": 1, "method": "passage"}
    expected = sir.simulate(net, model, engine="torch", record="size", **options)
    for route in ROUTES:
        assert_same(on(Forced(1, route=route), net, model, record="size", **options), expected)
    if "e-07" not in str(model):
        alone, together = (on(Forced(1, route=r), net, model, **options) for r in ROUTES[::2])
        assert_same(alone, together)


@kernel
def _cutoffs(arrays, count):
    periods, found = pointers(arrays)[:2]
    for i in range(0, count, 16):
        write(found, i, cutoffs(read(periods, i, 16), 1.0))


def test_a_cutoff_is_within_its_margin():
    periods = np.geomspace(1e-7, 50, 1 << 18, dtype=np.float32)
    found = np.empty(len(periods), np.uint16)
    _cutoffs(Batching(periods, found), len(periods))
    error = -np.expm1(-periods.astype(np.float64)) * 2**16 - found
    assert error.min() >= 0 and error[found > 0].min() > 0.25 and error.max() < 1.75
    # The table of waits takes up less than the rest of that margin.
    tops = np.arange(1 << 14, 1 << 31, 1 << 14, dtype=np.uint64) + 777
    for half, exact in ((0, tops / 2**32), (1 << 31, 1 - tops / 2**32)):
        tabled = [
            quantiles.look_up(UNIT_EXPONENTIAL.table.ravel(), 0, top + half << 32)
            for top in tops[::7]
        ]
        assert np.abs(-np.expm1(-np.float64(tabled)) - exact[::7]).max() * 2**16 < 0.2


@given(threshold=st.integers(1, 2**32 - 1), steps=st.integers(1, 40))
def test_a_wait_has_its_exact_chance(threshold, steps):
    scale = waits.scales(threshold)[0]
    assert waits.wait(threshold - 1, scale) == 0 < waits.wait(threshold, scale)
    within = 2**32 - (2**32 - threshold) ** steps // 2 ** (32 * steps - 32)  # In whole numbers.
    assert waits.wait(max(within - 2, 0), scale) < steps
    assert within + 1 >= 2**32 or waits.wait(within + 1, scale) >= steps


def test_a_large_network_floods_in_narrower_blocks(monkeypatch):
    options = {"replicates": 700, "first_replicate": 37, "seed": 1, "immune": pick.random(4)}
    options |= {"method": "passage", "record": "size"}
    monkeypatch.setattr(flood, "_LARGE", 0)
    runs = on(Forced(1, route="passage flood"), NET, model := sir.SIR(0.3, 0.4), **options)
    assert_same(runs, sir.simulate(NET, model, engine="torch", **options))


def test_steps_beyond_16_bits_go_solo():
    options = {"replicates": 40, "seed": 1, "method": "passage", "sources": [0]}
    net, model = path_graph(700), sir.SI(0.01)
    runs = on(engine := Forced(1, route="relax"), net, model, **options)
    assert runs.duration.max() > 2**16 and engine.ran == {"passage sparse": 40}
    assert_same(runs, sir.simulate(net, model, engine="torch", **options))


@pytest.mark.parametrize("record", ["size", "summary"])
def test_a_crowded_group_runs_again_in_parts(record, monkeypatch):
    monkeypatch.setattr(sparse, "_SPARE", 2100)
    net, model = star(9000), sir.SIR(0.9, 0.5)
    options = {"replicates": 9, "seed": 1, "method": "passage", "record": record}
    runs = on(Forced(1, route="passage sparse"), net, model, **options)
    assert_same(runs, sir.simulate(net, model, engine="torch", **options))


@pytest.mark.parametrize("name", ["slow", "SEIR", "continuous by node"])
@pytest.mark.parametrize("record", ["size", "curves"])
def test_networks_side_by_side(name, record):
    recipe = graphs.recipe("watts-strogatz:n=83,k=4,p=0.3")
    options = {"replicates": 50, "first_replicate": 4, "replicates_per_network": 3, "seed": 1}
    options |= {"method": "passage", "record": record, "immune": [2], "sources": pick.random(2)}
    runs = on(engine := NumbaEngine(1), recipe, passage_models(NET)[name][0], **options)
    assert engine.ran == {"passage sparse": 50}
    assert_same(runs, sir.simulate(recipe, passage_models(NET)[name][0], engine="torch", **options))
