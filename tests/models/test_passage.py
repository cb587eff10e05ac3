"""`method="passage"` has the stepped law."""

import json
from collections import Counter

import numpy as np
import pytest
import torch
from chains import outcome_chances
from scipy import stats
from support import assert_close, assert_distribution, assert_same, invoke, star, tally, variations

import gpusw
from gpusw import GpuswError, Network, estimate, graphs, pick, rng, scan, sir

PAW = Network.from_edges([(0, 1), (1, 2), (2, 0), (2, 3)])
ARCS = Network.from_edges([(0, 1), (1, 2), (2, 0), (2, 3), (3, 2), (0, 3)], directed=True)
RECIPE = "watts-strogatz:n=60,k=4,p=0.2"


def passage(net, model, **options):
    return sir.simulate(net, model, method="passage", seed=1, **options)


@pytest.mark.parametrize("net", [PAW, ARCS], ids=["undirected", "directed"])
@pytest.mark.parametrize(
    ("model", "max_steps"),
    [
        (sir.SIR(0.55), None),
        (sir.SIR(0.3, 0.4), None),
        (sir.SIR(0.3, 0.4), 3),
        (sir.SI(0.6), None),
        (sir.SI(0.3), 4),
        (sir.SEIR(0.4, 0.6, onset=0.7), None),
        (sir.SEIR(0.7, 0, onset=0.6), 5),
    ],
    ids=str,
)
def test_outcomes_fit_the_exact_chain(net, model, max_steps):
    options = {"replicates": 10**6, "sources": [0], "max_steps": max_steps}
    runs = passage(net, model, **options)
    observed = tally(runs.final_size, runs.duration, runs.peak, runs.finished)
    assert_distribution(observed, outcome_chances(net, model, [0], max_steps=max_steps))
    assert_same(passage(net, model, record="size", **options), runs)


