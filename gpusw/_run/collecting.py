"""Gather the batches of an engine into the arrays of an ensemble."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._run.history import history_of
from gpusw._support import memory
from gpusw.engines.plan import DOSE, FLOWS, INFECT, ONSET, RECOVER, WANE, Detail, Plan
from gpusw.engines.protocol import Outcome, add_rows
from gpusw.results.recorded import Recorded


class Collector:
    def __init__(self, plan: Plan, compartments: tuple[str, ...]) -> None:
        self.first = plan.first
        self.count = count = plan.replicates
        self.detail = detail = plan.detail
        self.compartments = (*compartments, "immune")
        self.initial = dict.fromkeys(self.compartments, 0) | {
            "susceptible": plan.nodes - plan.starts.sources.size - plan.starts.immune.size,
            "infectious": plan.starts.sources.size,
            "immune": plan.starts.immune.size,
        }
        kinds = {
            "final_size": np.int64,
            "duration": np.float64 if plan.grid else np.int64,
            "peak": np.int64,
        }
        names = list(kinds)[: 1 if detail == Detail.SIZE else 3]
        memory.require(
            count * (8 * len(names) + 1),
            f"recording {count:,} replicates",
            "run fewer or record less",
        )
        self.fields: dict[str, NDArray[Any]] = {n: np.empty(count, kinds[n]) for n in names}
        self.fields["finished"] = np.empty(count, bool)
        self.total_flows = np.zeros((0, FLOWS), np.int64)
        self.flows: list[tuple[slice, NDArray[np.int32]]] = []
        self.steps = 0

    def _add_history(self, first: int, tables: dict[str, NDArray[Any]]) -> None:
        for name, table in tables.items():
            if name not in self.fields:
                needed = 8 * self.count * table.shape[1]
                memory.require(
                    needed, f"recording {self.count:,} histories", "run fewer replicates"
                )
                self.fields[name] = np.empty((self.count, table.shape[1]), table.dtype)
            self.fields[name][first - self.first :][: len(table)] = table

    def add(self, plan: Plan, outcome: Outcome) -> int:
        """Returns the number of replicates in the batch."""
        self._add_outcome(outcome)
        if plan.timed:
            self._add_history(outcome.first, history_of(plan, outcome))
        return len(outcome.final_size)

    def _add_outcome(self, outcome: Outcome) -> None:
        start = outcome.first - self.first
        rows = slice(start, start + len(outcome.final_size))
        for name, values in self.fields.items():
            if values.ndim == 1:
                values[rows] = getattr(outcome, name)
        if self.detail >= Detail.SUMMARY:
            assert outcome.total_flows is not None
            self.total_flows = add_rows(self.total_flows, outcome.total_flows)
        if outcome.flows is not None and self.detail == Detail.CURVES:
            if len(outcome.flows) > self.steps:
                self.steps = len(outcome.flows)
                memory.require(
                    self.count * self.steps * 4 * (FLOWS + len(self.compartments)),
                    f"recording {self.count:,} curves of {self.steps:,} steps",
                    "record a summary, set max_steps, or run fewer replicates",
                )
            self.flows.append((rows, outcome.flows))

    def _counts(self, flows: NDArray[Any], replicates: int) -> dict[str, NDArray[np.int64]]:
        """Each compartment's count from step 0 on, along the first axis."""
        moved = np.zeros((len(flows) + 1, *flows.shape[1:]), np.int64)
        np.cumsum(flows, axis=0, out=moved[1:])
        infected, onset, recovered, waned = (moved[:, f] for f in (INFECT, ONSET, RECOVER, WANE))
        dosed = moved[:, DOSE]
        latent = "exposed" in self.initial
        lasting = "recovered" in self.initial
        change = {
            "susceptible": (waned if lasting else recovered) - infected - dosed,
            "exposed": infected - onset,
            "infectious": (onset if latent else infected) - recovered,
            "recovered": recovered - waned,
            "immune": dosed,
        }
        return {c: change[c] + replicates * self.initial[c] for c in self.compartments}

    def _curve_sums(self) -> dict[str, NDArray[np.int64]] | None:
        if self.detail == Detail.SIZE:
            return None
        return self._counts(self.total_flows, self.count)

    def _curves(self) -> dict[str, NDArray[np.int32]] | None:
        if self.detail != Detail.CURVES:
            return None
        curves = {c: np.empty((self.count, self.steps + 1), np.int32) for c in self.compartments}
        while self.flows:
            rows, flows = self.flows.pop()
            for name, counts in self._counts(flows, 1).items():
                curves[name][rows, : len(counts)] = counts.T
                curves[name][rows, len(counts) :] = counts[-1][:, None]
        return curves

    def finish(self, provenance: dict[str, Any]) -> Recorded:
        return Recorded(
            provenance=provenance,
            fields=self.fields,
            curve_sums=self._curve_sums(),
            curves=self._curves(),
        )
