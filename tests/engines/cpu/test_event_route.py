"""The events method gives the bits of its definition, whatever the model and the batches."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MODELS, assert_same, on, quiet, variations
from tables import ISOLATION, STRAINS, assert_same_census, jobs

from gpusw import Network, graphs, pick, sir
from gpusw.engines.cpu.engine import NumbaEngine
from gpusw.engines.cpu.routes.events import route

NET = graphs.watts_strogatz(83, 4, 0.15, seed=1)
RECORDS = ("history", "curves", "summary", "size")


def agree(net, model, options, same=assert_same_census):
    options = options | {"method": "events"}
    with quiet():
        expected = sir.simulate(net, model, engine="torch", record="history", **options)
        for record in RECORDS:
            same(sir.simulate(net, model, record=record, threads=1, **options), expected)
        same(sir.simulate(net, model, batch_size=33, threads=2, **options), expected)
    return expected


@settings(max_examples=int(os.environ.get("GPUSW_EXAMPLES", 150)))
@given(st.booleans().flatmap(lambda layers: jobs(layers=layers)), st.data())
def test_random_tables_with_random_options(job, data):
    net, model, options = job
    if data.draw(st.booleans()):
        options["infectiousness"] = np.resize([1, 0.5, 0, 0.9], net.num_nodes)
    if not options["immune"] and data.draw(st.booleans()):
        options["immune"] = sir.Vaccine([1, 2, 4], 0.7, leaky=True)
    if options["max_steps"] == 12 and data.draw(st.booleans()):
        options["max_steps"] = 40
    agree(net, model, options)


BUILT_IN = [(model, {"max_steps": limit}) for model, limit in MODELS]


@pytest.mark.parametrize(("model", "options"), [*BUILT_IN, *variations(NET).values()], ids=str)
def test_built_in_models(model, options):
    options = options | {"replicates": 90, "first_replicate": 61, "seed": 3}
    expected = agree(NET, model, options, assert_same)
    for record in ("summary", "curves"):
        runs = sir.simulate(NET, model, method="events", record=record, **options)
        assert runs.mean_incidence.tolist() == expected.mean_incidence.tolist()
    assert runs.incidence.tolist() == expected.incidence.tolist()


SEASONS = sir.schedule(0.2 + 0.15 * np.sin(np.arange(60) / 5))
LARGER = {
    "isolation": (ISOLATION, {"immune": sir.Vaccine(pick.random(30), 0.6, leaky=True)}),
    "strains": (STRAINS, {"initial": {"B": pick.random(2)}, "sources": [3]}),
    "cycle": (ISOLATION | {"R -> S": 0.3, "Q -> R": sir.fixed(3)}, {"max_steps": 300}),
    "seasons": ({"S + I -> I": SEASONS, "I -> R": SEASONS, "S -> I": 1e-3}, {"max_steps": 80}),
    "long stays": ({"S + I -> I": 0.002, "I -> R": 0.003}, {"max_steps": 700}),
    "never recover": ({"S + I -> I": 0.3, "S + I -> R": 0.01}, {}),
    "healthy contacts": ({"S + I -> I": 0.4, "I + S -> R": 0.1}, {"max_steps": 50}),
}


@pytest.mark.parametrize("case", LARGER)
def test_larger_jobs(case):
    moves, options = LARGER[case]
    options = {"replicates": 40, "first_replicate": 37, "seed": 5, "risk": True} | options
    with quiet():
        model = sir.Compartments(moves, infectious=["I"] if case == "healthy contacts" else None)
    agree(NET, model, options | {"groups": [node % 4 for node in range(83)]})


@pytest.mark.parametrize("more", [{}, {"R -> S": 0.2}, {"S + R -> Q": 0.1}])
def test_going_on_from_states(more):
    with quiet():
        model = sir.Compartments(ISOLATION | more)
    options = {"replicates": 70, "max_steps": 6, "method": "events"}
    before = sir.simulate(NET, model, record="history", seed=1, **options)
    agree(NET, model, options | {"initial": before.states_at(6), "seed": 2, "max_steps": 40})


def test_lanes_are_reused_by_replicates_that_end_early():
    """Tracing and the limit leave records behind, which the lane's next replicate must not see."""
    tracing = {"S + I -> I": 0.3, "I + Q -> Q": 0.9, "I -> Q": 0.05, "Q -> R": 0.5}
    options = {"replicates": 1500, "seed": 1, "max_steps": 25}
    agree(NET, sir.Compartments(tracing, infectious=["I"]), options)
    agree(NET, sir.SEIR(0.1, 0.3, onset=0.5), options, assert_same)


def test_a_hub_with_more_attempts_than_a_list_holds():
    star = Network.from_edges([(0, leaf) for leaf in range(1, 1500)])
    for infect in (0.3, 1):
        agree(star, sir.SIR(infect, 0.5), {"replicates": 3, "seed": 1, "sources": [0]}, assert_same)


@pytest.mark.parametrize("pages", [3, 40])
def test_a_full_calendar_grows_and_changes_nothing(monkeypatch, pages):
    options = {"replicates": 300, "seed": 1, "method": "events", "record": "history"}
    expected = sir.simulate(NET, model := sir.Compartments(ISOLATION), **options)
    monkeypatch.setattr(route, "_FIRST_PAGES", pages)
    monkeypatch.setattr(route, "_PAGES_FOR_MANY_LANES", 20)
    assert_same_census(sir.simulate(NET, model, **options), expected)


@pytest.mark.parametrize("each", [1, 7])
def test_networks_side_by_side_equal_one_at_a_time(each):
    recipe = graphs.recipe("watts-strogatz:n=60,k=4,p=0.3")
    model = sir.Compartments(STRAINS | {"S -> B": 0.002})
    options = {"replicates": 40, "first_replicate": 3, "seed": 2, "replicates_per_network": each}
    options |= {"method": "events", "max_steps": 30, "record": "curves"}
    expected = sir.simulate(recipe, model, engine="torch", **options)
    assert_same_census(on(NumbaEngine(2), recipe, model, **options), expected)


@pytest.mark.parametrize("features", ["+avx2,+bmi2,+popcnt", "+sse4.2"])
@pytest.mark.skipif("avx2" not in os.popen("cat /proc/cpuinfo").read(), reason="needs AVX2")
def test_compress_is_the_same_with_narrower_vectors(features, tmp_path):
    code = """
import numba, numpy as np
from gpusw.engines.cpu.shared.lanes import compress, read
from gpusw.engines.cpu.shared.simd import pointers
from collections import namedtuple
Lists = namedtuple("Lists", "given chosen kept")
@numba.njit
def keep(arrays):
    lists = pointers(arrays)
    compress(lists.kept, 3, read(lists.given, 0, 16), read(lists.chosen, 0, 16) > 0)
random = np.random.default_rng(1)
for kind in (np.float32, np.uint64):
    for _ in range(300):
        given, chosen = random.integers(2**62, size=16).astype(kind), random.integers(2, size=16)
        keep(Lists(given, chosen, kept := np.zeros(19, kind)))
        assert kept[: 3 + chosen.sum()].tolist() == [0, 0, 0, *given[chosen > 0].tolist()]
"""
    narrow = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features}
    subprocess.run([sys.executable, "-c", code], env=os.environ | narrow, check=True)
