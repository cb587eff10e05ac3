"""Tiny plans that between them reach every route, and every compiled form of a GPU kernel."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gpusw.engines.plan import (
    BY_NODE,
    CERTAIN,
    HISTORY,
    SIZES_ONLY,
    Groups,
    LiveEdgeSample,
    NewmanZiff,
    Output,
    Plan,
    SideBySide,
)
from gpusw.engines.replicate_parameters import INCIDENCE, Observations, ReplicateParameters
from gpusw.engines.shuffles import ANY, PAIRS, Pool
from gpusw.engines.starts import Group, Queue, Starts
from gpusw.network.topology import Topology
from gpusw.process.campaigns import Rollout
from gpusw.process.clocks import Grid, Record
from gpusw.process.definition import BREADTH_FIRST_SEARCH, Process, Stream, one_step_sir
from gpusw.process.durations import Exponential, Fixed, Weibull
from gpusw.process.intensities import REST, Branch, Switch, Varying
from gpusw.process.table import EXPOSED, INFECTIOUS, RECOVERED, SUSCEPTIBLE, Move, Table

# A band with two shortcuts, and a node with no edge.
_EDGES = sorted([(u, u + gap) for gap in (1, 2) for u in range(8 - gap)] + [(0, 7), (1, 5)])
_TAIL, _HEAD = np.array(_EDGES, np.int32).T.copy()
TINY = Topology(9, _TAIL, _HEAD)
_TWICE = Topology(18, np.append(_TAIL, _TAIL + 9), np.append(_HEAD, _HEAD + 9))
_NOBODY_IMMUNE = Starts(nodes=9, sources=Group(pool=Pool(ANY, count=1, size=9)))
_STARTS = replace(_NOBODY_IMMUNE, immune=Group(shared=np.array([6], np.int32)))
_QUEUE = Group(pool=Pool(PAIRS, count=3, size=len(_EDGES), first=_TAIL, second=_HEAD))
_WITH_QUEUE = replace(_STARTS, queues=(Queue(_QUEUE),))
_A_DOSE = (Rollout(doses=(1,)),)
_GROUPS = Groups(number=2, of_node=np.arange(9, dtype=np.int32) % 2, sizes=np.array([5, 4]))
_GRID = Grid(max_time=1.5, times=np.array([0, 1.5]), step=0)
_BY_EDGE = Varying("per_edge", np.arange(2 * len(_EDGES)).reshape(-1, 2) % 4 / 3)
SAMPLE = 2000  # Replicates, where a mean is compared.
_CURVES = Output.SUMMARY | Output.CURVES
_NAMES = {"S": SUSCEPTIBLE, "E": EXPOSED, "I": INFECTIOUS, "R": RECOVERED, "M": "mild"}


def _process(stream: Stream, limit: dict[str, Any], **intensities: Any) -> Process:
    """A keyword names a move's origin and target, and then its contact if it has one."""
    moves = tuple(
        Move(_NAMES[ends[0]], _NAMES[ends[1]], intensity, contact=_NAMES.get(ends[2:]))
        for ends, intensity in intensities.items()
    )
    table = Table("check", moves, continuous="grid" in limit, timed="contacts" in limit)
    return Process(table=table, stream=stream, **limit)


def _in_steps(max_steps: int, **intensities: Any) -> Process:
    return _process(Stream.STEPS, {"max_steps": max_steps}, **intensities)


def _plan(process: Process, outputs: Output = _CURVES, **changes: Any) -> Plan:
    given: dict[str, Any]
    given = {"topology": TINY, "starts": _STARTS, "seed": 2**63 + 1, "first": 5, "stop": 70}
    groups = _GROUPS if Output.GROUPS in outputs else None
    return Plan(process=process, outputs=outputs, groups=groups, **given | changes)


