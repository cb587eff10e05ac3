"""Cut a plan into batches, and run them on threads."""

import queue
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import numpy as np
from numpy.typing import NDArray

from gpusw.engines.backlog import Share
from gpusw.engines.cpu.shared.worker import Batching
from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import Lowered
from gpusw.engines.starts import Picked, Picker
from gpusw.engines.table.picker import picker_for

# Long enough to hide Python's share, short enough for a smooth progress bar.
_BATCH_SECONDS = 0.05
MOST_PICKS = 1 << 22

Batches = list[Outcome]
Runner = Callable[[int, Picked], Batches]  # From the first replicate and the picks.


class Pool:
    """A thread for each runner. Batches grow or shrink to take about `_BATCH_SECONDS`."""

    def __init__(
        self,
        plan: Lowered,
        batching: Batching,
        runners: Sequence[Runner],
        cancel: NDArray[np.int64],
    ) -> None:
        self.cancel = cancel
        self.plan = plan
        self.batching = batching
        self.threads = len(runners)
        self.grains = batching.first
        self.idle: queue.SimpleQueue[tuple[Runner, Picker]] = queue.SimpleQueue()
        for runner in runners:
            self.idle.put((runner, picker_for(plan, cancel)))

    def _batch_size(self, free: range) -> int:
        plan, batching, first, left = self.plan, self.batching, free.start, len(free)
        grains = min(
            self.grains, batching.most, MOST_PICKS // batching.grain // max(plan.starts.drawn, 1)
        )
        if self.threads > 1:  # Batches shrink towards the end, so that the threads finish together.
            grains = min(grains, left // batching.grain // (2 * self.threads))
        count = max(grains, 1) * batching.grain - first % min(batching.grain, 64)
        if batching.within:
            count = min(count, batching.within - first % batching.within)
        # For a history, a general route logs transitions, at many times the bytes of its result.
        by_node = plan.timed * (8 if plan.starts.placing else 1)
        held = max(8 * MOST_PICKS // (plan.starts.drawn + plan.nodes * by_node + 1), 1)
        return min(left, count, held, plan.batch_size or count)

    def _run(self, first: int, count: int) -> Batches:
        runner, picker = self.idle.get()
        began = time.perf_counter()
        try:
            return runner(first, picker.pick(first, count))
        finally:
            rate = count / self.batching.grain / max(time.perf_counter() - began, 1e-6)
            self.grains = max(1, min(int(rate * _BATCH_SECONDS), 8 * self.grains))
            self.idle.put((runner, picker))

    def batches(self, share: Share) -> Generator[Outcome]:
        """As each finishes. `cancel` is raised on the way out."""
        batch = share.take(self._batch_size)
        if self.batching.brief and len(batch) == self.plan.replicates:
            yield from self._run(batch.start, len(batch))
            return
        # Even one thread works apart from the caller, which stays free to take Ctrl-C.
        executor = ThreadPoolExecutor(self.threads, "gpusw")
        pending: set[Future[Batches]] = set()
        try:
            while batch or pending:
                if batch:
                    pending.add(executor.submit(self._run, batch.start, len(batch)))
                while pending and (not batch or len(pending) == 2 * self.threads):
                    done, pending = wait(pending, 0.5, FIRST_COMPLETED)
                    for future in done:
                        yield from future.result()
                batch = share.take(self._batch_size)
        finally:
            self.cancel[0] = 1
            executor.shutdown(wait=not pending, cancel_futures=True)
