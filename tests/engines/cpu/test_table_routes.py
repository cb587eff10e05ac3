"""Any table gives the same bits on every route, thread count, batch size and record level."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MODELS, Forced, assert_same, on, passage_models, quiet, variations
from tables import ISOLATION, STRAINS, assert_same_census, jobs

from gpusw import graphs, pick, sir

NET = graphs.watts_strogatz(83, 4, 0.15, seed=1)


def agree(routes, net, model, options):
    with quiet():
        expected = sir.simulate(net, model, engine="torch", record="history", **options)
        for route in routes:
            for record in ("history", "summary", "size"):
                runs = on(Forced(1, route=route), net, model, record=record, **options)
                assert_same_census(runs, expected)
        assert_same_census(sir.simulate(net, model, batch_size=33, threads=2, **options), expected)


@settings(max_examples=120)
@given(jobs())
def test_random_tables_in_steps(job):
    agree(["table lanes", "table sparse"], *job)


@given(jobs(passage=True))
def test_random_tables_by_passage(job):
    agree(["table search"], *job)


@given(jobs(passage=True, continuous=True))
def test_random_tables_in_continuous_time(job):
    agree(["table search"], *job)


@given(jobs(passage=True, continuous=True), st.sampled_from([{}, {"A + B -> S": 1, "B -> S": 0.5}]))
def test_events_do_not_depend_on_the_record_or_the_batches(job, more):
    net, model, options = job
    with quiet():
        model = sir.ContinuousCompartments(model.moves | more)
        options |= {"method": "events"} | ({"max_time": 9} if more else {})
        expected = sir.simulate(net, model, record="history", **options)
        for record in ("history", "summary", "size"):
            runs = sir.simulate(net, model, record=record, batch_size=33, threads=2, **options)
            assert_same_census(runs, expected)


@pytest.mark.parametrize("route", ["table lanes", "table sparse"])
@pytest.mark.parametrize(
    ("moves", "options"),
    [
        (ISOLATION, {"immune": sir.Vaccine(pick.random(30), 0.6, leaky=True)}),
        (STRAINS, {"initial": {"B": pick.random(2)}, "sources": [3]}),
        (ISOLATION | {"R -> S": 0.3, "Q -> R": sir.fixed(3)}, {"max_steps": 300, "replicates": 70}),
    ],
    ids=["isolation", "strains", "long"],
)
def test_larger_jobs_on_each_route(route, moves, options):
    options = {"replicates": 700, "first_replicate": 37, "seed": 5, "risk": True} | options
    options |= {"record": "history", "groups": [node % 4 for node in range(83)]}
    runs = on(engine := Forced(1, route=route), NET, model := sir.Compartments(moves), **options)
    assert engine.ran == {route: options["replicates"]}
    assert_same_census(runs, sir.simulate(NET, model, engine="torch", **options))


BUILT_IN = [(model, {"max_steps": limit}) for model, limit in MODELS]
BUILT_IN += variations(NET).values()
BUILT_IN += [(m, o | {"method": "passage"}) for m, o in passage_models(NET).values()]


@pytest.mark.parametrize(("model", "options"), BUILT_IN, ids=str)
def test_the_general_routes_give_the_bits_of_a_built_in_model(model, options):
    options = {"replicates": 200, "seed": 3, "immune": pick.random(4), "risk": True} | options
    route = "table search" if "method" in options else "table lanes"
    for record in ("size", "curves", "history"):
        special = sir.simulate(NET, model, record=record, **options)
        general = on(engine := Forced(1, route=route), NET, model, record=record, **options)
        assert all(name.startswith("table") for name in engine.ran) or record == "size"
        assert_same(special, general)
        assert special.risk.tolist() == general.risk.tolist()
