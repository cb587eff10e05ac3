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
        "results",
        FORMAT_VERSION,
        stream_version=provenance["stream_version"],
        provenance=provenance,
        curve_sums=curve_sums and {name: sums.tolist() for name, sums in curve_sums.items()},
    )


def read(path: PathLike) -> tuple[dict[str, Any], Arrays, Arrays | None, Arrays | None]:
    with (
        _stored.reading(path),
        open(os.path.expanduser(path), "rb") as stream,
        _stored.open_parquet(stream) as file,
    ):
        header = _stored.header_of(file, "results", FORMAT_VERSION)
        if header is None:
            raise GpuswError("it has no gpusw header; open other Parquet files with pandas")
        provenance, table = header["provenance"], file.read()
        if len(table) != provenance["replicates"]:
            raise GpuswError(
                f"it has {len(table):,} rows but its header says {provenance['replicates']:,}; "
                "open edited files with pandas"
            )
        summary = ("duration", "peak") if provenance["record"] != "size" else ()
        fields = {n: np.array(table[n].to_numpy()) for n in ("final_size", *summary, "finished")}
        sums = header["curve_sums"]
        sums = sums and {name: np.array(values, np.int64) for name, values in sums.items()}

        def tables(names: Any) -> Arrays:
            flat = {name: table[name].combine_chunks().flatten().to_numpy() for name in names}
            return {name: np.array(values).reshape(len(table), -1) for name, values in flat.items()}

        if provenance["record"] == "history":
            fields |= tables(("infection_time", "infector"))
        return (
            provenance,
            fields,
            sums,
            tables(sums) if provenance["record"] in ("curves", "history") else None,
        )
