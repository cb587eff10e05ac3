"""Multiplex edge lists: a layer and two nodes in each row, with the layers' names beside them."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpusw._support import stamps
from gpusw._support.checks import plural, show
from gpusw.errors import GpuswError
from gpusw.io import fields
from gpusw.io import source as sources
from gpusw.io.parsed import Options, to_network
from gpusw.io.rows import Rows, Table
from gpusw.io.triples import Roles, read_triples
from gpusw.network.core import Network, parts_of, revised
from gpusw.network.labels import Labels, some
from gpusw.network.layers import with_layers
from gpusw.network.roles import Names, named_ends, plain_name


def _roles(rows: Rows, names: Names) -> Roles:
    titled = [i for i, name in enumerate(names or ()) if plain_name(name).startswith("layer")]
    if len(titled) > 1:
        raise GpuswError(
            f"its header {show(names)} has a layer for each end; set columns to one layer's and "
            "the two nodes', if no edge joins two layers"
        )
    ends = named_ends(names or (), surely=True) or [i for i in range(3) if i not in titled][-2:]
    layer = (titled or [i for i in range(3) if i not in ends])[0]
    sample = [rows.where(slice(100_000)).column(i) for i in range(3)]
    if not names and len(rows) >= 20 and 2 * len(sample[2].unique()) < len(sample[0].unique()):
        raise GpuswError(
            f"in rows such as {show(rows.row(0))}, the layer seems to come third; set columns to "
            "3,1,2 if so, and to 1,2,3 if not"
        )
    return (layer,), (ends[0],), (ends[1],)


def _names_in(path: Any, ids: list[str], notes: list[str]) -> dict[str, str]:
    """From lines of an id and a name. A header is a line like those, of an id that is no layer."""
    with stamps.reading(sources.name_of(path)):
        table = Table(sources.clean_text(sources.read_bytes(path), None, notes), Options())
        rows = [part.row(i) for part in table for i in range(len(part))]
        between = " " if table.delimiter.isspace() else ""
        pairs = [(row[0], between.join(row[1:]) if between else row[1]) for row in rows if row[1:]]
        if len({key for key, _ in pairs}) < len(pairs):
            raise GpuswError("it lists a layer twice; keep one line for each")
    return {key: name for key, name in pairs if key in ids}


def _named(given: Any, ids: list[str], notes: list[str]) -> list[str]:
    if given is None:
        return ids
    if isinstance(given, str | os.PathLike) or hasattr(given, "read"):
        given = _names_in(given, ids, notes)
    elif isinstance(given, Sequence):
        given = dict(enumerate(given, 0 if "0" in ids else 1))
    if not isinstance(given, Mapping):
        raise GpuswError(f"layers must be a file, a list or a dict of names, got {show(given)}")
    names = {str(key): str(name) for key, name in given.items()}
    if missing := [key for key in ids if key not in names]:
        raise GpuswError(f"layers has no name for the layer {some(missing)}; give one for each")
    if len({names[key] for key in ids}) < len(ids):
        raise GpuswError("two layers have the same name; make the names distinct")
    return [names[key] for key in ids]


def _count_weights(weighted: list[int], rows: Rows, names: Names) -> None:
    if not names or any(plain_name(name).startswith("weight") for name in names[3:4]):
        weighted.append(int((~fields.matches(rows.column(3), r"|1([.,]0*)?")).sum()))


def read_multiplex(data: bytes, options: Options, layers: Any) -> Network:
    if options.merge or options.positions or (options.weights and not options.columns):
        raise GpuswError("layers have no weights or positions; leave out those options")
    if len(options.columns or "abc") != 3:
        raise GpuswError("for layers, columns must list the layer's and the two nodes'")
    options, weighted = dataclasses.replace(options, weights=False), list[int]()
    look = functools.partial(_count_weights, weighted)
    found = read_triples(Table(data, options), options, "layer", _roles, look)
    if sum(weighted) and not options.columns:
        options.notes.append(
            f"left out the weights, which are not 1 in {plural(sum(weighted), 'row')}"
        )
    fields.labels(found.third, options)  # For its notes on names that look alike.
    names = _named(layers, found.third.to_pylist(), options.notes)
    net, place = to_network(found.pairs, options), Labels.sort(found.pairs.names)[1]
    order = np.argsort(found.place, kind="stable")
    rows = np.split(order, np.bincount(found.place, minlength=len(names)).cumsum()[:-1])
    tail, head = place[found.pairs.tail], place[found.pairs.head]
    net = with_layers(
        net, {name: (tail[own], head[own]) for name, own in zip(names, rows, strict=True)}
    )
    # A pair in two layers is no repeat.
    notes = [note for note in net.notes if not note.startswith("merged ")]
    if repeats := int((tail != head).sum()) - sum(map(len, parts_of(net).layers.values())):
        notes.append(f"merged {plural(repeats, 'repeated edge')} within layers")
    return revised(net, notes=tuple(notes))
