"""Calibration, the edge-based curves, and errors that name the remedy."""

import EoN
import networkx as nx
import numpy as np
import pytest
from support import assert_close, invoke, path_graph, star
from tables import ISOLATION

from gpusw import GpuswError, estimate, graphs, pick, scan, sir, theory

NET = graphs.barabasi_albert(300, 3, seed=1)
DEGREES = np.bincount(NET.edges.ravel())
EXCESS = DEGREES @ (DEGREES - 1) / DEGREES.sum()
T = 2.5 / EXCESS


@pytest.mark.parametrize(
    ("model", "name", "value"),
    [
        (sir.SIR(0.9), "infect", T),
        (sir.SIS(0.9, 0.2), "infect", 0.2 * T / (1 - 0.8 * T)),
        (sir.SIR(0.05, 0.9), "recover", 0.05 * (1 - T) / (0.95 * T)),
        (sir.SIR(0, period=3), None, 1 - (1 - T) ** (1 / 3)),
        (sir.ContinuousSIR(1, 0.5), "beta", 0.5 * T / (1 - T)),
        (sir.ContinuousSIR(2, period=sir.fixed(1)), "period", -np.log(1 - T) / 2),
        (sir.ContinuousCompartments({"S+I->I": 1, "I->Q": 1, "I->R": 2}), "I->Q", 1 / T - 3),
    ],
    ids=str,
)
def test_r0_meets_its_formula(model, name, value):
    found = estimate.calibrate(NET, model, name, r0=2.5)
    assert found.interval[:3] == pytest.approx([value] * 3, rel=1e-9)
    assert theory.r0(NET, found.model, moment="excess") == pytest.approx(2.5)
    assert "mean excess degree" in repr(found)


def test_intervals_cover_a_known_value():
    """From the centre of a star, the mean size is 1 + leaves * infect."""
    options = {"final_size": 4, "sources": [0], "replicates": 300, "confidence": 0.9}
    found = [
        estimate.calibrate(star(10), sir.SIR(1), seed=s, **options).interval for s in range(60)
    ]
    assert abs(np.mean([low <= 0.3 <= high for _, low, high, _ in found]) - 0.9) < 3 * 0.3 / 60**0.5
    assert max(high - low for _, low, high, _ in found) < 0.04


@pytest.mark.parametrize("major", [False, True])
@pytest.mark.parametrize("name", ["infect", "recover"])
def test_new_runs_meet_the_attack_rate(name, major):
    found = estimate.calibrate(NET, sir.SIR(0.1, 0.3), name, attack_rate=0.4, major=major, seed=1)
    runs = sir.simulate(NET, found.model, replicates=2000, seed=2, record="size", method="passage")
    mean = (runs.major() if major else runs).mean("attack_rate")
    assert_close(mean, 0.4, mean.stderr)


@pytest.mark.parametrize(
    ("model", "name", "options"),
    [
        (sir.ContinuousSIS(1), "beta", {"max_time": 5}),
        (sir.ContinuousSIS(0.3), "gamma", {"max_time": 5}),
        (sir.SIS(0.1, 0.5), "recover", {"max_steps": 10}),
        (sir.ContinuousSIR(0.3, period=sir.gamma(1, 2)), "period", {}),
        (sir.Compartments(ISOLATION), "S + I -> E", {}),
    ],
    ids=str,
)
def test_other_models_meet_a_size(model, name, options):
    options = options | {"replicates": 500}
    found = estimate.calibrate(NET, model, name, final_size=60, seed=1, **options)
    mean = sir.simulate(NET, found.model, seed=2, **options).mean()
    assert_close(mean, 60, mean.stderr)


def test_a_factor_and_a_layer():
    model = sir.SIR(sir.per_edge([0.1, 0.2, 0.5]))
    found = estimate.calibrate(star(3), model, "infect:factor", final_size=2.2, sources=[0], seed=1)
    assert found.interval.low - 0.02 < 1.5 < found.interval.high + 0.02
    town = graphs.layers(home=path_graph(2), work=path_graph(2))
    model = sir.SIR(sir.by_layer({"home": 0.5, "work": 0}))
    found = estimate.calibrate(town, model, "infect:work", final_size=1.75, seed=1)
    assert found.interval.low - 0.02 < 0.5 < found.interval.high + 0.02


