"""A program follows the outbreaks of up to 64 replicates of one word, with a thread for each arc.

It has `capacity` entries of each table to itself. `keys` is a hash table of the nodes that a lane
has met: the node in front of the lane, plus 1. `times` holds their float32 times as bits, below 0
for the immune. `queue` lists an entry each time that its time falls, so the table is never fuller
than the queue. Without a law's `tables`, each edge has one coin, and each case lasts one step.
"""

import triton
import triton.language as tl

from gpusw.engines import plan
from gpusw.engines.gpu.routes.passage.draws import BLOCK
from gpusw.engines.gpu.shared.coins import load_key, step_keys, toss_one
from gpusw.engines.gpu.shared.waits import (
    LATENT,
    PERIOD,
    WAIT,
    duration,
    edge_number,
    edge_roots,
    node_number,
)
from gpusw.engines.gpu.shared.warps import any_true, kernel, threads

_INFECT = tl.constexpr(plan.INFECT)
FULL = tl.constexpr(1)  # Why a program stopped short: its tables were too small,
SPENT = tl.constexpr(2)  # or it had used up its budget of arcs.


@triton.jit
def _offer(
    keys: tl.tensor,
    times: tl.tensor,
    queue: tl.tensor,
    ordinals: tl.tensor,
    sizes: tl.tensor,
    capacity: tl.tensor,
    queued: tl.tensor,
    lane: tl.tensor,
    node: tl.tensor,
    time: tl.tensor,
    wanted: tl.tensor,
    timed: tl.tensor,
) -> tl.tensor:
    """Enter nodes at these times, and give the queue's new length. Cases are numbered by lane."""
    key = (node.to(tl.int64) << 6 | lane) + 1
    place = tl.umulhi((node * 67 + lane).to(tl.uint32) * 0x9E3779B1, capacity.to(tl.uint32)).to(
        tl.int32
    )
    probing = wanted
    new = wanted & ~wanted
    while any_true(probing):
        # There is no mask here, so idle threads compare with what no entry holds.
        empty = tl.where(probing, 0, -1).to(tl.int64)
        found = tl.atomic_cas(keys + tl.where(probing, place, 0), empty, key, sem="relaxed")
        new |= found == empty
        probing &= (found != 0) & (found != key)
        place = place + probing.to(tl.int32) & capacity - 1
    bits = time.to(tl.int32, bitcast=True)
    before = tl.atomic_min(times + place, bits, wanted, sem="relaxed")
    case = new & (bits >= 0)
    tl.store(ordinals + place, tl.atomic_add(sizes + lane, 1, case, sem="relaxed"), case)
    listed = (new | (wanted & (bits < before) & (timed != 0))).to(tl.int32)
    tl.store(queue + (queued + tl.cumsum(listed, 0) - 1), place, listed != 0)
    return queued + tl.sum(listed)


@triton.jit
def _read(
    keys: tl.tensor, times: tl.tensor, place: tl.tensor, inside: tl.tensor
) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """The lane, node and time of entries."""
    key = tl.load(keys + place, inside, 1, volatile=True) - 1
    time = tl.load(times + place, inside, 0, volatile=True).to(tl.float32, bitcast=True)
    return key.to(tl.int32) & 63, (key >> 6).to(tl.int32), time


