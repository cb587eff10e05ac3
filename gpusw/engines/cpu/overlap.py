"""The kernel that counts the common neighbours of each edge's ends.

`marks` has a byte for each node. It is set for the neighbours of the node in hand, and zero again
afterwards.
"""

import numpy as np
from numpy.typing import NDArray

from gpusw._support.jit import kernel
from gpusw.engines.cpu.shared.simd import no_unroll, pointers, prefetch
from gpusw.network.topology import Arcs, Indices


@kernel
def count_common(
    arrays: Arcs,
    first: int,
    stop: int,
    marks: NDArray[np.uint8],
    common: Indices,
) -> None:
    """Each edge belongs to its end of higher degree, so only the shorter row is ever scanned."""
    start, neighbour, edge = pointers(arrays)
    end = start[stop]
    for u in range(first, stop):
        low, high = np.int64(start[u]), np.int64(start[u + 1])
        for arc in range(low, high):
            no_unroll()
            marks[np.uint32(neighbour[arc])] = 1
            # A shortcut's row is two cache misses away.
            prefetch(start, neighbour[min(arc + 128, end - 1)])
            prefetch(neighbour, start[neighbour[min(arc + 48, end - 1)]])
        for arc in range(low, high):
            v = np.int64(neighbour[arc])
            if 2 * (start[v + 1] - start[v]) + (v > u) <= 2 * (high - low):
                found = 0
                for other in range(np.int64(start[v]), start[v + 1]):
                    no_unroll()
                    found += marks[np.uint32(neighbour[other])]
                common[np.uint32(edge[arc])] = found
        for arc in range(low, high):
            no_unroll()
            marks[np.uint32(neighbour[arc])] = 0
