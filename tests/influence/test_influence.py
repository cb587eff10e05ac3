"""Every node's outbreak, and the choices built on it, against enumeration and `simulate`."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import assert_close, invoke, networks, passage_models, path_graph, star
from table_chains import Chain
from tables import ISOLATION

from gpusw import GpuswError, Network, graphs, influence, pick, scan, sir
from gpusw._run import best_picks, greedy
from gpusw._support import memory
from gpusw.engines.cpu.engine import NumbaEngine
from gpusw.engines.plan import LiveEdgeSample

KITE = Network.from_edges([(0, 1), (0, 2), (1, 2), (2, 3), (3, 4)])
NET = graphs.watts_strogatz(60, 4, 0.2, seed=1)


def exact_size(net, infect, recover, sources, immune=()):
    """Over each node's sets of open arcs, which share its geometric period."""
    arcs = net.edges.tolist() + ([] if net.directed else net.edges.flip(1).tolist())
    periods = np.arange(1, 200)
    weights, escape = recover * (1 - recover) ** (periods - 1), (1 - infect) ** periods

    def onward(todo, seen):
        if not todo:
            return len(seen)
        heads = [v for u, v in arcs if u == todo[0] and v not in seen and v not in immune]
        return sum(
            weights
            @ ((1 - escape) ** k * escape ** (len(heads) - k))
            * onward(todo[1:] + new, seen + new)
            for k in range(len(heads) + 1)
            for new in itertools.combinations(heads, k)
        )

    return round(onward(tuple(sources), tuple(sources)), 12)


@pytest.mark.parametrize("recover", [1, 0.3])
@pytest.mark.parametrize(
    "net", [KITE, Network.from_edges([(0, 1), (1, 2), (2, 0), (2, 3)], directed=True)]
)
def test_expected_sizes_fit_enumeration(net, recover):
    found = influence.expected_sizes(net, sir.SIR(0.25, recover), replicates=200_000, seed=1)
    for node, ours in enumerate(zip(found.mean.tolist(), found.stderr.tolist(), strict=True)):
        assert_close(ours, exact_size(net, 0.25, recover, [node]))


@pytest.mark.parametrize(
    ("moves", "named", "cases", "infectious"),
    [
        (ISOLATION, {}, "EIA", "IA"),
        (ISOLATION, {"cases": ["Q"]}, "Q", "IA"),
        (ISOLATION, {"cases": ["E"]}, "E", "IA"),
        (
            {"S + P -> P": 0.3, "S + I -> P": 0.5, "P -> I": 0.5, "I -> R": 0.6},
            {"source_state": "I"},
            "PI",
            "PI",
        ),
    ],
)
def test_tables_whose_sources_differ_from_cases_fit_their_chain(moves, named, cases, infectious):
    net = path_graph(3)
    found = influence.expected_sizes(
        net, sir.Compartments(moves, **named), replicates=50_000, seed=1
    )
    for node, start in enumerate(("ISS", "SIS")):
        chances = Chain(net, moves, cases, infectious).in_steps(start, 30)
        assert_close(
            (found.mean[node], found.stderr[node]), sum(k[1] * p for k, p in chances.items())
        )


def unlimited(net):
    models = {name: model for name, (model, limit) in passage_models(net).items() if not limit}
    return [*models.values(), sir.ContinuousSIR(0.4, period=sir.fixed(2)), sir.SI(0.1)]


@given(st.one_of(networks(least=2), networks(least=2, directed=True)), st.data())
def test_each_node_has_the_outbreaks_of_first_passage(net, data):
    model = data.draw(st.sampled_from(unlimited(net)))
    options = {"replicates": 41, "seed": 3, "immune": data.draw(st.sampled_from([[], [0]]))}
    found = influence.expected_sizes(net, model, batch_size=7, **options)
    for node in range(len(options["immune"]), net.num_nodes):
        runs = sir.simulate(
            net, model, sources=[node], method="passage", engine="torch", record="size", **options
        )
        assert (found.mean[node].item(), found.stderr[node].item()) == pytest.approx(runs.mean())


