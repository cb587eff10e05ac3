"""The triton engine for tests: on a GPU if there is one, and else on the runner."""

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


class Watched(TritonEngine):
    """Takes this route wherever it can, and counts the launches of each kernel."""

    def __init__(self, route=None):
        super().__init__(torch.device("cuda", 0) if GPU else torch.device("cpu"))
        self.route = route
        self.launches = Counter()

    def run(self, plan, route=None):
        return super().run(plan, route or self.route)

    def launch(self, kernel, grid, **arguments):
        self.launches[kernel.fn.__name__] += 1
        super().launch(kernel, grid, **arguments)
