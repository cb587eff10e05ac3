"""The definitions of the draws of `table.variates`, in torch."""

from typing import Any

import torch
from torch import Tensor

from gpusw._support.quantiles import (
    FIRST_CELL,
    FIRST_HAZARD_CELL,
    HALF,
    MOST_HAZARD,
)
from gpusw.engines.table.variates import (
    LEAST_TRAIT,
    MOST_TRAIT,
    PROFILE,
    TAKES,
    ArcWaits,
    Distributions,
    Stays,
    Traits,
)
from gpusw.engines.tensor.draws import child, draws, interpolated
from gpusw.rng import Purpose


def _beside(values: Any, other: Tensor) -> Tensor:
    return torch.tensor(values, device=other.device)


def variate(given: Distributions, number: int, node: Tensor, draw: Tensor) -> Tensor:
    at = int(given.at[number]) + int(given.stride[number]) * node
    bits = ((draw >> 32) & 0x7FFFFFFF | 1).to(torch.float32).view(torch.int32)
    first = HALF * (2 * _beside(given.table, draw)[at] + (draw < 0)) - FIRST_CELL
    return interpolated(given.tables, first, bits).double() * _beside(given.mean, draw)[at]


def draw_stay(
    stays: Stays, scalings: Tensor, state: int, node: Tensor, draw: Tensor
) -> tuple[Tensor, Tensor]:
    """Times and targets. `scalings` has its columns first."""
    ways = range(stays.start[state], stays.start[state + 1])
    is_branching, times = stays.branching >> state & 1, []
    for place, way in enumerate(ways):
        own = child(draw, _beside(place, draw)) if place and not is_branching else draw
        times.append(variate(stays.times, way, node, own) * scalings[stays.column[way]])
    taken = torch.stack(times).argmin(0)
    if is_branching:
        sums = [torch.zeros_like(times[0])]
        for way in ways:
            at = int(stays.share_at[way]) + int(stays.share_stride[way]) * node
            share = _beside(stays.shares, draw)[at]
            sums.append(sums[-1] + scalings[stays.columns + stays.column[way]] * share)
        goal = ((draw & 0xFFFFFFFF).double() + 0.5) * 2.0**-32
        goal = goal if stays.with_rest >> state & 1 else goal * sums[-1]
        taken = (torch.stack(sums[:-1]) <= goal).sum(0) - 1
    time = torch.stack(times).gather(0, taken[None])[0]
    return time, _beside(stays.target, draw)[ways.start + taken]


def trait(traits: Traits, seed: int, which: int, nodes: int, replicates: Tensor) -> Tensor:
    """float32 [nodes, replicates]"""
    node = torch.arange(nodes, device=replicates.device)[:, None]
    if not (traits.takes if which == TAKES else traits.gives):
        return torch.ones((nodes, len(replicates)), dtype=torch.float32, device=node.device)
    draw = draws(seed, Purpose.TRAITS, replicates, node + (which << 32))
    return variate(traits.draws, which, node, draw).clamp(LEAST_TRAIT, MOST_TRAIT).float()


def time_at(waits: ArcWaits, move: int, hazard: Tensor) -> Tensor:
    if waits.kind[move] != PROFILE:
        bits = hazard.clamp(1 / MOST_HAZARD, MOST_HAZARD).float().view(torch.int32)
        table = waits.by_hazard[waits.table[move]]
        time = interpolated(table, -FIRST_HAZARD_CELL, bits).double()
        return time.where(hazard < MOST_HAZARD, torch.inf)
    own = slice(*waits.piece_start[move : move + 2])
    starts, values, sums = (
        _beside(a[own], hazard) for a in (waits.starts, waits.values, waits.sums)
    )
    piece = torch.searchsorted(sums, hazard.contiguous(), right=True) - 1
    time = starts[piece] + (hazard - sums[piece]) / values[piece]
    return time.where(values[piece] > 0, torch.inf)
