"""`Ensemble.rerun`, and what need not run again."""

import logging

import pytest
import torch
from support import ROOT, assert_same, invoke

import gpusw
from gpusw import GpuswError, graphs, pick, sir
from gpusw._run import best_picks

NET = graphs.watts_strogatz(200, 4, 0.1, seed=1)
TABLE = sir.Compartments({"S + I -> E": 0.4, "E -> I": 0.5, "I -> Q": 0.2, "I -> R": 0.2})
JOBS = {
    "SIR": (NET, sir.SIR(0.5), {}),
    "SEIR": (NET, sir.SEIR(0.3, 0.4, onset=0.5), {"immune": pick.random(5)}),
    "SIS": (NET, sir.SIS(0.3, 0.5), {"max_steps": 12}),
    "Weibull": (NET, sir.ContinuousSIR(1, period=sir.weibull(1, 2)), {}),
    "table": (NET, TABLE, {"risk": True, "groups": [node % 3 for node in range(200)]}),
    "networks": (
        graphs.recipe("erdos-renyi:n=50,lam=4"),
        sir.SIR(0.5),
        {"replicates_per_network": 7},
    ),
}
LEVELS = ("size", "summary", "curves", "history")


def run(job, record):
    net, model, options = JOBS[job]
    options = options | {"replicates": 90, "first_replicate": 5, "seed": 3}
    return sir.simulate(net, model, record=record, **options)


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("first", ["size", "summary", "history"])
def test_it_equals_the_call_at_that_level(job, first, tmp_path):
    runs, rows = run(job, first), [0, 3, 4, 60, 89]
    for level in LEVELS:
        direct = run(job, level)
        assert_same(again := runs.rerun(record=level), direct)
        assert again.provenance == direct.provenance
        part, expected = runs[rows].rerun(record=level), direct[rows]
        part.save(tmp_path / "part.parquet")
        for each in (part, gpusw.load_results(tmp_path / "part.parquet")):
            assert each.record == level
            assert each.to_pandas().equals(expected.to_pandas())
            if level != "size":
                assert torch.equal(each.peak_time, expected.peak_time)
                points = len(each.times)  # From sizes alone, curves end with the subset's runs.
                assert points == len(expected.times) or first == "size"
                assert torch.equal(each.mean_incidence, expected.mean_incidence[:points])
                for name, curve in each.mean_curves.items():
                    assert torch.equal(curve, expected.mean_curves[name][:points])
            if level == "history":
                assert all(map(torch.equal, each.moves, expected.moves))
                assert torch.equal(each[[1, 3]].infector, direct[[3, 60]].infector)
        if level != "size":
            assert {k: v.tolist() for k, v in part.ever.items()} == {
                k: v.tolist() for k, v in expected.ever.items()
            }


def test_a_rare_subset_runs_only_itself(caplog):
    runs = sir.simulate(NET, sir.SIR(0.3), replicates=10**6, record="size", seed=1)
    largest = runs[runs.final_size == runs.final_size.max()]
    with caplog.at_level(logging.INFO, "gpusw"):
        history = largest.rerun(record="history")
    assert ((history.infection_time >= 0).sum(1) == runs.final_size.max()).all()
    assert f"running {len(largest)} replicate" in caplog.text


def test_what_runs_again_says_so_and_peak_times_do_not(caplog):
    runs = run("SEIR", "summary")
    with caplog.at_level(logging.INFO, "gpusw"):
        assert runs.peak_time.max() > 0 and runs.major().mean("peak_time").mean > 0
        assert "again" not in caplog.text
        assert runs.peaks["exposed"].max() > 0 and runs.major().mean_curves
    assert "90 replicates again with record='summary', for the figures by comp" in caplog.text
    assert "again with record='curves', for the curves of a subset" in caplog.text


def test_the_best_nodes_are_chosen_once(monkeypatch):
    runs = sir.simulate(NET, sir.SIR(0.5), immune=pick.best(2, samples=50), replicates=9, seed=1)
    monkeypatch.delattr(best_picks, "choose")
    assert_same(runs.rerun("curves"), runs)


def test_a_file_keeps_its_peak_times_and_cannot_run_again():
    stored, fresh = (
        gpusw.load_results(ROOT / "tests/data/results-v5.parquet"),
        run("Weibull", "summary"),
    )
    assert_same(stored, fresh)
    assert torch.equal(stored.peak_time, fresh.peak_time)
    with pytest.raises(GpuswError, match=r"cannot run again; call sir\.simulate .* seed=3"):
        stored.rerun(record="curves")
    with pytest.raises(GpuswError, match="curves"):
        fresh.rerun(record="curve")


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_older_files_give_the_peak_times_that_their_curves_show(version):
    stored = gpusw.load_results(ROOT / f"tests/data/results-v{version}.parquet")
    sick = stored.curves[stored.provenance.get("infectious", ["infectious"])[0]]
    assert torch.equal(stored.peak_time, sick.argmax(1))


def test_a_command_takes_every_duration():
    line = "simulate ring-lattice:n=20,k=2 --model continuous-sir --beta 1 --seed 1 --period"
    assert "weibull(2.0, 1.5)" in invoke(f"{line} weibull:2,1.5").stdout
    assert "weibull:MEAN,SHAPE" in invoke(f"{line} weibull:2", status=2).output
