"""The result of `sir.simulate`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from gpusw._support import checks, files
from gpusw.results.estimate import Estimate
from gpusw.results.file import read_results, write_results
from gpusw.results.replicates import Replicates, copied, recorded, result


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
        points = np.arange(len(self.mean_curves["susceptible"]), dtype=np.float64)
        if grid := self._recorded.provenance.get("times"):
            return torch.from_numpy(np.array(grid, np.float64))
        return torch.from_numpy(points * self._recorded.provenance.get("time_step", 1))

    @property
    def infection_time(self) -> torch.Tensor:
        """[replicates, nodes]: int32 steps or float32 times; 0 for sources, -1 for the spared."""
        return copied(self._recorded.history("infection_time"))

    @property
    def infector(self) -> torch.Tensor:
        """int32 [replicates, nodes]: a position in ``net.labels``; -1 if nobody."""
        return copied(self._recorded.history("infector"))

    @property
    def risk(self) -> torch.Tensor:
        """float64 [nodes]: the share of replicates in which each node was infected."""
        return torch.from_numpy((self._recorded.history("infection_time") >= 0).mean(0))

    @checks.keywords
    def difference(self, other: "Ensemble", field: str = "final_size") -> Estimate:
        """The mean of this ensemble's `field` minus the other's, paired replicate by replicate.

        With one seed the two share their random numbers, which makes the error small.
        """
        return self._recorded.difference(recorded(other), field)

    @checks.keywords
    def mean(self, field: str = "final_size") -> Estimate:
        """The mean of "final_size", "duration" or "peak", with its standard error."""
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
        write_results(path, self._recorded)


def load_results(path: files.PathLike) -> Ensemble:
    """Open a file written by `Ensemble.save` or ``gpusw simulate --out``."""
    return result(Ensemble, read_results(path))
