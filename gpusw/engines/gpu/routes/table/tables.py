"""A law of `DiscreteTime` as the tables of numbers that the kernels read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw.engines.plan import CERTAIN, Lowered
from gpusw.engines.table.flows import flows_of, gate_of, tosses_of
from gpusw.engines.table.laws import BroadcastArray, DiscreteTime, Integers, members


class EdgeToss(NamedTuple):
    contact: int
    origin: int
    kind: int
    gate: int
    channel: int
    at: int  # Its threshold is ``bounds[at + stride * slot]``.
    stride: int
    sides: int  # Bit 0 for tries from the tail, and bit 1 from the head.
    move: int


class Leaver(NamedTuple):
    """A state with spontaneous transitions."""

    state: int
    flow: int  # Of the first of them.
    moves: int
    purpose: int
    period: int
    gate: int  # Zero if there is no switch.
    at: int  # Its bounds are [move, item]. Those of the second phase are `phase_apart` further on.
    stride: int


class Flow(NamedTuple):
    origin: Integers
    target: Integers
    enters: Integers
    has_period: NDArray[np.bool_]  # Of the target.


class Tables:
    """Doses count as flows here. They follow the kinds, and come through `hit` as those do."""

    def __init__(self, plan: Lowered[DiscreteTime]) -> None:
        self.plan = plan
        law, model = plan.law, plan.law.model
        self.base = base = flows_of(law)
        self.dosed = np.flatnonzero((model.shown == 0) & (law.doses > 0))
        self.hits = base.kinds + len(self.dosed)
        places = [base.kinds] * len(self.dosed)
        self.origin = np.insert(base.origin, places, self.dosed)
        self.target = np.insert(base.target, places, model.immune)
        timed = law.chances.period[self.target] > 0
        self.flows = np.column_stack(
            Flow(
                origin=self.origin,
                target=self.target,
                enters=np.insert(base.enters, places, 0),
                has_period=timed,
            )
        )
        is_contact = np.isin(np.arange(model.states), model.contact)
        self.roles = members(model.busy, model.states) + 2 * is_contact
        self.digits = int(law.chances.period.max()).bit_length()
        # The moves that share a number: each contact transition alone, and a state's spontaneous
        # transitions together.
        firsts = [*range(model.contacts), *np.unique(model.own_start).tolist()]
        self.families = list(map(range, firsts, firsts[1:]))
        sizes = [part.shape[1] for part in self._parts(0)]
        self.at = np.cumsum([0, *sizes])  # By family; the last is where the second phase begins.

    def _parts(self, row: int) -> list[Integers]:
        """For each family, [phase, move and item]."""
        law, chances = self.plan.law, self.plan.law.chances
        spread = BroadcastArray(chances.factors, chances.factor_at, chances.stride)
        parts = []
        for family in self.families:
            is_own = family.start >= law.model.contacts
            items = self.plan.nodes if is_own else 2 * self.plan.topology.num_edges
            factors = np.stack(np.broadcast_arrays(*(spread.of(move, items) for move in family)))
            now, ahead = (
                np.rint((table[row, family].T[:, :, None] * factors).cumsum(1)).reshape(2, -1)
                for table in (chances.chance, chances.prospect)
            )
            parts.append(np.where(ahead > 0, now.clip(0, CERTAIN), -1).astype(np.int64))
        return parts

    def bounds(self, row: int) -> Integers:
        return np.hstack(self._parts(row)).ravel()

    def tosses(self) -> Integers:
        """In the order of their moves."""
        law, rows = self.plan.law, []
        for toss in tosses_of(law, self.plan.topology.directed):
            move, sides = toss.move, toss.forward + 2 * toss.backward
            stride = law.chances.stride[move]
            rows += [
                EdgeToss(
                    contact=law.model.contact[move],
                    origin=law.model.origin[move],
                    kind=self.base.kind[move],
                    gate=toss.gate,
                    channel=toss.channel,
                    at=self.at[move] + toss.phase * self.at[-1],
                    stride=stride,
                    sides=own,
                    move=move,
                )
                for own in ((1, 2) if stride and sides == 3 else (sides,))
            ]
        return np.array(rows)

    def leavers(self) -> Integers:
        model, chances = self.plan.law.model, self.plan.law.chances
        rows = []
        for number, family in list(enumerate(self.families))[model.contacts :]:
            state = model.origin[family.start]
            leaver = Leaver(
                state=state,
                flow=self.hits + family.start - model.contacts,
                moves=len(family),
                purpose=chances.purpose[state],
                period=chances.period[state],
                gate=gate_of(chances.switch[family.start], 1),
                at=self.at[number],
                stride=chances.stride[family].max(),
            )
            rows.append(leaver)
        return np.array(rows, np.int64).reshape(-1, len(Leaver._fields))
