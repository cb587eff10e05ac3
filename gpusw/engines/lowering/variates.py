"""From the distributions of a process to the data of `table.variates`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpusw._support import quantiles
from gpusw.engines.lowering.states import Numbered
from gpusw.engines.table.laws import BroadcastArray, Floats
from gpusw.engines.table.variates import (
    EXPONENTIAL,
    PROFILE,
    TIME,
    WEIGHTED_TIME,
    ArcWaits,
    Distributions,
    Stays,
    Traits,
)
from gpusw.process.definition import Process
from gpusw.process.durations import UNIT_EXPONENTIAL, Duration
from gpusw.process.factors import factors_of
from gpusw.process.intensities import Branch, Stay, durations_of
from gpusw.process.table import Move

_NO_TABLES = np.empty((0, 1, 2), np.float32)


def by_item(intensity: Any) -> Floats:
    """Its number times its values by node or slot; or one for all."""
    factors = factors_of(intensity)
    items = factors.by_node if factors.by_edge is None else factors.by_edge
    values = np.ravel(factors.number if items is None else items * factors.number)
    return values if len(values) else np.zeros(1)  # The network has no edge.


def spread(columns: Sequence[Any]) -> BroadcastArray:
    sizes = np.array([len(column) for column in columns], np.int64)
    values = np.concatenate([np.empty(0), *columns])
    return BroadcastArray(values, at=sizes.cumsum() - sizes, stride=(sizes > 1).astype(np.int64))


class DurationTables:
    """The tables of durations that a law uses, each once. The first has mean 1."""

    def __init__(self) -> None:
        self.known: list[Duration] = [UNIT_EXPONENTIAL]

    def number(self, duration: Duration) -> int:
        self.known += [duration] * (duration not in self.known)
        return self.known.index(duration)

    def stacked(self) -> quantiles.Table:
        return np.stack([each.table for each in self.known])


def _distributions(stays: Sequence[Stay]) -> Distributions:
    tables, numbers, means = DurationTables(), [], []
    for stay in stays:
        kinds, place = durations_of(stay)
        numbers.append(np.array([tables.number(replace(d, mean=1.0)) for d in kinds])[place])
        means.append(np.array([each.mean for each in kinds])[place])
    mean, at, stride = spread(means)
    table = spread(numbers).values.astype(np.int64)
    return Distributions(tables.stacked() if stays else _NO_TABLES, at, stride, table, mean)


def stays_of(numbered: Numbered, is_wanted: Callable[[Move], bool]) -> Stays:
    """Of those own moves with a duration that are wanted."""
    ways = [
        (column, line, line.move.intensity)
        for column, line in enumerate(numbered.lines)
        if line.contact < 0 and line.move.is_timed and is_wanted(line.move)
    ]
    ways.sort(key=lambda way: (way[1].origin, getattr(way[2], "is_rest", False)))

    def states(holds: Callable[[Any], bool]) -> int:
        return sum({1 << line.origin for _, line, way in ways if holds(way)})

    given: list[Any] = [way for _, _, way in ways]
    shares = spread([by_item(1.0 if getattr(w, "is_rest", True) else w.share) for w in given])
    origins = [line.origin for _, line, _ in ways]
    return Stays(
        timed=states(bool),
        branching=states(lambda way: isinstance(way, Branch)),
        with_rest=states(lambda way: isinstance(way, Branch) and way.is_rest),
        start=np.searchsorted(origins, np.arange(numbered.model.states + 1)),
        target=np.array([line.target for _, line, _ in ways], np.int64),
        column=np.array([column for column, _, _ in ways], np.int64),
        columns=len(numbered.lines),
        shares=shares.values,
        share_at=shares.at,
        share_stride=shares.stride,
        times=_distributions([getattr(way, "duration", way) for way in given]),
    )


def traits_of(process: Process) -> Traits:
    gives, takes = drawn = process.drawn_traits
    stays = [each or UNIT_EXPONENTIAL for each in drawn] if gives or takes else []
    return Traits(gives=gives is not None, takes=takes is not None, draws=_distributions(stays))


def arc_waits_of(numbered: Numbered, direct: DurationTables | None = None) -> ArcWaits:
    """With tables to add them to, transmission times are drawn from those, and have no factors."""
    weighted: list[quantiles.Table] = []
    kinds, numbers, profiles = [], [], []
    for line in numbered.lines[: numbered.model.contacts]:
        intensity = line.move.intensity
        profiles.append(factors_of(intensity).by_age)
        if not isinstance(intensity, Duration):
            kinds.append(PROFILE if "profile" in line.move.varies_by else EXPONENTIAL)
            numbers.append(0)
            continue
        kinds.append(TIME if direct else WEIGHTED_TIME)
        numbers.append(direct.number(intensity) if direct else len(weighted))
        weighted += [] if direct else [intensity.table_by_hazard]
    sums = [np.append(0, (np.diff(each.starts) * each.values[:-1]).cumsum()) for each in profiles]
    return ArcWaits(
        kind=np.array(kinds),
        table=np.array(numbers),
        by_hazard=np.stack(weighted) if weighted else _NO_TABLES,
        piece_start=np.cumsum([0, *map(len, sums)]),
        starts=np.concatenate([each.starts for each in profiles]),
        values=np.concatenate([each.values for each in profiles]),
        sums=np.concatenate(sums),
    )
