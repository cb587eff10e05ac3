import gc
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
os.environ["MPLBACKEND"] = "agg"
# Compiling kernels makes millions of objects, and each collection would walk all of torch's too.
gc.set_threshold(100_000, 20, 100)


def pytest_configure():
    import torch

    # A run in the background ignores Ctrl-C, which some tests need.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    # Triton reads this once, when it is imported.
    if not torch.cuda.is_available():
        os.environ["TRITON_INTERPRET"] = "1"


def pytest_collection_modifyitems(items):
    # The longest test goes first, so that no core waits for it at the end.
    items.sort(key=lambda item: item.name != "test_every_launched_form_compiles_without_spills")


@pytest.fixture(scope="session", autouse=True)
def quick_interpreter():
    """Triton's interpreter patches its language again at every inner call of a kernel.

    That takes a third of its time, and once for each module and launch is enough.
    """
    try:
        from triton.runtime import interpreter
    except ImportError:
        return
    patched, launch = set(), interpreter.GridExecutor.__call__
    inner = interpreter.InterpretedFunction.__call__

    def outer_call(self, *args, **kwargs):
        patched.clear()
        return launch(self, *args, **kwargs)

    def inner_call(self, *args, **kwargs):
        if self.fn.__module__ in patched:
            return self.rewrite()(*args, **kwargs)
        patched.add(self.fn.__module__)
        return inner(self, *args, **kwargs)

    interpreter.GridExecutor.__call__ = outer_call
    interpreter.InterpretedFunction.__call__ = inner_call
