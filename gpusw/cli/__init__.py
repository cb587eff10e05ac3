"""The `gpusw` command. This file loads at once, so that Ctrl-C is handled from the start."""

import contextlib
import gc
import os
import signal
import sys
from typing import Any

__all__ = ["main"]


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module 'gpusw.cli' has no attribute {name!r}")
    from gpusw.cli.commands import app

    return app


def _interrupted(*_: object) -> None:
    """Leave at once. An exception could land in an import or a compiler, which do not unwind."""
    for path in list(getattr(sys.modules.get("gpusw._support.files"), "UNFINISHED", ())):
        with contextlib.suppress(OSError):
            os.unlink(path)
    with contextlib.suppress(OSError):
        show_cursor = b"\x1b[?25h\n" * os.isatty(2)  # A progress bar hides it.
        os.write(2, show_cursor + b"interrupted\n")
    os._exit(130)


class _Guarded:
    """A standard stream that remembers a failure, so that the rest of the work is still done."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.failure: OSError | None = None

    def _try(self, method: str, *text: str) -> None:
        try:
            getattr(self.stream, method)(*text)
        except OSError as error:
            self.failure = self.failure or error
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.stream.fileno())

    def write(self, text: str) -> int:
        self._try("write", text)
        return len(text)

    def flush(self) -> None:
        self._try("flush")

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


def main() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupted)
    # Importing torch and Numba makes millions of objects and little garbage. Looking them over,
    # on the way in and again on the way out, would take longer than a small job.
    gc.set_threshold(200_000)
    if sys.stdout is None:
        print("error: standard output is closed; send it to a file or a terminal", file=sys.stderr)
        sys.exit(2)
    sys.stdout = output = _Guarded(sys.stdout)
    sys.stderr = _Guarded(sys.stderr or open(os.devnull, "w"))  # noqa: SIM115
    try:
        __getattr__("app")(prog_name="gpusw")
    finally:
        gc.freeze()
        output.flush()
        if isinstance(output.failure, BrokenPipeError):  # Its reader has seen enough.
            sys.exit(1)
        if output.failure:
            cause = output.failure.strerror
            print(
                f"error: cannot write to standard output: {cause}; send it elsewhere",
                file=sys.stderr,
            )
            sys.exit(2)
