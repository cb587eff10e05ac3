"""Chances by edge, step and node, fixed periods, campaigns, histories and network ensembles."""

import itertools
import math
from collections import defaultdict

import numpy as np
import pytest
import torch
from support import (
    Forced,
    assert_close,
    assert_distribution,
    assert_same,
    on,
    path_graph,
    picks,
    tally,
    variations,
)

from gpusw import GpuswError, Network, graphs, pick, sir
from gpusw._run import batches
from gpusw.engines import starts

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
    routes = [(0, "blocks"), (300, "blocks"), (10**9, "blocks"), (150, "masked"), (None, "sparse")]
    for route, record in itertools.product(routes, ("curves", "size")):
        assert_same(on(Forced(1, *route), NET, model, record=record, **options), expected)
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
    picked = picks(NET, 100, campaign=rule)
    curves = torch.stack((runs.curves["infectious"], runs.curves["immune"]), 2)
    for i in range(100):
        expected = obvious_campaign(NET, picked.sources.own[i, 0], picked.queue[i].tolist(), 2, 3)
        assert curves[i, 1 : runs.duration[i] + 1].tolist() == expected


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sir.SIR(np.ones(4)), r"say what it is with sir.per_edge"),
        (lambda: sir.SIR(sir.per_edge([2])), "from 0 to 1"),
        (lambda: sir.SIR(0.5, sir.per_edge([1])), "recover cannot be per_edge"),
        (lambda: sir.SIR(0.5, 0.5, period=2), "not both"),
        (lambda: sir.simulate(PAW, sir.SIR(sir.per_edge([1]))), "does not fit 4 edges"),
        (
            lambda: sir.simulate(PAW, sir.SIR(1, sir.per_node([1, 1, 1, 0]))),
            "never let the run end",
        ),
        (lambda: sir.simulate(PAW, sir.SIR(1), replicates_per_network=1), "needs a recipe"),
        (lambda: sir.simulate(PAW, sir.ContinuousSIS(1)), "set max_time"),
        (lambda: sir.simulate(PAW, sir.ContinuousSIS(1), max_time=1, engine="torch"), "on the CPU"),
        (lambda: sir.simulate(PAW, sir.ContinuousSIR(1), times=[1, 2]), "rise from 0"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(GpuswError, match=message):
        call()


@pytest.mark.parametrize("engine", ["numba", "torch"])
def test_immunity_wanes_after_the_last_case(engine):
    options = {
        "replicates": 20_000,
        "seed": 1,
        "max_steps": 6,
        "record": "curves",
        "engine": engine,
    }
    runs = sir.simulate(Network.from_edges([], num_nodes=1), sir.SIRS(0, 0.5, wane=1), **options)
    assert_distribution(tally(runs.curves["susceptible"][:, 6]), {1: 31 / 32, 0: 1 / 32})
    assert_distribution(tally(runs.duration), {t: 0.5 ** min(t, 5) for t in range(1, 7)})
    # Here every run has ended after one step.
    runs = sir.simulate(Network.from_edges([], num_nodes=1), sir.SIRS(0, wane=0.25), **options)
    assert runs.finished.all() and runs.duration.max() == 1
    assert_distribution(tally(runs.curves["recovered"][:, 6]), {1: 0.75**5, 0: 1 - 0.75**5})


@pytest.mark.parametrize("engine", ["numba", "torch"])
@pytest.mark.parametrize(
    "rule", [pick.neighbours(), pick.far_edges(), pick.by_degree(), range(199)], ids=str
)
def test_a_short_queue_changes_no_result(rule, engine, monkeypatch):
    net, model = graphs.barabasi_albert(200, 2, seed=1), sir.SIR(0.5, 0.6)
    options = {"replicates": 600, "seed": 1, "campaign": sir.Campaign(rule, 1, 2), "engine": engine}
    whole = sir.simulate(net, model, record="history", **options)
    monkeypatch.setattr(batches, "_STEPS_AT_FIRST", 1)
    assert_same(sir.simulate(net, model, record="history", **options), whole)
    assert_same(sir.simulate(net, model, record="curves", **options), whole)
    assert_same(sir.simulate(net, model, record="size", batch_size=100, **options), whole)


def test_a_campaign_draws_no_more_of_its_queue_than_it_needs(monkeypatch):
    lengths, real = [], starts.draw_picks
    monkeypatch.setattr(
        starts, "draw_picks", lambda *args: lengths.append(args[3][0].shape[1]) or real(*args)
    )
    campaign = sir.Campaign(pick.neighbours(), 2, 10)
    sir.simulate(
        graphs.barabasi_albert(20_000, 3, seed=1),
        sir.SIR(0.3),
        campaign=campaign,
        replicates=64,
        seed=1,
    )
    assert 0 < max(lengths) < 3000
