"""A replicate is the same on every engine, route, thread count, batch size and record level."""

import itertools
import signal
import threading

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import MODELS, Forced, assert_same, every_model, networks, on, path_graph, star

from gpusw import Contacts, GpuswError, graphs, pick, sir
from gpusw._support import memory
from gpusw.engines.cpu.engine import NumbaEngine
from gpusw.engines.cpu.routes.blocks import route as blocks
from gpusw.engines.cpu.shared import layout

NET = graphs.watts_strogatz(83, 4, 0.15, seed=1)


@every_model
@pytest.mark.parametrize(
    "starts",
    [
        {},
        {"sources": [3, 5], "immune": pick.random(6)},
        {"sources": pick.random(2), "immune": [1, 9]},
    ],
    ids=["plain", "random-immune", "listed-immune"],
)
def test_every_route_equals_the_torch_engine(model, max_steps, starts):
    options = {"replicates": 1100, "first_replicate": 37, "seed": 2**63 + 5, "max_steps": max_steps}
    options |= starts
    expected = sir.simulate(NET, model, engine="torch", record="curves", **options)
    # The route, its switch to sweeps, and the kinds of step that must then run.
    cases = [("blocks", 0, {"dense"}), ("blocks", 10**9, {"sparse"}), ("blocks", 400, None)]
    if type(model) is sir.SIR and model.recover == 1:
        cases += [("masked", 0, {"sweeps"}), ("masked", 10**9, {"pushes"}), ("masked", 150, None)]
        cases += [("sparse", None, None), ("banded", None, {"spans"})]
        if max_steps is None:
            assert_same(
                on(engine := Forced(1, route="flood"), NET, model, record="size", **options),
                expected,
            )
            assert engine.ran == {"flood": 1100}
    elif type(model) in (sir.SIR, sir.SEIR) and 0 < model.recover < 1:
        cases += [("slow sparse", None, None)]
    for route, dense_above, steps in (*cases, (None, None, None)):
        for record in ("curves", "summary", "size"):
            engine = Forced(1, dense_above, route)
            assert_same(on(engine, NET, model, record=record, **options), expected)
            assert route is None or engine.ran == {route: 1100}
            if steps and record != "size":
                assert set(+engine.work) == steps


RING = graphs.watts_strogatz(2000, 6, 0.05, seed=1)
HUBS = graphs.barabasi_albert(2000, 3, seed=1)
FRESH = graphs.recipe("erdos-renyi:n=30,lam=3")
MET = Contacts.from_rows([(1, 0, 1), (2, 1, 2)])
# The others answer the estimators' questions, and are tested with those.
NOT_OUTBREAKS = ("table skips", "next reaction", "live edges", "newman-ziff")  # Of `simulate`.
SIMULATING = [route.name for route in NumbaEngine.routes if route.name not in NOT_OUTBREAKS]
CHOSEN = {
    "flood": (RING, sir.SIR(0.7), {"record": "size"}),
    "banded": (RING, sir.SIR(0.7), {}),
    "masked": (HUBS, sir.SIR(0.7), {}),
    "blocks": (RING, sir.SIR(0.3, 0.5), {}),
    "sparse": (RING, sir.SIR(0.05), {}),
    "block-diagonal": (FRESH, sir.SIR(0.3, 0.5), {"replicates_per_network": 2}),
    "slow sparse": (RING, sir.SIR(0.02, 0.2), {}),
    "passage flood": (RING, sir.SIR(0.3, 0.2), {"method": "passage", "record": "size"}),
    "passage sparse": (RING, sir.SIR(0.02, 0.2), {"method": "passage"}),
    "relax": (RING, sir.ContinuousSIR(3), {}),
    "table lanes": (RING, sir.SIR(0.3, 0.5), {"record": "history"}),
    "table sparse": (RING, sir.SIR(0.02, 0.2), {"record": "history"}),
    "table search": (
        RING,
        sir.ContinuousSIR(0.2),
        {"initial": {"recovered": [0]}, "sources": pick.random(1)},
    ),
    "contact lanes": (MET, sir.ContactSIR(0.5), {}),
    "contact sparse": (MET, sir.ContactSIR(0.01), {}),
    "event lists": (RING, sir.SIR(0.3, 0.5), {"method": "events"}),
    "rejection": (RING, sir.ContinuousSIS(0.3), {"max_time": 1, "method": "rejection"}),
    "events": (RING, sir.ContinuousSIS(0.3), {"max_time": 1}),
}


@pytest.mark.parametrize("route", SIMULATING)
def test_each_route_is_chosen_for_its_kind_of_plan(route):
    net, model, options = CHOSEN[route]
    on(engine := NumbaEngine(1), net, model, replicates=1024, seed=1, **options)
    assert engine.ran.total() == 1024
    assert engine.ran[route] > 1000  # A few go sparse first, to find out what that costs.


