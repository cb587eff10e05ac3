"""The papers' questions, against published values and separate plain simulations of them."""

import json
import math

import numpy as np
import pytest
from scipy import optimize
from support import assert_close, invoke, path_graph

from gpusw import (
    GpuswError,
    Network,
    convert,
    estimate,
    faredge,
    graphs,
    metrics,
    pick,
    sir,
    theory,
)


@pytest.mark.parametrize(
    ("lam", "expected"), [(0, (17.85, 71.7)), (0.05, (33.3, 88.6)), (0.1, (54.7, 97.3))]
)
def test_barriers(lam, expected):
    recipe = graphs.recipe(f"small-world:n=120,d=2,lam={lam}")
    for immune, mean in zip(
        (pick.barriers(12, width=2, start=1), pick.random(12)), expected, strict=True
    ):
        options = {"replicates": 20_000, "replicates_per_network": 1, "seed": 1, "record": "size"}
        assert_close(
            sir.simulate(recipe, sir.SIR(0.9), immune=immune, **options).mean(), mean, 0.14
        )


@pytest.fixture(scope="module")
def pandit():
    """The first network with as many far edges as the reference's. Others differ by 10% or so."""
    nets = (graphs.watts_strogatz(1000, 20, 0.0084, seed=seed) for seed in range(999))
    return next(net for net in nets if faredge.far_edges(net).sum() == 79)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (pick.random(), [938, 878, 764, 558, 322]),
        (pick.by_degree(), [922, 809, 602, 388, 246]),
        (pick.far_edges(), [916, 771, 527, 322, 208]),
    ],
    ids=str,
)
def test_campaigns(pandit, rule, expected):
    campaigns = (
        sir.Campaign(rule, delay=2, doses_per_step=doses) for doses in (10, 20, 40, 80, 150)
    )
    means = [
        sir.simulate(pandit, sir.SIR(1), campaign=each, seed=1).mean().mean for each in campaigns
    ]
    print(means)
    assert means == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("sources", "expected"),
    [(pick.far_edges(5), [84, 254, 470, 870]), (pick.random(5), [82, 218, 390, 807])],
    ids=str,
)
def test_advertising(pandit, sources, expected):
    runs = sir.simulate(pandit, sir.SIR(sir.schedule([0.8, 0.18])), sources=sources, seed=1)
    informed = (1000 - runs.mean_curves["susceptible"][[1, 3, 5, 10]]).tolist()
    print(informed)
    assert informed == pytest.approx(expected, rel=0.1)


def test_r_half_follows_figure_3():
    published = [0.34, 0.34, 0.34, 0.32, 0.30, 0.28, 0.28, 0.26, 0.24, 0.24, 0.20, 0.20, 0.18, 0.18]
    nets = (graphs.watts_strogatz(1000, 10, 2.0**power, seed=1) for power in range(-13, 1))
    found = [estimate.r_half(net, seed=1).value for net in nets]
    print(np.round(np.subtract(found, published), 3))
    # The figure is one network on a grid of 0.02. At p = 1/16 we are further off, as below.
    assert np.flatnonzero(np.abs(np.subtract(found, published)) > 0.03).tolist() == [9]


def test_cynetdiff_confirms_the_r_half_that_differs_from_the_figure():
    utils, net = (
        pytest.importorskip("cynetdiff.utils"),
        graphs.watts_strogatz(1000, 10, 1 / 16, seed=1),
    )
    infect = estimate.r_half(net, replicates=50_000, seed=1).value
    peer, _ = utils.networkx_to_ic_model(convert.to_networkx(net), activation_prob=infect, rng=1)
    sizes = []
    for source in [*range(1000)] * 3:
        peer.set_seeds([source])
        peer.advance_until_completion()
        sizes.append(peer.get_num_activated_nodes())
    assert_close((500, 0), sizes)


def test_intervals_cover_exact_thresholds():
    r_half = optimize.brentq(lambda p: 1 + p + p**2 + p**3 - 2, 0, 1)
    # Two nodes with recover=0.6 are both well after two steps with this chance.
    persistence = optimize.brentq(lambda p: 0.36 + 0.16 * 0.36 + 0.48 * 0.6 * (1 - p) - 0.5, 0, 1)
    with pytest.raises(GpuswError, match="never crosses"):
        estimate.sis_threshold(path_graph(2), recover=0.9, steps=2, seed=1)
    for truth, find in (
        (r_half, lambda **o: estimate.r_half(path_graph(4), sources=[0], **o)),
        (persistence, lambda **o: estimate.sis_threshold(path_graph(2), recover=0.6, steps=2, **o)),
    ):
        found = [find(seed=seed, replicates=2000, confidence=0.8) for seed in range(40)]
        assert_close(
            (0.8, math.sqrt(0.16 / 40)), np.mean([f.low <= truth <= f.high for f in found])
        )


def test_time_to_reach():
    options = {"replicates": 20_000, "seed": 1, "sources": [0]}
    by_record = [
        estimate.time_to_reach(sir.simulate(path_graph(4), sir.SI(0.25), record=r, **options), 0.75)
        for r in ("curves", "history")
    ]
    assert by_record[0] == by_record[1]
    runs = sir.simulate(path_graph(4), sir.ContinuousSIR(3), record="history", **options)
    for (time, chance), expected in (
        (by_record[0], (8, 1)),
        (estimate.time_to_reach(runs, 0.75), (0.5, 9 / 16)),
    ):
        assert_close((time.value, (time.high - time.value) / 1.96), expected[0])
        assert_close(chance, expected[1])


