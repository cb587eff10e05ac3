"""People differ: fold susceptibility and infectiousness into a table's infections."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import checks
from gpusw.errors import GpuswError, marked
from gpusw.models.layers import by_edge
from gpusw.models.parameters import per_node
from gpusw.network.core import Network, topology_of
from gpusw.process.intensities import Product, Switch, Varying, highest
from gpusw.process.table import Move, Table

Trait = float | Varying  # Of all nodes, or of each in a network's order.


def trait(name: str, given: Any, net: Network) -> Trait:
    if isinstance(given, Product):
        raise GpuswError(f"{name} takes no named parameter; multiply the model's infections by it")
    if np.iterable(given) and not isinstance(given, str):
        given = per_node(given)
    if not isinstance(given, Varying):
        return checks.real(name, given, 0, 1e12, "a factor")
    try:
        placed = given.on(net)
    except GpuswError as error:
        raise GpuswError(f"{name}: {marked(error)}") from None
    return placed.checked(name, ("per_node",), 1e12)


def by_node(value: Trait, nodes: int) -> NDArray[np.float64]:
    return value.values.copy() if isinstance(value, Varying) else np.full(nodes, value)


def _highest_by_arc(intensity: Any) -> Any:
    """On each arc, or on all."""
    is_by_edge = isinstance(intensity, Varying) and intensity.kind == "per_edge"
    return intensity.values if is_by_edge else highest(intensity)


def values_by_node(value: Trait) -> float | NDArray[np.float64]:
    return value.values if isinstance(value, Varying) else value


def highest_product(traits: tuple[Trait, Trait]) -> float:
    return float(np.max(values_by_node(traits[0])) * np.max(values_by_node(traits[1])))


def _top(table: Table) -> float:
    return 1e12 if table.continuous and not table.timed else 1


def require_chances(table: Table, net: Network, traits: tuple[Trait, Trait]) -> None:
    """What `with_traits` refuses, of a table `in_layers`. Seldom does it need to look at arcs."""
    most = highest_product(traits)
    infections = filter(table.is_infection, table.moves)
    top = _top(table)
    if most > 1 and any(highest(m.intensity) * most > top for m in infections):
        with_traits(replace(table, moves=tuple(by_edge(m, net) for m in table.moves)), net, *traits)


def with_traits(table: Table, net: Network, infectiousness: Trait, susceptibility: Trait) -> Table:
    if (traits := (infectiousness, susceptibility)) == (1, 1):
        return table
    edges, n = topology_of(net), net.num_nodes
    ends = np.column_stack((edges.tail, edges.tail if edges.directed else edges.head))
    others = np.column_stack((edges.head, edges.head if edges.directed else edges.tail))
    gives, takes = by_node(infectiousness, n)[ends], by_node(susceptibility, n)[others]
    top = _top(table)

    def weighted(move: Move) -> Move:
        factor = 1.0 if move.factor is None else move.factor
        by_arc = _highest_by_arc(move.intensity) * gives * takes * factor
        if by_arc.max(initial=0) > top + checks.slack(top):
            arc = by_arc.argmax()
            pair = [checks.show(net.labels[side.flat[arc]]) for side in (ends, others)]
            raise GpuswError(
                f"{str(move)!r} would have the {'rate' if top > 1 else 'chance'} "
                f"{by_arc.max():.4g} from node {pair[0]} to node {pair[1]}, with their "
                f"infectiousness and susceptibility; lower those, or the move's, to at most {top:g}"
            )
        if not any(isinstance(each, Varying | Switch) for each in (move.intensity, *traits)):
            return replace(move, intensity=min(float(by_arc.max(initial=0)), top))
        if getattr(move.intensity, "kind", "per_edge") == "per_edge":
            return replace(move, intensity=Varying("per_edge", by_arc.clip(0, top)))
        return replace(move, factor=gives * takes * factor)

    moves = (weighted(move) if table.is_infection(move) else move for move in table.moves)
    return replace(table, moves=tuple(moves))
