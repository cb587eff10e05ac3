"""Settle the device and the number of threads."""

import contextlib
import os
from collections.abc import Iterator

import torch

from gpusw._support import checks
from gpusw.errors import GpuswError


def resolve_device(device: str | torch.device) -> torch.device:
    if device == "auto":
        device = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        chosen = torch.device(device)
    except (RuntimeError, TypeError):
        raise checks.unknown("device", device, ("auto", "cpu", "cuda", "cuda:N")) from None
    if chosen.type == "cpu":
        return torch.device("cpu")
    if chosen.type != "cuda":
        raise GpuswError(f"device {str(device)!r} is not supported; use cpu or cuda")
    if not torch.cuda.is_available():
        cause = "torch finds no GPU" if torch.version.cuda else "this build of torch has no CUDA"
        raise GpuswError(f"device {str(device)!r} was asked for, but {cause}; use cpu or auto")
    if chosen.index is None:
        return torch.device("cuda", torch.cuda.current_device())
    if chosen.index >= (count := torch.cuda.device_count()):
        raise GpuswError(f"there is no device {str(device)!r}; use cuda:0 to cuda:{count - 1}")
    return chosen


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
