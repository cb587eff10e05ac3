"""The results file. docs/results.md gives the format."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import files, stamps
from gpusw.errors import GpuswError
from gpusw.results.recorded import Arrays, Recorded

FORMAT_VERSION = 1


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
    stamps.write_table(
        path,
        pa.table(columns),
        kind,
        FORMAT_VERSION,
        stream_version=provenance["stream_version"],
        provenance=provenance,
        curve_sums=held.curve_sums and {k: sums.tolist() for k, sums in held.curve_sums.items()},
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


def read_results(path: files.PathLike, kind: str = "results") -> Recorded:
    with (
        stamps.reading(path),
        open(os.path.expanduser(path), "rb") as stream,
        stamps.open_parquet(stream) as file,
    ):
        header = stamps.header_of(file, kind, FORMAT_VERSION)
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
    stored_as = {name: _curve_column(name, kind) for name in sums or ()}
    curves = {name: columns.pop(column) for name, column in stored_as.items() if column in columns}
    return Recorded(provenance=provenance, fields=columns, curve_sums=sums, curves=curves or None)
