"""Run a plan on an engine, drawing no more of a campaign's queue than its doses reach.

A queue can list every node, in each replicate, and the last ones are the dearest to draw. Its start
does not depend on its length. So a batch runs on a short queue, and again on a longer one if any of
its replicates came to the end.
"""

import contextlib
from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray

from gpusw.engines.outcome import Outcome
from gpusw.engines.plan import Plan
from gpusw.engines.protocol import Engine
from gpusw.engines.variants import cut
from gpusw.process.definition import Stream

_STEPS_AT_FIRST = 64  # The first queue holds the doses of so many steps.
_GROWTH = 4
_PILOT = 512  # The replicates that find a length for the rest.
# Events run few replicates as well as many, so their pilot is small, and has the whole queue.
_PILOT_BY_EVENTS, _MARGIN = 4, 1.25


def _used(outcome: Outcome) -> NDArray[np.integer]:
    """The most entries of each queue."""
    assert outcome.queued is not None
    return outcome.queued.reshape(len(outcome.final_size), -1).max(0)


def batches(engine: Engine, plan: Plan) -> Generator[Outcome]:
    if not plan.process.campaigns:
        yield from engine.run(plan)
        return
    whole = np.array([queue.size for queue in plan.starts.queues], np.int64)
    doses = [
        [c.doses_within(_STEPS_AT_FIRST) for c in each.process.campaigns] for each in plan.each
    ]
    lengths = np.max(doses, 0)
    if not ((lengths > 0) & (2 * lengths < whole)).any():
        yield from engine.run(plan)
        return
    middle = min(plan.first + _PILOT, plan.stop)
    left = [range(middle, plan.stop), range(plan.first, middle)]
    if plan.process.stream in Stream.STEP_EVENTS | Stream.EVENTS:
        middle = min(plan.first + _PILOT_BY_EVENTS, plan.stop)
        left = [range(middle, plan.stop)]
        with contextlib.closing(
            engine.run(cut(plan, range(plan.first, middle), plan.starts))
        ) as outcomes:
            for outcome in outcomes:
                lengths = np.maximum(lengths, (_MARGIN * _used(outcome)).astype(np.int64))
                yield outcome
    lengths = lengths.clip(1, whole)
    while left:
        if not (span := left.pop()):
            continue
        starts = plan.starts.with_queues_of(lengths.tolist())
        again: list[range] = []
        were_short = np.zeros(len(whole), bool)
        with contextlib.closing(engine.run(cut(plan, span, starts))) as outcomes:
            for outcome in outcomes:
                if (are_short := (lengths < whole) & (_used(outcome) >= lengths)).any():
                    again.append(range(outcome.first, outcome.first + len(outcome.final_size)))
                    were_short |= are_short
                else:
                    yield outcome
        lengths = np.minimum(np.where(were_short, _GROWTH * lengths, lengths), whole)
        left += _joined(again)


def _joined(spans: list[range]) -> list[range]:
    """So that neighbours run again as one plan, on all threads."""
    joined: list[range] = []
    for span in sorted(spans, key=lambda span: span.start):
        if joined and joined[-1].stop == span.start:
            span = range(joined.pop().start, span.stop)
        joined.append(span)
    return joined
