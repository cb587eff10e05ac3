"""The Parquet envelope of gpusw's own files: a table, and a versioned JSON header."""

import contextlib
import json
import os
from collections.abc import Iterator
from typing import Any, BinaryIO

from gpusw import rng
from gpusw._support.files import PathLike, atomic_output
from gpusw.errors import GpuswError, marked

_KEY = b"gpusw"
_THRIFT = 2**31 - 1  # The most that a footer can hold. Readers take a twentieth of it by default.
_VALUES = 1 << 26  # In a row group, or a batch read: Arrow counts a list column's in 32 bits.
_OPENERS = {
    "results": "gpusw.load_results",
    "network": "gpusw.read_network",
    "dynamics": "gpusw.dynamics.load",
    "scan": "gpusw.scan.load",
}


def stamp(kind: str, version: int) -> dict[str, Any]:
    return {"kind": kind, "format_version": version, "stream_version": rng.STREAM_VERSION}


def check_stamp(header: dict[str, Any], kind: str, newest: int) -> None:
    if header["kind"] != kind:
        opener = _OPENERS.get(header["kind"], "pandas.read_parquet")
        raise GpuswError(f"it is a {header['kind']} file, not a {kind} file; use {opener}")
    if header["format_version"] > newest:
        raise GpuswError(
            f"it has format version {header['format_version']}, and this release reads up to "
            f"{newest}; upgrade gpusw"
        )


def table_writer(stream: Any, schema: Any, kind: str, version: int, **header: Any) -> Any:
    import pyarrow.parquet as pq

    text = json.dumps(stamp(kind, version) | header, allow_nan=False)
    if len(text) > _THRIFT // 3:  # It is stored twice, once in base 64.
        raise GpuswError("its record is too large for a Parquet header; list fewer nodes or times")
    return pq.ParquetWriter(
        stream, schema.with_metadata({_KEY: text}), compression="zstd", write_page_checksum=True
    )


def write_table(path: PathLike, table: Any, kind: str, version: int, **header: Any) -> None:
    with (
        atomic_output(path) as stream,
        table_writer(stream, table.schema, kind, version, **header) as writer,
    ):
        writer.write_table(table, min(rows_at_once(table.schema), 1 << 20))


def rows_at_once(schema: Any) -> int:
    return max(
        _VALUES // max((getattr(field.type, "list_size", 1) for field in schema), default=1), 1
    )


def header_of(file: Any, kind: str, newest: int) -> dict[str, Any] | None:
    """The header of an open Parquet file, or None if gpusw did not write it."""
    text = (file.schema_arrow.metadata or {}).get(_KEY)
    if text is None:
        return None
    check_stamp(header := json.loads(text), kind, newest)
    return header


def _owned_by_arrow(source: bytes | BinaryIO) -> Any:
    """The same content, in an object that Python has no part in.

    Arrow's threads may let go of a source after the read has returned. If that needs the
    interpreter while it shuts down, the program aborts.
    """
    import pyarrow as pa

    if isinstance(source, bytes):
        copy = pa.allocate_buffer(len(source))
        pa.FixedSizeBufferWriter(copy).write(source)
        return pa.BufferReader(copy)
    source.seek(0)  # Refuses a pipe, which a second opening might wait on for ever.
    return pa.OSFile(os.fsencode(source.name))


@contextlib.contextmanager
def open_parquet(source: bytes | BinaryIO) -> Iterator[Any]:
    """An open Parquet file. Any sign of damage inside the block becomes one clear error."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with _owned_by_arrow(source) as native:
            yield pq.ParquetFile(
                native,
                page_checksum_verification=True,
                thrift_string_size_limit=_THRIFT,
                thrift_container_size_limit=_THRIFT,
            )
    except (GpuswError, MemoryError):
        raise
    except (
        pa.ArrowException,
        OSError,
        ValueError,
        LookupError,
        TypeError,
        RecursionError,
    ) as error:
        raise GpuswError(
            f"it is damaged or not Parquet ({error!s:.100}); copy or write it again"
        ) from error


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Name the file in every error about it."""
    try:
        yield
    except (GpuswError, OSError) as error:
        reason = (
            f"{error.strerror}; check the path" if isinstance(error, OSError) else marked(error)
        )
        raise GpuswError(f"cannot read {os.fspath(path)!r}: {reason}") from error
