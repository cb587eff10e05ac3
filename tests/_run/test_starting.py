"""Starting in any compartment, histories of every move, going on from them, risks and groups."""

import copy
import json
import pickle

import numpy as np
import pandas
import pyarrow.parquet as pq
import pytest
import torch
from support import ROOT, assert_close, every_model, path_graph
from tables import ISOLATION, assert_same_census

import gpusw
from gpusw import GpuswError, Network, estimate, graphs, pick, sir, theory

NET = graphs.watts_strogatz(60, 4, 0.2, seed=1).with_attributes(room=["a", "b", None] * 20)
MODEL = sir.Compartments(ISOLATION)


def history(model=MODEL, net=NET, **options):
    return sir.simulate(net, model, **{"replicates": 80, "seed": 1, "record": "history"} | options)


def assert_states_match_curves(runs):
    for point, time in enumerate(runs.times.tolist()):
        states = runs.states_at(time)
        for name, counts in runs.curves.items():
            assert torch.equal((states == name).sum(1), counts[:, point].long()), (time, name)


@every_model
def test_states_at_works_for_every_built_in_model(model, max_steps):
    assert_states_match_curves(history(model, max_steps=max_steps, immune=pick.random(3)))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (MODEL, {"campaign": sir.Campaign(pick.random(), 1, 2)}),
        (sir.SIR(0.4, 0.3), {"method": "passage"}),
        (sir.ContinuousSIR(1, latent=sir.fixed(1)), {"max_time": 5}),
        (sir.ContinuousSIS(1), {"max_time": 3}),
    ],
    ids=str,
)
def test_moves_follow_on_from_each_other(model, options):
    assert_states_match_curves(runs := history(model, **options))
    states, edges = runs.states_at(0).numpy(), set(map(frozenset, NET.edges.tolist()))
    for row, _, node, origin, target, by in zip(
        *(each.tolist() for each in runs.moves), strict=True
    ):
        assert states[row, node] == origin
        is_infection = origin == 0 and runs.compartments[target] != "immune"
        assert ({node, by} in edges) if is_infection else by == -1
        states[row, node] = target


def test_a_history_keeps_first_infections_and_every_later_one():
    runs = history(sir.SIS(1.0), path_graph(2), sources=[0], max_steps=3, replicates=1)
    assert runs.infection_time.tolist() == [[0, 1]]
    assert runs.infector.tolist() == [[-1, 0]]
    assert runs.moves.by.tolist() == [-1, 0, 1, -1, -1, 0]
    assert estimate.time_to_reach(runs, 1).time.value == 1
    with pytest.raises(GpuswError, match="cut off at max_steps=3"):
        runs.states_at(4)


def test_initial_adds_only_the_sources_that_are_given():
    def start(**options):
        return history(**options).states_at(0)

    states = start(initial={"E": pick.random(5), "R": [1, 2], "immune": [3]})
    assert [(states == name).sum(1).unique().item() for name in ("E", "I", "R", "immune")] == [
        5,
        0,
        2,
        1,
    ]
    assert (states == "E").any(0).sum() > 50
    assert ((start(initial={"E": [1]}, sources=pick.random(1)) == "I").sum(1) == 1).all()
    for by_node in ({1: "E", 2: "R", 3: "S"}, pandas.Series({1: "E", 2: "R"}), [*"SER", *"S" * 57]):
        assert torch.equal(start(initial=by_node), start(initial={"E": [1], "R": [2]}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": {"X": [1]}}, "unknown compartment in initial: 'X'"),
        ({"initial": {1: "X"}}, "unknown compartment in initial: 'X'"),
        ({"initial": {"S": [1]}}, "leave it out of initial"),
        ({"initial": {"E": [1], "I": [1]}}, "node 1 is both"),
        ({"initial": {"E": pick.random(40), "I": pick.random(40)}}, "do not fit"),
        ({"initial": [0, 1]}, "states for 2 nodes"),
        ({"initial": [9] * 60}, "places from 0"),
        ({"initial": np.ones((3, 60), int), "replicates": 1000}, "for 3 replicates, not 1,000"),
        ({"initial": 3}, "must be a dict"),
        ({"groups": "floor"}, "unknown attribute 'floor'"),
        ({"susceptibility": sir.by_group("room", {"a": 1, "b": 1})}, "no value for the room None"),
        ({"susceptibility": sir.by_group("room", {"c": 1})}, "no node has 'c'"),
        ({"infectiousness": -1}, "infectiousness must be"),
    ],
)
def test_bad_starts_and_groups(options, message):
    with pytest.raises(GpuswError, match=message):
        sir.simulate(NET, MODEL, **options)


@pytest.mark.parametrize(
    ("model", "options"),
    [(MODEL, {}), (MODEL, {"method": "passage"}), (sir.SIR(0.5), {}), (sir.ContinuousSIR(1), {})],
    ids=str,
)
def test_going_on_with_the_same_seed_has_the_law_of_one_run(model, options):
    whole = history(model, replicates=6000, **options)
    rest = sir.simulate(NET, model, initial=whole.states_at(3), seed=1, batch_size=777, **options)
    assert len(rest) == 6000
    over = whole.compartments[-2]
    assert not torch.equal(rest.final[over], whole.final[over])
    assert_close(rest.difference(whole, f"final:{over}"), 0)


