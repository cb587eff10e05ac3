"""Compare every route of an engine with a plain definition, on tiny cases."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw.engines.check import references
from gpusw.engines.check.cases import SAMPLE, TINY, plans
from gpusw.engines.outcome import Arrays, Outcome, add_rows
from gpusw.engines.plain import TorchEngine
from gpusw.engines.plan import Need, Plan
from gpusw.engines.protocol import Engine
from gpusw.process.definition import Stream

# These have numbers of their own, and so are held to another stream of the same law: in the mean
# over a sample, and exactly where nothing is left to chance.
_SAME_LAW = {Stream.SKIPS: Stream.STEPS, Stream.NEXT_REACTION: Stream.EVENTS}
_STANDARD_ERRORS = 4
Kind = tuple[type, ...]  # Of laws.


def _end_to_end(parts: list[NDArray[Any]], mode: Any) -> NDArray[Any]:
    """Of [..., replicates, points]. Batches differ in their number of points."""
    points = max(part.shape[-1] for part in parts)
    widths = [[(0, 0)] * (part.ndim - 1) + [(0, points - part.shape[-1])] for part in parts]
    return np.concatenate([np.pad(*pair, mode) for pair in zip(parts, widths, strict=True)], -2)


def _joined(outcomes: list[Outcome]) -> Arrays:
    """Engines may go on along the queue of a run that has ended, so `queued` is left out."""
    batches = sorted(outcomes, key=lambda outcome: outcome.first)
    first = batches[0]
    found = {name: np.concatenate([each.rows[name] for each in batches]) for name in first.rows}
    for name in first.totals:
        found[name] = functools.reduce(add_rows, (each.totals[name].copy() for each in batches))
    for name, mode in (("curves", "edge"), ("new_cases", "constant")):
        if getattr(first, name) is not None:
            found[f"{name} by replicate"] = _end_to_end([getattr(b, name) for b in batches], mode)
    for name in ("total", "largest"):  # Of a live-edge sample, and of levels.
        if hasattr(first.answer, name):
            parts = [getattr(each.answer, name) for each in batches]
            found[name] = np.sum(parts, 0) if name == "total" else np.concatenate(parts)
    return found


def difference_between(ours: list[Outcome], theirs: list[Outcome]) -> str | None:
    """The name of an output in which two runs of the same replicates differ."""
    found, expected = _joined(ours), _joined(theirs)
    return next(
        (name for name in expected if not np.array_equal(found[name], expected[name])), None
    )


def _expected(plan: Plan, engine: Engine) -> Arrays:
    if stream := _SAME_LAW.get(plan.process.stream):
        other = replace(plan, process=replace(plan.process, stream=stream), parameters=None)
        return _joined(list(engine.run(other)))
    return references.answer(plan) or _joined(references.outcomes(plan))


def _agree(plan: Plan, ours: NDArray[Any], theirs: NDArray[Any]) -> bool:
    if plan.process.stream not in _SAME_LAW or plan.replicates < SAMPLE:
        return np.array_equal(ours, theirs)
    error = np.sqrt((ours.var() + theirs.var()) / len(ours))
    return bool(abs(ours.mean() - theirs.mean()) <= _STANDARD_ERRORS * error)


def routes_to_check(engine: Engine, plan: Plan, kind: Kind = (object,)) -> list[str]:
    """A faulty kernel might never end, so only routes that take no limit get a plan with none."""
    for lowered, routes in engine.routes_for(plan):
        is_limited = Need.TRAJECTORY in lowered.needs
        names = [route.name for route in routes if is_limited or Need.TRAJECTORY not in route.can]
        return names if isinstance(lowered.law, kind) else []
    return []


def first_difference(engine: Engine, kind: Kind = (object,)) -> str | None:
    """What the engine gets wrong for this kind of law, or None. The reference runs on the CPU."""
    for plan in plans():
        routes = routes_to_check(engine, plan, kind)
        expected = _expected(plan, engine) if routes else {}
        for route in routes:
            found = _joined(list(engine.run(plan, route)))
            for name, values in expected.items():
                if not _agree(plan, found[name], values):
                    return f"{name} differs on the {route} route"
    reference = TorchEngine(torch.device("cpu"))
    same = np.array_equal(engine.common_neighbours(TINY), reference.common_neighbours(TINY))
    return None if same else "common neighbours differ"
