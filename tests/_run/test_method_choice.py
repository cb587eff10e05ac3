"""`method="auto"`, the defaults beside it, and the hint."""

import logging
import warnings

import pytest
from support import assert_same, invoke, warned
from tables import ISOLATION

from gpusw import GpuswWarning, estimate, graphs, pick, scan, sir
from gpusw._run import method_choice
from gpusw._run.method_choice import Hint

SMALL_WORLD = graphs.watts_strogatz(2000, 10, 0.1, seed=1)
DENSE = graphs.barabasi_albert(2000, 20, seed=1)
RECIPE = "watts-strogatz:n=2000,k=10,p=0.1"
ALL = {"sources": pick.random(fraction=1), "max_time": 1}
# Released calls keep their seeded results, so none of these may change.
CHOICES = [
    (SMALL_WORLD, sir.SIR(0.3), {}, "steps"),
    (SMALL_WORLD, sir.SIR(0.2, 0.2), {}, "steps"),
    (SMALL_WORLD, sir.SIR(0.2, 0.2), {"record": "size"}, "passage"),
    (SMALL_WORLD, sir.SIR(0.02, 0.02), {}, "passage"),
    (SMALL_WORLD, sir.SIR(0.04, 0.2), {}, "events"),
    (SMALL_WORLD, sir.SIR(0.01, 0.2), {}, "passage"),
    (SMALL_WORLD, sir.SIS(0.2, 0.2), {"max_steps": 50}, "steps"),
    (SMALL_WORLD, sir.SIS(0.01, 0.2), {"max_steps": 50}, "events"),
    (SMALL_WORLD, sir.Compartments(ISOLATION | {"S + I -> E": 0.05}), {}, "events"),
    (SMALL_WORLD, sir.SIR(sir.parameter("beta", 0.3)), {}, "events"),
    (SMALL_WORLD, sir.SIR(0.3), {"parameters": {"infect": 0.4}}, "events"),
    (DENSE, sir.SIR(0.005, 0.2), {}, "events"),
    (DENSE, sir.ContinuousSIR(0.1), {}, "passage"),
    (DENSE, sir.ContinuousSIS(0.02), ALL, "rejection"),
    (DENSE, sir.ContinuousSIS(0.02, sir.per_node([1, 2] * 1000)), ALL, "events"),
]


@pytest.mark.parametrize(("net", "model", "options", "method"), CHOICES, ids=range(len(CHOICES)))
def test_auto_is_one_of_the_methods_whatever_the_seed_and_the_replicates(
    net, model, options, method
):
    for more in ({"replicates": 1, "seed": 9}, {"replicates": 10**9, "threads": 2}):
        assert sir.prepare(net, model, method="auto", **options, **more).request.method == method
    options = options | {"replicates": 20, "seed": 1}
    runs = sir.simulate(net, model, method="auto", **options)
    assert runs.provenance["method"] == method == runs.rerun("curves").provenance["method"]
    assert_same(runs, sir.simulate(net, model, method=method, **options))


def test_a_recipe_gets_one_method_for_all_seeds_even_where_the_choice_is_close():
    recipe = graphs.recipe("erdos-renyi:n=40,lam=4")

    def methods(subjects, infect):
        calls = (
            sir.prepare(net, sir.SIR(infect, 0.2), method="auto", seed=s) for s, net in subjects
        )
        return {call.request.method for call in calls}

    built = [(seed, recipe.build(seed=seed)) for seed in range(12)]
    close = [p / 100 for p in range(1, 30) if len(methods(built, p / 100)) > 1]
    assert close and all(len(methods([(s, recipe) for s in range(12)], p)) == 1 for p in close)


