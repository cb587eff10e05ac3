"""The other dynamics against obvious loops, exact chains, theory and the reference runs."""

import itertools
import json
import math
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats
from support import ROOT, assert_close, assert_distribution, invoke, networks, path_graph, tally

import gpusw
from gpusw import GpuswError, dynamics, graphs, pick, rng, scan
from gpusw.dynamics import GKL, Dilemma, EvolvingDilemma, Kuramoto, Majority, Threshold, simulate
from gpusw.dynamics.system import describe_system
from gpusw.pick.rules import rule_of

SHARES = st.sampled_from([0, 0.1, 0.3, 0.4, 0.5, 1])
RING = graphs.recipe("watts-strogatz:n=31,k=4,p=0.3")
SOME = {"sources": pick.random(12)}
MODELS = [
    (Threshold(share=0.5), SOME),
    (Majority(), {}),
    (GKL(0.45), {}),
    (Dilemma(0.5), SOME),
    (EvolvingDilemma(0.3, 4), {"sources": pick.random(25)}),
    (Kuramoto(2), {"max_time": 1}),
]
every_model = pytest.mark.parametrize(("model", "options"), MODELS, ids=str)


def heard(net):
    lists = [[] for _ in net.labels]
    for u, v in net.edges.tolist():
        lists[v].append(u)
        lists[u] += [] if net.directed else [v]
    return lists


@st.composite
def started(draw):
    net = draw(networks(directed=draw(st.booleans())))
    return net, draw(st.sets(st.sampled_from(net.labels), min_size=1)), draw(st.integers(0, 12))


def assert_follows(rule, model, net, start, limit):
    states = [[node in start for node in net.labels]]
    while (new := rule(states[-1])) not in states[-2:] and len(states) <= limit:
        states.append(new)
    runs = simulate(net, model, sources=start, replicates=2, max_steps=limit, record="states")
    assert runs.states.tolist() == [states[-1]] * 2
    assert runs.duration.tolist() == [len(states) - 1] * 2
    assert runs.finished.tolist() == [new in states[-2:]] * 2
    assert next(iter(runs.mean_curves.values())).tolist() == list(map(sum, states))
    return runs, states[-1]


def enough(state, others, share):
    return sum(state[j] for j in others) >= Fraction(str(share)) * len(others)


def payoff(state, i, others):
    return sum({(1, 1): 3, (1, 0): 0, (0, 1): 5, (0, 0): 1}[state[i], state[j]] for j in others)


@given(started(), SHARES, st.integers(1, 3))
def test_threshold_contagion(case, share, count):
    lists = list(enumerate(heard(case[0])))
    runs, last = assert_follows(
        lambda s: [s[i] or sum(s[j] for j in js) >= count for i, js in lists],
        Threshold(count),
        *case,
    )
    assert runs.final_size[0] == sum(last)
    assert_follows(
        lambda s: [s[i] or (any(s[j] for j in js) and enough(s, js, share)) for i, js in lists],
        Threshold(share=share),
        *case,
    )


@given(started(), SHARES)
def test_tit_for_tat(case, h):
    lists = list(enumerate(heard(case[0])))
    runs, last = assert_follows(
        lambda s: [enough(s, js, h) if js else s[i] for i, js in lists], Dilemma(h), *case
    )
    assert runs.cooperation[0] == sum(last) / len(last)
    if games := sum(len(js) for _, js in lists):
        assert runs.payoff[0] == sum(payoff(last, i, js) for i, js in lists) / games


@given(started(), SHARES, st.integers(1, 4), st.sampled_from(["mean", "total"]))
def test_evolving_strategies(case, h, rounds, score):
    lists = list(enumerate(heard(case[0])))

    def generation(nice):
        moves, earned = nice, [Fraction(0)] * len(nice)
        for _ in range(rounds):
            earned = [earned[i] + payoff(moves, i, js) for i, js in lists]
            moves = [nice[i] and enough(moves, js, h) for i, js in lists]
        earned = [earned[i] / (max(len(js), 1) if score == "mean" else 1) for i, js in lists]
        return [
            nice[max([i, *js], key=lambda j, i=i: (earned[j], nice[j] == nice[i]))]
            for i, js in lists
        ]

    assert_follows(generation, EvolvingDilemma(h, rounds, score), *case)


@given(started())
def test_the_gkl_rule(case):
    def rule(s):
        polled = ([i, i + 1, i + 3] if s[i] else [i, i - 1, i - 3] for i in range(len(s)))
        return [sum(s[j % len(s)] for j in three) >= 2 for three in polled]

    runs, last = assert_follows(rule, GKL(), *case)
    ones, n = len(case[1]), len(last)
    assert runs.success[0] == (2 * ones != n and last == [2 * ones > n] * n)


