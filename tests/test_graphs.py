"""Generators against their definitions and distributions."""

import itertools
import math
from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_close, assert_distribution, networks, path_graph

from gpusw import GpuswError, Network, graphs, metrics
from gpusw._generate.recipes import GENERATORS
from gpusw.network.core import parts_of

nx = pytest.importorskip("networkx")
RECIPES = [
    "ring-lattice:n=12,k=4",
    "lattice:n=25,d=2,dim=2,torus=true,neighbourhood=manhattan",
    "watts-strogatz:n=30,k=4,p=0.3",
    "watts-strogatz-2d:n=36,d=1,p=0.3",
    "small-world:n=120,d=2,lam=0.5",
    "erdos-renyi:n=40,lam=3",
    "random-regular:n=20,k=3",
    "degree-sequence:degrees=[3 3 2 2 2 2 1 1]",
    "barabasi-albert:n=30,m=2",
    "complete:n=6",
    "rewired:base=(watts-strogatz:n=30,k=4,p=0.1),swaps=2",
    "random-spatial:n=300,kappa=[3 15],radius=0.1,kernel=power-law,exponent=3",
    "town:n=200,class_size=10",
    "mixing:sizes=[young=60 old=40],contacts=[[8.0 2.0] [3.0 5.0]]",
]


def edge_set(net):
    return frozenset(map(tuple, net.edges.tolist()))


def drawn(recipe, count=4000):
    recipe = graphs.recipe(recipe)
    return Counter(edge_set(recipe.build(seed=1, index=i)) for i in range(count))


def graphs_with_degrees(degrees):
    pairs = itertools.combinations(range(len(degrees)), 2)
    return [
        frozenset(edges)
        for edges in itertools.combinations(pairs, sum(degrees) // 2)
        if np.bincount(np.ravel(edges), minlength=len(degrees)).tolist() == degrees
    ]


@pytest.mark.parametrize("text", RECIPES)
def test_a_recipe_is_its_generator(text):
    recipe = graphs.recipe(text)
    net = recipe.build(seed=5)
    assert str(recipe) == text == parts_of(net).origin["recipe"]
    seeded = {} if net.seed is None else {"seed": net.seed}
    assert net == getattr(graphs, recipe.name.replace("-", "_"))(
        **dict(recipe.parameters), **seeded
    )
    assert (net != recipe.build(seed=6) != recipe.build(seed=5, index=1)) == bool(seeded)


def test_the_networks_of_stream_1_never_change():
    assert {text.partition(":")[0] for text in RECIPES} == set(GENERATORS)
    assert [graphs.recipe(text).build(seed=5).hash[:8] for text in RECIPES] == [
        "45a3f99b",
        "1c46798b",
        "5aa29b68",
        "a601cc96",
        "e28a122d",
        "fa8b2283",
        "59b2a5a6",
        "da948be5",
        "fd8c89f6",
        "9731b9ff",
        "37b42d75",
        "3f622678",
        "d03592a1",
        "c6a9ef93",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("watts-strogatz:n=10,k=3,p=0", "k must be even, got 3; use 2 or 4"),
        ("watts-strogatz:n=10,k=10,p=0", "use at most 8"),
        ("watts-strogatz:n=10,k=4", "lacks p"),
        ("watts-strogatz:n=10,k=4,p=high", "p must be a single number"),
        ("small-world:n=10,d=1,lamda=1", "did you mean 'lam'"),
        ("complete:n=5,n=6", "twice"),
        ("complete:5", "not key=value"),
        ("complete:n=1e6", "over the limit"),
        ("ring-lattice:n=1e12,k=2", "at most 250,000,000"),
        ("erdos-renyi:n=5,lam=4.1", "from 0 to 4"),
        ("erdos-renyi:n=5,lam=1,seed=1", "holds no seed"),
        ("random-regular:n=5,k=3", "odd"),
        ("degree-sequence:degrees=[3 3 1 1]", "no simple network"),
        ("lattice:n=14,d=1,dim=2,torus=true", "2 by 7"),
        ("lattice:n=16,d=1,dim=2,torus=no", "true or false"),
    ],
)
def test_bad_recipes(text, message):
    with pytest.raises(GpuswError, match=message):
        graphs.recipe(text).build(seed=1)


