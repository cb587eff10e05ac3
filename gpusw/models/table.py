"""A model as data: a table of moves between compartments."""

from dataclasses import dataclass
from typing import NamedTuple

from gpusw.models.parameters import Duration, Varying

SUSCEPTIBLE, EXPOSED, INFECTIOUS, RECOVERED = "susceptible", "exposed", "infectious", "recovered"

# A chance in each step or a rate, which may vary; or how long a node stays before it moves.
Pace = float | Varying | Duration


class Move(NamedTuple):
    """A node goes from `origin` to `target`: on its own, or through a neighbour in `contact`."""

    origin: str
    target: str
    pace: Pace
    contact: str | None = None


@dataclass(frozen=True)
class Table:
    """The first move is the infection, and each later one leads on from the one before."""

    name: str
    moves: tuple[Move, ...]
    continuous: bool

    @property
    def compartments(self) -> tuple[str, ...]:
        """In the order of first mention. Everyone starts in the first."""
        return tuple(dict.fromkeys(c for move in self.moves for c in (move.origin, move.target)))

    @property
    def has_cycle(self) -> bool:
        """Whether a move leads back, so that an outbreak may never end."""
        return any(move.target == self.compartments[0] for move in self.moves)

    def leaving(self, compartment: str) -> Pace | None:
        """The pace of the move out of a compartment, if there is one."""
        return next((move.pace for move in self.moves if move.origin == compartment), None)

    @property
    def varies_by(self) -> set[str]:
        return {move.pace.kind for move in self.moves if isinstance(move.pace, Varying)}
