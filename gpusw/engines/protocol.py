"""What the layers above ask of an engine, and what an engine asks of a route."""

import contextlib
import itertools
import operator
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from typing import Any, ClassVar

import torch

from gpusw.engines.backlog import Share
from gpusw.engines.lowering.choices import lowerings
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import BY_NODE, COUNTS, HISTORY, Lowered, Need, Output, Plan
from gpusw.network.topology import Indices, Topology
from gpusw.process.definition import Stream


class Route:
    """One way to run plans. All that serve a plan give the same outcomes, bit for bit."""

    name: ClassVar[str]
    streams: ClassVar[Stream]
    can: ClassVar[Need]
    fills: ClassVar[Output] = COUNTS

    @classmethod
    def serves(cls, plan: Lowered) -> bool:
        if not (plan.needs in cls.can and plan.outputs in cls.fills):
            return False
        if plan.side_by_side and plan.outputs & (BY_NODE | HISTORY):
            return False  # These outputs number the nodes of a single network.
        return plan.process.stream in cls.streams


class Engine(ABC):
    name: str
    routes: tuple[type[Any], ...]  # Of `Route`, the fastest first.

    def __init__(self, device: torch.device, threads: int = 1) -> None:
        self.device = device
        self.threads = threads
        self.ran: Counter[str] = Counter()  # The replicates that each route has finished.

    @property
    def place(self) -> str:
        """Its devices, as `device=` takes them."""
        return str(self.device)

    def routes_for(self, plan: Plan) -> Iterator[tuple[Lowered, Iterator[type[Any]]]]:
        """Each lowering of the plan that some routes serve, with those routes."""
        for lowered in lowerings(plan):
            # One at a time, as some routes must study the network to tell whether they serve.
            able = filter(operator.methodcaller("serves", lowered), self.routes)
            if first := next(able, None):
                yield lowered, itertools.chain([first], able)

    def serves(self, plan: Plan) -> bool:
        return any(self.routes_for(plan))

    def run(self, plan: Plan, route: str | None = None) -> Generator[Outcome]:
        """Run the plan in batches that fit in memory, and yield them in any order.

        `route` overrides the engine's choice, if that route serves the plan.
        """
        return self.run_share(plan, route, Share.whole(plan.first, plan.stop))

    def parts(self, plan: Plan) -> Iterable[Plan]:
        """In order, the plans as which it runs a plan's variants."""
        return plan.each

    def run_share(self, plan: Plan, route: str | None, share: Share) -> Generator[Outcome]:
        """As `run`, for the replicates that it can take from a share."""
        if not plan.variants:
            return self.run_part(plan, route, share)
        return self.run_parts(self.parts(plan), plan.first, route, share)

    def run_parts(
        self, parts: Iterable[Plan], first: int, route: str | None, share: Share
    ) -> Generator[Outcome]:
        for part in parts:
            if not (own := share.part(first, part.replicates, part.first)).is_empty():
                with contextlib.closing(self.run_part(part, route, own)) as outcomes:
                    for outcome in outcomes:
                        yield replace(outcome, first=outcome.first - part.first + first)
            first += part.replicates

    @abstractmethod
    def run_part(self, plan: Plan, route: str | None, share: Share) -> Generator[Outcome]:
        """For a plan with no variants, or for one of `parts`."""

    @abstractmethod
    def common_neighbours(self, topology: Topology) -> Indices:
        """The square of an undirected adjacency matrix, at the edges only."""
