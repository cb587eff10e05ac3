"""A figure with its sampling error."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Estimate(NamedTuple):
    """A mean and its standard error. The error is NaN if there is only one observation."""

    mean: float
    stderr: float

    def __str__(self) -> str:
        if not self.stderr > 0:
            return f"{self.mean:,.10g}"
        digits = max(0, 1 - math.floor(math.log10(self.stderr)))
        return f"{self.mean:,.{digits}f} +- {self.stderr:,.{digits}f}"


def mean_of(values: NDArray[Any]) -> Estimate:
    """For independent integer observations."""
    count = len(values)
    mean = int(values.sum()) / count
    # In pieces, so that a huge ensemble is never copied whole.
    pieces = (values[i : i + 65536] - mean for i in range(0, count, 65536))
    squares = math.fsum(float(np.square(piece).sum()) for piece in pieces)
    return Estimate(mean, math.sqrt(squares / (count - 1) / count) if count > 1 else math.nan)
