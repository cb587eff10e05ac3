"""The results file. docs/results.md gives the format."""

import base64
import os
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import files, memory, stamps
from gpusw.errors import GpuswError
from gpusw.results.recorded import Arrays, Recorded

FORMAT_VERSION = 2
# Sums of curves with more points than this are packed. Only then is a file of version 2.
_MOST_PLAIN = 1_000_000


def _pack(sums: NDArray[Any]) -> dict[str, str]:
    """Each byte of the steps from point to point in turn, which leaves long runs to compress."""
    steps = np.diff(sums.astype(f"<{sums.dtype.kind}8").view("<i8"), prepend=0)
    steps = steps << 1 ^ steps >> 63  # Small ones of either sign get small codes.
    packed = zlib.compress(steps.view(np.uint8).reshape(-1, 8).T.tobytes(), 1)
    return {"type": f"<{sums.dtype.kind}8", "packed": base64.b64encode(packed).decode()}


def _unpack(stored: list[Any] | dict[str, str]) -> NDArray[Any]:
    if isinstance(stored, list):
        return np.array(stored)
    try:
        planes = np.frombuffer(zlib.decompress(base64.b64decode(stored["packed"])), np.uint8)
    except zlib.error as error:
        raise ValueError(error) from None
    codes = planes.reshape(8, -1).T.copy().view("<u8").ravel()
    return (codes >> 1 ^ -(codes & 1)).cumsum().view(stored["type"])


def _curve_column(name: str, kind: str) -> str:
    """The other dynamics have one curve, which may be named like one of their fields."""
    return "curve" if kind == "dynamics" else name


def write_results(path: files.PathLike, held: Recorded, kind: str = "results") -> None:
    import pyarrow as pa

    provenance = held.provenance
    first = provenance["first_replicate"]
    columns = {"replicate": np.arange(first, first + provenance["replicates"]), **held.fields}
    columns |= {_curve_column(name, kind): each for name, each in (held.curves or {}).items()}
    for name, values in columns.items():
        if values.ndim == 2:
            columns[name] = pa.FixedSizeListArray.from_arrays(values.ravel(), values.shape[1])
    sums = held.curve_sums or {}
    packs = sum(map(len, sums.values())) > _MOST_PLAIN
    stored = {name: _pack(each) if packs else each.tolist() for name, each in sums.items()}
    stamps.write_table(
        path,
        pa.table(columns),
        kind,
        FORMAT_VERSION if packs else 1,
        stream_version=provenance["stream_version"],
        provenance=provenance,
        curve_sums=stored or None,
    )


def _column(file: Any, name: str) -> NDArray[Any]:
    """In batches, as one array of Arrow's could not hold a large table."""
    rows = file.metadata.num_rows
    column = None
    done = 0
    for batch in file.iter_batches(
        stamps.rows_at_once([file.schema_arrow.field(name)]), columns=[name]
    ):
        part = batch[name]
        is_list = hasattr(part.type, "value_type")
        values = (part.flatten() if is_list else part).to_numpy(zero_copy_only=False)
        values = values.reshape(len(part), -1) if is_list else values
        if column is None:
            memory.require(rows * values[:1].nbytes, f"its column {name}", "free some memory")
            column = np.empty((rows, *values.shape[1:]), values.dtype)
        column[done : done + len(values)] = values
        done += len(values)
    if column is None or done < rows:
        raise ValueError(f"column {name} ends early")
    return column


def _expected(provenance: dict[str, Any], sums: Arrays | None) -> list[str]:
    if "fields" in provenance:
        return provenance["fields"]
    levels = {
        "size": ["final_size", "finished"],
        "summary": ["duration", "peak"],
        "curves": list(sums or ()),
        "history": ["infection_time", "infector"],
    }
    reached = list(levels).index(provenance["record"]) + 1
    return [name for names in list(levels.values())[:reached] for name in names]


def read_results(path: files.PathLike, kind: str = "results") -> Recorded:
    with (
        stamps.reading(path),
        open(os.path.expanduser(path), "rb") as stream,
        stamps.open_parquet(stream) as file,
    ):
        header = stamps.header_of(file, kind, FORMAT_VERSION)
        if header is None:
            raise GpuswError("it has no gpusw header; open other Parquet files with pandas")
        provenance = header["provenance"]
        if file.metadata.num_rows != provenance["replicates"]:
            raise GpuswError(
                f"it has {file.metadata.num_rows:,} rows but its header says "
                f"{provenance['replicates']:,}; open edited files with pandas"
            )
        columns = {name: _column(file, name) for name in file.schema_arrow.names}
        columns.pop("replicate", None)
        sums = header["curve_sums"] and {k: _unpack(v) for k, v in header["curve_sums"].items()}
        if missing := [name for name in _expected(provenance, sums) if name not in columns]:
            raise GpuswError(f"it has no column {missing[0]}; open edited files with pandas")
    stored_as = {name: _curve_column(name, kind) for name in sums or ()}
    curves = {name: columns.pop(column) for name, column in stored_as.items() if column in columns}
    return Recorded(provenance=provenance, fields=columns, curve_sums=sums, curves=curves or None)
