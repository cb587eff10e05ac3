"""Times in tensors: shortest paths, and the peaks that follow from them."""

from typing import Any

import torch
from torch import Tensor


def peaks(onset: Tensor, recovered: Tensor, limit: float) -> tuple[Tensor, Tensor]:
    """Their heights and times. A node that recovers as another turns infectious is not counted."""
    rises, falls = (times.T.contiguous().sort().values for times in (onset, recovered))
    sick = torch.searchsorted(rises, rises, right=True)
    sick -= torch.searchsorted(falls, rises, right=True)
    peak, place = (sick * (rises.double() <= limit)).max(1)
    return peak.clamp(min=1), rises.gather(1, place[:, None])[:, 0] * (peak > 1)


def on_host(values: Tensor) -> Any:
    return values.contiguous().cpu().numpy()


def settle(times: Tensor, weights: Tensor, source: Tensor, target: Tensor) -> Tensor:
    """Lower times [nodes, replicates] by the product over (min, +), until nothing changes."""
    rows = target[:, None].expand_as(weights)
    while not torch.equal(
        times, sooner := times.scatter_reduce(0, rows, times[source] + weights, "amin")
    ):
        times = sooner
    return times
