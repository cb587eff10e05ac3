"""Run a plan on an engine, drawing no more of a campaign's queue than its doses reach.

A queue can list every node, in each replicate, and the last ones are the dearest to draw. Its start
does not depend on its length. So a batch runs on a short queue, and again on a longer one if any of
its replicates came to the end.
"""

import contextlib
from collections.abc import Generator
from dataclasses import replace

from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import Plan
from gpusw.engines.protocol import Engine

_STEPS_AT_FIRST = 64  # The first queue holds the doses of so many steps.
_GROWTH = 4
_PILOT = 512  # The replicates that find a length for the rest.


def batches(engine: Engine, plan: Plan) -> Generator[Outcome]:
    whole = plan.starts.queue.size + plan.starts.fallback.size
    length = _STEPS_AT_FIRST * plan.process.doses
    if not 0 < 2 * length < whole:
        yield from engine.run(plan)
        return
    middle = min(plan.first + _PILOT, plan.stop)
    left = [range(middle, plan.stop), range(plan.first, middle)]
    while left:
        if not (span := left.pop()):
            continue
        starts = plan.starts.with_queue_of(length)
        again: list[range] = []
        with contextlib.closing(
            engine.run(replace(plan, starts=starts, first=span.start, stop=span.stop))
        ) as outcomes:
            for outcome in outcomes:
                assert outcome.queued is not None
                if length < whole and outcome.queued.max() >= length:
                    again.append(range(outcome.first, outcome.first + len(outcome.queued)))
                else:
                    yield outcome
        length *= _GROWTH if again else 1
        left += _joined(again)


def _joined(spans: list[range]) -> list[range]:
    """So that neighbours run again as one plan, on all threads."""
    joined: list[range] = []
    for span in sorted(spans, key=lambda span: span.start):
        if joined and joined[-1].stop == span.start:
            span = range(joined.pop().start, span.stop)
        joined.append(span)
    return joined
