"""What an expert writes in a day, in Numba: loops in which a case costs its transmissions.

`skipping` jumps from one successful try to the next, and keeps a list for each day. It counts every
compartment on every day, as `record="summary"` does. `contact_process` is continuous SIS by
rejection.
"""

import math

import numpy as np
from numba import njit, uint64

from benchmarks.plain_loops import uniform

DAYS = 1 << 16


@njit(error_model="numpy")
def skipping(starts, heads, skip, stay, split, then, busy, entry, source, replicates):
    """Final sizes. Those below `busy` are left after a geometric stay, by one of two ways."""
    n, state = len(starts) - 1, uint64(1)
    seen, when = np.full(n, -1, np.int32), np.empty(n, np.int32)
    latest = np.full(DAYS, -1, np.int32)  # Each day's arrivals are a linked list.
    link, who = np.empty(4 * len(heads), np.int32), np.empty(4 * len(heads), np.int32)
    changes, found = np.zeros((DAYS, len(stay)), np.int32), np.zeros(replicates)
    for r in range(replicates):
        state, u = uniform(state)
        who[0], link[0], latest[0], used, day, last = int(u * n), -1, 0, 1, 0, 0
        seen[who[0]], when[who[0]] = r, 0
        while day <= last:
            item, latest[day] = latest[day], -1
            while item >= 0:
                node, item = who[item], link[item]
                if when[node] != day:
                    continue
                found[r] += 1
                now, t, degree = (
                    entry if day else source,
                    day,
                    np.int64(starts[node + 1] - starts[node]),
                )
                while now < busy:
                    state, u = uniform(state)
                    steps, place = 1 + int(-math.log(u) * stay[now]), -1
                    changes[t, now] += 1
                    changes[t + steps, now] -= 1
                    while skip[now] > 0:
                        state, u = uniform(state)
                        place += 1 + int(-math.log(u) * skip[now])
                        if place >= degree * steps:
                            break
                        other, arrival = (
                            heads[starts[node] + place % degree],
                            t + 1 + place // degree,
                        )
                        if seen[other] != r or arrival < when[other]:
                            seen[other], when[other], last = r, arrival, max(last, arrival)
                            who[used], link[used], latest[arrival], used = (
                                other,
                                latest[arrival],
                                used,
                                used + 1,
                            )
                    t, second = t + steps, False
                    if split[now] < 0xFFFFFFFF:
                        state, u = uniform(state)
                        second = u * 2.0**32 >= split[now]
                    now = then[2 * now + second]
            day += 1
    return found


@njit(error_model="numpy")
def contact_process(starts, heads, beta, max_time, replicates):
    """The infectious at `max_time`, from all infectious, with recovery rate 1. Cases are listed by
    classes of degree that double, and an event at a class's greatest rate may do nothing."""
    n, state = len(starts) - 1, uint64(1)
    degree = (starts[1:] - starts[:-1]).astype(np.int64)
    kind = np.log2(np.maximum(degree, 1) / max(degree.min(), 1)).astype(np.int64)
    bound = np.ones(kind.max() + 1)
    for node in range(n):
        bound[kind[node]] = max(bound[kind[node]], 1 + beta * degree[node])
    cases, count = np.empty((len(bound), n), np.int32), np.zeros(len(bound), np.int64)
    ill, found = np.empty(n, np.bool_), np.zeros(replicates)
    for r in range(replicates):
        ill[:], count[:], t = True, 0, 0.0
        for node in range(n):
            cases[kind[node], count[kind[node]]] = node
            count[kind[node]] += 1
        while True:
            total = 0.0
            for k in range(len(bound)):
                total += count[k] * bound[k]
            state, u = uniform(state)
            t -= math.log(u) / total
            if t > max_time:
                break
            state, u = uniform(state)
            x, k = u * total, 0
            while k < len(bound) - 1 and x >= count[k] * bound[k]:
                x, k = x - count[k] * bound[k], k + 1
            i = int(x / bound[k])
            if i >= count[k]:
                continue
            node, x = cases[k, i], x - i * bound[k]
            if x < 1:
                count[k] -= 1
                cases[k, i], ill[node] = cases[k, count[k]], False
            elif x - 1 < beta * degree[node]:
                other = heads[starts[node] + min(int((x - 1) / beta), degree[node] - 1)]
                if not ill[other]:
                    cases[kind[other], count[kind[other]]], ill[other] = other, True
                    count[kind[other]] += 1
        found[r] = count.sum()
    return found
