"""A model as data: a table of moves between compartments."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support.reachability import reached
from gpusw.process.durations import Duration
from gpusw.process.intensities import Branch, Factor, Stay, leaves

SUSCEPTIBLE, EXPOSED, INFECTIOUS, RECOVERED = "susceptible", "exposed", "infectious", "recovered"
IMMUNE = "immune"  # Follows every table's own compartments. No move enters or leaves it.

# A chance in each step or a rate, which may vary; or how long a node stays before it moves.
Intensity = float | Factor | Stay | Branch

# The built-in models, as the compartments that a case goes through.
_CHAINS = (
    (INFECTIOUS,),
    (INFECTIOUS, RECOVERED),
    (INFECTIOUS, SUSCEPTIBLE),
    (INFECTIOUS, RECOVERED, SUSCEPTIBLE),
    (EXPOSED, INFECTIOUS, RECOVERED),
)


class Layer(NamedTuple):
    name: str
    number: int
    edges: NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Move:
    """A node goes from `origin` to `target`: on its own, or through a neighbour in `contact`."""

    origin: str
    target: str
    intensity: Intensity
    contact: str | None = None
    layer: Layer | None = None  # If set, it acts along these edges only.
    # [edges, 2]: multiplies an intensity that is not by edge.
    factor: NDArray[np.float64] | None = None

    @property
    def varies_by(self) -> set[str]:
        """The kinds of its parts, but for numbers and single durations."""
        found = leaves(self.intensity)
        kinds = {each.kind for each in found if not isinstance(each, float | Duration)}
        return kinds if self.factor is None else kinds | {"per_edge"}

    @property
    def is_timed(self) -> bool:
        """Whether it comes after a duration."""
        return isinstance(self.intensity, Stay | Branch)

    def __str__(self) -> str:
        return f"{self.origin}{f' + {self.contact}' if self.contact else ''} -> {self.target}"


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    moves: tuple[Move, ...]
    continuous: bool
    timed: bool = False  # It runs on timed contacts: in continuous time, but with chances.
    custom: bool = False  # The user wrote it,
    named_source: str | None = None  # and may have named these.
    named_cases: tuple[str, ...] | None = None
    named_infectious: tuple[str, ...] | None = None
    # The named ones. Their values are in the intensities.
    parameters: dict[str, float] = field(default_factory=dict)

    @functools.cached_property
    def compartments(self) -> tuple[str, ...]:
        """As the moves name their origins and targets. Everyone starts in the first."""
        ends = [end for move in self.moves for end in (move.origin, move.target)]
        return tuple(dict.fromkeys(ends + [move.contact for move in self.moves if move.contact]))

    @property
    def by_contact(self) -> list[Move]:
        return [move for move in self.moves if move.contact]

    def spontaneous(self, origin: str | None = None) -> list[Move]:
        return [move for move in self.moves if not move.contact and origin in (None, move.origin)]

    @functools.cached_property
    def infectious(self) -> frozenset[str]:
        contacts = (move.contact for move in self.moves if move.contact)
        return frozenset(self.named_infectious or contacts)

    @functools.cached_property
    def cases(self) -> frozenset[str]:
        """The compartments whose visitors count for the final size."""
        caught = {move.target for move in self.moves if move.contact in self.infectious}
        return frozenset(self.named_cases or self.infectious | caught - {self.compartments[0]})

    @property
    def source(self) -> str:
        named = (name for move in self.moves for name in (move.origin, move.contact, move.target))
        return self.named_source or next(n for n in named if n and n in self.infectious)

    def _leading_to(self, compartments: Iterable[str]) -> set[str]:
        """By spontaneous transitions."""
        return reached(compartments, ((move.target, move.origin) for move in self.spontaneous()))

    @functools.cached_property
    def live(self) -> frozenset[str]:
        """Those that infect, or can come to by spontaneous transitions."""
        return frozenset(self._leading_to(self.infectious))

    def is_infection(self, move: Move) -> bool:
        return move.contact in self.infectious and move.target in self._leading_to(self.cases)

    def takes_chance(self, move: Move) -> bool:
        """Whether its intensity is a chance, and not a rate or a time."""
        return not (self.continuous or move.is_timed) or bool(self.timed and move.contact)

    def onward(self, compartments: Iterable[str]) -> set[str]:
        """These, and wherever any moves may take their nodes."""
        return reached(compartments, ((move.origin, move.target) for move in self.moves))

    @functools.cached_property
    def cyclic_moves(self) -> tuple[Move, ...]:
        """The moves after which a node can come back to their origin."""
        return tuple(move for move in self.moves if move.origin in self.onward([move.target]))

    @functools.cached_property
    def revisited(self) -> frozenset[str]:
        """The compartments on a cycle."""
        return frozenset(move.origin for move in self.cyclic_moves)

    @property
    def has_cycle(self) -> bool:
        """Whether moves lead back, so that an outbreak may never end."""
        return bool(self.revisited)

    def leaving(self, compartment: str) -> Intensity | None:
        """The intensity of the first move out of a compartment, if there is one."""
        return next((move.intensity for move in self.moves if move.origin == compartment), None)

    @functools.cached_property
    def varies_by(self) -> set[str]:
        return {kind for move in self.moves for kind in move.varies_by}

    @functools.cached_property
    def roles(self) -> dict[str, str]:
        """If it has the shape of a built-in model: what that calls each compartment."""
        first, *others = self.compartments
        after = {move.origin: move.target for move in self.moves}
        contacts = self.by_contact
        if len(after) < len(self.moves) or [move.origin for move in contacts] != [first]:
            return {}
        way = [first]
        for _ in self.moves:
            way.append(after.get(way[-1], IMMUNE))
        for chain in _CHAINS:
            roles = dict(zip(reversed(way), reversed((SUSCEPTIBLE, *chain)), strict=False))
            fits = [roles.get(name) for name in way] == [SUSCEPTIBLE, *chain]
            whole = len(set(roles.values())) == len(roles) and roles.keys() == {first, *others}
            if fits and whole and roles[str(contacts[0].contact)] == INFECTIOUS:
                return {name: roles[name] for name in self.compartments}
        return {}

    def meaning(self) -> dict[str, Any]:
        """What a result must know to tell cases and infections among its curves and moves."""
        after = self.onward(self.cases)
        counts_once = self.compartments[0] not in after and all(
            (move.origin not in after) == (move.target in self.cases)
            for move in self.moves
            if move.origin not in self.cases and move.target in after
        )
        infections = filter(self.is_infection, self.moves)
        return {
            "cases": sorted(self.cases),
            "live": sorted(self.live),
            "infections": [[move.origin, move.target] for move in infections],
            "cumulative": sorted(after) if counts_once else None,
        }

    def spelt_out(self) -> "Table | None":
        """The same table under the names of the built-in model whose shape it has, if any."""
        if not self.custom:
            return self if self.roles and not self.timed else None
        plain = replace(self, named_source=None, named_cases=None, named_infectious=None)
        meaning = self.source, self.cases, self.infectious
        roles = self.roles
        if not roles or meaning != (plain.source, plain.cases, plain.infectious):
            return None
        moves = (
            replace(
                move,
                origin=roles[move.origin],
                target=roles[move.target],
                contact=move.contact and roles[move.contact],
            )
            for move in self.moves
        )
        return replace(plain, moves=tuple(moves))
