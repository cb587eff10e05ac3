"""The papers' questions, against published values and separate plain simulations of them."""

import numpy as np
import pytest
from support import assert_close

from gpusw import (
    convert,
    estimate,
    faredge,
    graphs,
    pick,
    sir,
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
