"""On a network with layers, each contact transition is tried in each layer."""

import itertools
from dataclasses import replace

import numpy as np

from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.network.core import Network, parts_of, topology_of
from gpusw.network.topology import Indices
from gpusw.process.factors import factors_of, split_by_item
from gpusw.process.intensities import Product, Varying, in_layer, layers_of
from gpusw.process.table import Layer, Move, Table


def is_constant(move: Move) -> bool:
    """Whether its intensity is a number, or by edge and nothing else."""
    return getattr(move.intensity, "kind", "per_edge") == "per_edge"


def _in_layers(move: Move, net: Network) -> list[Move]:
    layers = parts_of(net).layers
    for given in layers_of(move.intensity):
        if not layers:
            raise GpuswError("by_layer needs a network with layers; build one with graphs.layers")
        if given.intensities.keys() != layers.keys():
            raise GpuswError(
                f"by_layer has {show(list(given.intensities))}, and the network has "
                f"{show(list(layers))}; give one value for each layer"
            )
    return [
        replace(move, intensity=in_layer(move.intensity, name), layer=Layer(name, number, edges))
        for number, (name, edges) in enumerate(layers.items())
    ] or [move]


def in_layers(table: Table, net: Network) -> Table:
    """With a contact transition for each layer."""
    if not parts_of(net).layers and "by_layer" not in table.varies_by:
        return table
    moves = (_in_layers(move, net) if move.contact else [move] for move in table.moves)
    return replace(table, moves=tuple(itertools.chain(*moves)))


def ends_of_slots(net: Network) -> tuple[Indices, Indices]:
    """[edges, 2]: the tails and the heads of the arcs, as values by edge are laid out."""
    edges = topology_of(net)
    tails = np.column_stack((edges.tail, edges.tail if edges.directed else edges.head))
    return tails, np.column_stack((edges.head, edges.head if edges.directed else edges.tail))


def by_edge(move: Move, net: Network) -> Move:
    """With its layer and its values by node or edge as one value for each arc."""
    is_product = isinstance(move.intensity, Product) or "per_node" in move.varies_by
    if not move.contact or (move.layer is None and not is_product):
        return move
    shared, by_item = split_by_item(move.intensity)
    own, values = factors_of(by_item), np.zeros((net.num_edges, 2))
    values[move.layer.edges if move.layer else slice(None)] = 1
    values *= 1 if own.by_edge is None else own.by_edge
    values *= 1 if own.by_node is None else own.by_node[ends_of_slots(net)[1]]
    if isinstance(shared, float):
        return replace(move, intensity=Varying("per_edge", values * shared))
    return replace(move, intensity=shared, factor=values)


def by_layers(table: Table, net: Network) -> Table:
    """As `in_layers`, with values for all edges, which are 0 outside a transition's layer."""
    if (split := in_layers(table, net)) is table and not table.varies_by:
        return table
    return replace(split, moves=tuple(by_edge(move, net) for move in split.moves))


def _either(table: Table, moves: list[Move]) -> Move:
    total = np.zeros(2)
    for move in moves:
        assert isinstance(move.intensity, Varying)
        total = (
            total + move.intensity.values - (not table.continuous) * total * move.intensity.values
        )
    return replace(moves[0], intensity=Varying("per_edge", total), layer=None)


def folded(table: Table, net: Network, leaks: bool) -> Table:
    """Layers with constant intensities become one move again, which the faster laws can serve.

    Where a pair is in two layers, that would change the law of rival successes, or of a vaccine
    that `leaks` for some replicates only.
    """
    if not (layers := parts_of(net).layers):
        return table
    ends = {(move.origin, move.target) for move in table.by_contact}
    has_rivals = len({origin for origin, _ in ends}) < len(ends)
    is_shared = sum(map(len, layers.values())) > net.num_edges
    if is_shared and (has_rivals or leaks) and not table.continuous:
        return table
    moves = []
    for _, alike in itertools.groupby(table.moves, str):
        own = list(alike)
        constant = [move for move in own if move.contact and is_constant(move)]
        moves += [_either(table, constant)] if constant else []
        moves += [move for move in own if not (move.contact and is_constant(move))]
    return replace(table, moves=tuple(moves))
