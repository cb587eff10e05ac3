"""What the kernels of the compartment step share.

Planes have shape [nodes, words]. A program is one warp and takes a tile of ROWS by WORDS, so its
loads run along the word axis and its reductions need no barrier. Programs share memory only
through integer atomics, whose order cannot change a result.

`flags` has an entry for each node and column of tiles, which spares the loads of idle nodes.
The model's traits are arguments, not constants, so one compiled form serves every model.
"""

import triton
import triton.language as tl

from gpusw.engines import plan

INFECT, ONSET = tl.constexpr(plan.INFECT), tl.constexpr(plan.ONSET)
RECOVER, WANE = tl.constexpr(plan.RECOVER), tl.constexpr(plan.WANE)
DOSE = tl.constexpr(plan.DOSE)
FIRST = tl.constexpr(plan.FLOWS)  # The plane of first infections follows the flows.

SPREADS, DUE, MOVED = tl.constexpr(1), tl.constexpr(2), tl.constexpr(4)  # Bits of `flags`.
# Rows of `figures`, which has a column for each lane.
EXPOSED, INFECTIOUS, SIZE, DURATION, PEAK, TOTAL_TIME, RESTING, STEPS = map(tl.constexpr, range(8))
# The tiles that one program counts. A byte holds the count, so at most 255.
COUNTED_TILES = tl.constexpr(128)

# Triton would otherwise compile again whenever one of these is 1 or a multiple of 16.
SCALARS = ["n", "words", "step", "segments", "immunises", "reinfects", "row", "curves", "lingers"]
SCALARS += [
    "stride",
    "chance_at",
    "exposing",
    "period",
    "digits",
    "doses",
    "entries",
    "low",
    "high",
]


@triton.jit
def tile(ROWS: tl.constexpr, WORDS: tl.constexpr) -> tuple[tl.tensor, tl.tensor]:
    """This program's rows, in 64 bits as they get multiplied, and its words."""
    rows = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)[:, None]
    return rows, tl.program_id(1) * WORDS + tl.arange(0, WORDS)[None, :]


@triton.jit
def flag_of(flags: tl.tensor, n: tl.tensor, node: tl.tensor) -> tl.tensor:
    return flags + tl.program_id(1).to(tl.int64) * n + node
