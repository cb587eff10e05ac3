"""Who a rule's candidates are on a network: a fixed list of places, or a pool to draw from."""

from collections.abc import Callable

import numpy as np

from gpusw import faredge, metrics
from gpusw.engines.shuffles import ANY, NEIGHBOURS, PAIRS, TIERS, Pool
from gpusw.errors import GpuswError
from gpusw.network.core import Network, parts_of, topology_of
from gpusw.network.topology import Indices
from gpusw.network.values import doubt_mask
from gpusw.pick.rules import Rule
from gpusw.spatial.geometry import positions_of


def _anyone(rule: Rule, net: Network, role: str) -> Pool:
    return Pool(ANY, count=1, size=net.num_nodes)


def _ranked(rule: Rule, net: Network, role: str) -> Pool:
    scores = topology_of(net).degrees if rule.given is None else rule.given.values
    order = np.argsort(-scores, kind="stable").astype(np.int32)
    stops = np.searchsorted(-scores[order], -scores[order], "right").astype(np.int32)
    return Pool(TIERS, count=1, size=len(order), first=order, second=stops)


def _far(rule: Rule, net: Network, role: str) -> Pool:
    far = faredge.far_edges(net, rule.settings["order"], device="cpu", threads=1).numpy()
    edges = topology_of(net)
    return Pool(PAIRS, count=1, size=int(far.sum()), first=edges.tail[far], second=edges.head[far])


def _acquaintances(rule: Rule, net: Network, role: str) -> Pool:
    arcs = topology_of(net).outgoing
    return Pool(NEIGHBOURS, count=1, size=net.num_nodes, first=arcs.start, second=arcs.neighbour)


def _spaced(rule: Rule, net: Network, role: str) -> Indices:
    n = net.num_nodes
    width = rule.settings["width"]
    count = rule.count(n)
    if count is None or count % width or count > n:
        raise GpuswError(
            f"{role}: barriers need a count that is a multiple of {width} up to {n}, got {count}"
        )
    firsts = np.arange(count // width) * n // max(count // width, 1) + rule.settings["start"]
    return (np.add.outer(firsts, np.arange(width)).ravel() % n).astype(np.int32)


def _all_of(inside: np.ndarray) -> Pool:
    nodes = np.flatnonzero(inside).astype(np.int32)
    stops = np.full_like(nodes, len(nodes))
    return Pool(TIERS, count=len(nodes), size=len(nodes), first=nodes, second=stops)


def _near(rule: Rule, net: Network, role: str) -> Pool:
    steps = metrics.distances(net, [rule.settings["label"]], device="cpu", threads=1)[0].numpy()
    return _all_of((steps >= 0) & (steps <= rule.settings["steps"]))


def _region(rule: Rule, net: Network, role: str) -> Pool:
    points = parts_of(net).positions
    centre = rule.settings["centre"]
    if points is None or points.shape[1] != len(centre):
        raise GpuswError(
            f"{role}: the network has no positions like the centre; set positions, or use near"
        )
    if rule.settings.get("torus"):
        if not parts_of(net).space:
            raise GpuswError(
                f"{role}: the sides of this network's space are unknown; leave out torus"
            )
        space = positions_of(net, torus=True)[1]
        return _all_of(space.distance(points, np.array(centre)) <= rule.settings["radius"])
    return _all_of(((points - centre) ** 2).sum(1) <= rule.settings["radius"] ** 2)


def _where(rule: Rule, net: Network, role: str) -> Indices | Pool:
    assert rule.given is not None
    pool = _all_of(rule.given.values)
    return pool.first if rule.count(net.num_nodes) is None and role != "campaign" else pool


def _placed(rule: Rule, net: Network, role: str) -> Indices:
    places = rule.settings["positions"]
    doubt_mask(role, places, net.num_nodes)
    if places and max(places) >= net.num_nodes:
        raise GpuswError(
            f"{role}: there is no position {max(places)}; use 0 to {net.num_nodes - 1}"
        )
    return np.array(places, np.int32)


def _labelled(rule: Rule, net: Network, role: str) -> Indices:
    return parts_of(net).labels.locate(rule.settings["labels"], role)


def _chosen(rule: Rule, net: Network, role: str) -> Indices:
    if rule.given is None:
        raise GpuswError(f"{role}: best is for an epidemic's sources, immune nodes or campaign")
    return rule.given.values


# By a rule's kind. `as_pick` has already turned files and masks into labels.
CANDIDATES: dict[str, Callable[[Rule, Network, str], Indices | Pool]] = {
    "random": _anyone,
    "by_degree": _ranked,
    "by_score": _ranked,
    "far_edges": _far,
    "neighbours": _acquaintances,
    "best": _chosen,  # Planning puts the places in.
    "barriers": _spaced,
    "near": _near,
    "region": _region,
    "where": _where,
    "positions": _placed,
    "labels": _labelled,
}