@triton.jit
def _periods(
    roots: tl.tensor,
    tables: tl.tensor,
    period_scale: tl.tensor,
    latent_scale: tl.tensor,
    shortest: tl.tensor,
    latency: tl.tensor,
    replicate: tl.tensor,
    node: tl.tensor,
    time: tl.tensor,
    STEPPED: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    """Infectious and latent. `period_scale` points at each node's."""
    period = tl.full((32,), 1, tl.float32)
    latent = tl.zeros((32,), tl.float32)
    if tables is not None:
        number = node_number(load_key(roots + PERIOD), replicate, node, STEPPED)
        period = duration(tables, PERIOD, number, tl.load(period_scale)) + shortest.to(tl.float32)
        if latency != 0:
            number = node_number(load_key(roots + LATENT), replicate, node, STEPPED)
            latent = duration(tables, LATENT, number, tl.load(latent_scale))
            latent = tl.where(time > 0, latent + 1 if STEPPED else latent, 0)
    return period, latent


@triton.jit
def _owner(ends: tl.tensor, arc: tl.tensor) -> tl.tensor:
    """The first thread whose arcs end after this one."""
    owner = tl.zeros((32,), tl.int32)
    for level in tl.static_range(5):
        half = 16 >> level
        owner += tl.where(tl.gather(ends, owner + (half - 1), 0) <= arc, half, 0)
    return owner


@kernel
def spread(
    start: tl.tensor,
    arcs: tl.tensor,
    edge_start: tl.tensor,
    networks: tl.tensor,
    seeds: tl.tensor,
    shielded: tl.tensor,
    first_words: tl.tensor,
    roots: tl.tensor,
    tables: tl.tensor,
    by_slot: tl.tensor,
    period_scale: tl.tensor,
    latent_scale: tl.tensor,
    keys: tl.tensor,
    times: tl.tensor,
    queue: tl.tensor,
    ordinals: tl.tensor,
    lengths: tl.tensor,
    sizes: tl.tensor,
    trouble: tl.tensor,
    limit: tl.float32,
    n: tl.int32,
    first_lane: tl.int32,
    count: tl.int32,
    seeds_each: tl.int32,
    immune_each: tl.int32,
    slot_stride: tl.int32,
    period_stride: tl.int32,
    shortest: tl.int32,
    latency: tl.int32,
    lane_shift: tl.int32,
    capacity: tl.int32,
    budget: tl.int32,
    timed: tl.int32,
    STEPPED: tl.constexpr,
) -> None:
    """A row of `seeds` has a replicate's own immune nodes, then its sources.

    `shielded` marks the immune nodes of all, `networks` has each lane's network, and `by_slot` has
    the thresholds of coins, or the scales of waits. Cases after the limit do not spread.
    """
    group, low = tl.program_id(0) << lane_shift >> 6, tl.program_id(0) << lane_shift & 63
    own = tl.program_id(0).to(tl.int64) * capacity
    keys += own
    times += own
    queue += own
    ordinals += own
    sizes += 64 * group
    networks += 64 * group
    word = tl.load(first_words) + group
    if tables is None:
        key_1, key_2 = step_keys(roots, _INFECT, word, 0 * group)
    else:
        key_1, key_2 = edge_roots(roots)

    queued = 0
    done = 0
    while (done < seeds_each << lane_shift) & (2 * queued < capacity):
        lane, seed = (
            low + (done + threads() & (1 << lane_shift) - 1),
            done + threads() >> lane_shift,
        )
        row = 64 * group + lane - first_lane
        inside = (row >= 0) & (row < count) & (seed < seeds_each)
        node = tl.load(seeds + (row.to(tl.int64) * seeds_each + seed), inside, 0)
        time = tl.where(seed < immune_each, -1.0, 0.0)
        queued = _offer(
            keys, times, queue, ordinals, sizes, capacity, queued, lane, node, time, inside, timed
        )
        done += 32

    done = 0
    while (done < queued) & (2 * queued < capacity) & (budget >= 0):
        tl.debug_barrier()  # Other threads wrote these entries.
        inside = done + threads() < queued
        place = tl.load(queue + done + threads(), inside, 0, volatile=True)
        done = tl.minimum(done + 32, queued)
        lane, node, time = _read(keys, times, place, inside)
        spreads = inside & (time >= 0) & (time <= limit)
        base = tl.load(networks + lane) * n
        first_edge = tl.load(edge_start + base, spreads, 0)
        first_arc = tl.load(start + (base + node), spreads, 0)
        degree = tl.load(start + (base + node) + 1, spreads, 0) - first_arc
        period, latent = _periods(
            roots,
            tables,
            period_scale + node * period_stride,
            latent_scale,
            shortest,
            latency,
            64 * word + lane,
            node,
            time,
            STEPPED,
        )
        ends = tl.cumsum(degree, 0)
        total = tl.sum(degree)
        budget -= total
        tried = 0
        while (tried < total) & (2 * queued < capacity) & (budget >= 0):
            arc = tried + threads()
            owner = _owner(ends, arc)
            arc_lane = tl.gather(lane, owner, 0)
            both = tl.load(
                arcs + (tl.gather(first_arc + degree - ends, owner, 0) + arc), arc < total, 0
            )
            head = both.to(tl.int32) - tl.gather(base, owner, 0)
            slot = (both >> 32).to(tl.int32) - 2 * tl.gather(first_edge, owner, 0)
            wanted = tl.load(shielded + head, arc < total, 1) == 0
            own_value = tl.load(by_slot + slot * slot_stride, wanted, 0)
            arrival = tl.gather(time, owner, 0)
            if tables is None:
                wanted = toss_one(key_1, key_2, slot >> 1, arc_lane, own_value, wanted)
                arrival += 1
            else:
                number = edge_number(key_1, key_2, 64 * word + arc_lane, slot >> 1, STEPPED)
                wait = duration(tables, WAIT, number, own_value)
                wanted &= wait < tl.gather(period, owner, 0)
                hop = tl.gather(latent, owner, 0) + wait
                arrival += hop + 1 if STEPPED else hop
            if any_true(wanted):
                queued = _offer(
                    keys,
                    times,
                    queue,
                    ordinals,
                    sizes,
                    capacity,
                    queued,
                    arc_lane,
                    head,
                    arrival,
                    wanted,
                    timed,
                )
            tried += 32
    tl.store(lengths + tl.program_id(0), queued)
    if (budget < 0) | (2 * queued >= capacity):
        tl.atomic_max(trouble, tl.where(budget < 0, SPENT, FULL), sem="relaxed")


@kernel
def list_cases(
    first_words: tl.tensor,
    roots: tl.tensor,
    tables: tl.tensor,
    period_scale: tl.tensor,
    latent_scale: tl.tensor,
    keys: tl.tensor,
    times: tl.tensor,
    queue: tl.tensor,
    ordinals: tl.tensor,
    lengths: tl.tensor,
    infected: tl.tensor,
    periods: tl.tensor,
    latents: tl.tensor,
    rows: tl.int32,
    period_stride: tl.int32,
    shortest: tl.int32,
    latency: tl.int32,
    lane_shift: tl.int32,
    capacity: tl.int32,
    STEPPED: tl.constexpr,
) -> None:
    """Write each lane's k-th case into row k of the tables that a `Timeline` reads."""
    group = tl.program_id(0) << lane_shift >> 6
    own = tl.program_id(0).to(tl.int64) * capacity
    word = tl.load(first_words) + group
    queued = tl.load(lengths + tl.program_id(0))
    done = 0
    while done < queued:
        inside = done + threads() < queued
        place = own + tl.load(queue + own + done + threads(), inside, 0)
        lane, node, time = _read(keys, times, place, inside)
        period, latent = _periods(
            roots,
            tables,
            period_scale + node * period_stride,
            latent_scale,
            shortest,
            latency,
            64 * word + lane,
            node,
            time,
            STEPPED,
        )
        case = inside & (time >= 0)
        row = (group >> 2).to(tl.int64) * rows + tl.load(ordinals + place, case, 0)
        at = row * BLOCK + (64 * (group & 3) + lane)
        tl.store(infected + at, time, case)
        tl.store(periods + at, period, case)
        tl.store(latents + at, latent, case & (latency != 0))
        done += 32
