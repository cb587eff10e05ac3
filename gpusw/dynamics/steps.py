"""Synchronous updates of two-valued states, until each replicate can only repeat itself."""

from collections.abc import Callable

import torch
from torch import Tensor

from gpusw.dynamics.system import Batch, Played

# From the states, the replicates' numbers and the step: the next states, and which used a coin.
Rule = Callable[[Tensor, Tensor, int], tuple[Tensor, Tensor | None]]


def _differ(a: Tensor, b: Tensor) -> Tensor:
    return (a ^ b).view(torch.uint8).amax(0).bool()  # Several times faster than `any`.


def settle(batch: Batch, state: Tensor, rule: Rule) -> Played:
    """A run ends at the step after which, with no coin, it would stay or swing between two states.

    The fields are `duration` and `finished`, and the curve counts the nodes that are set.
    """
    count, device = state.shape[1], state.device
    final, live = torch.empty_like(state), torch.arange(count, device=device)
    duration = torch.zeros(count, dtype=torch.int64, device=device)
    finished = torch.zeros(count, dtype=torch.bool, device=device)
    curve, before, by_chance = [state.sum(0, dtype=torch.int32)], state, torch.zeros_like(finished)
    for step in range(1, batch.limit + 2):
        new, tossed = rule(state, batch.numbers[live], step)
        tossed = torch.zeros_like(by_chance) if tossed is None else tossed
        going = tossed | (_differ(new, state) & (by_chance | _differ(new, before)))
        if (last := step > batch.limit) or not going.all():
            over = ~going | last
            final[:, live[over]], duration[live[over]] = state[:, over], step - 1
            finished[live[~going]] = True
            if over.all():
                break
            live, new, state, tossed = live[going], new[:, going], state[:, going], tossed[going]
        before, state, by_chance = state, new, tossed
        curve.append(curve[-1].index_copy(0, live, state.sum(0, dtype=torch.int32)))
    return Played({"duration": duration, "finished": finished}, torch.stack(curve), final)
