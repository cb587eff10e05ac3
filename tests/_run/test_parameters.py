"""Named parameters, and a value of each for every replicate."""

import numpy as np
import pandas as pd
import pytest
import torch
from support import ROOT, assert_same, invoke, quiet

import gpusw
from gpusw import GpuswError, estimate, graphs, influence, pick, scan, sir, theory

NET = graphs.watts_strogatz(120, 6, 0.2, seed=1)
TOWN = graphs.layers(home=graphs.ring_lattice(120, 2), school=graphs.erdos_renyi(120, 5, seed=1))
RECIPE = "watts-strogatz:n=120,k=6,p=0.2"
RANDOM = np.random.default_rng(1)
WEIGHTS = RANDOM.uniform(0, 1, NET.num_edges)
BETA = sir.parameter("beta", 0.1)
A, B = RANDOM.uniform(0.02, 0.3, (2, 6))
A[2], A[3], B[3] = 0, A[4], B[4]


def ward(beta, leave=0.2, kind=sir.Compartments):
    moves = {"S + I -> E": beta, "S + A -> E": 0.3 * beta, "E -> I": 0.4, "E -> A": leave}
    return kind(moves | {"I -> R": 0.3, "A -> R": 0.25})


def in_town(home, school):
    return sir.SIR(sir.by_layer({"home": home, "school": school}), 0.3)


def closing(beta):
    return beta * sir.by_layer({"home": 3, "school": sir.schedule([1, 1, 1, 0.2])})


def rates(*values):
    return ward(*values, kind=sir.ContinuousCompartments)


STEPS, ONCE, IN_TIME = ("events", "steps"), ("events", "steps", "passage"), ("rejection", "events")
# The network, the methods, the model with its names, and the same with two numbers.
CASES = {
    "named": (NET, ONCE, ward(BETA), ("beta", "E -> A"), ward),
    "built in": (NET, ONCE, sir.SIR(0.5), ("infect", "recover"), sir.SIR),
    "cycle": (NET, STEPS, sir.SIS(0.5, 0.5), ("infect", "recover"), sir.SIS),
    "layers": (TOWN, ONCE, in_town(0.1, 0.1), ("infect:home", "infect:school"), in_town),
    "product": (
        TOWN,
        STEPS,
        sir.SIR(closing(BETA), sir.parameter("leave", 1)),
        ("beta", "leave"),
        lambda a, b: sir.SIR(closing(a), b),
    ),
    "two in one place": (
        NET,
        STEPS,
        sir.SIR(BETA * sir.parameter("share", 1) * sir.switch(9, 2, on=("infectious", 5)), 0.3),
        ("beta", "share"),
        lambda a, b: sir.SIR(a * b * sir.switch(9, 2, on=("infectious", 5)), 0.3),
    ),
    "factor": (
        NET,
        ONCE,
        sir.SIR(sir.per_edge(WEIGHTS), 0.5),
        ("infect:factor", "recover"),
        lambda a, b: sir.SIR(sir.per_edge(a * WEIGHTS), b),
    ),
    "rates": (NET, (*IN_TIME, "passage"), rates(BETA), ("beta", "E -> A"), rates),
    "mean time": (
        NET,
        ("passage", "events"),
        sir.ContinuousSIR(1, period=sir.gamma(1, 3)),
        ("beta", "period"),
        lambda a, b: sir.ContinuousSIR(a, period=sir.gamma(b, 3)),
    ),
}


def assert_rows_are_calls(runs, single):
    for row in range(len(runs)):
        one = single(row)
        for name in ("final_size", "duration", "peak", "peak_time", "finished", "infection_time"):
            assert torch.equal(getattr(one, name)[0], getattr(runs, name)[row]), (row, name)


