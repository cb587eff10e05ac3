"""The moves between compartments, written once for a cell and for a whole node."""

import numpy as np

from gpusw._jit import inline
from gpusw.engines.cpu.layout import STEP, Plan, Planes, Scratch
from gpusw.engines.cpu.simd import WORDS, Bits, load_like, store


@inline
def stamp_at(plan: Plan, cell: int, digit: int) -> int:
    return ((cell >> 3) * plan.stamp_bits + digit) * WORDS + (cell & 7)


@inline
def waiting(plan: Plan, planes: Planes, at: int, like: Bits) -> Bits:
    """The lanes in which the node will act or move without being reached."""
    busy = load_like(planes.infectious, at, like)
    if plan.onset > 0:
        busy |= load_like(planes.exposed, at, like)
    if plan.wane > 0:
        busy |= load_like(planes.resting, at, like)
    return busy


@inline
def move(
    plan: Plan, planes: Planes, scratch: Scratch, at: int, onset: Bits, recovered: Bits, waned: Bits
) -> tuple[Bits, ...]:
    """End the step at a cell or a node, given its coins as words or as vectors.

    Returns the infections, the recoveries, and the infections of lanes that had none before.
    """
    first = none = onset ^ onset
    taken, infectious = load_like(planes.taken, at, none), load_like(planes.infectious, at, none)
    infected = load_like(planes.hit, at, none) & ~taken
    store(planes.hit, at, none)
    taken |= infected

    if plan.period > 0:
        recovered = infectious
        for digit in range(plan.stamp_bits):
            due = np.uint64(-((scratch.status[STEP] - plan.period) >> digit & 1))
            recovered &= ~(load_like(planes.stamps, stamp_at(plan, at, digit), none) ^ due)
    infectious &= ~recovered
    if plan.onset > 0:
        store(planes.exposed, at, load_like(planes.exposed, at, none) & ~onset | infected)
        infectious |= onset
    else:
        infectious |= infected
    for digit in range(plan.stamp_bits):
        old = load_like(planes.stamps, stamp_at(plan, at, digit), none)
        now, fresh = (
            np.uint64(-(scratch.status[STEP] >> digit & 1)),
            onset if plan.onset else infected,
        )
        store(planes.stamps, stamp_at(plan, at, digit), old ^ (fresh & (old ^ now)))
    if plan.wane > 0:
        resting = load_like(planes.resting, at, none) & load_like(scratch.alive, at & 7, none)
        store(planes.resting, at, resting & ~waned | recovered)
    if plan.reinfects:
        taken &= ~(waned if plan.immunises else recovered)
        ever = load_like(planes.ever, at, none)
        first = infected & ~ever
        store(planes.ever, at, ever | infected)

    store(planes.taken, at, taken)
    store(planes.infectious, at, infectious)
    return infected, recovered, first
