"""What is known of each node: a class, an age, a ward. Each attribute is a tuple in label order."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import arrays, checks
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.network.labels import Labels, some
from gpusw.network.values import Keyed, keyed, on_nodes

Value = str | int | float | bool | None  # None where it is unknown.
Column = tuple[Value, ...]
Attributes = dict[str, Column]


def plain_value(value: Any) -> Value:
    """As built-in data. Raises TypeError for what is neither text nor one number."""
    if type(value) in (str, int, bool) or value is None:
        return value
    if getattr(value, "ndim", None) == 0 and getattr(value.dtype, "kind", "") not in ("m", "M"):
        return plain_value(value.item())
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else None
    raise TypeError(value)


def column_of(name: str, given: Any, labels: Labels) -> Column:
    """From values by label, which may leave nodes out, or in the order of the labels."""
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise GpuswError(f"{name} must have a value for each node, got {show(given)}")
    found = keyed(given)
    cells, missing = arrays.cells(found.values, whole=True)
    try:
        items = zip(cells, missing, strict=True)
        values = [None if gap else plain_value(cell) for cell, gap in items]
    except (TypeError, ValueError):
        raise GpuswError(
            f"{name} must hold text or one number for each node, got {show(given)}; turn other "
            "values into text"
        ) from None
    keys = found.keys
    if keys is not None and not (found.numbered and not isinstance(labels.values, range)):
        absent = np.setdiff1d(np.arange(len(labels)), labels.locate(keys, name))
        keys = keys + [labels.items[place] for place in absent]
        values += [None] * len(absent)
    ordered = on_nodes(name, Keyed(np.array(values, object), keys, found.numbered), labels)
    return tuple(ordered)


def scalars_of(columns: Mapping[Any, Sequence[Any]]) -> Attributes:
    """Those of another library's attributes that hold only text and numbers."""
    kept: Attributes = {}
    for name, values in columns.items():
        try:
            kept[str(name)] = tuple(map(plain_value, values))
        except TypeError:
            continue
    return kept


def taken(attributes: Attributes, places: NDArray[np.integer]) -> Attributes:
    """Of the nodes at these places. -1 stands for a new node."""
    chosen = places.tolist() if attributes else []
    return {
        name: tuple(None if place < 0 else column[place] for place in chosen)
        for name, column in attributes.items()
    }


def joined(first: Attributes, second: Attributes, labels: Labels) -> Attributes:
    """Of the same nodes. Each fills the other's gaps."""
    both = first | second
    for name in first.keys() & second.keys():
        pairs = list(zip(first[name], second[name], strict=True))
        if clashes := [i for i, (a, b) in enumerate(pairs) if None not in (a, b) and a != b]:
            checks.warn(
                f"the attribute {show(name)} has two values for "
                f"{some([labels.items[i] for i in clashes])}; kept the first"
            )
        both[name] = tuple(b if a is None else a for a, b in pairs)
    return both


def agreed(attributes: Attributes, block: NDArray[np.integer], blocks: int) -> Attributes:
    """For each block, the value that all its members have. A node in no block has -1."""
    shared: Attributes = {}
    for name, column in attributes.items():
        found: list[set[Value]] = [set() for _ in range(blocks + 1)]
        for place, value in zip(block.tolist(), column, strict=True):
            found[place].add(value)
        shared[name] = tuple(each.pop() if len(each) == 1 else None for each in found[:blocks])
    return shared


def column_named(attributes: Attributes, name: Any) -> Column:
    if not attributes:
        raise GpuswError(
            f"the network has no attributes, so no {show(name)}; read them with the nodes option, "
            "or add them with net.with_attributes"
        )
    return attributes[checks.choice("attribute", name, attributes)]


def distinct(column: Column) -> list[Value]:
    """Numbers, then text, and None last."""
    return sorted(set(column), key=lambda value: (value is None, isinstance(value, str), value))


def value_named(column: Column, name: str, wanted: Any) -> Value:
    """The column's value that is meant. Text from a command line may stand for a number."""
    values = distinct(column)
    for same in (lambda value: value == wanted, lambda value: str(value) == str(wanted)):
        for value in filter(same, values):
            return value
    raise GpuswError(
        f"no node has {show(wanted)} as its {name}; the values are "
        + ", ".join(map(show, values[:20]))
        + " and more" * (len(values) > 20)
    )
