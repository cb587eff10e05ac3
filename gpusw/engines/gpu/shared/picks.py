"""Draw each replicate's picks on the device, as `engines.shuffles` defines them.

A thread takes a replicate. It keeps the moved slots of its shuffle, and the nodes that it has
taken, in two hash tables of its own. These are int64 [entry, replicate]: a key plus 1 in front of
a value, or 0. A budget of draws keeps them at most half full.
"""

from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor
from triton import cdiv, next_power_of_2

from gpusw._support import stream
from gpusw.engines import shuffles
from gpusw.engines.gpu.shared.coins import child, load_key
from gpusw.engines.gpu.shared.warps import any_true, kernel, threads
from gpusw.engines.shuffles import ANY, IN_TURN, NEIGHBOURS, Pool
from gpusw.engines.starts import Picker, Queue, Starts
from gpusw.rng import Purpose

_TIERS = tl.constexpr(shuffles.TIERS)
_PAIRS = tl.constexpr(shuffles.PAIRS)
_NEIGHBOURS = tl.constexpr(shuffles.NEIGHBOURS)
_MOST_ROUNDS = 16  # Of a pool of neighbours, in its size.


class Chosen(NamedTuple):
    """`starts.Nodes` on the device."""

    shared: Tensor
    own: Tensor  # int32 [replicates, picks]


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
    origin: tl.tensor,
    first: tl.tensor,
    second: tl.tensor,
    shared: tl.tensor,
    moved: tl.tensor,
    taken: tl.tensor,
    chosen: tl.tensor,
    short: tl.tensor,
    lanes: tl.int32,
    kind: tl.int32,
    count: tl.int32,
    size: tl.int32,
    budget: tl.int32,
    moved_entries: tl.int32,
    taken_entries: tl.int32,
    queueing: tl.int32,
) -> None:
    """`origin` is the root and the first replicate. `shared` marks the nodes that all have."""
    row = tl.program_id(0) * 32 + threads()
    key = child(load_key(origin), tl.load(origin + 1) + row)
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
def draw_one(origin: tl.tensor, chosen: tl.tensor, lanes: tl.int32, size: tl.int32) -> None:
    """The first entry of each shuffle, which needs no table."""
    row = tl.program_id(0) * 32 + threads()
    key = child(load_key(origin), tl.load(origin + 1) + row)
    tl.store(chosen + row, _below(child(key, 0 * row), size), row < lanes)


class DevicePicker:
    def __init__(self, engine: Any, starts: Starts, seed: int) -> None:
        self.engine = engine
        self.starts = starts
        self.seed = seed
        self.sources = self._put(starts.sources.shared, torch.int64)
        self.immune = self._put(starts.immune.shared, torch.int64)
        self.patience = 2  # Draws for each pick. It grows if many candidates are taken.
        self._lists: dict[Purpose, tuple[Tensor, Tensor]] = {}

    def _put(self, values: Any, dtype: torch.dtype = torch.int32) -> Tensor:
        return torch.tensor(values, dtype=dtype, device=self.engine.device)

    def _zeros(self, *shape: int, dtype: torch.dtype = torch.int32) -> Tensor:
        return torch.zeros(shape, dtype=dtype, device=self.engine.device)

    def _origin(self, purpose: Purpose, first: int) -> Tensor:
        return self._put([stream.draw_root(self.seed, purpose).view("i8"), first], torch.int64)

    def _table(self, keys: int, lanes: int) -> Tensor:
        return self._zeros(next_power_of_2(2 * keys + 1), lanes, dtype=torch.int64)

    def _draw(
        self, pools: dict[Purpose, Pool], first: int, lanes: int, queueing: bool
    ) -> list[Tensor] | None:
        """[replicates, count, columns] for each pool; None if any of them falls short."""
        drawn = [self._zeros(lanes, pool.count, 1 + queueing) for pool in pools.values()]
        if not (wanted := sum(pool.count for pool in pools.values())):
            return drawn
        shared = self._zeros(self.starts.nodes, dtype=torch.int8)
        shared.index_fill_(0, torch.cat((self.sources, self.immune)), 1)
        while True:
            short, taken = self._zeros(1), self._table(wanted, lanes)
            exhausted = True
            for (purpose, pool), chosen in zip(pools.items(), drawn, strict=True):
                if not pool.count:
                    continue
                most = pool.size * (_MOST_ROUNDS if pool.kind == NEIGHBOURS else 1)
                budget = min(self.patience * (pool.count + 8), most, 2**30)
                exhausted &= budget == min(most, 2**30)
                moved = self._table(0 if pool.kind == NEIGHBOURS else budget, lanes)
                if purpose not in self._lists:
                    self._lists[purpose] = self._put(pool.first), self._put(pool.second)
                self.engine.launch(
                    draw_picks,
                    grid=(cdiv(lanes, 32),),
                    origin=self._origin(purpose, first),
                    first=self._lists[purpose][0],
                    second=self._lists[purpose][1],
                    shared=shared,
                    moved=moved,
                    taken=taken,
                    chosen=chosen,
                    short=short,
                    lanes=lanes,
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

    def _own(self, first: int, lanes: int) -> list[Tensor] | None:
        """The immune nodes, and the sources."""
        immune, pool = self.starts.immune, self.starts.sources.pool
        if pool.kind == IN_TURN:
            return [self._zeros(lanes, 0), self._put(pool.first[first : first + lanes])]
        if (pool.kind, pool.count, immune.size) != (ANY, 1, 0):
            pools = {Purpose.IMMUNE: immune.pool, Purpose.SOURCES: pool}
            return self._draw(pools, first, lanes, queueing=False)
        chosen = self._zeros(lanes)
        self.engine.launch(
            draw_one,
            grid=(cdiv(lanes, 32),),
            origin=self._origin(Purpose.SOURCES, first),
            chosen=chosen,
            lanes=lanes,
            size=pool.size,
        )
        return [self._zeros(lanes, 0), chosen]

    def _queue(self, first: int, lanes: int) -> Tensor | None:
        (queue, fallback), *_ = self.starts.queues or [Queue()]
        if len(queue.shared):
            return self._put(queue.shared)[:, None].expand(lanes, -1, 2).contiguous()
        pools = {Purpose.CAMPAIGN: queue.pool, Purpose.FALLBACK: fallback.pool}
        drawn = self._draw(pools, first, lanes, queueing=True)
        return None if drawn is None else torch.cat(drawn, 1)

    def pick(self, first: int, count: int) -> Picks:
        own, queue = self._own(first, count), self._queue(first, count)
        if own is None or queue is None:  # The host knows whether that is an error.
            picked = Picker(self.starts, self.seed).pick(first, count)
            own = [self._put(picked.immune.own), self._put(picked.sources.own)]
            queue = self._put(picked.queue)
        immune, sources = (picks.flatten(1) if picks.dim() > 1 else picks[:, None] for picks in own)
        return Picks(
            sources=Chosen(shared=self.sources, own=sources),
            immune=Chosen(shared=self.immune, own=immune),
            queue=queue,
        )
