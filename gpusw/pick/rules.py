"""The rules, as plain data. `choosing` finds their candidates on a network."""

import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import faredge
from gpusw._support import arrays, checks, files
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.io import read_nodes
from gpusw.network.core import Network
from gpusw.network.labels import plain


@dataclass(frozen=True)
class Rule:
    """What a `Pick` holds. The provenance keeps the settings, of which "pick" is the kind."""

    settings: dict[str, Any]
    scores: NDArray[np.float64] | None = field(default=None, compare=False)

    @property
    def reads_network(self) -> bool:
        """Its edges or positions, which differ between the networks of a recipe."""
        return self.settings["pick"] in ("by_degree", "far_edges", "neighbours", "region", "near")

    def count(self, nodes: int) -> int | None:
        if "fraction" in self.settings:
            return math.floor(self.settings["fraction"] * nodes + 0.5)
        return self.settings.get("count")

    def __str__(self) -> str:
        shown = {key: value for key, value in self.settings.items() if key != "pick"}
        words = (
            show(v) if k in ("count", "positions") else f"{k}={show(v)}" for k, v in shown.items()
        )
        return f"pick.{self.settings['pick']}({', '.join(words)})"


@dataclass(frozen=True, repr=False)
class Pick:
    """A rule for choosing nodes. The functions of this module make them."""

    _rule: Rule

    def __repr__(self) -> str:
        return str(self._rule)


def rule_of(pick: Pick) -> Rule:
    return pick._rule


def _amount(name: str, count: int | None, fraction: float | None) -> dict[str, Any]:
    if fraction is None:
        return {"pick": name} | ({} if count is None else {"count": checks.integer("count", count)})
    if count is not None:
        raise GpuswError("give a count or a fraction, not both")
    return {"pick": name, "fraction": checks.real("fraction", fraction, 0, 1, "a share")}


@checks.keywords
def random(count: int | None = None, *, fraction: float | None = None) -> Pick:
    """Distinct nodes, uniformly.

    >>> random(3)
    pick.random(3)
    """
    return Pick(Rule(_amount("random", count, fraction)))


@checks.keywords
def by_degree(count: int | None = None, *, fraction: float | None = None) -> Pick:
    """The nodes with the most edges."""
    return Pick(Rule(_amount("by_degree", count, fraction)))


@checks.keywords
def by_score(scores: Any, count: int | None = None, *, fraction: float | None = None) -> Pick:
    """The nodes with the highest scores, which are in the order of ``net.labels``."""
    values = arrays.finite(
        "scores", scores, 1, len(scores) if hasattr(scores, "__len__") else 1, "one for each node"
    )
    digest = hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()
    settings = _amount("by_score", count, fraction) | {"sha256": digest}
    return Pick(Rule(settings, scores=values))


@checks.keywords
def far_edges(count: int | None = None, *, fraction: float | None = None, order: int = 1) -> Pick:
    """One end each of far edges in random order, passing over edges that have an end taken.

    In a campaign, it passes over edges with an immune end, and takes a susceptible end. With no
    count, it turns to random nodes once no far edge is left (Pandit and Amritkar, 1999).
    """
    order = checks.integer("order", order, 1, faredge.MAX_ORDER)
    settings = _amount("far_edges", count, fraction) | {"order": order}
    return Pick(Rule(settings))


@checks.keywords
def neighbours(count: int | None = None, *, fraction: float | None = None) -> Pick:
    """A random neighbour of a random node, again and again. It tends to find hubs."""
    return Pick(Rule(_amount("neighbours", count, fraction)))


@checks.keywords
def barriers(
    count: int | None = None, *, fraction: float | None = None, width: int = 1, start: int = 0
) -> Pick:
    """`count` nodes in evenly spaced runs of `width` along ``net.labels``, from position `start`.

    ``barriers(12, width=2, start=1)`` on 120 nodes is the IONTW module's list 1, 2, 21, 22, ...
    """
    settings = _amount("barriers", count, fraction)
    settings |= {
        "width": checks.integer("width", width, 1),
        "start": checks.integer("start", start),
    }
    return Pick(Rule(settings))


@checks.keywords
def region(
    centre: Sequence[float],
    radius: float,
    count: int | None = None,
    *,
    fraction: float | None = None,
) -> Pick:
    """Random nodes whose `positions` are within `radius` of `centre`; by default, all of them."""
    point = arrays.finite("centre", centre, 1, np.size(centre), "one for each axis").tolist()
    settings = _amount("region", count, fraction)
    settings |= {"centre": point, "radius": checks.real("radius", radius, 0, 1e150)}
    return Pick(Rule(settings))


@checks.keywords
def near(
    label: Any, steps: int, count: int | None = None, *, fraction: float | None = None
) -> Pick:
    """Random nodes at most `steps` from the one with this label; by default, all of them."""
    settings = _amount("near", count, fraction)
    settings |= {"label": plain(label), "steps": checks.integer("steps", steps)}
    return Pick(Rule(settings))


@checks.keywords
def positions(places: Iterable[int]) -> Pick:
    """The nodes at these places in ``net.labels``, counted from 0.

    >>> positions([0, 2])
    pick.positions([0, 2])
    """
    if hasattr(places, "tolist"):
        places = places.tolist()
    if not isinstance(places, Iterable):
        raise GpuswError(f"positions must be a list of whole numbers, got {show(places)}")
    checked = [checks.integer("a position", place) for place in places]
    return Pick(Rule({"pick": "positions", "positions": checked}))


@checks.keywords
def from_file(path: files.PathLike) -> Pick:
    """The labels in a file, as `gpusw.read_nodes` reads them."""
    return Pick(Rule({"pick": "from_file", "path": str(path)}))


def as_pick(choice: Any, role: str, net: Network | None = None) -> Pick:
    """Given the network, a file becomes its labels, so that the provenance holds them."""
    if isinstance(choice, Pick):
        if net is None or "path" not in rule_of(choice).settings:
            return choice
        choice = read_nodes(rule_of(choice).settings["path"], net)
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
    return Pick(Rule({"pick": "labels", "labels": labels}))


def as_rule(choice: Any, role: str, net: Network | None = None) -> Rule:
    return rule_of(as_pick(choice, role, net))
