"""Which method, and so which random stream, serves a transition table."""

from typing import Any

import numpy as np

from gpusw._support import checks
from gpusw.engines.lowering.general import by_item
from gpusw.engines.lowering.special import thresholds_by
from gpusw.errors import GpuswError, option
from gpusw.process.definition import Stream
from gpusw.process.durations import Duration
from gpusw.process.intensities import ByLayer
from gpusw.process.table import INFECTIOUS, Table

AUTO = "auto"
METHODS = (AUTO, "steps", "events", "passage", "rejection")


def time_scale(table: Table) -> float:
    """In continuous time: the mean infectious period, or if nobody recovers, an edge's wait."""
    recoveries = [move for move in table.spontaneous() if move.origin in table.infectious]
    for move in recoveries + table.by_contact:
        if isinstance(move.intensity, Duration):
            return move.intensity.mean
        intensities = [
            intensity for intensity in move.intensities if not isinstance(intensity, ByLayer)
        ]
        if (rates := np.concatenate(list(map(by_item, intensities)))).any():
            return float(1 / rates[rates > 0].mean())
    return 1.0


def passage_problem(table: Table, campaign: bool) -> str | None:
    """Why the outbreak cannot be drawn once, or None."""
    if table.has_cycle and not table.custom:
        return f"{table.name} infects nodes again"
    if "schedule" in table.varies_by:
        return "a schedule changes the chances with time"
    if "switch" in table.varies_by:
        return "a switch changes the chances as the outbreak goes"
    first, infection = table.compartments[0], table.by_contact[0]
    for move in table.moves:
        if move in table.cyclic_moves:
            return f"{str(move)!r} is part of a cycle"
        if move.contact and (move.origin != first or move.contact == first):
            return f"{str(move)!r} is a contact move that is no infection of {first!r}"
        if move.contact and move.target != infection.target:
            return f"{str(infection)!r} and {str(move)!r} lead to different compartments"
        if not move.contact and first in (move.origin, move.target):
            return f"{str(move)!r} is an own move of the first compartment"
    return "a campaign reacts to the outbreak as it goes" if campaign else None


def rejection_problem(table: Table) -> str | None:
    """Why its rates are not plain, or None."""
    if not table.continuous:
        return f"{table.name} runs in steps"
    for move in table.moves:
        if not isinstance(move.intensity, float):
            return f"{str(move)!r} has {move.intensity}"
    return None


def default_method(table: Table, campaign: bool = False) -> str:
    """That of the releases before "auto", which calls without parameters keep."""
    if table.timed or not table.continuous:
        return "contacts" if table.timed else "steps"
    return "events" if passage_problem(table, campaign) else "passage"


def refusal(method: str, problem: str) -> GpuswError:
    needs = {
        "passage": "draws each wait once",
        "rejection": "is for plain rates in continuous time",
    }
    return GpuswError(
        f"the {method} method {needs[method]}, but {problem}; set {option('method')} to auto"
    )


def settle_method(
    table: Table, method: Any, campaign: bool = False, has_parameters: bool = False
) -> str:
    """One that serves the table, or `AUTO`."""
    if table.timed:
        if method not in (None, AUTO, "contacts"):
            raise GpuswError(f"{table.name} has only one method; leave it out")
        return "contacts"
    own = default_method(table, campaign)
    if method is None:
        return AUTO if has_parameters or table.parameters else own
    problems = {"passage": passage_problem(table, campaign), "rejection": rejection_problem(table)}
    if problem := problems.get(checks.choice("method", method, METHODS)):
        raise refusal(method, problem)
    if method == "steps" and table.continuous:
        raise GpuswError(
            f"{table.name} runs by {own}, not by steps; set {option('method')} to auto"
        )
    return method


def require_an_end(table: Table) -> None:
    """For the built-in models. In a user's table, a run ends once nothing can move."""
    by_node = thresholds_by(table.leaving(INFECTIOUS), "per_node")
    if not (table.custom or table.continuous or by_node is None or by_node.all()):
        raise GpuswError("a node with recover=0 would never let the run end; use above 0")


def stream_of(table: Table, method: str, is_fit: bool) -> Stream:
    """The runs of a fit cannot share coins, so under the older methods it has streams apart."""
    if method == "events" and not table.continuous:
        return Stream.STEP_EVENTS
    if method in ("contacts", "rejection") or not is_fit:
        return Stream[method.upper()]
    if not table.continuous:
        return Stream.SKIPS
    at_risk = {move.origin for move in table.by_contact}
    others = {end for move in table.moves for end in (move.contact or move.origin, move.target)}
    return Stream.EVENTS if at_risk & others else Stream.NEXT_REACTION
