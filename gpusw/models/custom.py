"""The user's own models: a table of moves as text, read and checked."""

import copy
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpusw._support import checks
from gpusw._support.checks import show
from gpusw._support.parameter_docs import documented
from gpusw.engines.table.laws import MOST_STATES
from gpusw.errors import GpuswError, GpuswWarning, marked, worded
from gpusw.models.base import Model, resolved_table, table_of
from gpusw.models.intensity_checks import (
    Role,
    check_own_moves,
    checked_branch,
    checked_intensity,
    quoted,
    require_countable,
)
from gpusw.network.core import Network, parts_of
from gpusw.process.intensities import Branch, Stay, described, placed
from gpusw.process.table import IMMUNE, Intensity, Move, Table

_FORMS = "write 'S + I -> E' for a move through a neighbour, or 'E -> I' for a node's own"
_NAME = re.compile(r"[^+:,<>=]+")


def read_move(text: Any) -> Move:
    """With no intensity yet."""
    sides = re.split("->|\u2192", text) if isinstance(text, str) else []
    left, right = ([n.strip() for n in s.split("+")] for s in (sides * 2 + ["", ""])[:2])
    readable = all(_NAME.fullmatch(name) and name.isprintable() for name in left + right)
    if len(sides) != 2 or len(left) > 2 or not readable:
        raise GpuswError(f"cannot read the move {show(text)}; {_FORMS}")
    if len(right) > 1:
        others = list(right)
        if left[-1] in others:
            others.remove(left[-1])
        raise GpuswError(
            f"the move {show(text)} has more than one target, but only the first node moves, and "
            f"its neighbour stays; write '{' + '.join(left)} -> {others[0]}'"
        )
    if IMMUNE in left + right:
        raise GpuswError(
            f"the move {show(text)} names {IMMUNE!r}, which is kept for the nodes given as immune; "
            "call the compartment something else"
        )
    if left[0] == right[0]:
        swapped = f"'{left[-1]} + {left[0]} -> {right[0]}'"
        remedy = f"the node that moves comes first, as in {swapped}" if left[1:] else "remove it"
        raise GpuswError(f"the move {show(text)} leads nowhere; {remedy}")
    return Move(
        origin=left[0], target=right[0], intensity=0.0, contact=left[1] if left[1:] else None
    )


def _intensity(move: Move, value: Any, continuous: bool) -> Intensity:
    name = f"the {'rate' if continuous else 'chance'} of {str(move)!r}"
    if isinstance(value, Stay | Branch) and not move.contact:
        return checked_branch(move, value) if isinstance(value, Branch) else value
    intensity = checked_intensity(name, value, Role.of(bool(move.contact), continuous))
    if continuous and not move.contact:
        require_countable(name, intensity, zero="never")
    return intensity


def _check(table: Table, labels: Any = None) -> None:
    for text, copies in Counter(map(str, table.moves)).items():
        if copies > 1:
            raise GpuswError(f"the move {text!r} is given {copies} times; keep one")
    if not table.by_contact:
        raise GpuswError(f"none of {quoted(table.moves)} spreads; add a move such as 'S + I -> I'")
    if len(table.compartments) >= MOST_STATES:
        raise GpuswError(
            f"the table has {len(table.compartments)} compartments; use at most {MOST_STATES - 1}"
        )
    for move in table.by_contact:
        if re.fullmatch(rf"2 *\*? *{re.escape(str(move.contact))}", move.target):
            raise GpuswError(
                f"in {str(move)!r} only the first node moves, and its neighbour stays; write "
                f"{str(replace(move, target=str(move.contact)))!r}"
            )
    for option, names in (
        ("source_state", table.named_source and [table.named_source]),
        ("cases", table.named_cases),
        ("infectious", table.named_infectious),
    ):
        for name in names or ():
            checks.choice(f"compartment in {option}:", name, table.compartments)
    first = table.compartments[0]
    if first in table.infectious:
        move = next((m for m in table.moves if m.contact == first), table.moves[0])
        raise GpuswError(
            f"everyone starts in {first!r}, the first compartment named, but it infects, as in "
            f"{str(move)!r}; begin the table with a move of the susceptible compartment"
        )
    if first == table.named_source or first in (table.named_cases or ()):
        raise GpuswError(
            f"everyone starts in {first!r}, the first compartment of {str(table.moves[0])!r}, so "
            "it cannot be that of sources or of cases; name another"
        )
    for name in table.compartments:
        check_own_moves(table.spontaneous(name), table.continuous, labels)


def _naming(name: str, compartments: Iterable[str]) -> str:
    listed = sorted(compartments)
    return worded(f"{name}={listed}", f"--{name} {','.join(listed)!r}", f"model.{name} = {listed}")


def _doubt_tracing(table: Table) -> None:
    """A contact that acts only on those who are infected already is seldom an infection."""
    for name in () if table.named_infectious else table.infectious:
        moves = [move for move in table.by_contact if move.contact == name]
        others = table.infectious - {name}
        if others and all(move.origin in table.live - {table.compartments[0]} for move in moves):
            checks.warn(
                f"{quoted(moves)} makes {name!r} count as infectious, for the peak, the duration "
                "and the final size; if it is no infection, as in tracing, name those that are "
                f"with {_naming('infectious', others)}"
            )


