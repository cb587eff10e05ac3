"""The `torch` engine: the general laws in plain tensor operations, on any device.

It is the definition that the fast engines must equal, so it prefers plainness to speed.
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from gpusw._support.devices import thread_limit
from gpusw.engines.contacts.plain import OverContacts
from gpusw.engines.events.definition import EventsInTorch
from gpusw.engines.table.in_passage import TablePassage
from gpusw.engines.table.in_steps import TableStep
from gpusw.engines.tensor.engine import TensorEngine
from gpusw.network.topology import Indices, Topology, row_of_arcs


class TorchEngine(TensorEngine):
    name = "torch"
    routes = (TableStep, EventsInTorch, TablePassage, OverContacts)

    def _indices(self, array: NDArray[Any]) -> Tensor:
        return torch.tensor(array, dtype=torch.int64, device=self.device)

    def common_neighbours(self, topology: Topology) -> Indices:
        """For each edge, look up the neighbours of its smaller end among the other end's arcs."""
        n, arcs = topology.num_nodes, topology.outgoing
        degree = topology.degrees
        ends = np.stack((topology.tail, topology.head))
        small, large = np.where(degree[ends[0]] <= degree[ends[1]], ends, ends[::-1])
        work = np.cumsum(degree[small])
        cuts = np.searchsorted(work, np.arange(0, work.max(initial=0), 1 << 22), "right")
        common = np.zeros(topology.num_edges, np.int32)
        with thread_limit(self.threads):
            neighbour = self._indices(arcs.neighbour)
            keys = self._indices(row_of_arcs(arcs.start)) * n + neighbour
            for part in map(slice, cuts, [*cuts[1:], len(work)]):
                sizes = self._indices(degree[small[part]])
                edge = torch.repeat_interleave(sizes)
                shift = self._indices(arcs.start[small[part]]) - (sizes.cumsum(0) - sizes)
                arc = torch.arange(len(edge), device=self.device) + shift[edge]
                sought = self._indices(large[part])[edge] * n + neighbour[arc]
                found = keys[torch.searchsorted(keys, sought).clamp_(max=len(keys) - 1)] == sought
                common[part] = torch.bincount(edge[found], minlength=len(sizes)).cpu().numpy()
        return common
