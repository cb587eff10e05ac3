"""R0, herd immunity and the final size."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw._support.parameter_docs import documented
from gpusw.convert import as_network
from gpusw.errors import GpuswError
from gpusw.models.base import Model
from gpusw.network.core import Network, parts_of, topology_of
from gpusw.process.durations import Duration
from gpusw.process.table import INFECTIOUS, RECOVERED, SUSCEPTIBLE
from gpusw.theory.stages import chance_to_transmit, plain_table


class _Default(str):
    """Tells a moment that nobody chose from the same one given on purpose."""


_BY_DEFAULT = _Default("mean")


@documented
def transmissibility(model: Model) -> float:
    """The chance that one edge of a case transmits at least once.

    In steps it is b / (a + b - ab), for infect b and recover a. In continuous time it is
    beta / (beta + gamma); for other periods, the mean of 1 - exp(-beta * period).
    A table of your own must have one way to be infected, and no cycle.
    """
    if (table := plain_table(model).spelt_out()) is None:
        return chance_to_transmit(model)
    infect: Any = table.leaving(SUSCEPTIBLE)
    recover: Any = table.leaving(INFECTIOUS) or 0
    if not isinstance(recover, Duration):
        both_at_once = 0 if table.continuous else recover * infect
        return infect and infect / (recover + infect - both_at_once)
    if not table.continuous:
        return 1 - (1 - infect) ** recover.mean
    load = infect * recover.mean
    if recover.kind in ("gamma", "exponential"):
        return 1 - (1 + load / (recover.shape or 1)) ** -(recover.shape or 1)
    from scipy.special import ndtr

    # Gauss-Hermite quadrature over the normal score of the period, which reaches both tails.
    scores, weights = np.polynomial.hermite_e.hermegauss(150)
    tails = ndtr(-np.abs(scores))
    periods = np.where(scores < 0, recover.quantile(tails), recover.upper_quantile(tails))
    return float(1 - np.average(np.exp(-infect * periods), weights=weights))


def degrees_of(net: Network) -> NDArray[np.int64]:
    if (net := as_network(net)).directed or not net.num_edges:
        raise GpuswError(f"theory needs undirected edges, and this is a {net}")
    if sum(map(len, parts_of(net).layers.values())) > net.num_edges:
        checks.warn(
            "theory counts each pair once, but an outbreak tries it in each of its layers, so this "
            "understates the spread; simulate it instead"
        )
    return topology_of(net).degrees


@checks.keywords
def r0(net: Network, model: Model, *, moment: str = _BY_DEFAULT) -> float:
    """`transmissibility` times a number of contacts, which `moment` names.

    "mean" is <k>: the cases that a random source causes, as in the IONTW module. "excess" is
    <k(k-1)> / <k>: those that a later case causes. That is Miller's <kappa**2> / <kappa>, as his
    degrees are Poisson around kappa. Outbreaks start where the second crosses 1, so with no
    `moment` given, there is a warning if the first is likely to mislead.

    >>> from gpusw import graphs, sir
    >>> round(r0(graphs.lattice(120, 2), sir.SIR(0.9)), 12)
    3.6
    """
    degrees = degrees_of(net)
    contacts = {"mean": degrees.mean(), "excess": np.average(degrees - 1, weights=degrees)}
    figures = {name: transmissibility(model) * float(count) for name, count in contacts.items()}
    mean, excess = figures.values()
    if moment is _BY_DEFAULT and ((mean > 1) != (excess > 1) or excess > max(1.5 * mean, 1)):
        checks.warn(
            f"R0 by the mean degree is {mean:.2g}, but later cases cause {excess:.2g} each, as "
            "they are "
            'reached along an edge, and that decides whether outbreaks grow; use moment="excess", '
            'or moment="mean" to keep this figure'
        )
    return figures[checks.choice("moment", moment, figures)]


@checks.keywords
def herd_immunity(net: Network, model: Model, *, moment: str = _BY_DEFAULT) -> float:
    """1 - 1 / R0: the share to immunise at random. 0 if R0 is at most 1."""
    return 1 - 1 / max(r0(net, model, moment=moment), 1)


@documented
def final_size(net: Network, model: Model) -> float:
    """The share of nodes in a major outbreak, on a configuration network with the same degrees.

    With psi the degrees' generating function and T the `transmissibility`, it is 1 - psi(theta),
    where theta is the least root of theta = 1 - T + T psi'(theta) / psi'(1).
    """
    from scipy.optimize import brentq

    chance = transmissibility(model)
    table = plain_table(model).spelt_out()  # Any other table has passed as one with no cycle.
    if table and (RECOVERED not in table.compartments or table.leaving(RECOVERED)):
        raise GpuswError(f"{model} has no final-size relation; use a model with lasting immunity")
    degree, count = np.unique(degrees_of(net), return_counts=True)

    def gap(theta: float) -> float:
        onward = np.average(theta ** np.maximum(degree - 1, 0), weights=degree * count)
        return float(1 - chance + chance * onward - theta)

    if r0(net, model, moment="excess") <= 1 or gap(1 - 1e-7) >= 0:
        return 0.0
    return float(1 - np.average(brentq(gap, 0, 1 - 1e-7) ** degree, weights=count))
