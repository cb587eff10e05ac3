"""R0, herd immunity and the final size."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw._support.parameter_docs import documented
from gpusw.convert import as_network
from gpusw.errors import GpuswError
from gpusw.models.base import Model, fitted, table_of
from gpusw.models.methods import passage_problem
from gpusw.models.people import trait
from gpusw.network.core import Network, parts_of, topology_of
from gpusw.process.durations import Duration
from gpusw.process.table import INFECTIOUS, RECOVERED, SUSCEPTIBLE, Table
from gpusw.theory.arcs import Traits, Transmission
from gpusw.theory.stages import chance_to_transmit, is_plain, plain_table


class _Default(str):
    """Tells a moment that nobody chose from the same one given on purpose."""


_BY_DEFAULT = _Default("mean")


def _is_even(table: Table) -> bool:
    """Whether all nodes and arcs are alike in it."""
    return not table.varies_by & {"per_node", "per_edge", "by_layer"}


@documented
def transmissibility(model: Model) -> float:
    """The chance that one edge of a case transmits at least once.

    In steps it is b / (a + b - ab), for infect b and recover a. In continuous time it is
    beta / (beta + gamma); for other periods, the mean of 1 - exp(-beta * period). Schedules and
    switches count with their first values. A table of your own must not infect a node again.
    """
    if not _is_even(given := table_of(model)):
        raise GpuswError(
            f"the edges of {model} differ in their chances, so there is no one figure; use a model "
            "of plain numbers, or theory.r0"
        )
    if is_plain(given) and (table := plain_table(model).spelt_out()):
        return _of_built_in(table)
    with contextlib.suppress(GpuswError):  # Where it can be a chain of stages, that is exact.
        return chance_to_transmit(model)
    return float(Transmission(Network.from_edges([(0, 1)]), given).chances(given)[0])


def _of_built_in(table: Table) -> float:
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


def _shares_pairs(net: Network) -> bool:
    return sum(map(len, parts_of(net).layers.values())) > net.num_edges


def has_one_chance(net: Network, table: Table, traits: Traits = (1.0, 1.0)) -> bool:
    """Whether every edge is tried alike in both directions, so that only degrees matter."""
    return _is_even(table) and traits == (1, 1) and not (net.directed or _shares_pairs(net))


def degrees_of(net: Network) -> NDArray[np.int64]:
    if (net := as_network(net)).directed or not net.num_edges:
        raise GpuswError(f"theory needs undirected edges, and this is a {net}")
    if _shares_pairs(net):
        checks.warn(
            "theory counts each pair once, but an outbreak tries it in each of its layers, so this "
            "understates the spread; simulate it instead"
        )
    return topology_of(net).degrees


@checks.keywords
def r0(
    net: Network,
    model: Model,
    *,
    moment: str = _BY_DEFAULT,
    susceptibility: Any = 1.0,
    infectiousness: Any = 1.0,
) -> float:
    """The cases that a case causes while all others are susceptible, on any network.

    Let T(u, v) be an arc's chance to transmit, at the values of step 1. "excess" is the sum over
    the arcs of T(u, v) times the sum of T(v, w) over w other than u, divided by the sum of T(u, v):
    the cases that a later case causes. Outbreaks start where that crosses 1. With one T for all it
    is T <k(k-1)> / <k>, which is Miller's T <kappa**2> / <kappa>. "mean" is the cases that a random
    source causes, T <k>, as in the IONTW module.

    **It ignores clustering and degree correlations,** so it overstates the spread in households and
    classes. It also ignores imports, and contact moves that are no infection, such as tracing.

    Parameters
    ----------
    net, model, susceptibility, infectiousness
        As for `sir.simulate`. A table of your own must not infect a node again.
    moment
        "mean" or "excess". With none, it is "mean" for plain numbers on an undirected network, with
        a warning if that is likely to mislead; and "excess" for all else.

    Examples
    --------
    >>> from gpusw import graphs, sir
    >>> round(r0(graphs.lattice(120, 2), sir.SIR(0.9)), 12)
    3.6
    """
    if not (net := as_network(net)).num_edges:
        raise GpuswError(f"theory needs edges, and this is a {net}")
    table = table_of(model) and table_of(fitted(model, net))
    traits = (
        trait("infectiousness", infectiousness, net),
        trait("susceptibility", susceptibility, net),
    )
    if has_one_chance(net, table, traits):
        degrees, chance = degrees_of(net), transmissibility(model)
        contacts = {"mean": degrees.mean(), "excess": np.average(degrees - 1, weights=degrees)}
        figures = {name: chance * float(count) for name, count in contacts.items()}
    else:
        figures = Transmission(net, table, traits).cases_caused(table)
    if moment is _BY_DEFAULT and (net.directed or table.varies_by or traits != (1, 1)):
        moment = "excess"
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
def herd_immunity(
    net: Network,
    model: Model,
    *,
    moment: str = _BY_DEFAULT,
    susceptibility: Any = 1.0,
    infectiousness: Any = 1.0,
) -> float:
    """1 - 1 / R0: the share to immunise at random. 0 if R0 is at most 1.

    Parameters
    ----------
    net, model, moment, susceptibility, infectiousness
        As for `r0`.
    """
    traits = {"susceptibility": susceptibility, "infectiousness": infectiousness}
    return 1 - 1 / max(r0(net, model, moment=moment, **traits), 1)


@documented
def final_size(net: Network, model: Model) -> float:
    """The share of nodes in a major outbreak, on a configuration network with the same degrees.

    With psi the degrees' generating function and T the `transmissibility`, it is 1 - psi(theta),
    where theta is the least root of theta = 1 - T + T psi'(theta) / psi'(1).
    """
    from scipy.optimize import brentq

    chance = transmissibility(model)
    table = (given := table_of(model)).spelt_out()
    if table and (RECOVERED not in table.compartments or table.leaving(RECOVERED)):
        raise GpuswError(f"{model} has no final-size relation; use a model with lasting immunity")
    if not (table and is_plain(given)) and (problem := passage_problem(given)):
        raise GpuswError(f"there is no final-size relation, as {problem}; simulate it instead")
    degree, count = np.unique(degrees_of(net), return_counts=True)

    def gap(theta: float) -> float:
        onward = np.average(theta ** np.maximum(degree - 1, 0), weights=degree * count)
        return float(1 - chance + chance * onward - theta)

    if chance * np.average(degree - 1, weights=degree * count) <= 1 or gap(1 - 1e-7) >= 0:
        return 0.0
    return float(1 - np.average(brentq(gap, 0, 1 - 1e-7) ** degree, weights=count))
