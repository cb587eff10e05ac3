"""Parquet: any edge table, and gpusw's lossless native file. docs/files.md gives its format."""

import json
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusw._support import files, memory, stamps
from gpusw.errors import GpuswError, option, worded
from gpusw.io import fields
from gpusw.io.columns import choose_ends, choose_weight, doubt_left_out
from gpusw.io.doubts import settle_markers
from gpusw.io.parsed import Options, Parsed, to_network
from gpusw.network.core import Network, build, parts_of, revised
from gpusw.network.labels import Labels, from_json, given_labels
from gpusw.network.simplify import check_size

FORMAT_VERSION = 3  # Only a network with layers needs it, and only one with attributes needs 2.


def write_native(net: Network, path: files.PathLike) -> None:
    """One row of lists, so that the per-node and per-edge arrays can differ in length."""
    parts = parts_of(net)
    labels = parts.labels.values
    arrays = {
        "tail": parts.topology.tail,
        "head": parts.topology.head,
        "weights": parts.weights,
        "long": parts.long,
        "positions": None if parts.positions is None else parts.positions.ravel(),
        "labels": labels if isinstance(labels, np.ndarray) else None,
        "json_labels": list(map(json.dumps, labels)) if isinstance(labels, list) else None,
    }
    for place, column in enumerate(parts.attributes.values()):
        arrays[f"attribute_{place}"] = list(map(json.dumps, column))
    arrays |= {f"layer_{place}": edges for place, edges in enumerate(parts.layers.values())}
    columns = {
        name: pa.LargeListArray.from_arrays([0, len(values)], pa.array(values))
        for name, values in arrays.items()
        if values is not None
    }
    stamps.write_table(
        path,
        pa.table(columns),
        "network",
        3 if parts.layers else 2 if parts.attributes else 1,
        **({"layers": list(parts.layers)} if parts.layers else {}),
        **({"attributes": list(parts.attributes)} if parts.attributes else {}),
        nodes=net.num_nodes,
        directed=net.directed,
        dimensions=None if parts.positions is None else parts.positions.shape[1],
        hash=net.hash,
        notes=net.notes,
        origin=parts.origin,
    )


def _read_native(file: Any, header: dict[str, Any]) -> Network:
    table, nodes = file.read(), header["nodes"]
    check_size(nodes)
    arrays = {name: np.array(table[name][0].values) for name in table.column_names}
    labels = Labels(arrays.get("labels", range(nodes)))
    if "json_labels" in arrays:
        labels = Labels([from_json(json.loads(text)) for text in arrays["json_labels"]])
    tail, head = arrays["tail"], arrays["head"]
    inside = all(0 <= ends.min() <= ends.max() < len(labels) for ends in (tail, head) if len(ends))
    positions = arrays.get("positions")
    net = build(
        labels,
        tail,
        head,
        directed=header["directed"],
        weights=arrays.get("weights"),
        long=arrays.get("long"),
        positions=None if positions is None else positions.reshape(nodes, header["dimensions"]),
        attributes={
            name: tuple(map(json.loads, arrays[f"attribute_{place}"]))
            for place, name in enumerate(header.get("attributes", ()))
        },
    )
    layers = {name: arrays[f"layer_{place}"] for place, name in enumerate(header.get("layers", ()))}
    net = revised(net, layers=layers)
    if not inside or net.hash != header["hash"]:
        raise GpuswError("its content does not match its hash; copy or write it again")
    return revised(net, notes=tuple(header["notes"]), origin=header["origin"])


def _texts(column: Any, name: str) -> Any:
    if pa.types.is_floating(column.type):  # As pandas stores whole numbers that once had gaps.
        values = column.to_numpy()
        if (values % 1 == 0).all() and np.abs(values).max(initial=0) < 2**63:
            column = pa.chunked_array([given_labels(f"column {name!r}", values).astype(np.int64)])
    return column.cast(pa.string())


def _read_edges(file: Any, options: Options) -> Parsed:
    names = file.schema_arrow.names
    ends = choose_ends(names, options)
    if ends is None and len(names) != 2:
        raise GpuswError(
            f"no two of its columns {names} are named as ends; set {option('columns')}"
        )
    ends = ends or ((0,), (1,))
    weight = choose_weight(names, len(names), ends, options)
    needed = [*ends[0], *ends[1], *([weight.column] if weight and options.weights else [])]
    if max(needed) >= len(names):
        raise GpuswError(f"it has only {len(names)} columns; check the columns option")
    doubt_left_out(names, needed, options)
    table = file.read([names[i] for i in sorted({*needed, weight.column if weight else needed[0]})])
    for name in (names[i] for i in needed):
        if (row := pc.index(pc.is_null(table[name], nan_is_null=True), True).as_py()) >= 0:
            raise GpuswError(
                f"row {row + 1} has no value in column {name!r}; fill or drop that row"
            )
    ids = (fields.joined([_texts(table[names[i]], names[i]) for i in end]) for end in ends)
    texts, places = fields.intern([chunk for column in ids for chunk in column.chunks])
    tail, head = np.split(places, 2)
    parsed = Parsed(names=fields.labels(texts, options), tail=tail, head=head)
    if weight:
        column = table[names[weight.column]]
        if options.weights:
            rows = np.arange(1, len(table) + 1)
            parsed.weights = fields.numbers(
                column.cast(pa.string()), rows, "the weight", Options(decimal=".")
            )
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            parsed.zeros = np.asarray(pc.equal(column, 0).fill_null(False))
    settle_markers(parsed, options)
    return parsed


def _require_room(file: Any) -> None:
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
    check_size(0, max([file.metadata.num_rows, *(chunk.num_values for chunk in chunks)]))
    size = sum(max(16 * chunk.num_values, chunk.total_uncompressed_size) for chunk in chunks)
    memory.require(size, "unpacking it", "free some memory")


def whole_table(data: bytes) -> Any:
    with stamps.open_parquet(data) as file:
        _require_room(file)
        if stamps.header_of(file, "network", FORMAT_VERSION):
            raise GpuswError(
                "it is a network, and has no times; "
                + worded("use read_network", "use a model for static networks, such as sir")
            )
        return file.read()


def read_parquet(data: bytes, options: Options) -> Network:
    with stamps.open_parquet(data) as file:
        _require_room(file)
        if header := stamps.header_of(file, "network", FORMAT_VERSION):
            return _read_native(file, header)
        parsed = _read_edges(file, options)
    return to_network(parsed, options)
