"""The `triton` engine and its routes."""

import contextlib
import functools
import math
import threading
import time
from itertools import islice
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import torch
from triton import cdiv

from gpusw.engines.contacts.plain import OverContacts
from gpusw.engines.crew import exiting
from gpusw.engines.events.definition import EventsInTorch
from gpusw.engines.gpu import overlap
from gpusw.engines.gpu.routes.events.route import EventWarps
from gpusw.engines.gpu.routes.masked.route import Flood, Frontier
from gpusw.engines.gpu.routes.passage.route import PassageFlood, Relax, ShortRelax
from gpusw.engines.gpu.routes.sparse.route import Sparse
from gpusw.engines.gpu.routes.step.route import BlockDiagonal, Step
from gpusw.engines.gpu.routes.table.route import TableLanes
from gpusw.engines.gpu.shared.network import DeviceNetwork
from gpusw.engines.gpu.shared.route import GpuRoute
from gpusw.engines.plan import Plan
from gpusw.engines.table.in_passage import TablePassage
from gpusw.engines.tensor.engine import TensorEngine
from gpusw.network.topology import Indices, Topology

_COMPILING = threading.Lock()  # Python 3.11's parser can fail if two threads compile at once.


class _Card(NamedTuple):
    """What all engines on a device share."""

    networks: WeakKeyDictionary[Topology, DeviceNetwork]
    compiled: set[tuple[Any, ...]]


@functools.cache
def _card(device: torch.device) -> _Card:
    return _Card(WeakKeyDictionary(), set())


def _form(kernel: Any, arguments: dict[str, Any]) -> tuple[Any, ...]:
    """What decides which compiled form a launch needs. Constants have names in capitals."""
    traits = (
        value if name.isupper() else getattr(value, "dtype", value is None)
        for name, value in arguments.items()
    )
    return id(kernel), *traits


class TritonEngine(TensorEngine):
    name = "triton"
    routes = (
        Sparse,
        Flood,
        Frontier,
        Step,
        BlockDiagonal,
        PassageFlood,
        ShortRelax,
        Relax,
        TableLanes,
        EventWarps,
        EventsInTorch,
        TablePassage,
        OverContacts,
    )

    def __init__(self, device: torch.device, threads: int = 1) -> None:
        super().__init__(device, threads)
        self._card = _card(device)

    def network(self, topology: Topology) -> DeviceNetwork:
        """The last one stays on the device, from call to call, for as long as it lives."""
        networks = self._card.networks
        if (network := networks.get(topology)) is None:
            networks.clear()
            network = networks[topology] = DeviceNetwork(topology, self.device)
        return network

    def has_kernels_for(self, plan: Plan) -> bool:
        return any(
            issubclass(next(routes), GpuRoute) for _, routes in islice(self.routes_for(plan), 1)
        )

    def launch(self, kernel: Any, grid: tuple[int, ...], **arguments: Any) -> None:
        if self.cancel.is_set() or exiting.is_set():
            raise InterruptedError
        if 0 in grid:
            return
        for name, value in arguments.items():
            if isinstance(value, bool):
                arguments[name] = int(value)
        # Triton launches on the current device, wherever the tensors are.
        cuda = self.device.type == "cuda"
        form = _form(kernel, arguments)
        is_new = form not in self._card.compiled
        self.compiled_at = math.inf if is_new else self.compiled_at
        with (
            torch.cuda.device(self.device) if cuda else contextlib.nullcontext(),
            _COMPILING if is_new else contextlib.nullcontext(),
        ):
            # A fused multiply-add would round otherwise than the other engines do.
            kernel[grid](**arguments, num_warps=1, enable_fp_fusion=False)
        if is_new:
            self._card.compiled.add(form)
            self.compiled_at = time.perf_counter()

    def common_neighbours(self, topology: Topology) -> Indices:
        network = self.network(topology)
        common = torch.zeros(topology.num_edges, dtype=torch.int32, device=self.device)
        self.launch(
            overlap.common_neighbours,
            grid=(cdiv(topology.num_edges, overlap.EDGES.value),),
            ends=network.ends,
            start=network.outgoing.start,
            arcs=network.outgoing.arcs,
            common=common,
            m=topology.num_edges,
        )
        return common.cpu().numpy()
