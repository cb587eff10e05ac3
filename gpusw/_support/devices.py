"""Settle the device and the number of threads."""

import contextlib
import functools
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

import torch

from gpusw._support import checks, driver
from gpusw.errors import GpuswError

Devices = str | torch.device | Sequence[str | torch.device]
_NAMES = ("auto", "cpu", "cuda", "cuda:N", "all")


def lacks_kernels(card: torch.device) -> str | None:
    """Why this build of torch can run nothing on the card, or None."""
    built = torch.cuda.get_arch_list() if torch.version.cuda else []
    if not built:
        return None
    major, minor = torch.cuda.get_device_capability(card)
    for kind, number in re.findall(r"(sm|compute)_(\d+)", " ".join(built)):
        # Machine code serves later cards of its generation, and PTX all later ones.
        if int(number) <= 10 * major + minor and (kind == "compute" or int(number) // 10 == major):
            return None
    return f"this build of torch has no kernels for {card}, of compute capability {major}.{minor}"


@functools.cache
def warn_once(message: str) -> None:
    checks.warn(message)


def _automatic() -> torch.device:
    if not torch.cuda.is_available():
        return torch.device("cpu")
    card = torch.device("cuda", torch.cuda.current_device())
    if problem := lacks_kernels(card):
        warn_once(f"using the CPU: {problem}")
        return torch.device("cpu")
    return card


def _require_cuda(asked: object) -> None:
    if not torch.cuda.is_available():
        raise GpuswError(
            f"device {str(asked)!r} was asked for, but {driver.why_no_card()}; otherwise use cpu "
            "or auto"
        )


def _named(device: str | torch.device) -> torch.device:
    try:
        chosen = torch.device(device)
    except (RuntimeError, TypeError):
        raise checks.unknown("device", device, _NAMES) from None
    if chosen.type == "cpu":
        return torch.device("cpu")
    if chosen.type != "cuda":
        raise GpuswError(f"device {str(device)!r} is not supported; use cpu or cuda")
    _require_cuda(device)
    if chosen.index is None:
        chosen = torch.device("cuda", torch.cuda.current_device())
    if chosen.index >= (count := torch.cuda.device_count()):
        raise GpuswError(f"there is no device {str(device)!r}; use cuda:0 to cuda:{count - 1}")
    if problem := lacks_kernels(chosen):
        raise GpuswError(f"{problem}; install a build that has, or use device cpu")
    return chosen


def is_auto(device: Devices) -> bool:
    return isinstance(device, str) and device == "auto"


def names_a_card(device: Devices) -> bool:
    return "cuda" in str(device) or device == "all"


def visible_cards() -> list[torch.device]:
    """It starts none of them."""
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    return [torch.device("cuda", index) for index in range(count)]


def resolve_devices(device: Devices) -> list[torch.device]:
    """The CPU, or one or more cards: "all", a list, or names with commas between."""
    if is_auto(device):
        return [_automatic()]
    names: Sequence[Any] = device if isinstance(device, list | tuple) else [device]
    if isinstance(device, str) and device == "all":
        _require_cuda(device)
        names = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    elif isinstance(device, str):
        names = [name.strip() for name in device.split(",")]
    places = [_named(name) for name in names]
    if not places:
        raise GpuswError("the list of devices is empty; name some, or use auto")
    if len(set(places)) < len(places):
        raise GpuswError(f"device {checks.show(device)} names one twice; name each once")
    if len(places) > 1 and any(place.type == "cpu" for place in places):
        raise GpuswError(
            "the CPU cannot share a job with named cards; use auto, cpu, or only cards"
        )
    return places


def resolve_device(device: Devices) -> torch.device:
    """For work that cannot be shared."""
    place, *others = resolve_devices(device)
    if others:
        raise GpuswError(f"this runs on one device; name one, such as {place}")
    return place


class _Fork:
    """OpenMP's threads do not survive a fork, and torch would wait for them for ever."""

    forked = False

    @classmethod
    def enter_child(cls) -> None:
        cls.forked = True
        torch.set_num_threads(1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Fork.enter_child)


def thread_count(threads: int | None) -> int:
    return checks.integer(
        "threads", torch.get_num_threads() if threads is None else threads, 1, 4096
    )


@contextlib.contextmanager
def thread_limit(threads: int) -> Iterator[None]:
    """For torch's own operations."""
    before = torch.get_num_threads()
    torch.set_num_threads(1 if _Fork.forked else threads)
    try:
        yield
    finally:
        torch.set_num_threads(before)
