"""What the engine asks of a route. An instance of one is a thread's worker, with its own memory."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import Lowered
from gpusw.engines.protocol import Route
from gpusw.engines.starts import Picked


class Batching(NamedTuple):
    """How large a route wants its batches."""

    grain: int  # The replicates that are worth a task.
    first: int  # Grains in the first batch, which has no timing to go by.
    most: int = 2**40  # Grains in any batch.
    within: int = 0  # If set, no batch crosses a multiple of so many replicates.
    brief: bool = False  # Whether a first batch is over before a thread would be missed.


@dataclass(frozen=True)
class ThreadContext:
    """One thread's part in a plan."""

    plan: Lowered
    cancel: NDArray[np.int64]  # One number, which the engine raises to stop the kernels.
    dense_above: int | None  # Overrides the frontier's cost at which a step sweeps.
    ran: Counter[str] = field(default_factory=Counter)  # Replicates, by route.
    work: Counter[str] = field(default_factory=Counter)  # Steps and sweeps, by kind.


class Worker(Route):
    def __init__(self, context: ThreadContext) -> None:
        self.context = context
        self.plan = context.plan
        self.cost = 0.0  # Of its work so far, in arcs of the sparse route that may go first for it.

    @classmethod
    def footprint(cls, plan: Lowered) -> int:
        """The bytes of one worker."""
        raise NotImplementedError

    @classmethod
    def batching(cls, plan: Lowered) -> Batching:
        raise NotImplementedError

    @classmethod
    def guess(cls, plan: Lowered) -> float:
        """The `cost` of a replicate, before any has run."""
        raise NotImplementedError

    def run(self, first: int, picked: Picked) -> Outcome | None:
        """The first of these replicates, or all. None if the plan was cancelled."""
        raise NotImplementedError

    def is_spent(self) -> bool:
        """Whether it has stopped short, and another route must go on."""
        return False

    def run_all(self, first: int, picked: Picked) -> list[Outcome]:
        outcomes, done = [], 0
        while done < picked.replicates and not self.is_spent():
            outcome = self.run(first + done, picked.rows(slice(done, None)) if done else picked)
            if outcome is None or not len(outcome.final_size):
                break
            outcomes.append(outcome)
            done += len(outcome.final_size)
        return outcomes
