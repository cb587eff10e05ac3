"""Exact, fast and reproducible epidemic ensembles on small-world and real networks."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from gpusw._support.version import __version__

if TYPE_CHECKING:
    from gpusw import (
        convert,
        dynamics,
        estimate,
        faredge,
        graphs,
        influence,
        metrics,
        pick,
        plot,
        rng,
        scan,
        sir,
        spatial,
        theory,
    )
    from gpusw._explorer import Explorer, explore
    from gpusw.errors import GpuswError, GpuswWarning
    from gpusw.io import read_contacts, read_network, read_nodes, write_network
    from gpusw.network import Contacts, Network
    from gpusw.results import Ensemble, Estimate, load_results

__all__ = [
    "Contacts",
    "Ensemble",
    "Estimate",
    "Explorer",
    "GpuswError",
    "GpuswWarning",
    "Network",
    "__version__",
    "convert",
    "dynamics",
    "estimate",
    "explore",
    "faredge",
    "graphs",
    "influence",
    "load_results",
    "metrics",
    "pick",
    "plot",
    "read_contacts",
    "read_network",
    "read_nodes",
    "rng",
    "scan",
    "sir",
    "spatial",
    "theory",
    "write_network",
]

# Names load on first use, so that `gpusw --help` does not wait for torch.
_HOMES = {
    "Contacts": "network",
    "Ensemble": "results",
    "Estimate": "results",
    "Explorer": "_explorer",
    "GpuswError": "errors",
    "GpuswWarning": "errors",
    "Network": "network",
    "explore": "_explorer",
    "load_results": "results",
    "read_contacts": "io",
    "read_network": "io",
    "read_nodes": "io",
    "write_network": "io",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(_import_module(f"gpusw.{_HOMES[name]}"), name)
    if name in __all__:
        return _import_module(f"gpusw.{name}")
    raise AttributeError(f"module 'gpusw' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
