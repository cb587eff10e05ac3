"""Choosing an engine safely, and running out of memory."""

import json
import re
import sys
from types import SimpleNamespace

import pytest
import torch
from card import two_cards
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same, invoke, on

from gpusw import GpuswError, GpuswWarning, graphs, sir
from gpusw._support import driver
from gpusw.engines import cards as card_checks
from gpusw.engines import check, plain, select
from gpusw.engines.backlog import Share
from gpusw.engines.cpu.engine import NumbaEngine
from gpusw.engines.lowering.choices import in_general
from gpusw.engines.table.in_steps import TableStep

CARD = torch.device("cuda", 0)
NET = graphs.ring_lattice(8, 4)


@pytest.fixture
def cards(monkeypatch, tmp_path):
    with two_cards.fresh(monkeypatch, tmp_path):
        yield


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
def test_a_named_card_falls_back_with_one_warning_and_a_named_engine_never_does(
    cards, monkeypatch, fault, reason
):
    monkeypatch.setitem(sys.modules, "triton", SimpleNamespace(__version__="3.4.0"))
    monkeypatch.setenv("CC", "gcc")
    if fault == "missing":
        monkeypatch.setitem(sys.modules, "triton", None)
    elif fault == "old card":
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (7, 5))
    elif fault == "no compiler":
        monkeypatch.delenv("CC")
        monkeypatch.setenv("PATH", "")
        monkeypatch.setattr(card_checks, "triton_engine", lambda *_: Crashing(1))
    elif isinstance(fault, str):
        sys.modules["triton"].__version__ = fault
    else:
        monkeypatch.setattr(card_checks, "triton_engine", lambda *_: fault(1))
    with pytest.warns(GpuswWarning, match=reason) as caught:
        engines = [select.select_engine("auto", "cuda", None) for _ in range(2)]
    assert len(caught) == 1
    assert {(engine.name, engine.place) for engine in engines} == {("torch", "cuda:0")}
    with pytest.raises(GpuswError, match=reason):
        select.select_engine("triton", "auto", None)


def test_a_card_that_torch_has_no_kernels_for(cards, monkeypatch):
    monkeypatch.setattr(torch.version, "cuda", "12.4")
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (12, 0))
    assert sir.simulate(NET, sir.SIR(0.5)).provenance["engine"] == "numba"
    with pytest.raises(GpuswError, match="no kernels for cuda:0"):
        sir.simulate(NET, sir.SIR(0.5), device="cuda")


def test_a_passed_check_is_remembered_by_card_driver_and_versions(cards, monkeypatch, tmp_path):
    def is_checked_in_a_new_process():
        card_checks.triton_problem.cache_clear()
        checks.clear()
        assert select.select_engine("auto", "cuda", None).engines == [engine]
        return bool(checks)

    engine, checks = NumbaEngine(1), []
    monkeypatch.setattr(card_checks, "first_difference", lambda *given: checks.append(given))
    monkeypatch.setitem(sys.modules, "triton", triton := SimpleNamespace(__version__="3.10.0"))
    monkeypatch.setattr(card_checks, "triton_engine", lambda *_: engine)
    assert is_checked_in_a_new_process() and not is_checked_in_a_new_process()
    for change in (
        lambda: setattr(triton, "__version__", "3.11.0"),
        lambda: setattr(torch.cuda.get_device_properties(0), "name", "another"),
        lambda: monkeypatch.setattr(driver, "release", lambda: "590.1"),
        lambda: [path.write_bytes(b"\xff") for path in (tmp_path / "checks").iterdir()],
    ):
        change()
        assert is_checked_in_a_new_process() and not is_checked_in_a_new_process()
    monkeypatch.setenv("GPUSW_CACHE_DIR", f"{__file__}/no folder")
    assert is_checked_in_a_new_process() and is_checked_in_a_new_process()


@pytest.mark.parametrize(
    ("built", "runs", "words"),
    [
        (
            "13.0",
            (12, 4),
            r"CUDA 13.0, which needs driver 580.*\(550.54\) runs CUDA 12.4; update.*CUDA 12",
        ),
        ("12.8", None, "no NVIDIA driver"),
        (None, (12, 4), "has no CUDA; install one"),
        ("12.8", (12, 4), "nvidia-smi"),
    ],
)
def test_why_there_is_no_card(monkeypatch, built, runs, words):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.version, "cuda", built)
    monkeypatch.setattr(driver, "cuda_version", lambda: runs)
    monkeypatch.setattr(driver, "release", lambda: "550.54")
    monkeypatch.setattr("gpusw.cli.doctor._examine", lambda *_: {"check": "equal"})
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert re.search(words, " ".join(invoke("doctor").stdout.split()))
    with pytest.raises(GpuswError, match=words):
        sir.simulate(NET, sir.SIR(0.5), device="cuda")


def test_numba_has_no_card(cards):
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
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: None)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (3 << 28, 1 << 35))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: 2 << 28)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda _: 1 << 28)
    monkeypatch.setattr(TableStep, "bytes_per_word", lambda _: 12 << 20)
    assert TableStep(plain.TorchEngine(CARD), in_general(next(check.plans()))).batch_size() == 2048


def test_batches_start_at_the_cache_and_grow_while_that_pays(cards, monkeypatch):
    monkeypatch.setattr(TableStep, "bytes_per_word", lambda _: (40 << 20) // 64)
    route = TableStep(plain.TorchEngine(CARD), in_general(next(check.plans())))
    sizes = [route.batch_size()]
    for rate in (1, 2, 1.5, 9):
        route.note_rate(rate)
        sizes.append(route.batch_size())
    assert sizes == [4096, 8192, 16384, 8192, 8192]


@given(
    first=st.integers(0, 500),
    count=st.integers(1, 3000),
    turns=st.lists(st.tuples(st.booleans(), st.integers(1, 300)), max_size=20),
)
def test_a_backlog_hands_out_each_replicate_once(first, count, turns):
    share = Share.whole(first, first + count)
    taken = [share.take(lambda _, most=most: most) for _, most in turns]
    for gives_back, batch in zip(turns, list(taken), strict=True):
        if gives_back[0] and batch:
            taken.remove(batch)
            share.backlog.give_back(batch)
    for low, size in ((first + count // 2, count), (first, count // 2)):
        while batch := share.part(low, size, numbered_from=7).take(lambda _: 128):
            taken.append([i - 7 + low for i in batch])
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
