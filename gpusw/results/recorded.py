"""What a result holds, as plain data, and the statistics that follow from it."""

import dataclasses
import functools
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import arrays, checks, memory
from gpusw._support.estimates import Estimate, mean_of
from gpusw.errors import GpuswError, option
from gpusw.network.core import Network
from gpusw.network.labels import Labels
from gpusw.results.from_moves import History
from gpusw.results.meaning import Meaning

Arrays = dict[str, NDArray[Any]]
TALLIES = ("final", "ever", "peaks")  # Fields with a column for each compartment.
PARAMETER = "parameter:"  # In front of its name, among the fields.
NEW = "new:"  # In front of a compartment, among the curves: its entries.
LEVELS = ("size", "summary", "curves", "history")
# Runs some rows again at a level of recording; "in full", on a route that keeps tallies and moves.
Replay = Callable[[str, range, bool], "Recorded"]
DOSES = "doses"
DERIVED = ("attack_rate", "peak_time")
_CELLS_AT_ONCE = 1 << 22
_CELLS_OF_A_CALL = 1 << 17  # Recording so many takes about as long as starting a run.
_CELLS_FOR_A_FILE = 1 << 25  # Running so many again takes a second or two.


def kind_of_field(kind: str, part: str) -> str:
    if kind + ":" == NEW:
        raise GpuswError(
            f"{checks.show(NEW + part)} is a curve, among the mean_curves; for one number in each "
            f"replicate, take {checks.show('ever:' + part)}"
        )
    return checks.choice("kind of field", kind, (*TALLIES, "group"))


def unstored(name: str, level: str) -> GpuswError:
    return GpuswError(
        f"this file holds too little of each replicate for {name}; run it again, and save it with "
        f"record={level!r}"
    )


