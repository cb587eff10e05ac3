"""Objects keep their context when passed on, and the contact clock is exact at its edges."""

import re

import numpy as np
import pytest
import torch
from support import CONTACTS, Forced, assert_close, needs_contacts, on, quiet, warned
from tables import assert_same_census

import gpusw
from gpusw import Contacts, GpuswError, GpuswWarning, Network, estimate, graphs, pick, scan, sir

RECIPE = graphs.recipe("erdos-renyi:n=60,lam=2")
FLOOD = sir.SIR(1)
MET = Contacts.from_rows([(0, "b", "c"), (10, "a", "b"), (20, "a", "d")])
CERTAIN = sir.ContactSIR(1)
ENGINES = pytest.mark.parametrize("route", ["contact lanes", "contact sparse", "torch"])


def run(route, *args, **options):
    options = {"replicates": 70, "seed": 1, "record": "history"} | options
    if route == "torch":
        return sir.simulate(*args, engine="torch", **options)
    return on(Forced(1, route=route), *args, **options)


def test_a_selection_can_keep_its_records_span():
    days = Contacts.from_rows([(0, "a", "b"), (1, "a", "b"), (9, "c", "d")])
    model, options = sir.ContactSIR(0.1, sir.fixed(15)), {"sources": ["a"], "loops": 9, "seed": 1}
    early = days.times < 5
    with pytest.warns(GpuswWarning, match=r"shorter selection repeats sooner.*keep_span=True"):
        assert_close(sir.simulate(days.select(early), model, **options).mean(), 2 - 0.9**16)
    kept = days.select(early, keep_span=True)
    assert_close(sir.simulate(kept, model, **options).mean(), 2 - 0.9**4)
    assert kept != days.select(early) and kept.shuffled(1).select(kept.times >= 0) == kept
    sir.simulate(days.select(early, keep_span=False), model, **options)
    late = sir.simulate(days.select(~early, keep_span=True), CERTAIN, start="random", seed=1)
    assert_close(late.start_time.mean().repeat(2) * torch.tensor([1, 0.02]), 4.5)
    rows = [(0, "a", "b"), (1, "a", "b"), (9, "c", "d")]
    with pytest.warns(GpuswWarning, match="repeats sooner"):
        sir.simulate(gpusw.read_contacts(rows, where="1 < 5"), model, **options)
    assert gpusw.read_contacts(rows, where="1 < 5", keep_span=True) == kept


@needs_contacts
def test_closing_the_school_makes_its_outbreak_smaller():
    school, day = gpusw.read_contacts(CONTACTS / "primaryschool.csv.gz"), 86400
    model = sir.ContactSIR(0.002, period=sir.exponential(day), latent=sir.fixed(day / 2))
    closed = school.select(school.times <= day, keep_span=True)
    usual, fewer = (sir.simulate(each, model, loops=10, seed=1) for each in (school, closed))
    assert fewer.mean().mean < 0.4 * usual.mean().mean


@pytest.mark.parametrize("each", [None, 4])
def test_states_go_on_in_their_own_networks(each, tmp_path):
    options = {"replicates": 12, "seed": 1, "replicates_per_network": each, "first_replicate": 8}
    whole = sir.simulate(RECIPE, FLOOD, record="history", **options)
    whole.save(tmp_path / "runs.parquet")
    for runs in (whole, gpusw.load_results(tmp_path / "runs.parquet")):
        states = runs.states_at(1)
        for rows in (slice(None), slice(4, 12), [5]):
            after = sir.simulate(RECIPE, FLOOD, initial=states[rows], seed=2)
            assert set(after.final["recovered"].tolist()) == set(whole.final_size[rows].tolist())
    after = sir.simulate(RECIPE, FLOOD, initial=states, seed=2)
    assert torch.equal(after.final["recovered"], whole.final_size)
    with pytest.warns(GpuswWarning, match="not that of the states"):
        sir.simulate(graphs.recipe("erdos-renyi:n=60,lam=3"), FLOOD, initial=states)


def test_states_of_many_networks_are_not_scrambled():
    runs = sir.simulate(RECIPE, FLOOD, replicates=12, replicates_per_network=4, record="history")
    with pytest.raises(GpuswError, match="give all their rows"):
        sir.simulate(RECIPE, FLOOD, initial=runs.states_at(1)[3:])
    with pytest.warns(GpuswWarning, match="several networks"):
        sir.simulate(RECIPE.build(seed=1), FLOOD, initial=runs.states_at(1))


