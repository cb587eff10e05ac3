"""The `triton` engine and its routes."""

import contextlib
import functools
from typing import Any

import torch
from torch import Tensor
from triton import cdiv

from gpusw.engines.gpu import overlap, relaxation
from gpusw.engines.gpu.batch import STEPS_PER_LOOK, WIDE, Batch
from gpusw.engines.gpu.segments import Segments, segments_of
from gpusw.engines.plan import ANY_STEPS, FLOWS, Detail
from gpusw.engines.protocol import Outcome
from gpusw.engines.starts import Picked
from gpusw.engines.tensor import times as tensor_times
from gpusw.engines.tensor.engine import TensorEngine, TensorRoute
from gpusw.network.topology import Indices, Topology


class _OnSegments(TensorRoute):
    @functools.cached_property
    def segments(self) -> Segments:
        return segments_of(self.plan.topology, self.engine.device)


class Step(_OnSegments):
    name = "step"
    can = ANY_STEPS

    def bytes_per_word(self) -> int:
        plan, law = self.plan, self.plan.law
        planes = 2 + (law.onset > 0) + (law.wane > 0) + law.reinfects + (law.doses > 0)
        planes += law.period.bit_length() + sum(law.counted)
        curves = STEPS_PER_LOOK * FLOWS * (plan.detail == Detail.CURVES)
        return (8 * planes + 1) * plan.nodes + 256 * (plan.nodes * plan.timed + curves)

    def run(self, first: int, picked: Picked) -> Outcome:
        return Batch(self, self.segments, first, picked).run()


class Relax(_OnSegments, tensor_times.Relax):
    def settle(self, times: Tensor, weights: Tensor, source: Tensor, target: Tensor) -> Tensor:
        rows, width = self.engine.tile or WIDE
        count = len(self.segments.node)
        changed = self.put([count], torch.int32)
        while changed.any():
            for _ in range(STEPS_PER_LOOK // 4):
                changed.zero_()
                self.engine.launch(
                    relaxation.relax,
                    grid=(cdiv(count, rows), cdiv(times.shape[1], width)),
                    segment_node=self.segments.node,
                    segment_start=self.segments.start,
                    segment_length=self.segments.length,
                    neighbour=self.segments.neighbour,
                    weights=weights,
                    times=times.view(torch.int32 if times.itemsize == 4 else torch.int64),
                    changed=changed,
                    segments=count,
                    lanes=times.shape[1],
                    ROWS=rows,
                    WORDS=width,
                )
        return times


class TritonEngine(TensorEngine):
    name = "triton"
    routes = (Step, Relax)
    tile: tuple[int, int] | None = None  # Overrides the shape of a program; it changes no result.

    def launch(self, kernel: Any, grid: tuple[int, ...], **arguments: Any) -> None:
        # Triton launches on the current device, wherever the tensors are.
        cuda = self.device.type == "cuda"
        with torch.cuda.device(self.device) if cuda else contextlib.nullcontext():
            kernel[grid](**arguments, num_warps=1)

    def common_neighbours(self, topology: Topology) -> Indices:
        put = functools.partial(torch.tensor, dtype=torch.int32, device=self.device)
        common = torch.zeros(topology.num_edges, dtype=torch.int32, device=self.device)
        if topology.num_edges:
            self.launch(
                overlap.common_neighbours,
                grid=(cdiv(topology.num_edges, 16),),
                tail=put(topology.tail),
                head=put(topology.head),
                start=put(topology.outgoing.start),
                neighbour=put(topology.outgoing.neighbour),
                common=common,
                m=topology.num_edges,
                EDGES=16,
                PROBES=8,
            )
        return common.cpu().numpy()
