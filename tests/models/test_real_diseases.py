"""Each factor, duration and trait fits a closed form on a tiny graph."""

import math

import numpy as np
import pytest
import torch
from scipy import integrate, stats
from support import Forced, assert_close, assert_distribution, assert_same, on, quiet, star, tally

from gpusw import GpuswError, Network, graphs, influence, pick, sir

PAIR = Network.from_edges([(0, 1)]).with_attributes(age=["young", "old"])
TWICE = graphs.layers(home=PAIR, work=PAIR)
IN_STEPS, IN_TIME = sir.Compartments, sir.ContinuousCompartments
PEERS = {
    sir.gamma(4, 3): stats.gamma(3, scale=4 / 3),
    sir.weibull(3, 1.5): stats.weibull_min(1.5, scale=3 / math.gamma(1 + 1 / 1.5)),
    sir.lognormal(2, 0.8): stats.lognorm(0.8, scale=2 * math.exp(-0.32)),
    sir.exponential(0.7): stats.expon(scale=0.7),
}
drawn_once = pytest.mark.parametrize("method", ["events", "passage"])


def run(net, model, **options):
    return sir.simulate(net, model, **{"sources": [0], "replicates": 60_000, "seed": 1} | options)


def assert_spreads(chance, net, model, **options):
    assert_close(run(net, model, **options).mean(), 1 + chance)


def rounded(peer, most=400):
    chances = np.diff(peer.cdf(np.arange(1, most) + 0.5), prepend=0)
    return dict(enumerate(chances / chances.sum(), 1))


@pytest.mark.parametrize("method", ["events", "steps"])
def test_factors_multiply(method):
    chance = sir.parameter("beta", 0.02) * sir.by_layer(
        {"home": 3, "work": sir.schedule([2, 0, 1])}
    )
    chance *= sir.per_edge([1.5], [0]) * sir.by_group("age", {"young": 0, "old": 2})
    chance *= sir.schedule([1, 2], times=[1]) * sir.switch(1, 0.5, on=("infectious", 1))
    tries = 0.02 * 1.5 * 2 * 0.5 * np.outer([1, 2, 2], [1, 1]) * [[3, 2], [3, 0], [3, 1]]
    assert_spreads(1 - np.prod(1 - tries), TWICE, sir.SIR(chance, period=3), method=method)


def test_a_profile_goes_by_the_infectors_own_steps():
    chance = 0.4 * sir.profile([0, 1, 0.5]) * sir.schedule([1, 1, 1, 1, 0.5])
    model = sir.SEIR(chance, period=4, latent=2)
    runs = run(PAIR, model, sources=None, initial={"exposed": [0]}, record="history")
    chances = {4: 0.4, 5: 0.6 * 0.1, 6: 0.6 * 0.9 * 0.1, -1: 0.6 * 0.9 * 0.9}
    assert_distribution(tally(runs.infection_time[:, 1]), chances)
    assert runs.provenance["method"] == "events"


def test_a_profile_of_an_own_move_is_its_hazard_by_age():
    runs = run(PAIR, sir.SIR(0, sir.profile([0, 0.3, 1])))
    assert_distribution(tally(runs.duration), {2: 0.3, 3: 0.7})


def test_a_run_ends_when_a_profile_has_faded():
    runs = run(star(3), sir.SI(sir.profile([0.3, 0.2, 0])), replicates=200)
    assert runs.finished.all() and runs.duration.unique().tolist() == [1, 2]


@drawn_once
@pytest.mark.parametrize("duration", PEERS, ids=str)
def test_a_duration_in_steps_is_rounded_and_at_least_one(duration, method):
    runs = run(PAIR, sir.SIR(0, period=duration), method=method)
    assert_distribution(tally(runs.duration), rounded(PEERS[duration]))


