"""Compare an engine with the `torch` engine on a tiny case."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import torch

from gpusw._durations import exponential
from gpusw._topology import Topology
from gpusw.engines.plain import TorchEngine
from gpusw.engines.protocol import (
    CERTAIN,
    VARIES,
    Clocks,
    Detail,
    Engine,
    Job,
    Outcome,
    Picked,
    Rules,
    Tables,
)

_THIRD = CERTAIN // 3
_CASES = (
    Rules(2 * _THIRD, CERTAIN, max_steps=3),
    Rules(_THIRD, 0, max_steps=2),
    Rules(_THIRD, _THIRD, immunises=False, max_steps=2),
    Rules(2 * _THIRD, 2 * _THIRD, onset=2 * _THIRD, wane=_THIRD, max_steps=3),
    Rules(VARIES, VARIES, max_steps=3, period=2, doses=1),
)
_EDGES = [(u, v) for u in range(8) for v in range(u + 1, 8) if (u * v + v) % 3]
_TINY = Topology(9, *np.array(_EDGES, np.int32).T.copy())


def _pick(first: int, count: int) -> Picked:
    sources = (np.arange(first, first + count) % 7).astype(np.int32)
    queue = (sources[:, None, None] + np.array([[1, 2], [3, 3], [2, 5]])) % 9
    return Picked(sources[:, None], np.empty((count, 0), np.int32), queue.astype(np.int32))


def jobs() -> Iterator[Job]:
    """Each model in a wide batch and a narrow one, as the two run different compiled forms."""
    none, immune = np.empty(0, np.int32), np.array([7], np.int32)
    for rules in _CASES:
        first = 2**33 + 5
        job = Job(
            _TINY, rules, 2**63 + 1, first, first + 1100, Detail.SUMMARY, none, immune, _pick, 1
        )
        job = dataclasses.replace(job, timed=rules.single_try)
        if rules.infect == VARIES:
            edges = np.arange(2 * len(_EDGES)).reshape(-1, 2) % 4 * _THIRD
            job = dataclasses.replace(job, tables=Tables(edges))
        yield job
        yield dataclasses.replace(job, first=5, stop=70, detail=Detail.CURVES)


def _run(engine: Engine, job: Job) -> list[Outcome]:
    return sorted(engine.spread(job), key=lambda outcome: outcome.first)


def first_difference(engine: Engine) -> str | None:
    """What the engine gets wrong, or None. The reference runs on the CPU."""
    reference = TorchEngine(torch.device("cpu"), 1)
    for job in jobs():
        if field := _differs(_run(engine, job), _run(reference, job)):
            return f"{field} differs"
    job = dataclasses.replace(job, batch_size=job.stop)
    clocks = Clocks(
        exponential(1), exponential(2), exponential(1), np.ones((len(_EDGES), 2), np.float32)
    )
    ours, theirs = (
        np.hstack([a[1:] for a in sorted(e.relax(job, clocks))]) for e in (engine, reference)
    )
    if not np.array_equal(ours, theirs):
        return "continuous times differ"
    same = np.array_equal(engine.common_neighbours(_TINY), reference.common_neighbours(_TINY))
    return None if same else "common neighbours differ"


def _differs(ours: list[Outcome], theirs: list[Outcome]) -> str | None:
    for field in dataclasses.fields(Outcome)[1:]:
        left, right = ([getattr(o, field.name) for o in side] for side in (ours, theirs))
        if right[0] is None:
            continue
        if field.name == "total_flows":
            steps = max(map(len, left + right))
            left, right = (
                [sum(np.pad(rows, ((0, steps - len(rows)), (0, 0))) for rows in side)]
                for side in (left, right)
            )
        if not np.array_equal(np.concatenate(left), np.concatenate(right)):
            return field.name
    return None
