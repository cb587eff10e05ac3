"""Chances by edge, step and node, fixed periods, campaigns, histories and network ensembles."""

import itertools
import math
from collections import defaultdict

import numpy as np
import pytest
import torch
from scipy import stats
from support import (
    MODELS,
    assert_close,
    assert_distribution,
    assert_same,
    on,
    path_graph,
    star,
    tally,
    variations,
)

import gpusw
from gpusw import GpuswError, Network, graphs, pick, sir
from gpusw._starts import Starts
from gpusw.engines.cpu.engine import NumbaEngine

NET = graphs.watts_strogatz(70, 4, 0.2, seed=1)
PAW = Network.from_edges([(0, 1), (0, 2), (1, 2), (2, 3)])


@pytest.mark.parametrize("max_steps", [None, 3])
@pytest.mark.parametrize("case", variations(NET))
def test_every_route_equals_the_torch_engine(case, max_steps):
    model, options = variations(NET)[case]
    options = {
        "replicates": 1100,
        "first_replicate": 9,
        "seed": 5,
        "max_steps": max_steps,
        **options,
    }
    expected = sir.simulate(NET, model, engine="torch", record="curves", **options)
    routes = [(0, "blocks"), (300, "blocks"), (10**9, "blocks"), (150, "masked"), (None, "solo")]
    for route, record in itertools.product(routes, ("curves", "size")):
        assert_same(on(NumbaEngine(1, *route), NET, model, record=record, **options), expected)
    assert (sum(expected.curves.values()) == 70).all()


def chain(chance, stays, steps):
    """{(size, peak): chance} on PAW from node 0. A state holds ages; -1 is S and -2 is R."""
    states = {((0, -1, -1, -1), 1): 1.0}
    arcs = [
        arc for e, (u, v) in enumerate(PAW.edges.tolist()) for arc in ((u, v, e, 0), (v, u, e, 1))
    ]
    for step in range(1, steps + 1):
        following = defaultdict(float)
        for (state, peak), weight in states.items():
            choices = []
            for v, age in enumerate(state):
                escape = math.prod(
                    1 - chance(e, back, step)
                    for u, to, e, back in arcs
                    if to == v and state[u] >= 0
                )
                stay = escape if age == -1 else stays(v, age) if age >= 0 else 1
                choices.append([(age + (age >= 0), stay), (0 if age == -1 else -2, 1 - stay)])
            for moves in itertools.product(*choices):
                after = tuple(age for age, _ in moves)
                if odds := math.prod(p for _, p in moves):
                    following[after, max(peak, sum(age >= 0 for age in after))] += weight * odds
        states = following
    outcomes = defaultdict(float)
    for (state, peak), weight in states.items():
        outcomes[4 - state.count(-1), peak] += weight
    return outcomes


TABLE = np.array([[0.6, 0.1], [0.2, 1], [0, 0.7], [0.5, 0.3]])
PLAN, RATES = [0.7, 0, 0.2], [0.3, 1, 0.6, 0.2]


@pytest.mark.parametrize(
    ("model", "chance", "stays"),
    [
        (sir.SIR(sir.per_edge(TABLE[:, 1])), lambda e, *_: TABLE[e, 1], lambda *_: 0),
        (sir.SIR(sir.per_edge(*TABLE.T), 0.5), lambda e, back, _: TABLE[e, back], lambda *_: 0.5),
        (sir.SIR(sir.schedule(PLAN), 0.4), lambda *a: PLAN[min(a[2], 3) - 1], lambda *_: 0.6),
        (sir.SIR(sir.schedule([0.7, 0.2])), lambda *a: 0.7 if a[2] == 1 else 0.2, lambda *_: 0),
        (sir.SIR(0.3, sir.per_node(RATES)), lambda *_: 0.3, lambda v, _: 1 - RATES[v]),
        (sir.SIR(0.2, period=3), lambda *_: 0.2, lambda _, age: age < 2),
    ],
    ids=["edge", "direction", "schedule", "advertising", "node", "period"],
)
def test_exact_chains(model, chance, stays):
    runs = sir.simulate(PAW, model, replicates=400_000, seed=1, sources=[0], max_steps=6)
    assert_distribution(tally(runs.final_size, runs.peak), chain(chance, stays, 6))


def test_known_cases():
    net = Network.from_edges([(0, 1), (2, 0), (0, 3)], weights=[0, 0.25, 1])
    model = sir.SIR(sir.per_edge(net.weights))
    assert_close(sir.simulate(net, model, replicates=100_000, seed=1, sources=[0]).mean(), 2.25)
    assert sir.simulate(net, model, seed=1, sources=[3]).final_size.min() == 2
    arcs = Network.from_edges([(0, 1), (1, 0)], directed=True)
    for net, infect in (
        (arcs, sir.per_edge([1, 0])),
        (path_graph(2), sir.per_edge([1], reverse=[0])),
    ):
        assert [sir.simulate(net, sir.SI(infect), sources=[s]).mean().mean for s in (0, 1)] == [
            2,
            1,
        ]
    runs = sir.simulate(path_graph(2), sir.SIS(1, period=4), sources=[0], max_steps=9, replicates=1)
    assert runs.mean_curves["infectious"].tolist() == [1, 2, 2, 2, 1, 1, 2, 2, 2, 1]


