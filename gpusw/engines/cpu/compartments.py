"""The moves between compartments, written once for a cell and for a whole node."""

import numpy as np

from gpusw._jit import inline, offset
from gpusw.engines.cpu.coins import toss
from gpusw.engines.cpu.layout import STEP, Plan, Planes, Scratch
from gpusw.engines.cpu.simd import WORDS, Bits, Pointer, any_set, load_like, store
from gpusw.engines.protocol import ONSET, RECOVER, WANE


@inline
def _node_coins(keys: Pointer, purpose: int, at: int, threshold: int, wanted: Bits) -> Bits:
    if not any_set(wanted):
        return wanted
    row, shift = 2 * purpose * WORDS + (at & 7), offset(at >> 3)
    first, second = load_like(keys, row, wanted), load_like(keys, row + WORDS, wanted)
    return toss(first + shift, second + shift, threshold, wanted, 4)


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
def move(plan: Plan, planes: Planes, scratch: Scratch, at: int, none: Bits) -> tuple[Bits, ...]:
    """End the step at a cell or node, as `none` is a zero word or vector; return the flows."""
    infected = load_like(planes.hit, at, none)
    store(planes.hit, at, none)
    taken = load_like(planes.taken, at, none) | infected
    infectious = load_like(planes.infectious, at, none)
    onset = recovered = waned = first = none

    if plan.period > 0:
        recovered = infectious
        for digit in range(plan.stamp_bits):
            due = np.uint64(-((scratch.status[STEP] - plan.period) >> digit & 1))
            recovered &= ~(load_like(planes.stamps, stamp_at(plan, at, digit), none) ^ due)
    elif plan.recover > 0:
        threshold = plan.recovery[(at >> 3) * plan.recovery_stride]
        recovered = _node_coins(scratch.keys, RECOVER, at, threshold, infectious)
    infectious &= ~recovered
    if plan.onset > 0:
        exposed = load_like(planes.exposed, at, none)
        onset = _node_coins(scratch.keys, ONSET, at, plan.onset, exposed)
        store(planes.exposed, at, exposed & ~onset | infected)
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
        waned = _node_coins(scratch.keys, WANE, at, plan.wane, resting)
        store(planes.resting, at, resting & ~waned | recovered)
    if plan.reinfects:
        taken &= ~(waned if plan.immunises else recovered)
        ever = load_like(planes.ever, at, none)
        first = infected & ~ever
        store(planes.ever, at, ever | infected)

    store(planes.taken, at, taken)
    store(planes.infectious, at, infectious)
    return infected, onset, recovered, waned, first
