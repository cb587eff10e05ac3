"""Distances over a whole network, which may be in pieces."""

import math

import numpy as np

from gpusw import graphs
from gpusw._measure.search import Search, ratio, sample, search
from gpusw._support import checks
from gpusw._support.estimates import Estimate
from gpusw.engines.protocol import Engine
from gpusw.errors import GpuswError, option
from gpusw.network.core import Network, topology_of


def over(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.nan


def survey(
    net: Network,
    disconnected: str,
    runner: Engine,
    samples: int | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> tuple[Search, Estimate]:
    """Search from every node, or from a sample; and the mean distance that this gives."""
    checks.choice("disconnected", disconnected, ("warn", "pairs", "largest", "error"))
    if disconnected == "largest":
        net = graphs.largest_component(net)
    n = net.num_nodes
    refusal = GpuswError(
        f"the network is disconnected; set {option('disconnected')} to 'pairs' or 'largest'"
    )
    if disconnected == "error" and topology_of(net).component.any():
        raise refusal
    sources = np.arange(n, dtype=np.int32) if samples is None else sample(n, samples, seed)
    found = search(topology_of(net), sources, runner, progress=progress)
    if (found.reached < n - 1).any():
        if disconnected == "error":
            raise refusal
        if disconnected == "warn":
            checks.warn(
                "the network is disconnected, so distances are over connected pairs only (set "
                f"{option('disconnected')} to 'pairs' or 'largest' to choose)"
            )
    return found, ratio(found.total, found.reached, n)
