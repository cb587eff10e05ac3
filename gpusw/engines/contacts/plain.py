"""The definition of `TemporalContacts`: earliest arrival along the contacts that succeed."""

import functools
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpusw.engines.contacts.law import TemporalContacts
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import ANY_RUN, CERTAIN, GENERAL_OUTPUTS, INFECT, ONSET, Lowered, Need
from gpusw.engines.table.buffers import digest
from gpusw.engines.table.stepping import log_of
from gpusw.engines.tensor.draws import Coins, draws, durations, exponentials
from gpusw.engines.tensor.engine import TensorRoute
from gpusw.engines.tensor.times import on_host
from gpusw.process.definition import Stream
from gpusw.rng import Purpose


class _Tries(NamedTuple):
    """Successes that may infect. A cell is ``node * replicates + row``."""

    tail: Tensor
    head: Tensor
    time: Tensor
    rank: Tensor  # Of those that infect one node at one time, the lowest counts as the infector.


class OverContacts(TensorRoute):
    name = "contacts"
    streams = Stream.CONTACTS
    fills = GENERAL_OUTPUTS
    can = Need.CONTACTS | Need.SKIPS | ANY_RUN
    plan: Lowered[TemporalContacts]

    def bytes_per_word(self) -> int:
        law = self.plan.law
        each = 400 * law.disease.threshold / CERTAIN + 16 * (not law.skips)
        return 64 * (int(each * law.record.contacts * law.record.loops) + 400 * self.plan.nodes)

    @functools.cached_property
    def _record(self) -> tuple[Tensor, Tensor, Tensor]:
        """The times of all passes, and each entry's edge and ends."""
        record = self.plan.law.record
        times = (np.arange(record.loops)[:, None] * record.shift + record.time).ravel()
        return self.put(times, torch.float64), self.put(record.edge), self.put(record.ends)

    def _first_contacts(self, starts: Tensor) -> Tensor:
        return torch.searchsorted(self._record[0], starts).clamp(min=self.plan.law.record.first)

    def _by_skips(self, replicates: Tensor, starts: Tensor) -> tuple[Tensor, Tensor]:
        disease, total = self.plan.law.disease, len(self._record[0])
        last, done = self._first_contacts(starts) - 1, 0
        parts, more = [last[None][:0]], 4 + total * disease.threshold // CERTAIN // 4
        while disease.threshold and last.min() < total:
            index = torch.arange(done, done := done + more, device=starts.device)[:, None]
            drawn = draws(self.plan.seed, Purpose.INFECT, replicates, index)
            numbers = torch.stack((drawn, drawn >> 32), 1).flatten(0, 1) & 0xFFFFFFFF
            parts.append(
                last + ((exponentials(numbers) * disease.scale).floor().long() + 1).cumsum(0)
            )
            last = parts[-1][-1]
        contacts = torch.cat(parts)
        return contacts[contacts < total], (contacts < total).nonzero()[:, 1]

    def _by_coins(self, first: int, starts: Tensor) -> tuple[Tensor, Tensor]:
        law, coins = self.plan.law, Coins(self.plan.seed, first, len(starts), starts.device)
        items = torch.arange(law.record.contacts, device=starts.device)
        passes = [
            coins.toss(INFECT, i, items, law.disease.threshold) for i in range(law.record.loops)
        ]
        numbers = torch.arange(len(self._record[0]), device=starts.device)[:, None]
        contact, row = (torch.cat(passes) & (numbers >= self._first_contacts(starts))).nonzero().T
        return contact, row

    def _tries(self, replicates: Tensor, starts: Tensor, state: Tensor, first: int) -> _Tries:
        law, seed, (times, edges, ends) = self.plan.law, self.plan.seed, self._record
        found = self._by_skips(replicates, starts) if law.skips else self._by_coins(first, starts)
        contact, row = (each.repeat(2) for each in found)
        side = (torch.arange(len(row), device=row.device) >= len(found[0])).long()
        entry = contact % law.record.contacts
        tail, head = (ends[entry, end] * len(starts) + row for end in (side, 1 - side))
        own = state.flatten()[head]
        share = self.put(law.disease.shares, torch.float64)[
            law.disease.stride * (2 * edges[entry] + side)
        ]
        share = torch.where(own == 0, share, share * law.disease.leak)
        number = draws(seed, Purpose.THINNING, replicates[row], contact) >> 32 & 0xFFFFFFFF
        kept = (law.model.origins >> own & 1 == 1) & (number < share * CERTAIN)
        rank = draws(seed, Purpose.INFECTOR, replicates[row], contact)
        return _Tries(tail=tail[kept], head=head[kept], time=times[contact[kept]], rank=rank[kept])

    def _duration(self, which: int, replicates: Tensor) -> Tensor:
        disease, n = self.plan.law.disease, self.plan.nodes
        if disease.table[which] < 0:
            return replicates.new_full(
                (n, len(replicates)), disease.fixed[which], dtype=torch.float64
            )
        table = disease.tables[disease.table[which]]
        return durations(table, self.plan.seed, ONSET + which, replicates, n).double()

    def run(self, first: int, count: int) -> Outcome:
        plan, model = self.plan, self.plan.law.model
        placed = self.picker.pick(first, count).placed
        assert placed is not None
        replicates = torch.arange(first, first + count, device=self.engine.device)
        starts = self.put(plan.law.starts(plan.seed, first, count), torch.float64)
        state = self.put(np.ascontiguousarray(placed.table().T))
        tries = self._tries(replicates, starts, state, first)
        caught, sick, over = int(model.target[0]), int(model.contact[0]), model.compartments - 2
        latent, period = self._duration(0, replicates), self._duration(1, replicates)
        disease = plan.law.disease
        onset_margin, end_margin = disease.margin.tolist()

        # An earlier infection also ends earlier, so each round starts afresh. Every one gets at
        # least the next infection in time right.
        infected, before = torch.full_like(period, torch.inf), None
        while before is None or not torch.equal(before, infected):
            onset = torch.where(state == caught, starts, infected) + latent
            end = torch.where(state == sick, starts, onset) + period + end_margin
            onset = onset + onset_margin
            acts = onset.masked_fill(state == sick, -torch.inf).flatten()[tries.tail] < tries.time
            acts &= tries.time <= end.flatten()[tries.tail]
            before, infected = infected, torch.full_like(period, torch.inf)
            infected.view(-1).scatter_reduce_(0, tries.head[acts], tries.time[acts], "amin")
        acts &= tries.time == infected.flatten()[tries.head]
        lowest = torch.full_like(state, 2**63 - 1).view(-1)
        lowest.scatter_reduce_(0, tries.head[acts], tries.rank[acts], "amin")
        acts &= tries.rank == lowest[tries.head]
        by = torch.full_like(state, -1)
        by.view(-1)[tries.head[acts]] = tries.tail[acts] // count

        moves = [(infected, state, caught), (end - end_margin, torch.full_like(state, sick), over)]
        if caught != sick:
            moves.insert(1, (onset - onset_margin, torch.full_like(state, caught), sick))
        parts, frozen, limit = [], torch.zeros_like(starts), plan.limit + disease.rounding
        for when, origin, target in moves:
            time = when - starts
            for exact in (*disease.fixed.tolist(), float(disease.fixed.sum())):
                time = time.masked_fill((time - exact).abs() <= disease.rounding, exact)
            frozen = torch.maximum(frozen, time.where(time.isfinite(), 0).amax(0))
            node, row = (time <= min(limit, 1e300)).nonzero().T
            behind = by[node, row] if when is infected else torch.full_like(row, -1)
            parts.append((row, time[node, row], node, origin[node, row], 0 * row + target, behind))
        frozen.masked_fill_(frozen > limit, torch.inf)
        return digest(plan, first, placed, log_of(parts), on_host(frozen))
