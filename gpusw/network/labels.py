"""Node labels: their canonical order, and looking them up."""

import functools
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusw._support import arrays, checks
from gpusw._support.checks import show
from gpusw.errors import GpuswError

Label = int | float | str | tuple[Any, ...]


def plain(label: Any) -> Label:
    """The label as built-in data, which can be ordered and stored."""
    if type(label) in (int, str):
        return label
    if getattr(label, "ndim", None) == 0 and label is not np.ma.masked:
        return plain(label.item())
    if isinstance(label, str):
        return str.__str__(label)
    if isinstance(label, numbers.Integral):
        return int(label)
    if isinstance(label, float) and math.isfinite(label):
        return int(label) if label.is_integer() else float(label)
    if isinstance(label, tuple):
        return tuple(map(plain, label))
    raise GpuswError(
        f"{show(label)} cannot be a node label; use finite numbers, text, or tuples of these"
    )


def from_json(stored: Any) -> Any:
    """A label as it was before JSON turned its tuples into lists."""
    return tuple(map(from_json, stored)) if isinstance(stored, list) else stored


def given_labels(name: str, given: Any) -> NDArray[Any]:
    """Labels from any array-like, with none missing and none turned into a float on the way."""
    values = arrays.complete(name, given, whole=True)
    if values.dtype.kind == "f" and np.abs(values).max(initial=0) >= 2 / np.finfo(values.dtype).eps:
        checks.warn(
            f"{name} holds ids as {values.dtype}, which rounds numbers this large, so distinct "
            "nodes may have been merged; keep ids as integers or text"
        )
    return values


def some(labels: Sequence[Any]) -> str:
    """The first few, for a message."""
    more = f" and {len(labels) - 3:,} more" * (len(labels) > 3)
    return ", ".join(map(show, labels[:3])) + more


def _rank(label: Label) -> tuple[int, Any]:
    if isinstance(label, tuple):
        return 2, tuple(map(_rank, label))
    return int(isinstance(label, str)), label


class Labels:
    """Distinct labels in canonical order: numbers, then text by code point, then tuples."""

    def __init__(self, values: range | NDArray[np.int64] | list[Label]) -> None:
        # Integers stay in a range or an array: ten million Python ints would take 400 MB.
        if isinstance(values, np.ndarray) and (
            not len(values) or (values[0] == 0 and values[-1] == len(values) - 1)
        ):
            values = range(len(values))
        self.values = values

    @classmethod
    def sort(cls, labels: Sequence[Any] | NDArray[Any]) -> tuple["Labels", NDArray[np.int64]]:
        """The distinct labels in order, and the position of each given one among them."""
        if not (isinstance(labels, np.ndarray) and np.can_cast(labels.dtype, np.int64)):
            items: list[Any] = [plain(label) for label in labels]
            kinds = set(map(type, items))
            if not kinds <= {int} or max(map(abs, items), default=0) >= 2**63:
                ordered = sorted(set(items), key=None if kinds == {str} else _rank)
                place = {label: i for i, label in enumerate(ordered)}
                return cls(ordered), np.fromiter(map(place.__getitem__, items), np.int64)
            labels = items
        whole = np.asarray(labels, np.int64)
        if len(whole) and whole.min() >= 0 and whole.max() < 4 * len(whole):
            present = np.zeros(whole.max() + 1, bool)  # A table beats sorting.
            present[whole] = True
            return cls(np.flatnonzero(present)), (np.cumsum(present) - 1)[whole]
        distinct, places = np.unique(whole, return_inverse=True)
        return cls(distinct), places

    def __len__(self) -> int:
        return len(self.values)

    @functools.cached_property
    def items(self) -> tuple[Label, ...]:
        return tuple(self.values.tolist() if isinstance(self.values, np.ndarray) else self.values)

    @functools.cached_property
    def _places(self) -> dict[Label, int]:
        return {label: i for i, label in enumerate(self.items)}

    def find(self, label: Label) -> int | None:
        if isinstance(self.values, range):
            return label if isinstance(label, int) and label in self.values else None
        return self._places.get(label)

    @functools.cached_property
    def tuples(self) -> dict[str, Label]:
        """The labels that are tuples, by their text without spaces."""
        items = self.values if isinstance(self.values, list) else ()
        return {str(each).replace(" ", ""): each for each in items if isinstance(each, tuple)}

    def locate(self, labels: Iterable[Any], role: str) -> NDArray[np.int32]:
        places, unknown = [], []
        for label in map(plain, labels):
            place = self.find(label)
            if place is None and isinstance(label, tuple):  # Text files hold a tuple as its text.
                place = self.find(str(label))
            if place is None:
                unknown.append(label)
            places.append(place)
        if unknown:
            sample = ", ".join(show(plain(value)) for value in self.values[:3])
            raise GpuswError(
                f"{role}: the network has no node labelled {some(list(dict.fromkeys(unknown)))}; "
                f"its {len(self):,} labels start {sample}"
            )
        return np.array(places, np.int32)

    def take(self, places: NDArray[np.integer]) -> "Labels":
        """The labels at these positions, which must be increasing."""
        if isinstance(self.values, range):
            return Labels(places.astype(np.int64))
        if isinstance(self.values, np.ndarray):
            return Labels(self.values[places])
        return Labels.sort([self.values[i] for i in places])[0]
