"""Histories: when each node was infected, and by whom.

Given the moves, the stream tells which tries succeeded.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stream
from gpusw._support.jit import child, inline, kernel
from gpusw.engines.cpu.shared.simd import no_unroll, pointers
from gpusw.engines.outcome import Arrays
from gpusw.engines.plan import Lowered, Output
from gpusw.engines.starts import Placed
from gpusw.engines.table import node_paths
from gpusw.engines.table.laws import Chances, FirstPassage, Sojourns, TransitionTable, members
from gpusw.engines.table.log import Log
from gpusw.engines.table.one_lane import Inward, inward_of, switched, takes_over, winner
from gpusw.network.topology import Indices
from gpusw.process.definition import Stream
from gpusw.rng import Purpose

States = NDArray[np.int8]  # [replicates, nodes]


@inline
def _apply(
    model: TransitionTable, log: Log, at: int, state: States, counts: NDArray[np.int64]
) -> None:
    counts[model.shown[state[log.node[at]]]] -= 1
    counts[model.shown[log.after[at]]] += 1
    state[log.node[at]] = log.after[at]


@kernel
def _trace_steps(
    model_arrays: TransitionTable,
    chance_arrays: Chances,
    inward_arrays: Inward,
    first: int,
    log_arrays: Log,
    states: States,
    counts: NDArray[np.int64],
) -> None:
    model, chances = pointers(model_arrays), pointers(chance_arrays)
    inward, low, phases = pointers(inward_arrays), 0, 0
    log, size = pointers(log_arrays), len(log_arrays.row)
    while low < size:
        row, step, high = log.row[low], np.int64(log.time[low]), low
        state = states[row]
        if low == 0 or log.row[low - 1] != row:
            counts[:], phases = 0, 0
            for node in range(len(state) if chances.switches else 0):
                counts[model.shown[state[node]]] += 1
        phases = switched(chances, phases, counts, 0, 1)
        while high < size and log.row[high] == row and log.time[high] == step:
            if log.after[high] == model.compartments - 1:  # A dose comes before the tries.
                _apply(model, log, high, state, counts)
            high += 1
        for at in range(low, high):
            node = log.node[at]
            if model.origins >> state[node] & 1:
                for arc in range(inward.start[node], inward.start[node + 1]):
                    no_unroll()
                    inward.around[arc - inward.start[node]] = state[
                        np.uint32(inward.neighbour[arc])
                    ]
                own = np.int64(state[node])
                is_sure = model.own_start[own] == model.own_start[own + 1]
                log.by[at] = winner(
                    model, chances, inward, first + row, step, node, own, phases, is_sure
                )[0]
        for at in range(low, high):
            _apply(model, log, at, state, counts)
        low = high


@kernel
def _trace_passage(
    model_arrays: TransitionTable,
    sojourn_arrays: Sojourns,
    path_arrays: node_paths.NodePath,
    arc_of_slot: Indices,
    root: np.uint64,
    first: int,
    start: States,
    times: NDArray[Any],
    infector: Indices,
    work: Indices,
) -> None:
    """In steps, ties are drawn. In continuous time only rounding makes them, and the tree grows
    outwards from the sources, so that they cannot make a cycle."""
    model, sojourns, path = pointers(model_arrays), pointers(sojourn_arrays), pointers(path_arrays)
    queue, successes = work[0], work[1]
    for row in range(len(times)):
        replicate, size, place = first + row, 0, 0
        node_paths.key_replicate(sojourns, path, replicate)
        key = child(root, replicate)
        for node in range(times.shape[1]):
            queue[size], successes[node] = node, 0
            size += times[row, node] == 0 or (sojourns.stepped and times[row, node] > 0)
        while place < size:
            tail, place = queue[place], place + 1
            now = np.float64(times[row, tail])
            state = model.target[0] if now > 0 else np.int64(start[row, tail])
            count = node_paths.draw_path(model, sojourns, path, replicate, tail, state)[0]
            for arc in range(path.start[tail], path.start[tail + 1]):
                head, slot = path.neighbour[arc], path.slot[arc]
                if not times[row, head] > 0 or times[row, head] < now:
                    continue
                wait = node_paths.crossing(
                    model, sojourns, path, count, replicate, slot, start[row, head]
                )
                if node_paths.rounded(sojourns, now + wait) != times[row, head]:
                    continue
                successes[head] += 1
                if sojourns.stepped and takes_over(key, arc_of_slot[slot], successes[head]):
                    infector[row, head] = tail
                elif not sojourns.stepped and successes[head] == 1:
                    infector[row, head], queue[size] = tail, head
                    size += 1


def passage_infectors(
    plan: Lowered[FirstPassage], first: int, start: States, times: Any
) -> Indices:
    """`times` is [replicates, nodes]: 0 for those that were placed, and -1 for the spared."""
    slots = plan.topology.incoming_slot
    arc_of_slot = np.zeros(2 * plan.topology.num_edges, np.int32)
    arc_of_slot[slots] = np.arange(len(slots))
    infector = np.full(times.shape, -1, np.int32)
    _trace_passage(
        plan.law.model,
        plan.law.sojourns,
        node_paths.node_path_of(plan),
        arc_of_slot=arc_of_slot,
        root=stream.draw_root(plan.seed, Purpose.INFECTOR),
        first=first,
        start=start,
        times=times.astype(np.float64),
        infector=infector,
        work=np.empty((2, plan.nodes + 1), np.int32),
    )
    return infector


@kernel
def _first_infections(
    is_case: NDArray[np.bool_], log: Log, times: NDArray[Any], infector: Indices
) -> None:
    """`times` is 0 for the cases at the start, and -1 for all others."""
    for at in range(len(log.row)):
        row, node = log.row[at], log.node[at]
        if is_case[log.after[at]] and times[row, node] < 0:
            times[row, node], infector[row, node] = log.time[at], log.by[at]


def _trace(plan: Lowered, first: int, start: States, log: Log) -> None:
    """Fill in `by`, unless the route has."""
    model = plan.law.model
    if plan.process.stream is Stream.STEPS:
        counts = np.zeros(model.compartments, np.int64)
        _trace_steps(model, plan.law.chances, inward_of(plan), first, log, start.copy(), counts)
    elif plan.process.stream is Stream.PASSAGE:
        at_risk = members(model.origins, model.states)
        times = -at_risk.astype(np.float64)[start]
        caught = np.flatnonzero(at_risk[log.before])
        cells = log.row[caught], log.node[caught]
        times[cells] = log.time[caught]
        log.by[caught] = passage_infectors(plan, first, start, times)[cells]


def _transitions(plan: Lowered, log: Log) -> Arrays:
    """Those of one moment come in the order of their nodes, whichever route logged them."""
    moment = np.cumsum((np.diff(log.row, prepend=0) != 0) | (np.diff(log.time, prepend=0) != 0))
    log = log.taken(np.argsort(moment << 31 | log.node, kind="stable"))
    shown = plan.law.model.shown.astype(np.int8)
    return {
        "replicate": log.row,
        "time": log.time if plan.grid else log.time.astype(np.int32),
        "node": log.node,
        "origin": shown.take(log.before),
        "target": shown.take(log.after),
        "by": log.by,
    }


def history_of(plan: Lowered, first: int, placed: Placed, log: Log) -> dict[str, Any]:
    """The outputs that follow from a log in the order of replicates and times."""
    model, start = plan.law.model, placed.table()
    if Output.INFECTORS in plan.outputs:
        _trace(plan, first, start, log)
    kind = np.float64 if plan.process.contacts else np.float32 if plan.grid else np.int32
    is_case = members(model.cases, model.compartments)[model.shown]
    times, infector = placed.table((is_case - 1).astype(kind)), np.full(start.shape, -1, np.int32)
    _first_infections(is_case, log, times, infector)
    found: dict[str, Any] = {"infection_time": times, "infector": infector}
    if Output.TRANSITIONS in plan.outputs:
        found["start"] = placed.table(model.shown.astype(np.int8))
        found["transitions"] = _transitions(plan, log)
    return found
