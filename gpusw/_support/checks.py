"""Argument checks whose messages name the argument, the value and the remedy."""

import difflib
import functools
import importlib
import inspect
import logging
import math
import numbers
import operator
import os
import secrets
import struct
import warnings
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any, ParamSpec, TypeVar

from gpusw._support.parameter_docs import documented
from gpusw.errors import PYTHON, GpuswError, GpuswWarning, option

P = ParamSpec("P")
T = TypeVar("T")
NOISE = 2.0**-21  # Relative: a few roundings in float32.


def show(value: object) -> str:
    """A short repr, in which control characters are escaped."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def printable(text: object) -> str:
    """Text in which no character can steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def _scalar(value: Any) -> Any:
    """What an array or a tensor with no axes holds; None if that is hidden."""
    if getattr(value, "ndim", None) != 0:
        return value
    return None if getattr(value, "mask", False) else value.item()


def _named(name: str) -> str:
    """A name such as max_steps is surely an option's. A single word may be any setting's."""
    return option(name) if "_" in name and name.isidentifier() else name


def integer(name: str, value: Any, low: int = 0, high: int = 2**62) -> int:
    name, number = _named(name), _scalar(value)
    if isinstance(number, float) and abs(number) <= 2**53:
        noise = min(1e-14 * abs(number), 1e-6)  # As in 0.1 * 30.
        number = round(number) if abs(number - round(number)) <= noise else number
    try:
        if isinstance(number, bool):
            raise TypeError
        number = operator.index(number)
    except TypeError:
        raise GpuswError(f"{name} must be a whole number, got {show(value)}") from None
    if number < low:
        raise GpuswError(f"{name} must be at least {low:,}, got {number:,}")
    if number > high:
        raise GpuswError(f"{name} must be at most {high:,}, got {number:,}")
    return number


def slack(bound: float) -> float:
    """How far rounding may carry a number past a bound."""
    return NOISE * abs(bound) or 1e-14


def real(name: str, value: Any, low: float, high: float, kind: str = "a number") -> float:
    """A value that only rounding has taken out of range becomes the bound."""
    name, number = _named(name), _scalar(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Real | Decimal):
        raise GpuswError(f"{name} must be a single number, got {show(number)}")
    if not low - slack(low) <= float(number) <= high + slack(high):
        raise GpuswError(f"{name} must be {kind} from {low:g} to {high:g}, got {number}")
    return float(min(max(float(number), low), high))


def at_least(share: float, total: int | Fraction) -> int:
    """The fewest that make up this share. In floating point, 0.07 * 100 is a little over 7."""
    was_single = struct.unpack("f", struct.pack("f", share))[0] == share
    short = f"{share:.7g}"
    meant = (
        short
        if was_single and struct.pack("f", float(short)) == struct.pack("f", share)
        else repr(share)
    )
    return math.ceil(Fraction(meant) * total * (1 - Fraction(1, 10**15)))


def probability(name: str, value: Any) -> float:
    return real(name, value, 0, 1, "a probability")


def pair(name: str, given: Any, high: float) -> tuple[float, float]:
    """The two ends of a range."""
    try:
        first, second = list(given)[: 0 if isinstance(given, str) else None]
    except (TypeError, ValueError):
        raise GpuswError(f"{name} must be a range such as (0.01, 0.5), got {show(given)}") from None
    first, second = (real(f"each end of {name}", end, 0, high) for end in (first, second))
    if first >= second:
        raise GpuswError(f"{name} must rise, got {first:g} to {second:g}; give the lower end first")
    return first, second


