"""Choose a route, and run it in batches that fit in the device's memory."""

from collections.abc import Callable, Generator
from typing import Any, TypeVar

import torch

from gpusw._support import devices, memory
from gpusw.engines.plan import Plan
from gpusw.engines.protocol import Engine, Outcome, Route
from gpusw.engines.starts import Picked, Picker
from gpusw.errors import GpuswError

T = TypeVar("T")


def free_bytes(device: torch.device) -> int:
    if device.type != "cuda":
        # Larger batches gain nothing on a CPU, and make the progress bar jump.
        return min(memory.free_bytes(), 1 << 29)
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


def in_batches(
    plan: Plan, device: torch.device, bytes_per_word: int, run: Callable[[int, int], T]
) -> Generator[T]:
    """Call ``run(first, count)`` over the plan, halving the batch whenever memory runs out."""
    size = plan.batch_size
    if size is None:
        bytes_per_word += 64 * (128 + 32 * plan.starts.drawn)
        words = min(max(free_bytes(device) // 2 // bytes_per_word, 1), 1 << 14)
        size = 64 * (words - words % 32 if words > 32 else words)
    first = plan.first
    while first < plan.stop:
        count = min(size, plan.stop - first)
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


class TensorRoute(Route):
    """It puts the network on the device in its first batch, where a lack of memory is handled."""

    def __init__(self, engine: Any, plan: Plan) -> None:
        self.engine = engine
        self.plan = plan

    def put(self, values: Any, dtype: torch.dtype = torch.int64) -> torch.Tensor:
        return torch.tensor(values, dtype=dtype, device=self.engine.device)

    def bytes_per_word(self) -> int:
        """Of 64 replicates."""
        raise NotImplementedError

    def run(self, first: int, picked: Picked) -> Outcome:
        raise NotImplementedError


class TensorEngine(Engine):
    def choose(self, plan: Plan, wanted: str | None) -> type[TensorRoute]:
        """The wanted route if it serves the plan, and otherwise the first that does."""
        able = {route.name: route for route in self.routes if route.serves(plan)}
        return able[wanted if wanted in able else next(iter(able))]

    def run(self, plan: Plan, route: str | None = None) -> Generator[Outcome]:
        chosen = self.choose(plan, route)(self, plan)
        picker = Picker(plan.starts, plan.seed)

        def batch(first: int, count: int) -> Outcome:
            done = chosen.run(first, picker.pick(first, count))
            self.ran[chosen.name] += count
            return done

        with devices.thread_limit(self.threads):
            yield from in_batches(plan, self.device, chosen.bytes_per_word(), batch)
