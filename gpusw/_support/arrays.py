"""The one way from whatever array-like a user gives to NumPy."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from gpusw._support.checks import show
from gpusw.errors import GpuswError


def is_a(value: Any, module: str, *names: str) -> bool:
    """Like isinstance, without importing a library that the caller has not."""
    library = sys.modules.get(module)
    return any(isinstance(value, getattr(library, name, ())) for name in names)


class Cells(NamedTuple):
    """`values` may be the user's own memory, and holds nothing of meaning where `missing`."""

    values: NDArray[Any]
    missing: NDArray[np.bool_]


def _of_tensor(tensor: torch.Tensor) -> NDArray[Any]:
    tensor = tensor.detach().cpu()
    if tensor.layout != torch.strided:
        tensor = tensor.to_dense()
    if tensor.is_floating_point() and tensor.element_size() < 4:  # NumPy has no bfloat16.
        tensor = tensor.float()
    return tensor.resolve_neg().resolve_conj().numpy()


def _of_column(column: Any) -> Cells:
    """From pandas, which would make floats of integers that have gaps."""
    missing = np.asarray(column.isna())
    present = np.asarray(column[~missing] if missing.any() else column)
    values = np.zeros(len(missing), present.dtype)
    values[~missing] = present
    return Cells(values, missing)


def _side_by_side(columns: list[Cells], rows: int) -> Cells:
    """Columns of different kinds become objects, as NumPy would make floats of large integers."""
    kinds = {column.values.dtype for column in columns}
    values = np.empty((rows, len(columns)), kinds.pop() if len(kinds) == 1 else object)
    missing = np.empty(values.shape, bool)
    for i, column in enumerate(columns):
        values[:, i] = column.values
        missing[:, i] = column.missing
    return Cells(values, missing)


def _is_missing(item: Any) -> bool:
    if isinstance(item, float | np.floating):
        return bool(np.isnan(item))
    return item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType")


def _of_items(items: list[Any], whole: bool) -> NDArray[Any]:
    if set(map(type, items)) <= {int, float, bool} and not whole:
        return np.array(items)
    plain = (_of_tensor(item)[()] if isinstance(item, torch.Tensor) else item for item in items)
    if whole:
        return np.fromiter(plain, object, len(items))
    rows = [
        cells(item) if np.iterable(item) and not isinstance(item, str) else item for item in plain
    ]
    return np.array(
        [
            np.where(r.missing, np.array(None), r.values) if isinstance(r, Cells) else r
            for r in rows
        ],
        object,
    )


def cells(given: Any, whole: bool = False) -> Cells:
    """Any array, tensor, column, frame or iterable. `whole` keeps a list's items as they are."""
    if is_a(given, "pyarrow", "Array", "ChunkedArray"):
        given = given.to_pylist()
    if is_a(given, "pandas", "DataFrame"):
        return _side_by_side([_of_column(column) for _, column in given.items()], len(given))
    if is_a(given, "pandas", "MultiIndex"):
        given = list(given)
    if is_a(given, "pandas", "Series", "Index") or is_a(
        given, "pandas.api.extensions", "ExtensionArray"
    ):
        return _of_column(given)
    if isinstance(given, np.ndarray) and given.dtype.names and given.ndim == 1:
        return _side_by_side([cells(given[name]) for name in given.dtype.names], len(given))

    hidden = np.ma.getmask(given) if isinstance(given, np.ma.MaskedArray) else False
    if isinstance(given, torch.Tensor):
        values = _of_tensor(given)
    elif hasattr(given, "__cuda_array_interface__"):
        values = _of_tensor(torch.as_tensor(given))
    elif is_a(given, "scipy.sparse", "sparray", "spmatrix"):
        values = given.toarray()
    elif (
        hasattr(given, "__array__")
        or not isinstance(given, Iterable)
        or isinstance(given, str | bytes)
    ):
        values = np.asarray(given)
    else:
        values = _of_items(list(given), whole)
    if values.dtype == object:
        missing = np.fromiter(map(_is_missing, values.flat), bool, values.size).reshape(
            values.shape
        )
    else:
        missing = np.isnan(values) if values.dtype.kind in "fmM" else np.zeros(values.shape, bool)
    return Cells(values, missing | hidden)


def complete(name: str, given: Any, whole: bool = False) -> NDArray[Any]:
    """The values of `cells`, none of which may be missing."""
    values, missing = cells(given, whole)
    if missing.any():
        row = f" in row {np.argwhere(missing)[0, 0]}" if missing.ndim else ""
        raise GpuswError(f"{name} has a missing or hidden entry{row}; fill it, or leave it out")
    return values


def is_mask(values: NDArray[Any]) -> bool:
    if values.dtype == object:
        return values.size > 0 and all(isinstance(each, bool | np.bool_) for each in values.flat)
    return values.dtype == bool


def numbers(name: str, given: Any, rule: str = "in a list") -> NDArray[np.float64]:
    """A copy as float64, with NaN for what is missing."""
    try:
        values, missing = cells(given)
        if values.dtype.kind in "cmM" or isinstance(given, Mapping | set | frozenset):
            raise TypeError  # Casting would drop a part, a unit, the values or the order.
        array = np.full(values.shape, np.nan)
        array[~missing] = values[~missing]
    except (TypeError, ValueError, OverflowError):
        raise GpuswError(f"{name} must be numbers, {rule}, got {show(given)}") from None
    return array


def finite(name: str, given: Any, ndim: int, length: int | None, rule: str) -> NDArray[np.float64]:
    """`numbers` of this shape, with none missing. A `length` of None allows any."""
    array = numbers(name, given, rule)
    if ndim == 1 and array.ndim == 2 and 1 in array.shape:  # As a matrix's sums come.
        array = array.ravel()
    if array.ndim != ndim or length not in (None, len(array)):
        count = "" if length is None else f" ({length:,})"
        raise GpuswError(f"{name} must have {rule}{count}, got shape {list(array.shape)}")
    if len(bad := array[~np.isfinite(array)]):
        cause = "a missing or hidden entry (nan)" if np.isnan(bad[0]) else bad[0]
        raise GpuswError(f"{name} must be finite, got {cause}")
    return array


def flat(name: str, given: Any) -> list[float]:
    """One number or several, as a list."""
    return numbers(name, given).ravel().tolist()


def ranked(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.int32]]:
    """As `np.unique` with its inverse, in less time and memory."""
    least = values.min()
    if float(values.max()) - float(least) < 4 * len(values):
        places = (values - least).astype(np.int64, copy=False)
        if values.dtype.kind != "f" or np.array_equal(places + least, values):  # A table will do.
            present = np.zeros(places.max() + 1, bool)
            present[places] = True
            return np.flatnonzero(present) + least, (np.cumsum(present, dtype=np.int32) - 1)[places]
    order = np.argsort(values)
    values = values[order]
    is_new = np.append(True, values[1:] != values[:-1])
    rank = np.empty(len(values), np.int32)
    rank[order] = np.cumsum(is_new, dtype=np.int32) - 1
    return values[is_new], rank
