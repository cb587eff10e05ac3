"""The result of `estimate.size_curve`."""

import importlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from gpusw._support import checks, pages
from gpusw._support.parameter_docs import documented


@dataclass(frozen=True, repr=False, eq=False)
class SizeCurve:
    """What `size_curve` returns: float64 tensors, with an entry for each value of `infect`.

    Attributes
    ----------
    mean, stderr
        The final size from one random source.
    major, major_stderr
        The chance that the outbreak is major.
    notes
        What the errors do not cover.
    """

    infect: torch.Tensor
    mean: torch.Tensor
    stderr: torch.Tensor
    major: torch.Tensor
    major_stderr: torch.Tensor
    nodes: int
    replicates: int
    seed: int
    notes: tuple[str, ...] = ()

    def _columns(self) -> dict[str, Any]:
        return {k: v.numpy() for k, v in vars(self).items() if isinstance(v, torch.Tensor)}

    def to_pandas(self) -> Any:
        """A DataFrame of those, indexed by `infect`."""
        import pandas as pd

        return pd.DataFrame(self._columns()).set_index("infect")

    @documented
    def plot(self, **options: Any) -> Any:
        """As `plot.size_curve`."""
        return importlib.import_module("gpusw.plot").size_curve(self, **options)

    def __repr__(self) -> str:
        return "\n  ".join([self._title(), *self.notes])

    def _title(self) -> str:
        return (
            f"SizeCurve({checks.plural(len(self.infect), 'value')} of infect, "
            f"{checks.plural(self.replicates, 'sample')}, seed {self.seed})"
        )

    def _repr_html_(self) -> str:
        columns = self._columns()
        return pages.table(
            self._title(),
            [list(columns), *np.column_stack([*columns.values()]).tolist()],
            self.notes,
        )
