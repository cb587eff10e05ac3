"""The kernel of the product over (min, +).

`times` is [nodes, lanes] and `weights` is [incoming arcs, lanes]. A time only ever falls, and is
always the length of some path from a source.
"""

import triton
import triton.language as tl

from gpusw.engines.gpu.coins import any_set
from gpusw.engines.gpu.layout import tile


@triton.jit(do_not_specialize=["segments", "lanes"])
def relax(
    segment_node: tl.tensor,
    segment_start: tl.tensor,
    segment_length: tl.tensor,
    neighbour: tl.tensor,
    weights: tl.tensor,
    times: tl.tensor,
    changed: tl.tensor,
    segments: tl.tensor,
    lanes: tl.tensor,
    ROWS: tl.constexpr,
    WORDS: tl.constexpr,
) -> None:
    """Lower each time to its best arc's offer, in place. Any order reaches the same fixed point.

    `times` holds floats as integers: those that are not negative are in the order of their bits.
    """
    segment, lane = tile(ROWS, WORDS)
    inside = (segment < segments) & (lane < lanes)
    node = tl.load(segment_node + segment, segment < segments, 0).to(tl.int64)
    start = tl.load(segment_start + segment, segment < segments, 0).to(tl.int64)
    length = tl.load(segment_length + segment, segment < segments, 0)
    before = tl.load(times + node * lanes + lane, inside, 0)
    best, longest, i = before, tl.max(length), 0
    while i < longest:
        source = tl.load(neighbour + start + i, i < length, 0).to(tl.int64)
        there = tl.load(times + source * lanes + lane, inside & (i < length), 0)
        weight = tl.load(weights + (start + i) * lanes + lane, inside & (i < length), float("inf"))
        offer = there.to(weight.dtype, bitcast=True) + weight
        best = tl.minimum(best, offer.to(best.dtype, bitcast=True))
        i += 1
    if any_set(best < before):
        tl.atomic_min(times + node * lanes + lane, best, best < before, sem="relaxed")
        tl.atomic_or(changed, 1, sem="relaxed")
