"""Ensembles side by side, with paired differences."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from gpusw._support import checks, pages
from gpusw._support.estimates import Estimate, interval_of
from gpusw._support.parameter_docs import documented
from gpusw.errors import PYTHON, GpuswError
from gpusw.results.ensemble import Ensemble
from gpusw.results.replicates import Replicates, recorded


class Difference(NamedTuple):
    """The mean of `strategy` minus that of `against`, and its interval."""

    strategy: str
    against: str
    difference: float
    low: float
    high: float


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What `compare` returns.

    Attributes
    ----------
    means
        An `Estimate` for each strategy.
    differences
        For each pair: `strategy`, `against`, `difference`, `low` and `high`.
    """

    runs: dict[str, Ensemble]
    field: str
    confidence: float
    means: dict[str, Estimate]
    differences: list[Difference]

    def to_pandas(self) -> Any:
        """A DataFrame of the differences."""
        import pandas as pd

        return pd.DataFrame(self.differences)

    @documented
    def plot(self, **options: Any) -> Any:
        """As `plot.strategies`."""
        draw = importlib.import_module("gpusw.plot").strategies
        return draw(self.runs, self.field, confidence=self.confidence, **options)

    def _tables(self) -> tuple[list[Any], list[Any]]:
        title = "mean " + (self.field if ":" in self.field else self.field.replace("_", " "))
        means = [(name, mean, float(f"{error:.2g}")) for name, (mean, error) in self.means.items()]
        header = "strategy", "against", "difference", f"{100 * self.confidence:g}% from", "to"
        return [("strategy", title, "std. error"), *means], [header, *self.differences]

    def __repr__(self) -> str:
        means, differences = self._tables()
        return "\n".join(
            [*pages.lines(means), "", *pages.lines(differences, left=2), *self._notes()]
        )

    def _repr_html_(self) -> str:
        means, differences = self._tables()
        return pages.table("Strategies", means) + pages.table(
            "Paired differences", differences, self._notes()
        )

    def _notes(self) -> list[str]:
        notes = (note for runs in self.runs.values() for note in recorded(runs).notes)
        return list(map(PYTHON.spell, dict.fromkeys(notes)))


@checks.keywords
def compare(
    runs: Mapping[str, Ensemble], field: str = "final_size", *, confidence: float = 0.95
) -> Comparison:
    """The means of named ensembles, and each one's difference from those before it.

    Run them with one seed: they then share their random numbers, and the differences are paired.
    The intervals are not adjusted for their number.
    """
    if not isinstance(runs, Mapping) or not all(isinstance(e, Replicates) for e in runs.values()):
        raise GpuswError(f"runs must map names to ensembles, got {checks.show(runs)}")
    differences = [
        Difference(name, other, gap.value, gap.low, gap.high)
        for place, name in enumerate(runs)
        for other in list(runs)[:place]
        for gap in [interval_of(runs[name].difference(runs[other], field), confidence, 0)]
    ]
    means = {name: each.mean(field) for name, each in runs.items()}
    return Comparison(dict(runs), field, confidence, means, differences)