def test_states_follow_their_labels_onto_an_edited_network():
    net = Network.from_edges([("b", "c"), ("c", "d")])
    states = history(sir.SIR(1.0), net, sources=["b"], replicates=2).states_at(1)
    edited = Network.from_edges([("a", "c"), ("c", "d"), ("d", "e")])
    for given in (
        states,
        states[1],
        states[[0, 1]],
        copy.deepcopy(states),
        pickle.loads(pickle.dumps(states)),
    ):
        runs = sir.simulate(edited, sir.SEIR(1, onset=1), initial=given, record="history", seed=1)
        assert runs.infection_time[0].tolist() == [1, 0, 1, 3]
    with pytest.raises(GpuswError, match="unknown compartment 'susceptible'"):
        sir.simulate(edited, MODEL, initial=states)
    with pytest.raises(GpuswError, match="none of the labels"):
        sir.simulate(NET, sir.SIR(1), initial=states)


def test_further_legs_need_new_seeds_and_no_clocks():
    second = history(initial=history().states_at(2))
    with pytest.raises(GpuswError, match="new seed"):
        history(initial=second.states_at(2))
    assert history(initial=second.states_at(2), seed=2).provenance["initial"]["seeds"] == [1, 2]
    fixed = sir.SIR(0.3, period=3)
    with pytest.raises(GpuswError, match="hold no clocks"):
        history(fixed, initial=history(fixed).states_at(2))


def test_risks_and_groups_equal_those_of_a_history():
    full = history(replicates=700)
    runs = sir.simulate(NET, MODEL, replicates=700, seed=1, risk=True, groups="room")
    assert torch.equal(runs.risk, full.risk)
    assert runs.labels == NET.labels
    assert list(runs.by_group) == ["a", "b", None]
    for place, group in enumerate(runs.by_group.values()):
        assert torch.equal(group.final_size, (full.infection_time[:, place::3] >= 0).sum(1))
        isolated = (full.states_at(9)[:, place::3] == 4).sum().item() / 700
        assert (group.nodes, group.mean_curves["Q"][9].item()) == (20, isolated)
    assert runs.mean("group:b") == runs.by_group["b"].mean()
    with pytest.raises(GpuswError, match="risk=True"):
        _ = sir.simulate(NET, MODEL, replicates=1).risk


def test_by_group_stands_wherever_per_node_does():
    grouped, listed = (
        sir.by_group("room", {"a": 0.2, "b": 0.5, None: 1}),
        sir.per_node([0.2, 0.5, 1] * 20),
    )
    ours, theirs = (history(sir.SIR(0.4, each), susceptibility=each) for each in (grouped, listed))
    assert_same_census(ours, theirs)
    assert ours.provenance == theirs.provenance


def test_ensembles_of_networks_take_tables_and_traits():
    recipe, options = (
        graphs.recipe("erdos-renyi:n=30,lam=4"),
        {"seed": 1, "susceptibility": [0.5, 1] * 15},
    )
    for model in (MODEL, sir.SIR(0.6)):
        runs = sir.simulate(recipe, model, replicates=12, replicates_per_network=4, **options)
        last = sir.simulate(
            recipe.build(seed=1, index=2), model, replicates=4, first_replicate=8, **options
        )
        assert torch.equal(runs.final_size[8:], last.final_size)


def stored_sample():
    """Its compartments are named like columns."""
    model = sir.Compartments(
        {"peak + final -> final": 0.5, "final -> replicate": 0.4, "replicate -> peak": 0.2}
    )
    net = Network.from_edges([("a", (1, 2)), ((1, 2), 7), (7, "a"), (7, 2.5)])
    return history(model, net, replicates=5, max_steps=6, risk=True, groups=["x", "y", "x", None])


@pytest.mark.parametrize(
    "runs",
    [
        stored_sample,
        lambda: history(sir.SEIR(0.5, 0.5, onset=0.5)),
        lambda: history(sir.SIR(0, 0), record="history"),
        lambda: history(record="size", groups="room", risk=True),
        lambda: history(
            sir.Compartments({"S + I -> I": 0.3, "I -> S": 0.5}), record="summary", max_steps=9
        ),
    ],
)
def test_a_file_holds_all_of_it(runs, tmp_path):
    (runs := runs()).save(path := tmp_path / "runs.parquet")
    version = json.loads(pq.read_schema(path).metadata[b"gpusw"])["format_version"]
    is_built_in = "moves" not in runs.provenance["model"]
    assert version == (3 if runs.record == "size" else 5 if is_built_in else 7)
    assert len(pandas.read_parquet(path)) == len(runs)
    for again in (gpusw.load_results(path), pickle.loads(pickle.dumps(runs))):
        assert_same_census(again, runs)
        assert again.provenance == runs.provenance
        assert runs.record == "summary" or again.labels == runs.labels


def test_the_stored_sample_of_version_3_opens():
    stored = gpusw.load_results(ROOT / "tests" / "data" / "results-v3.parquet")
    assert_same_census(stored, stored_sample())
    assert stored.states_at(2).labels == (2.5, 7, "a", (1, 2))


def test_a_plain_runs_file_says_what_it_lacks(tmp_path):
    runs = history(sir.SEIR(0.5, 0.5, onset=0.5), record="summary")
    runs.save(path := tmp_path / "runs.parquet")
    assert torch.equal(gpusw.load_results(path).ever["exposed"], runs.final_size - 1)
    with pytest.raises(GpuswError, match="not stored"):
        gpusw.load_results(path).peaks["exposed"]


def test_theory_serves_the_tables_that_it_knows():
    spelt = sir.Compartments({"S + I -> I": 0.3, "I -> R": 0.5})
    assert theory.final_size(NET, spelt) == theory.final_size(NET, sir.SIR(0.3, 0.5))
    with pytest.raises(GpuswError, match="simulate it instead"):
        theory.curves(NET, sir.Compartments({"S + I -> I": 0.3, "S + I -> R": 0.1}, cases="I"))
