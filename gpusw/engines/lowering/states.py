"""Number a table's compartments and moves, for the laws that serve any table."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw.engines.table.laws import MOST_STATES, TransitionTable
from gpusw.errors import GpuswError
from gpusw.process.table import IMMUNE, Move, Table


class Line(NamedTuple):
    """A move between states. With a leaky vaccine, a move of the table has several."""

    move: Move
    origin: int
    target: int
    contact: int = -1
    leak: Any = 1.0  # Multiplies its intensity: a number, or one for each slot.


class Numbered(NamedTuple):
    table: Table
    model: TransitionTable
    lines: list[Line]  # In the order of the transition table.
    twin: NDArray[np.int8] | None  # As in `Placing`.


def mask_of(table: Table, names: Iterable[str]) -> int:
    return sum(1 << table.compartments.index(name) for name in names)


def _twinned(table: Table) -> list[str]:
    """The compartments in which it still matters who was vaccinated."""
    at_risk = {move.origin for move in table.moves if table.is_infection(move)}
    return [name for name in table.compartments if at_risk & table.onward([name])]


def _settles(table: Table) -> bool:
    """Whether the moves that go on with nobody live can neither make a case nor start again."""
    idle = [move for move in table.moves if not {move.origin, move.contact} & table.live]
    return not any(
        move.target in table.live or (move.target in table.cases and move.origin not in table.cases)
        for move in idle
    )


def numbered(table: Table, leak: Any = None) -> Numbered:
    """`leak` is the susceptibility that is left to vaccinees, if some nodes are drawn to be."""
    names = [*table.compartments, IMMUNE]
    twins = [] if leak is None else _twinned(table)
    if len(names) + len(twins) > MOST_STATES:
        raise GpuswError(
            "a leaky vaccine on random nodes doubles the compartments, and this table has too "
            "many for that; list the nodes"
        )
    shown = np.array([names.index(name) for name in names + twins])
    twin = np.arange(len(names))
    twin[shown[len(names) :]] = np.arange(len(names), len(shown))

    def states(name: str | None) -> list[int]:
        return np.flatnonzero(shown == names.index(name)).tolist() if name else [-1]

    lines = []
    for move in table.moves:
        for origin in states(move.origin):
            target, factor = names.index(move.target), 1.0
            if leak is not None and origin >= len(names):
                target, factor = int(twin[target]), leak if table.is_infection(move) else 1.0
            lines += [Line(move, origin, target, other, factor) for other in states(move.contact)]
    contacts = [line for line in lines if line.contact >= 0]
    own = sorted((line for line in lines if line.contact < 0), key=lambda line: line.origin)
    lines = contacts + own
    firsts = np.searchsorted([line.origin for line in own], np.arange(len(shown) + 1))
    busy = {line.contact for line in contacts} | {line.origin for line in own}
    after_contact = table.onward(move.target for move in table.by_contact)
    model = TransitionTable(
        states=len(shown),
        compartments=len(names),
        shown=shown,
        contacts=len(contacts),
        origin=np.array([line.origin for line in lines]),
        target=np.array([line.target for line in lines]),
        contact=np.array([line.contact for line in lines]),
        own_start=firsts + len(contacts),
        busy=sum(1 << state for state in busy),
        origins=sum({1 << line.origin for line in contacts}),
        cases=mask_of(table, table.cases),
        infectious=mask_of(table, table.infectious),
        live=mask_of(table, table.live),
        revisited=mask_of(table, table.revisited),
        settles=_settles(table),
        rekeys=any(move.origin in after_contact for move in table.by_contact),
    )
    return Numbered(table, model, lines, twin=None if leak is None else twin.astype(np.int8))