def test_the_stream_is_as_documented():
    """On one edge, by `rng.draws` and the library's logarithm."""
    r = np.arange(5, 2005, dtype=np.uint64)

    def part(purpose, sharing, item):
        bits = np.uint64(64 // sharing)
        drawn = rng.draws(1, rng.Purpose(purpose), stream=r // sharing, index=item)
        return drawn >> r % sharing * bits & (1 << bits) - 1

    def wait(number, chance):
        return np.floor(np.log1p(-(number + 0.5) / 2**32) / np.log1p(-chance))

    first_success = wait(part(15, 4, 0) << 16 | part(16, 4, 0), 0.125) + 1
    infects = first_success <= wait(part(18, 2, 0), 0.25) + 1
    ends = first_success + wait(part(17, 2, 1), 0.5) + wait(part(18, 2, 1), 0.25) + 2
    model = sir.SEIR(0.125, 0.25, onset=0.5)
    runs = passage(
        star(1), model, first_replicate=5, replicates=2000, sources=[0], record="history"
    )
    assert np.array_equal(runs.infection_time[:, 1], np.where(infects, first_success, -1))
    assert np.array_equal(runs.duration, np.maximum(wait(part(18, 2, 0), 0.25) + 1, ends * infects))


def test_the_leaves_of_a_star_share_its_period():
    runs = passage(star(2), sir.SIR(0.5, 0.5), replicates=10**6, sources=[0], record="size")
    assert_distribution(tally(runs.final_size), {1: 3 / 21, 2: 8 / 21, 3: 10 / 21})


def assert_same_law(ours, theirs):
    common = [key for key, count in (Counter(ours) + Counter(theirs)).items() if count >= 20]
    table = np.array([[each.get(key, 0) for key in common] for each in (ours, theirs)])
    rare = [sum(each.values()) for each in (ours, theirs)] - table.sum(1)
    table = np.c_[table, rare] if rare.sum() >= 20 else table
    assert stats.chi2_contingency(table).pvalue > 1e-4


@pytest.mark.parametrize(
    "name", ["per edge", "per direction", "SI per direction", "per node", "period", "SEIR period"]
)
def test_variations_and_histories_agree_in_law_with_steps(name):
    net = Network.from_edges([(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (3, 4), (0, 4)])
    model, options = variations(net)[name][0], {"replicates": 100_000, "record": "history"}
    ours, theirs = passage(net, model, **options), sir.simulate(net, model, seed=2, **options)
    for columns in (
        lambda runs: (runs.final_size, runs.duration, runs.peak),
        lambda runs: (runs.infection_time[:, 3], *runs.infector.T),
    ):
        assert_same_law(tally(*columns(ours)), tally(*columns(theirs)))


def test_tiny_chances_give_sizes_at_once():
    runs = passage(star(1), sir.SIR(1e-8, 3e-8), replicates=100_000, record="size")
    assert_close(runs.mean(), 1.25)
    assert runs.finished.all()
    with pytest.raises(GpuswError, match=r"steps.*set max_steps"):
        passage(star(1), sir.SIR(3e-10, 3e-10), replicates=100)


def test_no_size_falls_as_infect_rises_or_recovery_slows():
    net = graphs.recipe(RECIPE)
    low, *higher = (
        passage(net, sir.SIR(*chances)).final_size
        for chances in ((0.2, 0.4), (0.21, 0.4), (0.2, 0.39))
    )
    assert all((low <= high).all() and (low < high).any() for high in higher)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (sir.SIS(0.5), {"max_steps": 3}, "SIS infects nodes again"),
        (sir.SIRS(0.5, wane=0.1), {"max_steps": 3}, "SIRS infects nodes again"),
        (sir.ContinuousSIS(1), {"max_time": 3}, "ContinuousSIS infects nodes again"),
        (sir.SIR(sir.schedule([0.5, 0.1])), {}, "has a schedule"),
        (sir.SIR(0.5), {"campaign": sir.Campaign(pick.random())}, "has a campaign"),
        (sir.SIR(0.5), {"method": "pasage"}, "'passage'"),
        (sir.ContinuousSIR(1), {"method": "steps"}, "runs by passage, not by steps"),
    ],
)
def test_what_it_cannot_serve_says_why(model, options, message):
    with pytest.raises(GpuswError, match=message):
        sir.simulate(PAW, model, **{"method": "passage"} | options)


def test_the_method_is_recorded_and_stored(tmp_path):
    passage(PAW, sir.SIR(0.3, 0.4)).save(tmp_path / "runs.parquet")
    assert gpusw.load_results(tmp_path / "runs.parquet").provenance["method"] == "passage"
    assert sir.simulate(PAW, sir.SIR(0.3, 0.4)).provenance["method"] == "steps"


def test_commands_and_scans_equal_the_library(tmp_path):
    net, model = graphs.recipe(RECIPE), sir.SIR(0.2, 0.3)
    mean = passage(net, model).mean().mean
    common = f"{RECIPE} --recover 0.3 --method passage --seed 1 --json"
    report = json.loads(invoke(f"simulate {common} --infect 0.2").stdout)
    assert (report["method"], report["final_size"]["mean"]) == ("passage", mean)
    report = json.loads(invoke(f"compare {common} --infect 0.2 --immune degree:3").stdout)
    assert report["strategies"]["none"]["mean"] == mean
    half = estimate.r_half(net, recover=0.3, replicates=1000, seed=1, method="passage").value
    assert json.loads(invoke(f"threshold {common} --replicates 1000").stdout)["value"] == half

    chances = {"infect": 0.2, "recover": 0.3}
    spec = {"seed": 1, "network": RECIPE, "model": chances, "measure": ["final_size", "r_half"]}
    scan.run(spec, tmp_path)
    found = scan.run(spec | {"model": chances | {"method": ["steps", "passage"]}}, tmp_path)
    table = found.to_pandas()
    assert table["final_size"].tolist() == [sir.simulate(net, model, seed=1).mean().mean, mean]
    assert (table["r_half"][1], found.computed) == (half, 1)
    dosed = {"campaign": {"pick": "random", "doses_per_step": 1}}
    with pytest.raises(GpuswError, match="has a campaign"):
        scan.plan(spec | dosed | {"model": chances | {"method": "passage"}}, tmp_path / "new")


def test_continuous_recovery_by_node_and_none():
    options = {"replicates": 100_000, "sources": [0], "seed": 1}
    runs = sir.simulate(star(1), sir.ContinuousSIR(1, sir.per_node([3, 0])), **options)
    assert_close(runs.mean(), 1.25)
    assert_close(runs.mean("duration"), 1 / 3)  # The leaf never recovers, and ends nothing.
    runs = sir.simulate(star(2), sir.ContinuousSIR(2, gamma=0), **options)
    assert (runs.final_size == 3).all() and runs.finished.all() and (runs.peak == 3).all()
    assert_close(runs.mean("duration"), 1 / 4 + 1 / 2)
    assert runs.mean_curves["infectious"][-1] == 3


def test_weighted_continuous_sis_fits_its_master_equation():
    from scipy.linalg import expm

    forth, back, gamma = [0.5, 2, 0, 1], [1.5, 0.2, 1, 3], [1, 0.5, 2, 0]
    rates = np.zeros((4, 4))
    tails, heads = PAW.edges.numpy().T
    rates[tails, heads], rates[heads, tails] = forth, back
    moves = np.zeros((16, 16))
    for state in range(16):
        sick = state >> np.arange(4) & 1
        moves[state, state ^ 1 << np.arange(4)] = np.where(sick, gamma, sick @ rates)
    chances = expm((moves - np.diag(moves.sum(1))) * 1.5)[1]
    counts = [state.bit_count() for state in range(16)]
    model = sir.ContinuousSIS(sir.per_edge(forth, back), sir.per_node(gamma))
    options = {"max_time": 1.5, "times": [0, 1.5], "record": "curves", "sources": [0], "seed": 1}
    runs = sir.simulate(PAW, model, replicates=20_000, **options)
    observed = tally(runs.curves["infectious"][:, -1])
    assert_distribution(observed, dict(enumerate(np.bincount(counts, chances))))
    none = sir.simulate(PAW, sir.ContinuousSIS(50, 0), replicates=9, **options)
    assert torch.equal(none.peak, torch.full((9,), 4))
