"""Draw each replicate's picks on the device, as `engines.shuffles` defines them.

A thread takes a replicate. It keeps the moved slots of its shuffle, and the nodes that it has
taken, in two hash tables of its own. These are int64 [entry, replicate]: a key plus 1 in front of
a value, or 0. A budget of draws keeps them at most half full.
"""

import functools
import operator
from typing import Any, NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor
from triton import cdiv, next_power_of_2

from gpusw._support import stream
from gpusw.engines import shuffles
from gpusw.engines.gpu.shared.coins import child, load_key
from gpusw.engines.gpu.shared.warps import any_true, kernel, threads
from gpusw.engines.plan import Lowered, Plan
from gpusw.engines.shuffles import ANY, IN_TURN, NEIGHBOURS, Pool
from gpusw.engines.starts import Picked, Picker, Placed
from gpusw.engines.table.picker import picker_for
from gpusw.rng import Purpose

_TIERS = tl.constexpr(shuffles.TIERS)
_PAIRS = tl.constexpr(shuffles.PAIRS)
_NEIGHBOURS = tl.constexpr(shuffles.NEIGHBOURS)
_MOST_ROUNDS = 16  # Of a pool of neighbours, in its size.


class Chosen(NamedTuple):
    """`starts.Nodes` on the device."""

    shared: Tensor
    own: Tensor  # int32 [replicates, picks]
    holds: Tensor | None = None  # bool, the same shape: which of those count, if not all.


class Picks(NamedTuple):
    """`starts.Picked` on the device."""

    sources: Chosen
    immune: Chosen
    queue: Tensor


@triton.jit
def _below(draw: tl.tensor, bound: tl.tensor) -> tl.tensor:
    size = bound.to(tl.uint32).to(tl.uint64)
    return (((draw >> 32) * size + ((draw & 0xFFFFFFFF) * size >> 32)) >> 32).to(tl.int32)


