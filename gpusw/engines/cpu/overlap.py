"""The kernel that counts the common neighbours of each edge's ends."""

import numpy as np
from numpy.typing import NDArray

from gpusw._jit import kernel
from gpusw._topology import Indices


@kernel
def count_common(
    start: Indices,
    neighbour: Indices,
    edge: Indices,
    first: int,
    stop: int,
    marks: NDArray[np.uint8],
    common: Indices,
) -> None:
    """Each edge belongs to its end of higher degree, so only the shorter row is ever scanned."""
    for u in range(first, stop):
        row = range(np.uint32(start[u]), np.uint32(start[u + 1]))
        for arc in row:
            marks[np.uint32(neighbour[arc])] = 1
        for arc in row:
            v = np.uint32(neighbour[arc])
            if (start[v + 1] - start[v], np.int64(v)) < (start[u + 1] - start[u], u):
                found = 0
                for other in range(np.uint32(start[v]), np.uint32(start[v + 1])):
                    found += marks[np.uint32(neighbour[other])]
                common[edge[arc]] = found
        for arc in row:
            marks[np.uint32(neighbour[arc])] = 0
