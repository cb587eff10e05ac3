"""Gather the batches of an engine into the arrays of an ensemble."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import _memory
from gpusw.engines.protocol import (
    FLOWS,
    INFECT,
    ONSET,
    RECOVER,
    WANE,
    Detail,
    Job,
    Outcome,
    add_rows,
)


class Collector:
    def __init__(self, job: Job, compartments: tuple[str, ...], sources: int, immune: int) -> None:
        self.job, self.count = job, job.stop - job.first
        self.compartments = (*compartments, "immune")
        self.initial = {
            "susceptible": job.topology.num_nodes - sources - immune,
            "infectious": sources,
            "immune": immune,
        }
        names = ("final_size", "duration", "peak")[: 1 if job.detail == Detail.SIZE else 3]
        what = f"recording {self.count:,} replicates"
        _memory.require(self.count * (8 * len(names) + 1), what, "run fewer or record less")
        self.fields: dict[str, NDArray[Any]] = {n: np.empty(self.count, np.int64) for n in names}
        self.fields["finished"] = np.empty(self.count, bool)
        self.total_flows = np.zeros((0, FLOWS), np.int64)
        self.flows: list[tuple[slice, NDArray[np.int32]]] = []
        self.steps = 0

    def add(self, outcome: Outcome) -> None:
        start = outcome.first - self.job.first
        rows = slice(start, start + len(outcome.final_size))
        for name, values in self.fields.items():
            values[rows] = getattr(outcome, name)
        if self.job.detail >= Detail.SUMMARY:
            assert outcome.total_flows is not None
            self.total_flows = add_rows(self.total_flows, outcome.total_flows)
        if outcome.flows is not None:
            if len(outcome.flows) > self.steps:
                self.steps = len(outcome.flows)
                _memory.require(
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
        rules = self.job.rules
        change = {
            "susceptible": (waned if rules.immunises else recovered) - infected,
            "exposed": infected - onset,
            "infectious": (onset if rules.onset else infected) - recovered,
            "recovered": recovered - waned,
            "immune": np.zeros_like(infected),
        }
        return {c: change[c] + replicates * self.initial.get(c, 0) for c in self.compartments}

    def curve_sums(self) -> dict[str, NDArray[np.int64]] | None:
        if self.job.detail == Detail.SIZE:
            return None
        return self._counts(self.total_flows, self.count)

    def curves(self) -> dict[str, NDArray[np.int32]] | None:
        if self.job.detail != Detail.CURVES:
            return None
        curves = {c: np.empty((self.count, self.steps + 1), np.int32) for c in self.compartments}
        while self.flows:
            rows, flows = self.flows.pop()
            for name, counts in self._counts(flows, 1).items():
                curves[name][rows, : len(counts)] = counts.T
                curves[name][rows, len(counts) :] = counts[-1][:, None]
        return curves
