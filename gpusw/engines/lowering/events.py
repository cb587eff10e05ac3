"""From a process in steps to the clocks of the events method."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from gpusw._support.reachability import reached
from gpusw.engines.events.law import OWN, SECOND_PHASE, WORLD, ArcSet, Clocks, Lines, StepEvents
from gpusw.engines.lowering.general import by_step_and_phase, switches_of
from gpusw.engines.lowering.states import Numbered, mask_of
from gpusw.engines.table.laws import Floats
from gpusw.errors import GpuswError
from gpusw.process.clocks import MAX_STEPS
from gpusw.process.definition import Process
from gpusw.process.durations import Duration
from gpusw.process.intensities import Switch, Varying
from gpusw.process.table import EXPOSED, INFECTIOUS, RECOVERED, SUSCEPTIBLE, Move, Table

MOST_CLOCKS = 2**15 - 2


class _Clock(NamedTuple):
    compartment: int
    moves: list[Move]
    arcs: ArcSet | None  # None for an own clock.
    tag: int


def _values(move: Move, kind: str) -> Floats | None:
    intensity = move.intensity
    return (
        intensity.values.ravel()
        if isinstance(intensity, Varying) and intensity.kind == kind
        else None
    )


def _tag(*sixes: int) -> int:
    """From numbers of six bits, though the last may have more. It leaves `SECOND_PHASE` clear."""
    return sum(number << 1 + 6 * place for place, number in enumerate(sixes))


def _clocks_of(table: Table) -> list[_Clock]:
    """With one phase each. A tag does not change when transitions are added to a table's end."""
    names = list(table.compartments)
    order = (SUSCEPTIBLE, EXPOSED, INFECTIOUS, RECOVERED)
    keyed = sorted(names, key=lambda name: order.index(table.roles[name])) if table.roles else names
    clocks = []
    for place, name in enumerate(names):
        if moves := table.spontaneous(name):
            if place or isinstance(moves[0].intensity, Duration):
                clocks.append(_Clock(place, moves, None, _tag(keyed.index(name))))
            else:
                clocks.append(_Clock(WORLD, moves, ArcSet(from_world=True), _tag(WORLD)))
    earlier: Counter[Any] = Counter()
    for move in table.by_contact:
        assert move.contact is not None
        layer, edges = (move.layer.number, move.layer.edges) if move.layer else (0, None)
        earlier[move.origin, move.contact, layer] += 1
        rank = earlier[move.origin, move.contact, layer]
        tag = _tag(keyed.index(move.contact), keyed.index(move.origin), rank, layer)
        arcs = ArcSet(edges=edges, weights=_values(move, "per_edge"))
        clocks.append(_Clock(names.index(move.contact), [move], arcs, tag))
    return sorted(clocks, key=lambda clock: clock.compartment)


def _lines(numbered: Numbered, process: Process, moves: list[Move]) -> Lines:
    table = numbered.table
    column = {id(line.move): place for place, line in enumerate(numbered.lines)}
    chances = [by_step_and_phase(move.intensity) for move in moves]
    rows = np.array([len(each) for each in chances])
    infects = np.array([table.is_infection(move) for move in moves])
    factors = [np.ones(1), np.ravel(process.infectiousness), np.ravel(process.susceptibility)]
    gives, takes = infects * 1, infects * 2  # Places in `factors`.
    for line, move in enumerate(moves):
        if (values := _values(move, "per_node")) is not None:
            takes[line] = len(factors)
            factors.append(values)
    sizes = np.array([len(each) for each in factors])
    at, stride = sizes.cumsum() - sizes, (sizes > 1).astype(np.int64)
    return Lines(
        target=np.array([table.compartments.index(move.target) for move in moves]),
        column=np.array([column[id(move)] for move in moves]),
        at=rows.cumsum() - rows,
        rows=rows,
        chance=np.concatenate(chances),
        prospect=np.concatenate([np.maximum.accumulate(each[::-1])[::-1] for each in chances]),
        factors=np.concatenate(factors),
        gives_at=at[gives],
        gives_stride=stride[gives],
        takes_at=at[takes],
        takes_stride=stride[takes],
        most_taken=np.array([each.max() for each in factors])[takes],
        least_taken=np.array([each.min() for each in factors])[takes],
        leaks=infects.astype(np.int64),
    )


