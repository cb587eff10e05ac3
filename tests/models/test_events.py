"""The events method in steps: its law, and that it is causal and paired."""

import math
from collections import Counter

import numpy as np
import pytest
import torch
from chains import outcome_chances
from support import MODELS, assert_close, assert_distribution, path_graph, star, tally, variations
from table_chains import Chain
from tables import ISOLATION

from gpusw import Network, graphs, pick, sir
from gpusw.engines.cpu.routes.events.kernel import run_batch
from gpusw.engines.events.definition import exponential, hazard

PAW = Network.from_edges([(0, 1), (0, 2), (1, 2), (2, 3)])
NET = graphs.watts_strogatz(300, 6, 0.1, seed=1)
TOWN = graphs.layers(home=graphs.ring_lattice(300, 2), school=graphs.erdos_renyi(300, 5, seed=1))


def by_events(net, model, **options):
    return sir.simulate(net, model, **{"method": "events", "seed": 1} | options)


def test_hazards_and_waits_are_good_to_a_few_roundings():
    chances = torch.cat((torch.logspace(-9, -0.01, 5000), 1 - torch.logspace(-7, -1, 500)))
    assert torch.allclose(hazard(chances).double(), -torch.log1p(-chances.double()), 4e-7, 0)
    assert hazard(torch.tensor([0, 1e-12, 1])).tolist() == [0, 0, math.inf]
    numbers = torch.cat((torch.arange(0, 2**31, 99991), 2**31 - 1 - torch.arange(99)))
    exact = -torch.log1p(-(numbers.double() + 0.5) / 2**31)
    assert torch.allclose(exponential(numbers << 33).double(), exact, 5e-7, 0)


@pytest.mark.parametrize(("model", "max_steps"), MODELS, ids=str)
def test_built_in_models_fit_exact_chains(model, max_steps):
    if max_steps is None and not isinstance(model, sir.SI) and model.recover < 1:
        max_steps = 9
    max_steps = 9 if max_steps is None else max_steps
    runs = by_events(PAW, model, sources=[0], replicates=40_000, max_steps=max_steps)
    seen = tally(runs.final_size, runs.duration, runs.peak, runs.finished)
    assert_distribution(seen, outcome_chances(PAW, model, [0], max_steps=max_steps))


@pytest.mark.parametrize("name", variations(PAW))
def test_chances_that_vary_and_campaigns_have_the_law_of_steps(name):
    net = graphs.watts_strogatz(12, 4, 0.4, seed=3)
    model, options = variations(net)[name]
    options = options | {"replicates": 20_000, "seed": 2}
    runs, steps = by_events(net, model, **options), sir.simulate(net, model, **options)
    for field in ("final_size", "duration", "peak", "peak_time", "final:immune"):
        assert_close(runs.mean(field), *steps.mean(field))


def test_known_small_cases():
    cycle = by_events(graphs.ring_lattice(4, 2), sir.SIR(0.5), sources=[0], replicates=50_000)
    assert_distribution(tally(cycle.final_size), {1: 4 / 16, 2: 4 / 16, 3: 3 / 16, 4: 5 / 16})
    forked = by_events(star(2), sir.SIR(0.5, 0.5), sources=[0], replicates=50_000)
    assert_distribution(tally(forked.final_size), {1: 3 / 21, 2: 8 / 21, 3: 10 / 21})
    weighted = sir.SIR(sir.per_edge([0, 0.25, 1]))
    assert_close(by_events(star(3), weighted, sources=[0], replicates=50_000).mean(), 2.25)
    for limit, is_finished in ((4, True), (2, False)):
        runs = by_events(path_graph(4), sir.SIR(1), sources=[0], max_steps=limit)
        assert set(runs.duration.tolist()) == {limit} and set(runs.finished.tolist()) == {
            is_finished
        }
    assert by_events(star(50), sir.SI(1e-12), sources=[0]).final_size.max() == 1


def test_very_uneven_weights_keep_each_arc_its_own_chance():
    chances = np.array([1e-3, 0.002, 0.01, 0.03, 0.2, 0.9] + [0.004] * 20)
    runs = by_events(
        star(26),
        sir.SIR(sir.per_edge(chances), period=2),
        sources=[0],
        replicates=200_000,
        risk=True,
    )
    for risk, exact in zip(runs.risk[1:].tolist(), 1 - (1 - chances) ** 2, strict=True):
        assert_close((risk, math.sqrt(exact * (1 - exact) / 200_000)), exact)


def test_a_pair_in_two_layers_is_tried_in_each():
    net = graphs.layers(home=path_graph(3), work=Network.from_edges([(0, 1)], num_nodes=3))
    model = sir.SIR(sir.by_layer({"home": 0.2, "work": sir.schedule([0.5, 0.25])}), period=2)
    first, second = 1 - 0.8**2 * 0.5 * 0.75, 1 - 0.8**2
    runs = by_events(net, model, sources=[0], replicates=60_000)
    sizes = {1: 1 - first, 2: first * (1 - second), 3: first * second}
    assert_distribution(tally(runs.final_size), sizes)


def test_each_success_is_the_infector_with_the_same_chance():
    """The first leaf makes several attempts in a step, which must count as one success."""
    model = sir.SIR(sir.per_edge([0.95, 0.5]))
    runs = by_events(star(2), model, sources=[1, 2], replicates=40_000, record="history")
    both = 0.95 * 0.5
    exact = {1: 0.95 - both / 2, 2: 0.5 - both / 2, -1: 0.05 * 0.5}
    assert_distribution(tally(runs.infector[:, 0]), exact)


