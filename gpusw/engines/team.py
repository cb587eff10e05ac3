"""One plan on several GPUs. Even a single one gets a thread, and runs while the caller collects."""

import functools
import queue
import threading
from collections import Counter
from collections.abc import Generator, Sequence

from gpusw.engines.backlog import Backlog
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import Plan
from gpusw.engines.protocol import Engine
from gpusw.engines.tensor.engine import TensorEngine
from gpusw.network.topology import Indices, Topology

_POLL = 0.2  # Seconds. A wait without end would not take Ctrl-C on every system.

Report = Outcome | BaseException | None  # None once a card is through.


class Cards(Engine):
    def __init__(self, engines: Sequence[TensorEngine]) -> None:
        super().__init__(engines[0].device, engines[0].threads)
        self.engines = engines
        self.name = ",".join(dict.fromkeys(engine.name for engine in engines))
        self.routes = engines[0].routes

    @property
    def place(self) -> str:
        return ",".join(engine.place for engine in self.engines)

    def serves(self, plan: Plan) -> bool:
        return all(engine.serves(plan) for engine in self.engines)

    def run(self, plan: Plan, route: str | None = None) -> Generator[Outcome]:
        backlog = Backlog(plan, len(self.engines))
        reports: queue.SimpleQueue[Report] = queue.SimpleQueue()
        room = threading.Semaphore(2 * len(self.engines))  # For outcomes that wait for the caller.
        cancel = threading.Event()

        def work(worker: int, engine: TensorEngine) -> None:
            engine.cancel = cancel
            try:
                for outcome in engine.work(plan, route, functools.partial(backlog.take, worker)):
                    reports.put(outcome)
                    room.acquire()
                    if cancel.is_set():
                        break
                reports.put(None)
            except BaseException as error:
                reports.put(error)

        threads = [
            threading.Thread(target=work, args=pair, name="gpusw", daemon=True)
            for pair in enumerate(self.engines)
        ]
        for thread in threads:
            thread.start()
        try:
            for _ in threads:
                while (outcome := _next_of(reports)) is not None:
                    yield outcome
                    room.release()
        finally:
            cancel.set()
            room.release(len(threads))
            for thread, engine in zip(threads, self.engines, strict=True):
                thread.join()
                engine.cancel = threading.Event()
            self.ran = sum((engine.ran for engine in self.engines), Counter())

    def common_neighbours(self, topology: Topology) -> Indices:
        return self.engines[0].common_neighbours(topology)


def _next_of(reports: "queue.SimpleQueue[Report]") -> Outcome | None:
    while True:
        try:
            report = reports.get(timeout=_POLL)
        except queue.Empty:
            continue
        if isinstance(report, BaseException):
            raise report
        return report
