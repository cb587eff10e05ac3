"""What every reader is told, what it hands back, and how that becomes a network."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support.checks import NOISE, plural, show
from gpusw.errors import GpuswError, option, toggle
from gpusw.network.attributes import Attributes, Value, taken
from gpusw.network.core import Network, build, revised
from gpusw.network.labels import Labels

# Only spellings that survive the round trip: not 007, +7 or -0.
WHOLE = r"0|-?[1-9][0-9]{0,99}"
_is_whole = re.compile(WHOLE).fullmatch
ZERO = r"[-+]?(0+([.,]0*)?|[.,]0+)([eE][-+]?\d+)?"
is_zero = re.compile(ZERO).fullmatch
# What R, pandas, databases and spreadsheets write for a missing value.
MISSING = r"NA|N/A|n/a|NaN|nan|NULL|null|None|<NA>|\?"
WEIGHT_NAMES = ("weight", "weights", "value", "w", "count", "strength")


@dataclass(frozen=True)
class Options:
    """The options of `read_network`, and the notes gathered on the way."""

    directed: bool = False
    weights: bool | str = False
    positions: bool = False
    merge: str | None = None
    columns: Sequence[str | int] | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    comments: str | None = None
    skip_rows: int = 0
    drop_zeros: bool | None = None
    drop_markers: bool | None = None
    notes: list[str] = field(default_factory=list)


@dataclass
class Parsed:
    names: Sequence[Any] | NDArray[Any]  # Distinct labels, in any order.
    tail: Any  # Places in `names`.
    head: Any
    weights: Any = None
    positions: Any = None
    # Whether the file calls each edge, or all, undirected; None if it is silent.
    mutual: Any = None
    zeros: Any = None  # For each edge, whether its weight is 0, be weights wanted or not.
    attributes: Attributes = field(default_factory=dict)  # In the order of `names`.
    counted: bool = False  # The weights count the times that the file joins each pair.
    notes: list[str] = field(default_factory=list)

    def keep(self, edges: NDArray[np.bool_]) -> None:
        for name in ("tail", "head", "weights", "mutual", "zeros"):
            if np.ndim(values := getattr(self, name)):
                setattr(self, name, np.asarray(values)[edges])


def typed(names: list[str]) -> list[int] | list[str]:
    return list(map(int, names)) if all(map(_is_whole, names)) else names


def number(text: str, what: str) -> float:
    """A number from a format whose fields a comma never separates."""
    try:
        value = float(text.replace(",", ".").replace("_", "?"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise GpuswError(f"{what} is {show(text)}; it must be a finite number")
    return value


def value_of(text: str, kind: str) -> Value:
    """An attribute's value, by the type that its file declares. It stays text if that is wrong."""
    if kind == "boolean":
        return {"true": True, "1": True, "false": False, "0": False}.get(text.lower(), text)
    if kind not in ("int", "integer", "long", "float", "double", "number"):
        return text
    if kind not in ("float", "double") and _is_whole(text):
        return int(text)
    try:
        value = float(text)
    except ValueError:
        return text or None
    return value if math.isfinite(value) else None


def count(text: str, what: str) -> int:
    if not re.fullmatch("[0-9]{1,30}", text):
        raise GpuswError(f"{what} is {show(text)}; it must be a whole number")
    return int(text)


def two_sides(left: Sequence[Any], right: Sequence[Any], options: Options) -> list[str]:
    options.notes.append("two kinds of node are numbered apart; labelled them row:N and column:N")
    return [f"row:{name}" for name in left] + [f"column:{name}" for name in right]


def mirror(there: NDArray[Any], back: NDArray[Any], exactly: bool) -> bool:
    """Whether both directions have the same weights; to rounding, unless directions are kept."""
    return bool(np.allclose(there, back, rtol=0 if exactly else NOISE, atol=0))


def from_entries(
    names: Any, row: NDArray[Any], column: NDArray[Any], values: NDArray[Any], directed: bool
) -> Parsed:
    """Entries that are not zero are arcs. A symmetric matrix gives each edge once, as mutual."""
    filled = values != 0
    row, column, values = row[filled], column[filled], values[filled]
    forward, backward = np.lexsort((column, row)), np.lexsort((row, column))
    symmetric = np.array_equal(row[forward], column[backward]) and (
        np.array_equal(column[forward], row[backward])
        and mirror(values[forward], values[backward], exactly=directed)
    )
    keep = row <= column if symmetric else slice(None)
    return Parsed(names, row[keep], column[keep], values[keep], mutual=symmetric)


