"""Choose a route, and run it in batches that fit in the device's memory."""

import functools
import itertools
import threading
from collections.abc import Callable, Generator, Iterator
from typing import Any

import torch

from gpusw._support import devices, memory
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import Lowered, Plan
from gpusw.engines.protocol import Engine, Route
from gpusw.engines.starts import Picker
from gpusw.engines.table.picker import picker_for
from gpusw.engines.tensor.backlog import WORD, Backlog
from gpusw.errors import GpuswError

# Larger batches gain nothing, and the second side of a CUDA grid ends at 65,535.
MOST_REPLICATES = 1 << 20


def free_bytes(device: torch.device) -> int:
    if device.type != "cuda":
        # Larger batches gain nothing on a CPU, and make the progress bar jump.
        return min(memory.free_bytes(), 1 << 29)
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


class TensorRoute(Route):
    """It puts the network on the device in its first batch, where a lack of memory is handled."""

    def __init__(self, engine: Any, plan: Lowered) -> None:
        self.engine = engine
        self.plan = plan
        self.willing = True  # If not, a later route takes the next batch.
        self.most = min(plan.batch_size or MOST_REPLICATES, MOST_REPLICATES)

    @functools.cached_property
    def picker(self) -> Picker:
        return picker_for(self.plan)

    def put(self, values: Any, dtype: torch.dtype = torch.int64) -> torch.Tensor:
        return torch.tensor(values, dtype=dtype, device=self.engine.device)

    def bytes_per_word(self) -> int:
        """Of 64 replicates."""
        raise NotImplementedError

    def batch_size(self) -> int:
        if self.plan.batch_size:
            return self.most
        each = self.bytes_per_word() + WORD * (128 + 128 * self.plan.starts.drawn)
        words = max(free_bytes(self.engine.device) // 2 // each, 1)
        return min(WORD * (words - words % 32 if words > 32 else words), self.most)

    def run(self, first: int, count: int) -> Outcome | None:
        """None if it gives up, and leaves the rest of the plan to the routes after it."""
        raise NotImplementedError

    def insist(self) -> None:
        """Run the plan whatever that costs."""

    def notice(self, outcome: Outcome) -> None:
        """A later route has run a batch, which may show that this one would be cheaper."""


class TensorEngine(Engine):
    def __init__(self, device: torch.device, threads: int = 1) -> None:
        super().__init__(device, threads)
        self.cancel = threading.Event()  # Another thread sets it to stop a long batch.

    def choose(self, plan: Plan, wanted: str | None) -> Iterator[TensorRoute]:
        """The routes that serve the plan, from the wanted one on. Each is made when needed."""
        able: Iterator[tuple[Any, Lowered]]
        able = ((route, lowered) for lowered, routes in self.routes_for(plan) for route in routes)
        if wanted and any(r.name == wanted for _, routes in self.routes_for(plan) for r in routes):
            able = itertools.dropwhile(lambda pair: pair[0].name != wanted, able)
        for kind, lowered in able:
            route = kind(self, lowered)
            if route.name == wanted:
                route.insist()
            yield route

    def run(self, plan: Plan, route: str | None = None) -> Generator[Outcome]:
        with devices.thread_limit(self.threads):
            yield from self.work(plan, route, functools.partial(Backlog(plan).take, 0))

    def work(
        self, plan: Plan, wanted: str | None, take: Callable[[int], range]
    ) -> Generator[Outcome]:
        """Run batches for as long as `take`, told the most replicates, gives any."""
        later = self.choose(plan, wanted)
        routes: list[TensorRoute] = []
        left = range(0)
        while True:
            route = next((each for each in routes if each.willing), None)
            if route is None:
                if (route := next(later, None)) is not None:
                    routes.append(route)
                    continue
                raise GpuswError(
                    f"not even one replicate fits in the free memory of {self.device}; "
                    "free some, record less, or use another device"
                )
            size = route.batch_size()
            if not (left := left or take(size)):
                return
            if outcome := self._attempt(route, left[:size]):
                left = left[size:]
                for earlier in routes[: routes.index(route)]:
                    earlier.notice(outcome)
                yield outcome

    def _attempt(self, route: TensorRoute, batch: range) -> Outcome | None:
        """If memory runs out, the route's next batch is half as large."""
        try:
            outcome = route.run(batch.start, len(batch))
        except (torch.OutOfMemoryError, MemoryError):
            pass  # Go on outside this block, whose traceback still holds the tensors.
        else:
            route.willing = outcome is not None
            if outcome is not None:
                self.ran[route.name] += len(batch)
            return outcome
        route.most = len(batch) // (2 * WORD) * WORD or len(batch) // 2
        route.willing = route.most > 0
        if self.device.type == "cuda":
            torch.cuda.empty_cache()
        return None
