"""The result of `sir.simulate`."""

import importlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from gpusw._support import checks, files, pages
from gpusw._support.estimates import Estimate, note_of
from gpusw._support.parameter_docs import documented
from gpusw.errors import GpuswError
from gpusw.network.labels import Label
from gpusw.results import chains, frames, new_cases
from gpusw.results.file import read_results, write_results
from gpusw.results.parts import ByCompartment, Curves, Group, Groups, Moves
from gpusw.results.recorded import LEVELS
from gpusw.results.replicates import Replicates, copied, recorded, result
from gpusw.results.states import Origin, States, states_of
from gpusw.results.subsets import rows_named, subset_of


class Ensemble(Replicates):
    """The result of `gpusw.sir.simulate`. Its tensors are on the CPU, whatever ran it.

    Each use of one makes a new copy, which is yours to change; in a loop, keep it in a variable.

    >>> from gpusw import graphs, sir
    >>> runs = sir.simulate(graphs.ring_lattice(10, 2), sir.SIR(1.0), replicates=4, seed=1)
    >>> runs.mean("final_size")
    Estimate(mean=10.0, stderr=0.0)
    >>> runs.mean_curves["infectious"].tolist()
    [1.0, 2.0, 2.0, 2.0, 2.0, 1.0, 0.0]
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("an Ensemble comes from sir.simulate or gpusw.load_results")

    @property
    def final_size(self) -> torch.Tensor:
        """int64 [replicates]: nodes ever infected, sources included."""
        return copied(self._recorded.field("final_size"))

    @property
    def duration(self) -> torch.Tensor:
        """[replicates]: when the run ended, or was cut off. int64 steps, or float64 time."""
        return copied(self._recorded.field("duration"))

    @property
    def peak(self) -> torch.Tensor:
        """int64 [replicates]: the most nodes infectious at once."""
        return copied(self._recorded.field("peak"))

    @property
    def attack_rate(self) -> torch.Tensor:
        """float64 [replicates]: `final_size` as a share of all nodes, immune ones included."""
        return copied(self._recorded.field("attack_rate"))

    @property
    def peak_time(self) -> torch.Tensor:
        """[replicates]: when `peak` was first reached. int64 steps, or float64 time."""
        return copied(self._recorded.field("peak_time"))

    @property
    def finished(self) -> torch.Tensor:
        """bool [replicates]: False where `max_steps` or `max_time` cut the run off."""
        return copied(self._recorded.fields["finished"])

    @property
    def start_time(self) -> torch.Tensor:
        """float64 [replicates]: on contacts, when each run began. Its times count from then."""
        return copied(self._recorded.fields.get("start_time", np.zeros(self.replicates)))

    @property
    def parameters(self) -> dict[str, torch.Tensor]:
        """float64 [replicates] for each of the call's `parameters`, and the model's named ones."""
        return {name: copied(values) for name, values in self._recorded.parameters.items()}

    @property
    def compartments(self) -> tuple[str, ...]:
        """The model's, and last "immune"."""
        return self._recorded.compartments

    @property
    def final(self) -> Mapping[str, torch.Tensor]:
        """int64 [replicates] for each compartment: its nodes once nothing moves, or at a limit."""
        return ByCompartment(self._recorded, "final")

    @property
    def ever(self) -> Mapping[str, torch.Tensor]:
        """The same for the nodes that were ever in it, each counted once."""
        return ByCompartment(self._recorded, "ever")

    @property
    def peaks(self) -> Mapping[str, torch.Tensor]:
        """The same for the most nodes in it at once."""
        return ByCompartment(self._recorded, "peaks")

    @property
    def by_group(self) -> dict[Any, Group]:
        """With ``groups=``: for each group, its `nodes`, `final_size`, `final`, `ever`, `peaks`,
        `mean_curves` and `mean()`."""
        held = self._recorded
        return Groups({name: Group(held, place) for place, name in enumerate(held.groups)})

    @property
    def mean_curves(self) -> dict[str, torch.Tensor]:
        """float64 [steps + 1] for each compartment. A run that has ended keeps its last state.

        A key such as "new:H" gives the entries into H since the point before. Those who start in H
        count at the first.
        """
        held, count = self._recorded, self.replicates
        means = {k: torch.from_numpy(sums / count) for k, sums in held.sums("mean_curves").items()}
        return Curves(means, lambda place: held.entries[:, place] / count)

    @property
    def doses(self) -> torch.Tensor:
        """int64 [replicates]: those given, by all campaigns together."""
        return copied(self._recorded.field("doses"))

    @property
    def doses_by_campaign(self) -> torch.Tensor:
        """int64 [replicates, campaigns]"""
        return copied(self._recorded.doses)

    @property
    def mean_incidence(self) -> torch.Tensor:
        """float64 [steps + 1]: new cases since the point before. Sources count at the first."""
        return torch.from_numpy(new_cases.total_incidence(self._recorded) / self.replicates)

    @property
    def incidence(self) -> torch.Tensor:
        """int32 [replicates, steps + 1]: the same for each run. A reinfection counts again."""
        return torch.from_numpy(new_cases.incidence(self._recorded))

    @property
    def curves(self) -> dict[str, torch.Tensor]:
        """int32 [replicates, steps + 1] for each compartment, and for keys such as "new:H"."""
        if self._recorded.curves is None:
            raise self._recorded.lacks("curves", "curves")
        counts = {name: copied(each) for name, each in self._recorded.curves.items()}
        return Curves(counts, self._recorded.entries_by_replicate)

    @property
    def times(self) -> torch.Tensor:
        """float64 [steps + 1]: the step or time of each point of the curves."""
        return torch.from_numpy(self._recorded.times)

    @property
    def infection_time(self) -> torch.Tensor:
        """[replicates, nodes]: int32 steps or float32 times; 0 for sources, -1 for the spared.

        On timed contacts they are float64. It is when a node first became a case.
        `moves` has its reinfections too.
        """
        return copied(self._recorded.history("infection_time"))

    @property
    def infector(self) -> torch.Tensor:
        """int32 [replicates, nodes]: a position in ``net.labels``; -1 if nobody."""
        return copied(self._recorded.history("infector"))

    @property
    def moves(self) -> Moves:
        """With a history: every move, as tensors `replicate`, `time`, `node`, `origin`, `target`
        and `by`."""
        moves = self._recorded.with_moves().moves or {}
        return Moves(**{name: copied(moves[name]) for name in Moves._fields})

    @checks.keywords
    def states_at(self, time: float) -> States:
        """int8 [replicates, nodes]: places in `compartments`, after the moves up to this time.

        It needs a history. The result can start a new run, as ``initial=``.

        >>> from gpusw import graphs, sir
        >>> net = graphs.ring_lattice(6, 2)
        >>> runs = sir.simulate(net, sir.SIR(1.0), sources=[0], replicates=1, record="history")
        >>> runs.states_at(1).tolist(), int((runs.states_at(1) == "infectious").sum())
        ([[2, 1, 0, 0, 0, 1]], 2)
        """
        held = self._recorded.with_moves()
        option, limit = held.limit
        time = checks.real("time", time, 0, np.inf)
        if limit is not None and time > limit + checks.slack(limit) and held.unfinished:
            raise GpuswError(f"runs were cut off at {option}={limit}, before {time:g}; raise it")
        states, moves = held.fields["start"].copy(), held.moves or {}
        made = held.points_of(np.array([0, time]), moves["time"]) <= (time > 0)
        # Of a node's moves, NumPy assigns the last.
        states[moves["replicate"][made], moves["node"][made]] = moves["target"][made]
        origin = Origin(
            compartments=held.compartments,
            labels=held.labels,
            provenance=held.provenance,
            time=time,
            numbers=held.numbers,
            start_times=held.fields.get("start_time"),
        )
        return states_of(torch.from_numpy(states), origin)

    @property
    def risk(self) -> torch.Tensor:
        """float64 [nodes]: the share of replicates in which each node was a case."""
        return torch.from_numpy(frames.risks(self._recorded))

    @property
    def labels(self) -> tuple[Label, ...]:
        """The network's, in the order of `risk` and of histories."""
        return frames.labels_of(self._recorded)

    @property
    def offspring(self) -> torch.Tensor:
        """int64 [replicates, nodes]: the infections that each node caused. It needs a history.

        A spared node has 0, so for the cases alone take ``offspring[infection_time >= 0]``.
        """
        return torch.from_numpy(chains.offspring(self._recorded))

    def generation_times(self) -> torch.Tensor:
        """float64 [infections]: from an infector's own infection to each one that it caused."""
        return torch.from_numpy(chains.generation_times(self._recorded))

    def reproduction_number(self) -> chains.Reproduction:
        """The mean offspring by time of infection, as `times`, `mean`, `stderr` and `cases`."""
        return chains.reproduction_number(self._recorded)

    def __getitem__(self, which: Any) -> "Ensemble":
        """The replicates of a mask, a slice or some positions, in their own order.

        >>> from gpusw import graphs, sir
        >>> runs = sir.simulate(graphs.ring_lattice(10, 2), sir.SIR(0.5), seed=1)
        >>> runs[runs.final_size == 1].mean("duration")
        Estimate(mean=1.0, stderr=0.0)
        """
        return result(Ensemble, subset_of(self._recorded, rows_named(self._recorded, which)))

    @checks.keywords
    def rerun(self, record: str | None = None) -> "Ensemble":
        """Run the same replicates again, to keep more of them or less.

        Parameters
        ----------
        record
            As in `sir.simulate`; by default this ensemble's own. A subset keeps curves and
            histories for its own replicates only, so pick from a summary and then ask for those.

        Examples
        --------
        >>> from gpusw import graphs, sir
        >>> runs = sir.simulate(graphs.ring_lattice(10, 2), sir.SIR(0.5), seed=1)
        >>> whole = runs[runs.final_size == 10].rerun(record="history")
        >>> bool((whole.infection_time >= 0).all())
        True
        """
        level = checks.choice("record", self.record if record is None else record, LEVELS)
        if not self._recorded.can_run_again:
            raise GpuswError(
                "a file holds neither the network nor the model, so it cannot run again; call "
                f"sir.simulate with those, seed={self.seed} and the options in its provenance"
            )
        return result(Ensemble, self._recorded.rerun(level, "rerun"))

    __iter__ = None  # Python would otherwise take each replicate in turn as a subset.

    @checks.keywords
    def major(self, share: float = 0.1) -> "Ensemble":
        """The replicates whose outbreak reached at least this share of all nodes."""
        sizes, least = self._recorded.fields["final_size"], self._recorded.nodes_in(share)
        if sizes.max() < least:
            raise GpuswError(
                f"no outbreak reached {checks.plural(least, 'node')}, and the largest had "
                f"{sizes.max():,}, so the chance is {self._recorded.mean(sizes >= least)}; lower "
                "the share, or run more replicates"
            )
        return self[sizes >= least]

    @checks.keywords
    def difference(self, other: "Ensemble", field: str = "final_size") -> Estimate:
        """The mean of this ensemble's `field` minus the other's, paired replicate by replicate.

        With one seed the two share their random numbers, which makes the error small.
        """
        return self._recorded.difference(recorded(other), field)

    @checks.keywords
    def mean(self, field: str = "final_size") -> Estimate:
        """The mean of "final_size", "duration" or "peak", with its standard error.

        Wherever a field is named, "attack_rate", "peak_time", "doses", "final:R", "ever:Q",
        "peaks:Q" and "group:1A" serve too; and "final:R:1A" for a compartment of one group.
        """
        return self._recorded.mean(self._recorded.field(field))

    @checks.keywords
    def quantiles(
        self, field: str = "final_size", q: Sequence[float] = (0.05, 0.5, 0.95)
    ) -> torch.Tensor:
        """[len(q)]: for each share, the least value that so many of the runs do not exceed."""
        return torch.from_numpy(self._recorded.quantiles(field, q))

    @checks.keywords
    def major_outbreak(self, share: float = 0.1) -> Estimate:
        """The chance that an outbreak reaches at least this share of all nodes.

        If no run did, or every run, the printed estimate also gives a bound.
        """
        return self._recorded.mean(
            self._recorded.fields["final_size"] >= self._recorded.nodes_in(share)
        )

    @checks.keywords
    def summary(self, share: float | None = None) -> Any:
        """A DataFrame of each figure's mean, error and quantiles, and the major outbreaks apart.

        Those reach `share` of the nodes: by default 0.1, or a share between two humps of sizes.
        """
        return frames.summary(self._recorded, share)

    @checks.keywords
    def to_pandas(self, kind: str = "replicates") -> Any:
        """A DataFrame of "replicates" by number, of "nodes" by label, or of "curves".

        That of curves has a row for each time, with the means; or if each replicate's curve was
        recorded, for each replicate and time.
        """
        return frames.frame(self._recorded, kind)

    @checks.keywords
    def to_csv(self, path: files.PathLike, kind: str = "replicates") -> None:
        """Write such a table, atomically. Labels stay text when a spreadsheet opens it."""
        frames.write_csv(self._recorded, kind, path)

    @documented
    def plot(self, **options: Any) -> Any:
        """A figure of the cases, the other compartments and the sizes, as `plot.overview`."""
        return importlib.import_module("gpusw.plot").overview(self, **options)

    def _repr_html_(self) -> str:
        rows = frames.summary_rows(self._recorded).items()
        shown = [(name, mean, float(f"{error:.2g}"), *rest) for name, (mean, error, *rest) in rows]
        notes = self._notes()
        if bound := note_of(self.major_outbreak()):
            notes.append(f"the chance of a major outbreak is {bound}")
        return pages.table(self._title(), [("", *frames.SUMMARY_COLUMNS), *shown], notes)

    @documented
    def save(self, path: files.PathLike) -> None:
        """Write one Parquet file, atomically, with a row for each replicate."""
        if str(path).lower().endswith(".csv"):
            checks.warn("save writes Parquet, whatever the name; for text, use to_csv")
        write_results(path, self._recorded.whole().with_figures_of(self._recorded))


@documented
def load_results(path: files.PathLike) -> Ensemble:
    """Open a file written by `Ensemble.save` or ``gpusw simulate --out``."""
    return result(Ensemble, read_results(path))
