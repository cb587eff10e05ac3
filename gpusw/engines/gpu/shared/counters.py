"""Count the bits of planes, for each lane."""

from typing import Any

import triton.language as tl
from torch import Tensor

from gpusw.engines.gpu.shared.bits import (
    ROUNDS,
    add_bits,
    add_nibbles,
    add_to_counts,
    no_bytes,
    no_nibbles,
)
from gpusw.engines.gpu.shared.lanes import Lanes
from gpusw.engines.gpu.shared.warps import (
    any_since,
    first_rows,
    in_column,
    kernel,
    own_words,
    program_size,
    word_number,
)


@kernel
def count(
    planes: tl.tensor,
    stamps: tl.tensor,
    counts: tl.tensor,
    n: tl.int32,
    rounds: tl.int32,
    shift: tl.int32,
    step: tl.int32,
) -> None:
    """The grid's third side picks the plane. Rows stamped before this step count as empty."""
    words = tl.num_programs(1) << shift
    table = tl.program_id(2).to(tl.int64) * words
    stamps = in_column(stamps, n)
    node = first_rows(shift, rounds)
    low = tl.min(node)
    high = tl.minimum(low + rounds * (32 >> shift), n)
    if any_since(stamps, low, high, step):
        plane = own_words(planes + table * n, n, shift)
        sums = no_bytes(plane)
        while low < high:
            nibbles = no_nibbles(plane)
            for _ in range(ROUNDS):
                fresh = tl.load(stamps + node, node < n, -1) >= step
                nibbles = add_bits(nibbles, tl.load(plane + (node << shift), fresh, 0))
                node += 32 >> shift
            sums = add_nibbles(sums, nibbles)
            low += ROUNDS * (32 >> shift)
        for k in tl.static_range(8):
            add_to_counts(counts + 64 * table + k * words + word_number(shift), words, sums[k])


def add_counts(
    engine: Any, lanes: Lanes, planes: Tensor, stamps: Tensor, step: int, counts: Tensor
) -> None:
    """`planes` is [plane, column, row, word], and `counts` is [plane, bit, word]."""
    rows = stamps.shape[1]
    rounds = ROUNDS.value * program_size(
        rows * len(planes) * lanes.words // 32 // ROUNDS.value, 2, 8
    )
    engine.launch(
        count,
        grid=(*lanes.grid(rows, rounds), len(planes)),
        rounds=rounds,
        planes=planes,
        stamps=stamps,
        counts=counts,
        n=rows,
        shift=lanes.shift,
        step=step,
    )


def totals(engine: Any, lanes: Lanes, plane: Tensor) -> Tensor:
    """[replicate]: the rows in which its bit is set."""
    counts = lanes.counts(1)
    add_counts(engine, lanes, plane[None], lanes.stamps(plane.shape[1], 0), step=0, counts=counts)
    return lanes.by_replicate(counts)[0]


def by_row(plane: Tensor) -> Tensor:
    """[row]: the lanes in which its bit is set."""
    words = plane - (plane >> 1 & 0x5555555555555555)
    words = (words & 0x3333333333333333) + (words >> 2 & 0x3333333333333333)
    return ((words + (words >> 4) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101 >> 56).sum((0, 2))
