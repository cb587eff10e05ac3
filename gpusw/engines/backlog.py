"""The replicates of a plan that have not run yet. Threads and cards take from one queue."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

WORD = 64  # Batches end at multiples of this, so that no word of coins is drawn twice.


def _moved(rows: range, shift: int) -> range:
    return range(rows.start + shift, rows.stop + shift)


def _common(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


class Backlog:
    def __init__(self, rows: range) -> None:
        self.free = [rows]  # In order.
        self.lock = threading.RLock()

    def __len__(self) -> int:
        return sum(map(len, self.free))

    def first_free(self, among: range) -> range:
        return next(filter(None, (_common(rows, among) for rows in self.free)), range(0))

    def remove(self, batch: range) -> None:
        ends = (
            (
                range(rows.start, min(rows.stop, batch.start)),
                range(max(rows.start, batch.stop), rows.stop),
            )
            for rows in self.free
        )
        self.free = [rows for both in ends for rows in both if rows]

    def give_back(self, batch: range) -> None:
        with self.lock:
            self.free = sorted([*self.free, batch], key=lambda rows: rows.start)


@dataclass(frozen=True)
class Share:
    """A worker's way to a backlog, for some of its rows. The worker numbers those `shift` lower."""

    backlog: Backlog
    rows: range
    shift: int = 0
    # Told the batch that the worker wants, under the lock, it gives as much as it may take.
    allow: Callable[[range], range] = lambda batch: batch

    @classmethod
    def whole(cls, first: int, stop: int) -> "Share":
        return cls(Backlog(range(first, stop)), range(first, stop))

    def part(self, first: int, count: int, numbered_from: int) -> "Share":
        """So many from the worker's `first` on, for a plan that numbers them otherwise."""
        rows = range(first + self.shift, first + self.shift + count)
        return replace(self, rows=_common(rows, self.rows), shift=rows.start - numbered_from)

    def is_empty(self) -> bool:
        return not self.backlog.first_free(self.rows)

    def take(self, size: Callable[[range], int]) -> range:
        """`size` is told the first free rows. Empty once there is nothing for this worker."""
        with self.backlog.lock:
            if not (free := self.backlog.first_free(self.rows)):
                return free
            if batch := self.allow(free[: size(_moved(free, -self.shift))]):
                self.backlog.remove(batch)
            return _moved(batch, -self.shift)
