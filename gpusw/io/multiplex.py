"""Multiplex edge lists: a layer and two nodes in each row, with the layers' names beside them."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpusw._support import stamps
from gpusw._support.checks import plural, show
from gpusw._support.numerals import matches
from gpusw.errors import GpuswError, option
from gpusw.io import fields
from gpusw.io import source as sources
from gpusw.io.columns import doubt_left_out, overlap
from gpusw.io.parsed import Options, to_network
from gpusw.io.rows import Rows, Table
from gpusw.io.triples import Roles, read_triples
from gpusw.network.core import Network, parts_of, revised
from gpusw.network.labels import Labels, some
from gpusw.network.layers import with_layers
from gpusw.network.roles import Names, joined_columns, named_ends, plain_name


def _has_layer_for_each_end(rows: Rows) -> bool:
    """As in "Ann home Bo home 1". With numbers, a node may equal a weight by chance."""
    first, second = rows.column(1), rows.column(3)
    width, is_worded = int(np.median(rows.width)), not matches(first, r"\d+").all()
    if width < 4 or (width == 4 and not is_worded and len(rows) < 20):
        return False
    return first.equals(second) or (overlap(first, second) > 0.5 and (is_worded or width == 5))


def _doubt_the_layer(rows: Rows) -> None:
    """The first column is taken for the layer by its place alone."""
    sample = [rows.where(slice(100_000)).column(i) for i in range(3)]
    is_worded = [not matches(column, r"\d+").all() for column in sample]
    place = None
    if len(rows) >= 20 and 2 * len(sample[2].unique()) < len(sample[0].unique()):
        place = 2
    for i, other in ((1, 2), (2, 1)):
        is_apart = not overlap(sample[i], sample[0]) and not overlap(sample[i], sample[other])
        shares = overlap(sample[0], sample[other]) or not is_worded[other]
        if is_worded[i] and is_apart and shares and is_worded[0] == is_worded[other]:
            place = i
    if place is not None:
        raise GpuswError(
            f"in rows such as {show(rows.row(0))}, the layer seems to come "
            f"{'third' if place == 2 else 'second'}; set {option('columns')} to "
            f"{place + 1},1,{4 - place} if so, and to 1,2,3 if not"
        )


def _roles(options: Options, rows: Rows, names: Names) -> Roles:
    if options.columns:
        given = tuple(joined_columns(each, names) for each in options.columns)
        if len(set(given)) < 3:
            raise GpuswError("columns names one twice; give the layer's and the two nodes'")
        return given
    if not names and _has_layer_for_each_end(rows):
        if not rows.column(1).equals(rows.column(3)):
            raise GpuswError(
                f"rows such as {show(rows.row(0))} seem to have a layer for each end, and some "
                f"join two layers; remove those rows, or set {option('columns')} to 2,1,3 to put "
                "each edge in the layer of its first end"
            )
        options.notes.append("took each row as a node, its layer, a node and its layer")
        return (1,), (0,), (2,)
    titled = [i for i, name in enumerate(names or ()) if plain_name(name).startswith("layer")]
    if len(titled) > 1:
        raise GpuswError(
            f"its header {show(names)} has a layer for each end; set {option('columns')} to one "
            "layer's and the two nodes', if no edge joins two layers"
        )
    ends = named_ends(names or (), surely=True) or [i for i in range(3) if i not in titled][-2:]
    layer = (titled or [i for i in range(3) if i not in ends])[0]
    if not titled and not named_ends(names or (), surely=True):
        _doubt_the_layer(rows)
    doubt_left_out(names, {layer, *ends}, options)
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
    titled = [i for i, name in enumerate(names or ()) if plain_name(name).startswith("weight")]
    for place in titled if names else [3 + _has_layer_for_each_end(rows)]:
        weighted.append(int((~matches(rows.column(place), r"|1([.,]0*)?")).sum()))


def read_multiplex(data: bytes, options: Options, layers: Any) -> Network:
    if options.merge or options.positions or (options.weights and not options.columns):
        raise GpuswError("layers have no weights or positions; leave out those options")
    if len(options.columns or "abc") != 3:
        raise GpuswError("for layers, columns must list the layer's and the two nodes'")
    options, weighted = dataclasses.replace(options, weights=False), list[int]()
    look = functools.partial(_count_weights, weighted)
    found = read_triples(
        Table(data, options), options, "layer", functools.partial(_roles, options), look
    )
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
    notes = [note for note in parts_of(net).notes if not note.startswith("merged ")]
    if repeats := int((tail != head).sum()) - sum(map(len, parts_of(net).layers.values())):
        notes.append(f"merged {plural(repeats, 'repeated edge')} within layers")
    return revised(net, notes=tuple(notes))
