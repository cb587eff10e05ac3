"""Random contacts between groups, from a matrix of their means."""

import itertools
import os
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import NDArray

from gpusw._generate import random_edges, samplers
from gpusw._generate.lattices import reserve
from gpusw._generate.sizes import Size
from gpusw._support import arrays, checks, stream
from gpusw._support.checks import plural, show
from gpusw.errors import GpuswError
from gpusw.network.attributes import Attributes
from gpusw.network.topology import MAX_NODES, Indices
from gpusw.network.values import keyed

Name = str | int


class ContactMatrix(NamedTuple):
    values: NDArray[np.float64]
    rows: list[str] | None  # The names of the groups, if it has them.
    columns: list[str] | None


class Groups(NamedTuple):
    names: list[Name]
    sizes: NDArray[np.int64]
    contacts: NDArray[np.float64]

    @property
    def totals(self) -> NDArray[np.float64]:
        """[i, j]: the contacts of all members of i in j, averaged with those of j in i."""
        totals = self.sizes[:, None] * self.contacts
        return (totals + totals.T) / 2

    @property
    def possible(self) -> NDArray[np.float64]:
        return np.outer(self.sizes.astype(float), self.sizes) - np.diag(self.sizes)

    @property
    def attributes(self) -> Attributes:
        members = map(itertools.repeat, self.names, self.sizes.tolist())
        return {"group": tuple(itertools.chain(*members))}

    def notes(self) -> tuple[str, ...]:
        given, totals = self.sizes[:, None] * self.contacts, self.totals
        gaps = np.abs(given - totals) / totals.clip(1e-300)
        if gaps.max() < 1e-6:
            return ()
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        return (
            "averaged the contacts of each two groups, as their totals differ; most so for "
            f"{show(self.names[i])} with {show(self.names[j])}, {given[i, j]:,.6g} against "
            f"{given[j, i]:,.6g}",
        )


def _named_sizes(sizes: Any) -> tuple[list[Name] | None, list[Any]]:
    if isinstance(sizes, str) or not hasattr(sizes, "__len__"):
        raise GpuswError(
            "sizes must be a list, or a dict like {'young': 600, 'old': 400}; in a recipe, "
            f"[young=600 old=400]. Got {show(sizes)}"
        )
    if (given := keyed(sizes)).keys is not None:
        return [k if type(k) is int else str(k) for k in given.keys], list(given.values)
    if not all(isinstance(each, str) and "=" in each for each in sizes) or not len(sizes):
        return None, list(sizes)
    names, counts = zip(*(each.rsplit("=", 1) for each in sizes), strict=True)
    spelt: list[Name] = [int(name) if name.isdecimal() else unquote(name) for name in names]
    return spelt, [int(count) if count.isdecimal() else count for count in counts]


def _matrix(contacts: Any, folder: str) -> ContactMatrix:
    if isinstance(contacts, str | os.PathLike):
        from gpusw.io.mixing import read_contact_matrix  # Arrow is slow to import.

        return ContactMatrix(
            *read_contact_matrix(os.path.join(folder, os.path.expanduser(contacts)))
        )
    if isinstance(contacts, Mapping) or not hasattr(contacts, "__len__"):
        raise GpuswError(f"contacts must be a matrix or a file's path, got {show(contacts)}")
    names: list[Any] = [None, None]
    if arrays.is_a(contacts, "pandas", "DataFrame"):
        names = [list(map(str, axis)) for axis in contacts.axes]
        contacts = contacts.to_numpy()
    for place, row in enumerate(rows := list(contacts)):
        if np.ndim(row) != 1 or len(row) != len(rows):
            found = plural(len(row), "number") if np.ndim(row) == 1 else show(row)
            raise GpuswError(
                f"contacts has {plural(len(rows), 'row')}, but row {place} has {found}; give a row "
                "and a column for each group"
            )
    return ContactMatrix(
        arrays.finite("contacts", contacts, 2, None, "a row for each group"), *names
    )


