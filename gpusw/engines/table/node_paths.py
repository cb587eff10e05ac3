"""`FirstPassage` for one replicate: a node's path through its states, and an edge's wait.

All arithmetic is in float64. In continuous time each result is then rounded to float32, which gives
what float32 arithmetic would.
"""

from typing import NamedTuple

import numpy as np

from gpusw._support import stream, waits
from gpusw._support.jit import child, helper, inline
from gpusw._support.quantiles import look_up
from gpusw._support.waits import exponential
from gpusw.engines.cpu.shared.simd import Pointer
from gpusw.engines.plan import INFECT, ONSET, RECOVER, Lowered
from gpusw.engines.table import variates
from gpusw.engines.table.laws import Sojourns, TransitionTable
from gpusw.rng import Purpose

_BRANCH, _HIGH, _LOW = int(Purpose.BRANCH), int(Purpose.WAIT_HIGH), int(Purpose.WAIT_LOW)
_LATENT, _PERIOD = int(Purpose.LATENT), int(Purpose.PERIOD)
_TRAITS = int(Purpose.TRAITS)
STAY_SALT = 64  # Added to a state, it salts the draw of its `Stays`. No state is so high.
_SLACK = 1.001  # Covers the rounding of a wait.


class NodePath(NamedTuple):
    """The outgoing arcs, one replicate's keys, and the stays of the node that was drawn last."""

    start: Pointer
    neighbour: Pointer
    slot: Pointer
    roots: Pointer  # By purpose.
    keys: Pointer
    state: Pointer  # By stay.
    length: Pointer
    offset: Pointer  # Of its beginning.
    gives: Pointer  # The node's drawn infectiousness.
    head: Pointer  # By slot, if susceptibility is drawn.
    scalings: Pointer  # All 1.


def node_path_of(plan: Lowered) -> NodePath:
    arcs, sojourns = plan.topology.outgoing, plan.law.model.states + 1
    head = np.zeros(2 * plan.topology.num_edges * plan.law.sojourns.traits.takes, np.int32)
    if len(head):
        head[plan.topology.outgoing_slot] = arcs.neighbour
    return NodePath(
        start=arcs.start,
        neighbour=arcs.neighbour,
        slot=plan.topology.outgoing_slot,
        roots=stream.draw_root(plan.seed, list(Purpose)),
        keys=np.zeros(len(Purpose), np.uint64),
        state=np.zeros(sojourns, np.int64),
        length=np.zeros(sojourns),
        offset=np.zeros(sojourns),
        gives=np.ones(1),
        head=head,
        scalings=np.ones(2 * len(plan.law.model.origin)),
    )


