"""The slow solo route gives the bits of the stepped definition."""

import pytest
from support import Forced, assert_same, on, star, variations

from gpusw import Network, graphs, pick, sir
from gpusw.engines.cpu.engine import NumbaEngine
from gpusw.engines.cpu.routes import slow_sparse

NET = graphs.watts_strogatz(83, 4, 0.15, seed=1)
CASES = variations(NET)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        *(CASES[name][0] for name in ("per node", "period", "SEIR period")),
        sir.SIR(CASES["per direction"][0].infect, 0.5),
        sir.SIR(1, 0.5),
        sir.SIR(0.01, 0.01),  # It outlasts the first table of flows.
    ],
    ids=str,
)
def test_variations(model, directed):
    net = NET
    if directed:
        net = Network.from_edges(NET.edges.flip(1), directed=True)
        if "per_edge" in str(model):
            model = sir.SIR(sir.per_edge([0.2, 0.9] * 83), 0.5)
    options = {"replicates": 200, "first_replicate": 37, "seed": 1, "immune": pick.random(3)}
    expected = on(Forced(1, route="blocks"), net, model, record="curves", **options)
    for record in ("size", "summary", "curves"):
        engine = Forced(1, route="slow sparse")
        assert_same(on(engine, net, model, record=record, **options), expected)
        assert engine.ran == {"slow sparse": 200}


def test_a_crowded_word_runs_again_in_parts(monkeypatch):
    monkeypatch.setattr(slow_sparse, "_SPARE", 64)
    options = {"replicates": 130, "seed": 1, "record": "curves"}
    for net, more in ((NET, {}), (star(300), {"sources": [0], "max_steps": 1})):
        runs = on(Forced(1, route="slow sparse"), net, sir.SIR(0.5, 0.2), **options, **more)
        assert_same(runs, on(Forced(1, route="blocks"), net, sir.SIR(0.5, 0.2), **options, **more))


def test_a_word_that_runs_out_of_credit_leaves_no_trace():
    net, model = graphs.watts_strogatz(3000, 10, 0.1, seed=1), sir.SIR(0.045, 0.2)
    options = {"replicates": 2000, "seed": 1, "record": "curves"}
    runs = on(engine := NumbaEngine(1), net, model, **options)
    assert engine.ran["blocks"] > 0 and engine.ran.total() == 2000
    assert_same(runs, on(Forced(1, route="blocks"), net, model, **options))
