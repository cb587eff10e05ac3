"""`Contacts`: who met whom, and when."""

import dataclasses
import functools
import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from gpusw._support import arrays, checks, clock
from gpusw._support.checks import plural
from gpusw._support.parameter_docs import documented
from gpusw.errors import GpuswError, option
from gpusw.network import spells
from gpusw.network.attributes import Attributes
from gpusw.network.contact_columns import Choices, checked_columns
from gpusw.network.contact_rows import ContactRows, columns_of, rows_of_columns
from gpusw.network.core import Network, build, parts_of, revised, topology_of
from gpusw.network.labels import Label
from gpusw.network.shuffle import dealt
from gpusw.network.simplify import check_size, edge_keys
from gpusw.network.topology import Indices, Topology


class Extent(NamedTuple):
    """The stretch of time that a record covers."""

    first: float
    last: float
    gap: float  # Between the last time and the first of the next pass.

    @classmethod
    def of(cls, time: clock.Times) -> "Extent":
        """`time` must be sorted."""
        gaps = np.diff(time)
        gap = float(gaps[gaps > 0].min()) if time[-1] > time[0] else 1.0
        return cls(float(time[0]), float(time[-1]), gap)

    @property
    def span(self) -> float:
        return self.last - self.first

    @property
    def period(self) -> float:
        return self.span + self.gap


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """What `Contacts` is made of. They are sorted by time, and then by edge."""

    network: Network  # The pairs that meet, with their numbers of contacts as weights.
    edge: Indices
    time: clock.Times
    # Of a selection: the extent of the whole record, and whether it keeps it. None is unsaid.
    whole: Extent | None = None
    keeps_whole: bool | None = None

    @functools.cached_property
    def extent(self) -> Extent:
        return self.whole if self.whole and self.keeps_whole else Extent.of(self.time)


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
        columns: Sequence[str | int] | str | None = None,
        every: Any = None,
        time_format: str | None = None,
    ) -> "Contacts":
        """From rows of a time and two labels, an array of them, or a DataFrame.

        `columns` names those three, or numbers them from 1, if they are not the first three and
        the names do not give them away. Times, and `every`, which cuts spells into contacts, are as
        in `gpusw.read_contacts`.

        >>> Contacts.from_rows([(0, 60, "Ann", "Bo")], every=20).times.tolist()
        [0.0, 20.0, 40.0]
        """
        spacing, reading, notes = spells.spacing(every), clock.Reading(time_format), list[str]()
        choices = Choices(
            checked_columns(columns), cuts_spells=spacing is not None, has_format=bool(time_format)
        )
        found = rows_of_columns(columns_of(rows), choices, reading, notes)
        contacts = build_contacts(found, spacing, None, notes, reading.doubts)
        if reading.doubts:
            checks.warn("; ".join(reading.doubts))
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

    @documented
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
        if self._timeline.keeps_whole and self._timeline.extent != Extent.of(self._timeline.time):
            digest.update(np.array(self._timeline.extent, "<f8").data)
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

    @checks.keywords
    def select(self, mask: Any, *, keep_span: bool | None = None) -> "Contacts":
        """Only some of the contacts. All nodes stay.

        Parameters
        ----------
        mask
            True for each contact to keep, in the order of `times` and `pairs`.
        keep_span
            True keeps the whole record's stretch of time, with no contacts where they were left
            out, as for a closure: runs start, and `loops` repeat, as on the whole record. Otherwise
            the selection is a record of its own. Unless that is said with False, a run that loops
            or starts at random on a shorter one warns.
        """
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
        whole = timeline.whole if timeline.keeps_whole is None else None
        if keep_span is None and timeline.keeps_whole:
            keep_span = True
        return _contacts(
            Timeline(
                network=network,
                edge=place[timeline.edge[keep]],
                time=timeline.time[keep],
                whole=whole or timeline.extent,
                keeps_whole=None if keep_span is None else checks.boolean("keep_span", keep_span),
            )
        )

    @checks.keywords
    def shuffled(self, seed: int | None = None) -> "Contacts":
        """The null model of randomly permuted times (Holme and Saramaki, Phys. Rep. 519, 97).

        Each pair keeps its number of contacts, and so does each time. Their order is lost.
        """
        seed, network = checks.seed(seed), self._timeline.network
        edge, time = dealt(self._timeline.edge, self._timeline.time, seed)
        order = np.argsort(time, kind="stable")
        network = revised(network, origin=parts_of(network).origin | {"shuffled": seed})
        return _contacts(
            dataclasses.replace(self._timeline, network=network, edge=edge[order], time=time[order])
        )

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
    rows: ContactRows,
    every: float | None,
    keep_span: bool | None,
    notes: list[str],
    doubts: list[str],
) -> Contacts:
    """It adds to `doubts` what it drops or merges. The contacts keep both lists as notes."""
    labels, time, first, second, _, keep = rows
    if rows.end is not None and every is not None:
        time, row = spells.cut(time, rows.end, every)
        first, second, keep = first[row], second[row], None if keep is None else keep[row]
    whole = None
    if keep is not None:
        if not keep.any():
            raise GpuswError(f"no row passes {option('where')}; loosen it")
        whole = Extent.of(np.unique(time))
        time, first, second = time[keep], first[keep], second[keep]
    check_size(len(labels), len(time))
    if loops := int(np.count_nonzero(first == second)):
        doubts.append(f"dropped {plural(loops, 'contact')} of a node with itself")
        time, first, second = (each[first != second] for each in (time, first, second))
    if not len(time):
        raise GpuswError("there is no contact between two nodes; check the columns")
    pairs, edge = arrays.ranked(edge_keys(first, second))
    moments, moment = arrays.ranked(time)
    keys = np.sort(moment.astype(np.int64) << 32 | edge)
    is_new = np.append(True, keys[1:] != keys[:-1])
    if repeats := len(keys) - int(np.count_nonzero(is_new)):
        doubts.append(f"merged {plural(repeats, 'repeated contact')}")
        keys = keys[is_new]
    edge, time = keys.astype(np.int32), moments[keys >> 32]
    counts = np.bincount(edge)
    topology = Topology(len(labels), (pairs >> 32).astype(np.int32), pairs.astype(np.int32))
    nobody = build(labels, first[:0], second[:0])
    network = revised(
        nobody, topology=topology, weights=counts.astype(np.float64), notes=(*notes, *doubts)
    )
    keep_span = None if keep_span is None else checks.boolean("keep_span", keep_span)
    return _contacts(Timeline(network, edge, time, whole=whole, keeps_whole=keep_span))
