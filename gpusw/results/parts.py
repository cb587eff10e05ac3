"""What an ensemble hands out by compartment, by group and by move."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import torch

from gpusw._support import checks
from gpusw._support.estimates import Estimate
from gpusw.errors import GpuswError
from gpusw.results.recorded import NEW, TALLIES, Recorded, kind_of_field
from gpusw.results.replicates import copied


class _Unknown(GpuswError, KeyError):
    """Also a KeyError, which is what a mapping raises."""

    __str__ = GpuswError.__str__


class Curves(dict[str, torch.Tensor]):
    """By compartment. "new:H" gives the entries into H since the point before."""

    def __init__(self, counts: Mapping[str, torch.Tensor], entries: Callable[[int], Any]) -> None:
        super().__init__(counts)
        self._names, self._entries = list(counts), entries

    def __missing__(self, name: str) -> torch.Tensor:
        compartment = str(name).removeprefix(NEW)
        if compartment == name or compartment not in self._names:
            raise _Unknown(str(checks.unknown("compartment", compartment, self._names)))
        return torch.from_numpy(self._entries(self._names.index(compartment)))

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # A copy for another process does not take the runs along.


class ByCompartment(Mapping[str, torch.Tensor]):
    def __init__(self, held: Recorded, tally: str, group: int | None = None) -> None:
        held.require(tally, "summary")
        self._held = held
        self._tally = tally
        self._group = group

    def __getitem__(self, name: str) -> torch.Tensor:
        if name not in self:
            raise _Unknown(str(checks.unknown("compartment", name, self)))
        if self._group is not None:
            return torch.from_numpy(self._held.group_tally(self._tally, name, self._group))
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
    def final(self) -> Mapping[str, torch.Tensor]:
        """As `Ensemble.final`."""
        return ByCompartment(self._held, "final", self._place)

    @property
    def ever(self) -> Mapping[str, torch.Tensor]:
        """As `Ensemble.ever`."""
        return ByCompartment(self._held, "ever", self._place)

    @property
    def peaks(self) -> Mapping[str, torch.Tensor]:
        """As `Ensemble.peaks`."""
        return ByCompartment(self._held, "peaks", self._place)

    @property
    def mean_curves(self) -> dict[str, torch.Tensor]:
        """As `Ensemble.mean_curves`."""
        self._held.require("mean_curves", "summary")
        if (total := self._held.total("group_curves")) is None:
            raise GpuswError("this file does not hold the curves of its groups; run it again")
        held, sums = self._held, total[:, self._place]
        means = torch.from_numpy(sums.T / held.replicates).contiguous()
        return Curves(
            dict(zip(held.compartments, means, strict=True)),
            lambda place: held.entries_by_group[:, self._place, place] / held.replicates,
        )

    @checks.keywords
    def mean(self, field: str = "final_size") -> Estimate:
        """The mean of "final_size", "attack_rate", or as in "final:D", "ever:H" and "peaks:H"."""
        kind, colon, part = str(field).partition(":")
        if colon and kind_of_field(kind, part) in TALLIES:
            return self._held.mean(self._held.group_tally(kind, part, self._place))
        if field not in ("final_size", "attack_rate"):
            raise GpuswError(
                f"a group has no {checks.show(field)}; take final_size, attack_rate, or a "
                "compartment's figure such as 'final:R', 'ever:R' or 'peaks:R'"
            )
        sizes = self.final_size.numpy()
        return self._held.mean(sizes / self.nodes if field == "attack_rate" else sizes)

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
