"""On a network with layers, each contact transition is tried in each layer."""

import itertools
from dataclasses import replace

import numpy as np

from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.network.core import Network, parts_of
from gpusw.process.intensities import ByLayer, Varying
from gpusw.process.table import Move, Table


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
    moves = []
    for name, edges in layers.items():
        own, inside = replace(move, intensity=intensities[name]), np.zeros((net.num_edges, 2))
        inside[edges] = 1
        if _is_constant(own):
            values = inside * np.asarray(getattr(own.intensity, "values", own.intensity))
            moves.append(replace(own, intensity=Varying("per_edge", values)))
        else:
            moves.append(replace(own, factor=inside))
    return moves or [move]


def by_layers(table: Table, net: Network) -> Table:
    """With a contact transition for each layer."""
    if not parts_of(net).layers and "by_layer" not in table.varies_by:
        return table
    moves = (_in_layers(move, net) if move.contact else [move] for move in table.moves)
    return replace(table, moves=tuple(itertools.chain(*moves)))


def _either(table: Table, moves: list[Move]) -> Move:
    total = np.zeros(2)
    for move in moves:
        assert isinstance(move.intensity, Varying)
        total = (
            total + move.intensity.values - (not table.continuous) * total * move.intensity.values
        )
    return replace(moves[0], intensity=Varying("per_edge", total))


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