@pytest.mark.parametrize("through", ["chain", "last"])
def test_shortcut_shares_equal_a_walk_up_each_chain(through):
    net = graphs.watts_strogatz(60, 4, 0.1, seed=1)
    runs = sir.simulate(
        net, sir.ContinuousSIR(2), replicates=40, seed=1, record="history", sources=pick.random(2)
    )
    long, seen = set(map(frozenset, net.edges[net.long_edges].tolist())), {}
    steps = metrics.distances(net, range(60))
    for parents in runs.infector.tolist():
        for node in (node for node in range(60) if parents[node] >= 0):
            at, links = node, []
            while parents[at] >= 0:
                links.append(frozenset((at, parents[at])) in long)
                at = parents[at]
            seen.setdefault(int(steps[at, node]), []).append(
                any(links) if through == "chain" else links[0]
            )
    found = estimate.shortcut_share(runs, net, through=through)
    assert found.infections.tolist()[1:] == [len(seen[d]) for d in sorted(seen)]
    assert found.share.tolist()[1:] == pytest.approx([np.mean(seen[d]) for d in sorted(seen)])
    local = estimate.shortcut_share(runs, net, distance="local").share
    assert local[1] < 0.1 < 0.8 < local[-1]


def test_theory():
    ring = graphs.lattice(120, 2)
    assert theory.r0(ring, sir.SIR(0.5, 0.5)) == pytest.approx(8 / 3)
    assert theory.r0(ring, sir.ContinuousSIR(1, 3), moment="excess") == pytest.approx(0.75)
    assert theory.herd_immunity(ring, sir.SIR(0.9)) == pytest.approx(1 - 1 / 3.6)
    assert theory.final_size(ring, sir.SIR(0.3)) == theory.herd_immunity(ring, sir.SIR(0.1)) == 0
    net = graphs.random_regular(20_000, 3, seed=1)
    assert theory.final_size(net, sir.SIR(0.75)) == pytest.approx(26 / 27)
    for model in (sir.SIR(0.5, 0.5), sir.SIR(0.5, period=2), sir.ContinuousSIR(3)):
        sizes = sir.simulate(net, model, replicates=64, seed=1, record="size").final_size.numpy()
        assert_close((theory.final_size(net, model) * 20_000, 0), sizes[sizes > 2000])


RECIPE = "small-world:n=120,d=2,lam=0.1"


def test_compare_gives_paired_differences():
    text = f"compare {RECIPE} --infect 0.9 --seed 1 --replicates-per-network 10"
    text += " --immune barriers:10%,width=2"
    text += " --immune random:12 --campaign degree --delay 1 --doses-per-step 2"
    report = json.loads(invoke(text + " --json").stdout)
    options = {"seed": 1, "replicates_per_network": 10}
    barriers, random = (
        sir.simulate(graphs.recipe(RECIPE), sir.SIR(0.9), immune=rule, **options)
        for rule in (pick.barriers(12, width=2), pick.random(12))
    )
    gaps = (random.final_size - barriers.final_size).numpy().reshape(100, 10).mean(1)
    row = report["differences"][2]
    assert (row["strategy"], row["against"]) == ("immune random:12", "immune barriers:10%,width=2")
    assert (row["difference"], row["high"] - row["low"]) == pytest.approx(
        (gaps.mean(), 2 * 1.959964 * gaps.std(ddof=1) / 10)
    )
    assert "campaign degree" in invoke(text).stdout


@pytest.mark.parametrize(
    ("flags", "model", "options"),
    [
        ("--infect weights --weights", sir.SIR(sir.per_edge([0.2, 0.9])), {}),
        ("--infect schedule:0.9,0.3 --period 2", sir.SIR(sir.schedule([0.9, 0.3]), period=2), {}),
        ("--infect 0.3 --recover file:values", sir.SIR(0.3, sir.per_node([0.1, 0.5, 1])), {}),
        ("--infect 0.7 --sources score:1,file=values", sir.SIR(0.7), {"sources": ["c"]}),
        ("--infect 0.7 --sources near:label=a,steps=1", sir.SIR(0.7), {"sources": ["a", "b"]}),
        (
            "--infect 0.7 --campaign c --doses-per-step 1",
            sir.SIR(0.7),
            {"campaign": sir.Campaign(["c"])},
        ),
        ("--model continuous-sis --beta 2 --max-time 3", sir.ContinuousSIS(2), {"max_time": 3}),
        (
            "--model continuous-sir --beta 2 --period gamma:1,3 --latent fixed:1 --times 0,1",
            sir.ContinuousSIR(2, period=sir.gamma(1, 3), latent=sir.fixed(1)),
            {},
        ),
    ],
)
def test_the_command_equals_the_library(tmp_path, monkeypatch, flags, model, options):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "values").write_text("node;value\nc;1\na;0,1\nb;0,5\n")
    report = json.loads(
        invoke(f"simulate - --seed 1 --json {flags}", input="a b 0.2\nb c 0.9\n").stdout
    )
    runs = sir.simulate(Network.from_edges([("a", "b"), ("b", "c")]), model, seed=1, **options)
    assert [report[f]["mean"] for f in ("final_size", "duration")] == [
        runs.mean(f).mean for f in ("final_size", "duration")
    ]


def test_estimators_on_the_command_line():
    report = json.loads(invoke(f"threshold {RECIPE} --seed 1 --json").stdout)
    assert report["value"] == estimate.r_half(graphs.recipe(RECIPE), seed=1).value
    assert (
        "sis_threshold"
        in invoke(f"threshold {RECIPE} --model sis --recover 0.5 --steps 30 --seed 1").stdout
    )
    table = invoke(
        f"simulate {RECIPE} --infect 0.9 --seed 1 --reach 0.5 --shortcuts long --theory"
    ).stdout
    assert all(
        words in table for words in ("50% of nodes reached", "theory: r0", "through a shortcut")
    )
