"""`gpusw doctor`."""

import contextlib
import platform
import re
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer

from gpusw._support import files
from gpusw._support.version import __version__
from gpusw.cli import destinations, timing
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
    from gpusw.engines.cards import FAILED, interpreting
    from gpusw.engines.check import first_difference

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
    from gpusw._support import driver

    own = {"gpusw": __version__, "stream": rng.STREAM_VERSION, "python": platform.python_version()}
    others = {name: _installed(name) for name in ("torch", "triton", "numba", "numpy")}
    return own | others | {"cuda": torch.version.cuda, "driver": driver.release()}


def _processor() -> str:
    with contextlib.suppress(OSError):
        if found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or platform.machine()


def _devices() -> dict[str, str]:
    import torch

    from gpusw._support import memory
    from gpusw._support.devices import visible_cards

    free = memory.free_bytes() / 1e9
    devices = {"cpu": f"{_processor()}, {torch.get_num_threads()} threads, {free:.1f} GB free"}
    for place in visible_cards():
        card = torch.cuda.get_device_properties(place)
        devices[str(place)] = (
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


def _race_table(rows: list[dict[str, Any]]) -> list[tuple[Any, ...]]:
    table: list[tuple[Any, ...]] = [("job", "device", "engine", "check", "replicates/s", "x CPU")]
    on_cpu = {row["job"]: row["replicates_per_second"] for row in rows if row["device"] == "cpu"}
    for row in rows:
        check = "-" if row["device"] == "cpu" else "equal" if row["equal"] else "FAILED"
        speed = row["replicates_per_second"]
        ratio = f"{speed / on_cpu[row['job']]:.1f}"
        table.append((row["job"], row["device"], row["engine"], check, round(speed), ratio))
    return table


def _method() -> str:
    return (
        f"On {timing.RACE_NETWORK} and {timing.RACE_TOWN}, without compilation. The CPU uses all "
        "its threads."
    )


def _spelt(versions: dict[str, Any]) -> str:
    return ", ".join(f"{name} {version or 'none'}" for name, version in versions.items())


def _write_race(path: str, report: dict[str, Any]) -> None:
    """In Markdown, with all that is needed to read it."""
    header, *rows = _race_table(report["benchmark"])
    lines = [
        _spelt(report["versions"]),
        "",
        *(f"- {k}: {v}" for k, v in report["devices"].items()),
        "",
    ]
    lines += [f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows)]
    with files.atomic_output(path) as stream:
        stream.write("\n".join([*lines, "", _method(), ""]).encode())


def doctor(
    json: Json = False,
    benchmark: Annotated[
        bool,
        typer.Option("--benchmark", help="Race each GPU against the CPU on nine jobs instead."),
    ] = False,
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write that race as a Markdown table, to send to us."),
    ] = None,
) -> None:
    """List devices and versions, then check and time each engine. Exits with 1 if a check fails."""
    from gpusw._support.driver import why_no_card
    from gpusw.engines.cards import missing_tools

    if out is not None and not benchmark:
        raise GpuswError("--out writes the table of --benchmark; add that")
    destinations.declare(out, None)
    versions, devices, missing = _versions(), _devices(), missing_tools()
    report: dict[str, Any] = {"versions": versions, "devices": devices, "missing_tools": missing}
    cards = list(devices)[1:]
    report["no_card"] = None if cards else why_no_card()
    if not json:
        say(_spelt(versions))
        print_table(list(devices.items()), left=2)
        if not cards:
            say(f"Everything runs on the CPU: {report['no_card']}.")
        found = f"Install {missing}." if missing else "Both are here."
        say(f"On a GPU, Triton needs a C compiler and Python's headers. {found}")
        say()
    if benchmark:
        rows = list(timing.race(cards))
        report |= {"network": timing.RACE_NETWORK, "benchmark": rows}
        if out is not None:
            _write_race(out, report)
        failed = not all(row["equal"] for row in rows)
    else:
        pairs = [(card, engine) for card in cards for engine in ("triton", "torch")]
        pairs = [("cpu", "numba"), ("cpu", "torch"), *(pairs or [("cpu", "triton")])]
        rows = [_examine(*pair) for pair in pairs]
        report |= {"job": _JOB, "engines": rows}
        failed = any(row["check"] == "FAILED" for row in rows)
    if json:
        print_json(report)
    elif benchmark:
        print_table(_race_table(rows), left=4)
        say(_method())
        say(
            f"Wrote {out}." if out else "With --out FILE, this is written as a table to send to us."
        )
    else:
        _print_checks(rows)
    if failed:
        raise typer.Exit(1)