@dataclass(frozen=True, eq=False)
class Recorded:
    provenance: dict[str, Any]
    fields: Arrays  # A row for each replicate.
    curve_sums: Arrays | None  # [points]: over all replicates.
    curves: Arrays | None  # [replicates, points]
    # Over all replicates: "risk" [nodes], "group_curves" and "entries" [points, groups,
    # compartments], and for a built-in model that reinfects, "incidence" [points].
    totals: Arrays = dataclasses.field(default_factory=dict)
    moves: Arrays | None = None  # The columns of `parts.Moves`.
    labels: Labels | None = None
    group_of: NDArray[np.int32] | None = None  # By node. Files do not keep it.
    chosen: NDArray[np.int64] | None = None  # The replicates' numbers, if it is a subset.
    again: Replay | None = None  # What was not kept can be had from the same seed.
    meaning: Meaning | None = None  # Other dynamics have none, nor do some old files.
    rough_peak_time: NDArray[np.float64] | None = None  # Read from the curves of an old file.
    notes: tuple[str, ...] = ()  # For the printout. Files do not keep them.

    @property
    def replicates(self) -> int:
        return self.provenance["replicates"]

    @property
    def numbers(self) -> NDArray[np.int64]:
        if self.chosen is not None:
            return self.chosen
        return self.provenance["first_replicate"] + np.arange(self.replicates)

    def reaches(self, level: str) -> bool:
        return LEVELS.index(self.provenance["record"]) >= LEVELS.index(level)

    def require(self, name: str, level: str) -> None:
        if not self.reaches(level):
            raise self.lacks(name, level)

    def sums(self, name: str) -> Arrays:
        """`curve_sums`, for the figure with this name."""
        self.require(name, "summary")
        if self.curve_sums is None:
            raise unstored(name, "curves")
        return self.curve_sums

    def total(self, name: str) -> NDArray[Any] | None:
        return self.totals.get(name)

    @property
    def times(self) -> NDArray[np.float64]:
        if grid := self.provenance.get("times"):
            return np.array(grid, np.float64)
        subset = self.provenance.get("subset", {})
        points = subset.get("points") or len(self.sums("times")["immune"])
        return np.arange(points, dtype=np.float64) * self.provenance.get("time_step", 1)

    @property
    def can_run_again(self) -> bool:
        return self.again is not None

    @property
    def counts_incidence(self) -> bool:
        """Whether its route counts new cases, so that its curves come with them."""
        return "incidence" in self.totals

    def replay(self, name: str, level: str, replicates: int) -> Replay:
        """Every second run begins here, so that none is silent."""
        if self.again is None:
            raise unstored(name, level)
        count = checks.plural(replicates, "replicate")
        logging.getLogger("gpusw").info(f"running {count} again with record={level!r}, for {name}")
        return self.again

    def rerun(self, level: str, name: str, in_full: bool = False) -> "Recorded":
        """The same replicates at another level of recording, for the figure with this name."""
        return self.replay(name, level, self.replicates)(level, range(self.replicates), in_full)

    def pieces(self, name: str, level: str) -> Iterator["Recorded"]:
        """All rows in order, with curves or with every move. They run again if need be."""
        if self.reaches(level):
            yield self.with_moves() if level == "history" else self
        else:
            yield from (
                piece for _, piece in self.rerun_rows(name, level, np.arange(self.replicates))
            )

    def rerun_rows(
        self, name: str, level: str, rows: NDArray[np.int64], in_full: bool = False
    ) -> Iterator[tuple[NDArray[np.int64], "Recorded"]]:
        """Stretches that cover these rows and fit in memory, each with its own wanted rows."""
        again = self.replay(name, level, len(rows))
        points = len(self.times) if self.reaches("summary") else 100
        is_short = level == "history" and self.is_plain_outbreak
        cells = points + (level == "history") * self.nodes * (1 if is_short else 1 + points // 8)
        for near in np.split(
            rows, np.flatnonzero((np.diff(rows) - 1) * cells > _CELLS_OF_A_CALL) + 1
        ):
            while len(near):
                stop = np.searchsorted(near, near[0] + max(_CELLS_AT_ONCE // cells, 1))
                own, near = near[:stop], near[stop:]
                stretch = range(int(own[0]), int(own[-1]) + 1)
                yield own - own[0], again(level, stretch, in_full or level == "history")

    def points_of(self, times: NDArray[np.float64], moments: NDArray[Any]) -> NDArray[np.int64]:
        """The first point of the curves that shows a move made then. It may be past the last."""
        points = np.searchsorted(times + self.provenance.get("time_rounding", 0), moments)
        return points.clip(int("contacts" not in self.provenance))

    @property
    def node_groups(self) -> NDArray[np.int32] | None:
        return self.group_of

    def histories(self, name: str, by_group: bool = False) -> Iterator[History]:
        """Of all rows, in order. They run again if need be."""
        group = self.node_groups if by_group else np.zeros(self.nodes, np.int32)
        if group is None:
            raise GpuswError(
                f"this file does not hold {name}, nor each node's group; run it again, with "
                f"{option('method')} set to events, and take any subset before saving"
            )
        times = self.times if self.reaches("summary") else np.zeros(1)
        for piece in self.pieces(name, "history"):
            moves = piece.moves or {}
            yield History(
                start=piece.fields["start"],
                moves=moves,
                points=self.points_of(times, moves["time"]),
                compartments=len(piece.compartments),
                group=group,
                groups=len(self.groups) if by_group else 1,
            )

    def _summed_entries(self, by_group: bool) -> NDArray[np.int64]:
        histories = self.histories("the entries into compartments", by_group)
        return functools.reduce(np.add, (each.entries(len(self.times)) for each in histories))

    @functools.cached_property
    def entries_by_group(self) -> NDArray[np.int64]:
        """[points, groups, compartments], over all replicates. With no groups, all are in one."""
        if "entries" in self.totals:
            return self.totals["entries"]
        return self._summed_entries(by_group="groups" in self.provenance)

    @functools.cached_property
    def entries(self) -> NDArray[np.int64]:
        """[points, compartments]"""
        if "entries" in self.totals or self.node_groups is not None:
            return self.entries_by_group.sum(1)
        return self._summed_entries(by_group=False)[:, 0]

    def entries_by_replicate(self, compartment: int) -> NDArray[np.int32]:
        histories = self.histories("the entries into a compartment")
        parts = [each.entries_by_replicate(compartment, len(self.times)) for each in histories]
        return np.concatenate(parts, dtype=np.int32)

    @functools.cached_property
    def group_tallies(self) -> NDArray[np.int32]:
        """[replicates, tallies, groups, compartments]"""
        shape = self.replicates, len(TALLIES), len(self.groups), len(self.compartments)
        if "group_tallies" in self.fields:
            return self.fields["group_tallies"].reshape(shape)
        memory.require(8 * math.prod(shape), "the figures of all groups", "take fewer replicates")
        histories = self.histories("the figures of its groups", by_group=True)
        return np.concatenate([each.group_tallies() for each in histories], dtype=np.int32)

    @functools.cached_property
    def doses(self) -> NDArray[np.int64]:
        """[replicates, campaigns]"""
        if "doses" in self.fields or "campaign" not in self.provenance:
            return self.fields.get("doses", np.zeros((self.replicates, 0))).astype(np.int64)
        # The other methods serve only a campaign whose every dose makes a node immune.
        parts = [
            np.bincount(
                each.moves["replicate"][each.moves["target"] == each.compartments - 1],
                minlength=len(each.start),
            )
            for each in self.histories("its doses")
        ]
        return np.concatenate(parts)[:, None]

    def with_figures_of(self, source: "Recorded") -> "Recorded":
        """For a file. Those that its route did not count are added, unless that would take long."""
        given, fields, totals = self.provenance, {}, {}
        if not source.reaches("history"):
            is_plain = source.is_plain_outbreak or not source.reaches("summary")
            cells = self.replicates * self.nodes * (1 if is_plain else 1 + len(source.times) // 8)
            if not source.can_run_again or cells > _CELLS_FOR_A_FILE:
                return self
        elif not (source.moves or source.can_run_again):
            return self
        if "campaign" in given:
            fields["doses"] = source.doses.astype(np.int32)
        has_groups = source.node_groups is not None
        if source.reaches("summary") and has_groups:
            fields["group_tallies"] = source.group_tallies.reshape(self.replicates, -1)
        is_custom = "moves" in given["model"] and "groups" not in given
        if source.reaches("summary") and (has_groups or (is_custom and not self.moves)):
            totals["entries"] = source.entries_by_group
        return dataclasses.replace(self, fields=self.fields | fields, totals=self.totals | totals)

    @property
    def parameters(self) -> Arrays:
        names = self.provenance.get("parameters", ())
        return {name: self.fields[PARAMETER + name] for name in names}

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
        named = self.provenance | self.provenance.get("subset", {})
        if not (names := named.get("compartments") or self.curve_sums):
            raise self.lacks("compartments", "summary")
        return tuple(names)

    @property
    def is_plain_outbreak(self) -> bool:
        return bool(self.meaning and self.meaning.is_plain_outbreak)

    @functools.cached_property
    def _fuller(self) -> "Recorded":
        if self.reaches("history"):
            return self.rerun("history", "every move", in_full=True)
        return self.rerun("summary", "the figures by compartment", in_full=True)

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
        if self.curve_sums is None or not self.has_run_out:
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
        self.require(tally, "summary")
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

    def group_place(self, name: str) -> int:
        groups = [str(group) for group in self.groups]
        return groups.index(checks.choice("group", name, groups))

    def group_tally(self, tally: str, name: str, group: int) -> NDArray[np.int64]:
        self.require(tally, "summary")
        place = self.compartments.index(checks.choice("compartment", name, self.compartments))
        return self.group_tallies[:, TALLIES.index(tally), group, place].astype(np.int64)

    def with_moves(self) -> "Recorded":
        self.history("infector")
        if self.moves is None and self.again is None:
            raise GpuswError("this file holds infections only, and not every move; run it again")
        return self._fuller if self.moves is None else self

    def whole(self) -> "Recorded":
        """With all that its file holds."""
        if self.provenance["record"] == "history" and self.again and self.moves is None:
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
        """One of the statistics; or text such as "ever:Q", "group:1A" or "final:D:old"."""
        if name == DOSES and "fields" not in self.provenance:
            return self.doses.sum(1)
        if name in DERIVED and "fields" not in self.provenance:
            return self.peak_time if name == "peak_time" else self.fields["final_size"] / self.nodes
        kind, colon, part = str(name).partition(":")
        if colon and "fields" not in self.provenance:
            if kind_of_field(kind, part) == "group":
                return self.fields["group_size"][:, self.group_place(part)].astype(np.int64)
            part, colon, group = part.partition(":")
            if colon:
                return self.group_tally(kind, part, self.group_place(group))
            return self.tally(kind, part)
        known = self.statistics + (*DERIVED, DOSES) * ("fields" not in self.provenance)
        if checks.choice("field", name, known) not in self.fields:
            raise self.lacks(name, "summary")
        return self.fields[name]

    @property
    def peak_time(self) -> NDArray[Any]:
        self.require("peak_time", "summary")
        if "peak_time" in self.fields:
            return self.fields["peak_time"]
        if self.rough_peak_time is None:
            raise GpuswError("this file is from before peak times were kept; run it again")
        checks.warn(
            "this file is from before peak times were kept, so peak_time is the highest point of "
            "each curve; for the exact time, run it again"
        )
        return self.rough_peak_time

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
        if self.provenance.get("replicates_per_network") is None:
            return mean_of(values[among])
        return mean_of(values[among], self.units[among])

    @property
    def units(self) -> NDArray[np.int64]:
        """By row: the independent observation, counted from 0, of which it is a part."""
        units = self.numbers // (self.provenance.get("replicates_per_network") or 1)
        return units - units.min()

    def difference(self, other: "Recorded", name: str) -> Estimate:
        both_whole = self.chosen is other.chosen is None
        spans = ("first_replicate", "replicates") if both_whole else ()
        for key in ("seed", "replicates_per_network", *spans):
            if self.provenance.get(key) != other.provenance.get(key):
                raise GpuswError(f"the ensembles differ in {key}; run both with the same")
        if not (both_whole or np.array_equal(self.numbers, other.numbers)):
            raise GpuswError("the subsets have different replicates; take both with one mask")
        methods = [each.provenance.get("method") for each in (self, other)]
        if None not in methods and methods[0] != methods[1]:
            checks.warn(
                f"the ensembles ran by {methods[0]} and by {methods[1]}, so they share few random "
                "numbers and the difference is noisier than it need be; give both one "
                f"{option('method')}"
            )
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
