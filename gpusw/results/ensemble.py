"""The result of `sir.simulate`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from gpusw._support import checks, files
from gpusw.errors import GpuswError
from gpusw.network.labels import Label
from gpusw.results.estimate import Estimate
from gpusw.results.file import read_results, write_results
from gpusw.results.parts import ByCompartment, Group, Groups, Moves
from gpusw.results.replicates import Replicates, copied, recorded, result
from gpusw.results.states import Origin, States, states_of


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
    def finished(self) -> torch.Tensor:
        """bool [replicates]: False where `max_steps` or `max_time` cut the run off."""
        return copied(self._recorded.fields["finished"])

    @property
    def start_time(self) -> torch.Tensor:
        """float64 [replicates]: on contacts, when each run began. Its times count from then."""
        return copied(self._recorded.fields.get("start_time", np.zeros(self.replicates)))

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
        """With ``groups=``: each group's `final_size`, `mean_curves`, `mean()` and `nodes`."""
        held = self._recorded
        return Groups({name: Group(held, place) for place, name in enumerate(held.groups)})

    @property
    def mean_curves(self) -> dict[str, torch.Tensor]:
        """float64 [steps + 1] for each compartment. A run that has ended keeps its last state."""
        if self._recorded.curve_sums is None:
            raise self._recorded.lacks("mean_curves", "summary")
        return {
            c: torch.from_numpy(sums / self.replicates)
            for c, sums in self._recorded.curve_sums.items()
        }

    @property
    def curves(self) -> dict[str, torch.Tensor]:
        """int32 [replicates, steps + 1] for each compartment."""
        if self._recorded.curves is None:
            raise self._recorded.lacks("curves", "curves")
        return {name: copied(counts) for name, counts in self._recorded.curves.items()}

    @property
    def times(self) -> torch.Tensor:
        """float64 [steps + 1]: the step or time of each point of the curves."""
        points = np.arange(len(self.mean_curves["immune"]), dtype=np.float64)
        if grid := self._recorded.provenance.get("times"):
            return torch.from_numpy(np.array(grid, np.float64))
        return torch.from_numpy(points * self._recorded.provenance.get("time_step", 1))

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
        made = moves["time"] <= time
        # Of a node's moves, NumPy assigns the last.
        states[moves["replicate"][made], moves["node"][made]] = moves["target"][made]
        seeds = tuple(held.provenance.get("initial", {}).get("seeds", ()))
        return states_of(torch.from_numpy(states), Origin(held.compartments, held.labels, seeds))

    @property
    def risk(self) -> torch.Tensor:
        """float64 [nodes]: the share of replicates in which each node was a case."""
        held = self._recorded
        if "risk" in held.totals:
            return torch.from_numpy(held.totals["risk"] / self.replicates)
        if "infection_time" not in held.fields:
            raise GpuswError("risk was not recorded; run with risk=True, or record='history'")
        return torch.from_numpy((held.fields["infection_time"] >= 0).mean(0))

    @property
    def labels(self) -> tuple[Label, ...]:
        """The network's, in the order of `risk` and of histories."""
        if self._recorded.labels is None:
            raise GpuswError("this file does not hold the labels; take them from its network")
        return self._recorded.labels.items

    @checks.keywords
    def difference(self, other: "Ensemble", field: str = "final_size") -> Estimate:
        """The mean of this ensemble's `field` minus the other's, paired replicate by replicate.

        With one seed the two share their random numbers, which makes the error small.
        """
        return self._recorded.difference(recorded(other), field)

    @checks.keywords
    def mean(self, field: str = "final_size") -> Estimate:
        """The mean of "final_size", "duration" or "peak", with its standard error.

        Wherever a field is named, "final:R", "ever:Q", "peaks:Q" and "group:1A" serve too.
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
        """The chance that an outbreak reaches at least this share of all nodes."""
        return self._recorded.mean(
            self._recorded.fields["final_size"] >= self._recorded.nodes_in(share)
        )

    def save(self, path: files.PathLike) -> None:
        """Write one Parquet file, atomically, with a row for each replicate."""
        write_results(path, self._recorded.whole())


def load_results(path: files.PathLike) -> Ensemble:
    """Open a file written by `Ensemble.save` or ``gpusw simulate --out``."""
    return result(Ensemble, read_results(path))
