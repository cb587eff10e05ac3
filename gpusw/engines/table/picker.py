"""Each replicate's starting states, for the laws of tables."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stream
from gpusw.engines.plan import Lowered
from gpusw.engines.shuffles import Scratch, draw_after
from gpusw.engines.starts import Group, Nodes, Picked, Picker, Placed, Placing, Starts
from gpusw.errors import GpuswError
from gpusw.network.topology import Indices
from gpusw.rng import Purpose

_Entries = list[tuple[int, Indices]]  # A state, and its nodes as [replicates, picks].


class TablePicker(Picker):
    def __init__(self, starts: Starts, seed: int, cancel: Any = (0,)) -> None:
        super().__init__(starts, seed, cancel)
        assert starts.placing is not None
        self.placing: Placing = starts.placing
        self.groups = [
            (self.placing.immune, starts.immune),
            (self.placing.source, starts.sources),
            *self.placing.others,
        ]
        self.listed = np.zeros(starts.nodes, np.int8)
        for state, group in self.groups:
            self.listed[group.shared] = state

    @functools.cached_property
    def _scratch(self) -> Scratch:
        pools = [self.placing.vaccinees.pool, *(group.pool for _, group in self.groups)]
        moved, trail = np.zeros((2, max(pool.size for pool in pools)), np.int32)
        taken = np.zeros(self.starts.nodes, bool)
        for _, group in self.groups:
            taken[group.shared] = True
        return Scratch(taken=taken, moved=moved, trail=trail)

    def _after(self, group: Group, root: Any, first: int, earlier: Indices, must: bool) -> Indices:
        picks = np.empty((len(earlier), group.pool.count, 1), np.int32)
        if picks.size:
            earlier = np.ascontiguousarray(earlier)
            if draw_after(group.pool, root, first, earlier, picks, self._scratch) and must:
                raise GpuswError(f"{group.name} runs out of free candidates; ask for fewer")
        return picks[:, :, 0]

    def _vaccinees(self, first: int, count: int) -> Indices:
        """With a vaccine that is not leaky, only those in whom it takes."""
        group = self.placing.vaccinees
        root = stream.draw_root(self.seed, Purpose.IMMUNE)
        drawn = self._after(group, root, first, np.empty((count, 0), np.int32), must=False)
        nodes = np.hstack((np.tile(group.shared, (count, 1)), drawn))
        if self.placing.twin is not None:
            return nodes
        keys = stream.child(stream.draw_root(self.seed, Purpose.VACCINE), first + np.arange(count))
        efficacy = np.asarray(self.placing.efficacy)
        if efficacy.ndim and self.placing.efficacy_by_node:
            efficacy = efficacy[nodes]
        elif efficacy.ndim:
            efficacy = efficacy[first - self.placing.first :][:count, None]
        takes = (stream.child(keys[:, None], nodes.clip(0)) >> 32).astype(np.int64) < efficacy
        return np.where(takes & ~self._scratch.taken[nodes], nodes, -1)

    def _drawn(self, first: int, earlier: Indices) -> _Entries:
        roots = [*stream.draw_root(self.seed, [Purpose.IMMUNE, Purpose.SOURCES])]
        others = [state for state, _ in self.placing.others]
        roots += [*stream.child(stream.draw_root(self.seed, Purpose.INITIAL), others)]
        entries = []
        for (state, group), root in zip(self.groups, roots, strict=True):
            picks = self._after(group, root, first, earlier, must=self.placing.given is None)
            entries.append((state, picks))
            earlier = np.hstack((earlier, picks)) if picks.size else earlier
        return entries

    def _given(self, first: int, count: int) -> NDArray[np.int8]:
        """With a spare last column, for the node -1."""
        table = np.zeros((count, self.starts.nodes + 1), np.int8)
        if (given := self.placing.given) is not None:
            table[:, :-1] = (
                given if len(given) == 1 else given[first - self.placing.first :][:count]
            )
        return table

    def _dense(self, first: int, count: int) -> Placed:
        table, twin = self._given(first, count), self.placing.twin
        everyone = np.arange(self.starts.nodes, dtype=np.int32)
        vaccinees = self._vaccinees(first, count)
        if twin is None:
            now = np.take_along_axis(table, vaccinees, axis=1)
            np.put_along_axis(table, vaccinees, np.where(now, now, self.placing.immune), axis=1)
        states = table[:, :-1]
        earlier = np.where((states != 0) & ~self._scratch.taken, everyone, -1)
        np.copyto(states, self.listed, where=states == 0)
        for state, picks in self._drawn(first, earlier):
            np.put_along_axis(table, picks, state, axis=1)
        if twin is not None:
            now = np.take_along_axis(table, vaccinees, axis=1)
            np.put_along_axis(table, vaccinees, twin[now], axis=1)
        return Placed(
            base=np.zeros_like(self.listed),
            nodes=np.where(states != 0, everyone, -1),
            states=np.ascontiguousarray(states),
        )

    def _sparse(self, entries: _Entries) -> Placed:
        nodes = np.hstack([picks for _, picks in entries])
        states = np.repeat([state for state, _ in entries], [p.shape[1] for _, p in entries])
        return Placed(self.listed, nodes, np.tile(states.astype(np.int8), (len(nodes), 1)))

    def pick(self, first: int, count: int) -> Picked:
        placing = self.placing
        if not (placing.dense or placing.others or placing.vaccinees.size):
            picked = super().pick(first, count)
            entries = [(placing.immune, picked.immune.own), (placing.source, picked.sources.own)]
            return picked._replace(placed=self._sparse(entries))
        if placing.dense:
            placed = self._dense(first, count)
        else:
            protected = self._vaccinees(first, count)
            placed = self._sparse([(placing.immune, protected), *self._drawn(first, protected)])
        nobody = Nodes(np.empty(0, np.int32), np.empty((count, 0), np.int32))
        return Picked(sources=nobody, immune=nobody, queue=self._queue(first, count), placed=placed)


def picker_for(plan: Lowered, cancel: Any = (0,)) -> Picker:
    return (TablePicker if plan.starts.placing else Picker)(plan.starts, plan.seed, cancel)
