"""Printing: results on standard output, and everything else on standard error."""

import json
import math
import sys
from collections.abc import Sequence
from typing import Any

from gpusw._support.checks import printable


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


def print_json(report: dict[str, Any]) -> None:
    print(json.dumps(_strict(report), allow_nan=False))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return (
            "-" if math.isnan(value) else f"{value:,.6g}" if abs(value) < 1e5 else f"{value:,.0f}"
        )
    return f"{value:,}" if type(value) is int else printable(value)


def print_table(rows: Sequence[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns are set to the left, and the others to the right."""
    cells = [list(map(_cell, row)) for row in rows]
    widths = [
        max(len(row[i]) for row in cells if len(row) > i) for i in range(max(map(len, cells)))
    ]
    for row in cells:
        padded = (c.ljust(widths[i]) if i < left else c.rjust(widths[i]) for i, c in enumerate(row))
        say("   ".join(padded).rstrip())
