"""The clocks of the nodes, for the route that goes event by event in continuous time.

A node's clock rings at the sum of its spontaneous transitions' rates and those of all the tries
that it could make. It also has three times that are known ahead: the end of its shortest duration,
the next change of a profile, and the soonest of its arcs' transmission times.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.jit import below, child, helper, inline, kernel
from gpusw._support.quantiles import look_up
from gpusw.engines.cpu.routes.table.heap import Heap, fill, heap_of, remove
from gpusw.engines.cpu.shared.simd import Pointer, after, no_unroll
from gpusw.engines.plan import Lowered
from gpusw.engines.table import variates
from gpusw.engines.table.laws import EventDriven, RateFactors, TransitionTable
from gpusw.engines.table.one_lane import phase_among
from gpusw.engines.table.variates import GIVES, TAKES, WEIGHTED_TIME, ArcWaits, Stays, Traits
from gpusw.network.topology import Indices

_STAY, _ARCS = 1 << 20, 2 << 20  # Among the children of a draw. No move has so high a number.


class TimedArcs(NamedTuple):
    """The arcs that have yet to transmit. Those of node v are a heap from ``width * start[v]``.

    An entry is an arc of one move: the arc's place at its node, plus the degree times the move's.
    """

    width: int  # The most moves with a transmission time that one state has.
    start: Pointer  # State s has ``moves[start[s]:start[s + 1]]``.
    moves: Pointer
    heap: Heap
    size: Pointer  # By node.
    hazard: Pointer  # By entry: the sum at which it transmits,
    leak: Pointer  # and the campaigns' leak with which that was drawn.


class World(NamedTuple):
    start: Pointer
    neighbour: Pointer
    slot: Pointer
    rates: Pointer  # These three are a `BroadcastArray`.
    rate_at: Pointer
    stride: Pointer
    rising: Pointer  # Like `rates`, but by outgoing arc: the sum of its node's rates up to it.
    tables: Pointer
    table: Pointer
    acts: Pointer  # The contact transitions with a rate, in the order of their contacts. Those of
    act_start: Pointer  # state s are ``acts[act_start[s]:act_start[s + 1]]``.
    factors: RateFactors
    stays: Stays
    arc_waits: ArcWaits
    traits: Traits
    infects: Pointer
    is_plain: bool  # Whether it has no profile, transmission time or drawn trait.
    timed: TimedArcs
    trait_key: Pointer  # These three are of the open replicate.
    scaling: Pointer  # Its row of `ReplicateParameters.scalings`.
    level: Pointer  # By move: its scaling, times its schedule and its switches as they are now.
    rate: Pointer  # From here on, by node. That of its clock.
    due: Pointer
    due_target: Pointer
    since: Pointer
    piece: Pointer  # Of its state's profiles.
    gives: Pointer  # Drawn traits: its own, and the highest among its neighbours.
    takes: Pointer
    alarm: Pointer  # The sooner of its profiles' next change and its next transmission time.
    cancel: Pointer


@inline
def uniform(draw: np.uint64) -> float:
    return np.int64(draw >> 11) * 2.0**-53


@inline
def set_levels(world: World, levels: Pointer, by_time: Pointer, piece: int, phases: int) -> None:
    factors = world.factors
    for move in range(factors.moves):
        phase = factors.phase_at[move] + phase_among(phases, factors.switch[move])
        scheduled = world.scaling[move] * by_time[piece * factors.moves + move]
        levels[move] = scheduled * factors.by_phase[phase]


@inline
def by_age(world: World, table: Pointer, move: int, node: int) -> float:
    return table[world.factors.age_at[move] + world.factors.age_stride[move] * world.piece[node]]


@inline
def _rate(model: TransitionTable, world: World, move: int, node: int) -> float:
    """Of a contact transition, along all of the node's arcs."""
    at, low, high = world.rate_at[move], world.start[node], world.start[node + 1]
    if move >= model.contacts:
        rate = world.rates[at + world.stride[move] * node] * world.level[move]
    elif world.stride[move] and high > low:
        rate = world.rising[at + high - 1] * world.level[move]
    else:
        rate = world.rates[at] * (high - low) * world.level[move]
    if world.is_plain:
        return rate
    rate *= by_age(world, world.factors.by_age, move, node)
    return rate * world.gives[node] * world.takes[node] if world.infects[move] else rate


