"""Bisections that go on side by side, so that their trial values share batches."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from gpusw._run.call import Call, together
from gpusw._support import devices
from gpusw._support.estimates import Estimate
from gpusw.results.recorded import Recorded

Ends = tuple[float, float]
_AHEAD = 3  # The halvings whose values a card tries at once, though it then needs only some.
_FILLS_A_CARD = 1 << 28  # Replicates times nodes and edges.


class Trials:
    """A figure of the runs at each value. None is run twice."""

    def __init__(
        self, call_at: Callable[[float], Call], read: Callable[[Recorded], Estimate]
    ) -> None:
        self.call_at = call_at
        self.read = read
        self.known: dict[float, Estimate] = {}
        self.ahead = 1

    def run(self, values: Iterable[float]) -> None:
        new = [value for value in dict.fromkeys(values) if value not in self.known]
        if not (calls := list(map(self.call_at, new))):
            return
        call, span = calls[0], calls[0].request.span
        if span.each or call.progress:  # Each would hold all its networks, or has a bar of its own.
            self.known |= {value: self.read(own()) for value, own in zip(new, calls, strict=True)}
            return
        self.known |= zip(new, map(self.read, together(calls)), strict=True)
        size = span.replicates * (span.first_network.num_nodes + span.first_network.num_edges)
        is_on_a_card = call.engine == "triton" or devices.names_a_card(call.device)
        self.ahead = _AHEAD if is_on_a_card and size < _FILLS_A_CARD else 1

    def __call__(self, value: float) -> Estimate:
        self.run([value])
        return self.known[value]


class Halving(NamedTuple):
    middle: Callable[[Ends], float]
    is_close: Callable[[Ends], bool]

    def middles(self, ends: Ends, levels: int) -> Iterator[float]:
        """All that so many halvings may need."""
        if levels and not self.is_close(ends):
            yield (middle := self.middle(ends))
            for half in ((ends[0], middle), (middle, ends[1])):
                yield from self.middles(half, levels - 1)


def crossings(
    tests: Sequence[Callable[[float], bool]],
    ends: Ends,
    halving: Halving,
    trials: Trials | None = None,
    highest: float = float("inf"),
) -> list[float]:
    """Where each test turns false, from the first end to the second.

    The tests read the `trials`, at no value above `highest`.
    """
    found = [ends] * len(tests)
    while not all(map(halving.is_close, found)):
        levels = trials.ahead if trials else 1
        if trials:
            trials.run(
                value for own in found for value in halving.middles(own, levels) if value <= highest
            )
        for _ in range(levels):
            for place, own in enumerate(found):
                for middle in halving.middles(own, 1):
                    found[place] = (middle, own[1]) if tests[place](middle) else (own[0], middle)
    return list(map(halving.middle, found))
