"""Metrics and far edges against igraph, brute force and known values."""

import csv
import json
import math

import card
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import assert_close, invoke, networks, path_graph, star

import gpusw
from gpusw import GpuswError, GpuswWarning, Network, convert, faredge, graphs, metrics
from gpusw._measure import indices, paths

pytest.importorskip("igraph")
PAW = Network.from_edges([(0, 1), (0, 2), (1, 2), (2, 3)])
generated = st.builds(
    lambda text, seed: graphs.recipe(text).build(seed=seed),
    st.sampled_from(
        [
            "watts-strogatz:n=600,k=4,p=0.02",
            "watts-strogatz:n=2600,k=10,p=0.01",
            "erdos-renyi:n=530,lam=1.5",
            "barabasi-albert:n=200,m=3",
            "small-world:n=144,d=2,lam=0.1,dim=2",
        ]
    ),
    st.integers(0, 9),
)


def same(ours, theirs):
    return np.allclose(ours, theirs, rtol=1e-12, atol=0, equal_nan=True)


def assert_equals_igraph(net, **hardware):
    peer, options = convert.to_igraph(net), {"disconnected": "pairs", **hardware}
    counts = [count for *_, count in peer.path_length_hist(net.directed).bins()]
    assert metrics.distance_histogram(net, **options).tolist() == [0, *counts]
    sources = [net.num_nodes - 1, 0]
    expected = [np.nan_to_num(peer.distances(source)[0], posinf=-1).tolist() for source in sources]
    assert metrics.distances(net, sources, **hardware).tolist() == expected
    local = peer.as_undirected().transitivity_local_undirected()
    assert same(metrics.local_clustering(net, low_degree="skip", **hardware), local)
    return peer


@given(networks(20) | networks(20, directed=True) | generated)
def test_metrics_equal_igraphs(net):
    peer, figures = assert_equals_igraph(net), metrics.summary(net, disconnected="pairs")
    assert same(figures["mean_distance"], peer.average_path_length())
    assert figures["diameter"] == peer.diameter()
    assert same(figures["density"], peer.density())
    assert metrics.degrees(net).tolist() == peer.degree()
    assert metrics.components(net).tolist() == peer.connected_components("weak").membership
    peer = peer.as_undirected()
    assert same(figures["transitivity"], peer.transitivity_undirected("zero"))
    assert same(figures["clustering"], peer.transitivity_avglocal_undirected("zero"))


@given(networks(20) | networks(20, directed=True))
def test_the_torch_engine_equals_igraph(net):
    assert_equals_igraph(net, engine="torch")


@pytest.mark.slow
def test_the_triton_engine_equals_igraph():
    """On the GPU if there is one. Two hubs, isolated nodes, and several programs."""
    if not (card.AVAILABLE or torch.cuda.is_available()):
        pytest.skip("it needs Triton, and gcc or a GPU")
    edges = [(hub, leaf) for hub in (0, 1) for leaf in range(hub + 1, 34 - 9 * hub)]
    assert_equals_igraph(
        Network.from_edges([*edges, (2, 3), (3, 34)], num_nodes=37), engine="triton"
    )


def test_known_values():
    ring = graphs.watts_strogatz(10, 6, 0)
    assert same(
        [ring.num_edges, metrics.clustering(ring), metrics.mean_distance(ring)], [30, 0.6, 4 / 3]
    )
    ring = graphs.ring_lattice(1000, 10)
    assert same(metrics.clustering(ring), 3 * 8 / (4 * 9))
    assert round(metrics.mean_distance(ring), 2) == 50.45
    conventions = [metrics.clustering(PAW, low_degree=rule) for rule in ("zero", "skip", "density")]
    assert same(conventions, [7 / 12, 7 / 9, 3 / 4])
    assert same([metrics.transitivity(PAW), metrics.normalised_clustering(PAW)], [0.6, 7 / 8])
    assert metrics.distance_percentiles(path_graph(5), [0, 40, 41, 90, 100]).tolist() == [
        1,
        1,
        2,
        3,
        4,
    ]
    assert math.isnan(metrics.summary(Network.from_edges([]))["mean_distance"])


@pytest.mark.parametrize("engine", ["numba", "torch"])
def test_a_hub_of_70000(engine):
    hub = metrics.local_clustering(star(70_000, [(1, 2)]), engine=engine)[0]
    assert float(hub) == pytest.approx(4.0817e-10, rel=1e-4)


@pytest.mark.parametrize(
    ("shortcuts", "expected"),
    [
        ([], (50, 25.5, 50)),
        ([(50, 67)], (34, 22.2453, 50)),
        ([(42, 70), (66, 93)], (11, 16.4424, 37)),
    ],
)
def test_ring_of_101(shortcuts, expected):
    net = graphs.add_edges(graphs.lattice(101, 1), shortcuts)
    mean = round(metrics.mean_distance(net), 4)
    assert (metrics.distances(net, [40])[0, 90], mean, metrics.diameter(net)) == expected


def test_disconnected_networks():
    net = Network.from_edges([(0, 1), (1, 2), (3, 4)])
    with pytest.warns(GpuswWarning, match="disconnected"):
        assert metrics.mean_distance(net) == 1.25
    assert metrics.mean_distance(net, disconnected="largest") == 4 / 3
    with pytest.raises(GpuswError, match="disconnected"):
        metrics.diameter(net, disconnected="error")


