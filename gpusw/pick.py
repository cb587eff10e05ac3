"""Ways to choose nodes, as sources or as immune. A plain list of labels works too."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusw import _checks
from gpusw._checks import show
from gpusw._topology import Indices
from gpusw.errors import GpuswError
from gpusw.network import Network

__all__ = ["Pick", "positions", "random"]


class Pick:
    """A rule for choosing nodes. The functions of this module make them."""

    def _shared(self, net: Network, role: str) -> Indices:
        """The positions that every replicate gets."""
        return np.empty(0, np.int32)

    def _drawn(self) -> int:
        """How many nodes each replicate draws for itself."""
        return 0

    def _describe(self) -> dict[str, Any]:
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class _Random(Pick):
    count: int

    def _drawn(self) -> int:
        return self.count

    def _describe(self) -> dict[str, Any]:
        return {"pick": "random", "count": self.count}

    def __repr__(self) -> str:
        return f"pick.random({self.count})"


@dataclass(frozen=True, repr=False)
class _Positions(Pick):
    places: tuple[int, ...]

    def _shared(self, net: Network, role: str) -> Indices:
        if self.places and max(self.places) >= net.num_nodes:
            raise GpuswError(
                f"{role}: there is no position {max(self.places)}; use 0 to {net.num_nodes - 1}"
            )
        return np.array(self.places, np.int32)

    def _describe(self) -> dict[str, Any]:
        return {"pick": "positions", "positions": list(self.places)}

    def __repr__(self) -> str:
        return f"pick.positions({show(list(self.places))})"


@_checks.keywords
def random(count: int = 1) -> Pick:
    """`count` distinct nodes, uniformly, drawn afresh for each replicate.

    >>> random(3)
    pick.random(3)
    """
    return _Random(_checks.integer("count", count))


@_checks.keywords
def positions(places: Iterable[int]) -> Pick:
    """The nodes at these places in ``net.labels``, counted from 0.

    >>> positions([0, 2])
    pick.positions([0, 2])
    """
    if hasattr(places, "tolist"):
        places = places.tolist()
    if not isinstance(places, Iterable):
        raise GpuswError(f"positions must be a list of whole numbers, got {show(places)}")
    return _Positions(tuple(_checks.integer("a position", place) for place in places))
