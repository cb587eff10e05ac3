"""R0 for any network and model, against its formula and against simulated single arcs."""

import math
import os
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from studies import as_call, random_study
from support import assert_close, quiet, star

from gpusw import GpuswError, Network, estimate, graphs, sir, theory

PAIR = Network.from_edges([(0, 1)])


def by_formula(chances):
    """From a matrix of the arcs' chances."""
    onward = chances.sum(1) - chances.T
    return (chances * onward).sum() / chances.sum()


def matrix(net, forward, backward=None):
    found, (tails, heads) = np.zeros((net.num_nodes,) * 2), net.edges.numpy().T
    found[tails, heads] = forward
    if not net.directed:
        found[heads, tails] = forward if backward is None else backward
    return found


@pytest.mark.parametrize("directed", [False, True])
def test_values_by_edge_and_node(directed):
    random = np.random.default_rng(1)
    with quiet():
        net = Network.from_edges(random.integers(12, size=(50, 2)), 12, directed=directed)
    weights, (gives, takes, recover) = random.random(net.num_edges), random.random((3, 12))
    model = sir.SIR(sir.per_edge(weights) * sir.schedule([0.5, 1]), sir.per_node(recover))
    step = matrix(net, 0.5 * weights) * np.outer(gives, takes)
    chances, traits = step / (1 - (1 - step) * (1 - recover[:, None])), {"infectiousness": gives}
    traits["susceptibility"] = takes
    assert theory.r0(net, model, **traits) == pytest.approx(by_formula(chances), rel=1e-6)
    assert theory.r0(net, model, moment="mean", **traits) == pytest.approx(
        chances.sum() / 12, rel=1e-6
    )


def test_a_pair_in_two_layers_is_tried_in_each():
    town = graphs.town(60, seed=1)
    layers = {"home": 0.3, "school": 0.05, "work": 0.1, "community": 0.02}
    spared = np.prod([1 - matrix(town.layers[k], v) for k, v in layers.items()], 0)
    model = sir.SIR(sir.by_layer(layers), period=2)
    assert theory.r0(town, model) == pytest.approx(by_formula(1 - spared**2), rel=1e-9)
    counts = sum(matrix(each, 1) for each in town.layers.values())
    assert theory.r0(town, sir.SIR(0.1), moment="excess") == pytest.approx(
        by_formula(1 - 0.9**counts)
    )


@pytest.mark.parametrize(
    "model",
    [
        sir.SIR(0.1, 0.25),
        sir.SIR(1e-4, 1e-4),
        sir.SEIR(0.2, period=3, onset=0.5),
        sir.SI(0.01),
        sir.ContinuousSIR(0.3, 0.01),
        sir.ContinuousSIR(0.3, period=sir.gamma(2, 0.3)),
        sir.ContinuousSIR(2, period=sir.lognormal(2, 2)),
    ],
    ids=str,
)
def test_for_plain_numbers_it_is_the_figure_by_degrees(model):
    net = graphs.barabasi_albert(50, 2, seed=1)
    general = theory.r0(net, model, infectiousness=np.ones(50))
    assert general == pytest.approx(theory.r0(net, model, moment="excess"), rel=2e-6)


def test_closed_forms():
    net = graphs.ring_lattice(9, 4)
    found = theory.r0(net, sir.SIR(0.3), infectiousness=sir.gamma(1, 0.16))
    assert found == pytest.approx(3 * (1 - (1 - math.log(0.7) / 0.16) ** -0.16), rel=1e-5)
    steps = np.diff(stats.gamma(4, scale=5 / 4).cdf(np.arange(1, 99) + 0.5), prepend=0)
    chance = theory.transmissibility(sir.SIR(0.1, period=sir.gamma(5, 4)))
    assert chance == pytest.approx(1 - steps @ 0.9 ** np.arange(1, 99), rel=1e-8)
    wait, period = stats.gamma(3, scale=2 / 3), stats.lognorm(0.5, scale=3 * math.exp(-0.125))
    chance = theory.transmissibility(
        sir.ContinuousSIR(sir.gamma(2, 3), period=sir.lognormal(3, 0.5))
    )
    assert chance == pytest.approx(integrate.quad(lambda t: wait.pdf(t) * period.sf(t), 0, 99)[0])


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("seed", range(6 * int(os.environ.get("GPUSW_EXAMPLES", 1))))
def test_random_models_against_a_simulated_case(seed, continuous):
    """Its neighbours are made harmless, so its offspring are the sum of its arcs' chances."""
    study = random_study(seed + 50, "passage", continuous)
    if not continuous:
        study.rules[0].profile = [0.3, 1, 0.5]
    rules = [rule for rule in study.rules if rule.origin != "Z"]
    net, model, options = as_call(replace(study, rules=rules))
    traits = {name: options[name] for name in ("infectiousness", "susceptibility")}
    moves = {k.replace("-> E", "-> X") if "+" in k else k: v for k, v in model.moves.items()}
    with quiet():
        harmless = type(model)(moves, infectious=["I", "A"], cases=["X"])
        given = {"replicates": 20_000, "seed": 1, "record": "size", **traits}
        runs = [
            sir.simulate(
                net, harmless, initial={"E": [node]}, first_replicate=node * 10**6, **given
            )
            for node in range(7)
        ]
    means, errors = np.transpose([tuple(each.mean()) for each in runs])
    assert_close(
        (means.mean(), np.hypot.reduce(errors) / 7),
        theory.r0(net, model, moment="mean", **traits),
        1e-9,
    )


def test_infections_into_two_compartments():
    moves = {"S + I -> I": 0.3, "S + I -> A": 0.1, "S + A -> I": 0.15, "S + A -> A": 0.05}
    model = sir.ContinuousCompartments(moves | {"I -> R": 1, "A -> R": 0.4})
    assert theory.transmissibility(model) == pytest.approx(
        0.75 * 0.4 / 1.4 + 0.25 * 0.2 / 0.6, 1e-5
    )


def test_calibrate_meets_it():
    town, beta = graphs.town(500, seed=1), sir.parameter("beta", 0.01)
    layers = sir.by_layer({"home": 3, "school": sir.schedule([1, 0]), "work": 1, "community": 0.5})
    course = {
        "I -> A": sir.branch(0.3, sir.gamma(2, 2)),
        "I -> R": sir.branch("rest", sir.fixed(4)),
    }
    for moves, name in (
        ({"S + I -> I": beta * layers * sir.profile([1, 2]), "S + A -> I": 0.5 * beta}, "beta"),
        ({"S + I -> I": 0.1 * layers, "S + A -> I": 0.01}, "infections:factor"),
    ):
        model, traits = (
            sir.Compartments(moves | course | {"A -> R": 0.2}),
            {"infectiousness": sir.gamma(1, 0.5)},
        )
        found = estimate.calibrate(town, model, r0=2.5, **traits)
        assert theory.r0(town, found.model, **traits) == pytest.approx(2.5, rel=1e-8)
        assert found.parameter == name and "clustering and degree correlations" in repr(found)


def test_what_stays_refused():
    with pytest.raises(GpuswError, match="'R -> S' is part of a cycle that infects nodes again"):
        theory.r0(
            star(3), sir.Compartments({"S + I -> I": sir.profile([0.1]), "I -> R": 1, "R -> S": 1})
        )
    with pytest.raises(GpuswError, match="no one figure"):
        theory.transmissibility(sir.SIR(sir.per_edge([0.1])))
    with pytest.raises(GpuswError, match="plain numbers"):
        theory.curves(star(3), sir.SIR(0.1, period=sir.gamma(3, 2)))