def boolean(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise GpuswError(f"{_named(name)} must be true or false, got {show(value)}")
    return bool(value)


def seed(value: Any) -> int:
    """The given seed, or a fresh one that survives JSON readers that hold numbers as doubles."""
    return secrets.randbits(53) if value is None else integer("seed", value, 0, 2**64 - 1)


def unknown(what: str, value: object, valid: Iterable[str]) -> GpuswError:
    names = list(valid)
    nearest = difflib.get_close_matches(str(value).lower(), names, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return GpuswError(
        f"unknown {_named(what)} {show(value)}; {hint}(choose from {', '.join(names)})"
    )


def choice(what: str, value: Any, valid: Iterable[str]) -> str:
    names = list(valid)
    if not isinstance(value, str) or value not in names:
        raise unknown(what, value, names)
    return value


class _UnknownOption(GpuswError, TypeError):
    """Also a TypeError, which is what Python raises for a wrong keyword."""


# What EoN, NDlib and others call our options. The first that the function has is named.
_ELSEWHERE = {
    ("initial_infecteds", "initial_infected", "infected", "Infected", "seeds", "index_cases"): {
        "sources": "sources=[...]"
    },
    ("rho", "fraction_infected", "percentage_infected"): {
        "sources": "sources=pick.random(fraction=...)"
    },
    ("initial_recovereds", "initial_recovered", "Removed"): {"immune": "immune=[...]"},
    ("tmax", "iterations", "bunch_size"): {"max_steps": "max_steps=, or max_time= for rates"},
    ("return_full_data", "node_status"): {"record": "record='history'"},
    ("execution_number", "iteration_number", "runs", "n_runs", "samples"): {
        "replicates": "replicates="
    },
    ("rng", "random_state"): {"seed": "seed="},
    ("IC", "initial_status"): {"initial": "initial="},
    ("nprocesses", "n_jobs"): {"threads": "threads="},
    ("transmission_weight",): {"sources": "a model with sir.per_edge(net.weights)"},
    ("recovery_weight",): {"sources": "a model with sir.per_node(...)"},
    ("tau", "beta", "p", "infect"): {
        "infect": "infect= for a chance in each step, or ContinuousSIR(beta=) for a rate",
        "beta": "beta=, which is a rate; a chance in each step is SIR(infect=)",
        "sources": "a model, such as sir.SIR(infect=) or sir.ContinuousSIR(beta=)",
    },
    ("gamma", "lambda", "recover"): {
        "recover": "recover= for a chance in each step, or ContinuousSIR(gamma=) for a rate",
        "gamma": "gamma=, which is a rate; a chance in each step is SIR(recover=)",
        "sources": "a model, such as sir.SIR(0.3, recover=) or sir.ContinuousSIR(1, gamma=)",
    },
    ("latent", "alpha", "sigma", "onset"): {
        "onset": "onset=, the chance in each step to turn infectious",
        "latent": "latent=, a time such as sir.exponential(2)",
    },
}


def require_known(given: Iterable[str], valid: Iterable[str]) -> None:
    """Of keyword arguments."""
    valid = list(valid)
    for name in (each for each in given if each not in valid):
        ours = next((ours for names, ours in _ELSEWHERE.items() if name in names), {})
        for remedy in (remedy for key, remedy in ours.items() if key in valid):
            raise _UnknownOption(f"unknown option {show(name)}; use {remedy}")
        raise _UnknownOption(str(unknown("option", name, valid)))


def keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Make a misspelt keyword name the nearest valid one, and document the parameters."""
    valid = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        require_known(kwargs, valid)
        return function(*args, **kwargs)

    return documented(checked)


def keyword_fields(cls: type[T]) -> type[T]:
    """The same for the fields of a dataclass."""
    cls.__init__ = keywords(cls.__init__)  # type: ignore[method-assign]
    return documented(cls)


def optional(module: str, command: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise GpuswError(f"this needs {module}; install it with: pip install {command}") from error


def warn_or_log(message: str) -> None:
    """About speed alone. A program that makes warnings errors must not fail for being slow."""
    try:
        warn(message)
    except GpuswWarning:
        logging.getLogger("gpusw").warning(PYTHON.spell(message))


def warn(message: str) -> None:
    """Warn at the caller's line, however deep in the package the cause lies."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(GpuswWarning(message), stacklevel=level)
