"""Draw a random spatial network, and measure its edges."""

import math
from typing import Any

import numpy as np
import torch

from gpusw._generate.lattices import reserve
from gpusw._generate.recipes import numbered, stream_key
from gpusw._generate.sizes import Size
from gpusw._support import checks, stream
from gpusw.convert import as_network
from gpusw.errors import GpuswError
from gpusw.network.core import Network, build, revised, topology_of
from gpusw.network.labels import Labels
from gpusw.network.topology import MAX_NODES
from gpusw.spatial.geometry import positions_of
from gpusw.spatial.kappa import as_kappa, uniforms
from gpusw.spatial.kernels import (
    Kernel,
    disc,
    exponential,
    gaussian,
    power_law,
    profile_of,
    rings,
    small_world,
)
from gpusw.spatial.links import link, z_codes

_POINTS, _KAPPA, _PAIRS = range(3)  # The children of a network's key.
_NAMED = {
    "disc": (disc, None),
    "gaussian": (gaussian, None),
    "exponential": (exponential, None),
    "power-law": (power_law, "exponent"),
    "small-world": (small_world, "eps"),
}


def named_kernel(kernel: str, radius: float, **shapes: float | None) -> Kernel:
    """The kernel of a recipe."""
    function, shape = _NAMED[checks.choice("kernel", kernel, _NAMED)]
    for name, value in shapes.items():
        if (value is None) == (name == shape):
            need = f"needs {name}; add it" if value is None else f"has no {name}; leave it out"
            raise GpuswError(f"the {kernel} kernel {need}")
    return function(radius, *([shapes[shape]] if shape else []))  # type: ignore[operator]


def checked_region(dim: int, side: float, torus: bool) -> tuple[int, float, bool]:
    dim, side = checks.integer("dim", dim, 1, 2), checks.real("side", side, 1e-12, 1e12)
    return dim, side, checks.boolean("torus", torus)


def expected_size(n: int, kappa: Any, kernel: Kernel, dim: int, side: float, torus: bool) -> Size:
    n, (dim, side, _) = checks.integer("n", n, 1, MAX_NODES), checked_region(dim, side, torus)
    rings(profile_of(kernel), dim, side)
    return Size(n, n * min(as_kappa(kappa).mean, n - 1) / 2)


def _key(seed: Any, part: int) -> np.uint64:
    return np.uint64(stream.child(stream_key(seed), part))


@checks.keywords
def network(
    n: int,
    kappa: Any,
    kernel: Kernel,
    *,
    dim: int = 2,
    side: float = 1.0,
    torus: bool = True,
    seed: int | None = None,
) -> Network:
    """`n` uniform points, each pair linked with min(kappa_u kappa_v f(d) / (rho <kappa>), 1).

    The points fill a square or an interval of this `side`, at density rho, and are numbered so that
    neighbours in space are mostly close in order. f is the kernel, scaled to integrate to 1 around
    the centre. So a node's degree is Poisson around its kappa; in a box, less near the walls.

    >>> network(1000, [3, 15], disc(0.1), seed=1).positions.shape
    torch.Size([1000, 2])
    """
    profile = profile_of(kernel)
    which = numbered(seed)
    n, edges, _ = expected_size(n, kappa, kernel, dim, side, torus)
    reserve(2 * n, edges)
    (dim, side, torus), law = checked_region(dim, side, torus), as_kappa(kappa)
    points = uniforms(_key(which, _POINTS), n * dim).reshape(n, dim)
    points = points[np.argsort(z_codes(points), kind="stable")]
    drawn = law.draw(_key(which, _KAPPA), n)
    tail, head, long = link(points, drawn, law.mean, profile, side, torus, _key(which, _PAIRS))
    marks = long if profile.kind == "small_world" else None
    net = build(Labels(range(n)), tail, head, positions=points * side, long=marks)
    return revised(net, origin=vars(which) | {"space": {"sides": [side] * dim, "torus": torus}})


@checks.keywords
def expected_degrees(n: int, kappa: Any, *, seed: int, index: int = 0) -> torch.Tensor:
    """float64 [n]: the kappa of each node in network `index` of this seed, whatever its kernel."""
    key = _key(numbered(checks.integer("seed", seed, 0, 2**64 - 1), index), _KAPPA)
    return torch.from_numpy(as_kappa(kappa).draw(key, checks.integer("n", n, 1, MAX_NODES)))


@checks.keywords
def edge_lengths(net: Network, *, side: Any = None, torus: bool | None = None) -> torch.Tensor:
    """float64 [num_edges], for any network with positions.

    The space is by default the generator's, or else the box around the positions. `side` is one
    length, or one for each axis.
    """
    points, space = positions_of(net := as_network(net), side, torus)
    return torch.from_numpy(
        space.distance(points[topology_of(net).tail], points[topology_of(net).head])
    )


@checks.keywords
def closeness(net: Network, *, side: Any = None, torus: bool | None = None) -> float:
    """Neighbours' closeness: the mean of 1 - `edge_lengths` / the greatest possible length.

    >>> from gpusw import graphs
    >>> round(closeness(graphs.lattice(100, 1, dim=2, torus=True)), 4)
    0.8586
    """
    lengths = edge_lengths(net := as_network(net), side=side, torus=torus).numpy()
    longest = positions_of(net, side, torus)[1].longest
    return 1 - float(lengths.mean()) / longest if len(lengths) and longest else math.nan