@ENGINES
def test_states_on_contacts_go_on_from_their_time(route):
    before = run(route, MET, CERTAIN, sources=["a"])
    for time, size in ((15, 3), (10, 3), (25, 3)):
        after = run(route, MET, CERTAIN, initial=before.states_at(time), seed=2)
        assert set(after.final_size.tolist()) == {size} and after.start_time[0] == time
    assert run(route, MET, CERTAIN, initial=before.states_at(15), start=0).final_size[0] == 4


@ENGINES
@pytest.mark.parametrize("infect", [0.3, 0.02])
@pytest.mark.parametrize("start", [None, "random"])
def test_two_legs_on_contacts_have_the_law_of_one(route, infect, start):
    contacts = Contacts.from_rows([(t, t % 3, (t + 1) % 3 + t % 2 * 3) for t in range(6)])
    model, options = sir.ContactSIR(infect), {"sources": [0], "loops": 3, "start": start}
    whole = run(route, contacts, model, replicates=20_000, **options)
    after = run(route, contacts, model, replicates=20_000, initial=whole.states_at(6), seed=2)
    assert torch.equal(after.start_time, whole.start_time + 6)
    gap = (after.final_size - whole.final_size).double()
    assert abs(gap.mean()) < 4 * gap.std() / len(gap) ** 0.5
    rerun = sir.simulate(contacts, model, initial=whole.states_at(6), seed=2, batch_size=999)
    assert torch.equal(rerun.peak_time, after.peak_time)


@pytest.mark.parametrize(
    ("model", "options", "doubt"),
    [
        (sir.SIR(sir.schedule([1, 1, 1, 0.1])), {}, "leave out its first 2 values"),
        (sir.SIR(sir.switch(1, 0, on=("infectious", 3))), {}, "whether a switch was on"),
        (FLOOD, {"campaign": sir.Campaign(pick.random(), delay=5)}, "set its delay to 3"),
    ],
)
def test_what_starts_again_with_a_further_leg_is_named(model, options, doubt):
    ring = graphs.ring_lattice(20, 2)
    states = sir.simulate(ring, model, record="history", replicates=2, **options).states_at(2)
    with pytest.warns(GpuswWarning, match=doubt):
        sir.simulate(ring, model, initial=states, **options)


def test_questions_that_drop_the_times_say_so():
    with pytest.warns(GpuswWarning, match=r"aggregate\(\)"):
        estimate.size_curve(MET, [0.5], replicates=5)
    with pytest.warns(GpuswWarning, match=r"aggregate\(\)"):
        scan.plan({"network": MET, "measure": "r_half"})


@pytest.mark.parametrize("more", [{}, {"R -> S": 0.2}, {"S -> V": 0.01, "V -> I": 0.01}], ids=str)
def test_an_imported_case_counts_from_its_own_infection(more):
    pairs = Network.from_edges([(i, i + 1) for i in range(0, 100, 2)])
    model = sir.Compartments({"S + I -> I": 0.5, "S -> I": 0.01, "I -> R": 1} | more)
    with quiet():
        runs = sir.simulate(pairs, model, replicates=500, max_steps=30, record="history", seed=1)
        found, waits = runs.reproduction_number(), runs.generation_times()
    assert_close((found.mean[0], found.stderr[0]), 0.5)
    assert torch.equal(found.cases, runs.incidence.sum(0)) and set(waits.tolist()) == {1}


@ENGINES
@pytest.mark.parametrize("origin", [0, 1_385_982_020])
def test_a_fixed_period_ends_exactly_after_a_random_start(route, origin):
    contacts = Contacts.from_rows([(origin, 1, 2), (origin + 100, 1, 2), (origin + 100, 0, 3)])
    options = {"sources": [0], "start": "random", "times": [0, 10], "replicates": 600}
    runs = run(route, contacts, sir.ContactSIR(0, sir.fixed(10)), max_time=10, **options)
    assert runs.mean_curves["recovered"].tolist() == [0, 1] and runs.finished.all()
    assert set(runs.duration.tolist()) == {10} and (runs.states_at(10)[:, 0] == 2).all()


