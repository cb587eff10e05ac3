"""Choose the engine for a device, and make sure that it works there."""

import functools
import logging
import os
import re
import shutil
import sysconfig
from itertools import islice
from pathlib import Path

import torch

from gpusw._support import checks, devices
from gpusw._support.devices import Devices
from gpusw.engines.check import Kind, first_difference
from gpusw.engines.lowering.choices import is_built_in, lowerings
from gpusw.engines.plain import TorchEngine
from gpusw.engines.plan import COUNTS, HISTORY, Plan
from gpusw.engines.protocol import Engine
from gpusw.engines.special import Steps
from gpusw.engines.team import Cards
from gpusw.engines.tensor.engine import TensorEngine
from gpusw.errors import GpuswError
from gpusw.process.definition import Stream

ENGINES = ("numba", "triton", "torch")
FAILED = "its kernels failed"  # As opposed to being out of reach on this machine.
_IN_TENSORS = Stream.STEPS | Stream.STEP_EVENTS | Stream.PASSAGE | Stream.CONTACTS
_OLDEST_TRITON = (3, 4)  # 3.3 cannot compile the kernels, and 3.2 aborts the process.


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


def _triton(device: torch.device, threads: int = 1) -> TensorEngine:
    from gpusw.engines.gpu.engine import TritonEngine

    return TritonEngine(device, threads)


def _numba(threads: int) -> Engine:
    from gpusw.engines.cpu.engine import NumbaEngine

    return NumbaEngine(threads)


def _out_of_reach(device: torch.device) -> str | None:
    """It compiles nothing."""
    if device.type == "cuda" and (capability := torch.cuda.get_device_capability(device)) < (8, 0):
        return "the card has compute capability {}.{}, and Triton needs 8.0".format(*capability)
    try:
        import triton

        version = getattr(triton, "__version__", "0.0")
        if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST_TRITON:
            return f"Triton {version} is too old; the kernels need 3.4, which comes with torch 2.8"
        _triton(device)
    except ImportError as error:
        return f"Triton cannot be imported ({error}); torch's CUDA build for Linux brings it"
    return None


@functools.cache
def triton_problem(device: torch.device, kind: Kind) -> str | None:
    """Why the triton engine cannot run this kind of law here, or None. Settled once a process."""
    if problem := _out_of_reach(device):
        return problem
    if device.type != "cuda":
        return None  # The interpreter is there to be tested, and the check would take long in it.
    logging.getLogger("gpusw").info("checking the GPU kernels; the first run also compiles them")
    try:
        difference = first_difference(_triton(device), kind)
    except GpuswError:
        raise  # Memory is short. That says nothing about the kernels, so it is not remembered.
    except Exception as error:  # The compiler and the driver raise all kinds.
        if missing := missing_tools():
            return f"Triton needs {missing} at run time"
        return f"{FAILED} to run ({type(error).__name__}: {error!s:.300})"
    return difference and f"{FAILED} the check against the torch engine ({difference})"


def _in_tensors(engine: str, place: torch.device, threads: int, kind: Kind) -> TensorEngine:
    if engine == "torch":
        return TorchEngine(place, threads)
    if place.type == "cpu" and not interpreting():
        raise GpuswError(
            "the triton engine needs a CUDA device; use engine auto, or start with "
            "TRITON_INTERPRET=1 to run its kernels slowly on the CPU"
        )
    if (problem := triton_problem(place, kind)) is None:
        return _triton(place, threads)
    if engine == "triton":
        raise GpuswError(f"the triton engine cannot run on {place}: {problem}; use engine auto")
    devices.warn_once(
        f"using the torch engine on {place}, which may be slower than device cpu: {problem}"
    )
    return TorchEngine(place, threads)


def _suits_a_card(plan: Plan) -> bool:
    """Whether GPU kernels serve both its small and its large outbreaks."""
    if plan.process.stream is Stream.PASSAGE:
        return is_built_in(plan) and plan.outputs in COUNTS | HISTORY
    return plan.process.stream is Stream.STEPS


def select_engine(
    engine: str, device: Devices, threads: int | None, plan: Plan | None = None
) -> Engine:
    """`plan` is what it will have to run, if that is more than searches."""
    checks.choice("engine", engine, ("auto", *ENGINES))
    threads = devices.thread_count(threads)
    automatic = devices.is_auto(device)
    is_fit = bool(plan and plan.parameters and plan.parameters.is_fit)
    if plan is not None and (is_fit or plan.live_edges or plan.process.stream not in _IN_TENSORS):
        wants_card = not automatic and ("cuda" in str(device) or device == "all")
        if wants_card or engine not in ("auto", "numba"):
            is_question = is_fit or plan.live_edges or plan.levels
            what = "this runs only" if is_question else "this model runs event by event"
            raise GpuswError(f"{what} on the CPU; use device and engine auto")
        engine = "numba"
    if plan is not None and automatic and engine == "auto" and not _suits_a_card(plan):
        engine = "numba"
    places = devices.resolve_devices("cpu" if engine == "numba" and automatic else device)

    if places[0].type == "cpu" and engine in ("auto", "numba"):
        return _numba(threads)
    kind: Kind = Steps
    if plan is not None:  # Groups may take a general route, and then both kinds are checked.
        laws = [type(each.law) for each in islice(lowerings(plan), 1 + bool(plan.groups))]
        kind = tuple(laws) if len(laws) > 1 else laws[0]
    if places[0].type == "cpu":
        return _in_tensors(engine, places[0], threads, kind)
    if engine == "numba":
        raise GpuswError("the numba engine runs on the CPU only; use device cpu or engine auto")
    if automatic and engine == "auto" and (problem := triton_problem(places[0], kind)):
        devices.warn_once(f"using the CPU, as the triton engine cannot run on the GPU: {problem}")
        return _numba(threads)
    return Cards([_in_tensors(engine, place, threads, kind) for place in places])
