"""What a capable user writes in an afternoon: one outbreak at a time, in Numba.

Each loop draws a node's infectious period once and then one number for each edge, so it has the
model's exact law.
"""

import heapq
import math

import numpy as np
from numba import njit, uint64


@njit(inline="always")
def uniform(state):
    """SplitMix64: the next state, and a number in (0, 1)."""
    state += uint64(0x9E3779B97F4A7C15)
    x = (state ^ state >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> uint64(27)) * uint64(0x94D049BB133111EB)
    return state, (np.int64(x >> uint64(11)) + 0.5) * 2.0**-53


@njit(inline="always")
def wait(u, rate, stepped):
    """An exponential time, or its ceiling, which is geometric."""
    t = -math.log(u) / rate
    return math.floor(t) + 1.0 if stepped else t


@njit
def sizes(starts, heads, infect, recover, stepped, replicates):
    """Final sizes, by a breadth-first search. `infect` and `recover` are rates."""
    n, state = len(starts) - 1, uint64(1)
    seen, queue, found = np.full(n, -1, np.int32), np.empty(n, np.int32), np.empty(replicates)
    chance = 1 - math.exp(-infect)
    for r in range(replicates):
        state, u = uniform(state)
        queue[0], head, tail = int(u * n), 0, 1
        seen[queue[0]] = r
        while head < tail:
            node, head = queue[head], head + 1
            if recover < np.inf:
                state, u = uniform(state)
                chance = 1 - math.exp(-infect * wait(u, recover, stepped))
            for j in range(starts[node], starts[node + 1]):
                if seen[heads[j]] != r:
                    state, u = uniform(state)
                    if u < chance:
                        seen[heads[j]], queue[tail], tail = r, heads[j], tail + 1
        found[r] = tail
    return found


@njit
def timed(starts, heads, infect, recover, stepped, replicates):
    """Final sizes again, but with every infection time, by Dijkstra's method."""
    n, state = len(starts) - 1, uint64(1)
    seen, when, found = np.full(n, -1, np.int32), np.empty(n), np.zeros(replicates)
    heap = [(0.0, 0)]
    heap.pop()
    for r in range(replicates):
        state, u = uniform(state)
        source = int(u * n)
        seen[source], when[source] = r, 0.0
        heap.append((0.0, source))
        while heap:
            now, node = heapq.heappop(heap)
            if now > when[node]:
                continue
            found[r] += 1
            state, u = uniform(state)
            escape = math.exp(-infect * wait(u, recover, stepped))
            for j in range(starts[node], starts[node + 1]):
                other = np.int64(heads[j])
                if seen[other] != r or when[other] > now:
                    state, u = uniform(state)
                    if u > escape:
                        then = now + wait(u, infect, stepped)
                        if seen[other] != r or then < when[other]:
                            seen[other], when[other] = r, then
                            heapq.heappush(heap, (then, other))
    return found


@njit
def table(starts, heads, catches, leads_to, bounds, then, source, replicates):
    """Any table whose first compartment is the only one to catch anything, step by step.

    `catches` is each compartment's chance to infect, `bounds` the running sums of its own chances,
    and `then` their targets. It keeps the counts and peaks that a summary has.
    """
    n, state, size = len(starts) - 1, uint64(1), len(catches)
    own, busy, found = np.zeros(n, np.int8), np.empty(n, np.int32), np.empty(replicates)
    cases, counts, peaks = np.empty(n, np.int32), np.zeros(size, np.int64), np.zeros(size, np.int64)
    for r in range(replicates):
        state, u = uniform(state)
        busy[0] = cases[0] = int(u * n)
        own[busy[0]], active, total = source, 1, 1
        counts[:] = peaks[:] = 0
        counts[source] = 1
        while active:
            before, kept = total, 0
            for i in range(active):
                node = busy[i]
                now = own[node]
                if catches[now] > 0:
                    for j in range(starts[node], starts[node + 1]):
                        if own[heads[j]] == 0:
                            state, u = uniform(state)
                            if u < catches[now]:
                                own[heads[j]], cases[total], total = leads_to, heads[j], total + 1
                state, u = uniform(state)
                for move in range(bounds.shape[1]):
                    if u < bounds[now, move]:
                        own[node] = then[now, move]
                        counts[now] -= 1
                        counts[own[node]] += 1
                        break
                busy[kept] = node
                kept += bounds[own[node], -1] > 0
            for i in range(before, total):
                busy[kept], kept = cases[i], kept + 1
            active = kept
            counts[leads_to] += total - before
            for each in range(size):
                peaks[each] = max(peaks[each], counts[each])
        for i in range(total):
            own[cases[i]] = 0
        found[r] = total
    return found


@njit
def over_contacts(starts, heads, first, times, infect, mean_period, start, replicates):
    """Final sizes on timed contacts. Arc j meets at times[first[j]:first[j + 1]]."""
    n, state, rate = len(starts) - 1, uint64(1), -math.log1p(-infect)
    seen, when, found = np.full(n, -1, np.int32), np.empty(n), np.zeros(replicates)
    heap = [(0.0, 0)]
    heap.pop()
    for r in range(replicates):
        state, u = uniform(state)
        source = int(u * n)
        # Times are whole, and the source acts at `start`.
        seen[source], when[source] = r, start - 0.5
        heap.append((when[source], source))
        while heap:
            now, node = heapq.heappop(heap)
            if now > when[node]:
                continue
            found[r] += 1
            state, u = uniform(state)
            end = max(now, start) - mean_period * math.log(u)
            for j in range(starts[node], starts[node + 1]):
                other = np.int64(heads[j])
                if seen[other] != r or when[other] > now:
                    state, u = uniform(state)
                    misses = int(-math.log(u) / rate)
                    if misses < first[j + 1] - first[j]:
                        meets = times[first[j] : first[j + 1]]
                        at = np.searchsorted(meets, now, side="right") + misses
                        if (
                            at < len(meets)
                            and meets[at] <= end
                            and (seen[other] != r or meets[at] < when[other])
                        ):
                            seen[other], when[other] = r, meets[at]
                            heapq.heappush(heap, (meets[at], other))
    return found
