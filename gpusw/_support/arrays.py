"""Arrays from what users give."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw._support.checks import show
from gpusw.errors import GpuswError


def finite(name: str, values: Any, ndim: int, length: int, rule: str) -> NDArray[np.float64]:
    if isinstance(values, torch.Tensor):
        values = values.detach().cpu().numpy()
    try:
        array = np.array(values, np.float64)
    except (TypeError, ValueError):
        raise GpuswError(f"{name} must be numbers, {rule}, got {show(values)}") from None
    if array.ndim != ndim or len(array) != length:
        raise GpuswError(f"{name} must have {rule} ({length:,}), got shape {list(array.shape)}")
    if not np.isfinite(array).all():
        raise GpuswError(f"{name} must be finite, got {array[~np.isfinite(array)][0]}")
    return array
