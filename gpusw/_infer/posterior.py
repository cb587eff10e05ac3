"""The result of `estimate.fit`."""

import importlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw._infer.observed import Observed
from gpusw._infer.runner import Floats, Runner
from gpusw._infer.sampler import uniforms
from gpusw._run.request import RECORDS, settle_limits
from gpusw._support import checks, memory, pages
from gpusw.errors import GpuswError
from gpusw.models.base import Model
from gpusw.models.dials import turned
from gpusw.results.ensemble import Ensemble
from gpusw.results.estimate import Interval
from gpusw.results.replicates import result

_AFTER_FITTING = 2**60  # The first proposal whose numbers choose the values of predictions.


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    names: list[str]
    ranges: Floats  # [names, 2]
    values: Floats  # [particles, names], equally weighted.
    distances: Floats
    shown: NDArray[np.int32]  # Each one's simulated data, as `Observed.flat`.
    tolerance: float
    simulations: int
    notes: tuple[str, ...]
    model: Model
    data: Observed
    runner: Runner

    @property
    def seed(self) -> int:
        return self.runner.call.request.span.seed

    def sample(self, count: int) -> Floats:
        shares = uniforms(self.seed, _AFTER_FITTING + np.arange(count), 1)[:, 0]
        return self.values[(shares * len(self.values)).astype(np.int64)]

    def predicted_data(self, count: int) -> NDArray[np.int32]:
        """Of new runs, as they would have been reported."""
        return self.runner.against_data(self.simulations, self.sample(count), np.inf)[1]


class Fit:
    """What `fit` returns: a sample of the posterior, and predictions from it."""

    _posterior: Posterior

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("a Fit comes from estimate.fit")

    @property
    def samples(self) -> dict[str, torch.Tensor]:
        """float64 [particles] for each parameter. They are equally weighted."""
        held = self._posterior
        return {name: torch.tensor(held.values[:, i]) for i, name in enumerate(held.names)}

    @property
    def model(self) -> Model:
        """The model at each parameter's median."""
        held = self._posterior
        medians = np.median(held.values, 0).tolist()
        return turned(held.model, dict(zip(held.runner.dials, medians, strict=False)))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed of the data, and then reasons for doubt, which were warnings too."""
        return self._posterior.notes

    @property
    def seed(self) -> int:
        return self._posterior.seed

    @property
    def simulations(self) -> int:
        """How many outbreaks were run."""
        return self._posterior.simulations

    @property
    def tolerance(self) -> float:
        """No kept run is further from the data. At 0, the posterior is exact.

        The distance is the sum of squared differences between the square roots of the counts.
        """
        return self._posterior.tolerance

    @checks.keywords
    def interval(self, parameter: str, confidence: float = 0.95) -> Interval:
        """The median, and the central range that holds this share of the posterior."""
        values = self.samples[checks.choice("parameter", parameter, self._posterior.names)].numpy()
        tail = (1 - checks.real("confidence", confidence, 0.01, 0.9999)) / 2
        value, low, high = np.quantile(values, (0.5, tail, 1 - tail)).tolist()
        return Interval(value, low, high, self.seed)

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each particle: its values, and its run's `distance`."""
        import pandas as pd

        held = self._posterior
        columns = dict(zip(held.names, held.values.T, strict=True)) | {"distance": held.distances}
        return pd.DataFrame(columns).rename_axis("particle")

    @checks.keywords
    def predict(
        self,
        replicates: int = 1000,
        *,
        record: str = "curves",
        seed: int | None = None,
        max_steps: int | None = None,
        max_time: float | None = None,
        times: Any = None,
    ) -> Ensemble:
        """New outbreaks from the start, each with values drawn from the posterior.

        They count all cases, reported or not. They run to their end; or, if they might never end,
        as far as the fit's did.
        """
        held, request = self._posterior, self._posterior.runner.call.request
        if checks.choice("record", record, RECORDS) == "size":
            record = "summary"
        grid = request.limits.grid
        if request.table.has_cycle and max_steps is None and max_time is None:
            max_steps, max_time = request.limits.max_steps, grid.max_time if grid else None
        limits = settle_limits(
            request.table,
            max_steps=max_steps,
            max_time=max_time,
            times=times,
            record=request.contacts,
        )
        if limits.grid and times is None and not request.contacts:
            # So that the points of the curves are those of the data.
            step, end = float(np.diff(held.data.times).min(initial=np.inf)), limits.grid.max_time
            if step < np.inf:
                even = None if end == np.inf else np.arange(int(end / step) + 1, dtype=float) * step
                limits = limits._replace(grid=replace(limits.grid, step=step, times=even))
        span = request.span if seed is None else replace(request.span, seed=checks.seed(seed))
        replicates = checks.integer("replicates", replicates, 1, 2**40)
        needed = replicates * (64 + 32 * len(held.names))
        memory.require(needed, f"predicting {replicates:,} outbreaks", "ask for fewer")
        values = held.sample(replicates)
        changes = {"record": record, "limits": limits, "span": span}
        return result(Ensemble, held.runner.run(held.simulations, values, None, **changes))

    def plot(self) -> Any:
        """A figure of the posterior, and of predictions over the data, as `plot.fit`."""
        return importlib.import_module("gpusw.plot").fit(self)

    def _table(self) -> tuple[str, list[Any]]:
        held = self._posterior
        title = (
            f"Fit of {type(held.model).__name__}: {len(held.values):,} particles from "
            f"{held.simulations:,} simulations, seed {self.seed}"
        )
        rows: list[Any] = [("", "median", "90% from", "to", "prior from", "to")]
        for name, ends in zip(held.names, held.ranges.tolist(), strict=True):
            rows.append((name, *(float(f"{x:.4g}") for x in self.interval(name, 0.9)[:3]), *ends))
        return title, rows

    def __repr__(self) -> str:
        title, rows = self._table()
        return "\n  ".join([title, *pages.lines(rows), *self.notes])

    def _repr_html_(self) -> str:
        return pages.table(*self._table(), self.notes)


def posterior_of(found: Any) -> Posterior:
    if not isinstance(found, Fit):
        raise GpuswError(f"this takes the result of estimate.fit, got {checks.show(found)}")
    return found._posterior


def fit_of(posterior: Posterior) -> Fit:
    found = object.__new__(Fit)
    found._posterior = posterior
    return found
