"""The kernels as the compiler and the interpreter take them, and the runner that stands in."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from card.engine import DEVICE, GPU, Watched, interleaved
from support import MODELS, assert_same, on, passage_models, variations

from gpusw import Network, graphs, pick, sir
from gpusw.engines import check, select_engine
from gpusw.network.core import topology_of

import triton.language as tl  # isort: skip
from card import runner  # isort: skip
from gpusw.engines.gpu.shared import waits  # isort: skip
from gpusw.engines.gpu.shared.warps import kernel, threads  # isort: skip

on_the_runner = pytest.mark.skipif(GPU, reason="the GPU runs the kernels")


def in_a_process(*arguments, **environment):
    command = [sys.executable, *arguments]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@on_the_runner
def test_every_launched_form_compiles_without_spills():
    program = Path(__file__).with_name("compile_kernels.py")
    rows = json.loads(in_a_process(program, "80", "90", "120"))
    assert [row for row in rows if row["stack"] or row["local"]] == []

    ring = graphs.ring_lattice(32, 4)
    for net in (ring, Network.from_edges([(0, 1)], num_nodes=3, directed=True)):
        jobs = [(model, {"max_steps": steps}) for model, steps in MODELS]
        jobs += variations(ring).values() if net is ring else []
        jobs += [(model, options | {"method": "events"}) for model, options in jobs[:9]]
        passage = passage_models(net)
        del passage["tiny chances"]
        jobs += [(model, limit | {"method": "passage"}) for model, limit in passage.values()]
        for model, options in jobs:
            for route in ("sparse", "flood", "passage flood", "relax"):
                for replicates, record in ((1, "size"), (16, "summary"), (65, "curves")):
                    more = {"replicates": replicates, "record": record, "seed": 1}
                    on(Watched(route), net, model, **{"immune": pick.random(1)} | options | more)
    # Any further form would be one that the check on first use never ran.
    checked = {row["form"] for row in rows}
    launched = [form for form in runner.loaded if not form.name.startswith("_")]
    assert [form.name for form in launched if runner.form_of(form) not in checked] == []


def test_the_check_on_first_use_passes_and_takes_every_route():
    with interleaved():
        assert check.first_difference(engine := Watched()) is None
    assert set(engine.ran) == {route.name for route in engine.routes}


INTERPRETED = """
import torch
from gpusw import graphs, sir
net = graphs.ring_lattice(6, 4)
for model, record in (
    (sir.SIR(0.9), "size"),
    (sir.SIR(0.9), "curves"),
    (sir.SIS(0.5, 0.5), "summary"),
    (sir.ContinuousSIR(3), "size"),
    (sir.ContinuousSIR(3), "summary"),
    (sir.SIR(0.4, period=sir.gamma(2, 3)), "summary"),
    (sir.SIS(sir.profile([0.9, 0.2]), 0.5), "summary"),
):
    options = {"replicates": 5, "seed": 1, "device": "cpu", "record": record}
    options |= {"max_steps": 2} if isinstance(model, sir.SIS) else {}
    ours, theirs = (sir.simulate(net, model, engine=e, **options) for e in ("triton", "torch"))
    assert ours.to_pandas().equals(theirs.to_pandas()), model
