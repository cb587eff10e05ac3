"""Search for simple paths of an exact length between the ends of edges."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support.jit import kernel
from gpusw.network.topology import Indices, Topology

_BUDGET = 1 << 22  # Arcs that one call looks at, so that Ctrl-C is never kept waiting.
_NEXT_TO_GOAL, _ON_PATH = 1, 2


@kernel
def _walk(
    start: Indices,
    neighbour: Indices,
    origin: Indices,
    goal: Indices,
    far: NDArray[np.bool_],
    marks: NDArray[np.uint8],
    path: Indices,
    cursor: Indices,
    state: NDArray[np.int64],
    budget: int,
) -> None:
    """Depth-first search through ``len(path)`` inner nodes. It resumes from its own arrays."""
    i, depth = state[0], state[1]
    while i < len(origin) and budget > 0:
        if depth < 0:  # Begin on edge i.
            if i == 0 or goal[i] != goal[i - 1]:
                for j in range(max(i - 1, 0), i + 1):
                    for arc in range(start[goal[j]], start[goal[j] + 1]):
                        marks[neighbour[arc]] = _NEXT_TO_GOAL if j == i else 0
            depth, path[0], cursor[0] = 0, origin[i], start[origin[i]]
            marks[origin[i]] |= _ON_PATH
        budget -= 1
        if not far[i] or cursor[depth] == start[path[depth] + 1]:
            marks[path[depth]] &= _NEXT_TO_GOAL
            depth -= 1
            i += depth < 0
            continue
        node = neighbour[cursor[depth]]
        cursor[depth] += 1
        if depth == len(path) - 1:
            far[i] = marks[node] != _NEXT_TO_GOAL
        elif node != goal[i] and marks[node] < _ON_PATH:
            depth += 1
            path[depth], cursor[depth] = node, start[node]
            marks[node] |= _ON_PATH
    state[0], state[1] = i, depth


def searching(
    topology: Topology, edges: NDArray[Any], order: int, far: NDArray[Any]
) -> Iterator[int]:
    """Set `far` for each of `edges`, yielding now and then how many are done."""
    ends = np.stack((topology.tail[edges], topology.head[edges]))
    degree = topology.degrees[ends]
    # Start at the smaller end. Sorting by the other lets a hub's neighbours be marked just once.
    origin, goal = np.where(degree[0] <= degree[1], ends, ends[::-1])
    by_goal = np.argsort(goal, kind="stable")
    found, state = np.ones(len(edges), bool), np.array([0, -1])
    arrays = (*topology.outgoing[:2], origin[by_goal], goal[by_goal], found)
    scratch = np.zeros(topology.num_nodes, np.uint8), *np.empty((2, order), np.int32)
    while state[0] < len(edges):
        _walk(*arrays, *scratch, state, _BUDGET)
        yield int(state[0])
    far[by_goal] = found


def no_path(topology: Topology, edges: NDArray[Any], order: int) -> NDArray[np.bool_]:
    """For each of `edges`: no simple path of exactly ``order + 1`` edges joins its ends."""
    far = np.empty(len(edges), bool)
    for _ in searching(topology, edges, order, far):
        continue
    return far


def rough_seconds(topology: Topology, edges: int, order: int) -> float:
    """The order of magnitude of `no_path` on so many edges, from the work that a few take."""
    probe = np.unique(
        np.linspace(0, topology.num_edges - 1, min(topology.num_edges, 300), dtype=int)
    )
    calls = done = 0
    for calls, done in enumerate(searching(topology, probe, order, np.empty(len(probe), bool)), 1):  # noqa: B007
        if calls == 30:
            break
    return 5e-9 * _BUDGET * max(calls - 0.99, 0) * edges / max(done, 1)
