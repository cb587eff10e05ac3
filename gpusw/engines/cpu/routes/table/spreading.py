"""A step's contact moves, in lanes: try every edge, and then settle between rival successes."""

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.routes.table import block as layout
from gpusw.engines.cpu.routes.table import digits
from gpusw.engines.cpu.routes.table.block import COLUMNS, Block, has_lane, keys_of, set_keys
from gpusw.engines.cpu.shared.bits import all_if, lane_bit
from gpusw.engines.cpu.shared.simd import (
    WORDS,
    Vector,
    any_set,
    load,
    lowest_bit,
    no_unroll,
    splat,
    store,
)
from gpusw.engines.plan import INFECT
from gpusw.engines.table.flows import Flows
from gpusw.engines.table.laws import Chances, Scheme
from gpusw.engines.table.one_lane import Inward, coin_step, product, threshold, winner

_FROM_TAIL, _FROM_HEAD, _TO_HEAD, _TO_TAIL, _SIDES = range(0, 5 * WORDS, WORDS)


@inline
def _prepare(chances: Chances, block: Block, toss: int, step: int) -> None:
    """A toss that can never succeed again gets no lanes."""
    at = toss * COLUMNS
    move, phase = block.tosses[at + layout.MOVE], block.tosses[at + layout.PHASE]
    gate = load(block.gates, block.tosses[at + layout.GATE] * WORDS)
    if not chances.stride[move]:
        gate &= all_if(threshold(product(chances, chances.prospect, step, move, phase, 0)) > 0)
    block.tosses[at + layout.BOUND] = threshold(
        product(chances, chances.chance, step, move, phase, 0)
    )
    store(block.sides, toss * _SIDES + _FROM_TAIL, gate & -block.tosses[at + layout.FORWARD])
    store(block.sides, toss * _SIDES + _FROM_HEAD, gate & -block.tosses[at + layout.BACKWARD])


@inline
def _wanted(
    scheme: Scheme,
    chances: Chances,
    block: Block,
    toss: int,
    step: int,
    edge: int,
    tail: int,
    head: int,
) -> Vector:
    """Keeps the lanes in which each end tries the other, and returns both."""
    move, sides = block.tosses[toss * COLUMNS + layout.MOVE], toss * _SIDES
    contact, origin = scheme.contact[move] * WORDS, scheme.origin[move] * WORDS
    forward = load(block.planes, tail + contact) & load(block.planes, head + origin)
    backward = load(block.planes, head + contact) & load(block.planes, tail + origin)
    forward &= load(block.sides, sides + _FROM_TAIL)
    backward &= load(block.sides, sides + _FROM_HEAD)
    if chances.stride[move]:
        phase, ahead = block.tosses[toss * COLUMNS + layout.PHASE], chances.prospect
        forward &= all_if(threshold(product(chances, ahead, step, move, phase, 2 * edge)) > 0)
        backward &= all_if(threshold(product(chances, ahead, step, move, phase, 2 * edge + 1)) > 0)
    store(block.sides, sides + _TO_HEAD, forward)
    store(block.sides, sides + _TO_TAIL, backward)
    return forward | backward


@inline
def _successes(
    chances: Chances, block: Block, toss: int, step: int, edge: int, leading: int
) -> tuple[Vector, Vector]:
    at = toss * COLUMNS
    move, phase = block.tosses[at + layout.MOVE], block.tosses[at + layout.PHASE]
    forward = load(block.sides, toss * _SIDES + _TO_HEAD)
    backward = load(block.sides, toss * _SIDES + _TO_TAIL)
    bound = other = block.tosses[at + layout.BOUND]
    if chances.stride[move]:
        bound = threshold(product(chances, chances.chance, step, move, phase, 2 * edge))
        other = threshold(product(chances, chances.chance, step, move, phase, 2 * edge + 1))
    heads = digits.below(block, forward | backward, bound, leading)
    if other != bound:
        return heads & forward, digits.below(block, backward, other, leading)
    return heads & forward, heads & backward


