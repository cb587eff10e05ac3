"""Before step 0: a program's keys, cells and rates, and its starting states as moves."""

from typing import Any, NamedTuple

import triton
import triton.language as tl

from gpusw.engines.gpu.routes.events.chances import WORLD, Occasion, chance_of, hazard
from gpusw.engines.gpu.routes.events.clocks import rate_at
from gpusw.engines.gpu.routes.events.layout import (
    COMPARTMENT,
    GOING,
    KEYS,
    LEAKY,
    Batch,
    Law,
    Program,
    clock_of,
    is_among,
    setting_of,
)
from gpusw.engines.gpu.routes.events.records import (
    MOVES,
    NO_RANK,
    RESTART,
    SURE,
    Record,
    append,
    bucket_of,
    labelled,
    pair,
    stack_pages,
)
from gpusw.engines.gpu.routes.events.verdicts import own_lanes
from gpusw.engines.gpu.shared.coins import child, load_key
from gpusw.engines.gpu.shared.warps import mask_of, threads


class Placing(NamedTuple):
    """As `starts.Placed`, with words for states."""

    base: Any  # By node; for a plain law, its bits follow.
    num_starters: Any
    starters: Any  # The nodes whose base has clocks.
    entries: Any
    nodes: Any
    words: Any


@triton.jit
def _fill_cells(law: Law, batch: Batch, placing: Placing, PLAIN: tl.constexpr) -> None:
    setting = setting_of(law.setting)
    size = tl.cdiv(batch.nodes, 32) if PLAIN else batch.nodes
    for done in range(0, size, 32):
        at = done + threads()
        inside = at < size
        word = tl.load(placing.base + (batch.nodes + at if PLAIN else at), inside)
        for lane in range(1 << batch.lane_shift):
            if PLAIN:
                tl.store(batch.words + ((lane << batch.shift - 5) + at), word, inside)
            else:
                cell = (lane << batch.shift) + at
                tl.store(batch.words + cell, word, inside)
                tl.store(batch.ranks + cell, NO_RANK, inside)
                tl.store(batch.marks + cell, 0, inside & (setting.campaigns != 0))
                tl.store(batch.visited + cell, 0, inside & (setting.has_cycle != 0))


@triton.jit
def _work_out_rates(law: Law, batch: Batch) -> None:
    lane, is_first = own_lanes(batch)
    for number in range(setting_of(law.setting).clocks.to(tl.int32)):
        clock, total = clock_of(law, number), tl.zeros((32,), tl.float64)
        for line in range(clock.first_line, clock.stop_line):
            total += chance_of(law, batch, line, Occasion(lane, 1, 0, 1, 0, -1, 1), False, False)
            tl.store(rate_at(batch, line, lane, 0), total.to(tl.float32), is_first)
        tl.store(rate_at(batch, clock.first_line, lane, 1), hazard(total.to(tl.float32)), is_first)


@triton.jit
def begin(
    law: Law,
    batch: Batch,
    program: Program,
    placing: Placing,
    roots: tl.tensor,
    PLAIN: tl.constexpr,
) -> None:
    WORDS: tl.constexpr = 1 if PLAIN else 3
    lane, is_first = own_lanes(batch)
    for row in range(KEYS):
        key = child(load_key(roots + row), program.replicate + lane).to(tl.int64, bitcast=True)
        tl.store(batch.keys + ((row << batch.lane_shift) + lane), key, is_first)
    _fill_cells(law, batch, placing, PLAIN)
    stack_pages(batch)
    if PLAIN:
        _work_out_rates(law, batch)
    tl.debug_barrier()

    bucket, in_use = bucket_of(MOVES, 0 * lane), lane < program.lanes
    for done in range(0, placing.entries + placing.num_starters, 32 >> batch.lane_shift):
        entry = done + (threads() >> batch.lane_shift)
        is_own = in_use & (entry < placing.entries)
        is_shared = in_use & ~is_own & (entry - placing.entries < placing.num_starters)
        at = (program.row + lane) * placing.entries + entry
        node = tl.load(placing.starters + (entry - placing.entries), is_shared, -1)
        node = tl.load(placing.nodes + at, is_own, node)
        before = tl.load(placing.base + node, node >= 0, 0)
        after, cell = tl.load(placing.words + at, is_own, before), lane << batch.shift | node
        if PLAIN:
            tl.atomic_or(batch.words + (cell >> 5), 1 << (cell & 31), node >= 0, sem="relaxed")
        move = labelled(cell, before, after & LEAKY, after & COMPARTMENT, SURE)
        # A lane's own entry comes before a starter.
        append(batch, bucket, Record(move, move, -is_own.to(tl.int64)), node >= 0, WORDS)
    if not PLAIN:
        setting = setting_of(law.setting)
        for number in range(
            tl.where(is_among(setting.clocked, WORLD), setting.clocks.to(tl.int32), 0)
        ):
            start = labelled(lane << batch.shift, WORLD, number, 0, RESTART)
            record = Record(start, pair(0 * lane, setting.max_steps + 0 * lane), 0 * start)
            has = in_use & is_first & (clock_of(law, number).compartment == WORLD)
            append(batch, bucket, record, has, WORDS)
    tl.store(batch.status + GOING, mask_of(in_use & is_first))