@pytest.mark.parametrize(("mean", "steps"), [(0.1, 1), (1.49, 1), (1.5, 2), (2.5, 3), (3, 3)])
def test_a_fixed_duration_rounds_half_up(mean, steps):
    model = sir.SEIR(1, period=1, latent=sir.fixed(mean))
    assert run(PAIR, model, replicates=2).duration.tolist() == [steps + 2] * 2


@drawn_once
@pytest.mark.parametrize("continuous", [False, True])
def test_branches_have_their_shares_and_durations_by_group(continuous, method):
    times = sir.by_group("age", {"young": sir.fixed(2), "old": sir.gamma(4, 3)})
    share = sir.by_group("age", {"young": 0.05, "old": 0.3})
    moves = {"S + I -> I": 0, "I -> R": sir.branch("rest", sir.fixed(6))}
    model = (IN_TIME if continuous else IN_STEPS)(moves | {"I -> H": sir.branch(share, times)})
    young, old = (run(PAIR, model, sources=[node], method=method) for node in range(2))
    assert_distribution(tally(young.ever["H"], young.duration), {(1, 2): 0.05, (0, 6): 0.95})
    assert_close(old.mean("ever:H"), 0.3)
    stays, peer = old.duration[old.ever["H"] > 0], PEERS[sir.gamma(4, 3)]
    if continuous:
        assert stats.kstest(stays, peer.cdf).pvalue > 1e-4
    else:
        assert_distribution(tally(stays), rounded(peer))


@drawn_once
def test_a_chance_beside_a_duration_has_its_chance_in_every_step(method):
    model = IN_STEPS({"S + I -> I": 0, "I -> R": sir.fixed(3), "I -> Q": 0.2})
    runs = run(PAIR, model, method=method)
    chances = {(1, 1): 0.2, (1, 2): 0.16, (1, 3): 0.128, (0, 3): 0.512}
    assert_distribution(tally(runs.ever["Q"], runs.duration), chances)


@drawn_once
def test_superspreading_on_a_star(method):
    runs = run(star(5), sir.SIR(0.3), infectiousness=sir.gamma(1, 0.16), method=method)

    def none_of(leaves):
        return (1 - leaves * math.log(0.7) / 0.16) ** -0.16

    chances = {
        1 + k: math.comb(5, k)
        * sum((-1) ** j * math.comb(k, j) * none_of(5 - k + j) for j in range(k + 1))
        for k in range(6)
    }
    assert chances[1] == pytest.approx((1 - 5 * math.log(0.7) / 0.16) ** -0.16)
    assert_distribution(tally(runs.final_size), chances)


@drawn_once
@pytest.mark.parametrize("model", [sir.SIR(1 - math.exp(-0.4), period=2), None])
def test_a_drawn_susceptibility_is_each_leafs_own(model, method):
    model = model or sir.ContinuousSIR(0.4, period=sir.fixed(2))
    runs = run(star(4), model, susceptibility=sir.gamma(2, 0.5), method=method)
    leaves = stats.binom(4, 1 - (1 + 0.8 * 2 / 0.5) ** -0.5)
    assert_distribution(tally(runs.final_size), {1 + k: leaves.pmf(k) for k in range(5)})


def test_huge_and_certain_hazards_take_one_attempt_on_each_arc():
    for model, trait in ((sir.SIR(1e-3), sir.fixed(1e12)), (sir.SIR(1), sir.gamma(1, 0.05))):
        for name in ("infectiousness", "susceptibility"):
            assert run(star(9), model, replicates=99, **{name: trait}).final_size.min() == 10


@drawn_once
@pytest.mark.parametrize("hazard", [1, 0.3])
@pytest.mark.parametrize("duration", PEERS, ids=str)
def test_a_transmission_time(duration, hazard, method):
    """A factor multiplies its hazard."""
    model, peer = sir.ContinuousSIR(duration, period=sir.fixed(3)), PEERS[duration]
    runs = run(PAIR, model, method=method, susceptibility=hazard, record="history")
    times, chance = runs.infection_time[:, 1], 1 - peer.sf(3) ** hazard
    assert_close(runs.mean(), 1 + chance)
    assert (
        stats.kstest(times[times > 0], lambda t: (1 - peer.sf(t) ** hazard) / chance).pvalue > 1e-4
    )


