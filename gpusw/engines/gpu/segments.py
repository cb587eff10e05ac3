"""A network on the device: each node's incoming arcs, cut so that a hub has many programs."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpusw.network.topology import Indices, Topology, row_of_arcs, row_starts

SEGMENT = 32  # The most arcs that a thread walks.


class Segments(NamedTuple):
    node: Tensor
    start: Tensor
    length: Tensor
    neighbour: Tensor
    edge: Tensor


def cut_segments(start: Indices) -> tuple[Indices, Indices, Indices]:
    """Node, first arc and length of each piece of the rows. Equal lengths end up in one tile."""
    first_piece = row_starts(-(-np.diff(start) // SEGMENT))
    node = row_of_arcs(first_piece)
    begin = start[node] + SEGMENT * (np.arange(len(node), dtype=np.int32) - first_piece[node])
    length = np.minimum(start[node + 1] - begin, SEGMENT)
    order = np.argsort(-length, kind="stable")
    return node[order], begin[order], length[order]


def segments_of(topology: Topology, device: torch.device) -> Segments:
    arcs = topology.incoming
    arrays = (*cut_segments(arcs.start), arcs.neighbour, arcs.edge)
    return Segments(*(torch.tensor(each, dtype=torch.int32, device=device) for each in arrays))
