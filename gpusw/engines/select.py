"""Choose the engine for a device."""

import torch

from gpusw import _checks
from gpusw._devices import resolve_device
from gpusw.engines.protocol import Engine
from gpusw.errors import GpuswError

ENGINES = ("numba", "torch")


def select_engine(engine: str, device: str | torch.device, threads: int | None) -> Engine:
    _checks.choice("engine", engine, ("auto", *ENGINES))
    if threads is None:
        threads = torch.get_num_threads()
    threads = _checks.integer("threads", threads, 1, 4096)
    place = resolve_device("cpu" if engine == "numba" and device == "auto" else device)

    if engine == "numba" or (engine == "auto" and place.type == "cpu"):
        if place.type != "cpu":
            raise GpuswError("the numba engine runs on the CPU only; use device cpu or engine auto")
        from gpusw.engines.cpu.engine import NumbaEngine

        return NumbaEngine(threads)
    from gpusw.engines.plain import TorchEngine

    return TorchEngine(place, threads)
