"""The results file. docs/results.md gives the format."""

import base64
import os
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import files, memory, stamps
from gpusw.errors import GpuswError
from gpusw.network.labels import Labels, from_json
from gpusw.results.meaning import Meaning
from gpusw.results.old_peaks import with_peak_times
from gpusw.results.recorded import TALLIES, Arrays, Recorded

# A file has the lowest version that can hold it. 2 packs long sums of curves; 3 has what tables,
# groups, risks and histories of every move need; 4 has subsets, and the incidence of SIS and SIRS;
# 5 has peak times, and says what the model's compartments mean; 6 has parameters; 7 has
# doses, entries, and tallies by group.
FORMAT_VERSION = 7
_MOST_PLAIN = 1_000_000
_MOVES = ("time", "node", "origin", "target", "by")


def _pack(sums: NDArray[Any]) -> dict[str, Any]:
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


def _curve_column(name: str, kind: str, is_full: bool) -> str:
    """A user's compartment, or the one curve of other dynamics, may be named like a field."""
    return "curve" if kind == "dynamics" else f"curve:{name}" if is_full else name


def _stored_labels(labels: Labels) -> int | list[Any]:
    return len(labels) if isinstance(labels.values, range) else list(labels.items)


def _read_labels(stored: int | list[Any]) -> Labels:
    if isinstance(stored, int):
        return Labels(range(stored))
    return Labels.sort(list(map(from_json, stored)))[0]


def write_results(path: files.PathLike, held: Recorded, kind: str = "results") -> None:
    import pyarrow as pa

    provenance, sums = held.provenance, held.curve_sums or {}
    packs = sum(map(len, sums.values())) > _MOST_PLAIN
    is_full = bool("compartments" in provenance or held.moves)  # It has what version 3 adds.
    version = 3 if is_full else 1 + packs
    version = 4 if held.chosen is not None or held.counts_incidence else version
    version = 5 if "peak_time" in held.fields and held.meaning else version
    version = 6 if "parameters" in provenance else version
    version = 7 if {*held.fields, *held.totals} & {"doses", "entries", "group_tallies"} else version
    rows = np.arange(provenance["replicates"] + 1)
    columns = {"replicate": held.numbers}
    columns |= {k: v for k, v in held.fields.items() if is_full or k not in TALLIES}
    columns |= {_curve_column(k, kind, is_full): v for k, v in (held.curves or {}).items()}
    for name, values in columns.items():
        if values.ndim == 2:
            values = values.astype(np.int32) if name in TALLIES else values
            columns[name] = pa.FixedSizeListArray.from_arrays(values.ravel(), values.shape[1])
    if held.moves:
        firsts = np.searchsorted(held.moves["replicate"], rows)
        columns |= {
            f"move:{k}": pa.LargeListArray.from_arrays(firsts, held.moves[k]) for k in _MOVES
        }
    more: dict[str, Any] = {"columns": list(columns)} if version >= 4 else {}
    more |= {"meaning": held.meaning._asdict()} if version >= 5 and held.meaning else {}
    if version >= 3:
        more["totals"] = {k: _pack(v.ravel()) | {"shape": v.shape} for k, v in held.totals.items()}
        if held.labels is not None and (held.moves or "risk" in held.totals):
            more["labels"] = _stored_labels(held.labels)
    stored = {name: _pack(each) if packs else each.tolist() for name, each in sums.items()}
    stamps.write_table(
        path,
        pa.table(columns),
        kind,
        version,
        stream_version=provenance["stream_version"],
        provenance=provenance,
        curve_sums=stored or None,
        **more,
    )


def _moves(file: Any) -> Arrays:
    moves = {}
    for name in _MOVES:
        batches = [batch[0] for batch in file.iter_batches(columns=[f"move:{name}"])]
        moves[name] = np.concatenate([lists.flatten().to_numpy() for lists in batches])
    lengths = np.concatenate([lists.value_lengths().to_numpy() for lists in batches])
    return moves | {"replicate": np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)}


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


def _expected(header: dict[str, Any], curves: list[str]) -> list[str]:
    provenance, newer = header["provenance"], header["format_version"] >= 3
    if "columns" in header:
        return header["columns"]
    if "fields" in provenance:
        return provenance["fields"]
    levels = {
        "size": ["final_size", "finished"] + ["group_size"] * ("groups" in provenance),
        "summary": ["duration", "peak", *TALLIES * newer],
        "curves": curves,
        "history": ["infection_time", "infector"]
        + ["start", *(f"move:{k}" for k in _MOVES)] * newer,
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
        names = file.schema_arrow.names
        sums = header["curve_sums"] and {k: _unpack(v) for k, v in header["curve_sums"].items()}
        is_full = header["format_version"] == 3 or "curve:immune" in names
        stored_as = {name: _curve_column(name, kind, is_full) for name in sums or ()}
        if missing := [k for k in _expected(header, list(stored_as.values())) if k not in names]:
            raise GpuswError(f"it has no column {missing[0]}; open edited files with pandas")
        columns = {name: _column(file, name) for name in names if not name.startswith("move:")}
        numbers = columns.pop("replicate", None)
        curves = {k: columns.pop(column) for k, column in stored_as.items() if column in columns}
        named = provenance | provenance.get("subset", {})
        compartments = list(named.get("compartments") or sums or ())
        held = Recorded(
            meaning=Meaning(**header["meaning"])
            if "meaning" in header
            else Meaning.in_old_file(provenance, compartments),
            provenance=provenance,
            fields=columns,
            curve_sums=sums,
            curves=curves or None,
            totals={k: _unpack(v).reshape(v["shape"]) for k, v in header.get("totals", {}).items()},
            chosen=numbers if "subset" in provenance else None,
            moves=_moves(file) if "move:time" in names else None,
            labels=_read_labels(header["labels"]) if "labels" in header else None,
        )
    return held if kind == "dynamics" or "peak_time" in columns else with_peak_times(held)
