"""What a component of `Graphs` reaches.

Most large outbreaks pass through the hub. So what lies below it is counted once, and a search from
above it skips that (Ohsaka, Akiba, Yoshida and Kawarabayashi, AAAI 2014).
"""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import helper, inline, kernel
from gpusw.engines.answers import Graphs, Totals
from gpusw.engines.cpu.shared.simd import Pointer, no_unroll, pointers
from gpusw.network.topology import Indices

# A hub is both below and above itself. What a covered component reaches is covered too.
_BELOW, _ABOVE, _COVERED, _SEEN = 1, 2, 4, 8


class Reader(NamedTuple):
    nodes: int
    has_arcs: bool
    queue: Pointer


def reader_of(nodes: int, has_arcs: bool) -> Reader:
    return Reader(nodes=nodes, has_arcs=has_arcs, queue=np.empty(nodes + 1, np.int32))


@helper
def _search(graphs: Graphs, reader: Reader, row: int, own: int, skipped: int, mark: int) -> int:
    """The weight that it reaches without entering any with a skipped flag. All those get `mark`."""
    first, total, done, end = graphs.first[row], 0, 0, 1
    reader.queue[0] = own
    graphs.flags[first + own] |= _SEEN
    while done < end:
        at, done = first + reader.queue[done], done + 1
        total += graphs.weight[at]
        if mark == _COVERED and graphs.flags[at] & _BELOW:
            graphs.below_hub[row] -= graphs.weight[at]
        for arc in range(graphs.start[at], graphs.start[at + 1]):
            no_unroll()
            reader.queue[end] = target = graphs.target[arc]
            is_new = graphs.flags[first + target] & (skipped | _SEEN) == 0
            graphs.flags[first + target] |= _SEEN * is_new
            end += is_new
    for i in range(end):
        no_unroll()
        graphs.flags[first + reader.queue[i]] ^= _SEEN | mark
    return total


@helper
def mark_hub(graphs: Graphs, reader: Reader, row: int) -> None:
    first, hub = graphs.first[row], graphs.first[row]
    for at in range(first, graphs.first[row + 1]):
        hub = at if graphs.weight[at] > graphs.weight[hub] else hub
    graphs.below_hub[row] = _search(graphs, reader, row, hub - first, 0, _BELOW)
    graphs.flags[hub] |= _ABOVE
    for at in range(hub + 1, graphs.first[row + 1]):
        for arc in range(graphs.start[at], graphs.start[at + 1]):
            no_unroll()
            graphs.flags[at] |= graphs.flags[first + graphs.target[arc]] & _ABOVE


@inline
def reach(graphs: Graphs, reader: Reader, row: int, own: int) -> int:
    """The weight that it reaches, less what is covered."""
    at = graphs.first[row] + own
    if not reader.has_arcs:
        return graphs.weight[at]
    flags = graphs.flags[at]
    if flags & _COVERED:
        return 0
    if not flags & _ABOVE:
        return _search(graphs, reader, row, own, _COVERED, 0)
    if flags & _BELOW:
        return graphs.below_hub[row]
    return graphs.below_hub[row] + _search(graphs, reader, row, own, _COVERED | _BELOW, 0)


@kernel
def add_gains(
    graph_arrays: Graphs, reader_arrays: Reader, chosen: Indices, nodes: Indices, gains: Totals
) -> None:
    """Cover what the chosen nodes reach, and add to `gains` what each of `nodes` then would."""
    graphs, reader = pointers(graph_arrays), pointers(reader_arrays)
    for row in range(len(graph_arrays.below_hub)):
        for node in chosen:
            own = np.int64(graphs.component[row * reader.nodes + node])
            if not reader.has_arcs:
                graphs.weight[graphs.first[row] + own] = 0
            elif not graphs.flags[graphs.first[row] + own] & _COVERED:
                _search(graphs, reader, row, own, _COVERED, _COVERED)
        for i in range(len(nodes)):
            no_unroll()
            gains[i] += reach(
                graphs, reader, row, np.int64(graphs.component[row * reader.nodes + nodes[i]])
            )