@pytest.mark.parametrize(
    ("model", "options", "text"),
    [
        (sir.SIR(0.1), {"r0": 500}, f"out of reach: it runs from .* to {EXCESS:.4g} as infect"),
        (sir.SIR(0.1), {"final_size": 400}, "runs from 1 to 300"),
        (sir.SIR(0.1), {"final_size": 10, "major": True}, "runs from 30 to 300"),
        (sir.SIR(0.1), {"r0": 2, "final_size": 3}, "one target"),
        (sir.SIR(0.1), {"r0": 2, "parameter": "infct"}, "did you mean 'infect'"),
        (sir.SIR(sir.schedule([0.1])), {"final_size": 9}, "'infect:factor'"),
        (sir.Compartments(ISOLATION), {"final_size": 9}, "name the one"),
    ],
)
def test_calibration_names_the_cause(model, options, text):
    with pytest.raises(GpuswError, match=text):
        estimate.calibrate(NET, model, seed=1, **options)


def test_r0_on_the_command_line_and_in_scans(tmp_path):
    recipe = graphs.recipe(text := "barabasi-albert:n=300,m=3")
    assert f"SIR(infect={T:.12g}" in invoke(f"simulate {text} --r0 2.5 --seed 1").stdout
    spec = {"network": text, "networks": 2, "replicates": 50, "seed": 1, "model": {"r0": [1, 2.5]}}
    found, sizes = scan.run(spec, tmp_path).to_pandas(), []
    for index in range(2):
        model = estimate.calibrate(
            net := recipe.build(seed=1, index=index), sir.SIR(0), r0=2.5
        ).model
        runs = sir.simulate(net, model, replicates=50, first_replicate=50 * index, seed=1)
        sizes += runs.final_size.tolist()
    assert found.r0.tolist() == [1, 2.5] and found.final_size[1] == pytest.approx(np.mean(sizes))


def test_curves_equal_those_of_eon():
    graph = nx.Graph(NET.edges.tolist())
    times, *theirs = EoN.EBCM_from_graph(graph, 0.3, 0.8, rho=0.02, tmax=12, tcount=25)
    ours = theory.curves(NET, sir.ContinuousSIR(0.3, 0.8), initial=0.02, times=times)
    assert np.allclose(ours.to_pandas().T * 300, theirs, atol=1e-3)
    times, *theirs = EoN.EBCM_discrete_from_graph(graph, 0.3, rho=0.02, tmax=12)
    ours = theory.curves(NET, sir.SIR(0.3), initial=0.02, times=times)
    assert np.allclose(ours.to_pandas().T * 300, theirs, atol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        sir.SEIR(0.2, 0.3, onset=0.5),
        sir.SIR(0.2, period=3),
        sir.Compartments(ISOLATION),
        sir.ContinuousSIR(0.3, period=sir.gamma(3, 3), latent=sir.exponential(2)),
    ],
    ids=str,
)
def test_curves_follow_large_configuration_networks(model):
    net = graphs.degree_sequence([2, 8] * 10_000, seed=1)
    limit = {"times": range(26)} if isinstance(model, sir.ContinuousSIR) else {"max_steps": 25}
    runs = sir.simulate(
        net, model, sources=pick.random(400), replicates=16, seed=1, record="curves", **limit
    )
    found = theory.curves({2: 1, 8: 1}, model, initial=0.02, times=runs.times)
    for name, shares in found.mean_curves.items():
        counts = runs.curves[name].double()
        assert ((counts.mean(0) - 20_000 * shares).abs() <= 5 * counts.std(0) / 4 + 2).all()
    end = 1 - theory.curves(net, model, initial=1e-9).to_pandas().iloc[-1, 0]
    assert end == pytest.approx(theory.final_size(net, model), abs=2e-3)


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("--beta 0.3", "or set --model to continuous-sir"),
        ("--model seir --infect 0.2", "needs --onset or --latent"),
        ("--infect 0.2 --immune random:0.1", "random:10%"),
        ("--model continuous-sir --infect 1", "use --beta"),
        ("--r0 2 --infect 0.1", "--r0 takes the place of --infect"),
    ],
)
def test_slips_on_the_command_line(line, text):
    assert text in invoke(f"simulate complete:n=20 {line}", 2).stderr


def test_the_names_of_other_libraries():
    theirs = {"initial_infecteds": "sources=", "rho": "fraction=", "fraction_infected": "fraction="}
    for name, ours in (theirs | {"tmax": "max_time", "initial_recovereds": "immune="}).items():
        with pytest.raises(GpuswError, match=ours):
            sir.simulate(NET, sir.SIR(0.1), **{name: 1})
    with pytest.raises(GpuswError, match=r"ContinuousSIR\(beta="):
        sir.SIR(tau=0.3)
    with pytest.raises(GpuswError, match=r"fraction=0\.1"):
        pick.random(0.1)