def test_an_arc_with_a_transmission_time_transmits_once_in_a_stay():
    times = {"S + I -> J": sir.fixed(1), "J -> S": sir.fixed(0.5), "I -> R": sir.fixed(9)}
    model = IN_TIME(times, cases=["I"])
    moves = run(PAIR, model, max_time=9, replicates=1, record="history").moves
    assert moves.time.tolist() == [1, 1.5, 9]


@pytest.mark.parametrize("wait", [sir.gamma(2, 3), sir.lognormal(3, 1.5), sir.fixed(0.8)], ids=str)
def test_the_fast_routes_of_continuous_sir_serve_transmission_times(wait):
    net = graphs.watts_strogatz(200, 6, 0.2, seed=1)
    model, options = sir.ContinuousSIR(wait, period=sir.gamma(1, 2)), {"replicates": 300, "seed": 1}
    expected = sir.simulate(net, model, engine="torch", record="history", **options)
    for route in ("relax", "passage sparse", "table search"):
        for record in ("size", "history"):
            assert_same(
                on(engine := Forced(1, route=route), net, model, record=record, **options), expected
            )
            assert set(engine.ran) == {route}


@pytest.mark.parametrize(
    ("factor", "method"),
    [(sir.schedule, "events"), (sir.profile, "events"), (sir.profile, "passage")],
)
def test_a_rate_that_changes_with_time(factor, method):
    model = sir.ContinuousSIR(0.5 * factor([1, 0, 3], times=[0.4, 1.7]), 0.6)

    def density(t):
        return 0.6 * math.exp(-0.6 * t - 0.5 * (min(t, 0.4) + 3 * max(t - 1.7, 0)))

    spared = sum(integrate.quad(density, *ends)[0] for ends in ((0, 0.4), (0.4, 1.7), (1.7, 99)))
    assert_spreads(1 - spared, PAIR, model, method=method)


def test_a_switch_acts_at_once_in_continuous_time():
    model = sir.ContinuousSIR(sir.switch(1, 0, on=("infectious", 3)), 0)
    runs = run(star(6), model)
    assert runs.final_size.unique().tolist() == [3] and runs.finished.all()
    assert_close(runs.mean("duration"), 1 / 6 + 1 / 5)


def test_first_passage_serves_where_it_can():
    def method(model, **options):
        return run(PAIR, model, replicates=1, **options).provenance["method"]

    assert method(sir.ContinuousSIR(sir.gamma(1, 2))) == "passage"
    assert (
        method(sir.ContinuousSIR(sir.profile([1, 2])), infectiousness=sir.gamma(1, 1)) == "passage"
    )
    assert method(sir.ContinuousSIR(sir.schedule([1, 2]))) == "events"
    assert method(sir.ContinuousSIR(1), campaign=sir.Campaign([1])) == "events"
    assert method(sir.SIR(0.3, period=sir.gamma(2, 2))) == "events"
    assert method(sir.SIR(0.3, period=sir.fixed(2)), campaign=[sir.Campaign([1])]) == "steps"


SEVERE = {"S + I -> I": 0.3, "I -> H": sir.branch(0.2, sir.gamma(3, 2))}
SEVERE |= {"I -> R": sir.branch("rest", sir.fixed(4)), "H -> R": sir.weibull(5, 2)}


