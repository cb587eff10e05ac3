"""The result of `influence.expected_sizes`."""

import importlib
from dataclasses import dataclass
from typing import Any

import torch

from gpusw._support import checks, pages
from gpusw.network.core import Network
from gpusw.network.labels import Label

_SHOWN = 10


@dataclass(frozen=True, repr=False, eq=False)
class NodeSizes:
    """What `expected_sizes` returns.

    Attributes
    ----------
    mean, stderr
        float64 [nodes]: the final size of an outbreak from each node alone; 0 if it is immune.
    """

    network: Network
    mean: torch.Tensor
    stderr: torch.Tensor
    replicates: int
    seed: int

    @property
    def labels(self) -> tuple[Label, ...]:
        """The network's, in the order of `mean`."""
        return self.network.labels

    @checks.keywords
    def ranking(self, count: int = _SHOWN) -> list[tuple[Label, float, float]]:
        """The label, mean and error of those with the largest outbreaks."""
        places = self.mean.argsort(descending=True, stable=True)[: checks.integer("count", count)]
        return [(self.labels[i], self.mean[i].item(), self.stderr[i].item()) for i in places]

    def to_pandas(self) -> Any:
        """A DataFrame of `mean` and `stderr`, indexed by label."""
        import pandas as pd

        index = pd.Index(self.labels, name="node", tupleize_cols=False)
        return pd.DataFrame({"mean": self.mean.numpy(), "stderr": self.stderr.numpy()}, index)

    def plot(self) -> Any:
        """A figure of the ranking and the network, as `plot.influence`."""
        return importlib.import_module("gpusw.plot").influence(self)

    def _table(self) -> tuple[str, list[Any]]:
        title = f"Mean outbreak by source: {self.replicates:,} samples, seed {self.seed}"
        return title, ranking_table(self, _SHOWN)

    def __repr__(self) -> str:
        title, rows = self._table()
        return "\n  ".join([title, *pages.lines(rows)])

    def _repr_html_(self) -> str:
        return pages.table(*self._table())


def ranking_table(sizes: NodeSizes, count: int) -> list[Any]:
    rows = [
        (str(label), mean, float(f"{error:.2g}")) for label, mean, error in sizes.ranking(count)
    ]
    return [("node", "mean size", "std. error"), *rows]
