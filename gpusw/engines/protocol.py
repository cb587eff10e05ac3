"""What the layers above ask of an engine, and what they get back."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw import rng
from gpusw._topology import Indices, Topology

CERTAIN = rng._CERTAIN
# A step's number is kept in 32 bits.
MAX_STEPS = 2**31 - 2

# The flows between compartments. The first four have coins, in the order of `rng.Purpose`.
INFECT, ONSET, RECOVER, WANE, DOSE = range(5)
COINS, FLOWS = 4, 5
# In `Rules`, stands for a chance that is neither zero nor certain, and is given elsewhere.
VARIES = 1


class Detail(IntEnum):
    """How much an outcome holds. Each level includes those below it."""

    SIZE = 0
    SUMMARY = 1
    CURVES = 2


class Rules(NamedTuple):
    """One compartment step. Chances are thresholds out of `CERTAIN`."""

    infect: int
    recover: int
    onset: int = 0  # Zero means that there is no exposed compartment.
    wane: int = 0
    immunises: bool = True  # If not, recovery makes a node susceptible at once.
    max_steps: int = MAX_STEPS
    period: int = 0  # If set, a node recovers after exactly this many infectious steps.
    open_until: int = MAX_STEPS + 1  # No edge can transmit after this step.
    doses: int = 0  # Given before the spreading of each step after the first `delay`.
    delay: int = 0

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


class Tables(NamedTuple):
    """Thresholds that stand in for those in `Rules`."""

    edges: NDArray[np.int64] | None = None  # [edges, 2]: from the tail, and from the head.
    schedule: NDArray[np.int64] | None = None  # From step 1 on; the last one holds for ever.
    recover: NDArray[np.int64] | None = None  # [nodes]


class Clocks(NamedTuple):
    """Continuous time. The durations are quantile tables, as `gpusw._durations` makes them."""

    delay: NDArray[np.float32]  # Of an exponential with mean 1.
    period: NDArray[np.float32]
    latent: NDArray[np.float32] | None
    mean_delay: NDArray[np.float32]  # [edges, 2]: 1 / rate from the tail, and from the head.

    def with_latent(self) -> "Clocks":
        """An empty table in place of None, for compiled code."""
        return self._replace(latent=np.empty((0, 2), np.float32)) if self.latent is None else self


class Picked(NamedTuple):
    """The nodes that differ between replicates, each of shape [replicates, picks]."""

    sources: Indices
    immune: Indices
    # [replicates, entries, 2], which doses work through once. A pair with an immune member is
    # passed over; otherwise its first susceptible member gets the dose. -1 ends the queue.
    queue: Indices = np.empty((0, 0, 2), np.int32)


@dataclass(frozen=True)
class Job:
    """Replicates `first` to `stop - 1`. No node is named twice within a replicate."""

    topology: Topology
    rules: Rules
    seed: int
    first: int
    stop: int
    detail: Detail
    sources: Indices  # Shared by all replicates, as is `immune`.
    immune: Indices
    pick: Callable[[int, int], Picked]  # (first, count); safe to call from any thread.
    picks_per_replicate: int
    batch_size: int | None = None
    timed: bool = False  # Also give infection times; only where nobody is infected twice.
    tables: Tables = field(default_factory=Tables)

    @property
    def schedule(self) -> NDArray[np.int64]:
        """The threshold of infection in each step. A constant one is a schedule of one step."""
        return (
            np.array([self.rules.infect]) if self.tables.schedule is None else self.tables.schedule
        )

    @property
    def recovery(self) -> NDArray[np.int64]:
        """The threshold of recovery for each node, or one for all."""
        return (
            np.array([self.rules.recover]) if self.tables.recover is None else self.tables.recover
        )


@dataclass(frozen=True)
class Outcome:
    """One batch. Row t of the flows counts the moves of step t + 1; rows past the end are zero.

    A replicate's duration is the number of steps in which it was active: someone was exposed, or
    infectious (if nobody ever recovers: infectious and able to transmit).
    """

    first: int
    final_size: NDArray[np.integer]
    finished: NDArray[np.bool_]
    duration: NDArray[Any] | None = None
    peak: NDArray[np.integer] | None = None
    total_time: NDArray[np.integer] | None = None  # The sum of the steps of all infections.
    total_flows: NDArray[np.int64] | None = None  # [steps, FLOWS]
    flows: NDArray[np.int32] | None = None  # [steps, FLOWS, replicates]
    times: NDArray[np.int32] | None = None  # [replicates, nodes]; -1 for sources and the spared.


class Arrivals(NamedTuple):
    """A batch in continuous time: float32 [replicates, nodes], infinite for the spared."""

    first: int
    infected: NDArray[np.float32]
    onset: NDArray[np.float32]
    recovered: NDArray[np.float32]


def add_rows(total: NDArray[np.int64], part: NDArray[np.int64]) -> NDArray[np.int64]:
    """The sum of two tables, the shorter one padded with zeros. May write to either."""
    if len(part) > len(total):
        total, part = part, total
    total[: len(part)] += part
    return total


class Engine(Protocol):
    """All engines give the same outcome for a replicate, bit for bit."""

    name: str
    device: torch.device

    def spread(self, job: Job) -> Generator[Outcome]:
        """Run the job in batches that fit in memory, and yield them in any order.

        With certain infection and recovery, this is a breadth-first search from each source.
        """

    def spread_many(self, job: Job, nodes: int, each: int) -> Generator[Outcome]:
        """As `spread`, where the topology is networks of `nodes` nodes laid side by side.

        Replicate i runs on number ``i // each - job.first // each``, and the job names nodes as
        that network does. There are no tables, periods, doses or times.
        """

    def relax(self, job: Job, clocks: Clocks) -> Generator[Arrivals]:
        """SIR in continuous time: shortest paths over drawn delays. `job.rules` plays no part."""

    def common_neighbours(self, topology: Topology) -> Indices:
        """The square of an undirected adjacency matrix, at the edges only."""
