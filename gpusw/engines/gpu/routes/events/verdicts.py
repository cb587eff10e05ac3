"""After each step: peaks, switches, doses, the data of a fit, and whether a lane goes on.

Thread t speaks for lane t modulo their number. So several threads may agree, and the first writes.
"""

from typing import Any, NamedTuple

import triton
import triton.language as tl

from gpusw.engines.gpu.routes.events.chances import (
    LEAST_CHANCE,
    OWN,
    WORLD,
    Occasion,
    phase_of,
    total_and_way,
)
from gpusw.engines.gpu.routes.events.doses import Queues, dose, progress_at
from gpusw.engines.gpu.routes.events.layout import (
    COMPARTMENT,
    COUNTED,
    COUNTS,
    END,
    GIVEN,
    IS_FROZEN,
    LAST,
    MOVER,
    NEW_CASES,
    OBSERVED,
    OFFSET,
    PEAK,
    PEAK_TIME,
    PHASES,
    REPORT_KEY,
    SIZE,
    Batch,
    Law,
    clock_of,
    count_of,
    figure,
    is_among,
    key_of,
    setting_of,
    value_of,
)
from gpusw.engines.gpu.routes.events.records import pair
from gpusw.engines.gpu.shared.coins import child
from gpusw.engines.gpu.shared.warps import any_true, mask_of, threads


class Data(NamedTuple):
    """The `Observations` of a fit. Their places are [time, series], and then the final size."""

    places: Any  # 0 if it is no fit.
    series: Any
    steps: Any  # By place: the step after which it is read,
    masks: Any  # its compartments,
    observed: Any  # and the root of its count. The tolerance follows those.
    roots: Any  # Of 0, 1, 2, ...
    shown: Any  # These two are by row, as in `Observer`.
    distance: Any


@triton.jit
def own_lanes(batch: Batch) -> tuple[tl.tensor, tl.tensor]:
    """Each thread's lane, and whether it is the first to have it."""
    return threads() & (1 << batch.lane_shift) - 1, threads() >> batch.lane_shift == 0


@triton.jit
def _total(batch: Batch, compartments: tl.tensor, lane: tl.tensor) -> tl.tensor:
    total = 0 * lane
    for each in range(batch.compartments):
        total += tl.load(count_of(batch, each, lane), is_among(compartments, each + 0 * lane), 0)
    return total


@triton.jit
def note_tallies(batch: Batch, now: tl.tensor) -> None:
    size = batch.tallied << batch.lane_shift
    for done in range(0, size, 32):
        at, inside = figure(batch, COUNTS, done + threads()), done + threads() < size
        count = tl.load(at, inside, 0)
        tl.store(at + size, count, inside & (now == 0))
        tl.atomic_max(at + 2 * size, count, inside, sem="relaxed")


@triton.jit
def _switch(law: Law, batch: Batch, lane: tl.tensor, is_first: tl.tensor) -> None:
    setting, phases = setting_of(law.setting), tl.load(figure(batch, PHASES, lane))
    for side in range(2 * setting.switches.to(tl.int32)):
        trigger, bit = law.numbers + setting.triggers_at + 3 * side, 1 << (side >> 1)
        total = _total(batch, pair(tl.load(trigger), tl.load(trigger + 1)), lane)
        phases |= tl.where((side & 1 == 0) & (total >= tl.load(trigger + 2)), bit, 0)
        phases &= ~tl.where((side & 1 == 1) & (total <= tl.load(trigger + 2)), bit, 0)
    tl.debug_barrier()
    tl.store(figure(batch, PHASES, lane), phases, is_first)
    tl.debug_barrier()


