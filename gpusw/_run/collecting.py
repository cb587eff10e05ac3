"""Gather the batches of an engine into the arrays of an ensemble."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._run.history import history_of
from gpusw._support import memory
from gpusw.engines.plan import DOSE, FLOWS, INFECT, ONSET, RECOVER, WANE, Detail, Plan
from gpusw.engines.protocol import Outcome, add_rows
from gpusw.errors import option
from gpusw.results.recorded import Arrays, Recorded


class Collector:
    """What all laws have in common. `roles` are the built-in names of the compartments, if any."""

    def __init__(self, plan: Plan, compartments: tuple[str, ...], roles: tuple[str, ...]) -> None:
        self.first = plan.first
        self.count = count = plan.replicates
        self.detail = detail = plan.detail
        self.compartments = compartments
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
        self.steps = 0

    def _add_tables(self, first: int, tables: dict[str, NDArray[Any]], what: str) -> None:
        """They have a row for each replicate."""
        for name, table in tables.items():
            if name not in self.fields:
                needed = 2 * self.count * table[0].nbytes
                memory.require(needed, f"recording {self.count:,} {what}", "run fewer replicates")
                self.fields[name] = np.empty((self.count, table.shape[1]), table.dtype)
            self.fields[name][first - self.first :][: len(table)] = table

    def _lengthen_curves(self, steps: int) -> None:
        if steps > self.steps:
            self.steps = steps
            memory.require(
                self.count
                * steps
                * 4
                * (max(FLOWS, len(self.compartments)) + len(self.compartments)),
                f"recording {self.count:,} curves of {steps:,} steps",
                f"record a summary, set {option('max_steps')}, or run fewer replicates",
            )

    def _curves(self, parts: Iterator[tuple[slice, Arrays]]) -> Arrays | None:
        """From each batch's counts, as [points, replicates]. An ended run keeps its last."""
        if self.detail != Detail.CURVES:
            return None
        curves = {c: np.empty((self.count, self.steps + 1), np.int32) for c in self.compartments}
        for rows, part in parts:
            for name, counts in part.items():
                curves[name][rows, : len(counts)] = counts.T
                curves[name][rows, len(counts) :] = counts[-1][:, None]
        return curves

    def add(self, plan: Plan, outcome: Outcome) -> int:
        """Returns the number of replicates in the batch."""
        start = outcome.first - self.first
        rows = slice(start, start + len(outcome.final_size))
        for name, values in self.fields.items():
            if values.ndim == 1:
                values[rows] = getattr(outcome, name)
        self._add_course(plan, outcome, rows)
        return len(outcome.final_size)

    def _add_course(self, plan: Plan, outcome: Outcome, rows: slice) -> None:
        raise NotImplementedError

    def finish(self, provenance: dict[str, Any]) -> Recorded:
        raise NotImplementedError


def emptied(parts: list[Any]) -> Iterator[Any]:
    """So that each part's memory is freed as soon as it has been used."""
    while parts:
        yield parts.pop()


class FlowCollector(Collector):
    """For the laws of the built-in models."""

    def __init__(self, plan: Plan, compartments: tuple[str, ...], roles: tuple[str, ...]) -> None:
        super().__init__(plan, compartments, roles)
        self.initial = dict.fromkeys((*roles, "immune"), 0) | {
            "susceptible": plan.nodes - plan.starts.sources.size - plan.starts.immune.size,
            "infectious": plan.starts.sources.size,
            "immune": plan.starts.immune.size,
        }
        self.reinfects = getattr(plan.law, "reinfects", False)  # Curves then hide new cases.
        self.total_flows = np.zeros((0, FLOWS), np.int64)
        self.flows: list[tuple[slice, NDArray[np.int32]]] = []

    def _add_course(self, plan: Plan, outcome: Outcome, rows: slice) -> None:
        if self.detail >= Detail.SUMMARY:
            assert outcome.total_flows is not None
            self.total_flows = add_rows(self.total_flows, outcome.total_flows)
        if outcome.flows is not None and self.detail == Detail.CURVES:
            self._lengthen_curves(len(outcome.flows))
            self.flows.append((rows, outcome.flows))
        if plan.timed:
            self._add_tables(outcome.first, history_of(plan, outcome), "histories")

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
        counts = (change[role] + replicates * start for role, start in self.initial.items())
        return dict(zip(self.compartments, counts, strict=True))

    def finish(self, provenance: dict[str, Any]) -> Recorded:
        summary, totals = self.detail >= Detail.SUMMARY, {}
        sources = self.initial["infectious"]
        if summary and self.reinfects:
            totals["incidence"] = np.append(sources * self.count, self.total_flows[:, INFECT])
        if self.detail == Detail.CURVES and self.reinfects:
            self.fields["incidence"] = cases = np.zeros((self.count, self.steps + 1), np.int32)
            cases[:, 0] = sources
            for rows, flows in self.flows:
                cases[rows, 1 : len(flows) + 1] = flows[:, INFECT].T
        return Recorded(
            provenance=provenance,
            fields=self.fields,
            totals=totals,
            curve_sums=self._counts(self.total_flows, self.count) if summary else None,
            curves=self._curves(
                (rows, self._counts(each, 1)) for rows, each in emptied(self.flows)
            ),
        )
