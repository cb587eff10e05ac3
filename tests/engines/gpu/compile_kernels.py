"""Compile every kernel as the launcher calls it, with no GPU, and print static counts as JSON.

    python tests/engines/gpu/compile_kernels.py 80 90 120

It is a program of its own because Triton cannot both interpret and compile in one process.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from types import SimpleNamespace

from gpusw.network.core import topology_of

os.environ.pop("TRITON_INTERPRET", None)

import torch
import triton
from triton.backends.compiler import GPUTarget

from gpusw import Network, graphs, pick, sir
from gpusw.engines import check
from gpusw.engines.gpu.engine import TritonEngine


class Compiler(TritonEngine):
    """Takes each launch through Triton's own specialisation, and stops short of running it."""

    def __init__(self):
        super().__init__(torch.device("cpu"))
        self.compiled = {}

    def launch(self, kernel, grid, **arguments):
        super().launch(Warmup(kernel, self.compiled), grid, **arguments)


class Warmup:
    def __init__(self, kernel, compiled):
        self.kernel, self.compiled = kernel, compiled

    def __getitem__(self, grid):
        def warm(*args, **options):
            binary = self.kernel.warmup(*args, grid=grid, **options)
            shape = [value for name, value in options.items() if name.isupper()]
            self.compiled[binary.hash] = binary, shape

        return warm


def launch_everything(engine):
    sir.select_engine = lambda *_: engine
    models = sir.SI(0.5), sir.SIR(1), sir.SIS(0.5, 0.5), sir.SEIR(0.5, onset=1), sir.SIRS(1, wane=1)
    for net in (
        graphs.ring_lattice(32, 4),
        Network.from_edges([(0, 1)], num_nodes=3, directed=True),
    ):
        for model in models:
            for replicates, record in ((1, "size"), (1024, "summary"), (2049, "curves")):
                options = {"seed": 2**64 - 1, "max_steps": 17, "immune": pick.random(1)}
                sir.simulate(net, model, replicates=replicates, record=record, **options)
    for plan in check.plans():
        for route in check.routes_to_check(engine, plan):
            list(engine.run(plan, route))
    for replicates in (1, 100):
        sir.simulate(net, sir.ContinuousSIR(1), replicates=replicates)
        sir.simulate(net, sir.SIR(0.5, 0.5), replicates=replicates, method="passage")
    engine.common_neighbours(topology_of(graphs.ring_lattice(32, 4)))


def inspect(binary):
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(binary.asm["cubin"])
        file.flush()
        usage, sass = (
            subprocess.check_output(
                [tool.path, flag, file.name], text=True, stderr=subprocess.DEVNULL
            )
            for tool, flag in (
                (triton.knobs.nvidia.cuobjdump, "-res-usage"),
                (triton.knobs.nvidia.nvdisasm, "-c"),
            )
        )
    labels, loops, count = {}, [], 0
    for line in sass.splitlines():
        if label := re.match(r"\s*(\.L_x_\d+):", line):
            labels[label[1]] = count
        elif re.match(r"\s*/\*[0-9a-f]{4,}\*/", line):
            count += 1
            if (branch := re.search(r"BRA.*(\.L_x_\d+)", line)) and branch[1] in labels:
                loops.append(count - labels[branch[1]])
    figures = {
        name.lower(): int(value) for name, value in re.findall(r"(REG|STACK|LOCAL):(\d+)", usage)
    }
    return figures | {"instructions": count, "loops": [size for size in loops if size > 1]}


def main(architectures):
    rows = []
    for arch in architectures:
        triton.runtime.driver.set_active(
            SimpleNamespace(
                get_current_device=lambda arch=arch: arch,
                get_current_stream=lambda _: 0,
                get_current_target=lambda arch=arch: GPUTarget("cuda", arch, 32),
            )
        )
        launch_everything(engine := Compiler())
        for binary, shape in engine.compiled.values():
            rows.append({"arch": arch, "kernel": binary.name, "tile": shape, **inspect(binary)})
    print("[" + ",\n".join(map(json.dumps, rows)) + "]")


if __name__ == "__main__":
    main([int(arch) for arch in sys.argv[1:]])
