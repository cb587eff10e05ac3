"""Each lane's running figures, on the routes where every case is infectious for one step.

`figures` is [row, lane]. The row NEW gathers a step's cases, and is zero between steps.
"""

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.shared.bits import peak_key, peak_of
from gpusw.engines.cpu.shared.by_node import ByNode, drain_flows
from gpusw.engines.cpu.shared.layout import Buffers
from gpusw.engines.cpu.shared.simd import LANES, Pointer, aligned_words
from gpusw.engines.plan import FLOWS, INFECT, RECOVER

# Rows of lanes. A step's cases are added to the first.
NEW, _SICK, _SIZE, _DURATION, _PEAK, _TOTAL_TIME, _END = range(0, 7 * LANES, LANES)


def allocate_figures() -> Pointer:
    return aligned_words(_END).view(np.int64)


@inline
def add_flows(output: Buffers, step: int, infected: int, recovered: int) -> None:
    output.total_flows[(step - 1) * FLOWS + INFECT] += infected
    output.total_flows[(step - 1) * FLOWS + RECOVER] += recovered


@inline
def set_lane_flows(output: Buffers, step: int, lane: int, infected: int, recovered: int) -> None:
    output.lane_flows[((step - 1) * FLOWS + INFECT) * LANES + lane] = infected
    output.lane_flows[((step - 1) * FLOWS + RECOVER) * LANES + lane] = recovered


@inline
def begin_figures(figures: Pointer, width: int, low: int, high: int, sources: int) -> None:
    for lane in range(width):
        sick = sources * (low <= lane < high)
        figures[_SICK + lane] = figures[_SIZE + lane] = sick
        figures[_PEAK + lane] = peak_key(sick, 0)
        figures[NEW + lane] = figures[_DURATION + lane] = figures[_TOTAL_TIME + lane] = 0


@helper
def tally(
    figures: Pointer, width: int, output: Buffers, by_node: ByNode, step: int, first_lane: int
) -> int:
    """Fold in a step's cases, and return their sum."""
    for lane in range(width * output.curves):
        set_lane_flows(output, step, first_lane + lane, figures[NEW + lane], figures[_SICK + lane])
    all_cases = all_sick = 0
    for lane in range(min(width, LANES)):
        cases, sick = figures[NEW + lane], figures[_SICK + lane]
        figures[_DURATION + lane] += sick > 0
        figures[_SIZE + lane] += cases
        figures[_PEAK + lane] = max(figures[_PEAK + lane], peak_key(cases, step))
        figures[_TOTAL_TIME + lane] += np.int64(np.uint32(cases)) * np.uint32(step)
        figures[NEW + lane], figures[_SICK + lane] = 0, cases
        all_cases, all_sick = all_cases + cases, all_sick + sick
    if by_node.has_flows:
        drain_flows(by_node, output.total_flows, step, INFECT + 1)
    elif output.capacity >= 0:
        add_flows(output, step, all_cases, all_sick)
    return all_cases


@inline
def report(figures: Pointer, output: Buffers, row: int, low: int, high: int) -> None:
    """Lane i is row ``row + i`` of the batch."""
    for lane in range(low, high):
        output.final_size[row + lane] = figures[_SIZE + lane]
        output.finished[row + lane] = figures[_SICK + lane] == 0
        output.duration[row + lane] = figures[_DURATION + lane]
        output.peak[row + lane], output.peak_time[row + lane] = peak_of(figures[_PEAK + lane])
        output.total_time[row + lane] = figures[_TOTAL_TIME + lane]
