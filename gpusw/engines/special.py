"""The arguments of the special routes: the laws of the built-in models, as plain data."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw.engines.plan import CERTAIN, Need, needs_that_hold
from gpusw.process.clocks import MAX_STEPS

# In `Steps`, stands for a chance that is neither zero nor certain, and is given elsewhere.
VARIES = 1

Thresholds = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Steps:
    """Discrete time. Chances are thresholds out of `CERTAIN`."""

    infect: int
    recover: int
    onset: int = 0  # Zero means that there is no exposed compartment.
    wane: int = 0
    lingers: bool = False  # Whether runs go on after the last case, while immunity wanes.
    immunises: bool = True  # If not, recovery makes a node susceptible at once.
    max_steps: int = MAX_STEPS
    period: int = 0  # If set, a node recovers after exactly this many infectious steps.
    doses: int = 0  # Given before the spreading of each step after the first `delay`.
    delay: int = 0
    by_edge: Thresholds | None = None  # For `infect`, [edges, 2]: from the tail, and from the head.
    by_step: Thresholds | None = None  # For `infect`, from step 1 on; the last holds for ever.
    by_node: Thresholds | None = None  # For `recover`.

    @property
    def reinfects(self) -> bool:
        return self.recover > 0 and (self.wane > 0 or not self.immunises)

    @property
    def counted(self) -> tuple[bool, ...]:
        """For each flow, and then for first infections: whether its bits must be counted."""
        chancy = 0 < self.recover < CERTAIN
        return True, self.onset > 0, chancy, self.wane > 0, False, self.reinfects

    @property
    def single_try(self) -> bool:
        """Each edge is tried at most once, so its coin is keyed by step 0 throughout."""
        return self.recover == CERTAIN and not self.reinfects

    @property
    def schedule(self) -> Thresholds:
        """The threshold of infection in each step. A constant one is a schedule of one step."""
        return np.array([self.infect]) if self.by_step is None else self.by_step

    @property
    def recovery(self) -> Thresholds:
        """The threshold of recovery for each node, or one for all."""
        return np.array([self.recover]) if self.by_node is None else self.by_node

    @property
    def by_slot(self) -> Thresholds:
        """`by_edge` in a row, as `Topology.incoming_slot` numbers it; empty if there is none."""
        return np.empty(0, np.int64) if self.by_edge is None else self.by_edge.ravel()

    @property
    def mean_period(self) -> float:
        """Roughly. Where nobody recovers, it is as long as any run."""
        return self.period or CERTAIN / max(self.recovery.mean(), 1)

    @property
    def pressure(self) -> float:
        """Roughly how often an arc would transmit in one period, if its head stayed susceptible."""
        return (
            np.mean(self.by_slot if len(self.by_slot) else self.schedule)
            / CERTAIN
            * self.mean_period
        )

    @property
    def shape(self) -> tuple[Any, ...]:
        """All but the values of its chances."""
        sizes = [
            None if own is None else own.size for own in (self.by_edge, self.by_step, self.by_node)
        ]
        ends = (self.infect > 0, self.open_until) if self.recover == 0 else None
        steps = self.max_steps, self.period, self.doses, self.delay
        return (
            self.needs,
            self.counted,
            self.recover > 0,
            self.lingers,
            self.immunises,
            steps,
            sizes,
            ends,
        )

    @functools.cached_property
    def open_until(self) -> int:
        """No edge can transmit after this step."""
        closes = self.by_step is not None and self.by_step[-1] == 0
        return len(np.trim_zeros(self.schedule, "b")) if closes else MAX_STEPS + 1

    @property
    def needs(self) -> Need:
        edges = self.by_edge
        return Need.STEPS | needs_that_hold(
            {
                Need.RETRIES: not self.single_try,
                Need.LATENCY: self.onset,
                Need.PERIOD: self.period,
                Need.DOSES: self.doses,
                Need.BY_EDGE: edges is not None,
                Need.BY_DIRECTION: edges is not None and (edges[:, 0] != edges[:, 1]).any(),
                Need.BY_STEP: self.by_step is not None,
                Need.BY_NODE: self.by_node is not None,
            }
        )


# `Waits` and `Clocks` are first passage: each node's periods and each edge's wait are drawn once.
# An arc is open if its wait is below its tail's period, and times are shortest paths over those.
# Their scales are one for all, or else one for each node, or for each `Topology.incoming_slot`.


class Waits(NamedTuple):
    """Discrete time with no reinfection. The scales are those of `_support.waits`."""

    wait_scale: NDArray[np.float64]
    period_scale: NDArray[np.float64]
    latent_scale: float | None  # None if a new case is infectious at once.
    shortest_period: int = 1
    max_steps: int = MAX_STEPS

    @property
    def latency(self) -> bool:
        return self.latent_scale is not None

    @property
    def shape(self) -> tuple[Any, ...]:
        """All but the values of its scales."""
        sizes = len(self.wait_scale), len(self.period_scale)
        return sizes, self.latency, self.shortest_period, self.max_steps

    @property
    def pressure(self) -> float:
        period = self.period_scale.mean() + self.shortest_period
        return float(period) * float(np.mean(1 / (self.wait_scale + 0.5)))

    @property
    def needs(self) -> Need:
        return Need.WAITS


class Clocks(NamedTuple):
    """Continuous time with no reinfection. The durations are tables from `_support.quantiles`."""

    wait: NDArray[np.float32]  # Of an exponential with mean 1, unless it `has_any_wait`.
    period: NDArray[np.float32]
    latent: NDArray[np.float32]  # Empty if a new case is infectious at once.
    wait_scale: NDArray[np.float32]
    period_scale: NDArray[np.float32]
    has_any_wait: bool = False  # If so, the scale of all waits is 1.

    @property
    def latency(self) -> bool:
        return len(self.latent) > 0

    @property
    def shape(self) -> tuple[Any, ...]:
        """All but the values of its scales and tables."""
        return len(self.wait_scale), len(self.period_scale), self.latency, self.has_any_wait

    @property
    def pressure(self) -> float:
        median = self.period[-1, 0] / (self.wait[-1, 0] / np.log(2) if self.has_any_wait else 1)
        return float(median) * float(self.period_scale.mean()) * float(np.mean(1 / self.wait_scale))

    @property
    def needs(self) -> Need:
        return Need.CLOCKS | (Need.ANY_WAITS if self.has_any_wait else Need(0))
