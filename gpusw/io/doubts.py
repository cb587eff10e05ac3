"""Signs that rows which parse well do not mean edges between nodes."""

import re

import numpy as np

from gpusw._support.checks import plural
from gpusw.errors import toggle
from gpusw.io.parsed import MISSING, Options, Parsed, typed
from gpusw.network.labels import plain, some

_MOST_MARKERS = 5  # More negative ids than this are a numbering of their own.
_is_marker = re.compile(rf"{MISSING}|-[1-9]\d*").fullmatch


def settle_markers(parsed: Parsed, options: Options) -> None:
    """Logs write -1 for "nobody", and R writes NA."""
    names = parsed.names
    if options.drop_markers is False:
        return
    if isinstance(names, np.ndarray):
        marked = names < 0
    else:
        marked = np.fromiter((bool(_is_marker(str(name))) for name in names), bool, len(names))
    markers = [plain(names[i]) for i in np.flatnonzero(marked).tolist()]
    if not markers:
        return
    rows = marked[parsed.tail] | marked[parsed.head]
    if options.drop_markers:
        options.notes.append(
            f"left out {some(markers)}, and {plural(int(rows.sum()), 'row')} with them"
        )
        parsed.keep(~rows)
        place = np.cumsum(~marked) - 1
        parsed.tail = place[parsed.tail]
        parsed.head = place[parsed.head]
        kept = np.flatnonzero(~marked)
        parsed.names = (
            names[kept]
            if isinstance(names, np.ndarray)
            else typed([str(names[i]) for i in kept.tolist()])
        )
    elif len(markers) <= _MOST_MARKERS and not marked.all():
        options.notes.append(
            f"kept {some(markers)} as nodes, though negative ids and words for a missing value "
            f"look like markers (set {toggle('drop_markers', True)} to leave them out)"
        )


def doubt_attributes(parsed: Parsed, options: Options) -> None:
    """A table that names each node once, beside its class or its name, is a forest of stars."""
    rows = len(parsed.tail)
    firsts, seconds = (
        np.bincount(end, minlength=len(parsed.names)) for end in (parsed.tail, parsed.head)
    )
    if rows < 3 or firsts.max() > 1 or (firsts * seconds).any():
        return
    kinds = np.count_nonzero(seconds)

    def are_numbers(ends: np.ndarray) -> bool:
        return all(re.fullmatch(r"\d+", str(parsed.names[i])) for i in ends[:1000])

    if 2 <= kinds <= rows * 2 / 3 or (are_numbers(parsed.tail) and not are_numbers(parsed.head)):
        options.notes.append(
            "it looks like a table of attributes, not of edges: each row has a new id, and then a "
            "value that is never one; check that this is the network's file"
        )
