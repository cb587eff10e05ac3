"""From a numbered table to a law that serves any table.

One with the shape of a built-in model keeps that model's purposes and tables, and so its bits.
"""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._support import waits
from gpusw.engines.lowering.states import Line, Numbered
from gpusw.engines.lowering.switches import switches_of
from gpusw.engines.lowering.variates import (
    DurationTables,
    arc_waits_of,
    by_item,
    spread,
    stays_of,
    traits_of,
)
from gpusw.engines.plan import CERTAIN, ONSET, RECOVER, WANE
from gpusw.engines.table.laws import (
    Chances,
    DiscreteTime,
    FirstPassage,
    Floats,
    Sojourns,
)
from gpusw.engines.table.variates import EXPONENTIAL
from gpusw.process.definition import Process
from gpusw.process.durations import Duration, Exponential
from gpusw.process.factors import factors_of, highest, prospects, split_by_item
from gpusw.process.features import is_whole_period
from gpusw.process.table import EXPOSED, INFECTIOUS, RECOVERED, Intensity, Move, Table

_UNBOUNDED = 1e200  # As a top rate. Unlike infinity, it leaves a stay of no length at 0.


def means(rates: Floats) -> NDArray[np.float32]:
    with np.errstate(divide="ignore"):  # A smaller rate's waits would not fit a float32.
        return (1 / np.where(rates < 1e-30, 0, rates)).astype(np.float32)


def _role(table: Table, line: Line) -> str | None:
    return table.roles.get(line.move.origin)


def rates_of(line: Line) -> Floats:
    """By node or slot, or one for all: the part that does not change with time."""
    factor = line.move.factor
    weights = 1.0 if factor is None or not factor.size else factor.ravel()
    return by_item(line.move.intensity) * weights * line.leak


def _split(table: Table, line: Line) -> tuple[Floats, Floats]:
    """A chance as the product of a table [step, phase], and a factor by item."""
    move, (shared, own) = line.move, split_by_item(line.move.intensity)
    factors, is_by_arc = factors_of(shared), np.ndim(line.leak) > 0
    chance = np.outer(factors.by_time.by_step, np.resize(factors.by_phase(factors.triggers), 2))
    chance *= factors.number
    if move.is_timed and not is_whole_period(table, move):
        chance *= 0
    items = rates_of(line._replace(move=replace(move, intensity=own), leak=1.0))
    return chance * (1 if is_by_arc else line.leak) * CERTAIN, items * (
        line.leak if is_by_arc else 1
    )


def _periods(numbered: Numbered) -> NDArray[np.int64]:
    period = np.zeros(numbered.model.states, np.int64)
    for line in numbered.lines:
        if is_whole_period(numbered.table, line.move) and highest(line.move.intensity) > 1:
            period[line.origin] = highest(line.move.intensity)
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


def _chances(numbered: Numbered) -> Chances:
    table, lines = numbered.table, numbered.lines
    parts, factors = zip(*(_split(table, line) for line in lines), strict=True)
    rows = max(map(len, parts))
    chance = np.stack([np.pad(part, ((0, rows - len(part)), (0, 0)), "edge") for part in parts], 1)
    items, channels = spread(factors), _channels(table)
    masks, triggers, _ = switches_of(numbered)
    purposes = {EXPOSED: ONSET, RECOVERED: WANE}
    purpose = np.full(numbered.model.states, RECOVER)
    for line in lines:
        purpose[line.origin] = purposes.get(_role(table, line) or "", RECOVER)
    return Chances(
        moves=len(lines),
        rows=rows,
        chance=chance,
        prospect=prospects(chance),
        factors=items.values,
        factor_at=items.at,
        stride=items.stride,
        switch=np.array([mask.bit_length() - 1 for mask in masks.tolist()]),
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
    factors, (doses, delay) = (
        np.split(chances.factors, chances.factor_at[1:]),
        process.plain_campaign,
    )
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
        doses=doses,
        delay=delay,
    )


def _stepped_scales(numbered: Numbered) -> tuple[list[Floats], list[Floats]]:
    """`Sojourns.scales` and `Sojourns.bounds`, by line."""
    model = numbered.model
    parts = (_split(numbered.table, line) for line in numbered.lines)
    products = [chance[0, 0] * factors for chance, factors in parts]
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


def has_no_table(move: Move) -> bool:
    """In continuous time, whether its duration is one that only `Stays` can hold."""
    return move.is_timed and not isinstance(move.intensity, Duration)


def infections_among(numbered: Numbered) -> NDArray[np.int64]:
    return np.array([numbered.table.is_infection(line.move) for line in numbered.lines], np.int64)


def _continuous_scales(numbered: Numbered, tables: DurationTables) -> tuple[list[Any], Any]:
    """`Sojourns.scales` and `Sojourns.table`, by line."""
    scales, which = [], np.zeros(len(numbered.lines), np.int64)
    for i, line in enumerate(numbered.lines):
        intensity, rates = line.move.intensity, rates_of(line) * (not has_no_table(line.move))
        if numbered.table.roles and line.contact < 0 and isinstance(intensity, float) and intensity:
            intensity, rates = Exponential(1 / intensity), np.ones(1)
        if isinstance(intensity, Duration) and line.contact < 0:
            which[i] = tables.number(intensity)
        scales.append(means(rates))
    return scales, which


def first_passage_of(numbered: Numbered, process: Process) -> FirstPassage:
    table, model, lines = numbered.table, numbered.model, numbered.lines
    tables, which, traits = DurationTables(), np.zeros(len(lines), np.int64), traits_of(process)
    if table.continuous:
        scales, which = _continuous_scales(numbered, tables)
        bounds, purposes, salts = scales, (ONSET, RECOVER), np.arange(len(lines))
        stays = stays_of(numbered, has_no_table)
    else:
        scales, bounds = _stepped_scales(numbered)
        purposes, salts = (rng.Purpose.LATENT, rng.Purpose.PERIOD), model.origin.copy()
        stays = stays_of(numbered, lambda move: not is_whole_period(table, move))
    is_bare = model.contacts == 1 and lines[0].move.factor is None and not any(process.drawn_traits)
    arc_waits = arc_waits_of(numbered, direct=tables if is_bare else None)
    salts *= not table.roles
    salts[: model.contacts] = np.arange(1, model.contacts + 1) * (not is_bare)
    move_of, apart = np.full((model.states, model.states), -1), []
    top_rate = np.zeros(model.states)
    for i, line in enumerate(lines[: model.contacts]):
        least = float(scales[i].min())
        if arc_waits.kind[i] == EXPONENTIAL and move_of[line.contact, line.origin] < 0:
            move_of[line.contact, line.origin] = i
        else:
            apart.append(i)
        rate = _UNBOUNDED if i in apart or traits.takes else 1 / least if least else np.inf
        top_rate[line.contact] = max(top_rate[line.contact], rate)
    by_line = spread(scales)
    sojourns = Sojourns(
        stepped=not table.continuous,
        scales=by_line.values,
        scale_at=by_line.at,
        stride=by_line.stride,
        bounds=spread(bounds).values,
        purpose=np.array([purposes[_role(table, line) != EXPOSED] for line in lines], np.int64),
        salt=salts,
        period=_periods(numbered),
        tables=tables.stacked(),
        table=which,
        move_of=move_of,
        top_rate=top_rate,
        num_apart=len(apart),
        apart=np.array(apart, np.int64),
        arc_waits=arc_waits,
        infects=infections_among(numbered),
        stays=stays,
        traits=traits,
    )
    return FirstPassage(model=model, sojourns=sojourns, max_steps=process.max_steps)
