"""All that an engine is told, as plain data. Nothing here is a model, a pick or a `Network`."""

import functools
import math
from dataclasses import dataclass
from enum import Enum, Flag, IntEnum, auto
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpusw._support import memory, stream
from gpusw.engines.starts import Starts
from gpusw.engines.trials import Trials
from gpusw.errors import GpuswError, option
from gpusw.network.topology import Topology

CERTAIN = stream.CERTAIN
# A step's number is kept in 32 bits.
MAX_STEPS = 2**31 - 2

# The flows between compartments. The first four have coins, in the order of `rng.Purpose`.
INFECT, ONSET, RECOVER, WANE, DOSE = range(5)
COINS = 4
FLOWS = 5
# In `Steps`, stands for a chance that is neither zero nor certain, and is given elsewhere.
VARIES = 1

Thresholds = NDArray[np.int64]


class Detail(IntEnum):
    """How much an outcome holds. Each level includes those below it."""

    SIZE = 0
    SUMMARY = 1
    CURVES = 2


class Need(Flag):
    """What a plan asks for. A route serves the plan if it can do all of that."""

    STEPS = auto()  # The law is `Steps`,
    WAITS = auto()  # or `Waits`,
    CLOCKS = auto()  # or `Clocks`,
    MOVES = auto()  # or one of `table.laws`: `Moves`,
    COURSES = auto()  # `Courses`,
    RATES = auto()  # `Rates`;
    MEETINGS = auto()  # or `contacts.law.Meetings`,
    SKIPS = auto()  # which may have this trait.
    COURSE = auto()  # More than where an outbreak ends: durations, curves, or a limit.
    TIMES = auto()  # Each node's time of infection; for a table, the log of all moves.
    DIRECTIONS = auto()
    SIDE_BY_SIDE = auto()
    LEVELS = auto()  # The law is `surveys.Levels`.
    TRIALS = auto()  # Each replicate has parameters of its own.
    SURVEY = auto()  # All nodes' outbreaks are read from each replicate's open arcs.
    RESTLESS = auto()  # A trait of `Moves`: see there.
    # The rest are traits of `Steps`. `Moves` shares DOSES.
    RETRIES = auto()  # An edge may be tried in more than one step.
    LATENCY = auto()
    PERIOD = auto()
    DOSES = auto()
    BY_EDGE = auto()
    BY_DIRECTION = auto()  # The two directions of an edge differ in their chances.
    BY_STEP = auto()
    BY_NODE = auto()


# What the plainest route for each law can do: everything, on one network.
ANY_RECORD = Need.COURSE | Need.TIMES | Need.DIRECTIONS
TABLES = Need.MOVES | Need.COURSES | Need.RATES | Need.MEETINGS
QUESTIONS = Need.LEVELS | Need.TRIALS | Need.SURVEY  # Each has one route, on the CPU.
ANY_STEPS = ~(Need.WAITS | Need.CLOCKS | TABLES | QUESTIONS | Need.SIDE_BY_SIDE)
ANY_PASSAGE = Need.WAITS | Need.CLOCKS | ANY_RECORD


def _those(needs: dict[Need, Any]) -> Need:
    return Need(sum(need.value for need, holds in needs.items() if holds))


