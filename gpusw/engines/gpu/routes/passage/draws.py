"""Draw every node's periods and every edge's wait, for blocks of 256 lanes.

Tables are [block, row, lane]. A thread takes a quad of four neighbouring lanes from each half of a
row, as they share their hashes. Those are made one lane at a time and then joined, which keeps them
in their thread. An edge has a row for each slot, shifted right by `merge`: 1 in a directed network.
"""

import triton
import triton.language as tl

from gpusw.engines.gpu.shared.coins import load_key
from gpusw.engines.gpu.shared.waits import (
    LATENT,
    PERIOD,
    TABLES_SIZE,
    WAIT,
    duration,
    edge_number,
    edge_rank,
    edge_roots,
    exact_steps,
    guess_steps,
    node_number,
)
from gpusw.engines.gpu.shared.warps import INFINITY, any_true, kernel, threads

BLOCK = tl.constexpr(256)
_HALF = tl.constexpr(128)
NEVER = tl.constexpr(0x3FFF)  # Infinity in int16. The sum of two still fits.
_DOUBT = tl.constexpr(3)  # The ranks from a cutoff on that it cannot settle.


@triton.jit
def in_block(table: tl.tensor, rows: tl.tensor) -> tl.tensor:
    return table + tl.program_id(1).to(tl.int64) * rows * BLOCK


@triton.jit
def row_of(table: tl.tensor, row: tl.tensor) -> tl.tensor:
    return table + row.to(tl.int64) * BLOCK


@triton.jit
def narrowed(values: tl.tensor, table: tl.tensor) -> tl.tensor:
    """From float32 to the type of a table."""
    if table.dtype.element_ty == tl.int16:
        values = tl.minimum(values, NEVER).to(tl.int16)
    return values


@triton.jit
def widened(values: tl.tensor) -> tl.tensor:
    if values.dtype == tl.int16:
        values = tl.where(values < NEVER, values.to(tl.float32), INFINITY)
    return values


@triton.jit
def _own_quads(table: tl.tensor, rows: tl.tensor) -> tl.tensor:
    """[thread, lane] in the first half of row 0."""
    return in_block(table, rows) + (4 * threads()[:, None] + tl.arange(0, 4)[None, :])


@triton.jit
def _quads(
    stream_words: tl.tensor, variants: tl.tensor, IN_BYTES: tl.constexpr
) -> tuple[tl.tuple, tl.tuple]:
    """The first replicate of a thread's two quads, and their variants.

    `IN_BYTES`, they are neighbours, which shuffles a row.
    """
    one = tl.program_id(1) * 64 + (2 * threads() if IN_BYTES else threads())
    other = one + (1 if IN_BYTES else 32)
    one_word, other_word = one >> 4, one >> 4 if IN_BYTES else other >> 4
    first = tl.load(stream_words + one_word) * 16 + (one & 15) << 2
    second = tl.load(stream_words + other_word) * 16 + (other & 15) << 2
    return (first, second), (tl.load(variants + one_word), tl.load(variants + other_word))


@triton.jit
def _both(table: tl.tensor, variants: tl.tuple, size: tl.tensor) -> tl.tuple:
    """The rows of a thread's two quads."""
    return table + variants[0] * size, table + variants[1] * size


@triton.jit
def _joined(a: tl.tensor, b: tl.tensor, c: tl.tensor, d: tl.tensor) -> tl.tensor:
    return tl.reshape(tl.join(tl.join(a, c), tl.join(b, d)), (32, 4))


@triton.jit
def _durations(
    tables: tl.tensor,
    kind: tl.tensor,
    scale: tl.tensor,
    a: tl.tensor,
    b: tl.tensor,
    c: tl.tensor,
    d: tl.tensor,
) -> tl.tensor:
    """From the numbers of a quad."""
    if scale.dtype == tl.float64:
        first, doubt_a = guess_steps(a, scale)
        second, doubt_b = guess_steps(b, scale)
        third, doubt_c = guess_steps(c, scale)
        fourth, doubt_d = guess_steps(d, scale)
        if any_true(tl.maximum(tl.maximum(doubt_a, doubt_b), tl.maximum(doubt_c, doubt_d)) > 0):
            first = exact_steps(a, scale)
            second = exact_steps(b, scale)
            third = exact_steps(c, scale)
            fourth = exact_steps(d, scale)
    else:
        first = duration(tables, kind, a, scale)
        second = duration(tables, kind, b, scale)
        third = duration(tables, kind, c, scale)
        fourth = duration(tables, kind, d, scale)
    return _joined(first, second, third, fourth)


