"""`observed=`: counts in any of the forms that people keep them, as an engine takes them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpusw._support import arrays, checks
from gpusw.engines.replicate_parameters import INCIDENCE, Observations
from gpusw.errors import GpuswError
from gpusw.io.counts import Counts, read_counts
from gpusw.process.table import IMMUNE, INFECTIOUS, Table
from gpusw.results.observed import Observed

FINAL_SIZE = "final_size"


def _masks(table: Table) -> dict[str, int]:
    own = {name: 1 << place for place, name in enumerate((*table.compartments, IMMUNE))}
    return {"incidence": INCIDENCE, INFECTIOUS: sum(map(own.__getitem__, table.infectious))} | own


def observed_of(
    given: Any, table: Table, *, columns: Any, lead: int, time_format: str | None, times: Any
) -> Observed:
    size, read = np.nan, Counts({}, [], [])
    if isinstance(given, Mapping) and FINAL_SIZE in given:
        size = checks.real(f"observed {FINAL_SIZE}", given[FINAL_SIZE], 0, 1e18)
        given = {name: values for name, values in given.items() if name != FINAL_SIZE}
    if np.isnan(size) or given:
        read = read_counts(given, list(_masks(table)), columns, time_format)
    series = dict(sorted(read.series.items()))  # So that the order of columns changes no result.
    lead = checks.integer("lead", lead, 0, 10**6)
    table_of_counts = np.full(
        (max(map(len, series.values()), default=-lead) + lead, len(series)), np.nan
    )
    for place, counts in enumerate(series.values()):
        table_of_counts[lead : lead + len(counts), place] = counts
    grid = np.arange(len(table_of_counts), dtype=np.float64)
    if times is not None:
        grid = arrays.finite("times", times, 1, None, "one after another")[: len(grid)]
    if len(grid) < len(table_of_counts):
        raise GpuswError(f"times has {len(grid):,} entries; give one for each step of the data")
    found = Observed(
        list(series), grid, table_of_counts, size, tuple(read.notes), tuple(read.doubts)
    )
    if np.isnan(found.flat).all():
        raise GpuswError("the data have only gaps; give at least one count")
    return found


def observations_of(data: Observed, table: Table) -> Observations:
    masks = _masks(table)
    series = np.array([masks[name] for name in data.names], np.int64)
    return Observations(times=data.times, series=series, observed=data.flat)
