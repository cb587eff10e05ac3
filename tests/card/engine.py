"""The triton engine for tests: on a GPU if there is one, and else on the runner."""

import contextlib
from collections import Counter

import pytest
import torch

import card

GPU = torch.cuda.is_available()
if not (card.AVAILABLE or GPU):
    pytest.skip("the compiled kernels need Triton, and gcc or a GPU", allow_module_level=True)
pytest.importorskip("triton")

from gpusw.engines.gpu.engine import TritonEngine  # noqa: E402

DEVICE = "cuda" if GPU else "cpu"


@contextlib.contextmanager
def interleaved(is_on=True):
    """Programs take turns at random, and loads may be stale. On a GPU they always do."""
    from card import runner

    runner.is_interleaved = is_on
    try:
        yield
    finally:
        runner.is_interleaved = False


class Watched(TritonEngine):
    """Takes this route wherever it can, and counts the launches of each kernel."""

    def __init__(self, route=None):
        super().__init__(torch.device("cuda", 0) if GPU else torch.device("cpu"))
        self.route = route
        self.batches = 0
        self.launches = Counter()

    def run(self, plan, route=None):
        for outcome in super().run(plan, route or self.route):
            self.batches += 1
            yield outcome

    def launch(self, kernel, grid, **arguments):
        self.launches[kernel.fn.__name__] += 1
        super().launch(kernel, grid, **arguments)
