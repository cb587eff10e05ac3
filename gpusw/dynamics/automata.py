"""Threshold contagion, and two rules for density classification."""

from dataclasses import dataclass

import torch
from torch import Tensor

from gpusw import rng
from gpusw._support import checks
from gpusw.dynamics.steps import Rule, settle
from gpusw.dynamics.system import Batch, Played, System, Traits
from gpusw.errors import GpuswError


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class Threshold(System):
    """Complex contagion: a node adopts for good once `count` of its neighbours have, or a `share`.

    It always takes at least one neighbour. Its results are `final_size`, the number of adopters,
    and `duration`, the step of the last adoption.

    >>> Threshold(count=2)
    Threshold(count=2)
    """

    count: int | None = None
    share: float | None = None

    _traits = Traits(
        fields=("final_size", "duration"), curve="adopters", sources="the first adopters"
    )

    def __post_init__(self) -> None:
        if (self.count is None) == (self.share is None):
            raise GpuswError(
                "a threshold is a count or a share of the neighbours; give one of them"
            )
        if self.share is None:
            vars(self)["count"] = checks.integer("count", self.count, 1, 2**31)
        else:
            vars(self)["share"] = checks.real("share", self.share, 0, 1, "a share")

    def _play(self, batch: Batch) -> Played:
        assert batch.sources is not None
        board = batch.board
        needed = self.count or board.at_least(self.share or 0.0).clamp(min=1)
        played = settle(
            batch, batch.sources, lambda state, *_: (state | (board.total(state) >= needed), None)
        )
        played.fields["final_size"] = played.curve[-1].long()
        return played


@dataclass(frozen=True, repr=False)
class _Classifier(System):
    density: float = 0.5

    _traits = Traits(
        fields=("success", "duration"),
        curve="ones",
        sources="the cells that start at 1",
        needs_sources=False,
    )

    def __post_init__(self) -> None:
        vars(self)["density"] = checks.probability("density", self.density)

    def _rule(self, batch: Batch) -> Rule:
        raise NotImplementedError

    def _play(self, batch: Batch) -> Played:
        start = batch.uniform_by_node() < self.density if batch.sources is None else batch.sources
        played, n = settle(batch, start, self._rule(batch)), batch.board.nodes
        first, last = played.curve[0].long(), played.curve[-1]
        played.fields["success"] = ((2 * first > n) & (last == n)) | ((2 * first < n) & (last == 0))
        return played


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class Majority(_Classifier):
    """Each cell takes the majority of itself and its neighbours; a coin settles a tie.

    Cells start at 1 with chance `density`. A run is a `success` if all end as most began.
    """

    def _rule(self, batch: Batch) -> Rule:
        board = batch.board
        half, can_tie = (board.degree + 1) / 2, bool((board.degree % 2).any())

        def rule(state: Tensor, numbers: Tensor, step: int) -> tuple[Tensor, Tensor | None]:
            votes = board.total(state) + state
            new, tossed = votes > half, torch.zeros_like(numbers, dtype=torch.bool)
            if can_tie:
                node, run = (votes == half).nonzero(as_tuple=True)
                coins = batch.uniform(numbers[run], step * board.nodes + node, rng.Purpose.TIES)
                new[node, run], tossed[run] = coins < 0.5, True
            return new, tossed

        return rule


@checks.keyword_fields
@dataclass(frozen=True, repr=False)
class GKL(_Classifier):
    """The baseline for `Majority`: the rule of Gacs, Kurdyumov and Levin, which ignores the edges.

    The cells form a ring in the order of their labels. A 0 takes the majority of itself and the
    cells at offsets -1 and -3, and a 1 of itself and those at +1 and +3.
    """

    def _rule(self, batch: Batch) -> Rule:
        def rule(state: Tensor, numbers: Tensor, step: int) -> tuple[Tensor, None]:
            left, right = state.roll(1, 0) & state.roll(3, 0), state.roll(-1, 0) | state.roll(-3, 0)
            return (state & right) | (~state & left), None

        return rule
