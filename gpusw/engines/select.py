"""Choose the engine for a device, and make sure that it works there."""

import functools
import logging
import os

import torch

from gpusw._support import checks
from gpusw._support.devices import resolve_device, thread_count
from gpusw.engines.check import first_difference
from gpusw.engines.plain import TorchEngine
from gpusw.engines.plan import Plan
from gpusw.engines.protocol import Engine
from gpusw.errors import GpuswError

ENGINES = ("numba", "triton", "torch")
FAILED = "its kernels failed"  # As opposed to being out of reach on this machine.


def interpreting() -> bool:
    return os.environ.get("TRITON_INTERPRET", "").lower() in ("1", "true", "on", "yes")


def _triton(device: torch.device, threads: int = 1) -> Engine:
    from gpusw.engines.gpu.engine import TritonEngine

    return TritonEngine(device, threads)


@functools.cache
def triton_problem(device: torch.device) -> str | None:
    """Why the triton engine cannot be used on this device, or None. Settled once in a process."""
    if device.type == "cuda" and (capability := torch.cuda.get_device_capability(device)) < (8, 0):
        return "the card has compute capability {}.{}, and Triton needs 8.0".format(*capability)
    try:
        engine = _triton(device)
    except ImportError as error:
        return f"Triton cannot be imported ({error}); torch's CUDA build for Linux brings it"
    if device.type != "cuda":
        return None  # The interpreter is there to be tested, and the check would take long in it.
    logging.getLogger("gpusw").info("checking the GPU kernels; the first run also compiles them")
    try:
        difference = first_difference(engine)
    except GpuswError:
        raise  # Memory is short. That says nothing about the kernels, so it is not remembered.
    except Exception as error:  # The compiler and the driver raise all kinds.
        return f"{FAILED} to run ({type(error).__name__}: {error!s:.300})"
    return difference and f"{FAILED} the check against the torch engine ({difference})"


@functools.cache
def _warn_once(device: torch.device, problem: str) -> None:
    checks.warn(f"using the slower torch engine on {device}, not triton: {problem}")


def select_engine(
    engine: str, device: str | torch.device, threads: int | None, plan: Plan | None = None
) -> Engine:
    """`plan` is what it will have to run, if that is known."""
    checks.choice("engine", engine, ("auto", *ENGINES))
    if plan is not None and not TorchEngine.serves(plan):  # No tensor engine serves more than it.
        if str(device).startswith("cuda") or engine not in ("auto", "numba"):
            raise GpuswError(
                "this model runs event by event on the CPU; use device and engine auto"
            )
        engine = "numba"
    threads = thread_count(threads)
    place = resolve_device("cpu" if engine == "numba" and device == "auto" else device)

    if engine == "numba" or (engine == "auto" and place.type == "cpu"):
        if place.type != "cpu":
            raise GpuswError("the numba engine runs on the CPU only; use device cpu or engine auto")
        from gpusw.engines.cpu.engine import NumbaEngine

        return NumbaEngine(threads)
    if engine != "torch":
        if place.type == "cpu" and not interpreting():
            raise GpuswError(
                "the triton engine needs a CUDA device; use engine auto, or start with "
                "TRITON_INTERPRET=1 to run its kernels slowly on the CPU"
            )
        if (problem := triton_problem(place)) is None:
            return _triton(place, threads)
        if engine == "triton":
            raise GpuswError(f"the triton engine cannot run on {place}: {problem}; use engine auto")
        _warn_once(place, problem)
    return TorchEngine(place, threads)
