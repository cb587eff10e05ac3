"""Points that share a network share a batch, and a batch of a thousand fills a card."""

import numpy as np
import pytest
from card.engine import DEVICE, GPU, Watched, interleaved
from support import assert_same, on, quiet
from tables import ISOLATION, assert_same_census, eight

from gpusw import estimate, graphs, pick, scan, sir

from card import runner  # isort: skip

NET = graphs.watts_strogatz(83, 4, 0.15, seed=1)
ON_A_CARD = {"engine": "triton", "device": DEVICE}
counted = pytest.mark.skipif(GPU, reason="the runner counts")
BETA, LEAVE = sir.parameter("beta", 0.3), sir.parameter("leave", 0.3)
BY_EDGE = sir.per_edge(np.linspace(0.2, 1, NET.num_edges))
BY_NODE = sir.per_node(np.linspace(0.5, 1, 83))
DOSES = {"campaign": sir.Campaign(pick.random(), 1, 2), "immune": pick.neighbours(3)}
STEPS, PASSAGE = {"method": "steps"}, {"method": "passage"}
JOBS = {
    "flood": (sir.SIR(BETA), STEPS | {"record": "size", "risk": True}),
    "frontier": (sir.SIR(BETA * BY_EDGE), STEPS),
    "step": (sir.SEIR(BETA, LEAVE * BY_NODE, onset=LEAVE), STEPS | DOSES),
    "step, waning": (
        sir.SIRS(BETA * sir.schedule([1, 0.5]), 0.3, wane=LEAVE),
        STEPS | {"max_steps": 9, "record": "size"},
    ),
    "passage flood": (sir.SIR(BETA, LEAVE), PASSAGE | {"record": "size"}),
    "passage flood, in time": (
        sir.ContinuousSIR(BETA * BY_EDGE, LEAVE),
        PASSAGE | {"record": "size"},
    ),
    "short relax": (sir.SEIR(BETA * BY_EDGE, LEAVE * BY_NODE, onset=LEAVE), PASSAGE),
    "relax": (sir.ContinuousSIR(BETA, LEAVE), PASSAGE | {"sources": pick.random(2)}),
    "table lanes": (sir.Compartments(eight(BETA) | {"E -> P": LEAVE}), STEPS | DOSES),
}


def launches(call):
    runner.counts.clear()
    return call(), runner.total()["launches"]


@pytest.mark.parametrize("job", JOBS)
def test_rows_of_parameters_share_a_batch(job):
    model, options = JOBS[job]
    sizes = [1, 70, 1, 1, 130, 9]
    rows = {"beta": np.repeat([0.2, 0.9, 0.5, 0.3, 0.6, 0.4], sizes)}
    if job not in ("flood", "frontier"):
        rows["leave"] = np.repeat([0.5, 0.2, 0.3, 0.9, 0.6, 0.4], sizes)
    options = {"record": "curves", "seed": 1, "first_replicate": 50, "parameters": rows} | options
    with interleaved():
        runs = on(engine := Watched(), NET, model, **options)
    assert_same(runs, sir.simulate(NET, model, device="cpu", **options))
    assert engine.ran == {job.partition(",")[0]: sum(sizes)}
    assert engine.batches == 1


def test_rows_whose_laws_differ_in_shape_run_apart():
    """With no recovery, a certain one, and one so slow that the kernels give it up."""
    rows = {"recover": np.repeat([0.3, 0.4, 0, 1, 0.5, 2e-6, 2e-6, 3e-6], 20), "infect": 0.3}
    for options in (STEPS | {"max_steps": 30}, PASSAGE | {"max_steps": 10**5, "batch_size": 50}):
        options = options | {"seed": 1, "parameters": rows}
        runs = on(Watched(), NET, sir.SIR(0.3, 0.3), **options)
        assert_same(runs, sir.simulate(NET, sir.SIR(0.3, 0.3), device="cpu", **options))


def test_rows_with_long_queues():
    options = STEPS | {"seed": 1, "parameters": {"S + I -> E": np.repeat([0.1, 0.2, 0.05], 200)}}
    options |= {"campaign": sir.Campaign(pick.random(), 0, 1)}
    net, model = (
        graphs.ring_lattice(140, 4),
        sir.Compartments({"S + I -> E": 0.1, "E -> I": 0.02, "I -> R": 0.1}),
    )
    assert_same_census(
        on(Watched(), net, model, **options), sir.simulate(net, model, device="cpu", **options)
    )


