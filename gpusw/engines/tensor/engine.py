"""Choose a route, and run it in batches that fit in the device's memory."""

import functools
import threading
import time
from collections.abc import Generator, Iterator
from typing import Any

import torch

from gpusw._support import devices, memory
from gpusw.engines.backlog import WORD, Share
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import Lowered, Need, Plan
from gpusw.engines.protocol import Engine, Route
from gpusw.engines.starts import Picker
from gpusw.engines.table.picker import picker_for
from gpusw.engines.variants import MOST_BYTES, alike, bytes_of, joined
from gpusw.errors import GpuswError

# Larger batches gain nothing, and the second side of a CUDA grid ends at 65,535.
MOST_REPLICATES = 1 << 20
_WORTH_GROWING = 1.1


def free_bytes(device: torch.device) -> int:
    if device.type != "cuda":
        # Larger batches gain nothing on a CPU, and make the progress bar jump.
        return min(memory.free_bytes(), 1 << 29)
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


def cache_bytes(device: torch.device) -> int | None:
    """Of a card's last cache."""
    if device.type != "cuda":
        return None
    return getattr(torch.cuda.get_device_properties(device), "L2_cache_size", None)


class TensorRoute(Route):
    """It puts the network on the device in its first batch, where a lack of memory is handled."""

    def __init__(self, engine: Any, plan: Lowered) -> None:
        self.engine = engine
        self.plan = plan
        self.willing = True  # If not, a later route takes the next batch.
        self.most = min(plan.batch_size or MOST_REPLICATES, MOST_REPLICATES)
        self.caches = 1  # How many times the card's cache a batch may fill.
        self.rate: float | None = 0.0  # Of the last batch of that size. None once it is settled.

    @classmethod
    def shape(cls, plan: Lowered) -> Any:
        """With `Need.VARIANTS`: the plain data in which the variants of a batch must agree."""
        return plan.law.shape

    @functools.cached_property
    def picker(self) -> Picker:
        return picker_for(self.plan)

    def put(self, values: Any, dtype: torch.dtype = torch.int64) -> torch.Tensor:
        return torch.tensor(values, dtype=dtype, device=self.engine.device)

    def bytes_per_word(self) -> int:
        """Of 64 replicates."""
        raise NotImplementedError

    def words_in_cache(self, size: int) -> int:
        """How many it can work on in a cache of so many bytes; but enough to fill a card."""
        return max(size // self.bytes_per_word(), 32)

    def batch_size(self) -> int:
        if self.plan.batch_size:
            return self.most
        each = self.bytes_per_word() + WORD * (128 + 128 * self.plan.starts.drawn)
        words = max(free_bytes(self.engine.device) // 2 // each, 1)
        if cache := cache_bytes(self.engine.device):
            words = min(words, self.caches * self.words_in_cache(cache))
        words = words - words % 32 if words > 32 else words
        # A variant may leave most of a word unused.
        filled = (
            min(self.plan.replicates // len(self.plan.each), WORD) if self.plan.variants else WORD
        )
        return min(filled * words, self.most)

    def note_rate(self, rate: float) -> None:
        """Of a full batch. The host's share is fixed, so a larger one may repay its misses."""
        if self.rate is not None and rate > _WORTH_GROWING * self.rate:
            self.caches, self.rate = 2 * self.caches, rate
        elif self.rate is not None:
            self.caches, self.rate = self.caches // 2 if rate < self.rate else self.caches, None

    def run(self, first: int, count: int) -> Outcome | None:
        """None if it gives up, and leaves the rest of the plan to the routes after it."""
        raise NotImplementedError

    def insist(self) -> None:
        """Run the plan whatever that costs."""

    def notice(self, outcome: Outcome) -> None:
        """A later route has run a batch, which may show that this one would be cheaper."""


def _up_to_a_word(most: int, free: range) -> int:
    return most - free.start % WORD if most % WORD == 0 else most


class TensorEngine(Engine):
    def __init__(self, device: torch.device, threads: int = 1) -> None:
        super().__init__(device, threads)
        self.cancel = threading.Event()  # Another thread sets it to stop a long batch.
        self.compiled_at = 0.0  # When it last finished compiling; infinite while it is at that.

    def has_kernels_for(self, plan: Plan) -> bool:
        """As opposed to a route in plain torch."""
        return False

    def _taking_variants(self, plan: Lowered) -> list[type[TensorRoute]]:
        return [each for each in self.routes if Need.VARIANTS in each.can and each.serves(plan)]

    def parts(self, plan: Plan) -> Iterator[Plan]:
        """Neighbours stay together if the same routes serve them, and their laws have one shape."""
        company: list[Lowered] = []
        known, size = None, 0
        for variant in plan.variants:
            lowered = next(self.routes_for(variant))[0]
            routes = self._taking_variants(lowered)
            shape = (routes, routes[0].shape(lowered)) if routes else None
            if company and not (shape and size < MOST_BYTES and alike(shape, known)):
                yield joined(company, 0)
                company, size = [], 0
            company.append(lowered)
            known, size = shape, size + bytes_of(lowered.law)
        yield joined(company, 0)

    def choose(self, plan: Plan, wanted: str | None) -> Iterator[TensorRoute]:
        """The routes that serve the plan, from the wanted one on. Each is made when needed."""
        able: Iterator[tuple[Any, Lowered]]
        able = ((route, lowered) for lowered, routes in self.routes_for(plan) for route in routes)
        if isinstance(plan, Lowered) and plan.variants:  # One of `parts`.
            able = ((route, plan) for route in self._taking_variants(plan.variants[0]))
        if wanted:
            listed = list(able)
            names = [kind.name for kind, _ in listed]
            able = iter(listed[names.index(wanted) if wanted in names else 0 :])
        for kind, lowered in able:
            route = kind(self, lowered)
            if route.name == wanted:
                route.insist()
            yield route

    def run(self, plan: Plan, route: str | None = None) -> Generator[Outcome]:
        with devices.thread_limit(self.threads):
            yield from super().run(plan, route)

    def run_part(self, plan: Plan, wanted: str | None, share: Share) -> Generator[Outcome]:
        later = self.choose(plan, wanted)
        routes: list[TensorRoute] = []
        left = range(0)
        while True:
            route = next((each for each in routes if each.willing), None)
            if route is None:
                if (route := next(later, None)) is not None:
                    routes.append(route)
                    continue
                if plan.variants:  # Alone, each has more routes.
                    own = Share.whole(left.start, left.stop).part(0, plan.stop, 0)
                    for rest in (own, share):
                        yield from self.run_parts(plan.variants, 0, wanted, rest)
                    return
                raise GpuswError(
                    f"not even one replicate fits in the free memory of {self.device}; "
                    "free some, record less, or use another device"
                )
            size = route.batch_size()
            if not (left := left or share.take(functools.partial(_up_to_a_word, size))):
                return
            began = time.perf_counter()
            if outcome := self._attempt(route, left[:size]):
                if len(left) >= size and self.ran[route.name] > size:  # The first may compile.
                    route.note_rate(size / (time.perf_counter() - began))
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
