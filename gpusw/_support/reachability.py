"""Where the moves of a table can take a node."""

from collections.abc import Iterable


def reached(starts: Iterable[str], steps: Iterable[tuple[str, str]]) -> set[str]:
    """The starts, and all that these steps lead to from them."""
    found, steps = set(starts), list(steps)
    while more := {end for start, end in steps if start in found} - found:
        found |= more
    return found
