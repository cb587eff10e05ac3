"""Compare every route of an engine with a plain definition, on a tiny case."""

import functools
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
    Groups,
    Need,
    Plan,
    SideBySide,
    Steps,
    Waits,
)
from gpusw.engines.protocol import Engine, Outcome, add_rows
from gpusw.engines.shuffles import ANY, PAIRS, Pool
from gpusw.engines.starts import Group, Placing, Starts
from gpusw.engines.table import samples
from gpusw.engines.table.books import digest
from gpusw.engines.table.in_steps import log_of
from gpusw.engines.table.laws import Rates
from gpusw.engines.table.placing import picker_for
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
    placing = Placing(source=samples.SICK, immune=samples.IMMUNE)
    groups = Groups(number=2, of_node=np.arange(9, dtype=np.int32) % 2)
    table = replace(narrow, starts=replace(_STARTS, placing=placing), risk=True, groups=groups)
    yield replace(table, law=samples.moves(switched=False))
    yield replace(
        table, law=samples.moves(switched=True), starts=replace(table.starts, queue=_QUEUE)
    )
    yield replace(table, law=samples.courses())
    yield replace(table, law=samples.rates(), grid=grid, stop=20)
    longer = Grid(max_time=150, times=np.array([0, 40, 150.0]), step=0)
    for threshold in (CERTAIN // 50, _THIRD):
        yield replace(
            table, law=samples.meetings(threshold, np.column_stack((_TAIL, _HEAD))), grid=longer
        )


def _event_by_event(plan: Plan[Rates], replicate: int) -> Outcome:
    """The definition of a replicate under plain `Rates`, which no tensor engine serves."""
    scheme, rates = plan.law.scheme, plan.law.rates.values
    key = stream.child(stream.draw_root(plan.seed, Purpose.EVENTS), replicate)
    placed = picker_for(plan).pick(replicate, 1).placed
    assert placed is not None
    state = placed.table()[0]
    contacts = np.split(plan.topology.outgoing.neighbour, plan.topology.outgoing.start[1:-1])
    clocks: dict[int, float] = {}

    def choices(node: int) -> dict[int, float]:
        own = range(scheme.own_start[state[node]], scheme.own_start[state[node] + 1])
        tries = np.flatnonzero(scheme.contact == state[node]).tolist()
        return {m: rates[m] for m in own} | {m: rates[m] * len(contacts[node]) for m in tries}

    def wind(node: int, now: float, draw: int) -> None:
        wait = durations.look_up(durations.exponential(1), np.uint64(stream.child(key, draw)))
        clocks.pop(node, None)
        if choices(node):
            clocks[node] = now + float(wait) / sum(choices(node).values())

    wind(int(placed.nodes[0, 0]), 0.0, 0)
    parts, draws, now = [], 1, 0.0
    while clocks and min(clocks.values()) <= plan.limit:
        now, node = min((time, node) for node, time in clocks.items())
        draws += 4
        sums = np.cumsum(list(choices(node).values()))
        goal = (int(stream.child(key, draws)) >> 11) * 2.0**-53 * sums[-1]
        move, draw = list(choices(node))[np.searchsorted(sums, goal, "right")], draws + 1
        if move < scheme.contacts:
            wind(node, now, draw)
            node = int(
                contacts[node][int(stream.child(key, draws + 2)) * len(contacts[node]) >> 64]
            )
            draw = draws + 3
        if state[node] == scheme.origin[move]:
            moved = [0, now, node, scheme.origin[move], scheme.target[move]]
            parts.append(tuple(torch.tensor(moved, dtype=torch.float64)[:, None]))
            state[node] = scheme.target[move]
            wind(node, now, draw)
    return digest(plan, replicate, placed, log_of(parts), np.array([np.inf if clocks else now]))


def _expected(plan: Plan) -> list[Outcome]:
    if isinstance(plan.law, Rates):
        return [_event_by_event(plan, replicate) for replicate in range(plan.first, plan.stop)]
    alone = replace(plan, topology=_TINY, side_by_side=None)
    return list(TorchEngine(torch.device("cpu")).run(alone))


def _figures(outcome: Outcome) -> dict[str, Any]:
    """Engines may go on along the queue of a run that has ended, so that is left out."""
    found = vars(outcome) | (vars(outcome.census) if outcome.census else {})
    return {
        k: v for k, v in found.items() if v is not None and k not in ("first", "queued", "census")
    }


def _joined(batches: list[Any], name: str) -> np.ndarray:
    parts = [_figures(batch)[name] for batch in sorted(batches, key=lambda batch: batch.first)]
    if name in ("total_flows", "total_changes", "risk"):
        return functools.reduce(add_rows, (part.copy() for part in parts))
    if name in ("flows", "changes"):  # Batches differ in their number of steps.
        parts = parts if name == "flows" else [part.transpose(1, 2, 0) for part in parts]
        steps = max(map(len, parts))
        return np.dstack([np.pad(part, ((0, steps - len(part)), (0, 0), (0, 0))) for part in parts])
    return np.concatenate(parts)


def _differs(ours: list[Any], theirs: list[Any], detail: Detail) -> str | None:
    for name in ("final_size", "finished") if detail == Detail.SIZE else _figures(theirs[0]):
        if not np.array_equal(_joined(ours, name), _joined(theirs, name)):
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