@triton.jit
def _find(
    table: tl.tensor, entries: tl.tensor, lanes: tl.tensor, key: tl.tensor, going: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """Where the key is or would go, and what is there."""
    place = key * 40503 & entries - 1
    found = tl.load(table + place.to(tl.int64) * lanes, going, 0)
    other = (found != 0) & (found >> 32 != key + 1)
    while any_true(other):
        place = place + other.to(tl.int32) & entries - 1
        found = tl.where(other, tl.load(table + place.to(tl.int64) * lanes, other, 0), found)
        other = (found != 0) & (found >> 32 != key + 1)
    return table + place.to(tl.int64) * lanes, found


@triton.jit
def _swap(
    moved: tl.tensor,
    entries: tl.tensor,
    lanes: tl.tensor,
    front: tl.tensor,
    slot: tl.tensor,
    going: tl.tensor,
) -> tl.tensor:
    """One turn of the shuffle: the slot takes the front's entry, and gives its own."""
    _, in_front = _find(moved, entries, lanes, front, going)
    at, in_slot = _find(moved, entries, lanes, slot, going)
    entry = tl.where(in_front != 0, in_front.to(tl.int32), front)
    tl.store(at, (slot + 1).to(tl.int64) << 32 | entry, going)
    return tl.where(in_slot != 0, in_slot.to(tl.int32), slot)


@kernel
def draw_picks(
    root: tl.tensor,
    replicates: tl.tensor,
    first: tl.tensor,
    second: tl.tensor,
    shared: tl.tensor,
    moved: tl.tensor,
    taken: tl.tensor,
    chosen: tl.tensor,
    short: tl.tensor,
    lanes: tl.int32,
    shared_stride: tl.int32,
    kind: tl.int32,
    count: tl.int32,
    size: tl.int32,
    budget: tl.int32,
    moved_entries: tl.int32,
    taken_entries: tl.int32,
    queueing: tl.int32,
) -> None:
    """`shared` marks the nodes that are taken already: for all, or with a stride for each."""
    row = tl.program_id(0) * 32 + threads()
    key = child(load_key(root), tl.load(replicates + row, row < lanes, 0))
    shared += row.to(tl.int64) * shared_stride
    found = tl.zeros((32,), tl.int32)
    turn = 0
    going = row < lanes
    while (turn < budget) & any_true(going):
        front = tl.zeros((32,), tl.int32) + turn
        if kind == _NEIGHBOURS:
            node = _below(child(key, 2 * front), size)
            arc = tl.load(first + node)
            degree = tl.load(first + node + 1) - arc
            takes = going & (degree > 0)
            a = tl.load(second + arc + _below(child(key, 2 * front + 1), degree), takes, 0)
            b = a
        else:
            draw = child(key, front)
            stop = tl.load(second + front, going & (kind == _TIERS), size)
            slot = front + _below(draw, stop - front)
            entry = _swap(moved + row, moved_entries, lanes, front, slot, going)
            listed = going & ((kind == _TIERS) | (kind == _PAIRS))
            one = tl.where(listed, tl.load(first + entry, listed, 0), entry)
            paired = going & (kind == _PAIRS)
            two = tl.where(paired, tl.load(second + entry, paired, 0), one)
            a = tl.where(draw & 1 != 0, two, one)
            b = one + two - a
            takes = going
        if (queueing == 0) | (kind == _NEIGHBOURS):
            at, has_a = _find(taken + row, taken_entries, lanes, a, takes)
            _, has_b = _find(taken + row, taken_entries, lanes, b, takes & (a != b))
            placed = tl.load(shared + a, takes, 0) | tl.load(shared + b, takes, 0)
            takes &= (has_a == 0) & (has_b == 0) & ((placed == 0) | (queueing != 0))
            tl.store(at, (a + 1).to(tl.int64) << 32, takes)
        pick = chosen + ((row.to(tl.int64) * count + found) << queueing)
        tl.store(pick, a, takes)
        tl.store(pick + 1, b, takes & (queueing != 0))
        found += takes.to(tl.int32)
        going &= found < count
        turn += 1
    if any_true(going):
        tl.store(short, 1)


@kernel
def draw_one(
    root: tl.tensor, replicates: tl.tensor, chosen: tl.tensor, lanes: tl.int32, size: tl.int32
) -> None:
    """The first entry of each shuffle, which needs no table."""
    row = tl.program_id(0) * 32 + threads()
    key = child(load_key(root), tl.load(replicates + row, row < lanes, 0))
    tl.store(chosen + row, _below(child(key, 0 * row), size), row < lanes)


def replicates_of(plan: Plan, first: int, count: int, device: torch.device) -> Tensor:
    """The numbers that decide the draws of a batch."""
    if not plan.variants:
        return torch.arange(first, first + count, device=device)
    own = (each.replicates for each in plan.stretches(first, count))
    return torch.tensor(np.concatenate([np.arange(r.start, r.stop) for r in own]), device=device)


def picked_on_host(plan: Lowered, first: int, count: int, picker: Picker) -> Picked:
    pick = functools.cache(lambda own: picker.pick(own.start, len(own)))
    parts = [pick(each.replicates) for each in plan.stretches(first, count)]

    def stacked(field: str) -> Any:
        return np.concatenate(list(map(operator.attrgetter(field), parts)))

    placed = parts[0].placed
    return Picked(
        sources=parts[0].sources._replace(own=stacked("sources.own")),
        immune=parts[0].immune._replace(own=stacked("immune.own")),
        queue=stacked("queue"),
        placed=placed and Placed(placed.base, stacked("placed.nodes"), stacked("placed.states")),
    )


class DevicePicker:
    def __init__(self, engine: Any, plan: Lowered) -> None:
        self.engine = engine
        self.plan = plan
        self.starts = plan.starts
        self.sources = self.put(plan.starts.sources.shared, torch.int64)
        self.immune = self.put(plan.starts.immune.shared, torch.int64)
        self.patience = 2  # Draws for each pick. It grows if many candidates are taken.
        self._lists: dict[int, tuple[Tensor, Tensor]] = {}  # By the id of a pool of the plan.

    def put(self, values: Any, dtype: torch.dtype = torch.int32) -> Tensor:
        return torch.tensor(values, dtype=dtype, device=self.engine.device)

    def zeros(self, *shape: int, dtype: torch.dtype = torch.int32) -> Tensor:
        return torch.zeros(shape, dtype=dtype, device=self.engine.device)

    def root(self, purpose: Purpose, branch: int | None = None) -> int:
        root = stream.draw_root(self.plan.seed, purpose)
        return int((root if branch is None else stream.child(root, branch)).view(np.int64))

    def _table(self, keys: int, lanes: int) -> Tensor:
        return self.zeros(next_power_of_2(2 * keys + 1), lanes, dtype=torch.int64)

    def draw(
        self,
        pools: dict[int, Pool],
        replicates: Tensor,
        shared: Tensor | None = None,
        queueing: bool = False,
    ) -> list[Tensor] | None:
        """[replicates, count, columns] for each pool, by its root; None if any falls short."""
        lanes = len(replicates)
        drawn = [self.zeros(lanes, pool.count, 1 + queueing) for pool in pools.values()]
        if not (wanted := sum(pool.count for pool in pools.values())):
            return drawn
        if shared is None:
            shared = self.zeros(self.starts.nodes, dtype=torch.int8)
            shared.index_fill_(0, torch.cat((self.sources, self.immune)), 1)
        while True:
            short, taken = self.zeros(1), self._table(wanted, lanes)
            exhausted = True
            for (root, pool), chosen in zip(pools.items(), drawn, strict=True):
                if not pool.count:
                    continue
                most = pool.size * (_MOST_ROUNDS if pool.kind == NEIGHBOURS else 1)
                budget = min(self.patience * (pool.count + 8), most, 2**30)
                exhausted &= budget == min(most, 2**30)
                moved = self._table(0 if pool.kind == NEIGHBOURS else budget, lanes)
                if id(pool) not in self._lists:
                    self._lists[id(pool)] = self.put(pool.first), self.put(pool.second)
                self.engine.launch(
                    draw_picks,
                    grid=(cdiv(lanes, 32),),
                    root=self.put([root], torch.int64),
                    replicates=replicates,
                    first=self._lists[id(pool)][0],
                    second=self._lists[id(pool)][1],
                    shared=shared,
                    moved=moved,
                    taken=taken,
                    chosen=chosen,
                    short=short,
                    lanes=lanes,
                    shared_stride=shared.shape[1] if shared.dim() > 1 else 0,
                    kind=pool.kind,
                    count=pool.count,
                    size=pool.size,
                    budget=budget,
                    moved_entries=len(moved),
                    taken_entries=len(taken),
                    queueing=queueing,
                )
            if not short.item():
                return drawn
            if exhausted:
                return None
            self.patience *= 4

    def own(self, replicates: Tensor) -> list[Tensor] | None:
        """The immune nodes, and the sources."""
        immune, pool, lanes = self.starts.immune, self.starts.sources.pool, len(replicates)
        if pool.kind == IN_TURN:
            return [self.zeros(lanes, 0), self.put(pool.first)[replicates, None]]
        if (pool.kind, pool.count, immune.size) != (ANY, 1, 0):
            pools = {self.root(Purpose.IMMUNE): immune.pool, self.root(Purpose.SOURCES): pool}
            drawn = self.draw(pools, replicates)
            return drawn and [picks.flatten(1) for picks in drawn]
        chosen = self.zeros(lanes, 1)
        self.engine.launch(
            draw_one,
            grid=(cdiv(lanes, 32),),
            root=self.put([self.root(Purpose.SOURCES)], torch.int64),
            replicates=replicates,
            chosen=chosen,
            lanes=lanes,
            size=pool.size,
        )
        return [self.zeros(lanes, 0), chosen]

    def queue(self, replicates: Tensor) -> Tensor | None:
        parts = [self.zeros(len(replicates), 0, 2)]
        for number, (picks, fallback) in enumerate(self.starts.queues):
            if len(picks.shared):
                parts.append(self.put(picks.shared)[:, None].expand(len(replicates), -1, 2))
                continue
            branch = 2**63 + number if number else None
            roots = (self.root(each, branch) for each in (Purpose.CAMPAIGN, Purpose.FALLBACK))
            pools = dict(zip(roots, (picks.pool, fallback.pool), strict=True))
            if (drawn := self.draw(pools, replicates, queueing=True)) is None:
                return None
            parts += drawn
        return torch.cat(parts, 1)

    def pick(self, first: int, count: int) -> Picks:
        replicates = replicates_of(self.plan, first, count, self.engine.device)
        own, queue = self.own(replicates), self.queue(replicates)
        if own is None or queue is None:  # The host knows whether that is an error.
            picked = picked_on_host(self.plan, first, count, picker_for(self.plan))
            own = [self.put(picked.immune.own), self.put(picked.sources.own)]
            queue = self.put(picked.queue)
        return Picks(
            sources=Chosen(shared=self.sources, own=own[1]),
            immune=Chosen(shared=self.immune, own=own[0]),
            queue=queue,
        )
