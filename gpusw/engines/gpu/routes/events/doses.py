"""Campaigns, as `table.doses` runs them. All threads work on one lane's queue."""

from typing import Any, NamedTuple

import triton
import triton.language as tl

from gpusw.engines.gpu.routes.events.chances import LEAKY_MARKS, efficacy
from gpusw.engines.gpu.routes.events.layout import (
    ACTED,
    COMPARTMENT,
    COUNTS,
    GIVEN,
    PLACE,
    PROGRESS,
    VACCINE_KEY,
    Batch,
    Campaign,
    Law,
    campaign_of,
    figure,
    key_of,
    setting_of,
)
from gpusw.engines.gpu.routes.events.records import (
    MOVES,
    SURE,
    Record,
    book,
    labelled,
    places_of,
)
from gpusw.engines.gpu.shared.coins import child
from gpusw.engines.gpu.shared.warps import any_true, threads


class Queues(NamedTuple):
    entries: Any  # Of a row, over all campaigns.
    pairs: Any  # [row, entry, 2]
    dosed: Any  # [row, entry]: the nodes, in order.


@triton.jit
def progress_at(batch: Batch, number: tl.tensor, which: tl.constexpr, lane: tl.tensor) -> tl.tensor:
    return figure(
        batch, 3 * batch.tallied + COUNTS + batch.groups + number * PROGRESS + which, lane
    )


@triton.jit
def _doses_by(law: Law, campaign: Campaign, step: tl.tensor) -> tl.tensor:
    """No more than its queue has entries."""
    steps = tl.maximum(step.to(tl.int64) - campaign.delay, 0)
    totals = law.numbers + campaign.totals_at
    doses = tl.load(totals + tl.minimum(steps, campaign.steps))
    doses += tl.maximum(steps - campaign.steps, 0) * tl.load(totals + campaign.steps + 1)
    return tl.minimum(doses, campaign.length).to(tl.int32)


@triton.jit
def _give(
    batch: Batch,
    campaign: Campaign,
    number: tl.tensor,
    lane: tl.tensor,
    queue: Queues,
    goal: tl.tensor,
) -> tuple[tl.tensor, tl.tensor]:
    """Returns the new place in the queue, and the doses so far."""
    place = tl.load(progress_at(batch, number, PLACE, lane))
    given = tl.load(progress_at(batch, number, GIVEN, lane))
    base, immune = lane << batch.shift, batch.compartments - 1
    width = tl.where(campaign.repeats != 0, 1, 32)  # An entry may depend on the one before it.
    while (given < goal) & (place < campaign.length):
        entry = place + threads()
        inside = (threads() < width) & (entry < campaign.length)
        a = tl.load(queue.pairs + 2 * entry, inside, 0)
        has_ended, gets = any_true(a < 0), inside & (a >= 0)
        a, b = base + tl.maximum(a, 0), base + tl.load(queue.pairs + 2 * entry + 1, gets, 0)
        one, other = tl.load(batch.words + a) & COMPARTMENT, tl.load(batch.words + b) & COMPARTMENT
        gets &= (tl.load(batch.marks + a) | tl.load(batch.marks + b)) >> number & 1 == 0
        gets &= (one != immune) & (other != immune) & ((one == 0) | (other == 0))
        before, found = places_of(gets)
        gets &= given + before < goal
        cell = tl.where(one == 0, a, b)
        tl.store(queue.dosed + (given + before), cell - base, gets)
        tl.atomic_or(batch.marks + cell, 1 << number, gets, sem="relaxed")
        tl.debug_barrier()
        place = tl.where(has_ended, campaign.length, tl.minimum(place + width, campaign.length))
        if given + found >= goal:
            place = tl.max(tl.where(gets, entry, 0)) + 1
        given = tl.minimum(given + found, goal)
    return place, given


@triton.jit
def _act(
    law: Law,
    batch: Batch,
    campaign: Campaign,
    number: tl.tensor,
    lane: tl.tensor,
    now: tl.tensor,
    dosed: tl.tensor,
    count: tl.tensor,
) -> tl.tensor:
    """Those who turn immune do so at once, and their moves are booked. Returns their number."""
    immune, protected = batch.compartments - 1, 0
    for done in range(0, count, 32):
        inside = done + threads() < count
        node = tl.load(dosed + (done + threads()), inside, 0)
        cell = lane << batch.shift | node
        word = tl.load(batch.words + cell)
        acts = inside & (word & COMPARTMENT == 0)
        if campaign.leaky != 0:
            tl.atomic_or(
                batch.marks + cell,
                tl.cast(1, tl.int32) << number + LEAKY_MARKS,
                acts,
                sem="relaxed",
            )
        else:
            draw = child(
                key_of(batch, VACCINE_KEY, lane), node + (tl.cast(number + 1, tl.int64) << 32)
            )
            level = ((draw >> 32).to(tl.uint32).to(tl.float64) + 0.5) * 2.0**-32
            acts &= level < efficacy(law, batch, campaign, lane, node)
            tl.store(batch.words + cell, immune, acts)
            tl.store(batch.since + cell, now + 1, acts)
            move = labelled(cell, word, 0, immune, SURE)
            book(batch, MOVES, now, now + 1 + 0 * cell, Record(move, move, 0 * move), acts, 3)
            protected += tl.sum(acts.to(tl.int32))
    return protected


@triton.jit
def dose(
    law: Law, batch: Batch, queues: Queues, now: tl.tensor, lane: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """For the next step. Returns how many turn immune, and whether later steps may have doses."""
    protected, goes_on = 0, now < 0
    for number in range(setting_of(law.setting).campaigns.to(tl.int32)):
        campaign = campaign_of(law, number)
        first = (batch.row + lane) * queues.entries + campaign.queue_start
        queue = Queues(campaign.length, queues.pairs + 2 * first, queues.dosed + first)
        acted = tl.load(progress_at(batch, number, ACTED, lane))
        place, given = _give(
            batch, campaign, number, lane, queue, _doses_by(law, campaign, now + 1)
        )
        due = tl.minimum(_doses_by(law, campaign, now + 1 - campaign.lag), given)
        protected += _act(law, batch, campaign, number, lane, now, queue.dosed + acted, due - acted)
        tl.debug_barrier()
        tl.store(progress_at(batch, number, PLACE, lane), place)
        tl.store(progress_at(batch, number, GIVEN, lane), given)
        tl.store(progress_at(batch, number, ACTED, lane), due)
        goes_on |= (place < campaign.length) & (now + 1 < campaign.last) | (due < given)
    tl.debug_barrier()
    return protected, goes_on
