"""The result of `influence.best_sources` and `influence.best_immune`."""

import importlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gpusw._support import checks, pages
from gpusw._support.estimates import Estimate
from gpusw.network.core import Network
from gpusw.network.labels import Label
from gpusw.pick.rules import Pick

_WORDS = {
    "sources": ("source", "added", "from random sources"),
    "immune": ("immune node", "spared", "without them"),
}


@dataclass(frozen=True, repr=False, eq=False)
class Choice(Pick):
    """What `best_sources` and `best_immune` return. It is itself a pick.

    Attributes
    ----------
    labels
        The nodes, in the order in which they were chosen.
    size
        The mean final size with them, from replicates that took no part in the choice.
    baseline
        The same without them: for sources, with as many random ones.
    gains
        The cases that each added or spared in the samples that chose it, which flatter it a little.
    guarantee
        In words, how near the best possible choice this one is sure to be.
    """

    network: Network
    role: str
    labels: tuple[Label, ...]
    size: Estimate
    baseline: Estimate
    gains: tuple[float, ...]
    guarantee: str
    samples: int
    seed: int

    def __iter__(self) -> Iterator[Label]:
        return iter(self.labels)

    def __len__(self) -> int:
        return len(self.labels)

    def to_pandas(self) -> Any:
        """A DataFrame of each `node` and its `gain`, by rank from 1."""
        import pandas as pd

        index = pd.RangeIndex(1, len(self) + 1, name="rank")
        return pd.DataFrame({"node": list(self.labels), "gain": self.gains}, index)

    def plot(self) -> Any:
        """A figure of the gains and the network, as `plot.influence`."""
        return importlib.import_module("gpusw.plot").influence(self)

    def _table(self) -> tuple[str, list[Any], list[str]]:
        noun, verb, other = _WORDS[self.role]
        title = (
            f"The best {checks.plural(len(self), noun)}: {self.samples:,} samples, seed {self.seed}"
        )
        rows = [
            (str(label), float(f"{gain:.4g}")) for label, gain in zip(self, self.gains, strict=True)
        ]
        sizes = f"final size {self.size} in new replicates, against {self.baseline} {other}"
        return title, [("node", f"cases {verb}"), *rows], [sizes, self.guarantee]

    def __repr__(self) -> str:
        title, rows, notes = self._table()
        return "\n  ".join([title, *pages.lines(rows), *notes])

    def _repr_html_(self) -> str:
        return pages.table(*self._table())
