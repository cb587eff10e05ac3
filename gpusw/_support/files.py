"""Atomic file output."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO

from gpusw.errors import GpuswError

PathLike = str | os.PathLike[str]
PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")
UNFINISHED: set[Path] = set()  # Files being written, for the command to remove on Ctrl-C.
# Inside `together`: the name, the scratch file and the target of each that waits for the others.
_finished: ContextVar[Any] = ContextVar("finished", default=None)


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


def _failure(path: PathLike, error: OSError) -> GpuswError:
    cause = error.strerror or error
    return GpuswError(f"cannot write {os.fspath(path)!r}: {cause}; that file is as it was")


def _discard(scratch: Path) -> None:
    with contextlib.suppress(OSError):
        scratch.unlink()
    UNFINISHED.discard(scratch)


@contextlib.contextmanager
def together() -> Iterator[None]:
    """The `atomic_output`s inside replace their files only once all of them are on disk."""
    if _finished.get() is not None:
        yield
        return
    finished: list[tuple[PathLike, Path, Path]] = []
    token = _finished.set(finished)
    try:
        yield
        for path, scratch, target in finished:
            try:
                os.replace(scratch, target)
            except OSError as error:
                raise _failure(path, error) from error
    finally:
        _finished.reset(token)
        for _, scratch, _ in finished:
            _discard(scratch)


@contextlib.contextmanager
def atomic_output(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose content replaces `path` only once it is all on disk."""
    target = check_writable(path)
    scratch = target.with_name(f".gpusw-{secrets.token_hex(8)}.tmp")
    UNFINISHED.add(scratch)
    with together():
        try:
            with open(scratch, "xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
        except BaseException as error:
            _discard(scratch)
            if isinstance(error, OSError):
                raise _failure(path, error) from error
            raise
        _finished.get().append((path, scratch, target))
