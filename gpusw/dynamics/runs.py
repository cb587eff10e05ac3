"""The results of `dynamics.simulate`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw import _checks, _results_file
from gpusw._estimate import Estimate
from gpusw._files import PathLike
from gpusw._replicates import Replicates


class Runs(Replicates):
    """Like an `Ensemble`. Each name in `fields` is an attribute: a CPU tensor [replicates].

    Models in steps also have `finished`, which is False where `max_steps` cut the run off.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("Runs come from dynamics.simulate or dynamics.load")

    @property
    def fields(self) -> tuple[str, ...]:
        """What the model measures. The first is the default of `mean` and the like."""
        return tuple(self._provenance["fields"])

    def _field(self, name: str) -> NDArray[Any]:
        return self._fields[_checks.choice("field", name, self.fields)]

    def __getattr__(self, name: str) -> torch.Tensor:
        if name in vars(self).get("_fields", ()):
            return torch.from_numpy(self._fields[name])
        hint = f"; these have {', '.join(self.fields)}" if "_fields" in vars(self) else ""
        raise AttributeError(f"Runs have no {name}{hint}")

    @property
    def states(self) -> torch.Tensor:
        """[replicates, nodes] at the end: bool, or float64 phases."""
        if "states" not in self._fields:
            raise self._not_recorded("states", "states")
        return torch.from_numpy(self._fields["states"])

    @property
    def mean_curves(self) -> dict[str, torch.Tensor]:
        """float64 [points], under the name of what is counted. Ended runs keep their value."""
        sums = self._curve_sums or {}
        return {name: torch.from_numpy(total / self.replicates) for name, total in sums.items()}

    @property
    def curves(self) -> dict[str, torch.Tensor]:
        """The same for each replicate: [replicates, points]."""
        if self._curves is None:
            raise self._not_recorded("curves", "curves")
        return {name: torch.from_numpy(values) for name, values in self._curves.items()}

    @property
    def times(self) -> torch.Tensor:
        """float64 [points]: the step or time of each point of the curves."""
        points = len(next(iter(self.mean_curves.values())))
        return torch.from_numpy(
            np.linspace(0, self._provenance.get("max_time", points - 1), points)
        )

    @_checks.keywords
    def mean(self, field: str | None = None) -> Estimate:
        """With its standard error."""
        return self._mean(self._field(field or self.fields[0]))

    @_checks.keywords
    def quantiles(
        self, field: str | None = None, q: Sequence[float] = (0.05, 0.5, 0.95)
    ) -> torch.Tensor:
        """[len(q)]: for each share, the least value that so many of the runs do not exceed."""
        return self._quantiles(field or self.fields[0], q)

    @_checks.keywords
    def difference(self, other: "Runs", field: str | None = None) -> Estimate:
        """The mean of these runs' `field` minus the other's, paired replicate by replicate."""
        return self._difference(other, field or self.fields[0])

    def save(self, path: PathLike) -> None:
        """Write one Parquet file, atomically, with a row for each replicate."""
        curves = self._curves and {"curve": next(iter(self._curves.values()))}
        _results_file.write(
            path, self._provenance, self._fields, self._curve_sums, curves, "dynamics"
        )

    def __repr__(self) -> str:
        return self._summary(self.fields)


def load(path: PathLike) -> Runs:
    """Open a file written by `Runs.save` or ``gpusw dynamics --out``."""
    provenance, columns, sums = _results_file.read(path, "dynamics")
    curves = {next(iter(sums or ())): columns.pop("curve")} if "curve" in columns else None
    return Runs._build(provenance, columns, sums, curves)
