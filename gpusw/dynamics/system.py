"""What a model is given, and what it gives back."""

import functools
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpusw import rng
from gpusw._support import checks
from gpusw.engines.tensor.draws import draws
from gpusw.network.topology import Topology, row_of_arcs


class Board:
    """A network on a device. States are [nodes, replicates]; a node hears its incoming edges."""

    def __init__(self, topology: Topology, device: torch.device, real: bool) -> None:
        self.nodes, self.device, self._arcs = topology.num_nodes, device, topology.incoming
        self._degrees = np.diff(self._arcs.start)
        # Counts are exact in float32 up to 2**24, so every device gives the same.
        exact = self._degrees.max(initial=0) < 2**20
        self.dtype = torch.float32 if exact and not real else torch.float64
        self.degree = self.tensor(self._degrees[:, None])

    def tensor(self, values: NDArray[Any], dtype: torch.dtype | None = None) -> Tensor:
        return torch.tensor(values, dtype=dtype or self.dtype, device=self.device)

    @functools.cached_property
    def _matrix(self) -> Tensor:
        start, neighbour = (self.tensor(each, torch.int32) for each in self._arcs[:2])
        ones = torch.ones(len(neighbour), dtype=self.dtype, device=self.device)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # torch calls its CSR layout a beta.
            options: Any = {"device": self.device, "check_invariants": False}
            return torch.sparse_csr_tensor(start, neighbour, ones, (self.nodes,) * 2, **options)

    def total(self, values: Tensor) -> Tensor:
        """The sum over each node's neighbours."""
        return self._matrix @ values.to(self.dtype)

    @functools.cached_property
    def _ends(self) -> tuple[Tensor, Tensor]:
        arcs = self._arcs
        return self.tensor(row_of_arcs(arcs.start), torch.int64), self.tensor(
            arcs.neighbour, torch.int64
        )

    def best(self, values: Tensor) -> Tensor:
        """The greatest among each node and its neighbours."""
        node, neighbour = self._ends
        heard = values[neighbour]
        return values.scatter_reduce(0, node[:, None].expand_as(heard), heard, "amax")

    def at_least(self, share: float) -> Tensor:
        """[nodes, 1]: the fewest neighbours that make up this share, read as a decimal."""
        degrees, place = np.unique(self._degrees, return_inverse=True)
        needed = [checks.at_least(share, degree) for degree in degrees.tolist()]
        return self.tensor(np.array(needed)[place, None])


@dataclass(frozen=True)
class Batch:
    board: Board
    seed: int
    numbers: Tensor  # Of the replicates.
    sources: Tensor | None  # bool [nodes, replicates]
    limit: Any  # Steps, or time.

    def uniform(
        self, stream: Tensor, index: Tensor, purpose: rng.Purpose = rng.Purpose.START
    ) -> Tensor:
        """float64, strictly between 0 and 1, and the same on every device."""
        bits = draws(self.seed, purpose, stream, index) >> 12 & (2**52 - 1)
        return (bits.double() + 0.5) * 2.0**-52

    def uniform_by_node(self, turn: int = 0) -> Tensor:
        nodes = torch.arange(self.board.nodes, device=self.board.device)
        return self.uniform(self.numbers, turn * self.board.nodes + nodes[:, None])


class Played(NamedTuple):
    fields: dict[str, Tensor]  # [replicates]
    curve: Tensor  # [points, replicates]; a run that has ended keeps its last value.
    state: Tensor  # [nodes, replicates], at the end.


class Traits(NamedTuple):
    """What a kind of model takes and gives."""

    fields: tuple[str, ...]  # The first is the main one.
    curve: str
    sources: str | None  # What sources are, if there can be any.
    needs_sources: bool = True
    continuous: bool = False
    limit: float | None = None  # Steps or time, by default; None is twice the nodes.


class System:
    """Base of the models."""

    _traits: ClassVar[Traits]

    def _play(self, batch: Batch) -> Played:
        raise NotImplementedError

    def __repr__(self) -> str:
        settings = list(describe_system(self).items())[1:]
        return f"{type(self).__name__}({', '.join(f'{k}={v}' for k, v in settings)})"


def traits_of(model: System) -> Traits:
    return model._traits


def play(model: System, batch: Batch) -> Played:
    return model._play(batch)


def describe_system(model: System) -> dict[str, Any]:
    given = {name: value for name, value in vars(model).items() if value is not None}
    return {"name": type(model).__name__, **given}
