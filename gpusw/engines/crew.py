"""Cards at work on a backlog, each in a thread of its own. The caller collects their outcomes."""

import atexit
import contextlib
import queue
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import torch

from gpusw.engines.backlog import Share
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import Plan
from gpusw.engines.tensor.engine import TensorEngine

POLL = 0.05  # Seconds. A wait without end would not take Ctrl-C on every system.
_MOST_WAITING = 2  # Outcomes of a card that the caller has yet to collect.


class Pace(NamedTuple):
    """Of a batch."""

    replicates: int
    seconds: float

    @property
    def rate(self) -> float:
        return self.replicates / max(self.seconds, 1e-9)


@dataclass(eq=False)
class Member:
    """One card. The backlog's lock guards what it holds."""

    device: torch.device
    cancel: threading.Event = field(default_factory=threading.Event)
    room: threading.Semaphore = field(default_factory=lambda: threading.Semaphore(_MOST_WAITING))
    held: range = range(0)  # The rows that it has taken and not yet handed in.
    began: float = 0.0  # When it set out on those.
    paces: list[Pace] = field(default_factory=list)
    engine: TensorEngine | None = None  # Once it has handed in a batch.
    error: BaseException | None = None
    thread: threading.Thread | None = None


_members: "weakref.WeakSet[Member]" = weakref.WeakSet()
exiting = threading.Event()


@atexit.register
def _wait_for_all() -> None:
    """A thread that is cut off inside the compiler or the driver would abort the process."""
    exiting.set()
    for member in list(_members):
        member.cancel.set()
        member.room.release()
        if member.thread:
            member.thread.join()


class Crew:
    def __init__(self, plan: Plan, route: str | None, limit: Callable[[Member, int], int]) -> None:
        """`limit` says how many replicates a member may take, of so many that are left."""
        self.plan = plan
        self.route = route
        self.limit = limit
        self.share = Share.whole(plan.first, plan.stop)
        self.backlog = self.share.backlog
        self.members: list[Member] = []
        self._reports: queue.SimpleQueue[tuple[Member, Outcome | None]] = queue.SimpleQueue()

    def add(self, device: torch.device, work: Callable[[Member], None]) -> None:
        def run() -> None:
            try:
                work(member)
            except BaseException as error:
                member.error = None if member.cancel.is_set() else error
            self.dismiss(member)
            self._reports.put((member, None))

        member = Member(device)
        member.thread = threading.Thread(target=run, name="gpusw", daemon=True)
        self.members.append(member)
        _members.add(member)
        member.thread.start()

    def serve(
        self, member: Member, engine: TensorEngine, accept: Callable[[Outcome], None] | None = None
    ) -> None:
        """In the member's thread. `accept` may raise before an outcome is handed in."""

        def allow(batch: range) -> range:
            count = 0 if member.cancel.is_set() else self.limit(member, len(self.backlog))
            member.held, member.began = batch[:count], time.perf_counter()
            return member.held

        engine.cancel = member.cancel
        outcomes = engine.run_share(self.plan, self.route, replace(self.share, allow=allow))
        with contextlib.closing(outcomes):
            for outcome in outcomes:
                seconds = time.perf_counter() - max(member.began, engine.compiled_at)
                pace = Pace(len(outcome.final_size), seconds)
                if accept:
                    accept(outcome)
                with self.backlog.lock:
                    if member.cancel.is_set():
                        return
                    member.held, member.engine = member.held[pace.replicates :], engine
                    member.paces.append(pace)
                    self._reports.put((member, outcome))
                member.room.acquire()
                member.began = time.perf_counter()

    def dismiss(self, member: Member) -> None:
        """What it holds goes back to the others."""
        with self.backlog.lock:
            member.cancel.set()
            member.room.release()
            if member.held:
                self.backlog.give_back(member.held)
            member.held = range(0)

    def collect(self, wait: bool) -> Iterator[Outcome]:
        """Those that have been handed in. It may wait a moment for the first."""
        with contextlib.suppress(queue.Empty):
            while True:
                member, outcome = self._reports.get(wait, POLL)
                wait = False
                if outcome is not None:
                    yield outcome
                    member.room.release()

    @property
    def is_through(self) -> bool:
        with self.backlog.lock:
            is_held = any(member.held for member in self.members)
            return not (is_held or self.backlog.free) and self._reports.empty()
