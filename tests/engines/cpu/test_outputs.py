"""The fast routes' own risks, groups and peak times, against a replay of every transition."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import MODELS, Forced, assert_same, networks, on, passage_models, quiet, variations

from gpusw import Network, graphs, pick, sir
from gpusw._run.plans import plan_on
from gpusw.engines import check
from gpusw.engines.cpu.engine import NumbaEngine
from gpusw.engines.cpu.routes import slow_sparse
from gpusw.engines.cpu.routes.passage import timeline
from gpusw.engines.lowering.choices import lowerings

NET = graphs.watts_strogatz(83, 4, 0.1, seed=1)
GROUPS = np.random.default_rng(1).integers(0, 3, 83)
STARTS = {"replicates": 600, "first_replicate": 37, "seed": 2, "sources": pick.random(2)}


def replayed(net, model, groups, **options):
    """What the torch engine's transitions imply, counted one by one."""
    runs = sir.simulate(net, model, record="history", engine="torch", **options)
    start, moves, times = runs.states_at(0).numpy(), runs.moves, runs.times.numpy()
    start = np.array(start)
    columns = [column.tolist() for column in moves[:5]]
    for row, time, node, origin, _ in reversed(list(zip(*columns, strict=True))):
        start[row, node] = origin if time == 0 else start[row, node]
    sick, groups = runs.compartments.index("infectious"), np.unique(groups, return_inverse=True)[1]
    changes = np.zeros((len(times) + 1, groups.max() + 1, len(runs.compartments)))
    np.add.at(changes[0], (groups, start), 1)
    counts = [{0: count} for count in (start == sick).sum(1).tolist()]
    for row, time, node, origin, target in zip(*columns, strict=True):
        point = max(np.searchsorted(times, time), 1)
        changes[point, groups[node], [origin, target]] += -1, 1
        last = next(reversed(counts[row].values()))
        counts[row][time] = last + (target == sick) - (origin == sick)
    cases = runs.infection_time.numpy() >= 0
    return {
        "risk": cases.mean(0),
        "sizes": cases @ np.eye(groups.max() + 1)[groups],
        "curves": changes[:-1].cumsum(0) / len(runs),
        "peak_time": [max(each, key=each.get) for each in counts],
    }


def assert_outputs(runs, expected):
    groups = [runs.by_group[name] for name in sorted(runs.by_group)]
    assert np.array_equal(runs.risk, expected["risk"])
    assert np.array_equal(np.stack([g.final_size for g in groups], 1), expected["sizes"])
    if runs.record != "size":
        curves = np.array([[c.numpy() for c in g.mean_curves.values()] for g in groups])
        assert np.array_equal(curves.transpose(2, 0, 1), expected["curves"])
        assert runs.peak_time.tolist() == expected["peak_time"]


def special_routes(net, model, **options):
    plan = plan_on(sir.prepare(net, model, **options).request, net)
    return [route.name for route in NumbaEngine.routes if route.serves(next(lowerings(plan)))]


CASES = [(model, {"max_steps": limit}) for model, limit in MODELS]
CASES += [case for name, case in variations(NET).items() if "campaign" not in name]
CASES += [(model, limit | {"method": "passage"}) for model, limit in passage_models(NET).values()]


@pytest.mark.parametrize(("model", "options"), CASES, ids=str)
def test_every_fast_route_gives_them_itself(model, options, caplog):
    for immune in (pick.random(4), [3, 40]):
        given = STARTS | options | {"immune": immune}
        expected = replayed(NET, model, GROUPS, **given)
        caplog.clear()
        for record in ("size", "summary", "curves"):
            asked = given | {"record": record, "risk": True, "groups": GROUPS}
            routes = special_routes(NET, model, **asked)
            assert routes and not any("table" in route for route in routes)
            for route in routes:
                for dense_above in (0, 10**9) if route in ("masked", "blocks") else (None,):
                    engine = Forced(1, route=route, dense_above=dense_above)
                    with caplog.at_level("INFO", "gpusw"):
                        assert_outputs(on(engine, NET, model, **asked), expected)
                    assert engine.ran[route]
        assert "again" not in caplog.text


@given(net=networks(least=4), groups=st.integers(1, 12), case=st.sampled_from(CASES[:12]))
def test_any_network_and_any_number_of_groups(net, groups, case):
    (model, limit), groups = case, np.arange(net.num_nodes) % groups
    options = {"replicates": 70, "seed": 1, "immune": pick.random(1)} | limit
    with quiet():
        runs = sir.simulate(net, model, risk=True, groups=groups, **options)
        assert_outputs(runs, replayed(net, model, groups, **options))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (sir.SIR(0.02, 0.2), {"method": "passage"}),
        (sir.SIR(0.03, 0.02), {}),
        (sir.SIS(0.02, 0.5), {"max_steps": 9}),
    ],
    ids=["sorted events", "a longer table of flows", "a log of cells"],
)
def test_the_rarer_paths(model, options, monkeypatch):
    monkeypatch.setattr(timeline, "_MOST_TABLED_GROUPS", 1)
    monkeypatch.setattr(slow_sparse, "_SPARE", 64)
    net = Network.from_edges(NET.edges, num_nodes=2000)
    given = STARTS | options | {"sources": [1, 50], "immune": pick.random(1), "replicates": 200}
    groups = np.arange(2000) % 7
    expected = replayed(net, model, groups, **given)
    for route in special_routes(net, model, risk=True, groups=groups, **given):
        runs = on(Forced(1, route=route), net, model, risk=True, groups=groups, **given)
        assert_outputs(runs, expected)


def test_many_groups_on_a_ring():
    groups, model = np.arange(83) % 20, sir.SIR(0.6)
    runs = on(Forced(1, route="banded"), NET, model, risk=True, groups=groups, **STARTS)
    assert_outputs(runs, replayed(NET, model, groups, **STARTS))


def test_each_stream_has_routes_of_its_own():
    """So that their order, or a lack of memory, cannot decide a seeded result."""
    engine = NumbaEngine(1)
    for plan in check.plans():
        streams = {route.streams for _, routes in engine.routes_for(plan) for route in routes}
        assert streams == {plan.process.stream}


def test_threads_and_batches_change_no_curve_or_history():
    model, options = sir.SIR(0.3, 0.5), {"replicates": 3000, "seed": 1, "record": "history"}
    one = sir.simulate(NET, model, threads=1, **options)
    two = sir.simulate(NET, model, threads=2, batch_size=130, **options)
    assert_same(one, two)
    assert all(map(torch.equal, one.moves, two.moves))
