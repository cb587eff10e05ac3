"""Continuous time against exact chains, integrals and EoN."""

import hashlib
import itertools
from collections import defaultdict

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from support import assert_close, assert_distribution, assert_same, networks, path_graph, tally

import gpusw
from gpusw import Network, convert, graphs, pick, sir, theory

PAW = Network.from_edges([(0, 1), (0, 2), (1, 2), (2, 3)])
RATES = np.array([[1.5, 0.1], [0.4, 2], [0, 0.7], [1, 0.3]])
PERIODS = {
    sir.exponential(2): stats.expon(scale=2),
    sir.gamma(2, 0.5): stats.gamma(0.5, scale=4),
    sir.weibull(2, 1.5): stats.weibull_min(1.5, scale=2 / stats.weibull_min(1.5).mean()),
    sir.lognormal(2, 0.8): stats.lognorm(0.8, scale=2 * np.exp(-0.32)),
}


def exact(rates, gamma, time, after="R", onset=None):
    """{counts of S and I: chance} on PAW from node 0, by the matrix exponential."""
    states = {state: i for i, state in enumerate(itertools.product("SEIR", repeat=4))}
    generator = np.zeros((len(states), len(states)))
    for state, i in states.items():
        moves = [(v, after, gamma) for v in range(4) if state[v] == "I"]
        moves += [(v, "I", onset or 0) for v in range(4) if state[v] == "E"]
        for ends, pair in zip(PAW.edges.tolist(), rates, strict=True):
            for (u, v), rate in zip((ends, ends[::-1]), pair, strict=True):
                moves += [(v, "E" if onset else "I", rate)] * (state[u] + state[v] == "IS")
        for v, letter, rate in moves:
            generator[i, states[(*state[:v], letter, *state[v + 1 :])]] += rate
            generator[i, i] -= rate
    chances = defaultdict(float)
    for state, chance in zip(
        states, linalg.expm(generator * time)[states[tuple("ISSS")]], strict=True
    ):
        chances[state.count("S"), state.count("I")] += max(chance, 0)
    return chances


@pytest.mark.parametrize(
    ("model", "chain"),
    [
        (sir.ContinuousSIR(0.8, 0.6), {"rates": np.full((4, 2), 0.8)}),
        (sir.ContinuousSIR(sir.per_edge(*RATES.T), 0.6), {"rates": RATES}),
        (
            sir.ContinuousSIR(0.8, 0.6, latent=sir.exponential(0.5)),
            {"rates": np.full((4, 2), 0.8), "onset": 2},
        ),
        (sir.ContinuousSIS(0.8, 0.6), {"rates": np.full((4, 2), 0.8), "after": "S"}),
    ],
    ids=["SIR", "rates", "SEIR", "SIS"],
)
def test_states_follow_the_exact_chain(model, chain):
    options = {"sources": [0], "times": [0, 1.2, 5], "max_time": 5, "record": "curves"}
    runs = sir.simulate(PAW, model, replicates=60_000, seed=1, **options)
    for point, time in ((1, 1.2), (2, 5)):
        seen = tally(runs.curves["susceptible"][:, point], runs.curves["infectious"][:, point])
        assert_distribution(seen, exact(gamma=0.6, time=time, **chain))
    sick = runs.curves["infectious"][:, -1] + runs.curves.get("exposed", torch.zeros(1, 1))[:, -1]
    assert torch.equal(runs.finished, sick == 0)


@pytest.mark.parametrize("period", [*PERIODS, sir.fixed(2)], ids=str)
def test_periods(period):
    model, options = sir.ContinuousSIR(0.5, period=period), {"replicates": 100_000, "seed": 1}
    alone = sir.simulate(path_graph(1), model, times=[0], **options).duration
    if period in PERIODS:
        assert stats.kstest(alone, PERIODS[period].cdf).pvalue > 1e-4
        assert theory.transmissibility(model) == pytest.approx(
            1 - PERIODS[period].expect(lambda t: np.exp(-t / 2))
        )
    else:
        assert alone.unique().tolist() == [2]
    pair = sir.simulate(path_graph(2), model, record="size", **options)
    assert_close(pair.mean(), 1 + theory.transmissibility(model))


def test_the_tables_and_times_of_stream_1_never_change():
    tables = b"".join(period.table.tobytes() for period in PERIODS if period.kind != "weibull")
    times = [
        sir.simulate(PAW, m(2), replicates=50, seed=1, max_time=3).duration
        for m in (sir.ContinuousSIR, sir.ContinuousSIS)
    ]
    digests = [
        hashlib.sha256(data).hexdigest()[:12]
        for data in (tables, torch.cat(times).numpy().tobytes())
    ]
    assert digests == ["5f84954b3032", "40359744d9ca"]


@given(
    net=networks(14) | networks(14, directed=True),
    latent=st.sampled_from([None, sir.fixed(0.3), sir.gamma(1, 3)]),
    beta=st.sampled_from([0, 0.7, 40]),
    replicates=st.integers(1, 40),
    seed=st.integers(0, 2**64 - 1),
    max_time=st.sampled_from([None, 1.5]),
)
def test_engines_agree_bit_for_bit(net, latent, beta, replicates, seed, max_time):
    model = sir.ContinuousSIR(beta, latent=latent)
    options = {
        "replicates": replicates,
        "first_replicate": 2**40 + 3,
        "seed": seed,
        "max_time": max_time,
    }
    options["immune"] = pick.random(net.num_nodes // 4)
    runs = sir.simulate(net, model, record="history", batch_size=17, **options)
    assert_same(runs, sir.simulate(net, model, record="history", engine="torch", **options))
    assert_same(runs, sir.simulate(net, model, record="size", threads=3, **options))
    assert torch.equal(runs.infector >= 0, runs.infection_time > 0)
    assert (runs.curves["infectious"].amax(1) <= runs.peak).all()
    assert (runs.curves["infectious"][runs.finished, -1] == 0).all()


@pytest.mark.parametrize("kind", ["SIR", "SIS"])
def test_sizes_peaks_and_curves_agree_with_eon(kind, tmp_path):
    eon, net = pytest.importorskip("EoN"), graphs.watts_strogatz(60, 6, 0.1, seed=1)
    graph, random, times = convert.to_networkx(net), np.random.default_rng(1), [0, 0.5, 1, 2, 4]
    peer = [
        getattr(eon, f"fast_{kind}")(graph, 0.55, 1, initial_infecteds=[0], tmax=4, rng=random)
        for _ in range(1200)
    ]
    options = {"sources": [0], "times": times, "max_time": 4, "record": "curves", "seed": 1}
    runs = sir.simulate(net, getattr(sir, f"Continuous{kind}")(0.55), replicates=20_000, **options)
    assert_close(runs.mean("peak"), [run[2].max() for run in peer])
    for column, name in ((1, "susceptible"), (2, "infectious")):
        theirs = np.array(
            [run[column][np.searchsorted(run[0], times, "right") - 1] for run in peer]
        )
        for ours, sample in list(zip(runs.curves[name].numpy().T, theirs.T, strict=True))[1:]:
            assert_close((ours.mean(), stats.sem(ours)), sample)
    if kind == "SIR":
        assert_close(runs.mean(), [60 - run[1][-1] for run in peer])
    runs.save(tmp_path / "runs.parquet")
    assert_same(loaded := gpusw.load_results(tmp_path / "runs.parquet"), runs)
    assert loaded.times.tolist() == times
