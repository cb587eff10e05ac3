"""Run a job's batches on threads."""

from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gpusw.engines.protocol import Job

T = TypeVar("T")


def in_threads(
    job: Job,
    threads: int,
    batch_at: Callable[[int], int],
    run: Callable[[int, int], T | None],
    cancel: NDArray[np.int64],
) -> Generator[T]:
    """Yield ``run(first, batch_at(first))`` as each finishes. `cancel` is raised on the way out."""
    # Even one thread works apart from the caller, which stays free to take Ctrl-C.
    pool = ThreadPoolExecutor(threads, "gpusw")
    pending: set[Future[T | None]] = set()
    first = job.first
    try:
        while first < job.stop or pending:
            while first < job.stop and len(pending) < 2 * threads:
                count = min(batch_at(first), job.stop - first)
                pending.add(pool.submit(run, first, count))
                first += count
            done, pending = wait(pending, 0.5, FIRST_COMPLETED)
            yield from filter(None, (future.result() for future in done))
    finally:
        cancel[0] = 1
        pool.shutdown(wait=not pending, cancel_futures=True)