@triton.jit
def _could_ring(
    law: Law,
    batch: Batch,
    number: tl.tensor,
    step: tl.tensor,
    lane: tl.tensor,
    node: tl.tensor,
    occupied: tl.tensor,
) -> tl.tensor:
    """Whether the clock could ever move one of these nodes, or a neighbour as it is now."""
    clock, base, found = clock_of(law, number), lane << batch.shift, step < 0
    is_own = (clock.arcs == OWN) | (clock.compartment == WORLD)
    has = tl.load(batch.words + (base + node)) & COMPARTMENT == tl.where(
        is_own, clock.origin, clock.compartment
    )
    if is_among(occupied, clock.origin) & any_true(has):
        offset, has_arcs = tl.load(figure(batch, OFFSET, lane)), has & ~is_own
        ticket = tl.load(law.start + (clock.arcs + offset + node), has_arcs, 0)
        stop = tl.load(law.start + (clock.arcs + offset + node) + 1, has_arcs, has.to(tl.int32))
        age = step - tl.load(batch.since + (base + node), has & (clock.compartment != WORLD), 0)
        lanes = lane + 0 * node
        phase = phase_of(law, batch, lanes, clock.switch)
        while ~found & any_true(ticket < stop):
            inside = ticket < stop
            head = tl.load(law.head + ticket, inside & has_arcs, node + offset) - offset
            inside &= tl.load(batch.words + (base + head)) & COMPARTMENT == clock.origin
            weight = tl.load(law.weight + ticket, inside & (clock.is_weighted != 0), 1)
            occasion = Occasion(lanes, step, phase, age, node, head, weight)
            total, _ = total_and_way(law, batch, clock, occasion, None, inside, True, True)
            found = any_true(inside & (total > LEAST_CHANCE))
            ticket += 1
    return found


@triton.jit
def _has_mover(
    law: Law, batch: Batch, step: tl.tensor, lane: tl.tensor, occupied: tl.tensor
) -> tl.tensor:
    """Whether anything could move from this step on. The search goes on where it last succeeded."""
    place, left, found = tl.load(figure(batch, MOVER, lane)), batch.nodes, step < 0
    clocks = setting_of(law.setting).clocks.to(tl.int32)
    while ~found & (left > 0):
        node, number = tl.minimum(place + threads(), batch.nodes - 1), 0
        while ~found & (number < clocks):
            found = _could_ring(law, batch, number, step, lane, node, occupied)
            number += 1
        left -= 32
        place = tl.where(found, place, tl.where(place + 32 < batch.nodes, place + 32, 0))
    tl.debug_barrier()
    tl.store(figure(batch, MOVER, lane), place)
    return found


@triton.jit
def _reported(batch: Batch, place: tl.tensor, count: tl.tensor, lane: tl.tensor) -> tl.tensor:
    """The threads of a lane share its draws."""
    reporting = value_of(batch, batch.columns - 3, lane)
    key, bound = child(key_of(batch, REPORT_KEY, lane), place), (reporting * 2.0**53).to(tl.int64)
    drawn, reported = tl.where(reporting < 1, count, 0), 0 * lane
    for done in range(0, tl.max(drawn), 32 >> batch.lane_shift):
        node = done + (threads() >> batch.lane_shift)
        reported += ((node < drawn) & ((child(key, node) >> 11).to(tl.int64) < bound)).to(tl.int32)
    for each in range(tl.where(any_true(drawn > 0), 1 << batch.lane_shift, 0)):
        count = tl.where(
            (lane == each) & (drawn > 0), tl.sum(tl.where(lane == each, reported, 0)), count
        )
    return count


