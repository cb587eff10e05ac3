"""Compile every kernel for these architectures, with no GPU, and print static counts as JSON.

    cd tests; python engines/gpu/compile_kernels.py 80 90 120

The forms are those that the check on first use launches.
"""

import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

os.environ.pop("TRITON_INTERPRET", None)
sys.path.insert(0, str(Path(__file__).parents[2]))

import torch
import triton
from card import runner
from triton._C.libtriton import passes
from triton.backends.compiler import GPUTarget


def inspect(binary):
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(binary.asm["cubin"])
        file.flush()
        command = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", file.name]
        usage = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL)
    figures = re.findall(r"(REG|STACK|LOCAL):(\d+)", usage)
    return {name.lower(): int(value) for name, value in figures}


def code_of(ptx):
    return [line for line in ptx.split(".section")[0].splitlines() if ";" in line]


def main(architectures):
    runner.install()
    from gpusw.engines.check import first_difference
    from gpusw.engines.gpu.engine import TritonEngine

    if difference := first_difference(TritonEngine(torch.device("cpu"))):
        sys.exit(difference)
    forms = [(form, form.asm["ptx"]) for form in runner.loaded]
    # This pass takes most of a minute on the events kernel, and has no layout to choose there.
    slow_pass = mock.patch.object(passes.ttgpuir, "add_coalesce", lambda _: None)
    rows = []
    for form, ptx in forms:
        is_slow = form.name == "run_events"
        for arch in architectures:
            options = {"num_warps": 1, "enable_fp_fusion": False, "maxnreg": form.metadata.maxnreg}
            with (
                slow_pass if is_slow else contextlib.nullcontext(),
                triton.knobs.compilation.scope(),
            ):
                triton.knobs.compilation.always_compile = is_slow and arch == 80
                binary = triton.compile(form.src, GPUTarget("cuda", arch, 32), options)
            assert not (is_slow and arch == 80) or code_of(binary.asm["ptx"]) == code_of(ptx)
            row = {"arch": arch, "kernel": form.name, "form": runner.form_of(form)}
            rows.append(row | inspect(binary))
    print("[" + ",\n".join(map(json.dumps, rows)) + "]")


if __name__ == "__main__":
    main([int(arch) for arch in sys.argv[1:]])