def test_without_a_method_only_parameters_bring_auto():
    def default(model, **options):
        return sir.prepare(DENSE, model, **options).request.method

    assert default(sir.SIR(0.005, 0.2)) == "steps"
    assert default(sir.ContinuousSIS(0.02), **ALL) == "events"
    assert default(sir.SIR(sir.parameter("beta", 0.005), 0.2)) == "events"
    assert default(sir.ContinuousSIS(0.02), parameters={"beta": 0.1}, **ALL) == "rejection"


def test_compared_runs_share_one_method(monkeypatch):
    used, simulate = [], sir.simulate
    monkeypatch.setattr(
        sir, "simulate", lambda *a, **k: used.append(k["method"]) or simulate(*a, **k)
    )
    line = f"compare {RECIPE} --infect 0.2 --recover 0.2 --method auto --replicates 50 --seed 1"
    result = invoke(f"{line} --campaign random --doses-per-step 9 --immune random:1500")
    assert used == ["events"] * 3 and "share few" not in result.stderr
    used, prepare = [], sir.prepare
    monkeypatch.setattr(
        sir, "prepare", lambda *a, **k: used.append(k["method"]) or prepare(*a, **k)
    )
    estimate.r_half(
        graphs.erdos_renyi(200, 6, seed=1), recover=0.2, method="auto", replicates=50, seed=1
    )
    assert set(used[2:]) == {"passage"}  # The first two calls settle the method.


def test_a_difference_between_methods_warns():
    runs = [sir.simulate(DENSE, sir.SIR(0.01), method=m, seed=1) for m in ("steps", "events")]
    with pytest.warns(GpuswWarning, match="ran by steps and by events"):
        runs[0].difference(runs[1])


def test_a_scan_with_auto_equals_the_call(tmp_path):
    spec = {"seed": 1, "replicates": 200, "network": RECIPE, "measure": ["final_size", "peak"]}
    spec["model"] = {"infect": [0.04, 0.2], "recover": 0.2, "method": "auto"}
    for row in scan.run(spec, tmp_path / "a").to_pandas().itertuples():
        options = {"replicates": 200, "replicates_per_network": 200, "seed": 1, "method": "auto"}
        runs = sir.simulate(graphs.recipe(RECIPE), sir.SIR(row.infect, 0.2), **options)
        assert row.peak == pytest.approx(runs.mean("peak").mean, 1e-12)


@pytest.fixture
def all_jobs_are_long(monkeypatch):
    monkeypatch.setattr(method_choice, "_LONG", 0)
    monkeypatch.setattr(Hint, "is_given", False)


@pytest.mark.usefixtures("all_jobs_are_long")
@pytest.mark.parametrize(
    ("model", "options", "hints"),
    [
        (sir.SIR(0.005, 0.2), {}, 1),
        (sir.ContinuousSIS(0.02), ALL, 1),
        (sir.SIR(0.005, 0.2), {"method": "steps"}, 0),
        (sir.SIR(0.005, 0.2), {"method": "auto"}, 0),
        (sir.SIR(0.2), {}, 0),
        (sir.ContinuousSIR(0.1), {}, 0),
    ],
)
def test_a_long_default_job_that_auto_would_speed_up_says_so_once(model, options, hints):
    with warned() as texts:
        for _ in range(2):
            sir.simulate(DENSE, model, replicates=9, **options)
    assert [text.split()[0] for text in texts] == ['method="auto"'] * hints


@pytest.mark.usefixtures("all_jobs_are_long")
def test_the_hint_is_no_error_where_warnings_are(caplog):
    with warnings.catch_warnings(), caplog.at_level(logging.WARNING, "gpusw"):
        warnings.simplefilter("error")
        assert len(sir.simulate(DENSE, sir.SIR(0.005, 0.2), replicates=9)) == 9
    assert 'method="auto"' in caplog.text


@pytest.mark.usefixtures("all_jobs_are_long")
def test_the_command_line_spells_the_hint():
    line = "simulate barabasi-albert:n=2000,m=20 --infect 0.005 --recover 0.2 --replicates 9"
    assert invoke(line).stderr.count("--method auto would run this faster") == 1
