"""Deal the times of contacts out again, with no pair meeting twice at one time."""

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stream
from gpusw._support.jit import below, child, inline, kernel
from gpusw.network.topology import Indices, row_starts
from gpusw.rng import Purpose

_ROUNDS = 4
_WORK_AT_ONCE = 1 << 26  # Comparisons between two chances for Python to see Ctrl-C.


@inline
def _meets(start: Indices, moments: Indices, pair: int, moment: int) -> bool:
    found = 0
    for contact in range(np.uint32(start[pair]), np.uint32(start[pair + 1])):
        found += moments[contact] == moment
    return found > 0


@kernel
def _swap(start: Indices, pairs: Indices, moments: Indices, key: np.uint64, a: int) -> int:
    """A Fisher-Yates shuffle that leaves out the swaps which would make a repeat.

    It goes down from contact `a` for a while, and returns the contact at which to go on.
    """
    work = 0
    while a > 0 and work < _WORK_AT_ONCE:
        b = below(child(key, a), a + 1)
        if not (
            _meets(start, moments, pairs[a], moments[b])
            or _meets(start, moments, pairs[b], moments[a])
        ):
            moments[a], moments[b] = moments[b], moments[a]
        work += 64 + start[pairs[a] + 1] - start[pairs[a]] + start[pairs[b] + 1] - start[pairs[b]]
        a -= 1
    return a


def dealt(
    pairs: Indices, times: NDArray[np.float64], seed: int
) -> tuple[Indices, NDArray[np.float64]]:
    """The pairs in order, and their new times."""
    order = np.argsort(pairs, kind="stable")
    distinct, moments = np.unique(times[order], return_inverse=True)
    pairs, moments = pairs[order], moments.astype(np.int32)
    start = row_starts(np.bincount(pairs))
    for key in stream.child(stream.draw_root(seed, Purpose.TIMES), range(_ROUNDS)):
        contact = len(pairs) - 1
        while contact > 0:
            contact = _swap(start, pairs, moments, key, contact)
    return pairs, distinct[moments]