class Records:
    """Collects the nodes and edges of the formats that declare nodes by id."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.places: dict[str, int] = {}
        self.labels: list[str | None] = []
        self.positions: list[list[float]] = []
        self.known: list[dict[str, Value]] = []
        self.ends: list[str] = []
        self.weights: list[float | None] = []
        self.mutual: list[bool] = []
        self.zeros: list[bool] = []

    def node(
        self,
        key: str | None,
        attributes: dict[str, str],
        label: str | None,
        known: dict[str, Value] | None = None,
    ) -> None:
        """`attributes` has names in lower case. `known` has those to keep, as they are written."""
        if key is None:
            raise GpuswError("a node has no id; give every node one")
        if key in self.places:
            raise GpuswError(f"two nodes have the id {show(key)}; make the ids distinct")
        self.places[key] = len(self.labels)
        self.labels.append(label)
        self.known.append(known := known or {})
        if self.options.positions:
            for axes in ("xyz", "xy", ("longitude", "latitude"), ("lon", "lat"), "x"):
                if all(axis in attributes for axis in axes):
                    self.positions.append([number(attributes[a], f"{a} of {key}") for a in axes])
                    self.known[-1] = {k: v for k, v in known.items() if k.lower() not in [*axes]}
                    return
            raise GpuswError(f"node {show(key)} has no x and y; add them, or leave out positions")

    def edge(
        self, source: str | None, target: str | None, attributes: dict[str, str], mutual: bool
    ) -> None:
        if source is None or target is None:
            raise GpuswError(f"edge number {len(self.mutual) + 1} lacks a source or target; add it")
        self.ends += source, target
        self.mutual.append(mutual)
        wanted = self.options.weights
        names = (wanted.lower(),) if isinstance(wanted, str) else WEIGHT_NAMES
        text = next((attributes[name] for name in names if name in attributes), None)
        self.zeros.append(bool(text and is_zero(text)))
        if wanted:
            what = f"the weight of edge {show((source, target))}"
            self.weights.append(None if text is None else number(text, what))

    def _attributes(self, names: list[str]) -> Attributes:
        """Less the one that names the nodes."""
        titles = dict.fromkeys(title for known in self.known for title in known)
        columns = {title: tuple(known.get(title) for known in self.known) for title in titles}

        def repeats_names(title: str) -> bool:
            pairs = zip(columns[title], names, strict=True)
            return all(value in (None, "") or str(value) == name for value, name in pairs)

        return {
            title: column
            for title, column in columns.items()
            if not (title.lower() in ("label", "name") and repeats_names(title))
        }

    def parsed(self, use_labels: bool = True) -> Parsed:
        try:
            ends = np.fromiter(map(self.places.__getitem__, self.ends), np.int64)
        except KeyError as error:
            raise GpuswError(
                f"an edge names the node {show(error.args[0])}, which is not declared; declare it"
            ) from None
        names = list(self.places)
        if use_labels and any(self.labels):
            labels = [label or key for label, key in zip(self.labels, names, strict=True)]
            if len(set(labels)) == len(labels):
                names = labels
            else:
                self.options.notes.append("some nodes share a label; named all nodes by their ids")
        weights = None
        if self.options.weights and (missing := self.weights.count(None)) < max(
            len(self.mutual), 1
        ):
            weights = [1.0 if weight is None else weight for weight in self.weights]
            if missing:
                self.options.notes.append(f"took 1 for {plural(missing, 'missing weight')}")
        if len(set(map(len, self.positions))) > 1:
            raise GpuswError("the nodes have different numbers of coordinates; leave out positions")
        return Parsed(
            names=typed(names),
            tail=ends[0::2],
            head=ends[1::2],
            weights=weights,
            positions=self.positions or None,
            mutual=np.array(self.mutual, bool),
            zeros=np.array(self.zeros, bool),
            attributes=self._attributes(names),
        )


def _settle_zeros(parsed: Parsed, options: Options) -> None:
    if parsed.zeros is None or options.drop_zeros is False or not parsed.zeros.any():
        return
    rows = plural(int(parsed.zeros.sum()), "row")
    if options.drop_zeros:
        options.notes.append(f"left out {rows} of weight 0")
        parsed.keep(~parsed.zeros)
    else:
        options.notes.append(
            f"kept {rows} with a weight of 0 as edges (set {toggle('drop_zeros', True)} to leave "
            "them out)"
        )


def to_network(parsed: Parsed, options: Options) -> Network:
    options.notes.extend(parsed.notes)
    _settle_zeros(parsed, options)
    summed = parsed.counted and options.merge == "count"
    labels, places = Labels.sort(parsed.names)
    if not len(labels):
        raise GpuswError(
            f"it has no nodes; check that it is a network file, or set {option('format')}"
        )
    for name in ("weights", "positions"):
        if (wanted := getattr(options, name)) and getattr(parsed, name) is None:
            called = f" called {show(wanted)}" if isinstance(wanted, str) else ""
            counting = f", or set {option('merge')} to 'count' to weigh edges by their repeats" * (
                name == "weights"
            )
            raise GpuswError(f"it has no {name}{called}; leave out the {name} option{counting}")
    places = places.astype(np.int32)
    tail, head = places[parsed.tail], places[parsed.head]
    weights = np.asarray(parsed.weights, np.float64) if options.weights or summed else None
    positions = None
    if options.positions:
        positions = np.asarray(parsed.positions, np.float64)[np.argsort(places)]

    if parsed.mutual is not None:
        mutual = np.broadcast_to(parsed.mutual, tail.shape)
        if options.directed:
            back = mutual & (tail != head)
            tail, head = np.append(tail, head[back]), np.append(head, tail[back])
            weights = None if weights is None else np.append(weights, weights[back])
        elif not mutual.all():
            options.notes.append(f"ignored the directions (set {option('directed')} to keep them)")
    net = build(
        labels,
        tail,
        head,
        directed=options.directed,
        weights=weights,
        positions=positions,
        attributes=taken(parsed.attributes, np.argsort(places)) if parsed.attributes else None,
        merge="sum" if summed else options.merge,
    )
    return revised(net, notes=(*options.notes, *net.notes))