@pytest.mark.parametrize(
    ("model", "way"),
    [
        (sir.SIR(0.5), "joined"),
        (sir.SIR(0.2, period=3), "joined"),
        (sir.SIR(0.25, 0.4), "condensed"),
    ],
    ids=str,
)
def test_gains_are_those_of_simulate(model, way):
    """On the very replicates of the samples, with three nodes taken already."""
    request = sir.prepare(NET, model, seed=1, sources=[5, 40]).request
    plan, engine = best_picks.live_edge_plan(request, NET), NumbaEngine(2)
    chosen = greedy.best_sources(plan, engine, 4, np.ones(60, bool), 30, lambda _: None)
    assert dict(engine.ran) == {"live edges": 30} and dict(engine.work) == {way: 30}

    def total(**picks):
        own = best_picks.live_edge_plan(sir.prepare(NET, model, seed=1, **picks).request, NET)
        own = replace(own, first=greedy.FIRST_SAMPLE, stop=greedy.FIRST_SAMPLE + 30)
        return sum(outcome.final_size.sum() for outcome in NumbaEngine(1).run(own))

    taken = chosen.nodes[:3].tolist()
    totals = [total(sources=[*taken, node]) for node in range(60)]
    assert chosen.nodes[3] == np.argmax(totals) and chosen.gains.sum() * 30 == pytest.approx(
        max(totals)
    )
    shields = replace(
        plan,
        live_edges=LiveEdgeSample.SHIELDS,
        first=greedy.FIRST_SAMPLE,
        stop=greedy.FIRST_SAMPLE + 30,
    )
    spared, whole = (
        sum(outcome.answer.spared for outcome in engine.run(shields)),
        total(sources=[5, 40]),
    )
    for node in set(range(60)) - {5, 40}:
        assert spared[node] == whole - total(sources=[5, 40], immune=[node])


TREES = Network.from_edges([(0, 1), (0, 2), (0, 3), (3, 4), (4, 5), (5, 6), (5, 7), (0, 8), (1, 2)])


@pytest.mark.parametrize("recover", [1, 0.5])
def test_choices_match_brute_force(recover):
    model, pairs = sir.SIR(0.3, recover), list(itertools.combinations(range(9), 2))
    best = max(pairs, key=lambda pair: exact_size(TREES, 0.3, recover, pair))
    found = influence.best_sources(TREES, model, 2, seed=1)
    assert set(found) == set(best) and "1 - 1/e" in found.guarantee
    assert_close(found.size, exact_size(TREES, 0.3, recover, best))

    def left(pair, sources=range(9)):
        return np.mean(
            [exact_size(TREES, 0.3, recover, [s], pair) for s in sources if s not in pair]
        )

    found = influence.best_immune(TREES, model, 2, seed=1)
    assert set(found) == set(min(pairs, key=left)) and "no guarantee" in repr(found)
    assert_close(found.size, left(found.labels))
    assert_close(found.baseline, left(()))
    found = influence.best_immune(TREES, model, 2, sources=[3], seed=1)
    assert set(found) == set(
        min((p for p in pairs if 3 not in p), key=lambda pair: left(pair, [3]))
    )


def test_the_size_comes_from_other_replicates():
    """One sample flatters its winner; the reported size does not."""
    net = graphs.ring_lattice(2000, 2)
    found = influence.best_sources(net, sir.SIR(0.5), 1, samples=1, seed=1)
    assert found.gains[0] > 8
    assert_close(found.size, 3)


def test_candidates_and_those_immune_already():
    net = star(4, [(1, 5), (1, 6)]).with_attributes(kind=["hub", "hub", *"aaaab"])
    model, options = sir.SIR(0.5), {"seed": 1, "samples": 5000}
    assert influence.best_sources(net, model, 1, candidates=[1, 2], **options).labels == (1,)
    assert influence.best_sources(net, model, 1, immune=[0], **options).labels == (1,)
    assert influence.best_immune(
        net, model, 1, candidates=pick.where({"kind": "b"}), **options
    ).labels == (6,)
    assert influence.best_immune(net, model, 2, candidates=pick.by_degree(2), **options).labels == (
        0,
        1,
    )