@pytest.mark.parametrize(
    ("case", "method"), [(case, method) for case in CASES for method in CASES[case][1]]
)
def test_a_row_is_the_call_with_its_numbers(case, method):
    net, _, model, names, with_numbers = CASES[case]
    options = {"method": method, "seed": 4, "record": "history", "sources": pick.random(3)}
    options |= {"max_steps": 25} if case == "cycle" else {}
    given = dict(zip(names, (A, B), strict=True))
    runs = sir.simulate(net, model, parameters=given, first_replicate=62, threads=2, **options)
    assert runs.final_size.max() > 3
    options["replicates"] = 1
    assert_rows_are_calls(
        runs,
        lambda i: sir.simulate(net, with_numbers(A[i], B[i]), first_replicate=62 + i, **options),
    )
    numbers = [{name: values[i] for name, values in given.items()} for i in range(len(A))]
    assert_rows_are_calls(
        runs,
        lambda i: sir.simulate(
            net, model, parameters=numbers[i], first_replicate=62 + i, **options
        ),
    )
    if method == "events" and "max_steps" in runs.provenance:
        del options["replicates"]
        defined = sir.simulate(
            net, model, parameters=given, first_replicate=62, engine="torch", **options
        )
        assert_same(runs, defined)


@pytest.mark.parametrize("method", ["events", "steps", "passage", "rejection"])
@pytest.mark.parametrize("leaky", [False, True])
@pytest.mark.parametrize("who", [pick.random(60), range(0, 120, 2)], ids=["drawn", "listed"])
def test_each_replicate_can_have_its_own_efficacy(method, leaky, who):
    model = (sir.ContinuousSIR if method == "rejection" else sir.SIR)(0.3, 0.3)
    values, options = [0, 0.3, 0.7, 1, 0.9], {"method": method, "seed": 2, "record": "history"}
    options["sources"] = [1, 3]
    vaccine = sir.Vaccine(who, leaky=leaky)
    runs = sir.simulate(NET, model, immune=vaccine, parameters={"efficacy": values}, **options)

    def single(i):
        own = sir.Vaccine(who, values[i], leaky)
        return sir.simulate(NET, model, immune=own, replicates=1, first_replicate=i, **options)

    assert_rows_are_calls(runs, single)


@pytest.mark.parametrize("method", ["events", "steps"])
def test_rows_go_with_networks_campaigns_traits_and_groups(method, monkeypatch):
    monkeypatch.setattr("gpusw._run.parameter_rows._ROWS_IN_A_PLAN", 4)
    options = {"method": method, "seed": 3, "replicates_per_network": 4, "record": "history"}
    options |= {"campaign": sir.Campaign(pick.by_degree(30), 1, 2), "groups": [0, 1] * 60}
    options |= {"susceptibility": [1, 3] * 60, "initial": {"E": pick.random(3)}}
    recipe = graphs.recipe(RECIPE)
    runs = sir.simulate(recipe, ward(BETA), parameters={"beta": A}, **options)
    assert_rows_are_calls(
        runs, lambda i: sir.simulate(recipe, ward(A[i]), replicates=1, first_replicate=i, **options)
    )


def test_on_timed_contacts():
    met = gpusw.Contacts.from_rows([(t, t % 5, (t + 1 + t % 3) % 5) for t in range(60)])
    options = {"seed": 1, "record": "history"}
    runs = sir.simulate(met, sir.ContactSIR(BETA), parameters={"beta": A}, **options)
    assert_rows_are_calls(
        runs,
        lambda i: sir.simulate(
            met, sir.ContactSIR(A[i]), replicates=1, first_replicate=i, **options
        ),
    )


def stored_runs():
    return sir.simulate(NET, ward(BETA, sir.parameter("peak", 0.2)), parameters={"beta": A}, seed=5)


def test_results_subsets_and_files_keep_the_values(tmp_path):
    runs = stored_runs()
    assert runs.provenance["method"] == "events" and len(runs) == len(A)
    assert "beta from 0 to 0.2" in repr(runs) and "0.3 * beta" in repr(runs)
    runs.save(tmp_path / "runs.parquet")
    part = runs[[1, 4]]
    part.save(tmp_path / "part.parquet")
    older = gpusw.load_results(ROOT / "tests/data/results-v6.parquet")
    for each in (runs, runs.rerun("curves"), gpusw.load_results(tmp_path / "runs.parquet"), older):
        assert each.parameters["beta"].tolist() == A.tolist() == each.to_pandas()["beta"].tolist()
        assert set(each.to_pandas()["parameter:peak"]) == {0.2}
        assert_same(each, runs)
    for each in (part, part.rerun("history"), gpusw.load_results(tmp_path / "part.parquet")):
        assert each.parameters["beta"].tolist() == A[[1, 4]].tolist()
        assert torch.equal(each.duration, runs.duration[[1, 4]])
    runs.to_csv(tmp_path / "runs.csv")
    assert np.allclose(pd.read_csv(tmp_path / "runs.csv")["beta"], A)
    assert sir.simulate(NET, sir.SIR(0.1), replicates=1).parameters == {}