def test_imports_that_differ_by_node_and_a_contact_that_comes_first():
    moves = {"S + I -> I": 0.5, "S -> V": sir.per_node([0, 0.6, 0.1]), "I -> R": 1}
    runs = by_events(star(2), sir.Compartments(moves), sources=[0], replicates=40_000, max_steps=1)
    assert_close(runs.mean("final:I"), 1)
    assert_close(runs.mean("final:V"), 0.5 * 0.6 + 0.5 * 0.1)


def test_a_long_run_of_a_cycle_fits_its_exact_chain():
    """Clocks start again many times, and nodes come back to their compartments."""
    moves = {"S + I -> I": 0.5, "I -> S": 0.02, "S -> I": 0.01}
    chances = Counter()
    for (state, *_), chance in Chain(path_graph(2), moves, "I", "I").in_steps("IS", 300).items():
        chances[state.count("I")] += chance
    runs = by_events(
        path_graph(2), sir.Compartments(moves), sources=[0], replicates=40_000, max_steps=300
    )
    assert_distribution(tally(runs.final["I"]), chances)


@pytest.mark.parametrize("scale", [1e-3, 1e-5, 1e-8])
def test_tiny_chances_cost_no_more_than_their_events(scale):
    runs = by_events(star(2), sir.SIR(scale, scale), sources=[0], replicates=30_000, record="size")
    finished = runs.final_size[runs.finished]
    assert len(finished) == 30_000
    exact = {1: 1 / 3, 2: 1 / 3, 3: 1 / 3}  # In the limit of continuous time.
    assert_distribution(tally(finished), exact)


def test_a_wait_past_the_last_step_cuts_the_run_off():
    runs = by_events(star(1), sir.SIR(0, 5e-10), replicates=4000, record="size")
    assert_close((float(runs.finished.double().mean()), 0.008), 1 - math.exp(-5e-10 * 2**31))


T = 9
LOCKDOWN = {"on": ("infectious", 10**6)}


def until(before, after):
    return sir.schedule([before] * (T - 1) + [after])


def isolation(**changes):
    return sir.Compartments(ISOLATION | {k.replace("_", " -> "): v for k, v in changes.items()})


CHANGES = {
    "lower": (NET, sir.SIR(0.1, 0.2), sir.SIR(until(0.1, 0.01), 0.2), {}),
    "higher": (NET, sir.SIR(0.1, 0.2), sir.SIR(until(0.1, 0.6), 0.2), {}),
    "certain": (NET, sir.SIS(0.1, 0.2), sir.SIS(until(0.1, 1), 0.2), {}),
    "own move": (NET, isolation(), isolation(I_Q=until(0.4, 0.9)), {}),
    "imports": (NET, isolation(), isolation(S_E=until(0, 0.01)), {}),
    "waning": (NET, isolation(), isolation(R_S=until(0, 0.2)), {}),
    "campaign": (
        NET,
        isolation(),
        isolation(),
        {"campaign": sir.Campaign(pick.random(), T - 1, 9)},
    ),
    "school": (
        TOWN,
        sir.SEIR(0.15, 0.2, onset=0.5),
        sir.SEIR(sir.by_layer({"home": 0.15, "school": until(0.15, 0)}), 0.2, onset=0.5),
        {"susceptibility": np.resize([1, 0.5, 2], 300)},
    ),
}


@pytest.mark.parametrize("case", CHANGES)
def test_a_change_leaves_every_replicate_as_it_was_before(case):
    net, usual, changed, options = CHANGES[case]
    shared = {"record": "history", "replicates": 200, "max_steps": 30, "sources": pick.random(4)}
    shared |= {key: value for key, value in options.items() if key != "campaign"}
    one, other = by_events(net, usual, **shared), by_events(net, changed, **shared | options)
    for ours, theirs in zip(one.moves, other.moves, strict=True):
        assert torch.equal(ours[one.moves.time < T], theirs[other.moves.time < T])
    assert not torch.equal(one.states_at(T), other.states_at(T))


@pytest.mark.parametrize(("infect", "recover"), [(0.02, 0.2), (0.5, 0.2), (0.1, 0.7)])
def test_a_switch_changes_nothing_until_it_is_on(infect, recover):
    level, options = {"on": ("infectious", 25)}, {"record": "curves", "replicates": 300}
    switched = sir.SIR(sir.switch(0.1, infect, **level), sir.switch(0.2, recover, **level))
    usual, other = (
        by_events(NET, m, **options).curves["infectious"] for m in (sir.SIR(0.1, 0.2), switched)
    )
    steps = min(usual.shape[1], other.shape[1])
    is_after = torch.nn.functional.pad((usual >= 25).cumsum(1)[:, : steps - 1] > 0, (1, 0))
    differs = usual[:, :steps] != other[:, :steps]
    assert differs[is_after].any() and not differs[~is_after].any()


@pytest.mark.parametrize(
    "model", [lambda p: sir.SIR(p, 0.2), lambda p: sir.SEIR(p, period=4, onset=0.3), sir.SIR]
)
def test_raising_infect_never_lowers_a_final_size(model):
    chances = [0, 0.02, 0.05, 0.0500001, 0.06, 0.1, 0.2, 0.21, 0.6, 0.99, 1]
    sizes = torch.stack([by_events(NET, model(p), record="size").final_size for p in chances])
    assert (sizes.diff(dim=0) >= 0).all() and sizes[-1].min() == 300


def test_all_models_share_one_compiled_kernel():
    for model, options in [(isolation(), {"groups": [0, 1] * 150}), *variations(NET).values()]:
        for record in ("size", "history"):
            by_events(NET, model, replicates=2, record=record, **options)
    by_events(TOWN, sir.SIR(0.1), parameters={"infect": [0.1, 0.2]}, risk=True)
    assert len(run_batch.signatures) == 1