@triton.jit
def _waits(
    tables: tl.tensor,
    scale: tl.tensor,
    high: tl.tensor,
    low: tl.tensor,
    quad: tl.tensor,
    edge: tl.tensor,
    STEPPED: tl.constexpr,
) -> tl.tensor:
    return _durations(
        tables,
        WAIT,
        scale,
        edge_number(high, low, quad, edge, STEPPED),
        edge_number(high, low, quad | 1, edge, STEPPED),
        edge_number(high, low, quad | 2, edge, STEPPED),
        edge_number(high, low, quad | 3, edge, STEPPED),
    )


@triton.jit
def _cutoff(period: tl.tensor, rate: tl.tensor) -> tl.tensor:
    """An arc is open if its rank is below this, and closed if it is `_DOUBT` or more above it.

    That holds as the chance, 1 - exp(-rate * period), is found to within half a rank.
    """
    load = period * rate
    t = tl.minimum(tl.where(load > 0, load, 0), 12) * (-1 / 16)  # 0 times infinity is closed.
    escape = tl.fma(tl.fma(tl.fma(t, 1 / 120, 1 / 24), t, 1 / 6), t, 1 / 2)
    escape = tl.fma(tl.fma(escape, t, 1.0), t, 1.0)
    for _ in tl.static_range(4):
        escape = escape * escape
    return tl.maximum(tl.fma(escape, -65536.0, 65535.0), 0).to(tl.int32)


@kernel
def draw_periods(
    periods: tl.tensor,
    cutoffs: tl.tensor,
    roots: tl.tensor,
    tables: tl.tensor,
    scales: tl.tensor,
    stream_words: tl.tensor,
    variants: tl.tensor,
    rates: tl.tensor,
    rows: tl.int32,
    n: tl.int32,
    stride: tl.int32,
    shortest: tl.int32,
    latent: tl.int32,
    STEPPED: tl.constexpr,
) -> None:
    """Infectious periods, or else latent ones.

    `cutoffs`, if given, are for waits of these rates. Both tables then are in `draw_open`'s order.
    """
    kind = tl.where(latent != 0, LATENT, PERIOD)
    root = load_key(roots + kind)
    periods = _own_quads(periods, n)
    quads, own_variants = _quads(stream_words, variants, cutoffs is not None)
    scales = _both(scales, own_variants, tl.where(stride != 0, n, 1))
    tables, rate = _both(tables, own_variants, TABLES_SIZE), tl.load(rates + own_variants[0])
    node = tl.program_id(0) * rows
    stop = tl.minimum(node + rows, n)
    while node < stop:
        for half in tl.static_range(2):
            period = shortest.to(tl.float32) + _durations(
                tables[half],
                kind,
                tl.load(scales[half] + node * stride),
                node_number(root, quads[half], node, STEPPED),
                node_number(root, quads[half] | 1, node, STEPPED),
                node_number(root, quads[half] | 2, node, STEPPED),
                node_number(root, quads[half] | 3, node, STEPPED),
            )
            tl.store(row_of(periods, node) + _HALF * half, narrowed(period, periods))
            if cutoffs is not None:
                own = row_of(_own_quads(cutoffs, n), node) + _HALF * half
                tl.store(own, _cutoff(period, rate[:, None]).to(tl.int16))
        node += 1


