"""The error and the warning that gpusw raises, and how their messages name options.

A message marks each option that it recommends, with `option` or `toggle`. Python, the command line
and scans then each spell the option as their users must type it.
"""

import re
from collections.abc import Callable

__all__ = ["GpuswError", "GpuswWarning"]

# Private-use characters. Users' text goes through `repr`, which escapes them.
_OPEN, _CLOSE, _BETWEEN = "\ue000", "\ue001", "\ue002"
_MARK = re.compile(f"{_OPEN}([^{_OPEN}{_CLOSE}]*){_CLOSE}")


def _mark(*parts: str) -> str:
    return _OPEN + _BETWEEN.join(parts) + _CLOSE


def option(name: str, flag: str | None = None) -> str:
    """An option's name in a message. `flag` is its name on the command line, if that differs."""
    return _mark("option", name, flag or name)


def toggle(name: str, value: bool) -> str:
    """An option with its value, as in "header to false" or "--no-header"."""
    return _mark("toggle", name, str(value).lower())


def worded(python: str, command: str, scan: str | None = None) -> str:
    """Advice that each front end words in its own way. By default a scan's is the command's."""
    return _mark("worded", python, command, command if scan is None else scan)


class FrontEnd:
    """Spells the marks of a message. This one is for Python."""

    def option(self, name: str, flag: str) -> str:
        return name

    def toggle(self, name: str, value: str) -> str:
        return f"{self.option(name, name)} to {value}"

    def worded(self, python: str, command: str, scan: str) -> str:
        return python

    def spell(self, message: object) -> str:
        def spell_mark(found: re.Match[str]) -> str:
            kind, *parts = found[1].split(_BETWEEN)
            spell: Callable[..., str] = getattr(self, kind)
            return spell(*parts)

        return _MARK.sub(spell_mark, marked(message))


PYTHON = FrontEnd()


def marked(message: object) -> str:
    """The text of an error or a warning with its marks, for a message that quotes it."""
    return getattr(message, "_marked", str(message))


class _Marked(Exception):
    def __init__(self, *args: object) -> None:
        if len(args) == 1 and isinstance(args[0], str):
            self._marked = args[0]
            args = (PYTHON.spell(args[0]),)
        super().__init__(*args)


class GpuswError(_Marked, ValueError):
    """Bad input, or a request that this machine cannot meet. The message names the remedy."""


class GpuswWarning(_Marked, UserWarning):
    """The result is valid, but something was merged, dropped or done another way."""
