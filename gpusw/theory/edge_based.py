"""The edge-based equations of Miller, Slim and Volz, J. R. Soc. Interface 9, 890 (2012).

theta is the chance that an edge has not transmitted to a test node. phi has, by stage, the chance
that this holds and that the other end is in the stage; `nodes` has the shares of all nodes.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw._support import arrays, checks
from gpusw.errors import GpuswError
from gpusw.models.base import Model, table_of
from gpusw.network.core import Network
from gpusw.results.theory import Curves
from gpusw.theory.outbreaks import degrees_of
from gpusw.theory.stages import Stages, stages_of

Floats = NDArray[Any]
_MOST_STEPS = 100_000
_OVER = 1e-3  # Of the peak of new cases, or of the sources: what is left to happen at the end.


@dataclass(frozen=True)
class _System:
    """A state is theta, then phi, then the shares of nodes."""

    stages: Stages
    degree: Floats
    share: Floats
    initial: float

    def psi(self, theta: float, order: int) -> float:
        """A derivative of the generating function, for the nodes that start susceptible."""
        falling = np.prod([self.degree - i for i in range(order)], 0)
        powers = max(theta, 0.0) ** np.maximum(self.degree - order, 0)
        return (1 - self.initial) * float(self.share * falling @ powers)

    def start(self) -> Floats:
        placed = self.initial * (np.arange(len(self.stages.infect)) == self.stages.source)
        return np.concatenate(([1.0], placed, placed))

    def _moved(self, held: Floats, new: Any) -> Floats:
        change = held @ self.stages.onward - held * self.stages.onward.sum(1)
        change[self.stages.entry] += new
        return change

    def rates(self, _: float, state: Floats) -> Floats:
        theta, (phi, nodes) = state[0], np.split(state[1:], 2)
        fall, mean = phi @ self.stages.infect, self.share @ self.degree
        edges = self._moved(phi, fall * self.psi(theta, 2) / mean) - phi * self.stages.infect
        return np.concatenate(([-fall], edges, self._moved(nodes, fall * self.psi(theta, 1))))

    def step(self, state: Floats) -> Floats:
        theta, (phi, nodes) = state[0], np.split(state[1:], 2)
        later, phi = theta - phi @ self.stages.infect, phi * (1 - self.stages.infect)
        ends = (self.psi(theta, 1) - self.psi(later, 1)) / (self.share @ self.degree)
        cases = self.psi(theta, 0) - self.psi(later, 0)
        return np.concatenate(
            ([later], phi + self._moved(phi, ends), nodes + self._moved(nodes, cases))
        )

    def left(self, _: float, state: Floats) -> float:
        """Above 0 while a part worth drawing can still move or transmit."""
        phi, nodes = np.split(state[1:], 2)
        moving = nodes @ self.stages.onward.any(1) + phi @ (self.stages.infect > 0)
        return float(moving - _OVER * nodes.sum())


def _distribution(net: Any) -> tuple[Floats, Floats, int | None]:
    if not isinstance(net, Mapping):
        degree, count = np.unique(degrees_of(net), return_counts=True)
        return degree.astype(np.float64), count / count.sum(), int(count.sum())
    degree = np.array([checks.integer("a degree", each) for each in net], np.float64)
    weight = np.array([checks.real("a degree's share", each, 0, 1e18) for each in net.values()])
    if not weight @ degree > 0:
        raise GpuswError("the degree distribution has no edges; write as in {2: 0.5, 6: 0.5}")
    return degree, weight / weight.sum(), None


def _in_steps(system: _System, times: Floats | None) -> tuple[Floats, Floats]:
    if times is not None and ((times % 1).any() or times[-1] > _MOST_STEPS):
        raise GpuswError(f"this model runs in steps; give whole times up to {_MOST_STEPS:,}")
    states = [system.start()]
    while len(states) <= (_MOST_STEPS if times is None else times[-1]):
        if times is None and system.left(0, states[-1]) <= 0:
            break
        states.append(system.step(states[-1]))
    times = np.arange(len(states), dtype=np.float64) if times is None else times
    return times, np.array(states)[times.astype(np.int64)]


def _in_time(system: _System, times: Floats | None) -> tuple[Floats, Floats]:
    from scipy.integrate import solve_ivp

    def over(time: float, state: Floats) -> float:
        return system.left(time, state)

    over.terminal = times is None  # type: ignore[attr-defined]
    rates = np.append(system.stages.infect, system.stages.onward)
    end = 1e4 / rates[rates > 0].min(initial=math.inf) if times is None else times[-1]
    span, start = (0, end or 1.0), system.start()
    accuracy = {"rtol": 1e-9, "atol": 1e-9 * system.initial}
    found = solve_ivp(
        system.rates, span, start, "LSODA", dense_output=True, events=over, **accuracy
    )
    times = np.linspace(0, found.t[-1], 201) if times is None else times
    return times, found.sol(times).T


@checks.keywords
def curves(
    net: Network | Mapping[int, float],
    model: Model,
    *,
    initial: float | None = None,
    times: Sequence[float] | None = None,
) -> Curves:
    """The course of a major outbreak on a large configuration network with these degrees.

    Parameters
    ----------
    net
        A network, or each degree's share, as in ``{2: 0.5, 6: 0.5}``.
    model
        Any of plain numbers that ``method="passage"`` serves, in steps or in continuous time.
    initial
        The share of nodes that are random sources; by default one node, or 0.001 with no network.
    times
        From 0 up; by default, until the outbreak is over.

    Examples
    --------
    >>> from gpusw import sir
    >>> found = curves({3: 1}, sir.SIR(0.75), initial=1e-6)
    >>> round(1 - found.mean_curves["susceptible"][-1].item(), 3)  # 26/27
    0.963
    """
    stages, table = stages_of(model), table_of(model)
    degree, share, nodes = _distribution(net)
    initial = 1 / (nodes or 1000) if initial is None else checks.real("initial", initial, 1e-12, 1)
    grid = None if times is None else arrays.finite("times", times, 1, None, "one after another")
    if grid is not None and (not len(grid) or grid[0] < 0 or (np.diff(grid) <= 0).any()):
        raise GpuswError("times must rise from 0 or later; write as in [0, 1, 2]")
    system = _System(stages, degree, share, initial)
    grid, states = (_in_time if table.continuous else _in_steps)(system, grid)
    by_stage = states[:, 1 + len(stages.infect) :].clip(0)
    shares = {table.compartments[0]: np.array([system.psi(theta, 0) for theta in states[:, 0]])}
    for name in table.compartments[1:]:
        shares[name] = by_stage @ np.equal(stages.compartment, name)
    return Curves(
        times=torch.from_numpy(grid),
        mean_curves={name: torch.from_numpy(each) for name, each in shares.items()},
        stepped=not table.continuous,
    )