def _pieces(lines: Lines, own: range) -> tuple[Any, Any]:
    """By step, up to the last change: the first and the last step of its piece."""
    starts = {1}
    for line in own:
        if lines.rows[line] > 1:
            chance = lines.chance[lines.at[line] :][: lines.rows[line]]
            starts.update((np.flatnonzero(np.diff(chance, axis=0).any(1)) + 2).tolist())
    if len(starts) == 1:
        return [1], [MAX_STEPS]
    firsts = np.array(sorted(starts))
    lengths = np.diff(firsts, append=firsts[-1] + 1)
    return firsts.repeat(lengths), np.append(firsts[1:] - 1, MAX_STEPS).repeat(lengths)


def _phases(clock: _Clock) -> range:
    """A contact clock needs no second one for a switch that only lowers its chance."""
    switches = [move.intensity for move in clock.moves if isinstance(move.intensity, Switch)]
    return range(1 + any(clock.arcs is None or each.second > each.first for each in switches))


def _identity(arcs: ArcSet) -> tuple[int, ...]:
    return id(arcs.edges), id(arcs.weights), arcs.from_world


def _numbered_clocks(
    numbered: Numbered, listed: list[_Clock], lines: Lines, arc_sets: list[ArcSet]
) -> Clocks:
    table, (switch, triggers) = numbered.table, switches_of(numbered)
    backwards = [(move.target, move.origin) for move in table.moves]
    set_numbers = {_identity(arcs): place for place, arcs in enumerate(arc_sets)}
    records, pieces, own, piece_at = [], [], range(0), 0
    for clock in listed:
        own, move = range(own.stop, own.stop + len(clock.moves)), clock.moves[0]
        pieces.append(_pieces(lines, own))
        piece_rows = len(pieces[-1][0])
        varies = lines.gives_stride[own.start] or lines.takes_stride[own.start : own.stop].any()
        has_weights = clock.arcs is not None and clock.arcs.weights is not None
        record = {
            "compartment": clock.compartment,
            "origin": table.compartments.index(move.origin),
            "leading_there": mask_of(table, reached([move.origin], backwards)),
            "first_line": own.start,
            "stop_line": own.stop,
            "arcs": OWN if clock.arcs is None else set_numbers[_identity(clock.arcs)],
            "switch": switch[lines.column[own.start]],
            "period": int(move.intensity.mean) if isinstance(move.intensity, Duration) else 1,
            "is_uniform": int(not varies and not has_weights),
            "piece_at": piece_at,
            "piece_rows": piece_rows,
        }
        for phase in _phases(clock):
            records.append(record | {"phase": phase, "tag": clock.tag + phase * SECOND_PHASE})
        piece_at += piece_rows
    if len(records) > MOST_CLOCKS:
        raise GpuswError(
            f"the events method takes {MOST_CLOCKS:,} transitions over all layers; merge some "
            "layers"
        )
    columns = {name: np.array([each[name] for each in records], np.int64) for name in records[0]}
    firsts, lasts = (np.concatenate(column) for column in zip(*pieces, strict=True))
    return Clocks(
        start=np.searchsorted(columns["compartment"], np.arange(WORLD + 2)),
        piece_first=firsts,
        piece_last=lasts,
        switches=len(triggers),
        triggers=triggers,
        **columns,
    )


def step_events_of(numbered: Numbered, process: Process) -> StepEvents:
    listed = _clocks_of(numbered.table)
    lines = _lines(numbered, process, [move for clock in listed for move in clock.moves])
    distinct = {_identity(clock.arcs): clock.arcs for clock in listed if clock.arcs is not None}
    arc_sets = sorted(distinct.values(), key=lambda arcs: arcs.weights is None)
    clocks = _numbered_clocks(numbered, listed, lines, arc_sets)

    is_contact, is_switched = clocks.arcs != OWN, clocks.switch >= 0
    attempted = [move for clock in listed if clock.arcs is not None for move in clock.moves]
    origins = {move.origin for move in attempted}
    left_early = {*clocks.origin[is_contact], *clocks.origin[is_switched & ~is_contact]}
    left_early |= {0} if process.doses else set()
    leak = 1.0 if process.leak is None else process.leak
    return StepEvents(
        model=numbered.model,
        lines=lines,
        clocks=clocks,
        arc_sets=tuple(arc_sets),
        leak=leak,
        leaky_nodes=process.leaky_nodes,
        max_steps=process.max_steps,
        doses=process.doses,
        delay=process.delay,
        thins=bool(
            process.leak is not None
            or np.ndim(process.susceptibility)
            or (is_switched & is_contact).any()
            or any(getattr(move.intensity, "kind", "").startswith("per_") for move in attempted)
        ),
        voids=bool(left_early & {*clocks.compartment[is_contact]}),
        has_rivals=len({(move.origin, move.target) for move in attempted}) > len(origins)
        or any(move.target in origins for move in attempted),
    )
