"""The definition of `DiscreteTime`: one plain step after another, in torch."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpusw._support import stream
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import ANY_RUN, CERTAIN, GENERAL_OUTPUTS, INFECT, SIZES_ONLY, Detail, Need
from gpusw.engines.starts import Placed
from gpusw.engines.table.buffers import digest
from gpusw.engines.table.laws import members
from gpusw.engines.table.log import COLUMN_TYPES, Log
from gpusw.engines.tensor.doses import dose
from gpusw.engines.tensor.draws import Coins, below, child
from gpusw.engines.tensor.engine import TensorRoute
from gpusw.engines.tensor.times import on_host
from gpusw.network.topology import row_of_arcs
from gpusw.process.definition import Stream
from gpusw.rng import Purpose


def log_of(parts: Sequence[tuple[Tensor, ...]]) -> Log:
    """From pieces of its columns. The last may be left out."""
    whole = [(*part, torch.full_like(part[0], -1)) for part in parts]
    return Log._make(
        np.concatenate([np.empty(0, kind), *(on_host(part[i]).astype(kind) for part in whole)])
        for i, kind in enumerate(COLUMN_TYPES)
    )


class TableStep(TensorRoute):
    """States are int64 [nodes, replicates]."""

    name = "table step"
    streams = Stream.STEPS
    can = Need.DISCRETE_TIME | Need.RESTLESS | Need.DOSES | ANY_RUN
    fills = ~SIZES_ONLY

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

    def _among(self, compartments: int, state: Tensor) -> Tensor:
        model = self.plan.law.model
        return self.put(members(compartments, model.compartments)[model.shown], torch.bool)[state]

    def _switch(self, phases: Tensor, state: Tensor) -> None:
        for i, (on, high, off, low) in enumerate(self.plan.law.chances.triggers.tolist()):
            phases[i] |= self._among(on, state).sum(0) >= high
            phases[i] &= self._among(off, state).sum(0) > low

    def _infections(self, placed: Placed, log: Log, steps: int) -> dict[str, Any]:
        """The outputs that count every infection, and that no recorder keeps."""
        if self.plan.outputs in GENERAL_OUTPUTS:
            return {}
        model = self.plan.law.model
        is_case = members(model.cases, model.compartments)[model.shown]
        caught = is_case[log.after] & ~is_case[log.before]
        new = np.zeros((len(placed.nodes), steps), np.int32)
        new[:, 0] = placed.table(is_case).sum(1)
        np.add.at(new, (log.row[caught], log.time[caught].astype(np.int64)), 1)
        return {"new_cases": new, "incidence": new.sum(0), "total_time": new @ np.arange(steps)}

    def run(self, first: int, count: int) -> Outcome:
        law, device = self.plan.law, self.engine.device
        picked = self.picker.pick(first, count)
        assert picked.placed is not None
        state = self.put(np.ascontiguousarray(picked.placed.table().T))
        age = torch.zeros_like(state)
        coins = Coins(self.plan.seed, first, count, device)
        # The last row is for moves with no switch.
        phases = torch.zeros((law.chances.switches + 1, count), dtype=torch.bool, device=device)
        active = ~phases[-1]
        frozen = torch.full((count,), torch.inf, dtype=torch.float64, device=device)
        queue, place = self.put(picked.queue), torch.zeros_like(state[0])
        immune = law.model.immune
        parts = []
        for step in range(1, law.max_steps + 2):
            active &= self._among(law.model.live, state).any(0)
            self._switch(phases, state)
            before = state
            if law.doses and step > law.delay:
                dosed = dose(law.doses, queue, place, self._among(1, state), state == immune)
                state = state.masked_fill(dosed & active, immune)
            age += 1
            successes, trying = self._tries(state, coins, step, phases)
            after, stirring = self._spontaneous(state, age, coins, step, phases)
            stirring |= trying
            active &= stirring
            frozen = torch.where(stirring, frozen, frozen.clamp(max=step - 1))
            settled = self.plan.detail == Detail.SIZE and law.model.settles and not active.any()
            if step > law.max_steps or settled or not stirring.any():
                break
            self._take_one(after, successes, first, step)
            node, row = ((after != before) & stirring).nonzero().T
            parts.append(
                (row, torch.full_like(row, step), node, before[node, row], after[node, row])
            )
            age.masked_fill_(after != state, 0)
            state = after
        log = log_of(parts)
        found = {"queued": on_host(place)} | self._infections(picked.placed, log, step)
        return digest(self.plan, first, picked.placed, log, on_host(frozen), **found)
