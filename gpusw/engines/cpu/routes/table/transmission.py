"""A step's contact transitions, in lanes: try every edge, then choose among rival successes."""

import numpy as np

from gpusw._support.jit import helper, inline
from gpusw.engines.cpu.routes.table import block as layout
from gpusw.engines.cpu.routes.table import digits
from gpusw.engines.cpu.routes.table.block import Block, has_lane, keys_of, set_keys
from gpusw.engines.cpu.routes.table.rounds import ARMS, Arms
from gpusw.engines.cpu.shared.bits import lane_bit
from gpusw.engines.cpu.shared.simd import (
    WORDS,
    Vector,
    any_set,
    load,
    lowest_bit,
    no_unroll,
    prefetch,
    splat,
    store,
)
from gpusw.engines.plan import INFECT
from gpusw.engines.table.flows import Flows
from gpusw.engines.table.laws import Chances, TransitionTable
from gpusw.engines.table.one_lane import Inward, coin_step, winner

_AHEAD = 12  # Edges, for which the heads are fetched early.


@inline
def _wanted(
    model: TransitionTable, arms: Arms, block: Block, arm: int, tail: int, head: int
) -> tuple[Vector, Vector]:
    """The lanes in which the tail tries the head, and the other way round."""
    contact, origin = model.contact[arms.move[arm]] * WORDS, model.origin[arms.move[arm]] * WORDS
    forward = load(block.planes, tail + contact) & load(block.planes, head + origin)
    backward = load(block.planes, head + contact) & load(block.planes, tail + origin)
    sides = 2 * arm * WORDS
    return forward & load(block.sides, sides), backward & load(block.sides, sides + WORDS)


@inline
def _hit(arms: Arms, block: Block, arm: int, at: int, lanes: Vector) -> None:
    kind = at + block.kinds_at + arms.flow[arm] * WORDS
    store(block.planes, kind, load(block.planes, kind) | lanes)


@helper
def _try_edges(
    model: TransitionTable, chances: Chances, arms: Arms, block: Block, arm: int
) -> None:
    """For the round that starts with this arm."""
    step, leading = block.status[layout.STEP], block.status[layout.EDGE_DIGITS]
    set_keys(block, INFECT, coin_step(chances, step, arms.channel[arm]))
    varies = arms.varies[arm] | arms.varies[arm + 1] | arms.varies[arm + 2]
    one_kind = arms.flow[arm] == arms.flow[arm + 1] == arms.flow[arm + 2]
    last, stirring = block.edge_start[block.nodes] - 1, load(block.stirring, 0)
    for node in range(block.nodes):
        for edge in range(np.int64(block.edge_start[node]), block.edge_start[node + 1]):
            no_unroll()
            other = np.int64(block.head[edge])
            if not (block.marks[node] | block.marks[other]) & layout.SPREADS:
                continue
            soon = block.head[min(edge + _AHEAD, last)] * block.width
            prefetch(block.planes, soon + model.origin[arms.move[arm]] * WORDS)
            prefetch(block.planes, soon + block.kinds_at + arms.flow[arm] * WORDS)
            for each in (arm, arm + 1, arm + 2):
                prefetch(block.planes, soon + model.contact[arms.move[each]] * WORDS)
            for each in range(arm, arm + ARMS * varies):
                no_unroll()
                digits.set_arm(chances, arms, block, each, step, 2 * edge + 1 - arms.forward[each])
            tail, head = node * block.width, other * block.width
            a = _wanted(model, arms, block, arm, tail, head)
            b = _wanted(model, arms, block, arm + 1, tail, head)
            c = _wanted(model, arms, block, arm + 2, tail, head)
            forward, backward = a[0] | b[0] | c[0], a[1] | b[1] | c[1]
            stirring |= forward | backward
            if step > block.max_steps or not any_set(forward | backward):
                continue
            digits.draw(block, keys_of(block, INFECT), edge, leading)
            heads = digits.below(block, arm, (a[0] | a[1], b[0] | b[1], c[0] | c[1]), leading)
            block.marks[node] |= layout.HIT
            block.marks[other] |= layout.HIT
            if one_kind:
                _hit(arms, block, arm, head, heads & forward)
                _hit(arms, block, arm, tail, heads & backward)
                continue
            for each in range(arm, arm + ARMS):
                no_unroll()
                forward, backward = _wanted(model, arms, block, each, tail, head)
                _hit(arms, block, each, head, heads & forward)
                _hit(arms, block, each, tail, heads & backward)
    store(block.stirring, 0, stirring)


@inline
def state_of(block: Block, node: int, lane: int) -> int:
    state = 0
    while not has_lane(block.planes, node * block.width + state * WORDS, lane):
        state += 1
    return state


@helper
def _settle_lane(
    model: TransitionTable,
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
    move = winner(model, chances, inward, replicate, step, node, own, phases, False)[1]
    for kind in range(flows.kinds):
        no_unroll()
        if kind != flows.kind[move]:
            cell = node * block.width + block.kinds_at + kind * WORDS + (lane >> 6)
            block.planes[cell] &= ~lane_bit(lane)


@helper
def _settle_rivals(
    model: TransitionTable, chances: Chances, flows: Flows, inward: Inward, block: Block
) -> None:
    """Successes that lead to different states are rare, so their lanes go one at a time."""
    for node in range(block.nodes):
        if not block.marks[node] & layout.HIT:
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
                    model, chances, flows, inward, block, node, 64 * word + lowest_bit(bits)
                )
                bits &= bits - 1


@inline
def spread(
    model: TransitionTable, chances: Chances, flows: Flows, arms: Arms, inward: Inward, block: Block
) -> None:
    for arm in range(0, arms.on_edges, ARMS):
        _try_edges(model, chances, arms, block, arm)
    digits.adapt(block, layout.EDGE_DIGITS)
    if flows.rivalled:
        _settle_rivals(model, chances, flows, inward, block)
