"""Settle who starts infectious and who starts immune, in each replicate."""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import rng
from gpusw._checks import plural, show
from gpusw._jit import below, child, helper, kernel
from gpusw._labels import Label, plain
from gpusw._topology import Indices
from gpusw.engines.protocol import Picked
from gpusw.errors import GpuswError
from gpusw.network import Network
from gpusw.pick import Pick


@dataclass(frozen=True)
class _Labelled(Pick):
    labels: tuple[Label, ...]

    def _shared(self, net: Network, role: str) -> Indices:
        return net._labels.locate(self.labels, role)

    def _describe(self) -> dict[str, Any]:
        return {"pick": "labels", "labels": list(self.labels)}


def as_pick(choice: Any, role: str) -> Pick:
    if isinstance(choice, Pick):
        return choice
    if hasattr(choice, "tolist"):
        choice = choice.tolist()
    if isinstance(choice, str | bytes | Mapping) or not isinstance(choice, Iterable):
        raise GpuswError(
            f"{role} must be a list of labels or a pick, got {show(choice)}; "
            f"write [{show(choice)}] for that node, or pick.random(count) for random ones"
        )
    labels = list(choice)
    if any(isinstance(label, bool | np.bool_) for label in labels):
        raise GpuswError(f"{role} is a mask; give labels, or pick.positions of its true entries")
    return _Labelled(tuple(map(plain, labels)))


class Starts:
    """Lists are settled first, then immune picks, then source picks, skipping taken nodes."""

    def __init__(self, net: Network, sources: Pick, immune: Pick, seed: int) -> None:
        self.sources = np.unique(sources._shared(net, "sources"))
        self.immune = np.unique(immune._shared(net, "immune"))
        if len(both := np.intersect1d(self.sources, self.immune, assume_unique=True)):
            label = show(net.labels[both[0]])
            raise GpuswError(f"node {label} is both a source and immune; remove it from one list")
        self.sources_each, self.immune_each = sources._drawn(), immune._drawn()
        self.num_sources = len(self.sources) + self.sources_each
        self.num_immune = len(self.immune) + self.immune_each
        if self.num_sources == 0:
            raise GpuswError("sources is empty; name at least one node")
        if self.num_sources + self.num_immune > net.num_nodes:
            raise GpuswError(
                f"{plural(self.num_sources, 'source')} and {plural(self.num_immune, 'immune node')}"
                f" do not fit in a network of {plural(net.num_nodes, 'node')}; ask for fewer"
            )
        self._size = net.num_nodes
        self._roots = [rng._draw_root(seed, p) for p in (rng.Purpose.SOURCES, rng.Purpose.IMMUNE)]
        self._local = threading.local()

    def pick(self, first: int, count: int) -> Picked:
        sources = np.empty((count, self.sources_each), np.int32)
        immune = np.empty((count, self.immune_each), np.int32)
        if sources.size or immune.size:
            # The kernel restores its scratch, so a batch's cost ignores the network's size.
            if not hasattr(self._local, "scratch"):
                taken = np.zeros(self._size, bool)
                taken[self.sources] = taken[self.immune] = True
                self._local.scratch = taken, *np.zeros((2, self._size), np.int32)
            plain_draw = self.num_sources == 1 and self.num_immune == 0
            _draw(*self._roots, first, sources, immune, plain_draw, *self._local.scratch)
        return Picked(sources, immune)


@helper
def _shuffle(
    key: np.uint64, chosen: Indices, taken: NDArray[np.bool_], moved: Indices, trail: Indices
) -> None:
    """Take the first free nodes of a Fisher-Yates shuffle. Slot i holds node ``i + moved[i]``."""
    found = draws = 0
    while found < len(chosen):
        slot = draws + below(child(key, draws), len(taken) - draws)
        node = slot + moved[slot]
        moved[slot] = draws + moved[draws] - slot
        trail[draws] = slot
        draws += 1
        if not taken[node]:
            taken[node] = True
            chosen[found] = node
            found += 1
    for i in range(draws):
        moved[trail[i]] = 0


@kernel
def _draw(
    source_root: np.uint64,
    immune_root: np.uint64,
    first: int,
    sources: Indices,
    immune: Indices,
    plain_draw: bool,
    taken: NDArray[np.bool_],
    moved: Indices,
    trail: Indices,
) -> None:
    for row in range(len(sources)):
        key = child(source_root, first + row)
        if plain_draw:  # The shuffle's first node, without its cache misses.
            sources[row, 0] = below(child(key, 0), len(taken))
            continue
        _shuffle(child(immune_root, first + row), immune[row], taken, moved, trail)
        _shuffle(key, sources[row], taken, moved, trail)
        for node in immune[row]:
            taken[node] = False
        for node in sources[row]:
            taken[node] = False
