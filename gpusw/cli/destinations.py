"""Where a command writes: `--out`, `--plot`, and the table of risks beside `--out`."""

import csv
import math
import os

from gpusw._support.files import PICTURES, picture_format
from gpusw._support.overwrite_guard import declare_output
from gpusw.errors import GpuswError

_STAMPS = ["seed", "format_version", "stream_version"]
_RISK_COLUMNS = ("node", "risk", "mean_infection_time", "group")


def declare(out: str | None, plot: str | None, formats: tuple[str, ...] = PICTURES) -> None:
    """Call it before anything is read."""
    for flag, path in (("--out", out), ("--plot", plot)):
        if path is not None:
            declare_output(flag, path)
    if plot is not None:
        picture_format(plot, formats)


def check_table(out: str | None, parquet: bool = True) -> None:
    formats = "Parquet or CSV" if parquet else "CSV"
    others = (".tsv", ".txt", ".json", ".xlsx", ".xls") if parquet else ("",)
    if out is not None and not is_csv(out) and out.lower().endswith(others):
        endings = ".parquet or .csv" if parquet else ".csv"
        raise GpuswError(f"--out writes {formats}, not {out!r}; end the name in {endings}")


def is_csv(out: str) -> bool:
    return out.lower().endswith(".csv")


def _total(path: str, column: str) -> tuple[list[str], float, int, set[tuple[str, ...]]]:
    """Of a CSV file of ours: the header, a column's sum, the number of rows, and their stamps."""
    with open(os.path.expanduser(path), encoding="utf-8", newline="") as stream:
        rows = csv.reader(stream)
        header = next(rows)
        place, total, count, stamps = header.index(column), 0.0, 0, set()
        for row in rows:
            total, count = total + float(row[place]), count + 1
            stamps.add(tuple(row[len(header) - len(_STAMPS) :]))
    return header, total, count, stamps


def _came_with(risks: str, out: str) -> bool:
    """Whether one run wrote both. Its nodes' risks then sum to its mean final size."""
    try:
        header, total_risk, _, stamps = _total(risks, "risk")
        _, total_size, replicates, out_stamps = _total(out, "final_size")
        return (
            header == [name for name in _RISK_COLUMNS if name in header] + _STAMPS
            and stamps == out_stamps
            and math.isclose(total_risk, total_size / replicates, rel_tol=1e-9)
        )
    except (OSError, ValueError, IndexError, StopIteration, ZeroDivisionError, csv.Error):
        return False


def risk_table_beside(out: str) -> str:
    """The user never named this file, so it may only replace one that is provably ours."""
    path = out[:-4] + "-nodes.csv"
    declare_output("--risk", path)
    if os.path.lexists(os.path.expanduser(path)) and not _came_with(path, out):
        raise GpuswError(
            f"--risk would overwrite {path!r}, which is not the table that an earlier run wrote "
            f"with {out!r}; move it, or give --out another name"
        )
    return path
