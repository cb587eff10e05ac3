"""From a process in continuous time to the law of the routes that go event by event."""

import numpy as np

from gpusw.engines.lowering.general import has_no_table, infections_among, rates_of
from gpusw.engines.lowering.states import Numbered
from gpusw.engines.lowering.switches import switches_of
from gpusw.engines.lowering.variates import (
    DurationTables,
    arc_waits_of,
    spread,
    stays_of,
    traits_of,
)
from gpusw.engines.table.laws import EventDriven, Floats, RateFactors
from gpusw.process.definition import Process
from gpusw.process.durations import Duration
from gpusw.process.factors import Piecewise, factors_of, prospects


def _starts(pieces: list[Piecewise]) -> Floats:
    return np.unique(np.concatenate([[0.0], *(each.starts for each in pieces)]))


def _rate_factors(numbered: Numbered) -> RateFactors:
    lines, switches = numbered.lines, switches_of(numbered)
    factors = [factors_of(line.move.intensity) for line in lines]
    owners = [line.origin if line.contact < 0 else line.contact for line in lines]
    times = _starts([each.by_time for each in factors])
    by_time = np.column_stack([each.by_time.at(times) for each in factors])
    ages = [
        _starts(
            [each.by_age for each, owner in zip(factors, owners, strict=True) if owner == state]
        )
        for state in range(numbered.model.states)
    ]
    by_age = [each.by_age.at(ages[owner]) for each, owner in zip(factors, owners, strict=True)]
    profiles, phases = spread(by_age), spread(switches.by_phase)
    return RateFactors(
        moves=len(lines),
        changes=np.append(times[1:], np.inf),
        by_time=by_time,
        time_prospect=prospects(by_time),
        age_start=np.cumsum([0, *map(len, ages)]),
        ages=np.concatenate([np.append(each[1:], np.inf) for each in ages]),
        by_age=profiles.values,
        age_at=profiles.at,
        age_stride=profiles.stride,
        age_prospect=spread(list(map(prospects, by_age))).values,
        switch=switches.masks,
        phase_at=phases.at,
        by_phase=phases.values,
        switches=len(switches.triggers),
        triggers=switches.triggers,
    )


def event_driven_of(numbered: Numbered, process: Process) -> EventDriven:
    tables, which, rates = DurationTables(), [], []
    for line in numbered.lines:
        intensity, is_stay = line.move.intensity, line.move.is_timed and line.contact < 0
        which.append(
            tables.number(intensity) if is_stay and isinstance(intensity, Duration) else -1
        )
        rates.append(np.zeros(1) if is_stay else rates_of(line))
    return EventDriven(
        model=numbered.model,
        rates=spread(rates),
        tables=tables.stacked(),
        table=np.array(which),
        factors=_rate_factors(numbered),
        stays=stays_of(numbered, has_no_table),
        arc_waits=arc_waits_of(numbered),
        traits=traits_of(process),
        infects=infections_among(numbered),
    )
