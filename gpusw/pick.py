"""Ways to choose nodes: as sources, as immune, or for a campaign. A list of labels works too.

Give a `count`, or a `fraction` of all nodes. With neither, a pick takes one node, or all in its
area; in a campaign, it goes on for as long as it has candidates. Ties and random choices are drawn
afresh for each replicate.
"""

import functools
import hashlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import _checks, faredge, metrics
from gpusw._checks import show
from gpusw._choosing import ANY, NEIGHBOURS, PAIRS, TIERS, Pool
from gpusw._files import PathLike
from gpusw._labels import plain
from gpusw._topology import Indices
from gpusw.errors import GpuswError
from gpusw.io import read_nodes
from gpusw.network import Network, _finite

__all__ = [
    "Pick",
    "barriers",
    "by_degree",
    "by_score",
    "far_edges",
    "from_file",
    "near",
    "neighbours",
    "positions",
    "random",
    "region",
]


@dataclass(frozen=True, repr=False)
class Pick:
    """A rule for choosing nodes. The functions of this module make them."""

    _settings: dict[str, Any]
    # Gives a fixed list of positions, or a pool to draw from.
    _candidates: Callable[[Network, str], Indices | Pool]
    _reads_network: bool = False  # Its edges or positions, which differ between those of a recipe.

    def _count(self, nodes: int) -> int | None:
        if "fraction" in self._settings:
            return math.floor(self._settings["fraction"] * nodes + 0.5)
        return self._settings.get("count")

    def __repr__(self) -> str:
        shown = {key: value for key, value in self._settings.items() if key != "pick"}
        words = (
            show(v) if k in ("count", "positions") else f"{k}={show(v)}" for k, v in shown.items()
        )
        return f"pick.{self._settings['pick']}({', '.join(words)})"


def _amount(name: str, count: int | None, fraction: float | None) -> dict[str, Any]:
    if fraction is None:
        return {"pick": name} | (
            {} if count is None else {"count": _checks.integer("count", count)}
        )
    if count is not None:
        raise GpuswError("give a count or a fraction, not both")
    return {"pick": name, "fraction": _checks.real("fraction", fraction, 0, 1, "a share")}


def _anyone(net: Network, role: str) -> Pool:
    return Pool(ANY, 1, net.num_nodes)


@_checks.keywords
def random(count: int | None = None, *, fraction: float | None = None) -> Pick:
    """Distinct nodes, uniformly.

    >>> random(3)
    pick.random(3)
    """
    return Pick(_amount("random", count, fraction), _anyone)


def _ranked(scores: NDArray[Any] | None, net: Network, role: str) -> Pool:
    scores = net._topology.degrees if scores is None else scores
    if len(scores) != net.num_nodes:
        raise GpuswError(
            f"{role}: {len(scores):,} scores for {net.num_nodes:,} nodes; give one each"
        )
    order = np.argsort(-scores, kind="stable")
    stops = np.searchsorted(-scores[order], -scores[order], "right")
    return Pool(TIERS, 1, len(order), order.astype(np.int32), stops.astype(np.int32))


@_checks.keywords
def by_degree(count: int | None = None, *, fraction: float | None = None) -> Pick:
    """The nodes with the most edges."""
    return Pick(_amount("by_degree", count, fraction), functools.partial(_ranked, None), True)


@_checks.keywords
def by_score(scores: Any, count: int | None = None, *, fraction: float | None = None) -> Pick:
    """The nodes with the highest scores, which are in the order of ``net.labels``."""
    values = _finite(
        "scores", scores, 1, len(scores) if hasattr(scores, "__len__") else 1, "one for each node"
    )
    digest = hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()
    settings = _amount("by_score", count, fraction) | {"sha256": digest}
    return Pick(settings, functools.partial(_ranked, values))


def _far(order: int, net: Network, role: str) -> Pool:
    far = faredge.far_edges(net, order, device="cpu", threads=1).numpy()
    return Pool(PAIRS, 1, int(far.sum()), net._topology.tail[far], net._topology.head[far])


@_checks.keywords
def far_edges(count: int | None = None, *, fraction: float | None = None, order: int = 1) -> Pick:
    """One end each of far edges in random order, passing over edges that have an end taken.

    In a campaign, it passes over edges with an immune end, and takes a susceptible end. With no
    count, it turns to random nodes once no far edge is left (Pandit and Amritkar, 1999).
    """
    order = _checks.integer("order", order, 1, faredge.MAX_ORDER)
    settings = _amount("far_edges", count, fraction) | {"order": order}
    return Pick(settings, functools.partial(_far, order), True)


def _acquaintances(net: Network, role: str) -> Pool:
    return Pool(NEIGHBOURS, 1, net.num_nodes, *net._topology.outgoing[:2])


@_checks.keywords
def neighbours(count: int | None = None, *, fraction: float | None = None) -> Pick:
    """A random neighbour of a random node, again and again. It tends to find hubs."""
    return Pick(_amount("neighbours", count, fraction), _acquaintances, True)


