"""The speed of a travelling front: in theory, and in a simulation. `gpusw.theory` is its home."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpusw._support import arrays, checks
from gpusw._support.estimates import Estimate
from gpusw.convert import as_network
from gpusw.errors import GpuswError
from gpusw.models.builtin import ContinuousSIR
from gpusw.network.core import Network
from gpusw.process.intensities import resolved
from gpusw.results import Ensemble
from gpusw.results.replicates import recorded
from gpusw.spatial.geometry import positions_of
from gpusw.spatial.kappa import as_kappa
from gpusw.spatial.kernels import Kernel, Profile, profile_of, rings


class Wave(NamedTuple):
    """Ahead of the front, cases fall as exp(-number * (x - speed * t)).

    `speed` is 0 if nothing spreads, and infinite if no finite speed exists. `number` is then NaN.
    """

    number: float
    speed: float
    r0: float

    def __str__(self) -> str:
        if self.speed == 0:
            return f"no front: R0 is {self.r0:.4g}, so outbreaks die out"
        if math.isinf(self.speed):
            heavy = "kappa has no finite variance" if math.isinf(self.r0) else _HEAVY
            return f"no finite speed: {heavy}"
        return f"speed {self.speed:.6g}, wave number {self.number:.6g}, R0 {self.r0:.4g}"


_HEAVY = "the kernel's tail is heavier than exponential, so the front keeps gaining speed"


def rates(model: Any) -> tuple[float, float]:
    if not isinstance(model, ContinuousSIR) or model.period or model.latent:
        raise GpuswError(
            f"the equation needs sir.ContinuousSIR(beta, gamma), got {checks.show(model)}"
        )
    beta, gamma = resolved(model.beta), resolved(model.gamma)
    return checks.real("beta", beta, 0, 1e12), checks.real("gamma", gamma or 0, 0, 1e12)


def _heavy_tailed(kernel: Profile, dim: int) -> bool:
    if kernel.function is None:
        return kernel.kind == "power_law" or bool(kernel.shape)
    distance = 2.0 ** np.arange(-40, 41, 1 / 16)
    values = kernel.at(distance, dim, math.inf)
    if math.isfinite(kernel.radius) or not (values > 1e-290).any():
        return False
    last = np.flatnonzero(values > 1e-290)[-1]
    if last < len(values) - 1 and values[last] > 1e-100 * values[np.isfinite(values)].max():
        return False  # It stops, and does not merely underflow.
    # An exponential's logarithm falls twice as far over each doubling of the distance.
    near, far = -np.diff(np.log(np.maximum(values[[last - 32, last - 16, last]], 1e-300)))
    return bool(far <= 1.94 * near or far <= 0)


@checks.keywords
def wave(model: ContinuousSIR, kappa: Any, kernel: Kernel, *, dim: int = 2) -> Wave:
    """The front on a dense and endless random spatial network (Miller, 2018).

    Its speed is the least (beta + gamma) (R0 L(alpha) - 1) / alpha, where L is the Laplace
    transform of the kernel along one axis and R0 = beta <kappa**2> / (<kappa> (beta + gamma)).

    >>> from gpusw import sir, spatial
    >>> print(wave(sir.ContinuousSIR(1, 1), [3, 15], spatial.disc(0.01)))
    speed 0.0933427, wave number 205.129, R0 6.5
    """
    from scipy import optimize, special

    beta, gamma = rates(model)
    profile = profile_of(kernel)
    dim = checks.integer("dim", dim, 1, 2)
    r0 = beta and beta * as_kappa(kappa).excess / (beta + gamma)
    if r0 <= 1:
        return Wave(math.nan, 0.0, r0)
    if math.isinf(r0) or _heavy_tailed(profile, dim):
        return Wave(math.nan, math.inf, r0)
    distance, mass, _ = rings(profile, dim, math.inf)
    typical = float(distance @ mass)

    def speed(log_number: float) -> float:
        x = (number := math.exp(log_number) / typical) * distance
        # The mean of exp(x cos(angle)) over all directions, less its factor exp(x).
        scaled = (1 + np.exp(-2 * x)) / 2 if dim == 1 else special.i0e(x)
        transform = min(special.logsumexp(x + np.log(mass * scaled + 1e-320)), 600)
        return (beta + gamma) * (r0 * math.exp(transform) - 1) / number

    start = min(np.arange(-16, 3, 0.5), key=speed)
    best = optimize.minimize_scalar(
        speed, bounds=(start - 0.5, start + 0.5), options={"xatol": 1e-9}
    )
    return Wave(math.exp(best.x) / typical, float(best.fun), r0)


@checks.keywords
def front_speed(
    runs: Ensemble,
    net: Network,
    *,
    between: tuple[float, float] | None = None,
    side: Any = None,
    torus: bool | None = None,
) -> Estimate:
    """The speed at which outbreaks moved away from the centre of their sources. Needs a history.

    In each run, infection times are fitted to a line in distance, over the nodes `between` two
    distances: by default 0.2 and 0.45 of the space's shortest side. Runs that did not get through
    that band are left out. `side` and `torus` are as in `spatial.edge_lengths`.
    """
    times, net = recorded(runs).history("infection_time"), as_network(net)
    recorded(runs).require_network(net)
    points, space = positions_of(net, side, torus)
    if between is None:
        between = 0.2 * space.sides.min(), 0.45 * space.sides.min()
    if len(distances := arrays.flat("between", between)) != 2:
        raise GpuswError(f"between must be two distances, got {checks.show(between)}")
    near, far = (checks.real("between", each, 0, 1e150) for each in distances)
    slopes = np.full(len(times), np.nan)
    for i, when in enumerate(times):
        distance = space.distance(points, space.centre(points[when == 0]))
        inside = (when > 0) & (distance >= near) & (distance <= far)
        if inside.sum() > 2 and np.ptp(distance[inside]) > 0.8 * (far - near):
            slopes[i] = np.polyfit(distance[inside], when[inside].astype(np.float64), 1)[0]
    if np.isnan(slopes).all():
        raise GpuswError(
            f"no outbreak spread from distance {near:.4g} to {far:.4g}; change between"
        )
    slope, error = recorded(runs).mean(slopes, ~np.isnan(slopes))
    return Estimate(1 / slope, error / slope**2)
