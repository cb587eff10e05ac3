"""The definition of `StepEvents`: every clock of every node, step after step, in torch."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpusw._support import waits
from gpusw.engines.events.law import (
    FRACTION_BITS,
    LEAST_CHANCE,
    NEVER,
    NODE_BITS,
    OWN,
    SECOND_PHASE,
    SURE_HAZARD,
    WORLD,
    log_series,
    scalings_of,
)
from gpusw.engines.events.tickets import tickets_of
from gpusw.engines.plan import ANY_RUN, Need
from gpusw.engines.table.laws import members
from gpusw.engines.table.stepping import Moment, Stepping
from gpusw.engines.table.variates import GIVES, LEAST_TRAIT, TAKES
from gpusw.engines.tensor import variates
from gpusw.engines.tensor.draws import child, draws
from gpusw.process.definition import Stream
from gpusw.rng import Purpose

_LAST = 2**63 - 1
_ROOT_HALF = float(np.float32(waits.ROOT_HALF))


def _minus_log(fall: Tensor, rest: Tensor) -> Tensor:
    """-log(rest), where `fall` is 1 - rest, rounded on its own so that small ones stay exact."""
    mantissa, exponent = torch.frexp(rest)
    is_small = mantissa < _ROOT_HALF
    mantissa, halvings = mantissa * (1 + is_small), is_small.int() - exponent
    series = log_series(torch.where(halvings == 0, fall, 1 - mantissa))
    return halvings.float() * waits.LOG_2 + series


def hazard(chance: Tensor) -> Tensor:
    chance = chance.float()
    finite = torch.where(chance > LEAST_CHANCE, _minus_log(chance, 1 - chance), 0)
    return torch.where(chance < 1, finite, torch.inf)


def _uniform(number: Tensor) -> Tensor:
    """From the top 31 of the low 32 bits."""
    return ((number >> 1 & 0x7FFFFFFF).float() + 0.5) * 2.0**-31


def exponential(draw: Tensor) -> Tensor:
    return _minus_log(_uniform(draw >> 32), _uniform(~draw >> 32))


def _way(sums: Tensor, draw: Tensor) -> Tensor:
    """One of the lines with these running sums of chances, each in proportion to its chance."""
    sums = sums.float()
    goal, way = _uniform(draw) * sums[-1], torch.zeros_like(draw)
    for line in range(1, len(sums)):
        way[(sums[line - 1] <= goal) & (sums[line - 1] < sums[line])] = line
    return way


@dataclass
class _Clock:
    """One clock, as [nodes, replicates]."""

    key: Tensor
    time: Tensor  # Of its next ring: a step; or for attempts, in fractions of a step.
    rings: Tensor  # So far. An own clock keeps its way here.


class _Successes(NamedTuple):
    head: Tensor
    row: Tensor
    tail: Tensor  # -1 for the world.
    target: Tensor
    rank: Tensor  # The least of a node's takes it.


class EventsInTorch(Stepping):
    name = "events in torch"
    streams = Stream.STEP_EVENTS
    can = Need.STEP_EVENTS | Need.DOSES | Need.OWN_PARAMETERS | ANY_RUN

    def bytes_per_word(self) -> int:
        clocks = len(self.plan.law.clocks.tag)
        return 64 * ((256 + 24 * clocks) * self.plan.nodes + 256 * self.plan.topology.num_edges)

    @functools.cached_property
    def _tickets(self) -> Any:
        """`Tickets` of tensors."""
        host: Any = tickets_of(self.plan)
        return host._replace(
            start=self.put(host.start).view(-1, host.rows),
            head=self.put(host.head),
            weight=self.put(host.weight, torch.float64),
            copies=self.put(host.copies, torch.float32),
            top=self.put(host.top, torch.float64).view(-1, host.rows),
            share=self.put(host.share, torch.float32).view(-1, host.rows),
        )

    def begin(self, first: int, state: Tensor) -> None:
        law, count = self.plan.law, state.shape[1]
        self.shown, self.factors = (
            self.put(law.model.shown),
            self.put(law.lines.factors, torch.double),
        )
        scalings, leaks = scalings_of(self.plan, law, first, count)
        self.scalings = self.put(scalings, torch.float64).expand(count, -1)
        is_leaky = state >= law.model.compartments
        is_leaky[self.put(law.leaky_nodes)] = True
        by_node = law.lines.factors[
            law.lines.leak_at + law.lines.leak_stride * np.arange(len(state))
        ]
        self.leaks = torch.where(is_leaky, self.put(np.outer(by_node, leaks), torch.float64), 1.0)
        self.replicates = first + torch.arange(count, device=state.device)
        self.gives, self.takes = (
            variates.trait(law.traits, self.plan.seed, which, len(state), self.replicates)
            for which in (GIVES, TAKES)
        )
        self.stay_ends, self.stay_targets = state.new_zeros((2, *state.shape))
        self.clocks = [_Clock(*state.new_zeros((3, *state.shape))) for _ in law.clocks.tag]
        self.visited, self.is_back = torch.zeros_like(state), torch.zeros_like(is_leaky)

    def _sums(
        self,
        clock: int,
        now: Moment,
        phase: Tensor | int,
        cells: tuple[Tensor, ...],
        heads: Tensor | None,
        weight: Tensor | float = 1.0,
        is_prospect: bool = False,
    ) -> Tensor:
        """[lines, cells]: running sums of chances. With no heads, for those that take most."""
        lines, clocks, (tail, row) = self.plan.law.lines, self.plan.law.clocks, cells
        by_step = lines.prospect if is_prospect else lines.chance
        by_age = self.put(lines.age_prospect if is_prospect else lines.by_age, torch.float64)
        sums, leaks = [self.put(0, torch.float64)], self.leaks * now.leak
        for line in range(clocks.first_line[clock], clocks.stop_line[clock]):
            at = lines.at[line] + min(now.step, lines.rows[line]) - 1
            chance = self.put(by_step[at], torch.float64)[phase]
            age = by_age[lines.age_at[line] + now.age[cells].clamp(max=lines.age_rows[line]) - 1]
            gives = self.factors[lines.gives_at[line] + lines.gives_stride[line] * tail]
            takes = lines.most_taken[line]
            if heads is not None:
                takes = self.factors[lines.takes_at[line] + lines.takes_stride[line] * heads]
                takes = takes * leaks[heads, row] if lines.infects[line] else takes
            scaled = self.scalings[row, lines.column[line]] * chance
            sums.append(sums[-1] + scaled * age * weight * gives * takes)
        return torch.stack(sums[1:])

    def _phase(self, clock: int, now: Moment) -> Tensor:
        """By replicate."""
        mask = int(self.plan.law.clocks.switch[clock])
        switches = (each for each in range(mask.bit_length()) if mask >> each & 1)
        bits = (now.phases[switch].long() << place for place, switch in enumerate(switches))
        return sum(bits, start=now.phases[-1].long())

    def _weight(self, clock: int, name: str, place: Tensor) -> Tensor:
        """One of the arrays that only the arcs with weights have."""
        arcs, values = self.plan.law.clocks.arcs[clock], getattr(self._tickets, name)
        if arcs >= self._tickets.weighted:
            return torch.ones_like(place, dtype=values.dtype)
        return values[place] if values.ndim == 1 else values[arcs, place]

    def _key(self, tag: int, now: Moment, cells: tuple[Tensor, ...], is_world: bool) -> Tensor:
        """Of a clock that starts in this step. A node's first visit has keys free of the time."""
        node, row = cells
        index = node + (int(tag) << NODE_BITS)
        key = draws(self.plan.seed, Purpose.CLOCKS, self.replicates[row], index)
        if is_world:
            later = torch.full_like(key, now.step - 1)
        else:
            age = now.age[cells] - 1
            later = age + self.is_back[cells] * (now.step - 1 - age << 32)
        return torch.where(later > 0, child(key, ~later), key)

    def _starts(self, clock: int, now: Moment) -> tuple[Tensor, Tensor]:
        """The nodes that have the clock, and those for which one of its pieces begins."""
        clocks = self.plan.law.clocks
        row = clocks.piece_at[clock] + min(now.step, clocks.piece_rows[clock]) - 1
        is_new_piece = bool(clocks.piece_first[row] == now.step)
        inside = now.state == clocks.compartment[clock]
        if clocks.compartment[clock] == WORLD:
            inside[0] = True
            return inside, inside & is_new_piece
        rows = clocks.age_piece_at[clock] + now.age.clamp(max=clocks.age_piece_rows[clock]) - 1
        return inside, inside & ((self.put(clocks.piece_first)[rows] == now.age) | is_new_piece)

    def _stay(self, compartment: int, now: Moment, after: Tensor) -> Tensor:
        """Returns the nodes that are in it."""
        law, inside = self.plan.law, now.state == compartment
        cells = node, row = (inside & (now.age == 1)).nonzero(as_tuple=True)
        draw = self._key(law.stay_tags[compartment], now, cells, is_world=False)
        time, target = variates.draw_stay(law.stays, self.scalings[row].T, compartment, node, draw)
        steps = (time + 0.5).clamp(1, NEVER).long()
        self.stay_ends[cells] = torch.where(steps < int(NEVER), now.step - 1 + steps, _LAST)
        self.stay_targets[cells] = target
        goes = inside & (self.stay_ends == now.step)
        after[goes] = self.stay_targets[goes]
        return inside

    def _own(self, clock: int, now: Moment, after: Tensor) -> None:
        """A ring in the other phase moves nobody, and the clock starts again."""
        law, own = self.plan.law, self.clocks[clock]
        inside, starts = self._starts(clock, now)
        cells = (starts | inside & (own.time < now.step)).nonzero(as_tuple=True)
        phase = int(law.clocks.phase[clock])
        sums = self._sums(clock, now, phase, cells, cells[0])
        draw = self._key(law.clocks.tag[clock], now, cells, is_world=False)
        wait = exponential(draw) / hazard(sums[-1])
        due = now.step + wait.clamp(max=NEVER).long()
        own.time[cells], own.rings[cells] = torch.where(wait < NEVER, due, _LAST), _way(sums, draw)
        goes = inside & (own.time == now.step) & (self._phase(clock, now) == phase)
        after[goes] = self.put(law.lines.target)[law.clocks.first_line[clock] + own.rings[goes]]

    def _traits(self, clock: int, cells: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        """Those that are drawn: each tail's own, and the highest among its heads."""
        law, ones = self.plan.law, torch.ones_like(self.gives[cells])
        if not law.lines.infects[law.clocks.first_line[clock]]:
            return ones, ones
        if not law.traits.takes:
            return self.gives[cells], ones
        start = self._tickets.start[law.clocks.arcs[clock]]
        takes = self.takes[self._tickets.head[start[0] : start[-1]]]
        tails = torch.repeat_interleave(start.diff())[:, None].expand_as(takes)
        most = torch.full_like(self.takes, LEAST_TRAIT).scatter_reduce_(0, tails, takes, "amax")
        return self.gives[cells], most[cells]

    def _attempts(self, clock: int, now: Moment) -> list[tuple[Tensor, Tensor, Tensor, Tensor]]:
        """Their tails, rows, tickets and levels. At a chance of 1, each ticket gets one a step."""
        law, own = self.plan.law, self.clocks[clock]
        inside, starts = self._starts(clock, now)
        cells = tail, row = inside.nonzero(as_tuple=True)
        start = self._tickets.start[law.clocks.arcs[clock]]
        first, degree = start[tail], start[tail + 1] - start[tail]
        top, share = self._weight(clock, "top", tail), self._weight(clock, "share", tail)
        low, high = (
            hazard(self._sums(clock, now, phase, cells, None, top)[-1])
            for phase in (0, int(law.clocks.phase[clock]))
        )
        low = low if law.clocks.phase[clock] else torch.zeros_like(low)
        gives, takes = self._traits(clock, cells)
        width = torch.where(high > low, (high - low) * share, 0) * takes
        sweeps = width * gives > SURE_HAZARD
        scale = torch.where(sweeps, 0, 1 / (width * gives * degree.float()))

        starts, is_world = starts[cells] | sweeps, law.clocks.compartment[clock] == WORLD
        key = self._key(law.clocks.tag[clock], now, cells, is_world).where(starts, own.key[cells])
        rings = torch.where(starts, 0, own.rings[cells])

        def next_ring(time: Tensor | int) -> Tensor:
            gap = exponential(child(key, 2 * rings)) * scale
            ends = ~(gap < NEVER) | (sweeps & (rings >= degree))
            fractions = (torch.where(ends, 0, gap) * 2.0**FRACTION_BITS).long()
            return torch.where(ends, _LAST, time + fractions)

        time, found = torch.where(starts, next_ring(now.step << FRACTION_BITS), own.time[cells]), []
        while (rung := time >> FRACTION_BITS == now.step).any():
            draw = child(key, 2 * rings)
            ticket = first + torch.where(sweeps, rings, (draw & 0xFFFFFFFF) * degree >> 32)
            part = (child(key, 2 * rings + 1) >> 40 & 0xFFFFFF | 1).float() * 2.0**-24
            level = torch.where(sweeps, (1 / gives) * exponential(draw), width * part)
            level = low * share * takes + level
            found.append((tail[rung], row[rung], ticket[rung], level[rung]))
            rings = rings + rung
            time = torch.where(rung, next_ring(time), time)
        own.key[cells], own.time[cells], own.rings[cells] = key, time, rings
        return found

    def _successes(self, clock: int, now: Moment, attempts: list[Tensor]) -> _Successes:
        law, (tail, row, ticket, level) = self.plan.law, attempts
        head, phase = self._tickets.head[ticket], self._phase(clock, now)[row]
        weight, copies = (
            self._weight(clock, "weight", ticket),
            self._weight(clock, "copies", ticket),
        )
        sums = self._sums(clock, now, phase, (tail, row), head, weight)
        takes = self.takes[head, row] if law.lines.infects[law.clocks.first_line[clock]] else 1
        passes = level * copies < hazard(sums[-1]) * takes
        passes &= (phase > 0) | (int(law.clocks.phase[clock]) == 0)
        passes &= now.state[head, row] == law.clocks.origin[clock]
        key = draws(self.plan.seed, Purpose.INFECTOR, self.replicates[row], self.put(now.step))
        tag = int(law.clocks.tag[clock]) & ~SECOND_PHASE
        draw = child(child(key, head), tail + (tag << NODE_BITS))
        target = self.put(law.lines.target)[law.clocks.first_line[clock] + _way(sums, draw)]
        rank = draw >> 1 & _LAST
        if law.clocks.compartment[clock] == WORLD:  # A contact comes before an own move.
            tail, rank = torch.full_like(tail, -1), torch.full_like(rank, _LAST)
        return _Successes._make(each[passes] for each in (head, row, tail, target, rank))

    def _stirs(self, clock: int, now: Moment) -> Tensor:
        """The replicates in which one of its transitions could ever be taken."""
        law = self.plan.law
        cells = (now.state == law.clocks.origin[clock]).nonzero(as_tuple=True)
        weight: Tensor | float = 1.0
        heads = cells[0]
        if law.clocks.arcs[clock] != OWN and law.clocks.compartment[clock] != WORLD:
            start = self._tickets.start[law.clocks.arcs[clock]]
            tails = torch.repeat_interleave(start.diff())
            is_pair = now.state[tails] == law.clocks.compartment[clock]
            is_pair &= (
                now.state[self._tickets.head[start[0] : start[-1]]] == law.clocks.origin[clock]
            )
            place, row = is_pair.nonzero(as_tuple=True)
            cells, heads = (tails[place], row), self._tickets.head[start[0] + place]
            weight = self._weight(clock, "weight", start[0] + place)
        phase = self._phase(clock, now)[cells[1]]
        sums = self._sums(clock, now, phase, cells, heads, weight, is_prospect=True)
        return cells[1][sums[-1].float() > LEAST_CHANCE]

    def step(self, now: Moment) -> tuple[Tensor, Tensor, Tensor]:
        after, by = now.state.clone(), torch.full_like(now.state, -1)
        now = now._replace(state=self.shown[now.state])
        self.is_back = torch.where(now.age == 1, self.visited >> now.state & 1 == 1, self.is_back)
        self.visited |= 1 << now.state
        stirring, successes = torch.zeros_like(now.phases[-1]), []
        for compartment in np.flatnonzero(members(self.plan.law.stays.timed, WORLD)).tolist():
            stirring |= self._stay(compartment, now, after).any(0)
        for clock, arcs in enumerate(self.plan.law.clocks.arcs):
            stirring[self._stirs(clock, now)] = True
            if arcs == OWN:
                self._own(clock, now, after)
            elif attempts := self._attempts(clock, now):
                columns = list(map(torch.cat, zip(*attempts, strict=True)))
                successes.append(self._successes(clock, now, columns))
        if successes:
            head, row, tail, target, rank = map(torch.cat, zip(*successes, strict=True))
            cell, least = head * after.shape[1] + row, torch.full_like(after, _LAST).view(-1)
            wins = rank == least.scatter_reduce_(0, cell, rank, "amin")[cell]
            after[head[wins], row[wins]], by[head[wins], row[wins]] = target[wins], tail[wins]
        return after, by, stirring
