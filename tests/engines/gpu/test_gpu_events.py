"""The compiled kernel of the events method equals the CPU, and keeps to its counts of work."""

import os

import numpy as np
import pytest
from card.engine import DEVICE, GPU, Watched, interleaved
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import as_call, assert_same_figures, random_study
from support import MODELS, assert_same, on, quiet, variations
from tables import ISOLATION, STRAINS, assert_same_census, eight, jobs

from gpusw import Network, estimate, graphs, pick, sir

from card import runner  # isort: skip
from gpusw.engines.gpu.routes.events import outputs, route  # isort: skip

NET = graphs.watts_strogatz(83, 4, 0.15, seed=1)
TIMES = int(os.environ.get("GPUSW_EXAMPLES", 1))


def agree(net, model, options, same=assert_same_census, records=("history", "summary", "size")):
    options = options | {"method": "events"}
    for record in records:
        with quiet():
            expected = sir.simulate(net, model, record=record, device="cpu", **options)
            same(on(engine := Watched(), net, model, record=record, **options), expected)
        assert set(engine.ran) == {"event warps"}
    return engine


@settings(max_examples=40 * TIMES)
@given(st.booleans().flatmap(lambda layers: jobs(layers=layers)), st.booleans())
def test_random_tables_with_random_options(job, is_interleaved):
    with interleaved(is_interleaved):
        agree(*job)


@pytest.mark.parametrize("seed", range(24 * TIMES))
def test_random_studies(seed):
    net, model, options = as_call(random_study(seed, "events", continuous=False))
    options |= {"replicates": 40, "seed": 5, "risk": True, "max_steps": [6, 60][seed % 2]}
    with interleaved(seed % 3 == 0):
        agree(net, model, options, assert_same_figures, ("history", "curves", "size"))


BUILT_IN = [(model, {"max_steps": limit}) for model, limit in MODELS]


@pytest.mark.parametrize(("model", "options"), [*BUILT_IN, *variations(NET).values()], ids=str)
def test_built_in_models(model, options):
    options = options | {"replicates": 40, "first_replicate": 61, "seed": 3}
    agree(NET, model, options, assert_same, ("curves", "size"))


SEASONS = sir.schedule(0.2 + 0.15 * np.sin(np.arange(60) / 5))
SEVERE = {"I -> Q": sir.branch(0.2, sir.gamma(3, 2)), "I -> R": sir.branch("rest", sir.fixed(40))}
DOSES = [
    sir.Campaign(sir.Vaccine(pick.random(), 0.7, lag=2), 1, [1, 35, 2]),
    sir.Campaign(sir.Vaccine(pick.far_edges(), 0.5, leaky=True), 0, 2),
]
LARGER = {
    "plain": (eight(0.3), {}),
    "plain stays": ({"S + I -> I": 0.02, "Q -> R": 0.02} | SEVERE, {"initial": {"Q": [4]}}),
    "leaky": (ISOLATION, {"immune": sir.Vaccine(pick.random(30), 0.6, leaky=True)}),
    "failing": (eight(0.3), {"immune": sir.Vaccine(pick.random(30), 0.6)}),
    "strains": (STRAINS, {"initial": {"B": pick.random(2)}, "sources": [3]}),
    "cycle": (ISOLATION | {"R -> S": 0.3, "Q -> R": sir.fixed(3)}, {"max_steps": 200}),
    "seasons": ({"S + I -> I": SEASONS, "I -> R": SEASONS, "S -> I": 1e-3}, {"max_steps": 80}),
    "long stays": ({"S + I -> I": 0.002, "I -> R": 0.003}, {"max_steps": 1500}),
    "never recover": ({"S + I -> I": 0.3, "S + I -> R": 0.01}, {}),
    "healthy contacts": ({"S + I -> I": 0.4, "I + S -> R": 0.1}, {"max_steps": 50}),
    "campaigns": (ISOLATION, {"campaign": DOSES}),
    "rows": (eight(0.3), {"parameters": {"E -> P": np.linspace(0.1, 1, 20)}}),
}


@pytest.mark.parametrize("case", LARGER)
def test_larger_jobs(case):
    moves, options = LARGER[case]
    options = {"replicates": 20, "first_replicate": 2**33, "seed": 5, "risk": True} | options
    with quiet():
        model = sir.Compartments(moves, infectious=["I"] if case == "healthy contacts" else None)
    agree(NET, model, options | {"groups": [node % 4 for node in range(83)]})


def test_going_on_from_states():
    options = {"replicates": 20, "max_steps": 6, "method": "events"}
    before = sir.simulate(
        NET, model := sir.Compartments(ISOLATION), record="history", seed=1, **options
    )
    agree(NET, model, options | {"initial": before.states_at(6), "seed": 2, "max_steps": 40})


@pytest.mark.parametrize(
    "moves", [eight(0.3), STRAINS | {"S -> B": 0.002}], ids=["plain", "imports"]
)
def test_networks_side_by_side(moves):
    options = {"replicates": 40, "first_replicate": 3, "seed": 2, "replicates_per_network": 7}
    recipe = graphs.recipe("watts-strogatz:n=60,k=4,p=0.3")
    agree(recipe, sir.Compartments(moves), options | {"max_steps": 30}, records=["curves"])


@pytest.mark.parametrize("infect", [0.9, 1])
def test_too_little_room_or_time_changes_nothing(monkeypatch, infect):
    """A hub's attempts fill many pages, and its cases more than one chunk."""
    monkeypatch.setattr(route, "_guess_load", lambda _: 0.01)
    monkeypatch.setattr(route, "_BUDGET", 300)
    monkeypatch.setattr(outputs, "_FIRST_POINTS", 2)
    star = Network.from_edges([(0, leaf) for leaf in range(1, 1500)])
    options = {"replicates": 9, "seed": 1, "sources": [0]}
    engine = agree(
        star, sir.SEIR(infect, 0.3, onset=0.05), options, assert_same, ("history", "curves")
    )
    assert engine.launches["run_events"] > 5


@pytest.mark.parametrize(
    ("model", "observed", "more"),
    [
        (
            sir.SIR(0.2, 0.3),
            {"infectious": [1, 2, 4, None, 9, 12], "incidence": [1, 1, 2, 3, 5, 4]},
            {},
        ),
        (sir.SIS(0.2, 0.3), {"incidence": [1, 2, 2, 5, 7, 9, 8]}, {"reporting": (0.3, 1)}),
    ],
    ids=["plain", "reinfection"],
)
def test_a_fit_is_the_same_on_a_card(model, observed, more):
    options = {
        "observed": observed,
        "seed": 1,
        "method": "events",
        "particles": 50,
        "simulations": 600,
    }
    with quiet():
        fits = [
            estimate.fit(NET, model, {"infect": (0.05, 0.6)} | more, **options, **where)
            for where in ({"device": "cpu"}, {"device": DEVICE, "engine": "triton"})
        ]
    assert fits[0].to_pandas().equals(fits[1].to_pandas())


@pytest.mark.skipif(GPU, reason="the runner counts")
@pytest.mark.parametrize("degree", [10, 30])
@pytest.mark.parametrize("kind", ["SIR", "eight"])
def test_the_work_of_a_case(degree, kind):
    model = sir.SIR(1 / degree, 0.2) if kind == "SIR" else sir.Compartments(eight(1.2 / degree))
    runner.counts.clear()
    net = graphs.watts_strogatz(2000, degree, 0.1, seed=1)
    cases = int(on(Watched(), net, model, method="events", replicates=32, seed=1).final_size.sum())
    assert runner.total()["instructions"] < 100 * cases and runner.total()["bytes"] < 1500 * cases
