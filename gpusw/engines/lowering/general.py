"""From a numbered table to a law that serves any table.

One with the shape of a built-in model keeps that model's purposes and tables, and so its bits.
"""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._support import quantiles, waits
from gpusw.engines.lowering.states import Line, Numbered, mask_of
from gpusw.engines.plan import CERTAIN, ONSET, RECOVER, WANE
from gpusw.engines.table.laws import (
    BroadcastArray,
    Chances,
    DiscreteTime,
    EventDriven,
    FirstPassage,
    Floats,
    Sojourns,
)
from gpusw.errors import GpuswError
from gpusw.process.definition import Process
from gpusw.process.durations import UNIT_EXPONENTIAL, Duration, Exponential
from gpusw.process.intensities import Switch, Varying
from gpusw.process.table import EXPOSED, INFECTIOUS, RECOVERED, Intensity, Table


def by_item(intensity: Any) -> Floats:
    """A chance or rate for each node or slot, or one for all."""
    values = np.ravel(intensity.values if isinstance(intensity, Varying) else float(intensity))
    return values if len(values) else np.zeros(1)  # The network has no edge.


def means(rates: Floats) -> NDArray[np.float32]:
    with np.errstate(divide="ignore"):  # A smaller rate's waits would not fit a float32.
        return (1 / np.where(rates < 1e-30, 0, rates)).astype(np.float32)


def _spread(columns: list[Any]) -> BroadcastArray:
    sizes = np.array([len(column) for column in columns])
    values = np.concatenate(columns).astype(np.float64)
    return BroadcastArray(
        values=values, at=sizes.cumsum() - sizes, stride=(sizes > 1).astype(np.int64)
    )


def _role(table: Table, line: Line) -> str | None:
    return table.roles.get(line.move.origin)


def by_step_and_phase(intensity: Intensity) -> Floats:
    """[steps, 2]: the part of a chance that all nodes and arcs share."""
    if isinstance(intensity, Switch):
        return np.array([[intensity.first, intensity.second]])
    if isinstance(intensity, Varying) and intensity.kind == "schedule":
        return np.column_stack((intensity.values, intensity.values))
    return np.full((1, 2), 1.0 if isinstance(intensity, Varying | Duration) else intensity)


def _split(line: Line) -> tuple[Floats, Floats]:
    """A chance as the product of a table by step and phase, and a factor by item."""
    intensity, factor = line.move.intensity, line.move.factor
    factors = np.ones(1) if factor is None or not factor.size else factor.ravel()
    if isinstance(intensity, Varying) and intensity.kind != "schedule":
        factors = by_item(intensity)
    return by_step_and_phase(intensity) * line.leak * CERTAIN, factors


def _periods(numbered: Numbered) -> NDArray[np.int64]:
    period = np.zeros(numbered.model.states, np.int64)
    for line in numbered.lines:
        if isinstance(line.move.intensity, Duration) and line.move.intensity.mean > 1:
            period[line.origin] = line.move.intensity.mean
    return period


def _channels(table: Table) -> dict[int, int]:
    """By a move's id. Moves share an edge's coins if its ends can never try both at once."""
    used: Counter[frozenset[str | None]] = Counter()
    channels = {}
    for move in table.by_contact:
        pair = frozenset((move.origin, move.contact))
        channels[id(move)] = used[pair]
        used[pair] += 1 + (move.origin == move.contact)
    return channels


def _is(intensity: Intensity | None, threshold: int) -> bool:
    if isinstance(intensity, Duration):
        return threshold == CERTAIN and intensity.mean == 1
    return isinstance(intensity, float) and rng.threshold(intensity) == threshold


def _tries_once(table: Table) -> bool:
    """As `Steps.single_try`."""
    named = {role: table.leaving(name) for name, role in table.roles.items()}
    lasting = RECOVERED in named and _is(named[RECOVERED] or 0.0, 0)
    return lasting and _is(named[INFECTIOUS], CERTAIN)