@pytest.mark.parametrize("model", [sir.SIR(0.5), sir.ContinuousSIR(1)], ids=str)
def test_threads_batches_and_short_memory_change_nothing(model, monkeypatch):
    def both(**options):
        options |= {"samples": 300, "seed": 1, "replicates": 2}
        found = [
            f(NET, model, 5, **options) for f in (influence.best_sources, influence.best_immune)
        ]
        return [(each.labels, each.gains) for each in found]

    first = both(threads=1)
    monkeypatch.setattr(memory, "free_bytes", lambda: 60_000)
    assert both(threads=2, batch_size=17) == first


def test_choices_serve_as_picks(tmp_path):
    model, text = sir.SIR(0.6), "watts-strogatz:n=60,k=4,p=0.2"
    sources, immune = (
        f(NET, model, 3, seed=1) for f in (influence.best_sources, influence.best_immune)
    )

    def sizes(**picks):
        return sir.simulate(NET, model, seed=1, replicates=5000, **picks).final_size

    assert torch.equal(sizes(sources=sources), sizes(sources=pick.best(3)))
    assert sizes(immune=pick.best(3)).double().mean() == pytest.approx(immune.size.mean)
    campaigns = [sir.Campaign(each, 0, 1) for each in (immune, pick.best(3), list(immune))]
    assert len({sizes(campaign=each).sum().item() for each in campaigns}) == 1
    line = f"compare {text} --infect 0.6 --immune best:3 --seed 1 --replicates 5000 --json"
    assert (
        json.loads(invoke(line).stdout)["strategies"]["immune best:3"]["mean"] == immune.size.mean
    )
    spec = {"network": text, "model": {"infect": 0.6}, "immune": ["best:3", immune], "seed": 1}
    found = scan.run(spec | {"replicates": 5000}, tmp_path).table["final_size"].to_pylist()
    assert found == pytest.approx([immune.size.mean] * 2)


def test_each_network_of_an_ensemble_gets_its_own_best():
    recipe, options = (
        graphs.recipe("barabasi-albert:n=40,m=1"),
        {"seed": 1, "immune": pick.best(2, samples=500)},
    )
    runs = sir.simulate(recipe, sir.SIR(0.8), replicates=40, replicates_per_network=20, **options)
    second = sir.simulate(
        recipe.build(seed=1, index=1), sir.SIR(0.8), replicates=20, first_replicate=20, **options
    )
    assert torch.equal(runs.final_size[20:], second.final_size)


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: influence.expected_sizes(NET, sir.SIS(0.1)), "SIS infects nodes again"),
        (lambda: influence.expected_sizes(NET, sir.SIR(0.1), immune=pick.random(2)), "list them"),
        (lambda: influence.expected_sizes(NET, sir.SIR(0.1), max_steps=3), "unknown option"),
        (lambda: influence.best_sources(NET, sir.SIR(0.1), 3, candidates=[1]), "only 1 cand"),
        (lambda: influence.best_immune(NET, sir.SIR(0.1), 60), "only 59 cand"),
        (
            lambda: influence.best_immune(NET, sir.SIR(0.1), 1, candidates=pick.random(9)),
            "at random",
        ),
        (
            lambda: sir.simulate(NET, sir.SIR(0.1), initial={"infectious": pick.best(1)}),
            "best is for",
        ),
    ],
)
def test_mistakes_name_the_remedy(call, text):
    with pytest.raises(GpuswError, match=text):
        call()


def test_the_command_ranks_draws_and_saves(tmp_path):
    (path := tmp_path / "net.csv").write_text("from,to\n=hub,a\n=hub,b\n=hub,$c$\nb,d\n")
    line = f"influence {path} --infect 0.5 --seed 1"
    text = invoke(f"{line} --out {tmp_path}/a.csv --plot {tmp_path}/a.png").stdout
    assert text.splitlines()[2].split()[0] == "=hub"
    assert (tmp_path / "a.csv").read_text().splitlines()[1].startswith('"\'=hub",2.7')
    report = json.loads(
        invoke(f"{line} --best-immune 1 --sources d --json --plot {tmp_path}/b.png").stdout
    )
    assert report["ranking"]["node"] == ["b"] and report["size"]["mean"] == 1
    assert "for --best-immune" in invoke(f"{line} --sources d", 2).stderr
