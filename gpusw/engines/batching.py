"""Batches for the engines that keep their state in torch tensors."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import TypeVar

import torch

from gpusw import _memory
from gpusw._topology import Topology
from gpusw.engines.protocol import Engine, Job, Outcome
from gpusw.errors import GpuswError

T = TypeVar("T")


def free_bytes(device: torch.device) -> int:
    if device.type != "cuda":
        # Larger batches gain nothing on a CPU, and make the progress bar jump.
        return min(_memory.free_bytes(), 1 << 29)
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


def in_batches(
    job: Job, device: torch.device, bytes_per_word: int, run: Callable[[int, int], T]
) -> Generator[T]:
    """Call ``run(first, count)`` over the job, halving the batch whenever memory runs out."""
    size = job.batch_size
    if size is None:
        bytes_per_word += 64 * (128 + 32 * job.picks_per_replicate)
        words = min(max(free_bytes(device) // 2 // bytes_per_word, 1), 1 << 14)
        size = 64 * (words - words % 32 if words > 32 else words)
    first = job.first
    while first < job.stop:
        count = min(size, job.stop - first)
        try:
            outcome = run(first, count)
        except (torch.OutOfMemoryError, MemoryError):
            outcome = None  # Retry outside this block, whose traceback still holds the tensors.
        if outcome is not None:
            yield outcome
            first += count
        elif count == 1:
            raise GpuswError(
                f"not even one replicate fits in the free memory of {device}; "
                "free some, record less, or use another device"
            )
        else:
            size = count // 128 * 64 or count // 2
            if device.type == "cuda":
                torch.cuda.empty_cache()


def one_by_one(engine: Engine, job: Job, nodes: int, each: int) -> Generator[Outcome]:
    """`Engine.spread_many`, for an engine that advances one network at a time."""
    whole = job.topology
    for number, first in enumerate(range(job.first // each * each, job.stop, each)):
        base = number * nodes
        edges = slice(whole.edge_start[base], whole.edge_start[base + nodes])
        topology = Topology(nodes, whole.tail[edges] - base, whole.head[edges] - base)
        span = max(first, job.first), min(first + each, job.stop)
        yield from engine.spread(replace(job, topology=topology, first=span[0], stop=span[1]))
