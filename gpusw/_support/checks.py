"""Argument checks whose messages name the argument, the value and the remedy."""

import difflib
import functools
import importlib
import inspect
import math
import numbers
import operator
import os
import secrets
import warnings
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, TypeVar

from gpusw.errors import GpuswError, GpuswWarning

P = ParamSpec("P")
T = TypeVar("T")


def show(value: object) -> str:
    """A short repr, in which control characters are escaped."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def printable(text: object) -> str:
    """Text in which no character can steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def integer(name: str, value: Any, low: int = 0, high: int = 2**62) -> int:
    try:
        if isinstance(value, bool):
            raise TypeError
        whole = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
        number = int(value) if whole else operator.index(value)
    except TypeError:
        raise GpuswError(f"{name} must be a whole number, got {show(value)}") from None
    if number < low:
        raise GpuswError(f"{name} must be at least {low:,}, got {number:,}")
    if number > high:
        raise GpuswError(f"{name} must be at most {high:,}, got {number:,}")
    return number


def real(name: str, value: Any, low: float, high: float, kind: str = "a number") -> float:
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise GpuswError(f"{name} must be a single number, got {show(value)}")
    if not (low <= float(value) <= high and math.isfinite(value)):
        raise GpuswError(f"{name} must be {kind} from {low:g} to {high:g}, got {value}")
    return float(value)


def probability(name: str, value: Any) -> float:
    return real(name, value, 0, 1, "a probability")


def boolean(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise GpuswError(f"{name} must be true or false, got {show(value)}")
    return bool(value)


def seed(value: Any) -> int:
    """The given seed, or a fresh one that survives JSON readers that hold numbers as doubles."""
    return secrets.randbits(53) if value is None else integer("seed", value, 0, 2**64 - 1)


def unknown(what: str, value: object, valid: Iterable[str]) -> GpuswError:
    names = list(valid)
    nearest = difflib.get_close_matches(str(value).lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return GpuswError(f"unknown {what} {show(value)}; {hint}(choose from {', '.join(names)})")


def choice(what: str, value: Any, valid: Iterable[str]) -> str:
    names = list(valid)
    if not isinstance(value, str) or value not in names:
        raise unknown(what, value, names)
    return value


class _UnknownOption(GpuswError, TypeError):
    """Also a TypeError, which is what Python raises for a wrong keyword."""


def keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Make a misspelt keyword argument name the nearest valid one."""
    valid = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for name in kwargs:
            if name not in valid:
                raise _UnknownOption(str(unknown("option", name, valid)))
        return function(*args, **kwargs)

    return checked


def keyword_fields(cls: type[T]) -> type[T]:
    """The same for the fields of a dataclass."""
    cls.__init__ = keywords(cls.__init__)  # type: ignore[method-assign]
    return cls


def optional(module: str, command: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise GpuswError(f"this needs {module}; install it with: pip install {command}") from error


def warn(message: str) -> None:
    """Warn at the caller's line, however deep in the package the cause lies."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GpuswWarning, stacklevel=level)
