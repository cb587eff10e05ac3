"""Whether anything can still move in a replicate that has no node with a sure way out."""

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.routes.events import chances
from gpusw.engines.cpu.routes.events.state import (
    COMPARTMENT,
    STRIDE,
    TOUCHED,
    Cells,
    Model,
    Running,
    node_of,
    phase_of,
    touched_at,
)
from gpusw.engines.cpu.shared.simd import no_unroll
from gpusw.engines.events.law import LEAST_CHANCE, OWN, WORLD


@inline
def _prospect(model: Model, running: Running, lane: int, step: int, clock: int, line: int) -> float:
    row, phase = running.row[lane], phase_of(running, lane, model.clocks.switch[clock])
    return chances.scaled(model.lines, model.lines.prospect, model.rows, row, line, step, phase)


@inline
def _is_own(model: Model, clock: int) -> bool:
    return model.clocks.arcs[clock] == OWN or model.clocks.compartment[clock] == WORLD


@helper
def _could_ring(
    model: Model, cells: Cells, running: Running, cell: int, step: int, clock: int
) -> bool:
    """Whether the clock could ever move this node, or through it a neighbour as it is now."""
    lines, clocks, tickets = model.lines, model.clocks, model.tickets
    lane, node, line = cell >> cells.shift, node_of(cells, cell), clocks.first_line[clock]
    age = step - (cells.since[cell] - np.int64(running.began[lane])) if cells.keeps_since else 1
    if _is_own(model, clock):
        total = 0.0
        for way in range(line, clocks.stop_line[clock]):
            no_unroll()
            chance = _prospect(model, running, lane, step, clock, way)
            chance *= chances.by_age(lines, lines.age_prospect, way, age)
            total += chance * chances.takes(lines, way, node)
        return bool(np.float32(total) > LEAST_CHANCE)
    chance, offset = _prospect(model, running, lane, step, clock, line), running.offset[lane]
    chance *= chances.by_age(lines, lines.age_prospect, line, age)
    at = clocks.arcs[clock] * tickets.rows + offset + node
    for ticket in range(tickets.start[at], tickets.start[at + 1]):
        no_unroll()
        head = tickets.head[ticket] - offset
        state = cells.state[cell - node + head]
        if state & COMPARTMENT == clocks.origin[clock]:
            weight = tickets.weight[ticket] if clocks.arcs[clock] < tickets.weighted else 1.0
            takes = chances.takes(lines, line, head)
            takes *= chances.leak(
                lines, model.rows, cells, running.row[lane], line, cell - node + head
            )
            if (
                np.float32(chance * weight * chances.gives(lines, line, node) * takes)
                > LEAST_CHANCE
            ):
                return True
    return False


@inline
def _suspects(model: Model, running: Running, lane: int, step: int, occupied: int) -> int:
    """The compartments whose nodes need a look."""
    clocks, suspects = model.clocks, 0
    for clock in range(clocks.start[WORLD + 1]):
        mover = clocks.origin[clock] if _is_own(model, clock) else clocks.compartment[clock]
        if occupied >> mover & occupied >> clocks.origin[clock] & 1:
            for line in range(clocks.first_line[clock], clocks.stop_line[clock]):
                no_unroll()
                suspects |= int(_prospect(model, running, lane, step, clock, line) > 0) << mover
    return suspects


@helper
def find_mover(
    model: Model,
    cells: Cells,
    running: Running,
    nodes: int,
    lane: int,
    step: int,
    occupied: int,
    place: int,
) -> int:
    """The place of a node by which something could move from this step on, or -1.

    The search goes on from the last one's place, so most take one look.
    """
    suspects, start = _suspects(model, running, lane, step, occupied), model.clocks.start
    listed = np.int64(running.figures[TOUCHED * STRIDE + lane])
    is_listed = 0 <= listed < running.touch_room and not suspects & 1
    size = listed if is_listed else nodes
    for _ in range(size if suspects else 0):
        place = place if place < size else 0
        cell = lane << cells.shift | place
        if is_listed:
            cell = running.touched[touched_at(running, lane) + place]
        compartment = cells.state[cell] & COMPARTMENT
        if suspects >> compartment & 1:
            for clock in range(start[compartment], start[compartment + 1]):
                if _could_ring(model, cells, running, cell, step, clock):
                    return place
            for clock in range(start[WORLD], start[WORLD + 1] * (compartment == 0)):
                if _could_ring(model, cells, running, cell, step, clock):
                    return place
        place += 1
    return -1
