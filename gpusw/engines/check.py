"""Compare every route of an engine with a plain definition, on a tiny case."""

import dataclasses
import functools
import heapq
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from gpusw._support import durations, stream, waits
from gpusw.engines.plain import TorchEngine
from gpusw.engines.plan import (
    CERTAIN,
    VARIES,
    Clocks,
    Detail,
    Grid,
    Need,
    Plan,
    Rates,
    SideBySide,
    Steps,
    Waits,
)
from gpusw.engines.protocol import Engine, Outcome, add_rows
from gpusw.engines.shuffles import ANY, PAIRS, Pool
from gpusw.engines.starts import Group, Picker, Starts
from gpusw.network.topology import Topology
from gpusw.rng import Purpose

_THIRD = CERTAIN // 3
# A band with two shortcuts, and a node with no edge.
_EDGES = sorted([(u, u + gap) for gap in (1, 2) for u in range(8 - gap)] + [(0, 7), (1, 5)])
_TAIL, _HEAD = np.array(_EDGES, np.int32).T.copy()
_TINY = Topology(9, _TAIL, _HEAD)
_TWICE = Topology(18, np.append(_TAIL, _TAIL + 9), np.append(_HEAD, _HEAD + 9))
_STARTS = Starts(
    nodes=9,
    sources=Group(pool=Pool(ANY, count=1, size=9)),
    immune=Group(shared=np.array([6], np.int32)),
)
_QUEUE = Group(pool=Pool(PAIRS, count=3, size=len(_EDGES), first=_TAIL, second=_HEAD))
_ONE_STEP = Steps(infect=2 * _THIRD, recover=CERTAIN, max_steps=3)
_WANING = replace(_ONE_STEP, recover=2 * _THIRD, onset=2 * _THIRD, wane=_THIRD)
_LAWS = (
    _ONE_STEP,
    Steps(infect=_THIRD, recover=0, max_steps=2),
    Steps(infect=_THIRD, recover=_THIRD, max_steps=3),
    Steps(infect=_THIRD, recover=_THIRD, immunises=False, max_steps=2),
    _WANING,
    Steps(
        infect=VARIES,
        recover=VARIES,
        max_steps=3,
        period=2,
        doses=1,
        by_edge=np.arange(2 * len(_EDGES)).reshape(-1, 2) % 4 * _THIRD,
    ),
)


def plans() -> Iterator[Plan]:
    """Between them they reach every route, and every compiled form of a GPU kernel."""
    narrow: Plan[Any] = Plan(
        topology=_TINY,
        law=_ONE_STEP,
        starts=_STARTS,
        seed=2**63 + 1,
        first=5,
        stop=70,
        detail=Detail.CURVES,
    )
    for law in _LAWS:
        starts = replace(_STARTS, queue=_QUEUE) if law.doses else _STARTS
        yield replace(narrow, law=law, starts=starts)
    wide = replace(narrow, first=2**33 + 5, stop=2**33 + 1105, detail=Detail.SUMMARY)
    yield from (replace(wide, law=law) for law in (_ONE_STEP, _WANING))
    yield replace(narrow, timed=True)
    yield replace(narrow, law=Steps(infect=_THIRD, recover=CERTAIN), detail=Detail.SIZE)
    search = replace(narrow, starts=replace(_STARTS, immune=Group()))
    yield replace(search, law=replace(_ONE_STEP, infect=CERTAIN), timed=True)
    yield replace(search, law=Steps(infect=CERTAIN, recover=CERTAIN), detail=Detail.SIZE)
    yield replace(narrow, topology=_TWICE, side_by_side=SideBySide(replicates_each=35))
    grid = Grid(max_time=1.5, times=np.array([0, 1.5]), step=0)
    clocks = Clocks(
        wait=durations.exponential(1),
        period=durations.exponential(2),
        latent=durations.exponential(1),
        wait_scale=np.ones(1, np.float32),
        period_scale=np.ones(1, np.float32),
    )
    yield replace(narrow, law=clocks, grid=grid)
    endless = replace(grid, max_time=np.inf)
    yield replace(search, law=clocks, grid=endless, detail=Detail.SIZE)
    once = Waits(
        wait_scale=waits.scales(_THIRD),
        period_scale=waits.scales(_THIRD),
        latent_scale=float(waits.scales(2 * _THIRD)[0]),
    )
    yield replace(search, law=once, detail=Detail.SIZE)
    yield replace(narrow, law=once._replace(max_steps=9))
    yield replace(narrow, law=once._replace(max_steps=9), timed=True)
    yield replace(narrow, law=Rates(beta=np.array([0.7]), gamma=np.ones(1)), grid=grid, stop=20)


