"""`device="auto"`: the CPU starts at once, and cards join where they pay."""

import contextlib
import functools
import math
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Sequence
from typing import Any, ClassVar

import torch

from gpusw._support import checks, devices
from gpusw.engines import cards
from gpusw.engines.backlog import WORD, Share
from gpusw.engines.check import difference_between
from gpusw.engines.crew import POLL, Crew, Member, Pace
from gpusw.engines.lowering.choices import has_only_vaccinees, is_built_in
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import Plan
from gpusw.engines.protocol import Engine
from gpusw.engines.team import Team
from gpusw.engines.tensor.engine import TensorEngine
from gpusw.errors import GpuswError
from gpusw.process.definition import Stream

# Seconds of the CPU's work that repay a card's start: its first in a process, and any later one.
COLD_START, WARM_START = 1.5, 0.05
_WINDOW = 0.03  # Seconds, over which the CPU's rate is taken.
_TRIAL = 0.01  # Seconds of one core, for the replicates that a card must first get right.
_GROWTH = 8  # From one of its batches to the next.
# A batch is given up after so many times as long as the CPU would take, and so many seconds.
_PATIENCE, _LEAST_PATIENCE = 10, 0.5
_TOO_SLOW = "it ran this job more slowly than one core of the CPU"


class _Unfit(Exception):
    """Why a card is dropped."""


class Experience:
    """What this process has learnt about its cards."""

    owed = 0.0  # The seconds of the CPU's work that a started card would have shared.
    started: ClassVar[set[Stream]] = set()
    # By card, or by card and kind of job: it stays out of jobs that the CPU runs above this rate.
    dropped: ClassVar[dict[Any, float]] = {}
    in_use: ClassVar[dict[torch.device, threading.Lock]] = defaultdict(threading.Lock)

    @classmethod
    def forget(cls) -> None:
        cls.owed = 0.0
        cls.started.clear()
        cls.dropped.clear()


def _may_have_kernels(plan: Plan) -> bool:
    """Without importing Triton."""
    stream = plan.process.stream
    is_kind = stream in Stream.STEPS | Stream.STEP_EVENTS
    is_kind |= stream is Stream.PASSAGE and (is_built_in(plan) or has_only_vaccinees(plan))
    return is_kind and not plan.live_edges