def _spaced(settings: dict[str, Any], net: Network, role: str) -> Indices:
    n, width = net.num_nodes, settings["width"]
    count = Pick(settings, _anyone)._count(n)
    if count is None or count % width or count > n:
        raise GpuswError(
            f"{role}: barriers need a count that is a multiple of {width} up to {n}, got {count}"
        )
    firsts = np.arange(count // width) * n // max(count // width, 1) + settings["start"]
    return (np.add.outer(firsts, np.arange(width)).ravel() % n).astype(np.int32)


@_checks.keywords
def barriers(
    count: int | None = None, *, fraction: float | None = None, width: int = 1, start: int = 0
) -> Pick:
    """`count` nodes in evenly spaced runs of `width` along ``net.labels``, from position `start`.

    ``barriers(12, width=2, start=1)`` on 120 nodes is the IONTW module's list 1, 2, 21, 22, ...
    """
    settings = _amount("barriers", count, fraction)
    settings |= {
        "width": _checks.integer("width", width, 1),
        "start": _checks.integer("start", start),
    }
    return Pick(settings, functools.partial(_spaced, settings))


def _within(settings: dict[str, Any], net: Network, role: str) -> Pool:
    if "steps" in settings:
        steps = metrics.distances(net, [settings["label"]], device="cpu", threads=1)[0].numpy()
        inside = (steps >= 0) & (steps <= settings["steps"])
    elif net._positions is None or net._positions.shape[1] != len(settings["centre"]):
        raise GpuswError(
            f"{role}: the network has no positions like the centre; set positions, or use near"
        )
    else:
        inside = ((net._positions - settings["centre"]) ** 2).sum(1) <= settings["radius"] ** 2
    nodes = np.flatnonzero(inside).astype(np.int32)
    return Pool(TIERS, len(nodes), len(nodes), nodes, np.full_like(nodes, len(nodes)))


@_checks.keywords
def region(
    centre: Sequence[float],
    radius: float,
    count: int | None = None,
    *,
    fraction: float | None = None,
) -> Pick:
    """Random nodes whose `positions` are within `radius` of `centre`; by default, all of them."""
    point = _finite("centre", centre, 1, np.size(centre), "one for each axis").tolist()
    settings = _amount("region", count, fraction)
    settings |= {"centre": point, "radius": _checks.real("radius", radius, 0, 1e150)}
    return Pick(settings, functools.partial(_within, settings), True)


@_checks.keywords
def near(
    label: Any, steps: int, count: int | None = None, *, fraction: float | None = None
) -> Pick:
    """Random nodes at most `steps` from the one with this label; by default, all of them."""
    settings = _amount("near", count, fraction)
    settings |= {"label": plain(label), "steps": _checks.integer("steps", steps)}
    return Pick(settings, functools.partial(_within, settings), True)


def _placed(places: list[int], net: Network, role: str) -> Indices:
    if places and max(places) >= net.num_nodes:
        raise GpuswError(
            f"{role}: there is no position {max(places)}; use 0 to {net.num_nodes - 1}"
        )
    return np.array(places, np.int32)


@_checks.keywords
def positions(places: Iterable[int]) -> Pick:
    """The nodes at these places in ``net.labels``, counted from 0.

    >>> positions([0, 2])
    pick.positions([0, 2])
    """
    if hasattr(places, "tolist"):
        places = places.tolist()
    if not isinstance(places, Iterable):
        raise GpuswError(f"positions must be a list of whole numbers, got {show(places)}")
    checked = [_checks.integer("a position", place) for place in places]
    return Pick({"pick": "positions", "positions": checked}, functools.partial(_placed, checked))


def _labelled(labels: list[Any], net: Network, role: str) -> Indices:
    return net._labels.locate(labels, role)


def _read(path: PathLike, net: Network, role: str) -> Indices:
    return _labelled(read_nodes(path, net), net, role)


@_checks.keywords
def from_file(path: PathLike) -> Pick:
    """The labels in a file, as `gpusw.read_nodes` reads them."""
    return Pick({"pick": "from_file", "path": str(path)}, functools.partial(_read, path))


def _as_pick(choice: Any, role: str, net: Network | None = None) -> Pick:
    """Given the network, a file becomes its labels, so that the provenance holds them."""
    if isinstance(choice, Pick):
        if net is None or "path" not in choice._settings:
            return choice
        choice = read_nodes(choice._settings["path"], net)
    if hasattr(choice, "tolist"):
        choice = choice.tolist()
    if isinstance(choice, str | bytes | Mapping) or not isinstance(choice, Iterable):
        raise GpuswError(
            f"{role} must be a list of labels or a pick, got {show(choice)}; "
            f"write [{show(choice)}] for that node, or pick.random(count) for random ones"
        )
    labels = list(choice)
    if any(isinstance(label, bool | np.bool_) for label in labels):
        raise GpuswError(f"{role} is a mask; give labels, or pick.positions of its true entries")
    labels = list(map(plain, labels))
    return Pick({"pick": "labels", "labels": labels}, functools.partial(_labelled, labels))
