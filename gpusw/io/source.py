"""Get a file's bytes, unpack them, and turn text of any encoding into clean UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import stat
import sys
import zlib
from collections.abc import Callable
from typing import IO, Any

from gpusw._support import files, memory, overwrite_guard
from gpusw._support.checks import show
from gpusw.errors import GpuswError, option

MAX_BYTES = 8 << 30
MAX_LINE = 1 << 30
MAX_DEPTH = 100

Source = files.PathLike | IO[Any]
OneLine = Callable[[bytes], bool]

_PIECE = 1 << 22
_KEPT = 1 << 28  # Beyond this, an archive is measured before its content is held.
_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_FOREIGN = {
    rb"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"\x28\xb5\x2f\xfd": "packed with zstd; unpack it first",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive; unpack it and name the file inside",
    rb"%PDF-": "a PDF; give a network file",
}
# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def name_of(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    if not hasattr(source, "read"):
        raise GpuswError(f"expected a path or an open file, got {show(source)}")
    return str(getattr(source, "name", "the stream"))


def without_folders(name: str) -> str:
    return re.split(r"[/\\]", name)[-1]


def is_parquet(data: bytes) -> bool:
    """The fifth byte tells a Parquet file from text that starts with the same word."""
    return bool(re.match(rb"PAR1[\x00-\x08\x15-\x19]", data))


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise GpuswError(
            f"its content is over the limit of {MAX_BYTES >> 30} GiB; use a smaller one"
        )
    memory.require(3 * size, "reading it", "free some memory")


def _drain(stream: IO[Any], one_line: OneLine, keep: int = MAX_BYTES) -> bytes | None:
    """The whole stream, or None if it is acceptable but longer than `keep`."""
    held, size, line, head = io.BytesIO(), 0, 0, b""
    while piece := stream.read(_PIECE):
        piece = piece.encode() if isinstance(piece, str) else piece
        _check_size(size := size + len(piece))
        head = head or piece
        end = max(piece.rfind(b"\n"), piece.rfind(b"\r"))
        line = line + len(piece) if end < 0 else len(piece) - end
        if line > MAX_LINE and not one_line(head):
            raise GpuswError(
                f"it has a line of over {MAX_LINE >> 30} GiB; check that it is the right file"
            )
        if size <= keep:
            held.write(piece)
    return held.getvalue() if size <= keep else None


def read_bytes(source: Source, one_line: OneLine = lambda head: False) -> bytes:
    """`one_line` says from a content's start whether it is free of the limit on a line."""
    if source == "-":
        overwrite_guard.check_input(sys.stdin, "standard input")
        data = _drain(sys.stdin.buffer, one_line)
    elif isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as stream:
            overwrite_guard.check_input(stream, os.fspath(source))
            status = os.fstat(stream.fileno())
            _check_size(status.st_size)
            if (regular := stat.S_ISREG(status.st_mode)) and status.st_size > MAX_LINE:
                _drain(stream, one_line, keep=0)
                stream.seek(0)
            data = stream.read() if regular else _drain(stream, one_line)
    else:
        data = _drain(source, one_line)
    assert data is not None
    for _ in range(3):  # Browsers sometimes pack a packed file again.
        unpack = next((f for magic, f in _PACKERS.items() if re.match(magic, data)), None)
        if unpack is None:
            break
        try:
            unpacked = _drain(unpack(io.BytesIO(data)), one_line, _KEPT)
            data = unpack(io.BytesIO(data)).read() if unpacked is None else unpacked
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise GpuswError(f"the archive is damaged ({error}); download it again") from None
    for magic, kind in _FOREIGN.items():
        if re.match(magic, data):
            raise GpuswError(f"it is {kind}")
    return data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096].rstrip(b"\0")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) <= max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise GpuswError(f"unknown encoding {show(encoding)}; use a name such as cp1252") from None
    except UnicodeError as error:
        raise GpuswError(
            f"it is not valid {encoding} ({error}); save it as UTF-8, or set {option('encoding')}"
        ) from None


def clean_text(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """UTF-8 with no byte-order mark, and lines that end in LF."""
    encoding = encoding or _marked_encoding(data)
    if encoding is not None:
        data = _recode(data, encoding)
    elif not _is_utf8(data):
        declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", data)
        if declared and not declared[1].lower().startswith(b"utf"):
            data = _recode(data, declared[1].decode())
        elif re.search(rb"[\xc2\xc3][\x80-\xbf]", data) and b"\0" not in data:
            raise GpuswError(
                f"it mixes UTF-8 with another encoding; save it again, or set {option('encoding')}"
            )
        else:
            data = data.decode("cp1252", "surrogateescape").encode("utf-8", "backslashreplace")
            notes.append(
                f"the text is not UTF-8; read it as cp1252 (set {option('encoding')} if names "
                "look wrong)"
            )
    # Marks also turn up inside files that were joined together.
    data = data.replace(codecs.BOM_UTF8, b"").rstrip(b"\0\x1a")
    if b"\0" in data:
        raise GpuswError(
            "it is binary, or text in an unknown encoding; if it is text, save it as UTF-8, or set "
            + option("encoding")
        )
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
