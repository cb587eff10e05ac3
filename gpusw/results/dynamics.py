"""The results of `dynamics.simulate`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from gpusw._support import checks, files
from gpusw._support.estimates import Estimate
from gpusw._support.parameter_docs import documented
from gpusw.results.file import read_results, write_results
from gpusw.results.replicates import Replicates, copied, recorded, result


class Runs(Replicates):
    """Like an `Ensemble`. Each name in `fields` is an attribute: a CPU tensor [replicates].

    Models in steps also have `finished`, which is False where `max_steps` cut the run off.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("Runs come from dynamics.simulate or dynamics.load")

    @property
    def fields(self) -> tuple[str, ...]:
        """What the model measures. The first is the default of `mean` and the like."""
        return self._recorded.statistics

    def __getattr__(self, name: str) -> torch.Tensor:
        if "_recorded" not in vars(self):  # While it is being unpickled.
            raise AttributeError(name)
        if name in self._recorded.fields:
            return copied(self._recorded.fields[name])
        raise AttributeError(f"Runs have no {name}; these have {', '.join(self.fields)}")

    @property
    def states(self) -> torch.Tensor:
        """[replicates, nodes] at the end: bool, or float64 phases."""
        if "states" not in self._recorded.fields:
            raise self._recorded.lacks("states", "states")
        return copied(self._recorded.fields["states"])

    @property
    def mean_curves(self) -> dict[str, torch.Tensor]:
        """float64 [points], under the name of what is counted. Ended runs keep their value."""
        sums = self._recorded.curve_sums or {}
        return {name: torch.from_numpy(total / self.replicates) for name, total in sums.items()}

    @property
    def curves(self) -> dict[str, torch.Tensor]:
        """The same for each replicate: [replicates, points]."""
        if self._recorded.curves is None:
            raise self._recorded.lacks("curves", "curves")
        return {name: copied(values) for name, values in self._recorded.curves.items()}

    @property
    def times(self) -> torch.Tensor:
        """float64 [points]: the step or time of each point of the curves."""
        points = len(next(iter(self.mean_curves.values())))
        return torch.from_numpy(
            np.linspace(0, self._recorded.provenance.get("max_time", points - 1), points)
        )

    @checks.keywords
    def mean(self, field: str | None = None) -> Estimate:
        """With its standard error."""
        return self._recorded.mean(self._recorded.field(field or self.fields[0]))

    @checks.keywords
    def quantiles(
        self, field: str | None = None, q: Sequence[float] = (0.05, 0.5, 0.95)
    ) -> torch.Tensor:
        """[len(q)]: for each share, the least value that so many of the runs do not exceed."""
        return torch.from_numpy(self._recorded.quantiles(field or self.fields[0], q))

    @checks.keywords
    def difference(self, other: "Runs", field: str | None = None) -> Estimate:
        """The mean of these runs' `field` minus the other's, paired replicate by replicate."""
        return self._recorded.difference(recorded(other), field or self.fields[0])

    @documented
    def save(self, path: files.PathLike) -> None:
        """Write one Parquet file, atomically, with a row for each replicate."""
        write_results(path, self._recorded, kind="dynamics")


@documented
def load(path: files.PathLike) -> Runs:
    """Open a file written by `Runs.save` or ``gpusw dynamics --out``."""
    return result(Runs, read_results(path, kind="dynamics"))
