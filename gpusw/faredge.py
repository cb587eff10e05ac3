"""Far edges: Pandit and Amritkar, Characterization and control of small-world networks (1999).

An edge is far of order mu when no simple path of exactly mu + 1 edges joins its ends. Order 1 is
A^2 masked to the edges, on the chosen engine. Above that, powers of A count walks and would be
wrong, so paths are searched on the CPU; a far edge then costs about (mean degree)**mu steps.
"""

import math

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw._measure import paths, search
from gpusw._support import checks
from gpusw._support.devices import Devices
from gpusw._support.estimates import Estimate, chance_of
from gpusw.convert import as_network
from gpusw.engines import select_engine
from gpusw.errors import GpuswError
from gpusw.network.core import Network, topology_of
from gpusw.network.topology import Topology

__all__ = ["MAX_ORDER", "far_edges", "fraction", "minimal_order", "sampled_fraction"]

MAX_ORDER = 8


def undirected_topology(net: Network) -> Topology:
    if (net := as_network(net)).directed:
        raise GpuswError("far edges are defined for undirected networks; read it without directed")
    return topology_of(net)


@checks.keywords
def far_edges(
    net: Network,
    order: int = 1,
    *,
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> torch.Tensor:
    """bool [num_edges], aligned with ``net.edges``. `order` is at most `MAX_ORDER`.

    >>> far_edges(Network.from_edges([(0, 1), (0, 2), (1, 2), (2, 3)])).tolist()
    [False, False, False, True]
    """
    topology, runner = undirected_topology(net), select_engine(engine, device, threads)
    if (order := checks.integer("order", order, 1, MAX_ORDER)) == 1:
        return torch.from_numpy(runner.common_neighbours(topology) == 0)
    return torch.from_numpy(paths.no_path(topology, np.arange(topology.num_edges), order))


@checks.keywords
def minimal_order(
    net: Network,
    max_order: int = 4,
    *,
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> torch.Tensor:
    """int64 [num_edges]: the least order at which each edge is far, or 0 if none up to `max_order`.

    >>> minimal_order(Network.from_edges([(0, 1), (0, 2), (1, 2), (2, 3)])).tolist()
    [2, 2, 2, 1]
    """
    net, max_order = as_network(net), checks.integer("max_order", max_order, 1, MAX_ORDER)
    least = far_edges(net, device=device, engine=engine, threads=threads).numpy().astype(np.int64)
    for order in range(2, max_order + 1):
        open_edges: NDArray[np.intp] = np.flatnonzero(least == 0)
        least[open_edges[paths.no_path(topology_of(net), open_edges, order)]] = order
    return torch.from_numpy(least)


@checks.keywords
def fraction(
    net: Network,
    order: int = 1,
    *,
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> float:
    """The share of edges that are far; at order 1, the paper's F. NaN if there are no edges.

    >>> fraction(Network.from_edges([(0, 1), (0, 2), (1, 2), (2, 3)]))
    0.25
    """
    far = far_edges(net, order, device=device, engine=engine, threads=threads)
    return int(far.count_nonzero()) / len(far) if len(far) else math.nan


@checks.keywords
def sampled_fraction(
    net: Network, order: int = 1, *, samples: int = 1000, seed: int | None = None
) -> Estimate:
    """`fraction`, estimated from `samples` distinct random edges."""
    topology = undirected_topology(net)
    edges = search.sample(topology.num_edges, samples, seed)
    far = paths.no_path(topology, edges, checks.integer("order", order, 1, MAX_ORDER))
    found = search.ratio(far.astype(np.int64), np.ones(len(far), np.int64), topology.num_edges)
    return found if len(far) == topology.num_edges else chance_of(found, len(far))