def test_values_come_as_frames_series_and_tensors_and_are_copied():
    values = A.copy()
    expected = sir.simulate(NET, ward(BETA), parameters={"beta": values}, seed=1)
    values[:] = 0
    assert_same(expected.rerun("curves"), expected)
    for given in (pd.DataFrame({"beta": A}), {"beta": pd.Series(A)}, {"beta": torch.tensor(A)}):
        assert_same(sir.simulate(NET, ward(BETA), parameters=given, seed=1), expected)


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ({"bta": 0.1}, {}, "unknown parameter 'bta'; did you mean 'beta'"),
        ({"beta": [0.1, 0.2]}, {"replicates": 3}, "'beta' has 2 rows, but there are 3 replicates"),
        ({"beta": [0.1, 0.2], "I -> R": [0.1]}, {}, "'I -> R' has 1 row, but 'beta' has 2"),
        ({"beta": [0.1, 0.2, 1.5, 2]}, {}, r"row 2 of parameters, 'beta' = 1.5: .*'S \+ I -> E'"),
        ({"beta": [0.1, np.nan]}, {}, "parameter 'beta' .*row 1"),
        ({"beta": [0.1, None]}, {}, "parameter 'beta' .*row 1"),
        ({"beta": [0.1, 0.1, -1]}, {}, "parameter 'beta' in row 2 must be"),
        ({"beta": [0.1, "x"]}, {}, "parameter 'beta' in row 1 must be"),
        ({"beta": [[0.1, 0.2]]}, {}, r"'beta' must be a number, or one for each .*\[1, 2\]"),
        ({"beta": []}, {}, "'beta' must be a number, or one for each"),
        ({"beta": 2}, {}, "'beta' = 2: .*probability"),
        ({"E -> A": [0.1, 0.6, 0.7]}, {}, "row 2 of parameters, 'E -> A' = 0.7: .* sum to 1.1"),
        ({"E -> I": [0.9, 0.5], "E -> A": [0.1, 0.6]}, {}, "row 1 .* sum to 1.1"),
        ({"beta": [0.2, 0.6]}, {"susceptibility": 2}, "row 1 .*would have the chance 1.2"),
        ({"S + I -> E": 0.1}, {}, "is not one number; vary 'beta', or 'S \\+ I -> E:factor'"),
        ({"I -> R": 0.1, "I->R": 0.2}, {}, "name one parameter twice"),
        ({"efficacy": 0.5}, {}, "that of a vaccine; say who gets it, with immune"),
        ({"efficacy": [1, 1.5]}, {"immune": [0]}, "row 1 .*efficacy must be a probability"),
        ({"beta": [0.1, 0.2]}, {"immune": pick.best(2)}, "best nodes depend on the parameters"),
        ([0.1], {}, "parameters must be a dict"),
    ],
)
def test_mistakes_are_named_before_any_work(given, options, message, monkeypatch):
    monkeypatch.delattr("gpusw._run.call.select_engine")
    with pytest.raises(GpuswError, match=message):
        sir.simulate(NET, ward(BETA), parameters=given, **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sir.parameter("a b", 1), "letters, digits and underscores"),
        (lambda: sir.parameter("efficacy", 1), "meaning of its own"),
        (lambda: sir.parameter("beta", -1), "parameter 'beta' must be"),
        (lambda: sir.SIR(20 * BETA), "infect must be a probability"),
        (lambda: sir.SIR(sir.switch(2, 1, on=("infectious", 1))), "infect must be a probability"),
        (lambda: ward(BETA, sir.parameter("beta", 0.2)), "both 0.1 and 0.2"),
        (lambda: BETA * sir.gamma(1, 2), "takes no factor"),
        (lambda: sir.simulate(NET, sir.SIR(0.1), susceptibility=BETA), "takes no named parameter"),
    ],
)
def test_models_with_mistakes(make, message):
    with pytest.raises(GpuswError, match=message):
        make()


