"""The simulator against exact enumeration, published values and other simulators."""

from collections import defaultdict

import numpy as np
import pytest
from chains import outcome_chances
from support import (
    NETWORKS,
    assert_close,
    assert_distribution,
    every_model,
    needs_networks,
    path_graph,
    star,
    tally,
)

import gpusw
from gpusw import Network, convert, graphs, sir

MILLION = 1_000_000
CASES = {
    "paw": (Network.from_edges([(0, 1), (1, 2), (0, 2), (2, 3)]), [0], []),
    "house": (Network.from_edges([(0, 1), (1, 2), (2, 3), (3, 0), (2, 4), (3, 4)]), [0, 4], []),
    "immune": (graphs.ring_lattice(6, 4), [1], [2]),
    "arcs": (Network.from_edges([(0, 1), (1, 0), (1, 2), (2, 3), (3, 1)], directed=True), [1], []),
}


@every_model
@pytest.mark.parametrize("case", CASES)
def test_joint_outcomes_follow_the_markov_chain(case, model, max_steps):
    net, sources, immune = CASES[case]
    runs = sir.simulate(
        net, model, replicates=MILLION, seed=11, sources=sources, immune=immune, max_steps=max_steps
    )
    shape = (7, 1000, 7, 2)
    fields = runs.final_size, runs.duration, runs.peak, runs.finished
    counts = np.bincount(np.ravel_multi_index([f.long().numpy() for f in fields], shape))
    seen = {tuple(map(int, np.unravel_index(i, shape))): counts[i] for i in np.flatnonzero(counts)}
    assert_distribution(seen, outcome_chances(net, model, sources, immune, max_steps))


def test_the_chi_square_test_notices_a_small_bias():
    net = CASES["paw"][0]
    runs = sir.simulate(net, sir.SIR(0.505), replicates=MILLION, seed=1, sources=[0])
    sizes = defaultdict(float)
    for outcome, chance in outcome_chances(net, sir.SIR(0.5), [0]).items():
        sizes[outcome[0]] += chance
    with pytest.raises(AssertionError):
        assert_distribution(tally(runs.final_size), sizes)


@pytest.mark.parametrize(
    ("net", "model", "chances"),
    [
        (graphs.ring_lattice(4, 2), sir.SIR(0.5), {1: 4 / 16, 2: 4 / 16, 3: 3 / 16, 4: 5 / 16}),
        (star(2), sir.SIR(0.5, 0.5), {1: 3 / 21, 2: 8 / 21, 3: 10 / 21}),
    ],
)
def test_known_size_distributions(net, model, chances):
    runs = sir.simulate(net, model, replicates=200_000, seed=2, sources=[0], record="size")
    assert_distribution(tally(runs.final_size), chances)


@pytest.mark.parametrize(
    "model",
    [sir.SI(0.5), sir.SIR(0.5), sir.SIS(0.5, 0.3), sir.SEIR(0.5, onset=1), sir.SIRS(0.5, wane=1)],
    ids=str,
)
def test_two_neighbours_try_independently(model):
    runs = sir.simulate(
        path_graph(3), model, replicates=200_000, seed=3, sources=[0, 2], max_steps=1
    )
    assert_distribution(tally(runs.final_size), {2: 0.25, 3: 0.75})


@needs_networks
def test_power_grid_mean():
    net = gpusw.read_network(NETWORKS / "power.gml")
    assert_close(sir.simulate(net, sir.SIR(0.8), replicates=100_000, seed=1).mean(), 3174, 5)


@pytest.mark.parametrize("infect", [0.1, 0.3])
def test_mean_size_agrees_with_cynetdiff(infect):
    utils = pytest.importorskip("cynetdiff.utils")
    net = graphs.watts_strogatz(300, 10, 0.05, seed=1)
    peer, _ = utils.networkx_to_ic_model(convert.to_networkx(net), activation_prob=infect, rng=1)
    sizes = []
    for source in np.random.default_rng(1).integers(300, size=20_000).tolist():
        peer.set_seeds([source])
        peer.advance_until_completion()
        sizes.append(peer.get_num_activated_nodes())
    assert_close(sir.simulate(net, sir.SIR(infect), replicates=200_000, seed=1).mean(), sizes)


def test_size_duration_and_peak_agree_with_eon():
    eon = pytest.importorskip("EoN")
    net, random = graphs.watts_strogatz(100, 6, 0.1, seed=1), np.random.default_rng(1)
    graph = convert.to_networkx(net)
    peer = [
        eon.basic_discrete_SIR(graph, 0.35, initial_infecteds=[0], rng=random) for _ in range(3000)
    ]
    runs = sir.simulate(net, sir.SIR(0.35), replicates=200_000, seed=1, sources=[0])
    assert_close(runs.mean("final_size"), [recovered[-1] for *_, recovered in peer])
    assert_close(runs.mean("duration"), [times[-1] for times, *_ in peer])
    assert_close(runs.mean("peak"), [infectious.max() for _, _, infectious, _ in peer])
