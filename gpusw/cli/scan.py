"""`gpusw scan`."""

import os
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from gpusw._support.checks import plural
from gpusw._support.files import picture_format
from gpusw.cli import destinations
from gpusw.cli.options import Hardware, Json, Plot
from gpusw.cli.output import print_json, print_table, say
from gpusw.errors import GpuswError

if TYPE_CHECKING:
    from gpusw.scan import Plan

_SHOWN = 40  # Rows.


def scan(
    spec: Annotated[
        str, Argument(metavar="FILE.toml", help="The spec, or the scan.json of an earlier scan.")
    ],
    *,
    out: Annotated[str | None, Option(help="The folder for results and finished work.")] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check the spec; show its points and memory.")
    ] = False,
    csv: Annotated[bool, Option("--csv", help="Also write the tables as CSV.")] = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    replicates_per_task: Annotated[
        int | None, Option(help="Where to split a large ensemble; it changes no result.")
    ] = None,
    json: Json = False,
    plot: Plot = None,
    hardware: Hardware,
) -> None:
    """Run a grid of parameters. Running it again resumes; the status is 1 if a point failed."""
    if out is None and not dry_run:
        raise GpuswError("the scan needs a folder; add --out DIR, or --dry-run")
    if plot is not None:
        picture_format(plot)
        if dry_run:
            raise GpuswError("a dry run has nothing to draw; leave out --plot")
        # The scan makes its own folder, which may then take the picture.
        folder = os.path.abspath(os.path.dirname(plot))
        if folder != os.path.abspath(out or "") or os.path.isdir(folder):
            destinations.declare(None, plot)
    from gpusw import scan as scans

    if dry_run or out is None:
        return _show_plan(scans.plan(spec, out, threads=hardware.threads), json)
    options = {"csv": csv, "replicates_per_task": replicates_per_task, **vars(hardware)}
    found = scans.run(spec, out, client=scheduler, progress=sys.stderr.isatty(), **options)
    path, seed = os.path.join(out, "results.parquet"), found.provenance["seed"]
    if json:
        report = {"points": len(found), "computed": found.computed, "seed": seed, "table": path}
        print_json(report | {"failures": found.failures})
    else:
        figures = [f"{name}{end}" for name in found.measures for end in ("", "_stderr")]
        _show(found.table, found.parameters, figures)
        _say_bound(found)
        say(f"{plural(len(found), 'point')} in {path}; {found.computed:,} computed, seed {seed}")
    if plot is not None:
        from gpusw.cli import pictures

        pictures.scan(found, plot)
    if found.failures:
        raise typer.Exit(1)


def _show(table: Any, parameters: Any, figures: list[str]) -> None:
    varied = [name for name in parameters if len(table[name].unique()) > 1] or list(parameters)
    rows = table.select(varied + figures).slice(0, _SHOWN).to_pylist()
    header = ["+-" if name.endswith("_stderr") else name for name in varied + figures]
    print_table(
        [header, *(["-" if v is None else v for v in row.values()] for row in rows)], left=0
    )
    if len(table) > _SHOWN:
        say(f"and {len(table) - _SHOWN:,} more")
    say()


def _say_bound(found: Any) -> None:
    """A chance of 0 with an error of 0 is not known exactly."""
    from gpusw._support.estimates import Estimate, chance_of, note_of

    options = found.provenance["options"]
    trials = options["networks"] if options["networks"] > 1 else options["replicates"]
    if "major_outbreak" in found.measures and 0 in found.table["major_outbreak"].to_pylist():
        say(f"Where major_outbreak is 0, it is {note_of(chance_of(Estimate(0, 0), trials))}.")


def _show_plan(plan: "Plan", json: bool) -> None:
    if json:
        report = {"measures": plan.measures, "pending": plan.pending, "memory": plan.memory}
        return print_json({"points": plan.points.to_pylist()} | report)
    _show(plan.points, plan.points.column_names, [])
    say(f"{plural(len(plan.points), 'point')}, {plan.pending:,} to compute")
    say(f"measuring {', '.join(plan.measures)}")
    say(f"the largest needs about {plan.memory / 1e9:,.1f} GB on each worker")