@pytest.mark.parametrize(
    ("kind", "method"), [(IN_STEPS, None), (IN_TIME, "events"), (IN_TIME, None)]
)
def test_rows_of_shares_means_and_efficacies_equal_single_calls(kind, method):
    net, names = (
        graphs.erdos_renyi(60, 5, seed=1),
        ("I -> H:share", "I -> R:mean", "H -> R", "efficacy"),
    )
    rows = dict(
        zip(names, np.array([[0, 0.5, 1], [1, 2.5, 6], [2, 3, 9], [0.9, 0.1, 0.5]]), strict=True)
    )
    options = {"method": method, "seed": 2, "sources": pick.random(9), "record": "curves"}
    if kind is IN_STEPS or method:
        options["campaign"] = sir.Campaign(sir.Vaccine(pick.random(), lag=1), 0, 9)
    else:
        options["immune"] = sir.Vaccine(pick.random(30), leaky=True)
    whole = sir.simulate(net, kind(SEVERE), parameters=rows, **options)
    for row in range(3):
        own = {name: values[row] for name, values in rows.items()}
        one = sir.simulate(
            net, kind(SEVERE), parameters=own, replicates=1, first_replicate=row, **options
        )
        for name in one.compartments:
            assert (
                one.ever[name] == whole.ever[name][row]
                and one.peaks[name] == whole.peaks[name][row]
            )


def test_a_profile_or_a_branch_leaves_the_past_as_it_was():
    net, options = (
        graphs.watts_strogatz(300, 6, 0.2, seed=1),
        {"record": "curves", "replicates": 50},
    )
    chance, later = 0.2 * sir.profile([1, 2, 0.5]), sir.schedule([1, 0.1], times=[9])
    usual, closed = (
        run(net, IN_STEPS(SEVERE | {"S + I -> I": each}), max_steps=30, **options).curves["I"]
        for each in (chance, chance * later)
    )
    assert torch.equal(usual[:, :10], closed[:, :10]) and not torch.equal(usual, closed)


@pytest.mark.parametrize("method", ["steps", "events", "passage"])
def test_values_by_node_follow_each_network_of_an_ensemble(method):
    recipe, halves = graphs.recipe("erdos-renyi:n=30,lam=4"), np.arange(30) % 2
    options = {"replicates_per_network": 2, "replicates": 20, "method": method, "risk": True}
    runs = run(recipe, sir.SIR(sir.per_node(1 - halves)), **options)
    assert not runs.risk[1::2].any() and runs.final_size.max() > 3


@pytest.mark.parametrize("trait", [None, "susceptibility", "infectiousness"])
@pytest.mark.parametrize(
    ("kind", "infect"),
    [
        (IN_STEPS, 0.3),
        (IN_TIME, 0.3),
        (IN_TIME, sir.weibull(3, 2)),
        (IN_TIME, sir.profile([0, 0.6])),
    ],
)
def test_the_best_nodes_are_found_under_all_that_passage_serves(kind, infect, trait):
    net, model = graphs.barabasi_albert(12, 2, seed=1), kind(SEVERE | {"S + I -> I": infect})
    traits = {trait: sir.gamma(1, 0.5)} if trait else {}
    sizes = influence.expected_sizes(net, model, replicates=3000, seed=1, **traits).mean
    runs = run(net, model, sources=[5], replicates=3000, method="passage", **traits)
    assert sizes[5] == pytest.approx(runs.mean().mean)


BY_AGE = sir.by_group("age", {"young": 0.5, "old": 0.8})
HALF, REST = sir.branch(0.5, sir.fixed(1)), sir.branch("rest", sir.fixed(1))