def test_a_sum_is_too_high_only_where_it_is_so_at_one_node():
    first, second = sir.per_node([1, 0] * 60), sir.per_node([0, 1] * 60)
    model = sir.Compartments(
        {"S + I -> I": 0.1, "I -> R": 0.1 * first, "I -> Q": 0.1 * second, "I -> D": 0.1}
    )
    given = {"I -> R:factor": [8, 7, 1], "I -> Q:factor": [8, 1, 1], "I -> D": [0.2, 0.3, 0.9]}
    assert len(sir.simulate(NET, model, parameters=given)) == 3
    with pytest.raises(GpuswError, match=r"row 1 .* sum to 1.05"):
        sir.simulate(NET, model, parameters=given | {"I -> D": [0.2, 0.35, 0.9]})


def test_numbers_of_numpy_multiply_too_and_the_rest_of_gpusw_sees_the_value():
    model, plain = sir.SIR(np.float64(4) * BETA / 2, 0.5), sir.SIR(0.2, 0.5)
    assert repr(model) == "SIR(infect=2.0 * parameter('beta', 0.1), recover=0.5)"
    assert theory.r0(NET, model) == theory.r0(NET, plain)
    sizes = (influence.expected_sizes(NET, each, replicates=9, seed=1) for each in (model, plain))
    assert torch.equal(*(each.mean for each in sizes))


def test_calibrate_finds_a_named_parameter_that_several_moves_share():
    found = estimate.calibrate(NET, ward(BETA), attack_rate=0.4, seed=1, replicates=4000)
    assert found.parameter == "beta"
    again = sir.simulate(NET, found.model, replicates=20_000, seed=2).mean("attack_rate")
    assert abs(again.mean - 0.4) < 0.03
    options = {"attack_rate": 0.2, "seed": 1, "method": "events", "immune": pick.random(80)}
    found = estimate.calibrate(NET, ward(BETA), "efficacy", parameters={"beta": 0.4}, **options)
    given = {"efficacy": found.interval.value}
    runs = sir.simulate(
        NET, found.model, parameters=given, immune=pick.random(80), replicates=9000, seed=3
    )
    assert abs(runs.mean("attack_rate").mean - 0.2) < 0.02


@pytest.mark.parametrize("name", ["beta", "efficacy"])
def test_a_fit_by_events_holds_the_truth_and_its_runs_are_those_of_simulate(name):
    net, truth = graphs.erdos_renyi(600, 8, seed=1), {"beta": 0.2, "efficacy": 0.6}
    options = {"sources": pick.random(8), "immune": sir.Vaccine(pick.random(300), leaky=True)}
    seen = sir.simulate(
        net, ward(BETA), parameters=truth, replicates=1, seed=9, record="curves", **options
    )
    given = {"observed": {"incidence": seen.incidence[0, :25]}, "simulations": 12_000, "seed": 1}
    given["parameters"] = {key: value for key, value in truth.items() if key != name}
    with quiet():
        fit = estimate.fit(net, ward(BETA), {name: (0.01, 1)}, particles=200, **given, **options)
    assert (interval := fit.interval(name, 0.99)).low < truth[name] < interval.high
    assert interval.high - interval.low < 0.7
    ahead = fit.predict(40)
    first = ahead.provenance["first_replicate"]
    same = sir.simulate(
        net, ward(BETA), parameters=ahead.parameters, first_replicate=first, seed=1, **options
    )
    assert ahead.provenance["method"] == "events"
    assert_same(ahead, same)


