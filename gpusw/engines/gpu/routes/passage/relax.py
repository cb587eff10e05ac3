"""The product over (min, +), in place, on the tables of draws.py seen as int32.

A time only ever falls, and is always the length of some path, so any order of programs reaches the
same fixed point. Sweeps go up and down by turns, each along the arcs that point its way (Yen 1970).

A program takes 1,024 lanes of its nodes, and is their only writer. A thread holds them as a few
vectors of four words. `news` has a number for each node and thread, whose quarter s % 4 has a bit
for each vector that fell in sweep s; it is cleared a sweep ahead. `woken` has, for each node and
direction, the last sweep in which a node that it would pull from fell.
"""

import triton
import triton.language as tl

from gpusw.engines.gpu.routes.passage.draws import BLOCK, NEVER
from gpusw.engines.gpu.shared.warps import any_true, in_column, kernel, threads

BLOCKS = tl.constexpr(4)  # Of lanes, in a program.
_INFINITY = tl.constexpr(0x7F800000)
_TWO_NEVERS = tl.constexpr(NEVER.value * 0x10001)


@triton.jit
def _vectors(table: tl.tensor, rows: tl.tensor, VECTORS: tl.constexpr) -> tl.tensor:
    """[vector, thread, word] of row 0."""
    EACH: tl.constexpr = VECTORS // BLOCKS
    vector = tl.arange(0, VECTORS)[:, None, None]
    block = (tl.program_id(1) * BLOCKS + vector // EACH).to(tl.int64)
    within = 4 * threads()[None, :, None] + tl.arange(0, 4)[None, None, :]
    return table + (128 * (block * rows * EACH + vector % EACH) + within)


@triton.jit
def _quarter(sweep: tl.tensor, VECTORS: tl.constexpr) -> tl.tensor:
    """Its lowest bit."""
    return 1 << (sweep & 3) * VECTORS


@triton.jit
def _has_fallen(fell: tl.tensor, VECTORS: tl.constexpr) -> tl.tensor:
    """[vector, thread, 1], in any quarter."""
    in_all = (1 + 2**VECTORS) * (1 + 4**VECTORS) << tl.arange(0, VECTORS)[:, None, None]
    return fell[None, :, None] & in_all != 0


@triton.jit
def _wake(
    woken: tl.tensor, start: tl.tensor, arcs: tl.tensor, node: tl.tensor, sweep: tl.tensor
) -> None:
    arc = tl.load(start + node)
    end = tl.load(start + node + 1)
    while arc < end:
        inside = arc + threads() < end
        neighbour = tl.load(arcs + 2 * (arc + threads()), inside)
        tl.store(woken + (2 * neighbour + (neighbour > node).to(tl.int32)), sweep, inside)
        arc += 32
    tl.debug_barrier()  # This program's next nodes must not miss it.


@kernel
def relax(
    start: tl.tensor,
    middle: tl.tensor,
    arcs: tl.tensor,
    outgoing_start: tl.tensor,
    outgoing_arcs: tl.tensor,
    weights: tl.tensor,
    times: tl.tensor,
    news: tl.tensor,
    woken: tl.tensor,
    n: tl.int32,
    nodes: tl.int32,
    weight_rows: tl.int32,
    merge: tl.int32,
    sweep: tl.int32,
    SHORT: tl.constexpr,
) -> None:
    """A word is a float32, or two int16 if `SHORT`. Arcs from `middle` on have higher tails.

    A program has so many `nodes`, which is a power of 2.
    """
    WORDS: tl.constexpr = BLOCK // 2 if SHORT else BLOCK
    VECTORS: tl.constexpr = BLOCKS * WORDS // 128
    NONE: tl.constexpr = _TWO_NEVERS if SHORT else _INFINITY
    times = _vectors(times, n, VECTORS)
    weights = _vectors(weights, weight_rows, VECTORS)
    news = in_column(news, 32 * n.to(tl.int64)) + threads()
    woken = in_column(woken, 2 * n)
    # What fell since the last sweep this way. Another program's nodes may have fallen during it.
    near = (2**VECTORS - 1) * (_quarter(sweep, VECTORS) + _quarter(sweep - 1, VECTORS))
    far = near + (2**VECTORS - 1) * _quarter(sweep - 2, VECTORS)

    up = sweep & 1
    low = tl.program_id(0) * nodes
    size = tl.minimum(nodes, n - low)
    node = low + (1 - up) * (size - 1)
    first_arcs = tl.where(up != 0, start, middle)
    last_arcs = tl.where(up != 0, middle, start + 1)
    while size > 0:
        own_news = news + node.to(tl.int64) * 32
        history = tl.load(own_news).to(tl.int32)
        kept = history & far
        if tl.load(woken + (2 * node + up), volatile=True) >= sweep - 2:
            arc = tl.load(first_arcs + node)
            end = tl.load(last_arcs + node)
            # Whole words are in the order of their upper halves, or of the floats that they are.
            best = tl.full(times.shape, NONE, tl.int32)
            best_lower = best.to(tl.int16)
            offered = tl.zeros((32,), tl.int32)
            while arc < end:
                neighbour = tl.load(arcs + 2 * arc)
                fell = tl.load(news + neighbour.to(tl.int64) * 32).to(tl.int32)
                fell &= tl.where((neighbour ^ low) < nodes, near, far)
                if tl.max(fell.to(tl.uint32)) != 0:
                    wanted = _has_fallen(fell, VECTORS)
                    row = tl.load(arcs + (2 * arc + 1)) >> merge
                    there = tl.load(times + neighbour.to(tl.int64) * WORDS, wanted, NONE)
                    weight = tl.load(weights + row.to(tl.int64) * WORDS, wanted, 0)
                    if SHORT:
                        offer = there + weight
                        best_lower = tl.minimum(best_lower, offer.to(tl.int16))
                    else:
                        total = there.to(tl.float32, bitcast=True)
                        total += weight.to(tl.float32, bitcast=True)
                        offer = total.to(tl.int32, bitcast=True)
                    best = tl.minimum(best, offer)
                    offered |= fell
                arc += 1

            if any_true(offered != 0):
                own = times + node.to(tl.int64) * WORDS
                before = tl.load(own, _has_fallen(offered, VECTORS), 0)
                best = tl.minimum(best, before)
                if SHORT:
                    best_lower = tl.minimum(best_lower, before.to(tl.int16))
                    best = best & -0x10000 | best_lower.to(tl.uint16, bitcast=True).to(tl.int32)
                falls = tl.max((before - best).to(tl.uint32), 2, keep_dims=True) != 0
                tl.store(own, best, falls)
                bits = tl.where(falls, 1 << tl.arange(0, VECTORS)[:, None, None], 0)
                fallen = tl.reshape(tl.sum(bits, 0), (32,))
                kept |= fallen * _quarter(sweep, VECTORS)
                if tl.max(fallen) != 0:
                    _wake(woken, outgoing_start, outgoing_arcs, node, sweep)
        tl.store(own_news, kept, kept != history)
        node += 2 * up - 1
        size -= 1
