"""What the layers above ask of an engine, and what they get back."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw import rng
from gpusw._topology import Indices, Topology

CERTAIN = rng._CERTAIN
# A step's number is kept in 32 bits.
MAX_STEPS = 2**31 - 2

# The four flows between compartments. Their order is that of `rng.Purpose`.
INFECT, ONSET, RECOVER, WANE = range(4)
FLOWS = 4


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

    @property
    def reinfects(self) -> bool:
        return self.recover > 0 and (self.wane > 0 or not self.immunises)

    @property
    def single_try(self) -> bool:
        """Each edge is tried at most once, so its coin is keyed by step 0 throughout."""
        return self.recover == CERTAIN and not self.reinfects


class Picked(NamedTuple):
    """The nodes that differ between replicates, each of shape [replicates, picks]."""

    sources: Indices
    immune: Indices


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


@dataclass(frozen=True)
class Outcome:
    """One batch. Row t of the flows counts the moves of step t + 1; rows past the end are zero.

    A replicate's duration is the number of steps in which it was active: someone was exposed, or
    infectious (if nobody ever recovers: infectious and able to transmit).
    """

    first: int
    final_size: NDArray[np.integer]
    finished: NDArray[np.bool_]
    duration: NDArray[np.integer] | None = None
    peak: NDArray[np.integer] | None = None
    total_time: NDArray[np.integer] | None = None  # The sum of the steps of all infections.
    total_flows: NDArray[np.int64] | None = None  # [steps, FLOWS]
    flows: NDArray[np.int32] | None = None  # [steps, FLOWS, replicates]
    times: NDArray[np.int32] | None = None  # [replicates, nodes]; -1 for sources and the spared.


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

    def common_neighbours(self, topology: Topology) -> Indices:
        """The square of an undirected adjacency matrix, at the edges only."""