def test_majority_with_ties_follows_the_exact_chain():
    net = gpusw.Network.from_edges([(0, 1), (1, 2), (2, 3), (3, 4), (1, 3)])
    lists, chances = heard(net), defaultdict(float)
    for start in itertools.product((0, 1), repeat=5):
        chances[sum(start) > 2, start] = 0.4 ** sum(start) * 0.6 ** (5 - sum(start))
    for _ in range(3):
        chances, before = defaultdict(float), chances
        for (most, s), chance in before.items():
            votes = [2 * (s[i] + sum(s[j] for j in js)) - len(js) - 1 for i, js in enumerate(lists)]
            nexts = list(itertools.product(*([0, 1] if v == 0 else [int(v > 0)] for v in votes)))
            for new in nexts:
                chances[most, new] += chance / len(nexts)
    outcomes = defaultdict(float)
    for (most, s), chance in chances.items():
        outcomes[int(s == (most,) * 5), *s] += chance
    runs = simulate(net, Majority(0.4), replicates=100_000, seed=1, max_steps=3, record="states")
    assert_distribution(tally(runs.success.long().numpy(), *runs.states.numpy().T), outcomes)


@pytest.mark.parametrize("mean_field", [False, True])
def test_oscillators_follow_their_equation(mean_field):
    net, model = graphs.barabasi_albert(30, 2, seed=1), Kuramoto(3, 0.7, mean_field, step=0.05)
    runs = simulate(
        net, model, replicates=1, first_replicate=4, seed=9, max_time=2, record="states"
    )
    uniform = rng.draws(9, rng.Purpose.START, stream=4, index=np.arange(60)) / 2.0**64
    omega, matrix = 0.7 * stats.norm.ppf(uniform[30:]), net.adjacency.to_dense().double().numpy()
    matrix = np.full((30, 30), 1 / 30) if mean_field else matrix / matrix.sum(1).mean()
    phases = integrate.solve_ivp(
        lambda _, x: omega + 3 * (matrix * np.sin(x - x[:, None])).sum(1),
        (0, 2),
        2 * np.pi * uniform[:30],
        t_eval=runs.times,
        rtol=1e-10,
        atol=1e-10,
    ).y
    order = np.abs(np.exp(1j * phases).mean(0))
    assert np.allclose(runs.mean_curves["order"], order, atol=1e-4)
    assert np.allclose(np.exp(1j * runs.states.numpy()[0]), np.exp(1j * phases[:, -1]), atol=1e-3)
    assert runs.order[0] == pytest.approx(order[20:].mean(), abs=1e-4)


def test_the_mean_field_locks_as_theory_says():
    def gap(r):
        x = (4 * r) ** 2 / 4
        return 4 * math.sqrt(math.pi / 8) * (special.i0e(x) + special.i1e(x)) - 1

    net = gpusw.Network.from_edges([], num_nodes=2000)
    runs = simulate(net, Kuramoto(4, mean_field=True), replicates=8, seed=1, max_time=16)
    assert_close(runs.mean(), optimize.brentq(gap, 0.1, 1))


def test_gkl_scores_what_is_published():
    assert_close(simulate(path_graph(149), GKL(), replicates=10_000, seed=1).mean(), 0.816)


