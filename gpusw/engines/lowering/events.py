"""From a process in steps to the clocks of the events method."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from gpusw._support.reachability import reached
from gpusw.engines.events.law import OWN, SECOND_PHASE, WORLD, ArcSet, Clocks, Lines, StepEvents
from gpusw.engines.lowering.states import Numbered, mask_of
from gpusw.engines.lowering.switches import Switches, switches_of
from gpusw.engines.lowering.variates import spread, stays_of, traits_of
from gpusw.engines.table.laws import Floats
from gpusw.errors import GpuswError
from gpusw.process.clocks import MAX_STEPS
from gpusw.process.definition import Process
from gpusw.process.factors import Factors, factors_of, prospects
from gpusw.process.table import EXPOSED, INFECTIOUS, RECOVERED, SUSCEPTIBLE, Move, Table

MOST_CLOCKS = 2**15 - 2
_STAY = 63  # In a tag, where an own clock has its phase.


class _Line(NamedTuple):
    move: Move
    column: int
    factors: Factors
    chance: Floats  # [step, phase]


class _Clock(NamedTuple):
    compartment: int
    lines: list[_Line]
    arcs: ArcSet | None  # None for an own clock.
    tag: int


def _tag(*sixes: int) -> int:
    """From numbers of six bits, though the last may have more. It leaves `SECOND_PHASE` clear."""
    return sum(number << 1 + 6 * place for place, number in enumerate(sixes))


def _numbers(table: Table) -> dict[str, int]:
    """Of the compartments, for tags. None changes when transitions are added to a table's end."""
    order = (SUSCEPTIBLE, EXPOSED, INFECTIOUS, RECOVERED)
    names = list(table.compartments)
    if table.roles:
        names.sort(key=lambda name: order.index(table.roles[name]))
    return {name: number for number, name in enumerate(names)}


def _lines_by_move(numbered: Numbered, switches: Switches) -> dict[int, _Line]:
    """By the id of each move that has a chance."""
    found = {}
    for column, (line, by_phase) in enumerate(zip(numbered.lines, switches.by_phase, strict=True)):
        if not line.move.is_timed:
            factors = factors_of(line.move.intensity)
            chance = np.outer(factors.by_time.by_step, by_phase) * factors.number
            found[id(line.move)] = _Line(line.move, column, factors, chance)
    return found


def _clocks_of(table: Table, lines: dict[int, _Line]) -> list[_Clock]:
    """With one phase each."""
    number, clocks = _numbers(table), []
    for place, name in enumerate(table.compartments):
        if not (own := [lines[id(move)] for move in table.spontaneous(name) if not move.is_timed]):
            continue
        # The world knows no node's age, and bounds its chances for one switch only.
        if place or any(line.factors.by_age.varies or line.chance.shape[1] > 2 for line in own):
            clocks.append(_Clock(place, own, None, _tag(number[name])))
        else:
            clocks.append(_Clock(WORLD, own, ArcSet(from_world=True), _tag(WORLD)))
    earlier: Counter[Any] = Counter()
    for move in table.by_contact:
        assert move.contact is not None
        layer, edges = (move.layer.number, move.layer.edges) if move.layer else (0, None)
        earlier[move.origin, move.contact, layer] += 1
        rank, line = earlier[move.origin, move.contact, layer], lines[id(move)]
        tag = _tag(number[move.contact], number[move.origin], rank, layer)
        weights = None if line.factors.by_edge is None else line.factors.by_edge.ravel()
        arcs = ArcSet(edges=edges, weights=weights)
        clocks.append(_Clock(table.compartments.index(move.contact), [line], arcs, tag))
    return sorted(clocks, key=lambda clock: clock.compartment)


def _lines(table: Table, process: Process, listed: list[_Line]) -> Lines:
    phases = max(2, *(line.chance.shape[1] for line in listed))
    chances = [line.chance.take(range(phases), axis=1, mode="wrap") for line in listed]
    rows, profiles = np.array([len(c) for c in chances]), [n.factors.by_age.by_step for n in listed]
    infects = np.array([table.is_infection(line.move) for line in listed])
    leaks = process.leak if isinstance(process.leak, np.ndarray) else 1.0
    factors = list(map(np.ravel, (1.0, process.infectiousness, process.susceptibility, leaks)))
    gives, takes = infects * 1, infects * 2  # Places in `factors`.
    for place, line in enumerate(listed):
        if line.factors.by_node is not None:
            factors.append(line.factors.by_node * factors[takes[place]])
            takes[place] = len(factors) - 1
    by_node, by_age = spread(factors), spread(profiles)
    return Lines(
        target=np.array([table.compartments.index(line.move.target) for line in listed]),
        column=np.array([line.column for line in listed]),
        at=rows.cumsum() - rows,
        rows=rows,
        phases=phases,
        chance=np.concatenate(chances),
        prospect=np.concatenate(list(map(prospects, chances))),
        age_at=by_age.at,
        age_rows=np.array([len(each) for each in profiles]),
        by_age=by_age.values,
        age_prospect=np.concatenate(list(map(prospects, profiles))),
        factors=by_node.values,
        gives_at=by_node.at[gives],
        gives_stride=by_node.stride[gives],
        takes_at=by_node.at[takes],
        takes_stride=by_node.stride[takes],
        most_taken=np.array([each.max() for each in factors])[takes],
        least_taken=np.array([each.min() for each in factors])[takes],
        infects=infects.astype(np.int64),
        leak_at=int(by_node.at[3]),
        leak_stride=int(by_node.stride[3]),
    )


