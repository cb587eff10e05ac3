"""The kernels of the compartment step: transmit, move, count, tally.

Planes have shape [nodes, words]. A program is one warp and takes a tile of ROWS by WORDS, so its
loads run along the word axis and its reductions need no barrier. Programs share memory only
through integer atomics, whose order cannot change a result.

`flags` has an entry for each node and column of tiles, which spares the loads of idle nodes.
The model's traits are arguments, not constants, so one compiled form serves every model.
"""

import triton
import triton.language as tl

from gpusw.engines import protocol
from gpusw.engines.gpu.coins import any_set, step_keys, toss

INFECT, ONSET = tl.constexpr(protocol.INFECT), tl.constexpr(protocol.ONSET)
RECOVER, WANE = tl.constexpr(protocol.RECOVER), tl.constexpr(protocol.WANE)
FIRST = tl.constexpr(protocol.FLOWS)  # The plane of first infections follows the four flows.

SPREADS, DUE, MOVED = tl.constexpr(1), tl.constexpr(2), tl.constexpr(4)  # Bits of `flags`.
# Rows of `figures`, which has a column for each lane.
EXPOSED, INFECTIOUS, SIZE, DURATION, PEAK, TOTAL_TIME = map(tl.constexpr, range(6))
# The tiles that one program counts. A byte holds the count, so at most 255.
COUNTED_TILES = tl.constexpr(128)

# Triton would otherwise compile again whenever one of these is 1 or a multiple of 16.
_SCALARS = ["n", "words", "step", "segments", "immunises", "reinfects", "row", "curves"]


@triton.jit
def _tile(ROWS: tl.constexpr, WORDS: tl.constexpr) -> tuple[tl.tensor, tl.tensor]:
    """This program's rows, in 64 bits as they get multiplied, and its words."""
    rows = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)[:, None]
    return rows, tl.program_id(1) * WORDS + tl.arange(0, WORDS)[None, :]


@triton.jit
def _flag(flags: tl.tensor, n: tl.tensor, node: tl.tensor) -> tl.tensor:
    return flags + tl.program_id(1).to(tl.int64) * n + node


@triton.jit(do_not_specialize=_SCALARS)
def transmit(
    segment_node: tl.tensor,
    segment_start: tl.tensor,
    segment_length: tl.tensor,
    neighbour: tl.tensor,
    edge: tl.tensor,
    taken: tl.tensor,
    infectious: tl.tensor,
    moves: tl.tensor,
    flags: tl.tensor,
    alive: tl.tensor,
    exposure: tl.tensor,
    keys: tl.tensor,
    thresholds: tl.tensor,
    n: tl.tensor,
    words: tl.tensor,
    segments: tl.tensor,
    step: tl.tensor,
    ROWS: tl.constexpr,
    WORDS: tl.constexpr,
) -> None:
    """Pull infections along short segments of each node's arcs, so that a hub has many programs."""
    segment, word = _tile(ROWS, WORDS)
    if any_set(tl.load(alive + word)):
        inside = segment < segments
        node = tl.load(segment_node + segment, inside, 0).to(tl.int64)
        start = tl.load(segment_start + segment, inside, 0)
        length = tl.load(segment_length + segment, inside, 0)
        longest = tl.max(length)

        near = tl.zeros_like(length)
        i = 0
        while i < longest:
            source = tl.load(neighbour + start + i, i < length, 0)
            near |= tl.load(_flag(flags, n, source), i < length, 0) & SPREADS
            i += 1
        if any_set(near):
            susceptible = ~tl.load(taken + node * words + word, near != 0, -1)
            first, second = step_keys(keys, INFECT, word, words, step)
            threshold = tl.load(thresholds + INFECT)
            hit, tried = tl.zeros_like(susceptible), tl.zeros_like(susceptible)
            i = 0
            while i < longest:
                source = tl.load(neighbour + start + i, i < length, 0)
                spreads = tl.load(_flag(flags, n, source), i < length, 0) & SPREADS != 0
                at = source.to(tl.int64) * words + word
                wanted = tl.load(infectious + at, spreads & (susceptible != 0), 0) & susceptible
                item = tl.load(edge + start + i, spreads, 0)
                hit |= toss(first, second, item, threshold, wanted & ~hit)
                tried |= wanted
                i += 1
            tl.atomic_or(moves + node * words + word, hit, hit != 0, sem="relaxed")
            reached = tl.max((hit != 0).to(tl.int32), 1, keep_dims=True)
            tl.atomic_or(_flag(flags, n, node), reached * DUE, reached != 0, sem="relaxed")
            if (tl.load(thresholds + RECOVER) == 0) & (threshold > 0):
                # A stale read here costs an atomic, never a result.
                news = tried & ~tl.load(exposure + word, volatile=True)
                tl.atomic_or(exposure + word + 0 * segment, news, news != 0, sem="relaxed")


