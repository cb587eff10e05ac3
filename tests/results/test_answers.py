"""Subsets, tables, incidence and chains of infection, against the histories that they summarise."""

import csv
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, invoke, path_graph, quiet, star
from tables import ISOLATION

import gpusw
from gpusw import Contacts, GpuswError, GpuswWarning, Network, estimate, graphs, pick, sir
from gpusw.results import recorded

NET = graphs.watts_strogatz(60, 4, 0.2, seed=1).with_attributes(side=["a", "=b"] * 30)
MET = Contacts.from_rows([(t, t % 7, (t * t + 1) % 11 + 7) for t in range(200)])
RELAPSE = {"S + I -> I": 0.4, "I -> R": 0.5, "R -> I": 0.1, "R -> D": 0.5}
# Each has its subject, its options, and the compartments of its cases.
KINDS = {
    "SIR": (sir.SIR(0.5), NET, {}, ["infectious"]),
    "SEIR": (sir.SEIR(0.4, 0.5, onset=0.5), NET, {"method": "passage"}, ["exposed", "infectious"]),
    "campaign": (
        sir.SIR(0.7),
        NET,
        {"campaign": sir.Campaign(pick.random(), 1, 2)},
        ["infectious"],
    ),
    "SIS": (sir.SIS(0.3, 0.5), NET, {"max_steps": 12}, ["infectious"]),
    "SIRS": (sir.SIRS(0.5, 0.5, wane=0.3), NET, {"max_steps": 12}, ["infectious"]),
    "continuous": (sir.ContinuousSIR(1.2), NET, {}, ["infectious"]),
    "continuous SIS": (sir.ContinuousSIS(0.6), NET, {"max_time": 4}, ["infectious"]),
    "table": (sir.Compartments(ISOLATION), NET, {"initial": {"E": [1], "R": [2]}}, "EIA"),
    "relapse": (sir.Compartments(RELAPSE), NET, {"max_steps": 30, "groups": "side"}, "I"),
    "contacts": (sir.ContactSIR(0.5, sir.exponential(40)), MET, {}, ["infectious"]),
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def run(kind, record, **more):
    model, subject, options, _ = KINDS[kind]
    return sir.simulate(subject, model, replicates=40, seed=1, record=record, **options, **more)


def replay(full, cases):
    """Move by move: each run's new cases at the points of the curves, and the time of its peak."""
    names, times = full.compartments, full.times.numpy()
    sick = [names.index(name) for name in full.provenance.get("infectious", ["infectious"])]
    cases, moves = [names.index(name) for name in cases], pd.DataFrame(full.moves._asdict())
    new, peaks = np.zeros((len(full), len(times)), int), []
    for row, state in enumerate(full._recorded.with_moves().fields["start"].copy()):
        new[row, 0], best = np.isin(state, cases).sum(), (np.isin(state, sick).sum(), 0)
        for time, step in moves[moves.replicate == row].groupby("time"):
            caught = step.target.isin(cases) & ~step.origin.isin(cases)
            new[row, np.searchsorted(times, time)] += caught.sum()
            state[step.node] = step.target
            best = max(best, (np.isin(state, sick).sum(), -time))
        peaks.append(-best[1])
    return new, peaks


@every_kind
def test_incidence_and_peak_times_follow_the_moves(kind, monkeypatch):
    monkeypatch.setattr(recorded, "_CELLS_AT_ONCE", 2000)
    new, peaks = replay(full := run(kind, "history"), KINDS[kind][3])
    assert new[:, 1:].sum() > 100
    assert full.incidence.tolist() == run(kind, "curves").incidence.tolist() == new.tolist()
    brief = run(kind, "summary")
    assert brief.mean_incidence.tolist() == (new.sum(0) / 40).tolist()
    assert brief.peak_time.tolist() == full.peak_time.tolist() == peaks
    assert torch.equal(brief.attack_rate, brief.final_size.double() / KINDS[kind][1].num_nodes)
    with pytest.raises(GpuswError, match="record='curves'"):
        _ = brief.incidence


@every_kind
@pytest.mark.parametrize("record", ["summary", "history"])
def test_a_subset_is_its_rows_and_survives_a_file(kind, record, tmp_path, monkeypatch):
    monkeypatch.setattr(recorded, "_CELLS_AT_ONCE", 2000)
    full, keep = run(kind, "history"), torch.arange(40) % 3 == 1
    part = run(kind, record, risk=kind in ("table", "SIS"))[keep]
    part.save(tmp_path / "part.parquet")
    for own in (part, gpusw.load_results(tmp_path / "part.parquet")):
        assert len(own) == 13 and "13 out of 40" in repr(own)
        assert own.to_pandas().index.tolist() == list(range(1, 40, 3))
        assert torch.equal(own.peak, full.peak[keep])
        for name, counts in full.curves.items():
            assert torch.allclose(own.mean_curves[name], counts[keep].double().mean(0))
        if record == "history" or kind in ("table", "SIS"):
            assert torch.equal(own.risk, (full.infection_time[keep] >= 0).double().mean(0))
        if record == "history":
            assert torch.equal(own.states_at(2), full.states_at(2)[keep])
            assert torch.equal(own.incidence, full.incidence[keep])
    first = full.compartments[1]
    assert torch.equal(part.peaks[first], full.peaks[first][keep])
    assert torch.allclose(part.mean_incidence, full.incidence[keep].double().mean(0))
    assert torch.equal(part[2:4].peak_time, full.peak_time[[7, 10]])


def test_the_groups_of_a_subset_add_up():
    part = run("relapse", "summary").major()
    a, b = (group.mean_curves["I"] for group in part.by_group.values())
    assert torch.allclose(a + b, part.mean_curves["I"])
    whole = run("relapse", "summary")
    assert torch.equal(
        whole[:].by_group["a"].mean_curves["R"], whole.by_group["a"].mean_curves["R"]
    )


@settings(max_examples=20)
@given(st.lists(st.booleans(), min_size=24, max_size=24).filter(lambda mask: sum(mask) > 8))
def test_errors_of_a_subset_count_networks(mask):
    recipe = graphs.recipe("erdos-renyi:n=30,lam=2")
    options = {"replicates_per_network": 4, "first_replicate": 2, "replicates": 24}
    part = sir.simulate(recipe, sir.SIR(0.8), seed=1, **options)[mask]
    sizes = part.to_pandas().final_size
    sums = (sizes - sizes.mean()).groupby(sizes.index // 4).sum()
    expected = np.sqrt((sums**2).sum() * len(sums) / (len(sums) - 1)) / len(sizes)
    assert part.mean() == pytest.approx((sizes.mean(), expected))


def test_a_subset_of_runs_that_went_on_from_states():
    states = run("SIR", "history").states_at(2)
    brief, full = (
        sir.simulate(NET, sir.SIR(0.5), initial=states, seed=2, record=record)[25:]
        for record in ("summary", "curves")
    )
    assert torch.equal(brief.mean_curves["recovered"], full.mean_curves["recovered"])


def test_masks_and_their_mistakes(tmp_path):
    runs = run("SIR", "summary")
    large = runs.to_pandas().sort_values("peak").final_size >= 6
    assert torch.equal(runs[large].final_size, runs.major().final_size)
    assert pickle.loads(pickle.dumps(runs.major())).mean() == runs.major().mean()
    wrong = {
        "one for each": [True],
        "no replicate": runs.peak < 0,
        "each replicate once": [0, 1, 0],
    }
    for text, which in (wrong | {"from 0 to 39": [40], "takes a mask": [0.5]}).items():
        with pytest.raises(GpuswError, match=text):
            runs[which]
    with pytest.raises(GpuswError, match="the largest had"):
        runs.major(1.0)
    with pytest.raises(GpuswError, match="one mask"):
        runs[:5].difference(runs[5:10])
    runs.save(tmp_path / "a.parquet")
    with pytest.raises(GpuswError, match="save it with record='curves'"):
        _ = gpusw.load_results(tmp_path / "a.parquet").major().mean_curves


def test_the_stored_subset_opens():
    stored = gpusw.load_results(ROOT / "tests" / "data" / "results-v4.parquet")
    fresh = run("SIS", "curves").major()
    assert stored.to_pandas().equals(fresh.to_pandas())
    assert torch.equal(stored.incidence, fresh.incidence)
    assert torch.equal(stored.mean_incidence, fresh.mean_incidence)


def test_two_humps_are_said_and_one_is_not():
    net = graphs.erdos_renyi(2000, 5, seed=1)
    runs = sir.simulate(net, sir.SIR(0.35), seed=1)
    assert f"chance {runs.major_outbreak()}, and then has size {runs.major().mean()}" in repr(runs)
    assert runs.summary().loc["major_size", "mean"] == float(runs.major().mean())
    for infect, sources in ((0.1, 1), (0.35, 50), (0, 1)):
        one = sir.simulate(net, sir.SIR(infect), sources=pick.random(sources), seed=1)
        assert "humps" not in repr(one)
    text = invoke("simulate erdos-renyi:n=2000,lam=5 --infect 0.35 --seed 1").stdout
    assert f"then has size {runs.major().mean()}" in text


def test_humps_below_a_tenth_of_the_nodes_name_their_own_share():
    clique = [(a, b) for a in range(50) for b in range(a)]
    net = Network.from_edges(clique, num_nodes=1000)
    runs = sir.simulate(net, sir.SIR(0.05), sources=[0], seed=1)
    assert "two humps" in repr(runs) and "(10%" not in repr(runs)
    assert 40 < runs.summary().loc["major_size", "mean"] < 50


def test_chains_of_infection_on_known_graphs():
    runs = sir.simulate(star(3, [(3, 4)]), sir.SIR(1), sources=[0], replicates=2, record="history")
    assert runs.offspring.tolist() == [[3, 0, 0, 1, 0]] * 2
    assert runs.generation_times().tolist() == [1] * 8
    found = runs.reproduction_number()
    assert found.mean[:3].tolist() == [3, 1 / 3, 0] and found.cases.tolist() == [2, 6, 2, 0]
    to_and_fro = sir.simulate(path_graph(2), sir.SIS(1), sources=[0], max_steps=5, record="history")
    with pytest.warns(GpuswWarning, match="cut off"):
        assert to_and_fro.offspring[0].tolist() == [3, 2]
    with quiet():
        assert set(to_and_fro.generation_times().tolist()) == {1}


def test_generation_times_and_offspring_fit_theory():
    """An edge that transmits before recovery does so after a time with rate beta + gamma."""
    model = sir.ContinuousSIR(2, 1)
    runs = sir.simulate(star(4), model, sources=[0], replicates=20_000, seed=1, record="history")
    times, first = runs.generation_times(), runs.reproduction_number()
    assert abs(times.mean() - 1 / 3) < 4 * times.std() / 20_000**0.5
    assert abs(first.mean[0] - 4 * 2 / 3) < 4 * first.stderr[0] < 0.05


@every_kind
def test_every_infection_has_one_parent(kind):
    runs = run(kind, "history")
    with quiet():
        assert runs.offspring.sum() == len(runs.generation_times()) == (runs.moves.by >= 0).sum()
        assert runs.generation_times().min() >= 0


def test_frames_are_tidy_and_labelled():
    full, brief = run("relapse", "history"), run("relapse", "summary")
    curves = full.to_pandas("curves")
    assert list(curves) == ["replicate", "time", *full.compartments, "incidence"]
    means = curves.drop(columns="replicate").groupby("time").mean()
    assert np.allclose(means, brief.to_pandas("curves").set_index("time"))
    nodes = full.to_pandas("nodes")
    assert nodes.index.tolist() == list(NET.labels) and nodes.group[1] == "=b"
    assert nodes.risk.tolist() == full.risk.tolist()
    assert full.summary().loc["peak_time", "median"] == full.quantiles("peak_time")[1]
    assert f"{full.mean():.1f}".startswith(f"{float(full.mean()):.1f} +- ")
    with pytest.raises(GpuswError, match="did you mean 'nodes'"):
        full.to_pandas("node")


def test_pandas_is_imported_only_when_used():
    code = "import sys; from gpusw import estimate, sir; sys.exit('pandas' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_notebooks_and_spreadsheets_show_labels_as_text(tmp_path):
    (path := tmp_path / "net.csv").write_text("from,to\n<b>,=SUM(A1)\n=SUM(A1),c\n")
    net = gpusw.read_network(path)
    runs = sir.simulate(net, sir.SIR(0.5), seed=1)
    for thing in (net, estimate.compare({"<b>": runs, "other": runs})):
        assert "&lt;b&gt;" in thing._repr_html_() and "<b>" not in thing._repr_html_()
    assert "attack_rate" in runs._repr_html_()
    invoke(f"simulate {path} --infect 0.5 --seed 1 --risk --out {tmp_path}/runs.csv")
    assert pd.read_csv(tmp_path / "runs.csv").final_size.tolist() == runs.final_size.tolist()
    with open(tmp_path / "runs-nodes.csv") as file:
        assert [row[0] for row in csv.reader(file)] == ["node", "<b>", "'=SUM(A1)", "c"]
