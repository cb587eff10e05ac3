"""All that an engine is told, as plain data. Nothing here is a model, a pick or a `Network`."""

import functools
import math
import operator
from dataclasses import dataclass
from enum import Enum, Flag, IntEnum, auto
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpusw._support import memory, stream
from gpusw.engines.replicate_parameters import ReplicateParameters
from gpusw.engines.starts import Starts
from gpusw.errors import option
from gpusw.network.topology import Topology
from gpusw.process.clocks import MAX_STEPS, Grid
from gpusw.process.definition import Process

CERTAIN = stream.CERTAIN

# The flows between compartments. The first four have coins, in the order of `rng.Purpose`.
INFECT, ONSET, RECOVER, WANE, DOSE = range(5)
COINS = 4
FLOWS = 5


class Output(Flag):
    """What a caller may ask for, besides each replicate's final size and whether it finished."""

    SUMMARY = auto()  # Durations, peaks and their times; counts summed over the replicates.
    CURVES = auto()  # Each replicate's counts.
    TALLIES = auto()  # For each replicate and compartment: the final, ever and peak counts.
    INCIDENCE = auto()  # New cases, where reinfection hides them from the counts.
    RISK = auto()  # By node: the replicates in which it was a case.
    GROUPS = auto()  # Final sizes by group, and with a summary, summed counts by group.
    INFECTION_TIMES = auto()
    INFECTORS = auto()
    TRANSITIONS = auto()  # Every one, with the starting states.
    TOTAL_TIME = auto()  # The sum of a replicate's infection times: of distances, in a search.
    ENTRIES = auto()  # Into each compartment: by point and group, summed over the replicates.
    GROUP_TALLIES = auto()  # The tallies, for each group.
    DOSES = auto()  # For each replicate and campaign.


SIZES_ONLY = Output(0)
COUNTS = Output.SUMMARY | Output.CURVES | Output.INCIDENCE | Output.TOTAL_TIME
BY_NODE = Output.RISK | Output.GROUPS
HISTORY = Output.INFECTION_TIMES | Output.INFECTORS
RECORDER_OUTPUTS = ~(Output.INCIDENCE | Output.TOTAL_TIME | Output.DOSES)
# Of all the routes for any table.
GENERAL_OUTPUTS = RECORDER_OUTPUTS & ~(Output.ENTRIES | Output.GROUP_TALLIES)


class Detail(IntEnum):
    """How much of the counts over time the outputs take. Each level includes those below it."""

    SIZE = 0
    SUMMARY = 1
    CURVES = 2


class Need(Flag):
    """The traits of a lowered plan. A route must be able to handle all of them."""

    # Which law it has: one of `special`,
    STEPS = auto()
    WAITS = auto()
    CLOCKS = auto()
    # one for any table, or `NewmanZiff`.
    DISCRETE_TIME = auto()
    STEP_EVENTS = auto()
    FIRST_PASSAGE = auto()
    EVENT_DRIVEN = auto()
    CONTACTS = auto()
    LEVELS = auto()
    TRAJECTORY = auto()  # More than where an outbreak ends: durations, curves, or a limit.
    DIRECTIONS = auto()
    SIDE_BY_SIDE = auto()
    VARIANTS = auto()
    VACCINEES = auto()  # Beside a special law: a vaccine that may fail.
    OWN_PARAMETERS = auto()  # Each replicate has its own.
    LIVE_EDGES = auto()  # All nodes' outbreaks are read from each replicate's open arcs.
    SKIPS = auto()  # A trait of `TemporalContacts`: its chance is low enough to skip.
    ANY_WAITS = auto()  # A trait of `Clocks`: an edge's wait is not exponential.
    RESTLESS = auto()  # A trait of `DiscreteTime`: see there.
    # The rest are traits of `Steps`. The general laws in steps share DOSES.
    RETRIES = auto()  # An edge may be tried in more than one step.
    LATENCY = auto()
    PERIOD = auto()
    DOSES = auto()
    BY_EDGE = auto()
    BY_DIRECTION = auto()  # The two directions of an edge differ in their chances.
    BY_STEP = auto()
    BY_NODE = auto()


