"""Choosing an engine safely, and running out of memory."""

import dataclasses
import json
import sys
from types import SimpleNamespace

import pytest
import torch
from card import two_cards
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same, invoke, on

from gpusw import GpuswError, GpuswWarning, graphs, sir
from gpusw._support import devices
from gpusw.engines import check, plain, select
from gpusw.engines.cpu.engine import NumbaEngine
from gpusw.engines.lowering.choices import in_general
from gpusw.engines.table.in_steps import TableStep
from gpusw.engines.tensor.backlog import Backlog

CARD = torch.device("cuda", 0)
NET = graphs.ring_lattice(8, 4)


@pytest.fixture
def cards():
    caches = select.triton_problem, devices.warn_once
    for cache in caches:
        cache.cache_clear()
    with two_cards.installed():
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
        ("old card", "compute capability 7.5"),
        ("3.2.0", "Triton 3.2.0 is too old"),
        ("3.3.1", "Triton 3.3.1 is too old"),
        ("no compiler", "needs a C compiler"),
        (OffByOne, "failed the check .*final_size differs"),
        (Crashing, "ptxas not found"),
    ],
)
def test_auto_falls_back_with_one_warning_and_a_name_never_does(cards, monkeypatch, fault, reason):
    monkeypatch.setitem(sys.modules, "triton", SimpleNamespace(__version__="3.4.0"))
    monkeypatch.setenv("CC", "gcc")
    if fault == "missing":
        monkeypatch.setitem(sys.modules, "triton", None)
    elif fault == "old card":
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (7, 5))
    elif fault == "no compiler":
        monkeypatch.delenv("CC")
        monkeypatch.setenv("PATH", "")
        monkeypatch.setattr(select, "_triton", lambda *_: Crashing(1))
    elif isinstance(fault, str):
        sys.modules["triton"].__version__ = fault
    else:
        monkeypatch.setattr(select, "_triton", lambda *_: fault(1))
    for device, expected in (("auto", ("numba", "cpu")), ("cuda", ("torch", "cuda:0"))):
        with pytest.warns(GpuswWarning, match=reason) as caught:
            engines = [select.select_engine("auto", device, None) for _ in range(2)]
        assert len(caught) == 1
        assert {(engine.name, engine.place) for engine in engines} == {expected}
    with pytest.raises(GpuswError, match=reason):
        select.select_engine("triton", "auto", None)


def test_a_card_that_torch_has_no_kernels_for(cards, monkeypatch):
    monkeypatch.setattr(torch.version, "cuda", "12.4")
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (12, 0))
    with pytest.warns(GpuswWarning, match="no kernels for cuda:0"):
        assert sir.simulate(NET, sir.SIR(0.5)).provenance["engine"] == "numba"
    with pytest.raises(GpuswError, match="no kernels for cuda:0"):
        sir.simulate(NET, sir.SIR(0.5), device="cuda")


def test_a_sound_engine_is_checked_once_and_taken(cards, monkeypatch):
    engine = NumbaEngine(1)
    monkeypatch.setitem(sys.modules, "triton", SimpleNamespace(__version__="3.10.0"))
    monkeypatch.setattr(select, "_triton", lambda *_: engine)
    assert select.select_engine("auto", "auto", None).engines == [engine]
    steps = engine.ran.total()
    assert select.select_engine("auto", "auto", None).engines == [engine]
    assert engine.ran.total() == steps > 0
    with pytest.raises(GpuswError, match="CPU only"):
        select.select_engine("numba", "cuda", None)


def test_triton_on_the_cpu_needs_the_interpreter(monkeypatch):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    with pytest.raises(GpuswError, match="TRITON_INTERPRET=1"):
        sir.simulate(NET, sir.SIR(0.5), engine="triton", device="cpu")


def test_running_out_of_memory_halves_the_batch(monkeypatch):
    options = {"replicates": 700, "seed": 1, "max_steps": 2, "record": "curves"}
    real, tried, room = TableStep.run, [], 200

    def limited(route, first, count):
        tried.append(count)
        if count > room:
            raise torch.OutOfMemoryError
        return real(route, first, count)

    monkeypatch.setattr(TableStep, "run", limited)
    runs = sir.simulate(NET, sir.SIR(0.5), engine="torch", **options)
    assert tried == [700, 320, 128, 128, 128, 128, 128, 60]
    assert_same(runs, sir.simulate(NET, sir.SIR(0.5), engine="numba", **options))
    room = 0
    with pytest.raises(GpuswError, match="not even one replicate fits"):
        sir.simulate(NET, sir.SIR(0.5), engine="torch", **options)


def test_batches_follow_free_gpu_memory(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (3 << 28, 1 << 35))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: 2 << 28)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda _: 1 << 28)
    monkeypatch.setattr(TableStep, "bytes_per_word", lambda _: 12 << 20)
    assert TableStep(plain.TorchEngine(CARD), in_general(next(check.plans()))).batch_size() == 2048


@given(
    first=st.integers(0, 500),
    count=st.integers(1, 3000),
    turns=st.lists(st.tuples(st.integers(0, 2), st.integers(1, 300)), max_size=20),
)
def test_a_backlog_hands_out_each_replicate_once(first, count, turns):
    backlog = Backlog(dataclasses.replace(next(check.plans()), first=first, stop=first + count), 3)
    taken = [backlog.take(worker, most) for worker, most in turns]
    for worker in range(3):
        while batch := backlog.take(worker, 128):
            taken.append(batch)
    assert sorted(i for batch in taken for i in batch) == list(range(first, first + count))


@pytest.mark.parametrize("route", [r.name for r in NumbaEngine.routes])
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
    ("model", "route"), [(sir.SIR(0.5), "table step"), (sir.ContinuousSIR(1), "table passage")]
)
def test_the_torch_engine_says_which_route_ran(model, route):
    on(engine := plain.TorchEngine(torch.device("cpu")), NET, model, replicates=70)
    assert engine.ran == {route: 70}
