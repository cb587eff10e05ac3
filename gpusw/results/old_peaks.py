"""Peak times for the files from before version 5, which hold only curves or transitions."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw.results.new_cases import among, infectious_of
from gpusw.results.recorded import Recorded


def _highest_points(held: Recorded) -> NDArray[np.int64]:
    return np.sum([(held.curves or {})[name] for name in infectious_of(held)], 0).argmax(1)


def _peak_moments(held: Recorded) -> NDArray[np.float64]:
    """Moves of the same moment count as one."""
    is_sick, moves = among(held, infectious_of(held)).astype(np.int64), held.moves or {}
    row, time, start = moves["replicate"], moves["time"], is_sick[held.fields["start"]].sum(1)
    change = np.append(0, np.cumsum(is_sick[moves["target"]] - is_sick[moves["origin"]]))
    count = start[row] + change[1:] - change[np.searchsorted(row, np.arange(len(start)))][row]
    is_last = np.append((np.diff(row) != 0) | (np.diff(time) != 0), True)[: len(row)]
    peak = held.fields["peak"]
    reached = np.flatnonzero(is_last & (count == peak[row]) & (start != peak)[row])[::-1]
    moments = np.zeros(len(start))
    moments[row[reached]] = time[reached]  # Backwards, so that the first one stays.
    return moments


def with_peak_times(held: Recorded) -> Recorded:
    """Where they follow from what it holds."""
    in_steps = "max_steps" in held.provenance
    found: NDArray[Any]
    if held.curves and in_steps:
        found = _highest_points(held)
    elif held.moves:
        found = _peak_moments(held)
    elif held.curves:
        return dataclasses.replace(held, rough_peak_time=held.times[_highest_points(held)])
    else:
        return held
    return dataclasses.replace(held, fields=held.fields | {"peak_time": found})
