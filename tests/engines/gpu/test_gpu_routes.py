"""Every route of the triton engine, as compiled, gives the bits of the CPU."""

import numpy as np
import pytest
import torch
from card.engine import Watched
from hypothesis import given
from hypothesis import strategies as st
from support import (
    MODELS,
    assert_same,
    every_model,
    networks,
    on,
    passage_models,
    path_graph,
    star,
    variations,
)
from tables import assert_same_census

from gpusw import Contacts, GpuswError, Network, graphs, pick, sir
from gpusw._run import batches
from gpusw.engines.gpu.shared.network import cut_segments
from gpusw.engines.tensor.engine import MOST_REPLICATES
from gpusw.network.core import topology_of

# A hub that needs two segments, a triangle, and three isolated nodes.
RAGGED = Network.from_edges(
    [(4, i) for i in range(5, 40)] + [(0, 1), (1, 2), (0, 2), (2, 4), (5, 6), (6, 39)], num_nodes=42
)
NET = graphs.watts_strogatz(300, 4, 0.15, seed=1)
RING = graphs.ring_lattice(200, 4)
STEP_ROUTES = ("sparse", "flood", "frontier", "step")
PASSAGE_ROUTES = ("sparse", "passage flood", "short relax", "relax", "table passage")
SLOW = sir.SIR(0.4, 0.3)
PASSAGE = {"method": "passage"}


def agree(route, net, model, **options):
    """The routes that ran."""
    runs = on(engine := Watched(route), net, model, **options)
    assert_same(runs, sir.simulate(net, model, engine="numba", device="cpu", **options))
    return set(engine.ran)


MANY_SWITCHES = {"S + C0 -> C0": 0.5}
MANY_SWITCHES |= {f"C{i} -> C{i + 1}": sir.switch(0.5, 0.9, on=("C0", i + 1)) for i in range(32)}
CHOSEN = {
    "sparse": (NET, sir.SIR(0.1), {}),
    "flood": (NET, sir.SIR(0.8), {"record": "size"}),
    "frontier": (NET, sir.SIR(0.8), {}),
    "step": (NET, SLOW, {}),
    "block-diagonal": (
        graphs.recipe("erdos-renyi:n=30,lam=3"),
        SLOW,
        {"replicates_per_network": 5},
    ),
    "passage flood": (NET, sir.SIR(0.7, 0.3), PASSAGE | {"record": "size"}),
    "short relax": (NET, sir.SIR(0.7, 0.3), PASSAGE),
    "relax": (NET, sir.ContinuousSIR(3), {}),
    "contacts": (Contacts.from_rows([(1, 0, 1), (2, 1, 2)]), sir.ContactSIR(0.5), {}),
    "table lanes": (NET, SLOW, {"record": "history"}),
    "event warps": (NET, SLOW, {"method": "events"}),
    "events in torch": (
        RAGGED,
        sir.Compartments(MANY_SWITCHES),
        {"method": "events", "max_steps": 2},
    ),
    "table passage": (NET, SLOW, PASSAGE | {"groups": [0, 1] * 150}),
}


@pytest.mark.parametrize("route", [route.name for route in Watched.routes])
def test_each_route_is_chosen_for_its_job(route):
    net, model, options = CHOSEN[route]
    assert agree(None, net, model, replicates=100, seed=1, **options) == {route}


@pytest.mark.parametrize("immune", [[3], pick.random(9)], ids=["listed", "random"])
@pytest.mark.parametrize(
    ("route", "model", "options"),
    [
        ("flood", sir.SIR(0.6), {"record": "size", "groups": [0, 1, 2] * 100}),
        ("passage flood", SLOW, PASSAGE | {"record": "size", "groups": [0, 1, 2] * 100}),
        ("frontier", sir.SIR(0.6), {"max_steps": 9}),
        ("step", SLOW, {}),
        ("step", sir.SI(0.3), {"campaign": sir.Campaign(pick.random(), 1, 9), "max_steps": 9}),
        ("step", sir.SIS(0.3, 0.5), {"max_steps": 9}),
        ("short relax", SLOW, PASSAGE | {"max_steps": 9}),
        ("relax", sir.ContinuousSIR(1), {"max_time": 2}),
    ],
    ids=str,
)
def test_the_fast_routes_give_risks(route, model, options, immune):
    options = options | {"replicates": 150, "first_replicate": 61, "seed": 1, "immune": immune}
    runs = on(engine := Watched(), NET, model, risk=True, **options)
    expected = sir.simulate(NET, model, device="cpu", risk=True, **options)
    assert set(engine.ran) == {route} and runs.risk.equal(expected.risk)
    for name in set(options.get("groups", ())):
        assert runs.by_group[name].final_size.equal(expected.by_group[name].final_size)


