"""Chances, hazards, keys and drawn times, equal to those of `events.definition`.

A thread that is not `wanted` must still name a real lane, node and row, as few loads have a mask.
"""

from typing import Any, NamedTuple

import numpy as np
import triton
import triton.language as tl

from gpusw._support import waits
from gpusw.engines.events import law as plain_law
from gpusw.engines.gpu.routes.events.layout import (
    CLOCK_KEY,
    IS_BACK,
    LEAKY,
    PHASES,
    TRAIT_KEY,
    Batch,
    Campaign,
    Clock,
    Compartment,
    Law,
    Way,
    campaign_of,
    figure,
    key_of,
    line_of,
    setting_of,
    value_of,
    way_of,
)
from gpusw.engines.gpu.shared.coins import child
from gpusw.engines.gpu.shared.waits import look_up
from gpusw.engines.gpu.shared.warps import INFINITY, any_true
from gpusw.engines.table import variates
from gpusw.process.campaigns import MOST_CAMPAIGNS

NEVER, LEAST_CHANCE = tl.constexpr(plain_law.NEVER), tl.constexpr(plain_law.LEAST_CHANCE)
WORLD, OWN = tl.constexpr(plain_law.WORLD), tl.constexpr(plain_law.OWN)
NODE_BITS, LEAKY_MARKS = tl.constexpr(plain_law.NODE_BITS), tl.constexpr(MOST_CAMPAIGNS)
GIVES, TAKES = tl.constexpr(variates.GIVES), tl.constexpr(variates.TAKES)
LEAST_TRAIT, _MOST_TRAIT = tl.constexpr(variates.LEAST_TRAIT), tl.constexpr(variates.MOST_TRAIT)
_ROOT_HALF = tl.constexpr(int(np.float32(waits.ROOT_HALF).view(np.int32)))
_ONE = tl.constexpr(int(np.float32(1).view(np.int32)))
_LOG_2 = tl.constexpr(waits.LOG_2)


class Occasion(NamedTuple):
    """All that a line's chance depends on."""

    lane: Any
    step: Any
    phase: Any
    age: Any
    tail: Any
    head: Any  # -1 for those that take most.
    weight: Any


@triton.jit
def _minus_log(fall: tl.tensor, rest: tl.tensor) -> tl.tensor:
    word = rest.to(tl.int32, bitcast=True) + (_ONE - _ROOT_HALF)
    halvings = 127 - (word >> 23)
    mantissa = ((word & 2**23 - 1) + _ROOT_HALF).to(tl.float32, bitcast=True)
    fall = tl.where(halvings == 0, fall, 1.0 - mantissa)
    s = tl.div_rn(fall, 2.0 - fall)
    z = s * s
    return halvings.to(tl.float32) * _LOG_2 + (((z * (2 / 7) + 2 / 5) * z + 2 / 3) * z + 2.0) * s


@triton.jit
def hazard(chance: tl.tensor) -> tl.tensor:
    finite = tl.where(chance > LEAST_CHANCE, _minus_log(chance, 1.0 - chance), 0.0)
    return tl.where(chance < 1.0, finite, INFINITY)


@triton.jit
def uniform(number: tl.tensor) -> tl.tensor:
    """From the top 31 of the low 32 bits."""
    return ((number.to(tl.uint32) >> 1).to(tl.float32) + 0.5) * 2.0**-31


@triton.jit
def exponential(draw: tl.tensor) -> tl.tensor:
    number = (draw >> 32).to(tl.uint32)
    return _minus_log(uniform(number), uniform(number ^ 0xFFFFFFFF))


@triton.jit
def clock_key(
    batch: Batch,
    lane: tl.tensor,
    node: tl.tensor,
    tag: tl.tensor,
    word: tl.tensor,
    since: tl.tensor,
    step: tl.tensor,
    PLAIN: tl.constexpr,
) -> tl.tensor:
    """Of a clock that starts in this step."""
    key = child(key_of(batch, CLOCK_KEY, lane), node + (tag.to(tl.int64) << NODE_BITS))
    if not PLAIN:
        later = step - 1 - since + (tl.where(word & IS_BACK != 0, since, 0).to(tl.int64) << 32)
        key = tl.where(later > 0, child(key, ~later), key)
    return key


@triton.jit
def phase_of(law: Law, batch: Batch, lane: tl.tensor, switch: tl.tensor) -> tl.tensor:
    phase, phases = 0 * lane, tl.load(figure(batch, PHASES, lane))
    each = setting_of(law.setting).switches.to(tl.int32)
    while each > 0:
        each -= 1
        phase = tl.where(switch >> each & 1 != 0, 2 * phase + (phases >> each & 1), phase)
    return phase


@triton.jit
def efficacy(
    law: Law, batch: Batch, campaign: Campaign, lane: tl.tensor, node: tl.tensor
) -> tl.tensor:
    shared = tl.load(law.doubles + (campaign.efficacy_at + campaign.efficacy_stride * node))
    own = value_of(batch, tl.maximum(campaign.efficacy_column, 0), lane)
    return tl.where(campaign.efficacy_column < 0, shared, own)


@triton.jit
def _leak(law: Law, batch: Batch, lane: tl.tensor, node: tl.tensor) -> tl.tensor:
    """The susceptibility that vaccines leave."""
    setting, cell = setting_of(law.setting), lane << batch.shift | node
    left = tl.load(law.doubles + (setting.leak_at + setting.leak_stride * node))
    left *= value_of(batch, batch.columns - 1, lane)
    by_campaigns = tl.full((32,), 1, tl.float64)
    for each in range(setting.campaigns.to(tl.int32)):
        acts = tl.load(batch.marks + cell) >> each + LEAKY_MARKS & 1 != 0
        spared = 1 - efficacy(law, batch, campaign_of(law, each), lane, node)
        by_campaigns = tl.where(acts, by_campaigns * spared, by_campaigns)
    return tl.where(tl.load(batch.words + cell) & LEAKY != 0, left, 1) * by_campaigns


