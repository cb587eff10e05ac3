"""A binary heap of nodes by time, in which a node's entry can be found again."""

from typing import NamedTuple

import numpy as np

from gpusw._support.jit import inline
from gpusw.engines.cpu.shared.simd import Pointer


class Heap(NamedTuple):
    when: Pointer
    who: Pointer
    where: Pointer  # For each node that is in it.


def heap_of(nodes: int) -> Heap:
    who, where = np.empty((2, nodes + 1), np.int32)
    return Heap(when=np.empty(nodes + 1), who=who, where=where)


@inline
def _put(heap: Heap, hole: int, time: float, node: int) -> None:
    heap.when[hole], heap.who[hole], heap.where[node] = time, node, hole


@inline
def fill(heap: Heap, hole: int, size: int, time: float, node: int) -> None:
    """`size` counts the hole."""
    while hole > 0 and heap.when[(hole - 1) >> 1] > time:
        _put(heap, hole, heap.when[(hole - 1) >> 1], heap.who[(hole - 1) >> 1])
        hole = (hole - 1) >> 1
    while 2 * hole + 1 < size:
        lower = 2 * hole + 1
        lower += (lower + 1 < size) & (heap.when[lower + 1] < heap.when[lower])
        if heap.when[lower] >= time:
            break
        _put(heap, hole, heap.when[lower], heap.who[lower])
        hole = lower
    _put(heap, hole, time, node)


@inline
def remove(heap: Heap, hole: int, size: int) -> int:
    """Returns the new size."""
    if hole < size - 1:
        fill(heap, hole, size - 1, heap.when[size - 1], heap.who[size - 1])
    return size - 1