def _doubt_cases(table: Table) -> None:
    """Where a contact only sets the healthy aside, as in quarantine, they are seldom cases."""
    moves = [m for m in table.by_contact if m.target in table.cases - table.live]
    moves = [m for m in moves if m.origin not in table.cases and not table.named_cases]
    harmless = table.infectious - {m.contact for m in table.by_contact if m.target in table.live}
    # An infection that goes straight to where other cases end is a mild one.
    ends = table.onward(table.infectious) - {move.origin for move in table.moves}
    if not (moves := [m for m in moves if m.contact in harmless or m.target not in ends]):
        return
    remedy = _naming("cases", table.cases - {move.target for move in moves})
    if {move.contact for move in moves} <= harmless < table.infectious:
        remedy = _naming("infectious", table.infectious - harmless)
    checks.warn(
        f"{quoted(moves)} makes {moves[0].target!r} count as a case, for the final size, though "
        f"it can never come to infect; if it is none, as in quarantine, give {remedy}"
    )


def _names(option: str, given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if not names or not all(isinstance(name, str) for name in names):
        raise GpuswError(f"{option} must name compartments, like ['E', 'I']; got {show(given)}")
    return tuple(dict.fromkeys(sorted(names) if isinstance(given, set | frozenset) else names))


class _Custom(Model):
    @checks.keywords
    def __init__(
        self,
        moves: Mapping[str, Any] | Iterable[tuple[str, Any]],
        *,
        source_state: str | None = None,
        cases: Iterable[str] | None = None,
        infectious: Iterable[str] | None = None,
    ) -> None:
        try:
            pairs = [(k, v) for k, v in (moves.items() if isinstance(moves, Mapping) else moves)]
        except (TypeError, ValueError):
            pairs = []
        if not pairs:
            raise GpuswError(
                f"moves must be a dict like {{'S + I -> I': 0.3, 'I -> R': 0.2}}, got {show(moves)}"
            )
        read = [(read_move(text), value) for text, value in pairs]
        self._held = Table(
            name=type(self).__name__,
            moves=tuple(
                replace(m, intensity=_intensity(m, value, self._continuous)) for m, value in read
            ),
            continuous=self._continuous,
            custom=True,
            named_source=source_state,
            named_cases=_names("cases", cases),
            named_infectious=_names("infectious", infectious),
        )
        _check(resolved_table(self._held))
        _doubt_tracing(table_of(self))
        _doubt_cases(self._held)

    @property
    def moves(self) -> dict[str, Any]:
        return {str(move): move.intensity for move in self._held.moves}

    @property
    def compartments(self) -> tuple[str, ...]:
        """Everyone starts in the first. Results add "immune" to them."""
        return self._held.compartments

    def _table(self) -> Table:
        return self._held

    def _given(self) -> dict[str, Any]:
        table = self._held
        named = {
            "source_state": table.named_source,
            "cases": table.named_cases and list(table.named_cases),
            "infectious": table.named_infectious and list(table.named_infectious),
        }
        return {name: value for name, value in named.items() if value}

    def _parameters(self) -> dict[str, Any]:
        # A list, as the order matters.
        return {"moves": [[k, described(v)] for k, v in self.moves.items()], **self._given()}

    def _on(self, net: Network) -> Any:
        def in_order(move: Move) -> Move:
            try:
                intensity = placed(move.intensity, net)
            except GpuswError as error:
                raise GpuswError(f"in the move {str(move)!r}, {marked(error)}") from None
            return replace(move, intensity=_intensity(move, intensity, self._continuous))

        if not resolved_table(self._held).varies_by & {"per_node", "per_edge"}:
            return self
        model = copy.copy(self)
        model._held = replace(self._held, moves=tuple(map(in_order, self._held.moves)))
        _check(resolved_table(model._held), parts_of(net).labels.values)
        return model

    def _key(self) -> tuple[Any, ...]:
        return type(self), tuple(self.moves.items()), repr(self._given())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Custom) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        named = "".join(f", {name}={value!r}" for name, value in self._given().items())
        return f"{type(self).__name__}({self.moves}{named})"


def with_intensities(model: _Custom, changed: dict[str, Any]) -> _Custom:
    with warnings.catch_warnings():  # Any doubt about its moves has been voiced.
        warnings.simplefilter("ignore", GpuswWarning)
        return type(model)(model.moves | changed, **model._given())


class Compartments(_Custom):
    """Your own model in steps: a table of moves, each with its chance in a step.

    "S + I -> E" is a contact move: a node in S goes to E through a neighbour in I, which stays.
    Each neighbour tries, and one of the successes is taken at random. "E -> I" is an own move. A
    node that takes no contact move takes at most one of those, each with exactly its chance.

    Parameters
    ----------
    moves
        Everyone starts in the first compartment named. A chance may be any product of numbers,
        `parameter`, `schedule`, `profile`, `switch`, `per_node` and `by_group`; for a contact
        move, also of `per_edge` and `by_layer`. An own move may instead take a duration such as
        `gamma`, or a `branch`.
    source_state
        Where sources start; by default, in the first compartment that infects.
    cases
        Those that count for the final size; by default, those that infect or that infections lead
        to.
    infectious
        Those that infect; by default, every contact. Name them if a contact move is no infection.

    Examples
    --------
    >>> Compartments({"S + I -> I": 0.3, "I -> Q": 0.4, "I -> R": 0.1}).compartments
    ('S', 'I', 'Q', 'R')
    """


@documented
class ContinuousCompartments(_Custom):
    """As `Compartments`, with rates that compete. A contact move's duration is each arc's wait.

    A table that `method="passage"` does not serve runs event by event, on the CPU only.

    >>> from gpusw import sir
    >>> ContinuousCompartments({"S + I -> I": 0.5, "I -> R": sir.gamma(5, 3)})
    ContinuousCompartments({'S + I -> I': 0.5, 'I -> R': gamma(5.0, 3.0)})
    """

    _continuous = True
