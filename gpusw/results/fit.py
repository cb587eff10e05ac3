"""The result of `estimate.fit`."""

import importlib
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw._support import checks, pages
from gpusw._support.estimates import Interval
from gpusw.errors import GpuswError
from gpusw.results.ensemble import Ensemble
from gpusw.results.observed import Observed
from gpusw.results.recorded import Recorded
from gpusw.results.replicates import result

Floats = NDArray[np.float64]


class Predictor(Protocol):
    """Runs the model with values from the posterior."""

    def reported(self, count: int) -> NDArray[np.int32]:
        """The data of new runs, as they would have been reported."""

    def outbreaks(
        self, replicates: int, record: str, seed: Any, max_steps: Any, max_time: Any, times: Any
    ) -> Recorded:
        """As `Fit.predict`."""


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
    model: Any  # At the medians.
    data: Observed
    is_continuous: bool
    seed: int
    predictor: Predictor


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
    def model(self) -> Any:
        """The model at each parameter's median."""
        return self._posterior.model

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
        predictor = self._posterior.predictor
        runs = predictor.outbreaks(replicates, record, seed, max_steps, max_time, times)
        return result(Ensemble, runs)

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