@pytest.mark.parametrize(
    ("model", "sweep", "sparse"),
    [(sir.SIR(0.6), "sweeps", "pushes"), (sir.SIR(0.3, 0.5), "dense", "sparse")],
)
def test_a_large_outbreak_goes_dense_and_comes_back(model, sweep, sparse):
    net, engine = graphs.watts_strogatz(1500, 6, 0.02, seed=1), Forced(1, route="masked")
    options = {"replicates": 512, "seed": 1, "record": "curves", "sources": [0]}
    runs = on(engine, net, model, **options)
    assert engine.work[sweep] > 10
    # The outbreaks are at their height by then, so later sparse steps are the tail's.
    rise = int(runs.mean_curves["infectious"].argmax())
    assert engine.work[sparse] + engine.work[sweep] == runs.duration.max()
    early = Forced(1, route="masked")
    on(early, net, model, max_steps=rise, **options)
    assert 0 < early.work[sparse] < engine.work[sparse]
    assert_same(runs, on(Forced(1, 10**9, "blocks"), net, model, **options))


@given(
    n=st.integers(64, 300),
    width=st.integers(1, 31),
    p=st.sampled_from([0, 0.02, 0.1]),
    reach=st.sampled_from([0.8, 2, 100]),
    replicates=st.integers(1, 700),
    first=st.integers(0, 200),
    immune=st.sampled_from([None, [0, 33], pick.random(9)]),
    max_steps=st.sampled_from([None, None, 0, 2, 5]),
)
def test_the_routes_of_one_step_sir_agree(n, width, p, reach, replicates, first, immune, max_steps):
    model = sir.SIR(min(reach / width, 1))
    options = {"replicates": replicates, "first_replicate": first, "seed": n, "immune": immune}
    options |= {"max_steps": max_steps, "sources": pick.random(1 + n % 3)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "STRETCH", 100)  # So that a flood has several.
        net = graphs.watts_strogatz(n, 2 * width, p, seed=1)
        expected = on(Forced(1, route="blocks"), net, model, record="curves", **options)
        for route, record in itertools.product(
            ("banded", "masked", "flood", "sparse"), ("curves", "size")
        ):
            engine = Forced(1, route=route)
            assert_same(on(engine, net, model, record=record, **options), expected)
            assert route == "flood" or p > 0.02 or engine.ran[route] == replicates


def test_a_long_band_overflows_no_counter():
    net, options = graphs.small_world(70_000, 2, 0.5, seed=1), {"replicates": 3, "seed": 1}
    options["sources"] = pick.random(fraction=0.3)
    runs = on(engine := Forced(1, route="banded"), net, sir.SIR(0.9), **options)
    assert engine.ran["banded"] == 3 and runs.peak.min() > 2**15
    assert_same(runs, on(Forced(1, route="sparse"), net, sir.SIR(0.9), **options))


@pytest.mark.parametrize("record", ["size", "summary", "curves"])
def test_small_outbreaks_go_solo_and_large_ones_do_not(record):
    net, options = graphs.watts_strogatz(3000, 10, 0.05, seed=1), {"seed": 1, "replicates": 3000}
    sparse = []
    for infect in (0.1, 0.18, 0.4):
        runs = on(engine := NumbaEngine(1), net, sir.SIR(infect), record=record, **options)
        assert_same(runs, on(Forced(1, route="blocks"), net, sir.SIR(infect), **options))
        sparse.append(engine.ran["sparse"])
    assert sparse[0] == 3000 > sparse[1] > 0 and sparse[2] < 5


def test_a_wrong_guess_at_large_outbreaks_costs_one_batch():
    for p, ran in ((0.0002, {"relax": 32, "passage sparse": 1968}), (0, {"passage sparse": 2000})):
        net, engine = graphs.watts_strogatz(20_000, 10, p, seed=1), NumbaEngine(1)
        on(engine, net, sir.SIR(0.06, 0.2), method="passage", replicates=2000, seed=1)
        assert engine.ran == ran


def test_small_outbreaks_of_other_models_never_sweep():
    net, engine = graphs.ring_lattice(50_000, 10), NumbaEngine(1)
    on(engine, net, sir.SIS(0.03, 0.5), replicates=2000, max_steps=50, seed=1)
    assert set(+engine.work) == {"sparse"}