@ENGINES
def test_decimal_times_meet_as_they_are_written(route):
    chain = Contacts.from_rows([(0.7, 0, 1), (0.8, 1, 2), (0.9, 2, 3), (1.1, 3, 4)])
    runs = run(route, chain, sir.ContactSIR(1, sir.fixed(0.1)), sources=[0], times=[0, 0.1, 0.2])
    assert set(runs.final_size.tolist()) == {4} and np.allclose(runs.duration, 0.3)
    assert runs.mean_curves["recovered"].tolist() == [0, 2, 3]
    waiting = sir.ContactSIR(1, latent=sir.fixed(0.1))
    assert set(run(route, chain, waiting, sources=[0]).final_size.tolist()) == {2}
    assert set(run(route, chain, CERTAIN, sources=[0], max_time=0.2).final_size.tolist()) == {4}


def test_decimal_times_give_the_outbreaks_of_whole_ones():
    rows = [(t, t * 7 % 9, (t * 7 + 1 + t * t % 5) % 9) for t in range(7, 200)]
    whole, tenths = (Contacts.from_rows([(t / k, a, b) for t, a, b in rows]) for k in (1, 10))
    models = [sir.ContactSIR(0.6, sir.fixed(13 / k), sir.fixed(3 / k)) for k in (1, 10)]
    expected = run("torch", whole, models[0], loops=2, times=np.arange(300))
    options = {"loops": 2, "times": np.arange(300) / 10}
    runs = run("torch", tenths, models[1], **options)
    assert torch.equal(runs.peak, expected.peak)
    assert torch.equal(runs.curves["infectious"], expected.curves["infectious"])
    for route in ("contact lanes", "contact sparse"):
        assert_same_census(run(route, tenths, models[1], **options), runs)


@ENGINES
def test_curves_and_states_agree_at_the_first_contact(route):
    runs = run(route, MET, CERTAIN, sources=["b"], times=[0, 10], groups=[0, 0, 1, 1])
    for point, time in enumerate(runs.times.tolist()):
        in_states = (runs.states_at(time) == "infectious").sum(1)
        assert (
            runs.curves["infectious"][:, point].tolist() == in_states.tolist() == [2 + point] * 70
        )
    assert runs.mean_incidence.tolist() == [2, 1]
    assert runs[:5].by_group[1].mean_curves["infectious"].tolist() == [1, 1]


def test_searches_keep_every_chance_within_one():
    net = graphs.watts_strogatz(100, 4, 0.2, seed=1)
    options = {"susceptibility": np.resize([1.5, 1], 100), "seed": 1}
    found = estimate.calibrate(net, sir.SIR(0), attack_rate=0.3, **options)
    runs = sir.simulate(net, found.model, replicates=2000, **options)
    assert runs.mean("attack_rate").mean == pytest.approx(0.3, abs=0.005)
    half = estimate.r_half(net, **options)
    runs = sir.simulate(net, sir.SIR(half.value), replicates=2000, **options)
    assert runs.mean("attack_rate").mean == pytest.approx(0.5, abs=0.005)
    options |= {"observed": {"final_size": 30}, "particles": 20, "simulations": 20}
    with pytest.raises(GpuswError) as refusal:
        estimate.fit(net, sir.SIR(0), {"infect": (0, 1)}, **options)
    top = float(re.search(r"end its range at (\S+)", str(refusal.value))[1])
    with warned():
        estimate.fit(net, sir.SIR(0), {"infect": (0, top)}, **options)


def test_searches_go_on_from_states():
    net = graphs.watts_strogatz(100, 4, 0.2, seed=1)
    states = sir.simulate(net, sir.SIR(0.9), replicates=50, record="history", seed=1).states_at(2)
    found = estimate.calibrate(net, sir.SIR(0, 0.5), attack_rate=0.3, initial=states, seed=2)
    runs = sir.simulate(net, found.model, initial=states, seed=2, method="passage")
    assert runs.mean("attack_rate").mean == pytest.approx(0.3, abs=0.02)
    assert 0.3 < estimate.r_half(net, initial=states, seed=2).value < 0.9
    options = {"observed": {"final_size": 30}, "particles": 20, "simulations": 20, "seed": 2}
    with pytest.raises(GpuswError, match=r"states\[0\]"):
        estimate.fit(net, sir.SIR(0), {"infect": (0, 1)}, initial=states, **options)
    with warned():
        estimate.fit(net, sir.SIR(0), {"infect": (0, 1)}, initial=states[0], **options)