def obvious_campaign(net, source, queue, delay, doses):
    """infect=1 and recover=1, with sets."""
    contacts = defaultdict(set)
    for u, v in net.edges.tolist():
        contacts[u].add(v)
        contacts[v].add(u)
    susceptible, sick, immune, curve = set(range(net.num_nodes)) - {source}, {source}, set(), []
    while sick:
        goal = len(immune) + doses * (len(curve) >= delay)
        while len(immune) < goal and queue:
            pair = queue.pop(0)
            if not immune & set(pair):
                immune.update([node for node in pair if node in susceptible][:1])
                susceptible -= immune
        sick = susceptible & set().union(*(contacts[node] for node in sick))
        susceptible -= sick
        curve.append([len(sick), len(immune)])
    return curve


@pytest.mark.parametrize(
    "rule",
    [
        pick.random(),
        pick.by_degree(),
        pick.far_edges(),
        pick.neighbours(9),
        pick.positions([9, 3, 5]),
    ],
    ids=str,
)
def test_a_campaign_equals_an_obvious_one(rule):
    runs = sir.simulate(
        NET, sir.SIR(1), campaign=sir.Campaign(rule, 2, 3), replicates=100, seed=1, record="curves"
    )
    picked = Starts(NET, pick.random(1), pick.random(0), 1, rule).pick(0, 100)
    curves = torch.stack((runs.curves["infectious"], runs.curves["immune"]), 2)
    for i in range(100):
        expected = obvious_campaign(NET, picked.sources[i, 0], picked.queue[i].tolist(), 2, 3)
        assert curves[i, 1 : runs.duration[i] + 1].tolist() == expected


def drawn(net, rule):
    return Starts(net, rule, pick.random(0), 1).pick(0, 20_000).sources


def test_picks_follow_their_distributions(tmp_path):
    tail = Network.from_edges(
        [(0, 1), (0, 2), (1, 2), (2, 3), (3, 4)], positions=np.arange(5)[:, None]
    )
    for rule, chances in (
        (pick.by_degree(2), {(2, 0): 1 / 3, (2, 1): 1 / 3, (2, 3): 1 / 3}),
        (pick.by_score([1, 5, 5, 9, 0], fraction=0.4), {(3, 1): 0.5, (3, 2): 0.5}),
        (pick.far_edges(1), {2: 0.25, 3: 0.5, 4: 0.25}),
        (pick.neighbours(1), {0: 1 / 6, 1: 1 / 6, 2: 3 / 10, 3: 4 / 15, 4: 1 / 10}),
        (pick.near(4, 1), {(3, 4): 0.5, (4, 3): 0.5}),
        (pick.region([0.4], 1, 1), {0: 0.5, 1: 0.5}),
    ):
        assert_distribution(tally(*drawn(tail, rule).T), chances)
    (file := tmp_path / "nodes.txt").write_text("[1 2 21 22 41 42 61 62 81 82 101 102]")
    rules = pick.from_file(file), pick.barriers(12, width=2, start=1)
    assert_same(
        *(sir.simulate(graphs.lattice(120, 2), sir.SIR(0.9), seed=1, immune=r) for r in rules)
    )
    for rule in (pick.far_edges(3), pick.near(4, 0, 2), pick.neighbours(3)):
        with pytest.raises(GpuswError, match="runs out"):
            sir.simulate(Network.from_edges([(0, 1)], num_nodes=5), sir.SIR(1), sources=rule)


