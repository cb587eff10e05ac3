"""The space in which a network's positions lie."""

from typing import Any, NamedTuple

import numpy as np

from gpusw._support import arrays, checks
from gpusw.errors import GpuswError
from gpusw.network.core import Network, parts_of
from gpusw.spatial.kernels import Reals


class Space(NamedTuple):
    sides: Reals
    torus: bool

    def distance(self, a: Reals, b: Reals) -> Reals:
        """Between points along the last axis."""
        gaps = np.abs(a - b)
        if self.torus:
            gaps = np.minimum(gaps % self.sides, -gaps % self.sides)
        return np.sqrt(np.square(gaps).sum(-1))

    @property
    def longest(self) -> float:
        return float(np.sqrt(np.square(self.sides).sum())) / (2 if self.torus else 1)

    def centre(self, points: Reals) -> Reals:
        """Of points that lie close together."""
        offsets = points - points[0]
        if self.torus:
            offsets -= np.round(offsets / self.sides) * self.sides
        return points[0] + offsets.mean(0)


def positions_of(net: Network, side: Any = None, torus: bool | None = None) -> tuple[Reals, Space]:
    """By default the generator's space, or else the box around the positions."""
    parts = parts_of(net)
    if parts.positions is None or not net.num_nodes:
        raise GpuswError("the network has no positions; use a spatial one, or read its positions")
    known, dim = parts.origin.get("space", {}), parts.positions.shape[1]
    torus = checks.boolean("torus", known.get("torus", False) if torus is None else torus)
    if side is not None:
        sides = [checks.real("side", each, 1e-150, 1e150) for each in arrays.flat("side", side)]
        if len(sides) not in (1, dim):
            raise GpuswError(f"side must be one length, or one for each of {dim} axes")
    elif known:
        sides = known["sides"]
    elif torus:
        raise GpuswError("the size of the torus is unknown; give its side")
    else:
        sides = np.ptp(parts.positions, axis=0).tolist()
    return parts.positions, Space(np.broadcast_to(np.array(sides, np.float64), dim), torus)
