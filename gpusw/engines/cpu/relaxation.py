"""Continuous SIR: in-place sweeps over (min, +), sixteen replicates to a vector."""

import threading
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw import _memory, rng
from gpusw._durations import Table, look_up
from gpusw._jit import child, helper, kernel
from gpusw.engines.cpu.pool import in_threads
from gpusw.engines.cpu.simd import (
    WORDS,
    Pointer,
    add_floats,
    aligned_words,
    any_set,
    barrier_floats,
    is_raised,
    load,
    min_floats,
    multiply_floats,
    no_unroll,
    pointers,
    splat,
    store,
)
from gpusw.engines.protocol import INFECT, ONSET, RECOVER, Arrivals, Clocks, Job

FLOATS = 2 * WORDS
_NEVER = np.float32(np.inf)
Floats = NDArray[np.float32]


class _Paths(NamedTuple):
    n: int
    start: Pointer  # Incoming arcs.
    neighbour: Pointer
    slot: Pointer
    out_start: Pointer
    out_neighbour: Pointer
    stale: Pointer  # Nodes with a neighbour whose time has fallen.
    times: Pointer  # [node, lane]
    weights: Pointer  # [slot, lane]
    cancel: Pointer
    m: int
    tail: Pointer
    head: Pointer
    mean_delay: Pointer  # The bits of float32.
    period: Pointer
    latent: Pointer


@helper
def _draw(table: Table, keys: NDArray[np.uint64], item: int, into: Floats) -> None:
    for lane in range(FLOATS):
        into[lane] = look_up(table, child(keys[lane], item))


@kernel
def _draw_all(
    clocks: Clocks,
    keys: NDArray[np.uint64],
    times: Floats,
    period: Floats,
    latent: Floats,
    weights: Floats,
) -> None:
    """`times` marks sources with 0 and immune nodes with NaN, which no comparison ever lowers."""
    for node in range(len(times)):
        _draw(clocks.period, keys[RECOVER], node, period[node])
        if len(clocks.latent):  # type: ignore[arg-type]
            _draw(clocks.latent, keys[ONSET], node, latent[node])
            for lane in range(FLOATS):
                latent[node, lane] *= np.float32(times[node, lane] != 0)
    for edge in range(len(clocks.mean_delay)):
        _draw(clocks.delay, keys[INFECT], edge, weights[2 * edge])


@helper
def _weigh(paths: _Paths) -> None:
    """Turn each edge's draw into both arcs' weights: infinite if the source recovers first."""
    for edge in range(paths.m):
        draw = load(paths.weights, 2 * edge * WORDS)
        for side in range(2):
            node = (paths.head[edge] if side else paths.tail[edge]) * WORDS
            mean = splat(np.uint64(paths.mean_delay[2 * edge + side]) * np.uint64(2**32 + 1))
            delay = multiply_floats(draw, mean)
            total = add_floats(load(paths.latent, node), delay)
            barrier = barrier_floats(delay, load(paths.period, node))
            store(paths.weights, (2 * edge + side) * WORDS, add_floats(total, barrier))


@kernel
def _settle(arrays: _Paths) -> None:
    paths = pointers(arrays)
    _weigh(paths)
    first, stride, changed = 0, 1, True
    while changed and not is_raised(paths.cancel):
        changed = False
        for i in range(paths.n):
            node = first + i * stride
            if not paths.stale[node]:
                continue
            paths.stale[node] = 0
            before = best = load(paths.times, node * WORDS)
            for arc in range(np.int64(paths.start[node]), paths.start[node + 1]):
                no_unroll()
                there = load(paths.times, paths.neighbour[arc] * WORDS)
                best = min_floats(
                    add_floats(there, load(paths.weights, paths.slot[arc] * WORDS)), best
                )
            if any_set(before ^ best):
                store(paths.times, node * WORDS, best)
                changed = True
                for arc in range(np.int64(paths.out_start[node]), paths.out_start[node + 1]):
                    no_unroll()
                    paths.stale[paths.out_neighbour[arc]] = 1
        first, stride = paths.n - 1 - first, -stride


def relax_in_threads(job: Job, clocks: Clocks, threads: int) -> Generator[Arrivals]:
    net, cancel, local = job.topology, np.zeros(1, np.int64), threading.local()
    n, m = net.num_nodes, net.num_edges
    need = 128 * m + 800 * n
    _memory.require(need, "continuous time on this network", "free some or use a smaller network")
    if need * threads > _memory.SMALL:
        threads = max(1, min(threads, _memory.free_bytes() // need))
    clocks = clocks.with_latent()
    roots = np.array([rng._draw_root(job.seed, rng.Purpose(p)) for p in (INFECT, ONSET, RECOVER)])
    arcs = *net.incoming[:2], net.incoming_slot, *net.outgoing[:2]
    edges = m, net.tail, net.head, clocks.mean_delay.view(np.uint32)

    def run(first: int, count: int) -> Arrivals:
        if not hasattr(local, "words"):
            local.words = [aligned_words(rows * WORDS) for rows in (n, n, n, 2 * m)]
        words: Any = local.words
        times, period, latent, weights = (w.view(np.float32).reshape(-1, FLOATS) for w in words)
        paths = _Paths(
            n, *arcs, np.empty(n, np.uint8), words[0], words[3], cancel, *edges, *words[1:3]
        )
        picked, keys = (
            job.pick(first, count),
            rng._child(roots[:, None], first + np.arange(count + FLOATS)),
        )
        out = np.empty((3, count, n), np.float32)
        for row in range(0, count, FLOATS):
            rows, lanes = slice(row, row + FLOATS), np.arange(min(FLOATS, count - row))[:, None]
            times.fill(np.inf)
            times[job.sources] = times[picked.sources[rows], lanes] = 0
            times[job.immune] = times[picked.immune[rows], lanes] = np.nan
            _draw_all(clocks, keys[:, rows].copy(), times, period, latent, weights)
            paths.stale.fill(1)
            _settle(paths)
            infected = np.fmin(times, _NEVER)
            onset = infected + latent
            for kind, values in enumerate((infected, onset, onset + period)):
                out[kind, rows] = values.T[: len(lanes)]
        return Arrivals(first, *out)

    size = min(job.batch_size or job.stop, FLOATS * max(1, min(200_000 // (n + m), 256)))
    return in_threads(job, threads, lambda _: size, run, cancel)