@helper
def _try_edges(
    scheme: Scheme, chances: Chances, flows: Flows, block: Block, step: int, low: int, high: int
) -> None:
    """For the tosses of one channel, which share each edge's number."""
    contacts = origins = 0
    for toss in range(low, high):
        _prepare(chances, block, toss, step)
        contacts |= 1 << scheme.contact[block.tosses[toss * COLUMNS + layout.MOVE]]
        origins |= 1 << scheme.origin[block.tosses[toss * COLUMNS + layout.MOVE]]
    set_keys(block, INFECT, coin_step(chances, step, block.tosses[low * COLUMNS + layout.CHANNEL]))
    leading, is_dry = block.status[layout.EDGE_DIGITS], step > block.max_steps
    for node in range(block.nodes):
        for edge in range(np.int64(block.edge_start[node]), block.edge_start[node + 1]):
            no_unroll()
            other = np.int64(block.head[edge])
            either = block.present[node] | block.present[other]
            if not (either & contacts and either & origins):
                continue
            tail, head, tried = node * block.width, other * block.width, splat(0)
            for toss in range(low, high):
                no_unroll()
                tried |= _wanted(scheme, chances, block, toss, step, edge, tail, head)
            store(block.stirring, 0, load(block.stirring, 0) | tried)
            if is_dry or not any_set(tried):
                continue
            digits.draw(block, keys_of(block, INFECT), edge, leading)
            block.hit[node] = block.hit[other] = 1
            for toss in range(low, high):
                no_unroll()
                forward, backward = _successes(chances, block, toss, step, edge, leading)
                kind = (
                    block.kinds_at + flows.kind[block.tosses[toss * COLUMNS + layout.MOVE]] * WORDS
                )
                store(block.planes, head + kind, load(block.planes, head + kind) | forward)
                store(block.planes, tail + kind, load(block.planes, tail + kind) | backward)


@inline
def state_of(block: Block, node: int, lane: int) -> int:
    states = block.present[node]
    while not has_lane(block.planes, node * block.width + lowest_bit(states) * WORDS, lane):
        states &= states - 1
    return lowest_bit(states)


@helper
def _settle_lane(
    scheme: Scheme,
    chances: Chances,
    flows: Flows,
    inward: Inward,
    block: Block,
    node: int,
    lane: int,
) -> None:
    first = inward.start[node]
    for arc in range(first, inward.start[node + 1]):
        no_unroll()
        inward.around[arc - first] = state_of(block, inward.neighbour[arc], lane)
    replicate, step = 64 * block.status[layout.WORD] + lane, block.status[layout.STEP]
    own, phases = state_of(block, node, lane), block.lanes[layout.PHASES + lane]
    move = winner(scheme, chances, inward, replicate, step, node, own, phases)[1]
    for kind in range(flows.kinds):
        no_unroll()
        if kind != flows.kind[move]:
            cell = node * block.width + block.kinds_at + kind * WORDS + (lane >> 6)
            block.planes[cell] &= ~lane_bit(lane)


@helper
def _settle_rivals(
    scheme: Scheme, chances: Chances, flows: Flows, inward: Inward, block: Block
) -> None:
    """Successes that lead to different states are rare, so their lanes go one at a time."""
    for node in range(block.nodes):
        if not block.hit[node]:
            continue
        once = twice = splat(0)
        for kind in range(flows.kinds):
            lanes = load(block.planes, node * block.width + block.kinds_at + kind * WORDS)
            once, twice = once | lanes, twice | once & lanes
        store(block.digits, 0, twice)
        for word in range(WORDS if any_set(twice) else 0):
            bits = np.int64(block.digits[word])
            while bits:
                _settle_lane(
                    scheme, chances, flows, inward, block, node, 64 * word + lowest_bit(bits)
                )
                bits &= bits - 1


@inline
def spread(scheme: Scheme, chances: Chances, flows: Flows, inward: Inward, block: Block) -> None:
    low, channels = 0, block.tosses
    for high in range(1, block.num_tosses + 1):
        channel = channels[low * COLUMNS + layout.CHANNEL]
        if high == block.num_tosses or channels[high * COLUMNS + layout.CHANNEL] != channel:
            _try_edges(scheme, chances, flows, block, block.status[layout.STEP], low, high)
            low = high
    digits.adapt(block, layout.EDGE_DIGITS)
    if flows.rivalled:
        _settle_rivals(scheme, chances, flows, inward, block)
