"""Triangles, from the common neighbours of each edge."""

import math

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw._support.jit import kernel
from gpusw.network.core import Network, parts_of, topology_of
from gpusw.network.simplify import simplify
from gpusw.network.topology import Indices, Topology


def undirected(net: Network) -> Topology:
    own = topology_of(net)
    return simplify(parts_of(net).labels, own.tail, own.head).topology if net.directed else own


def density(topology: Topology) -> float:
    pairs = topology.num_nodes * (topology.num_nodes - 1) / (1 if topology.directed else 2)
    return topology.num_edges / pairs if pairs else math.nan


@kernel
def _add_to_ends(tail: Indices, head: Indices, values: Indices, totals: NDArray[np.int64]) -> None:
    for e in range(len(tail)):
        totals[np.uint32(tail[e])] += values[e]
        totals[np.uint32(head[e])] += values[e]


def local(topology: Topology, common: Indices, low_degree: str) -> NDArray[np.float64]:
    conventions = {"zero": 0.0, "skip": math.nan, "density": density(topology)}
    fallback = conventions[checks.choice("low_degree", low_degree, conventions)]
    n, degree = topology.num_nodes, topology.degrees
    closed = np.zeros(n, np.int64)
    _add_to_ends(topology.tail, topology.head, common, closed)
    return np.divide(closed, degree * (degree - 1), out=np.full(n, fallback), where=degree > 1)


def mean(coefficients: NDArray[np.float64]) -> float:
    defined = coefficients[~np.isnan(coefficients)]
    return float(defined.mean()) if len(defined) else math.nan


def transitivity(topology: Topology, common: Indices) -> float:
    paths = int((topology.degrees * (topology.degrees - 1)).sum())
    return 2 * int(common.sum()) / paths if paths else 0.0
