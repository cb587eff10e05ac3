"""The laws of tables, as plain data. Those of a built-in model give the bits of its own law.

A node is in one state. A state is a compartment, or a compartment's twin for those with a leaky
vaccine; figures count compartments. Sets of either are masks of bits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw.engines.plan import Need
from gpusw.engines.table.variates import ArcWaits, Stays, Traits
from gpusw.process.clocks import MAX_STEPS

MOST_STATES = 63
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]


def members(mask: int, size: int) -> NDArray[np.bool_]:
    return mask >> np.arange(size) & 1 == 1


class TransitionTable(NamedTuple):
    """Contact transitions come first. Spontaneous ones follow, in the order of their origins."""

    states: int
    compartments: int  # The last is for immune nodes, and its state has the same number.
    shown: Integers  # Each state's compartment.
    contacts: int  # The number of contact transitions.
    origin: Integers  # By move.
    target: Integers
    contact: Integers
    own_start: (
        Integers  # The spontaneous transitions of state s are ``own_start[s]:own_start[s + 1]``.
    )
    busy: int  # The states that have a spontaneous transition, or are a contact.
    origins: int  # The states that a contact transition leaves.
    cases: int  # These three are sets of compartments.
    infectious: int
    live: int  # Infectious, or on the way there by spontaneous transitions.
    revisited: int  # The compartments on a cycle.
    settles: bool  # Whether there is no new case once nobody is live.
    rekeys: bool  # Whether a node may take a second contact transition.

    @property
    def immune(self) -> int:
        """Its compartment and its state. Compiled code cannot read a property."""
        return self.compartments - 1


class BroadcastArray(NamedTuple):
    """For each move, one number or one for each item: ``values[at[move] + stride[move] * item]``.

    An item is a node for a spontaneous transition, and a `Topology.incoming_slot` for a contact
    transition.
    """

    values: Floats
    at: Integers
    stride: Integers

    def of(self, move: int, items: int) -> Floats:
        return self.values[self.at[move] :][: items if self.stride[move] else 1]


class Chances(NamedTuple):
    """A move's threshold is its chance times its factor, rounded.

    For spontaneous transitions, the products are summed over those of the origin up to this one
    before that, so one number decides among them.
    """

    moves: int
    rows: int  # Step t takes row ``min(t, rows) - 1``.
    chance: Floats  # [row, move, phase], out of `CERTAIN`. The phase is 1 while its switch is on.
    prospect: Floats  # The same shape: the highest chance from that row on.
    factors: Floats  # These three are a `BroadcastArray`.
    factor_at: Integers
    stride: Integers
    switch: Integers  # By move, or -1. The spontaneous transitions of a state all have the same.
    channel: Integers  # Contact transitions that one edge may try at once have coins of their own.
    sided: Integers  # 1 if both ends may try it; the odd slot then takes the next channel.
    purpose: Integers  # By state: that of its spontaneous transitions' coins.
    # By state: if set, its one spontaneous transition comes after exactly so many steps.
    period: Integers
    single_try: bool  # Edges' coins are keyed by step 0.
    switches: int
    triggers: Integers  # [switch, 4]: the compartments and the level for on, and those for off.


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteTime:
    """Discrete time. A replicate is frozen from the first step in which nothing can move."""

    model: TransitionTable
    chances: Chances
    pressure: float  # As in `Steps`.
    mean_steps: float  # Roughly, for which a case keeps moving.
    # Whether more is needed than following the nodes that have a sure way out of their state.
    restless: bool
    max_steps: int = MAX_STEPS
    doses: int = 0
    delay: int = 0

    @property
    def needs(self) -> Need:
        needs = Need.DISCRETE_TIME | (Need.RESTLESS if self.restless else Need(0))
        return needs | Need.DOSES if self.doses else needs

    @property
    def triggers(self) -> Integers:
        return self.chances.triggers


class Sojourns(NamedTuple):
    """How first passage draws a node's path, and the wait of an edge along it.

    An edge has one exponential number, which its tail's stays use up in turn: a stay takes its
    length over the scale of the contact transition. In continuous time every result is rounded to
    float32.
    """

    stepped: bool
    # A `BroadcastArray`. In steps, a spontaneous transition has the scale of its origin's whole
    # stay.
    scales: Floats
    scale_at: Integers
    stride: Integers
    # In steps, a `BroadcastArray` with the same strides: a stay ends in the first spontaneous
    # transition whose bound is above a 32-bit number.
    bounds: Floats
    purpose: Integers  # By spontaneous transition. Its draw is number ``node + (salt << 32)``.
    salt: Integers
    period: Integers  # As in `Chances`.
    tables: NDArray[np.float32]  # [table, cell, 2] in continuous time. The first has mean 1.
    table: Integers  # By spontaneous transition.
    move_of: Integers  # [contact, origin], or -1.
    top_rate: Floats  # By contact: the most of an edge's number that a unit of time takes.
    # The contact transitions that have a draw of their own for each edge, as their hazard is not
    # constant, or as a pair of states has several. Each is number ``edge + (salt << 32)``.
    num_apart: int
    apart: Integers
    arc_waits: ArcWaits
    infects: Integers  # By contact transition: 1 if traits multiply its hazard.
    stays: Stays  # These own moves have infinite scales.
    traits: Traits


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstPassage:
    """First passage, in steps or in continuous time."""

    model: TransitionTable
    sojourns: Sojourns
    max_steps: int = MAX_STEPS

    @property
    def needs(self) -> Need:
        return Need.FIRST_PASSAGE


class RateFactors(NamedTuple):
    """What multiplies a move's rate as time goes on."""

    moves: int
    changes: Floats  # When any schedule does, and then infinity.
    by_time: Floats  # [piece, move]
    time_prospect: Floats  # The highest from that piece on.
    # The ages at which a profile of state s changes, and then infinity, begin at ``age_start[s]``.
    age_start: Integers
    ages: Floats
    by_age: Floats  # These three are a `BroadcastArray`, whose items are those pieces.
    age_at: Integers
    age_stride: Integers
    age_prospect: Floats
    switch: Integers  # By move: those that it depends on, as a mask.
    phase_at: Integers  # Where its values begin in `by_phase`.
    by_phase: Floats
    switches: int  # These two are as in `Chances`.
    triggers: Integers


@dataclass(frozen=True, eq=False, kw_only=True)
class EventDriven:
    """Continuous time. An own move with a duration has rate 0, and a table or a place in `stays`.

    The rate of a transmission time multiplies its hazard.
    """

    model: TransitionTable
    rates: BroadcastArray
    tables: NDArray[np.float32]
    table: Integers  # By move, or -1.
    factors: RateFactors
    stays: Stays
    arc_waits: ArcWaits
    traits: Traits
    infects: Integers  # By move: 1 if traits and leaky campaigns multiply it.

    @property
    def needs(self) -> Need:
        return Need.EVENT_DRIVEN