@triton.jit
def chance_of(
    law: Law,
    batch: Batch,
    number: tl.tensor,
    at: Occasion,
    HAS_HEAD: tl.constexpr,
    IS_PROSPECT: tl.constexpr,
) -> tl.tensor:
    line, setting = line_of(law, number), setting_of(law.setting)
    by_step = line.prospect_at if IS_PROSPECT else line.chance_at
    by_step += (tl.minimum(at.step, line.rows) - 1) * setting.phases.to(tl.int32) + at.phase
    by_age = line.age_prospect_at if IS_PROSPECT else line.by_age_at
    by_age += tl.maximum(tl.minimum(at.age, line.age_rows), 1) - 1
    if HAS_HEAD:
        takes = tl.load(law.doubles + (line.takes_at + line.takes_stride * at.head))
        if setting.has_leaks != 0:
            takes = tl.where(line.infects != 0, takes * _leak(law, batch, at.lane, at.head), takes)
    else:
        takes = tl.load(law.doubles + line.most_taken_at)
    chance = value_of(batch, line.column, at.lane) * tl.load(law.doubles + by_step)
    chance = chance * tl.load(law.doubles + by_age) * at.weight
    return chance * tl.load(law.doubles + (line.gives_at + line.gives_stride * at.tail)) * takes


@triton.jit
def total_and_way(
    law: Law,
    batch: Batch,
    clock: Clock,
    at: Occasion,
    draw: tl.tensor,
    wanted: tl.tensor,
    HAS_HEAD: tl.constexpr,
    IS_PROSPECT: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """The sum of a clock's chances; and with a draw, one of its lines."""
    first = clock.first_line + 0 * at.lane
    lines = tl.max(tl.where(wanted, clock.stop_line - first, 0))
    total, way = tl.zeros((32,), tl.float32), first
    for _ in range(1 if draw is None else tl.minimum(lines, 2)):  # The second time with its total.
        goal = total if draw is None else uniform(draw) * total
        exact, total, way = tl.zeros((32,), tl.float64), tl.zeros((32,), tl.float32), first
        for place in range(lines):
            inside = first + place < clock.stop_line
            line = tl.where(inside, first + place, first)
            exact += tl.where(inside, chance_of(law, batch, line, at, HAS_HEAD, IS_PROSPECT), 0)
            way = tl.where((total <= goal) & (total < exact.to(tl.float32)), line, way)
            total = exact.to(tl.float32)
    return total, way


@triton.jit
def _variate(law: Law, way: Way, node: tl.tensor, draw: tl.tensor) -> tl.tensor:
    table = tl.load(law.numbers + (way.table_at + way.stride * node))
    unit = look_up(law.quantiles, table, (draw >> 32).to(tl.uint32)).to(tl.float64)
    return unit * tl.load(law.doubles + (way.mean_at + way.stride * node))


@triton.jit
def trait(law: Law, batch: Batch, which: tl.constexpr, lane: tl.tensor, node: tl.tensor) -> Any:
    draw = child(key_of(batch, TRAIT_KEY, lane), node.to(tl.int64) + (which << 32))
    value = _variate(law, way_of(law, which), node, draw).to(tl.float32)
    return tl.minimum(tl.maximum(value, LEAST_TRAIT), _MOST_TRAIT)


@triton.jit
def _share(law: Law, batch: Batch, number: tl.tensor, lane: tl.tensor, node: tl.tensor) -> Any:
    way = way_of(law, number)
    own = tl.load(law.doubles + (way.share_at + way.share_stride * node))
    return value_of(batch, way.share_column, lane) * own


@triton.jit
def draw_stay(
    law: Law, batch: Batch, own: Compartment, lane: tl.tensor, node: tl.tensor, draw: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """Its time and its target, as `variates.draw_stay`. With no ways it is endless."""
    first, ways = own.first_way, own.stop_way - own.first_way
    branches = tl.where(own.is_branching != 0, ways, 0)
    if any_true(branches > 0):
        goal, total = (
            (draw.to(tl.uint32).to(tl.float64) + 0.5) * 2.0**-32,
            tl.zeros((32,), tl.float64),
        )
        for place in range(tl.max(tl.where(own.with_rest != 0, 0, branches))):
            share = _share(law, batch, tl.where(place < branches, first + place, 0), lane, node)
            total += tl.where(place < branches, share, 0)
        goal, total = tl.where(own.with_rest != 0, goal, goal * total), tl.zeros((32,), tl.float64)
        for place in range(tl.max(branches) - 1):
            inside = place < branches - 1
            total += _share(law, batch, tl.where(inside, own.first_way + place, 0), lane, node)
            first += (inside & (total <= goal)).to(tl.int32)
        ways = tl.where(branches > 0, 1, ways)
    time, target, number = tl.full((32,), INFINITY, tl.float64), 0 * lane, draw
    for place in range(tl.max(ways)):
        if place > 0:
            number = child(draw, place + 0 * lane)
        way = way_of(law, tl.where(place < ways, first + place, 0))
        drawn = _variate(law, way, node, number) * value_of(batch, way.column, lane)
        is_sooner = (place < ways) & (drawn < time)
        time, target = tl.where(is_sooner, drawn, time), tl.where(is_sooner, way.target, target)
    return time, target
