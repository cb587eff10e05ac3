"""Each lane's running figures.

`Scratch.lanes` is [row, lane]. Its first rows gather the flows of one step, and are zero between
steps; `tally` folds them into the rest.
"""

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.routes.blocks.planes import (
    ACTIVE,
    DURATION,
    EXPOSED,
    FIRST,
    INFECTIOUS,
    LIVE,
    PEAK,
    PEAK_TIME,
    SIZE,
    STEP,
    TOTAL_TIME,
    WIDTH,
    Scratch,
)
from gpusw.engines.cpu.shared.bits import all_if
from gpusw.engines.cpu.shared.by_node import ByNode, drain_flows
from gpusw.engines.cpu.shared.layout import Buffers, Rules
from gpusw.engines.cpu.shared.simd import LANES, Pointer
from gpusw.engines.plan import CERTAIN, DOSE, FLOWS, INFECT, ONSET, RECOVER, WANE


@inline
def clear_rows(lanes: Pointer, rows: int, width: int) -> None:
    for row in range(rows):
        for lane in range(width):
            lanes[row * LANES + lane] = 0


@helper
def mark_active(rules: Rules, scratch: Scratch) -> int:
    """Settle which lanes take part in this step, and return how many do."""
    lanes, total = scratch.lanes, np.int64(0)
    if rules.recover > 0:
        for lane in range(min(scratch.status[WIDTH], LANES)):
            active = np.int64(lanes[EXPOSED * LANES + lane] + lanes[INFECTIOUS * LANES + lane] > 0)
            lanes[ACTIVE * LANES + lane] = active
            total += active
    else:
        possible = rules.infect > 0 and scratch.status[STEP] <= rules.open_until
        for word in range(scratch.status[WIDTH] >> 6):
            exposure = np.int64(scratch.exposure[word]) if possible else 0
            scratch.exposure[word] = 0
            for bit in range(64):
                lane = word * 64 + bit
                active = np.int64(lanes[EXPOSED * LANES + lane] > 0) | (exposure >> bit & 1)
                lanes[ACTIVE * LANES + lane] = active
                total += active
    if scratch.status[LIVE] >= 0:
        for word in range(scratch.status[WIDTH] >> 6):
            alive = 0
            for bit in range(64):
                alive |= lanes[ACTIVE * LANES + word * 64 + bit] << bit
            scratch.alive[word] = alive
    return int(total)


@helper
def tally(
    rules: Rules, lanes: Pointer, width: int, output: Buffers, by_node: ByNode, step: int
) -> int:
    """Fold a step's flows into the figures, and zero them. Returns the rise in the recovered."""
    # Masks in place of branches, and fixed rows, let LLVM vectorise the loop.
    latent, reinfects = all_if(rules.onset > 0), all_if(rules.reinfects)
    all_recover = all_if(rules.recover == CERTAIN)  # Certain recoveries go uncounted.
    infected_sum = onset_sum = recovered_sum = waned_sum = dosed_sum = 0
    for lane in range(min(width, LANES)):
        infectious = lanes[INFECTIOUS * LANES + lane]
        infected, onset = lanes[INFECT * LANES + lane], lanes[ONSET * LANES + lane]
        recovered = lanes[RECOVER * LANES + lane] | (infectious & all_recover)
        infectious += (infected & ~latent) + onset - recovered
        lanes[RECOVER * LANES + lane] = recovered
        lanes[INFECTIOUS * LANES + lane] = infectious
        lanes[EXPOSED * LANES + lane] += (infected & latent) - onset
        lanes[SIZE * LANES + lane] += (infected & ~reinfects) + lanes[FIRST * LANES + lane]
        lanes[DURATION * LANES + lane] += lanes[ACTIVE * LANES + lane]
        is_higher = infectious > lanes[PEAK * LANES + lane]
        lanes[PEAK_TIME * LANES + lane] = step if is_higher else lanes[PEAK_TIME * LANES + lane]
        lanes[PEAK * LANES + lane] = max(lanes[PEAK * LANES + lane], infectious)
        lanes[TOTAL_TIME * LANES + lane] += np.int64(np.uint32(infected)) * np.uint32(step)
        infected_sum += infected
        onset_sum += onset
        recovered_sum += recovered
        waned_sum += lanes[WANE * LANES + lane]
    if rules.doses > 0:
        for lane in range(width):  # A run that has ended keeps its last state.
            lanes[DOSE * LANES + lane] *= lanes[ACTIVE * LANES + lane]
            dosed_sum += lanes[DOSE * LANES + lane]
    if step <= output.capacity:
        row = (step - 1) * FLOWS
        if by_node.has_flows:
            drain_flows(by_node, output.block_flows, step, DOSE)
        else:
            output.block_flows[row + INFECT] = infected_sum
            output.block_flows[row + ONSET] = onset_sum
            output.block_flows[row + RECOVER] = recovered_sum
            output.block_flows[row + WANE] = waned_sum
            output.block_flows[row + DOSE] = dosed_sum
        if output.curves:
            for i in range(FLOWS * LANES):
                output.lane_flows[row * LANES + i] = lanes[i]
    clear_rows(lanes, FIRST + 1, width)
    return recovered_sum - waned_sum
