"""Count set bits lane by lane, and keep each replicate's running figures."""

import numpy as np

from gpusw._jit import helper, inline
from gpusw.engines.cpu.layout import (
    ACTIVE,
    COUNTER_BITS,
    DURATION,
    EXPOSED,
    FIRST,
    INFECTIOUS,
    LIVE,
    PEAK,
    SIZE,
    STEP,
    TOTAL_TIME,
    WIDTH,
    Output,
    Plan,
    Scratch,
)
from gpusw.engines.cpu.simd import (
    LANES,
    WORDS,
    Pointer,
    Vector,
    any_set,
    as_bytes,
    bits_as_bytes,
    load,
    lowest_bit,
    splat,
    store,
    where_bits,
    widen,
)
from gpusw.engines.protocol import DOSE, FLOWS, INFECT, ONSET, RECOVER, WANE


@inline
def count_word(lanes: Pointer, row: int, word: int, bits: np.uint64) -> None:
    while any_set(bits):
        lanes[row * LANES + word * 64 + lowest_bit(bits)] += 1
        bits &= bits - np.uint64(1)


@inline
def _add(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector]:
    """A full adder in every lane: (carry, sum)."""
    return (a & b) | (c & (a | b)), a ^ b ^ c


@inline
def _add_four(ones: Vector, twos: Vector, source: Pointer, at: int) -> tuple[Vector, ...]:
    left, ones = _add(ones, load(source, at), load(source, at + WORDS))
    right, ones = _add(ones, load(source, at + 2 * WORDS), load(source, at + 3 * WORDS))
    carry, twos = _add(twos, left, right)
    return carry, twos, ones


@inline
def _ripple(counters: Pointer, at: int, carry: Vector) -> None:
    while any_set(carry):
        digit = load(counters, at)
        store(counters, at, digit ^ carry)
        carry &= digit
        at += WORDS


@helper
def count_vectors(counters: Pointer, row: int, source: Pointer, at: int, count: int) -> None:
    """Add `count` vectors to a counter that holds one binary digit of every lane in each vector."""
    base, stop = row * COUNTER_BITS * WORDS, at + count * WORDS
    ones, twos = load(counters, base), load(counters, base + WORDS)
    fours, eights = load(counters, base + 2 * WORDS), load(counters, base + 3 * WORDS)
    while at + 16 * WORDS <= stop:
        a, twos, ones = _add_four(ones, twos, source, at)
        b, twos, ones = _add_four(ones, twos, source, at + 4 * WORDS)
        left, fours = _add(fours, a, b)
        a, twos, ones = _add_four(ones, twos, source, at + 8 * WORDS)
        b, twos, ones = _add_four(ones, twos, source, at + 12 * WORDS)
        right, fours = _add(fours, a, b)
        carry, eights = _add(eights, left, right)
        for digit in range(4, 8):  # Almost every carry ends within these, with no branch.
            old = load(counters, base + digit * WORDS)
            store(counters, base + digit * WORDS, old ^ carry)
            carry &= old
        _ripple(counters, base + 8 * WORDS, carry)
        at += 16 * WORDS
    store(counters, base, ones)
    store(counters, base + WORDS, twos)
    store(counters, base + 2 * WORDS, fours)
    store(counters, base + 3 * WORDS, eights)
    while at < stop:
        _ripple(counters, base, load(source, at))
        at += WORDS