@inline
def next_event(world: World, node: int, now: float, draw: np.uint64) -> float:
    known = world.due[node] if world.is_plain else min(world.due[node], world.alarm[node])
    return min(now + look_up(world.tables, 0, draw) / world.rate[node], known)


@inline
def set_rate(model: TransitionTable, world: World, node: int, state: int) -> None:
    rate = 0.0
    for move in range(model.own_start[state], model.own_start[state + 1]):
        no_unroll()
        rate += _rate(model, world, move, node)
    for act in range(world.act_start[state], world.act_start[state + 1]):
        no_unroll()
        rate += _rate(model, world, world.acts[act], node)
    world.rate[node] = rate


@inline
def arcs_of(world: World, node: int) -> Heap:
    heap, at = world.timed.heap, world.timed.width * np.int64(world.start[node])
    return Heap(after(heap.when, at), after(heap.who, at), after(heap.where, at))


@inline
def move_and_arc(world: World, node: int, state: int, entry: int) -> tuple[int, int]:
    degree = np.int64(world.start[node + 1] - world.start[node])
    move = world.timed.moves[world.timed.start[state] + entry // degree]
    return move, world.start[node] + entry % degree


@helper
def draw_transmission(
    world: World, node: int, state: int, entry: int, leak: float, draw: np.uint64
) -> None:
    """Add to the entry's sum of hazard, and list it if it then transmits within the stay."""
    (move, arc), timed = move_and_arc(world, node, state, entry), world.timed
    weight = world.rates[world.rate_at[move] + world.stride[move] * world.slot[arc]] * leak
    weight *= world.scaling[world.factors.moves + move]
    if world.infects[move]:
        takes = variates.trait(world.traits, world.trait_key[0], TAKES, world.neighbour[arc])
        weight *= world.gives[node] * takes
    at = timed.width * np.int64(world.start[node]) + entry
    timed.hazard[at] += look_up(world.tables, 0, draw) / weight
    wait = variates.time_at(world.arc_waits, move, timed.hazard[at]) * world.scaling[move]
    if world.since[node] + wait < world.due[node]:
        timed.leak[at], size = leak, timed.size[node]
        fill(arcs_of(world, node), size, size + 1, world.since[node] + wait, entry)
        timed.size[node] += 1


@inline
def take_transmission(world: World, node: int) -> int:
    """The entry that is due."""
    arcs = arcs_of(world, node)
    entry = np.int64(arcs.who[0])
    world.timed.size[node] = remove(arcs, 0, world.timed.size[node])
    return int(entry)


@inline
def next_change(world: World, node: int, state: int) -> float:
    """Of the node's profiles."""
    return (
        world.since[node] + world.factors.ages[world.factors.age_start[state] + world.piece[node]]
    )


@inline
def set_alarm(world: World, node: int, state: int) -> None:
    soonest = arcs_of(world, node).when[0] if world.timed.size[node] else np.inf
    world.alarm[node] = min(next_change(world, node, state), soonest)


@helper
def _begin_stay(world: World, node: int, state: int, now: float, draw: np.uint64) -> None:
    low, high, timed = np.int64(world.start[node]), world.start[node + 1], world.timed
    world.since[node], world.piece[node], timed.size[node] = now, 0, 0
    world.gives[node] = variates.trait(world.traits, world.trait_key[0], GIVES, node)
    stop = high if world.act_start[state] < world.act_start[state + 1] else low
    world.takes[node] = variates.most_taken(
        world.traits, world.trait_key[0], world.neighbour, low, stop, 0
    )
    key = child(draw, _ARCS)
    for entry in range((timed.start[state + 1] - timed.start[state]) * (high - low)):
        timed.hazard[timed.width * low + entry] = 0
        draw_transmission(world, node, state, entry, 1.0, child(key, entry))
    set_alarm(world, node, state)


@helper
def wind(
    model: TransitionTable, world: World, node: int, state: int, now: float, draw: np.uint64
) -> float:
    """Set the clock of a node that has entered this state. Returns its next event."""
    world.due[node] = np.inf
    for move in range(model.own_start[state], model.own_start[state + 1]):
        no_unroll()
        if world.table[move] >= 0:
            stay = look_up(world.tables, world.table[move], child(draw, move)) * world.scaling[move]
            if now + stay < world.due[node]:
                world.due[node], world.due_target[node] = now + stay, model.target[move]
    if world.stays.timed >> state & 1:
        stay, target = variates.draw_stay(
            world.stays, world.scaling, state, node, child(draw, _STAY)
        )
        if now + stay < world.due[node]:
            world.due[node], world.due_target[node] = now + stay, target
    if not world.is_plain:
        _begin_stay(world, node, state, now, draw)
    set_rate(model, world, node, state)
    return next_event(world, node, now, draw)


@inline
def pick_move(model: TransitionTable, world: World, node: int, state: int, draw: np.uint64) -> int:
    """One of the node's moves, each in proportion to its rate."""
    goal, total, last = uniform(draw) * world.rate[node], 0.0, -1
    own = model.own_start[state + 1] - model.own_start[state]
    for i in range(own + world.act_start[state + 1] - world.act_start[state]):
        no_unroll()
        move = (
            model.own_start[state] + i if i < own else world.acts[world.act_start[state] + i - own]
        )
        rate = _rate(model, world, move, node)
        total, last = total + rate, move if rate > 0 else last
        if goal < total:
            break
    return last


@inline
def pick_arc(world: World, move: int, node: int, draw: np.uint64) -> np.int64:
    """One of the node's arcs, each in proportion to its rate."""
    low, high = np.int64(world.start[node]), np.int64(world.start[node + 1])
    if not world.stride[move]:
        return low + below(draw, high - low)
    at = world.rate_at[move]
    goal = uniform(draw) * world.rising[at + high - 1]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (low, middle) if goal < world.rising[at + middle - 1] else (middle, high)
    return low


@kernel
def _sum_rows(start: Indices, rising: NDArray[np.float64]) -> None:
    """Row by row, as one long sum would lose small rates."""
    for node in range(len(start) - 1):
        for arc in range(start[node] + 1, start[node + 1]):
            rising[arc] += rising[arc - 1]


def _by_contact(model: TransitionTable, is_wanted: NDArray[np.bool_]) -> tuple[Pointer, Pointer]:
    """Those contact transitions in the order of their contacts, and where each state's begin."""
    moves = np.flatnonzero(is_wanted)
    moves = moves[np.argsort(model.contact[moves], kind="stable")]
    return moves, np.searchsorted(model.contact[moves], np.arange(model.states + 1))


def _timed_arcs(plan: Lowered[EventDriven]) -> TimedArcs:
    moves, start = _by_contact(plan.law.model, plan.law.arc_waits.kind == WEIGHTED_TIME)
    width = int(np.diff(start).max())
    entries = width * len(plan.topology.outgoing.neighbour)
    return TimedArcs(
        width=width,
        start=start,
        moves=moves,
        heap=heap_of(entries),
        size=np.zeros(plan.nodes, np.int64),
        hazard=np.empty(entries),
        leak=np.empty(entries),
    )


def world_of(plan: Lowered[EventDriven], cancel: Pointer) -> World:
    law, arcs = plan.law, plan.topology.outgoing
    model, rates, timed = law.model, law.rates, _timed_arcs(plan)
    slots, rising = plan.topology.outgoing_slot, np.zeros_like(rates.values)
    for move in np.flatnonzero(rates.stride[: model.contacts]):
        own = rising[rates.at[move] :][: len(slots)]
        own[:] = rates.values[rates.at[move] + slots]
        _sum_rows(arcs.start, own)
    acts, act_start = _by_contact(model, law.arc_waits.kind != WEIGHTED_TIME)
    has_profile = (law.factors.by_age != 1).any()
    by_node = ("rate", "due", "since", "gives", "takes", "alarm")
    return World(
        start=arcs.start,
        neighbour=arcs.neighbour,
        slot=slots,
        rates=rates.values,
        rate_at=rates.at,
        stride=rates.stride,
        rising=rising,
        tables=law.tables,
        table=law.table,
        acts=acts,
        act_start=act_start,
        factors=law.factors,
        stays=law.stays,
        arc_waits=law.arc_waits,
        traits=law.traits,
        infects=law.infects,
        is_plain=not (has_profile or timed.width or any(plan.process.drawn_traits)),
        timed=timed,
        trait_key=np.zeros(1, np.uint64),
        scaling=np.ones(2 * len(model.origin)),
        level=np.ones(len(model.origin)),
        due_target=np.empty(plan.nodes, np.int32),
        piece=np.zeros(plan.nodes, np.int32),
        cancel=cancel,
        **{name: np.empty(plan.nodes) for name in by_node},
    )
