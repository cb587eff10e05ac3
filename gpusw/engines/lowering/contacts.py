"""From a process on timed contacts to their law."""

import math

import numpy as np

from gpusw import rng
from gpusw._support import waits
from gpusw.engines.contacts.law import Disease, TemporalContacts
from gpusw.engines.lowering.states import Numbered
from gpusw.engines.lowering.variates import DurationTables, by_item
from gpusw.process.definition import Process
from gpusw.process.durations import Duration, Fixed
from gpusw.process.table import EXPOSED, INFECTIOUS, SUSCEPTIBLE, Table


def fixed_durations(table: Table) -> list[float]:
    intensities = map(table.leaving, (EXPOSED, INFECTIOUS))
    return [p.mean if isinstance(p, Fixed) else 0.0 for p in intensities]


def temporal_contacts_of(numbered: Numbered, process: Process) -> TemporalContacts:
    assert process.contacts is not None and process.grid is not None
    rounding = process.grid.rounding
    table, tables = numbered.table, DurationTables()
    chances = by_item(table.leaving(SUSCEPTIBLE))
    top, stride = float(chances.max()), int(np.ptp(chances) > 0)
    fixed, which = np.array([0, math.inf]), np.full(2, -1)
    for i, intensity in enumerate(map(table.leaving, (EXPOSED, INFECTIOUS))):
        if isinstance(intensity, Duration):  # A table would round a fixed one.
            fixed[i], which[i] = (
                intensity.mean,
                -1 if isinstance(intensity, Fixed) else tables.number(intensity),
            )
    disease = Disease(
        threshold=rng.threshold(top),
        scale=float(waits.scales(rng.threshold(top))[0]),
        shares=chances / top if stride else np.ones(1),
        stride=stride,
        leak=min(line.leak for line in numbered.lines),
        fixed=fixed,
        tables=tables.stacked(),
        table=which,
        rounding=rounding,
        margin=np.where(fixed_durations(table), rounding, 0.0),
    )
    return TemporalContacts(
        model=numbered.model,
        record=process.contacts,
        disease=disease,
        given_starts=process.given_starts,
    )
