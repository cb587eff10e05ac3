"""What the engine asks of a route. An instance of one is a thread's worker, with its own memory."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw.engines.plan import Plan
from gpusw.engines.protocol import Arrivals, Outcome, Route
from gpusw.engines.starts import Picked


class Pace(NamedTuple):
    """How large a route wants its batches."""

    grain: int  # The replicates that are worth a task.
    first: int  # Grains in the first batch, which has no timing to go by.
    most: int = 2**40  # Grains in any batch.
    within: int = 0  # If set, no batch crosses a multiple of so many replicates.
    brief: bool = False  # Whether a first batch is over before a thread would be missed.


@dataclass(frozen=True)
class Shift:
    """One thread's part in a plan."""

    plan: Plan
    cancel: NDArray[np.int64]  # One number, which the engine raises to stop the kernels.
    dense_above: int | None  # Overrides the frontier's cost at which a step sweeps.
    ran: Counter[str] = field(default_factory=Counter)  # Replicates, by route.
    work: Counter[str] = field(default_factory=Counter)  # Steps and sweeps, by kind.


class Worker(Route):
    def __init__(self, shift: Shift) -> None:
        self.shift = shift
        self.plan = shift.plan

    @classmethod
    def footprint(cls, plan: Plan) -> int:
        """The bytes of one worker."""
        raise NotImplementedError

    @classmethod
    def pace(cls, plan: Plan) -> Pace:
        raise NotImplementedError

    def run(self, first: int, picked: Picked) -> Outcome | Arrivals | None:
        """None if the plan was cancelled."""
        raise NotImplementedError
