"""On a network with layers, each contact transition is tried in each layer."""

import itertools
from dataclasses import replace

import numpy as np

from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.network.core import Network, parts_of
from gpusw.process.intensities import ByLayer, Varying
from gpusw.process.table import Layer, Move, Table


def _is_constant(move: Move) -> bool:
    return getattr(move.intensity, "kind", "per_edge") == "per_edge"


def _in_layers(move: Move, net: Network) -> list[Move]:
    layers = parts_of(net).layers
    intensities = (
        move.intensity.intensities
        if isinstance(move.intensity, ByLayer)
        else dict.fromkeys(layers, move.intensity)
    )
    if intensities and not layers:
        raise GpuswError("by_layer needs a network with layers; build one with graphs.layers")
    if intensities.keys() != layers.keys():
        raise GpuswError(
            f"by_layer has {show(list(intensities))}, and the network has {show(list(layers))}; "
            "give one value for each layer"
        )
    return [
        replace(move, intensity=intensities[name], layer=Layer(name, number, edges))
        for number, (name, edges) in enumerate(layers.items())
    ] or [move]


def in_layers(table: Table, net: Network) -> Table:
    """With a contact transition for each layer."""
    if not parts_of(net).layers and "by_layer" not in table.varies_by:
        return table
    moves = (_in_layers(move, net) if move.contact else [move] for move in table.moves)
    return replace(table, moves=tuple(itertools.chain(*moves)))


def by_edge(move: Move, net: Network) -> Move:
    if move.layer is None:
        return move
    inside = np.zeros((net.num_edges, 2))
    inside[move.layer.edges] = 1
    if not _is_constant(move):
        return replace(move, factor=inside)
    values = inside * np.asarray(getattr(move.intensity, "values", move.intensity))
    return replace(move, intensity=Varying("per_edge", values))


def by_layers(table: Table, net: Network) -> Table:
    """As `in_layers`, with values for all edges, which are 0 outside a transition's layer."""
    if (split := in_layers(table, net)) is table:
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
        constant = [move for move in own if move.contact and _is_constant(move)]
        moves += [_either(table, constant)] if constant else []
        moves += [move for move in own if not (move.contact and _is_constant(move))]
    return replace(table, moves=tuple(moves))
