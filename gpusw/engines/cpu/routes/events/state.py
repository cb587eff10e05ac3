"""The replicates that are running, each in a lane, and the moves of the present step.

A cell is a node of a lane: ``lane << shift | node``. A replicate that ends leaves its lane to the
next one, so the lists stay long. All lanes go by one clock, and each counts its steps from `began`.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import inline
from gpusw.engines.cpu.shared.simd import Pointer

VECTOR = 16  # Numbers.
MOST_LANES = 256
VACANT = 2**32 - 1  # As `Running.began`: later than any record.

# A cell's byte has its compartment, and two flags.
COMPARTMENT, LEAKY, WAS_CASE = 63, 64, 128
# A move's word has the byte after it, then that before it, and then these.
BEFORE = 8
IS_BACK = 1 << 16  # The node has been in its new compartment before.
CLOCK = 17  # The number of a clock, plus 1. An entry with none starts all of its compartment's.

# The rows of `Running.figures`. Three rows for each compartment follow.
SIZE, PEAK, PEAK_TIME, END, TOUCHED, NEW_CASES, COUNTS = range(7)
STRIDE = MOST_LANES + VECTOR  # So that a lane's figures do not compete for one set of the cache.


class Cells(NamedTuple):
    shift: int
    state: Pointer
    # These two are only for a table with a cycle.
    since: Pointer  # When a cell entered its compartment.
    visited: Pointer  # Its compartments on a cycle so far, as bits in so many bytes:
    visited_bytes: int
    visited_bit: Pointer  # By compartment, or -1.
    claim: Pointer  # The attempt that has the best claim to a cell in this step, or 0.


class Running(NamedTuple):
    """By lane."""

    row: Pointer  # The replicate, counted from the batch's first.
    began: Pointer
    key: Pointer
    offset: Pointer  # The first node of its network.
    phases: Pointer  # A bit for each switch.
    figures: Pointer  # [figure, STRIDE]
    touched: Pointer  # [lane, touch_room]: the cells to reset, unless they are more than fit.
    touch_room: int


class Moves(NamedTuple):
    """Those of this step. Once they are recorded, they are the entries that start clocks."""

    room: int
    cell: Pointer
    word: Pointer
    by: Pointer  # The infector, if one is wanted.
    since: Pointer  # These two are for entries that restart one clock.
    end: Pointer


class Rows(NamedTuple):
    """The replicates' own parameters. A stride of 0 gives them all the same."""

    scalings: Pointer
    scaling_stride: int
    leaks: Pointer
    leak_stride: int


@inline
def node_of(cells: Cells, cell: int) -> int:
    return cell & (1 << cells.shift) - 1


@inline
def phase_of(running: Running, lane: int, switch: int) -> int:
    return running.phases[lane] >> switch & 1 if switch >= 0 else 0


@inline
def entered(before: int, target: int) -> int:
    """A cell's byte after a move. `target` is a compartment, with `WAS_CASE` if it counts."""
    return np.int64(before) & (LEAKY | WAS_CASE) | target & 255


@inline
def as_target(cases: int, compartment: int) -> int:
    return compartment | (cases >> compartment & 1) * WAS_CASE