ANY_RUN = Need.TRAJECTORY | Need.DIRECTIONS  # On one network.
ANY_PASSAGE = Need.WAITS | Need.CLOCKS | ANY_RUN
ANY_STEPS = Need.STEPS | ANY_RUN | Need.RETRIES | Need.LATENCY | Need.PERIOD | Need.DOSES
ANY_STEPS |= Need.BY_EDGE | Need.BY_DIRECTION | Need.BY_STEP | Need.BY_NODE


def needs_that_hold(needs: dict[Need, Any]) -> Need:
    return Need(sum(need.value for need, holds in needs.items() if holds))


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
    sizes: NDArray[np.int64]


class LiveEdgeSample(Enum):
    """What is read from a replicate's open arcs. `answers` has the forms of the answers."""

    SIZES = auto()  # The outbreak from each node.
    GRAPHS = auto()  # The arcs themselves, between their strong components.
    SHIELDS = auto()  # The cases that each node's immunity would spare.


class NewmanZiff(NamedTuple):
    """One-step SIR at rising chances. An edge's one number opens it at all those above."""

    thresholds: NDArray[np.int64]
    major: int  # The least size of a major outbreak.

    @property
    def needs(self) -> Need:
        return Need.LEVELS


class Stretch(NamedTuple):
    """Those of a batch's replicates that are of one variant."""

    variant: int
    row: int  # In the batch.
    replicates: range  # As the variant numbers them, and its random numbers with it.


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """Replicates `first` to `stop - 1` of a process on a network."""

    topology: Topology
    process: Process
    starts: Starts
    seed: int
    first: int
    stop: int
    outputs: Output = SIZES_ONLY
    groups: Groups | None = None  # With `Output.GROUPS`.
    parameters: ReplicateParameters | None = None
    live_edges: LiveEdgeSample | None = None
    levels: NewmanZiff | None = None
    side_by_side: SideBySide | None = None
    batch_size: int | None = None
    # Plans that differ only in their processes and replicates, as the points of a scan do. This one
    # then stands for them all, one after another, and its totals are summed over all.
    variants: tuple[Any, ...] = ()

    @property
    def each(self) -> tuple[Any, ...]:
        """Its variants, or else itself."""
        return self.variants or (self,)

    def stretches(self, first: int, count: int) -> list[Stretch]:
        found, row = [], self.first - first
        for number, variant in enumerate(self.each):
            own = range(variant.first, variant.stop)[max(-row, 0) : max(count - row, 0)]
            found += [Stretch(number, max(row, 0), own)] * bool(own)
            row += variant.replicates
        return found

    @property
    def nodes(self) -> int:
        """Of one network."""
        return self.starts.nodes

    @property
    def replicates(self) -> int:
        return self.stop - self.first

    @property
    def grid(self) -> Grid | None:
        return self.process.grid

    @functools.cached_property
    def detail(self) -> Detail:
        return Detail((Output.SUMMARY in self.outputs) + (Output.CURVES in self.outputs))

    @functools.cached_property
    def timed(self) -> bool:
        """Whether the time of each infection is kept."""
        return Output.INFECTION_TIMES in self.outputs

    @functools.cached_property
    def risk(self) -> bool:
        return Output.RISK in self.outputs

    @property
    def limit(self) -> float:
        """The step or time at which runs are cut off; infinite if they are not."""
        if self.grid:
            return self.grid.max_time
        return float(self.process.max_steps) if self.process.max_steps < MAX_STEPS else math.inf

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


Law = TypeVar("Law", bound=Any)


@dataclass(frozen=True, eq=False, kw_only=True)
class Lowered(Plan, Generic[Law]):
    """A plan with its process in the form that one family of routes reads."""

    law: Law  # Of `special`, `table.laws` or `contacts.law`; or the levels.
    given: Plan  # As it was before.

    @functools.cached_property
    def needs(self) -> Need:
        needs = functools.reduce(operator.or_, (each.law.needs for each in self.each))
        return needs | needs_that_hold(
            {
                Need.VARIANTS: self.variants,
                Need.VACCINEES: self.starts.placing and self.starts.placing.is_special,
                Need.TRAJECTORY: self.detail > Detail.SIZE or self.limit < math.inf,
                Need.DIRECTIONS: self.topology.directed,
                Need.SIDE_BY_SIDE: self.side_by_side,
                Need.OWN_PARAMETERS: self.parameters,
                Need.LIVE_EDGES: self.live_edges,
            }
        )