@helper
def drain(counters: Pointer, row: int, lanes: Pointer, into: int) -> None:
    """Add a counter to a row of `lanes`, and zero it."""
    for digit in range(COUNTER_BITS):
        at = (row * COUNTER_BITS + digit) * WORDS
        if any_set(load(counters, at)):
            value = splat(1 << digit)
            for byte in range(LANES // 8):
                to = into * LANES + byte * 8
                store(lanes, to, load(lanes, to) + where_bits(counters, at * 8 + byte, value))
            store(counters, at, splat(0))


@helper
def drain_word(counters: Pointer, most: int, totals: Pointer, spare: Pointer) -> None:
    """Add a counter whose eight words are the same 64 lanes to `totals`, and zero it.

    No lane of it is above `most`.
    """
    low = 0
    while most >> low:
        digits = splat(0)  # A byte holds five digits of eight words.
        for at in range((low + 4) * WORDS, (low - 1) * WORDS, -WORDS):
            digits += digits
            for word in range(WORDS):
                digits += bits_as_bytes(counters[at + word])
            store(counters, at, splat(0))
        store(spare, 0, digits)
        for lane in range(0, 64, WORDS):
            store(totals, lane, load(totals, lane) + (widen(as_bytes(spare), lane) << low))
        low += 5


@inline
def clear_rows(lanes: Pointer, rows: int, width: int) -> None:
    for row in range(rows):
        for lane in range(width):
            lanes[row * LANES + lane] = 0


@helper
def mark_active(plan: Plan, scratch: Scratch) -> int:
    """Settle which lanes take part in this step, and return how many do."""
    lanes, total = scratch.lanes, np.int64(0)
    if plan.recover > 0:
        for lane in range(min(scratch.status[WIDTH], LANES)):
            active = np.int64(lanes[EXPOSED * LANES + lane] + lanes[INFECTIOUS * LANES + lane] > 0)
            lanes[ACTIVE * LANES + lane] = active
            total += active
    else:
        possible = plan.infect > 0 and scratch.status[STEP] <= plan.open_until
        for word in range(scratch.status[WIDTH] >> 6):
            exposure = np.int64(scratch.exposure[word]) if possible else 0
            scratch.exposure[word] = 0
            for bit in range(64):
                lane = word * 64 + bit
                active = np.int64(lanes[EXPOSED * LANES + lane] > 0) | (exposure >> bit & 1)
                lanes[ACTIVE * LANES + lane] = active
                total += active
    if plan.wane > 0 or scratch.status[LIVE] >= 0:
        for word in range(scratch.status[WIDTH] >> 6):
            alive = 0
            for bit in range(64):
                alive |= lanes[ACTIVE * LANES + word * 64 + bit] << bit
            scratch.alive[word] = alive
    return int(total)


@helper
def tally(plan: Plan, lanes: Pointer, width: int, output: Output, step: int) -> None:
    """Fold the flows of one step into the running figures, and zero them."""
    # Masks in place of branches, and fixed rows, let LLVM vectorise the loop.
    latent, reinfects = -np.int64(plan.onset > 0), -np.int64(plan.reinfects)
    all_recover = -np.int64(plan.recover >> 32)  # The routes do not count certain recoveries.
    infected_sum = onset_sum = recovered_sum = waned_sum = dosed_sum = 0
    for lane in range(min(width, LANES)):
        infectious = lanes[INFECTIOUS * LANES + lane]
        infected, onset = lanes[INFECT * LANES + lane], lanes[ONSET * LANES + lane]
        recovered = lanes[RECOVER * LANES + lane] | (infectious & all_recover)
        infectious += (infected & ~latent) + onset - recovered
        lanes[RECOVER * LANES + lane] = recovered
        lanes[INFECTIOUS * LANES + lane] = infectious
        lanes[EXPOSED * LANES + lane] += (infected & latent) - onset
        lanes[SIZE * LANES + lane] += (infected & ~reinfects) + lanes[FIRST * LANES + lane]
        lanes[DURATION * LANES + lane] += lanes[ACTIVE * LANES + lane]
        lanes[PEAK * LANES + lane] = max(lanes[PEAK * LANES + lane], infectious)
        lanes[TOTAL_TIME * LANES + lane] += np.int64(np.uint32(infected)) * np.uint32(step)
        infected_sum += infected
        onset_sum += onset
        recovered_sum += recovered
        waned_sum += lanes[WANE * LANES + lane]
    if plan.doses > 0:
        for lane in range(width):  # A run that has ended keeps its last state.
            lanes[DOSE * LANES + lane] *= lanes[ACTIVE * LANES + lane]
            dosed_sum += lanes[DOSE * LANES + lane]
    if step <= output.capacity:
        row = (step - 1) * FLOWS
        output.block_flows[row + INFECT] = infected_sum
        output.block_flows[row + ONSET] = onset_sum
        output.block_flows[row + RECOVER] = recovered_sum
        output.block_flows[row + WANE] = waned_sum
        output.block_flows[row + DOSE] = dosed_sum
        if output.curves:
            for i in range(FLOWS * LANES):
                output.lane_flows[row * LANES + i] = lanes[i]
    clear_rows(lanes, FIRST + 1, width)
