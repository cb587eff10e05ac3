"""Keep a command from writing over a file that it reads.

A command declares its outputs first. Every reader then passes its open file to `check_input`, so
the guard needs no list of the options that name files.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from gpusw._support.files import check_writable
from gpusw.errors import GpuswError

_outputs: dict[Path, str] = {}  # The flag that names each.


class WouldOverwrite(Exception):
    """Not a GpuswError, which a reader might take for a fault of the input and pass over."""


@contextlib.contextmanager
def for_one_command() -> Iterator[None]:
    try:
        yield
    except WouldOverwrite as error:
        raise GpuswError(str(error)) from None
    finally:
        _outputs.clear()


def declare_output(flag: str, path: str) -> None:
    """Refuse a destination that cannot be written, or that another flag names too."""
    if (target := check_writable(path)) in _outputs:
        raise GpuswError(f"{_outputs[target]} and {flag} are both {path!r}; choose another name")
    _outputs[target] = flag


def check_input(stream: IO[Any], name: str) -> None:
    """By the file's identity, so links and a redirected standard input are covered too."""
    for target, flag in _outputs.items():
        with contextlib.suppress(OSError):  # No such output yet, or a stream with no file.
            if os.path.samestat(os.fstat(stream.fileno()), target.stat()):
                raise WouldOverwrite(
                    f"{flag} would overwrite the input {name!r}; choose another name"
                )