def test_a_weibull_period_has_the_same_bits_on_every_engine():
    model = sir.ContinuousSIR(1, period=sir.weibull(1, 2), latent=sir.weibull(1, 0.7))
    options = {"replicates": 100, "seed": 1, "record": "history"}
    assert agree("relax", NET, model, **options) == {"relax"}
    runs = [sir.simulate(NET, model, engine=e, device="cpu", **options) for e in ("numba", "torch")]
    assert_same(*runs)


@every_model
@pytest.mark.parametrize("replicates", [150, 2200])
def test_every_model(model, max_steps, replicates):
    options = {"replicates": replicates, "first_replicate": 2**32 + 61, "max_steps": max_steps}
    options |= {"seed": 2**63 + 2**31 + 1, "immune": pick.random(3)}
    for route in STEP_ROUTES:
        for record in ("size", "curves"):
            agree(route, RAGGED, model, record=record, **options)


@pytest.mark.parametrize("case", variations(RAGGED))
@pytest.mark.parametrize("net", [RAGGED, NET], ids=["hub", "even"])
def test_tables_periods_and_campaigns(net, case):
    model, options = variations(net)[case]
    options = {"replicates": 170, "first_replicate": 61, "seed": 2**63, **options}
    for route in STEP_ROUTES:
        for record in ("size", "curves"):
            agree(route, net, model, sources=[4], record=record, **options)


@pytest.mark.parametrize("name", passage_models(NET))
@pytest.mark.parametrize(
    "starts",
    [{}, {"sources": [3, 5], "immune": pick.random(6)}, {"sources": pick.random(2), "immune": [1]}],
    ids=["plain", "random-immune", "listed-immune"],
)
def test_first_passage(name, starts):
    net = graphs.watts_strogatz(150, 4, 0.15, seed=1) if starts else RAGGED
    model, limit = passage_models(net)[name]
    options = {"replicates": 280 if starts else 1300, "first_replicate": 37, "seed": 2**63 + 5}
    options |= PASSAGE | starts | limit
    if name == "tiny chances":  # Its curves have thousands of steps.
        options["replicates"] = 70
    for route in PASSAGE_ROUTES[:-1]:
        for record in ("size", "summary", "history"):
            agree(route, net, model, record=record, **options)


