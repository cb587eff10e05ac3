"""A guess at a plan's outbreaks, for choosing the first route. It changes no result."""

import math

import numpy as np

from gpusw._support.caching import once_per_object
from gpusw.engines.plan import Lowered
from gpusw.engines.special import Steps
from gpusw.network.topology import Topology

_LARGE_R0 = 1.8


@once_per_object
def arcs_of_a_case(net: Topology) -> float:
    """The mean degree of a neighbour."""
    return float(net.degrees @ net.degrees) / max(2 * net.num_edges, 1)


@once_per_object
def _is_ring(net: Topology) -> bool:
    """With no shortcuts, outbreaks die out whatever R0 says."""
    gaps = np.abs(net.head - net.tail)
    return bool(np.minimum(gaps, net.num_nodes - gaps).max(initial=0) < net.num_nodes / 100)


def _transmissibility(plan: Lowered) -> float:
    pressure = plan.law.pressure
    if isinstance(plan.law, Steps) and plan.law.single_try:
        return pressure
    return 1.0 if math.isinf(pressure) else pressure / (1 + pressure)


def seems_large(plan: Lowered) -> bool:
    """Whether many outbreaks are likely to reach much of the network."""
    r0 = (arcs_of_a_case(plan.topology) - 1) * _transmissibility(plan)
    return r0 > _LARGE_R0 and not _is_ring(plan.topology)
