"""Outbreaks on timed contacts: exact enumeration, the rules at the edges, and equal engines."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import Forced, assert_close, assert_distribution, on, quiet, tally
from tables import assert_same_census

import gpusw
from gpusw import Contacts, GpuswError, GpuswWarning, dynamics, graphs, metrics, pick, sir

UNIX = 1_385_982_020
TIED = [(0, 0, 1), (0, 1, 2), (1, 1, 2), (1, 0, 2), (2, 2, 3), (2, 1, 3), (4, 0, 3)]


def met(rows, origin=0):
    return Contacts.from_rows([(origin + t, a, b) for t, a, b in rows])


def enumerated(rows, chance, start=0, latent=0, period=math.inf):
    """{each node's time of infection: chance}, from source 0. It shares no code with gpusw."""
    runs = {(0, -1, -1, -1): 1.0}
    for now, meetings in itertools.groupby(sorted(rows), lambda row: row[0]):
        arcs, following = [arc for _, a, b in meetings for arc in ((a, b), (b, a))], Counter()
        for times, weight in runs.items():
            acts = [t >= 0 and t + latent < now - start <= t + latent + period for t in times]
            acts[0] = 0 <= now - start <= period
            options = []
            for v, time in enumerate(times):
                escape = math.prod(1 - chance(a, b) for a, b in arcs if b == v and acts[a])
                options.append(
                    [(time, 1)] if time >= 0 else [(-1, escape), (now - start, 1 - escape)]
                )
            for choice in itertools.product(*options):
                following[tuple(t for t, _ in choice)] += weight * math.prod(p for _, p in choice)
        runs = following
    return dict(runs)


def infection_times(rows, model, origin=0, replicates=40_000, **options):
    options = {"sources": [0], "seed": 1, "record": "history", "times": [0, 1]} | options
    runs = sir.simulate(met(rows, origin), model, replicates=replicates, **options)
    return tally(*runs.infection_time.numpy().T)


@pytest.mark.parametrize("infect", [0.4, 0.02], ids=["coins", "skips"])
@pytest.mark.parametrize(
    "rules", [{}, {"period": 1}, {"period": 2, "latent": 1}, {"period": 9, "start": 1}], ids=str
)
def test_tiny_lists_fit_exact_enumeration(infect, rules):
    loops = 2 if infect > 0.1 else 4
    rows = [(t + 5 * loop, a, b) for loop in range(loops) for t, a, b in TIED]
    model = sir.ContactSIR(infect, **{k: sir.fixed(v) for k, v in rules.items() if k != "start"})
    seen = infection_times(TIED, model, UNIX, start=UNIX + rules.get("start", 0), loops=loops)
    assert_distribution(seen, enumerated(rows, lambda a, b: infect, **rules))


@pytest.mark.parametrize("infect", [0.5, 0.013])
def test_traits_and_leaky_vaccines_fit_exact_enumeration(infect):
    gives, takes, chances = [1.2, 0.5, 1, 1], [1, 0.3, 1.3, 0.8], Counter()
    for node in (1, 2, 3):
        found = enumerated(
            TIED, lambda a, b, v=node: infect * gives[a] * takes[b] * (0.4 if b == v else 1)
        )
        chances.update({key: chance / 3 for key, chance in found.items()})
    vaccine = sir.Vaccine(pick.random(1), 0.6, leaky=True)
    options = {"infectiousness": gives, "susceptibility": takes, "immune": vaccine}
    assert_distribution(infection_times(TIED, sir.ContactSIR(infect), **options), chances)


def test_the_ends_of_a_period_are_exact_in_unix_seconds():
    def reached(rows, **given):
        model = sir.ContactSIR(1, **{k: sir.fixed(v) for k, v in given.items()})
        return next(iter(infection_times(rows, model, UNIX, replicates=20)))

    assert reached([(0, 0, 1), (0, 1, 2)]) == (0, 0, -1)
    assert reached([(0, 0, 1), (20, 0, 2), (21, 0, 3)], period=20) == (0, 0, 20, -1)
    rows = [(0, 0, 1), (5, 1, 2), (6, 1, 3), (2**24 + 6, 1, 4), (2**24 + 7, 1, 5)]
    assert reached(rows, latent=5, period=2**24 + 1) == (0, 0, -1, 6, 2**24 + 6, -1)


def test_drawn_periods_and_starts():
    contacts = met([(0, 2, 3), (30, 0, 1), (100, 2, 3)], UNIX)
    options = {"sources": [0], "replicates": 20_000, "seed": 1}
    runs = sir.simulate(contacts, sir.ContactSIR(1, sir.exponential(60)), **options)
    assert_close(runs.mean(), 1 + math.exp(-0.5))
    runs = sir.simulate(contacts, sir.ContactSIR(1, sir.fixed(10)), start="random", **options)
    starts = runs.start_time - UNIX
    assert_close(runs.mean(), 1.1)
    assert torch.equal(runs.final_size == 2, (starts >= 20) & (starts <= 30))
    assert torch.allclose(runs.duration, torch.where(runs.final_size == 2, 40 - starts, 10))


def test_tied_infectors_are_equally_likely():
    contacts = met([(0, 0, 3), (0, 1, 3), (0, 2, 3)])
    runs = sir.simulate(contacts, sir.ContactSIR(0.5), sources=[0, 1, 2], record="history", seed=1)
    assert_distribution(tally(runs.infector[:, 3]), {-1: 1 / 8} | dict.fromkeys(range(3), 7 / 24))


@st.composite
def jobs(draw):
    node = st.integers(0, 6)
    rows = draw(st.lists(st.tuples(st.integers(0, 12), node, node), max_size=40))
    with quiet():
        contacts = met(
            [*rows, (3, 0, 1), (5, 2, 3), (5, 4, 0)], draw(st.sampled_from([0, -0.5, UNIX]))
        )
    duration = st.sampled_from([None, sir.fixed(2), sir.exponential(9), sir.gamma(30, 2)])
    model = sir.ContactSIR(draw(st.sampled_from([0, 0.02, 0.3, 1])), draw(duration), draw(duration))
    vaccines = [sir.Vaccine(pick.random(2), 0.5, leaky) for leaky in (False, True)]
    options = {
        "seed": draw(st.integers(0, 2**64 - 1)),
        "replicates": draw(st.sampled_from([1, 70, 600])),
        "first_replicate": draw(st.sampled_from([0, 61, 2**33 + 500])),
        "sources": draw(st.sampled_from([[0], pick.random(1)])),
        "immune": draw(st.sampled_from([None, [1], pick.random(1), *vaccines])),
        "start": draw(st.sampled_from([None, "random", contacts.times[-1]])),
        "loops": draw(st.sampled_from([1, 7])),
        "max_time": draw(st.sampled_from([None, 6])),
        "risk": True,
    }
    extras = {
        "initial": {"exposed" if model.latent else "recovered": pick.random(1)},
        "groups": np.arange(contacts.num_nodes) % 3,
        "susceptibility": np.resize([1, 0.4, 0], contacts.num_nodes),
    }
    return contacts, model, options | {k: v for k, v in extras.items() if draw(st.booleans())}


@settings(max_examples=100)
@given(jobs())
def test_every_route_equals_the_torch_engine(job):
    contacts, model, options = job
    expected = sir.simulate(contacts, model, engine="torch", record="history", **options)
    for route in ("contact lanes", "contact sparse"):
        for record in ("history", "summary", "size"):
            runs = on(Forced(1, route=route), contacts, model, record=record, **options)
            assert_same_census(runs, expected)
    assert_same_census(sir.simulate(contacts, model, batch_size=33, threads=2, **options), expected)


def test_a_result_keeps_its_data_and_its_starts(tmp_path):
    contacts = met(TIED, UNIX)
    runs = sir.simulate(
        contacts, sir.ContactSIR(0.5, sir.fixed(2)), start="random", record="history"
    )
    runs.save(path := tmp_path / "runs.parquet")
    assert_same_census(again := gpusw.load_results(path), runs)
    assert torch.equal(again.start_time, runs.start_time)
    assert again.provenance["contacts"] == {"count": 7, "hash": contacts.hash}
    assert contacts.hash != met(TIED, UNIX + 1).hash


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: sir.simulate(c, sir.SIR(0.5)), "needs a static network"),
        (lambda c: sir.simulate(c.aggregate(), sir.ContactSIR(0.5)), "needs timed contacts"),
        (lambda c: sir.simulate(c.aggregate(), sir.SIR(0.5), loops=2), "for timed contacts"),
        (lambda c: sir.simulate(c, sir.ContactSIR(0.5), start=5), "after the last contact"),
        (lambda c: sir.simulate(c, sir.ContactSIR(0.5), start="soon"), "a date or 'random'"),
        (lambda c: sir.simulate(c, sir.ContactSIR(0.5), loops=0), "at least 1"),
        (lambda c: sir.simulate(c, sir.ContactSIR(0.5), method="steps"), "only one method"),
        (lambda c: sir.simulate(c, sir.ContactSIR(0.5), susceptibility=3), "chance 1.5"),
        (lambda c: sir.ContactSIR(0.5, period=3), "like sir.fixed"),
        (lambda c: sir.ContactSIR(2), "a probability"),
        (metrics.clustering, "aggregate"),
        (graphs.largest_component, "aggregate"),
        (lambda c: dynamics.simulate(c, dynamics.Majority()), "aggregate"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(GpuswError, match=message):
        call(met(TIED))


def test_a_start_on_another_clock_is_doubted():
    with pytest.warns(GpuswWarning, match="long before the first contact"):
        sir.simulate(met(TIED, UNIX), sir.ContactSIR(0.5, sir.fixed(2)), start=0)
