"""Whether the triton engine can run on a card. A check that has passed is remembered on disk."""

import contextlib
import functools
import hashlib
import json
import logging
import os
import re
import shutil
import sysconfig
import threading
from itertools import islice
from pathlib import Path

import torch

from gpusw._support import driver, files
from gpusw._support.kernel_cache import digest_of
from gpusw.engines.check import Kind, first_difference
from gpusw.engines.lowering.choices import lowerings
from gpusw.engines.plan import Plan
from gpusw.engines.special import Steps
from gpusw.engines.tensor.engine import TensorEngine
from gpusw.errors import GpuswError

FAILED = "its kernels failed"  # As opposed to being out of reach on this machine.
_OLDEST_TRITON = (3, 4)  # 3.3 cannot compile the kernels, and 3.2 aborts the process.
_CHECKING = threading.Lock()  # A check sets torch's number of threads, and then sets it back.


def interpreting() -> bool:
    return os.environ.get("TRITON_INTERPRET", "").lower() in ("1", "true", "on", "yes")


def missing_tools() -> str | None:
    """What Triton lacks to build its launchers, which it does at run time."""
    missing = []
    if not (os.environ.get("CC") or shutil.which("gcc") or shutil.which("clang")):
        missing.append("a C compiler (gcc or clang)")
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        missing.append("Python's headers (python3-dev)")
    return " and ".join(missing) or None


def triton_engine(device: torch.device, threads: int = 1) -> TensorEngine:
    from gpusw.engines.gpu.engine import TritonEngine

    return TritonEngine(device, threads)


def kind_of(plan: Plan | None) -> Kind:
    """The laws whose routes it may take. Groups may take a general route, and then both count."""
    if plan is None:
        return (Steps,)
    laws = (
        type(each.law)
        for own in plan.each
        for each in islice(lowerings(own), 1 + bool(plan.groups))
    )
    return tuple(dict.fromkeys(laws))


def out_of_reach(device: torch.device) -> str | None:
    """It compiles nothing."""
    if device.type == "cuda" and (capability := torch.cuda.get_device_capability(device)) < (8, 0):
        return "the card has compute capability {}.{}, and Triton needs 8.0".format(*capability)
    try:
        import triton

        version = getattr(triton, "__version__", "0.0")
        if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST_TRITON:
            return f"Triton {version} is too old; the kernels need 3.4, which comes with torch 2.8"
        triton_engine(device)
    except ImportError as error:
        return f"Triton cannot be imported ({error}); torch's CUDA build for Linux brings it"
    return None


def _record_of(device: torch.device, kind: Kind) -> tuple[Path, str]:
    """The file that says that this check has passed, and its text: all that might change that."""
    import triton

    card = torch.cuda.get_device_properties(device)
    text = json.dumps(
        {
            "card": [card.name, card.major, card.minor, str(getattr(card, "uuid", device))],
            "driver": [driver.release(), driver.cuda_version()],
            "versions": [torch.__version__, getattr(triton, "__version__", None)],
            "code": [
                digest_of(Path(__file__).parent / name) for name in ("gpu/engine.py", "cards.py")
            ],
            "laws": [each.__name__ for each in kind],
        }
    )
    caches = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = Path(os.environ.get("GPUSW_CACHE_DIR") or caches / "gpusw")
    return folder / f"check-{hashlib.sha256(text.encode()).hexdigest()[:24]}.json", text


def failure(error: BaseException) -> str:
    if missing := missing_tools():
        return f"Triton needs {missing} at run time"
    return f"{FAILED} to run ({type(error).__name__}: {error!s:.300})"


@functools.cache
def triton_problem(device: torch.device, kind: Kind) -> str | None:
    """Why the triton engine cannot run these laws here, or None. Settled once a process."""
    if problem := out_of_reach(device):
        return problem
    if device.type != "cuda":
        return None  # The interpreter is there to be tested, and the check would take long in it.
    path, text = _record_of(device, kind)
    with contextlib.suppress(OSError, ValueError):
        if path.read_text() == text and not missing_tools():
            return None
    logging.getLogger("gpusw").info("checking the GPU kernels; the first run also compiles them")
    try:
        with _CHECKING:
            difference = first_difference(triton_engine(device), kind)
    except (GpuswError, InterruptedError):
        raise  # Memory is short, or the program ends. That says nothing about the kernels.
    except Exception as error:  # The compiler and the driver raise all kinds.
        return failure(error)
    if difference:
        return f"{FAILED} the check against the torch engine ({difference})"
    with contextlib.suppress(OSError, GpuswError):  # Then the next process checks again.
        path.parent.mkdir(parents=True, exist_ok=True)
        with files.atomic_output(path) as stream:
            stream.write(text.encode())
    return None
