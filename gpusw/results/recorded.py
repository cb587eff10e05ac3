"""What a result holds, as plain data, and the statistics that follow from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import arrays, checks
from gpusw.errors import GpuswError
from gpusw.network.core import Network
from gpusw.results.estimate import Estimate, mean_of

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Recorded:
    provenance: dict[str, Any]
    fields: Arrays  # A row for each replicate.
    curve_sums: Arrays | None  # [points]: over all replicates.
    curves: Arrays | None  # [replicates, points]

    @property
    def statistics(self) -> tuple[str, ...]:
        """The fields that have a mean, recorded or not. The first is the main one."""
        return tuple(self.provenance.get("fields", ("final_size", "duration", "peak")))

    @property
    def nodes(self) -> int:
        return self.provenance["network"]["nodes"]

    @property
    def unfinished(self) -> int:
        return int(np.count_nonzero(np.logical_not(self.fields.get("finished", True))))

    @property
    def limit(self) -> tuple[str, float]:
        """The option that cuts runs off, and its value."""
        name = "max_time" if "max_time" in self.provenance else "max_steps"
        return name, self.provenance[name]

    def lacks(self, name: str, level: str) -> GpuswError:
        record = self.provenance["record"]
        return GpuswError(
            f"{name} was not recorded with record={record!r}; run with record={level!r}"
        )

    def field(self, name: str) -> NDArray[Any]:
        if checks.choice("field", name, self.statistics) not in self.fields:
            raise self.lacks(name, "summary")
        return self.fields[name]

    def history(self, name: str) -> NDArray[Any]:
        if name not in self.fields:
            raise self.lacks(name, "history")
        return self.fields[name]

    def mean(self, values: NDArray[Any], among: Any = slice(None)) -> Estimate:
        """Replicates that share a network are not independent, so the networks are the units."""
        if (each := self.provenance.get("replicates_per_network")) is None:
            return mean_of(values[among])
        groups = (self.provenance["first_replicate"] % each + np.arange(len(values))) // each
        return mean_of(values[among], groups[among])

    def difference(self, other: "Recorded", name: str) -> Estimate:
        for key in ("seed", "first_replicate", "replicates", "replicates_per_network"):
            if self.provenance.get(key) != other.provenance.get(key):
                raise GpuswError(f"the ensembles differ in {key}; run both with the same")
        ours = self.field(name)
        return self.mean(
            (ours.astype(np.int64) if ours.dtype == bool else ours) - other.field(name)
        )

    def quantiles(self, name: str, q: Any) -> NDArray[Any]:
        shares = [checks.probability("q", share) for share in arrays.flat("q", q)]
        return np.quantile(self.field(name), shares, method="inverted_cdf")

    def nodes_in(self, share: float) -> int:
        return checks.at_least(checks.real("share", share, 0, 1), self.nodes)

    def require_network(self, net: Network) -> None:
        same = net.hash == self.provenance["network"]["hash"]
        if not same or self.provenance.get("replicates_per_network"):
            raise GpuswError("the runs were not all made on this network; give theirs")
