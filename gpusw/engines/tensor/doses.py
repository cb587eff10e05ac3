"""The definition of a campaign's step."""

import torch
from torch import Tensor


def dose(doses: int, queue: Tensor, place: Tensor, susceptible: Tensor, immune: Tensor) -> Tensor:
    """The nodes that get a dose. Every replicate moves along its queue, one entry at a time."""
    dosed, given = torch.zeros_like(immune), torch.zeros_like(place)
    while len(lane := torch.nonzero((given < doses) & (place < queue.shape[1]))[:, 0]):
        a, b = queue[lane, place[lane]].T
        place[lane] = torch.where(a < 0, queue.shape[1], place[lane] + 1)
        target = torch.where(susceptible[a, lane], a, b)
        covered = immune[a, lane] | immune[b, lane] | dosed[a, lane] | dosed[b, lane]
        takes = (a >= 0) & ~covered & susceptible[target, lane]
        dosed[target, lane] |= takes
        given[lane] += takes
    return dosed