def test_a_fit_leaves_out_products_above_1():
    model = sir.SIR(BETA * sir.parameter("share", 0.1), 0.5)
    ranges, seen = {"beta": (0, 3), "share": (0, 3)}, {"final_size": 120}
    with quiet():
        fit = estimate.fit(
            NET, model, ranges, observed=seen, particles=100, simulations=2000, seed=1
        )
    assert 0.9 < (fit.samples["beta"] * fit.samples["share"]).max() <= 1


MOVES = "--move 'S + I -> I: 0.5 * beta' --move 'I -> R: 0.3'"
TEXT_MODEL = sir.Compartments({"S + I -> I": 0.5 * BETA, "I -> R": 0.3})


def test_set_on_the_command_line(tmp_path):
    out, line = tmp_path / "runs.parquet", f"simulate {RECIPE} --seed 1"
    shown = invoke(
        f"{line} {MOVES} --set beta=0.2,0.4,0.9 --set 'I -> R=0.2' --out {out} --plot "
        f"{tmp_path}/a.gif"
    )
    assert "beta from 0.2 to 0.9" in shown.stdout and "by events" in shown.stdout
    given = {"beta": [0.2, 0.4, 0.9], "I -> R": 0.2}
    assert_same(gpusw.load_results(out), sir.simulate(NET, TEXT_MODEL, parameters=given, seed=1))
    invoke(
        f"{line} --infect 'b*schedule:2,1' --set b=0.2 --immune random:9 --set efficacy=0.5 --out "
        f"{out}"
    )
    assert gpusw.load_results(out).parameters.keys() == {"b", "efficacy"}
    invoke(f"{line} --set infect=0.1,0.2 --method steps --out {out}")
    assert gpusw.load_results(out).parameters["infect"].tolist() == [0.1, 0.2]
    assert "beta = " in invoke(f"{line} {MOVES} --set beta=0.1 --r0 2").stderr
    assert "immune" in invoke(f"compare {RECIPE} {MOVES} --set beta=0.5 --immune degree:9").stdout
    assert invoke(f"influence {RECIPE} {MOVES} --set beta=0.5 --replicates 20").stdout
    fitting = f"fit {RECIPE} {MOVES} --prior beta=0.1:1 --final-size 90 --simulations 2000 --seed 1"
    assert "beta" in invoke(fitting).stdout


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("", "give its value with --set beta=0.3"),
        ("--set beta", "--set takes each parameter once"),
        ("--set beta=0,5", "write 0.5 or 0.0,5.0"),
        ("--set beta=0.1 --set gama=1", "unknown parameter 'gama'"),
        ("--set beta=0.1,3.0", "row 1 of parameters"),
        ("--set beta=0.1,0.2 --replicates 1000", "leave out --replicates"),
    ],
)
def test_mistakes_with_set(more, message):
    assert message in " ".join(invoke(f"simulate {RECIPE} {MOVES} {more}", status=2).stderr.split())


def test_parameters_in_a_scan(tmp_path):
    spec = {
        "seed": 1,
        "replicates": 300,
        "network": {"recipe": "watts-strogatz:n=120,k=6", "p": 0.2},
    }
    spec["model"] = {"moves": {"S + I -> I": "0.5 * p", "I -> R": 0.3}}
    spec["immune"] = "random:30"
    spec["parameters"] = {"p": {"from": 0.2, "to": 0.6, "step": 0.2}, "efficacy": [0.5, 1]}
    table = scan.run(spec, tmp_path / "a").to_pandas()
    assert table["parameter_p"].tolist() == [0.2, 0.2, 0.4, 0.4, 0.6, 0.6]
    for row in table.itertuples():
        given = {"beta": row.parameter_p, "efficacy": row.efficacy}
        runs = sir.simulate(
            NET, TEXT_MODEL, parameters=given, immune=pick.random(30), replicates=300, seed=1
        )
        assert row.final_size == pytest.approx(runs.mean().mean, 1e-12)
    for values, message in (
        ({"p": [0.1, 3]}, "parameter_p=3.*probability"),
        ({"q": 1}, r"p = 0.3 under \[parameters\]"),
    ):
        with pytest.raises(GpuswError, match=message):
            scan.run(spec | {"parameters": values}, tmp_path / "b")
