"""Miller's equation for SIR on a dense random spatial network. `gpusw.theory` is its home."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpusw._support import arrays, checks, devices, integrator, memory
from gpusw.errors import GpuswError
from gpusw.models.builtin import ContinuousSIR
from gpusw.pick import Pick
from gpusw.pick.rules import rule_of
from gpusw.results.theory import Solution
from gpusw.spatial.kappa import Kappa, as_kappa
from gpusw.spatial.kernels import Kernel, Profile, Reals, profile_of, rings
from gpusw.spatial.networks import checked_region
from gpusw.theory.fronts import rates

# An FFT leaves rounding errors everywhere, from which outbreaks would grow ahead of the front.
_NOISE = 1e-14
_MOST_CLASSES = 32


def _cell_means(function: Callable[..., Any], centres: Reals, width: float, dim: int) -> Reals:
    """The mean over each cell of a function of coordinates."""
    count = 64 if dim == 1 else 8
    offsets = ((np.arange(count) + 0.5) / count - 0.5) * width
    total = np.zeros((len(centres),) * dim)
    for shifts in itertools.product(offsets, repeat=dim):
        total += function(*np.meshgrid(*(centres + s for s in shifts), indexing="ij", sparse=True))
    return total / count**dim


def _weights(kernel: Profile, dim: int, side: float, torus: bool, cells: int) -> Reals:
    """By offset, wrapping round. A box gets twice the cells, so that its walls do not meet."""
    size = cells if torus else 2 * cells
    offset = np.minimum(np.arange(size), size - np.arange(size))

    def profile(*axes: Reals) -> Reals:
        axes = tuple(np.minimum(x, side - x) if torus else x for x in axes)
        return kernel.at(np.sqrt(sum(x * x for x in axes)), dim, side)

    quadrant = _cell_means(profile, np.arange(size // 2 + 1) * side / cells, side / cells, dim)
    around_centre = offset[np.r_[: (cells + 1) // 2, -(cells // 2) : 0]]
    total = quadrant[np.ix_(*[around_centre] * dim)].sum()
    if not total > 0:
        raise GpuswError(f"{kernel} is too narrow for {cells} cells; use more")
    return quadrant[np.ix_(*[offset] * dim)] / total


def _initial(initial: Any, centres: Reals, side: float, dim: int) -> Reals:
    shape, width = (len(centres),) * dim, side / len(centres)
    if isinstance(initial, Pick):
        settings = rule_of(initial).settings
        if len(settings.get("centre", ())) != dim or settings.keys() & {"count", "fraction"}:
            raise GpuswError(f"of picks, initial takes a whole pick.region with {dim} coordinates")

        def inside(*axes: Reals) -> Any:
            gaps = [abs(x - c) for x, c in zip(axes, settings["centre"], strict=True)]
            if settings.get("torus"):
                gaps = [np.minimum(gap % side, -gap % side) for gap in gaps]
            return sum(gap**2 for gap in gaps) <= settings["radius"] ** 2

        initial = inside
    shares = _cell_means(initial, centres, width, dim) if callable(initial) else initial
    if not np.iterable(shares):
        shares = np.full(shape, checks.real("initial", shares, 0, 1, "a share"))
    shares = arrays.finite("initial", shares, dim, shape[0], "one share for each cell")
    outside = shares.min() < -checks.slack(0) or shares.max() > 1 + checks.slack(1)
    if shares.shape != shape or outside or not shares.any():
        raise GpuswError(f"initial must be shares from 0 to 1 on {shape} cells, and not all 0")
    return shares.clip(0, 1)


def _classes(law: Kappa) -> list[tuple[float, float]]:
    """(kappa, chance). Many values are pooled, keeping each pool's mean and variance."""
    if len(law.values) <= _MOST_CLASSES:
        return list(zip(law.values.tolist(), law.chances.tolist(), strict=True))
    scale, classes = np.log(law.values + law.mean / 8), []
    pool = ((scale - scale.min()) / np.ptp(scale) * (_MOST_CLASSES // 2 - 1e-9)).astype(int)
    for each in np.unique(pool[law.chances > 0]):
        values, chances = law.values[pool == each], law.chances[pool == each]
        mean = np.average(values, weights=chances)
        spread = min(math.sqrt(np.average((values - mean) ** 2, weights=chances)), mean)
        classes += [(float(mean + sign * spread), float(chances.sum() / 2)) for sign in (-1, 1)]
    return classes


def _default_cells(kernel: Profile, dim: int, side: float) -> int:
    distance, mass, _ = rings(kernel, dim, side)
    median = distance[np.searchsorted(np.cumsum(mass), 0.5)]
    wanted, most = ((16 if dim == 1 else 3) * side / median), (2**18 if dim == 1 else 1024)
    if wanted > 2 * most:
        checks.warn(f"{kernel} is narrow for {most} cells; raise cells, or shrink the side")
    return min(max(2 ** math.ceil(math.log2(wanted)), 64), most)


@checks.keywords
def solve(
    model: ContinuousSIR,
    kappa: Any,
    kernel: Kernel,
    *,
    initial: Any,
    times: Sequence[float],
    dim: int = 2,
    side: float = 1.0,
    torus: bool = True,
    cells: int | None = None,
    step: float | None = None,
    device: str | torch.device = "auto",
) -> Solution:
    """S, I and R over space and time, on `spatial.network` in the limit of high density.

    With u = 1 - Theta, Psi(Theta) = <exp(-kappa u)> and * for convolution,

        du/dt = -(beta + gamma) u + beta f * (1 - S(0) Psi'(Theta) / <kappa>)
        S = S(0) Psi(Theta).

    On a torus that is the equation of Miller (2018); in this form it also holds in a box.

    Parameters
    ----------
    initial
        The share infectious at time 0: a number, a `pick.region`, a function of x (and y) arrays,
        or an array over the cells.
    times
        When to read the fields, in rising order.
    cells
        Along each axis; by default enough to resolve the kernel.
    step
        The longest Runge-Kutta step; by default a quarter of the fastest time scale.

    Examples
    --------
    >>> from gpusw import sir, spatial
    >>> found = solve(sir.ContinuousSIR(1), 6, spatial.disc(0.2), initial=1e-4, times=[20], dim=1)
    >>> round(float(found.mean_curves["recovered"][0]), 3)
    0.94
    """
    beta, gamma = rates(model)
    law = as_kappa(kappa)
    profile = profile_of(kernel)
    dim, side, torus = checked_region(dim, side, torus)
    place = devices.resolve_device(device)
    moments = arrays.finite("times", times, 1, None, "in a list")
    if not len(moments) or moments[0] < 0 or (np.diff(moments) <= 0).any():
        raise GpuswError(f"times must rise from 0 or later, got {checks.show(times)}")
    if math.isinf(law.excess):
        raise GpuswError("the equation needs a kappa of finite variance; cut its tail off")
    if cells is None:
        given = np.iterable(initial) and hasattr(initial, "__len__")
        cells = len(initial) if given else _default_cells(profile, dim, side)
    cells = checks.integer("cells", cells, 2)
    fastest = beta * law.excess + beta + gamma
    step = 0.25 / fastest if step is None else checks.real("step", step, 1e-12, 2.5 / fastest)
    memory.require(
        8 * cells**dim * (8 * len(moments) + 50), "the solution", "use fewer cells or times"
    )

    centres = (np.arange(cells) + 0.5) * side / cells
    seeded = torch.tensor(_initial(initial, centres, side, dim), device=place)
    weights = torch.tensor(_weights(profile, dim, side, torus, cells), device=place)
    spectrum, classes = torch.fft.rfftn(weights).real, _classes(law)
    mean = sum(value * chance for value, chance in classes)

    def infected(u: Tensor) -> tuple[Tensor, Tensor]:
        """The shares of nodes, and of edge ends, that the outbreak has reached."""
        nodes, ends = torch.zeros_like(u), torch.zeros_like(u)
        for value, chance in classes:
            reached = torch.expm1(-value * u)  # Not 1 - exp, which would lose the leading edge.
            nodes.sub_(reached, alpha=chance)
            ends.sub_(reached, alpha=chance * value / mean)
        return nodes, ends

    def change(state: Tensor) -> Tensor:
        (u, infectious, _), (_, ends) = state, infected(state[0])
        sources = torch.fft.rfftn(seeded + (1 - seeded) * ends, weights.shape)
        pressure = torch.fft.irfftn(sources * spectrum, weights.shape)[(slice(cells),) * dim]
        pressure = pressure * (pressure > _NOISE * pressure.max())
        rise = beta * pressure - (beta + gamma) * u
        cases = (1 - seeded) * mean * (1 - ends) * rise
        return torch.stack((rise, cases - gamma * infectious, gamma * infectious))

    state, now, frames = torch.stack((0 * seeded, seeded, 0 * seeded)), 0.0, []
    for moment in moments.tolist():
        state, now = integrator.runge_kutta(change, state, moment - now, step), moment
        susceptible = (1 - seeded) * (1 - infected(state[0])[0])
        frames.append(torch.stack((1 - state[0], susceptible, state[1], state[2])).cpu())
    theta, s, i, r = torch.stack(frames, 1)
    return Solution(
        times=torch.from_numpy(moments),
        centres=torch.from_numpy(centres),
        theta=theta,
        susceptible=s,
        infectious=i,
        recovered=r,
        _kernel=profile,
        _side=side,
        _mean_degree=law.mean,
    )


@checks.keywords
def long_jumps(
    solution: Solution, beyond: float, n: int, *, kernel: Kernel | None = None
) -> Tensor:
    """[times]: the transmissions expected so far over more than `beyond`, among `n` nodes.

    That is all transmissions so far times the kernel's mass beyond that distance. In the equation
    a tail seeds all space from the start. So for the time of the first jump, solve without the
    tail, and give the whole `kernel` here.
    """
    beyond, n = checks.real("beyond", beyond, 0, 1e150), checks.integer("n", n, 1)
    profile = solution._kernel if kernel is None else profile_of(kernel)
    distance, mass, _ = rings(profile, solution.theta.ndim - 1, solution._side, beyond)
    transmissions = n * solution._mean_degree * (1 - solution.theta).flatten(1).mean(1)
    return transmissions * float(mass[distance > beyond].sum())
