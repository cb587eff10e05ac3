"""One plan on the cards that were named."""

import functools
import math
import threading
from collections import Counter
from collections.abc import Generator, Sequence

from gpusw.engines.backlog import WORD, Share
from gpusw.engines.crew import Crew, Member
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import Plan
from gpusw.engines.protocol import Engine
from gpusw.engines.tensor.engine import TensorEngine
from gpusw.network.topology import Indices, Topology


class Team(Engine):
    """Its members do the work."""

    first: Engine

    def serves(self, plan: Plan) -> bool:
        return self.first.serves(plan)

    def run_part(self, plan: Plan, route: str | None, share: Share) -> Generator[Outcome]:
        return self.first.run_part(plan, route, share)

    def common_neighbours(self, topology: Topology) -> Indices:
        return self.first.common_neighbours(topology)


class Cards(Team):
    """Even a single card gets a thread, and runs while the caller collects."""

    def __init__(self, engines: Sequence[TensorEngine]) -> None:
        super().__init__(engines[0].device, engines[0].threads)
        self.engines = engines
        self.first = engines[0]
        self.name = ",".join(dict.fromkeys(engine.name for engine in engines))
        self.routes = engines[0].routes

    @property
    def place(self) -> str:
        return ",".join(engine.place for engine in self.engines)

    def run(self, plan: Plan, route: str | None = None) -> Generator[Outcome]:
        def limit(member: Member, left: int) -> int:
            rates = [each.paces[-1].rate for each in crew.members if each.paces]
            if len(rates) == len(self.engines):
                return WORD * math.ceil(left * member.paces[-1].rate / sum(rates) / WORD)
            if member.paces and not all(
                each.began or each.cancel.is_set() for each in crew.members
            ):
                return WORD  # Leave the rest to those that are still starting.
            return WORD * math.ceil(plan.replicates / len(self.engines) / WORD)

        crew = Crew(plan, route, limit)
        try:
            with crew.backlog.lock:  # So that all are members before any takes a batch.
                for engine in self.engines:
                    crew.add(engine.device, functools.partial(crew.serve, engine=engine))
            while not crew.is_through:
                yield from crew.collect(wait=True)
                for error in filter(None, (member.error for member in crew.members)):
                    raise error
        finally:
            for member in crew.members:
                crew.dismiss(member)
            for member, engine in zip(crew.members, self.engines, strict=False):
                assert member.thread is not None
                member.thread.join()
                engine.cancel = threading.Event()
            self.ran = sum((engine.ran for engine in self.engines), Counter())
