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
from gpusw.models.base import (
    Model,
    checked_intensity,
    described,
    require_countable,
    resolved_table,
    table_of,
)
from gpusw.network.core import Network
from gpusw.process.durations import Duration
from gpusw.process.intensities import Product, Switch, Varying
from gpusw.process.table import IMMUNE, Intensity, Move, Table

_FORMS = "write 'S + I -> E' for a move through a neighbour, or 'E -> I' for a node's own"
_WITH_RATES = worded("ContinuousCompartments", "the model continuous-compartments")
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
    if isinstance(value, Duration):
        if move.contact:
            raise GpuswError(f"{name} cannot be a duration, as it is a contact; give a number")
        if not continuous and (value.kind != "fixed" or value.mean % 1 or value.mean > 10**6):
            raise GpuswError(
                f"{name} cannot be {value}; in steps, give a chance or a whole number such as "
                + worded("sir.fixed(3)", "fixed:3")
                + f", or use {_WITH_RATES}"
            )
        return value
    ways = ("per_edge" if move.contact else "per_node",) + ("schedule",) * (not continuous)
    if not continuous:
        return checked_intensity(name, value, ways, 1, "a probability")
    rate = checked_intensity(name, value, ways, 1e12, "a rate")
    if not move.contact:
        require_countable(name, rate, zero="never")
    return rate


def _quoted(moves: Iterable[Move]) -> str:
    return " and ".join(repr(str(move)) for move in moves)


def _highest_sum(intensities: list[Any]) -> float:
    """Steps, nodes and phases vary apart, so their worst cases add up."""
    total = sum(intensity for intensity in intensities if isinstance(intensity, float))
    switches = [intensity for intensity in intensities if isinstance(intensity, Switch)]
    total += max(sum(each.first for each in switches), sum(each.second for each in switches))
    for kind in ("schedule", "per_node"):
        # Values that are not yet in a network's order are added once they are.
        columns = [
            p.values
            for p in intensities
            if isinstance(p, Varying) and p.kind == kind and not p.given
        ]
        size = max(map(len, columns), default=1)
        total += np.max(sum(np.pad(each, (0, size - len(each)), "edge") for each in columns))
    return float(total)


def _check_own_moves(moves: list[Move]) -> None:
    """In steps, of one compartment."""
    intensities = [move.intensity for move in moves]
    if len(moves) > 1 and any(isinstance(intensity, Duration) for intensity in intensities):
        raise GpuswError(
            f"of the moves {_quoted(moves)}, one has a fixed period, which must be a compartment's "
            "only own move; add a compartment after it to branch from"
        )
    if (
        len(
            {
                (intensity.on, intensity.off)
                for intensity in intensities
                if isinstance(intensity, Switch)
            }
        )
        > 1
    ):
        raise GpuswError(
            f"the moves {_quoted(moves)} switch at different levels; give them the same"
        )
    if (total := _highest_sum(intensities)) > 1 + checks.slack(1):
        raise GpuswError(
            f"the chances of {_quoted(moves)} sum to {total:.6g}, but a node takes at most one "
            f"in a step; lower them to 1 in all, or use {_WITH_RATES} for rates"
        )


def _check(table: Table) -> None:
    for text, copies in Counter(map(str, table.moves)).items():
        if copies > 1:
            raise GpuswError(f"the move {text!r} is given {copies} times; keep one")
    if not table.by_contact:
        raise GpuswError(f"none of {_quoted(table.moves)} spreads; add a move such as 'S + I -> I'")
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
    for name in () if table.continuous else table.compartments:
        _check_own_moves(table.spontaneous(name))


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
                f"{_quoted(moves)} makes {name!r} count as infectious, for the peak, the duration "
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
        f"{_quoted(moves)} makes {moves[0].target!r} count as a case, for the final size, though "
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
        def placed(move: Move) -> Move:
            try:
                intensity = (
                    move.intensity.on(net)
                    if isinstance(move.intensity, Varying | Product)
                    else move.intensity
                )
            except GpuswError as error:
                raise GpuswError(f"in the move {str(move)!r}, {marked(error)}") from None
            return replace(move, intensity=_intensity(move, intensity, self._continuous))

        if not resolved_table(self._held).varies_by & {"per_node", "per_edge"}:
            return self
        model = copy.copy(self)
        model._held = replace(self._held, moves=tuple(map(placed, self._held.moves)))
        _check(resolved_table(model._held))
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
        Everyone starts in the first compartment named. A chance may be a `schedule` or a `switch`;
        for a contact move, `per_edge`; for an own move, `per_node`, `by_group`, or a
        `fixed` period.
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
    """As `Compartments`, with rates that compete. An own move may take a duration such as `gamma`.

    A table that `method="passage"` does not serve runs event by event, on the CPU only.

    >>> from gpusw import sir
    >>> ContinuousCompartments({"S + I -> I": 0.5, "I -> R": sir.gamma(5, 3)})
    ContinuousCompartments({'S + I -> I': 0.5, 'I -> R': gamma(5.0, 3.0)})
    """

    _continuous = True