@pytest.mark.parametrize(
    "text",
    ["small-world:n=20,d=1,lam=1", "erdos-renyi:n=20,lam=3", "watts-strogatz:n=20,k=4,p=0.5"],
)
@pytest.mark.parametrize(
    ("each", "sources"), [(1, [3]), (7, pick.random(2)), (7, pick.by_degree()), (40, [3])], ids=str
)
def test_each_replicate_runs_on_its_own_network(text, each, sources):
    recipe, model = graphs.recipe(text), sir.SIRS(0.5, 0.6, wane=0.2)
    options = {"seed": 1, "sources": sources, "immune": [0], "max_steps": 8, "record": "curves"}
    runs = sir.simulate(
        recipe, model, replicates=90, first_replicate=5, replicates_per_network=each, **options
    )
    for i in range(5, 95, 6):
        alone = sir.simulate(
            recipe.build(seed=1, index=i // each), model, replicates=1, first_replicate=i, **options
        )
        curve = alone.curves["recovered"][0]
        assert torch.equal(runs.curves["recovered"][i - 5, : len(curve)], curve)
        assert runs.final_size[i - 5] == alone.final_size


def test_errors_count_networks_as_the_units():
    options = {"replicates": 2000, "replicates_per_network": 50, "seed": 1}
    runs = sir.simulate(graphs.recipe("erdos-renyi:n=60,lam=1.5"), sir.SIR(1), **options)
    sizes = runs.final_size.numpy()
    assert runs.mean().stderr == pytest.approx(stats.sem(sizes.reshape(40, 50).mean(1)))
    assert runs.mean().stderr > 2 * stats.sem(sizes)


ONCE = [(m, {"max_steps": s}) for m, s in MODELS if not isinstance(m, sir.SIS | sir.SIRS)]


@pytest.mark.parametrize(("model", "options"), [*ONCE, *variations(NET).values()], ids=str)
def test_histories_are_consistent(model, options):
    options = {
        "replicates": 130,
        "seed": 3,
        "first_replicate": 60,
        "sources": pick.random(2),
        **options,
    }
    runs = sir.simulate(NET, model, record="history", **options)
    assert_same(runs, sir.simulate(NET, model, record="history", engine="torch", **options))
    assert_same(runs, sir.simulate(NET, model, record="curves", **options))
    times, infector = runs.infection_time, runs.infector.long()
    assert torch.equal((times >= 0).sum(1), runs.final_size)
    assert torch.equal(infector >= 0, times > 0)
    row, node = torch.nonzero(times > 0).T
    assert NET.adjacency.to_dense()[infector[row, node], node].all()
    assert (times[row, infector[row, node]] < times[row, node]).all()


def test_the_infector_is_a_fair_draw_among_the_successful(tmp_path):
    model = sir.SIR(sir.per_edge([0.8, 0.4]), 0.5)
    runs = sir.simulate(
        star(2), model, replicates=100_000, seed=1, sources=[1, 2], record="history", max_steps=2
    )
    both, later = {1: 0.8 * 0.8, 2: 0.4 * 0.6}, 0.2 * 0.6 / 4
    chances = {(1, node): both[node] for node in both}
    chances |= {(2, 1): later * (both[1] + 0.8), (2, 2): later * (both[2] + 0.4)}
    chances[-1, -1] = 1 - sum(chances.values())
    assert_distribution(tally(runs.infection_time[:, 0], runs.infector[:, 0]), chances)
    assert float(runs.risk[0]) == pytest.approx(runs.mean().mean - 2)
    runs.save(tmp_path / "runs.parquet")
    assert_same(gpusw.load_results(tmp_path / "runs.parquet"), runs)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sir.SIR(np.ones(4)), r"say what it is with sir.per_edge"),
        (lambda: sir.SIR(sir.per_edge([2])), "from 0 to 1"),
        (lambda: sir.SIR(0.5, sir.schedule([1])), "recover cannot be schedule"),
        (lambda: sir.SIR(0.5, 0.5, period=2), "not both"),
        (lambda: sir.simulate(PAW, sir.SIR(sir.per_edge([1]))), "does not fit 4 edges"),
        (
            lambda: sir.simulate(PAW, sir.SIR(1, sir.per_node([1, 1, 1, 0]))),
            "never let the run end",
        ),
        (
            lambda: sir.simulate(PAW, sir.ContinuousSIR(1), campaign=sir.Campaign([1])),
            "needs discrete time",
        ),
        (lambda: sir.simulate(PAW, sir.SIS(1), max_steps=3, record="history"), "at most once"),
        (lambda: sir.simulate(PAW, sir.SIR(1), replicates_per_network=1), "needs a recipe"),
        (lambda: sir.simulate(PAW, sir.ContinuousSIS(1)), "set max_time"),
        (lambda: sir.simulate(PAW, sir.ContinuousSIS(1), max_time=1, engine="torch"), "on the CPU"),
        (lambda: sir.simulate(PAW, sir.ContinuousSIR(1), times=[1, 2]), "rise from 0"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(GpuswError, match=message):
        call()


@pytest.mark.parametrize(
    ("model", "route"), [(sir.SIR(0.5), "solo"), (sir.SIR(0.4, 0.5), "sparse")]
)
def test_small_networks_run_side_by_side(model, route, monkeypatch):
    engine, calls = NumbaEngine(1), []
    real = engine.spread_many
    monkeypatch.setattr(engine, "spread_many", lambda *args: calls.append(args[1:]) or real(*args))
    on(
        engine,
        graphs.recipe("erdos-renyi:n=30,lam=3"),
        model,
        replicates=600,
        replicates_per_network=2,
    )
    assert calls == [(30, 2)] and set(+engine.routes) == {route}
