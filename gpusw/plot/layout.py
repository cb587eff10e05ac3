"""Where nodes go in a picture, and the lines between them."""

from typing import Any, NamedTuple

import numpy as np

from gpusw._measure.search import search
from gpusw._support import checks
from gpusw.engines import select_engine
from gpusw.errors import GpuswError
from gpusw.network import values
from gpusw.network.core import Network, parts_of, topology_of
from gpusw.network.topology import Topology
from gpusw.spatial.kernels import Reals


class Layout(NamedTuple):
    points: Reals  # [nodes, 2]
    kind: str  # "positions", "ring" or "distances".
    torus: Reals | None = None  # Its sides.

    def lines(self, tail: Any, head: Any) -> Reals:
        """[lines, points, 2]"""
        a, b = self.points[tail], self.points[head]
        if self.kind == "ring":  # Bent inwards, or short edges would hide one another.
            chord = np.linalg.norm(a - b, axis=1, keepdims=True)
            bend, t = (a + b) / 2 * np.maximum(1 - 0.8 * chord, 0.4), np.linspace(0, 1, 13)[:, None]
            return (1 - t) ** 2 * a[:, None] + 2 * t * (1 - t) * bend[:, None] + t**2 * b[:, None]
        if self.torus is None:
            return np.stack((a, b), 1)
        # An edge across the seam leaves on one side and comes back on the other.
        wrap = np.round((b - a) / self.torus) * self.torus
        back = np.stack((a + wrap, b), 1)[wrap.any(1)]
        return np.concatenate((np.stack((a, b - wrap), 1), back))


def _by_distances(net: Topology) -> Reals:
    """Make distances on the page like those in the network, to some pivots and along the edges."""
    n = net.num_nodes
    both_ways = net
    if net.directed:
        both_ways = topology_of(Network.from_edges(np.stack((net.tail, net.head), 1), num_nodes=n))
    random = np.random.default_rng(0)
    pivots = np.sort(random.permutation(n)[: max(min(300, 500_000 // n), 8)]).astype(np.int32)
    steps = search(both_ways, pivots, select_engine("numba", "cpu", None), keep=True).distances.T
    steps = np.where(steps < 0, steps.max() + 1, steps).astype(np.float64)
    squares = steps**2 - (steps**2).mean(0)
    vectors = np.linalg.svd(squares - squares.mean(1, keepdims=True), full_matrices=False)[0]
    z = (vectors[:, 0] + 1j * vectors[:, min(1, len(pivots) - 1)]) * steps.mean() * n**0.5 / 2
    z += random.normal(0, 0.1, n) + 1j * random.normal(0, 0.1, n)
    weight = np.divide(n / len(pivots), steps**2, where=steps > 0, out=np.zeros_like(steps))
    node = np.append(both_ways.tail, both_ways.head)
    other = np.append(both_ways.head, both_ways.tail)
    total = weight.sum(1) + both_ways.degrees + 1e-9
    for _ in range(60 if n < 50_000 else 0):  # Each node moves to where its partners want it.
        apart, along = z[:, None] - z[pivots], z[node] - z[other]
        wanted = (weight * (z[pivots] + steps * apart / (abs(apart) + 1e-9))).sum(1)
        np.add.at(wanted, node, z[other] + along / (abs(along) + 1e-9))
        z = (z + 2 * wanted / total) / 3
    return np.stack((z.real, z.imag), 1)


def arrange(net: Network, layout: Any) -> Layout:
    if not (n := net.num_nodes):
        raise GpuswError("the network has no nodes, so there is nothing to draw")
    if not isinstance(layout, str):
        given = values.numbers("layout", values.keyed(layout), "an x and a y for each node", ndim=2)
        points = values.on_nodes("layout", given, parts_of(net).labels)
        if points.shape[1] != 2:
            raise GpuswError(f"layout must have an x and a y for each node, got {points.shape}")
        return Layout(points, "positions")
    parts = parts_of(net)
    topology, placed = parts.topology, parts.positions
    if checks.choice("layout", layout, ("auto", "positions", "ring", "distances")) == "auto":
        gap = np.abs(topology.head - topology.tail)
        local = np.count_nonzero(np.minimum(gap, n - gap) <= len(gap) / n + 1) >= 0.7 * len(gap)
        ring = local or parts.long is not None
        layout = "positions" if placed is not None else "ring" if ring else "distances"
    turns = np.arange(n) / n
    if layout == "distances":
        return Layout(_by_distances(topology), layout)
    if layout == "positions":
        if placed is None:
            raise GpuswError("the network has no positions; use layout 'ring' or 'distances'")
        space = parts.origin.get("space", {})
        if placed.shape[1] > 1:
            return Layout(
                placed[:, :2], layout, np.array(space["sides"]) if space.get("torus") else None
            )
        length = space["sides"][0] if space.get("torus") else 1.1 * np.ptp(placed) or 1
        turns = (placed[:, 0] - placed.min()) / length
    return Layout(np.stack((np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)), 1), "ring")