def switches_of(numbered: Numbered) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each line's switch, and their triggers."""
    table = numbered.table

    def trigger(level: tuple[str, int] | None) -> list[int]:
        if level is None:
            return [0, -1]  # No count falls so low.
        names = [level[0]] if level[0] in table.compartments else table.infectious
        return [mask_of(table, names), level[1]]

    triggers: list[list[int]] = []
    switch = np.full(len(numbered.lines), -1)
    for i, line in enumerate(numbered.lines):
        together = [line.move] if line.contact >= 0 else table.spontaneous(line.move.origin)
        for intensity in (
            move.intensity for move in together if isinstance(move.intensity, Switch)
        ):
            own = trigger(intensity.on) + trigger(intensity.off)
            triggers += [own] * (own not in triggers)
            switch[i] = triggers.index(own)
    return switch, np.array(triggers, np.int64).reshape(-1, 4)


def _chances(numbered: Numbered) -> Chances:
    table, lines = numbered.table, numbered.lines
    parts, factors = zip(*map(_split, lines), strict=True)
    rows = max(map(len, parts))
    chance = np.stack([np.pad(part, ((0, rows - len(part)), (0, 0)), "edge") for part in parts], 1)
    spread, channels = _spread(list(factors)), _channels(table)
    switch, triggers = switches_of(numbered)
    purposes = {EXPOSED: ONSET, RECOVERED: WANE}
    purpose = np.full(numbered.model.states, RECOVER)
    for line in lines:
        purpose[line.origin] = purposes.get(_role(table, line) or "", RECOVER)
    return Chances(
        moves=len(lines),
        rows=rows,
        chance=chance,
        prospect=np.maximum.accumulate(chance[::-1])[::-1].copy(),
        factors=spread.values,
        factor_at=spread.at,
        stride=spread.stride,
        switch=switch,
        channel=np.array([channels.get(id(line.move), 0) for line in lines]),
        sided=np.array([line.move.origin == line.move.contact for line in lines], np.int64),
        purpose=purpose,
        period=_periods(numbered),
        single_try=_tries_once(table),
        switches=len(triggers),
        triggers=triggers,
    )


def discrete_time_of(numbered: Numbered, process: Process) -> DiscreteTime:
    model, chances = numbered.model, _chances(numbered)
    spread = BroadcastArray(chances.factors, chances.factor_at, chances.stride)
    ends = np.append(spread.at[1:], len(spread.values))
    factors = [spread.values[at:end] for at, end in zip(spread.at, ends, strict=True)]
    typical = chances.chance[0, :, 0] * [each.mean() for each in factors] / CERTAIN
    lowest = np.rint(chances.chance[-1].min(1) * [each.min() for each in factors])
    own = np.arange(chances.moves) >= model.contacts

    # Follow a case from state to state, by the mean chances.
    leaves = np.bincount(model.origin[own], typical[own], model.states)
    stay = np.where(chances.period, chances.period, 1 / leaves.clip(1e-6))
    onward = np.zeros((model.states, model.states))
    shares = typical[own] / leaves.clip(1e-12)[model.origin[own]]
    np.add.at(onward, (model.origin[own], model.target[own]), shares)
    onward[:, 0] = 0
    visits = np.linalg.inv(np.eye(model.states) - 0.999 * onward)[model.target[0]]
    steps = visits * stay
    is_busy = model.busy >> np.arange(model.states) & 1 == 1
    at_risk = ~own & (model.origin == 0)
    sure = np.bincount(model.origin[own], lowest[own], model.states) > 0
    return DiscreteTime(
        model=model,
        chances=chances,
        pressure=float(steps[model.contact[at_risk]] @ typical[at_risk]),
        mean_steps=float(steps[is_busy].sum()),
        restless=bool(
            is_busy[0] or (is_busy & ~sure).any() or chances.channel.any() or chances.sided.any()
        ),
        max_steps=process.max_steps,
        doses=process.doses,
        delay=process.delay,
    )


