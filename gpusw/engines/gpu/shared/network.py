"""A network on the device. Each part is put there when a route first asks for it."""

import functools
import weakref
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpusw.engines.events.tickets import Tickets
from gpusw.engines.variants import alike
from gpusw.network.topology import Arcs, Indices, Topology, row_of_arcs, row_starts

_PAIRS = 16  # The most in a segment.
_WINDOW = 30  # So many segments are sorted by length, as a warp waits for its longest.


class Rows(NamedTuple):
    start: Tensor  # int32: row i is ``arcs[start[i]:start[i + 1]]``.
    arcs: Tensor  # int64: the slot, as `Topology` numbers it, in front of the neighbour.


class Segments(NamedTuple):
    """The incoming rows, cut so that a hub has many programs. An empty row has none.

    Arcs come in pairs: a row of odd length has its last arc twice.
    """

    # int64: its first pair, in front of 16 times its node plus its pairs less 1; then an end.
    pieces: Tensor
    arcs: Tensor  # As in `Rows`.
    has_hubs: bool


def cut_segments(start: Indices) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """`Segments.pieces`, and the arc at each place of the pairs."""
    node = row_of_arcs(first_piece := row_starts(-(-np.diff(start) // (2 * _PAIRS))))
    begin = start[node] + 2 * _PAIRS * (np.arange(len(node)) - first_piece[node])
    last = np.minimum(begin + 2 * _PAIRS, start[node + 1]) - 1
    pairs = (last - begin) // 2 + 1
    if len(pairs) and pairs.std() > pairs.mean() / 4:  # If not, a flood gains more from the order.
        order = np.argsort(np.arange(len(node)) // _WINDOW * 2 * _PAIRS + pairs, kind="stable")
        node, begin, last, pairs = (each[order] for each in (node, begin, last, pairs))
    first_pair = row_starts(pairs).astype(np.int64)
    pieces = first_pair << 32 | np.append(_PAIRS * node.astype(np.int64) + pairs - 1, 0)
    arc = np.arange(2 * first_pair[-1]) + np.repeat(begin - 2 * first_pair[:-1], 2 * pairs)
    return pieces, np.minimum(arc, np.repeat(last, 2 * pairs))


class DeviceNetwork:
    def __init__(self, topology: Topology, device: torch.device) -> None:
        self.topology = weakref.proxy(topology)
        self.device = device
        self._tickets: tuple[Tickets, dict[str, Tensor]] | None = None

    def tickets(self, host: Tickets) -> dict[str, Tensor]:
        """Its arrays. The last ones stay on the device."""
        if (kept := self._tickets) is None or not alike(kept[0], host):
            arrays = {k: v for k, v in host._asdict().items() if isinstance(v, np.ndarray)}
            tensors = {k: torch.tensor(v, device=self.device) for k, v in arrays.items()}
            kept = self._tickets = host, tensors
        return kept[1]

    def _put(self, values: Any, dtype: torch.dtype = torch.int32) -> Tensor:
        return torch.tensor(values, dtype=dtype, device=self.device)

    def _packed(self, upper: Indices, lower: Indices) -> Tensor:
        if not len(upper):  # NumPy's empty arrays have a stride of 0, and torch cannot view those.
            return torch.empty(0, dtype=torch.int64, device=self.device)
        return self._put(upper.astype(np.int64) << 32 | lower, torch.int64)

    def _rows(self, arcs: Arcs, slot: Indices) -> Rows:
        return Rows(start=self._put(arcs.start), arcs=self._packed(slot, arcs.neighbour))

    @functools.cached_property
    def ends(self) -> Tensor:
        """int64: each edge's tail in front of its head."""
        return self._packed(self.topology.tail, self.topology.head)

    @functools.cached_property
    def edge_start(self) -> Tensor:
        return self._put(self.topology.edge_start)

    @functools.cached_property
    def outgoing(self) -> Rows:
        return self._rows(self.topology.outgoing, self.topology.outgoing_slot)

    @functools.cached_property
    def incoming(self) -> Rows:
        return self._rows(self.topology.incoming, self.topology.incoming_slot)

    @functools.cached_property
    def middle(self) -> Tensor:
        """Where each incoming row's arcs from higher nodes begin."""
        net = self.topology
        from_lower = np.bincount(net.head[net.tail < net.head], minlength=net.num_nodes)
        return self._put(net.incoming.start[:-1] + from_lower)

    @functools.cached_property
    def segments(self) -> Segments:
        net = self.topology
        pieces, arc = cut_segments(net.incoming.start)
        return Segments(
            pieces=self._put(pieces, torch.int64),
            arcs=self._packed(net.incoming_slot[arc], net.incoming.neighbour[arc]),
            has_hubs=bool(np.diff(net.incoming.start).max() > 2 * _PAIRS),
        )
