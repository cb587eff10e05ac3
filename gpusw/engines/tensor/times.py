"""Times in tensors: shortest paths, and the peaks that follow from them."""

from typing import Any

import torch
from torch import Tensor


def peaks(entries: Tensor, exits: Tensor, limit: float) -> tuple[Tensor, Tensor]:
    """Heights and times, from [replicates, nodes]. One that leaves as another enters is gone."""
    rises, falls = (times.contiguous().sort().values for times in (entries, exits))
    inside = torch.searchsorted(rises, rises, right=True)
    inside -= torch.searchsorted(falls, rises, right=True)
    peak, place = (inside * (rises.double() <= limit)).max(1)
    return peak, rises.gather(1, place[:, None])[:, 0]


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
