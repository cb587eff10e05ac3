"""Random spatial networks, after Miller, Contagion spread in small world networks (2018).

`kappa`, the distribution of expected degrees, is a number, a list of equally likely values, a dict
of values and their weights, or a frozen SciPy distribution.
"""

from gpusw.spatial.kernels import (
    Kernel,
    custom,
    disc,
    exponential,
    gaussian,
    power_law,
    small_world,
)
from gpusw.spatial.networks import closeness, edge_lengths, expected_degrees, network

__all__ = [
    "Kernel",
    "closeness",
    "custom",
    "disc",
    "edge_lengths",
    "expected_degrees",
    "exponential",
    "gaussian",
    "network",
    "power_law",
    "small_world",
]
