"""Immunisation during an outbreak.

`Placed.queue` is [replicate, entry, 2], and the row QUEUED holds each lane's place in it. A lane
never goes back, so an entry gets one turn.
"""

from gpusw._support.jit import helper
from gpusw.engines.cpu.routes.blocks.planes import ACTIVE, QUEUED, SIZE, WIDTH, Planes, Scratch
from gpusw.engines.cpu.routes.blocks.sparse import log_cell
from gpusw.engines.cpu.shared.bits import lane_bit
from gpusw.engines.cpu.shared.layout import Graph, Placed, Rules
from gpusw.engines.cpu.shared.simd import LANES, WORDS, any_set
from gpusw.engines.plan import DOSE


@helper
def give_doses(
    graph: Graph, rules: Rules, starts: Placed, planes: Planes, scratch: Scratch, row: int
) -> None:
    """Move each lane along its queue until this step's doses are used."""
    lanes = scratch.lanes
    for lane in range(scratch.status[WIDTH]):
        unused = lanes[SIZE * LANES + lane] == 0
        if unused or (rules.recover > 0 and lanes[ACTIVE * LANES + lane] == 0):
            continue
        word, bit = lane >> 6, lane_bit(lane)
        place, given = lanes[QUEUED * LANES + lane], 0
        while given < rules.doses and place < starts.queue_length:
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
