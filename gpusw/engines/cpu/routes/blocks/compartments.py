"""The moves between compartments, written once for a cell and for a whole node.

A lane of a node is in at most one of `exposed`, `infectious` and `resting`, and is then `taken`.
`hit` is zero once the node has moved.
"""

from gpusw._support.jit import inline
from gpusw.engines.cpu.routes.blocks.planes import STEP, Planes, Scratch
from gpusw.engines.cpu.shared.bits import digit_mask, node_of, word_of
from gpusw.engines.cpu.shared.layout import Rules
from gpusw.engines.cpu.shared.simd import WORDS, Bits, load_like, store


@inline
def stamp_at(rules: Rules, cell: int, digit: int) -> int:
    return (node_of(cell) * rules.stamp_bits + digit) * WORDS + word_of(cell)


@inline
def waiting(rules: Rules, planes: Planes, at: int, like: Bits) -> Bits:
    """The lanes in which the node will act or move without being reached."""
    busy = load_like(planes.infectious, at, like)
    if rules.onset > 0:
        busy |= load_like(planes.exposed, at, like)
    if rules.wane > 0:
        busy |= load_like(planes.resting, at, like)
    return busy


@inline
def move(
    rules: Rules,
    planes: Planes,
    scratch: Scratch,
    at: int,
    onset: Bits,
    recovered: Bits,
    waned: Bits,
) -> tuple[Bits, ...]:
    """End the step at a cell or a node, given its coins as words or as vectors.

    Returns the infections, the recoveries, and the infections of lanes that had none before.
    """
    first = none = onset ^ onset
    taken, infectious = load_like(planes.taken, at, none), load_like(planes.infectious, at, none)
    infected = load_like(planes.hit, at, none) & ~taken
    store(planes.hit, at, none)
    taken |= infected

    if rules.period > 0:
        recovered = infectious
        for digit in range(rules.stamp_bits):
            due = digit_mask(scratch.status[STEP] - rules.period, digit)
            recovered &= ~(load_like(planes.stamps, stamp_at(rules, at, digit), none) ^ due)
    infectious &= ~recovered
    if rules.onset > 0:
        store(planes.exposed, at, load_like(planes.exposed, at, none) & ~onset | infected)
        infectious |= onset
    else:
        infectious |= infected
    for digit in range(rules.stamp_bits):
        old = load_like(planes.stamps, stamp_at(rules, at, digit), none)
        now = digit_mask(scratch.status[STEP], digit)
        fresh = onset if rules.onset else infected
        store(planes.stamps, stamp_at(rules, at, digit), old ^ (fresh & (old ^ now)))
    if rules.wane > 0:
        resting = load_like(planes.resting, at, none)
        store(planes.resting, at, resting & ~waned | recovered)
    if rules.reinfects:
        taken &= ~(waned if rules.immunises else recovered)
        ever = load_like(planes.ever, at, none)
        first = infected & ~ever
        store(planes.ever, at, ever | infected)

    store(planes.taken, at, taken)
    store(planes.infectious, at, infectious)
    return infected, recovered, first
