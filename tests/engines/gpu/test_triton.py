"""The triton engine: on a GPU if there is one, and in Triton's interpreter otherwise."""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import torch
from support import assert_same, every_model, on, path_graph, star, variations

from gpusw import Network, graphs, pick, sir
from gpusw._run import running
from gpusw.network.core import topology_of

pytest.importorskip("triton")

from gpusw.engines import check, select_engine
from gpusw.engines.gpu import segments
from gpusw.engines.gpu.batch import NARROW, WIDE
from gpusw.engines.gpu.engine import TritonEngine

GPU = torch.cuda.is_available()
DEVICES = [
    pytest.param("cpu", id="interpreter", marks=pytest.mark.skipif(GPU, reason="the GPU runs it")),
    pytest.param("cuda", marks=pytest.mark.skipif(not GPU, reason="no CUDA device")),
]
# A hub that needs two segments, a triangle, and three isolated nodes.
RAGGED = Network.from_edges(
    [(4, i) for i in range(5, 40)] + [(0, 1), (1, 2), (0, 2), (2, 4), (5, 6), (6, 39)], num_nodes=42
)


class Watched(TritonEngine):
    def __init__(self, device, tile=None):
        super().__init__(select_engine("triton", device, 1).device)
        self.tile = tile
        self.launches, self.grids = Counter(), {}

    def launch(self, kernel, grid, **arguments):
        self.launches[kernel.fn.__name__] += 1
        self.grids[kernel.fn.__name__] = grid
        super().launch(kernel, grid, **arguments)


@pytest.fixture(params=DEVICES)
def device(request):
    return request.param


def assert_all_agree(engine, net, model, **options):
    runs = on(engine, net, model, **options)
    assert engine.launches["move"] + engine.launches["relax"] > 0
    assert engine.ran == {"relax" if runs.provenance["method"] == "passage" else "step": len(runs)}
    for other in ("numba", "torch"):
        assert_same(runs, sir.simulate(net, model, engine=other, device="cpu", **options))
    return runs


@every_model
def test_every_model(device, model, max_steps):
    max_steps = max_steps if GPU else max_steps and min(max_steps, 4)
    options = {"replicates": 150, "first_replicate": 2**32 + 61, "max_steps": max_steps}
    options |= {"seed": 2**63 + 2**31 + 1, "record": "curves", "immune": pick.random(3)}
    # The interpreter is slow, so it gets several programs only where the run is short.
    engine = Watched(device, (32, 2) if GPU or max_steps else (64, 4))
    assert_all_agree(engine, RAGGED, model, **options)
    if max_steps:
        assert engine.grids["transmit"][:2] == engine.grids["move"][:2] == (2, 2)


@pytest.mark.parametrize("case", variations(RAGGED))
def test_tables_periods_and_campaigns(device, case):
    model, options = variations(RAGGED)[case]
    options = {
        "replicates": 70,
        "first_replicate": 61,
        "seed": 2**63,
        "record": "curves",
        **options,
    }
    assert_all_agree(Watched(device, (64, 4)), RAGGED, model, max_steps=4, sources=[4], **options)


def test_continuous_time_and_histories(device):
    options = {"replicates": 21, "seed": 2**63 + 1, "record": "history", "immune": pick.random(3)}
    engine = Watched(device, (32, 16))
    assert_all_agree(engine, RAGGED, sir.ContinuousSIR(2, latent=sir.gamma(1, 2)), **options)
    assert engine.grids["relax"] == (2, 2)
    slow = sir.SEIR(0.5, 0.4, onset=0.6)
    assert_all_agree(Watched(device, (32, 16)), RAGGED, slow, method="passage", **options)
    assert_all_agree(
        Watched(device, (64, 1)), RAGGED, sir.SEIR(0.7, onset=0.7), max_steps=4, **options
    )


def test_network_ensembles(device):
    options = {"replicates": 5, "replicates_per_network": 2, "first_replicate": 1, "seed": 1}
    recipe = graphs.recipe("erdos-renyi:n=9,lam=3")
    assert_all_agree(Watched(device), recipe, sir.SIR(0.6), max_steps=2, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("replicates", "tile"), [(321, NARROW), (2100, WIDE)])