@given(
    net=networks() | networks(directed=True),
    case=st.sampled_from(MODELS),
    replicates=st.integers(1, 600),
    first=st.integers(0, 2**40),
    seed=st.integers(0, 2**64 - 1),
    dense_above=st.integers(0, 200),
    route=st.sampled_from([None, "blocks", "masked", "sparse", "slow sparse"]),
)
def test_engines_agree_on_any_network(net, case, replicates, first, seed, dense_above, route):
    options = {"replicates": replicates, "first_replicate": first, "seed": seed, "record": "curves"}
    options |= {"max_steps": case[1], "immune": pick.random(net.num_nodes // 4)}
    runs = on(Forced(2, dense_above, route), net, case[0], **options)
    assert_same(runs, sir.simulate(net, case[0], engine="torch", **options))
    assert (sum(runs.curves.values()) == net.num_nodes).all()
    assert torch.equal(runs.curves["infectious"].amax(1).long(), runs.peak)


@every_model
def test_threads_and_batches_change_nothing(model, max_steps):
    options = {"replicates": 2100, "seed": 4, "max_steps": max_steps, "record": "curves"}
    expected = sir.simulate(NET, model, threads=1, **options)
    for threads, batch_size in ((2, None), (5, 100), (1, 513)):
        assert_same(
            sir.simulate(NET, model, threads=threads, batch_size=batch_size, **options), expected
        )
    assert_same(sir.simulate(NET, model, engine="torch", batch_size=777, **options), expected)


@pytest.mark.parametrize("engine", ["numba", "torch"])
@pytest.mark.parametrize("replicates", [1, 63, 64, 65, 513])
def test_a_short_run_is_a_slice_of_a_long_one(engine, replicates):
    whole = sir.simulate(NET, sir.SIR(0.4, 0.7), replicates=1200, seed=9)
    for first in (0, 600):
        options = {"replicates": replicates, "first_replicate": first, "engine": engine}
        part = sir.simulate(NET, sir.SIR(0.4, 0.7), seed=9, **options)
        for name in ("final_size", "duration", "peak"):
            assert torch.equal(getattr(part, name), getattr(whole, name)[first:][:replicates])
        # Unused lanes would show up here.
        assert part.mean_curves["recovered"][-1] == part.mean().mean


def test_a_hub_overflows_no_buffer_or_counter():
    options = {"replicates": 70, "seed": 1, "sources": [0], "record": "curves"}
    net, model = star(70_000), sir.SIR(0.97)
    expected = sir.simulate(net, model, engine="torch", **options)
    assert expected.peak.min() > 2**16
    for dense_above, route in itertools.product((0, 10**9), ("blocks", "masked", "sparse")):
        assert_same(on(Forced(1, dense_above, route), net, model, **options), expected)


@pytest.mark.parametrize("record", ["summary", "curves"])
@pytest.mark.parametrize("route", ["blocks", "masked", "banded", "sparse"])
def test_runs_outlast_the_first_buffer(record, route):
    n, options = 3000, {"replicates": 2, "seed": 1, "sources": [0], "record": record}
    runs = on(Forced(1, route=route), path_graph(n), sir.SIR(1), **options)
    assert runs.duration.tolist() == [n, n]
    assert runs.mean_curves["recovered"].tolist() == list(range(n + 1))


def test_short_memory_drops_the_masks_and_then_refuses(monkeypatch):
    net, options = graphs.erdos_renyi(1000, 40, seed=1), {"replicates": 1024, "seed": 1}
    expected, engine = sir.simulate(net, sir.SIR(0.1), **options), NumbaEngine(2)
    monkeypatch.setattr(memory, "SMALL", 100_000)
    monkeypatch.setattr(memory, "free_bytes", lambda: 600_000)
    assert_same(on(engine, net, sir.SIR(0.1), **options), expected)
    assert engine.work["dense"] > 0 == engine.ran["masked"]
    monkeypatch.setattr(memory, "free_bytes", lambda: 100_000)
    assert_same(on(engine := NumbaEngine(2), net, sir.SIR(0.1), **options), expected)
    assert engine.ran == {"sparse": 1024}
    with pytest.raises(GpuswError, match="GB is free"):
        sir.simulate(net, sir.SIS(0.1, 0.5), max_steps=9, **options)


def test_ctrl_c_stops_an_endless_kernel(monkeypatch):
    sir.simulate(NET, sir.SIR(0.5), seed=1)
    kernel, stopped = blocks.run_blocks, threading.Event()

    def interrupted(*args):
        threading.Timer(
            0.1, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT)
        ).start()
        steps = kernel(*args)
        stopped.set()
        return steps

    monkeypatch.setattr(blocks, "run_blocks", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sir.simulate(NET, sir.SIS(0.9, 0.1), replicates=64, max_steps=2**31 - 2, record="size")
    assert stopped.wait(60)
