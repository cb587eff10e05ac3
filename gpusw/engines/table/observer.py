"""Hold a replicate's counts against observed ones while it runs."""

from typing import NamedTuple

import numpy as np

from gpusw._support import stream
from gpusw._support.jit import child, helper, inline
from gpusw.engines.cpu.shared.simd import Pointer, lowest_bit
from gpusw.engines.plan import Plan
from gpusw.engines.replicate_parameters import INCIDENCE, NO_OBSERVATIONS
from gpusw.rng import Purpose

NEW_CASES, POINT = range(2)  # `Observer.status`: since the last point, and the next point.


class Observer(NamedTuple):
    is_on: bool
    points: int  # The next five are from a `Observations`.
    times: Pointer  # With infinity after the last.
    series: int
    masks: Pointer
    observed: Pointer
    tolerance: float
    reporting: Pointer  # By row.
    keys: Pointer
    status: Pointer
    shown: Pointer  # [row, observation]: the reported counts.
    distance: Pointer  # By row. Above the tolerance, only a lower bound.


def observer_of(plan: Plan, first: int, rows: int) -> Observer:
    parameters = plan.parameters
    observations = (parameters and parameters.observations) or NO_OBSERVATIONS
    rows *= observations is not NO_OBSERVATIONS
    reporting = np.empty(0)
    if parameters and parameters.reporting is not None:
        reporting = parameters.reporting[parameters.rows(first, rows)]
    return Observer(
        is_on=observations is not NO_OBSERVATIONS,
        points=len(observations.times),
        times=np.append(observations.times, np.inf),
        series=len(observations.series),
        masks=observations.series,
        observed=observations.observed,
        tolerance=float(observations.tolerance),
        reporting=reporting,
        keys=stream.child(stream.draw_root(plan.seed, Purpose.REPORTS), first + np.arange(rows)),
        status=np.zeros(2, np.int64),
        shown=np.zeros((rows, len(observations.observed)), np.int32),
        distance=np.zeros(rows),
    )


@inline
def begin(observer: Observer, cases: int) -> None:
    observer.status[NEW_CASES], observer.status[POINT] = cases, 0


@inline
def next_time(observer: Observer) -> float:
    return observer.times[observer.status[POINT]]


@helper
def compare(observer: Observer, row: int, place: int, count: int) -> None:
    """Report a count, and add to the distance if there is an observation at this place."""
    if observer.reporting[row] < 1:
        key, bound = child(observer.keys[row], place), int(observer.reporting[row] * 2.0**53)
        reported = 0
        for node in range(count):
            reported += int(np.int64(child(key, node) >> 11) < bound)
        count = reported
    observer.shown[row * (observer.points * observer.series + 1) + place] = count
    if not np.isnan(observer.observed[place]):
        gap = np.sqrt(float(count)) - np.sqrt(observer.observed[place])
        observer.distance[row] += gap * gap


@helper
def observe(observer: Observer, row: int, time: float, counts: Pointer, at: int) -> None:
    """At each of its times before this one. Compartment c has ``counts[at + c]`` nodes."""
    status = observer.status
    while next_time(observer) < time and observer.distance[row] <= observer.tolerance:
        for series in range(observer.series):
            among = observer.masks[series]
            count = status[NEW_CASES] if among == INCIDENCE else 0
            while among:
                count += counts[at + lowest_bit(among)]
                among &= among - 1
            compare(observer, row, status[POINT] * observer.series + series, count)
        status[NEW_CASES] = 0
        status[POINT] += 1