@pytest.mark.parametrize(
    ("moves", "words"),
    [
        (
            {"I -> R": HALF, "I -> H": sir.branch(0.4, sir.fixed(2))},
            "'I -> R' and 'I -> H' sum to 0.9;",
        ),
        (
            {"I -> R": HALF, "I -> H": sir.branch(BY_AGE, sir.fixed(2))},
            "sum to 1.3 at node 1; make",
        ),
        ({"I -> R": HALF, "I -> D": REST, "I -> H": sir.branch(0.6, sir.fixed(2))}, "1.1; lower"),
        ({"I -> R": REST, "I -> H": REST}, "2 take the rest"),
        ({"I -> R": HALF, "I -> H": 0.5}, "only some are branches"),
        (
            {"I -> R": sir.branch(1.5, sir.fixed(1))},
            "share of 'I -> R' must be a share from 0 to 1",
        ),
        (
            {"I -> R": sir.branch(sir.schedule([1]), sir.fixed(1))},
            "share of 'I -> R' cannot be sch",
        ),
        ({"S + I -> I": HALF}, r"chance of 'S \+ I -> I' must be a probability, and cannot be"),
        ({"S + I -> I": sir.gamma(2, 2)}, "cannot be the duration gamma"),
        (
            {"S + I -> I": sir.schedule([1, 3]) * sir.profile([0.5])},
            r"'S \+ I -> I', with all .* 1.5",
        ),
        (
            {"S + I -> I": sir.by_layer({"home": 1, "work": 4}) * sir.profile([0.5])},
            r"'S \+ I -> I' in 'work'.* 2",
        ),
        (
            {"S + I -> I": sir.by_layer({"home": 1, "work": 1.5}) * BY_AGE},
            "chance 1.2 from node 0 to node 1 in 'work'",
        ),
        ({"I -> R": BY_AGE * sir.schedule([1, 2])}, "'I -> R', with all its factors, .* 1.6"),
        ({"I -> R": BY_AGE * BY_AGE * 2}, "'I -> R' sum to 1.28"),
        ({"I -> R": BY_AGE, "I -> H": sir.profile([0, 0.3])}, "'I -> H' sum to 1.1"),
        ({"I -> R": sir.per_edge([1]) * BY_AGE}, "'I -> R' cannot be per_edge"),
        ({"S + I -> I": sir.schedule([1, 0], times=[1.5])}, "times must be whole numbers"),
        (
            {"I -> R": math.prod(sir.switch(1, 0, on=("I", n)) for n in range(5))},
            "switches at 5 different levels",
        ),
    ],
)
def test_errors_name_the_place(moves, words):
    with pytest.raises(GpuswError, match=words), quiet():
        run(TWICE, IN_STEPS({"S + I -> I": 0.5} | moves), replicates=1)


def test_factors_that_never_meet_may_each_be_high():
    apart = sir.schedule([2, 0.1]) * sir.schedule([0.1, 2]) * sir.per_node([1, 4])
    assert_spreads(0.96, PAIR, sir.SIR(apart, period=2))
    late = sir.by_layer({"home": 0.1, "work": 5}) * sir.per_edge([0.1, 4])
    net = graphs.layers(work=PAIR, home=Network.from_edges([(1, 2)]))
    assert_spreads(0.5 + 0.5 * 0.4, net, sir.SIR(late))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sir.schedule([1, 2], times=[3, 4]), "needs the 1 time at which it changes"),
        (lambda: sir.profile([]), "profile is empty"),
        (lambda: sir.branch("others", sir.fixed(1)), "choose from rest"),
        (lambda: sir.branch(0.5, 3), "needs a duration"),
        (lambda: sir.gamma(1, 2) * sir.schedule([1]), "takes no factor"),
        (lambda: sir.by_group("age", {"a": 1, "b": sir.fixed(1)}), "mixes durations and numbers"),
        (lambda: sir.SEIR(0.1), "needs onset, a chance in each step, or latent"),
        (lambda: run(PAIR, sir.SIR(0.1), susceptibility=sir.profile([1])), "cannot be profile"),
        (lambda: run(PAIR, IN_STEPS(SEVERE), parameters={"I -> H": 1}), "vary 'I -> H:share' or"),
        (lambda: run(PAIR, IN_STEPS(SEVERE), initial=[0, 1]), "states hold no clocks"),
        (
            lambda: sir.simulate(
                PAIR,
                IN_STEPS(SEVERE | {"I -> R": sir.branch(0.8, sir.fixed(1))}),
                parameters={"I -> H:share": [0.2, 0.2, 0.1]},
            ),
            "row 2 of parameters.* sum to 0.9",
        ),
    ],
)
def test_other_errors(make, words):
    with pytest.raises(GpuswError, match=words):
        make()
