"""The results of `theory.curves` and `theory.solve`."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from gpusw._support import checks
from gpusw.spatial.kernels import Profile


@dataclass(frozen=True, repr=False, eq=False)
class Curves:
    """What `curves` returns: float64 tensors.

    Attributes
    ----------
    times
        [points]: steps, or times.
    mean_curves
        [points] for each compartment: its share of all nodes.
    stepped
        Whether the model runs in steps.
    """

    times: torch.Tensor
    mean_curves: dict[str, torch.Tensor]
    stepped: bool

    def to_pandas(self) -> Any:
        """A DataFrame of the shares, indexed by time."""
        import pandas as pd

        shares = {name: each.numpy() for name, each in self.mean_curves.items()}
        return pd.DataFrame(shares, pd.Index(self.times.numpy(), name="time"))

    def __repr__(self) -> str:
        return f"Curves({', '.join(self.mean_curves)}: {checks.plural(len(self.times), 'point')})"


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """What `solve` returns: float64 tensors on the CPU.

    Attributes
    ----------
    times
        [times]
    centres
        [cells]: the middle of each cell along an axis.
    theta, susceptible, infectious, recovered
        [times, cells] or [times, cells, cells], with x before y. The last three are shares.
    """

    times: Tensor
    centres: Tensor
    theta: Tensor
    susceptible: Tensor
    infectious: Tensor
    recovered: Tensor
    _kernel: Profile
    _side: float
    _mean_degree: float

    @property
    def mean_curves(self) -> dict[str, Tensor]:
        """[times] for each compartment: its share of all nodes."""
        names = ("susceptible", "infectious", "recovered")
        return {name: getattr(self, name).flatten(1).mean(1) for name in names}

    @checks.keywords
    def front(self, level: float = 0.1) -> Tensor:
        """[times]: the radius of a ball as large as the area where this share has been infected."""
        inside = 1 - self.susceptible >= checks.real("level", level, 0, 1, "a share")
        share = inside.flatten(1).double().mean(1)
        return self._side * (share / 2 if self.theta.ndim == 2 else (share / math.pi).sqrt())

    def __repr__(self) -> str:
        cells = " by ".join(map(str, self.theta.shape[1:]))
        return f"Solution({cells} cells, {checks.plural(len(self.times), 'time')})"
