"""The kernel that counts the common neighbours of each edge's ends.

Rows are sorted by neighbour. A program takes `EDGES` edges, with `_PROBES` threads for each.
"""

import triton.language as tl

from gpusw.engines.gpu.shared.warps import any_true, kernel, threads

_PROBES = tl.constexpr(8)
EDGES = tl.constexpr(32 // _PROBES.value)


@kernel
def common_neighbours(
    ends: tl.tensor, start: tl.tensor, arcs: tl.tensor, common: tl.tensor, m: tl.int32
) -> None:
    """Look for each entry of the shorter row in the longer one, by bisection."""
    edge = tl.program_id(0) * EDGES + threads() // _PROBES
    both = tl.load(ends + edge, edge < m, 0)
    u, v = (both >> 32).to(tl.int32), both.to(tl.int32)
    u_start, v_start = tl.load(start + u), tl.load(start + v)
    u_size, v_size = tl.load(start + u + 1) - u_start, tl.load(start + v + 1) - v_start
    short_start = tl.where(u_size < v_size, u_start, v_start)
    long_start = tl.where(u_size < v_size, v_start, u_start)
    short_size = tl.where(edge < m, tl.minimum(u_size, v_size), 0)

    found = tl.zeros((32,), tl.int32)
    probe = threads() % _PROBES
    while any_true(probe < short_size):
        asked = probe < short_size
        sought = tl.load(arcs + (short_start + probe), asked, 0).to(tl.int32)
        low = long_start
        size = tl.where(asked, tl.maximum(u_size, v_size), 0)
        while any_true(size > 1):
            half = size >> 1
            below = tl.load(arcs + (low + half), asked, 0).to(tl.int32) <= sought
            low += tl.where(below, half, 0)
            size -= half
        found += (tl.load(arcs + low, asked, -1).to(tl.int32) == sought).to(tl.int32)
        probe += _PROBES
    tl.atomic_add(common + edge, found, found > 0, sem="relaxed")
