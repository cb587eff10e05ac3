"""What the routes that draw ahead work out from a law: who can move, and which checks they need."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.caching import once_per_object
from gpusw.engines.events.law import LEAST_CHANCE, OWN, WORLD, Clocks, StepEvents, scalings_of
from gpusw.engines.plan import Lowered
from gpusw.engines.table.laws import Floats
from gpusw.process.clocks import MAX_STEPS


class Outline(NamedTuple):
    """Sets of compartments are masks."""

    clocked: int  # Those that have clocks, with `WORLD`.
    sure: int  # Those that every node will leave.
    moving: int  # Those without whose nodes nothing can move.
    last_change: int  # The step from which no schedule or profile can end a replicate.
    is_interrupted: bool  # Whether a contact may move a node that has a clock of its own.
    has_own_switch: bool
    has_early_exits: bool  # Whether a node may leave before its own clock rings.
    follows_cells: bool  # Whether a check needs more of a node than that it is taken.


def mask_of_all(compartments: Any) -> int:
    """As an int64, in which `WORLD` is the sign."""
    return int(np.bitwise_or.reduce(1 << np.asarray(compartments, np.int64)))


def by_clock(clocks: Clocks, by_line: NDArray[Any], join: Any = np.maximum) -> NDArray[Any]:
    """Of each one's lines; by default, the highest."""
    firsts, place = np.unique(clocks.first_line, return_inverse=True)
    return join.reduceat(by_line, firsts)[place]


@once_per_object
def scaling_ranges(plan: Lowered[StepEvents]) -> tuple[Floats, Floats]:
    """By column: the lowest and the highest, over all replicates."""
    scalings = scalings_of(plan, plan.law, plan.first, plan.replicates)[0]
    return scalings.min(0), scalings.max(0)


def least_chances(plan: Lowered[StepEvents]) -> Floats:
    """By clock: one that its best line has for every node and replicate, for ever."""
    lines = plan.law.lines
    last = lines.chance[lines.at + lines.rows - 1].min(1)
    last *= lines.by_age[lines.age_at + lines.age_rows - 1]
    return by_clock(
        plan.law.clocks, scaling_ranges(plan)[0][lines.column] * last * lines.least_taken
    )


def _may_fade(law: StepEvents) -> bool:
    """Whether a profile ends lower than it was, so that age alone may leave nothing to move."""
    lines = law.lines
    last = lines.by_age[lines.age_at + lines.age_rows - 1]
    return bool((last < lines.age_prospect[lines.age_at]).any())


@once_per_object
def outline_of(plan: Lowered[StepEvents]) -> Outline:
    law, clocks, timed = plan.law, plan.law.clocks, plan.law.stays.timed
    is_own, is_world = clocks.arcs == OWN, clocks.compartment == WORLD
    is_sure = (is_own | is_world) & (least_chances(plan) > 2 * LEAST_CHANCE)
    sure, clocked = (
        mask_of_all(own) | timed for own in (clocks.origin[is_sure], clocks.compartment)
    )
    leaving = mask_of_all(clocks.origin[is_own]) | timed
    is_interrupted = bool(leaving & mask_of_all(clocks.origin[~is_own]))
    has_own_switch = bool(clocks.switch[is_own].any())
    has_standing_clocks = bool(clocked & 1 or is_world.any())
    has_early_exits = law.voids or is_interrupted or has_own_switch or has_standing_clocks
    is_plain = law.at_risk == 1 and clocked & ~sure == 0 and not law.has_profile
    is_plain &= not (has_early_exits or law.has_doses or plan.process.leak is not None)
    return Outline(
        clocked=clocked,
        sure=sure,
        moving=mask_of_all(np.where(is_world, 0, clocks.compartment)) | timed,
        last_change=MAX_STEPS if _may_fade(law) else int(law.lines.rows.max()) - 1,
        is_interrupted=is_interrupted,
        has_own_switch=has_own_switch,
        has_early_exits=has_early_exits,
        follows_cells=not is_plain,
    )
