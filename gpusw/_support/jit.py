"""Numba settings shared by all compiled code, and the random stream in compiled form."""

import contextlib
import gc
import logging
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

from gpusw._support import stream
from gpusw._support.kernel_cache import KernelCache

# Without the runtime, compiled code cannot allocate and pays for no reference counts.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # No folder is writable, so every process compiles.
        dispatcher._cache = KernelCache(function)  # What `cache=True` does, with our class.
    return dispatcher


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls."""
    # Unlike njit, this does not compile again for every constant argument.
    return register_jitable(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A helper that belongs in its caller's inner loop."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def by_class(**variants: Callable[..., Any]) -> Any:
    """An inline function with a variant for each class of named tuple as its first argument."""

    def either(*args: Any) -> Any:
        raise NotImplementedError("only compiled code can call this")

    @overload(either, jit_options=_OPTIONS | {"forceinline": True}, strict=False)
    def choose(*args: Any) -> Any:
        names = (kind.__name__ for kind in args[0].instance_class.__mro__)
        return next(variants[name] for name in names if name in variants)

    return either


def spliced(function: Callable[..., Any]) -> Any:
    """A large helper with one caller. Pasting it in spares LLVM from optimising it twice."""
    return numba.njit(inline="always", **_OPTIONS)(function)


class _Compiling(event.Listener):
    """Explains the wait of a first run, and shortens it. Loading from the cache raises no event."""

    said = False
    depth = 0
    collecting = True

    def on_start(self, compiling: Any) -> None:
        if str(compiling.data["dispatcher"].py_func.__module__).startswith("gpusw."):
            if not self.said:
                logging.getLogger("gpusw").info(
                    "compiling kernels; later runs load them from a cache"
                )
            if self.depth == 0:  # The garbage collector would take a tenth of the time.
                self.collecting = gc.isenabled()
                gc.disable()
            self.said = True
            self.depth += 1

    def on_end(self, compiling: Any) -> None:
        if str(compiling.data["dispatcher"].py_func.__module__).startswith("gpusw."):
            self.depth -= 1
            if self.depth == 0 and self.collecting:
                gc.enable()


event.register("numba:compile", _Compiling())

mix = inline(stream.mix)
advance = inline(stream.advance)


@inline
def offset(index: int) -> np.uint64:
    return np.uint64(index + 1) * stream.GAMMA


@inline
def child(key: Any, index: int) -> Any:
    return mix(key + offset(index))


@inline
def below(draw: np.uint64, bound: int) -> np.int64:
    """floor(draw * bound / 2**64), for a bound under 2**32."""
    size = np.uint64(bound)
    low = (draw & np.uint64(0xFFFFFFFF)) * size
    return np.int64(((draw >> 32) * size + (low >> 32)) >> 32)
