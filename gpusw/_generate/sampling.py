"""The sequential steps of the random generators. All draws are children of one key."""

import numpy as np

from gpusw._jit import below, child, inline, kernel
from gpusw._topology import Indices


@inline
def _owns(heads: Indices, node: int, other: int) -> bool:
    found = False
    for lap in range(heads.shape[1]):
        found |= heads[node, lap] == other
    return found


@kernel
def rewire_laps(heads: Indices, degree: Indices, threshold: int, key: np.uint64) -> None:
    """Watts and Strogatz's procedure on a lattice table. `threshold` is out of 2**53."""
    n, draws = len(heads), 0
    for lap in range(heads.shape[1]):
        for node in range(n):
            moves = np.int64(child(key, draws) >> 11) < threshold
            draws += 1
            if not moves or heads[node, lap] < 0 or degree[node] == n - 1:
                continue
            while True:
                target = below(child(key, draws), n)
                draws += 1
                if not (target == node or _owns(heads, node, target) or _owns(heads, target, node)):
                    break
            degree[heads[node, lap]] -= 1
            degree[target] += 1
            heads[node, lap] = target
