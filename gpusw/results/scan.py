"""The result of a scan."""

from dataclasses import dataclass
from typing import Any

from gpusw._support import pages
from gpusw._support.checks import plural

_MOST_SHOWN = 20


@dataclass(frozen=True, repr=False, eq=False)
class Scan:
    """What `run` and `load` return.

    Attributes
    ----------
    table
        A PyArrow table with a row for each point: its parameters, then each measure and its
        standard error, then `error`.
    parameters, measures
        The names of those columns.
    provenance
        Plain data: the spec with its seed, digests of its networks from files, and versions.
    computed
        How many points needed work in the run that wrote the table.
    """

    table: Any
    parameters: tuple[str, ...]
    measures: tuple[str, ...]
    provenance: dict[str, Any]
    computed: int

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The parameters and the `error` of each point that failed."""
        failed = self.table.filter(self.table["error"].is_valid())
        return failed.select([*self.parameters, "error"]).to_pylist()

    def to_pandas(self) -> Any:
        """The table as a DataFrame."""
        return self.table.to_pandas()

    def _repr_html_(self) -> str:
        rows = [list(row.values()) for row in self.table.slice(0, _MOST_SHOWN).to_pylist()]
        shown = [["" if value is None else value for value in row] for row in rows]
        notes = [f"The first {_MOST_SHOWN}; to_pandas() has all."] * (len(self) > _MOST_SHOWN)
        return pages.table(repr(self), [self.table.column_names, *shown], notes)

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        failed = f", {len(self.failures):,} failed" * bool(self.failures)
        return f"Scan({plural(len(self), 'point')}{failed}: {', '.join(self.measures)})"
