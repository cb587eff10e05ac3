"""The course of an outbreak, read from curves or moves: new cases, and when it peaked."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw.errors import GpuswError

if TYPE_CHECKING:
    from gpusw.results.recorded import Arrays, Recorded


class Meaning(NamedTuple):
    """As `Table.meaning` gives it."""

    cases: list[str]
    live: list[str]
    infections: list[list[str]]  # Origins and targets.
    cumulative: list[str] | None  # Those whose sum rises by the new cases, if there are such.


def meaning_of(held: "Recorded") -> Meaning:
    if "meaning" in held.provenance:
        return Meaning(**held.provenance["meaning"])
    if "moves" in held.provenance["model"]:
        raise GpuswError("this file does not say which compartments are cases; run it again")
    first, *others, _ = held.compartments
    cases = [name for name in others if name != "recovered"]
    reinfects = held.provenance["model"]["name"].endswith(("SIS", "SIRS"))
    return Meaning(cases, cases, [[first, others[0]]], cumulative=None if reinfects else others)


def infectious_of(held: "Recorded") -> list[str]:
    return held.provenance.get("infectious", ["infectious"])


def among(held: "Recorded", names: list[str]) -> NDArray[np.bool_]:
    return np.isin(held.compartments, names)


def padded(values: NDArray[Any], points: int, mode: Any = "edge") -> NDArray[Any]:
    """Along the last axis. A piece's curves end with its last run."""
    widths = [(0, 0)] * (values.ndim - 1) + [(0, max(points - values.shape[-1], 0))]
    return np.pad(values[..., :points], widths, mode)


def points_of(
    held: "Recorded", times: NDArray[np.float64], moments: NDArray[Any]
) -> NDArray[np.int64]:
    """The first point of the curves that shows a move made then. It may be past the last."""
    points = np.searchsorted(times + held.provenance.get("time_rounding", 0), moments)
    return points.clip(int("contacts" not in held.provenance))


def _from_counts(counts: "Arrays", meaning: Meaning) -> NDArray[Any]:
    new = np.diff(np.sum([counts[name] for name in meaning.cumulative or ()], 0), prepend=0)
    new[..., 0] = sum(counts[name][..., 0] for name in meaning.cases)
    return new


def _from_moves(held: "Recorded", times: NDArray[np.float64]) -> NDArray[np.int64]:
    is_case, moves = among(held, meaning_of(held).cases), held.moves or {}
    caught = is_case[moves["target"]] & ~is_case[moves["origin"]]
    cells = moves["replicate"][caught].astype(np.int64) * (len(times) + 1)
    cells += points_of(held, times, moves["time"][caught])
    new = np.bincount(cells, minlength=held.replicates * (len(times) + 1))
    new = new.reshape(held.replicates, -1)[:, :-1]
    new[:, 0] += is_case[held.fields["start"]].sum(1)
    return new


def _in_pieces(held: "Recorded", name: str) -> Any:
    meaning, times = meaning_of(held), held.times
    in_curves = meaning.cumulative or "incidence" in held.fields or held.counts_incidence
    for piece in held.pieces(name, "curves" if in_curves else "history"):
        if meaning.cumulative:
            yield padded(_from_counts(piece.curves or {}, meaning), len(times), "constant")
        elif in_curves:
            yield padded(piece.fields["incidence"], len(times), "constant")
        else:
            yield _from_moves(piece, times)


def incidence(held: "Recorded") -> NDArray[np.int32]:
    held.require("incidence", "curves")
    return np.concatenate(list(_in_pieces(held, "incidence")), dtype=np.int32)


def total_incidence(held: "Recorded") -> NDArray[np.int64]:
    held.require("mean_incidence", "summary")
    if "incidence" in held.totals:
        return held.totals["incidence"]
    if (meaning := meaning_of(held)).cumulative:
        return _from_counts(held.sums("mean_incidence"), meaning)
    return np.sum([new.sum(0, np.int64) for new in _in_pieces(held, "mean_incidence")], 0)


def _highest_points(held: "Recorded") -> NDArray[np.int64]:
    return np.sum([(held.curves or {})[name] for name in infectious_of(held)], 0).argmax(1)


def _peak_moments(held: "Recorded") -> NDArray[np.float64]:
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


def peak_times(held: "Recorded") -> NDArray[Any]:
    held.require("peak_time", "summary")
    if "max_steps" in held.provenance:
        return np.concatenate(list(map(_highest_points, held.pieces("peak_time", "curves"))))
    if held.curves and not (held.reaches("history") or held.can_run_again):
        checks.warn(
            "this file has no history, so peak_time is the highest point of each curve; for the "
            "exact time, save with record='history'"
        )
        return held.times[_highest_points(held)]
    return np.concatenate(list(map(_peak_moments, held.pieces("peak_time", "history"))))
