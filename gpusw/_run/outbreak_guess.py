"""A guess at a request's outbreaks, from the mean chances and the degrees. It changes no result."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpusw._generate.recipes import canonical, is_random
from gpusw._run.request import Request
from gpusw._run.span import Span
from gpusw._support.caching import once_per_object
from gpusw.engines.lowering.general import discrete_time_of
from gpusw.engines.lowering.states import numbered
from gpusw.network.core import Network, parts_of
from gpusw.network.topology import Topology
from gpusw.pick.rules import Rule
from gpusw.process.clocks import Floats
from gpusw.process.definition import Process, Stream
from gpusw.process.durations import Duration
from gpusw.process.intensities import ByLayer, Switch, Varying

_WEDGES = 128
_CLOSED_WEDGE = 0.6  # The part of a further infection that is lost where a triangle closes.
_ROUNDS = 30


class Shape(NamedTuple):
    nodes: int
    degrees: Floats  # The mean of each class of similar ones,
    shares: Floats  # and its share of the nodes.
    transitivity: float

    @property
    def mean_degree(self) -> float:
        return float(self.degrees @ self.shares)


class Outbreak(NamedTuple):
    """Means over the replicates."""

    shape: Shape
    growth: float  # The cases that a case causes, at first.
    infections: float
    attempts: float  # These three are of one case.
    stays: float
    steps: float


def _transitivity(net: Topology) -> float:
    """Of evenly spread wedges."""
    (start, neighbour, _), closed = net.outgoing, []
    for k, arc in enumerate(np.linspace(0, len(neighbour), _WEDGES, endpoint=False).tolist()):
        centre = int(start.searchsorted(np.int32(arc), "right")) - 1
        if len(ends := neighbour[start[centre] : start[min(centre + 1, net.num_nodes)]]) > 1:
            first = int(arc) - start[centre]
            second = ends[(first + 1 + k * 7919 % (len(ends) - 1)) % len(ends)]
            closed.append(second in neighbour[start[ends[first]] : start[ends[first] + 1]])
    return sum(closed) / max(len(closed), 1)


@once_per_object
def _shape_of(net: Topology) -> Shape:
    counts = np.bincount(np.diff(net.outgoing.start))
    degrees = np.flatnonzero(counts)
    classes = (4 * np.log2(degrees + 1)).astype(np.int64)
    sizes = np.bincount(classes, counts[degrees])
    sums = np.bincount(classes, counts[degrees] * degrees)
    used = sizes > 0
    return Shape(
        net.num_nodes, sums[used] / sizes[used], sizes[used] / net.num_nodes, _transitivity(net)
    )


_recipes: dict[str, Shape] = {}


def _shape(span: Span) -> Shape:
    """A recipe is judged by its network of seed 0, so that the call's seed has no say."""
    if span.recipe is None or not is_random(span.recipe):
        return _shape_of(parts_of(span.first_network).topology)
    if (name := canonical(span.recipe)) not in _recipes:
        _recipes[name] = _shape_of(parts_of(span.recipe.build(seed=0)).topology)
    return _recipes[name]


def _typical(intensity: Any, net: Network) -> Any:
    if isinstance(intensity, ByLayer):
        sizes = {name: len(edges) for name, edges in parts_of(net).layers.items()}
        inner = (_typical(v, net) * sizes.get(k, 0) for k, v in intensity.intensities.items())
        return min(sum(inner) / max(net.num_edges, 1), 1.0)
    if isinstance(intensity, Switch):
        return min(intensity.first, intensity.second) or intensity.first
    if isinstance(intensity, Varying):
        return float(intensity.values.sum() / max(intensity.values.size, 1))
    return intensity if isinstance(intensity, Duration) else float(intensity)


def _count(rule: Rule | None, nodes: int) -> int:
    if rule is None:
        return 0
    listed = rule.settings.get("labels", rule.settings.get("positions"))
    return len(listed) if isinstance(listed, list) else rule.count(nodes) or 1


def _percolating(shape: Shape, chance: float) -> float:
    """The share of nodes in the giant cluster of open edges, on a tree with these degrees."""
    ends, spared = shape.degrees * shape.shares / max(shape.mean_degree, 1e-9), 0.0
    for _ in range(_ROUNDS):
        spared = ends @ (1 - chance + chance * spared) ** (shape.degrees - 1).clip(0)
    return float(1 - shape.shares @ (1 - chance + chance * min(spared, 1)) ** shape.degrees)


def guess_outbreak(request: Request) -> Outbreak:
    """For a model in steps."""
    net, shape, people = request.span.first_network, _shape(request.span), request.people
    moves = tuple(replace(m, intensity=_typical(m.intensity, net)) for m in request.table.moves)
    table, limit = replace(request.table, moves=moves), request.limits.last_step
    law = discrete_time_of(numbered(table), Process(table=table, stream=Stream.STEPS))
    traits = math.prod(_typical(each, net) for each in people.traits)
    each_step = min(law.chances.chance[0, : law.model.contacts].max() / 2**32 * traits, 0.999)
    steps = min(law.mean_steps, limit + 1)
    pressure = law.pressure * traits * steps / max(law.mean_steps, 1e-9)
    chance = min(pressure / (1 + pressure - each_step), 1)
    chance = 1 - math.exp(-pressure) if table.has_cycle and pressure > chance else chance
    chance *= 1 - _typical(people.efficacy, net) * _count(request.immune, shape.nodes) / shape.nodes
    chance *= 1 - _CLOSED_WEDGE * shape.transitivity
    excess = (shape.degrees - 1) * shape.degrees @ shape.shares / max(shape.mean_degree, 1e-9)
    growth = float(chance * (excess + table.has_cycle))

    picks = request.initial.picks.values() if request.initial else ()
    sources = sum(_count(rule, shape.nodes) for rule in (request.sources, *picks)) or 1
    imports = sum(
        _typical(m.intensity, net)
        for m in table.spontaneous(table.compartments[0])
        if isinstance(m.intensity, float)
    )
    sources += min(imports * min(limit, 1000), 1) * shape.nodes
    share = _percolating(shape, chance) if growth > 1 else 0.0
    major = share * shape.nodes * (1 - (1 - share) ** sources)
    generations = limit / max(steps, 1)
    if table.has_cycle:
        major *= max(generations / 2, 1)
    if growth > 1:
        major = min(major, sources * growth ** min(2 * generations, 200 / math.log(growth)))
    return Outbreak(
        shape=shape,
        growth=growth,
        infections=major + sources / max(1 - growth, 0.2),
        attempts=pressure * -math.log1p(-each_step) / max(each_step, 1e-300) * shape.mean_degree,
        stays=max(len({move.origin for move in table.spontaneous()}) ** 0.8, 1),
        steps=steps,
    )
