"""Atomic file output."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from gpusw.errors import GpuswError

PathLike = str | os.PathLike[str]
PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")
UNFINISHED: set[Path] = set()  # Files being written, for the command to remove on Ctrl-C.


def picture_format(path: PathLike, formats: tuple[str, ...] = PICTURES) -> str:
    if (ending := Path(path).suffix.lower()[1:]) not in formats:
        endings = ", ".join(f".{each}" for each in formats)
        raise GpuswError(f"cannot draw to {os.fspath(path)!r}; end the name in {endings}")
    return ending


def check_writable(path: PathLike) -> Path:
    """Refuse a bad destination now, so that no long run is lost to it later."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.is_dir():
        reason = "it is a folder; give a file name"
    elif target.exists() and not target.is_file():
        reason = "it is not a regular file; give a file name"
    elif not target.parent.is_dir():
        reason = "its folder does not exist; create it or choose another"
    elif not os.access(target.parent, os.W_OK):
        reason = "its folder is read-only; choose another"
    else:
        return target
    raise GpuswError(f"cannot write {os.fspath(path)!r}: {reason}")


@contextlib.contextmanager
def atomic_output(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose content replaces `path` only once it is all on disk."""
    target = check_writable(path)
    scratch = target.with_name(f".gpusw-{secrets.token_hex(8)}.tmp")
    UNFINISHED.add(scratch)
    try:
        with open(scratch, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise GpuswError(
            f"cannot write {os.fspath(path)!r}: {error.strerror or error}; nothing was replaced"
        ) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
        UNFINISHED.discard(scratch)
