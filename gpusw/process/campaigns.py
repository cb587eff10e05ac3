"""A campaign as plain data: when doses are given, and what they do."""

from typing import NamedTuple

from gpusw.process.clocks import Floats

MOST_CAMPAIGNS = 16


class Rollout(NamedTuple):
    doses: tuple[int, ...]  # In each step after the first `delay`. The last holds.
    delay: int = 0
    lag: int = 0
    efficacy: float | Floats = 1.0  # For all nodes, or by node.
    leaky: bool = False
    has_vaccine: bool = False  # If so, the parameter "efficacy" stands for its efficacy.

    @property
    def is_plain(self) -> bool:
        """Whether it makes the same number of nodes immune in each step, at once and for sure."""
        return len(self.doses) == 1 and not self.has_vaccine

    def doses_within(self, steps: int) -> int:
        """In its own first steps."""
        return sum(self.doses[:steps]) + self.doses[-1] * max(steps - len(self.doses), 0)
