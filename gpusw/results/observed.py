"""Observed counts, as a fit has read them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Observed(NamedTuple):
    names: list[str]
    times: NDArray[np.float64]
    counts: NDArray[np.float64]  # [times, names]; NaN is a gap.
    final_size: float  # Or NaN.
    notes: tuple[str, ...] = ()  # What the reader assumed.
    doubts: tuple[str, ...] = ()

    @property
    def flat(self) -> NDArray[np.float64]:
        return np.append(self.counts, self.final_size)
