"""The replicates of a plan that have not run yet."""

import threading

from gpusw.engines.plan import Plan

WORD = 64  # Batches end at multiples of this, so that no word of coins is drawn twice.


class Backlog:
    """Each worker has a share. One that is through takes over half of another's rest."""

    def __init__(self, plan: Plan, workers: int = 1) -> None:
        cuts = [plan.first + plan.replicates * i // workers for i in range(1, workers)]
        cuts = [plan.first, *(max(cut - cut % WORD, plan.first) for cut in cuts), plan.stop]
        self._shares = list(map(range, cuts, cuts[1:]))
        self._begun: set[int] = set()
        self._lock = threading.Lock()

    def _take_over(self, worker: int) -> None:
        other = max(self._begun, key=lambda each: len(self._shares[each]))
        rest = self._shares[other]
        middle = (rest.start + rest.stop) // 2 // WORD * WORD
        if middle > rest.start:
            self._shares[other] = range(rest.start, middle)
            self._shares[worker] = range(middle, rest.stop)

    def take(self, worker: int, most: int) -> range:
        """Empty once there is nothing left for this worker."""
        with self._lock:
            self._begun.add(worker)
            if not self._shares[worker]:
                self._take_over(worker)
            share = self._shares[worker]
            count = most - share.start % WORD if most % WORD == 0 else most
            self._shares[worker] = share[count:]
            return share[:count]