@triton.jit
def _ends(ends: tl.tensor, edge: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    return tl.load(ends + 2 * edge + 1), tl.load(ends + 2 * edge)


@triton.jit
def _margin(rank: tl.tensor, cutoff: tl.tensor) -> tl.tensor:
    """It wraps round if the arc is surely open."""
    return rank.to(tl.uint32) - tl.load(cutoff).to(tl.uint16, bitcast=True).to(tl.uint32)


@triton.jit
def _as_bits(flags: tl.tensor, half: tl.constexpr) -> tl.tensor:
    """A quad's part of its thread's byte."""
    return tl.sum(tl.where(flags, 1 << 4 * half + tl.arange(0, 4)[None, :], 0), 1).to(tl.uint32)


@triton.jit
def _top_bits(margins: tl.tensor, half: tl.constexpr) -> tl.tensor:
    """The same in the top byte of a word, which a margin that wraps round has all set."""
    return tl.sum(margins & (1 << 24 + 4 * half + tl.arange(0, 4)[None, :]).to(tl.uint32), 1)


@kernel
def draw_open(
    masks: tl.tensor,
    ends: tl.tensor,
    periods: tl.tensor,
    cutoffs: tl.tensor,
    roots: tl.tensor,
    tables: tl.tensor,
    scales: tl.tensor,
    stream_words: tl.tensor,
    variants: tl.tensor,
    rows: tl.int32,
    n: tl.int32,
    m: tl.int32,
    shift: tl.int32,
    stride: tl.int32,
    side: tl.int32,
    merge: tl.int32,
    STEPPED: tl.constexpr,
) -> None:
    """Fill a plane, seen as bytes, with the arcs whose wait is within their tail's period.

    It takes the scale of this `side` of each edge, and with side 1 writes only that side.
    """
    high, low = edge_roots(roots)
    quads, own_variants = _quads(stream_words, variants, True)
    scales += own_variants[0] * tl.where(stride != 0, 2 * m, 1)
    tables += own_variants[0] * TABLES_SIZE
    periods = _own_quads(periods, n)
    cutoffs = _own_quads(cutoffs, n)
    word = 4 * tl.program_id(1)
    masks += 8 * (
        ((word >> shift).to(tl.int64) * (2 * m >> merge) << shift) + (word & (1 << shift) - 1)
    )
    masks += threads()
    edge = tl.program_id(0) * rows
    stop = tl.minimum(edge + rows, m)
    while edge < stop:
        tail, head = _ends(ends, edge)
        forward = tl.zeros((32,), tl.uint32)
        backward = tl.zeros((32,), tl.uint32)
        closest = tl.full((32, 4), _DOUBT, tl.uint32)
        for half in tl.static_range(2):
            rank = _joined(
                edge_rank(high, quads[half], edge, STEPPED),
                edge_rank(high, quads[half] | 1, edge, STEPPED),
                edge_rank(high, quads[half] | 2, edge, STEPPED),
                edge_rank(high, quads[half] | 3, edge, STEPPED),
            )
            from_tail = _margin(rank, row_of(cutoffs + _HALF * half, tail))
            from_head = _margin(rank, row_of(cutoffs + _HALF * half, head))
            forward += _top_bits(from_tail, half)
            backward += _top_bits(from_head, half)
            closest = tl.minimum(closest, tl.minimum(from_tail, from_head))
        forward >>= 24
        backward >>= 24
        if (stride != 0) | (tl.min(tl.min(closest, 1)) < _DOUBT):
            scale = tl.load(scales + (2 * edge + side) * stride)
            forward *= 0
            backward *= 0
            for half in tl.static_range(2):
                wait = _waits(tables, scale, high, low, quads[half], edge, STEPPED)
                forward += _as_bits(wait < tl.load(row_of(periods, tail) + _HALF * half), half)
                backward += _as_bits(wait < tl.load(row_of(periods, head) + _HALF * half), half)
        row = masks + ((2 * edge >> merge).to(tl.int64) << shift + 3)
        tl.store(row, forward.to(tl.uint8), side == 0)
        tl.store(row + (8 << shift), backward.to(tl.uint8), merge == 0)
        edge += 1


@kernel
def draw_weights(
    weights: tl.tensor,
    ends: tl.tensor,
    periods: tl.tensor,
    latents: tl.tensor,
    roots: tl.tensor,
    tables: tl.tensor,
    scales: tl.tensor,
    stream_words: tl.tensor,
    variants: tl.tensor,
    rows: tl.int32,
    n: tl.int32,
    m: tl.int32,
    stride: tl.int32,
    side: tl.int32,
    merge: tl.int32,
    latency: tl.int32,
    any_immune: tl.int32,
    STEPPED: tl.constexpr,
) -> None:
    """The time from a tail's infection to its head's; infinite if the arc is closed.

    An immune node has a period below 0, and no open arc. `side` is as in `draw_open`.
    """
    high, low = edge_roots(roots)
    quads, own_variants = _quads(stream_words, variants, False)
    scales = _both(scales, own_variants, tl.where(stride != 0, 2 * m, 1))
    tables = _both(tables, own_variants, TABLES_SIZE)
    periods = _own_quads(periods, n)
    latents = _own_quads(latents, n)
    weights = _own_quads(weights, 2 * m >> merge)
    never = narrowed(tl.full((32, 4), INFINITY, tl.float32), weights)
    unusual = any_immune | latency
    edge = tl.program_id(0) * rows
    stop = tl.minimum(edge + rows, m)
    while edge < stop:
        tail, head = _ends(ends, edge)
        for half in tl.static_range(2):
            scale = tl.load(scales[half] + (2 * edge + side) * stride)
            wait = narrowed(
                _waits(tables[half], scale, high, low, quads[half], edge, STEPPED), weights
            )
            of_tail = tl.load(row_of(periods + _HALF * half, tail))
            of_head = tl.load(row_of(periods + _HALF * half, head))
            forward = wait + 1 if STEPPED else wait
            backward = forward
            if unusual != 0:
                wait = tl.where(tl.minimum(of_tail, of_head) < 0, never, wait)
                forward += tl.load(row_of(latents + _HALF * half, tail), latency != 0, 0)
                backward += tl.load(row_of(latents + _HALF * half, head), latency != 0, 0)
            row = row_of(weights + _HALF * half, 2 * edge >> merge)
            tl.store(row, tl.where(wait < of_tail, forward, never), side == 0)
            tl.store(row + BLOCK, tl.where(wait < of_head, backward, never), merge == 0)
        edge += 1
