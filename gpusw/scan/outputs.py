"""A scan replaces only tables that are provably its own."""

import hashlib
import io
import os
from pathlib import Path
from typing import Any

from gpusw._support import checks, stamps
from gpusw.errors import GpuswError
from gpusw.scan import tables
from gpusw.scan.spec import FORMAT_VERSION
from gpusw.scan.store import REPLICATES, TABLE

_KINDS = {TABLE: "scan", REPLICATES: "replicates"}


class _Digest(io.RawIOBase):
    """A stream that keeps only the hash of what it is given."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self.hash.update(data)
        return len(data)


def _is_ours(path: Path) -> bool:
    """A Parquet table bears our stamp. A CSV file cannot, and must be that table to the byte."""
    try:
        with (
            open(path.with_suffix(".parquet"), "rb") as stream,
            stamps.open_parquet(stream) as file,
        ):
            if stamps.header_of(file, _KINDS[path.stem], FORMAT_VERSION) is None:
                return False
            if path.suffix == ".parquet":
                return True
            tables.write_rows(expected := _Digest(), file.schema_arrow.names, file.iter_batches())
        with open(path, "rb") as stream:
            return hashlib.file_digest(stream, "sha256").digest() == expected.hash.digest()
    except (GpuswError, OSError):
        return False


def _state(path: Path) -> tuple[int, int] | None:
    return (path.lstat().st_mtime_ns, path.lstat().st_size) if os.path.lexists(path) else None


class Outputs:
    """The tables that a run will write. They are checked before the work, and again after it."""

    def __init__(self, folder: Path, per_replicate: bool, csv: bool) -> None:
        self.states: dict[Path, tuple[int, int] | None] = {}
        for name in (TABLE, REPLICATES)[: 1 + per_replicate]:
            self._claim(folder / f"{name}.parquet")
            copy = folder / f"{name}.csv"
            if csv:
                self._claim(copy)
            elif copy.exists() and _is_ours(copy):  # It must not go stale.
                self.states[copy] = _state(copy)
            elif copy.exists():
                checks.warn(f"left {os.fspath(copy)!r} alone, as it is not the scan's own table")

    def _claim(self, path: Path) -> None:
        if os.path.lexists(path) and not _is_ours(path):
            raise GpuswError(
                f"{os.fspath(path.parent)!r} has a {path.name} of its own, or one that was "
                "changed; move it, which loses no finished work, or use another folder"
            )
        self.states[path] = _state(path)

    def clear(self, table: Path) -> Path | None:
        """Make way for a Parquet table. Returns the path of its CSV copy, if there is to be one."""
        copy = table.with_suffix(".csv")
        for path in self.states.keys() & {table, copy}:
            if _state(path) != self.states[path]:
                self._claim(path)
        if copy not in self.states:
            return None
        copy.unlink(missing_ok=True)  # Beside a newer table, it could not be shown to be ours.
        return copy
