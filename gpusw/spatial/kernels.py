"""Distance kernels, and integrals over them. `gpusw.spatial` is their public home."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw._support.checks import show
from gpusw.errors import GpuswError

Reals = NDArray[np.float64]

_PANELS = 128  # In each doubling of the distance.
_GAUSS = np.polynomial.legendre.leggauss(4)


class Rings(NamedTuple):
    """A quadrature rule: the kernel's mass at each distance. The masses add up to 1."""

    distance: Reals
    mass: Reals
    total: float  # The integral of the profile, by which it is divided.


def ball(radius: float, dim: int) -> float:
    return 2 * radius if dim == 1 else math.pi * radius * radius


@dataclass(frozen=True, repr=False)
class Profile:
    """What a `Kernel` holds."""

    kind: str
    radius: float
    shape: float | None = None
    function: Callable[[Reals], Any] | None = None

    def at(self, distance: Reals, dim: int, side: float) -> Reals:
        """Not yet normalised."""
        with np.errstate(over="ignore", under="ignore", divide="ignore"):
            if self.kind == "custom":
                return self._call(distance)
            x, shape = distance / self.radius, self.shape or 0.0
            if self.kind == "gaussian":
                return np.exp(-x * x / 2)
            if self.kind == "exponential":
                return np.exp(-x)
            if self.kind == "power_law":
                return 1 / (1 + x**shape)
        if not shape:
            return (distance < self.radius).astype(np.float64)
        share = ball(self.radius / side, dim)
        if 2 * self.radius > side or shape > share * (1 + 1e-9):
            raise GpuswError(
                f"the small-world kernel needs a radius of at most half the side, and eps of at "
                f"most the disc's share of the space, {share:.6g}, where it is uniform; got {self}"
            )
        return np.where(distance < self.radius, 1 - shape * (1 - share) / share, shape)

    def _call(self, distance: Reals) -> Reals:
        assert self.function is not None
        values, inside = np.zeros(distance.shape), distance < self.radius
        try:
            values[inside] = self.function(distance[inside])
        except (TypeError, ValueError) as error:
            raise GpuswError(
                f"the kernel's function must map an array of distances to an array ({error}); "
                "write it with NumPy, or wrap it in numpy.vectorize"
            ) from error
        if len(bad := np.flatnonzero(~(values >= 0))):
            raise GpuswError(
                f"the kernel's function gives {values.flat[bad[0]]} at distance "
                f"{distance.flat[bad[0]]:.6g}; it must give 0 or more everywhere"
            )
        return values

    def __repr__(self) -> str:
        if self.function is not None:
            reach = f", reach={self.radius}" * math.isfinite(self.radius)
            return f"spatial.custom({getattr(self.function, '__name__', 'function')}{reach})"
        shape = "" if self.shape is None else f", {self.shape}"
        return f"spatial.{self.kind}({self.radius}{shape})"


@dataclass(frozen=True, repr=False)
class Kernel:
    """How the chance of an edge falls with distance. The functions of `spatial` make them."""

    _profile: Profile

    def __repr__(self) -> str:
        return repr(self._profile)


def profile_of(kernel: Any) -> Profile:
    if isinstance(kernel, Kernel):
        return kernel._profile
    if callable(kernel):
        return profile_of(custom(kernel))
    raise GpuswError(f"kernel must be like spatial.disc(0.01), or a function, got {show(kernel)}")


def _jumps(profile: Callable[[Reals], Reals], edges: Reals) -> Reals:
    """Where the profile steps, found by bisecting the panels that change far more than others."""
    change = np.abs(np.diff(values := profile(edges)))
    beside = np.pad(change, 1)
    panels = np.flatnonzero(change > 4 * np.minimum(beside[:-2], beside[2:]))
    low, high, left, right = edges[panels], edges[panels + 1], values[panels], values[panels + 1]
    for _ in range(48 if len(panels) else 0):
        value = profile(middle := (low + high) / 2)
        before = np.abs(value - left) < np.abs(value - right)
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return high


