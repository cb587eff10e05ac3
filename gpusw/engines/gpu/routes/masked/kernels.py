"""Draw each edge's coins once, and pull infections through them.

`masks` is a plane with a row for each slot, shifted right by `merge`: 1 where both directions of an
edge share a row. `spared` has the lanes in which a node is neither a case nor immune. `changed`
stamps each node with the last step in which it gained a bit.

In `pull` a thread takes two words, a cell, which it loads at once; so there a row has `1 << shift`
cells. Pieces and pairs of arcs are those of `Segments`, seen as int32, but an arc holds the offsets
of its neighbour's row and its mask's, in words.
"""

import triton
import triton.language as tl

from gpusw.engines import plan
from gpusw.engines.gpu.shared.bits import (
    ROUNDS,
    add_bits,
    add_nibbles,
    add_to_counts,
    no_bytes,
    no_nibbles,
    stamp_bits,
)
from gpusw.engines.gpu.shared.coins import step_keys, toss
from gpusw.engines.gpu.shared.warps import (
    any_true,
    first_rows,
    in_column,
    kernel,
    own_table,
    own_words,
    stream_word,
    threads,
    word_number,
)

_INFECT = tl.constexpr(plan.INFECT)


@kernel
def draw_coins(
    masks: tl.tensor,
    thresholds: tl.tensor,
    roots: tl.tensor,
    stream_words: tl.tensor,
    variants: tl.tensor,
    in_use: tl.tensor,
    rows: tl.int32,
    rounds: tl.int32,
    table_size: tl.int32,
    stride: tl.int32,
    merge: tl.int32,
    shift: tl.int32,
) -> None:
    """A slot's threshold is ``thresholds[slot * stride]``."""
    first, second = step_keys(roots, _INFECT, stream_word(stream_words, shift), 0 * shift)
    wanted = tl.load(in_use + word_number(shift))
    masks = own_words(masks, rows, shift)
    thresholds = own_table(thresholds, variants, table_size, shift)
    row = first_rows(shift, rounds)
    for _ in range(rounds):
        slot = row << merge
        threshold = tl.load(thresholds + slot * stride, row < rows, 1 << 32)
        tl.store(
            masks + (row << shift), toss(first, second, slot >> 1, threshold, wanted), row < rows
        )
        row += 32 >> shift


@triton.jit
def _has_news(
    pieces: tl.tensor,
    size: tl.tensor,
    arcs: tl.tensor,
    changed: tl.tensor,
    shift: tl.tensor,
    step: tl.tensor,
) -> tl.tensor:
    """Whether these segments have a neighbour that has changed since the last step began."""
    pair = tl.load(pieces + 1)
    stop = tl.load(pieces + 2 * size + 1)
    found = pair < pair
    while (pair < stop) & ~found:
        inside = pair + (threads() >> 1) < stop
        neighbour = tl.load(arcs + 4 * pair.to(tl.int64) + 2 * threads(), inside, 0) >> shift + 1
        found = tl.max(tl.load(changed + neighbour, inside, -1)) >= step - 1
        pair += 16
    return found


@triton.jit
def _own_cells(plane: tl.tensor, rows: tl.tensor, shift: tl.tensor) -> tl.tensor:
    """[thread, word] in row 0."""
    own = 2 * own_words(0 * rows.to(tl.int64), rows, shift)
    return plane + (own[:, None] + tl.arange(0, 2)[None, :])


@triton.jit
def _cell(cells: tl.tensor, offset: tl.tensor) -> tl.tensor:
    return cells + tl.multiple_of(offset[:, None], (2, 2))


@triton.jit
def _offer(
    offered: tl.tensor, neighbour: tl.tensor, masks: tl.tensor, mask: tl.tensor, inside: tl.tensor
) -> tl.tensor:
    bits = tl.load(_cell(offered, neighbour), inside[:, None], 0)
    if masks is not None:
        bits &= tl.load(_cell(masks, mask), inside[:, None])
    return bits


@triton.jit
def _either(one: tl.tensor, other: tl.tensor) -> tl.tensor:
    return one | other


@triton.jit
def _any_bit(cell: tl.tensor) -> tl.tensor:
    return tl.reduce(cell, 1, _either) != 0  # Triton 3.4 cannot compile this with a split.


@triton.jit
def _offers(
    arcs: tl.tensor, first: tl.tensor, more: tl.tensor, masks: tl.tensor, offered: tl.tensor
) -> tl.tensor:
    """The lanes in which an arc is open and comes from a case: of this pair, and so many more."""
    hit = tl.zeros((32, 2), tl.int64)
    pair = first + more
    left = tl.max(more)
    while left >= 0:
        inside = pair >= first
        both = arcs + 4 * pair.to(tl.int64)[:, None] + tl.arange(0, 4)[None, :]
        neighbours, its_masks = tl.split(tl.reshape(tl.load(both, inside[:, None]), (32, 2, 2)))
        one, other = tl.split(neighbours)
        one_mask, other_mask = tl.split(its_masks)
        hit |= _offer(offered, one, masks, one_mask, inside)
        hit |= _offer(offered, other, masks, other_mask, inside)
        pair -= 1
        left -= 1
    return hit


