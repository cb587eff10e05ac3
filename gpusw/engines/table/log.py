"""The transitions of a batch, one after another."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw.network.topology import Indices


class Log(NamedTuple):
    """Every move of a batch, in states. Those of one node are in order."""

    row: Indices  # The replicate, counted from the batch's first.
    time: NDArray[np.float64]
    node: Indices
    before: NDArray[np.int8]
    after: NDArray[np.int8]
    by: Indices  # The neighbour behind a contact transition, if the route knows it; otherwise -1.

    def taken(self, order: Any) -> "Log":
        return Log._make(column.take(order) for column in self)


COLUMN_TYPES = np.int32, np.float64, np.int32, np.int8, np.int8, np.int32


def blank_log(size: int) -> Log:
    return Log._make(np.empty(size, kind) for kind in COLUMN_TYPES)
