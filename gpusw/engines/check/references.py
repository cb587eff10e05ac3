"""Plain definitions of what the routes give: the torch engine, and short loops for the rest."""

from dataclasses import replace

import numpy as np
import torch

from gpusw._support import quantiles, stream
from gpusw.engines.check.cases import TINY
from gpusw.engines.lowering.choices import in_general
from gpusw.engines.outcome import Arrays, Outcome
from gpusw.engines.plain import TorchEngine
from gpusw.engines.plan import LiveEdgeSample, Lowered, NewmanZiff, Plan
from gpusw.engines.starts import Group, Starts
from gpusw.engines.table.buffers import digest
from gpusw.engines.table.laws import EventDriven
from gpusw.engines.table.picker import picker_for
from gpusw.engines.table.stepping import log_of
from gpusw.process.definition import Stream
from gpusw.process.durations import UNIT_EXPONENTIAL
from gpusw.rng import Purpose


def _event_by_event(plan: Lowered[EventDriven], replicate: int) -> Outcome:
    """The definition of a replicate under plain `EventDriven`, which no tensor engine serves."""
    model, rates = plan.law.model, plan.law.rates.values
    key = stream.child(stream.draw_root(plan.seed, Purpose.EVENTS), replicate)
    placed = picker_for(plan).pick(replicate, 1).placed
    assert placed is not None
    state = placed.table()[0]
    contacts = np.split(plan.topology.outgoing.neighbour, plan.topology.outgoing.start[1:-1])
    clocks: dict[int, float] = {}

    def choices(node: int) -> dict[int, float]:
        own = range(model.own_start[state[node]], model.own_start[state[node] + 1])
        tries = np.flatnonzero(model.contact == state[node]).tolist()
        return {m: rates[m] for m in own} | {m: rates[m] * len(contacts[node]) for m in tries}

    def wind(node: int, now: float, draw: int) -> None:
        drawn = np.uint64(stream.child(key, draw))
        wait = quantiles.look_up(UNIT_EXPONENTIAL.table.ravel(), 0, drawn)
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
        if move < model.contacts:
            wind(node, now, draw)
            node = int(
                contacts[node][int(stream.child(key, draws + 2)) * len(contacts[node]) >> 64]
            )
            draw = draws + 3
        if state[node] == model.origin[move]:
            moved = [0, now, node, model.origin[move], model.target[move]]
            parts.append(tuple(torch.tensor(moved, dtype=torch.float64)[:, None]))
            state[node] = model.target[move]
            wind(node, now, draw)
    return digest(plan, replicate, placed, log_of(parts), np.array([np.inf if clocks else now]))


def outcomes(plan: Plan) -> list[Outcome]:
    if plan.process.stream is Stream.EVENTS:
        return [_event_by_event(in_general(plan), each) for each in range(plan.first, plan.stop)]
    alone = replace(plan, topology=TINY, side_by_side=None, live_edges=None)
    return list(TorchEngine(torch.device("cpu")).run(alone))


def _largest_cluster(plan: Plan, replicate: int, threshold: int) -> int:
    net, key = plan.topology, stream.child(stream.draw_root(plan.seed, Purpose.LEVELS), replicate)
    label = np.arange(net.num_nodes)
    for edge in np.flatnonzero(stream.child(key, np.arange(net.num_edges)) >> 32 < threshold):
        label[label == label[net.head[edge]]] = label[net.tail[edge]]
    return int(np.bincount(label).max())


def _largest_clusters(plan: Plan, levels: NewmanZiff) -> Arrays:
    rows = range(plan.first, plan.stop)
    sizes = np.array([[_largest_cluster(plan, r, t) for t in levels.thresholds] for r in rows])
    return {"final_size": sizes[:, -1], "largest": sizes}


def _total_size(plan: Plan, source: int) -> int:
    starts = Starts(nodes=plan.nodes, sources=Group(shared=np.array([source], np.int32)))
    return sum(int(each.final_size.sum()) for each in outcomes(replace(plan, starts=starts)))


def answer(plan: Plan) -> Arrays | None:
    """Of the plans that ask about all nodes at once."""
    if plan.live_edges is LiveEdgeSample.SIZES:
        return {"total": np.array([_total_size(plan, node) for node in range(plan.nodes)])}
    return _largest_clusters(plan, plan.levels) if plan.levels else None
