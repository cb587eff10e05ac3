"""Plain definitions of what the routes give: the torch engine, and short loops for the rest."""

import itertools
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
from gpusw.engines.table.bins import bins_of
from gpusw.engines.table.buffers import digest
from gpusw.engines.table.laws import EventDriven
from gpusw.engines.table.picker import picker_for
from gpusw.engines.table.stepping import log_of
from gpusw.engines.tensor.draws import exponentials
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


def _by_rejection(plan: Lowered[EventDriven], replicate: int) -> Outcome:
    """The definition of the stream `REJECTION`, for a replicate that can move up to its limit."""
    model, bins = plan.law.model, bins_of(plan.law.model, plan.topology)
    rates, arcs = plan.law.rates.values.astype(np.float32).tolist(), plan.topology.outgoing
    key = stream.child(stream.draw_root(plan.seed, Purpose.REJECTION), replicate)
    placed = picker_for(plan).pick(replicate, 1).placed
    assert placed is not None
    state = placed.table()[0]
    lists: list[list[int]] = [[] for _ in bins.start]

    def widths(busy: int, degree: int) -> dict[int, float]:
        moves = bins.moves[bins.move_start[busy] : bins.move_start[busy + 1]]
        return {move: rates[move] * (degree if move < model.contacts else 1) for move in moves}

    def list_of(node: int) -> list[int]:
        return lists[bins.first[state[node]] + bins.class_of[node]]

    bounds = [sum(widths(*each).values()) for each in zip(bins.state, bins.degree, strict=True)]
    for node in [*np.flatnonzero(placed.base), *placed.nodes[0]]:
        list_of(node).append(node)
    parts, now, last = [], 0.0, 0.0
    for event in itertools.count():
        sums = np.cumsum([len(own) * bound for own, bound in zip(lists, bounds, strict=False)])
        first, second = (int(stream.child(key, 2 * event + i)) for i in range(2))
        wait = float(exponentials(torch.tensor(first >> 32)))
        if not sums[-1] or (now := now + wait / sums[-1]) > plan.limit:
            break
        own = int(np.searchsorted(sums, (first % 2**32 + 0.5) * 2.0**-32 * sums[-1], "right"))
        node = by = lists[own][(second >> 32) * len(lists[own]) >> 32]
        heads = arcs.neighbour[arcs.start[node] : arcs.start[node + 1]]
        level, below = (second % 2**32 + 0.5) * 2.0**-32 * bounds[own], 0.0
        for move, width in widths(state[node], len(heads)).items():
            if below <= level < below + width:
                if move < model.contacts:
                    node = heads[min(int((level - below) / rates[move]), len(heads) - 1)]
                if state[node] == model.origin[move]:
                    moved = [
                        0,
                        now,
                        node,
                        state[node],
                        model.target[move],
                        by if by != node else -1,
                    ]
                    parts.append(tuple(torch.tensor(moved, dtype=torch.float64)[:, None]))
                    if node in (old := list_of(node)):
                        old[old.index(node)] = old[-1]
                        old.pop()
                    state[node], last = model.target[move], now
                    list_of(node).append(node)
                break
            below += width
    return digest(plan, replicate, placed, log_of(parts), np.array([np.inf if sums[-1] else last]))


def outcomes(plan: Plan) -> list[Outcome]:
    loops = {Stream.EVENTS: _event_by_event, Stream.REJECTION: _by_rejection}
    if loop := loops.get(plan.process.stream):
        return [loop(in_general(plan), each) for each in range(plan.first, plan.stop)]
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
