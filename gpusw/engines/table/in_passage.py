"""The definition of `FirstPassage`: draw every path and every wait, and find the shortest paths."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import ANY_RUN, INFECT, RECORDER_OUTPUTS, Need
from gpusw.engines.table.buffers import digest
from gpusw.engines.table.node_paths import STAY_SALT
from gpusw.engines.table.stepping import log_of
from gpusw.engines.table.variates import GIVES, PROFILE, TAKES, TIME, WEIGHTED_TIME
from gpusw.engines.tensor import variates
from gpusw.engines.tensor.draws import draws, durations, edge_waits, node_waits, salted
from gpusw.engines.tensor.engine import TensorRoute
from gpusw.engines.tensor.times import on_host, settle
from gpusw.network.topology import row_of_arcs
from gpusw.process.definition import Stream
from gpusw.rng import Purpose


class _Stay(NamedTuple):
    """Of each node in each replicate: its first stay, or its second, and so on."""

    state: Tensor
    length: Tensor  # Infinite for the last, and for all after it.
    then: Tensor


class TablePassage(TensorRoute):
    name = "table passage"
    streams = Stream.PASSAGE
    fills = RECORDER_OUTPUTS
    can = Need.FIRST_PASSAGE | ANY_RUN

    def bytes_per_word(self) -> int:
        net = self.plan.topology
        return 64 * (96 * len(net.incoming.edge) + 96 * self.plan.law.model.states * net.num_nodes)

    @property
    def dtype(self) -> torch.dtype:
        return torch.float64 if self.plan.law.sojourns.stepped else torch.float32

    def _spread(self, values: np.ndarray, move: int, items: np.ndarray) -> Tensor:
        sojourns = self.plan.law.sojourns
        column = values[sojourns.scale_at[move] + sojourns.stride[move] * items]
        return self.put(column[:, None], self.dtype)

    def _exit(self, state: int, replicates: Tensor) -> tuple[Tensor, Tensor]:
        """How long each node would stay in this state, and where it would go."""
        model, sojourns, seed = self.plan.law.model, self.plan.law.sojourns, self.plan.seed
        n, nodes = self.plan.nodes, np.arange(self.plan.nodes)
        moves = range(model.own_start[state], model.own_start[state + 1])
        length = replicates.new_full((n, len(replicates)), torch.inf, dtype=self.dtype)
        then = replicates.new_full(length.shape, state)
        for move in reversed(moves):  # The first wins a tie.
            purpose, salt = Purpose(sojourns.purpose[move]), int(sojourns.salt[move])
            scale = self._spread(sojourns.scales, move, nodes)
            if sojourns.stepped:
                length = (node_waits(seed, purpose, replicates, n, salt) * scale).floor()
                length += max(sojourns.period[state], 1)
                drawn = draws(seed, Purpose.BRANCH, replicates, salted(n, salt, length.device))
                wins = (drawn >> 32 & 0xFFFFFFFF) < self._spread(sojourns.bounds, move, nodes)
            else:
                table = sojourns.tables[sojourns.table[move]]
                own = durations(table, seed, purpose, replicates, n, salt) * scale
                wins, length = own <= length, torch.minimum(own, length)
            then.masked_fill_(wins, model.target[move])
        if not sojourns.stays.timed >> state & 1:
            return length, then
        node, ones = (
            salted(n, 0, length.device),
            self.put(np.ones(2 * len(model.origin)), torch.double),
        )
        drawn = draws(seed, Purpose.BRANCH, replicates, node + (STAY_SALT + state << 32))
        time, target = variates.draw_stay(sojourns.stays, ones, state, node, drawn)
        time = (time + 0.5).floor().clamp(min=1) if sojourns.stepped else time.float()
        return torch.minimum(time, length), target.where(time < length, then)

    def _stays(self, state: Tensor, replicates: Tensor) -> list[_Stay]:
        model = self.plan.law.model
        ways = [self._exit(each, replicates) for each in range(model.states)]
        lengths, thens = (torch.stack(each) for each in zip(*ways, strict=True))
        sojourns: list[_Stay] = []
        while not sojourns or sojourns[-1].length.isfinite().any():
            length = lengths.gather(0, state[None])[0]
            then = thens.gather(0, state[None])[0].where(length.isfinite(), model.immune)
            sojourns.append(_Stay(state=state, length=length, then=then))
            state = then
        return sojourns

    def _scale(self, move: int, traits: Tensor) -> Tensor:
        """Of a contact transition, as [incoming arcs, replicates]."""
        sojourns = self.plan.law.sojourns
        scale = self._spread(sojourns.scales, move, self.plan.topology.incoming_slot).double()
        return (scale / traits ** int(sojourns.infects[move])).to(self.dtype)

    def _wait_apart(self, move: int, scale: Tensor, replicates: Tensor) -> Tensor:
        net, law = self.plan.topology, self.plan.law.sojourns
        kind, salt = law.arc_waits.kind[move], int(law.salt[move])
        table = law.tables[law.arc_waits.table[move] if kind == TIME else 0]
        drawn = durations(table, self.plan.seed, INFECT, replicates, net.num_edges, salt)
        wait = drawn[self.put(net.incoming.edge)].double() * scale
        if kind in (PROFILE, WEIGHTED_TIME):
            wait = variates.time_at(law.arc_waits, move, wait)
        return (wait.floor() if law.stepped else wait.float()).where(scale.isfinite(), torch.inf)

    def _weights(self, sojourns: list[_Stay], start: Tensor, replicates: Tensor) -> Tensor:
        """[incoming arcs, replicates]: from the tail's infection to the head's."""
        net, law = self.plan.topology, self.plan.law
        tail, head = self.put(net.incoming.neighbour), self.put(row_of_arcs(net.incoming.start))
        if law.sojourns.stepped:
            left = edge_waits(self.plan.seed, replicates, net.num_edges)
        else:
            left = durations(
                law.sojourns.tables[0], self.plan.seed, INFECT, replicates, net.num_edges
            )
        left = left[self.put(net.incoming.edge)]
        weights, offset = torch.full_like(left, torch.inf), torch.zeros_like(left)
        gives, takes = (
            variates.trait(law.sojourns.traits, self.plan.seed, which, self.plan.nodes, replicates)
            for which in (GIVES, TAKES)
        )
        traits = gives[tail].double() * takes[head]
        for stay in sojourns:
            length, scale = stay.length[tail], torch.full_like(left, torch.inf)
            apart = scale
            for move in range(law.model.contacts):
                acts = stay.state[tail] == law.model.contact[move]
                acts &= start[head] == law.model.origin[move]
                own = self._scale(move, traits).where(acts, torch.inf)
                if move in law.sojourns.apart:
                    apart = torch.minimum(apart, self._wait_apart(move, own, replicates))
                else:
                    scale = torch.minimum(scale, own)
            wait = (left * scale).floor() if law.sojourns.stepped else left * scale
            wait = torch.fmin(wait, apart)
            crosses = (wait < length) & weights.isinf()
            weights = (offset + wait + law.sojourns.stepped).where(crosses, weights)
            left = (left - length / scale).clamp(min=0).where(scale.isfinite(), left)
            offset = offset + length
        return weights

    def run(self, first: int, count: int) -> Outcome:
        plan, model, net = self.plan, self.plan.law.model, self.plan.topology
        placed = self.picker.pick(first, count).placed
        assert placed is not None
        replicates = torch.arange(first, first + count, device=self.engine.device)
        start = self.put(np.ascontiguousarray(placed.table().T))
        susceptible = model.origins >> start & 1 == 1
        sojourns = self._stays(start.masked_fill(susceptible, model.target[0]), replicates)
        time = settle(
            times=torch.zeros_like(sojourns[0].length).masked_fill_(susceptible, torch.inf),
            weights=self._weights(sojourns, start, replicates),
            source=self.put(net.incoming.neighbour),
            target=self.put(row_of_arcs(net.incoming.start)),
        )
        moves = [(time.where(susceptible, torch.inf), start, sojourns[0].state)]
        for stay in sojourns:
            moves.append((time := time + stay.length, stay.state, stay.then))
        parts, frozen = [], torch.zeros_like(time[0], dtype=torch.float64)
        for time, before, after in moves:
            frozen = torch.maximum(frozen, time.where(time.isfinite(), 0).amax(0))
            node, row = (time.double() <= min(plan.limit, 1e38)).nonzero().T
            parts.append((row, time[node, row], node, before[node, row], after[node, row]))
        frozen.masked_fill_(frozen > plan.limit, torch.inf)
        return digest(plan, first, placed, log_of(parts), on_host(frozen))
