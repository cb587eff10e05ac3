"""`gpusw doctor`."""

import platform
import time
from importlib import metadata
from typing import Any

import typer

from gpusw import __version__
from gpusw.cli.options import Json
from gpusw.cli.output import print_json, print_table, say
from gpusw.errors import GpuswError

_JOB = "watts-strogatz:n=1000,k=10,p=0.1"


def _installed(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _throughput(device: str, engine: str) -> float:
    """Replicates per second, from the first run that lasts long enough to time."""
    from gpusw import graphs, sir

    net = graphs.recipe(_JOB).build(seed=1)
    sir.simulate(net, sir.SIR(0.3), replicates=64, seed=1, device=device, engine=engine)
    replicates = 128
    while True:
        began = time.perf_counter()
        sir.simulate(net, sir.SIR(0.3), replicates=replicates, seed=1, device=device, engine=engine)
        if (seconds := time.perf_counter() - began) > 0.25:
            return replicates / seconds
        replicates *= 4


def _examine(device: str, engine: str) -> dict[str, Any]:
    from gpusw.engines import select_engine
    from gpusw.engines.check import first_difference
    from gpusw.engines.select import FAILED, interpreting

    row: dict[str, Any] = {"device": device, "engine": engine, "replicates_per_second": None}
    try:
        difference = first_difference(runner := select_engine(engine, device, None))
    except GpuswError as error:
        return row | {
            "check": "FAILED" if FAILED in str(error) else "unavailable",
            "why": str(error),
        }
    if difference:
        return row | {"check": "FAILED", "why": difference}
    row |= {"routes": sorted(runner.ran)}
    if engine == "triton" and interpreting():
        return row | {"check": "equal", "why": "it ran in the interpreter, so it was not timed"}
    return row | {"check": "equal", "replicates_per_second": _throughput(device, engine)}


def doctor(json: Json = False) -> None:
    """List devices and versions, then check and time each engine. Exits with 1 if a check fails."""
    import torch

    from gpusw import rng
    from gpusw._support import memory

    versions = {
        "gpusw": __version__,
        "stream": rng.STREAM_VERSION,
        "python": platform.python_version(),
    }
    versions |= {name: _installed(name) for name in ("torch", "triton", "numba", "numpy")}
    versions["cuda"] = torch.version.cuda
    free = memory.free_bytes() / 1e9
    devices = {
        "cpu": f"{platform.machine()}, {torch.get_num_threads()} threads, {free:.1f} GB free"
    }
    pairs = [("cpu", "numba"), ("cpu", "torch")]
    for index in range(torch.cuda.device_count()):
        card, name = torch.cuda.get_device_properties(index), f"cuda:{index}"
        size = card.total_memory / 1e9
        devices[name] = f"{card.name}, compute capability {card.major}.{card.minor}, {size:.1f} GB"
        pairs += [(name, "triton"), (name, "torch")]
    if len(devices) == 1:
        pairs.append(("cpu", "triton"))
    rows = [_examine(*pair) for pair in pairs]

    if json:
        print_json({"versions": versions, "devices": devices, "job": _JOB, "engines": rows})
    else:
        say(", ".join(f"{name} {version or 'none'}" for name, version in versions.items()))
        print_table(list(devices.items()), left=2)
        say()
        columns = ("device", "engine", "check", "replicates_per_second")
        cells = [
            [round(v) if isinstance(v, float) else v or "-" for v in map(r.get, columns)]
            for r in rows
        ]
        print_table([("device", "engine", "check", "replicates/s"), *cells], left=3)
        say(f"Checked against the torch engine on the CPU. Timed on SIR(infect=0.3), {_JOB}.")
        for row in rows:
            if "routes" in row:
                say(f"{row['engine']} on {row['device']}: checked {', '.join(row['routes'])}")
            if "why" in row:
                say(f"{row['engine']} on {row['device']}: {row['why']}")
    if any(row["check"] == "FAILED" for row in rows):
        raise typer.Exit(1)