def test_the_launchers_own_tiles(device, replicates, tile):
    engine = Watched(device)
    options = {"replicates": replicates, "seed": 2**31 + 7, "max_steps": 3, "sources": [4]}
    assert_all_agree(engine, RAGGED, sir.SIRS(0.4, 0.7, wane=0.5), immune=[9], **options)
    assert engine.grids["move"][:2] == (-(-42 // tile[0]), 2)


@pytest.mark.parametrize("record", ["size", "summary"])
def test_directions_batches_and_record_levels(device, record):
    net = Network.from_edges([(0, 1), (1, 2), (2, 0), (2, 3), (4, 3)], directed=True)
    options = {"replicates": 130, "batch_size": 100, "seed": 2**64 - 1, "record": record}
    assert_all_agree(Watched(device), net, sir.SIR(0.6), **options)


def test_no_edges(device):
    net = Network.from_edges([], num_nodes=3)
    assert_all_agree(Watched(device), net, sir.SI(0.5), replicates=1, seed=1)


def test_counts_add_up_over_several_programs(device):
    engine = Watched(device, (2, 1))
    options = {"replicates": 65, "seed": 1, "sources": pick.random(200), "max_steps": 1}
    net = Network.from_edges([(i, 259 - i) for i in range(10)], num_nodes=260)
    assert_all_agree(engine, net, sir.SIR(0.5, 0.5), **options)
    assert engine.grids["count"] == (2, 2, 2)


@pytest.mark.slow
def test_a_hub_of_70000(device):
    # The interpreter runs programs one by one, so it gets fewer and larger ones.
    engine = Watched(device, None if GPU else (4096, 1))
    options = {"replicates": 3, "seed": 1, "sources": [70_000], "max_steps": 2, "record": "curves"}
    runs = assert_all_agree(engine, star(70_000), sir.SIR(0.97), **options)
    assert runs.peak.max() > 2**16


def test_segments_cover_every_arc_once_and_are_short():
    start = topology_of(star(70_000, [(1, 2)])).outgoing.start
    node, begin, length = segments.cut_segments(start)
    assert length.max() == segments.SEGMENT
    assert np.array_equal(np.bincount(node, length), np.diff(start))
    order = np.argsort(begin)
    assert np.array_equal((begin + length)[order], [*begin[order][1:], start[-1]])


@pytest.mark.slow
def test_the_first_use_check_passes(device):
    engine = Watched(device)
    assert check.first_difference(engine) is None
    assert set(engine.launches) == {
        "transmit",
        "move",
        "stamp",
        "count",
        "tally",
        "dose",
        "relax",
        "common_neighbours",
    }


def test_the_host_looks_only_now_and_then(device, monkeypatch):
    engine, looks, original = Watched(device, (32, 1)), [], torch.Tensor.__bool__
    monkeypatch.setattr(torch.Tensor, "__bool__", lambda t: looks.append(1) or original(t))
    runs = on(engine, path_graph(20), sir.SIR(1), replicates=1, sources=[0])
    assert (int(runs.duration), engine.launches["tally"], len(looks)) == (20, 32, 2)


@pytest.mark.parametrize("engine", ["triton", "torch", "numba"])
def test_no_tensor_is_made_on_the_default_device(device, engine):
    options = {"replicates": 70, "seed": 1, "max_steps": 2, "record": "curves", "immune": [3]}
    options |= {"engine": engine, "device": "cpu" if engine == "numba" else device}
    net, model = graphs.ring_lattice(9, 4), sir.SIRS(0.5, 0.5, wane=0.5)
    with torch.device("meta"):
        runs = sir.simulate(net, model, **options)
        sir.simulate(net, sir.ContinuousSIR(1), **options | {"max_steps": None})
        sir.simulate(net, sir.SIR(0.5, period=2), campaign=sir.Campaign([1]), **options)
        common = select_engine(engine, options["device"], 1).common_neighbours(topology_of(net))
        tensors = runs.peak, runs.quantiles(), runs.curves["immune"], net.adjacency, net.long_edges
    assert {tensor.device.type for tensor in tensors if tensor is not None} == {"cpu"}
    assert Counter(common.tolist()) == {1: 9, 2: 9}
    assert_same(runs, sir.simulate(net, model, **options))


@pytest.mark.slow
def test_every_launched_form_compiles_without_spills():
    command = [sys.executable, Path(__file__).with_name("compile_kernels.py"), "80", "90", "120"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    rows = json.loads(done.stdout)
    forms = {
        (kernel, tile)
        for kernel in ("transmit", "move", "stamp", "count")
        for tile in (WIDE, NARROW)
    }
    forms |= {("tally", ()), ("dose", ()), ("relax", WIDE), ("common_neighbours", (16, 8))}
    # Exactly these: any further form would be one that the first-use check never ran.
    assert sorted((row["arch"], row["kernel"], tuple(row["tile"])) for row in rows) == sorted(
        (arch, *form) for arch in (80, 90, 120) for form in forms
    )
    assert [row for row in rows if row["stack"] or row["local"]] == []


def test_waning_after_the_last_case_and_short_queues(device, monkeypatch):
    options = {"replicates": 70, "seed": 1, "max_steps": 5, "record": "curves"}
    runs = assert_all_agree(Watched(device, (64, 2)), RAGGED, sir.SIRS(0, wane=0.5), **options)
    assert len(runs.times) == 6 > runs.duration.max() + 1
    options |= {"campaign": sir.Campaign(pick.random()), "sources": [4], "max_steps": 2}
    expected = sir.simulate(RAGGED, sir.SIR(0.5), device="cpu", **options)
    monkeypatch.setattr(running, "_STEPS_AT_FIRST", 1)
    assert_same(on(Watched(device, (64, 2)), RAGGED, sir.SIR(0.5), **options), expected)
