"""Who starts in which state, as plain data; and each replicate's draw from it."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw._support import stream
from gpusw.engines.shuffles import ANY, IN_TURN, TIERS, Pool, Scratch, draw_one, draw_picks
from gpusw.errors import GpuswError
from gpusw.network.topology import Indices
from gpusw.rng import Purpose

_PICKS_AT_ONCE = 1 << 16


class Group(NamedTuple):
    """The nodes that all replicates share, and those that each draws for itself."""

    shared: Indices = np.empty(0, np.int32)
    pool: Pool = Pool(ANY, count=0, size=0)
    name: str = ""  # For the error if the pool runs out.

    @property
    def size(self) -> int:
        return len(self.shared) + self.pool.count

    def cut(self, size: int) -> "Group":
        """Its first nodes. A group in a queue has shared ones or a pool, never both."""
        pool = self.pool._replace(count=min(self.pool.count, size))
        return Group(shared=self.shared[:size], pool=pool, name=self.name)


class Queue(NamedTuple):
    """Who gets a campaign's doses, in order."""

    picks: Group = Group()
    fallback: Group = Group()  # Follows them.

    @property
    def size(self) -> int:
        return self.picks.size + self.fallback.size

    @property
    def may_repeat(self) -> bool:
        listed = self.picks.shared
        is_drawn_once = self.picks.pool.kind in (ANY, TIERS) and not self.fallback.size
        return not is_drawn_once or len(np.unique(listed)) < len(listed)

    def cut(self, size: int) -> "Queue":
        picks = self.picks.cut(size)
        return Queue(picks, self.fallback.cut(size - picks.size))


@dataclass(frozen=True, eq=False)
class Placing:
    """What the laws of tables need beyond that. Whoever is not placed starts in state 0."""

    source: int = 0  # The states of sources, and of immune nodes. Lowering sets these, and `twin`.
    immune: int = 0
    others: tuple[tuple[int, Group], ...] = ()  # By state. They are drawn after the sources.
    vaccinees: Group = field(default_factory=Group)  # Drawn first.
    # The threshold of turning immune, unless the vaccine is leaky: one for all; or else one for
    # each node, or for each replicate from `first` on.
    efficacy: int | NDArray[np.int64] = stream.CERTAIN
    efficacy_by_node: bool = False
    twin: NDArray[np.int8] | None = None  # If it is: each state as a vaccinee has it.
    # [replicates, nodes] from replicate `first` on, or one row for all. Picks then take only nodes
    # in state 0.
    given: NDArray[np.int8] | None = None
    first: int = 0
    is_special: bool = False  # Whether it goes with a special law. It then has only vaccinees.

    @property
    def dense(self) -> bool:
        """Whether each replicate lists all of its nodes."""
        return self.given is not None or self.twin is not None


@dataclass(frozen=True)
class Starts:
    """Shared nodes are placed first, then drawn immune ones, then drawn sources: each only once."""

    nodes: int
    sources: Group
    immune: Group = field(default_factory=Group)
    queues: tuple[Queue, ...] = ()  # By campaign.
    placing: Placing | None = None

    @property
    def drawn(self) -> int:
        """How many numbers a replicate's picks take."""
        entries = sum(queue.size for queue in self.queues)
        drawn = self.sources.pool.count + self.immune.pool.count + 2 * entries
        if placing := self.placing:
            drawn += placing.vaccinees.size + sum(group.pool.count for _, group in placing.others)
            drawn += 2 * self.nodes * placing.dense
        return drawn

    def with_queues_of(self, lengths: Iterable[int]) -> "Starts":
        return replace(self, queues=tuple(map(Queue.cut, self.queues, lengths)))


class Nodes(NamedTuple):
    """A `Group` in a batch of replicates."""

    shared: Indices
    own: Indices  # [replicates, picks]

    def stamp(self, table: np.ndarray, value: float) -> None:
        """Set these nodes' entries in a table [replicates, nodes]."""
        table[:, self.shared] = value
        np.put_along_axis(table, self.own, value, axis=1)


class Placed(NamedTuple):
    """The states in which a batch starts. No node of a row is placed twice."""

    base: NDArray[np.int8]  # [nodes]: for all replicates.
    nodes: Indices  # [replicates, entries]: others, whose base is 0. -1 is no node.
    states: NDArray[np.int8]  # The same shape.

    def table(self, by_state: NDArray[Any] | None = None) -> NDArray[Any]:
        """[replicates, nodes]: the states, or a value for each."""
        by_state = np.arange(128, dtype=np.int8) if by_state is None else by_state
        table = np.tile(by_state[self.base], (len(self.nodes), 1))
        row, entry = np.nonzero(self.nodes >= 0)
        table[row, self.nodes[row, entry]] = by_state[self.states[row, entry]]
        return table

    def rows(self, rows: slice) -> "Placed":
        return Placed(self.base, self.nodes[rows], self.states[rows])


