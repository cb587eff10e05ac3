"""The kernel that counts the common neighbours of each edge's ends.

The rows of `neighbour` are sorted. A program takes EDGES edges, and is their only writer.
"""

import triton
import triton.language as tl

from gpusw.engines.gpu.coins import any_set


@triton.jit(do_not_specialize=["m"])
def common_neighbours(
    tail: tl.tensor,
    head: tl.tensor,
    start: tl.tensor,
    neighbour: tl.tensor,
    common: tl.tensor,
    m: tl.tensor,
    EDGES: tl.constexpr,
    PROBES: tl.constexpr,
) -> None:
    """Look for each entry of the shorter row in the longer one, by bisection."""
    edge = tl.program_id(0) * EDGES + tl.arange(0, EDGES)[:, None]
    u, v = tl.load(tail + edge, edge < m, 0), tl.load(head + edge, edge < m, 0)
    u_start, v_start = tl.load(start + u), tl.load(start + v)
    u_size, v_size = tl.load(start + u + 1) - u_start, tl.load(start + v + 1) - v_start
    short_start = tl.where(u_size < v_size, u_start, v_start)
    long_start = tl.where(u_size < v_size, v_start, u_start)
    short_size = tl.where(edge < m, tl.minimum(u_size, v_size), 0)

    found = tl.zeros((EDGES, PROBES), tl.int32)
    probe = tl.arange(0, PROBES)[None, :] + found
    while any_set(probe < short_size):
        asked = probe < short_size
        sought = tl.load(neighbour + short_start + probe, asked, 0)
        low, size = long_start + 0 * probe, tl.maximum(u_size, v_size)
        while any_set(size > 1):
            half = size >> 1
            low += tl.where(tl.load(neighbour + low + half, asked, 0) <= sought, half, 0)
            size -= half
        found += (tl.load(neighbour + low, asked, -1) == sought).to(tl.int32)
        probe += PROBES
    tl.store(common + edge, tl.sum(found, 1, keep_dims=True), edge < m)