@triton.jit(do_not_specialize=_SCALARS)
def move(
    taken: tl.tensor,
    infectious: tl.tensor,
    exposed: tl.tensor,
    resting: tl.tensor,
    ever: tl.tensor,
    moves: tl.tensor,
    planes: tl.tensor,
    flags: tl.tensor,
    alive: tl.tensor,
    keys: tl.tensor,
    thresholds: tl.tensor,
    n: tl.tensor,
    words: tl.tensor,
    step: tl.tensor,
    immunises: tl.tensor,
    reinfects: tl.tensor,
    ROWS: tl.constexpr,
    WORDS: tl.constexpr,
) -> None:
    """End the step at each node. Flow f goes to `moves` at the offset ``planes[f]``."""
    node, word = _tile(ROWS, WORDS)
    living = tl.load(alive + word)
    if any_set(living):
        due = tl.load(_flag(flags, n, node), node < n, 0) & DUE != 0
        flag = tl.zeros((ROWS, 1), tl.int32)
        if any_set(due):
            at = node * words + word
            infected = tl.load(moves + at, due, 0)
            sick = tl.load(infectious + at, due, 0)
            waiting = tl.zeros_like(sick)
            recovered = tl.zeros_like(sick)

            threshold = tl.load(thresholds + RECOVER)
            if threshold > 0:
                first, second = step_keys(keys, RECOVER, word, words, step)
                recovered = toss(first, second, node, threshold, sick)
                sick &= ~recovered
                if threshold >> 32 == 0:
                    tl.store(moves + tl.load(planes + RECOVER) + at, recovered, recovered != 0)
            threshold = tl.load(thresholds + ONSET)
            if threshold > 0:
                waiting = tl.load(exposed + at, due, 0)
                first, second = step_keys(keys, ONSET, word, words, step)
                onset = toss(first, second, node, threshold, waiting)
                tl.store(moves + tl.load(planes + ONSET) + at, onset, onset != 0)
                waiting = waiting & ~onset | infected
                tl.store(exposed + at, waiting, due)
                sick |= onset
            else:
                sick |= infected
            tl.store(infectious + at, sick, due)

            freed = tl.where(immunises != 0, 0, recovered)
            threshold = tl.load(thresholds + WANE)
            if threshold > 0:
                rest = tl.load(resting + at, due, 0) & living
                first, second = step_keys(keys, WANE, word, words, step)
                freed = toss(first, second, node, threshold, rest)
                tl.store(moves + tl.load(planes + WANE) + at, freed, freed != 0)
                rest = rest & ~freed | recovered
                tl.store(resting + at, rest, due)
                waiting |= rest
            changed = (infected | freed) != 0
            tl.store(taken + at, (tl.load(taken + at, changed, 0) | infected) & ~freed, changed)
            if reinfects != 0:
                before = tl.load(ever + at, infected != 0, 0)
                fresh = infected & ~before
                tl.store(ever + at, before | fresh, fresh != 0)
                tl.store(moves + tl.load(planes + FIRST) + at, fresh, fresh != 0)

            need = tl.where(sick != 0, SPREADS + DUE, tl.where(waiting != 0, DUE, 0))
            flag = tl.where(due, tl.max(need, 1, keep_dims=True) + MOVED, 0)
        tl.store(_flag(flags, n, node), flag, node < n)


@triton.jit(do_not_specialize=_SCALARS)
def stamp(
    moves: tl.tensor,
    flags: tl.tensor,
    times: tl.tensor,
    n: tl.tensor,
    words: tl.tensor,
    step: tl.tensor,
    ROWS: tl.constexpr,
    WORDS: tl.constexpr,
) -> None:
    """Write the step into `times`, of shape [lanes, nodes], wherever it brought an infection."""
    node, word = _tile(ROWS, WORDS)
    moved = tl.load(_flag(flags, n, node), node < n, 0) & MOVED != 0
    infected = tl.load(moves + node * words + word, moved, 0)
    at = word.to(tl.int64) * 64 * n + node
    while any_set(infected):
        for _ in tl.static_range(4):
            tl.store(times + at, step, infected & 1 != 0)
            infected = (infected >> 1) & 0x7FFFFFFFFFFFFFFF
            at += n


@triton.jit(do_not_specialize=_SCALARS)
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
    _, word = _tile(ROWS, WORDS)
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
            moved = tl.load(_flag(flags, n, node), node < n, 0) & MOVED != 0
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


@triton.jit(do_not_specialize=_SCALARS)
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
        going = tl.where(recover > 0, exposed + sick > 0, active)
        tl.store(alive + word, tl.sum(going.to(tl.int64) << bit))
        tl.store(exposure + word, 0)
