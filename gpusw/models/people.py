"""People differ: fold susceptibility and infectiousness into a table's infections."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw.errors import GpuswError, marked
from gpusw.models.intensity_checks import check_own_moves
from gpusw.models.layers import by_edge, ends_of_slots, is_constant
from gpusw.models.parameters import per_node
from gpusw.network.core import Network
from gpusw.process.factors import factors_of, highest
from gpusw.process.intensities import (
    Factor,
    Stay,
    Varying,
    leaves,
    parameters_in,
    placed,
)
from gpusw.process.table import Move, Table

Trait = float | Varying  # Of all nodes, or of each in a network's order.


def trait(name: str, given: Any, net: Network) -> Trait | Stay:
    """A number, values by node, or a distribution from which each replicate draws them."""
    if parameters_in(given):
        raise GpuswError(f"{name} takes no named parameter; multiply the model's infections by it")
    if np.iterable(given) and not isinstance(given, str):
        given = per_node(given)
    if not isinstance(given, Factor | Stay):
        return checks.real(name, given, 0, 1e12, "a factor")
    for part in () if isinstance(given, Stay) else leaves(given):
        if part.kind not in ("per_node", "product"):
            raise GpuswError(
                f"{name} cannot be {part.kind}; give a number, per_node, by_group or a distribution"
            )
    try:
        found = placed(given, net)
    except GpuswError as error:
        raise GpuswError(f"{name}: {marked(error)}") from None
    if isinstance(found, Stay):
        return found
    factors = factors_of(found)
    assert factors.by_node is not None
    return Varying("per_node", factors.by_node * factors.number).checked(name, 1e12)


def static(value: Trait | Stay) -> Trait:
    """The part of a trait that is the same in all replicates."""
    return 1.0 if isinstance(value, Stay) else value


def by_node(value: Trait, nodes: int) -> NDArray[np.float64]:
    return value.values.copy() if isinstance(value, Varying) else np.full(nodes, value)


def _highest_by_arc(move: Move) -> Any:
    """On each arc, or on all. A transmission time is no rate, and counts as 1."""
    intensity, factor = move.intensity, 1.0 if move.factor is None else move.factor
    if isinstance(intensity, Varying) and intensity.kind == "per_edge":
        return factor * intensity.values
    return factor * (1 if move.is_timed else highest(intensity))


def values_by_node(value: Trait) -> float | NDArray[np.float64]:
    return value.values if isinstance(value, Varying) else value


def highest_product(traits: tuple[Trait, Trait]) -> float:
    return float(np.max(values_by_node(traits[0])) * np.max(values_by_node(traits[1])))


def _top(table: Table) -> float:
    return 1e12 if table.continuous and not table.timed else 1


def _weighted(table: Table, move: Move, net: Network, traits: tuple[Trait, Trait]) -> Move:
    """A contact transition `by_edge`, with the traits of each arc's ends."""
    top, (tails, heads) = _top(table), ends_of_slots(net)
    gives, takes = (
        by_node(traits[0], net.num_nodes)[tails],
        by_node(traits[1], net.num_nodes)[heads],
    )
    by_arc = _highest_by_arc(move) * gives * takes
    if by_arc.max(initial=0) > top + checks.slack(top):
        arc = by_arc.argmax()
        pair = [checks.show(net.labels[side.flat[arc]]) for side in (tails, heads)]
        layer = f" in {move.layer.name!r}" if move.layer else ""
        cause = "all its factors; lower them"
        if traits != (1, 1):
            cause = "their infectiousness and susceptibility; lower those, or the move's,"
        raise GpuswError(
            f"{str(move)!r} would have the {'rate' if top > 1 else 'chance'} {by_arc.max():.4g} "
            f"from node {pair[0]} to node {pair[1]}{layer}, with {cause} to at most {top:g}"
        )
    if all(isinstance(each, float) for each in (move.intensity, *traits)):
        return replace(move, intensity=min(float(by_arc.max(initial=0)), top))
    if is_constant(move):
        return replace(move, intensity=Varying("per_edge", by_arc.clip(0, top)))
    return replace(move, factor=gives * takes * (1.0 if move.factor is None else move.factor))


def require_chances(table: Table, net: Network, traits: tuple[Trait, Trait]) -> None:
    """That none passes 1 on any arc, of a table `in_layers`. It seldom needs to look at arcs."""
    most, top = highest_product(traits), _top(table)
    for move in table.moves:
        own = traits if table.is_infection(move) else (1.0, 1.0)
        if move.is_timed or highest(move.intensity) * (most if own is traits else 1) <= top:
            continue
        if move.contact:
            _weighted(table, by_edge(move, net), net, own)
        else:
            check_own_moves([move], table.continuous)


def with_traits(table: Table, net: Network, infectiousness: Trait, susceptibility: Trait) -> Table:
    """Of a table `by_layers`."""
    if (traits := (infectiousness, susceptibility)) == (1, 1):
        return table
    moves = (_weighted(table, m, net, traits) if table.is_infection(m) else m for m in table.moves)
    return replace(table, moves=tuple(moves))
