"""Any table in steps as Poisson clocks, so that a case costs its transmissions.

A node that enters a compartment starts that compartment's clocks. An *own* clock says when the node
leaves by chance, and by which way; if a duration of its `Stays` ends in an earlier step, it leaves
by that. A *contact* clock rings for each attempt along the arcs of one transition and layer: a
chance p in a step is the hazard -log(1 - p) on each arc. The spontaneous transitions
of the first compartment, such as imports, are attempts too: `WORLD` makes them, on all nodes.

A clock runs at the highest hazard of its arcs. Each attempt has a uniform *level* below that
hazard, and succeeds if the level is below the hazard that its arc has in its step. A clock starts
afresh with each *piece*: a run of steps in which its schedule and its profile have one value.
Drawn traits multiply its rate: the tail's own, and the highest among its heads.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw.engines.plan import Need, Plan
from gpusw.engines.table.laws import Floats, Integers, TransitionTable
from gpusw.engines.table.variates import Stays, Traits
from gpusw.network.topology import Indices

WORLD = 63  # In place of a compartment. It is at node 0.
OWN = -1  # In place of a set of arcs.
NODE_BITS = 28  # A clock's key is number ``node + (tag << NODE_BITS)`` of its replicate.
SECOND_PHASE = 1  # The bit of a tag that tells the two clocks of a switch apart.
FRACTION_BITS = 31  # Of a step, in the time of an attempt.
NEVER = 2.0**31 - 128  # A wait of so many steps never ends. It is the last float32 of an int32.
LEAST_CHANCE = 2.0**-33  # As for a coin, no more than this counts as 0.
# No exponential draw is so high. At a hazard above it, each arc gets exactly one attempt in a step.
SURE_HAZARD = 24.0


def log_series(fall: Any) -> Any:
    """-log(1 - fall) in float32, for 1 - fall from the root of 1/2 to that of 2. Good to 2e-7.

    Untyped, as it serves tensors and lanes.
    """
    s = fall / (2.0 - fall)
    z = s * s
    return (((z * (2 / 7) + 2 / 5) * z + 2 / 3) * z + 2.0) * s


class Lines(NamedTuple):
    """The transitions, each once for every layer. Those of one clock are neighbours.

    A chance is the product, in float64 and in this order, of the replicate's scaling, `chance`,
    `by_age`, the arc's weight, what the tail gives and what the head takes. It is then rounded to
    float32.
    """

    target: Integers
    column: Integers  # In the replicates' scalings.
    at: Integers  # Step t has row ``at + min(t, rows) - 1`` of the next two.
    rows: Integers
    phases: int
    chance: Floats  # [row, phase]. Bit i of a phase is set while the clock's i-th switch is on.
    prospect: Floats  # The highest chance from that step on.
    age_at: Integers  # These four are the same by the step of a stay.
    age_rows: Integers
    by_age: Floats
    age_prospect: Floats
    factors: Floats  # Node v gives ``factors[gives_at + gives_stride * v]``, and takes likewise.
    gives_at: Integers
    gives_stride: Integers
    takes_at: Integers
    takes_stride: Integers
    most_taken: Floats
    least_taken: Floats
    infects: Integers  # 1 if leaky vaccines and drawn traits act on it.
    leak_at: (
        int  # In `factors`: for those with a leaky vaccine, it multiplies the replicate's leak.
    )
    leak_stride: int


class Clocks(NamedTuple):
    """In the order of their compartments. A compartment's own clocks come first."""

    start: Integers  # Compartment c has ``start[c]:start[c + 1]``.
    compartment: Integers
    origin: Integers  # That of the nodes which it moves.
    leading_there: Integers  # The compartments from which a node may come to the origin, as a mask.
    first_line: Integers  # The chances of its lines add up, and one of them is taken.
    stop_line: Integers
    arcs: Integers  # A place in `StepEvents.arc_sets`, or `OWN`.
    switch: Integers  # Those that it depends on, as a mask.
    # An own clock counts only in its phase. A contact has a clock for phase 0, and may have one for
    # the phase with its highest chance. That has the levels between the hazards of the two.
    phase: Integers
    tag: Integers
    is_uniform: Integers  # 1 if its chances depend on no node, arc or age.
    piece_at: Integers  # Step t has row ``piece_at + min(t, piece_rows) - 1`` of the next two.
    piece_rows: Integers
    age_piece_at: Integers  # The same by the step of a stay.
    age_piece_rows: Integers
    piece_first: Integers
    piece_last: Integers
    switches: int  # These two are as in `Chances`.
    triggers: Integers


class ArcSet(NamedTuple):
    """The arcs of a contact clock."""

    edges: Indices | None = None  # Those of a layer.
    weights: Floats | None = None  # By slot.
    from_world: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class StepEvents:
    """It has the law of `DiscreteTime`, and freezes in the same step."""

    model: TransitionTable
    lines: Lines
    clocks: Clocks
    stays: Stays
    stay_tags: Integers  # By compartment.
    traits: Traits
    arc_sets: tuple[ArcSet, ...]  # Those with weights come first.
    leak: float  # The susceptibility left to those with a leaky vaccine.
    leaky_nodes: Indices  # They have it in all replicates.
    max_steps: int
    has_doses: bool
    # These three are for routes that draw ahead, and tell which checks an attempt needs.
    thins: bool  # Its level may be too high.
    voids: bool  # Its tail may have left the compartment sooner than its own clock said.
    has_rivals: bool  # What it does may depend on the other attempts of its step.

    @property
    def needs(self) -> Need:
        return Need.STEP_EVENTS | (Need.DOSES if self.has_doses else Need(0))

    @property
    def triggers(self) -> Integers:
        return self.clocks.triggers

    @property
    def has_profile(self) -> bool:
        return bool((self.lines.age_rows > 1).any())

    @property
    def at_risk(self) -> int:
        """The compartments from which a node may yet come to a contact's origin, as a mask."""
        return int(np.bitwise_or.reduce(self.clocks.leading_there[self.clocks.arcs != OWN]))


def scalings_of(plan: Plan, law: StepEvents, first: int, count: int) -> tuple[Floats, Floats]:
    """[replicates, columns], and the replicates' leaks. One row of either stands for all."""
    parameters, leaks = plan.parameters, np.full(1, law.leak)
    if parameters is None:
        return np.ones((1, 2 * len(law.model.origin))), leaks
    rows = parameters.rows(first, count)
    return parameters.scalings[rows], leaks if parameters.leaks is None else parameters.leaks[rows]


def network_offsets(plan: Plan, first: int, count: int) -> NDArray[np.int64]:
    """The first node of each replicate's network. One number stands for all."""
    if not plan.side_by_side:
        return np.zeros(1, np.int64)
    each = plan.side_by_side.replicates_each
    return ((first + np.arange(count)) // each - plan.first // each) * plan.nodes
