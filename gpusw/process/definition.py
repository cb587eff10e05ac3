"""A process is a transition table, a clock, and the random stream that samples it."""

from dataclasses import dataclass, field
from enum import Flag, auto

import numpy as np

from gpusw.network.topology import Indices
from gpusw.process.campaigns import Rollout
from gpusw.process.clocks import MAX_STEPS, Floats, Grid, Record
from gpusw.process.intensities import Stay
from gpusw.process.table import INFECTIOUS, RECOVERED, SUSCEPTIBLE, Move, Table


class Stream(Flag):
    """Which draws decide a replicate. All routes of one stream give the same bits."""

    STEPS = auto()  # A coin for each arc and node in each step.
    SKIPS = auto()  # The same law, by geometric skips from success to success. For fits.
    STEP_EVENTS = auto()  # The same law, by a Poisson clock for each stay and its attempts.
    PASSAGE = auto()  # First passage: one wait for each edge and each stay.
    EVENTS = auto()  # Continuous time, with a clock for each busy node.
    REJECTION = auto()  # The same law for plain rates: events at a bound, some of which do nothing.
    NEXT_REACTION = auto()  # The same law, drawing a node's transmissions ahead. For fits.
    CONTACTS = auto()  # A coin for each timed contact.
    LEVELS = auto()  # One number for each edge, which serves all chances.


@dataclass(frozen=True, eq=False, kw_only=True)
class Process:
    table: Table  # Its values by node and by edge are in the network's order.
    stream: Stream
    max_steps: int = MAX_STEPS
    grid: Grid | None = None  # In continuous time, and on contacts.
    contacts: Record | None = None
    # If runs on contacts are continued: the first replicate's number, and each one's start.
    given_starts: tuple[int, Floats] | None = None
    # The susceptibility left to vaccinees, where those are drawn. If it differs between them, it is
    # by node for the stream `STEP_EVENTS`, and by arc for the others.
    leak: float | Floats | None = None
    campaigns: tuple[Rollout, ...] = ()
    # The stream `STEP_EVENTS` keeps these by node. For the others they are in the table, by arc.
    infectiousness: float | Floats = 1.0
    susceptibility: float | Floats = 1.0
    leaky_nodes: Indices = field(default_factory=lambda: np.empty(0, np.int32))  # They have `leak`.
    # The same two traits, where each replicate draws them. They multiply hazards.
    drawn_traits: tuple[Stay | None, Stay | None] = (None, None)

    @property
    def plain_campaign(self) -> tuple[int, int]:
        """The doses in each step and the delay, for the methods that serve no other kind."""
        (campaign,) = self.campaigns or (Rollout(doses=(0,)),)
        assert campaign.is_plain
        return campaign.doses[0], campaign.delay


def one_step_sir(infect: float, stream: Stream = Stream.STEPS) -> Process:
    moves = Move(SUSCEPTIBLE, INFECTIOUS, infect, INFECTIOUS), Move(INFECTIOUS, RECOVERED, 1.0)
    return Process(table=Table(name="SIR", moves=moves, continuous=False), stream=stream)


BREADTH_FIRST_SEARCH = one_step_sir(1.0)
