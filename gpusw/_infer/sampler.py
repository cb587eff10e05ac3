"""Sequential approximate Bayesian computation, on the unit cube with a uniform prior.

Each generation proposes points near the last one's, and keeps those whose simulated data come
within a smaller tolerance; weights undo the proposal (Beaumont, Cornuet, Marin and Robert,
Biometrika 96, 983, 2009). A proposal is a pure function of the seed and its number.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._support import memory
from gpusw.errors import GpuswError, option

Floats = NDArray[np.float64]
# From the first one's number, points and a tolerance: the distances, and the simulated data.
Simulator = Callable[[int, Floats, float], tuple[Floats, NDArray[np.int32]]]

_KEPT = 0.4  # The share of a generation that lies within the next tolerance.
_FROM_PRIOR = 0.05  # The share of proposals that ignore it. This bounds the weights.
_FIRST = 10  # The first generation is the best of so many times its size.
_CELLS_AT_ONCE = 1 << 22
_BYTES_A_COUNT = 48
_GRID = 2.0**32  # Points are rounded to it, which hides the last bits in which libraries differ.


class Generation(NamedTuple):
    points: Floats  # [particles, parameters]
    weights: Floats
    distances: Floats
    shown: NDArray[np.int32]  # [particles, observations]
    tolerance: float
    rate: float  # The share of its simulations that it kept.


def require_room(particles: int, observations: int) -> None:
    """Each particle keeps its run's counts, and the final regression makes several copies."""
    memory.require(
        _BYTES_A_COUNT * particles * observations,
        f"keeping {particles:,} runs of {observations:,} counts each",
        f"set {option('particles')} lower, or give fewer steps of data",
    )


def uniforms(seed: int, numbers: NDArray[np.int64], count: int) -> Floats:
    draws = rng.draws(seed, rng.Purpose.PROPOSALS, stream=numbers[:, None], index=np.arange(count))
    return ((draws >> 12) + 0.5) * 2.0**-52


def drawn(weights: Floats, shares: Floats) -> NDArray[np.int64]:
    """The particles at these shares of the total weight."""
    total = weights.cumsum()
    return np.searchsorted(total, shares * total[-1]).clip(max=len(total) - 1)


