"""The replicates that are running, each in a lane, and the moves of the present step.

A cell is a node of a lane: ``lane << shift | node``. A replicate that ends leaves its lane to the
next one, so the lists stay long. All lanes go by one clock, and each counts its steps from `began`.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import inline
from gpusw.engines.cpu.shared.lanes import Lanes, convert, view
from gpusw.engines.cpu.shared.simd import Pointer
from gpusw.engines.events.law import Clocks, Lines
from gpusw.engines.events.tickets import Tickets
from gpusw.engines.table.doses import Campaigns
from gpusw.engines.table.one_lane import phase_among
from gpusw.engines.table.variates import Stays, Traits

VECTOR = 16  # Numbers.
CHUNK = 256  # Lists are worked through in parts of so many, which stay in the first cache.
LINE = 64  # Bytes of the cache. Each lane has whole ones.
MOST_LANES = 1024
VACANT = 2**32 - 1  # As `Running.began`: later than any record.

# A cell's byte has its compartment, and two flags.
COMPARTMENT, LEAKY, WAS_CASE = 63, 64, 128
# A move's word has the byte after it, then that before it, and then these.
BEFORE = 8
IS_BACK = 1 << 16  # The node has been in its new compartment before.
CLOCK = 17  # The number of a clock, plus 1. An entry with none starts all of its compartment's.
TIME = CLOCK  # A short record has the replicate's step in its place,
SHORT_TIMES = 1 << 15  # which is below this.

# The rows of `Running.figures`. Three rows for each compartment follow; and if the tallies are kept
# by group, three for each group and compartment.
SIZE, PEAK, PEAK_TIME, END, TOUCHED, NEW_CASES, COUNTS = range(7)
STRIDE = MOST_LANES + VECTOR  # So that a lane's figures do not compete for one set of the cache.


class Cells(NamedTuple):
    shift: int
    # As `byte_of` reads it. If cells are not followed, each has one bit, set once it has left the
    # first compartment. This is 3 then, and otherwise 0.
    packing: int
    state: Pointer
    keeps_since: bool  # For a table with a cycle or a profile.
    since: Pointer  # When a cell entered its compartment.
    visited: Pointer  # Its compartments on a cycle so far, as bits in so many bytes:
    visited_bytes: int
    visited_bit: Pointer  # By compartment, or -1.
    claim: Pointer  # The attempt that has the best claim to a cell in this step, or 0.
    marks: Pointer  # As `table.doses` has them.


class Running(NamedTuple):
    """By lane."""

    row: Pointer  # The replicate, counted from the batch's first.
    began: Pointer
    key: Pointer
    trait_key: Pointer
    offset: Pointer  # The first node of its network.
    phases: Pointer  # A bit for each switch.
    figures: Pointer  # [figure, STRIDE]
    lanes: int
    touched: Pointer  # As `touched_at`: the cells to reset, unless they are more than fit.
    touch_room: int  # A power of 2.


class Moves(NamedTuple):
    """Those of this step. Once they are recorded, they are the entries that start clocks."""

    room: int
    cell: Pointer
    word: Pointer
    time: Pointer  # The replicate's own step.
    by: Pointer  # The infector, if one is wanted.
    since: Pointer  # These two are for entries that restart one clock.
    end: Pointer
    # The moves come in groups, most with one target: so many, and then each one's end and targets.
    groups: Pointer


class Rows(NamedTuple):
    """The replicates' own parameters. A stride of 0 gives them all the same."""

    scalings: Pointer
    scaling_stride: int
    leaks: Pointer
    leak_stride: int
    is_scaled: Pointer  # By clock: whether the replicates differ in its scalings.
    campaigns: Campaigns
    has_leaky_campaign: bool


class Model(NamedTuple):
    lines: Lines
    clocks: Clocks
    stays: Stays
    stay_tags: Pointer
    traits: Traits
    tickets: Tickets
    rows: Rows
    cases: int
    max_steps: int
    shift: int
    is_side_by_side: bool
    has_short_attempts: bool  # Whether they need no check but of their node's compartment.
    has_short_moves: bool
    # If not, nothing asks more of a cell than whether it is in the first compartment, and only the
    # words of its own moves say where it is.
    follows_cells: bool


@inline
def end_group(moves: Moves, count: int, targets: int) -> None:
    moves.groups[0] += 1
    moves.groups[2 * moves.groups[0] - 1], moves.groups[2 * moves.groups[0]] = count, targets


@inline
def touched_at(running: Running, lane: int) -> int:
    return lane * (running.touch_room + 1)


@inline
def node_of(cells: Cells, cell: int) -> int:
    return cell & (1 << cells.shift) - 1


@inline
def phase_of(running: Running, lane: int, switches: int) -> int:
    return phase_among(running.phases[lane], switches)


@inline
def entered(before: int, target: int) -> int:
    """A cell's byte after a move. `target` is a compartment, with `WAS_CASE` if it counts."""
    return int(before) & (LEAKY | WAS_CASE) | target & 255


@inline
def byte_of(cells: Cells, cell: int) -> int:
    """A bit that is set reads as the second compartment."""
    if cells.packing:
        return cells.state[cell >> 3] >> (cell & 7) & 1
    return cells.state[cell] & 255


@inline
def set_byte(cells: Cells, cell: int, byte: int) -> None:
    if cells.packing:
        others = cells.state[cell >> 3] & ~(1 << (cell & 7))
        cells.state[cell >> 3] = others | int(byte & COMPARTMENT != 0) << (cell & 7)
    else:
        cells.state[cell] = byte


@inline
def move(
    cells: Cells, moves: Moves, count: int, cell: int, before: int, target: int, time: int
) -> int:
    """Returns the new number of moves."""
    byte = entered(before, target)
    set_byte(cells, cell, byte)
    moves.cell[count], moves.word[count], moves.time[count] = cell, byte | before << BEFORE, time
    return count + 1


@inline
def as_target(cases: int, compartment: int) -> int:
    return compartment | (cases >> compartment & 1) * WAS_CASE


@inline
def paired(cell: Lanes, word: Lanes) -> Lanes:
    """Short records."""
    return convert(view(cell, np.uint32), np.uint64) | convert(word, np.uint64) << 32
