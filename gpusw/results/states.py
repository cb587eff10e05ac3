"""Every node's compartment at one moment, in a form that can start a new run."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw.network.labels import Label, Labels


class Origin(NamedTuple):
    """What the numbers of `States` mean, and where and when they were read."""

    compartments: tuple[str, ...]
    labels: Labels | None  # None for a file that did not store them.
    provenance: dict[str, Any]  # Of their run.
    time: float  # Since its start.
    numbers: NDArray[np.int64]  # Each row's replicate.
    start_times: NDArray[np.float64] | None  # On contacts: when each row's run began.

    @property
    def seeds(self) -> tuple[int, ...]:
        """Of the runs so far that started from states."""
        return tuple(self.provenance.get("initial", {}).get("seeds", ()))

    def of_rows(self, index: Any) -> "Origin":
        rows = torch.arange(len(self.numbers))[index].reshape(-1).numpy()
        start_times = None if self.start_times is None else self.start_times[rows]
        return self._replace(numbers=self.numbers[rows], start_times=start_times)


class States(torch.Tensor):
    """int8 [replicates, nodes]: places in `compartments`. `Ensemble.states_at` makes them.

    ``states == "I"`` compares by name. They, their clones and their rows remember their labels,
    network and time, so they serve as ``initial=`` on an edited network too. All other
    operations give plain tensors.
    """

    __torch_function__ = torch._C._disabled_torch_function_impl  # type: ignore[assignment]
    origin: Origin

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.origin.compartments

    @property
    def labels(self) -> tuple[Label, ...] | None:
        return None if self.origin.labels is None else self.origin.labels.items

    def _numbered(self, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return self.compartments.index(checks.choice("compartment", value, self.compartments))

    def __eq__(self, other: Any) -> Any:
        return super().__eq__(self._numbered(other))

    def __ne__(self, other: Any) -> Any:
        return super().__ne__(self._numbered(other))

    __hash__ = torch.Tensor.__hash__

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        of_rows = self.ndim == 2 and not isinstance(index, tuple) and getattr(index, "ndim", 1) < 2
        return (
            states_of(part, self.origin.of_rows(index)) if of_rows and index is not None else part
        )

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(index, self._numbered(value))

    def clone(self, **options: Any) -> "States":
        return states_of(super().clone(**options), self.origin)

    def __deepcopy__(self, memo: Any) -> "States":
        return self.clone()


def states_of(values: torch.Tensor, origin: Origin) -> States:
    states = values.as_subclass(States)
    states.origin = origin
    return states
