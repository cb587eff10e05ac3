"""From a table of moves to the law that an engine runs: thresholds, clocks or rates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._support import durations
from gpusw.engines.plan import CERTAIN, MAX_STEPS, VARIES, Clocks, Rates, Steps
from gpusw.errors import GpuswError
from gpusw.models.parameters import Duration, Varying, exponential
from gpusw.models.table import EXPOSED, INFECTIOUS, RECOVERED, SUSCEPTIBLE, Pace, Table
from gpusw.network.core import Network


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


def stay(pace: Any) -> Duration:
    """How long a node waits for a move of its own in continuous time."""
    return pace if isinstance(pace, Duration) else exponential(1 / pace)


def _clocks(table: Table, net: Network) -> Clocks:
    beta: Any = table.leaving(SUSCEPTIBLE)
    rates = beta.values if isinstance(beta, Varying) else beta
    with np.errstate(divide="ignore", over="ignore"):
        mean_delay = np.full((net.num_edges, 2), np.divide(1, rates), np.float32)
    latent = table.leaving(EXPOSED)
    return Clocks(
        delay=durations.exponential(1),
        period=stay(table.leaving(INFECTIOUS)).table,
        latent=np.empty((0, 2), np.float32) if latent is None else stay(latent).table,
        mean_delay=mean_delay,
    )


def law_of(table: Table, net: Network, max_steps: int | None) -> Steps | Clocks | Rates:
    """The table is that of a model `fitted` to the network."""
    if not table.continuous:
        return _steps(table, max_steps)
    if not table.has_cycle:
        return _clocks(table, net)
    paces: Any = {move.origin: move.pace for move in table.moves}
    return Rates(beta=paces[SUSCEPTIBLE], gamma=paces[INFECTIOUS])