@pytest.mark.parametrize(
    ("recipe", "model", "options", "plain", "error"),
    [
        ("n=149,k=12,p=0.1", Majority(), {"replicates": 1000}, 0.04, 0.01),
        ("n=149,k=12,p=0.5", Majority(), {"replicates": 2000}, 0.88, 0.005),
        ("n=149,k=12,p=1", Majority(), {"replicates": 2000}, 0.90, 0.005),
        ("n=149,k=6,p=1", Majority(), {"replicates": 2000}, 0.69, 0.005),
        ("n=1000,k=10,p=0.01", Dilemma(0.4), {"replicates": 10, "sources": range(20)}, 1, 0),
        ("n=1000,k=10,p=0.1", Dilemma(0.4), {"replicates": 10, "sources": range(20)}, 0.05, 0.005),
        ("n=1000,k=10,p=1", Dilemma(0.4), {"replicates": 10, "sources": range(20)}, 0, 0),
        ("n=1000,k=10,p=0", Kuramoto(4), {"replicates": 10, "max_time": 20}, 0.1, 0.01),
        ("n=1000,k=10,p=1", Kuramoto(4), {"replicates": 10, "max_time": 20}, 0.94, 0.003),
    ],
    ids=str,
)
def test_the_plain_runs(recipe, model, options, plain, error):
    each = max(options["replicates"] // 10, 1)
    recipe = graphs.recipe(f"watts-strogatz:{recipe}")
    assert_close(
        simulate(recipe, model, seed=1, replicates_per_network=each, **options).mean(), plain, error
    )


def assert_equal(a, b, rows=slice(None)):
    for name in (*a.fields, "states"):
        exact = {} if "order" in a.fields else {"rtol": 0, "atol": 0}
        torch.testing.assert_close(getattr(a, name)[rows], getattr(b, name), **exact)


@every_model
def test_a_replicate_depends_only_on_the_seed_and_its_number(model, options):
    options = options | {"seed": 2**63 + 5, "record": "states"}
    runs = simulate(RING, model, replicates=40, replicates_per_network=15, **options)
    split = simulate(
        RING, model, replicates=40, replicates_per_network=15, batch_size=7, threads=2, **options
    )
    assert_equal(runs, split)
    torch.testing.assert_close(runs.curves, split.curves)
    torch.testing.assert_close(
        runs.mean_curves, {k: v.double().mean(0) for k, v in split.curves.items()}
    )
    net = RING.build(seed=options["seed"], index=1)
    assert_equal(
        runs, simulate(net, model, replicates=9, first_replicate=20, **options), slice(20, 29)
    )
    assert len(runs.states.unique(dim=0)) > 1


@every_model
def test_no_tensor_is_made_on_the_default_device(model, options):
    options = options | {"seed": 1, "record": "states", "replicates": 9, "device": "cpu"}
    with torch.device("meta"):
        runs = simulate(RING, model, **options)
    assert_equal(runs, simulate(RING, model, **options))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@every_model
def test_a_gpu_gives_the_same(model, options):
    options = options | {"seed": 1, "record": "states", "replicates": 100}
    assert_equal(*(simulate(RING, model, device=device, **options) for device in ("cpu", "cuda")))


@every_model
def test_files_commands_and_scans_give_the_same(model, options, tmp_path):
    runs = simulate(RING, model, replicates=20, seed=1, record="states", **options)
    settings = describe_system(model)
    name = {"EvolvingDilemma": "evolving-dilemma"}.get(name := settings.pop("name"), name.lower())
    settings = {key: value for key, value in settings.items() if value is not False}
    settings |= {key: value for key, value in options.items() if key != "sources"}
    picks = (
        {"sources": f"random:{rule_of(options['sources']).count(31)}"}
        if "sources" in options
        else {}
    )
    flags = " ".join(f"--{k.replace('_', '-')} {v}" for k, v in (settings | picks).items())
    command = f"dynamics {RING} --model {name} {flags} --replicates 20 --seed 1 --record states"
    report = json.loads(invoke(f"{command} --json --out {tmp_path}/runs.parquet").stdout)
    assert report[runs.fields[0]] == runs.mean()._asdict()
    assert runs.fields[0].replace("_", " ") in invoke(command).stdout
    assert_equal(runs, again := dynamics.load(tmp_path / "runs.parquet"))
    torch.testing.assert_close((runs.curves, runs.mean_curves), (again.curves, again.mean_curves))
    assert again.difference(runs) == (0, 0) and len(again.to_pandas()) == 20
    with pytest.raises(GpuswError, match=r"use gpusw\.dynamics\.load"):
        gpusw.load_results(tmp_path / "runs.parquet")

    spec = {"seed": 1, "replicates": 20, "network": str(RING), "model": {"name": name} | settings}
    (row,) = scan.run(spec | picks, tmp_path / "scan", replicates_per_task=8).table.to_pylist()
    assert (row[runs.fields[0]], row[f"{runs.fields[0]}_stderr"]) == pytest.approx(runs.mean())


def test_a_file_of_format_1_opens_and_replays():
    stored = dynamics.load(ROOT / "tests" / "data" / "dynamics-v1.parquet")
    assert_equal(stored, simulate(RING, Majority(), replicates=20, seed=1, record="states"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--model treshold", "did you mean 'threshold'"),
        ("--model threshold --sources 1", "a count or a share"),
        ("--model threshold --count 2", "needs the first adopters; set --sources"),
        ("--model dilemma --sources 1", "needs --h"),
        ("--model majority --coupling 1", "has no --coupling"),
        ("--model majority --max-time 1", "set --max-steps"),
        ("--model kuramoto --coupling 1 --sources 1", "has no sources"),
        ("--model kuramoto --coupling nan", "coupling must be"),
    ],
)
def test_bad_input(arguments, message):
    assert message in invoke(f"dynamics {RING} {arguments}", status=2).stderr


def test_a_scan_refuses_what_a_model_lacks():
    spec = {"network": str(RING), "model": "majority"}
    with pytest.raises(GpuswError, match="has no peak; set measure to some of success"):
        scan.plan(spec | {"measure": "peak"})
    with pytest.raises(GpuswError, match="takes no immune"):
        scan.plan(spec | {"immune": "random:2"})
