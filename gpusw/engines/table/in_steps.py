"""The definition of `DiscreteTime`: one plain step after another, in torch."""

import functools

import numpy as np
import torch
from torch import Tensor

from gpusw._support import stream
from gpusw.engines.plan import ANY_RUN, CERTAIN, INFECT, Need
from gpusw.engines.table.stepping import Moment, Stepping
from gpusw.engines.tensor.draws import Coins, below, child
from gpusw.network.topology import row_of_arcs
from gpusw.process.definition import Stream
from gpusw.rng import Purpose


class TableStep(Stepping):
    name = "table step"
    streams = Stream.STEPS
    can = Need.DISCRETE_TIME | Need.RESTLESS | Need.DOSES | ANY_RUN

    def bytes_per_word(self) -> int:
        arcs = len(self.plan.topology.incoming.edge)
        return 64 * ((24 + self.plan.law.model.contacts) * arcs + 256 * self.plan.nodes)

    @functools.cached_property
    def _arcs(self) -> tuple[Tensor, Tensor, Tensor]:
        """The incoming arcs' tails, heads and slots."""
        net = self.plan.topology
        columns = net.incoming.neighbour, row_of_arcs(net.incoming.start), net.incoming_slot
        return self.put(columns[0]), self.put(columns[1]), self.put(columns[2])

    @functools.cached_property
    def _factors(self) -> Tensor:
        return self.put(self.plan.law.chances.factors, torch.float64)

    def _products(self, table: np.ndarray, move: int, step: int, items: Tensor) -> Tensor:
        """[phase, items, 1]: a move's chances, or its prospects, times its factors."""
        chances = self.plan.law.chances
        factors = self._factors[int(chances.factor_at[move]) + int(chances.stride[move]) * items]
        both = self.put(table[min(step, chances.rows) - 1, move], torch.float64)
        return (both[:, None] * factors)[:, :, None]

    def _heads(
        self, coins: Coins, key: tuple[int, int], items: Tensor, products: Tensor, on: Tensor
    ) -> Tensor:
        thresholds = products.round().clamp(max=CERTAIN).long()
        heads = coins.toss(key[0], key[1], items, thresholds[0])
        return (
            torch.where(on, coins.toss(key[0], key[1], items, thresholds[1]), heads)
            if on.any()
            else heads
        )

    def _tries(
        self, state: Tensor, coins: Coins, step: int, phases: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Those that succeed, as [replicates, arcs, moves]; and who has one that ever could."""
        model, chances = self.plan.law.model, self.plan.law.chances
        tail, head, slot = self._arcs
        successes, stirring = [], torch.zeros_like(phases[-1])
        for move in range(model.contacts):
            on = phases[chances.switch[move]]
            wanted = (state[tail] == model.contact[move]) & (state[head] == model.origin[move])
            possible = self._products(chances.prospect, move, step, slot).round() > 0
            stirring |= (wanted & torch.where(on, possible[1], possible[0])).any(0)
            products = self._products(chances.chance, move, step, slot)
            heads = torch.zeros_like(wanted)
            for side in range(1 + chances.sided[move]):
                keyed_by = step * (not chances.single_try) + (
                    int(chances.channel[move] + side) << 32
                )
                tossed = self._heads(coins, (INFECT, keyed_by), slot >> 1, products, on)
                heads = torch.where((slot[:, None] & 1) >= side, tossed, heads)
            successes.append((wanted & heads).T)
        return torch.stack(successes, 2), stirring

    def _take_one(self, after: Tensor, successes: Tensor, first: int, step: int) -> None:
        """The k-th success at a node takes over with chance 1 / k, so all are equally likely."""
        model = self.plan.law.model
        row, arc, move = successes.nonzero().T
        cell = self._arcs[1][arc] * after.shape[1] + row
        _, which, sizes = torch.unique_consecutive(cell, return_inverse=True, return_counts=True)
        place = torch.arange(len(cell), device=cell.device)
        rank = place - (sizes.cumsum(0) - sizes)[which] + 1
        root = int(stream.draw_root(self.plan.seed, Purpose.INFECTOR).view(np.int64))
        key = child(self.put(root), first + row)
        key = child(key, self.put(step)) if model.rekeys else key
        takes = below(child(key, arc + (move << 32)), rank) == 0
        last = torch.zeros_like(sizes).scatter_reduce_(0, which, place * takes, "amax")
        after.view(-1)[cell[last]] = self.put(model.target)[move[last]]

    def _spontaneous(
        self, state: Tensor, age: Tensor, coins: Coins, step: int, phases: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The states that they lead to, and who has one that could ever be taken."""
        model, chances = self.plan.law.model, self.plan.law.chances
        nodes = torch.arange(len(state), device=state.device)
        after, stirring = state.clone(), torch.zeros_like(phases[-1])
        for origin in range(model.states):
            left = state == origin
            products = prospects = self.put(0, torch.float64)
            for move in range(model.own_start[origin], model.own_start[origin + 1]):
                on = phases[chances.switch[move]]
                products = products + self._products(chances.chance, move, step, nodes)
                prospects = prospects + self._products(chances.prospect, move, step, nodes)
                possible = prospects.round() > 0
                stirring |= (left & torch.where(on, possible[1], possible[0])).any(0)
                if chances.period[origin]:
                    goes = age == chances.period[origin]
                else:
                    goes = self._heads(coins, (chances.purpose[origin], step), nodes, products, on)
                after.masked_fill_(left & goes, model.target[move])
                left = left & ~goes
        return after, stirring

    def begin(self, first: int, state: Tensor) -> None:
        self.first = first
        self.coins = Coins(self.plan.seed, first, state.shape[1], state.device)

    def step(self, now: Moment) -> tuple[Tensor, Tensor, Tensor]:
        successes, trying = self._tries(now.state, self.coins, now.step, now.phases)
        after, stirring = self._spontaneous(now.state, now.age, self.coins, now.step, now.phases)
        self._take_one(after, successes, self.first, now.step)
        return after, torch.full_like(after, -1), stirring | trying