def _pieces(tables: list[Floats]) -> tuple[Any, Any]:
    """By step, up to the last change of any of these: the first and the last step of its piece."""
    starts = {1}
    for values in (each for each in tables if len(each) > 1):
        changes = np.diff(values.reshape(len(values), -1), axis=0).any(1)
        starts.update((np.flatnonzero(changes) + 2).tolist())
    if len(starts) == 1:
        return [1], [MAX_STEPS]
    firsts = np.array(sorted(starts))
    lengths = np.diff(firsts, append=firsts[-1] + 1)
    return firsts.repeat(lengths), np.append(firsts[1:] - 1, MAX_STEPS).repeat(lengths)


def _phases(clock: _Clock, switches: Switches) -> list[tuple[int, int]]:
    """Each with its tag. A contact needs no second clock if its switches only lower its chance."""
    by_line = np.array([switches.by_phase[line.column] for line in clock.lines])
    if clock.arcs is None:
        phases = range(by_line.shape[1])
        return [(each, clock.tag + each % 2 * SECOND_PHASE + _tag(0, each // 2)) for each in phases]
    top = int(by_line.argmax(1).max())
    return [(0, clock.tag)] + [(top, clock.tag + SECOND_PHASE)] * bool(top)


def _identity(arcs: ArcSet) -> tuple[int, ...]:
    return id(arcs.edges), id(arcs.weights), arcs.from_world


def _numbered_clocks(
    table: Table, listed: list[_Clock], lines: Lines, arc_sets: list[ArcSet], switches: Switches
) -> Clocks:
    backwards = [(move.target, move.origin) for move in table.moves]
    set_numbers = {_identity(arcs): place for place, arcs in enumerate(arc_sets)}
    records, pieces, own, piece_at = [], [], range(0), 0
    for clock in listed:
        own, first = range(own.stop, own.stop + len(clock.lines)), clock.lines[0]
        pieces.append(_pieces([line.chance for line in clock.lines]))
        pieces.append(_pieces([line.factors.by_age.by_step for line in clock.lines]))
        rows, age_rows = (len(firsts) for firsts, _ in pieces[-2:])
        varies = lines.gives_stride[own.start] or lines.takes_stride[own.start : own.stop].any()
        has_weights = clock.arcs is not None and clock.arcs.weights is not None
        record = {
            "compartment": clock.compartment,
            "origin": table.compartments.index(first.move.origin),
            "leading_there": mask_of(table, reached([first.move.origin], backwards)),
            "first_line": own.start,
            "stop_line": own.stop,
            "arcs": OWN if clock.arcs is None else set_numbers[_identity(clock.arcs)],
            "switch": switches.masks[first.column],
            "is_uniform": int(not varies and not has_weights and age_rows == 1),
            "piece_at": piece_at,
            "piece_rows": rows,
            "age_piece_at": piece_at + rows,
            "age_piece_rows": age_rows,
        }
        records += [record | {"phase": each, "tag": tag} for each, tag in _phases(clock, switches)]
        piece_at += rows + age_rows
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
        switches=len(switches.triggers),
        triggers=switches.triggers,
        **columns,
    )


def step_events_of(numbered: Numbered, process: Process) -> StepEvents:
    table, switches = numbered.table, switches_of(numbered)
    listed = _clocks_of(table, _lines_by_move(numbered, switches))
    lines = _lines(table, process, [line for clock in listed for line in clock.lines])
    distinct = {_identity(clock.arcs): clock.arcs for clock in listed if clock.arcs is not None}
    arc_sets = sorted(distinct.values(), key=lambda arcs: arcs.weights is None)
    clocks = _numbered_clocks(table, listed, lines, arc_sets, switches)
    stays, traits = stays_of(numbered, lambda move: True), traits_of(process)

    is_contact, is_switched = clocks.arcs != OWN, clocks.switch > 0
    attempted = [line.move for clock in listed if clock.arcs is not None for line in clock.lines]
    origins = {move.origin for move in attempted}
    left_early = {*clocks.origin[is_contact], *clocks.origin[is_switched & ~is_contact]}
    left_early |= {0} if process.campaigns else set()
    return StepEvents(
        model=numbered.model,
        lines=lines,
        clocks=clocks,
        stays=stays._replace(timed=stays.timed & (1 << numbered.model.compartments) - 1),
        stay_tags=np.array([_tag(_numbers(table)[name], _STAY) for name in table.compartments]),
        traits=traits,
        arc_sets=tuple(arc_sets),
        leak=process.leak if isinstance(process.leak, float) else 1.0,
        leaky_nodes=process.leaky_nodes,
        max_steps=process.max_steps,
        has_doses=bool(process.campaigns),
        thins=bool(
            process.leak is not None
            or any(campaign.leaky for campaign in process.campaigns)
            or np.ndim(process.susceptibility)
            or traits.takes
            or (is_switched & is_contact).any()
            or any(move.varies_by & {"per_node", "per_edge"} for move in attempted)
        ),
        voids=bool(left_early & {*clocks.compartment[is_contact]}),
        has_rivals=len({(move.origin, move.target) for move in attempted}) > len(origins)
        or any(move.target in origins for move in attempted),
    )
