"""Choose sources, or nodes to immunise, one at a time: each the best given those before it.

Both take a plan of first passage, and sample replicates that no call of `simulate` can reach.
"""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import memory
from gpusw.engines.answers import Graphs, Shields, Totals
from gpusw.engines.cpu.routes.live_edges.reachability import add_gains, reader_of
from gpusw.engines.plan import LiveEdgeSample, Plan
from gpusw.engines.protocol import Engine
from gpusw.errors import GpuswError
from gpusw.network.topology import Indices

FIRST_SAMPLE = 2**62
_FEWEST = 200
_SOURCE_NODES = 1 << 24  # By default, over all samples.
_IMMUNE_ARCS = 1 << 25  # By default, over the outbreaks of one round.
_MOST_SAMPLES = 50_000
_KEPT_SHARE = 0.5  # Of the free memory.
Advance = Callable[[float], None]


class Chosen(NamedTuple):
    nodes: Indices
    gains: NDArray[np.float64]  # The cases that each added or spared, in the samples that chose it.
    samples: int


def _on_samples(plan: Plan, live_edges: LiveEdgeSample, first: int, count: int) -> Plan:
    first += FIRST_SAMPLE
    return replace(plan, live_edges=live_edges, first=first, stop=first + count)


class _Samples:
    """They stay in memory as far as there is room. The others are drawn again for each pass."""

    def __init__(self, plan: Plan, engine: Engine, count: int, advance: Advance) -> None:
        self.plan = _on_samples(plan, LiveEdgeSample.GRAPHS, 0, count)
        self.engine = engine
        self.kept: list[Graphs] = []
        self.covered = 0  # The chosen nodes that those know of.
        room, batches = _KEPT_SHARE * memory.free_bytes(), {}
        with contextlib.closing(engine.run(self.plan)) as outcomes:
            for outcome in outcomes:
                if (room := room - sum(array.nbytes for array in outcome.answer)) < 0:
                    break
                batches[outcome.first] = outcome.answer
                advance(len(outcome.final_size) / count)
        while self.plan.first in batches:
            self.kept.append(batches.pop(self.plan.first))
            self.plan = replace(self.plan, first=self.plan.first + len(self.kept[-1].below_hub))

    def _gains(self, batches: Iterator[Graphs], chosen: Indices, nodes: Indices) -> Totals:
        gains = np.zeros(len(nodes), np.int64)
        readers = {has_arcs: reader_of(self.plan.nodes, has_arcs) for has_arcs in (False, True)}
        for graphs in batches:
            add_gains(graphs, readers[len(graphs.start) > 0], chosen, nodes, gains)
        return gains

    def gains(self, chosen: Indices, nodes: Indices, pool: ThreadPoolExecutor) -> Totals:
        """Over all samples: the cases that each of `nodes` would add to those of the chosen."""
        new, self.covered, threads = chosen[self.covered :], len(chosen), self.engine.threads
        shares = (iter(self.kept[i::threads]) for i in range(threads))
        gains = np.sum(list(pool.map(lambda share: self._gains(share, new, nodes), shares)), 0)
        if self.plan.replicates:
            with contextlib.closing(self.engine.run(self.plan)) as outcomes:
                gains += self._gains((outcome.answer for outcome in outcomes), chosen, nodes)
        return gains


def _require_enough(free: int, count: int) -> None:
    if count > free:
        raise GpuswError(f"there are only {free:,} candidates for {count:,} nodes; ask for fewer")


def best_sources(
    plan: Plan,
    engine: Engine,
    count: int,
    candidates: NDArray[np.bool_],
    samples: int | None,
    advance: Advance,
) -> Chosen:
    """A node's gain can only fall, so only those whose last one could still win are worked out."""
    samples = samples or int(np.clip(_SOURCE_NODES // plan.nodes, _FEWEST, _MOST_SAMPLES))
    nodes = np.setdiff1d(np.flatnonzero(candidates), plan.starts.immune.shared).astype(np.int32)
    _require_enough(len(nodes), count)
    held = _Samples(plan, engine, samples, lambda share: advance(share * count / 2))
    chosen, gains = np.empty(count, np.int32), np.empty(count)
    with ThreadPoolExecutor(engine.threads, "gpusw") as pool:
        bounds, is_stale = held.gains(chosen[:0], nodes, pool), np.zeros(len(nodes), bool)
        for turn in range(count):
            # Drawing samples again costs as much as reading all nodes from them.
            together = len(nodes) if held.plan.replicates else 8
            while is_stale[best := bounds.argmax()]:
                stale = np.flatnonzero(is_stale)
                if together < len(stale):
                    stale = np.sort(stale[np.argpartition(-bounds[stale], together)[:together]])
                bounds[stale] = held.gains(chosen[:turn], nodes[stale], pool)
                is_stale[stale] = False
                together *= 4
            chosen[turn], gains[turn] = nodes[best], bounds[best] / samples
            bounds[best] = -1
            is_stale = bounds > 0
            advance(0.5)
    return Chosen(chosen, gains, samples)


def _shields(plan: Plan, engine: Engine, first: int, count: int) -> tuple[Shields, int]:
    """Also the cases of all the samples."""
    totals, cases = np.zeros((3, plan.nodes), np.int64), 0
    plan = _on_samples(plan, LiveEdgeSample.SHIELDS, first, count)
    with contextlib.closing(engine.run(plan)) as outcomes:
        for outcome in outcomes:
            totals += outcome.answer
            cases += int(outcome.final_size.sum())
    return Shields._make(totals), cases


def best_immune(
    plan: Plan,
    engine: Engine,
    count: int,
    candidates: NDArray[np.bool_],
    samples: int | None,
    advance: Advance,
) -> Chosen:
    """Each round has new samples, as the last one's winner owes a part of its gain to luck."""
    starts, is_free = plan.starts, candidates.copy()
    others = starts.placing.others if starts.placing else ()
    for group in (starts.sources, starts.immune, *(group for _, group in others)):
        is_free[group.shared] = False
    _require_enough(
        min(int(is_free.sum()), plan.nodes - starts.sources.size - starts.immune.size), count
    )
    chosen, gains = np.empty(count, np.int32), np.empty(count)
    degree, first = len(plan.topology.outgoing.edge) / plan.nodes, _FEWEST
    size = 0.0 if samples else _shields(plan, engine, 0, first)[1] / first
    for turn in range(count):
        now = samples or int(
            np.clip(_IMMUNE_ARCS / (size * (degree + 4) + 1), _FEWEST, _MOST_SAMPLES)
        )
        immune = starts.immune._replace(shared=np.union1d(starts.immune.shared, chosen[:turn]))
        found, cases = _shields(
            replace(plan, starts=replace(starts, immune=immune)), engine, first, now
        )
        # An immune node is never drawn as a source, so the samples in which it was do not count.
        with np.errstate(divide="ignore", invalid="ignore"):
            left = (cases - found.placed_cases - found.spared) / (now - found.placed)
        usable = is_free & (found.placed < now)
        _require_enough(turn + int(usable.sum()), count)
        chosen[turn] = best = np.where(usable, left, np.inf).argmin()
        size = left[best]
        gains[turn] = cases / now - size
        is_free[best] = False
        first += now
        advance(1)
    return Chosen(chosen, gains, (first - _FEWEST) // max(count, 1))