@given(
    net=networks(40) | networks(40, directed=True),
    case=st.sampled_from(MODELS),
    replicates=st.integers(1, 600),
    first=st.integers(0, 2**40),
    seed=st.integers(0, 2**64 - 1),
    record=st.sampled_from(["size", "summary", "curves"]),
    batch_size=st.none() | st.integers(50, 300),
)
def test_steps_agree_on_any_network(net, case, replicates, first, seed, record, batch_size):
    options = {"replicates": replicates, "first_replicate": first, "seed": seed, "record": record}
    options |= {"immune": pick.random(net.num_nodes // 4), "batch_size": batch_size}
    for route in STEP_ROUTES:
        agree(route, net, case[0], max_steps=case[1], **options)


@given(
    net=networks(40) | networks(40, directed=True),
    name=st.sampled_from(list(passage_models(NET))),
    replicates=st.integers(1, 600),
    first=st.integers(0, 2**40),
    seed=st.integers(0, 2**64 - 1),
    record=st.sampled_from(["size", "summary", "curves"]),
)
def test_passage_agrees_on_any_network(net, name, replicates, first, seed, record):
    model, limit = passage_models(net)[name]
    options = {"replicates": replicates, "first_replicate": first, "seed": seed, "record": record}
    options |= PASSAGE | limit | {"immune": pick.random(net.num_nodes // 4)}
    for route in PASSAGE_ROUTES[:-1]:
        agree(route, net, model, **options)


@pytest.mark.parametrize(
    "model", [sir.SIR(0.1, 0.2), sir.SIR(0.002, 0.004), sir.ContinuousSIR(0.55)], ids=str
)
def test_estimates_never_decide_a_close_call(model):
    """Of these 2.5 million arcs, over a hundred fall within the margin of a cutoff."""
    net = graphs.watts_strogatz(1000, 10, 0.1, seed=1)
    options = PASSAGE | {"replicates": 256, "seed": 1}
    assert agree("passage flood", net, model, record="size", **options) == {"passage flood"}
    assert agree("relax", net, model, **options) == {"relax"}


@pytest.mark.parametrize(
    "rule",
    [
        pick.random(25),
        pick.neighbours(9),
        pick.by_degree(12),
        pick.far_edges(4),
        pick.by_score(np.arange(300) % 7, 50),
    ],
    ids=str,
)
def test_picks_are_drawn_on_the_device(rule):
    options = {"replicates": 100, "first_replicate": 2**33, "seed": 3, "record": "curves"}
    for role, given_as in (
        ("sources", rule),
        ("immune", rule),
        ("campaign", sir.Campaign(rule, 1, 2)),
    ):
        roles = {"sources": pick.random(2), "immune": [7]} | {role: given_as}
        runs = on(engine := Watched(), NET, sir.SIR(0.7), **roles, **options)
        assert engine.launches["draw_picks"]
        assert_same(runs, sir.simulate(NET, sir.SIR(0.7), device="cpu", **roles, **options))


def test_picks_that_fill_the_network_or_run_out():
    options = {"replicates": 40, "seed": 1, "sources": pick.random(20)}
    agree(None, RING, sir.SIR(0.5), immune=pick.random(180), **options)
    pair = Network.from_edges([(0, 1)], num_nodes=40)
    with pytest.raises(GpuswError, match="runs out"):
        on(Watched(), pair, sir.SIR(0.5), sources=[0], immune=pick.neighbours(2))


@pytest.mark.parametrize("each", [1, 3, 16])
@pytest.mark.parametrize(
    ("model", "options", "route"),
    [
        (sir.SIR(0.6), {}, "sparse"),
        (SLOW, PASSAGE, "sparse"),
        (sir.ContinuousSIR(1, latent=sir.fixed(1)), {}, "sparse"),
        (sir.SEIR(0.5, period=2, onset=0.5), {}, "block-diagonal"),
        (sir.SI(0.5), {}, "block-diagonal"),
        (sir.SIS(0.4, 0.5), {"max_steps": 9}, "block-diagonal"),
    ],
    ids=str,
)
def test_networks_side_by_side(model, options, route, each):
    recipe = graphs.recipe("erdos-renyi:n=30,lam=3")
    options = options | {"replicates": 150, "first_replicate": 59, "seed": 1, "record": "curves"}
    options |= {"replicates_per_network": each, "immune": [2], "sources": pick.random(2)}
    assert agree(None, recipe, model, **options) == {route}
    assert agree(None, recipe, model, batch_size=50, **options) == {route}


def test_solo_gives_way_when_outbreaks_turn_out_large():
    options = {"replicates": 5000, "seed": 1, "record": "size"}
    assert agree(None, graphs.ring_lattice(3000, 4), sir.SIR(0.97), **options) == {"flood"}


def test_solo_takes_over_when_outbreaks_turn_out_small():
    """Most nodes are in pairs, and the few in a clique make R0 look large."""
    clique = [(u, v) for v in range(40) for u in range(v)]
    net = Network.from_edges([*clique, (0, 4000)] + [(u, u + 1) for u in range(40, 9000, 2)])
    options = {"replicates": 256, "batch_size": 64, "seed": 1, "sources": [50]}
    assert agree(None, net, sir.SIR(0.9), **options) == {"frontier", "sparse"}


def test_steps_beyond_16_bits_and_beyond_float32():
    options = PASSAGE | {"replicates": 9, "seed": 1, "sources": [0], "record": "size"}
    limit = {"max_steps": 2**30}
    assert agree("short relax", path_graph(500), sir.SI(0.01), **options, **limit) == {"relax"}
    assert agree("sparse", path_graph(200), sir.SI(1e-5), **options, **limit) == {"table passage"}


@pytest.mark.parametrize("route", STEP_ROUTES + PASSAGE_ROUTES[1:])
def test_no_edges(route):
    net = Network.from_edges([], num_nodes=3)
    for record in ("size", "curves", "history"):
        for method in ("steps", "passage"):
            agree(route, net, sir.SIR(0.5), replicates=1, seed=1, record=record, method=method)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["sparse", "frontier", "step", "short relax"])
def test_a_hub_of_70000(route):
    options = {"replicates": 3, "seed": 1, "sources": [70_000], "record": "curves"}
    options |= PASSAGE if "relax" in route else {}
    assert agree(route, star(70_000), sir.SIR(0.97), **options) == {route}


def test_a_huge_batch_stays_within_the_grid_limit():
    options = {"replicates": MOST_REPLICATES + 64, "batch_size": 2_100_000, "seed": 1}
    assert agree("relax", path_graph(2), sir.ContinuousSIR(1), record="size", **options)


def test_segments_cover_every_arc_and_are_short():
    start = topology_of(star(70_000, [(1, 2)])).incoming.start
    pieces, arc = cut_segments(start)
    node, pairs = (pieces[:-1] & 0xFFFFFFFF) >> 4, np.diff(pieces >> 32)
    assert pairs.max() == 16 and np.array_equal(pairs, (pieces[:-1] & 15) + 1)
    assert np.array_equal(np.unique(arc), np.arange(start[-1]))
    assert np.array_equal(np.searchsorted(start, arc, "right") - 1, np.repeat(node, 2 * pairs))


def test_waning_after_the_last_case_and_short_queues(monkeypatch):
    options = {"replicates": 70, "seed": 1, "max_steps": 25, "record": "curves"}
    agree(None, RAGGED, sir.SIRS(0, wane=0.2), **options)
    options |= {"campaign": sir.Campaign(pick.random()), "sources": [4]}
    expected = sir.simulate(RAGGED, SLOW, device="cpu", **options)
    monkeypatch.setattr(batches, "_STEPS_AT_FIRST", 1)
    assert_same(on(Watched(), RAGGED, SLOW, **options), expected)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (sir.ContinuousSIR(1), {"immune": sir.Vaccine(pick.random(30), 0.6), "risk": True}),
        (sir.ContinuousSIR(1, 0), {"immune": sir.Vaccine([1, 2, 3], 0.5), "sources": [3, 9]}),
        (sir.ContinuousSIR(2, latent=sir.gamma(1, 2)), {"max_time": 3, "sources": pick.random(3)}),
        (sir.SEIR(0.4, 0.3, onset=0.5), {"immune": sir.Vaccine(pick.neighbours(9), 0.9)}),
        (sir.SI(0.2), {"max_steps": 9, "parameters": {"efficacy": [0.2] * 30 + [0.9] * 40}}),
        (sir.SIR(0.6), {"immune": sir.Vaccine(pick.random(82), 0.5), "sources": [4]}),
    ],
    ids=str,
)
@pytest.mark.parametrize("on_the_host", [False, True])
def test_passage_with_a_vaccine_that_may_fail_has_kernels(model, options, on_the_host, monkeypatch):
    if on_the_host:  # As when a pool of picks runs short.
        monkeypatch.setattr(
            "gpusw.engines.gpu.shared.picks.DevicePicker.draw", lambda *_, **__: None
        )
    net = graphs.watts_strogatz(83, 4, 0.15, seed=1)
    options = {"immune": sir.Vaccine(pick.random(20), 0.7)} | options
    for record in ("size", "summary", "curves"):
        given = options | {"replicates": 70, "seed": 1, "method": "passage", "record": record}
        runs, expected = (
            on(engine := Watched(), net, model, **given),
            sir.simulate(net, model, **given),
        )
        assert_same_census(runs, expected)
        assert "table passage" not in engine.ran
        for name in runs.compartments if record != "size" else ():
            assert torch.equal(*(each.mean_curves[f"new:{name}"] for each in (runs, expected)))
