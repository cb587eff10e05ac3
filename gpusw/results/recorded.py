"""What a result holds, as plain data, and the statistics that follow from it."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import arrays, checks
from gpusw.errors import GpuswError
from gpusw.network.core import Network
from gpusw.network.labels import Labels
from gpusw.results.estimate import Estimate, mean_of

Arrays = dict[str, NDArray[Any]]
TALLIES = ("final", "ever", "peaks")  # Fields with a column for each compartment.


@dataclass(frozen=True, eq=False)
class Recorded:
    provenance: dict[str, Any]
    fields: Arrays  # A row for each replicate.
    curve_sums: Arrays | None  # [points]: over all replicates.
    curves: Arrays | None  # [replicates, points]
    # Over all replicates: "risk" [nodes], and "group_curves" [points, groups, compartments].
    totals: Arrays = dataclasses.field(default_factory=dict)
    moves: Arrays | None = None  # The columns of `parts.Moves`.
    labels: Labels | None = None
    # The fastest routes keep no tallies or moves. This runs the same replicates on one that does.
    again: Callable[[], "Recorded"] | None = None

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

    @property
    def compartments(self) -> tuple[str, ...]:
        if not (names := self.provenance.get("compartments") or self.curve_sums):
            raise self.lacks("compartments", "summary")
        return tuple(names)

    @property
    def is_plain_outbreak(self) -> bool:
        """Whether its model is a built-in one that infects a node at most once."""
        return self.provenance["model"]["name"] in ("SI", "SIR", "SEIR", "ContinuousSIR")

    @functools.cached_property
    def _fuller(self) -> "Recorded":
        assert self.again is not None
        return self.again()

    @property
    def has_run_out(self) -> bool:
        """Of a built-in model: whether every case has recovered, and there was no dose."""
        *others, recovered, immune = (self.curve_sums or {}).values()
        all_recovered = len(others) > 1 and recovered[-1] == self.fields["final_size"].sum()
        return bool(all_recovered and immune[0] == immune[-1])

    def _implied(self, tally: str, name: str) -> NDArray[Any] | None:
        """A tally of SIR, SEIR or their like, if it follows from the other figures."""
        if self.curves and "max_steps" in self.provenance and tally != "ever":
            return self.curves[name][:, -1] if tally == "final" else self.curves[name].max(1)
        if not self.has_run_out:
            return None
        sums, size, names = self.curve_sums or {}, self.fields["final_size"], self.compartments
        first, *_, sick, recovered, _ = names
        start = {each: np.full_like(size, sums[each][0] // len(size)) for each in names}
        cases = size - start[sick]
        found = {
            "final": start | {first: start[first] - cases, sick: 0 * size, recovered: size},
            "ever": start | {names[1]: cases, sick: size, recovered: size},
            "peaks": start | {names[1]: None, sick: self.fields["peak"], recovered: size},
        }
        return found[tally][name]

    def tally(self, tally: str, name: str) -> NDArray[np.int64]:
        if self.curve_sums is None:
            raise self.lacks(tally, "summary")
        place = self.compartments.index(checks.choice("compartment", name, self.compartments))
        if tally in self.fields:
            return self.fields[tally][:, place].astype(np.int64)
        if (values := self._implied(tally, name)) is not None:
            return values.astype(np.int64)
        if self.again is None:
            raise GpuswError(
                f"{tally}[{name!r}] is not stored for this built-in model; run it again, with "
                "record='history' to store it, or write it as sir.Compartments"
            )
        return self._fuller.tally(tally, name)

    def with_moves(self) -> "Recorded":
        self.history("infector")
        if self.moves is None and self.again is None:
            raise GpuswError("this file holds infections only, and not every move; run it again")
        return self._fuller if self.moves is None else self

    def whole(self) -> "Recorded":
        """With all that its file holds."""
        if self.provenance["record"] == "history" and self.again:
            return dataclasses.replace(self._fuller, provenance=self.provenance)
        if "compartments" not in self.provenance or not self.curve_sums or "ever" in self.fields:
            return self
        tallies = {
            tally: np.stack(
                [self.tally(tally, name) for name in self.compartments], 1, dtype=np.int32
            )
            for tally in TALLIES
        }
        return dataclasses.replace(self, fields=self.fields | tallies)

    def field(self, name: str) -> NDArray[Any]:
        """One of the statistics; or text such as "ever:Q" or "group:1A"."""
        kind, colon, part = str(name).partition(":")
        if colon and "fields" not in self.provenance:
            if checks.choice("kind of field", kind, (*TALLIES, "group")) in TALLIES:
                return self.tally(kind, part)
            groups = [str(group) for group in self.groups]
            place = groups.index(checks.choice("group", part, groups))
            return self.fields["group_size"][:, place].astype(np.int64)
        if checks.choice("field", name, self.statistics) not in self.fields:
            raise self.lacks(name, "summary")
        return self.fields[name]

    @property
    def groups(self) -> list[Any]:
        if "groups" not in self.provenance:
            raise GpuswError("no groups were recorded; run with an attribute, as in groups='class'")
        return self.provenance["groups"]["names"]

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
