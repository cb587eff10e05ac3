"""Match the labels of a matrix's rows and columns, as R, pandas and people write them."""

import re
import unicodedata
from typing import Any, NamedTuple

from gpusw._support.checks import show


class Paired(NamedTuple):
    names: list[Any]  # Of the nodes, in the order of the rows.
    columns: list[int]  # For each row, its column.
    notes: list[str]


def _loosely(label: Any) -> str:
    """Without what tools change in a heading: R makes X1 of 1, and New.York of New York."""
    text = unicodedata.normalize("NFKC", str(label)).casefold()
    return re.sub(r"^x(?=\d)|[\W_]", "", text)


def are_numbered(labels: list[Any]) -> bool:
    """Whether they are only what a tool counts off for want of names: 0, 1, ... or V1, V2, ..."""
    texts = [str(label).lower() for label in labels]
    return any(
        texts == [f"{prefix}{first + i}" for i in range(len(texts))]
        for prefix, first in (("", 0), ("", 1), ("v", 1), ("x", 1), ("column", 1))
    )


def pair_labels(rows: list[Any], columns: list[Any]) -> Paired | None:
    """None if the two do not name the same things."""
    if len(rows) != len(columns) or len(set(rows)) < len(rows):
        return None
    for spelling in (lambda label: label, str, _loosely):
        place = {spelling(label): i for i, label in enumerate(columns)}
        if len(place) == len(rows) and place.keys() == set(map(spelling, rows)):
            order = [place[spelling(label)] for label in rows]
            odd = [
                (columns[i], row)
                for i, row in zip(order, rows, strict=True)
                if str(columns[i]) != str(row)
            ]
            notes = [f"took column {show(column)} to be row {show(row)}" for column, row in odd[:1]]
            return Paired(rows, order, notes)
    in_order = list(range(len(rows)))
    if are_numbered(columns):
        return Paired(rows, in_order, [])
    if are_numbered(rows) and len(set(columns)) == len(columns):
        return Paired(columns, in_order, [])
    return None


def missing_note(count: int) -> list[str]:
    """For those off the diagonal."""
    return [f"took {count:,} missing {'entry' if count == 1 else 'entries'} as no edge"] * (
        count > 0
    )