def _built_in_steps() -> Iterator[Plan]:
    one_step, slow = _in_steps(3, SII=0.7, IR=1.0), _in_steps(3, SII=0.3, IR=0.3)
    waning = _in_steps(3, SII=0.7, IR=0.7, RS=0.3)
    latent = _in_steps(3, SEI=0.7, EI=0.7, IR=0.7)
    yield from map(_plan, (one_step, slow, waning, latent, _in_steps(2, SII=0.3)))
    yield _plan(_in_steps(2, SII=0.3, IS=0.3), _CURVES | Output.INCIDENCE)
    yield _plan(
        replace(_in_steps(3, SII=_BY_EDGE, IR=Fixed(2)), campaigns=_A_DOSE), starts=_WITH_QUEUE
    )
    for process in (one_step, waning):
        yield _plan(process, Output.SUMMARY, first=2**33 + 5, stop=2**33 + 1105)
    yield from (_plan(process, _CURVES | BY_NODE) for process in (one_step, latent))
    yield from (_plan(one_step_sir(0.3), outputs) for outputs in (SIZES_ONLY, BY_NODE))
    yield _plan(one_step, Output.SUMMARY | Output.RISK)
    times = _CURVES | Output.INFECTION_TIMES | Output.TOTAL_TIME
    yield _plan(one_step, times)
    yield _plan(replace(BREADTH_FIRST_SEARCH, max_steps=3), times, starts=_NOBODY_IMMUNE)
    yield _plan(BREADTH_FIRST_SEARCH, SIZES_ONLY, starts=_NOBODY_IMMUNE)
    yield _plan(one_step, topology=_TWICE, side_by_side=SideBySide(replicates_each=35))


def _built_in_passage() -> Iterator[Plan]:
    in_time = _process(Stream.PASSAGE, {"grid": _GRID}, SEI=1.0, EI=1.0, IR=0.5)
    in_steps = _process(Stream.PASSAGE, {}, SEI=0.3, EI=0.7, IR=0.3)
    limited = replace(in_steps, max_steps=9)
    for endless in (replace(in_time, grid=replace(_GRID, max_time=np.inf)), in_steps):
        yield _plan(endless, SIZES_ONLY, starts=_NOBODY_IMMUNE)
    yield from map(_plan, (in_time, limited))
    yield from (_plan(process, Output.SUMMARY | BY_NODE) for process in (in_time, limited))
    yield _plan(in_steps, BY_NODE)
    yield from (_plan(process, Output.SUMMARY | Output.RISK) for process in (in_time, limited))
    yield _plan(limited, _CURVES | HISTORY)
    yield _plan(_process(Stream.PASSAGE, {"grid": _GRID}, SEI=Weibull(1, 2), EI=1.0, IR=0.5))


