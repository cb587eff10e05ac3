"""A thread's memory for the events route, which it keeps from batch to batch."""

from typing import NamedTuple

import numpy as np

from gpusw._support import memory
from gpusw.engines.cpu.routes.events.attempts import Attempts, Ringing, attempt_lists, ringing_lists
from gpusw.engines.cpu.routes.events.calendar import PAGE, SHORT, Calendar, calendar_of
from gpusw.engines.cpu.routes.events.entries import Entries, entry_lists
from gpusw.engines.cpu.routes.events.state import (
    COUNTS,
    MOST_LANES,
    STRIDE,
    VACANT,
    VECTOR,
    Cells,
    Model,
    Moves,
    Running,
)
from gpusw.engines.cpu.shared.simd import Pointer, aligned_words, lazy_zeros
from gpusw.engines.events.law import StepEvents
from gpusw.engines.table.laws import members

MOVED, LANE_STEPS, ENDED, OPENED, _TOTALS = range(5)
MOST_PLACED = 1 << 18  # Nodes in one step, unless a single replicate has more.
_BYTES_FOR_A_CELL = 512  # Resetting one cell of a lane takes as long as copying so many.


class Workspace(NamedTuple):
    cells: Cells
    running: Running
    moves: Moves
    entries: Entries
    ringing: Ringing
    attempts: Attempts
    calendar: Calendar
    vacant: Pointer  # The lanes that are open and have no replicate.
    admitted: Pointer  # Those that got one in this step.
    totals: Pointer  # So far: moves, steps of lanes, replicates, and lanes that are open.
    cancel: Pointer


def _cells(law: StepEvents, model: Model, size: int) -> Cells:
    cycling = members(law.model.revisited, law.model.compartments)
    visited_bytes = (int(cycling.sum()) + 7) // 8
    packing, keeps_since = 0 if model.follows_cells else 3, bool(visited_bytes) or law.has_profile
    return Cells(
        shift=model.shift,
        packing=packing,
        state=aligned_words(size >> packing >> 3).view(np.uint8),
        keeps_since=keeps_since,
        since=np.empty(size if keeps_since else 1, np.uint32),
        visited=np.zeros(size * visited_bytes, np.uint8),
        visited_bytes=visited_bytes,
        visited_bit=np.where(cycling, cycling.cumsum() - 1, -1),
        claim=(lazy_zeros if model.has_short_attempts else np.zeros)(size, np.uint32),
        marks=lazy_zeros(size, np.uint32) if law.has_doses else np.zeros(1, np.uint32),
    )


def workspace_of(
    law: StepEvents, model: Model, lanes: int, pages: int, group_cells: int, cancel: Pointer
) -> Workspace:
    """It has room for the worst case. The system backs only the pages that get touched."""
    size, compartments = lanes << model.shift, law.model.compartments
    memory.require(4 * PAGE * pages, "the attempts of one outbreak", "use another method")
    cells, nodes = _cells(law, model, size), 1 << model.shift
    # A cell moves at most once in a step: by a record, as it is placed, or by a dose.
    most = pages * PAGE // SHORT + max(MOST_PLACED, nodes) + size * law.has_doses
    room = min(size, most) + MOST_LANES + PAGE
    touch_room = max((nodes >> cells.packing) // _BYTES_FOR_A_CELL, 1)
    columns = {
        name: lazy_zeros(room + VECTOR, np.int32) for name in ("cell", "word", "time", "by", "end")
    }
    return Workspace(
        cells=cells,
        running=Running(
            row=np.zeros(MOST_LANES, np.int32),
            began=np.full(MOST_LANES, VACANT, np.uint32),
            key=np.zeros(MOST_LANES, np.uint64),
            trait_key=np.zeros(MOST_LANES, np.uint64),
            offset=np.zeros(MOST_LANES, np.int32),
            phases=np.zeros(MOST_LANES, np.int64),
            figures=np.zeros((COUNTS + 3 * (compartments + group_cells)) * STRIDE, np.int32),
            lanes=lanes,
            touched=lazy_zeros(lanes * (touch_room + 1), np.int32),
            touch_room=touch_room,
        ),
        moves=Moves(
            room=room,
            since=lazy_zeros(room, np.uint32),
            groups=np.empty(4 * compartments + 16, np.int64),
            **columns,
        ),
        entries=entry_lists(compartments, len(law.lines.target), law.lines.phases),
        ringing=ringing_lists(),
        attempts=Attempts(
            **attempt_lists(),
            head=model.tickets.head,
            cells=cells,
            at_risk=law.at_risk,
            has_levels=law.thins,
        ),
        calendar=calendar_of(pages, compartments),
        vacant=np.empty(lanes + VECTOR, np.int32),
        admitted=np.empty(lanes, np.int32),
        totals=np.zeros(_TOTALS, np.int64),
        cancel=cancel,
    )
