import os
import signal

import hypothesis
import pytest

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60
)
hypothesis.settings.load_profile("seeded")

# Test processes run side by side, and OpenMP's idle threads would spin against each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_configure():
    import torch

    # A run in the background ignores Ctrl-C, which some tests need.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    # Triton reads this once, when it is imported.
    if not torch.cuda.is_available():
        os.environ["TRITON_INTERPRET"] = "1"


@pytest.fixture(scope="session", autouse=True)
def quick_interpreter():
    """Triton's interpreter patches its language at each launch, and again at each inner call.

    The second takes a third of its time and changes nothing here.
    """
    try:
        from triton.runtime.interpreter import InterpretedFunction
    except ImportError:
        return
    InterpretedFunction.__call__ = lambda self, *args, **kwargs: self.rewrite()(*args, **kwargs)
