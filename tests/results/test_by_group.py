"""Figures by group and entries into compartments: counted by a route, from moves, and in files."""

import logging

import numpy as np
import pytest
import torch
from support import ROOT, assert_close

import gpusw
from gpusw import GpuswError, graphs, pick, plot, sir

TOWN = graphs.town(150, seed=1)
MOVES = {
    "S + I -> I": 0.05,
    "I -> H": 0.1,
    "I -> R": 0.2,
    "H -> D": 0.1,
    "H -> R": 0.2,
    "R -> S": 0.1,
}
JOBS = {
    "steps": (sir.Compartments(MOVES), {"max_steps": 30, "campaign": sir.Campaign(pick.random())}),
    "events": (sir.Compartments(MOVES), {"max_steps": 30, "campaign": sir.Campaign(pick.random())}),
    "rejection": (sir.ContinuousCompartments(MOVES), {"max_time": 30}),
    "events SEIR": (sir.SEIR(0.1, 0.3, onset=0.5), {}),
    "passage": (sir.SEIR(0.1, 0.3, onset=0.5), {}),
}


def run(method, **more):
    model, options = JOBS[method]
    net = graphs.rewired(graphs.erdos_renyi(150, 9, seed=1), seed=1).with_attributes(
        **TOWN.attributes
    )
    options = (
        options | {"method": method.split()[0], "replicates": 30, "seed": 1, "groups": "age"} | more
    )
    return sir.simulate(net, model, sources=pick.random(3), **options)


def figures(runs):
    found = {"doses": runs.doses}
    for name in runs.compartments:
        found["new", name] = runs.mean_curves[f"new:{name}"]
        for age, group in runs.by_group.items():
            found["new", name, age] = group.mean_curves[f"new:{name}"]
            found |= {(t, name, age): getattr(group, t)[name] for t in ("final", "ever", "peaks")}
    return {key: values.tolist() for key, values in found.items()}


@pytest.mark.parametrize("method", JOBS)
def test_they_are_what_the_states_show(method):
    runs, history = run(method), run(method, record="history")
    moments = [0, *history.moves.time.unique().tolist()]
    states = np.stack([history.states_at(time).numpy() for time in moments])
    points = np.searchsorted(runs.times.numpy(), moments[1:])
    for place, name in enumerate(runs.compartments):
        for age, group in runs.by_group.items():
            inside = states[:, :, np.equal(TOWN.attributes["age"], age)] == place
            assert group.final[name].tolist() == inside[-1].sum(1).tolist()
            assert group.ever[name].tolist() == inside.any(0).sum(1).tolist()
            assert group.peaks[name].tolist() == inside.sum(2).max(0).tolist()
            entries = np.bincount(points, (inside[1:] & ~inside[:-1]).sum((1, 2)), len(runs.times))
            entries[0] = inside[0].sum()
            assert group.mean_curves[f"new:{name}"].tolist() == (entries / 30).tolist()
    assert runs.by_group["old"].mean(f"ever:{name}") == runs.mean(f"ever:{name}:old")


@pytest.mark.parametrize("record", ["summary", "history"])
@pytest.mark.parametrize("method", JOBS)
def test_files_hold_them(method, record, tmp_path):
    for runs in (whole := run(method, record=record), whole[[3, 4, 9]]):
        runs.save(tmp_path / "runs.parquet")
        assert figures(gpusw.load_results(tmp_path / "runs.parquet")) == figures(runs)


def test_events_count_them_without_running_again(caplog):
    with caplog.at_level(logging.INFO, "gpusw"):
        figures(run("events"))
        assert "again" not in caplog.text
        figures(run("steps"))
        assert "again" in caplog.text


def test_the_sample_of_version_7_opens():
    assert figures(gpusw.load_results(ROOT / "tests/data/results-v7.parquet")) == figures(
        run("events")
    )


def test_entries_by_replicate_and_in_a_picture():
    runs = run("events", record="curves")
    assert list(runs.curves) == list(runs.mean_curves) == list(runs.compartments)
    assert torch.equal(runs.curves["new:D"].cumsum(1), runs.curves["D"].long())
    assert_close(runs.by_group["old"].mean("attack_rate"), runs.mean("group:old").mean / 30)
    for options in ({"band": None}, {}, {"group": "old"}):
        assert plot.curves(runs, "new:S", **options).lines[0].get_ydata().any()


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda runs: runs.mean_curves["new:X"], "unknown compartment 'X'"),
        (lambda runs: runs.mean("new:H"), "is a curve.* 'ever:H'"),
        (lambda runs: runs.mean("final:H:olt"), "did you mean 'old'"),
        (lambda runs: runs.by_group["old"].mean("duration"), "a group has no 'duration'"),
        (lambda runs: runs.rerun("size").by_group["old"].mean("final:D"), "record='summary'"),
    ],
)
def test_errors(ask, words):
    with pytest.raises(GpuswError, match=words):
        ask(run("events"))
