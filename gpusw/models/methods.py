"""Which method, and so which random stream, serves a transition table."""

from typing import Any

import numpy as np

from gpusw._support import checks
from gpusw.engines.lowering.special import thresholds_by
from gpusw.errors import GpuswError, option
from gpusw.process.clocks import Floats
from gpusw.process.definition import Stream
from gpusw.process.durations import Duration
from gpusw.process.factors import highest
from gpusw.process.features import BEFORE_AUTO, NONE, SERVED, Feature, beyond, in_each_layer
from gpusw.process.intensities import Varying
from gpusw.process.table import INFECTIOUS, Table

AUTO = "auto"
METHODS = (AUTO, "steps", "events", "passage", "rejection")


def _top_rates(intensity: Any) -> Floats:
    """For each node or arc, or for all."""
    is_by_item = isinstance(intensity, Varying) and intensity.kind.startswith("per_")
    return np.ravel(intensity.values if is_by_item else highest(intensity))


def time_scale(table: Table) -> float:
    """In continuous time: the mean infectious period, or if nobody recovers, an edge's wait."""
    recoveries = [move for move in table.spontaneous() if move.origin in table.infectious]
    for move in recoveries + table.by_contact:
        if move.is_timed:
            return highest(move.intensity)
        layered = in_each_layer(move)
        if means := [each.mean for each in layered if isinstance(each, Duration)]:
            return min(means)
        if (rates := np.concatenate(list(map(_top_rates, layered)))).any():
            return float(1 / rates[rates > 0].mean())
    return 1.0


def passage_problem(table: Table, of_call: Feature = NONE) -> str | None:
    """Why the outbreak cannot be drawn once, or None."""
    if table.has_cycle and not table.custom:
        return f"{table.name} infects nodes again"
    if problem := beyond(SERVED["passage", table.continuous], table, of_call):
        return problem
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
    return None


def rejection_problem(table: Table, of_call: Feature = NONE) -> str | None:
    """Why its rates are not plain, or None."""
    if not table.continuous:
        return f"{table.name} runs in steps"
    for move in table.moves:
        if not isinstance(move.intensity, float):
            return f"{str(move)!r} has {move.intensity}"
    return beyond(SERVED["rejection", True], table, of_call)


def is_before_auto(table: Table, of_call: Feature = NONE) -> bool:
    """Whether the releases before "auto" could run it, so that it keeps their default method."""
    return not beyond(BEFORE_AUTO[table.continuous], table, of_call)


def default_method(table: Table, of_call: Feature = NONE) -> str:
    """That of the releases before "auto"; for what they could not run, one that serves."""
    if table.timed:
        return "contacts"
    if not table.continuous:
        return "steps" if is_before_auto(table, of_call) else "events"
    return "events" if passage_problem(table, of_call) else "passage"


def refusal(method: str, problem: str) -> GpuswError:
    needs = {
        "steps": "tosses coins whose chances all nodes and replicates share",
        "passage": "draws each wait once",
        "rejection": "is for plain rates in continuous time",
    }
    return GpuswError(
        f"the {method} method {needs[method]}, but {problem}; set {option('method')} to auto"
    )


def settle_method(
    table: Table, method: Any, of_call: Feature = NONE, has_parameters: bool = False
) -> str:
    """One that serves the table, or `AUTO`."""
    if table.timed:
        if method not in (None, AUTO, "contacts"):
            raise GpuswError(f"{table.name} has only one method; leave it out")
        if problem := beyond(SERVED["contacts", True], table, of_call):
            raise GpuswError(
                f"timed contacts take only chances and periods, but {problem}; leave it out, or "
                "use the contacts' aggregate()"
            )
        return "contacts"
    own = default_method(table, of_call)
    if method is None:
        is_new = has_parameters or table.parameters or not is_before_auto(table, of_call)
        return AUTO if is_new else own
    if checks.choice("method", method, METHODS) == "steps" and table.continuous:
        raise GpuswError(
            f"{table.name} runs by {own}, not by steps; set {option('method')} to auto"
        )
    problems = {
        "steps": lambda *given: beyond(SERVED["steps", False], *given),
        "passage": passage_problem,
        "rejection": rejection_problem,
    }
    if method in problems and (problem := problems[method](table, of_call)):
        raise refusal(method, problem)
    return method


def require_an_end(table: Table) -> None:
    """For the built-in models. In a user's table, a run ends once nothing can move."""
    by_node = thresholds_by(table.leaving(INFECTIOUS), "per_node")
    if not (table.custom or table.continuous or by_node is None or by_node.all()):
        raise GpuswError("a node with recover=0 would never let the run end; use above 0")


def stream_of(table: Table, method: str, is_fit: bool, of_call: Feature) -> Stream:
    """The runs of a fit cannot share coins, so under the older methods it has streams apart."""
    if method == "events" and not table.continuous:
        return Stream.STEP_EVENTS
    if method in ("contacts", "rejection") or not is_fit:
        return Stream[method.upper()]
    if not table.continuous:
        return Stream.SKIPS
    at_risk = {move.origin for move in table.by_contact}
    others = {end for move in table.moves for end in (move.contact or move.origin, move.target)}
    is_plain = is_before_auto(table, of_call) and not at_risk & others
    return Stream.NEXT_REACTION if is_plain else Stream.EVENTS