@triton.jit
def _claim(spared: tl.tensor, passed_on: tl.tensor, hit: tl.tensor) -> tl.tensor:
    """The bits of a word that no other segment of the node has cleared."""
    claimed = hit & tl.atomic_and(spared, ~hit, hit != 0, sem="relaxed")
    tl.atomic_or(passed_on, claimed, claimed != 0, sem="relaxed")
    return claimed


@kernel
def pull(
    pieces: tl.tensor,
    arcs: tl.tensor,
    masks: tl.tensor,
    offered: tl.tensor,
    passed_on: tl.tensor,
    spared: tl.tensor,
    changed: tl.tensor,
    counts: tl.tensor,
    times: tl.tensor,
    n: tl.int32,
    segments: tl.int32,
    rounds: tl.int32,
    mask_rows: tl.int32,
    shift: tl.int32,
    step: tl.int32,
    settling: tl.int32,
    careful: tl.int32,
    timed: tl.int32,
) -> None:
    """Cases in `offered` make new ones, which join `passed_on`. With no masks, all arcs are open.

    An old case may stay in `offered` or go, as all that it can reach is taken. With no `counts` the
    two planes are one, so a case spreads at once, and sweeps in both directions by turns carry it
    far. If `settling`, a sweep goes back and forth until each stretch has settled.
    Only if `careful` may a node have several segments, or the plan be `timed`.
    """
    mask_cells = None if masks is None else _own_cells(masks, mask_rows, shift)
    offered_cells = _own_cells(offered, n, shift)
    onward_cells = _own_cells(passed_on, n, shift)
    spared_cells = _own_cells(spared, n, shift)
    changed = in_column(changed, n)
    word = 2 * word_number(shift)
    backwards, has_changed = step & 1, step < 0
    stretch = ROUNDS * (32 >> shift)
    done = tl.program_id(0) * rounds * (32 >> shift)
    end = tl.minimum(done + rounds * (32 >> shift), segments)
    sums = no_bytes(spared_cells)
    while done < end:
        size = tl.minimum(stretch, end - done)
        low = tl.where(step & 1 != 0, segments - done - size, done)
        backwards = tl.where(has_changed, 1 - backwards, step & 1)
        next_done, has_changed = done + size, step < 0
        if _has_news(pieces + 2 * low, size, arcs, changed, shift, step):
            nibbles = no_nibbles(spared_cells)
            place = threads() >> shift
            segment = low + tl.where(backwards != 0, size - 1 - place, place)
            while size > 0:
                piece = pieces + 2 * segment.to(tl.int64)[:, None] + tl.arange(0, 2)[None, :]
                extent, pair = tl.split(tl.load(piece, (place < size)[:, None]))
                node = (extent.to(tl.uint32) >> 4).to(tl.int32)
                own = _cell(spared_cells, 2 * node << shift)
                onward = _cell(onward_cells, 2 * node << shift)
                free = tl.load(own, (place < size)[:, None], 0)
                more = tl.where(_any_bit(free), extent & 15, -1)
                hit = free & _offers(arcs, pair, more, mask_cells, offered_cells)
                new = _any_bit(hit)
                if any_true(new):
                    has_changed = settling != 0 if counts is None else has_changed
                    tl.store(changed + node, step, new)
                    if careful == 0:
                        tl.store(own, free ^ hit, new[:, None])
                        if counts is None:
                            hit |= tl.load(onward, new[:, None])
                        tl.store(onward, hit, new[:, None])
                    else:
                        at = 2 * (own_words(0 * n.to(tl.int64), n, shift) + (node << shift))
                        one, other = tl.split(hit)
                        one = _claim(spared + at, passed_on + at, one)
                        other = _claim(spared + at + 1, passed_on + at + 1, other)
                        hit = tl.join(one, other)
                        if timed != 0:
                            own_times = times + word.to(tl.int64) * 64 * n + node
                            stamp_bits(own_times, n, one, step)
                            stamp_bits(own_times + 64 * n.to(tl.int64), n, other, step)
                    if counts is not None:
                        nibbles = add_bits(nibbles, hit)
                segment += (1 - 2 * backwards) * (32 >> shift)
                size -= 32 >> shift
            if counts is not None:
                sums = add_nibbles(sums, nibbles)
        if counts is None:
            tl.debug_barrier()
        done = tl.where(has_changed, done, next_done)
    if counts is not None:
        words = tl.num_programs(1) << shift + 1
        for k in tl.static_range(8):
            one_sum, other_sum = tl.split(sums[k])
            add_to_counts(counts + k * words + word, words, one_sum)
            add_to_counts(counts + k * words + word + 1, words, other_sum)
