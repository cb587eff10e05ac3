"""`Contacts`: who met whom, and when."""

import dataclasses
import functools
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw._support import arrays, checks, clock
from gpusw._support.checks import plural, show
from gpusw.errors import GpuswError
from gpusw.network import roles
from gpusw.network.attributes import Attributes
from gpusw.network.core import Network, build, parts_of, revised, topology_of
from gpusw.network.labels import Label, Labels, given_labels
from gpusw.network.shuffling import dealt
from gpusw.network.simplify import check_size, edge_keys
from gpusw.network.topology import Indices, Topology


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """What `Contacts` is made of. They are sorted by time, and then by edge."""

    network: Network  # The pairs that meet, with their numbers of contacts as weights.
    edge: Indices
    time: clock.Times


class Contacts:
    """A record of timed contacts. Each is two people and a time, and has no direction.

    Build one with `gpusw.read_contacts` or `Contacts.from_rows`. It is immutable and sorted, so
    the order of the input never matters.

    >>> contacts = Contacts.from_rows([(40, "Bo", "Cy"), (20, "Bo", "Ann"), (60, "Ann", "Bo")])
    >>> contacts, contacts.aggregate().weights.tolist()
    (Contacts(3 nodes, 3 contacts, from 20 to 60), [2.0, 1.0])
    """

    _timeline: Timeline

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("build contacts with Contacts.from_rows or gpusw.read_contacts")

    @classmethod
    @checks.keywords
    def from_rows(
        cls,
        rows: Any,
        *,
        columns: Sequence[str | int] | None = None,
        time_format: str | None = None,
    ) -> "Contacts":
        """From rows of a time and two labels, an array of them, or a DataFrame.

        `columns` names those three, or numbers them from 1, if they are not the first three and
        the names do not give them away. Times are as in `gpusw.read_contacts`.
        """
        names, table = columns_of(rows)
        contacts = from_columns(
            [table[i] for i in chosen_columns(names, len(table), columns)], time_format
        )
        if contacts.notes:
            checks.warn("; ".join(contacts.notes))
        return contacts

    @property
    def num_nodes(self) -> int:
        return self._timeline.network.num_nodes

    @property
    def num_contacts(self) -> int:
        return len(self._timeline.time)

    @property
    def labels(self) -> tuple[Label, ...]:
        return self._timeline.network.labels

    @property
    def times(self) -> torch.Tensor:
        """float64 [num_contacts], rising. Dates are seconds since 1970, in UTC."""
        return torch.tensor(self._timeline.time)

    @property
    def pairs(self) -> torch.Tensor:
        """int64 [num_contacts, 2]: positions in `labels`, the lower first."""
        return self._timeline.network.edges[torch.tensor(self._timeline.edge)]

    @property
    def attributes(self) -> Attributes:
        return self._timeline.network.attributes

    def with_attributes(self, table: Any = None, /, **columns: Any) -> "Contacts":
        """As `Network.with_attributes`."""
        return on_network(self, self._timeline.network.with_attributes(table, **columns))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was merged, dropped or assumed while it was built."""
        return self._timeline.network.notes

    @functools.cached_property
    def hash(self) -> str:
        """SHA-256 of the labels, pairs and times, in hexadecimal."""
        digest = hashlib.sha256(self._timeline.network.hash.encode())
        digest.update(np.ascontiguousarray(self._timeline.edge, "<i4").data)
        digest.update(np.ascontiguousarray(self._timeline.time, "<f8").data)
        return digest.hexdigest()

    @checks.keywords
    def aggregate(self, start: Any = None, end: Any = None) -> Network:
        """The static network of all nodes, with each pair's number of contacts as its weight.

        With `start` or `end`, only the contacts between those times count, both included.
        """
        low = -np.inf if start is None else clock.moment("start", start)
        high = np.inf if end is None else clock.moment("end", end)
        time = self._timeline.time
        if not (inside := (low <= time) & (time <= high)).any():
            raise GpuswError(f"no contact is between {start} and {end} in {self}; widen the window")
        return timeline_of(self if inside.all() else self.select(inside)).network

    def select(self, mask: Any) -> "Contacts":
        """Only the contacts with True in a mask over `times` and `pairs`. All nodes stay."""
        keep, timeline = arrays.complete("mask", mask), self._timeline
        if not arrays.is_mask(keep) or keep.shape != (self.num_contacts,) or not keep.any():
            raise GpuswError(
                f"mask must be {self.num_contacts:,} bools, one for each contact, and not all False"
            )
        keep, edges = keep.astype(bool), topology_of(timeline.network)
        counts = np.bincount(timeline.edge[keep], minlength=edges.num_edges)
        topology = Topology(self.num_nodes, edges.tail[counts > 0], edges.head[counts > 0])
        weights = counts[counts > 0].astype(np.float64)
        network = revised(timeline.network, topology=topology, weights=weights, origin={})
        place = (np.cumsum(counts > 0) - 1).astype(np.int32)
        return _contacts(Timeline(network, place[timeline.edge[keep]], timeline.time[keep]))

    @checks.keywords
    def shuffled(self, seed: int | None = None) -> "Contacts":
        """The null model of randomly permuted times (Holme and Saramaki, Phys. Rep. 519, 97).

        Each pair keeps its number of contacts, and so does each time. Their order is lost.
        """
        seed, network = checks.seed(seed), self._timeline.network
        edge, time = dealt(self._timeline.edge, self._timeline.time, seed)
        order = np.argsort(time, kind="stable")
        network = revised(network, origin=parts_of(network).origin | {"shuffled": seed})
        return _contacts(Timeline(network, edge[order], time[order]))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Contacts are immutable; build new ones to change {name}")

    def __eq__(self, other: object) -> bool:
        return self.hash == other.hash if isinstance(other, Contacts) else NotImplemented

    def __hash__(self) -> int:
        return int(self.hash[:15], 16)

    def __repr__(self) -> str:
        first, last = self._timeline.time[[0, -1]]
        size = plural(self.num_nodes, "node"), plural(self.num_contacts, "contact")
        return f"Contacts({', '.join(size)}, from {first:.16g} to {last:.16g})"


def timeline_of(contacts: Contacts) -> Timeline:
    return contacts._timeline


def _contacts(timeline: Timeline) -> Contacts:
    contacts = object.__new__(Contacts)
    object.__setattr__(contacts, "_timeline", timeline)
    return contacts


def static(subject: Any) -> Any:
    """The network of all pairs that meet, for contacts; anything else as it is."""
    return timeline_of(subject).network if isinstance(subject, Contacts) else subject


def on_network(contacts: Contacts, network: Network) -> Contacts:
    """With a network that has the same edges, though maybe more nodes."""
    return _contacts(dataclasses.replace(timeline_of(contacts), network=network))


def build_contacts(
    labels: Labels, time: clock.Times, first: NDArray[Any], second: NDArray[Any], notes: list[str]
) -> Contacts:
    """From places in `labels`."""
    check_size(len(labels), len(time))
    if loops := int(np.count_nonzero(first == second)):
        notes.append(f"dropped {plural(loops, 'contact')} of a node with itself")
        time, first, second = (each[first != second] for each in (time, first, second))
    if not len(time):
        raise GpuswError("there is no contact between two nodes; check the columns")
    pairs, edge = arrays.ranked(edge_keys(first, second))
    moments, moment = arrays.ranked(time)
    keys = np.sort(moment.astype(np.int64) << 32 | edge)
    is_new = np.append(True, keys[1:] != keys[:-1])
    if repeats := len(keys) - int(np.count_nonzero(is_new)):
        notes.append(f"merged {plural(repeats, 'repeated contact')}")
        keys = keys[is_new]
    edge, time = keys.astype(np.int32), moments[keys >> 32]
    counts = np.bincount(edge)
    topology = Topology(len(labels), (pairs >> 32).astype(np.int32), pairs.astype(np.int32))
    nobody = build(labels, first[:0], second[:0])
    network = revised(
        nobody, topology=topology, weights=counts.astype(np.float64), notes=tuple(notes)
    )
    return _contacts(Timeline(network, edge, time))


def columns_of(rows: Any) -> tuple[roles.Names, list[Any]]:
    """The names of a table's columns, if it has any, and the columns."""
    if arrays.is_a(rows, "pyarrow", "Table"):
        return rows.column_names, [c.to_numpy() if not c.null_count else c for c in rows.columns]
    if arrays.is_a(rows, "pandas", "DataFrame"):
        frame = (
            rows.reset_index() if any(rows.index.names) or rows.index.dtype.kind == "M" else rows
        )
        names = ["time" if name == "index" and frame is not rows else str(name) for name in frame]
        return names, [column for _, column in frame.items()]
    if getattr(getattr(rows, "dtype", None), "names", None):
        return rows.dtype.names, [rows[name] for name in rows.dtype.names]
    if getattr(rows, "ndim", None) == 2:
        return None, list(rows.T)
    if isinstance(rows, str) or not np.iterable(rows):
        raise GpuswError(
            f"rows must be like [(20, 'Ann', 'Bo')], got {show(rows)}; for a file, use "
            "read_contacts"
        )
    rows = list(rows)
    for number, row in enumerate(rows, 1):
        if isinstance(row, str | dict) or not hasattr(row, "__len__") or len(row) < 3:
            raise GpuswError(f"row {number} is {show(row)}; give a time and two labels in each")
    return None, list(map(list, zip(*rows, strict=False)))


