"""Start the clocks of the nodes that have moved, and book their rings.

Three passes follow each other, so that nearly every thread has work in each: over the nodes, for
their ways out; over their contact clocks, for their rates; and over the attempts.
"""

from typing import Any, NamedTuple

import triton
import triton.language as tl

from gpusw.engines.events import law as plain_law
from gpusw.engines.gpu.routes.events.chances import (
    GIVES,
    LEAST_TRAIT,
    NEVER,
    TAKES,
    Occasion,
    clock_key,
    draw_stay,
    exponential,
    hazard,
    total_and_way,
    trait,
    uniform,
)
from gpusw.engines.gpu.routes.events.layout import (
    COMPARTMENT,
    OFFSET,
    Batch,
    Clock,
    Law,
    clock_of,
    compartment_of,
    figure,
    lane_and_node,
    line_of,
    setting_of,
)
from gpusw.engines.gpu.routes.events.records import (
    ATTEMPTS,
    BY_CLOCK,
    BY_STAY,
    CLOCK_RANK,
    ENTRIES,
    ENTRY,
    MOVES,
    RESTART,
    RINGS,
    STARTS,
    STAY_RANK,
    Record,
    book,
    cell_and_label,
    halves,
    labelled,
    list_at,
    pair,
    places_of,
    push,
    read,
    write,
)
from gpusw.engines.gpu.shared.coins import GAMMA, mix
from gpusw.engines.gpu.shared.warps import any_true, threads

_FRACTION_BITS = tl.constexpr(plain_law.FRACTION_BITS)
_SURE_HAZARD = tl.constexpr(plain_law.SURE_HAZARD)
_TWO_DRAWS = tl.constexpr(2 * GAMMA.value % 2**64)
_AHEAD = tl.constexpr(24)  # A clock whose attempts have come so many steps ahead takes a rest.


class Ringing(NamedTuple):
    """The contact clock that each thread holds. A plain law needs none after `rate`."""

    is_busy: Any
    time: Any  # Of its last attempt.
    key: Any  # With the number of the next draw added.
    reach: Any  # The cell of the network's node 0, and the clock's last step.
    tickets: Any  # The first, and their number.
    rate: Any  # The mean gap, which is 0 if each ticket gets one attempt in a step; and a label.
    tail: Any  # Its cell, and its `since`.
    levels: Any  # Their width, and the lowest.
    rings: Any


@triton.jit
def no_clocks() -> Ringing:
    zero = tl.zeros((32,), tl.int64)
    return Ringing(zero != 0, zero, zero, zero, zero, zero, zero, zero, zero.to(tl.int32))


@triton.jit
def rate_at(batch: Batch, line: tl.tensor, lane: tl.tensor, IS_HAZARD: tl.constexpr) -> tl.tensor:
    return batch.rates + (2 * lane + IS_HAZARD) + (line << batch.lane_shift + 1)