def test_sampled_estimates_have_honest_errors():
    net = graphs.erdos_renyi(400, 2, seed=1)
    for exact, estimate in (
        (
            metrics.mean_distance(net, disconnected="pairs"),
            lambda **options: metrics.sampled_mean_distance(net, disconnected="pairs", **options),
        ),
        (faredge.fraction(net, 7), lambda **options: faredge.sampled_fraction(net, 7, **options)),
    ):
        means, errors = np.array([estimate(samples=200, seed=seed) for seed in range(300)]).T
        assert_close((exact, 0), means)
        assert_close((np.mean(errors**2), 0), (means - exact) ** 2)
        assert estimate(samples=10**6) == (exact, 0)


@pytest.mark.parametrize("null", ["erdos-renyi", "degrees"])
def test_sigma_and_omega(null):
    lattice, world, random = (
        metrics.small_world(graphs.watts_strogatz(500, 10, p, seed=1), null=null, seed=1)
        for p in (0, 0.1, 1)
    )
    assert (lattice.lattice_distance, lattice.lattice_clustering) == lattice[:2]
    assert lattice.omega < -0.8 < -0.3 < world.omega < 0.3 < 0.8 < random.omega
    assert world.sigma > 10 > 1.5 > random.sigma
    assert same(
        world.sigma,
        world.clustering / world.random_clustering / (world.mean_distance / world.random_distance),
    )
    assert world.random_clustering == pytest.approx(10 / 499, rel=0.25)


@given(networks(9, least=2))
def test_the_lattice_reference_has_as_many_edges(net):
    for edges in (net.num_edges, math.comb(net.num_nodes, 2) - net.num_edges):
        assert indices._ring_like(net.num_nodes, edges).num_edges == edges


@given(networks(9), st.sampled_from([3, 1 << 22]))
def test_far_edges_equal_path_enumeration(net, budget):
    nx, graph = pytest.importorskip("networkx"), convert.to_networkx(net)
    lengths = [
        {len(p) - 1 for p in nx.all_simple_paths(graph, u, v, 5)} for u, v in net.edges.tolist()
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paths, "_BUDGET", budget)
        for order in (1, 2, 3, 4):
            assert faredge.far_edges(net, order).tolist() == [
                order + 1 not in each for each in lengths
            ]
        least = [min({1, 2, 3, 4} - {length - 1 for length in each}, default=0) for each in lengths]
        assert faredge.minimal_order(net).tolist() == least


def test_far_edges_of_trees_and_small_worlds():
    assert faredge.far_edges(star(70_000), faredge.MAX_ORDER).all()
    assert faredge.fraction(graphs.watts_strogatz(1000, 20, 0.05, seed=1)) == pytest.approx(
        0.05, abs=0.01
    )
    assert faredge.fraction(graphs.watts_strogatz(1000, 20, 1, seed=1)) == pytest.approx(
        0.69, abs=0.02
    )
    with pytest.raises(GpuswError, match="order must be at most 8"):
        faredge.far_edges(PAW, 9)


def test_the_commands_equal_the_library(tmp_path):
    recipe, file = "watts-strogatz:n=80,k=4,p=0.2", tmp_path / "net.gpusw"
    invoke(f"generate {recipe} --seed 4 --out {file}")
    net = graphs.recipe(recipe).build(seed=4)
    assert torch.equal(gpusw.read_network(file).long_edges, net.long_edges)
    report = json.loads(invoke(f"metrics {recipe} --seed 4 --small-world --json").stdout)
    assert report == metrics.summary(net) | metrics.small_world(net, seed=4)._asdict() | {
        "hash": net.hash
    }
    assert "mean distance stderr" in invoke(f"metrics {file} --samples 9").stdout
    report = json.loads(invoke(f"far-edges {file} --order 2 --json").stdout)
    assert report["fraction"] == faredge.fraction(net, 2)
    invoke(f"generate {file} --rewire 5 --seed 1 --out {tmp_path}/r.graphml.gz")
    assert gpusw.read_network(tmp_path / "r.graphml.gz") == graphs.rewired(net, 5, seed=1)


def test_the_report_keeps_formulas_as_text(tmp_path):
    out = tmp_path / "far.csv"
    result = invoke(f"far-edges - --max-order 2 --out {out}", input="from,to\n=1+1,@x\n@x,-2+3\n")
    assert ["minimal", "order", "1", "2"] in [line.split() for line in result.stdout.splitlines()]
    assert list(csv.reader(out.read_text().splitlines()))[1:] == [
        ["'-2+3", "'@x", "1", "1"],
        ["'=1+1", "'@x", "1", "1"],
    ]


@pytest.mark.parametrize(
    ("arguments", "warned"),
    [
        ("metrics ring-lattice:n=300000,k=4", True),
        ("metrics ring-lattice:n=300000,k=4 --samples 1000", False),
        ("metrics erdos-renyi:n=30000,lam=10", False),
        ("far-edges lattice:n=90000,d=1,dim=2 --order 2", False),
        ("far-edges - --order 7", True),
    ],
)
def test_long_computations_are_announced_first(monkeypatch, arguments, warned):
    def stop(*_, **__):
        raise GpuswError("started")

    monkeypatch.setattr(metrics, "summary_and_histogram", stop)
    monkeypatch.setattr(faredge, "far_edges", stop)
    bipartite = "".join(f"{u} {v}\n" for u in range(30) for v in range(30, 60))
    lines = invoke(arguments, status=2, input=bipartite).stderr.splitlines()
    assert lines[-1] == "error: started"
    assert any("--samples" in line for line in lines) == warned
