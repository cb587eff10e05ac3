"""What a batch of replicates gives, finished by the thread that ran it."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw.engines.plan import SIZES_ONLY, Output, Plan

Arrays = dict[str, NDArray[Any]]
_TIME = None  # As a type: int64 for steps, and float64 in continuous time.
_AS_GIVEN = np.generic

# The arrays with a row for each replicate: the output that asks for each, and its type.
_ROWS: dict[str, tuple[Output, Any]] = {
    "final_size": (SIZES_ONLY, np.int64),
    "duration": (Output.SUMMARY, _TIME),
    "peak": (Output.SUMMARY, np.int64),
    "finished": (SIZES_ONLY, np.bool_),
    "peak_time": (Output.SUMMARY, _TIME),
    "total_time": (Output.TOTAL_TIME, np.int64),
    "tallies": (Output.TALLIES, np.int32),  # [replicates, final or ever or peak, compartments]
    "group_tallies": (Output.GROUP_TALLIES, np.int32),  # [replicates, tally, groups, compartments]
    "doses": (Output.DOSES, np.int32),  # [replicates, campaigns]
    "group_size": (Output.GROUPS, np.int32),
    "infection_time": (Output.INFECTION_TIMES, _AS_GIVEN),  # 0 for sources, -1 for the spared.
    "infector": (Output.INFECTORS, np.int32),
    "start": (Output.TRANSITIONS, np.int8),
}
# Those that are summed over the replicates.
_TOTALS = {
    # [points, groups, compartments]: the counts at the start, and then their changes.
    "changes": Output.SUMMARY,
    "entries": Output.ENTRIES,  # The same shape. Those who start in a compartment enter it.
    "incidence": Output.INCIDENCE,  # [points]
    "risk": Output.RISK,  # [nodes]
}
_OTHERS = {
    "curves": Output.CURVES,
    "new_cases": Output.CURVES | Output.INCIDENCE,
    "transitions": Output.TRANSITIONS,
}


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """Its curves end with its last run. A run that has ended keeps its last state."""

    first: int
    rows: Arrays
    totals: Arrays = field(default_factory=dict)
    curves: NDArray[np.int32] | None = None  # [compartments, replicates, points]
    new_cases: NDArray[np.int32] | None = None  # [replicates, points]
    transitions: Arrays | None = None  # As `results.parts.DiscreteTime`, with rows of the batch.
    queued: NDArray[np.integer] | None = (
        None  # By replicate, the entries of each queue that it used.
    )
    answer: Any = (
        None  # To a live-edge sample, or to `NewmanZiff`: one of the records of `answers`.
    )

    @property
    def final_size(self) -> NDArray[np.int64]:
        return self.rows["final_size"]


@functools.cache
def _names(outputs: Output) -> tuple[list[Any], list[str], list[str]]:
    """Those of the rows with their types, of the totals, and of the other fields."""
    return (
        [(name, kind) for name, (output, kind) in _ROWS.items() if output in outputs],
        [name for name, output in _TOTALS.items() if output in outputs],
        [name for name, output in _OTHERS.items() if output in outputs],
    )


def outcome_of(plan: Plan, first: int, **found: Any) -> Outcome:
    """Of what a route has found, by name, keep what the plan asks for."""
    time, (rows, totals, others) = np.float64 if plan.grid else np.int64, _names(plan.outputs)
    return Outcome(
        first=first,
        rows={
            name: found[name] if kind is _AS_GIVEN else np.asarray(found[name], kind or time)
            for name, kind in rows
        }
        | found.get("more_rows", {}),
        totals={name: found[name] for name in totals},
        queued=found.get("queued") if plan.process.campaigns else None,
        answer=found.get("answer"),
        **{name: found[name] for name in others},
    )


def add_rows(total: NDArray[np.int64], part: NDArray[np.int64]) -> NDArray[np.int64]:
    """The sum of two tables, the shorter one padded with zeros. May write to either."""
    if len(part) > len(total):
        total, part = part, total
    total[: len(part)] += part
    return total


def running_totals(changes: NDArray[np.int32]) -> NDArray[np.int32]:
    """Along the last axis, which is contiguous in the result."""
    return np.cumsum(changes, -1, out=np.empty(changes.shape, np.int32))
