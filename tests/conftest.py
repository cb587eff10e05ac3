import gc
import os
import signal
import tempfile

import card
import hypothesis

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60
)
hypothesis.settings.load_profile("seeded")

# Test processes run side by side, and OpenMP's idle threads would spin against each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# A check of the pretend cards that has passed must not be remembered beyond the tests.
_CACHE = tempfile.TemporaryDirectory()
os.environ["GPUSW_CACHE_DIR"] = _CACHE.name
os.environ["MPLBACKEND"] = "agg"
# Compiling kernels makes millions of objects, and each collection would walk all of torch's too.
gc.set_threshold(100_000, 20, 100)


def pytest_configure():
    import torch

    from gpusw._run.method_choice import Hint

    Hint.is_given = True  # Which test it would fall on depends on the machine's speed.

    # A run in the background ignores Ctrl-C, which some tests need.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    if card.AVAILABLE and not torch.cuda.is_available():
        os.environ.pop("TRITON_INTERPRET", None)  # Triton reads it as it is imported.
        from card import runner

        runner.install()


def pytest_collection_modifyitems(items):
    # The longest test goes first, so that no core waits for it at the end.
    items.sort(key=lambda item: item.name != "test_every_launched_form_compiles_without_spills")