def _order(names: list[Name], labels: list[str] | None, axis: str) -> list[int]:
    """The place of each group along an axis of the matrix. Numbers in order are no names."""
    wanted, places = list(map(str, names)), list(range(len(names)))
    for spell in (str, str.casefold):
        found, own = list(map(spell, labels or [])), list(map(spell, wanted))
        if sorted(found) == sorted(set(own)):
            return [found.index(name) for name in own]
    counted = (
        [f"{mark}{i + first}" for i in places] for mark in ("", "V", "X") for first in (0, 1)
    )
    if labels is None or labels in counted:
        return places
    raise GpuswError(
        f"the {axis} of contacts are {show(labels)}, and sizes has {show(wanted)}; use the same "
        "names, or give sizes as a list in the order of the rows"
    )


def groups_of(sizes: Any, contacts: Any, folder: str = "") -> Groups:
    (given, counts), matrix = _named_sizes(sizes), _matrix(contacts, folder)
    if len(counts) != len(matrix.values) or not counts:
        raise GpuswError(
            f"contacts is {len(matrix.values)} by {len(matrix.values)}, but sizes has "
            f"{plural(len(counts), 'group')}; give a row and a column for each group"
        )
    labels: list[Any] = matrix.rows or matrix.columns or []
    is_named = not all(label.isdecimal() for label in labels)
    names = given or (labels if is_named else list(range(len(counts))))
    if len(set(map(str, names))) < len(names):
        raise GpuswError(f"a group is named twice in {show(names)}; keep one")
    counts = [
        checks.integer(f"the size of {show(k)}", v, 1) for k, v in zip(names, counts, strict=True)
    ]
    checks.integer("the sum of sizes", sum(counts), 1, MAX_NODES)
    order = _order(names, matrix.rows or matrix.columns, "rows")
    values = matrix.values[np.ix_(order, _order(names, matrix.columns or matrix.rows, "columns"))]
    groups = Groups(names, np.array(counts), values)
    for i, j in np.argwhere((values < 0) | (groups.totals > groups.possible * (1 + 1e-9))):
        raise GpuswError(
            f"the contacts of {show(names[i])} in {show(names[j])} are {values[i, j]:g}, and the "
            f"other way {values[j, i]:g}, but must be from 0 to the others in that group; mend "
            "them, or make the groups larger"
        )
    return groups


def plain_parameters(given: dict[str, Any], folder: str) -> dict[str, Any]:
    """As a recipe spells them. It holds the numbers of a file, and so needs that no longer."""
    groups = groups_of(given["sizes"], given["contacts"], folder)

    def spelt(name: Name) -> str:
        is_like_a_number = isinstance(name, str) and name.isdecimal()
        return (
            "".join(f"%{byte:02X}" for byte in str(name).encode())
            if is_like_a_number
            else quote(str(name), "+<>")
        )

    return {
        "sizes": tuple(f"{spelt(k)}={v}" for k, v in zip(groups.names, groups.sizes, strict=True)),
        "contacts": tuple(map(tuple, groups.contacts.tolist())),
    }


def size(sizes: Any, contacts: Any) -> Size:
    groups = groups_of(sizes, contacts)
    return Size(
        int(groups.sizes.sum()), groups.totals.sum() / 2, outline=lambda: (groups.attributes, ())
    )


def _between(rows: int, columns: int, chance: float, key: np.uint64) -> Indices:
    expected, count = rows * columns * chance, -1
    room = int(expected + 4 * expected**0.5) + 1
    while count < 0:
        ends = np.empty((room, 2), np.int32)
        count, room = samplers.link_across(rows, columns, chance, key, ends, np.empty(62)), 2 * room
    return ends[:count].T


def edges_of(groups: Groups, key: np.uint64) -> Indices:
    """[2, edges]: each pair independently."""
    sizes, totals = groups.sizes.tolist(), groups.totals
    reserve(sum(sizes), totals.sum() / 2)
    firsts, parts = np.cumsum([0, *sizes], dtype=np.int32), [np.empty((2, 0), np.int32)]
    for i, j in np.argwhere(np.triu(totals) > 0).tolist():
        own = np.uint64(stream.child(key, i + (j << 32)))
        if i == j:
            ends = random_edges.independent(
                sizes[i], min(totals[i, i] / sizes[i], sizes[i] - 1), own
            )
        else:
            ends = _between(sizes[i], sizes[j], min(totals[i, j] / sizes[i] / sizes[j], 1.0), own)
        parts.append(ends + firsts[[i, j], None])
    return np.hstack(parts)
