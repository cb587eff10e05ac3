"""Campaigns of vaccines: who gets a dose, when it acts, and how well."""

import math

import pytest
import torch
from scipy import stats
from support import assert_close, assert_distribution, star, tally
from tables import assert_same_census

from gpusw import GpuswError, graphs, pick, sir
from gpusw._run import batches

AGES = ["young"] * 5 + ["old"] * 4
STAR = star(8).with_attributes(age=AGES)
both_clocks = pytest.mark.parametrize("continuous", [False, True])


def run(campaign, hazard=0.0, continuous=False, net=STAR, **options):
    """The centre is infectious for 6 steps."""
    model = sir.SIR(-math.expm1(-hazard), period=6)
    model = sir.ContinuousSIR(hazard, period=sir.fixed(5.999)) if continuous else model
    options = {"sources": [0], "replicates": 40_000, "seed": 1} | options
    return sir.simulate(net, model, campaign=campaign, **options)


@both_clocks
def test_doses_follow_their_list_and_act_after_the_lag(continuous):
    campaign = sir.Campaign(sir.Vaccine(range(9), lag=2), delay=1, doses_per_step=[0, 3, 1])
    runs = run(campaign, continuous=continuous, replicates=2, record="history")
    own = (runs.moves.replicate == 0) & (runs.moves.node > 0)
    # Step t begins at the time t - 1. The last two doses have not acted when the outbreak ends.
    assert (runs.moves.time[own] + continuous).tolist() == [5, 5, 5, 6]
    assert runs.moves.node[own].tolist() == [1, 2, 3, 4] and runs.doses.tolist() == [6, 6]


@both_clocks
@pytest.mark.parametrize("leaky", [False, True])
def test_a_vaccine_protects_from_when_it_acts(leaky, continuous):
    efficacy = sir.by_group("age", {"young": 0.9, "old": 0.4})
    campaign = sir.Campaign(sir.Vaccine(pick.random(), efficacy, leaky, lag=1), 1, 99)
    runs = run(campaign, 0.2, continuous, groups="age")
    for age, sure in (("young", 0.9), ("old", 0.4)):
        left = 1 - (1 - sure) * -math.expm1(-0.2) if not continuous else math.exp(-0.2 * (1 - sure))
        later = left**4 if leaky else sure + (1 - sure) * math.exp(-0.8)
        assert_close(runs.by_group[age].mean(), 4 * (1 - math.exp(-0.4) * later) + (age == "young"))
    spared = stats.binom(8, math.exp(-0.2))
    assert_distribution(tally(runs.doses), {k: spared.pmf(k) for k in range(9)})


@both_clocks
def test_a_second_campaign_reaches_those_whom_the_first_failed(continuous):
    first, second = (sir.Campaign(sir.Vaccine(pick.random(), 0.5), at, 8) for at in (0, 2))
    runs = run([first, second], continuous=continuous)
    assert runs.doses_by_campaign[:, 0].unique().tolist() == [8]
    assert_distribution(tally(runs.doses), {8 + k: stats.binom.pmf(k, 8, 0.5) for k in range(9)})
    assert_close(runs.mean("final:immune"), 6)


def test_leaky_vaccines_multiply():
    doses = [sir.Campaign(sir.Vaccine(pick.random(), 0.5, leaky=True), 0, 8)] * 2
    runs = run(doses, math.log(2), immune=sir.Vaccine(range(9), 0.2, leaky=True))
    assert_close(runs.mean(), 9 - 8 * (1 - 0.5 * 0.8 * 0.25) ** 6)


def test_nobody_gets_two_doses_of_one_campaign():
    """Far edges name a node once for each of its edges, and then all nodes follow."""
    runs = run(sir.Campaign(sir.Vaccine(pick.far_edges(), 0), 0, 5), replicates=99)
    assert runs.doses.unique().tolist() == [8]


@pytest.mark.parametrize("method", ["steps", "events"])
def test_a_plain_campaign_counts_its_doses_too(method):
    runs = run(sir.Campaign(pick.random(), 1, 1), 0.2, replicates=99, method=method, immune=[8])
    assert torch.equal(runs.doses, runs.final["immune"] - 1) and runs.doses.max() >= 5
    assert run(None, replicates=2).doses.tolist() == [0, 0]


@both_clocks
def test_a_rollout_leaves_the_past_as_it_was(continuous):
    options = {"net": graphs.erdos_renyi(300, 5, seed=1), "replicates": 50, "method": "events"}
    options |= {"record": "curves"} | ({"times": range(30)} if continuous else {"max_steps": 29})
    campaign = sir.Campaign(sir.Vaccine(pick.random(), 0.8, leaky=True, lag=5), 4, 60)
    none, some = (
        run(c, 0.1, continuous, **options).curves["susceptible"] for c in (None, campaign)
    )
    assert torch.equal(none[:, :10], some[:, :10]) and some[:, -1].sum() > none[:, -1].sum()


@both_clocks
def test_short_queues_change_nothing(continuous, monkeypatch):
    vaccine, net = sir.Vaccine(pick.random(), 0.5, lag=1), graphs.ring_lattice(900, 4)
    campaigns = [sir.Campaign(vaccine, 0, [0, 2]), sir.Campaign(pick.by_degree(), 3, 1)]
    monkeypatch.setattr(batches, "_STEPS_AT_FIRST", 10**6)
    whole = run(campaigns, 0.9, continuous, net, replicates=30)
    monkeypatch.setattr(batches, "_STEPS_AT_FIRST", 2)
    assert_same_census(short := run(campaigns, 0.9, continuous, net, replicates=30), whole)
    assert torch.equal(short.doses_by_campaign, whole.doses_by_campaign) and whole.doses.max() > 20


def test_the_parameter_is_a_vaccines_and_leaves_the_plainly_immune_alone():
    campaign = sir.Campaign(sir.Vaccine(pick.random(), 0.5), 0, 8)
    for efficacy, immune in ((0, [1, 1]), ([0, 1], [1, 8])):
        runs = run(campaign, immune=[8], parameters={"efficacy": efficacy}, replicates=2)
        assert runs.final["immune"].tolist() == immune


def test_provenance_tells_rollouts_apart():
    vaccine = sir.Vaccine([1], sir.by_group("age", {"young": 1, "old": 0}), lag=3)
    runs = run([sir.Campaign(vaccine, 1, [2, 0]), sir.Campaign([2])], replicates=1)
    first, second = runs.provenance["campaign"]
    assert (first["lag"], first["doses_per_step"], list(first["efficacy"])) == (
        3,
        [2, 0],
        ["per_node"],
    )
    assert second.keys() == {"pick", "delay", "doses_per_step"}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sir.Campaign([1], doses_per_step=[]), "doses_per_step is empty"),
        (lambda: sir.Campaign([1], doses_per_step=[1, -1]), "at least 0"),
        (lambda: sir.Vaccine([1], sir.per_node([2])), "every value of efficacy"),
        (lambda: run(None, immune=sir.Vaccine([1], lag=2)), "give the vaccine in a campaign"),
        (lambda: run([sir.Campaign([1])] * 17), "at most 16"),
        (lambda: run([pick.random()]), "must be a sir.Campaign, or a list"),
        (
            lambda: run(sir.Campaign(sir.Vaccine([1], sir.by_group("age", {"old": 1})))),
            "efficacy: by",
        ),
    ],
)
def test_errors(make, words):
    with pytest.raises(GpuswError, match=words):
        make()
