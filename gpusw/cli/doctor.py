"""`gpusw doctor`."""

import platform
from importlib import metadata
from typing import Annotated, Any

import typer

from gpusw._support.version import __version__
from gpusw.cli import timing
from gpusw.cli.options import Json
from gpusw.cli.output import print_json, print_table, say
from gpusw.errors import GpuswError

_JOB = "watts-strogatz:n=1000,k=10,p=0.1"


def _installed(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _examine(device: str, engine: str) -> dict[str, Any]:
    from gpusw import graphs, sir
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
    net = graphs.recipe(_JOB).build(seed=1)
    speed = timing.throughput(net, sir.SIR(0.3), device=device, engine=engine)
    return row | {"check": "equal", "replicates_per_second": speed}


def _versions() -> dict[str, Any]:
    import torch

    from gpusw import rng

    own = {"gpusw": __version__, "stream": rng.STREAM_VERSION, "python": platform.python_version()}
    others = {name: _installed(name) for name in ("torch", "triton", "numba", "numpy")}
    return own | others | {"cuda": torch.version.cuda}


def _devices() -> dict[str, str]:
    import torch

    from gpusw._support import memory

    free = memory.free_bytes() / 1e9
    devices = {
        "cpu": f"{platform.machine()}, {torch.get_num_threads()} threads, {free:.1f} GB free"
    }
    for index in range(torch.cuda.device_count()):
        card = torch.cuda.get_device_properties(index)
        devices[f"cuda:{index}"] = (
            f"{card.name}, compute capability {card.major}.{card.minor}, "
            f"{card.total_memory / 1e9:.1f} GB"
        )
    return devices


def _print_checks(rows: list[dict[str, Any]]) -> None:
    columns = ("device", "engine", "check", "replicates_per_second")
    cells = [
        [round(v) if isinstance(v, float) else v or "-" for v in map(r.get, columns)] for r in rows
    ]
    print_table([("device", "engine", "check", "replicates/s"), *cells], left=3)
    say(f"Checked against the torch engine on the CPU. Timed on SIR(infect=0.3), {_JOB}.")
    for row in rows:
        if "routes" in row:
            say(f"{row['engine']} on {row['device']}: checked {', '.join(row['routes'])}")
        if "why" in row:
            say(f"{row['engine']} on {row['device']}: {row['why']}")


def _print_race(rows: list[dict[str, Any]]) -> None:
    table: list[tuple[Any, ...]] = [("job", "device", "engine", "check", "replicates/s", "x CPU")]
    on_cpu = {row["job"]: row["replicates_per_second"] for row in rows if row["device"] == "cpu"}
    for row in rows:
        check = "-" if row["device"] == "cpu" else "equal" if row["equal"] else "FAILED"
        speed = row["replicates_per_second"]
        ratio = f"{speed / on_cpu[row['job']]:.1f}"
        table.append((row["job"], row["device"], row["engine"], check, round(speed), ratio))
    print_table(table, left=4)
    say(f"On {timing.RACE_NETWORK}, without compilation. The CPU uses all its threads.")
    if len(rows) == len(on_cpu):
        say("torch finds no GPU, so there is nothing to compare the CPU with.")


def doctor(
    json: Json = False,
    benchmark: Annotated[
        bool, typer.Option("--benchmark", help="Race each GPU against the CPU on six jobs instead.")
    ] = False,
) -> None:
    """List devices and versions, then check and time each engine. Exits with 1 if a check fails."""
    from gpusw.engines.select import missing_tools

    versions, devices, missing = _versions(), _devices(), missing_tools()
    report: dict[str, Any] = {"versions": versions, "devices": devices, "missing_tools": missing}
    cards = list(devices)[1:]
    if not json:
        say(", ".join(f"{name} {version or 'none'}" for name, version in versions.items()))
        print_table(list(devices.items()), left=2)
        found = f"Install {missing}." if missing else "Both are here."
        say(f"On a GPU, Triton needs a C compiler and Python's headers. {found}")
        say()
    if benchmark:
        rows = list(timing.race(cards))
        report |= {"network": timing.RACE_NETWORK, "benchmark": rows}
        failed = not all(row["equal"] for row in rows)
    else:
        pairs = [(card, engine) for card in cards for engine in ("triton", "torch")]
        pairs = [("cpu", "numba"), ("cpu", "torch"), *(pairs or [("cpu", "triton")])]
        rows = [_examine(*pair) for pair in pairs]
        report |= {"job": _JOB, "engines": rows}
        failed = any(row["check"] == "FAILED" for row in rows)
    if json:
        print_json(report)
    else:
        (_print_race if benchmark else _print_checks)(rows)
    if failed:
        raise typer.Exit(1)