SCANS = {
    "one step": ({}, sir.SIR(0.3), np.linspace(0.15, 0.6, 32)),
    "steps": ({"recover": 0.3}, sir.SIR(0.1, 0.3), np.linspace(0.05, 0.3, 32)),
    "passage": (
        {"recover": 0.3, "method": "passage"},
        sir.SIR(0.1, 0.3),
        np.linspace(0.05, 0.3, 32),
    ),
    "events": (
        {"recover": 0.3, "method": "events"},
        sir.SIR(0.1, 0.3),
        np.linspace(0.01, 0.15, 32),
    ),
}


@counted
@pytest.mark.parametrize("kind", SCANS)
def test_a_scan_takes_few_more_launches_than_one_call(kind, tmp_path):
    given, model, values = SCANS[kind]
    recipe = "watts-strogatz:n=60,k=10,p=0.1"
    spec = {
        "seed": 5,
        "replicates": 128,
        "network": recipe,
        "model": given | {"infect": values.tolist()},
    }
    found, in_the_scan = launches(lambda: scan.run(spec, tmp_path / "card", **ON_A_CARD))
    assert found.table == scan.run(spec, tmp_path / "cpu", device="cpu").table
    net, options = (
        graphs.recipe(recipe).build(seed=5),
        {"method": given.get("method"), "record": "size"},
    )
    _, in_one = launches(
        lambda: sir.simulate(net, model, replicates=4096, seed=5, **options, **ON_A_CARD)
    )
    assert in_the_scan <= 3 * in_one


def test_a_scan_of_studies_over_networks(tmp_path):
    spec = {"seed": 5, "replicates": 40, "networks": 2, "network": "watts-strogatz:n=60,k=4,p=0.2"}
    spec |= {
        "model": {
            "name": "seir",
            "infect": [0.2, 0.4],
            "onset": [0.3, 1],
            "recover": 0.3,
            "method": "events",
        }
    }
    spec |= {"campaign": {"pick": "random", "doses_per_step": [1, 3]}, "measure": ["peak", "doses"]}
    on_a_card = scan.run(spec, tmp_path / "card", **ON_A_CARD)
    assert on_a_card.table == scan.run(spec, tmp_path / "cpu", device="cpu").table


@counted
@pytest.mark.parametrize(
    "search",
    [
        lambda **on: estimate.r_half(NET, **on),
        lambda **on: estimate.calibrate(NET, sir.SIR(0.1, 0.5), final_size=20, **on).interval,
    ],
    ids=["r_half", "calibrate"],
)
def test_the_trials_of_a_search_share_batches(search):
    runner.counts.clear()
    assert search(replicates=128, seed=1, **ON_A_CARD) == search(
        replicates=128, seed=1, device="cpu"
    )
    assert runner.counts["draw_one"]["launches"] <= 14  # One for each batch.


@counted
@pytest.mark.parametrize(
    ("route", "kernel", "model", "options"),
    [
        ("sparse", "spread", sir.SIR(0.05), {}),
        ("flood", "pull", sir.SIR(0.3), {"record": "size"}),
        ("frontier", "pull", sir.SIR(0.3), {"max_steps": 2}),
        ("step", "transmit", sir.SIS(0.1, 0.2), {"max_steps": 2}),
        ("passage flood", "pull", sir.ContinuousSIR(0.01), {"record": "size"}),
        ("short relax", "relax", sir.SIR(0.01, 0.5), PASSAGE),
        ("relax", "relax", sir.ContinuousSIR(0.01), {}),
        ("table lanes", "try_edges", sir.Compartments(ISOLATION), {"max_steps": 2}),
        (
            "event warps",
            "run_events",
            sir.Compartments(eight(0.12)),
            {"max_steps": 2, "method": "events"},
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_thousand_replicates_have_sixty_warps(route, kernel, model, options):
    runner.counts.clear()
    with quiet():
        on(
            engine := Watched(route),
            graphs.ring_lattice(2000, 10),
            model,
            replicates=1000,
            seed=1,
            **options,
        )
    assert set(engine.ran) == {route}
    assert runner.counts[kernel]["warps"] >= 60 * runner.counts[kernel]["launches"]
