"""What the results of epidemics and of the other dynamics have in common."""

import copy
import dataclasses
import json
from typing import Any, TypeVar

import torch
from numpy.typing import NDArray

from gpusw._support import checks, pages
from gpusw._support.estimates import Estimate
from gpusw.errors import PYTHON
from gpusw.results import frames
from gpusw.results.humps import humps_of
from gpusw.results.recorded import Recorded

R = TypeVar("R", bound="Replicates")


def _spelt(described: Any) -> Any:
    """Much as it was written. A named parameter stands as its name."""
    if not isinstance(described, dict):
        return described
    if "product" in described:
        return " * ".join(str(_spelt(each)) for each in described["product"])
    if "branch" in described:
        return f"branch({', '.join(str(_spelt(each)) for each in described['branch'])})"
    if "by_layer" in described:
        layers = (f"{name}: {_spelt(each)}" for name, each in described["by_layer"].items())
        return f"by_layer({', '.join(layers)})"
    if "mean" in described:
        name, *numbers = described.values()
        return f"{name}({', '.join(map(str, numbers))})"
    for kind in described.keys() & {"per_node", "per_edge"}:
        return f"{kind}(...)"
    for kind in described.keys() & {"schedule", "profile"}:
        times = f", times={checks.show(described['times'])}" if "times" in described else ""
        return f"{kind}({checks.show(described[kind])}{times})"
    return described.get("parameter", described)


def value_ranges(held: Recorded) -> list[str]:
    """Of its parameters."""
    ends = {name: (values.min(), values.max()) for name, values in held.parameters.items()}
    return [
        f"{name} = {low:g}" if low == high else f"{name} from {low:g} to {high:g}"
        for name, (low, high) in ends.items()
    ]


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
        """A DataFrame with a row for each replicate, indexed by its number."""
        return frames.replicates(self._recorded)

    def __len__(self) -> int:
        return self.replicates

    def _title(self) -> str:
        held = self._recorded
        model = dict(held.provenance["model"])
        name, drawn = model.pop("name"), held.provenance.get("drawn", ())
        named = held.provenance.get("parameters", {})
        by_row = [k for k, value in named.items() if isinstance(value, dict)]

        def shown(key: str, value: Any) -> Any:
            return "drawn" if key in drawn else "by replicate" if key in by_row else _spelt(value)

        moves = [f"{k}: {shown(k, v)}" for k, v in model.pop("moves", ())]
        fields = [f"{k}={shown(k, v)}" for k, v in model.items()]
        count = checks.plural(self.replicates, "replicate")
        if subset := held.provenance.get("subset"):
            count = f"{self.replicates:,} out of {checks.plural(subset['of'], 'replicate')}"
        return (
            f"{type(self).__name__} of {count}: {name}({', '.join(moves + fields)}) on "
            f"{checks.plural(held.nodes, 'node')}, seed {self.seed}"
        )

    def _means(self) -> dict[str, Estimate]:
        held = self._recorded
        return {k: held.mean(held.fields[k]) for k in held.statistics if k in held.fields}

    def _notes(self) -> list[str]:
        held = self._recorded
        notes = [str(humps)] if (humps := humps_of(held)) else []
        if ranges := value_ranges(held):
            notes.append(f"with {', '.join(ranges)}")
        if "doses" in held.fields:
            notes.append(f"doses given: {held.mean(held.field('doses'))}")
        if held.unfinished:
            option, limit = held.limit
            notes.append(f"{held.unfinished:,} cut off by {option}={limit}")
        return notes + list(map(PYTHON.spell, held.notes))

    def __repr__(self) -> str:
        means = [f"{name:<11} {mean}" for name, mean in self._means().items()]
        return "\n  ".join([self._title(), *means, *self._notes()])

    def _repr_html_(self) -> str:
        rows = [(name, str(mean)) for name, mean in self._means().items()]
        return pages.table(self._title(), [("", "mean +- std. error"), *rows], self._notes())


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
