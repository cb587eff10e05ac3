"""Ensembles of outbreaks: their tensors, statistics and provenance."""

import copy
import functools
import json
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw import _checks, _results_file
from gpusw._estimate import Estimate, mean_of
from gpusw._files import PathLike
from gpusw.errors import GpuswError

__all__ = ["Ensemble", "Estimate", "load_results"]

_Arrays = dict[str, NDArray[Any]]
_STATISTICS = ("final_size", "duration", "peak")


class Ensemble:
    """The result of `gpusw.sir.simulate`. Its tensors are on the CPU, whatever ran it.

    >>> from gpusw import graphs, sir
    >>> runs = sir.simulate(graphs.ring_lattice(10, 2), sir.SIR(1.0), replicates=4, seed=1)
    >>> runs.mean("final_size")
    Estimate(mean=10.0, stderr=0.0)
    >>> runs.mean_curves["infectious"].tolist()
    [1.0, 2.0, 2.0, 2.0, 2.0, 1.0, 0.0]
    """

    _provenance: dict[str, Any]
    _fields: _Arrays
    _curve_sums: _Arrays | None
    _curves: _Arrays | None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("an Ensemble comes from sir.simulate or gpusw.load_results")

    @classmethod
    def _build(
        cls,
        provenance: dict[str, Any],
        fields: _Arrays,
        curve_sums: _Arrays | None,
        curves: _Arrays | None,
    ) -> "Ensemble":
        runs = object.__new__(cls)
        runs._provenance = json.loads(json.dumps(provenance))  # Just as a file will give it back.
        runs._fields, runs._curve_sums, runs._curves = fields, curve_sums, curves
        return runs

    def _not_recorded(self, name: str, level: str) -> GpuswError:
        return GpuswError(
            f"{name} was not recorded with record={self.record!r}; run with record={level!r}"
        )

    def _field(self, name: str) -> NDArray[Any]:
        if _checks.choice("field", name, _STATISTICS) not in self._fields:
            raise self._not_recorded(name, "summary")
        return self._fields[name]

    def _mean(self, values: NDArray[Any], among: Any = slice(None)) -> Estimate:
        """Replicates that share a network are not independent, so the networks are the units."""
        if (each := self._provenance.get("replicates_per_network")) is None:
            return mean_of(values[among])
        groups = (self._provenance["first_replicate"] % each + np.arange(len(values))) // each
        return mean_of(values[among], groups[among])

    def _history(self, name: str) -> torch.Tensor:
        if name not in self._fields:
            raise self._not_recorded(name, "history")
        return torch.from_numpy(self._fields[name])

    @property
    def provenance(self) -> dict[str, Any]:
        """Plain data on how to run this again: seed, parameters, network hash and versions."""
        return copy.deepcopy(self._provenance)

    @property
    def seed(self) -> int:
        return self._provenance["seed"]

    @property
    def replicates(self) -> int:
        return len(self._fields["final_size"])

    @property
    def record(self) -> str:
        return self._provenance["record"]

    @property
    def final_size(self) -> torch.Tensor:
        """int64 [replicates]: nodes ever infected, sources included."""
        return torch.from_numpy(self._field("final_size"))

    @property
    def duration(self) -> torch.Tensor:
        """[replicates]: when the run ended, or was cut off. int64 steps, or float64 time."""
        return torch.from_numpy(self._field("duration"))

    @property
    def peak(self) -> torch.Tensor:
        """int64 [replicates]: the most nodes infectious at once."""
        return torch.from_numpy(self._field("peak"))

    @property
    def finished(self) -> torch.Tensor:
        """bool [replicates]: False where `max_steps` or `max_time` cut the run off."""
        return torch.from_numpy(self._fields["finished"])

    @functools.cached_property
    def mean_curves(self) -> dict[str, torch.Tensor]:
        """float64 [steps + 1] for each compartment. A run that has ended keeps its last state."""
        if self._curve_sums is None:
            raise self._not_recorded("mean_curves", "summary")
        return {c: torch.from_numpy(sums / self.replicates) for c, sums in self._curve_sums.items()}

    @property
    def curves(self) -> dict[str, torch.Tensor]:
        """int32 [replicates, steps + 1] for each compartment."""
        if self._curves is None:
            raise self._not_recorded("curves", "curves")
        return {name: torch.from_numpy(counts) for name, counts in self._curves.items()}

    @property
    def times(self) -> torch.Tensor:
        """float64 [steps + 1]: the step or time of each point of the curves."""
        points = np.arange(len(self.mean_curves["susceptible"]), dtype=np.float64)
        if grid := self._provenance.get("times"):
            return torch.from_numpy(np.array(grid, np.float64))
        return torch.from_numpy(points * self._provenance.get("time_step", 1))

    @property
    def infection_time(self) -> torch.Tensor:
        """[replicates, nodes]: int32 steps or float32 times; 0 for sources, -1 for the spared."""
        return self._history("infection_time")

    @property
    def infector(self) -> torch.Tensor:
        """int32 [replicates, nodes]: a position in ``net.labels``; -1 if nobody."""
        return self._history("infector")

    @property
    def risk(self) -> torch.Tensor:
        """float64 [nodes]: the share of replicates in which each node was infected."""
        return torch.from_numpy((self.infection_time.numpy() >= 0).mean(0))

    @_checks.keywords
    def difference(self, other: "Ensemble", field: str = "final_size") -> Estimate:
        """The mean of this ensemble's `field` minus the other's, paired replicate by replicate.

        With one seed the two share their random numbers, which makes the error small.
        """
        for key in ("seed", "first_replicate", "replicates", "replicates_per_network"):
            if self._provenance.get(key) != other._provenance.get(key):
                raise GpuswError(f"the ensembles differ in {key}; run both with the same")
        return self._mean(self._field(field) - other._field(field))

    @_checks.keywords
    def mean(self, field: str = "final_size") -> Estimate:
        """The mean of "final_size", "duration" or "peak", with its standard error."""
        return self._mean(self._field(field))

    @_checks.keywords
    def quantiles(
        self, field: str = "final_size", q: Sequence[float] = (0.05, 0.5, 0.95)
    ) -> torch.Tensor:
        """[len(q)]: for each share, the least value that so many of the runs do not exceed."""
        shares = [_checks.probability("q", share) for share in np.atleast_1d(q)]
        return torch.from_numpy(np.quantile(self._field(field), shares, method="inverted_cdf"))

    @_checks.keywords
    def major_outbreak(self, share: float = 0.1) -> Estimate:
        """The chance that an outbreak reaches at least this share of all nodes."""
        return self._mean(self._fields["final_size"] >= self._nodes_in(share))

    def _nodes_in(self, share: float) -> int:
        # As a decimal: in floating point, 0.07 * 100 is a little over 7.
        exact = Fraction(repr(_checks.real("share", share, 0, 1)))
        return math.ceil(exact * self._provenance["network"]["nodes"])

    def save(self, path: PathLike) -> None:
        """Write one Parquet file, atomically, with a row for each replicate."""
        _results_file.write(path, self._provenance, self._fields, self._curve_sums, self._curves)

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each replicate, indexed by its number. Needs pandas."""
        pandas = _checks.optional("pandas", "pandas")
        first = self._provenance["first_replicate"]
        index = pandas.RangeIndex(first, first + self.replicates, name="replicate")
        return pandas.DataFrame({k: v for k, v in self._fields.items() if v.ndim == 1}, index)

    def __len__(self) -> int:
        return self.replicates

    def __repr__(self) -> str:
        model = dict(self._provenance["model"])
        name = model.pop("name")
        parameters = ", ".join(f"{key}={value}" for key, value in model.items())
        lines = [
            f"Ensemble of {_checks.plural(self.replicates, 'replicate')}: {name}({parameters}) on "
            f"{_checks.plural(self._provenance['network']['nodes'], 'node')}, seed {self.seed}"
        ]
        lines += [f"  {f:<11} {self.mean(f)}" for f in _STATISTICS if f in self._fields]
        if cut := self.replicates - np.count_nonzero(self._fields["finished"]):
            limit = "max_time" if "max_time" in self._provenance else "max_steps"
            lines.append(f"  {cut:,} cut off by {limit}={self._provenance[limit]}")
        return "\n".join(lines)


def load_results(path: PathLike) -> Ensemble:
    """Open a file written by `Ensemble.save` or ``gpusw simulate --out``."""
    return Ensemble._build(*_results_file.read(path))
