"""What the arguments of `simulate` mean, and how bad ones are refused."""

import itertools
import math
import random

import numpy as np
import pytest
import torch
from support import assert_same, path_graph

from gpusw import GpuswError, Network, graphs, pick, sir

K10 = Network.from_edges(itertools.combinations(range(10), 2))
both_engines = pytest.mark.parametrize("engine", ["numba", "torch"])


def one(net, model, **options):
    runs = sir.simulate(net, model, replicates=1, seed=1, sources=[0], **options)
    return int(runs.final_size), int(runs.duration), int(runs.peak), bool(runs.finished)


@both_engines
@pytest.mark.parametrize(
    ("model", "max_steps", "expected"),
    [
        (sir.SIR(1), None, (4, 4, 1, True)),
        (sir.SIR(1), 4, (4, 4, 1, True)),
        (sir.SIR(1), 2, (3, 2, 1, False)),
        (sir.SIR(1), 0, (1, 0, 1, False)),
        (sir.SIR(0), None, (1, 1, 1, True)),
        (sir.SIR(1e-12), None, (1, 1, 1, True)),
        (sir.SIR(1, 0), None, (4, 3, 4, True)),
        (sir.SI(1), 3, (4, 3, 4, True)),
        (sir.SI(1), 2, (3, 2, 3, False)),
        (sir.SI(0), None, (1, 0, 1, True)),
        (sir.SI(1e-12), None, (1, 0, 1, True)),
        (sir.SEIR(1, onset=1), None, (4, 7, 1, True)),
        (sir.SEIR(1, 0, onset=1), None, (4, 6, 4, True)),
        (sir.SIS(1, 1), 9, (4, 9, 2, False)),
        (sir.SIRS(1, wane=1), 9, (4, 4, 1, True)),
    ],
    ids=str,
)
def test_certain_outbreaks_on_a_path(engine, model, max_steps, expected):
    assert one(path_graph(4), model, max_steps=max_steps, engine=engine) == expected


@both_engines
def test_immunity_goes_on_waning_after_the_last_case(engine):
    options = {"replicates": 200, "seed": 1, "max_steps": 30, "record": "curves", "engine": engine}
    runs = sir.simulate(K10, sir.SIRS(0.15, wane=0.3), **options)
    recovered, early = runs.curves["recovered"], runs.duration < 3
    assert early.any()
    assert (recovered[torch.arange(200), runs.duration][early] > 0).all()
    assert not recovered[early, -1].any()  # Each of these had 27 chances of 0.3 to wane.
    assert torch.equal(runs.mean_curves["recovered"], recovered.sum(0).double() / 200)


def test_sizes_rise_with_infect_in_every_replicate():
    net = graphs.watts_strogatz(200, 4, 0.1, seed=1)
    low, high = (sir.simulate(net, sir.SIR(p), seed=1).final_size for p in (0.4, 0.41))
    assert (low <= high).all()
    assert (low < high).any()


def test_a_drawn_seed_replays_and_global_state_is_untouched():
    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()

    before, recipe = states(), graphs.recipe("watts-strogatz:n=60,k=4,p=0.2")
    runs, other = (sir.simulate(recipe, sir.SIR(0.5)) for _ in range(2))
    assert states() == before
    assert runs.seed != other.seed
    net = graphs.watts_strogatz(60, 4, 0.2, seed=runs.seed)
    assert_same(runs, sir.simulate(net, sir.SIR(0.5), seed=runs.seed))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sources": [3], "immune": [3]}, "node 3 is both a source and immune"),
        ({"sources": [-1]}, "no node labelled -1"),
        ({"immune": ["Zoe"]}, "immune: the network has no node labelled 'Zoe'"),
        ({"sources": pick.positions([10])}, "no position 10"),
        ({"sources": []}, "sources is empty"),
        ({"sources": 3}, r"write \[3\] for that node"),
        ({"immune": torch.ones(9, dtype=torch.bool)}, "does not fit 10 nodes"),
        ({"replicates": 0}, "replicates must be at least 1"),
        ({"replicates": 2.5}, "whole number"),
        ({"replicates": 10**15}, "GB is free"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"seed": 2**64}, "seed must be at most"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"record": "sumary"}, "'sumary'; did you mean 'summary'"),
        ({"engine": "numpy"}, "did you mean 'numba'"),
        ({"device": "gpu"}, "unknown device 'gpu'"),
        ({"replicate": 5}, "'replicate'; did you mean 'replicates'"),
    ],
    ids=str,
)
def test_bad_options_are_named(options, message):
    with pytest.raises(GpuswError, match=message):
        sir.simulate(K10, sir.SIR(0.5), **options)


@pytest.mark.parametrize("value", [math.nan, 1.5, -0.1, math.inf, "0.3", [0.1], np.ones(45), True])
def test_bad_probabilities_are_named(value):
    with pytest.raises(GpuswError, match="infect must be"):
        sir.SIR(value)


def test_bad_models_are_refused():
    with pytest.raises(GpuswError, match="did you mean 'recover'"):
        sir.SIR(0.1, recovery=0.5)
    with pytest.raises(GpuswError, match="exposed for ever"):
        sir.SEIR(0.1, onset=0)
    for model in (sir.SIS(0.1, 0.1), sir.SIRS(0.1, wane=0.1)):
        with pytest.raises(GpuswError, match="set max_steps"):
            sir.simulate(K10, model)


def test_cuda_without_a_gpu_is_an_error_and_auto_takes_the_cpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(GpuswError, match="'cuda' was asked for, but"):
        sir.simulate(K10, sir.SIR(0.5), device="cuda")
    provenance = sir.simulate(K10, sir.SIR(0.5)).provenance
    assert (provenance["device"], provenance["engine"]) == ("cpu", "numba")
