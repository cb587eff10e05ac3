"""What the results of epidemics and of the other dynamics have in common."""

import copy
import dataclasses
import json
from typing import Any, TypeVar

import torch
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw.results.recorded import Recorded

R = TypeVar("R", bound="Replicates")


class Replicates:
    _recorded: Recorded

    @property
    def provenance(self) -> dict[str, Any]:
        """Plain data on how to run this again: seed, parameters, network hash and versions."""
        return copy.deepcopy(self._recorded.provenance)

    @property
    def seed(self) -> int:
        return self._recorded.provenance["seed"]

    @property
    def replicates(self) -> int:
        return self._recorded.provenance["replicates"]

    @property
    def record(self) -> str:
        return self._recorded.provenance["record"]

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each replicate, indexed by its number. Needs pandas."""
        pandas = checks.optional("pandas", "pandas")
        first = self._recorded.provenance["first_replicate"]
        index = pandas.RangeIndex(first, first + self.replicates, name="replicate")
        return pandas.DataFrame(
            {k: v for k, v in self._recorded.fields.items() if v.ndim == 1}, index
        )

    def __len__(self) -> int:
        return self.replicates

    def __repr__(self) -> str:
        held = self._recorded
        model = dict(self._recorded.provenance["model"])
        name = model.pop("name")
        moves = [f"{move}: {pace}" for move, pace in model.pop("moves", ())]
        parameters = ", ".join(moves + [f"{key}={value}" for key, value in model.items()])
        lines = [
            f"{type(self).__name__} of {checks.plural(self.replicates, 'replicate')}: "
            f"{name}({parameters}) on "
            f"{checks.plural(held.nodes, 'node')}, seed {self.seed}"
        ]
        for name in filter(held.fields.__contains__, held.statistics):
            lines.append(f"  {name:<11} {held.mean(held.fields[name])}")
        if held.unfinished:
            option, limit = held.limit
            lines.append(f"  {held.unfinished:,} cut off by {option}={limit}")
        return "\n".join(lines)


def recorded(runs: Replicates) -> Recorded:
    return runs._recorded


def result(kind: type[R], held: Recorded) -> R:
    runs = object.__new__(kind)
    # The provenance is just as a file will give it back.
    runs._recorded = dataclasses.replace(held, provenance=json.loads(json.dumps(held.provenance)))
    return runs


def copied(array: NDArray[Any]) -> torch.Tensor:
    """For the user, who may change it."""
    return torch.from_numpy(array.copy())
