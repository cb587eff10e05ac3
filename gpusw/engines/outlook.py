"""A guess at a plan's outbreaks, for choosing the first route. It changes no result."""

import functools
import math
from collections.abc import Callable
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from gpusw.engines.plan import Plan, Steps
from gpusw.network.topology import Topology

_LARGE_R0 = 1.8

T = TypeVar("T")


def once_per_network(make: Callable[[Topology], T]) -> Callable[[Topology], T]:
    """Keep what a route works out about a network for as long as the network lives."""
    made: WeakKeyDictionary[Topology, T] = WeakKeyDictionary()

    @functools.wraps(make)
    def kept(net: Topology) -> T:
        if net not in made:
            made[net] = make(net)
        return made[net]

    return kept


@once_per_network
def arcs_of_a_case(net: Topology) -> float:
    """The mean degree of a neighbour."""
    return float(net.degrees @ net.degrees) / max(2 * net.num_edges, 1)


@once_per_network
def _is_ring(net: Topology) -> bool:
    """With no shortcuts, outbreaks die out whatever R0 says."""
    gaps = np.abs(net.head - net.tail)
    return bool(np.minimum(gaps, net.num_nodes - gaps).max(initial=0) < net.num_nodes / 100)


def _transmissibility(plan: Plan) -> float:
    pressure = plan.law.pressure
    if isinstance(plan.law, Steps) and plan.law.single_try:
        return pressure
    return 1.0 if math.isinf(pressure) else pressure / (1 + pressure)


def seems_large(plan: Plan) -> bool:
    """Whether many outbreaks are likely to reach much of the network."""
    r0 = (arcs_of_a_case(plan.topology) - 1) * _transmissibility(plan)
    return r0 > _LARGE_R0 and not _is_ring(plan.topology)
