"""Gather the outcomes of an engine's batches into the arrays of an ensemble."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import memory
from gpusw.engines.outcome import Arrays, Outcome, add_rows
from gpusw.engines.plan import Detail, Plan
from gpusw.errors import option
from gpusw.results.recorded import TALLIES, Recorded

_WORTH_THREADS = 1 << 22  # Bytes of curves.


class Collector:
    def __init__(self, plan: Plan, compartments: tuple[str, ...], threads: int) -> None:
        self.plan = plan
        self.compartments = compartments
        self.threads = threads
        memory.require(
            plan.replicates * (9 if plan.detail == Detail.SIZE else 33),
            f"recording {plan.replicates:,} replicates",
            "run fewer or record less",
        )
        self.fields: Arrays = {}
        self.totals: Arrays = {}
        self.points = 0
        # These two wait for the end, when their whole length is known. By a batch's first row.
        self.curves: dict[int, tuple[NDArray[np.int32], NDArray[np.int32] | None]] = {}
        self.transitions: dict[int, Arrays] = {}
        self.transition_bytes = 0

    def _require(self, bytes_each: int, what: str, remedy: str = "run fewer replicates") -> None:
        count = self.plan.replicates
        memory.require(2 * count * bytes_each, f"recording {count:,} {what}", remedy)

    def add(self, outcome: Outcome) -> int:
        """Returns the number of replicates in the batch."""
        row = outcome.first - self.plan.first
        for name, values in outcome.rows.items():
            if name not in self.fields:
                if values.ndim > 1:
                    self._require(
                        values[0].nbytes, "histories" if self.plan.timed else "replicates"
                    )
                shape = self.plan.replicates, *values.shape[1:]
                # For small outbreaks, filling fresh memory with tallies takes as long as running.
                is_narrow = name == "tallies" and self.plan.nodes < 2**15
                self.fields[name] = np.empty(shape, np.int16 if is_narrow else values.dtype)
            self.fields[name][row : row + len(values)] = values
        for name, part in outcome.totals.items():
            total = self.totals.get(name)
            self.totals[name] = part.astype(np.int64) if total is None else add_rows(total, part)
        if outcome.curves is not None:
            if outcome.curves.shape[2] > self.points:
                self.points = outcome.curves.shape[2]
                self._require(
                    outcome.curves[:, 0].nbytes,
                    f"curves of {self.points - 1:,} steps",
                    f"record a summary, set {option('max_steps')}, or run fewer replicates",
                )
            self.curves[row] = outcome.curves, outcome.new_cases
        if outcome.transitions is not None:
            outcome.transitions["replicate"] += row
            self.transitions[row] = outcome.transitions
            self.transition_bytes += sum(each.nbytes for each in outcome.transitions.values())
            memory.require(
                self.transition_bytes, "recording every move", "run fewer replicates or steps"
            )
        return len(outcome.final_size)

    def _joined_curves(self) -> Arrays:
        shape = self.plan.replicates, self.points
        curves = np.empty((len(self.compartments), *shape), np.int32)
        if "incidence" in self.totals:
            self.fields["incidence"] = np.zeros(shape, np.int32)

        def place(row: int) -> None:
            counts, new_cases = self.curves.pop(row)  # Which frees its memory.
            rows, points = slice(row, row + counts.shape[1]), counts.shape[2]
            curves[:, rows, :points] = counts
            curves[:, rows, points:] = counts[:, :, -1:]  # A run that has ended keeps its state.
            if new_cases is not None:
                self.fields["incidence"][rows, :points] = new_cases

        def place_all(rows: NDArray[np.int64]) -> None:
            for row in rows.tolist():
                place(row)

        firsts = np.sort(list(self.curves))
        if self.threads == 1 or curves.nbytes < _WORTH_THREADS:
            place_all(firsts)
        else:
            with ThreadPoolExecutor(self.threads, "gpusw") as pool:
                list(pool.map(place_all, np.array_split(firsts, self.threads)))
        return dict(zip(self.compartments, curves, strict=True))

    def _joined_transitions(self) -> Arrays:
        parts = [self.transitions.pop(row) for row in sorted(self.transitions)]

        def joined(name: str) -> NDArray[Any]:
            return np.concatenate([part.pop(name) for part in parts])

        names = list(parts[0])
        with ThreadPoolExecutor(self.threads, "gpusw") as pool:
            return dict(zip(names, pool.map(joined, names), strict=True))

    def finish(self, provenance: dict[str, Any]) -> Recorded:
        sums = None
        if "changes" in self.totals:
            counts = self.totals.pop("changes").cumsum(0)
            sums = dict(zip(self.compartments, counts.sum(1).T.copy(), strict=True))
            self.totals |= {"group_curves": counts} if self.plan.groups else {}
        fields: Arrays = {}
        curves = self._joined_curves() if self.curves else None
        for name, values in self.fields.items():
            if name == "tallies":
                fields |= zip(TALLIES, values.swapaxes(0, 1), strict=True)
            else:
                fields[name] = values.reshape(len(values), -1) if values.ndim > 2 else values
        return Recorded(
            provenance=provenance,
            curves=curves,
            fields=fields,
            curve_sums=sums,
            totals=self.totals,
            moves=self._joined_transitions() if self.transitions else None,
        )