def _event_by_event(plan: Plan[Rates], replicate: int) -> Outcome:
    """The definition of a replicate under `Rates`, which no tensor engine serves."""
    assert plan.grid is not None
    key = stream.child(stream.draw_root(plan.seed, Purpose.EVENTS), replicate)
    picked = Picker(plan.starts, plan.seed).pick(replicate, 1)
    contacts = np.split(plan.topology.outgoing.neighbour, plan.topology.outgoing.start[1:-1])
    beta, gamma = plan.law.beta.item(), plan.law.gamma.item()
    rates = [gamma + beta * len(others) for others in contacts]

    def wait(node: int, draw: int) -> float:
        return (
            float(durations.look_up(durations.exponential(1), np.uint64(stream.child(key, draw))))
            / rates[node]
        )

    ever = {int(picked.sources.own[0, 0])}
    heap = [(wait(node, 0), node) for node in ever]
    draws = 1
    while heap and heap[0][0] <= plan.grid.max_time:
        now, node = heapq.heappop(heap)
        draws += 4
        if (int(stream.child(key, draws)) >> 11) * 2.0**-53 * rates[node] < gamma:
            continue
        heapq.heappush(heap, (now + wait(node, draws + 1), node))
        other = contacts[node][int(stream.child(key, draws + 2)) * len(contacts[node]) >> 64]
        if other not in (*picked.immune.shared, *(sick for _, sick in heap)):
            heapq.heappush(heap, (now + wait(other, draws + 3), other))
            ever.add(int(other))
    return Outcome(
        first=replicate,
        final_size=np.array([len(ever)]),
        finished=np.array([not heap]),
        duration=np.array([plan.grid.max_time if heap else now]),
    )


def _expected(plan: Plan) -> list[Outcome]:
    if isinstance(plan.law, Rates):
        return [_event_by_event(plan, replicate) for replicate in range(plan.first, plan.stop)]
    alone = replace(plan, topology=_TINY, side_by_side=None)
    return list(TorchEngine(torch.device("cpu")).run(alone))


def _joined(batches: list[Any], name: str) -> np.ndarray:
    parts = [getattr(batch, name) for batch in sorted(batches, key=lambda batch: batch.first)]
    if name == "total_flows":
        return functools.reduce(add_rows, (part.copy() for part in parts))
    if name == "flows":  # Batches differ in their number of steps.
        steps = max(map(len, parts))
        return np.dstack([np.pad(part, ((0, steps - len(part)), (0, 0), (0, 0))) for part in parts])
    return np.concatenate(parts)


def _differs(ours: list[Any], theirs: list[Any], detail: Detail) -> str | None:
    names = [field.name for field in dataclasses.fields(theirs[0])]
    # Engines may go on along the queue of a run that has ended.
    names = [name for name in names if name not in ("first", "queued")]
    for name in ("final_size", "finished") if detail == Detail.SIZE else names:
        given = getattr(theirs[0], name) is not None
        if given and not np.array_equal(_joined(ours, name), _joined(theirs, name)):
            return name
    return None


def routes_to_check(engine: Engine, plan: Plan) -> list[str]:
    """A faulty kernel might never end, so only routes that take no limit get a plan with none."""
    limited = Need.COURSE in plan.needs
    return [
        r.name for r in engine.routes if r.serves(plan) and (limited or Need.COURSE not in r.can)
    ]


def first_difference(engine: Engine, kind: type = object) -> str | None:
    """What the engine gets wrong for this kind of law, or None. The reference runs on the CPU."""
    for plan in (each for each in plans() if isinstance(each.law, kind)):
        routes = routes_to_check(engine, plan)
        expected = _expected(plan) if routes else []
        for route in routes:
            if name := _differs(list(engine.run(plan, route)), expected, plan.detail):
                return f"{name} differs on the {route} route"
    reference = TorchEngine(torch.device("cpu"))
    same = np.array_equal(engine.common_neighbours(_TINY), reference.common_neighbours(_TINY))
    return None if same else "common neighbours differ"
