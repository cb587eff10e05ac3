"""The NVIDIA driver, which can be asked even where torch finds it too old."""

import contextlib
import ctypes
import os
import re
from pathlib import Path

import torch

_FIRST_DRIVERS = {11: 450, 12: 525, 13: 580}  # That run each major version of CUDA, on Linux.


def release() -> str | None:
    """As in "580.65.06"."""
    with contextlib.suppress(OSError):
        found = re.search(r"\b\d{3}\.\d+(\.\d+)?", Path("/proc/driver/nvidia/version").read_text())
        return found[0] if found else None
    return None


def cuda_version() -> tuple[int, int] | None:
    """The newest that it runs. None if there is no driver."""
    version = ctypes.c_int()
    with contextlib.suppress(OSError, AttributeError):
        library = ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
        library.cuDriverGetVersion(ctypes.byref(version))
    return (version.value // 1000, version.value % 1000 // 10) if version.value else None


def why_no_card() -> str:
    """The cause and the way out, where torch finds none."""
    has, built = cuda_version(), torch.version.cuda
    if not built:
        return "this build of torch has no CUDA" + ("; install one that has" if has else "")
    if has is None:
        return "torch finds no GPU, and there is no NVIDIA driver"
    if has[0] < (major := int(built.split(".")[0])):
        needed = f"driver {_FIRST_DRIVERS[major]}" if major in _FIRST_DRIVERS else "a newer driver"
        return (
            f"this build of torch is for CUDA {built}, which needs {needed}, and the driver here"
            f"{f' ({release()})' if release() else ''} runs CUDA {has[0]}.{has[1]}; update the "
            f"driver, or install torch's build for CUDA {has[0]}"
        )
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return "CUDA_VISIBLE_DEVICES hides all cards; unset it"
    return "torch finds no GPU, though there is a driver; see whether nvidia-smi lists one"
