"""What theory expects of an outbreak. The predictions ignore clustering."""

import numpy as np
from numpy.typing import NDArray

from gpusw import _checks
from gpusw._equation import Solution, long_jumps, solve
from gpusw._fronts import Wave, front_speed, wave
from gpusw._models import ContinuousSIR, ContinuousSIS, Model
from gpusw._parameters import Varying
from gpusw.convert import _as_network
from gpusw.errors import GpuswError
from gpusw.network import Network

__all__ = [
    "Solution",
    "Wave",
    "final_size",
    "front_speed",
    "herd_immunity",
    "long_jumps",
    "r0",
    "solve",
    "transmissibility",
    "wave",
]


def transmissibility(model: Model) -> float:
    """The chance that one edge of a case transmits at least once.

    In steps it is b / (a + b - ab), for infect b and recover a. In continuous time it is
    beta / (beta + gamma); for other periods, the mean of 1 - exp(-beta * period).
    """
    if not isinstance(model, Model) or any(isinstance(v, Varying) for v in vars(model).values()):
        raise GpuswError(f"theory needs a model of plain numbers, got {_checks.show(model)}")
    given = model._given()
    if isinstance(model, ContinuousSIR | ContinuousSIS):
        if "gamma" in given:
            return given["beta"] / (given["beta"] + given["gamma"])
        period = given["period"]
        load = given["beta"] * period._mean
        if period._kind in ("gamma", "exponential"):
            return 1 - (1 + load / (period._shape or 1)) ** -(period._shape or 1)
        sigma, (points, weights) = period._shape or 0, np.polynomial.hermite_e.hermegauss(150)
        escape = np.exp(-load * np.exp(sigma * points - sigma**2 / 2))
        return float(1 - np.average(escape, weights=weights))
    infect, recover = given["infect"], given.get("recover", 0)
    if "period" in given:
        return 1 - (1 - infect) ** given["period"]
    return infect and infect / (recover + infect - recover * infect)


def _degrees(net: Network) -> NDArray[np.int64]:
    if (net := _as_network(net)).directed or not net.num_edges:
        raise GpuswError(f"theory needs undirected edges, and this is a {net}")
    return net._topology.degrees


@_checks.keywords
def r0(net: Network, model: Model, *, moment: str = "mean") -> float:
    """`transmissibility` times a number of contacts, which `moment` names.

    "mean" is <k>: the cases that a random source causes, as in the IONTW module. "excess" is
    <k(k-1)> / <k>: those that a later case causes. That is Miller's <kappa**2> / <kappa>, as his
    degrees are Poisson around kappa.

    >>> from gpusw import graphs, sir
    >>> round(r0(graphs.lattice(120, 2), sir.SIR(0.9)), 12)
    3.6
    """
    degrees = _degrees(net)
    contacts = {"mean": degrees.mean(), "excess": np.average(degrees - 1, weights=degrees)}
    return transmissibility(model) * float(contacts[_checks.choice("moment", moment, contacts)])


@_checks.keywords
def herd_immunity(net: Network, model: Model, *, moment: str = "mean") -> float:
    """1 - 1 / R0: the share to immunise at random. 0 if R0 is at most 1."""
    return 1 - 1 / max(r0(net, model, moment=moment), 1)


def final_size(net: Network, model: Model) -> float:
    """The share of nodes in a major outbreak, on a configuration network with the same degrees.

    With psi the degrees' generating function and T the `transmissibility`, it is 1 - psi(theta),
    where theta is the least root of theta = 1 - T + T psi'(theta) / psi'(1).
    """
    from scipy.optimize import brentq

    chance = transmissibility(model)
    if "recovered" not in model._compartments or model._given().get("wane"):
        raise GpuswError(f"{model} has no final-size relation; use a model with lasting immunity")
    degree, count = np.unique(_degrees(net), return_counts=True)

    def gap(theta: float) -> float:
        onward = np.average(theta ** np.maximum(degree - 1, 0), weights=degree * count)
        return float(1 - chance + chance * onward - theta)

    if r0(net, model, moment="excess") <= 1 or gap(1 - 1e-7) >= 0:
        return 0.0
    return float(1 - np.average(brentq(gap, 0, 1 - 1e-7) ** degree, weights=count))