class Picked(NamedTuple):
    sources: Nodes
    immune: Nodes
    # [replicates, entries, 2], which doses work through once. A pair with an immune member is
    # passed over; otherwise its first susceptible member gets the dose. -1 ends the queue. Those
    # of several campaigns stand one after another.
    queue: Indices
    placed: Placed | None = None  # For the laws of tables, in place of the sources and the immune.

    @property
    def replicates(self) -> int:
        return len(self.queue)

    def rows(self, rows: slice) -> "Picked":
        return Picked(
            placed=self.placed and self.placed.rows(rows),
            sources=Nodes(self.sources.shared, self.sources.own[rows]),
            immune=Nodes(self.immune.shared, self.immune.own[rows]),
            queue=self.queue[rows],
        )


class Picker:
    """Draws batches of picks. Each thread needs one of its own."""

    def __init__(self, starts: Starts, seed: int, cancel: Any = (0,)) -> None:
        """Another thread may set ``cancel[0]`` to stop a long draw."""
        self.cancel = cancel
        self.starts = starts
        self.seed = seed

    def _new_scratch(self, pools: Iterable[Pool]) -> Scratch:
        moved, trail = np.zeros((2, max(pool.size for pool in pools)), np.int32)
        return Scratch(taken=np.zeros(self.starts.nodes, bool), moved=moved, trail=trail)

    @functools.cached_property
    def _start_scratch(self) -> Scratch:
        sources, immune = self.starts.sources, self.starts.immune
        scratch = self._new_scratch((immune.pool, sources.pool))
        scratch.taken[sources.shared] = scratch.taken[immune.shared] = True
        return scratch

    @functools.cached_property
    def _queue_scratch(self) -> Scratch:
        return self._new_scratch(group.pool for queue in self.starts.queues for group in queue)

    def _draw(
        self, pools: tuple[Pool, Pool], roots: Any, first: int, drawn: Any, scratch: Scratch
    ) -> int:
        """`draw_picks` a few replicates at a time, so that Ctrl-C is never kept waiting."""
        rows = max(_PICKS_AT_ONCE // max(sum(pool.count for pool in pools), 1), 1)
        short = -1
        for row in range(0, len(drawn[0]), rows):
            if self.cancel[0]:
                raise InterruptedError
            part = tuple(picks[row : row + rows] for picks in drawn)
            short = max(short, draw_picks(pools, roots, first + row, part, scratch))
        return short

    def _queue(self, first: int, count: int) -> Indices:
        parts = [np.empty((count, 0, 2), np.int32)]
        for number, (picks, fallback) in enumerate(self.starts.queues):
            pools, listed = (picks.pool, fallback.pool), picks.shared
            drawn = tuple(np.empty((count, pool.count, 2), np.int32) for pool in pools)
            if not len(listed):
                roots = stream.draw_root(self.seed, [Purpose.CAMPAIGN, Purpose.FALLBACK])
                # No replicate has so high a number.
                roots = stream.child(roots, 2**63 + number) if number else roots
                self._draw(pools, roots, first, drawn, self._queue_scratch)
            parts += [np.broadcast_to(listed[:, None], (count, len(listed), 2)), *drawn]
        parts = [part for part in parts if part.size] or parts[:1]
        return np.ascontiguousarray(parts[0] if len(parts) == 1 else np.hstack(parts))

    def pick(self, first: int, count: int) -> Picked:
        groups = immune, sources = self.starts.immune, self.starts.sources
        drawn = tuple(np.empty((count, group.pool.count, 1), np.int32) for group in groups)
        own_immune, own_sources = (picks[:, :, 0] for picks in drawn)
        roots = stream.draw_root(self.seed, [Purpose.IMMUNE, Purpose.SOURCES])
        if sources.pool.kind == IN_TURN:
            own_sources[:, 0] = sources.pool.first[first : first + count]
        elif (sources.pool.kind, sources.pool.count, immune.size) == (ANY, 1, 0):
            draw_one(roots[1], first, self.starts.nodes, drawn[1][:, 0])
        elif own_sources.size or own_immune.size:
            pools = immune.pool, sources.pool
            if (short := self._draw(pools, roots, first, drawn, self._start_scratch)) >= 0:
                raise GpuswError(f"{groups[short].name} runs out of free candidates; ask for fewer")
        return Picked(
            sources=Nodes(sources.shared, own_sources),
            immune=Nodes(immune.shared, own_immune),
            queue=self._queue(first, count),
        )
