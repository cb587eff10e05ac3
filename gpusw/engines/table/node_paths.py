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
from gpusw.engines.table.laws import Sojourns, TransitionTable
from gpusw.rng import Purpose

_BRANCH, _HIGH, _LOW = int(Purpose.BRANCH), int(Purpose.WAIT_HIGH), int(Purpose.WAIT_LOW)
_LATENT, _PERIOD = int(Purpose.LATENT), int(Purpose.PERIOD)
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


def node_path_of(plan: Lowered) -> NodePath:
    arcs, sojourns = plan.topology.outgoing, plan.law.model.states + 1
    return NodePath(
        start=arcs.start,
        neighbour=arcs.neighbour,
        slot=plan.topology.outgoing_slot,
        roots=stream.draw_root(plan.seed, list(Purpose)),
        keys=np.zeros(len(Purpose), np.uint64),
        state=np.zeros(sojourns, np.int64),
        length=np.zeros(sojourns),
        offset=np.zeros(sojourns),
    )


@inline
def key_replicate(sojourns: Sojourns, path: NodePath, replicate: int) -> None:
    if sojourns.stepped:
        path.keys[_BRANCH] = child(path.roots[_BRANCH], replicate)
        for purpose in (_HIGH, _LOW):
            path.keys[purpose] = child(path.roots[purpose], replicate // waits.SHARING)
        for purpose in (_LATENT, _PERIOD):
            path.keys[purpose] = child(path.roots[purpose], replicate // waits.NODE_SHARING)
    else:
        for purpose in (INFECT, ONSET, RECOVER):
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
    while True:
        length, then = np.inf, state
        if model.own_start[state] < model.own_start[state + 1]:
            length, then = _exit(model, sojourns, path, replicate, node, state)
        path.state[count], path.length[count], path.offset[count] = state, length, offset
        count += 1
        if sojourns.top_rate[state] > 0:
            most += length * sojourns.top_rate[state]
        if length == np.inf:
            return count, most * _SLACK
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
    for stay in range(count):
        move = sojourns.move_of[path.state[stay] * model.states + head]
        if move < 0:
            continue
        scale = sojourns.scales[sojourns.scale_at[move] + sojourns.stride[move] * slot]
        if scale == np.inf:
            continue
        wait = np.floor(left * scale) if sojourns.stepped else rounded(sojourns, left * scale)
        if wait < path.length[stay]:
            return rounded(sojourns, path.offset[stay] + wait) + sojourns.stepped
        left = max(rounded(sojourns, left - rounded(sojourns, path.length[stay] / scale)), 0.0)
    return np.inf
