"""Each replicate's starting states on the device, as `table.picker` defines them."""

import functools
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpusw.engines.gpu.shared.picks import (
    Chosen,
    DevicePicker,
    Picks,
    picked_on_host,
    replicates_of,
)
from gpusw.engines.starts import Placing
from gpusw.engines.table.picker import TablePicker
from gpusw.engines.tensor.draws import draws
from gpusw.engines.tensor.times import on_host
from gpusw.rng import Purpose


class Started(NamedTuple):
    """`starts.Placed` without its base, and the queue."""

    nodes: Tensor
    states: Tensor
    queue: Tensor


class DevicePlacer(DevicePicker):
    @functools.cached_property
    def _host(self) -> TablePicker:
        return TablePicker(self.starts, self.plan.seed)

    @property
    def _is_simple(self) -> bool:
        placing = self._host.placing
        return not (placing.dense or placing.others or placing.vaccinees.size)

    @property
    def base(self) -> NDArray[np.int8]:
        return self._host.listed * (not self._host.placing.dense)

    @property
    def entries(self) -> int:
        """The most for a replicate."""
        return (
            self.starts.immune.pool.count + self.starts.sources.pool.count
            if self._is_simple
            else self.starts.nodes
        )

    def _takes(self, placing: Placing, replicates: Tensor, nodes: Tensor) -> Tensor:
        """In which of the vaccinees."""
        efficacy = self.put(placing.efficacy, torch.int64)
        if efficacy.dim() and placing.efficacy_by_node:
            efficacy = efficacy[nodes]
        elif efficacy.dim():
            efficacy = efficacy[replicates - placing.first, None]
        drawn = draws(self.plan.seed, Purpose.VACCINE, replicates[:, None], nodes)
        return drawn >> 32 & 0xFFFFFFFF < efficacy

    def _vaccinees(self, replicates: Tensor, listed: Tensor) -> Chosen | None:
        """The vaccine holds in those whom it would make immune."""
        placing = self._host.placing
        pool = {self.root(Purpose.IMMUNE): placing.vaccinees.pool}
        if (drawn := self.draw(pool, replicates, listed)) is None:
            return None
        shared = self.put(placing.vaccinees.shared).expand(len(replicates), -1)
        nodes = torch.cat((shared, drawn[0].flatten(1)), 1).long()
        return Chosen(
            self.immune, nodes, self._takes(placing, replicates, nodes) & (listed[nodes] == 0)
        )

    def pick(self, first: int, count: int) -> Picks:
        """For a special law."""
        replicates = replicates_of(self.plan, first, count, self.engine.device)
        listed, queue = self.put(self._host.listed, torch.int8), self.zeros(count, 0, 2)
        if (immune := self._vaccinees(replicates, listed)) and immune.holds is not None:
            taken = listed.repeat(count, 1).scatter_add_(1, immune.own, immune.holds.to(torch.int8))
            pool = {self.root(Purpose.SOURCES): self.starts.sources.pool}
            if drawn := self.draw(pool, replicates, taken):
                return Picks(Chosen(self.sources, drawn[0].flatten(1)), immune, queue)
        placed = picked_on_host(self.plan, first, count, self._host).placed
        assert placed is not None
        protected, sources = np.hsplit(placed.nodes, [self._host.placing.vaccinees.size])
        # Those in whom it fails get the row's first source, whose bits and times they leave alone.
        spare = np.hstack((sources, np.tile(self.starts.sources.shared, (count, 1))))[:, :1]
        immune = Chosen(
            self.immune,
            self.put(np.where(protected < 0, spare, protected)),
            self.put(protected >= 0, torch.bool),
        )
        return Picks(Chosen(self.sources, self.put(sources)), immune, queue)

    def _states(self, replicates: Tensor) -> Tensor | None:
        """[replicates, nodes]"""
        placing, count = self._host.placing, len(replicates)
        listed = self.put(self._host.listed, torch.int8)
        states = self.zeros(count, self.starts.nodes, dtype=torch.int8)
        if (given := placing.given) is not None:
            rows = on_host(replicates) - placing.first if len(given) > 1 else 0
            states += self.put(given[rows], torch.int8)
        if (chosen := self._vaccinees(replicates, listed)) is None:
            return None
        vaccinees = chosen.own
        if placing.twin is None and chosen.holds is not None:
            now = states.gather(1, vaccinees)
            states.scatter_(
                1, vaccinees, now.masked_fill((now == 0) & chosen.holds, placing.immune)
            )
        states = torch.where(states == 0, listed, states)
        roots = [self.root(Purpose.IMMUNE), self.root(Purpose.SOURCES)]
        roots += [self.root(Purpose.INITIAL, state) for state, _ in placing.others]
        for (state, group), root in zip(self._host.groups, roots, strict=True):
            if (drawn := self.draw({root: group.pool}, replicates, states)) is None:
                return None
            states.scatter_(1, drawn[0].flatten(1).long(), state)
        if placing.twin is not None:
            twins = self.put(placing.twin, torch.int8)[states.gather(1, vaccinees).long()]
            states.scatter_(1, vaccinees, twins)
        return states

    def _entries(self, replicates: Tensor) -> tuple[Tensor, Tensor] | None:
        placing = self._host.placing
        if self._is_simple:
            if (own := self.own(replicates)) is None:
                return None
            states = np.repeat([placing.immune, placing.source], [each.shape[1] for each in own])
            return torch.cat(own, 1), self.put(states, torch.int8).expand(len(replicates), -1)
        if (table := self._states(replicates)) is None:
            return None
        everyone = torch.arange(self.starts.nodes, dtype=torch.int32, device=table.device)
        return torch.where(table != self.put(self.base, torch.int8), everyone, -1), table

    def start(self, first: int, count: int) -> Started:
        replicates = replicates_of(self.plan, first, count, self.engine.device)
        entries, queue = self._entries(replicates), self.queue(replicates)
        if entries is not None and queue is not None:
            return Started(entries[0], entries[1], queue)
        # The host knows whether that is an error.
        picked = picked_on_host(self.plan, first, count, self._host)
        assert picked.placed is not None
        states = self.put(picked.placed.states, torch.int8)
        return Started(self.put(picked.placed.nodes), states, self.put(picked.queue))
