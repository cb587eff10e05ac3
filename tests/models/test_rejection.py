"""`method="rejection"`. tests/models/test_tables.py holds it to the master equation."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import assert_close, quiet, star
from tables import assert_same_census, jobs

from gpusw import GpuswError, Network, graphs, pick, sir

HUBS = graphs.barabasi_albert(300, 2, seed=1)


def by_rejection(net, model, **options):
    return sir.simulate(net, model, **{"method": "rejection", "seed": 1} | options)


def test_sis_among_hubs_agrees_with_the_events_method():
    options = {"sources": pick.random(fraction=1), "max_time": 8, "replicates": 1500, "seed": 3}
    model = sir.ContinuousSIS(0.3)
    runs, others = by_rejection(HUBS, model, **options), sir.simulate(HUBS, model, **options)
    for field in ("final:infectious", "duration", "peak"):
        assert_close(runs.mean(field), *others.mean(field))


@given(jobs(passage=True, continuous=True), st.sampled_from([{}, {"A + B -> S": 1, "S -> A": 0.1}]))
def test_its_bits_do_not_depend_on_the_record_or_the_batches(job, more):
    net, model, options = job
    options.pop("susceptibility", None)
    plain = {move: rate if isinstance(rate, float) else 0.7 for move, rate in model.moves.items()}
    with quiet():
        model = sir.ContinuousCompartments(plain | more)
        options |= {"method": "rejection"} | ({"max_time": 9} if more else {})
        expected = sir.simulate(net, model, record="history", **options)
        for record, size in (("history", 5), ("summary", 33), ("size", 1)):
            runs = sir.simulate(net, model, record=record, batch_size=size, threads=2, **options)
            assert_same_census(runs, expected)


def test_a_run_ends_when_nothing_can_move():
    runs = by_rejection(star(2), sir.ContinuousSIR(2, gamma=0), sources=[0], replicates=20_000)
    assert runs.finished.all() and (runs.final_size == 3).all()
    assert_close(runs.mean("duration"), 1 / 4 + 1 / 2)
    alone = by_rejection(
        Network.from_edges([], num_nodes=3), sir.ContinuousSIS(1, 2), max_time=1, replicates=20_000
    )
    assert_close((float(alone.finished.double().mean()), 0.0025), 1 - math.exp(-2))


def test_more_compartments_than_a_byte_has_bits():
    stages = {f"I{k} -> I{k + 1}": 5.0 for k in range(10)}
    model = sir.ContinuousCompartments({"S + I0 -> I0": 0.0} | stages)
    runs = by_rejection(star(2), model, replicates=50)
    assert all(torch.equal(runs.ever[f"I{k}"], runs.final_size) for k in range(11))


@pytest.mark.parametrize(
    ("net", "model", "options", "cause"),
    [
        (HUBS, sir.SIR(0.1), {}, "SIR runs in steps"),
        (HUBS, sir.ContinuousSIR(1, period=sir.gamma(1, 2)), {}, r"has gamma\(1.0, 2.0\)"),
        (star(2), sir.ContinuousSIR(sir.per_edge([1, 2])), {}, "has per_edge"),
        (star(2), sir.ContinuousSIR(1), {"susceptibility": [1, 2, 3]}, "susceptibility differs"),
        (graphs.layers(a=HUBS, b=HUBS), sir.ContinuousSIR(1), {}, "has layers"),
    ],
)
def test_what_it_cannot_serve_is_refused_and_auto_serves_it(net, model, options, cause):
    with pytest.raises(GpuswError, match=f"plain rates.*{cause}.*set method to auto"):
        by_rejection(net, model, **options)
    assert len(sir.simulate(net, model, method="auto", replicates=3, **options)) == 3
