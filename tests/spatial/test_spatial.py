"""Random spatial networks against their formula."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import assert_close

import gpusw
from gpusw import GpuswError, Network, graphs, metrics, pick, sir, spatial
from gpusw.spatial import candidates, kernels, links

# Each kernel, and its formula written out again.
KERNELS = {
    "disc": (spatial.disc(0.2), lambda d, dim: 1.0 * (d < 0.2)),
    "gaussian": (spatial.gaussian(0.1), lambda d, dim: np.exp(-(d**2) / 0.02)),
    "exponential": (spatial.exponential(0.3), lambda d, dim: np.exp(-d / 0.3)),
    "power law": (spatial.power_law(0.05, 2.5), lambda d, dim: 1 / (0.05**2.5 + d**2.5)),
    "small world": (
        spatial.small_world(0.2, 0.03),
        lambda d, dim: np.where(d < 0.2, 1.03 - 0.03 / (0.2, 0.01 * math.pi)[dim - 1], 0.03),
    ),
    "ring": (
        spatial.custom(lambda d: (d > 0.31) & (d < 0.52)),
        lambda d, dim: 1.0 * ((d > 0.31) & (d < 0.52)),
    ),
}


def integral(formula, dim, side):
    axis = (np.arange(2000) + 0.5) / 2000 * side / 2
    return formula(axis if dim == 1 else np.hypot(axis, axis[:, None]), dim).mean() * side**dim


def pair_distances(points, side, torus):
    gaps = np.abs(points[:, None] - points)
    return np.linalg.norm(np.minimum(gaps, side - gaps) if torus else gaps, axis=-1)


def assert_binomial(counts, trials, chances):
    """Each count, their sum and their spread are as the chances say."""
    lower, upper = (
        stats.binom.cdf(counts, trials, chances),
        stats.binom.sf(counts - 1, trials, chances),
    )
    assert np.minimum(lower, upper).min() > 1e-4 / len(counts)
    variance = trials * chances * (1 - chances)
    assert abs((counts - trials * chances).sum()) < 4 * variance.sum() ** 0.5
    common = variance > 5
    statistic = ((counts - trials * chances)[common] ** 2 / variance[common]).sum()
    assert 1e-4 < stats.chi2.sf(statistic, common.sum()) < 1 - 1e-4


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(("dim", "torus"), [(1, True), (1, False), (2, True), (2, False)])
def test_each_pair_is_linked_as_the_formula_says(name, dim, torus, monkeypatch):
    monkeypatch.setattr(links, "_BATCH", 500)  # So that the search is also left and taken up.
    (kernel, formula), random, n, side = KERNELS[name], np.random.default_rng(1), 90, 2.0
    points, kappa = random.random((n, dim)), random.choice([0, 3, 3.9, 3.9, 20], n)
    counts, profile = np.zeros((n, n), int), kernels.profile_of(kernel)
    for key in random.integers(2**63, size=300, dtype=np.uint64):
        tail, head, _ = links.link(points, kappa, 5.0, profile, side, torus, key)
        np.add.at(counts, (np.minimum(tail, head), np.maximum(tail, head)), 1)
    f = formula(pair_distances(points * side, side, torus), dim) / integral(formula, dim, side)
    chances = np.minimum(np.outer(kappa, kappa) * f / (n / side**dim * 5), 1)
    assert not counts.diagonal().any()
    assert_binomial(counts[np.triu_indices(n, 1)], 300, chances[np.triu_indices(n, 1)])


@given(st.integers(1, 300), st.floats(0.01, 0.8), st.integers(1, 2), st.booleans())
def test_with_certain_edges_it_is_the_geometric_graph(n, radius, dim, torus):
    net = spatial.network(n, 1e4, spatial.disc(radius), dim=dim, torus=torus, seed=n)
    near = np.triu(pair_distances(net.positions.numpy(), 1, torus) < radius, 1)
    assert net.edges.tolist() == np.argwhere(near).tolist()


def test_our_logarithm():
    for x in (2.0**-53, 1e-5, 0.3, 0.7071, 0.7072, 0.99, 1 - 2.0**-53):
        assert candidates._log(x) == pytest.approx(math.log(x), rel=1e-15)


@pytest.mark.parametrize("kernel", [spatial.disc(0.05), spatial.power_law(0.03, 2.2)], ids=str)
def test_degrees_are_poisson_around_kappa(kernel):
    net = spatial.network(40_000, {3: 1, 15: 1}, kernel, seed=1)
    kappa, degrees = spatial.expected_degrees(40_000, [3, 15], seed=1).numpy(), metrics.degrees(net)
    assert abs((kappa == 3).mean() - 0.5) < 4 * 0.5 / 200
    for axis in net.positions.T:
        assert stats.kstest(axis[kappa == 3], "uniform").pvalue > 1e-4
    for value in (3, 15):
        # The mean of all the drawn kappas scales every degree.
        own, mean = degrees[kappa == value].numpy(), value * kappa.mean() / 9
        cuts = stats.poisson.ppf(np.linspace(0.05, 0.95, 7), mean)
        seen = np.bincount(np.searchsorted(cuts := np.unique(cuts), own))
        chances = np.diff([0, *stats.poisson.cdf(cuts, mean), 1])
        assert stats.chisquare(seen, chances * len(own)).pvalue > 1e-4


@pytest.mark.parametrize(
    "law", [stats.gamma(2, scale=4), stats.poisson(8), stats.pareto(3, scale=5)]
)
def test_any_distribution_of_kappa(law):
    net = spatial.network(20_000, law, spatial.gaussian(0.1), seed=2)
    kappa = spatial.expected_degrees(20_000, law, seed=2).numpy()
    assert_close((kappa.mean(), stats.sem(kappa)), law.mean())
    expected = kappa * kappa.mean() / law.mean()
    degrees, linked = metrics.degrees(net).numpy(), kappa > 0
    assert not degrees[~linked].any()
    assert_close((1, 0), (degrees - expected)[linked] ** 2 / expected[linked])


def test_clustering_falls_as_one_over_the_density():
    for n in (4000, 16_000, 64_000):
        nets = [spatial.network(n, 12, spatial.disc(0.05), seed=seed) for seed in range(4)]
        # Two points of a disc are within its radius of each other with this chance.
        expected = (1 - 3 * 3**0.5 / (4 * math.pi)) * 12 / (n * math.pi * 0.05**2)
        triangles = 4 * expected * n * 12**2 / 6
        measured = np.mean([metrics.transitivity(net) for net in nets])
        assert_close((measured / expected, 2 / triangles**0.5), 1)


def test_the_small_world_kernel():
    area = math.pi * 0.02**2
    for eps in (0, area / 10, area):
        net = spatial.network(30_000, 10, spatial.small_world(0.02, eps), seed=1)
        share, long = eps * (1 - area) / area, net.long_edges.numpy()
        assert_close((long.mean(), (share * (1 - share) / len(long)) ** 0.5), share)
        assert (long == (spatial.edge_lengths(net).numpy() >= 0.02)).all()
    # Distance plays no part now, so an edge is as long as two random points are apart.
    apart = (2**0.5 + math.asinh(1)) / 6
    assert_close((spatial.closeness(net), 0.21 / net.num_edges**0.5), 1 - apart / 0.5**0.5)


def test_millers_power_law_is_normalised():
    def formula(d):
        return 1 / (96 * d**5 + 0.01)

    total = integrate.dblquad(lambda x, y: formula(math.hypot(x, y)), -0.5, 0.5, -0.5, 0.5)[0]
    assert kernels.rings(
        kernels.profile_of(spatial.custom(formula)), 2, 1.0
    ).total == pytest.approx(total, rel=1e-6)
    own = kernels.rings(kernels.profile_of(spatial.power_law((0.01 / 96) ** 0.2, 5)), 2, 1.0).total
    assert 100 * own == pytest.approx(total, rel=1e-6)


def test_the_space_travels_with_the_network(tmp_path):
    net = graphs.recipe("random-spatial:n=400,kappa=6,radius=0.3,side=3").build(seed=1)
    assert net == spatial.network(400, 6, spatial.disc(0.3), side=3, seed=1)
    gpusw.write_network(net, tmp_path / "net.gpusw")
    for same in (gpusw.read_network(tmp_path / "net.gpusw"), graphs.largest_component(net)):
        assert spatial.edge_lengths(same).max() < 0.3
    assert spatial.edge_lengths(net, torus=False).max() > 2.7
    line = Network.from_edges([(0, 1), (1, 2)], positions=[[0], [1], [4]])
    assert spatial.closeness(line) == 0.5
    assert spatial.closeness(line, side=5, torus=True) == pytest.approx(0.4)


def test_a_region_is_found_on_each_network_of_an_ensemble():
    recipe = graphs.recipe("random-spatial:n=200,kappa=3,radius=0.1")
    options = {"seed": 1, "sources": pick.region([0.5, 0.5], 0.2, 2)}
    runs = sir.simulate(recipe, sir.SIR(1), replicates=6, replicates_per_network=1, **options)
    for i in range(6):
        one = sir.simulate(
            recipe.build(seed=1, index=i), sir.SIR(1), replicates=1, first_replicate=i, **options
        )
        assert one.final_size == runs.final_size[i]


@pytest.mark.parametrize(
    ("kappa", "kernel", "message"),
    [
        (-1, spatial.disc(0.1), "kappa must be a number"),
        ("many", spatial.disc(0.1), "kappa must be a number"),
        (stats.norm(5), spatial.disc(0.1), "at least 0"),
        (5, "disc", "kernel must be like"),
        (5, spatial.small_world(0.1, 0.5), "0.0314159, where it is uniform"),
        (5, lambda d: 0.2 - d, "0 or more"),
        (5, lambda d: 0 * d, "is 0 at every distance"),
        (5, lambda d: d**-2.0, "no finite integral"),
        (5, lambda d: math.exp(-d), "numpy.vectorize"),
    ],
)
def test_bad_input(kappa, kernel, message):
    with pytest.raises(GpuswError, match=message):
        spatial.network(100, kappa, kernel)


def test_bad_recipes_and_networks():
    for more, message in (("kernel=power-law", "needs exponent"), ("eps=0.1", "has no eps")):
        with pytest.raises(GpuswError, match=message):
            graphs.recipe(f"random-spatial:n=9,kappa=2,radius=0.1,{more}").build()
    with pytest.raises(GpuswError, match="no positions"):
        spatial.closeness(graphs.complete(3))
