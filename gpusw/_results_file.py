"""The results file. docs/results.md gives the format."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw import _stored
from gpusw._files import PathLike
from gpusw.errors import GpuswError

FORMAT_VERSION = 1

Arrays = dict[str, NDArray[Any]]


def write(
    path: PathLike,
    provenance: dict[str, Any],
    fields: Arrays,
    curve_sums: Arrays | None,
    curves: Arrays | None,
    kind: str = "results",
) -> None:
    import pyarrow as pa

    first = provenance["first_replicate"]
    columns = {"replicate": np.arange(first, first + provenance["replicates"]), **fields}
    for name, values in (columns | (curves or {})).items():
        if values.ndim == 2:
            columns[name] = pa.FixedSizeListArray.from_arrays(values.ravel(), values.shape[1])
    _stored.write_table(
        path,
        pa.table(columns),
        kind,
        FORMAT_VERSION,
        stream_version=provenance["stream_version"],
        provenance=provenance,
        curve_sums=curve_sums and {name: sums.tolist() for name, sums in curve_sums.items()},
    )


def _array(column: Any) -> NDArray[Any]:
    if not hasattr(column.type, "value_type"):
        return np.array(column.to_numpy())
    flat = column.combine_chunks().flatten().to_numpy(zero_copy_only=False)
    return np.array(flat).reshape(len(column), -1)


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


def read(path: PathLike, kind: str = "results") -> tuple[dict[str, Any], Arrays, Arrays | None]:
    """The provenance, all columns but the replicates' numbers, and the sums of the curves."""
    with (
        _stored.reading(path),
        open(os.path.expanduser(path), "rb") as stream,
        _stored.open_parquet(stream) as file,
    ):
        header = _stored.header_of(file, kind, FORMAT_VERSION)
        if header is None:
            raise GpuswError("it has no gpusw header; open other Parquet files with pandas")
        provenance, table = header["provenance"], file.read()
        if len(table) != provenance["replicates"]:
            raise GpuswError(
                f"it has {len(table):,} rows but its header says {provenance['replicates']:,}; "
                "open edited files with pandas"
            )
        columns = {name: _array(table[name]) for name in table.column_names if name != "replicate"}
        sums = header["curve_sums"] and {k: np.array(v) for k, v in header["curve_sums"].items()}
        if missing := [name for name in _expected(provenance, sums) if name not in columns]:
            raise GpuswError(f"it has no column {missing[0]}; open edited files with pandas")
        return provenance, columns, sums
