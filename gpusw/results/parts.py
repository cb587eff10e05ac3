"""What an ensemble hands out by compartment, by group and by move."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import torch

from gpusw._support import checks
from gpusw._support.estimates import Estimate
from gpusw.errors import GpuswError
from gpusw.results.recorded import Recorded
from gpusw.results.replicates import copied


class _Unknown(GpuswError, KeyError):
    """Also a KeyError, which is what a mapping raises."""

    __str__ = GpuswError.__str__


class ByCompartment(Mapping[str, torch.Tensor]):
    def __init__(self, held: Recorded, tally: str) -> None:
        held.require(tally, "summary")
        self._held = held
        self._tally = tally

    def __getitem__(self, name: str) -> torch.Tensor:
        if name not in self:
            raise _Unknown(str(checks.unknown("compartment", name, self)))
        return torch.from_numpy(self._held.tally(self._tally, name))

    def __contains__(self, name: object) -> bool:
        return name in self._held.compartments

    def __iter__(self) -> Iterator[str]:
        return iter(self._held.compartments)

    def __len__(self) -> int:
        return len(self._held.compartments)

    def __repr__(self) -> str:
        return repr(dict(self))


class Group:
    """The part of an ensemble that concerns one group of nodes."""

    def __init__(self, held: Recorded, place: int) -> None:
        self._held = held
        self._place = place

    @property
    def nodes(self) -> int:
        return self._held.provenance["groups"]["nodes"][self._place]

    @property
    def final_size(self) -> torch.Tensor:
        """int64 [replicates]: its nodes that were ever cases."""
        return copied(self._held.fields["group_size"][:, self._place]).long()

    @property
    def mean_curves(self) -> dict[str, torch.Tensor]:
        """As `Ensemble.mean_curves`."""
        self._held.require("mean_curves", "summary")
        if (total := self._held.total("group_curves")) is None:
            raise GpuswError("this file does not hold the curves of its groups; run it again")
        sums = total[:, self._place]
        means = torch.from_numpy(sums.T / self._held.provenance["replicates"]).contiguous()
        return dict(zip(self._held.compartments, means, strict=True))

    @checks.keywords
    def mean(self, field: str = "final_size") -> Estimate:
        """The mean of its final size, which is the one figure that a group keeps by replicate."""
        if field != "final_size":
            raise GpuswError(
                f"a group keeps only final_size for each replicate, not {checks.show(field)}; its "
                "mean_curves have each compartment's mean count, whose last value is the final one"
            )
        return self._held.mean(self.final_size.numpy())

    def __repr__(self) -> str:
        return f"Group of {checks.plural(self.nodes, 'node')}: final_size {self.mean()}"


class Groups(dict[Any, Group]):
    def __missing__(self, name: Any) -> Group:
        raise _Unknown(f"there is no group {checks.show(name)}; choose from {checks.show([*self])}")


class Moves(NamedTuple):
    """Every move of an ensemble, in the order of replicates and then of time."""

    replicate: torch.Tensor  # A row of the ensemble.
    time: torch.Tensor
    node: torch.Tensor  # A place in the labels.
    origin: torch.Tensor  # Places in the compartments.
    target: torch.Tensor
    by: torch.Tensor  # The neighbour behind a contact transition; otherwise -1.
