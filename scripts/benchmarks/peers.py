"""Other simulators of the discrete models. Each is set up once for a job, outside the timing.

A runner takes a number of replicates, and returns their outcomes and the seconds that they took.
The outcome is the final size; in SIS, the number infectious at the last step.
"""

import array
import functools
import importlib.util
import json
import os
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from gpusw import Network, convert

Runner = Callable[[int], tuple[Any, float]]
SYSTEM_PYTHON = "/usr/bin/python3"  # Where Debian's python3-graph-tool goes.
_random = np.random.default_rng(1)


class Job(NamedTuple):
    net: Network
    model: str  # SIR, SIS or SI.
    infect: float
    recover: float
    steps: int  # The limit for SIS; for the others, about the length of a long run.
    device: str

    def sources(self, count: int) -> list[int]:
        return _random.integers(self.net.num_nodes, size=count).tolist()


def installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def _timed(job: Job, outcomes: Callable[[list[int]], Any]) -> Runner:
    def run(count: int) -> tuple[Any, float]:
        sources, began = job.sources(count), time.perf_counter()
        return outcomes(sources), time.perf_counter() - began

    return run


@functools.lru_cache(1)
def _networkx(net: Network) -> Any:
    return convert.to_networkx(Network.from_edges(net.edges, num_nodes=net.num_nodes))


def cynetdiff(job: Job) -> Runner | None:
    if (job.model, job.recover) != ("SIR", 1) or not installed("cynetdiff"):
        return None
    from cynetdiff.models import IndependentCascadeModel

    matrix = convert.to_scipy(job.net)
    arrays = (array.array("I", part.tolist()) for part in (matrix.indptr[:-1], matrix.indices))
    model = IndependentCascadeModel(*arrays, activation_prob=job.infect, rng=1)

    def outcomes(sources: list[int]) -> list[int]:
        sizes = []
        for source in sources:
            model.set_seeds([source])
            model.advance_until_completion()
            sizes.append(model.get_num_activated_nodes())
        return sizes

    return _timed(job, outcomes)


def eon(job: Job) -> Runner | None:
    if (job.model, job.recover) != ("SIR", 1) or job.net.num_nodes > 10_000 or not installed("EoN"):
        return None
    from EoN import basic_discrete_SIR

    run = functools.partial(basic_discrete_SIR, _networkx(job.net), job.infect, rng=_random)
    return _timed(job, lambda sources: [run(initial_infecteds=[s])[3][-1] for s in sources])


def ndlib(job: Job) -> Runner | None:
    if job.net.num_nodes * job.steps > 10**6 or not installed("ndlib"):
        return None
    from ndlib.models import ModelConfig, epidemics

    model, settings = (
        getattr(epidemics, f"{job.model}Model")(_networkx(job.net), seed=1),
        ModelConfig.Configuration(),
    )
    settings.add_model_parameter("beta", job.infect)
    settings.add_model_parameter("lambda" if job.model == "SIS" else "gamma", job.recover)
    settings.add_model_initial_configuration("Infected", [0])
    model.set_initial_status(settings)

    def outcome(source: int) -> int:
        model.reset([source])
        step, counts = -1, {0: 1, 1: 1}
        while counts[0 if job.model == "SI" else 1] and (job.model != "SIS" or step < job.steps):
            step, counts = step + 1, model.iteration(node_status=False)["node_count"]
        return counts[2 if job.model == "SIR" else 1]

    return _timed(job, lambda sources: list(map(outcome, sources)))


def epiworld(job: Job) -> Runner | None:
    """Its rule for several infectious neighbours is not ours, so its outbreaks are smaller."""
    if job.net.num_nodes * job.steps > 3 * 10**7 or not installed("epiworldpy"):
        return None
    from epiworldpy import epimodels

    n, kind = job.net.num_nodes, epimodels.ModelSIS if job.model == "SIS" else epimodels.ModelSIR
    model = kind("outbreak", 1.25 / n, job.infect, job.recover)
    model.agents_from_edgelist(*job.net.edges.T.tolist(), n, False)
    model.verbose_off()

    def outcome(seed: int) -> int:
        counts = model.run(job.steps, seed).get_db().get_today_total()["counts"]
        return n - counts[0]

    return _timed(job, lambda seeds: list(map(outcome, seeds)))


@functools.cache
def _graph_tool() -> Any:
    if not os.path.exists(SYSTEM_PYTHON):
        return None
    command = [SYSTEM_PYTHON, "-I", str(Path(__file__).with_name("graph_tool_peer.py"))]
    pipe = subprocess.PIPE
    process = subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True
    )
    return process if process.stdout.readline() else None


def ask_graph_tool(net: Network) -> Callable[..., Any] | None:
    """It needs another Python, so it runs in a process of its own, and times itself."""
    if (process := _graph_tool()) is None:
        return None

    def ask(*request: Any) -> Any:
        print(json.dumps(request), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, net.edges.numpy())
        ask("load", file.name, net.num_nodes)
    return ask


def graph_tool(job: Job) -> Runner | None:
    if job.net.num_nodes * job.steps > 3 * 10**7 or (ask := ask_graph_tool(job.net)) is None:
        return None
    return lambda count: ask("outbreaks", *job[1:5], job.sources(count))


def float_product(job: Job) -> Runner | None:
    """The obvious batch: count infectious neighbours with a product, then draw once a node."""
    n, device = job.net.num_nodes, job.device
    if job.net.num_edges * job.steps > 3 * 10**7 and device == "cpu":
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # torch calls its CSR layout a beta.
        matrix = job.net.to(device).adjacency.to_sparse_csr()
    random, keep = torch.Generator(device).manual_seed(1), np.log1p(-job.infect)

    def outcomes(sources: list[int]) -> Any:
        sick = torch.zeros((n, len(sources)), dtype=torch.bool, device=device)
        sick[sources, range(len(sources))] = True
        taken, step = sick, 0
        while (~taken if job.model == "SI" else sick).view(torch.uint8).max():
            draw = torch.rand(sick.shape, generator=random, device=device)
            new = (draw >= (keep * (matrix @ sick.float())).exp()) & ~taken
            sick = new | (sick & (draw >= job.recover))
            taken = sick if job.model == "SIS" else taken | new
            if (step := step + 1) == job.steps and job.model == "SIS":
                break
        return taken.sum(0).tolist()

    run = _timed(job, outcomes)
    return lambda count: run(min(max(count, 32), (2**18 if device == "cpu" else 2**27) // n + 32))


PEERS = {
    "EoN": eon,
    "NDlib": ndlib,
    "epiworldpy": epiworld,
    "graph-tool": graph_tool,
    "float32 sparse": float_product,
    "CyNetDiff": cynetdiff,
}
