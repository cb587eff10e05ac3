"""The kernels that count a step's moves and keep each replicate's figures.

`moves` is [counted flow, node, word], `flows` is [flow, lane] and `figures` is [figure, lane]. Each
kernel clears what it has read, so `moves` and `flows` are zero between steps.
"""

import triton
import triton.language as tl

from gpusw.engines.gpu.coins import any_set
from gpusw.engines.gpu.layout import (
    COUNTED_TILES,
    DOSE,
    DURATION,
    EXPOSED,
    FIRST,
    INFECT,
    INFECTIOUS,
    MOVED,
    ONSET,
    PEAK,
    RECOVER,
    RESTING,
    SCALARS,
    SIZE,
    STEPS,
    TOTAL_TIME,
    WANE,
    flag_of,
    tile,
)


@triton.jit(do_not_specialize=SCALARS)
def count(
    moves: tl.tensor,
    planes: tl.tensor,
    counted: tl.tensor,
    flags: tl.tensor,
    alive: tl.tensor,
    flows: tl.tensor,
    n: tl.tensor,
    words: tl.tensor,
    ROWS: tl.constexpr,
    WORDS: tl.constexpr,
) -> None:
    """Add the bits of one plane of `moves` into `flows`, of shape [flow, lane], and clear them."""
    _, word = tile(ROWS, WORDS)
    if any_set(tl.load(alive + word)):
        flow = tl.load(counted + tl.program_id(2))
        plane = moves + tl.load(planes + flow)
        top = tl.program_id(0).to(tl.int64) * (COUNTED_TILES * ROWS)
        stop = tl.minimum(top + COUNTED_TILES * ROWS, n)
        # Byte j of sums[k] counts lane 8 * j + k.
        k = tl.arange(0, 8)[:, None, None]
        sums = tl.zeros((8, ROWS, WORDS), tl.int64)
        while top < stop:
            node = top + tl.arange(0, ROWS)[:, None]
            moved = tl.load(flag_of(flags, n, node), node < n, 0) & MOVED != 0
            if any_set(moved):
                bits = tl.load(plane + node * words + word, moved, 0)
                sums += (bits[None, :, :] >> k) & 0x0101010101010101
                tl.debug_barrier()  # Several threads may read one word before it is cleared.
                tl.store(plane + node * words + word, 0, bits != 0)
            top += ROWS
        if any_set(sums):
            lanes = flows + (flow * words + word) * 64 + tl.arange(0, 8)[:, None]
            for j in range(8):
                total = tl.sum(((sums >> (8 * j)) & 255).to(tl.int32), 1)
                tl.atomic_add(lanes + 8 * j, total, total != 0, sem="relaxed")


@triton.jit(do_not_specialize=SCALARS)
def tally(
    flows: tl.tensor,
    figures: tl.tensor,
    alive: tl.tensor,
    exposure: tl.tensor,
    thresholds: tl.tensor,
    total_flows: tl.tensor,
    lane_flows: tl.tensor,
    words: tl.tensor,
    step: tl.tensor,
    row: tl.tensor,
    reinfects: tl.tensor,
    curves: tl.tensor,
    lingers: tl.tensor,
) -> None:
    """Fold one word's flows into its figures and into `row` of the history, and clear them."""
    word, bit = tl.program_id(0), tl.arange(0, 64)
    if tl.load(alive + word) != 0:
        lane, lanes = word.to(tl.int64) * 64 + bit, words.to(tl.int64) * 64
        recover = tl.load(thresholds + RECOVER)
        exposed = tl.load(figures + EXPOSED * lanes + lane)
        sick = tl.load(figures + INFECTIOUS * lanes + lane)
        could = tl.where(recover > 0, sick, (tl.load(exposure + word) >> bit) & 1)
        active = exposed + could > 0
        resting = tl.load(figures + RESTING * lanes + lane)  # Kept only if the curves linger.
        moving = active | (resting > 0)

        for flow in tl.static_range(FIRST + 1):
            moved = tl.load(flows + flow * lanes + lane).to(tl.int64)
            tl.store(flows + flow * lanes + lane, 0, moved != 0)
            if flow == INFECT:
                infected, new, before = moved, moved, sick
                latent = tl.load(thresholds + ONSET) > 0
                exposed += tl.where(latent, moved, 0)
                sick += tl.where(latent, 0, moved)
            elif flow == ONSET:
                exposed -= moved
                sick += moved
            elif flow == RECOVER:
                moved = tl.where(recover >> 32 != 0, before, moved)  # Certain ones go uncounted.
                sick -= moved
                resting += moved * lingers
            elif flow == WANE:
                resting -= moved * lingers
            elif flow == DOSE:
                moved = tl.where(active, moved, 0)  # A run that has ended keeps its last state.
            elif flow == FIRST:
                new = tl.where(reinfects != 0, moved, infected)
            if flow != FIRST:
                total = tl.sum(moved)
                tl.atomic_add(total_flows + row * FIRST + flow, total, total != 0, sem="relaxed")
                if curves != 0:
                    tl.store(lane_flows + (row * FIRST + flow) * lanes + lane, moved.to(tl.int32))

        own = figures + lane
        tl.store(own + EXPOSED * lanes, exposed)
        tl.store(own + INFECTIOUS * lanes, sick)
        tl.store(own + SIZE * lanes, tl.load(own + SIZE * lanes) + new)
        tl.store(own + DURATION * lanes, tl.load(own + DURATION * lanes) + active.to(tl.int64))
        tl.store(own + PEAK * lanes, tl.maximum(tl.load(own + PEAK * lanes), sick))
        tl.store(own + TOTAL_TIME * lanes, tl.load(own + TOTAL_TIME * lanes) + step * infected)
        tl.store(own + RESTING * lanes, resting)
        tl.store(own + STEPS * lanes, tl.load(own + STEPS * lanes) + moving.to(tl.int64))
        going = tl.where(recover > 0, exposed + sick + resting > 0, active)
        tl.store(alive + word, tl.sum(going.to(tl.int64) << bit))
        tl.store(exposure + word, 0)
