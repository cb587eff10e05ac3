"""From a table of moves to the law that an engine runs: thresholds, waits, clocks or rates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._support import checks, durations, waits
from gpusw.engines.plan import CERTAIN, VARIES, Clocks, Steps, Waits
from gpusw.engines.table.laws import Courses, Moves, Rates
from gpusw.errors import GpuswError
from gpusw.models.general import by_item, courses_of, means, moves_of, rates_of
from gpusw.models.parameters import ByLayer, Duration, Switch, Varying, exponential
from gpusw.models.scheme import Numbered
from gpusw.models.table import EXPOSED, INFECTIOUS, RECOVERED, SUSCEPTIBLE, Pace, Table

METHODS = ("steps", "passage", "events")


def _threshold(pace: Pace | None) -> int:
    if isinstance(pace, Duration):
        return CERTAIN if pace.mean == 1 else VARIES
    if isinstance(pace, Varying):
        return VARIES if rng.threshold(pace.values.max(initial=0)) else 0
    assert not isinstance(pace, Switch | ByLayer)
    return rng.threshold(pace or 0)


def _thresholds(pace: Pace | None, kind: str) -> NDArray[np.int64] | None:
    """A table of them, if the pace varies in this way."""
    if not isinstance(pace, Varying) or pace.kind != kind:
        return None
    return np.rint(pace.values * CERTAIN).astype(np.int64)


def _steps(table: Table, max_steps: int) -> Steps:
    infect = table.leaving(SUSCEPTIBLE)
    recover = table.leaving(INFECTIOUS)
    return Steps(
        infect=_threshold(infect),
        recover=_threshold(recover),
        onset=_threshold(table.leaving(EXPOSED)),
        wane=_threshold(table.leaving(RECOVERED)),
        immunises=RECOVERED in table.compartments,
        max_steps=max_steps,
        period=int(recover.mean) if isinstance(recover, Duration) and recover.mean > 1 else 0,
        by_edge=_thresholds(infect, "per_edge"),
        by_step=_thresholds(infect, "schedule"),
        by_node=_thresholds(recover, "per_node"),
    )


def _waits(steps: Steps) -> Waits:
    """The same law, with each wait drawn once."""
    return Waits(
        wait_scale=waits.scales(steps.by_slot if len(steps.by_slot) else steps.infect),
        period_scale=waits.scales(CERTAIN if steps.period else steps.recovery),
        latent_scale=float(waits.scales(steps.onset)[0]) if steps.onset else None,
        shortest_period=steps.period or 1,
        max_steps=steps.max_steps,
    )


def time_scale(table: Table) -> float:
    """In continuous time: the mean infectious period, or if nobody recovers, an edge's wait."""
    recoveries = [move for move in table.own_moves() if move.origin in table.infectious]
    for move in recoveries + table.contact_moves:
        if isinstance(move.pace, Duration):
            return move.pace.mean
        paces = [pace for pace in move.paces if not isinstance(pace, ByLayer)]
        if (rates := np.concatenate(list(map(by_item, paces)))).any():
            return float(1 / rates[rates > 0].mean())
    return 1.0


def _as_duration(pace: Pace | None) -> Pace | None:
    return exponential(1 / pace) if isinstance(pace, float) and pace > 0 else pace


def _clocks(table: Table) -> Clocks:
    latent, period = (_as_duration(table.leaving(name)) for name in (EXPOSED, INFECTIOUS))
    tabled = isinstance(period, Duration)
    return Clocks(
        wait=durations.exponential(1),
        period=period.table if isinstance(period, Duration) else durations.exponential(1),
        latent=latent.table if isinstance(latent, Duration) else np.empty((0, 2), np.float32),
        wait_scale=means(by_item(table.leaving(SUSCEPTIBLE))),
        period_scale=means(by_item(1.0 if tabled else period or 0.0)),
    )


def passage_problem(table: Table, campaign: bool) -> str | None:
    """Why the outbreak cannot be drawn once, or None."""
    if table.has_cycle and not table.custom:
        return f"{table.name} infects nodes again"
    if "schedule" in table.varies_by:
        return "a schedule changes the chances with time"
    if "switch" in table.varies_by:
        return "a switch changes the chances as the outbreak goes"
    first, infection = table.compartments[0], table.contact_moves[0]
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


def settle_method(table: Table, method: Any, campaign: bool = False) -> str:
    """The name of the method that will run: by default, the model's own."""
    if table.timed:
        if method not in (None, "contacts"):
            raise GpuswError(f"{table.name} has only one method; leave it out")
        return "contacts"
    problem = passage_problem(table, campaign)
    own = "steps" if not table.continuous else "events" if problem else "passage"
    method = own if method is None else checks.choice("method", method, METHODS)
    if method == "passage" and problem:
        raise GpuswError(
            f"the passage method draws each wait once, but {problem}; leave out the method"
        )
    if method not in (own, "passage", "events" if table.continuous and table.custom else own):
        raise GpuswError(f"{table.name} runs by {own}, not by {method}; leave out the method")
    return method


def require_an_end(table: Table) -> None:
    """For the built-in models. In a user's table, a run ends once nothing can move."""
    by_node = _thresholds(table.leaving(INFECTIOUS), "per_node")
    if not (table.custom or table.continuous or by_node is None or by_node.all()):
        raise GpuswError("a node with recover=0 would never let the run end; use above 0")


def _has_built_in_paces(table: Table) -> bool:
    """Of a table under the built-in names."""
    if "switch" in table.varies_by or table.contact_moves[0].factor is not None:
        return False
    for move in table.own_moves():
        pace = move.pace
        if isinstance(pace, Varying):
            thresholds = _thresholds(pace, "per_node")
            fits = move.origin == INFECTIOUS and thresholds is not None
            fits = fits and (table.continuous or bool(np.all(thresholds)))
        elif isinstance(pace, Duration):
            fits = table.continuous or move.origin == INFECTIOUS
        else:
            fits = move.origin != EXPOSED or bool(pace if table.continuous else _threshold(pace))
        if not fits:
            return False
    return True


def special_law(table: Table, method: str, max_steps: int) -> Steps | Waits | Clocks | None:
    """The law of the built-in model that a `fitted` table spells, which has the fastest routes."""
    spelt = table.spelt_out()
    if spelt is None or method == "events" or not _has_built_in_paces(spelt):
        return None
    if table.continuous:
        return _clocks(spelt)
    steps = _steps(spelt, max_steps)
    return _waits(steps) if method == "passage" else steps


def general_law(numbered: Numbered, method: str, max_steps: int) -> Moves | Courses | Rates:
    if method == "events":
        return rates_of(numbered)
    return (courses_of if method == "passage" else moves_of)(numbered, max_steps)