@pytest.mark.parametrize("torus", [False, True])
@pytest.mark.parametrize(
    ("neighbourhood", "d", "norm", "reach"),
    [
        ("iontw", 1, sum, 1),
        ("iontw", 3, max, 2),
        ("manhattan", 2, sum, 2),
        ("chebyshev", 1, max, 1),
    ],
)
def test_2d_lattices(torus, neighbourhood, d, norm, reach):
    def near(u, v):
        gaps = zip(np.abs(np.subtract(divmod(u, 7), divmod(v, 7))), (5, 7), strict=True)
        return norm(min(gap, size - gap) if torus else gap for gap, size in gaps) <= reach

    options = {"torus": torus, "neighbourhood": neighbourhood}
    net = graphs.lattice(35, d, dim=2, **options)
    assert edge_set(net) == {pair for pair in itertools.combinations(range(35), 2) if near(*pair)}
    assert net.positions[9].tolist() == [2, 1]
    rewired = graphs.watts_strogatz_2d(35, d, 0.5, seed=1, **options)
    assert rewired.num_edges == net.num_edges
    assert edge_set(graphs.remove_edges(rewired, rewired.long_edges)) < edge_set(net)


def test_watts_strogatz_follows_the_papers_procedure():
    n, p = 5, 0.4
    chances = {frozenset(frozenset((i, (i + 1) % n)) for i in range(n)): 1.0}
    for i in range(n):
        following = defaultdict(float)
        for edges, chance in chances.items():
            free = [j for j in range(n) if j != i and frozenset((i, j)) not in edges]
            following[edges] += chance * (1 - p if free else 1)
            for j in free:
                moved = edges - {frozenset((i, (i + 1) % n))} | {frozenset((i, j))}
                following[moved] += chance * p / len(free)
        chances = following
    chances = {frozenset(tuple(sorted(e)) for e in edges): c for edges, c in chances.items()}
    assert_distribution(drawn(f"watts-strogatz:n={n},k=2,p={p}"), chances)


@given(st.integers(1, 8), st.integers(1, 10), st.sampled_from([0, 0.3, 1]), st.integers(0, 99))
def test_rewiring_keeps_the_edge_count(half, spare, p, seed):
    net = graphs.watts_strogatz(2 * half + spare, 2 * half, p, seed=seed)
    assert net.num_edges == net.num_nodes * half
    assert metrics.degrees(net).min() >= half


def test_extremes_and_long_edges():
    assert graphs.watts_strogatz(5, 4, 1) == graphs.complete(5) == graphs.erdos_renyi(5, 4)
    assert graphs.erdos_renyi(50, 0).num_edges == graphs.erdos_renyi(1, 0).num_edges == 0
    for net in (
        graphs.watts_strogatz(20_000, 10, 0.1, seed=1),
        graphs.watts_strogatz_2d(10_000, 2, 0.1, seed=1),
    ):
        assert stats.binomtest(int(net.long_edges.sum()), net.num_edges, 0.1).pvalue > 1e-4
    world, shortcuts = (
        graphs.small_world(30, 2, 3, dim=2, seed=1),
        graphs.erdos_renyi(30, 3, seed=1),
    )
    assert world == graphs.union(graphs.lattice(30, 2, dim=2), shortcuts)
    assert graphs.remove_edges(world, ~world.long_edges) == shortcuts


def test_erdos_renyi_links_pairs_independently():
    pairs = list(itertools.combinations(range(4), 2))
    subsets = (frozenset(s) for size in range(7) for s in itertools.combinations(pairs, size))
    assert_distribution(
        drawn("erdos-renyi:n=4,lam=1.2"), {s: 0.4 ** len(s) * 0.6 ** (6 - len(s)) for s in subsets}
    )
    degrees = metrics.degrees(graphs.erdos_renyi(200_000, 3, seed=1)).tolist()
    assert_distribution(
        Counter(degrees), {k: stats.binom.pmf(k, 199_999, 3 / 199_999) for k in range(40)}
    )


