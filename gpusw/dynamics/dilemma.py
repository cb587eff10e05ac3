"""The iterated prisoner's dilemma. Each player makes one move a round, against all neighbours."""

from dataclasses import dataclass

import torch
from torch import Tensor

from gpusw._support import checks
from gpusw.dynamics.steps import settle
from gpusw.dynamics.system import Batch, Board, Played, System, Traits

_TEMPTATION, _REWARD, _PUNISHMENT = 5, 3, 1  # A cooperator gets 0 from a defector.


def _payoff(board: Board, cooperates: Tensor, heard: Tensor) -> Tensor:
    """Of one round, in which `heard` neighbours cooperate."""
    defects = _TEMPTATION * heard + _PUNISHMENT * (board.degree - heard)
    return torch.where(cooperates, _REWARD * heard, defects)


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class Dilemma(System):
    """Generalised tit-for-tat: cooperate if at least a share `h` of the neighbours did last round.

    A player with no neighbours keeps its move. The results are those of the last round: the share
    of `cooperation`, and the mean `payoff` of a game, from 5, 3, 1 and 0.

    >>> Dilemma(h=0.4)
    Dilemma(h=0.4)
    """

    h: float

    _traits = Traits(
        fields=("cooperation", "payoff", "duration"),
        curve="cooperators",
        sources="the first cooperators",
    )

    def __post_init__(self) -> None:
        vars(self)["h"] = checks.real("h", self.h, 0, 1, "a share")

    def _play(self, batch: Batch) -> Played:
        assert batch.sources is not None
        board = batch.board
        needed, alone = board.at_least(self.h), board.degree == 0

        def rule(state: Tensor, numbers: Tensor, step: int) -> tuple[Tensor, None]:
            return (board.total(state) >= needed) & (state | ~alone), None

        played = settle(batch, batch.sources, rule)
        # Whole numbers, divided on the CPU: a GPU would multiply by a rounded reciprocal.
        earned = _payoff(board, played.state, board.total(played.state)).long().sum(0).cpu()
        played.fields["cooperation"] = played.curve[-1].cpu().double() / board.nodes
        played.fields["payoff"] = earned.double() / int(board.degree.long().sum())
        return played


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class EvolvingDilemma(System):
    """Players of `Dilemma`'s strategy, and players who always defect, copy the more successful.

    In each generation the former start by cooperating, and all play `rounds` rounds. Then each
    takes the strategy of the best scorer among itself and its neighbours; in a tie, its own. A
    `score` is the "mean" payoff of a player's games, or their "total". A step is a generation, and
    `cooperation` is the final share of players with the cooperative strategy.
    """

    h: float
    rounds: int = 10
    score: str = "mean"

    _traits = Traits(
        fields=("cooperation", "duration"),
        curve="cooperators",
        sources="the first players of tit-for-tat",
        limit=200,
    )

    def __post_init__(self) -> None:
        vars(self)["h"] = checks.real("h", self.h, 0, 1, "a share")
        vars(self)["rounds"] = checks.integer("rounds", self.rounds, 1, 10**5)
        checks.choice("score", self.score, ("mean", "total"))

    def _play(self, batch: Batch) -> Played:
        assert batch.sources is not None
        board = batch.board
        needed, games = board.at_least(self.h), board.degree.clamp(min=1).double()

        def generation(kind: Tensor, numbers: Tensor, step: int) -> tuple[Tensor, None]:
            moves, score = kind, torch.zeros_like(kind, dtype=torch.float64)
            for _ in range(self.rounds):
                score += _payoff(board, moves, heard := board.total(moves))
                moves = kind & (heard >= needed)
            if self.score == "mean":
                score /= games
            nice, nasty = (board.best(score.where(which, -1)) for which in (kind, ~kind))
            return (nice > nasty) | (kind & (nice == nasty)), None

        played = settle(batch, batch.sources, generation)
        played.fields["cooperation"] = played.curve[-1].cpu().double() / board.nodes
        return played