class DurationTables:
    """The tables of durations that a law uses, each once. The first has mean 1."""

    def __init__(self) -> None:
        self.known: list[Duration] = [UNIT_EXPONENTIAL]

    def number(self, duration: Duration) -> int:
        self.known += [duration] * (duration not in self.known)
        return self.known.index(duration)

    def stacked(self) -> quantiles.Table:
        return np.stack([each.table for each in self.known])


def _stepped_scales(numbered: Numbered) -> tuple[list[Floats], list[Floats]]:
    """`Sojourns.scales` and `Sojourns.bounds`, by line."""
    model = numbered.model
    products = [chance[0, 0] * factors for chance, factors in map(_split, numbered.lines)]
    scales = [waits.scales(np.rint(each)) for each in products[: model.contacts]]
    bounds = [np.zeros_like(each) for each in scales]
    for start, stop in zip(model.own_start, model.own_start[1:], strict=False):
        if start < stop:
            sums = np.rint(np.cumsum(np.broadcast_arrays(*products[start:stop]), 0)).clip(
                0, CERTAIN
            )
            scales += [waits.scales(sums[-1])] * (stop - start)
            bounds += list(np.rint(sums / sums[-1].clip(1) * CERTAIN))
    return scales, bounds


def first_passage_of(numbered: Numbered, process: Process) -> FirstPassage:
    table, model, lines = numbered.table, numbered.model, numbered.lines
    if len(set(map(str, table.moves))) < len(table.moves):
        raise GpuswError(
            "the passage method cannot follow a leaky vaccine on random nodes where a pair is in "
            "two layers; list the nodes, or leave out the method"
        )
    tables, which = DurationTables(), np.zeros(len(lines), np.int64)
    if table.continuous:
        scales: list[Any] = []
        for i, line in enumerate(lines):
            intensity = line.move.intensity
            if table.roles and line.contact < 0 and isinstance(intensity, float) and intensity > 0:
                intensity = Exponential(1 / intensity)
            if isinstance(intensity, Duration):
                which[i], intensity = tables.number(intensity), 1.0
            scales.append(means(by_item(intensity) * line.leak))
        bounds, purposes, salts = scales, (ONSET, RECOVER), np.arange(len(lines))
    else:
        scales, bounds = _stepped_scales(numbered)
        purposes, salts = (rng.Purpose.LATENT, rng.Purpose.PERIOD), model.origin
    move_of = np.full((model.states, model.states), -1)
    top_rate = np.zeros(model.states)
    for i, line in enumerate(lines[: model.contacts]):
        move_of[line.contact, line.origin] = i
        least = float(scales[i].min())
        top_rate[line.contact] = max(top_rate[line.contact], 1 / least if least else np.inf)
    spread = _spread(scales)
    sojourns = Sojourns(
        stepped=not table.continuous,
        scales=spread.values,
        scale_at=spread.at,
        stride=spread.stride,
        bounds=_spread(bounds).values,
        purpose=np.array([purposes[_role(table, line) != EXPOSED] for line in lines], np.int64),
        salt=salts * (not table.roles),
        period=_periods(numbered),
        tables=tables.stacked(),
        table=which,
        move_of=move_of,
        top_rate=top_rate,
    )
    return FirstPassage(model=model, sojourns=sojourns, max_steps=process.max_steps)


def event_driven_of(numbered: Numbered) -> EventDriven:
    tables, which, rates = DurationTables(), [], []
    for line in numbered.lines:
        intensity = line.move.intensity
        which.append(tables.number(intensity) if isinstance(intensity, Duration) else -1)
        rates.append(by_item(0 if isinstance(intensity, Duration) else intensity) * line.leak)
    return EventDriven(
        model=numbered.model, rates=_spread(rates), tables=tables.stacked(), table=np.array(which)
    )