def chosen_columns(names: roles.Names, width: int, columns: Any) -> list[int]:
    """The time's, and the two people's."""
    if not width:
        raise GpuswError("there are no rows; give at least one contact")
    if columns is not None:
        chosen = [roles.column_index(each, names, "columns") for each in three(columns)]
    else:
        time, ends = roles.named_time(names or ()), roles.named_ends(names or (), surely=True)
        if time and len(time) > 1:
            raise GpuswError("its date and time are in two columns; join them, and set columns")
        chosen = list(time or ([i for i in range(width) if i not in (ends or ())] or [0])[:1])
        if names and width > 3 and not (ends and time) and chosen != [0]:
            raise GpuswError(
                f"its columns {show(names)} leave doubt; set columns to the time's and the two "
                "people's"
            )
        chosen += ends or [i for i in range(3) if i not in chosen][:2]
    if max(chosen) >= width or len(set(chosen)) < 3:
        raise GpuswError(f"it has {plural(width, 'column')}; set columns to three distinct ones")
    return chosen


def three(columns: Any) -> Sequence[str | int]:
    if isinstance(columns, str) or not isinstance(columns, Sequence) or len(columns) != 3:
        raise GpuswError(f"columns must list the time and the two people, got {show(columns)}")
    return columns


def from_columns(table: list[Any], time_format: str | None, keep: Any = slice(None)) -> Contacts:
    """From the time's column and the two people's. All their nodes stay, whichever rows do."""
    cells = [arrays.cells(column, whole=True) for column in table]
    for what, (values, missing) in zip(("time", "first node", "second node"), cells, strict=True):
        if missing.any() or not len(values):
            raise GpuswError(
                f"row {missing.argmax() + 1 if len(values) else 1} has no {what}; fill or drop it"
            )
    time = clock.from_values(cells[0].values, lambda i: f"row {i + 1}", time_format)
    ends = [given_labels("the nodes", each.values) for each in cells[1:]]
    alike = ends[0].dtype == ends[1].dtype
    labels, places = Labels.sort(np.concatenate(ends, dtype=None if alike else object))
    first, second = places.reshape(2, -1)
    return build_contacts(labels, time[keep], first[keep], second[keep], [])