@inline
def key_replicate(sojourns: Sojourns, path: NodePath, replicate: int) -> None:
    for purpose in (INFECT, _BRANCH, _TRAITS):
        path.keys[purpose] = child(path.roots[purpose], replicate)
    if sojourns.stepped:
        for purpose in (_HIGH, _LOW):
            path.keys[purpose] = child(path.roots[purpose], replicate // waits.SHARING)
        for purpose in (_LATENT, _PERIOD):
            path.keys[purpose] = child(path.roots[purpose], replicate // waits.NODE_SHARING)
    else:
        for purpose in (ONSET, RECOVER):
            path.keys[purpose] = child(path.roots[purpose], replicate)


@inline
def rounded(sojourns: Sojourns, value: float) -> float:
    return value if sojourns.stepped else np.float64(np.float32(value))


@inline
def _exit(
    model: TransitionTable,
    sojourns: Sojourns,
    path: NodePath,
    replicate: int,
    node: int,
    state: int,
) -> tuple[float, int]:
    move, stop = model.own_start[state], model.own_start[state + 1]
    if not sojourns.stepped:
        length, taken = np.inf, move
        for each in range(move, stop):
            draw = child(path.keys[sojourns.purpose[each]], node + (sojourns.salt[each] << 32))
            scale = sojourns.scales[sojourns.scale_at[each] + sojourns.stride[each] * node]
            own = rounded(sojourns, look_up(sojourns.tables, sojourns.table[each], draw) * scale)
            taken, length = each if own < length else taken, min(own, length)
        return length, model.target[taken]
    item = node + (sojourns.salt[move] << 32)
    number = np.int64(child(path.keys[sojourns.purpose[move]], item)) >> (replicate & 1) * 32
    scale = sojourns.scales[sojourns.scale_at[move] + sojourns.stride[move] * node]
    length = np.floor(exponential(number & 0xFFFFFFFF) * scale) + max(sojourns.period[state], 1)
    taken = move
    if stop - move > 1:
        number = np.int64(child(path.keys[_BRANCH], item) >> 32)
        for each in range(move, stop - 1):
            taken += (
                number >= sojourns.bounds[sojourns.scale_at[each] + sojourns.stride[each] * node]
            )
    return length, model.target[taken]


@inline
def draw_path(
    model: TransitionTable,
    sojourns: Sojourns,
    path: NodePath,
    replicate: int,
    node: int,
    state: int,
) -> tuple[int, float]:
    """The number of its stays, the last without end; and the most of an edge's number they take."""
    count, offset, most = 0, 0.0, 0.0
    path.gives[0] = variates.trait(sojourns.traits, path.keys[_TRAITS], variates.GIVES, node)
    while True:
        length, then = np.inf, state
        if model.own_start[state] < model.own_start[state + 1]:
            length, then = _exit(model, sojourns, path, replicate, node, state)
        if sojourns.stays.timed >> state & 1:
            draw = child(path.keys[_BRANCH], node + (STAY_SALT + state << 32))
            time, target = variates.draw_stay(sojourns.stays, path.scalings, state, node, draw)
            time = max(np.floor(time + 0.5), 1.0) if sojourns.stepped else rounded(sojourns, time)
            length, then = (time, target) if time < length else (length, then)
        path.state[count], path.length[count], path.offset[count] = state, length, offset
        count += 1
        if sojourns.top_rate[state] > 0:
            most += length * sojourns.top_rate[state]
        if length == np.inf:
            return count, most * _SLACK * max(path.gives[0], 1.0)
        state, offset = then, rounded(sojourns, offset + length)


@inline
def cutoff(sojourns: Sojourns, most: float) -> np.int64:
    """No edge whose `rough_number` is above this can be crossed."""
    share = most / (1 + most / 2) if most < 2 else 1.0  # At least 1 - exp(-most).
    return np.int64(share * 65536) if sojourns.stepped or share < 0.49 else np.int64(65536)


@inline
def rough_number(sojourns: Sojourns, path: NodePath, replicate: int, edge: int) -> np.int64:
    """The first 16 digits of an edge's uniform number; in continuous time, if it is under 1/2."""
    draw = child(path.keys[_HIGH if sojourns.stepped else INFECT], edge)
    return np.int64(draw) >> (replicate % waits.SHARING * 16 if sojourns.stepped else 48) & 0xFFFF


@inline
def _scale(sojourns: Sojourns, move: int, slot: int, traits: float) -> float:
    scale = sojourns.scales[sojourns.scale_at[move] + sojourns.stride[move] * slot]
    return rounded(sojourns, scale / traits) if traits != 1 and sojourns.infects[move] else scale


@helper
def _wait_apart(
    model: TransitionTable,
    sojourns: Sojourns,
    path: NodePath,
    state: int,
    slot: int,
    head: int,
    traits: float,
) -> float:
    """The shortest of the waits that have draws of their own."""
    least = np.inf
    for i in range(sojourns.num_apart):
        move = sojourns.apart[i]
        scale, kind = _scale(sojourns, move, slot, traits), sojourns.arc_waits.kind[move]
        if model.contact[move] != state or model.origin[move] != head or scale == np.inf:
            continue
        draw = child(path.keys[INFECT], (slot >> 1) + (sojourns.salt[move] << 32))
        table = sojourns.arc_waits.table[move] if kind == variates.TIME else 0
        wait = look_up(sojourns.tables, table, draw) * scale
        if kind in (variates.PROFILE, variates.WEIGHTED_TIME):
            wait = variates.time_at(sojourns.arc_waits, move, wait)
        least = min(least, np.floor(wait) if sojourns.stepped else rounded(sojourns, wait))
    return least


@helper
def crossing(
    model: TransitionTable,
    sojourns: Sojourns,
    path: NodePath,
    count: int,
    replicate: int,
    slot: int,
    head: int,
) -> float:
    """From the beginning of the path to the infection of a head in this state, or infinity."""
    if sojourns.stepped:
        low = np.int64(child(path.keys[_LOW], slot >> 1)) >> replicate % waits.SHARING * 16
        left = exponential(rough_number(sojourns, path, replicate, slot >> 1) << 16 | low & 0xFFFF)
    else:
        left = look_up(sojourns.tables, 0, child(path.keys[INFECT], slot >> 1))
    traits = path.gives[0]
    if sojourns.traits.takes:
        traits *= variates.trait(
            sojourns.traits, path.keys[_TRAITS], variates.TAKES, path.head[slot]
        )
    for stay in range(count):
        move = sojourns.move_of[path.state[stay] * model.states + head]
        wait, scale = np.inf, np.inf if move < 0 else _scale(sojourns, move, slot, traits)
        if scale < np.inf:
            wait = np.floor(left * scale) if sojourns.stepped else rounded(sojourns, left * scale)
            left = max(rounded(sojourns, left - rounded(sojourns, path.length[stay] / scale)), 0.0)
        if sojourns.num_apart:
            own = _wait_apart(model, sojourns, path, path.state[stay], slot, head, traits)
            wait = min(wait, own)
        if wait < path.length[stay]:
            return rounded(sojourns, path.offset[stay] + wait) + sojourns.stepped
    return np.inf