"""


@pytest.mark.slow
def test_the_interpreter_runs_the_kernels_too():
    in_a_process("-c", INTERPRETED, TRITON_INTERPRET="1")


@kernel
def _waits(numbers: tl.tensor, rough: tl.tensor) -> None:
    at = 32 * tl.program_id(0) + threads()
    tl.store(rough + at, waits.rough_wait(tl.load(numbers + at).to(tl.uint32)))


def test_a_rough_wait_is_within_its_margin():
    tails = np.geomspace(1, 2**32 - 1, 1 << 16).astype(np.int64)
    numbers = np.concatenate((tails - 1, 2**32 - tails, np.arange(0, 2**32, 2**14)))
    given = torch.tensor(numbers, device=DEVICE)
    rough = torch.empty(len(numbers), device=DEVICE)
    Watched().launch(_waits, (len(numbers) // 32,), numbers=given, rough=rough)
    exact = -np.log1p(-(numbers + 0.5) / 2**32)
    # Scaling it takes up the rest of the margin.
    assert (np.abs(rough.cpu().numpy() - exact) / (1 + exact)).max() < 0.7 * waits.ROUGHNESS.value


@kernel
def _copy(source: tl.tensor, target: tl.tensor, shift: tl.int32) -> None:
    tl.store(target + threads(), tl.load(source + threads() + shift))


@on_the_runner
def test_the_runner_counts_and_finds_faults():
    source, target = torch.arange(33), torch.zeros(32, dtype=torch.int64)
    runner.counts.clear()
    Watched().launch(_copy, (1,), source=source, target=target, shift=0)
    assert torch.equal(target, source[:32]) and runner.total()["bytes"] == 2 * 256
    with pytest.raises(runner.Fault, match="outside its tensors"):
        Watched().launch(_copy, (1,), source=source, target=target, shift=2)
    with pytest.raises(runner.Fault, match="refuses the grid"):
        Watched().launch(_copy, (1, 65_536), source=source, target=target, shift=0)


@kernel
def _count(total: tl.tensor, is_atomic: tl.int32) -> None:
    if is_atomic != 0:
        tl.atomic_add(total + threads(), 1, sem="relaxed")
    else:
        tl.store(total + threads(), tl.load(total + threads()) + 1)


@on_the_runner
def test_the_interleaved_mode_catches_a_planted_race():
    def counted(is_atomic):
        total = torch.zeros(32, dtype=torch.int32)
        Watched().launch(_count, (100,), total=total, is_atomic=is_atomic)
        return total.unique().tolist()

    assert counted(False) == counted(True) == [100]
    with interleaved():
        assert counted(False) != counted(True) == [100]


@kernel
def _pass_on(flag: tl.tensor, seen: tl.tensor) -> None:
    """Program 0 sets a flag. All note whether a plain load lags behind a volatile one."""
    if tl.program_id(0) == 0:
        tl.store(flag, 1)
    is_set = tl.load(flag, volatile=True)
    tl.store(seen + tl.program_id(0), is_set - tl.load(flag))


@on_the_runner
def test_the_interleaved_mode_lets_plain_loads_be_stale():
    flag, stale = torch.zeros(1, dtype=torch.int32), torch.zeros(2000, dtype=torch.int32)
    with interleaved():
        Watched().launch(_pass_on, (len(stale),), flag=flag, seen=stale)
    assert stale.max() == 1 and stale[0] == 0


@on_the_runner
@pytest.mark.parametrize("model", [sir.SIR(0.1), sir.ContinuousSIR(0.1)], ids=str)
def test_the_work_of_small_outbreaks_does_not_grow_with_the_network(model):
    instructions = []
    for n in (3000, 100_000):
        runner.counts.clear()
        on(Watched(), graphs.ring_lattice(n, 10), model, replicates=512, seed=1)
        instructions.append(runner.total()["instructions"])
    assert instructions[1] < 1.5 * instructions[0]


@pytest.mark.parametrize("engine", ["triton", "torch", "numba"])
def test_no_tensor_is_made_on_the_default_device(engine):
    options = {"replicates": 70, "seed": 1, "max_steps": 2, "record": "curves", "immune": [3]}
    options |= {"engine": engine, "device": "cpu" if engine == "numba" else DEVICE}
    net, model = graphs.ring_lattice(9, 4), sir.SIRS(0.5, 0.5, wane=0.5)
    with torch.device("meta"):
        runs = sir.simulate(net, model, **options)
        for other in (sir.ContinuousSIR(1), sir.SIR(0.9)):
            sir.simulate(net, other, **options | {"max_steps": None})
        sir.simulate(net, sir.SIR(0.5, period=2), campaign=sir.Campaign([1]), **options)
        common = select_engine(engine, options["device"], 1).common_neighbours(topology_of(net))
        tensors = runs.peak, runs.quantiles(), runs.curves["immune"], net.adjacency, net.long_edges
    assert {tensor.device.type for tensor in tensors if tensor is not None} == {"cpu"}
    assert sorted(common.tolist()) == [1] * 9 + [2] * 9
    assert_same(runs, sir.simulate(net, model, **options))
