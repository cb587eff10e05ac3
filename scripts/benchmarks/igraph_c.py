"""`igraph_sir` from igraph's C library, 0.10 or later. It is GPL, so it is only ever a peer."""

import ctypes
import ctypes.util
import os
from collections.abc import Callable
from ctypes import POINTER, byref, c_double, c_int64, c_void_p

import numpy as np

from gpusw import Network

_AT_ONCE = 64  # Every run keeps its whole course.


class _Vector(ctypes.Structure):
    _fields_ = (("begin", c_void_p), ("room", c_void_p), ("end", c_void_p), ("more", c_void_p))


def sizes(net: Network, beta: float, gamma: float) -> Callable[[int], list[int]] | None:
    """None if the library is not installed, nor named in LIBIGRAPH."""
    if not (path := os.environ.get("LIBIGRAPH") or ctypes.util.find_library("igraph")):
        return None
    igraph = ctypes.CDLL(path)
    ends = np.ascontiguousarray(net.edges.numpy(), np.int64)
    edges, graph = _Vector(), ctypes.create_string_buffer(1024)
    igraph.igraph_vector_int_init_array(
        byref(edges), c_void_p(ends.ctypes.data), c_int64(ends.size)
    )
    igraph.igraph_create(graph, byref(edges), c_int64(net.num_nodes), False)
    igraph.igraph_vector_int_destroy(byref(edges))

    def run(count: int) -> list[int]:
        found = []
        for first in range(0, count, at_once := max(_AT_ONCE, 10**7 // net.num_nodes)):
            runs, some = _Vector(), min(at_once, count - first)
            igraph.igraph_vector_ptr_init(byref(runs), c_int64(0))
            igraph.igraph_sir(graph, c_double(beta), c_double(gamma), c_int64(some), byref(runs))
            for each in ctypes.cast(runs.begin, POINTER(c_void_p))[:some]:
                # Four vectors of three pointers. The last pointer ends the counts of recovered.
                end = ctypes.cast(each, POINTER(c_void_p))[11]
                found.append(c_int64.from_address(end - 8).value)
                igraph.igraph_sir_destroy(c_void_p(each))
            igraph.igraph_vector_ptr_free_all(byref(runs))
            igraph.igraph_vector_ptr_destroy(byref(runs))
        return found

    return run
