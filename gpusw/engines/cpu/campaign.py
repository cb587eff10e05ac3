"""Immunisation during an outbreak."""

import numpy as np

from gpusw._jit import helper
from gpusw.engines.cpu.layout import (
    ACTIVE,
    QUEUED,
    SIZE,
    WIDTH,
    Graph,
    Plan,
    Planes,
    Scratch,
    Starts,
)
from gpusw.engines.cpu.simd import LANES, WORDS, any_set
from gpusw.engines.cpu.sparse import log_cell
from gpusw.engines.protocol import DOSE


@helper
def give_doses(
    graph: Graph, plan: Plan, starts: Starts, planes: Planes, scratch: Scratch, row: int
) -> None:
    """Move each lane along its queue until this step's doses are used."""
    lanes = scratch.lanes
    for lane in range(scratch.status[WIDTH]):
        unused = lanes[SIZE * LANES + lane] == 0
        if unused or (plan.recover > 0 and lanes[ACTIVE * LANES + lane] == 0):
            continue
        word, bit = lane >> 6, np.uint64(1) << (lane & 63)
        place, given = lanes[QUEUED * LANES + lane], 0
        while given < plan.doses and place < starts.queue_length:
            entry = 2 * ((row + lane) * starts.queue_length + place)
            if starts.queue[entry] < 0:
                break
            a, b = starts.queue[entry] * WORDS + word, starts.queue[entry + 1] * WORDS + word
            place += 1
            target = b if any_set(planes.taken[a] & bit) else a
            if not any_set((planes.immune[a] | planes.immune[b] | planes.taken[target]) & bit):
                planes.taken[target] |= bit
                planes.immune[target] |= bit
                log_cell(graph.n, scratch, target)
                given += 1
        lanes[QUEUED * LANES + lane], lanes[DOSE * LANES + lane] = place, given
