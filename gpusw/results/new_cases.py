"""An outbreak's new cases, read from its curves or its transitions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw.errors import GpuswError
from gpusw.results.meaning import Meaning
from gpusw.results.recorded import Arrays, Recorded


def meaning_of(held: Recorded) -> Meaning:
    if held.meaning is None:
        raise GpuswError("this file does not say which compartments are cases; run it again")
    return held.meaning


def infectious_of(held: Recorded) -> list[str]:
    return held.provenance.get("infectious", ["infectious"])


def among(held: Recorded, names: list[str]) -> NDArray[np.bool_]:
    return np.isin(held.compartments, names)


def padded(values: NDArray[Any], points: int, mode: Any = "edge") -> NDArray[Any]:
    """Along the last axis. A piece's curves end with its last run."""
    widths = [(0, 0)] * (values.ndim - 1) + [(0, max(points - values.shape[-1], 0))]
    return np.pad(values[..., :points], widths, mode)


def _from_counts(counts: Arrays, meaning: Meaning) -> NDArray[Any]:
    new = np.diff(np.sum([counts[name] for name in meaning.cumulative or ()], 0), prepend=0)
    new[..., 0] = sum(counts[name][..., 0] for name in meaning.cases)
    return new


def _from_moves(held: Recorded, times: NDArray[np.float64]) -> NDArray[np.int64]:
    is_case, moves = among(held, meaning_of(held).cases), held.moves or {}
    caught = is_case[moves["target"]] & ~is_case[moves["origin"]]
    cells = moves["replicate"][caught].astype(np.int64) * (len(times) + 1)
    cells += held.points_of(times, moves["time"][caught])
    new = np.bincount(cells, minlength=held.replicates * (len(times) + 1))
    new = new.reshape(held.replicates, -1)[:, :-1]
    new[:, 0] += is_case[held.fields["start"]].sum(1)
    return new


def _in_pieces(held: Recorded, name: str) -> Any:
    meaning, times = meaning_of(held), held.times
    in_curves = meaning.cumulative or "incidence" in held.fields or held.counts_incidence
    for piece in held.pieces(name, "curves" if in_curves else "history"):
        if meaning.cumulative:
            yield padded(_from_counts(piece.curves or {}, meaning), len(times), "constant")
        elif in_curves:
            yield padded(piece.fields["incidence"], len(times), "constant")
        else:
            yield _from_moves(piece, times)


def incidence(held: Recorded) -> NDArray[np.int32]:
    held.require("incidence", "curves")
    return np.concatenate(list(_in_pieces(held, "incidence")), dtype=np.int32)


def total_incidence(held: Recorded) -> NDArray[np.int64]:
    held.require("mean_incidence", "summary")
    if "incidence" in held.totals:
        return held.totals["incidence"]
    if (meaning := meaning_of(held)).cumulative:
        return _from_counts(held.sums("mean_incidence"), meaning)
    return np.sum([new.sum(0, np.int64) for new in _in_pieces(held, "mean_incidence")], 0)
