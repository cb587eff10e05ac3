"""A replicate is the same on every engine, route, thread count, batch size and record level."""

import signal
import threading

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import MODELS, assert_same, every_model, networks, on, path_graph, star

from gpusw import GpuswError, _memory, graphs, pick, sir
from gpusw.engines.cpu import engine as cpu
from gpusw.engines.cpu import layout
from gpusw.engines.cpu.engine import NumbaEngine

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
    one_step = type(model) is sir.SIR and model.recover == 1
    sweep = "masked" if one_step else "dense"
    for dense_above, routes in ((0, {sweep}), (10**9, {"sparse"}), (400, None), (None, None)):
        for record in ("curves", "summary", "size"):
            engine = NumbaEngine(1, dense_above)
            assert_same(on(engine, NET, model, record=record, **options), expected)
            if routes and record != "size":
                assert set(+engine.routes) == routes
            if dense_above == 0 and record == "size" and one_step and max_steps is None:
                assert set(+engine.routes) == {"flood"}


@pytest.mark.parametrize(
    ("model", "sweep"), [(sir.SIR(0.6), "masked"), (sir.SIR(0.3, 0.5), "dense")]
)
def test_a_large_outbreak_goes_dense_and_comes_back(model, sweep):
    net, engine = graphs.watts_strogatz(1500, 6, 0.02, seed=1), NumbaEngine(1)
    options = {"replicates": 512, "seed": 1, "record": "curves"}
    runs = on(engine, net, model, **options)
    assert engine.routes[sweep] > 10
    # The outbreaks are at their height by then, so later sparse steps are the tail's.
    rise = int(runs.mean_curves["infectious"].argmax())
    assert engine.routes["sparse"] + engine.routes[sweep] == runs.duration.max()
    early = NumbaEngine(1)
    on(early, net, model, max_steps=rise, **options)
    assert 0 < early.routes["sparse"] < engine.routes["sparse"]
    assert_same(runs, on(NumbaEngine(1, 10**9), net, model, **options))


@pytest.mark.parametrize("max_steps", [None, 6, 7])
@pytest.mark.parametrize("infect", [0.5, 1])
def test_many_stretches_with_two_steps_to_a_sweep(monkeypatch, infect, max_steps):
    monkeypatch.setattr(layout, "STRETCH", 300)
    net = graphs.watts_strogatz(700, 6, 0.015, seed=1)
    for immune in (None, pick.random(30)):
        options = {"replicates": 1030, "seed": 1, "max_steps": max_steps, "immune": immune}
        steps = "masked" if infect == 1 and immune is None else "paired"
        expected = sir.simulate(net, sir.SIR(infect), engine="torch", record="curves", **options)
        for record, dense_above in (("curves", 0), ("curves", None), ("size", 0)):
            engine = NumbaEngine(1, dense_above)
            assert_same(on(engine, net, sir.SIR(infect), record=record, **options), expected)
            assert engine.routes["flood" if record == "size" and not max_steps else steps] > 0


def test_small_outbreaks_never_sweep():
    engine = NumbaEngine(1)
    on(
        engine,
        graphs.ring_lattice(50_000, 10),
        sir.SIR(0.1),
        replicates=2000,
        seed=1,
        record="size",
    )
    assert set(+engine.routes) == {"sparse"}


@given(
    net=networks() | networks(directed=True),
    case=st.sampled_from(MODELS),
    replicates=st.integers(1, 600),
    first=st.integers(0, 2**40),
    seed=st.integers(0, 2**64 - 1),
    dense_above=st.integers(0, 200),
)
def test_engines_agree_on_any_network(net, case, replicates, first, seed, dense_above):
    options = {"replicates": replicates, "first_replicate": first, "seed": seed, "record": "curves"}
    options |= {"max_steps": case[1], "immune": pick.random(net.num_nodes // 4)}
    runs = on(NumbaEngine(2, dense_above), net, case[0], **options)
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
    for dense_above in (0, 10**9):
        assert_same(on(NumbaEngine(1, dense_above), net, model, **options), expected)


@pytest.mark.parametrize("record", ["summary", "curves"])
def test_runs_outlast_the_first_buffer(record):
    n = 40_000 if record == "summary" else 3000
    runs = sir.simulate(path_graph(n), sir.SIR(1), replicates=2, seed=1, sources=[0], record=record)
    assert runs.duration.tolist() == [n, n]
    assert runs.mean_curves["recovered"].tolist() == list(range(n + 1))


def test_short_memory_drops_the_masks_and_then_refuses(monkeypatch):
    net, options = graphs.ring_lattice(1000, 40), {"replicates": 1024, "seed": 1}
    expected, engine = sir.simulate(net, sir.SIR(0.1), **options), NumbaEngine(2)
    monkeypatch.setattr(_memory, "SMALL", 100_000)
    monkeypatch.setattr(_memory, "free_bytes", lambda: 600_000)
    assert_same(on(engine, net, sir.SIR(0.1), **options), expected)
    assert engine.routes["dense"] > 0 == engine.routes["masked"]
    monkeypatch.setattr(_memory, "free_bytes", lambda: 100_000)
    with pytest.raises(GpuswError, match="GB is free"):
        sir.simulate(net, sir.SIR(0.1), **options)


def test_ctrl_c_stops_an_endless_kernel(monkeypatch):
    sir.simulate(NET, sir.SIR(0.5), seed=1)
    kernel, stopped = cpu.run_blocks, threading.Event()

    def interrupted(*args):
        threading.Timer(
            0.1, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT)
        ).start()
        steps = kernel(*args)
        stopped.set()
        return steps

    monkeypatch.setattr(cpu, "run_blocks", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sir.simulate(NET, sir.SIS(0.9, 0.1), replicates=64, max_steps=2**31 - 2, record="size")
    assert stopped.wait(60)
