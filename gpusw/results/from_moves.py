"""Figures by compartment and by group, worked out from the moves of some replicates."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]


class History(NamedTuple):
    start: NDArray[np.int8]  # [replicates, nodes]
    moves: dict[str, NDArray[Any]]
    points: Integers  # By move: the first of the curves that shows it. It may be past the last.
    compartments: int
    group: NDArray[np.int32]  # By node.
    groups: int

    def _counted(self, places: tuple[Any, ...], shape: tuple[int, ...]) -> Integers:
        flat = np.ravel_multi_index(np.broadcast_arrays(*places), shape).ravel()
        return np.bincount(flat, minlength=int(np.prod(shape))).reshape(shape)

    def flows(self, end: str, points: int) -> Integers:
        """[points, groups, compartments]: the moves from their "origin", or to their "target"."""
        places = self.points.clip(0, points), self.group[self.moves["node"]], self.moves[end]
        return self._counted(places, (points + 1, self.groups, self.compartments))[:-1]

    def starting_counts(self) -> Integers:
        """[replicates, groups, compartments]"""
        places = np.arange(len(self.start))[:, None], self.group, self.start
        return self._counted(places, (len(self.start), self.groups, self.compartments))

    def entries(self, points: int) -> Integers:
        """[points, groups, compartments]. Those who start in a compartment enter it."""
        entries = self.flows("target", points)
        entries[0] += self.starting_counts().sum(0)
        return entries

    def entries_by_replicate(self, compartment: int, points: int) -> Integers:
        """[replicates, points]"""
        own = self.moves["target"] == compartment
        places = self.moves["replicate"][own], self.points[own].clip(0, points)
        entries = self._counted(places, (len(self.start), points + 1))[:, :-1]
        entries[:, 0] += (self.start == compartment).sum(1)
        return entries

    def group_tallies(self) -> Integers:
        """[replicates, final or ever or peak, groups, compartments]"""
        first, moves = self.starting_counts(), self.moves
        row, node, group = moves["replicate"], moves["node"], self.group[moves["node"]]
        left, entered = (
            np.ravel_multi_index((row, group, moves[end]), first.shape)
            for end in ("origin", "target")
        )
        visits = (row.astype(np.int64) * self.start.shape[1] + node) * 64 + moves["target"]
        is_new = np.unique(visits, return_index=True)[1]
        is_new = is_new[moves["target"][is_new] != self.start[row[is_new], node[is_new]]]
        ever = first.ravel() + np.bincount(entered[is_new], minlength=first.size)

        # Of one moment, the exits come first, so that no count passes what it is at the end.
        cell, change = np.append(left, entered), np.repeat([-1, 1], len(row))
        order = np.lexsort((change, np.tile(moves["time"], 2), cell))
        cell, sums = cell[order], np.append(0, change[order].cumsum())
        counts = first.ravel()[cell] + sums[1:] - sums[np.searchsorted(cell, cell)]
        final, peaks = first.ravel().copy(), first.ravel().copy()
        final[cell] = counts  # Of a cell's values, NumPy assigns the last.
        np.maximum.at(peaks, cell, counts)
        return np.stack([each.reshape(first.shape) for each in (final, ever, peaks)], 1)
