"""Choosing an engine safely, and running out of memory."""

import dataclasses
import json
import sys

import pytest
import torch
from support import assert_same, invoke, on

from gpusw import GpuswError, GpuswWarning, graphs, sir
from gpusw.engines import check, plain, select
from gpusw.engines.cpu.engine import NumbaEngine
from gpusw.engines.tensor import engine as batching

CARD = torch.device("cuda", 0)
NET = graphs.ring_lattice(8, 4)


@pytest.fixture
def card(monkeypatch):
    """Pretend that there is a recent GPU."""
    monkeypatch.setattr(select, "resolve_device", lambda _: CARD)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (8, 9))
    caches = select.triton_problem, select._warn_once
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


class OffByOne(NumbaEngine):
    faulty = "blocks"

    def run(self, plan, route=None):
        for outcome in super().run(plan, route):
            if route == self.faulty and outcome.first == plan.first:
                outcome.final_size[0] += 1
            yield outcome


class Crashing(NumbaEngine):
    def run(self, plan, route=None):
        raise RuntimeError("ptxas not found")


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("missing", "Triton cannot be imported"),
        ("old", "compute capability 7.5"),
        (OffByOne, "failed the check .*final_size differs"),
        (Crashing, "ptxas not found"),
    ],
)
def test_auto_falls_back_with_one_warning_and_a_name_never_does(card, monkeypatch, fault, reason):
    if fault == "missing":
        monkeypatch.setitem(sys.modules, "gpusw.engines.gpu.engine", None)
    elif fault == "old":
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (7, 5))
    else:
        monkeypatch.setattr(select, "_triton", lambda *_: fault(1))
    with pytest.warns(GpuswWarning, match=reason) as caught:
        engines = [select.select_engine("auto", "auto", None) for _ in range(2)]
    assert len(caught) == 1
    assert {(engine.name, engine.device) for engine in engines} == {("torch", CARD)}
    with pytest.raises(GpuswError, match=reason):
        select.select_engine("triton", "auto", None)


def test_a_sound_engine_is_checked_once_and_taken(card, monkeypatch):
    engine = NumbaEngine(1)
    monkeypatch.setattr(select, "_triton", lambda *_: engine)
    assert select.select_engine("auto", "auto", None) is engine
    steps = engine.ran.total()
    assert select.select_engine("auto", "auto", None) is engine
    assert engine.ran.total() == steps > 0
    with pytest.raises(GpuswError, match="CPU only"):
        select.select_engine("numba", "cuda", None)


def test_triton_on_the_cpu_needs_the_interpreter(monkeypatch):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    with pytest.raises(GpuswError, match="TRITON_INTERPRET=1"):
        sir.simulate(NET, sir.SIR(0.5), engine="triton", device="cpu")


@pytest.mark.parametrize("engine", ["torch", "triton"])
def test_running_out_of_memory_halves_the_batch(monkeypatch, engine):
    pytest.importorskip(engine)
    real = batching.in_batches
    options = {"replicates": 700, "seed": 1, "max_steps": 2, "record": "curves"}
    sir.simulate(NET, sir.SIR(0.5), engine=engine, replicates=1)
    tried, room = [], 200

    def in_batches(plan, device, size, run):
        def limited(first, count):
            tried.append(count)
            if count > room:
                raise torch.OutOfMemoryError
            return run(first, count)

        return real(dataclasses.replace(plan, batch_size=None), device, size, limited)

    monkeypatch.setattr(batching, "in_batches", in_batches)
    runs = sir.simulate(NET, sir.SIR(0.5), engine=engine, **options)
    assert tried == [700, 320, 128, 128, 128, 128, 128, 60]
    assert_same(runs, sir.simulate(NET, sir.SIR(0.5), engine="numba", **options))
    room = 0
    with pytest.raises(GpuswError, match="not even one replicate fits"):
        sir.simulate(NET, sir.SIR(0.5), engine=engine, **options)


def test_batches_follow_free_gpu_memory(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (3 << 28, 1 << 35))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: 2 << 28)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda _: 1 << 28)
    plan = dataclasses.replace(next(check.plans()), first=0, stop=10**4)
    counts = batching.in_batches(plan, CARD, 12 << 20, lambda first, count: count)
    assert list(counts) == [2048] * 4 + [1808]


@pytest.mark.parametrize("route", [route.name for route in NumbaEngine.routes])
def test_the_check_finds_a_fault_on_any_route(route):
    engine = OffByOne(1)
    engine.faulty = route
    assert check.first_difference(engine).endswith(f"differs on the {route} route")


@pytest.mark.parametrize("broken", [False, True])
def test_doctor(monkeypatch, broken):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    if broken:
        monkeypatch.setattr("gpusw.engines.cpu.engine.NumbaEngine", OffByOne)
        assert "numba on cpu: final_size differs" in invoke("doctor", status=1).stdout
        return
    report = json.loads(invoke("doctor --json").stdout)
    assert report["versions"]["torch"] == torch.__version__
    for row in report["engines"]:
        if (row["device"], row["engine"]) == ("cpu", "triton"):
            assert (row["check"], row["replicates_per_second"]) == ("unavailable", None)
        else:
            assert row["check"] == "equal"
            routes = select.select_engine(row["engine"], row["device"], 1).routes
            assert row["routes"] == sorted(route.name for route in routes)
            assert row["replicates_per_second"] > 0


@pytest.mark.parametrize(
    ("model", "route"), [(sir.SIR(0.5), "step"), (sir.ContinuousSIR(1), "relax")]
)
def test_the_torch_engine_says_which_route_ran(model, route):
    on(engine := plain.TorchEngine(torch.device("cpu")), NET, model, replicates=70)
    assert engine.ran == {route: 70}