@triton.jit
def _observe(
    batch: Batch, data: Data, now: tl.tensor, going: tl.tensor, ends: tl.tensor, is_over: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """Returns the lanes that have no more to show, and those that have data to come."""
    lane, is_first = own_lanes(batch)
    row, last, tolerance = batch.row + lane, data.places - 1, tl.load(data.observed + data.places)
    place, new_cases = (
        tl.load(figure(batch, OBSERVED, lane)),
        tl.load(figure(batch, NEW_CASES, lane)),
    )
    distance, is_spent = tl.load(data.distance + row, going, 0), lane < 0
    tl.debug_barrier()
    goes_on = now >= 0
    while goes_on:
        is_far = (place % data.series == 0) & (distance > tolerance)
        place = tl.where(is_far, tl.maximum(place, last), place)
        is_spent |= is_far | is_over & (place == last)
        at = tl.minimum(place, last)
        is_due = going & (place <= last) & (ends | is_spent | (tl.load(data.steps + at) <= now))
        if any_true(is_due):
            mask = tl.load(data.masks + at)
            count = tl.where(mask == 0, new_cases, _total(batch, mask, lane))
            count = tl.where(at == last, tl.load(figure(batch, SIZE, lane)), count)
            count = _reported(batch, at, tl.where(is_due, count, 0), lane)
            tl.store(data.shown + (row * data.places + at), count, is_due & is_first)
            gap = tl.load(data.roots + count) - tl.load(data.observed + at)
            distance += tl.where(is_due & (gap * gap >= 0), gap * gap, 0)  # A gap is not a number.
            place += is_due.to(tl.int32)
            new_cases = tl.where(is_due & (place % data.series == 0), 0, new_cases)
        goes_on = any_true(is_due)  # Triton 3.4 fails unless a loop's condition is set last.
    tl.store(data.distance + row, distance, going & is_first)
    tl.store(figure(batch, OBSERVED, lane), place, is_first)
    tl.store(figure(batch, NEW_CASES, lane), new_cases, is_first)
    return is_spent, place < last


@triton.jit
def judge(
    law: Law,
    batch: Batch,
    queues: Queues,
    data: Data,
    now: tl.tensor,
    lanes: tl.tensor,
    PLAIN: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """Returns the mask of the lanes that go on, and whether the very next step needs a look."""
    setting = setting_of(law.setting)
    lane, is_first = own_lanes(batch)
    going, sick, occupied = is_among(lanes, lane), 0 * lane, tl.zeros((32,), tl.int64)
    for back in range(batch.compartments):
        each = batch.compartments - 1 - back
        count = tl.load(count_of(batch, each, lane))
        sick += tl.where(is_among(setting.infectious, each), count, 0)
        occupied = 2 * occupied + (count > 0)
    writes, is_live = going & is_first, occupied & setting.live != 0
    is_higher = writes & (sick > tl.load(figure(batch, PEAK, lane), writes, 0))
    tl.store(figure(batch, PEAK, lane), sick, is_higher)
    tl.store(figure(batch, PEAK_TIME, lane), now, is_higher)
    was_live = tl.load(figure(batch, END, lane)) < 0
    tl.debug_barrier()
    tl.store(figure(batch, END, lane), now, writes & was_live & ~is_live)

    is_watched, is_frozen = lane < 0, occupied & setting.moving == 0
    if not PLAIN:
        if setting.switches != 0:
            _switch(law, batch, lane, is_first)
        for each in range(tl.where(setting.campaigns != 0, 1 << batch.lane_shift, 0)):
            if any_true((lane == each) & going & was_live & is_live):
                protected, goes_on = dose(law, batch, queues, now, each)
                is_watched |= (lane == each) & goes_on
                has_none = (lane == each) & (tl.load(figure(batch, COUNTS, lane)) == protected)
                occupied &= ~has_none.to(tl.int64)
        is_unsure = going & ~is_frozen & (occupied & setting.sure == 0)
        is_watched |= is_unsure & (now < setting.last_change)
        for each in range(tl.where(any_true(is_unsure), 1 << batch.lane_shift, 0)):
            if any_true(is_unsure & (lane == each)):
                own = tl.max(tl.where(lane == each, occupied, 0))
                is_frozen |= (lane == each) & ~_has_mover(law, batch, now + 1, each, own)

    is_over, is_cut_off = ~is_live & (setting.stops_early != 0), now >= setting.max_steps
    if data.places != 0:
        is_over, has_data = _observe(batch, data, now, going, is_frozen | is_cut_off, is_over)
        is_watched |= has_data
    is_frozen |= is_over
    tl.store(figure(batch, IS_FROZEN, lane), 1, writes & is_frozen)
    tl.store(figure(batch, LAST, lane), now, writes & (is_frozen | is_cut_off))
    going &= ~(is_frozen | is_cut_off)
    if not PLAIN:
        for number in range(setting.campaigns.to(tl.int32)):  # Doses after the end do not count.
            given = tl.load(progress_at(batch, number, GIVEN, lane))
            tl.store(progress_at(batch, number, COUNTED, lane), given, going & is_first)
    return mask_of(going & is_first), any_true(going & is_watched)