class _Job:
    """One plan, which the CPU has begun."""

    def __init__(self, team: "CpuAndCards", plan: Plan, route: str | None) -> None:
        self.team = team
        self.plan = plan
        self.crew = Crew(plan, route, self._limit)
        self.kind = plan.process.stream, plan.process.table.name, plan.nodes
        self.paces: list[Pace] = []  # The CPU's, after its first batch, which may compile.
        self.window: tuple[int, float] | None = None
        self.is_open = _may_have_kernels(plan)

    @property
    def cpu_rate(self) -> float:
        """The better of the last two, as another route may have had to compile."""
        return max(pace.rate for pace in self.paces[-2:])

    def note_cpu(self, replicates: int) -> None:
        now = time.perf_counter()
        done, began = (self.window[0] + replicates, self.window[1]) if self.window else (0, now)
        self.window = done, began
        if now - began > _WINDOW:
            self.paces.append(Pace(done, now - began))
            self.window = 0, now
            if self.is_open and len(self.paces) > 1:
                self._invite()

    def _invite(self) -> None:
        """Many short jobs in a row repay a start as well as one long one."""
        left = len(self.crew.backlog) / self.cpu_rate
        if left < WARM_START:
            return
        Experience.owed += self.paces[-1].seconds
        if self.plan.process.stream in Experience.started or left + Experience.owed > COLD_START:
            self.is_open, Experience.owed = False, 0.0
            Experience.started.add(self.plan.process.stream)
            for card in self.team.cards:
                rates = (Experience.dropped.get(key, math.inf) for key in (card, (card, self.kind)))
                if self.cpu_rate < min(rates):
                    self.crew.add(card, self._work)

    def _limit(self, member: Member, left: int) -> int:
        if not member.paces:
            trial = int(self.cpu_rate / self.team.threads * _TRIAL)
            return max(min(trial, 1024, left // (4 * len(self.team.cards))), 1)
        sizes, seconds = zip(*member.paces, strict=True)
        if len(seconds) > 1 and min(seconds) > left / self.cpu_rate:
            return 0  # The CPU will be through before even a small batch.
        working = (each for each in self.crew.members if each.paces and not each.cancel.is_set())
        all_rates = self.cpu_rate + sum(each.paces[-1].rate for each in working)
        # Small batches understate its rate, so it may always try a part of what is left.
        fair = left * max(member.paces[-1].rate / all_rates, 1 / 16)
        count = max(int(min(_GROWTH * max(sizes), fair)), 1)
        return count - count % WORD or count

    def _work(self, member: Member) -> None:
        """In the card's thread."""
        in_use = Experience.in_use[member.device]
        while not in_use.acquire(timeout=POLL):  # An earlier job may still be starting it.
            if member.cancel.is_set():
                return
        try:
            if member.device not in Experience.dropped and (engine := self._start(member.device)):
                self.crew.serve(member, engine, functools.partial(self._compare, member))
        finally:
            in_use.release()

    def _start(self, card: torch.device) -> TensorEngine | None:
        if problem := devices.lacks_kernels(card) or cards.out_of_reach(card):
            raise _Unfit(problem)
        if not (engine := cards.triton_engine(card)).has_kernels_for(self.plan):
            return None
        if problem := cards.triton_problem(card, cards.kind_of(self.plan)):
            raise _Unfit(problem)
        return engine

    def _compare(self, member: Member, outcome: Outcome) -> None:
        if not member.paces:
            rows = Share.whole(outcome.first, outcome.first + len(outcome.final_size))
            expected = list(self.team.make_cpu(1).run_share(self.plan, None, rows))
            if name := difference_between([outcome], expected):
                raise _Unfit(f"its {name} differed from the CPU's on its first replicates")

    def _is_slow(self, member: Member, is_cpu_idle: bool) -> bool:
        """Its first batch may compile, and a larger one may fill it better."""
        paces, core = member.paces, self.cpu_rate / self.team.threads
        if member.engine and (held := len(member.held)):
            waited = time.perf_counter() - max(member.began, member.engine.compiled_at)
            # If it is bound by latency, this batch takes no longer than the last.
            is_overdue = is_cpu_idle or waited > 3 * paces[-1].seconds
            if is_overdue and waited > max(_PATIENCE * held / self.cpu_rate, _LEAST_PATIENCE):
                return True
        if len(paces) < 3 or paces[-1].replicates < paces[-2].replicates:
            return False
        return max(pace.rate for pace in paces) < core and paces[-1].rate < 1.5 * paces[-2].rate

    def _drop(self, member: Member, what: Any, why: str) -> None:
        """For good; or for one kind of job, unless its outbreaks grow far larger."""
        self.crew.dismiss(member)
        is_news = what not in Experience.dropped
        Experience.dropped[what] = 0.0 if what == member.device else self.cpu_rate / _GROWTH
        if is_news:
            checks.warn_or_log(f"going on without {member.device}: {why}. The results are the same")

    def supervise(self, is_cpu_idle: bool) -> None:
        for member in self.crew.members:
            waited = time.perf_counter() - member.began
            if isinstance(error := member.error, GpuswError):  # Memory, or the CPU will say it too.
                self._drop(member, (member.device, self.kind), str(error))
            elif error is not None:
                why = str(error) if isinstance(error, _Unfit) else cards.failure(error)
                self._drop(member, member.device, why)
            elif not member.cancel.is_set() and self._is_slow(member, is_cpu_idle):
                self._drop(member, (member.device, self.kind), _TOO_SLOW)
            elif is_cpu_idle and member.held and waited > len(member.held) / self.cpu_rate:
                self.crew.dismiss(member)  # The CPU would have been through by now.


class CpuAndCards(Team):
    def __init__(
        self, make_cpu: Callable[[int], Engine], threads: int, cards: Sequence[torch.device]
    ) -> None:
        super().__init__(torch.device("cpu"), threads)
        self.make_cpu = make_cpu
        self.first = make_cpu(threads)
        self.cards = cards
        self.name, self.routes = self.first.name, self.first.routes
        self.helped: set[torch.device] = set()
        self._ran_on_cards: Counter[str] = Counter()

    @property
    def place(self) -> str:
        return ",".join(["cpu", *(str(card) for card in self.cards if card in self.helped)])

    def run(self, plan: Plan, route: str | None = None) -> Generator[Outcome]:
        job = _Job(self, plan, route)
        try:
            while not job.crew.is_through:
                if not job.crew.share.is_empty():  # Again, if a card has given some back.
                    own = self.first.run_share(plan, route, job.crew.share)
                    with contextlib.closing(own):
                        for outcome in own:
                            job.note_cpu(len(outcome.final_size))
                            yield outcome
                            yield from job.crew.collect(wait=False)
                            job.supervise(is_cpu_idle=False)
                yield from job.crew.collect(wait=any(member.held for member in job.crew.members))
                job.supervise(is_cpu_idle=True)
        finally:
            for member in job.crew.members:  # One that is still starting goes on, for later jobs.
                job.crew.dismiss(member)
                if member.engine:
                    self.helped.add(member.device)
                    self.name = f"{self.first.name},{member.engine.name}"
                    self._ran_on_cards += member.engine.ran
            self.ran = self.first.ran + self._ran_on_cards
