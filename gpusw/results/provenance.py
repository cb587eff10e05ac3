"""The parts of a result's record that all kinds of result share."""

import platform
from typing import Any

import numba
import numpy as np
import torch

from gpusw._support.version import __version__
from gpusw.network.core import Network, parts_of


def versions() -> dict[str, str]:
    return {
        "gpusw": __version__,
        "python": platform.python_version(),
        "torch": str(torch.__version__),
        "numpy": np.__version__,
        "numba": numba.__version__,
    }


def describe_network(net: Network) -> dict[str, Any]:
    size: dict[str, Any] = {
        "nodes": net.num_nodes,
        "edges": net.num_edges,
        "directed": net.directed,
    }
    if layers := parts_of(net).layers:
        size["layers"] = {name: len(edges) for name, edges in layers.items()}
    return size | {"hash": net.hash} | parts_of(net).origin
