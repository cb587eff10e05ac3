"""The chance that an arc has not transmitted by the time that its tail leaves a compartment.

All arrays have a row for each kind of arc. Chances become hazards, which are constant between the
ages at which a profile changes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusw.process.clocks import Floats
from gpusw.process.durations import Duration
from gpusw.theory.quadrature import gauss, hazard_before, landmarks, outcomes

_CERTAIN = 1e30  # As a hazard.
_FOR_EVER = np.array([1e100])
_EXACT_STEPS = 512  # Later steps are summed as an integral.
_NEGLIGIBLE = 36.0  # A sum of hazard that leaves a chance of 2e-16.


class TimedWay(NamedTuple):
    target: str
    duration: Duration
    share: Floats  # Of a branch; otherwise 1 where the tail has this duration, and 0 elsewhere.


def as_hazard(chance: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-chance.clip(0, 1)), _CERTAIN)


@dataclass(frozen=True, kw_only=True)
class Sojourn:
    """A stay in one compartment."""

    stepped: bool
    starts: Floats  # Of the pieces of age.
    infection: Floats  # [kinds, pieces]: the hazard along the arc.
    transmission_times: list[tuple[Duration, Floats]]  # Each with what multiplies its hazard.
    ways: list[tuple[str, Floats]]  # Each target, with a chance or a rate as [kinds, pieces].
    timed_ways: list[TimedWay]
    is_branching: bool

    def _summed(self, hazard: Floats, times: Floats) -> Floats:
        ends = np.append(self.starts[1:], np.inf)
        return hazard @ (np.minimum(times, ends[:, None]) - self.starts[:, None]).clip(0)

    @property
    def _leaving(self) -> Floats:
        total = sum((each for _, each in self.ways), start=np.zeros_like(self.infection))
        return as_hazard(total) if self.stepped else total

    def _spared(self, times: Floats) -> Floats:
        hazard = self._summed(self.infection, times)
        for duration, weight in self.transmission_times:
            hazard += np.outer(weight, hazard_before(duration, times))
        return np.exp(-hazard)

    def _lasting(self, times: Floats, winner: int | None = None) -> Floats:
        """The chance that no other duration than the winner's is shorter. The first wins a tie."""
        if self.is_branching:
            return np.ones((1, len(times)))
        hazard = np.zeros((len(self.infection), len(times)))
        for place, (_, duration, share) in enumerate(self.timed_ways):
            if place != winner:
                is_earlier = winner is not None and place < winner
                hazard += np.outer(share, hazard_before(duration, times * (1 + 1e-12 * is_earlier)))
        return np.exp(-hazard)

    def _breaks(self) -> Floats:
        durations = [each for each, _ in self.transmission_times]
        durations += [] if self.is_branching else [way.duration for way in self.timed_ways]
        return np.unique(np.concatenate([self.starts, *map(landmarks, durations)]))

    def _ages(self) -> tuple[Floats, Floats]:
        """At which it may leave by chance, with their weights."""
        leaving, breaks = self._leaving, self._breaks()
        last = leaving[:, -1][leaving[:, -1] > 0].min(initial=np.inf)
        end = self.starts[-1] + _NEGLIGIBLE / last + self.stepped
        if self.stepped:
            whole = int(min(end, max(self.starts[-1], _EXACT_STEPS)))
            first, breaks = whole + 0.5, np.floor(breaks + 0.5) + 0.5
        else:
            whole, first = 0, min(0.25 / max((leaving + self.infection).max(), 1e-30), end)
        doublings = first * 2.0 ** np.arange(int(np.log2(max(end / first, 1))) + 2 if end else 0)
        edges = np.union1d(doublings, breaks[(breaks < end) & (breaks >= first * self.stepped)])
        times, weights = gauss(edges)
        return np.append(np.arange(1, whole + 1), times), np.append(np.ones(whole), weights)

    def _exposure(self) -> Floats:
        """With no durations: the time in each piece for which it stays, with the arc spared."""
        hazard = self._leaving + self.infection
        lengths, safe = np.diff(self.starts, append=_FOR_EVER), hazard.clip(1e-200)
        each = np.exp(-self.infection) / -np.expm1(-safe) if self.stepped else 1 / safe
        return np.exp(-self._summed(hazard, self.starts)) * -np.expm1(-safe * lengths) * each

    def exits(self) -> Iterator[tuple[str | None, Floats]]:
        """For each target, the chance to leave for it with the arc spared. None is for staying."""
        leaving, tick = self._leaving, float(self.stepped)
        if self.ways and not (self.timed_ways or self.transmission_times):
            exposure = self._exposure()
            yield from ((target, (exposure * own).sum(1)) for target, own in self.ways)
        elif self.ways:
            times, weights = self._ages()
            least = np.where(times > tick, times - tick / 2, 0)  # Every stay has a first step.
            before = np.exp(-self._summed(leaving, times - tick)) * self._lasting(least)
            spared = before * self._spared(times) * weights
            piece = np.searchsorted(self.starts, times - tick / 2, "right") - 1
            yield from ((target, (spared * own[:, piece]).sum(1)) for target, own in self.ways)
        breaks = self._breaks()
        breaks = np.append(breaks, np.arange(1, _EXACT_STEPS) + 0.5) if self.stepped else breaks
        for place, (target, duration, share) in enumerate(self.timed_ways):
            drawn, chances = outcomes(duration, breaks)
            lengths = np.floor(drawn + 0.5).clip(1) if self.stepped else drawn
            times, which = np.unique(lengths, return_inverse=True)
            spared = np.exp(-self._summed(leaving, times)) * self._spared(times)
            if self.is_branching or len(self.timed_ways) == 1:
                yield target, share * (spared @ np.bincount(which, chances))
            else:
                yield target, share * ((spared[:, which] * self._lasting(drawn, place)) @ chances)
        if not self.timed_ways:
            yield None, (np.exp(-self._summed(leaving, _FOR_EVER)) * self._spared(_FOR_EVER))[:, 0]
