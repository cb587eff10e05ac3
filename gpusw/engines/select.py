"""Choose the engine for a device."""

import torch

from gpusw._support import checks, devices
from gpusw._support.devices import Devices
from gpusw.engines import cards
from gpusw.engines.check import Kind
from gpusw.engines.joining import CpuAndCards
from gpusw.engines.plain import TorchEngine
from gpusw.engines.plan import Plan
from gpusw.engines.protocol import Engine
from gpusw.engines.team import Cards
from gpusw.engines.tensor.engine import TensorEngine
from gpusw.errors import GpuswError, option
from gpusw.process.definition import Stream

ENGINES = ("numba", "triton", "torch")
_IN_TENSORS = Stream.STEPS | Stream.STEP_EVENTS | Stream.PASSAGE | Stream.CONTACTS


def _numba(threads: int) -> Engine:
    from gpusw.engines.cpu.engine import NumbaEngine

    return NumbaEngine(threads)


def _in_tensors(engine: str, place: torch.device, threads: int, kind: Kind) -> TensorEngine:
    if engine == "torch":
        return TorchEngine(place, threads)
    if place.type == "cpu" and not cards.interpreting():
        raise GpuswError(
            "the triton engine needs a CUDA device; use engine auto, or start with "
            "TRITON_INTERPRET=1 to run its kernels slowly on the CPU"
        )
    if (problem := cards.triton_problem(place, kind)) is None:
        return cards.triton_engine(place, threads)
    if engine == "triton":
        raise GpuswError(f"the triton engine cannot run on {place}: {problem}; use engine auto")
    devices.warn_once(
        f"using the torch engine on {place}, which may be slower than device cpu: {problem}"
    )
    return TorchEngine(place, threads)


def _only_on_the_cpu(plan: Plan) -> str | None:
    """The error for those who ask for more."""
    is_fit = bool(plan.parameters and plan.parameters.is_fit)
    if is_fit and plan.process.stream is not Stream.STEP_EVENTS:
        in_steps = f"set {option('method')} to events, or " * (plan.process.stream is Stream.SKIPS)
        return f"this runs only on the CPU; {in_steps}use device and engine auto"
    if plan.live_edges or plan.levels:
        return "this runs only on the CPU; use device and engine auto"
    if plan.process.stream not in _IN_TENSORS:
        return "this model runs event by event on the CPU; use device and engine auto"
    return None


def select_engine(
    engine: str, device: Devices, threads: int | None, plan: Plan | None = None
) -> Engine:
    """`plan` is what it will have to run, if that is more than searches."""
    checks.choice("engine", engine, ("auto", *ENGINES))
    threads, automatic = devices.thread_count(threads), devices.is_auto(device)
    if plan is not None and (refusal := _only_on_the_cpu(plan)):
        if devices.names_a_card(device) or engine not in ("auto", "numba"):
            raise GpuswError(refusal)
        engine = "numba"
    if automatic and engine == "auto" and (visible := devices.visible_cards()):
        return CpuAndCards(_numba, threads, visible)
    places = devices.resolve_devices("cpu" if engine == "numba" and automatic else device)
    if places[0].type == "cpu" and engine in ("auto", "numba"):
        return _numba(threads)
    if engine == "numba":
        raise GpuswError("the numba engine runs on the CPU only; use device cpu or engine auto")
    engines = [_in_tensors(engine, place, threads, cards.kind_of(plan)) for place in places]
    return engines[0] if places[0].type == "cpu" else Cards(engines)