@functools.lru_cache(maxsize=16)
def rings(kernel: Profile, dim: int, side: float, also: float = 0.0) -> Rings:
    """Over the cube of this side around the origin; all space, if the side is infinite.

    `also` is a distance that no panel straddles.
    """
    profile = functools.partial(kernel.at, dim=dim, side=side)
    if math.isfinite(side):
        top, doublings = side * math.sqrt(dim) / 2, 56
    else:
        top, doublings = (kernel.radius if math.isfinite(kernel.radius) else 1) * 2.0**40, 90
    edges = top * 2.0 ** np.linspace(-doublings, 0, doublings * _PANELS + 1)
    marks = [mark for mark in (side / 2, kernel.radius, also) if edges[0] < mark < top]
    edges = np.unique(np.concatenate((edges, marks, _jumps(profile, edges))))
    half = np.diff(edges)[:, None] / 2
    distance, weight = (edges[:-1, None] + half * (1 + _GAUSS[0])).ravel(), half * _GAUSS[1]
    shell: Any = 2.0
    if dim == 2:  # The part of the circle that is inside the square.
        shell = distance * (2 * np.pi - 8 * np.arccos(np.minimum(side / 2 / distance, 1)))
    mass = profile(distance) * shell * weight.ravel()
    total = math.fsum(mass)
    if not 0 < total < math.inf or mass[: 4 * _PANELS].sum() > 1e-4 * total:
        fault = "is 0 at every distance" if total == 0 else "has no finite integral around 0"
        raise GpuswError(f"{kernel} {fault}, so it cannot be normalised; change it")
    # Rounding hides the last bits, in which machines' maths libraries differ.
    return Rings(distance[mass > 0], mass[mass > 0] / total, float(f"{total:.9e}"))


def _length(name: str, value: float) -> float:
    return checks.real(name, value, 1e-12, 1e12, "a length")


@checks.keywords
def disc(radius: float) -> Kernel:
    """Equal chances below this distance, and none beyond. In 1D it is a top hat.

    >>> disc(0.01)
    spatial.disc(0.01)
    """
    return Kernel(Profile("disc", _length("radius", radius)))


@checks.keywords
def gaussian(radius: float) -> Kernel:
    """exp(-d**2 / (2 radius**2))."""
    return Kernel(Profile("gaussian", _length("radius", radius)))


@checks.keywords
def exponential(radius: float) -> Kernel:
    """exp(-d / radius)."""
    return Kernel(Profile("exponential", _length("radius", radius)))


@checks.keywords
def power_law(radius: float, exponent: float) -> Kernel:
    """1 / (1 + (d / radius)**exponent)."""
    return Kernel(
        Profile("power_law", _length("radius", radius), checks.real("exponent", exponent, 0, 100))
    )


@checks.keywords
def small_world(radius: float, eps: float) -> Kernel:
    """Miller's kernel: a disc, and a low floor beyond it, whose edges are the `long_edges`.

    With A the disc's share of the space, the share of long edges is eps (1 - A) / A. At eps = A
    distance plays no part, and a larger eps is an error.
    """
    return Kernel(Profile("small_world", _length("radius", radius), checks.real("eps", eps, 0, 1)))


@checks.keywords
def custom(function: Callable[[Reals], Any], reach: float | None = None) -> Kernel:
    """Any function from an array of distances to weights of 0 or more; 0 from `reach` on.

    It is bounded from its values at steps of 0.2% in distance, so narrower spikes may be missed.
    """
    if not callable(function):
        raise GpuswError(f"function must be a function of distances, got {show(function)}")
    # A new wrapper, as the function may be unhashable, or behave differently from last time.
    own = functools.wraps(function)(lambda distance: function(distance))
    return Kernel(
        Profile("custom", math.inf if reach is None else _length("reach", reach), function=own)
    )