def _on_contacts(infect: float) -> Process:
    """Each edge meets three times."""
    edge = np.tile(np.arange(len(_EDGES), dtype=np.int32), 3)
    record = Record(
        contacts=len(edge),
        most_at_once=2,
        time=(np.arange(len(edge)) // 2 + 10**9).astype(np.float64),
        edge=edge,
        ends=np.column_stack((_TAIL, _HEAD))[edge],
        loops=4,
        shift=float(len(edge)),
        start=1e9,
        span=9.0,
        first=0,
    )
    grid = Grid(max_time=150, times=np.array([0, 40, 150.0]), step=0, rounding=1e-6)
    chances = Varying("per_edge", np.tile([infect, infect / 2], (len(_EDGES), 1)))
    return _process(
        Stream.CONTACTS, {"grid": grid, "contacts": record}, SII=chances, IR=Exponential(90)
    )


def _tables() -> Iterator[Plan]:
    """With rival infections, a fixed period and a cycle."""
    outputs = _CURVES | Output.TALLIES | BY_NODE
    moves: dict[str, Any] = {"SII": 0.6, "SMM": 0.5, "IM": 0.5, "IR": 0.2, "MS": Fixed(2)}
    switch = Switch(0.6, 0.2, on=(INFECTIOUS, 2), off=(INFECTIOUS, 0))
    switched = _in_steps(4, **moves | {"SII": switch, "IM": replace(switch, first=0.5)})
    yield _plan(_in_steps(4, **moves), outputs)
    yield _plan(replace(switched, campaigns=_A_DOSE), outputs, starts=_WITH_QUEUE)
    once = {"SII": 0.5, "SIM": 0.25, "IM": 0.4, "IR": 0.35, "MR": 0.5}
    yield _plan(_process(Stream.PASSAGE, {"max_steps": 6}, **once), outputs)
    events = _process(Stream.EVENTS, {"grid": _GRID}, **moves | {"MS": 2.0})
    yield _plan(events, outputs, stop=20)
    yield _plan(replace(events, stream=Stream.REJECTION), outputs, stop=20)
    by_clocks = replace(switched, stream=Stream.STEP_EVENTS, campaigns=_A_DOSE)
    yield _plan(by_clocks, outputs, starts=_WITH_QUEUE)
    data = Observations(
        np.array([1.0, 3]), np.array([INCIDENCE, 2]), np.array([2, 1, np.nan, 3, 4])
    )
    scalings = np.linspace(0.5, 1, 65)[:, None].repeat(2 * len(moves), 1)
    fitted = ReplicateParameters(5, scalings, reporting=np.linspace(0.5, 1, 65), observations=data)
    yield _plan(replace(by_clocks, campaigns=()), Output.SUMMARY, parameters=fitted)
    yield _plan(_process(Stream.STEP_EVENTS, {"max_steps": 6}, SEI=0.4, EI=0.7, IR=0.3), outputs)
    yield from (_plan(_on_contacts(infect), outputs) for infect in (0.02, 0.3))

    parameters = ReplicateParameters(
        first=5, scalings=np.ones((SAMPLE, len(once))), reporting=np.ones(SAMPLE)
    )
    for stream, limit in (
        (Stream.SKIPS, {"max_steps": 4}),
        (Stream.NEXT_REACTION, {"grid": _GRID}),
    ):
        yield _plan(
            _process(stream, limit, **once), SIZES_ONLY, parameters=parameters, stop=5 + SAMPLE
        )
        certain = _process(stream, limit, SII=1e6 if "grid" in limit else 1.0)
        yield _plan(
            certain,
            SIZES_ONLY,
            parameters=parameters._replace(scalings=parameters.scalings[:, :1].copy()),
        )


def _studies() -> Iterator[Plan]:
    """With a profile, branches and drawn traits; and by events, a rollout."""
    outputs = _CURVES | Output.TALLIES | BY_NODE | Output.ENTRIES | Output.GROUP_TALLIES
    moves = {
        "SII": Varying("profile", np.array([0.3, 0.7])),
        "IM": Branch(0.3, Weibull(2, 2)),
        "IR": Branch(REST, Fixed(3)),
    }
    drawn = Exponential(1), Weibull(1, 2)
    in_time = _process(Stream.PASSAGE, {"grid": _GRID}, **moves)
    yield _plan(replace(in_time, drawn_traits=drawn), outputs)
    rollout = Rollout(doses=(0, 2), lag=1, efficacy=0.5, leaky=True, has_vaccine=True)
    in_steps = _process(Stream.STEP_EVENTS, {"max_steps": 6}, **moves)
    in_steps = replace(in_steps, drawn_traits=drawn, campaigns=(rollout,))
    yield _plan(in_steps, outputs | Output.DOSES, starts=_WITH_QUEUE)


def _questions() -> Iterator[Plan]:
    yield _plan(
        _process(Stream.PASSAGE, {}, SII=0.3, IR=0.4), SIZES_ONLY, live_edges=LiveEdgeSample.SHIELDS
    )
    undirected = one_step_sir(0.4, Stream.PASSAGE)
    yield _plan(undirected, SIZES_ONLY, live_edges=LiveEdgeSample.SIZES, starts=_NOBODY_IMMUNE)
    levels = NewmanZiff(thresholds=np.array([CERTAIN // 4, CERTAIN // 2]), major=3)
    yield _plan(one_step_sir(0.5, Stream.LEVELS), SIZES_ONLY, levels=levels)


def plans() -> Iterator[Plan]:
    for family in (_built_in_steps, _built_in_passage, _tables, _studies, _questions):
        yield from family()