@dataclass(frozen=True, eq=False)
class Steps:
    """Discrete time. Chances are thresholds out of `CERTAIN`."""

    infect: int
    recover: int
    onset: int = 0  # Zero means that there is no exposed compartment.
    wane: int = 0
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

    @functools.cached_property
    def open_until(self) -> int:
        """No edge can transmit after this step."""
        closes = self.by_step is not None and self.by_step[-1] == 0
        return len(np.trim_zeros(self.schedule, "b")) if closes else MAX_STEPS + 1

    @property
    def needs(self) -> Need:
        edges = self.by_edge
        return Need.STEPS | _those(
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
    def pressure(self) -> float:
        period = self.period_scale.mean() + self.shortest_period
        return float(period) * float(np.mean(1 / (self.wait_scale + 0.5)))

    @property
    def needs(self) -> Need:
        return Need.WAITS


class Clocks(NamedTuple):
    """Continuous time with no reinfection. The durations are tables from `_support.durations`."""

    wait: NDArray[np.float32]  # Of an exponential with mean 1.
    period: NDArray[np.float32]
    latent: NDArray[np.float32]  # Empty if a new case is infectious at once.
    wait_scale: NDArray[np.float32]
    period_scale: NDArray[np.float32]

    @property
    def latency(self) -> bool:
        return len(self.latent) > 0

    @property
    def pressure(self) -> float:
        median = self.period[-1, 0]
        return float(median) * float(self.period_scale.mean()) * float(np.mean(1 / self.wait_scale))

    @property
    def needs(self) -> Need:
        return Need.CLOCKS


@dataclass(frozen=True, eq=False)
class Grid:
    """When curves are read: at given times, or every `step` for as long as a run lasts."""

    max_time: float
    times: NDArray[np.float64] | None
    step: float
    # These two are for contacts. Times this close are one moment, as 0.7 + 0.1 and 0.8 are.
    rounding: float = 0.0
    moves_at_zero: bool = False  # Whether the first point shows the moves of the very start.

    def points(self, end: float) -> NDArray[np.float64]:
        if self.times is not None:
            return self.times
        count = math.ceil(end / self.step)
        count += 1 + (count * self.step < end)
        if count > 10**6:
            raise GpuswError(
                f"the curves would have {count:,} points; set {option('times')} or "
                f"{option('max_time')}"
            )
        return np.arange(count, dtype=np.float64) * self.step

    def describe(self) -> dict[str, Any]:
        grid: dict[str, Any]
        grid = {"time_step": self.step} if self.times is None else {"times": self.times.tolist()}
        grid |= {"time_rounding": self.rounding} if self.rounding else {}
        return {"max_time": None if math.isinf(self.max_time) else self.max_time, **grid}


class SideBySide(NamedTuple):
    """The topology is several networks, the nodes of each following those of the last.

    Replicate i runs on number ``i // replicates_each``, counted from the first replicate's. The
    starts name nodes as that network does.
    """

    replicates_each: int


class Groups(NamedTuple):
    """The nodes are in so many groups, whose figures are kept apart."""

    number: int
    of_node: NDArray[np.int32]


class Survey(Enum):
    """What is read from a replicate's open arcs. `surveys` has the forms of the answers."""

    SIZES = auto()  # The outbreak from each node.
    GRAPHS = auto()  # The arcs themselves, between their strong components.
    SHIELDS = auto()  # The cases that each node's immunity would spare.


Law = TypeVar("Law", bound=Any)  # One of those above, or of `table.laws`.


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(Generic[Law]):
    """Replicates `first` to `stop - 1`."""

    topology: Topology
    law: Law
    starts: Starts
    seed: int
    first: int
    stop: int
    detail: Detail
    timed: bool = False  # See `Need.TIMES`. `Steps` must then infect nobody twice.
    as_table: Any = None  # With the times of first passage: the same law as `Courses`, for tracing.
    risk: bool = False  # Only the laws of tables serve these two.
    groups: Groups | None = None
    grid: Grid | None = None  # In continuous time.
    trials: Trials | None = None  # For `Moves`, `Rates` and `Meetings`.
    survey: Survey | None = None  # For `Courses`.
    side_by_side: SideBySide | None = None
    batch_size: int | None = None

    @property
    def nodes(self) -> int:
        """Of one network."""
        return self.starts.nodes

    @property
    def replicates(self) -> int:
        return self.stop - self.first

    @property
    def lingers(self) -> bool:
        """Whether the curves go on after the last case, for as long as immunity wanes."""
        return isinstance(self.law, Steps) and self.law.wane > 0 and self.detail > Detail.SIZE

    @property
    def limit(self) -> float:
        """The step or time at which runs are cut off; infinite if they are not."""
        if self.grid:
            return self.grid.max_time
        return float(self.law.max_steps) if self.law.max_steps < MAX_STEPS else math.inf

    @property
    def doses(self) -> int:
        """Of a campaign, in each step."""
        return self.law.doses if Need.DOSES in self.needs else 0

    def points(self, end: float) -> NDArray[np.float64]:
        """When the curves are read, in a batch whose last run ends then."""
        if self.grid:
            return self.grid.points(end)
        memory.require(
            int(end) * 8 * 4 * FLOWS,
            f"recording {end:,.0f} steps",
            f"set {option('max_steps')} or record less",
        )
        return np.arange(end + 1)

    @functools.cached_property
    def needs(self) -> Need:
        return self.law.needs | _those(
            {
                Need.COURSE: self.detail > Detail.SIZE or self.limit < math.inf,
                Need.TIMES: self.timed,
                Need.DIRECTIONS: self.topology.directed,
                Need.SIDE_BY_SIDE: self.side_by_side,
                Need.TRIALS: self.trials,
                Need.SURVEY: self.survey,
            }
        )
