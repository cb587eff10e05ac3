"""Printing: results on standard output, and everything else on standard error."""

import json
import math
import sys
from collections.abc import Sequence
from typing import Any

from gpusw._support.checks import printable
from gpusw._support.pages import lines


def note(text: str) -> None:
    print("note:", printable(text), file=sys.stderr, flush=True)


def say(text: str = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding))


def _strict(value: Any) -> Any:
    """JSON has no NaN, so an undefined figure becomes null."""
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def estimate_json(estimate: Any) -> dict[str, Any]:
    """A chance that no run met, or every run, comes with a bound."""
    from gpusw._support.estimates import note_of

    return estimate._asdict() | ({"bound": bound} if (bound := note_of(estimate)) else {})


def print_json(report: dict[str, Any]) -> None:
    print(json.dumps(_strict(report), allow_nan=False))


def print_table(rows: Sequence[Sequence[object]], left: int = 1) -> None:
    for line in lines(rows, left):
        say(line)