@triton.jit
def _piece(
    law: Law, clock: Clock, step: tl.tensor, since: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """Its first and last step."""
    age = tl.maximum(step - since, 1)
    by_step = law.numbers + clock.piece_at + 2 * (tl.minimum(step, clock.piece_rows) - 1)
    by_age = law.numbers + clock.age_piece_at + 2 * (tl.minimum(age, clock.age_piece_rows) - 1)
    left = tl.minimum(tl.load(by_step + 1) - step, tl.load(by_age + 1) - age)
    return tl.maximum(tl.load(by_step), since + tl.load(by_age)), step + left


@triton.jit
def _plain_way(law: Law, batch: Batch, clock: Clock, lane: tl.tensor, draw: tl.tensor) -> tl.tensor:
    way, line, last = clock.first_line, clock.first_line, clock.stop_line - 1
    goal = uniform(draw) * tl.load(rate_at(batch, last, lane, 0))
    before = tl.load(rate_at(batch, line, lane, 0))
    for _ in range(setting_of(law.setting).most_lines.to(tl.int32) - 1):
        line = tl.minimum(line + 1, last)
        after = tl.load(rate_at(batch, line, lane, 0))
        way, before = tl.where((before <= goal) & (before < after), line, way), after
    return way


@triton.jit
def start_nodes(
    law: Law, batch: Batch, now: tl.tensor, count: tl.tensor, PLAIN: tl.constexpr
) -> tl.tensor:
    """Book the ways out of `ENTRIES`, and list their contact clocks. Returns how many."""
    WORDS: tl.constexpr = 1 if PLAIN else 3
    setting, starts, zero = setting_of(law.setting), 0, tl.zeros((32,), tl.int64)
    max_steps, last_clock = setting.max_steps.to(tl.int32), setting.clocks.to(tl.int32) - 1
    for done in range(0, count, 32):
        wanted = done + threads() < count
        at = list_at(batch, ENTRIES) + (done + threads())
        record = read(at, batch.room, wanted, WORDS)
        cell, label = cell_and_label(record.first)
        lane, node = lane_and_node(batch, cell)
        own = compartment_of(law, label.word & COMPARTMENT)
        since, last = now + 0 * cell, max_steps + 0 * cell
        is_entry, first, stop = wanted, own.first_clock, own.stop_clock
        if not PLAIN:
            since, last = halves(record.second)
            is_entry = wanted & (label.kind == ENTRY)
            first = tl.where(is_entry, first, label.clock)
            stop = tl.where(is_entry, stop, label.clock + 1)
            last = tl.where(is_entry, max_steps, last)

        if setting.has_stays != 0:
            stay = compartment_of(
                law, label.word & COMPARTMENT
            )  # So that only this loads its ways.
            draw = clock_key(batch, lane, node, stay.stay_tag, label.word, since, now + 1, PLAIN)
            time, target = draw_stay(law, batch, stay, lane, node, draw)
            steps = tl.minimum(tl.maximum(time + 0.5, 1), NEVER).to(tl.int32)
            goes = is_entry & (time + 0.5 < NEVER) & (steps <= max_steps - now)
            move = labelled(cell, label.word, 0, target, BY_STAY)
            booked = Record(move, pair(since, last), zero + STAY_RANK)
            book(batch, MOVES, now, now + steps, booked, goes, WORDS)
            last = tl.where(goes, now + steps, last)

        for place in range(1 if PLAIN else setting.most_own.to(tl.int32)):
            has = wanted & (first + place < tl.minimum(stop, own.first_contact))
            number = tl.minimum(first + place, last_clock)
            clock = clock_of(law, number)
            draw = clock_key(batch, lane, node, clock.tag, label.word, since, now + 1, PLAIN)
            if PLAIN:
                rate, end = tl.load(rate_at(batch, clock.first_line, lane, 1)), last
                way = _plain_way(law, batch, clock, lane, draw)
            else:
                occasion = Occasion(lane, now + 1, clock.phase, now + 1 - since, node, node, 1)
                total, way = total_and_way(law, batch, clock, occasion, draw, has, True, False)
                rate, end = hazard(total), tl.minimum(_piece(law, clock, now + 1, since)[1], last)
            wait = tl.div_rn(exponential(draw), rate)
            steps = tl.minimum(wait, NEVER).to(tl.int32) + 1
            goes = has & (wait < NEVER) & (steps <= end - now)
            target = line_of(law, way).target
            if PLAIN:
                move = labelled(cell, label.word, 0, target, BY_CLOCK)
                book(batch, MOVES, now, now + steps, Record(move, zero, zero), goes, WORDS)
                last = tl.where(goes, now + steps, last)
            else:
                move = labelled(cell, label.word, number, target, tl.where(goes, BY_CLOCK, RESTART))
                booked = Record(move, pair(since, last), tl.where(goes, CLOCK_RANK, zero))
                due = tl.where(goes, now + steps, end)
                book(batch, MOVES, now, due, booked, goes | has & (end < last), WORDS)
                last = tl.where(goes & (clock.switch == 0), due, last)

        first = tl.maximum(first, own.first_contact)
        for place in range(setting.most_contacts.to(tl.int32)):
            start = labelled(cell, label.word, first + place, 0, RESTART)
            has = wanted & (first + place < stop)
            listed = Record(start, pair(since, last), record.third)
            starts = push(batch, STARTS, starts, listed, has, 2 if PLAIN else 3)
    return starts


@triton.jit
def _traits(
    law: Law,
    batch: Batch,
    lane: tl.tensor,
    node: tl.tensor,
    first: tl.tensor,
    degree: tl.tensor,
    infects: tl.tensor,
) -> tuple[tl.tensor, tl.tensor]:
    """Those that are drawn: the tail's own, and the highest among its heads."""
    setting, offset = setting_of(law.setting), tl.load(figure(batch, OFFSET, lane))
    gives, takes = tl.full((32,), 1, tl.float32), tl.full((32,), 1, tl.float32)
    if setting.draws_gives != 0:
        gives = tl.where(infects, trait(law, batch, GIVES, lane, node), 1)
    if setting.draws_takes != 0:
        takes = tl.where(infects, LEAST_TRAIT, takes)
        for place in range(tl.max(tl.where(infects, degree, 0))):
            inside = infects & (place < degree)
            head = tl.load(law.head + (first + place), inside, offset) - offset
            takes = tl.where(inside, tl.maximum(takes, trait(law, batch, TAKES, lane, head)), takes)
    return gives, takes


@triton.jit
def start_contacts(
    law: Law, batch: Batch, now: tl.tensor, count: tl.tensor, PLAIN: tl.constexpr
) -> None:
    """From `STARTS` to `RINGS`, which has the fields of `Ringing` from the key on."""
    room, ones = batch.room, tl.full((32,), 1, tl.float32)
    for done in range(0, count, 32):
        place = done + threads()
        wanted = place < count
        record = read(list_at(batch, STARTS) + place, room, wanted, 2 if PLAIN else 3)
        cell, label = cell_and_label(record.first)
        since, last = halves(record.second)
        lane, node = lane_and_node(batch, cell)
        clock, offset = clock_of(law, label.clock), tl.load(figure(batch, OFFSET, lane))
        row = clock.arcs + offset + node
        first = tl.load(law.start + row, wanted, 0)
        degree = tl.load(law.start + row + 1, wanted, 0) - first
        began, rings = now + 1 + 0 * cell, 0 * cell
        if PLAIN:
            rate = tl.load(rate_at(batch, clock.first_line, lane, 1))
            scale = tl.div_rn(ones, rate * degree.to(tl.float32))
        else:
            is_weighted = wanted & (clock.is_weighted != 0)
            top, share = (
                tl.load(law.top + row, is_weighted, 1),
                tl.load(law.share + row, is_weighted, 1),
            )
            low, high = 0 * ones, 0 * ones
            for turn in range(2 - any_true(wanted & (clock.phase != 0)).to(tl.int32), 3):
                phase = tl.where(turn == 2, clock.phase, 0)
                occasion = Occasion(lane, now + 1, phase, now + 1 - since, node, -1, top)
                total, _ = total_and_way(law, batch, clock, occasion, None, wanted, False, False)
                low, high = high, hazard(total)
            low = tl.where(clock.phase != 0, low, 0)
            infects = wanted & (clock.infects != 0)
            gives, takes = _traits(law, batch, lane, node, first, degree, infects)
            width = tl.where(high > low, (high - low) * share, 0) * takes
            sweeps = width * gives > _SURE_HAZARD
            scale = tl.where(sweeps, 0, tl.div_rn(ones, width * gives * degree.to(tl.float32)))
            width = tl.where(sweeps, tl.div_rn(ones, gives), width)

            piece_first, end = _piece(law, clock, now + 1, since)
            rings = halves(record.third)[1]
            began, end = tl.where(sweeps, began, piece_first), tl.where(sweeps, began, end)
            again = Record(record.first, record.second, 0 * record.third)
            book(batch, MOVES, now, end, again, wanted & (rings == 0) & (end < last), 3)
            last = tl.minimum(last, end)
            levels = pair(width, (low * share * takes).to(tl.int32, bitcast=True))
            more = Record(pair(cell, since), levels, record.third)
            write(list_at(batch, RINGS + 4) + place, room, more, wanted, 3)
        key = clock_key(batch, lane, node, clock.tag, label.word, since, began, PLAIN)
        key += (2 * rings.to(tl.uint64) + 1) * GAMMA
        reach = pair(cell - node - offset, last)
        fields = Record(key.to(tl.int64, bitcast=True), reach, pair(first, degree))
        write(list_at(batch, RINGS) + place, room, fields, wanted, 3)
        # An attempt of a plain law is already the move that it would make.
        rate_and_label = labelled(
            scale, 0 if PLAIN else label.word, label.clock, clock.target, BY_CLOCK
        )
        tl.store(list_at(batch, RINGS + 3) + place, rate_and_label, wanted)


@triton.jit
def _refill(
    batch: Batch,
    held: Ringing,
    now: tl.tensor,
    place: tl.tensor,
    gets: tl.tensor,
    PLAIN: tl.constexpr,
) -> Ringing:
    time = tl.where(gets, (now + 1).to(tl.int64) << _FRACTION_BITS, held.time)
    tail, levels, rings = held.tail, held.levels, held.rings
    if not PLAIN:
        tail = tl.load(list_at(batch, RINGS + 4) + place, gets, tail)
        levels = tl.load(list_at(batch, RINGS + 5) + place, gets, levels)
        fraction, so_far = halves(tl.load(list_at(batch, RINGS + 6) + place, gets, 0))
        time, rings = time + fraction, tl.where(gets, so_far, rings)
    return Ringing(
        is_busy=held.is_busy | gets,
        time=time,
        key=tl.load(list_at(batch, RINGS) + place, gets, held.key),
        reach=tl.load(list_at(batch, RINGS + 1) + place, gets, held.reach),
        tickets=tl.load(list_at(batch, RINGS + 2) + place, gets, held.tickets),
        rate=tl.load(list_at(batch, RINGS + 3) + place, gets, held.rate),
        tail=tail,
        levels=levels,
        rings=rings,
    )


@triton.jit
def _ring_once(law: Law, batch: Batch, held: Ringing, now: tl.tensor, PLAIN: tl.constexpr) -> Any:
    key = held.key.to(tl.uint64, bitcast=True)
    draw, scale = mix(key), held.rate.to(tl.int32).to(tl.float32, bitcast=True)
    unit = exponential(draw)
    gap = unit * scale
    time = held.time + (tl.minimum(gap, NEVER) * 2.0**_FRACTION_BITS).to(tl.int64)
    step = (time >> _FRACTION_BITS).to(tl.uint32)
    base, last = halves(held.reach)
    first, degree = halves(held.tickets)
    is_busy = held.is_busy & (gap < NEVER) & (step <= last.to(tl.uint32))
    due = step.to(tl.int32)
    place = tl.umulhi(draw.to(tl.uint32), degree.to(tl.uint32)).to(tl.int32)
    if not PLAIN:
        is_busy &= (scale != 0) | (held.rings < degree)
        place = tl.where(scale == 0, held.rings, place)
    head = tl.load(law.head + (first + place), is_busy, 0)
    attempt = pair(base + head, halves(held.rate)[1])
    if PLAIN:
        # A head that is taken stays so. A stale word only costs a record.
        is_free = (
            tl.load(batch.words + (base + head >> 5), is_busy, -1) >> (base + head & 31) & 1 == 0
        )
        book(batch, ATTEMPTS, now, due, Record(attempt, attempt, attempt), is_free, 1)
    else:
        cell, since = halves(held.tail)
        level = tl.zeros((32,), tl.float32)
        if setting_of(law.setting).thins != 0:
            width, lowest = halves(held.levels)
            part = ((mix(key + GAMMA) >> 40).to(tl.int32) | 1).to(tl.float32) * 2.0**-24
            level = width.to(tl.float32, bitcast=True) * tl.where(scale == 0, unit, part)
            level = lowest.to(tl.float32, bitcast=True) + level
        record = Record(attempt, pair(first + place, cell), pair(level, since))
        book(batch, ATTEMPTS, now, due, record, is_busy, 3)
        rests = is_busy & (due - now > _AHEAD)
        if any_true(rests):
            label = cell_and_label(held.rate)[1]
            so_far = pair(time.to(tl.int32) & 2**_FRACTION_BITS - 1, held.rings + 1)
            again = labelled(cell, label.word, label.clock, 0, RESTART)
            book(batch, MOVES, now, due - 1, Record(again, pair(since, last), so_far), rests, 3)
            is_busy &= ~rests
    return Ringing(
        is_busy=is_busy,
        time=time,
        key=(key + _TWO_DRAWS).to(tl.int64, bitcast=True),
        reach=held.reach,
        tickets=held.tickets,
        rate=held.rate,
        tail=held.tail,
        levels=held.levels,
        rings=held.rings + 1,
    )


@triton.jit
def _is_urgent(held: Ringing, until: tl.tensor) -> tl.tensor:
    return any_true(held.is_busy & ((held.time >> _FRACTION_BITS).to(tl.int32) <= until))


@triton.jit
def ring(
    law: Law,
    batch: Batch,
    held: Ringing,
    now: tl.tensor,
    until: tl.tensor,
    count: tl.tensor,
    PLAIN: tl.constexpr,
) -> Ringing:
    """Book attempts. A thread whose clock has run out takes the next of `RINGS`.

    Once all are taken, a clock that has passed step `until` can wait for a later call.
    """
    taken = 0
    goes_on = (count > 0) | _is_urgent(held, until)
    while goes_on:
        place, idle = places_of(~held.is_busy)
        gets = ~held.is_busy & (taken + place < count)
        held = _ring_once(
            law, batch, _refill(batch, held, now, taken + place, gets, PLAIN), now, PLAIN
        )
        taken = tl.minimum(taken + idle, count)
        goes_on = taken < count
        if taken == count:
            goes_on = _is_urgent(held, until)
    return held
