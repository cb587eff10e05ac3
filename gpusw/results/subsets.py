"""Some of an ensemble's replicates. Sums over them are worked out when first asked for."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import arrays
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.results.new_cases import padded, total_incidence
from gpusw.results.recorded import Arrays, Recorded


def rows_named(held: Recorded, which: Any) -> NDArray[np.int64]:
    """In rising order, from a mask, a slice, or positions."""
    count = held.replicates
    if arrays.is_a(which, "pandas", "Series") and which.dtype.kind == "b":
        if which.index.name == "replicate" and len(which) == count:
            which = which.reindex(held.numbers)
        which = which.to_numpy()
    given = (
        np.arange(count)[which] if isinstance(which, slice) else arrays.complete("a subset", which)
    )
    if given.dtype == object:  # As lists come.
        given = np.array(given.tolist())
    if given.ndim > 1 or (given.size and given.dtype.kind not in "biu"):
        raise GpuswError(
            f"a subset takes a mask such as runs.final_size > 400, or positions; got {show(which)}"
        )
    if given.dtype == bool and given.size != count:
        raise GpuswError(
            f"the mask has {given.size:,} entries; give one for each of {count:,} runs"
        )
    rows = np.flatnonzero(given) if given.dtype == bool else given.ravel().astype(np.int64)
    if not len(rows):
        raise GpuswError("no replicate is in this subset; loosen the condition, or run more")
    if not -count <= rows.min() <= rows.max() < count:
        raise GpuswError(f"positions in {count:,} replicates run from 0 to {count - 1:,}")
    if len(unique := np.unique(rows % count)) < len(rows):
        raise GpuswError("a subset has each replicate once; for a mask, give bools and not 0 and 1")
    return unique


def _moves_in(moves: Arrays, rows: NDArray[np.int64]) -> Arrays:
    kept = np.isin(moves["replicate"], rows)
    own = {name: column[kept] for name, column in moves.items()}
    return own | {"replicate": np.searchsorted(rows, own["replicate"]).astype(np.int32)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Subset(Recorded):
    parent: Recorded
    rows: NDArray[np.int64]
    total_names: tuple[str, ...]
    has_run_again: bool = False  # If so, its parent may have been recorded at another level.

    @property
    def can_run_again(self) -> bool:
        return self.parent.can_run_again

    @property
    def counts_incidence(self) -> bool:
        return "incidence" in self.total_names

    def _own_pieces(self, name: str, level: str, in_full: bool = False) -> Iterator["Subset"]:
        stretches = self.parent.rerun_rows(name, level, self.rows, in_full)
        return (subset_of(piece, rows) for rows, piece in stretches)

    def pieces(self, name: str, level: str) -> Iterator[Recorded]:
        return super().pieces(name, level) if self.reaches(level) else self._own_pieces(name, level)

    def rerun(self, level: str, name: str, in_full: bool = False) -> Recorded:
        """Only its own replicates, and those in short gaps between them."""
        pieces = list(self._own_pieces(name, level, in_full or "compartments" in self.provenance))
        first, subset, points = pieces[0], self.provenance["subset"], 0
        if first.reaches("summary"):
            points = subset.get("points") or max(len(piece.times) for piece in pieces)
            subset = subset | {"compartments": list(first.compartments), "points": points}
        row = 0
        for piece in pieces:
            if piece.moves:
                piece.moves["replicate"] += row
            row += piece.replicates

        def joined(parts: list[Any], modes: dict[str, str]) -> Any:
            """Curves are padded to one length, in these modes."""
            return parts[0] and {
                k: np.concatenate(
                    [padded(p[k], points, modes[k]) if k in modes else p[k] for p in parts]
                )
                for k in parts[0]
                if all(k in part for part in parts)
            }

        return dataclasses.replace(
            self,
            provenance=self.provenance | {"record": level, "subset": subset},
            fields=joined([piece.fields for piece in pieces], {"incidence": "constant"}),
            curves=joined([p.curves for p in pieces], dict.fromkeys(first.curves or (), "edge")),
            moves=joined([piece.moves for piece in pieces], {}),
            total_names=first.total_names,
            has_run_again=True,
        )

    @functools.cached_property
    def _sums(self) -> Arrays:
        sums = {name: np.zeros(len(self.times), np.int64) for name in self.compartments}
        for piece in self.pieces("the curves of a subset", "curves"):
            for name, counts in (piece.curves or {}).items():
                sums[name] += padded(counts.sum(0, np.int64), len(self.times))
        return sums

    def sums(self, name: str) -> Arrays:
        self.require(name, "summary")
        return self._sums

    @functools.cached_property
    def _risk(self) -> NDArray[np.int64]:
        pieces = self.pieces("the risks of a subset", "history")
        return np.sum([(piece.fields["infection_time"] >= 0).sum(0) for piece in pieces], 0)

    @functools.cached_property
    def _group_curves(self) -> NDArray[np.int64]:
        points, changes = len(self.times), np.zeros(1, np.int64)
        for history in self.histories("the groups of a subset", by_group=True):
            changes = changes + history.entries(points) - history.flows("origin", points)
        return np.cumsum(changes, 0)

    @property
    def node_groups(self) -> NDArray[np.int32] | None:
        return self.parent.group_of

    def total(self, name: str) -> NDArray[Any] | None:
        if name not in self.total_names:
            return None
        if name == "incidence":
            return total_incidence(self)
        return self._risk if name == "risk" else self._group_curves

    def tally(self, tally: str, name: str) -> NDArray[np.int64]:
        if not self.has_run_again:
            return self.parent.tally(tally, name)[self.rows]
        self.require(tally, "summary")
        return (
            super().tally(tally, name) if tally in self.fields else self._fuller.tally(tally, name)
        )

    def with_moves(self) -> Recorded:
        self.history("infector")
        return self if self.moves else subset_of(self.parent.with_moves(), self.rows)

    def whole(self) -> Recorded:
        own = self if self.has_run_again else subset_of(self.parent.whole(), self.rows)
        has_sums = self.reaches("summary") and (self.can_run_again or self.reaches("curves"))
        totals = {name: self.total(name) for name in self.total_names if self.can_run_again}
        kept = {field.name: getattr(own, field.name) for field in dataclasses.fields(Recorded)}
        kept |= {"curve_sums": self._sums if has_sums else None, "totals": totals}
        return Recorded(**kept)


def subset_of(held: Recorded, rows: NDArray[np.int64]) -> Subset:
    subset: dict[str, Any] = {"of": held.replicates}
    if held.reaches("summary"):
        subset |= {"compartments": list(held.compartments), "points": len(held.times)}
    subset = held.provenance.get("subset", subset)
    own = Subset(
        provenance=held.provenance | {"replicates": len(rows), "subset": subset},
        fields={name: values[rows] for name, values in held.fields.items()},
        curve_sums=None,
        curves=held.curves and {name: counts[rows] for name, counts in held.curves.items()},
        moves=held.moves and _moves_in(held.moves, rows),
        labels=held.labels,
        chosen=held.numbers[rows],
        notes=held.notes,
        meaning=held.meaning,
        rough_peak_time=None if held.rough_peak_time is None else held.rough_peak_time[rows],
        parent=held,
        rows=rows,
        total_names=tuple(name for name in held.totals if name != "entries"),
    )
    if not isinstance(held, Subset):
        return own
    return dataclasses.replace(
        own,
        parent=held.parent,
        rows=held.rows[rows],
        total_names=held.total_names,
        has_run_again=held.has_run_again,
    )