class _Proposal:
    """Normal steps from particles, with twice their variance. Narrower ones make uneven weights."""

    def __init__(self, last: Generation, tolerance: float) -> None:
        near = last.distances <= tolerance
        near |= near.sum() < 10 * last.points.shape[1]
        self.centres, self.weights = (
            last.points[near],
            last.weights[near] / last.weights[near].sum(),
        )
        offsets = self.centres - np.average(self.centres, 0, self.weights)
        spread = np.einsum("i,ij,ik->jk", self.weights, offsets, offsets)
        self.scale = np.linalg.cholesky(2 * spread + 1e-18 * np.eye(len(spread)))

    def points(self, uniform: Floats) -> Floats:
        from scipy.special import ndtri

        steps = np.einsum("jk,ik->ij", self.scale, ndtri(uniform[:, 2:]))
        near = self.centres[drawn(self.weights, uniform[:, 0])] + steps
        return np.where(uniform[:, 1:2] < _FROM_PRIOR, uniform[:, 2:], near)

    def density(self, points: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        whiten = np.linalg.inv(self.scale).T
        centres, parts = (
            self.centres @ whiten,
            -(-len(points) * len(self.centres) // _CELLS_AT_ONCE),
        )
        bells = [
            (np.exp(-0.5 * cdist(part, centres, "sqeuclidean")) * self.weights).sum(1)
            for part in np.array_split(points @ whiten, parts)
        ]
        volume = np.prod(np.diag(self.scale) * np.sqrt(2 * np.pi))
        return _FROM_PRIOR + (1 - _FROM_PRIOR) * np.concatenate(bells) / volume


class Sampler:
    def __init__(
        self,
        simulate: Simulator,
        allowed: Callable[[Floats], NDArray[np.bool_]],
        *,
        parameters: int,
        observations: int,
        particles: int,
        budget: int,
        seed: int,
    ) -> None:
        self.simulate = simulate
        self.allowed = allowed
        self.parameters = parameters
        self.most = max(_CELLS_AT_ONCE // observations, 1)
        self.particles = particles
        self.budget = budget
        self.seed = seed
        self.proposed = 0
        self.simulated = 0

    def _propose(self, proposal: _Proposal | None, count: int) -> Floats:
        parts: list[Floats] = []
        while sum(map(len, parts)) < count:
            if len(parts) > 2000:
                raise GpuswError(
                    "nearly all chances in these ranges sum to more than 1; lower them"
                )
            uniform = uniforms(self.seed, self.proposed + np.arange(count), 2 + self.parameters)
            self.proposed += count
            points = proposal.points(uniform) if proposal else uniform[:, 2:]
            points = np.rint(points * _GRID) / _GRID
            points = points[((points > 0) & (points < 1)).all(1)]
            parts.append(points[self.allowed(points)])
        return np.concatenate(parts)[:count]

    def _generation(
        self, proposal: _Proposal, tolerance: float, wanted: int, rate: float
    ) -> Generation:
        """It has fewer particles than wanted if the budget runs out."""
        parts, kept, began = [], 0, self.simulated
        while kept < wanted and self.simulated < self.budget:
            # In growing batches, as the rate is at first only a guess.
            count = min(
                int((wanted - kept) / rate) + 50, 3 * max(self.particles, self.simulated - began)
            )
            points = self._propose(proposal, min(count, self.most, self.budget - self.simulated))
            distances, shown = self.simulate(self.simulated, points, tolerance)
            near = distances <= tolerance
            parts.append((points[near], distances[near], shown[near]))
            self.simulated, kept = self.simulated + len(points), kept + int(near.sum())
            require_room(kept, shown.shape[1])  # Ties can keep many more than were wanted.
            rate = max(kept, 1) / (self.simulated - began)
        points, distances, shown = map(np.concatenate, zip(*parts, strict=True))
        weights = 1 / proposal.density(points) if kept else np.empty(0)
        return Generation(points, weights, distances, shown, tolerance, rate)

    def _first(self) -> Generation:
        """The best of a sample of the prior. A run stops once it cannot be among them."""
        total = max(min(_FIRST * self.particles, self.budget // 4), self.particles)
        parts, tolerance = [], np.inf
        while self.simulated < total:
            count = min(max(self.simulated // 2, self.particles), self.most, total - self.simulated)
            points = self._propose(None, count)
            parts.append((points, *self.simulate(self.simulated, points, tolerance)))
            self.simulated += count
            points, distances, shown = map(np.concatenate, zip(*parts, strict=True))
            if len(distances) >= self.particles:
                tolerance = float(np.sort(distances)[self.particles - 1])
            near = distances <= tolerance
            require_room(int(near.sum()), shown.shape[1])
            parts = [(points[near], distances[near], shown[near])]
        points, distances, shown = parts[0]
        return Generation(
            points, np.ones(len(points)), distances, shown, tolerance, len(points) / total
        )

    def _topped_up(self, last: Generation, proposal: _Proposal) -> Generation:
        """Spend what is left of the budget on more of the same, and keep the nearest."""
        more = self._generation(proposal, last.tolerance, self.budget, last.rate)
        points, weights, distances, shown = (
            np.concatenate((getattr(last, name), getattr(more, name)))
            for name in ("points", "weights", "distances", "shown")
        )
        tolerance = float(np.sort(distances)[: self.particles][-1])
        near = distances <= tolerance
        return Generation(points[near], weights[near], distances[near], shown[near], tolerance, 0.0)

    def run(self) -> Generation:
        """Until the data are met exactly, or the budget allows no smaller tolerance."""
        last, proposal = self._first(), None
        while len(closer := last.distances[last.distances < last.tolerance]):
            # The least share of the last generation that the rest of the budget can make up again.
            affordable = self.particles / (last.rate * max(self.budget - self.simulated, 1))
            share = _KEPT if affordable < _KEPT**2 / (1 + _KEPT) else affordable
            if share > 0.9:
                is_left = self.simulated < self.budget
                return self._topped_up(last, proposal) if proposal and is_left else last
            tolerance = min(float(np.quantile(last.distances, share, method="lower")), closer.max())
            rate = last.rate * float((last.distances <= tolerance).mean())
            proposal = _Proposal(last, tolerance)
            found = self._generation(proposal, tolerance, self.particles, rate)
            if len(found.points) < self.particles / 3:
                break
            last = found
        return last
