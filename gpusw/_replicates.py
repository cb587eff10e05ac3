"""What the results of epidemics and of the other dynamics have in common."""

import copy
import json
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw import _checks
from gpusw._estimate import Estimate, mean_of
from gpusw.errors import GpuswError
from gpusw.network import Network

Arrays = dict[str, NDArray[Any]]


class Replicates:
    _provenance: dict[str, Any]
    _fields: Arrays
    _curve_sums: Arrays | None
    _curves: Arrays | None

    @classmethod
    def _build(
        cls,
        provenance: dict[str, Any],
        fields: Arrays,
        curve_sums: Arrays | None,
        curves: Arrays | None,
    ) -> Self:
        runs = object.__new__(cls)
        runs._provenance = json.loads(json.dumps(provenance))  # Just as a file will give it back.
        runs._fields, runs._curve_sums, runs._curves = fields, curve_sums, curves
        return runs

    def _not_recorded(self, name: str, level: str) -> GpuswError:
        return GpuswError(
            f"{name} was not recorded with record={self.record!r}; run with record={level!r}"
        )

    def _field(self, name: str) -> NDArray[Any]:
        raise NotImplementedError

    def _mean(self, values: NDArray[Any], among: Any = slice(None)) -> Estimate:
        """Replicates that share a network are not independent, so the networks are the units."""
        if (each := self._provenance.get("replicates_per_network")) is None:
            return mean_of(values[among])
        groups = (self._provenance["first_replicate"] % each + np.arange(len(values))) // each
        return mean_of(values[among], groups[among])

    def _difference(self, other: "Replicates", field: str) -> Estimate:
        for key in ("seed", "first_replicate", "replicates", "replicates_per_network"):
            if self._provenance.get(key) != other._provenance.get(key):
                raise GpuswError(f"the ensembles differ in {key}; run both with the same")
        ours = self._field(field)
        return self._mean(
            (ours.astype(np.int64) if ours.dtype == bool else ours) - other._field(field)
        )

    def _quantiles(self, field: str, q: Sequence[float]) -> torch.Tensor:
        shares = [_checks.probability("q", share) for share in np.atleast_1d(q)]
        return torch.from_numpy(np.quantile(self._field(field), shares, method="inverted_cdf"))

    def _nodes_in(self, share: float) -> int:
        # As a decimal: in floating point, 0.07 * 100 is a little over 7.
        exact = Fraction(repr(_checks.real("share", share, 0, 1)))
        return math.ceil(exact * self._provenance["network"]["nodes"])

    def _require_network(self, net: Network) -> None:
        same = net.hash == self._provenance["network"]["hash"]
        if not same or self._provenance.get("replicates_per_network"):
            raise GpuswError("the runs were not all made on this network; give theirs")

    @property
    def provenance(self) -> dict[str, Any]:
        """Plain data on how to run this again: seed, parameters, network hash and versions."""
        return copy.deepcopy(self._provenance)

    @property
    def seed(self) -> int:
        return self._provenance["seed"]

    @property
    def replicates(self) -> int:
        return self._provenance["replicates"]

    @property
    def record(self) -> str:
        return self._provenance["record"]

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each replicate, indexed by its number. Needs pandas."""
        pandas = _checks.optional("pandas", "pandas")
        first = self._provenance["first_replicate"]
        index = pandas.RangeIndex(first, first + self.replicates, name="replicate")
        return pandas.DataFrame({k: v for k, v in self._fields.items() if v.ndim == 1}, index)

    def __len__(self) -> int:
        return self.replicates

    def _unfinished(self) -> int:
        return int(np.count_nonzero(np.logical_not(self._fields.get("finished", True))))

    def _limit(self) -> tuple[str, float]:
        name = "max_time" if "max_time" in self._provenance else "max_steps"
        return name, self._provenance[name]

    def _summary(self, fields: Sequence[str]) -> str:
        model = dict(self._provenance["model"])
        name = model.pop("name")
        parameters = ", ".join(f"{key}={value}" for key, value in model.items())
        lines = [
            f"{type(self).__name__} of {_checks.plural(self.replicates, 'replicate')}: "
            f"{name}({parameters}) on "
            f"{_checks.plural(self._provenance['network']['nodes'], 'node')}, seed {self.seed}"
        ]
        lines += [f"  {f:<11} {self._mean(self._fields[f])}" for f in fields if f in self._fields]
        if cut := self._unfinished():
            lines.append("  {:,} cut off by {}={}".format(cut, *self._limit()))
        return "\n".join(lines)
