"""Run Triton's compiled PTX on CPU tensors, through Triton's own launcher, and count its work."""

import collections
import ctypes
import functools
import hashlib
import os
import re
import struct
import subprocess
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import torch
import triton
from triton.backends.compiler import GPUTarget

from card import opcodes, ptx, two_cards

counts = collections.defaultdict(
    collections.Counter
)  # By kernel: launches, warps, instructions, bytes.
is_interleaved = False  # See machine.c.
loaded = []  # Every compiled form that has been launched.
_FAULTS = (
    None,
    "touched memory outside its tensors",
    "made a misaligned access",
    "exchanged values within a divided warp",
)
_FLAGS = "-O2 -ftree-vectorize -march=native -ffp-contract=off -fwrapv -fno-strict-aliasing -w"
_order = np.random.default_rng(0)  # Of the programs. No result may depend on it.
_lock = threading.Lock()  # machine.c has one set of registers.


class Fault(RuntimeError):
    """A card would have crashed here, or given a wrong result."""


def install():
    """Call it before any module with kernels is imported."""
    triton.knobs.runtime.interpret = False
    os.environ["TRITON_INTERPRET"] = "1"  # Triton now ignores it, and gpusw accepts CPU tensors.
    driver = SimpleNamespace(
        get_current_device=lambda: 0,
        get_current_stream=lambda _: 0,
        get_current_target=lambda: GPUTarget("cuda", 80, 32),
        launcher_cls=_Launcher,
        utils=SimpleNamespace(
            get_device_properties=lambda _: {"max_shared_mem": 1 << 17},
            load_binary=lambda name, binary, *_: (name, binary, 0, 0, 1024),
            unload_module=lambda _: None,
        ),
    )
    triton.runtime.driver.set_active(driver)
    load = triton.compiler.CompiledKernel._init_handles

    def load_with_text(kernel):
        with _lock:
            load(kernel)
            launcher = vars(kernel).get("_run") or vars(kernel)["run"]  # The last in Triton 3.4.
            if launcher.text is None:
                launcher.text = kernel.asm["ptx"]
                loaded.append(kernel)

    triton.compiler.CompiledKernel._init_handles = load_with_text


def total():
    return sum(counts.values(), collections.Counter())


def _library(functions):
    text = Path(__file__).with_name("machine.c").read_text() + opcodes.source(functions)
    # The flags name this processor, so its features are part of the key.
    key = hashlib.sha256((text + torch.backends.cpu.get_cpu_capability()).encode()).hexdigest()
    path = Path(__file__).with_name("__pycache__") / f"{key[:24]}.so"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        part = path.with_suffix(f".{os.getpid()}")
        command = ["gcc", *_FLAGS.split(), "-shared", "-fPIC", "-xc", "-", "-o", part, "-lm"]
        subprocess.run(command, input=text, text=True, check=True)
        part.replace(path)
    return ctypes.CDLL(str(path))


def _constant(operand):
    if re.fullmatch(r"0[fd][0-9A-Fa-f]+", operand):
        return int(operand[2:], 16)
    return int(operand.rstrip("U"), 0) % 2**64 if re.match(r"-?\d", operand) else None


class _Launcher:
    text = None

    def __init__(self, source, metadata):
        assert metadata.num_warps == 1
        self.name = metadata.name
        self.shared = metadata.shared
        self.kinds = list(source.signature.values())

    @functools.cached_property
    def machine(self):
        program = ptx.parse(self.text)
        registers = np.ones((len(program.slots), 32), np.uint64)
        known = {"%tid.x": np.arange(32), "%laneid": np.arange(32), "%ntid.x": 32, "global_smem": 0}
        for operand, slot in program.slots.items():
            if (value := known.get(operand, _constant(operand))) is not None:
                registers[slot] = value
        return program, np.array(program.code, np.int32), registers, _library(program.functions)

    def _parameters(self, arguments):
        """Their bits by name, and the start and end of each tensor's memory."""
        values = {}
        spans = []
        for kind, argument in zip(self.kinds, arguments, strict=True):
            if isinstance(argument, torch.Tensor):
                two_cards.require_current(argument)
                assert argument.is_contiguous(), f"{self.name} got a tensor with gaps"
                storage = argument.untyped_storage()
                spans += storage.data_ptr(), storage.data_ptr() + storage.nbytes()
                argument = argument.data_ptr()
            elif kind == "fp32":
                argument = int.from_bytes(struct.pack("<f", argument), "little")
            elif kind == "i32":
                assert -(2**31) <= argument < 2**31, f"{self.name} got {argument} as an int32"
            if kind != "constexpr":
                values[f"{self.name}_param_{len(values)}"] = int(argument) % 2**64
        return values, np.array(spans, np.uint64)

    def __call__(self, x, y, z, _stream, _function, _packed, _metadata, _enter, _exit, *arguments):
        if x >= 2**31 or max(y, z) > 65_535:
            raise Fault(f"{self.name}: CUDA refuses the grid {x, y, z}")
        values, spans = self._parameters(arguments)
        values |= {"%nctaid.x": x, "%nctaid.y": y, "%nctaid.z": z}
        report = np.zeros(4, np.uint64)
        with _lock:
            program, code, registers, library = self.machine
            for operand in values.keys() & program.slots.keys():
                registers[program.slots[operand]] = values[operand]
            library.launch(
                code.ctypes,
                registers.ctypes,
                _order.permutation(x * y * z).ctypes,
                np.array([x, y, z], np.int64).ctypes,
                spans.ctypes,
                len(spans) // 2,
                self.shared,
                len(registers),
                int(is_interleaved),
                report.ctypes,
            )
            instructions, moved, fault, at = report.tolist()
            if fault:
                raise Fault(f"{self.name} {_FAULTS[fault]}, at `{program.lines[at]}`")
            counts[self.name].update(
                launches=1, warps=x * y * z, instructions=instructions, bytes=moved
            )


def form_of(compiled):
    """What Triton has specialised a kernel on, as a short text that is the same in any process."""
    source = compiled.src
    traits = compiled.name, source.signature, source.constants, source.attrs
    return hashlib.sha256(repr(traits).encode()).hexdigest()[:12]
