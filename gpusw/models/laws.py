"""From a table of moves to the law that an engine runs: thresholds, waits, clocks or rates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._support import checks, durations, waits
from gpusw.engines.plan import CERTAIN, MAX_STEPS, VARIES, Clocks, Rates, Steps, Waits
from gpusw.errors import GpuswError
from gpusw.models.parameters import Duration, Varying, exponential
from gpusw.models.table import EXPOSED, INFECTIOUS, RECOVERED, SUSCEPTIBLE, Pace, Table

METHODS = ("steps", "passage", "events")


def _threshold(pace: Pace | None) -> int:
    if isinstance(pace, Duration):
        return CERTAIN if pace.mean == 1 else VARIES
    if isinstance(pace, Varying):
        return VARIES if rng.threshold(pace.values.max(initial=0)) else 0
    return rng.threshold(pace or 0)


def _thresholds(pace: Pace | None, kind: str) -> NDArray[np.int64] | None:
    """A table of them, if the pace varies in this way."""
    if not isinstance(pace, Varying) or pace.kind != kind:
        return None
    return np.rint(pace.values * CERTAIN).astype(np.int64)


def _steps(table: Table, max_steps: int | None) -> Steps:
    infect = table.leaving(SUSCEPTIBLE)
    recover = table.leaving(INFECTIOUS)
    by_node = _thresholds(recover, "per_node")
    if by_node is not None and not by_node.all():
        raise GpuswError("a node with recover=0 would never let the run end; use above 0")
    return Steps(
        infect=_threshold(infect),
        recover=_threshold(recover),
        onset=_threshold(table.leaving(EXPOSED)),
        wane=_threshold(table.leaving(RECOVERED)),
        immunises=RECOVERED in table.compartments,
        max_steps=MAX_STEPS if max_steps is None else max_steps,
        period=int(recover.mean) if isinstance(recover, Duration) and recover.mean > 1 else 0,
        by_edge=_thresholds(infect, "per_edge"),
        by_step=_thresholds(infect, "schedule"),
        by_node=by_node,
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


def _rates(pace: Any) -> NDArray[np.float64]:
    rates = np.ravel(pace.values if isinstance(pace, Varying) else float(pace))
    return rates if len(rates) else np.zeros(1)  # The network has no edge.


def _means(pace: Pace | None) -> NDArray[np.float32]:
    rates = _rates(pace)
    with np.errstate(divide="ignore"):  # A smaller rate's waits would not fit a float32.
        return (1 / np.where(rates < 1e-30, 0, rates)).astype(np.float32)


def time_scale(table: Table) -> float:
    """In continuous time: the mean infectious period, or if nobody recovers, an edge's wait."""
    for pace in map(table.leaving, (INFECTIOUS, SUSCEPTIBLE)):
        if isinstance(pace, Duration):
            return pace.mean
        if (rates := _rates(pace)).any():
            return float(1 / rates[rates > 0].mean())
    return 1.0


def _clocks(table: Table) -> Clocks:
    latent, period = table.leaving(EXPOSED), table.leaving(INFECTIOUS)
    if isinstance(period, float) and period > 0:
        period = exponential(1 / period)
    tabled = isinstance(period, Duration)
    return Clocks(
        wait=durations.exponential(1),
        period=period.table if isinstance(period, Duration) else durations.exponential(1),
        latent=latent.table if isinstance(latent, Duration) else np.empty((0, 2), np.float32),
        wait_scale=_means(table.leaving(SUSCEPTIBLE)),
        period_scale=_means(1.0 if tabled else period),
    )


def passage_problem(table: Table, campaign: bool) -> str | None:
    """Why the outbreak cannot be drawn once, or None."""
    if table.has_cycle:
        return f"{table.name} infects nodes again"
    if "schedule" in table.varies_by:
        return "a schedule changes the chances with time"
    return "a campaign reacts to the outbreak as it goes" if campaign else None


def settle_method(table: Table, method: Any, campaign: bool = False) -> str:
    """The name of the method that will run: by default, the model's own."""
    own = "steps" if not table.continuous else "events" if table.has_cycle else "passage"
    method = own if method is None else checks.choice("method", method, METHODS)
    if method == "passage" and (problem := passage_problem(table, campaign)):
        raise GpuswError(
            f"the passage method draws each wait once, but {problem}; leave out the method"
        )
    if method not in (own, "passage"):
        raise GpuswError(f"{table.name} runs by {own}, not by {method}; leave out the method")
    return method


def law_of(table: Table, method: str, max_steps: int | None) -> Steps | Waits | Clocks | Rates:
    """The table is that of a model `fitted` to the network."""
    if not table.continuous:
        steps = _steps(table, max_steps)
        return _waits(steps) if method == "passage" else steps
    if not table.has_cycle:
        return _clocks(table)
    return Rates(beta=_rates(table.leaving(SUSCEPTIBLE)), gamma=_rates(table.leaving(INFECTIOUS)))
