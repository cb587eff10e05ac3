"""Each arc's chance to transmit, and from those R0, for any network and model."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpusw.errors import GpuswError
from gpusw.models.layers import ends_of_slots, in_layers
from gpusw.models.people import Trait, by_node, require_chances, static
from gpusw.network.core import Network, topology_of
from gpusw.network.simplify import edge_keys
from gpusw.process.clocks import Floats
from gpusw.process.durations import Duration
from gpusw.process.factors import factors_of
from gpusw.process.intensities import Branch, Stay, durations_of
from gpusw.process.table import Move, Table
from gpusw.theory.escape import Sojourn, TimedWay, as_hazard
from gpusw.theory.quadrature import few_outcomes

Traits = tuple[Trait | Stay, Trait | Stay]  # Infectiousness and susceptibility.
_ROWS_AT_ONCE = 1 << 14
_SLIGHT = 1e-6  # So low a hazard that chances are in proportion to it.


class Arcs(NamedTuple):
    slot: Any
    tail: Any
    head: Any

    def taken(self, which: Any) -> "Arcs":
        return Arcs._make(column[which] for column in self)


def infections_of(table: Table) -> list[Move]:
    """Of the first compartment, in which nearly everyone is at the start."""
    return [m for m in table.moves if table.is_infection(m) and m.origin == table.compartments[0]]


def require_no_reinfection(table: Table) -> None:
    if table.timed:
        raise GpuswError("theory knows no timed contacts; simulate them instead")
    is_built_in = not table.custom  # For SIS and SIRS, R0 counts the first try that succeeds.
    if not is_built_in and table.compartments[0] in table.onward(
        move.target for move in infections_of(table)
    ):
        raise GpuswError(
            f"theory cannot follow this model, as {str(table.cyclic_moves[-1])!r} is part of a "
            "cycle that infects nodes again; leave that out, or simulate it instead"
        )


def _at(values: Any, nodes: Any) -> Any:
    """Of values by node, or of one for all."""
    return values[nodes] if np.size(values) > 1 else np.full(len(nodes), values)


def _weights(move: Move, intensity: Any, arcs: Arcs, edges: int) -> Floats:
    """The part of a chance, a rate or a share that does not change with age, in step 1."""
    own = factors_of(intensity)
    weights = np.full(
        len(arcs.slot), own.number * own.by_time.values[0] * own.by_phase(own.triggers)[0]
    )
    if move.layer:
        weights *= np.bincount(move.layer.edges, minlength=edges)[arcs.slot >> 1]
    weights *= 1 if own.by_edge is None else own.by_edge.ravel()[arcs.slot]
    return weights * (
        1 if own.by_node is None else own.by_node[arcs.head if move.contact else arcs.tail]
    )


class Transmission:
    """On one network. Arcs that are alike in all that matters are worked out only once.

    The table that it is made with must differ from the later ones only in numbers that are not 0.
    """

    def __init__(self, net: Network, table: Table, traits: Traits = (1.0, 1.0)) -> None:
        self.net, self.traits = net, traits
        self.gives, self.takes = (by_node(static(each), net.num_nodes) for each in traits)
        slots = np.arange(0, 2 * net.num_edges, 1 + net.directed)
        tails, heads = (ends.ravel()[slots] for ends in ends_of_slots(net))
        self.arcs, self.kind = Arcs(slots, tails, heads), np.zeros(len(slots), np.int64)
        first = np.zeros(1, np.int64)
        for column in self._columns(in_layers(table, net)):
            if np.ptp(column):
                number = np.unique(column, return_inverse=True)[1]
                joined = self.kind * (number.max() + 1) + number
                _, first, self.kind = np.unique(joined, return_index=True, return_inverse=True)
        self.kinds = self.arcs.taken(first)

    def _columns(self, table: Table) -> Iterator[Any]:
        """By arc: all that its chance depends on."""
        arcs, edges = self.arcs, self.net.num_edges
        yield from (self.gives[arcs.tail], self.takes[arcs.head])
        for trait, nodes in zip(self.traits, (arcs.tail, arcs.head), strict=True):
            if isinstance(trait, Stay):
                yield _at(durations_of(trait)[1], nodes)
        for move in (*infections_of(table), *table.spontaneous()):
            given: Any = move.intensity
            if move.layer or "per_edge" in move.varies_by or "per_node" in move.varies_by:
                yield _weights(move, getattr(given, "share", given), arcs, edges)
            if move.is_timed:
                yield _at(durations_of(getattr(given, "duration", given))[1], arcs.tail)

    def _timed_ways(self, moves: list[Move], arcs: Arcs) -> Iterator[TimedWay]:
        given: list[Any] = [move.intensity for move in moves]
        shares = {
            place: _weights(moves[place], way.share, arcs, 0)
            for place, way in enumerate(given)
            if isinstance(way, Branch) and not way.is_rest
        }
        for place, (move, way) in enumerate(zip(moves, given, strict=True)):
            share = shares.get(place, 1 - sum(shares.values()))
            durations, which = durations_of(getattr(way, "duration", way))
            for number, duration in enumerate(durations):
                yield TimedWay(move.target, duration, share * (_at(which, arcs.tail) == number))

    def _sojourn(
        self, table: Table, name: str, tries: list[Move], arcs: Arcs, drawn: Floats
    ) -> Sojourn:
        """`drawn` multiplies the hazards of the tries."""
        tries, own = [move for move in tries if move.contact == name], table.spontaneous(name)
        profiles = {id(move): factors_of(move.intensity).by_age for move in (*tries, *own)}
        starts = functools.reduce(np.union1d, (p.starts for p in profiles.values()), np.zeros(1))

        def by_piece(move: Move) -> Floats:
            weights = _weights(move, move.intensity, arcs, self.net.num_edges)
            weights *= self.gives[arcs.tail] * self.takes[arcs.head] if move.contact else 1
            return np.outer(weights, profiles[id(move)].at(starts))

        infection, times = np.zeros((len(drawn), len(starts))), []
        for move in tries:
            if isinstance(move.intensity, Duration):
                times.append((move.intensity, by_piece(move)[:, 0] * drawn))
            else:
                infection += by_piece(move) if table.continuous else as_hazard(by_piece(move))
        return Sojourn(
            stepped=not table.continuous,
            starts=starts,
            infection=infection * drawn[:, None],
            transmission_times=times,
            ways=[(move.target, by_piece(move)) for move in own if not move.is_timed],
            timed_ways=list(self._timed_ways([move for move in own if move.is_timed], arcs)),
            is_branching=any(isinstance(move.intensity, Branch) for move in own),
        )

    def _spared(
        self, table: Table, tries: list[Move], arcs: Arcs, drawn: Floats
    ) -> dict[str, Floats]:
        """For a tail that enters each compartment that can come to infect."""
        names = [name for name in table.compartments[1:] if name in table.live]
        onward, ending = (
            np.zeros((len(drawn), len(names), len(names))),
            np.zeros((len(drawn), len(names))),
        )
        for place, name in enumerate(names):
            for target, chance in self._sojourn(table, name, tries, arcs, drawn).exits():
                if target in names:
                    onward[:, place, names.index(target)] += chance
                else:
                    ending[:, place] += chance
        # An arc that can never transmit, of a tail that relapses for ever, would leave no solution.
        system = np.eye(len(names)) - onward * (1 - 1e-15)
        return dict(zip(names, np.linalg.solve(system, ending[..., None])[..., 0].T, strict=True))

    def _drawn_traits(self) -> tuple[Floats, Floats]:
        """[kinds, outcomes]: the product of the two; and the chances of the outcomes."""
        values, chances = np.ones((len(self.kinds.slot), 1)), np.ones(1)
        count = 32 if all(isinstance(trait, Stay) for trait in self.traits) else 96
        for trait, nodes in zip(self.traits, (self.kinds.tail, self.kinds.head), strict=True):
            if isinstance(trait, Stay):
                durations, which = durations_of(trait)
                found = [few_outcomes(duration, count) for duration in durations]
                own = np.array([each for each, _ in found])[_at(which, nodes)]
                values = (values[:, :, None] * own[:, None]).reshape(len(values), -1)
                chances = np.outer(chances, found[0][1]).ravel()
        return values, chances

    def _chances(self, table: Table, tries: list[Move], scale: float = 1.0) -> dict[str, Floats]:
        """By the compartment that a case enters, and by kind of arc."""
        values, chances = self._drawn_traits()
        rows = np.arange(values.size)
        parts = [
            self._spared(
                table, tries, self.kinds.taken(own // len(chances)), scale * values.flat[own]
            )
            for own in np.array_split(rows, -(-len(rows) // _ROWS_AT_ONCE))
        ]
        spared = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return {k: (1 - v.reshape(values.shape) @ chances).clip(0, 1) for k, v in spared.items()}

    def _entry_shares(self, table: Table, tries: list[Move]) -> dict[str, float]:
        """Where infections lead to several compartments: the shares on which those settle."""
        targets = list(dict.fromkeys(move.target for move in tries))
        if len(targets) == 1:
            return {targets[0]: 1.0}
        counts, matrix = np.bincount(self.kind), np.zeros((len(targets), len(targets)))
        for row, target in enumerate(targets):
            own = self._chances(table, [move for move in tries if move.target == target], _SLIGHT)
            matrix[row] = [own[name] @ counts if name in own else 0 for name in targets]
        values, vectors = np.linalg.eig(matrix)
        shares = np.abs(vectors[:, values.real.argmax()])
        return dict(zip(targets, shares / shares.sum(), strict=True))

    def chances(self, table: Table) -> Floats:
        """By arc."""
        require_no_reinfection(table := in_layers(table, self.net))
        require_chances(table, self.net, (static(self.traits[0]), static(self.traits[1])))
        if not (tries := infections_of(table)):
            return np.zeros(len(self.kind))
        by_entry, shares = self._chances(table, tries), self._entry_shares(table, tries)
        nothing = np.zeros(len(self.kinds.slot))
        return np.sum([share * by_entry.get(k, nothing) for k, share in shares.items()], 0)[
            self.kind
        ]

    @functools.cached_property
    def _opposite(self) -> Any:
        """By arc: the one back, or one past the last."""
        if not self.net.directed:
            return self.arcs.slot ^ 1
        edges = topology_of(self.net)
        keys, back = (
            edge_keys(edges.tail, edges.head, True),
            edge_keys(edges.head, edges.tail, True),
        )
        place = np.searchsorted(keys, back)
        return np.where(np.append(keys, -1)[place] == back, place, len(keys))

    def cases_caused(self, table: Table) -> dict[str, float]:
        """By a random source ("mean"), and by a case that was reached along an arc ("excess")."""
        chance, nodes = self.chances(table), self.net.num_nodes
        onward = np.bincount(self.arcs.tail, chance, nodes)[self.arcs.head]
        onward -= np.append(chance, 0)[self._opposite]
        total = float(chance.sum())
        return {"mean": total / nodes, "excess": float(chance @ onward) / total if total else 0.0}