@pytest.mark.parametrize(
    ("recipe", "degrees"),
    [
        ("random-regular:n=6,k=2", [2] * 6),
        ("random-regular:n=6,k=3", [3] * 6),
        ("degree-sequence:degrees=[1,3,2,2,1,3]", [1, 3, 2, 2, 1, 3]),
        ("rewired:base=(ring-lattice:n=6,k=2),swaps=30", [2] * 6),
    ],
)
def test_fixed_degrees_are_uniform(recipe, degrees):
    every = graphs_with_degrees(degrees)
    assert_distribution(drawn(recipe, 2000), dict.fromkeys(every, 1 / len(every)))


def test_a_large_regular_network_has_poisson_triangles():
    nets = (graphs.random_regular(2000, 4, seed=seed) for seed in range(60))
    assert_close((27 / 6, 0), [round(metrics.transitivity(net) * 4000) for net in nets])


@given(st.lists(st.integers(0, 7), min_size=1, max_size=9))
def test_degree_sequences_are_met_or_refused(degrees):
    if nx.is_graphical(degrees):
        assert metrics.degrees(graphs.degree_sequence(degrees, seed=1)).tolist() == degrees
    else:
        with pytest.raises(GpuswError):
            graphs.degree_sequence(degrees)


def test_barabasi_albert():
    chances = {}
    for targets in itertools.product(range(2), range(3), range(4)):
        edges = [(0, 1), *zip(targets, (2, 3, 4), strict=True)]
        odds = (np.ravel(edges[:i]).tolist().count(edges[i][0]) / (2 * i) for i in (1, 2, 3))
        chances[frozenset(edges)] = math.prod(odds)
    assert_distribution(drawn("barabasi-albert:n=5,m=1"), chances)
    degrees = metrics.degrees(graphs.barabasi_albert(100_000, 3, seed=1)).clamp(3, 30)
    law = {k: 24 / (k * (k + 1) * (k + 2)) for k in range(3, 30)}
    assert_distribution(Counter(degrees.tolist()), law | {30: 1 - sum(law.values())})


@given(networks(), networks())
def test_editing_equals_set_algebra(a, b):
    both = graphs.union(a, b)
    assert edge_set(both) == edge_set(a) | edge_set(b)
    without = graphs.remove_edges(both, b.edges)
    assert edge_set(without) == edge_set(a) - edge_set(b)
    assert graphs.add_edges(without, b.edges) == both
    assert metrics.degrees(graphs.rewired(a, seed=1)).tolist() == metrics.degrees(a).tolist()
    assert edge_set(graphs.contract(a, 3)) == {
        (u // 3, v // 3) for u, v in edge_set(a) if u // 3 != v // 3
    }


def test_the_network_of_intervals():
    ring = graphs.add_edges(graphs.lattice(120, 2), [(10, 70), (21, 50)])
    intervals = [
        [node % 120 for node in range(start + 3, start + 21)] for start in range(0, 120, 20)
    ]
    assert edge_set(graphs.contract(ring, intervals)) == {(0, 3)}


def test_edits_carry_weights_and_refuse_unknowns():
    net = Network.from_edges([("a", "b"), ("c", "d"), ("d", "e")], weights=[1, 2, 3])
    part = graphs.largest_component(net)
    assert (part.labels, part.weights.tolist()) == (("c", "d", "e"), [2, 3])
    for edit, message in (
        (lambda: graphs.add_edges(net, [("a", "c")]), "weights, or neither"),
        (lambda: graphs.add_edges(path_graph(3), [(0, 3)]), "no node labelled 3"),
        (lambda: graphs.remove_edges(net, [("a", "c")]), r"no edge \('a', 'c'\)"),
        (lambda: graphs.contract(net, [["a"], ["a"]]), "in two blocks"),
    ):
        with pytest.raises(GpuswError, match=message):
            edit()
